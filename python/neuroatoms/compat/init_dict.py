"""Starting atoms."""

from typing import Any

import numpy as np

from .. import _native
from .._options import choice, count, real_array
from .._types import Array
from . import _translate
from .utils.dictionary import get_uv
from .utils.signal import _tukey
from .utils.validation import check_random_state

__all__ = ["init_dictionary"]


def _chunks(X: Array, n_atoms: int, length: int, rng: Any) -> Array:
    n_trials, _, n_times = X.shape
    if n_times < length:
        raise ValueError(
            f"X has {n_times} samples, shorter than the atom ({length}); use shorter atoms"
        )
    places = [
        (rng.randint(n_trials), rng.randint(max(n_times - length, 1))) for _ in range(n_atoms)
    ]
    return np.array([X[trial, :, start : start + length] for trial, start in places], float)


def init_dictionary(
    X: Any,
    n_atoms: int,
    n_times_atom: int,
    uv_constraint: str = "separate",
    rank1: bool = True,
    window: bool = False,
    D_init: Any = None,
    random_state: Any = None,
) -> Array:
    """Atoms within the unit ball: rows [u, v], or (n_atoms, n_channels, n_times_atom).

    `D_init` is "chunk", "random" (or None), or an array of that shape.
    """
    X, rng = _translate.signals(X), check_random_state(random_state)
    is_joint = _translate.factor_norm(rank1, "auto", uv_constraint) < 1
    n_atoms, n_channels = count("n_atoms", n_atoms, 1, _native.MAX_ATOMS), X.shape[1]
    length = count("n_times_atom", n_times_atom, 1, _native.MAX_TIMES_ATOM)
    shape = (n_atoms, n_channels + length) if rank1 else (n_atoms, n_channels, length)
    if D_init is not None and not isinstance(D_init, str):
        start = np.array(real_array("D_init", D_init), float, order="C")
        if start.shape != shape:
            raise ValueError(f"D_init must have shape {shape}, got {start.shape}")
    else:
        if D_init in ("greedy", "ssa", "kmeans"):
            raise _translate.lacking(f"D_init={D_init!r}", "use 'chunk', or GreedyCDL")
        if choice("D_init", D_init, "chunk", "random", None) == "chunk":
            start = _chunks(X, n_atoms, length, rng)
            start = get_uv(start) if rank1 else start
        else:
            start = rng.standard_normal(shape)
        start[..., -length:] *= _tukey(length, 0.5) if window else 1
    apart = rank1 and not is_joint
    for factor in np.hsplit(start, [n_channels]) if apart else [start.reshape(n_atoms, -1)]:
        factor /= np.linalg.norm(factor, axis=1, keepdims=True).clip(min=1)
    return start
