"""A set of recordings, from opening them to the data that Rust works on."""

import os
import warnings
from dataclasses import dataclass
from typing import Any

from .. import _memory, _native
from . import plan, shard
from .files import Reading, open_recording
from .layout import Layout
from .plan import Header, Target, Wishes
from .recording import Recording

# Bytes of activations for each atom and sample, at a density that few codes exceed.
_CODE_BYTES = 0.1


def require_memory(
    n_atoms: int,
    n_channels: int,
    length: int,
    n_threads: int | None,
    held: float,
    remedy: str = "",
    budget: float | None = None,
) -> None:
    """Refuses a fit with no room for `held` more bytes. `remedy` is for when those dominate."""
    n_threads = min(n_threads or 1024, os.cpu_count() or 1)
    working = _native.working_memory(n_atoms, n_channels, length, n_threads)
    if working > held or not remedy:
        remedy = "use fewer or shorter atoms, or fewer channels"
    _memory.require(working + held, remedy, budget, n_threads)


@dataclass(frozen=True)
class Budget:
    """What is about to be done with the data, and the memory that it may take."""

    n_atoms: int
    n_threads: int | None
    whiten: bool = False
    max_memory: float | None = None

    def check(self, parts: list[shard.Part], length: int) -> None:
        n_channels, n_times = len(parts[0].pipeline.picks), sum(sum(p.lengths) for p in parts)
        held, remedy = _CODE_BYTES * self.n_atoms * n_times, ""
        if self.max_memory is None:
            held += shard.bytes_to_copy(parts) + self.whiten * 4.0 * min(n_channels, 64) * n_times
            remedy = "stream the recording from disk with max_memory (--max-memory)"
        require_memory(
            self.n_atoms, n_channels, length, self.n_threads, held, remedy, self.max_memory
        )


def source_name(index: int, n_sources: int) -> str:
    return "X" if n_sources == 1 else f"X[{index}]"


def open_source(source: Any, name: str, reading: Reading, is_new: bool) -> tuple[Recording, Header]:
    recording = open_recording(source, name, reading)
    # With a model at hand, its channel count tells which way round an array is.
    if is_new and reading.rows is None:
        plan.check_orientation(
            recording, len(recording.trials) > 1 or getattr(source, "ndim", 2) == 3
        )
    return recording, plan.inspect(recording, reading.picks)


class Dataset:
    """Recordings lined up with a model's `target`, or with one chosen from them by `wishes`."""

    def __init__(self, sources: list[Any], reading: Reading, goal: Target | Wishes | None) -> None:
        self.sources, self.reading = sources, reading
        self.headers = self._open(is_new=not isinstance(goal, Target))
        self.notes = [note for header in self.headers for note in header.notes]
        if isinstance(goal, Target):
            self.target = goal
            self._warn_of_other_filters()
        else:
            self._note_left_out()
            self.target = plan.choose_target(self.headers, goal, self.notes)
        self.pipelines = [plan.pipeline(header, self.target) for header in self.headers]

    def _open(self, is_new: bool) -> list[Header]:
        opened = [
            open_source(source, source_name(index, len(self.sources)), self.reading, is_new)
            for index, source in enumerate(self.sources)
        ]
        self.recordings = [recording for recording, _ in opened]
        return [header for _, header in opened]

    def _note_left_out(self) -> None:
        reasons: dict[str, dict[str, None]] = {}
        for header in self.headers:
            for reason, indices in header.left_out.items():
                reasons.setdefault(reason, {}).update(dict.fromkeys(map(header.label, indices)))
        if not all(header.ch_names for header in self.headers):
            # An unnamed row is only given no weight if it is flat throughout.
            flat = set.intersection(*(set(header.left_out["flat"]) for header in self.headers))
            reasons["flat"] = dict.fromkeys(map(str, sorted(flat)))
        for reason, labels in reasons.items():
            if labels:
                from .channels import listing

                most = len(labels) if reason in ("flat", "bad") else 8
                self.notes.append(f"left out as {reason}: channel {listing(list(labels), most)}")
                if reason == "flat" and any(header.usable for header in self.headers):
                    warnings.warn(self.notes[-1], stacklevel=2)

    def _warn_of_other_filters(self) -> None:
        sensors = self.target.sensors
        if sensors is None or self.target.preprocessing is not None:
            return
        for header in self.headers:
            if header.info is not None and header.info["highpass"] < 0.5 * sensors["highpass"]:
                warnings.warn(
                    f"{header.name} is high-passed at {header.info['highpass']:g} Hz and the model "
                    f"was fitted on data high-passed at {sensors['highpass']:g} Hz; "
                    "filter it alike",
                    stacklevel=2,
                )

    @property
    def has_sensors(self) -> bool:
        return all(header.info is not None for header in self.headers)

    def parts(self, length: int) -> list[shard.Part]:
        pairs = zip(self.recordings, self.pipelines, strict=True)
        return [shard.Part(recording, pipeline, length) for recording, pipeline in pairs]

    def load(self, length: int, budget: Budget) -> tuple[_native.Data, Layout]:
        """The data for atoms of `length` samples, and where its segments lie."""
        parts = self.parts(length)
        budget.check(parts, length)
        data = shard.load(parts, streamed=budget.max_memory is not None)
        return data, Layout.join([part.layout() for part in parts])
