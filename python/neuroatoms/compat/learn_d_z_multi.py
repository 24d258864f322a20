"""Multivariate dictionary learning."""

import math
import time
from typing import Any

import numpy as np

from .. import _native
from .._options import choice, positive
from .._types import Array
from . import _fitting, _translate
from .init_dict import init_dictionary

__all__ = ["learn_d_z_multi"]


def _deviation(X: Array) -> float:
    """`X.std()` with no copy of X, and 1 for a signal that the engine will refuse."""
    power, mean = np.einsum("npt,npt->", X, X, dtype=float) / X.size, X.mean(dtype=float)
    variance = power - mean**2 if mean**2 < 0.99 * power else X.var(dtype=float)
    return math.sqrt(variance) if 0 < variance < math.inf else 1.0


def learn_d_z_multi(
    X: Any,
    n_atoms: int,
    n_times_atom: int,
    n_iter: int = 60,
    n_jobs: int = 1,
    lmbd_max: str = "fixed",
    reg: float = 0.1,
    rank1: bool = True,
    uv_constraint: str = "auto",
    eps: float = 1e-10,
    algorithm: str = "batch",
    algorithm_params: dict[str, Any] | None = None,
    solver_z: str = "l-bfgs",
    solver_z_kwargs: dict[str, Any] | None = None,
    solver_d: str = "auto",
    solver_d_kwargs: dict[str, Any] | None = None,
    D_init: Any = None,
    unbiased_z_hat: bool = False,
    stopping_pobj: float | None = None,
    raise_on_increase: bool = True,
    verbose: int = 10,
    callback: None = None,
    random_state: Any = None,
    name: str = "DL",
    window: bool = False,
    sort_atoms: bool = False,
) -> tuple[list[float], list[float], Array, Array, float]:
    """Learn atoms from (n_trials, n_channels, n_times). Returns pobj, times, D_hat, z_hat, reg.

    A fixed `reg`, `stopping_pobj` and pobj are those of X over its standard deviation; z_hat and
    the returned reg are in the units of X.
    """
    began, X = time.perf_counter(), _translate.signals(X)
    _translate.check_z_solver("solver_z", solver_z, solver_z_kwargs)
    _translate.check_d_solver(rank1, solver_d, uv_constraint)
    scaled, reg, unit = _translate.is_scaled(lmbd_max), positive("reg", reg), _deviation(X)
    choice("algorithm", algorithm, "batch", "greedy", "online", "stochastic")
    if callback is not None:
        raise _translate.lacking("callback", "use neuroatoms.CDL(callback=...)")
    if algorithm_params and algorithm in ("batch", "greedy"):
        raise ValueError(f"algorithm_params is for 'online' and 'stochastic', not {algorithm!r}")

    start: Array | str = "greedy"
    if algorithm != "greedy":
        start = init_dictionary(
            X, n_atoms, n_times_atom, "separate", rank1, window, D_init, random_state
        )
        if not rank1 and isinstance(D_init, str) and D_init == "chunk":
            # Chunks in tiny units lie inside the unit ball only because X was not standardised.
            start = start / np.linalg.norm(start, axis=(1, 2), keepdims=True).clip(min=1e-300)
    given = {"rank1": rank1, "window": window, "n_iter": n_iter, "eps": eps, "n_jobs": n_jobs}
    options = _fitting.settings(
        X, start, (n_atoms, n_times_atom), reg if scaled else reg * unit, scaled, **given
    )
    enough = -math.inf if stopping_pobj is None else stopping_pobj * unit**2
    if algorithm in ("batch", "greedy"):
        run = _fitting.batch(X, options, enough)
    else:
        schedule = dict(algorithm_params or {})
        if algorithm == "stochastic":
            schedule["alpha"] = 0
        run = _fitting.online(X, options, enough, _translate.generator(random_state), **schedule)
    _fitting.warn_if_silent(run.model)

    D_hat, found = _translate.dictionary(run.model.atoms), run.model.codes
    if unbiased_z_hat:
        found = _native.refit(
            _translate.data(X), _translate.atoms(D_hat, X.shape[1]), found, options.n_threads
        )
    order = slice(None) if sort_atoms else run.order
    if verbose > 0:
        print(f"[{name}] {len(run.pobj) // 2} iterations in {time.perf_counter() - began:.2f} s")
    pobj = [objective / unit**2 for objective in run.pobj]
    return pobj, run.times, D_hat[order], run.z(found)[:, order], run.model.penalty
