"""What MNE reads wrongly in EDF and BDF: channels of different rates, odd units, and gaps."""

import contextlib
import copy
import re
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._types import Array
from .channels import electrode, true_types, volts
from .lazy import LazyRaw

# Samples of a slow channel read beyond each end of a block, over which the ringing of MNE's
# resampling dies down to a thousandth.
_MARGIN = 256
_RECORD_ONSET = re.compile(rb"[+-]\d+\.?\d*(?=\x14\x14)")


def _headers(raw: Any) -> list[dict[str, Any]]:
    """What MNE's reader keeps of each EDF, BDF or GDF file behind a Raw."""
    return [own for own in getattr(raw, "_raw_extras", ()) if "max_samp" in (own or ())]


def has_mixed_rates(raw: Any) -> bool:
    return any(np.ptp(own["n_samps"][own["sel"]]) for own in _headers(raw))


def in_whole_records(raw: Any) -> Any:
    """The same Raw, safe to read in blocks.

    MNE finds a slower channel's samples by the fastest one's offsets. That is right only for a
    block of whole data records, so each read is widened to those.
    """
    if raw.preload or hasattr(raw, "is_widened") or not has_mixed_rates(raw):
        return raw
    read = type(raw)._read_segment_file

    def widened(
        self: Any, data: Array, idx: Any, fi: int, start: int, stop: int, *scales: Any
    ) -> None:
        header = self._raw_extras[fi]
        record, slowest = int(header["max_samp"]), header["n_samps"][header["sel"]][idx].min()
        margin = 0 if slowest == record else -(-_MARGIN // int(slowest))
        first = max(start // record - margin, 0) * record
        end = min((-(-stop // record) + margin) * record, header["nsamples"])
        wide = np.zeros((len(data), end - first), data.dtype)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loading an EDF with mixed sampling")
            read(self, wide, idx, fi, first, end, *scales)
        data[:] = wide[:, start - first : stop - first]

    safe, members = copy.copy(raw), {"_read_segment_file": widened, "is_widened": True}
    safe.__class__ = type(type(raw).__name__, (type(raw),), members)
    return safe


def loaded_copy(raw: Any) -> Any:
    """A copy in memory, which needs no reader of ours and so is of its first class again."""
    loaded = raw.copy().load_data()
    if hasattr(loaded, "is_widened"):
        loaded.__class__ = type(loaded).__base__
    return loaded


def stated_units(raw: Any) -> dict[str, str]:
    """Each channel's unit as its file spells it. MNE takes any that it does not know for volts."""
    headers, path = _headers(raw), raw.filenames[0]
    if len(headers) != 1 or path is None or Path(path).suffix.lower() not in (".edf", ".bdf"):
        return {}
    with contextlib.suppress(OSError), open(path, "rb") as file:
        file.seek(256 + 96 * len(headers[0]["n_samps"]))
        units = [file.read(8).decode("latin1").strip() for _ in headers[0]["n_samps"]]
        pairs = zip(headers[0]["ch_names"], headers[0]["sel"], strict=True)
        return {name: units[at] for name, at in pairs}
    return {}


def mend_units(raw: Any) -> None:
    """Scales units such as 'uv'. Beside voltages, channels in other units become misc."""
    stated = stated_units(raw)
    sizes = {name: volts(unit) for name, unit in stated.items()}
    if not any(sizes.values()):
        return
    for index, size in enumerate(sizes.values()):
        if size and _headers(raw)[0]["units"][index] == 1:
            _headers(raw)[0]["units"][index] = size
    pairs = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    others = [name for name, kind in pairs if kind == "eeg" and name in sizes and not sizes[name]]
    # A blank unit says little, unless most channels state one.
    is_usual = 2 * len(others) > len(sizes)
    doubtful = (name for name in others if not electrode(name) and (stated[name] or not is_usual))
    kinds = {name: "misc" for name in doubtful if true_types([name], ["eeg"]) != ["stim"]}
    raw.set_channel_types(kinds, on_unit_change="ignore")


def gaps(raw: Any) -> list[tuple[int, int]]:
    """For an EDF+D file: the samples before which time jumps, and by how many samples."""
    headers = _headers(raw)
    if len(headers) != 1 or not len(headers[0].get("tal_idx", ())):
        return []
    header, path = headers[0], raw.filenames[0]
    if path is None or not Path(path).is_file():
        return []
    ends = header["dtype_byte"] * np.cumsum([0, *header["n_samps"]])
    with open(path, "rb") as file:
        if file.read(197)[192:] not in (b"EDF+D", b"BDF+D"):
            return []
        onsets = []
        for record in range(header["n_records"]):
            file.seek(header["data_offset"] + record * ends[-1] + ends[header["tal_idx"][0]])
            if not (found := _RECORD_ONSET.match(file.read(40))):
                raise ValueError(f"it is discontinuous, and record {record} does not say its time")
            onsets.append(float(found[0]))
    size = int(header["max_samp"])
    starts = np.rint((np.array(onsets) - onsets[0]) * raw.info["sfreq"]).astype(int)
    jumps = np.diff(starts) - size
    # Onsets are written with few digits, so they may be off by a sample.
    if np.any(jumps < -1):
        raise ValueError(f"its records overlap in time, at {onsets[jumps.argmin()]:g} s")
    return [((index + 1) * size, int(jumps[index])) for index in np.flatnonzero(jumps > 1).tolist()]


def on_true_clock(raw: Any, jumps: list[tuple[int, int]]) -> Any:
    """A whole file's Raw with its gaps put back, as held samples that are annotated bad."""
    stored = [0, *(sample for sample, _ in jumps), int(raw.n_times)]
    shifts = np.cumsum([0, *(size for _, size in jumps)])

    def read(channels: list[int], start: int, stop: int) -> Array:
        times = np.arange(start, stop)
        piece = np.searchsorted(stored[:-1] + shifts, times, "right") - 1
        source = np.minimum(times - shifts[piece], np.take(stored, piece + 1) - 1)
        return np.asarray(raw.get_data(channels, source[0], source[-1] + 1)[:, source - source[0]])

    whole, sfreq = LazyRaw(raw, stored[-1] + int(shifts[-1]), read), raw.info["sfreq"]
    annotations = mne.read_annotations(raw.filenames[0], encoding="latin1")
    # MNE dropped those that lie beyond the time that the samples alone would fill.
    late = annotations[annotations.onset > stored[-1] / sfreq]
    whole.annotations.append(late.onset, late.duration, late.description)
    for (sample, size), shift in zip(jumps, shifts, strict=False):
        whole.annotations.append((sample + shift) / sfreq, size / sfreq, "BAD_ACQ_SKIP")
    return whole
