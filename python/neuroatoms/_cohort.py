"""One dictionary for each subject, on a cluster, and then their atoms in groups."""

import hashlib
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from sklearn.base import clone

from . import _results
from ._estimator import CDL, load
from ._groups import THRESHOLD, Clusters, cluster_atoms
from ._io import cluster
from ._io.atomic import write_text
from ._io.files import Reading, expand
from ._io.plan import Wishes
from ._learning import Job
from ._memory import parse_budget
from ._options import check_parameters, positive
from ._storage import plain_parameters
from ._types import AnyPath

# Written last in a subject's folder: it marks the subject as done, and says with what.
_RECEIPT = "done.json"
_BIDS_SUBJECT = r"^(sub-[a-zA-Z0-9]+)_"


@dataclass(frozen=True)
class Cohort:
    """The outcome of `fit_cohort`."""

    subjects: list[str]
    """Those who were fitted, in the order that the clusters' table indexes."""
    failed: dict[str, str]
    """The others, each with the reason."""
    clusters: Clusters


def by_subject(paths: list[Any], pattern: str | None) -> dict[str, list[Path]]:
    """Files whose names carry the same subject label belong together; any other is a subject."""
    if not all(isinstance(path, Path) for path in paths):
        raise TypeError("a cohort is made of files; for recordings in memory, use cluster_atoms")
    try:
        rule = re.compile(pattern or _BIDS_SUBJECT)
    except re.error as error:
        raise ValueError(f"--subject-pattern is not a regular expression ({error})") from None
    paths = list(dict.fromkeys(paths))
    stems = Counter(path.stem for path in paths)
    subjects: dict[str, list[Path]] = {}
    for path in paths:
        if found := rule.search(path.name):
            name = found[1 if rule.groups else 0] or ""
        elif pattern:
            raise ValueError(f"--subject-pattern does not match {path.name}")
        elif stems[path.stem] > 1:
            digest = hashlib.sha256(bytes(path)).hexdigest()[:6]
            name = f"{path.parent.name}_{path.stem}_{digest}"
        else:
            name = path.stem
        subjects.setdefault(name, []).append(path)
    return subjects


def _folder(out: Path, subject: str) -> Path:
    safe = re.sub(r"[^\w.-]|^\.|^$", "_", subject)[:100]
    suffix = (
        "" if safe == subject else "_" + hashlib.sha256(ascii(subject).encode()).hexdigest()[:6]
    )
    return out / "subjects" / (safe + suffix)


def _receipt(model: CDL, paths: list[Path], job: Job) -> str:
    parameters = plain_parameters(model.get_params()) | {"n_jobs": None, "verbose": None}
    files = [(path.name, path.stat().st_size if path.exists() else None) for path in paths]
    return json.dumps([parameters, files, asdict(job.reading), job.wishes and asdict(job.wishes)])


def _is_done(folder: Path, receipt: str, overwrite: bool) -> bool:
    if overwrite or not (folder / _RECEIPT).exists():
        return False
    if (folder / _RECEIPT).read_text() != receipt:
        raise FileExistsError(
            f"{folder} holds a fit of other files or with other options; choose another --out, "
            "or give --overwrite to fit all again"
        )
    try:
        load(folder / _results.MODEL)
    except (OSError, ValueError):
        return False
    return True


def _fit_subject(model: CDL, paths: list[Path], job: Job) -> CDL:
    with warnings.catch_warnings():
        # What they say is in the model's notes, or becomes the error below.
        warnings.simplefilter("ignore", UserWarning)
        model = clone(model)._run(paths, job)
    if not model.activations_.nnz:
        raise ValueError("nothing activates; lower reg")
    return model


def run(
    subjects: dict[str, list[Path]],
    out: Path,
    model: CDL,
    job: Job,
    threshold: float,
    overwrite: bool,
    say: Callable[[str], object],
) -> Cohort:
    from ._report.cohort import write_cohort

    check_parameters(model.get_params())
    if positive("threshold", threshold) > 1:
        raise ValueError(f"threshold must be at most 1, got {threshold}")
    # The cohort's own report and table are redrawn from the subjects on every run.
    _results.claim(out, ["report.html", "clusters.tsv"], overwrite or (out / "subjects").is_dir())
    _results.claim(out / "subjects", [], overwrite)
    receipts = {name: _receipt(model, paths, job) for name, paths in subjects.items()}
    waiting = [
        name for name in subjects if not _is_done(_folder(out, name), receipts[name], overwrite)
    ]
    say(f"{len(subjects)} subjects, {len(subjects) - len(waiting)} already done and skipped")

    failed = {}
    with ExitStack() as stack:
        client = stack.enter_context(cluster.connect(job.client)) if waiting else None
        # Dask supplies the parallelism, so each fit takes one thread unless told.
        model = clone(model).set_params(n_jobs=model.n_jobs or 1, verbose=False)
        names = {
            client.submit(
                _fit_subject, model, subjects[name], replace(job, client=None), pure=False
            ): name
            for name in waiting
            if client
        }
        for future in cluster.finished(client, list(names)):
            name = names[future]
            if future.status == "error":
                failed[name] = str(future.exception())
                say(f"{name} failed: {failed[name]}")
                continue
            folder, fitted = _folder(out, name), future.result()
            future.release()
            folder.mkdir(exist_ok=True)
            (folder / _RECEIPT).unlink(missing_ok=True)
            fitted.save(folder / _results.MODEL)
            _results.write_tables(fitted, folder)
            write_text(folder / _RECEIPT, receipts[name])
            say(f"{name} fitted")

    done = [name for name in subjects if name not in failed]
    if not done:
        raise ValueError(f"no subject could be fitted: {next(iter(failed.values()))}")
    models = (load(_folder(out, name) / _results.MODEL) for name in done)
    clusters = cluster_atoms(models, threshold=threshold)
    failed = dict(sorted(failed.items()))
    write_cohort(out, clusters, done, failed)
    return Cohort(done, failed, clusters)


def fit_cohort(
    recordings: Any,
    out: AnyPath,
    *,
    model: CDL | None = None,
    client: Any = None,
    band: tuple[float, float] | None = None,
    resample: float | None = None,
    sfreq: float | None = None,
    threshold: float = THRESHOLD,
    max_memory: str | float | None = None,
    overwrite: bool = False,
) -> Cohort:
    """Fit each subject on a Dask cluster and group their atoms, as `neuroatoms cohort` does.

    Parameters
    ----------
    recordings : paths, a BIDS root, or a dict from each subject's name to their paths
    out : path
        The folder of results. Subjects already done there are skipped.
    model : CDL or None
        The settings of every fit; by default those of the command.
    client : dask.distributed.Client or None
        By default a local cluster is started on loopback.
    band, resample, sfreq
        As the command's options: the files are filtered, resampled and re-referenced.
    threshold : float
        See `cluster_atoms`.
    max_memory : str, int or None
        For each fit.
    overwrite : bool
        Fit every subject again.
    """
    if isinstance(recordings, Mapping):
        subjects = {str(name): expand(paths) for name, paths in recordings.items()}
        by_subject([path for paths in subjects.values() for path in paths], None)
    else:
        subjects = by_subject(expand(recordings), None)
    reading = Reading(None if sfreq is None else positive("sfreq", sfreq))
    wishes = Wishes(band, None if resample is None else positive("resample", resample))
    job = Job(reading, wishes, client, parse_budget(max_memory))
    model = CDL(whiten=True, random_state=0) if model is None else model
    cohort = run(subjects, Path(out), model, job, threshold, overwrite, lambda _: None)
    for name, reason in cohort.failed.items():
        warnings.warn(f"{name} could not be fitted: {reason}", stacklevel=2)
    return cohort
