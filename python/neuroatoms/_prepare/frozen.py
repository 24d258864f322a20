"""Stretches in which a recording stands still: zero-filled, or frozen by a lost connection.

They are no data, and would pass for a very low noise level.
"""

import numpy as np

from .._recordings.recording import Trial, between, pieces
from .._types import Array, Span

# So many channels tell as much as all.
_MOST_CHANNELS = 16
# Stillness counts from this many windows on, each of this many seconds and samples at least.
_FEWEST_WINDOWS, _WINDOW_SECONDS, _WINDOW_SAMPLES = 4, 0.04, 6
# Not quite zero, since the user may have filtered the stretch.
_STILL = 1e-4


def _activity(trial: Trial, picks: list[int], span: Span, window: int) -> Array:
    """For each window, the largest step that at least half of the channels take at once."""
    found = []
    for first, end in pieces((0, (span[1] - span[0] - 1) // window), len(picks) * window):
        block = trial.read(picks, span[0] + first * window, span[0] + end * window + 1)
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(block.astype(np.result_type(block, np.float32), copy=False)))
        largest = np.maximum.reduce([steps[:, offset::window] for offset in range(window)])
        found.append(np.sort(largest, axis=0)[len(picks) // 2])
    return np.asarray(np.nan_to_num(np.concatenate([[], *found]), nan=np.inf))


def live_spans(
    spans: list[tuple[Trial, Span]], picks: list[int], sfreq: float | None, shortest: float
) -> list[list[Span]]:
    """What is left of each span without its still stretches.

    A simulation with no noise is still between its events, and is left whole. It is told by most
    of its life lying in stretches under `shortest` samples.
    """
    picks = picks[:: -(-len(picks) // _MOST_CHANNELS)]
    window = max(round(_WINDOW_SECONDS * (sfreq or 0)), _WINDOW_SAMPLES)
    activities = [_activity(trial, picks, span, window) for trial, span in spans]
    every, whole = np.concatenate(activities), [[span] for _, span in spans]
    if not len(moving := every[(every > 0) & (every < np.inf)]):
        return whole
    floor = _STILL * np.quantile(moving, 0.99)

    def live(span: Span, activity: Array) -> list[Span]:
        edges = np.flatnonzero(np.diff(np.r_[False, activity <= floor, False])).reshape(-1, 2)
        # The windows on either side are still in part.
        still = (
            span[0] + window * (edges[np.diff(edges)[:, 0] >= _FEWEST_WINDOWS] + [-1, 1]) + [0, 1]
        )
        return between(map(tuple, still.tolist()), span)

    found = [live(span, activity) for (_, span), activity in zip(spans, activities, strict=True)]
    lengths = [
        (stop - start, own != uncut)
        for own, uncut in zip(found, whole, strict=True)
        for start, stop in own
    ]
    brief = sum(length for length, was_cut in lengths if was_cut and length < shortest)
    return whole if 2 * brief >= sum(length for length, _ in lengths) else found
