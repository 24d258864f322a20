"""Where the segments that Rust sees lie in trials, recordings and time."""

from dataclasses import dataclass, fields

import numpy as np

from .._activations import from_columns, trial_of_each
from .._types import Array, Arrays

TRIAL = np.dtype(
    [
        ("recording", "<i8"),
        ("n_times", "<i8"),
        ("start_time", "<f8"),
        ("sfreq", "<f8"),
        ("clock_rate", "<f8"),
    ]
)
SEGMENT = np.dtype([("trial", "<i8"), ("start", "<i8"), ("stop", "<i8")])
MARKER = np.dtype([("trial", "<i8"), ("time", "<f8"), ("label", "<i8")])
EVENT = np.dtype(
    [
        ("recording", "<i8"),
        ("atom", "<i8"),
        ("sample", "<i8"),
        ("time", "<f8"),
        ("amplitude", "<f8"),
    ]
)


@dataclass
class Layout:
    """A trial is a Raw, an epoch or an array; a segment is an unbroken good stretch of one."""

    trials: Array
    segments: Array
    markers: Array
    """Annotations and triggers; their labels index `labels`."""
    labels: list[str]
    names: list[str]
    """Of the recordings."""

    @classmethod
    def join(cls, parts: list["Layout"]) -> "Layout":
        labels = sorted({label for part in parts for label in part.labels})
        tables: dict[str, list[Array]] = {field.name: [] for field in fields(cls)[:3]}
        names: list[str] = []
        n_trials = 0
        for part in parts:
            trials, segments, markers = (
                part.trials.copy(),
                part.segments.copy(),
                part.markers.copy(),
            )
            trials["recording"] += len(names)
            segments["trial"] += n_trials
            markers["trial"] += n_trials
            renumbered = np.array([labels.index(label) for label in part.labels], int)
            markers["label"] = renumbered[markers["label"]]
            for table, rows in zip(tables.values(), (trials, segments, markers), strict=True):
                table.append(rows)
            names += part.names
            n_trials += len(trials)
        joined = {name: np.concatenate(rows) for name, rows in tables.items()}
        return cls(**joined, labels=labels, names=names)

    @property
    def lengths(self) -> list[int]:
        """Of the segments."""
        return [int(length) for length in self.segments["stop"] - self.segments["start"]]

    @property
    def duration(self) -> float:
        """Seconds analysed; samples when the rate is unknown."""
        return float(np.sum(self.lengths / self.trials["sfreq"][self.segments["trial"]]))

    def seconds(self, trial: Array, sample: Array) -> Array:
        """Samples of trials, on their recordings' clocks."""
        return np.asarray(self.trials["start_time"][trial] + sample / self.trials["sfreq"][trial])

    def by_trial(self, z: Arrays, length: int) -> Arrays:
        """The activations of segments, as activations of whole trials."""
        segment = self.segments[trial_of_each(z)]
        positions = self.trials["n_times"] - length + 1
        time = z["z_time"] + segment["start"]
        return from_columns(positions, segment["trial"], time, z["z_atom"], z["z_value"])

    def events(self, found: Arrays) -> Array:
        """The table that users get, from events timed within trials."""
        trials, table = self.trials[found["trial"]], np.empty(len(found["trial"]), EVENT)
        table["recording"], table["atom"] = trials["recording"], found["atom"]
        table["time"] = self.seconds(found["trial"], found["sample"])
        table["sample"] = np.rint(table["time"] * trials["clock_rate"])
        table["amplitude"] = found["amplitude"]
        return table
