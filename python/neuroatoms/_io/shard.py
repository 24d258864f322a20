"""Loading recordings into the form that Rust reads: arrays in memory, or a spool on disk."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _native
from .._types import Array
from .layout import MARKER, SEGMENT, TRIAL, Layout
from .preprocess import Pipeline, resampled_span
from .recording import Recording, Trial


class Part:
    """One recording, with the pipeline that brings it to the model's channels and rate."""

    def __init__(self, recording: Recording, pipeline: Pipeline, n_times_atom: int) -> None:
        self.recording, self.pipeline = recording, pipeline
        self.spans: list[tuple[int, tuple[int, int]]] = []
        for index, trial in enumerate(recording.trials):
            if (n_times := self._length((0, trial.n_times))) < n_times_atom:
                raise ValueError(
                    f"{recording.name} has {n_times} samples in a trial, shorter than the atom "
                    f"({n_times_atom} samples); use shorter atoms"
                )
            self.spans += [(index, own) for own in trial.spans if self._length(own) >= n_times_atom]
        if not self.spans:
            raise ValueError(
                f"every stretch of {recording.name} between BAD spans is shorter than the atom "
                f"({n_times_atom} samples); use shorter atoms"
            )
        self.lengths = [self._length(span) for _, span in self.spans]

    def _length(self, span: tuple[int, int]) -> int:
        first, end = resampled_span(span, self.pipeline.ratio)
        return end - first

    def layout(self) -> Layout:
        recording, ratio = self.recording, self.pipeline.ratio
        sfreq, clock_rate = float((recording.sfreq or 1) * ratio), recording.clock_rate or 1
        # The trials of an array have no common clock, so each counts as a recording.
        apart = recording.info is None and len(recording.trials) > 1
        trials = [
            (index * apart, self._length((0, own.n_times)), own.start_time, sfreq, clock_rate)
            for index, own in enumerate(recording.trials)
        ]
        names = (
            [f"{recording.name}[{i}]" for i in range(len(trials))] if apart else [recording.name]
        )
        segments = [(index, *resampled_span(span, ratio)) for index, span in self.spans]
        labels: dict[str, int] = {}
        markers = [
            (index, time, labels.setdefault(label, len(labels)))
            for index, trial in enumerate(recording.trials)
            for time, label in trial.markers()
        ]
        tables = np.array(trials, TRIAL), np.array(segments, SEGMENT), np.array(markers, MARKER)
        return Layout(*tables, list(labels), names)

    def borrowed(self, dtype: Any) -> Array | None:
        """The caller's own array, if it needs no copy."""
        recording, pipeline = self.recording, self.pipeline
        whole = pipeline.picks == list(range(recording.n_channels))
        as_it_is = whole and recording.dtype == dtype and not pipeline.changes_samples
        return recording.lendable if as_it_is else None

    def blocks(self, segment: int) -> Iterator[tuple[int, Array]]:
        index, span = self.spans[segment]
        trial = self.recording.trials[index]

        def read(picks: list[int], start: int, stop: int) -> Array:
            return self._checked(trial, index, picks, start, stop)

        return self.pipeline.blocks(replace(trial, read=read), span)

    def _checked(self, trial: Trial, index: int, picks: list[int], start: int, stop: int) -> Array:
        """Reads samples, and says where a bad one is before a filter can smear it."""
        recording, block = self.recording, trial.read(picks, start, stop)
        if block.dtype.kind == "c":
            raise TypeError(f"{recording.name} is complex; give real samples")
        if np.isfinite(block).all():
            return block
        row, column = np.argwhere(~np.isfinite(block))[0]
        channel = repr(recording.ch_names[picks[row]]) if recording.ch_names else picks[row]
        where = f"trial {index}, channel {channel}, sample {start + column}"
        if recording.sfreq:
            where += f" ({(start + column) / recording.sfreq:g} s)"
        raise ValueError(
            f"{recording.name}: {where} is {'NaN' if np.isnan(block[row, column]) else 'inf'}; "
            "repair the samples that are not finite, mark the channel bad, or annotate the span BAD"
        )

    def arrays(self, dtype: Any) -> list[Array]:
        if (borrowed := self.borrowed(dtype)) is not None:
            return [borrowed[index, :, start:stop] for index, (start, stop) in self.spans]
        arrays = [np.empty((len(self.pipeline.picks), length), dtype) for length in self.lengths]
        for segment, array in enumerate(arrays):
            for offset, block in self.blocks(segment):
                array[:, offset : offset + block.shape[1]] = block
        return arrays


def common_dtype(parts: list[Part]) -> Any:
    exact = all(part.recording.dtype == np.float32 for part in parts)
    return np.float32 if exact else np.float64


def bytes_to_copy(parts: list[Part]) -> float:
    dtype = common_dtype(parts)
    copied = (part for part in parts if part.borrowed(dtype) is None)
    return float(
        np.dtype(dtype).itemsize * sum(len(p.pipeline.picks) * sum(p.lengths) for p in copied)
    )


def load(parts: list[Part], streamed: bool) -> _native.Data:
    """Preprocesses each recording once."""
    dtype = common_dtype(parts)
    if not streamed:
        return _native.Data.arrays([array for part in parts for array in part.arrays(dtype)])
    lengths = [length for part in parts for length in part.lengths]
    n_channels = len(parts[0].pipeline.picks)
    spool = _native.Data.spool(tempfile.gettempdir(), n_channels, lengths, dtype == np.float64)
    segments = ((part, own) for part in parts for own in range(len(part.lengths)))
    for segment, (part, own) in enumerate(segments):
        for offset, block in part.blocks(own):
            spool.write(segment, offset, np.require(block, dtype, ["C", "A"]))
    return spool
