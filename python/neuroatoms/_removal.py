"""Subtracting atoms from a recording."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal.windows import tukey

from . import _native
from ._activations import from_columns, trial_of_each
from ._fitted import Fitted
from ._io.dataset import Budget, Dataset
from ._io.files import Reading
from ._io.preprocess import resample, resampled_span
from ._io.shard import Part
from ._options import real_array
from ._types import Array, Arrays

# A waveform that ends above this share of its peak would leave a step if subtracted as it is.
_FADED = 0.1
# Each has one pattern. More would start to remove the background that happens to coincide.
_CORRECTIONS = 3


def _only(z: Arrays, atoms: list[int]) -> Arrays:
    kept = np.isin(z["z_atom"], atoms)
    columns = (trial_of_each(z), z["z_time"], z["z_atom"], z["z_value"])
    return from_columns(z["z_positions"], *(column[kept] for column in columns))


def _signal(fitted: Fitted, part: Part, chosen: list[int], n_threads: int | None) -> list[Array]:
    """What the chosen atoms add to each segment of the recording as it is, at the model's rate."""
    prepared = part.arrays(np.float64)
    z = _only(_native.transform(_native.Data.arrays(prepared), fitted.arrays, n_threads), chosen)
    # Least squares needs the sensor types on one scale.
    gains = np.where(
        fitted.arrays["gains"] > 0, fitted.arrays["gains"], fitted.arrays["gains"].max()
    )
    atoms = fitted.atoms
    if "atoms" in atoms:
        atoms["atoms"] = atoms["atoms"] * gains[:, None]
    else:
        atoms["spatial"] = atoms["spatial"] * gains
    scaled = [segment * gains[:, None] for segment in prepared]
    z = _native.refit(_native.Data.arrays(scaled), atoms, z, n_threads)
    signal = _native.reconstruct(atoms, z)

    waves = np.abs(fitted.arrays["temporal"][chosen])
    cut_off = np.any(waves[:, [0, -1]].max(axis=1) > _FADED * waves.max(axis=1))
    if cut_off or any(part.pipeline.band) or part.pipeline.referenced:
        # The atoms lack what their window, the filter and the reference took away, such as a
        # blink's slow tails. That is regressed on the same activations, and faded out.
        plain = replace(part.pipeline, band=(None, None), referenced=())
        whole = Part(part.recording, plain, fitted.length).arrays(np.float64)
        pad = fitted.length
        for _ in range(_CORRECTIONS):
            left = [own * gains[:, None] - known for own, known in zip(whole, signal, strict=True)]
            extra = _native.regress(_native.Data.arrays(left), atoms, z, pad, n_threads)
            extra["atoms" if "atoms" in extra else "temporal"] *= tukey(3 * pad, 1 / 3)
            for segment, more in zip(signal, _native.reconstruct(extra, z), strict=True):
                segment += more[:, pad:-pad]
    return [segment / gains[:, None] for segment in signal]


def _at_own_rate(segment: Array, span: tuple[int, int], ratio: Fraction) -> Array:
    """A segment at the model's rate, back on the samples of its span."""
    if ratio == 1:
        return segment
    periods, lead = divmod(resampled_span(span, ratio)[0], ratio.numerator)
    # Whole periods of the ratio, so that the grids meet; one more holds the span's first samples.
    padded = np.pad(segment, ((0, 0), (lead + ratio.numerator, ratio.numerator)))
    first = span[0] - (periods - 1) * ratio.denominator
    return resample(padded, 1 / ratio)[:, first : first + span[1] - span[0]]


def remove(
    fitted: Fitted, instance: Any, chosen: list[int], reading: Reading, n_threads: int | None
) -> Any:
    import mne

    if isinstance(instance, str | Path):
        raise TypeError(
            "remove takes a Raw, Epochs or array; read the file first (mne.io.read_raw)"
        )
    if isinstance(instance, mne.io.BaseRaw | mne.BaseEpochs):
        with mne.use_log_level("error"):
            cleaned = instance.copy().load_data()
    else:
        cleaned = np.array(real_array("raw", instance), float)
    (part,) = Dataset([cleaned], reading, fitted.target).parts(fitted.length)
    Budget(fitted.n_atoms, n_threads, whiten=True).check([part] * 5, fitted.length)

    picks, ratio = part.pipeline.picks, part.pipeline.ratio
    for (trial, span), own in zip(
        part.spans, _signal(fitted, part, chosen, n_threads), strict=True
    ):
        correction, times = _at_own_rate(own, span, ratio), slice(*span)
        if isinstance(cleaned, mne.io.BaseRaw):
            cleaned[picks, times] = cleaned.get_data(picks, *span) - correction
        else:
            samples = cleaned if isinstance(cleaned, np.ndarray) else cleaned.get_data(copy=False)
            samples[(None,) * (3 - samples.ndim)][trial, picks, times] -= correction
    return cleaned
