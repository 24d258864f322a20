"""Descriptive figures for each atom."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._fitted import Fitted
from .._io.layout import Layout
from .._types import Array

# A harmonic is reported from this share of the peak's amplitude.
_HARMONIC = 0.1
_MOST_KINDS = 8
_FEWEST_MARKERS = 3
_BINS = 18


@dataclass
class Atom:
    index: int
    explained: float
    n_events: int
    rate: float
    """Events a second; events a sample when the sampling rate is unknown."""
    peak_channel: str
    frequencies: Array
    amplitudes: Array
    """The waveform's spectrum, over its peak."""
    peak_frequency: float
    harmonic: tuple[float, float] | None
    """Frequency and relative amplitude."""


@dataclass
class Response:
    """The rate of every atom around one kind of marker."""

    label: str
    count: int
    lags: Array
    mean: Array
    """(atoms, lags), in events a second; NaN where fewer than two markers have data."""
    margin: Array
    """Half the width of the 95% confidence band."""


def spectrum(wave: Array, sfreq: float) -> tuple[Array, Array]:
    size = max(2048, 8 * len(wave))
    amplitudes = np.abs(np.fft.rfft(wave - wave.mean(), size))
    return np.fft.rfftfreq(size, 1 / sfreq), amplitudes / (amplitudes.max() or 1)


def _harmonic(frequencies: Array, amplitudes: Array) -> tuple[float, float] | None:
    """A separate peak at twice the main one."""
    peak = int(amplitudes.argmax())
    near = amplitudes[round(1.85 * peak) : round(2.15 * peak) + 1]
    if len(near) < 3 or near.argmax() in (0, len(near) - 1):
        return None
    second = round(1.85 * peak) + int(near.argmax())
    # The side lobes of a cut-off sinusoid are no higher than their neighbours.
    between = amplitudes[round(1.35 * peak) : round(1.65 * peak) + 1].max()
    if amplitudes[second] < max(_HARMONIC, 1.2 * between):
        return None
    return float(frequencies[second]), float(amplitudes[second])


def display_names(fitted: Fitted) -> list[str]:
    if fitted.target.sensors is None:
        return fitted.target.ch_names
    from .._io.channels import electrode

    names = [electrode(name) or name for name in fitted.target.ch_names]
    return names if len(set(names)) == len(names) else fitted.target.ch_names


def scaled_patterns(fitted: Fitted) -> Array:
    """The spatial patterns with sensor types on one scale."""
    patterns = fitted.arrays["spatial"] * fitted.arrays["gains"]
    norms = np.linalg.norm(patterns, axis=1, keepdims=True)
    return np.asarray(patterns / np.where(norms > 0, norms, 1))


def describe_atoms(fitted: Fitted) -> list[Atom]:
    counts = np.bincount(
        _native.events(fitted.arrays, fitted.arrays)["atom"], minlength=fitted.n_atoms
    )
    names, strongest = display_names(fitted), np.abs(scaled_patterns(fitted)).argmax(axis=1)

    def describe(index: int) -> Atom:
        frequencies, amplitudes = spectrum(
            fitted.arrays["temporal"][index], fitted.target.sfreq or 1
        )
        return Atom(
            index,
            float(fitted.arrays["explained"][index]),
            int(counts[index]),
            counts[index] / fitted.layout.duration,
            names[strongest[index]],
            frequencies,
            amplitudes,
            float(frequencies[amplitudes.argmax()]),
            _harmonic(frequencies, amplitudes),
        )

    return list(map(describe, range(fitted.n_atoms)))


def _lag_edges(layout: Layout) -> Array:
    """From half the usual spacing of markers before, to that spacing after; 0 is an edge."""
    markers = np.sort(layout.markers, order=["trial", "time"])
    gaps = np.diff(markers["time"])[np.diff(markers["trial"]) == 0]
    if np.any(gaps > 0):
        spacing = np.median(gaps[gaps > 0])
    else:
        trials = layout.trials[markers["trial"]]
        spacing = np.median(
            trials["start_time"] + trials["n_times"] / trials["sfreq"] - markers["time"]
        )
    return np.linspace(-0.5, 1, _BINS + 1) * float(np.clip(spacing, 0.5, 6))


def responses(fitted: Fitted) -> tuple[list[Response], int]:
    """Activity around the commonest kinds of marker, and how many kinds are not shown."""
    layout, found = fitted.layout, _native.events(fitted.arrays, fitted.arrays)
    counts = np.bincount(layout.markers["label"], minlength=len(layout.labels))
    kinds = [kind for kind in np.argsort(-counts, kind="stable") if counts[kind] >= _FEWEST_MARKERS]
    kinds = sorted(kinds[:_MOST_KINDS])
    if not kinds:
        return [], len(layout.labels)
    edges, times = _lag_edges(layout), layout.seconds(found["trial"], found["sample"])
    bounds = np.searchsorted(found["trial"], np.arange(len(layout.trials) + 1))

    def rates(trial: int, time: float) -> Array:
        own = layout.segments[layout.segments["trial"] == trial]
        # No waveform can peak in the half atom at either end of a segment.
        starts = layout.seconds(own["trial"], own["start"] + fitted.length / 2)[:, None] - time
        stops = layout.seconds(own["trial"], own["stop"] - fitted.length / 2)[:, None] - time
        covered = ((starts <= edges[:-1]) & (edges[1:] <= stops)).any(axis=0)
        first, end = bounds[trial] + np.searchsorted(
            times[bounds[trial] : bounds[trial + 1]], time + edges[[0, -1]]
        )
        bins = [np.arange(fitted.n_atoms + 1), edges]
        histogram = np.histogram2d(found["atom"][first:end], times[first:end] - time, bins)[0]
        return np.where(covered, histogram / np.diff(edges), np.nan)

    def response(kind: int) -> Response:
        markers = layout.markers[layout.markers["label"] == kind]
        each = np.ma.masked_invalid([rates(trial, time) for trial, time, _ in markers])
        n = each.count(axis=0)
        mean = np.where(n > 1, each.mean(axis=0).filled(np.nan), np.nan)
        margin = (1.96 * each.std(axis=0) / np.sqrt(np.maximum(n - 1, 1))).filled(np.nan)
        return Response(
            layout.labels[kind], len(markers), (edges[1:] + edges[:-1]) / 2, mean, margin
        )

    return list(map(response, kinds)), len(layout.labels) - len(kinds)
