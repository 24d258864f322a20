"""Resampling, filtering and referencing, a block at a time, with no trace of the blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from .._recordings import recording
from .._recordings.recording import Trial
from .._types import Array, Span
from .target import Band


def rate_ratio(target: float, sfreq: float) -> Fraction:
    """The simplest ratio that takes `sfreq` to within 0.2% of `target`."""
    ratios = (Fraction(target / sfreq).limit_denominator(2**power) for power in range(24))
    return next(ratio for ratio in ratios if abs(ratio * sfreq / target - 1) < 2e-3)


def resampled_span(span: Span, ratio: Fraction) -> Span:
    """The samples at the new rate that lie within a span."""
    return -(-span[0] * ratio // 1), (span[1] - 1) * ratio // 1 + 1


def resample(samples: Array, ratio: Fraction) -> Array:
    from scipy.signal import resample_poly

    return np.asarray(resample_poly(samples, ratio.numerator, ratio.denominator, axis=-1))


@cache
def _taps(band: Band, sfreq: float) -> Array:
    import mne

    return np.asarray(mne.filter.create_filter(None, sfreq, *band, verbose="warning"))


@dataclass(frozen=True)
class Pipeline:
    """The preprocessing of one recording."""

    picks: list[int]
    ratio: Fraction = Fraction(1)
    band: Band = (None, None)
    sfreq: float = 1.0
    """After resampling."""
    referenced: tuple[int, ...] = ()
    reference: tuple[int, ...] = ()
    """The rows whose mean is subtracted from each of `referenced`."""

    @property
    def changes_samples(self) -> bool:
        return self.ratio != 1 or any(self.band) or bool(self.referenced)

    def blocks(self, trial: Trial, span: Span) -> Iterator[tuple[int, Array]]:
        """The span's samples at the new rate, as (offset in the span, block)."""
        first, end = resampled_span(span, self.ratio)
        size = int(recording.BLOCK_VALUES / len(self.picks) * min(float(self.ratio), 1.0))
        size = max(size, 4 * len(self._taps))
        for start in range(first, end, size):
            yield start - first, self.block(trial, span, start, min(start + size, end))

    @property
    def _taps(self) -> Array:
        return _taps(self.band, self.sfreq) if any(self.band) else np.ones(1)

    def block(self, trial: Trial, span: Span, start: int, stop: int) -> Array:
        """Samples of the trial at the new rate, which lie in the span."""
        half = len(self._taps) // 2
        block = self._resampled(trial, span, start - half, stop + half)
        if half:
            from scipy.signal import oaconvolve

            block = oaconvolve(block, self._taps[None], mode="valid", axes=1)
        if self.referenced:
            block = np.array(block, float)
            block[list(self.referenced)] -= block[list(self.reference)].mean(axis=0)
        return block

    def periods(self, start: int, stop: int, period: int) -> Span:
        """Whole periods of the ratio around some samples, so that every block falls on one grid."""
        spare = (
            0 if self.ratio == 1 else 1 + 12 // min(self.ratio.numerator, self.ratio.denominator)
        )
        return start // period - spare, -(-stop // period) + spare

    def _resampled(self, trial: Trial, span: Span, start: int, stop: int) -> Array:
        # Filters leak a little of an offset, which in raw EEG can dwarf the signal.
        offset = self._mirrored(trial, span, span[0], span[0] + 1) if self.changes_samples else None
        up, down = self.ratio.numerator, self.ratio.denominator
        first, last = self.periods(start, stop, up)
        block = self._mirrored(trial, span, first * down, last * down)
        if offset is None:
            return block
        block = block - offset.astype(float)
        if self.ratio != 1:
            block = resample(block, self.ratio)[:, start - first * up : stop - first * up]
        return block if self.band[0] else block + offset

    def _mirrored(self, trial: Trial, span: Span, start: int, stop: int) -> Array:
        """Samples of the span, continued beyond its ends by point reflection, as MNE does."""
        before, after = max(span[0] - start, 0), max(stop - span[1], 0)
        first = max(span[0], min(start, span[1] - after - 1))
        end = min(span[1], max(stop, span[0] + before + 1))
        block = trial.read(self.picks, first, end)
        if before or after:
            padding = ((0, 0), (before, after))
            block = np.pad(block.astype(float), padding, "reflect", reflect_type="odd")
        return block[:, start - first + before : stop - first + before]
