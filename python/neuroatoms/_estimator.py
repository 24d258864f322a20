"""The estimator."""

from collections.abc import Callable, Sequence
from pathlib import Path
from traceback import walk_stack
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import TransformerTags

from . import _memory, _native
from ._activations import Activations, as_codes
from ._atomic import write_text
from ._model import learning, storage
from ._model.checkpoint import Checkpoint
from ._model.model import Model
from ._options import count, positive, refuse, seed, threads
from ._prepare.dataset import Work
from ._prepare.layout import Layout
from ._records import Codes, Evidence
from ._types import AnyPath, Array

if TYPE_CHECKING:
    from pandas import DataFrame


def _refuse_split_channels(X: Any) -> None:
    """scikit-learn cross-validates along the first axis, and only the stack tells that it does."""
    if getattr(X, "ndim", 3) < 3 and any(
        frame.f_globals.get("__name__") == "sklearn.model_selection._validation"
        for frame, _ in walk_stack(None)
    ):
        raise ValueError(
            "cross-validation splits the first axis, which in a (channels, times) array is the "
            "channels; give trials, such as np.array_split(X, 5, axis=-1)"
        )


class CDL(BaseEstimator):  # type: ignore[misc]
    """Convolutional dictionary learning: the waveforms that recur in a recording.

    Parameters
    ----------
    n_atoms : int or "auto"
        How many atoms to learn; "auto" is as many as are reliable, which may be none.
    n_times_atom : int or None
        Their length in samples.
    atom_duration : float or None
        Or their length in seconds, when the rate is known; 0.5 if neither is given.
    preprocess : bool
        Whether recordings are resampled, filtered and re-referenced first, as the command does.
        The model then does the same to whatever it is given later.
    preset : "slow-waves", "ripples", "spikes", "motor-units" or None
        Preprocesses with the band, rate and length for such events, where you give none.
    band : (low, high) or None
        With `preprocess`, the pass band in Hz; 2 to 45 by default. A `low` of 0 keeps slow waves.
    resample : float or None
        With `preprocess`, the rate in Hz; by default about 150 for recordings above 200.
    reference : "auto", "average", channel names or None
        With `preprocess`, the new reference. "auto" is the average for four or more scalp
        electrodes of which none is bipolar. None keeps that of the recording.
    picks : str, list of str or None
        Channel types or names; by default all that carry brain signal and are not bad.
    ch_type : "eeg", "seeg", "ecog", "dbs" or None
        What the channels are, where a file gives no types or calls everything EEG.
    reg : "auto" or float
        The sparsity penalty λ. "auto" follows the noise level.
    reg_mode : "max" or "absolute"
        Whether a number is a share of λ_max at the start, or λ in the data's units.
    rank1 : bool
        Whether each atom is one spatial pattern times one waveform.
    window : bool
        Whether waveforms must fade at both ends, as under a Tukey window.
    whiten : "auto", True or None
        Whether atoms are sought in the whitened signal; "auto" is on for MNE objects, with
        `preprocess` and with n_atoms="auto", and else off. The atoms returned are never whitened.
    init : "auto", "chunk", "greedy", "random", (u, v) or array
        Where the atoms start. With n_atoms="auto", given atoms are where the search starts.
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
        Whether to show a progress bar; by default only on long fits, at a terminal.
    callback : callable or None
        Called after each iteration with a dict of "iteration" and "objective".
        Returning True ends the fit there.

    Examples
    --------
    >>> model = CDL(10, preprocess=True, random_state=0).fit("sub-01_eeg.vhdr")  # doctest: +SKIP
    >>> model.summary()  # doctest: +SKIP
    """

    def __init__(
        self,
        n_atoms: int | str = 20,
        n_times_atom: int | None = None,
        *,
        atom_duration: float | None = None,
        preprocess: bool = False,
        preset: str | None = None,
        band: tuple[float, float] | None = None,
        resample: float | None = None,
        reference: str | Sequence[str] | None = "auto",
        picks: str | Sequence[str] | None = None,
        ch_type: str | None = None,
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
        self.preprocess = preprocess
        self.preset = preset
        self.band = band
        self.resample = resample
        self.reference = reference
        self.picks = picks
        self.ch_type = ch_type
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
        return "_fitted" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags = TransformerTags(preserves_dtype=[])
        # Rows of a matrix are channels here, and not the samples that scikit-learn means.
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        if "_fitted" in state:
            state["_stored"] = storage.to_bytes(state.pop("_fitted"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that are newer than the pickle take their defaults.
        self.__dict__.update(vars(CDL()) | state)
        if "_stored" in state:
            self._fitted = storage.from_bytes(self.__dict__.pop("_stored"))
        elif "_state" in state:
            self._fitted = storage.from_first_pickles(self.__dict__.pop("_state"))

    @property
    def _model(self) -> Model:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("this CDL is not fitted yet; call fit first")
        return self._fitted

    def _work(self, max_memory: object) -> Work:
        return self._model.work(threads(self.n_jobs), _memory.parse_budget(max_memory))

    def fit(
        self,
        X: Any,
        y: None = None,
        *,
        sfreq: float | None = None,
        client: Any = None,
        max_memory: str | float | None = None,
        checkpoint: AnyPath | None = None,
    ) -> Self:
        """Learn the atoms. Without `preprocess`, the signal is taken as it is.

        Parameters
        ----------
        X : array, Raw, Epochs, path, or a list of them
            Arrays are (times,), (channels, times) or (trials, channels, times). Lengths may differ.
            A path may be a BIDS root; `find_recordings` chooses within one. A dict gives recordings
            in memory their names.
        y : None
            For scikit-learn's interface; there are no targets.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        client : dask.distributed.Client or None
            Spread the recordings over this cluster's workers.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".
        checkpoint : path or None
            A file that the fit keeps its state in, and goes on from if it is there. The result is
            that of an unbroken fit. The file is left for you to delete once the model is saved.

        Returns
        -------
        self : CDL

        Examples
        --------
        >>> model = CDL(5).fit(raw.filter(2, 45))  # doctest: +SKIP
        """
        _refuse_split_channels(X)
        budget, kept = _memory.parse_budget(max_memory), checkpoint and Checkpoint(Path(checkpoint))
        self._fitted = learning.fit(self.get_params(), X, sfreq, client, budget, kept or None)
        return self

    def partial_fit(
        self, X: Any, y: None = None, *, sfreq: float | None = None, forgetting: float = 0.9
    ) -> Self:
        """Update the atoms with one more batch; the first call is a `fit`.

        λ, the whitening and the number of atoms stay those of the first batch that gave any.
        The atoms change, so their evidence lapses; `assess` tests them again.

        Parameters
        ----------
        X : array, Raw, Epochs, path, or a list of them
            As for `fit`. Channels are matched by name, and the model's preprocessing is applied.
        y : None
            For scikit-learn's interface; there are no targets.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        forgetting : float
            The weight of earlier batches, from 0 to 1.

        Returns
        -------
        self : CDL

        Examples
        --------
        >>> model.partial_fit(next_minute)  # doctest: +SKIP
        """
        if (forgetting := positive("forgetting", forgetting, or_zero=True)) > 1:
            raise refuse("forgetting", "between 0 and 1", forgetting)
        if not (self.__sklearn_is_fitted__() and self._model.n_atoms):
            return self.fit(X, sfreq=sfreq)
        self._fitted = learning.fit_more(self.get_params(), self._model, X, sfreq, forgetting)
        return self

    def assess(
        self, X: Any, *, sfreq: float | None = None, max_memory: str | float | None = None
    ) -> Self:
        """Test each atom against noise, and set `p_values_`, `stability_` and `reliable_`.

        The atoms stay as they are. A fit with whitening and the automatic start has done this.

        Parameters
        ----------
        X : array, Raw, Epochs, path, or a list of them
            As for `transform`. It may be what was fitted, since the test makes its own halves.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".

        Returns
        -------
        self : CDL

        Examples
        --------
        >>> load("model.npz").assess(raw).reliable_  # doctest: +SKIP
        """
        work = self._work(max_memory)
        self._fitted = learning.assess(self._model, X, sfreq, work, seed(self.random_state))
        return self

    def fit_transform(self, X: Any, y: None = None, **options: Any) -> Activations:
        """Learn the atoms, and return their activations in `X`.

        Parameters
        ----------
        X, y, **options
            As for `fit`.

        Returns
        -------
        z : Activations

        Examples
        --------
        >>> z = CDL(5).fit_transform(raw)  # doctest: +SKIP
        """
        return self.fit(X, **options).activations_

    def transform(
        self, X: Any, *, sfreq: float | None = None, max_memory: str | float | None = None
    ) -> Activations:
        """Find the activations of these atoms in other recordings.

        Parameters
        ----------
        X : array, Raw, Epochs, path, or a list of them
            As for `fit`. Channels are matched by name, and the model's preprocessing is applied.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".

        Returns
        -------
        z : Activations
            ``z[i]`` is the sparse (atoms, times) array of trial i, at the model's rate.

        Examples
        --------
        >>> model.transform(another_raw)[0].toarray()  # doctest: +SKIP
        """
        codes, layout = self._model.encode(X, sfreq, self._work(max_memory))
        return Activations(codes, self._model.n_atoms, layout=layout)

    def inverse_transform(self, z: Any) -> Array | list[Array]:
        """Build the signal that activations stand for.

        Parameters
        ----------
        z : Activations or array
            From `transform`, or of shape (trials, atoms, times).

        Returns
        -------
        signal : array or list of arrays
            (trials, channels, times), as preprocessed; a list if the trials differ in length.

        Examples
        --------
        >>> denoised = model.inverse_transform(model.activations_)  # doctest: +SKIP
        """
        model = self._model
        codes = as_codes(z, model.n_atoms)
        n_times = float(np.sum(codes.positions + model.length))
        _memory.require(16 * n_times * model.target.n_channels, "give fewer trials at a time")
        trials = _native.reconstruct(model.solution.atoms.given, codes)
        return trials if np.ptp(codes.positions) else np.stack(trials)

    def score(
        self,
        X: Any,
        y: None = None,
        *,
        sfreq: float | None = None,
        max_memory: str | float | None = None,
    ) -> float:
        """Measure how much of a recording the atoms explain.

        Parameters
        ----------
        X : array, Raw, Epochs, path, or a list of them
            As for `fit`. Channels are matched by name, and the model's preprocessing is applied.
        y : None
            For scikit-learn's interface; there are no targets.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".

        Returns
        -------
        share : float
            Of the variance, with sensor types on one scale.

        Examples
        --------
        >>> CDL(5).fit(first_half).score(second_half)  # doctest: +SKIP
        """
        model, work = self._model, self._work(max_memory)
        data = work.load(model.admit(X, sfreq, work).segments)
        return _native.score(data, model.solution, work.n_threads)

    def _encoded(self, X: Any, sfreq: float | None, max_memory: object) -> tuple[Codes, Layout]:
        if X is not None and not isinstance(X, Activations):
            return self._model.encode(X, sfreq, self._work(max_memory))
        if sfreq is not None or max_memory is not None:
            raise ValueError("sfreq and max_memory describe X; give X too, or leave them out")
        if X is None:
            return self._model.solution.codes, self._model.layout
        if X._layout is None:
            raise ValueError("these activations have lost their clock; give the recordings instead")
        return as_codes(X, self._model.n_atoms), X._layout

    def detect(
        self, X: Any = None, *, sfreq: float | None = None, max_memory: str | float | None = None
    ) -> "DataFrame":
        """List each event in the world once: a blink, a beat, or a burst however long.

        Parameters
        ----------
        X : array, Raw, Epochs, path, a list of them, or None
            As for `transform`, or its result; by default the recordings that were fitted.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".

        Returns
        -------
        detections : pandas.DataFrame
            With the columns of detections.tsv. Times are on the same clock as those of `events`.

        Examples
        --------
        >>> model.detect().query("label == 'blink'")["onset"]  # doctest: +SKIP
        """
        from ._results.tables import detections_frame

        codes, layout = self._encoded(X, sfreq, max_memory)
        model = self._model
        return detections_frame(
            model, model.detections if X is None else model.detect(codes), layout
        )

    def sources(self, X: Any, *, sfreq: float | None = None) -> Array:
        """Pass one recording through each atom's spatial filter.

        A row times its atom's pattern is that source's part of the preprocessed recording.

        Parameters
        ----------
        X : array, Raw, Epochs or path
        sfreq : float or None
            The sampling rate of arrays, in Hz.

        Returns
        -------
        sources : array
            (atoms, times) at the model's rate, or (trials, atoms, times). BAD spans are NaN.

        Examples
        --------
        >>> blinks = model.sources(raw)[0]  # doctest: +SKIP
        """
        from ._results.sources import sources

        return sources(self._model, X, sfreq, self._work(None))

    def events(
        self,
        X: Any = None,
        *,
        sfreq: float | None = None,
        max_memory: str | float | None = None,
        as_frame: bool = False,
    ) -> Any:
        """List each occurrence of an atom.

        Parameters
        ----------
        X : array, Raw, Epochs, path, a list of them, or None
            As for `transform`, or its result; by default the recordings that were fitted.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        max_memory : str, int or None
            Stream from disk within this much memory, such as "1GB".
        as_frame : bool
            Return events.tsv as a pandas DataFrame, which also names each row's file.

        Returns
        -------
        events : structured array or DataFrame
            The fields are recording, atom, sample, time and amplitude. Sample and time are those of
            the waveform's peak on the recording's own clock, which includes ``first_samp``.

        Examples
        --------
        >>> events = model.events()  # doctest: +SKIP
        >>> events["time"][events["atom"] == 0]  # doctest: +SKIP
        """
        codes, layout = self._encoded(X, sfreq, max_memory)
        model = self._model
        events = layout.events(
            model.occurrences if X is None else _native.events(model.solution, codes)
        )
        if not as_frame:
            return events
        from ._results.tables import events_frame

        return events_frame(events, layout.names)

    def summary(self) -> "DataFrame":
        """Describe each atom: its share of variance, rate, channel, frequency, dipole and evidence.

        Returns
        -------
        table : pandas.DataFrame
            One row for each atom, with the columns of atoms.tsv.

        Examples
        --------
        >>> model.summary().query("8 < peak_frequency < 13")  # doctest: +SKIP
        """
        from ._results.tables import atoms_frame

        return atoms_frame(self._model)

    def conditions(self, baseline: str | None = None) -> "DataFrame":
        """Test how each family's rate, size and timing go with the fitted recordings' markers.

        Parameters
        ----------
        baseline : str or None
            The marker or condition that the others are compared with. By default it is unmarked
            time, or the longest condition if there is next to none.

        Returns
        -------
        table : pandas.DataFrame
            conditions.tsv: one row for each family and comparison. P-values are corrected for all.

        Examples
        --------
        >>> model.conditions("rest").query("p_rate < 0.05")  # doctest: +SKIP
        """
        from ._results.conditions import conditions_frame

        return conditions_frame(self._model, baseline, threads(self.n_jobs))

    def to_annotations(self, raw: Any, *, detections: bool = False) -> Any:
        """Find the events in a recording, as annotations named "atom 0", "atom 1", ….

        Parameters
        ----------
        raw : mne.io.Raw
        detections : bool
            Give those of `detect` instead, with their durations, named as in "blink/family 0".

        Returns
        -------
        annotations : mne.Annotations
            For `raw.set_annotations`, alone or added to `raw.annotations`.

        Examples
        --------
        >>> raw.set_annotations(raw.annotations + model.to_annotations(raw))  # doctest: +SKIP
        """
        from ._results.annotations import annotations_for

        def find(raw: Any) -> tuple[Array, Any, list[str]]:
            if not detections:
                events = self.events(raw)
                return events["time"], 0, [f"atom {atom}" for atom in events["atom"]]
            table = self.detect(raw)
            names = [f"{row.label}/family {row.family}" for row in table.itertuples()]
            return table["onset"].to_numpy(), table["duration"].to_numpy(), names

        return annotations_for(raw, find)

    def _chosen(self, atoms: Any) -> list[int]:
        from ._results.labels import atoms_labelled

        last, chosen = self._model.n_atoms - 1, []
        for own in atoms if np.iterable(atoms) and not isinstance(atoms, str) else [atoms]:
            if isinstance(own, str):
                chosen += atoms_labelled(self._model, own)
            elif last < 0:
                raise ValueError(f"there is no atom {own}, since nothing was found in the fit")
            else:
                chosen.append(count("each of atoms", own, 0, last))
        return list(dict.fromkeys(chosen))

    def remove(
        self,
        raw: Any,
        atoms: Sequence[int | str],
        *,
        sfreq: float | None = None,
        out: AnyPath | None = None,
        overwrite: bool = False,
        max_memory: str | float | None = None,
    ) -> Any:
        """Subtract the occurrences of some atoms, such as blinks, from one recording.

        Each occurrence's own shape is followed, and samples far from any are not changed.
        It keeps its rate, band, reference and other channels. BAD spans stay as they are.

        Parameters
        ----------
        raw : Raw, Epochs, array or path
            It is never changed.
        atoms : list of int or str
            Indices, or labels such as "blink" and "heart". A label that no atom has is warned of.
        sfreq : float or None
            The sampling rate of arrays, in Hz.
        out : path or None
            Write the result to this file, a block at a time, instead of returning it: .fif,
            .fif.gz, .edf, .bdf, .vhdr or .set, or .npy for arrays and text.
        overwrite : bool
            Whether `out` may replace a file.
        max_memory : str, int or None
            With `out`, the most memory to use, such as "1GB".

        Returns
        -------
        cleaned : Raw, Epochs, array or None
            A copy, or None with `out`.

        Examples
        --------
        >>> cleaned = model.remove(raw, ["blink", "heart"])  # doctest: +SKIP
        >>> model.remove("night.edf", [0, 3], out="night_clean.edf")  # doctest: +SKIP
        """
        from ._results import cleaning

        chosen, work = self._chosen(atoms), self._work(max_memory)
        if out is not None:
            return cleaning.write_cleaned(
                self._model, raw, chosen, sfreq, work, Path(out), overwrite
            )
        if overwrite or max_memory is not None:
            raise ValueError("overwrite and max_memory are for writing; give out too, or neither")
        return cleaning.cleaned_copy(self._model, raw, chosen, sfreq, work)

    def fit_dipoles(self, bem: Any = None, trans: Any = None, cov: Any = None) -> Any:
        """Fit one dipole to each spatial pattern, and keep them for the summary and the report.

        Parameters
        ----------
        bem, trans : MNE objects, paths or None
            The head model and the head-to-MRI transform; by default a sphere.
        cov : mne.Covariance, path or None
            The noise covariance; by default white.

        Returns
        -------
        dipoles : mne.Dipole
            With one entry for each atom.

        Examples
        --------
        >>> model.fit_dipoles().pos  # doctest: +SKIP
        """
        from ._results.dipoles import fit_dipoles

        return fit_dipoles(self._model, bem, trans, cov)

    def plot(self, atoms: Sequence[int | str] | None = None, *, show: bool = True) -> Any:
        """Draw the scalp map and the waveform of each atom.

        Parameters
        ----------
        atoms : list of int or str, or None
            Indices or labels; by default all.
        show : bool
            Whether to open the figure's window.

        Returns
        -------
        figure : matplotlib.figure.Figure

        Examples
        --------
        >>> model.plot([0, 3], show=False).savefig("atoms.png")  # doctest: +SKIP
        """
        from ._report.figures import plot_atoms

        chosen = range(self._model.n_atoms) if atoms is None else atoms
        return plot_atoms(self._model, self._chosen(chosen), show)

    def report(self, path: AnyPath | None = None, *, baseline: str | None = None) -> str:
        """Make the report, which is one page that needs no network.

        Parameters
        ----------
        path : path or None
            Where to write it too, replacing any file that is there.
        baseline : str or None
            As for `conditions`.

        Returns
        -------
        html : str

        Examples
        --------
        >>> model.report("report.html")  # doctest: +SKIP
        """
        from ._report.page import model_page

        html = model_page(self._model, self.get_params(), self.conditions(baseline))
        if path is not None:
            write_text(path, html)
        return html

    def save(self, path: AnyPath) -> None:
        """Write the model to one .npz file, which `neuroatoms.load` reads in any later release.

        Parameters
        ----------
        path : path
            A file that is there is replaced, once the new one is whole.

        Examples
        --------
        >>> model.save("model.npz")  # doctest: +SKIP
        """
        storage.save(self._model, self.get_params(), path)

    @property
    def spatial_(self) -> Array:
        """(K, P) spatial patterns of unit norm, on the input's own sensors."""
        return self._model.solution.atoms.spatial.copy()

    @property
    def temporal_(self) -> Array:
        """(K, L) waveforms of unit norm, with their peak positive."""
        return self._model.solution.atoms.temporal.copy()

    @property
    def atoms_(self) -> Array:
        """(K, P, L) atoms, sorted by explained variance."""
        if (whole := self._model.solution.atoms.whole) is not None:
            return whole.copy()
        return np.asarray(self.spatial_[:, :, None] * self.temporal_[:, None, :])

    @property
    def activations_(self) -> Activations:
        """The activations in the recordings that were fitted."""
        return Activations(
            self._model.solution.codes, self._model.n_atoms, layout=self._model.layout
        )

    @property
    def lambda_(self) -> float:
        """λ, in the data's units."""
        return self._model.solution.penalty

    @property
    def objective_(self) -> Array:
        """The objective after each iteration."""
        return self._model.solution.steps[2::2].copy()

    @property
    def n_iter_(self) -> int:
        """The number of iterations run."""
        return len(self.objective_)

    @property
    def converged_(self) -> bool:
        """Whether the fit met `tol`."""
        return self._model.solution.converged

    @property
    def info_(self) -> Any:
        """The `mne.Info` of the channels used; None for arrays of unknown rate."""
        return self._model.info

    @property
    def _evidence(self) -> Evidence:
        if (evidence := self._model.solution.evidence) is None:
            raise AttributeError("these atoms have not been put to the test; call assess(X) first")
        return evidence

    @property
    def p_values_(self) -> Array:
        """(K,) Whether each atom recurs more than the recording's spectra explain, on data that
        did not shape it, corrected for the search. NaN if the recording is too short to tell."""
        return self._evidence.p_values.copy()

    @property
    def stability_(self) -> Array:
        """(K,) The correlation of each atom with what either half of the data gives alone."""
        return self._evidence.stability.copy()

    @property
    def reliable_(self) -> Array:
        """(K,) Whether each atom has a p-value of at most 0.05 and a stability of at least 0.7."""
        return self._evidence.reliable.copy()

    @property
    def families_(self) -> Array:
        """(K,) Each atom's family: atoms that are parts or variants of one thing share one."""
        return self._model.families.of_atom.copy()

    @property
    def labels_(self) -> Array:
        """(K,) What each atom's family is, such as "blink", "brain alpha" or "unknown"."""
        from ._results.labels import atom_labels

        return atom_labels(self._model)

    @property
    def artefacts_(self) -> Array:
        """The spans that the fit set aside: recording, and onset and duration in seconds."""
        return self._model.artefacts.copy()

    @property
    def notes_(self) -> list[str]:
        """All that was done to the recordings, and all that was left out of them."""
        return list(self._model.notes)


def load(path: AnyPath) -> CDL:
    """Read a model that `CDL.save` or the command wrote. No code in the file is ever run.

    Parameters
    ----------
    path : path
        A model file of this release or any earlier one.

    Returns
    -------
    model : CDL

    Examples
    --------
    >>> load("result/model.npz").events()  # doctest: +SKIP
    """
    model, parameters = storage.load(path)
    estimator = CDL(**parameters)
    estimator._fitted = model
    return estimator
