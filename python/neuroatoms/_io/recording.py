"""One shape for arrays, Raw, Epochs and Evoked: trials that are read a block at a time."""

import mmap
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array

# Annotations that MNE, EEGLAB and BrainVision put on bad spans and on joins.
_BREAK = re.compile(r"bad|edge|boundary$|new segment", re.IGNORECASE)
# Channels of a memory-mapped array that are touched at once.
_MAPPED_CHANNELS = 16


@dataclass
class Trial:
    read: Callable[[list[int], int, int], Array]
    """(channels, start, stop) to samples, which may be a view of the caller's data."""
    n_times: int
    spans: list[tuple[int, int]]
    """The stretches that are neither marked bad nor across a join."""
    start_time: float = 0.0
    """Seconds on the recording's clock at the first sample."""
    markers: Callable[[], list[tuple[float, str]]] = list
    """Annotations and triggers, as (seconds on that clock, label)."""


@dataclass
class Recording:
    name: str
    trials: list[Trial]
    n_channels: int
    dtype: Any
    """The floating type that holds its samples exactly."""
    lendable: Array | None
    """The caller's (trials, channels, times) array, if Rust can read it where it is."""
    sfreq: float | None = None
    clock_rate: float | None = None
    """The rate that its event samples count in: for Epochs, that of the Raw they were cut from."""
    ch_names: list[str] | None = None
    info: Any = None
    """None for bare arrays."""
    notes: list[str] = field(default_factory=list)


def _read_only_map(array: Any) -> mmap.mmap | None:
    """The file mapping behind `array`, if its pages can be let go without losing a change."""
    while isinstance(array, np.ndarray):
        mode, array = getattr(array, "mode", None), array.base
        if mode == "r" and isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            return array
    return None


def _array_trial(samples: Array, **details: Any) -> Trial:
    mapping = _read_only_map(samples)

    def read(picks: list[int], start: int, stop: int) -> Array:
        window = samples[:, start:stop]
        if mapping is None:
            return window if picks == list(range(len(samples))) else window[picks]
        # Mapped pages count as this process's memory, and one sample can bring in megabytes.
        block = np.empty((len(picks), window.shape[1]), samples.dtype)
        for first in range(0, len(picks), _MAPPED_CHANNELS):
            group = slice(first, first + _MAPPED_CHANNELS)
            block[group] = window[picks[group]]
            mapping.madvise(mmap.MADV_DONTNEED)
        return block

    return Trial(read, samples.shape[1], [(0, samples.shape[1])], **details)


def from_array(
    array: Array, name: str, sfreq: float | None, ch_names: list[str] | None = None
) -> Recording:
    """From (times,), (channels, times) or (trials, channels, times)."""
    if not 1 <= array.ndim <= 3 or not array.size:
        raise ValueError(
            f"{name} must have shape (times,), (channels, times) or (trials, channels, times) "
            f"and not be empty, got {array.shape}"
        )
    trials = array[(None,) * (3 - array.ndim)]
    dtype = np.float32 if np.can_cast(array.dtype, np.float32) else np.float64
    borrowed = array.dtype == dtype and array.flags.aligned
    borrowed &= all(stride % array.itemsize == 0 for stride in array.strides)
    listed = [_array_trial(trial) for trial in trials]
    lendable = trials if borrowed else None
    return Recording(name, listed, trials.shape[1], dtype, lendable, sfreq, sfreq, ch_names)


def _good_spans(raw: Any) -> list[tuple[int, int]]:
    annotations, sfreq = raw.annotations, raw.info["sfreq"]
    # A Raw's annotations count from its sample 0, not from first_samp, dated or not.
    breaks = sorted(
        (round((onset - raw.first_time) * sfreq), round((onset + span - raw.first_time) * sfreq))
        for onset, span, label in zip(
            annotations.onset, annotations.duration, annotations.description, strict=True
        )
        if _BREAK.match(label)
    )
    spans, start = [], 0
    for first, last in [*breaks, (raw.n_times, raw.n_times)]:
        if min(first, raw.n_times) > start:
            spans.append((start, int(min(first, raw.n_times))))
        start = max(start, last)
    return spans


def _raw_markers(raw: Any) -> list[tuple[float, str]]:
    import mne

    pairs = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    markers = [(float(onset), str(label)) for onset, label in pairs if not _BREAK.match(label)]
    stim = [raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True, exclude=())]
    if stim:
        # Neuromag systems sum their trigger lines in one of these.
        summed = next((name for name in ("STI101", "STI 014") if name in stim), stim[0])
        events = mne.find_events(raw, summed, shortest_event=1, verbose="error")
        markers += [(sample / raw.info["sfreq"], f"trigger {code}") for sample, _, code in events]
    return markers


def from_mne(instance: Any, name: str) -> Recording:
    """From Raw, Epochs, Evoked or a list of Evoked."""
    import mne

    info = (instance[0] if isinstance(instance, list) else instance).info
    clock_rate = info["sfreq"]
    if isinstance(instance, mne.io.BaseRaw):

        def read(picks: list[int], start: int, stop: int) -> Array:
            try:
                return np.asarray(instance.get_data(picks, start, stop, verbose="error"))
            except (ValueError, RuntimeError, AssertionError, IndexError) as error:
                raise ValueError(
                    f"cannot read the samples of {name} ({error}); the file is truncated or "
                    "damaged, so restore it or crop it (raw.crop)"
                ) from error

        spans, first_time = _good_spans(instance), float(instance.first_time)
        trials = [
            Trial(read, int(instance.n_times), spans, first_time, lambda: _raw_markers(instance))
        ]
    elif isinstance(instance, mne.BaseEpochs):
        trials, clock_rate = _epoch_trials(instance)
    else:
        averages = instance if isinstance(instance, list) else [instance]
        trials = [_array_trial(own.data, start_time=float(own.times[0])) for own in averages]
    names = list(info["ch_names"])
    return Recording(
        name, trials, len(names), np.float64, None, info["sfreq"], clock_rate, names, info
    )


def _epoch_trials(epochs: Any) -> tuple[list[Trial], float]:
    if not epochs.preload:
        # Reading drops bad epochs in place, so it is done on a copy.
        epochs = epochs.copy().drop_bad(verbose="error")
    # Events keep the Raw's samples when epochs are decimated, and only this attribute has its rate.
    clock_rate = float(np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0])
    labels = {code: str(label) for label, code in epochs.event_id.items()}

    def trial(index: int) -> Trial:
        def read(picks: list[int], start: int, stop: int) -> Array:
            return np.asarray(epochs.get_data(item=index, verbose="error")[0][picks, start:stop])

        sample, _, code = epochs.events[index]
        marker, n_times = (sample / clock_rate, labels.get(code, str(code))), len(epochs.times)
        return Trial(read, n_times, [(0, n_times)], marker[0] + epochs.tmin, lambda: [marker])

    return [trial(index) for index in range(len(epochs.events))], clock_rate
