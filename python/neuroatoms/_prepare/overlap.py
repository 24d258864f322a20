"""Epochs that share samples. In both halves of the search, noise would seem to recur."""

import numpy as np

from .._recordings.recording import Recording

_FEWEST_SAMPLES = 8


def repeated_samples(recording: Recording, picks: list[int]) -> list[int]:
    """For each trial, the samples at its start that an earlier one holds too."""
    trials, counts = recording.trials, [0] * len(recording.trials)
    if recording.event_rate is None or recording.sfreq is None:
        return counts
    order = sorted(range(len(trials)), key=lambda index: trials[index].start_time)
    earlier = dict(zip(order[1:], order, strict=False))
    for index, before in earlier.items():
        lag = round((trials[index].start_time - trials[before].start_time) * recording.sfreq)
        counts[index] = max(trials[before].n_times - lag, 0)
    # Epochs that were made from an array have made-up times, so the samples must agree too.
    index = int(np.argmax(counts))
    if (count := counts[index]) >= _FEWEST_SAMPLES:
        first = trials[earlier[index]]
        end = first.read(picks, first.n_times - count, first.n_times)
        a, b = (np.diff(own).ravel() for own in (end, trials[index].read(picks, 0, count)))
        if a @ b > 0.7 * np.sqrt((a @ a) * (b @ b)):
            return counts
    return [0] * len(trials)
