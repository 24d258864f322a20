"""How each family's rate, size and timing go with the markers. docs/study.md has the method."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _native
from .._model.model import Model
from .._prepare.layout import lags_behind
from .._types import Array
from .design import AGAINST, INSIDE, N_BINS, Contrast, Design
from .labels import label_families

LEVEL = 0.05
TESTS = ("p_rate", "p_amplitude", "p_latency")
COLUMNS = (
    "family", "label", "condition", "against", "n_markers", "n_events", "rate", "rate_against",
    "p_rate", "amplitude", "amplitude_against", "p_amplitude", "latency", "spread", "p_latency",
    "n_events_against", "seconds", "seconds_against",
)  # fmt: skip
_DRAWS = 999
# Fewer events have no mean size worth testing.
_FEWEST_EVENTS = 5


def _standardised(values: Array) -> Array:
    """Over the draws, which are the first axis. What never varies is zero."""
    spread = values.std(axis=0)
    varies = spread > 1e-9 * np.abs(values).max(axis=0)
    return np.asarray((values - values.mean(axis=0)) / np.where(varies, spread, np.inf))


def _latency(model: Model, contrast: Contrast, family: int, guess: float) -> tuple[float, float]:
    """The median and the robust deviation of the lags that gather around `guess`."""
    assert contrast.marks
    found, spread = model.detections, contrast.window / 15
    trials, samples = found.trial[found.family == family], found.sample[found.family == family]
    lags = lags_behind(contrast.marks, trials, model.layout.seconds(trials, samples))
    for _ in range(5):
        if not len(near := lags[np.abs(lags - guess) <= max(3 * spread, contrast.window / 20)]):
            return np.nan, np.nan
        guess = float(np.median(near))
        spread = min(1.4826 * float(np.median(np.abs(near - guess))), contrast.window / 6)
    return guess, spread


def _compare(
    model: Model, contrast: Contrast, seed: int, n_threads: int | None
) -> tuple[dict[str, Any], Array]:
    """Its columns, and (draws, TESTS, families) statistics, which are NaN where none applies."""
    offsets, seconds = contrast.offsets.tolist(), contrast.seconds[[INSIDE, AGAINST]]
    totals = _native.rearranged_counts(
        contrast.blocks, offsets, 3 * (N_BINS + 1), (_DRAWS, seed), n_threads
    )
    totals = totals.reshape(_DRAWS + 1, len(offsets), 3, N_BINS + 1, 2)
    counts, sizes = totals[:, :, [INSIDE, AGAINST]].sum(axis=3).transpose(3, 2, 0, 1)
    # Roots and logarithms give rare and frequent families statistics of one shape.
    roots, means = np.sqrt((counts + 3 / 8) / seconds[:, None]), sizes / counts
    rate = np.abs(_standardised(roots[0] - roots[1]))
    amplitude = np.abs(
        _standardised(np.nan_to_num(np.log(means[0] / means[1]), posinf=0, neginf=0))
    )
    amplitude[:, counts.mean(axis=1).min(axis=0) < _FEWEST_EVENTS] = np.nan
    bins = totals[:, :, :, 1:, 0].sum(axis=2)
    pairs = bins[..., 1:] + bins[..., :-1]
    # Beside the rest of the window, so that a raised rate alone has no latency.
    peaks = _standardised(np.sqrt(pairs + 3 / 8))
    peaks -= peaks.mean(axis=2, keepdims=True)
    latency = _standardised(peaks.max(axis=2)) if contrast.window else np.full_like(rate, np.nan)
    columns = {
        "family": np.arange(len(offsets)),
        "condition": contrast.condition,
        "against": contrast.against,
        "n_markers": contrast.n_markers,
        "latency": (peaks[0].argmax(axis=1) + 1) * contrast.window / N_BINS,
        "spread": np.nan,
    }
    measures = {
        "n_events": counts[:, 0].astype(int),
        "rate": counts[:, 0] / seconds,
        "amplitude": means[:, 0],
        "seconds": seconds,
    }
    for name, (inside, against) in measures.items():
        columns |= {name: inside, f"{name}_against": against}
    rate[:, ~seconds.all(axis=0)] = np.nan
    return columns, np.stack([rate, amplitude, latency], axis=1)


def conditions_frame(model: Model, baseline: str | None, n_threads: int | None) -> pd.DataFrame:
    if (key := (_conditions, baseline)) not in model.derived:
        model.derived[key] = _conditions(model, baseline, n_threads)
    return pd.DataFrame(model.derived[key], copy=True)


def _conditions(model: Model, baseline: str | None, n_threads: int | None) -> pd.DataFrame:
    contrasts = [own for own in Design(model).contrasts(baseline) if own.seconds[INSIDE].any()]
    if not contrasts:
        return pd.DataFrame(columns=list(COLUMNS))
    with np.errstate(all="ignore"):
        compared = [_compare(model, own, seed, n_threads) for seed, own in enumerate(contrasts)]
    # Each is judged against the largest of all in every draw, which corrects for all at once.
    largest = np.max([np.nan_to_num(own).max(axis=(1, 2)) for _, own in compared], axis=0)
    labels, parts = [own.name for own in label_families(model)], []
    for contrast, (columns, statistics) in zip(contrasts, compared, strict=True):
        p_values = (largest[:, None, None] >= statistics[0]).mean(axis=0)
        p_values[np.isnan(statistics[0])] = np.nan
        part = pd.DataFrame(columns | dict(zip(TESTS, p_values, strict=True))).assign(label=labels)
        part[["latency", "spread"]] = np.array(
            [
                _latency(model, contrast, family, guess) if p_value <= LEVEL else (np.nan, np.nan)
                for family, (guess, p_value) in enumerate(
                    zip(part["latency"], p_values[2], strict=True)
                )
            ]
        )
        parts.append(part)
    return pd.concat(parts).sort_values("family", kind="stable", ignore_index=True)[list(COLUMNS)]


def changes(table: pd.DataFrame, has_rate: bool) -> dict[int, list[str]]:
    """For each family, what changes, in words."""
    said: dict[int, list[str]] = {}
    for row in table.to_dict("records"):
        texts, contrast = [], f"in {row['condition']} than in {row['against']}"
        if row["p_rate"] <= LEVEL:
            rates = (
                f"{60 * row['rate']:.3g} against {60 * row['rate_against']:.3g} a minute, "
                * has_rate
            )
            word = "more frequent" if row["rate"] > row["rate_against"] else "rarer"
            texts.append(f"{word} {contrast} ({rates}p = {row['p_rate']:.2g})")
        if row["p_amplitude"] <= LEVEL:
            change = row["amplitude"] / row["amplitude_against"] - 1
            word = f"{abs(change):.0%} {'larger' if change > 0 else 'smaller'}"
            texts.append(f"{word} {contrast} (p = {row['p_amplitude']:.2g})")
        if row["p_latency"] <= LEVEL:
            lag = f"{1000 * row['latency']:.0f} ± {1000 * row['spread']:.0f} ms"
            texts.append(f"locked to {row['condition']}, at {lag} (p = {row['p_latency']:.2g})")
        if texts:
            said.setdefault(row["family"], []).extend(texts)
    return said
