"""Reading a recording, removing atoms, and writing it again."""

import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .. import _results
from .._estimator import CDL
from .._io.atomic import replacing
from .._io.files import Reading, is_bare, open_recording, read_instance

_FORMATS = (".fif", ".fif.gz", ".edf", ".vhdr", ".set")


def _write(instance: Any, path: Path) -> None:
    with mne.use_log_level("error"):
        if path.name.endswith((".fif", ".fif.gz")):
            exact = getattr(instance, "orig_format", "double") == "single"
            instance.save(path, fmt="single" if exact else "double")
        else:
            instance.export(path)


def _clean_array(model: CDL, path: Path, reading: Reading, atoms: list[int], out: Path) -> None:
    if out.suffix != ".npy":
        raise ValueError(f"a cleaned array is written as .npy; name --out so, not {out.name}")
    recording = open_recording(path, path.name, reading)
    channels = list(range(recording.n_channels))
    samples = np.stack([trial.read(channels, 0, trial.n_times) for trial in recording.trials])
    if recording.ch_names and recording.sfreq:
        info = mne.create_info(recording.ch_names, recording.sfreq)
        cleaned = model.remove(mne.io.RawArray(samples[0], info, verbose="error"), atoms).get_data()
    else:
        cleaned = model.remove(samples, atoms, sfreq=recording.sfreq)
        cleaned = cleaned[0] if len(cleaned) == 1 else cleaned
    if path.suffix.lower() == ".npy":
        cleaned = cleaned.swapaxes(-1, -2) if reading.rows == "samples" else cleaned
        cleaned = cleaned.reshape(np.load(path, mmap_mode="r").shape)
    with replacing(out) as file:
        np.save(file, cleaned)


def clean(
    model: CDL, path: Path, reading: Reading, atoms: list[int], out: Path, overwrite: bool
) -> None:
    _results.claim(out.parent, [out.name], overwrite)
    if is_bare(path):
        _clean_array(model, path, reading, atoms, out)
        return
    if not out.name.endswith(_FORMATS):
        raise ValueError(f"--out must end in one of {', '.join(_FORMATS)}, got {out.name}")
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    cleaned = model.remove(read_instance(path.absolute()), atoms, sfreq=reading.sfreq)
    # Some formats are several files; all are written aside, and moved only once all are whole.
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".") as aside:
        _write(cleaned, Path(aside) / out.name)
        written = list(Path(aside).iterdir())
        _results.claim(out.parent, [file.name for file in written], overwrite)
        for file in written:
            file.replace(out.parent / file.name)
