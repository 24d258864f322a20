"""EDF+ and BDF+ files. edfio, which MNE writes them with, needs all samples in memory."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ..._notes import Notes, listing
from ..._recordings.recording import Recording, pieces
from ..._types import Array
from .units import written_units

Read = Callable[[list[int], int, int], Array]
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def _eight_characters(value: float, rounding: str) -> str:
    """The nearest number on one side of `value` that a header's field can hold."""
    for digits in range(8, 0, -1):
        rounded = Context(digits, rounding).create_decimal(Decimal(value)).normalize()
        for text in (f"{rounded:f}", f"{rounded:e}"):
            if len(text) <= 8:
                return text
    raise ValueError(f"{value:g} is too large for EDF; write .fif")


def _record(sfreq: float, n_times: int) -> tuple[int, str]:
    """The samples and seconds of a record that keeps the clock, and if it can needs no padding."""

    def judged(size: int) -> tuple[tuple[float, bool, float], int, str]:
        seconds = f"{size / sfreq:.7f}"[:8].rstrip("0").rstrip(".")
        # In samples at the end of the recording; a hundredth is as good as none.
        drift = abs(float(seconds) * sfreq / size - 1) * n_times
        return (max(drift, 0.01), n_times % size > 0, abs(math.log(size / sfreq))), size, seconds

    sizes = range(max(1, round(0.02 * sfreq)), max(round(2 * sfreq), 2) + 1)
    return min(map(judged, sizes))[1:]


def _subfield(text: object) -> str:
    return re.sub(r"[^!-~]", "_", str(text or "X"))


def _day(date: Any) -> str:
    return f"{date.day:02}-{_MONTHS[date.month - 1]}-{date.year}" if date else "X"


class EdfWriter:
    """Each channel gets a range of its own, and trigger codes stay exact."""

    def __init__(self, recording: Recording, is_bdf: bool, notes: Notes) -> None:
        self._raw, self._width = recording.instance, 3 if is_bdf else 2
        self._kind, self._half = "BDF" if is_bdf else "EDF", 2 ** (8 * self._width - 1)
        raw = self._raw
        self._units = written_units(raw, recording.ch_types)
        if unfit := [name for name in raw.ch_names if not re.fullmatch("[ -~]{1,16}", name)]:
            raise ValueError(
                f"{self._kind} holds names of up to 16 ASCII characters, and not {listing(unfit)}; "
                "write .fif or .vhdr"
            )
        self._codes = [i for i, kind in enumerate(recording.ch_types) if kind == "stim"]
        low, high, whole = self._extremes(recording.trials[0].read, self._codes)
        self._codes = [index for index, own in zip(self._codes, whole, strict=True) if own]
        if np.any((high - low)[whole] >= 2 * self._half):
            wider = ".fif" if is_bdf else ".bdf or .fif"
            raise ValueError(
                f"trigger codes up to {high.max():.0f} do not fit in {self._kind}; write {wider}"
            )
        self._size, self._seconds = _record(raw.info["sfreq"], raw.n_times)
        self._n_records = -(-int(raw.n_times) // self._size)
        if padding := self._n_records * self._size - raw.n_times:
            notes.tell(f"filled the last record with {padding} samples, annotated BAD_ACQ_SKIP")

    def _extremes(self, read: Read, channels: list[int]) -> tuple[Array, Array, Array]:
        """Each channel's lowest and highest value, and whether all are whole numbers."""
        low, high = np.full(len(channels), np.inf), np.full(len(channels), -np.inf)
        whole = np.ones(len(channels), bool)
        for start, stop in pieces((0, self._raw.n_times), len(channels)) if channels else ():
            block = np.nan_to_num(read(channels, start, stop), posinf=0, neginf=0)
            low, high = np.minimum(low, block.min(axis=1)), np.maximum(high, block.max(axis=1))
            whole &= (block == np.rint(block)).all(axis=1)
        return low, high, whole

    def _ranges(self, read: Read) -> list[tuple[str, str, int, int]]:
        """For each channel, the ends of its range: as physical values, and as stored."""
        lows, highs, _ = self._extremes(read, list(range(len(self._units))))
        ranges = []
        for index, (_, factor) in enumerate(self._units):
            low, high, ends = (
                lows[index] * factor,
                highs[index] * factor,
                (-self._half, self._half - 1),
            )
            if index in self._codes:
                # One step for one code; and no offset if it can be helped, for BDF's readers.
                start = ends[0] if ends[0] <= low and high <= ends[1] else int(low)
                ranges.append((str(start), str(start + 2 * self._half - 1), *ends))
            else:
                high = high if high > low else low + (abs(low) or 1)
                ranges.append(
                    (
                        _eight_characters(low, ROUND_FLOOR),
                        _eight_characters(high, ROUND_CEILING),
                        *ends,
                    )
                )
        return ranges

    def _annotations(self, offset: float) -> Iterator[bytes]:
        raw, sfreq = self._raw, self._raw.info["sfreq"]
        listed = [
            (
                own["onset"] - raw.first_time,
                own["duration"],
                own["description"] + (name and f"@@{name}"),
            )
            for own in raw.annotations
            for name in own.get("ch_names") or [""]
        ]
        if padding := self._n_records * self._size - raw.n_times:
            listed.append((raw.n_times / sfreq, padding / sfreq, "BAD_ACQ_SKIP"))
        for onset, seconds, text in listed:
            text = re.sub("[\0\x14\x15\n]", " ", text)
            yield f"{onset + offset:+.7f}\x15{np.nan_to_num(seconds):.7f}\x14{text}\x14\0".encode()

    def _annotation_records(self, offset: float) -> Array:
        """(records, bytes): each record's time, and its share of the annotations."""
        listed, count = list(self._annotations(offset)), self._n_records
        share, step = -(-len(listed) // count), Decimal(self._seconds)
        texts = [
            f"{index * step + Decimal(f'{offset:.6f}'):+f}\x14\x14\0".encode()
            + b"".join(listed[index * share : (index + 1) * share])
            for index in range(count)
        ]
        size = -(-max(map(len, texts)) // self._width) * self._width
        return np.array(texts, f"S{size}").view(np.uint8).reshape(count, size)

    def _header(
        self, start: datetime | None, ranges: list[tuple[str, str, int, int]], n_text: int
    ) -> bytes:
        info, half = self._raw.info, self._half
        person, shown = info["subject_info"] or {}, start or datetime(1985, 1, 1)
        name = "_".join(
            filter(None, (person.get(f"{part}_name") for part in ("first", "middle", "last")))
        )
        sex = {1: "M", 2: "F"}.get(person.get("sex", 0), "X")
        code, born = _subfield(person.get("his_id")), _day(person.get("birthday"))
        filters = f"HP:{info['highpass']:g}Hz LP:{info['lowpass']:g}Hz"
        signals: list[tuple[object, ...]] = [
            (label, "", unit, *own, filters, self._size, "")
            for label, (unit, _), own in zip(info["ch_names"], self._units, ranges, strict=True)
        ]
        signals.append(
            (f"{self._kind} Annotations", "", "", -1, 1, -half, half - 1, "", n_text, "")
        )
        fields = [
            (f"{code} {sex} {born} {_subfield(name)}", 80),
            (f"Startdate {_day(start)} X X X", 80),
            (f"{shown:%d.%m.%y%H.%M.%S}", 16),
            (256 * (len(signals) + 1), 8),
            (f"{self._kind}+C", 44),
            (self._n_records, 8),
            (self._seconds, 8),
            (len(signals), 4),
        ]
        for column, width in zip(
            zip(*signals, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True
        ):
            fields += [(value, width) for value in column]
        version = b"\xffBIOSEMI" if self._width == 3 else b"0       "
        return (
            version + "".join(str(value)[:width].ljust(width) for value, width in fields).encode()
        )

    def write(self, path: Path, read: Read) -> None:
        raw, size, ranges = self._raw, self._size, self._ranges(read)
        date = raw.info["meas_date"]
        start = date and date + timedelta(seconds=raw.first_time)
        texts = self._annotation_records(start.microsecond / 1e6 if start else 0)
        low, high = (np.array([[float(own[end])] for own in ranges]) for end in (0, 1))
        factors, channels = (
            np.array([[factor] for _, factor in self._units]),
            list(range(len(ranges))),
        )
        with open(path, "wb") as file:
            file.write(self._header(start, ranges, texts.shape[1] // self._width))
            for first, end in pieces((0, self._n_records), size * len(channels)):
                block = np.nan_to_num(
                    read(channels, first * size, min(end * size, raw.n_times)), posinf=0, neginf=0
                )
                block = np.pad(block, ((0, 0), (0, (end - first) * size - block.shape[1])), "edge")
                steps = np.rint((factors * block - low) / (high - low) * (2 * self._half - 1))
                stored = (
                    (steps - self._half).astype("<i4").reshape(len(channels), end - first, size)
                )
                octets = np.ascontiguousarray(stored.swapaxes(0, 1))[..., None].view(np.uint8)
                samples = octets[..., : self._width].reshape(end - first, -1)
                file.write(np.hstack([samples, texts[first:end]]).tobytes())
