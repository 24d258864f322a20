"""Channels unlike the others of their type, which would take over a fit or split its atoms."""

import numpy as np

from .._notes import Note, listing
from .._recordings.recording import Recording

# Judged from so many windows of so many samples, so only a lasting fault is seen.
_WINDOWS, _WINDOW = 16, 128
# Channels of one type differ by less, and units by a thousand at least.
_OTHER_UNIT = 150
_FEWEST_CHANNELS = 3


def odd_channels(recording: Recording, channels: list[int]) -> list[Note]:
    spans = [(trial, span) for trial in recording.trials for span in trial.spans(set(channels))]
    spans = [(trial, span) for trial, span in spans if span[1] - span[0] >= _WINDOW]
    if not spans or len(channels) < _FEWEST_CHANNELS:
        return []
    ends, sizes = np.cumsum([stop - start for _, (start, stop) in spans]), []
    for place in np.linspace(0, ends[-1], _WINDOWS, endpoint=False, dtype=int).tolist():
        trial, (_, stop) = spans[index := int(np.searchsorted(ends, place, "right"))]
        start = stop - max(int(ends[index]) - place, _WINDOW)
        with np.errstate(all="ignore"):
            sizes.append(np.abs(np.diff(trial.read(channels, start, start + _WINDOW))).mean(axis=1))
    steps, types = np.array(sizes, float), np.array(recording.ch_types)[channels]
    steps = steps[np.isfinite(steps).all(axis=1) & (np.median(steps, axis=1) > 0)]
    if not len(steps):
        return []

    usual, ratios = np.quantile(steps, 0.75, axis=0), np.ones(len(channels))
    for rows in (types == kind for kind in set(types)):
        if rows.sum() >= _FEWEST_CHANNELS and (middle := np.median(usual[rows])):
            ratios[rows] = usual[rows] / middle
    faults = {
        "is far larger than the others, as if in another unit": ratios > _OTHER_UNIT,
        "is far smaller than the others, as if in another unit": (ratios > 0)
        & (ratios < 1 / _OTHER_UNIT),
        "is zero-filled or frozen in part": (steps == 0).any(axis=0),
    }
    return [
        Note(
            f"channel {listing([recording.label(channels[row]) for row in np.flatnonzero(rows)])} "
            f"{fault}, which distorts the atoms; mend it, mark it bad, or pick others (--picks)",
            warns=True,
        )
        for fault, rows in faults.items()
        if rows.any()
    ]
