"""Sparse activations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from . import _memory
from ._options import real_array
from ._types import Array, Arrays

FIELDS = ("z_positions", "z_counts", "z_time", "z_atom", "z_value")


class Activations:
    """When and how strongly each atom occurs in each trial.

    ``z[i]`` is a SciPy sparse array of shape (K, T - L + 1), whose columns are the samples at
    which an atom starts. ``gap`` is the relative duality gap from `sparse_encode`, else None.
    Activations come from `CDL.transform` and `sparse_encode`; they are not built by hand.
    """

    def __init__(self, arrays: Arrays, n_atoms: int) -> None:
        self._arrays = {name: arrays[name] for name in FIELDS}
        self._n_atoms = n_atoms
        self._bounds = np.concatenate([[0], np.cumsum(arrays["z_counts"])])
        self.gap = float(arrays["gap"]) if "gap" in arrays else None

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def __getitem__(self, trial: int) -> Any:
        if not -len(self) <= trial < len(self):
            raise IndexError(f"there is no trial {trial} among {len(self)}")
        trial %= len(self)
        own = slice(*self._bounds[trial : trial + 2])
        time, atom, value = (self._arrays[name][own] for name in FIELDS[2:])
        shape = (self._n_atoms, int(self._arrays["z_positions"][trial]))
        return sparse.csr_array((value, (atom.astype(int), time.astype(int))), shape=shape)

    def __iter__(self) -> Iterator[Any]:
        return (self[trial] for trial in range(len(self)))

    def __repr__(self) -> str:
        return f"<Activations: {len(self)} trials, {self._n_atoms} atoms, {self.nnz} non-zero>"

    @property
    def nnz(self) -> int:
        """The number of non-zero activations."""
        return int(self._bounds[-1])

    def toarray(self) -> Array:
        """The dense (N, K, T - L + 1) array. The trials must have one length."""
        positions = self._arrays["z_positions"]
        if np.ptp(positions):
            raise ValueError("the trials differ in length; take z[i].toarray() for each")
        shape = (len(self), self._n_atoms, int(positions[0]))
        _memory.require(8.0 * np.prod(shape, dtype=float), "use the sparse z[i] instead")
        dense = np.zeros(shape)
        time, atom, value = (self._arrays[name] for name in FIELDS[2:])
        dense[trial_of_each(self._arrays), atom, time] = value
        return dense


def trial_of_each(z: Arrays) -> Array:
    return np.repeat(np.arange(len(z["z_counts"])), z["z_counts"])


def from_columns(positions: Any, trial: Array, time: Array, atom: Array, value: Array) -> Arrays:
    """Activations from one row for each non-zero, in the order of their trials."""
    return {
        "z_positions": np.array(positions, np.int64),
        "z_counts": np.bincount(trial, minlength=len(positions)).astype(np.int64),
        "z_time": time.astype(np.uint32),
        "z_atom": atom.astype(np.uint32),
        "z_value": value.astype(float),
    }


def activation_arrays(z: Any, n_atoms: int) -> Arrays:
    """`Activations`, an (N, K, times) array, or (K, times) matrices, as Rust takes them."""
    if isinstance(z, Activations) and z._n_atoms == n_atoms:
        return z._arrays
    trials = [z] if getattr(z, "ndim", 0) == 2 else list(z)
    trials = [trial if sparse.issparse(trial) else real_array("z", trial) for trial in trials]
    if not trials or any(trial.ndim != 2 or trial.shape[0] != n_atoms for trial in trials):
        got = trials[0].shape if trials else "none"
        raise ValueError(f"z must hold a ({n_atoms} atoms, times) array for each trial, got {got}")
    parts = [sparse.coo_array(trial) for trial in trials]
    return from_columns(
        [part.shape[1] for part in parts],
        np.repeat(np.arange(len(parts)), [part.nnz for part in parts]),
        np.concatenate([part.col for part in parts]),
        np.concatenate([part.row for part in parts]),
        np.concatenate([part.data for part in parts]),
    )
