"""Sparse coding with given atoms."""

import warnings
from typing import Any

from . import _native
from ._activations import Activations
from ._io.dataset import Budget, Dataset
from ._io.files import Reading, expand
from ._io.plan import Target
from ._options import atom_arrays, atoms_shape, positive, threads


def sparse_encode(
    X: Any, atoms: Any, lambda_: float, tol: float = 1e-6, *, n_jobs: int | None = None
) -> Activations:
    """Find the activations of fixed atoms, in double precision.

    Parameters
    ----------
    X : array, Raw, Epochs, path, or a list of them
        As for `CDL.fit`. It is neither scaled nor whitened.
    atoms : (u, v) or array
        Spatial patterns (K, P) and waveforms (K, L), or whole atoms (K, P, L), of any norm.
    lambda_ : float
        The weight of the ℓ₁ penalty, in the data's units.
    tol : float
        The relative duality gap to stop at. The result's ``gap`` is the one reached.
    n_jobs : int or None
        Threads; all cores by default.
    """
    lambda_, tol, n_threads = positive("lambda_", lambda_), positive("tol", tol), threads(n_jobs)
    arrays = atom_arrays("atoms", atoms)
    n_atoms, n_channels, length = atoms_shape(arrays)
    dataset = Dataset(expand(X), Reading(), Target(n_channels))
    data, layout = dataset.load(length, Budget(n_atoms, n_threads))
    found = _native.encode(data, arrays, lambda_, tol, None, n_threads)
    z = Activations(found | layout.by_trial(found, length), n_atoms)
    if not z.nnz:
        largest = max(_native.lambda_max(data, arrays))
        message = f"nothing activates: lambda_ is {lambda_:g}, too large; λ_max is {largest:g}"
        warnings.warn(message, stacklevel=2)
    elif found["gap"] > tol:
        warnings.warn(f"the duality gap stalled at {z.gap:.1e}, above tol={tol:g}", stacklevel=2)
    return z
