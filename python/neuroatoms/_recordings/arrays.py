"""Recordings that are bare arrays, in memory or mapped from a file."""

import mmap
from typing import Any

import numpy as np

from .._types import Array
from .channels import UNTYPED
from .recording import Recording, Trial

# Channels of a memory-mapped array that are touched at once.
_MAPPED_CHANNELS = 16


def _read_only_map(array: Any) -> mmap.mmap | None:
    """The file mapping behind `array`, if its pages can be let go without losing a change."""
    while isinstance(array, np.ndarray):
        mode, array = getattr(array, "mode", None), array.base
        if mode == "r" and isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            return array
    return None


def array_trial(samples: Array, **details: Any) -> Trial:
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

    return Trial(read, samples.shape[1], **details)


def from_array(array: Array, name: str, sfreq: float | None) -> Recording:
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
    return Recording(
        name,
        [array_trial(trial) for trial in trials],
        [UNTYPED] * trials.shape[1],
        sfreq=sfreq,
        dtype=dtype,
        lendable=trials if borrowed else None,
        array_shape=array.shape,
    )
