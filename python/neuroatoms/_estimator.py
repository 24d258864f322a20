"""The estimator."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from . import _learning, _memory, _native, _storage
from ._activations import Activations, activation_arrays
from ._fitted import Fitted
from ._io.atomic import write_text
from ._io.files import Reading
from ._options import count, positive, refuse, threads
from ._types import AnyPath, Array


def _reading(sfreq: float | None) -> Reading:
    return Reading(None if sfreq is None else positive("sfreq", sfreq))


class CDL(BaseEstimator):  # type: ignore[misc]
    """Convolutional dictionary learning: the waveforms that recur in a recording.

    Parameters
    ----------
    n_atoms : int
        How many atoms to learn.
    n_times_atom : int or None
        Their length in samples.
    atom_duration : float or None
        Or their length in seconds, when the rate is known; 0.5 if neither is given.
    reg : "auto" or float
        The sparsity penalty λ. "auto" follows the noise level.
    reg_mode : "max" or "absolute"
        Whether a number is a share of λ_max at the start, or λ in the data's units.
    rank1 : bool
        Whether each atom is one spatial pattern times one waveform.
    window : bool
        Whether waveforms must fade at both ends, as under a Tukey window.
    whiten : "auto", True or None
        Whether atoms are sought in the whitened signal; "auto" is on for MNE objects and off
        for arrays. The atoms returned are never whitened.
    init : "auto", "chunk", "greedy", "random", (u, v) or array
        Where the atoms start.
    solver : "auto" or "paper"
        "paper" is LGCD, and projected gradient with Armijo search.
    max_iter : int
        Most iterations.
    tol : float
        The relative decrease of the objective to stop at.
    dtype : "auto", "float32" or "float64"
        Precision of the passes over the data; "auto" is float32.
    n_jobs : int or None
        Threads; all cores by default. The result does not depend on it.
    random_state : int, NumPy generator or None
        One seed gives one result.
    verbose : bool or None
        Whether to show a progress bar; by default only on long fits.
    callback : callable or None
        Called after each iteration with a dict of "iteration" and "objective".
        Returning True ends the fit there.
    """

    def __init__(
        self,
        n_atoms: int = 20,
        n_times_atom: int | None = None,
        *,
        atom_duration: float | None = None,
        reg: str | float = "auto",
        reg_mode: str = "max",
        rank1: bool = True,
        window: bool = False,
        whiten: str | bool | None = "auto",
        init: Any = "auto",
        solver: str = "auto",
        max_iter: int = 100,
        tol: float = 1e-4,
        dtype: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | None = None,
        callback: Callable[[dict[str, float]], object] | None = None,
    ) -> None:
        self.n_atoms = n_atoms
        self.n_times_atom = n_times_atom
        self.atom_duration = atom_duration
        self.reg = reg
        self.reg_mode = reg_mode
        self.rank1 = rank1
        self.window = window
        self.whiten = whiten
        self.init = init
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.dtype = dtype
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("this CDL is not fitted yet; call fit first")
        return self._state

    def _run(self, X: Any, job: _learning.Job) -> Self:
        self._state: Fitted = _learning.fit(self.get_params(), X, job)
        return self

    def fit(
        self,
        X: Any,
        y: None = None,
        *,
        sfreq: float | None = None,
        client: Any = None,
        max_memory: str | float | None = None,
    ) -> Self:
        """Learn the atoms. Nothing is filtered, resampled or re-referenced.

        Parameters
        ----------
        X : array, Raw, Epochs, path, or a list of them
            Arrays are (times,), (channels, times) or (trials, channels, times). Lengths may differ.
        y : None
            For scikit-learn's interface; there are no targets.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        client : dask.distributed.Client or None
            Spread the recordings over this cluster's workers.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".
        """
        budget = _memory.parse_budget(max_memory)
        return self._run(X, _learning.Job(_reading(sfreq), client=client, max_memory=budget))

    def partial_fit(
        self, X: Any, y: None = None, *, sfreq: float | None = None, forgetting: float = 0.9
    ) -> Self:
        """Update the atoms with one more batch; the first call is a `fit`.

        The statistics of earlier batches are weighted by `forgetting`, from 0 to 1.
        λ and the whitening stay those of the first batch.
        """
        if (forgetting := positive("forgetting", forgetting, or_zero=True)) > 1:
            raise refuse("forgetting", "between 0 and 1", forgetting)
        job = _learning.Job(_reading(sfreq))
        if not self.__sklearn_is_fitted__():
            return self._run(X, job)
        self._state = _learning.fit_more(self.get_params(), self._state, X, job, forgetting)
        return self

    def fit_transform(self, X: Any, y: None = None, **options: Any) -> Activations:
        """`fit`, and return the activations in `X`."""
        return self.fit(X, **options).activations_

    def transform(
        self, X: Any, *, sfreq: float | None = None, max_memory: str | float | None = None
    ) -> Activations:
        """The activations of these atoms in `X`, whose channels are matched by name."""
        budget = _memory.parse_budget(max_memory)
        z, _ = self._fitted.encode(X, _reading(sfreq), threads(self.n_jobs), budget)
        return Activations(z, self._fitted.n_atoms)

    def inverse_transform(self, z: Any) -> Array | list[Array]:
        """The (trials, channels, times) signal that `z` stands for; a list if lengths differ."""
        fitted = self._fitted
        arrays = activation_arrays(z, fitted.n_atoms)
        n_times = float(np.sum(arrays["z_positions"] + fitted.length))
        _memory.require(16 * n_times * fitted.target.n_channels, "give fewer trials at a time")
        trials = _native.reconstruct(fitted.atoms, arrays)
        return trials if np.ptp(arrays["z_positions"]) else np.stack(trials)

    def score(
        self,
        X: Any,
        y: None = None,
        *,
        sfreq: float | None = None,
        max_memory: str | float | None = None,
    ) -> float:
        """The share of the variance of `X` that the atoms explain."""
        fitted, n_threads = self._fitted, threads(self.n_jobs)
        data, _ = fitted.load(X, _reading(sfreq), n_threads, _memory.parse_budget(max_memory))
        return _native.score(data, fitted.arrays, n_threads)

    def events(
        self, X: Any = None, *, sfreq: float | None = None, max_memory: str | float | None = None
    ) -> Array:
        """One row for each occurrence, in `X` or in the recordings that were fitted.

        The fields are recording, atom, sample, time and amplitude. Sample and time are those of
        the waveform's peak on the recording's own clock, which includes ``first_samp``.
        """
        fitted = self._fitted
        z, layout = fitted.arrays, fitted.layout
        if X is not None:
            budget = _memory.parse_budget(max_memory)
            z, layout = fitted.encode(X, _reading(sfreq), threads(self.n_jobs), budget)
        elif sfreq is not None or max_memory is not None:
            raise ValueError("sfreq and max_memory describe X; give X too, or leave them out")
        return layout.events(_native.events(fitted.arrays, z))

    def to_annotations(self, raw: Any) -> Any:
        """The events in `raw` as `mne.Annotations` named "atom 0", …, for `raw.set_annotations`."""
        import mne

        if not isinstance(raw, mne.io.BaseRaw):
            raise TypeError(f"raw must be an mne.io.Raw, got {type(raw).__name__}")
        events, date = self.events(raw), raw.info["meas_date"]
        # MNE counts undated annotations from the first sample kept, and dated ones from the date.
        onsets = events["time"] - (raw.first_time if date is None else 0)
        return mne.Annotations(onsets, 0, [f"atom {atom}" for atom in events["atom"]], date)

    def _chosen(self, atoms: Any) -> list[int]:
        last = self._fitted.n_atoms - 1
        listed = atoms if np.iterable(atoms) else [atoms]
        return list(dict.fromkeys(count("each of atoms", atom, 0, last) for atom in listed))

    def remove(self, raw: Any, atoms: Sequence[int], *, sfreq: float | None = None) -> Any:
        """A copy of a Raw, Epochs or array, with the occurrences of `atoms` subtracted."""
        from ._removal import remove

        return remove(self._fitted, raw, self._chosen(atoms), _reading(sfreq), threads(self.n_jobs))

    def fit_dipoles(self, bem: Any = None, trans: Any = None, cov: Any = None) -> Any:
        """Fit one dipole to each spatial pattern, and keep them for the report.

        `bem`, `trans` and `cov` are MNE objects or paths. By default the head is a sphere and
        the noise is white. Returns an `mne.Dipole` with one entry for each atom.
        """
        from ._dipoles import fit_dipoles

        return fit_dipoles(self._fitted, bem, trans, cov)

    def plot(self, atoms: Sequence[int] | None = None, *, show: bool = True) -> Any:
        """Draw the scalp map and waveform of all atoms or some. Returns the Matplotlib figure."""
        from ._report.figures import plot_atoms

        chosen = range(self._fitted.n_atoms) if atoms is None else atoms
        return plot_atoms(self._fitted, self._chosen(chosen), show)

    def report(self, path: AnyPath | None = None) -> str:
        """The report as self-contained HTML, which is also written to `path` if given."""
        from ._report.page import model_page

        html = model_page(self._fitted, self.get_params())
        if path is not None:
            write_text(path, html)
        return html

    def save(self, path: AnyPath) -> None:
        """Write the model to one .npz file, replacing any that is there."""
        _storage.save(self._fitted, self.get_params(), path)

    @property
    def spatial_(self) -> Array:
        """(K, P) spatial patterns of unit norm, on the input's own sensors."""
        return self._fitted.arrays["spatial"].copy()

    @property
    def temporal_(self) -> Array:
        """(K, L) waveforms of unit norm, with their peak positive."""
        return self._fitted.arrays["temporal"].copy()

    @property
    def atoms_(self) -> Array:
        """(K, P, L) atoms, sorted by explained variance."""
        if "atoms" in self._fitted.arrays:
            return self._fitted.arrays["atoms"].copy()
        return np.asarray(self.spatial_[:, :, None] * self.temporal_[:, None, :])

    @property
    def activations_(self) -> Activations:
        """The activations in the recordings that were fitted."""
        return Activations(self._fitted.arrays, self._fitted.n_atoms)

    @property
    def lambda_(self) -> float:
        """λ, in the data's units."""
        return float(self._fitted.arrays["lambda"])

    @property
    def objective_(self) -> Array:
        """The objective after each iteration."""
        return self._fitted.arrays["steps"][2::2].copy()

    @property
    def n_iter_(self) -> int:
        """The number of iterations run."""
        return len(self.objective_)

    @property
    def converged_(self) -> bool:
        """Whether the fit met `tol`."""
        return bool(self._fitted.arrays["converged"])

    @property
    def info_(self) -> Any:
        """The `mne.Info` of the channels used; None for arrays of unknown rate."""
        return self._fitted.info


def load(path: AnyPath) -> CDL:
    """Read a model that `CDL.save` or the command wrote. No code in the file is ever run."""
    fitted, parameters = _storage.load(path)
    model = CDL(**parameters)
    model._state = fitted
    return model
