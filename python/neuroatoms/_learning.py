"""Running a fit: from the estimator's parameters and recordings to a fitted model."""

import hashlib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from . import _native
from ._fitted import Fitted
from ._io.atomic import replacing
from ._io.dataset import Budget, Dataset
from ._io.files import Reading, expand
from ._io.layout import Layout
from ._io.plan import Target, Wishes
from ._options import atom_length, check_parameters
from ._types import Arrays

# Seconds before a progress bar appears, so that quick fits stay quiet.
_BAR_DELAY = 2.0


@dataclass(frozen=True)
class Checkpoint:
    """A file that a fit keeps its state in."""

    path: Path
    resume: bool

    def write(self, state: bytes) -> None:
        with replacing(self.path) as file:
            file.write(hashlib.sha256(state).digest() + state)

    def read(self) -> bytes | None:
        if not (self.resume and self.path.exists()):
            return None
        content = self.path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            raise ValueError(f"the checkpoint {self.path} is damaged; delete it to start anew")
        return content[32:]


@dataclass(frozen=True)
class Job:
    """How a fit is to be run, besides the estimator's parameters."""

    reading: Reading
    wishes: Wishes | None = None
    """None takes the recordings as they are."""
    client: Any = None
    max_memory: float | None = None
    checkpoint: Checkpoint | None = None


def _sensor_types(target: Target) -> tuple[int, ...]:
    """Channels of one kind and unit are on one scale."""
    if target.sensors is None:
        return ()
    kinds = [(channel["kind"], channel["unit"]) for channel in target.sensors["channels"]]
    return tuple(map(kinds.index, kinds))


def _fitted(arrays: Arrays, target: Target, layout: Layout, notes: list[str]) -> Fitted:
    artefacts = arrays["artefacts"]
    segments = layout.segments[artefacts[:, 0]]
    artefacts[:, 0] = segments["trial"]
    artefacts[:, 1:] += segments["start"][:, None]
    arrays |= layout.by_trial(arrays, arrays["temporal"].shape[1])
    if skipped := int(layout.trials["n_times"].sum()) - sum(layout.lengths):
        notes = [*notes, f"left out {skipped} samples in or between BAD spans"]
    if len(artefacts):
        notes = [*notes, f"one-off artefacts ignored: {len(artefacts)}"]
    return Fitted(arrays, target, layout, notes)


def fit(parameters: dict[str, Any], X: Any, job: Job) -> Fitted:
    settings = check_parameters(parameters)
    resume = job.checkpoint.read() if job.checkpoint else None
    if job.client is None:
        dataset = Dataset(expand(X), job.reading, job.wishes)
    else:
        from ._io.cluster import ClusterDataset

        dataset = ClusterDataset(job.client, expand(X), job.reading, job.wishes)
    whiten, verbose, callback = (parameters[name] for name in ("whiten", "verbose", "callback"))
    settings = replace(
        settings,
        n_times_atom=atom_length(parameters, settings.init, dataset.target.sfreq),
        whiten=dataset.has_sensors if whiten == "auto" else bool(whiten),
        sensor_types=_sensor_types(dataset.target),
    )
    budget = Budget(settings.n_atoms, settings.n_threads, settings.whiten, job.max_memory)
    data, layout = dataset.load(settings.n_times_atom, budget)

    hidden = verbose is not None and not verbose
    delay = 0 if verbose else _BAR_DELAY
    with tqdm(
        desc="fit", total=settings.max_iter, disable=hidden, delay=delay, leave=False, miniters=0
    ) as bar:

        def progress(iteration: int, objective: float, _update_seconds: float) -> bool:
            bar.set_postfix_str(f"objective {objective:.6g}" if iteration else "starting", False)
            bar.update(iteration - bar.n)
            if callback is None or not iteration:
                return False
            return callback({"iteration": iteration, "objective": objective}) is True

        save = job.checkpoint.write if job.checkpoint else None
        arrays = _native.fit(data, settings, progress, save, resume)
    if not len(arrays["z_value"]):
        warnings.warn(
            f"nothing activates: λ = {arrays['lambda']:.3g} is too large for this signal, so no "
            "atom was learnt; lower reg",
            stacklevel=3,
        )
    return _fitted(arrays, dataset.target, layout, dataset.notes)


def fit_more(
    parameters: dict[str, Any], old: Fitted, X: Any, job: Job, forgetting: float
) -> Fitted:
    settings = check_parameters(parameters)
    length = atom_length(parameters, settings.init, old.target.sfreq)
    settings = replace(settings, n_times_atom=length, whiten="projection" in old.arrays)
    data, layout = old.load(X, job.reading, settings.n_threads, job.max_memory)
    return _fitted(
        _native.partial_fit(data, settings, old.arrays, forgetting), old.target, layout, []
    )
