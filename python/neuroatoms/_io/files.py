"""Opening whatever is given: arrays, MNE objects, files and BIDS data sets."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from .._options import real_array
from .recording import Recording, from_array, from_mne
from .text import read_table

_TEXT = (".csv", ".tsv", ".txt", ".tab")
# Files that belong to a recording but are not the one that its reader takes.
_COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".dat": ".vhdr", ".fdt": ".set"}
_TRUNCATED = re.compile("does not match the file size|Invalid tag|Split raw file detected")
_BIDS_RECORDING = re.compile(
    r"sub-.*_(eeg|meg|ieeg)\.(edf|bdf|vhdr|set|fif|fif\.gz|ds|sqd|con|mefd|nwb)", re.IGNORECASE
)


@dataclass(frozen=True)
class Reading:
    """What a file cannot say for itself."""

    sfreq: float | None = None
    picks: tuple[str, ...] | None = None
    rows: str | None = None
    decimal: str | None = None


def is_bids_root(path: Path) -> bool:
    return (path / "dataset_description.json").is_file()


def bids_recordings(root: Path) -> list[Path]:
    found = [
        path
        for pattern in ("sub-*/*/*", "sub-*/ses-*/*/*")
        for path in root.glob(pattern)
        # Later parts of a split file are read through the first, and an empty room is no subject.
        if _BIDS_RECORDING.fullmatch(path.name)
        and not re.search(r"split-(?!0*1_)|sub-emptyroom|task-noise|acq-(cross|calib)", path.name)
    ]
    if not found:
        raise ValueError(f"the BIDS data set {root} holds no MEG, EEG or iEEG recording")
    return sorted(found)


def _without_later_splits(sources: list[Any]) -> list[Any]:
    """A pattern such as *.fif also names the parts that MNE reads through a split file's first."""
    paths = {source for source in sources if isinstance(source, Path)}

    def is_later_part(source: Any) -> bool:
        if not isinstance(source, Path) or not source.name.endswith(".fif"):
            return False
        firsts = (
            re.sub(r"-\d+\.fif$", ".fif", source.name),
            re.sub(r"split-\d+", "split-01", source.name),
        )
        return any(
            name != source.name
            and source.with_name(name) in paths
            and _continues(source.with_name(name), source)
            for name in firsts
        )

    return [source for source in sources if not is_later_part(source)]


def _continues(first: Path, part: Path) -> bool:
    return part.name in [Path(name).name for name in getattr(read_instance(first), "filenames", ())]


def expand(X: Any) -> list[Any]:
    """The recordings in `X`, each an array, an MNE object or an absolute path."""
    listed = isinstance(X, list | tuple) and not (X and isinstance(X[0], Number))
    if (
        listed
        and X
        and all(isinstance(row, list) and row and isinstance(row[0], Number) for row in X)
    ):
        listed = False
    sources: list[Any] = []
    for source in X if listed else [X]:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser().absolute()
            sources += bids_recordings(path) if is_bids_root(path) else [path]
        else:
            sources.append(source)
    if not sources:
        raise ValueError("there is no recording; give at least one")
    return _without_later_splits(sources)


def _read_fif(path: Path) -> Any:
    import mne

    kind = mne.what(path)
    if kind == "epochs":
        return mne.read_epochs(path, preload=False)
    if kind == "evoked":
        return mne.read_evokeds(path, proj=False)
    if kind in ("raw", "unknown"):
        return mne.io.read_raw_fif(path, allow_maxshield="yes")
    raise ValueError(f"it holds {kind} data, not a recording")


def _read_eeglab(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError:  # how MNE says that the file has several trials
        return mne.read_epochs_eeglab(path)


def _read_cnt(path: Path) -> Any:
    import mne

    with open(path, "rb") as file:
        if file.read(4) in (b"RIFF", b"RF64"):
            return mne.io.read_raw_ant(path)
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        # The header does not settle the sample width. Read at the wrong one, pairs of channels
        # fuse or samples split in halves, and neighbouring samples no longer follow each other.
        def roughness(raw: Any) -> float:
            samples = raw.get_data(stop=min(raw.n_times, 2000))
            live = samples[np.ptp(samples, axis=1) > 0]
            return float(np.mean(np.diff(live).var(axis=1) / live.var(axis=1)))

        readings = []
        for width in ("int16", "int32"):
            try:
                raw = mne.io.read_raw_cnt(path, data_format=width)
                readings.append((roughness(raw), raw))
            except (RuntimeError, ValueError):
                continue
        if not readings:
            raise
        return min(readings, key=lambda reading: reading[0])[1]


def _main_file(path: Path) -> Path:
    if path.parent.suffix == ".ds":
        return path.parent
    wanted = _COMPANIONS.get(path.suffix.lower(), "")
    names = [path.with_suffix(suffix) for suffix in (wanted, wanted.upper()) if suffix]
    return next((name for name in names if name.exists()), path)


@contextmanager
def _warning_of_truncation(path: Path) -> Iterator[None]:
    """Silences MNE's readers, but for their signs that part of the file is missing."""
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        yield
    if any(_TRUNCATED.search(str(warning.message)) for warning in caught):
        warnings.warn(f"{path} seems truncated; only what it holds is used", stacklevel=2)


def read_instance(path: Path) -> Any:
    """The Raw, Epochs or list of Evoked in a file, not yet loaded."""
    import mne

    path = _main_file(path)
    name = path.name.lower()
    try:
        with _warning_of_truncation(path):
            if _BIDS_RECORDING.fullmatch(path.name) and any(map(is_bids_root, path.parents[2:4])):
                import mne_bids

                return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path, check=False))
            if name.endswith((".fif", ".fif.gz")):
                return _read_fif(path)
            if name.endswith(".set"):
                return _read_eeglab(path)
            if name.endswith(".cnt"):
                return _read_cnt(path)
            if path.is_dir() and not path.suffix:
                raise ValueError("it is a folder and not a BIDS root; name the files in it")
            return mne.io.read_raw(path)
    except MemoryError:
        raise
    # MNE's readers raise all kinds of errors on a damaged file.
    except Exception as error:
        cause = str(error).strip() or "it is damaged"
        package = getattr(error, "name", None) if isinstance(error, ImportError) else None
        named = re.search(
            r"the (?:module )?(\w+) (?:module )?(?:is|was) (?:required|needed)", cause
        )
        if package := package or (named and named[1]):
            cause = f"its reader needs the package {package}; run: pip install {package}"
        elif not isinstance(error, ValueError | OSError):
            cause += " (is the file damaged, or of another format?)"
        raise ValueError(f"cannot read {path}: {cause}") from error


def is_bare(path: Path) -> bool:
    """Whether the file is an array or a table, with no sensor information."""
    return path.suffix.lower() in (".npy", *_TEXT)


def _read_bare(path: Path, reading: Reading) -> Recording:
    if path.suffix.lower() == ".npy":
        with open(path, "rb") as file:
            if file.read(6) != b"\x93NUMPY":
                raise ValueError("it is not a NumPy array file")
        array = real_array("it", np.load(path, mmap_mode="r", allow_pickle=False))
        if reading.rows == "samples" and array.ndim > 1:
            array = array.swapaxes(-1, -2)
        return from_array(array, path.name, reading.sfreq)
    table = read_table(path.read_bytes(), reading.rows, reading.decimal)
    if reading.sfreq and table.sfreq and abs(reading.sfreq / table.sfreq - 1) > 0.01:
        raise ValueError(
            f"its time column gives {table.sfreq:g} Hz and sfreq is {reading.sfreq:g}; "
            "leave sfreq out, or delete the column"
        )
    recording = from_array(table.samples, path.name, reading.sfreq or table.sfreq, table.ch_names)
    recording.notes += table.notes
    return recording


def open_recording(source: Any, name: str, reading: Reading) -> Recording:
    """Opens one of the sources from `expand`. `name` stands for it unless it is a file."""
    if isinstance(source, Path):
        if not source.exists():
            raise FileNotFoundError(f"{source} does not exist")
        if not is_bare(source):
            return _with_own_rate(from_mne(read_instance(source), source.name), reading)
        try:
            return _read_bare(source, reading)
        except (ValueError, TypeError, EOFError) as error:
            raise ValueError(f"cannot read {source}: {error}") from None
    if hasattr(source, "info") and hasattr(source, "ch_names"):
        return _with_own_rate(from_mne(source, name), reading)
    return from_array(real_array(name, source), name, reading.sfreq)


def _with_own_rate(recording: Recording, reading: Reading) -> Recording:
    if reading.sfreq and not np.isclose(reading.sfreq, recording.info["sfreq"], rtol=1e-4):
        raise ValueError(
            f"{recording.name} says that it is sampled at {recording.sfreq:g} Hz and sfreq is "
            f"{reading.sfreq:g}; sfreq is for bare arrays, and --resample changes the rate"
        )
    return recording
