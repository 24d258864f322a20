"""A Raw whose samples come from a function."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from .._types import Array


class LazyRaw(mne.io.BaseRaw):  # type: ignore[misc]
    """Like the Raw `like`, but `read(channels, start, stop)` gives its `n_times` samples."""

    def __init__(self, like: Any, n_times: int, read: Callable[[list[int], int, int], Array]):
        first = int(like.first_samp)
        super().__init__(
            like.info.copy(),
            first_samps=[first],
            last_samps=[first + n_times - 1],
            raw_extras=[{"read": read, "first": first, "channels": np.arange(len(like.ch_names))}],
            orig_format=like.orig_format,
            verbose="warning",
        )
        self.set_annotations(from_first_sample(like))

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Array, mult: Array | None
    ) -> None:
        own = self._raw_extras[fi]
        block = own["read"](
            own["channels"][idx].tolist(), start - own["first"], stop - own["first"]
        )
        if mult is not None:
            raise NotImplementedError("load the recording before projecting or compensating it")
        data[:] = block


def from_first_sample(raw: Any) -> Any:
    """A Raw's annotations as `set_annotations` takes them, which if undated is not as it gives."""
    annotations = raw.annotations.copy()
    if annotations.orig_time is None:
        annotations.onset -= raw.first_time
    return annotations
