"""Lining one recording up with a model's channels, rate and sensors."""

import numpy as np

from .._notes import Notes, listing
from .._recordings.channels import keys
from .header import Header
from .preprocess import Pipeline, rate_ratio
from .sensors import compensation_grade, meg_rows
from .target import Target

# Metres that the sensors may lie elsewhere around the head, on average, for one pattern to hold.
_HEAD_MOVEMENT = 0.005


def _line_up(header: Header, target: Target, notes: Notes) -> list[int]:
    """The recording's channels in the target's order."""
    if not (target.by_name and header.ch_names):
        picks = sorted(header.usable + header.flat)
        if len(picks) != target.n_channels:
            swapped = header.n_times == target.n_channels
            remedy = "transpose it to (channels, times)" if swapped else "give the same channels"
            raise ValueError(
                f"{header.name} has {len(picks)} channels where {target.n_channels} are expected; "
                + remedy
            )
        return picks
    own = {key: index for index, key in enumerate(keys(header.ch_names))}
    exact = {name: index for index, name in enumerate(header.ch_names)}
    names = target.ch_names
    found = [exact.get(n, own.get(key, -1)) for n, key in zip(names, keys(names), strict=True)]
    flat, referenced = header.flat, target.preprocessing.referenced if target.preprocessing else ()
    if len(flat) == 1 and flat[0] in [found[row] for row in referenced]:
        text = f"took the flat channel {header.label(flat[0])!r} of {header.name} for its reference"
        notes.tell(f"{text}; if it is dead instead, interpolate it", warns=True)
        flat = []
    for fault, indices in {"missing": [-1], "bad": header.bad, "flat": flat}.items():
        if unfit := [name for name, index in zip(names, found, strict=True) if index in indices]:
            raise ValueError(
                f"channels that the model uses are {fault} in {header.name}: {listing(unfit)}; "
                "interpolate them (raw.interpolate_bads), or fit the model without them"
            )
    return found


def _compare_sensors(header: Header, target: Target, notes: Notes) -> None:
    sensors, info = target.sensors, header.info
    if sensors is None or info is None:
        return
    if target.preprocessing is None and info["highpass"] < 0.5 * sensors["highpass"]:
        notes.tell(
            f"{header.name} is high-passed at {info['highpass']:g} Hz where the model has "
            f"{sensors['highpass']:g} Hz; filter it alike",
            warns=True,
        )
    if not (rows := meg_rows(sensors)):
        return
    if (own := info.compensation_grade or 0) != (grade := compensation_grade(sensors)):
        raise ValueError(
            f"{header.name} has CTF compensation grade {own} where {grade} is expected; "
            f"convert it (raw.apply_gradient_compensation({grade}))"
        )
    if sensors["device_to_head"] is not None and info["dev_head_t"] is not None:
        places = np.array([[*sensors["channels"][row]["loc"][:3], 1] for row in rows], float)
        moves = places @ (info["dev_head_t"]["trans"] - np.array(sensors["device_to_head"])).T
        if (moved := np.nan_to_num(np.linalg.norm(moves, axis=1)).mean()) > _HEAD_MOVEMENT:
            notes.tell(
                f"the head position in {header.name} is {1000 * moved:.0f} mm from the model's, so "
                "patterns and dipoles fit it less well; realign it (maxwell_filter's destination)",
                warns=True,
            )


def align(header: Header, target: Target, notes: Notes) -> Pipeline:
    """What brings one recording to the target, or an error that spells out the difference."""
    picks, steps = _line_up(header, target, notes), target.preprocessing
    _compare_sensors(header, target, notes)
    if header.sfreq is None and steps:
        notes.tell(
            f"{header.name} has no sampling rate, so it is taken as already preprocessed and at "
            f"{steps.sfreq:g} Hz; if it is not, the result is wrong: give sfreq",
            warns=True,
        )
    if header.sfreq is None or target.sensors is None:
        return Pipeline(picks)
    if steps is None:
        if not np.isclose(header.sfreq, target.sensors["sfreq"], rtol=1e-3):
            raise ValueError(
                f"{header.name} is sampled at {header.sfreq:g} Hz where {target.sfreq:g} Hz is "
                "expected; resample to one rate (raw.resample)"
            )
        return Pipeline(picks)
    done = header.info is not None and (header.info["highpass"], header.info["lowpass"])
    band = (None, None) if done == steps.band else steps.band
    ratio = rate_ratio(steps.sfreq, header.sfreq)
    return Pipeline(picks, ratio, band, steps.sfreq, steps.referenced, steps.reference)
