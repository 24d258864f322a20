"""Which channels and which preprocessing a set of recordings gets, and how each is lined up."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _native
from .preprocess import BLOCK_VALUES, Band, Pipeline, Preprocessing, rate_ratio
from .recording import Recording

DEFAULT_BAND = (2.0, 45.0)
DEFAULT_RATE = 150.0
# Recordings up to this rate are not worth resampling.
_FAST = 200.0
# Fewer electrodes than this say too little of the head's mean potential.
_FEWEST_FOR_AVERAGE = 4
# More than any MEG or EEG system has; with fewer samples than that, the axes are surely swapped.
_IMPLAUSIBLE_CHANNELS = 450


@dataclass(frozen=True)
class Wishes:
    """The command's preprocessing options. None asks for the default."""

    band: tuple[float, float] | None = None
    resample: float | None = None


@dataclass(frozen=True)
class Target:
    """What recordings must be brought to: the channels, rate and preprocessing of a model."""

    n_channels: int
    sensors: dict[str, Any] | None = None
    """See `sensors.describe`. None when the rate is unknown."""
    by_name: bool = False
    preprocessing: Preprocessing | None = None

    @property
    def sfreq(self) -> float | None:
        return None if self.sensors is None else float(self.sensors["sfreq"])

    @property
    def ch_names(self) -> list[str]:
        if self.sensors is None:
            return [str(index) for index in range(self.n_channels)]
        return [channel["name"] for channel in self.sensors["channels"]]


@dataclass
class Header:
    """What planning needs to know of a recording. It is small, and can travel."""

    name: str
    n_channels: int
    n_times: list[int]
    sfreq: float | None
    ch_names: list[str] | None
    info: Any
    usable: list[int]
    left_out: dict[str, list[int]] = field(default_factory=dict)
    """Other channels, by the reason."""
    notes: list[str] = field(default_factory=list)

    def label(self, channel: int) -> str:
        return self.ch_names[channel] if self.ch_names else str(channel)


def _flat(recording: Recording, channels: list[int]) -> list[int]:
    """Channels that never change. The first samples clear nearly all, so this is quick."""
    for trial in recording.trials:
        for start, stop in trial.spans:
            size = 256
            while channels and start < stop - 1:
                block = trial.read(channels, start, min(start + size, stop))
                still = (block == block[:, :1]).all(axis=1)
                channels = [channel for channel, same in zip(channels, still, strict=True) if same]
                start += size - 1
                size = max(min(4 * size, BLOCK_VALUES // max(len(channels), 1)), 2)
    return channels


def inspect(recording: Recording, picks: tuple[str, ...] | None) -> Header:
    everything, info = list(range(recording.n_channels)), recording.info
    lengths = [trial.n_times for trial in recording.trials]
    if not any(trial.spans for trial in recording.trials):
        raise ValueError(f"{recording.name} has no good samples: all are marked BAD or dropped")
    header = Header(
        recording.name, len(everything), lengths, recording.sfreq, recording.ch_names, info, []
    )
    header.notes += [f"{recording.name}: {note}" for note in recording.notes]
    wanted, bad = everything, []
    if info is not None or picks:
        from . import channels

        labels = [header.label(channel) for channel in everything]
        types = ["misc"] * len(labels) if info is None else channels.true_types(info)
        wanted = [index for index in everything if types[index] in channels.DATA_TYPES]
        wanted = _picked(header.name, picks, labels, types) if picks else wanted
        bad = [index for index in wanted if info is not None and labels[index] in info["bads"]]
    good = [index for index in wanted if index not in bad]
    flat = _flat(recording, good) if len(good) <= _native.MAX_CHANNELS else []
    header.usable = sorted(set(good) - set(flat))
    others = "not picked" if picks else "not brain signals"
    header.left_out = {others: sorted(set(everything) - set(wanted)), "bad": bad, "flat": flat}
    return header


def _picked(name: str, picks: tuple[str, ...], labels: list[str], types: list[str]) -> list[int]:
    from .channels import keys, listing

    own, chosen = keys(labels), set()
    for pick in picks:
        kinds = ("mag", "grad") if pick == "meg" else (pick,)
        found = {index for index, kind in enumerate(types) if kind in kinds}
        found = found or {index for index, label in enumerate(labels) if label == pick}
        found = found or {index for index, key in enumerate(own) if key == keys([pick])[0]}
        if not found:
            raise ValueError(
                f"{name} has no channel or channel type {pick!r}; its types are "
                f"{listing(sorted(set(types)))} and its channels {listing(labels)}"
            )
        chosen |= found
    return sorted(chosen)


def check_orientation(recording: Recording, has_trial_axis: bool) -> None:
    n_channels, n_times = recording.n_channels, recording.trials[0].n_times
    if recording.info is None and n_channels > max(n_times, has_trial_axis * _IMPLAUSIBLE_CHANNELS):
        raise ValueError(
            f"{recording.name} has {n_channels} rows of {n_times} values, which looks like "
            "(times, channels); transpose it to (channels, times), or give the command "
            "--rows samples"
        )


def _shared_channels(headers: list[Header]) -> list[int]:
    """The first recording's channels that are usable in all."""
    from .channels import keys, listing

    first, own = headers[0], keys(headers[0].ch_names or [])
    shared = [own[index] for index in first.usable]
    for header in headers[1:]:
        theirs = keys(header.ch_names or [])
        for a, a_keys, b, b_keys in ((first, own, header, theirs), (header, theirs, first, own)):
            if absent := [a.label(index) for index in a.usable if a_keys[index] not in b_keys]:
                raise ValueError(
                    f"{b.name} lacks channels that {a.name} has: {listing(absent)}; pick the "
                    "channels that they share (--picks), or fit them apart"
                )
        usable = {theirs[index] for index in header.usable}
        shared = [key for key in shared if key in usable]
    return [own.index(key) for key in shared]


def _preprocessing(headers: list[Header], wishes: Wishes, notes: list[str]) -> Preprocessing:
    for header in headers:
        if header.sfreq is None:
            raise ValueError(f"{header.name} does not state its sampling rate; give --sfreq HZ")
    rates = [float(header.sfreq or 0) for header in headers]
    low, high = wishes.band or DEFAULT_BAND
    if not 0 <= low < high:
        raise ValueError(f"--band needs 0 ≤ LO < HI, got {low:g} and {high:g}")
    # Keep the room that the default band has under the default rate.
    factor = max(1.0, high / DEFAULT_BAND[1])
    rate = wishes.resample or (DEFAULT_RATE * factor if min(rates) > _FAST * factor else min(rates))
    if not all(1e-4 <= rate / own <= 100 for own in rates):
        raise ValueError(f"cannot resample {rates[0]:g} Hz to {rate:g} Hz; check --resample")
    rate = float(rates[0] * rate_ratio(rate, rates[0]))
    if low >= rate / 2 or (wishes.band and high >= rate / 2):
        raise ValueError(
            f"the band {low:g}-{high:g} Hz does not lie below half the rate of {rate:g} Hz; "
            "change --band or --resample"
        )
    band: Band = (low or None, high if high < 0.49 * rate or wishes.band else None)
    if changed := sorted({f"{own:g}" for own in rates if rate_ratio(rate, own) != 1}):
        notes.append(f"resampled from {', '.join(changed)} to {rate:g} Hz")
    notes.append(f"filtered {low:g}-{high:g} Hz" if band[1] else f"high-passed at {low:g} Hz")
    return Preprocessing(band, rate, average_reference=False)


def _eeg_rows(sensors: dict[str, Any]) -> tuple[int, ...]:
    from mne.io.constants import FIFF

    kind = (FIFF.FIFFV_EEG_CH, FIFF.FIFFV_COIL_EEG)
    channels = enumerate(sensors["channels"])
    return tuple(row for row, own in channels if (own["kind"], own["coil_type"]) == kind)


def _sensors(header: Header, picks: list[int], notes: list[str]) -> dict[str, Any]:
    import mne

    from . import channels, sensors

    if header.info is None:
        info = mne.create_info([header.label(pick) for pick in picks], header.sfreq)
        return sensors.describe(info, list(range(len(picks))))
    with mne.use_log_level("error"):
        info = sensors.to_info(sensors.describe(header.info, picks))
        types = channels.true_types(info)
        retyped = zip(info["ch_names"], types, info.get_channel_types(), strict=True)
        changes = {name: kind for name, kind, given in retyped if kind != given}
        info.set_channel_types(changes, on_unit_change="ignore")
        if placed := channels.place_electrodes(info):
            notes.append(f"gave {placed} electrodes their standard positions")
        if channels.fit_to_head(info):
            notes.append("scaled the electrode positions, which were not in metres, to a head")
    return sensors.describe(info, list(range(len(picks))))


def choose_target(headers: list[Header], wishes: Wishes | None, notes: list[str]) -> Target:
    """The channels and rate of a new model. Appends to `notes` what is done."""
    first = headers[0]
    by_name = all(header.ch_names for header in headers)
    # Unnamed rows keep their places, so that the patterns index like the input.
    picks = _shared_channels(headers) if by_name else sorted(first.usable + first.left_out["flat"])
    if not picks or not any(header.usable for header in headers):
        reasons = [f"{len(own)} {why}" for why, own in first.left_out.items() if own]
        remedy = "check its channel types and bad channels, or name channels with --picks"
        if first.left_out["flat"]:
            remedy = "the signal is all zero or constant, so there is nothing to learn"
        raise ValueError(f"{first.name} has no usable channel ({', '.join(reasons)}): {remedy}")
    if len(picks) > _native.MAX_CHANNELS:
        raise ValueError(f"there are {len(picks)} channels; pick at most {_native.MAX_CHANNELS}")
    steps = _preprocessing(headers, wishes, notes) if wishes else None
    if first.sfreq is None:
        return Target(len(picks))
    sensors = _sensors(first, picks, notes)
    if steps:
        from .channels import is_bipolar

        eeg = [sensors["channels"][row]["name"] for row in _eeg_rows(sensors)]
        if len(eeg) >= _FEWEST_FOR_AVERAGE and not any(map(is_bipolar, eeg)):
            steps = replace(steps, average_reference=True)
            notes.append(f"set the average reference over {len(eeg)} EEG channels")
        sensors["sfreq"] = steps.sfreq
        sensors["highpass"] = max(sensors["highpass"], steps.band[0] or 0)
        sensors["lowpass"] = min(sensors["lowpass"], steps.band[1] or steps.sfreq / 2)
    return Target(len(picks), sensors, by_name, steps)


def _line_up(header: Header, target: Target) -> list[int]:
    """The recording's channels in the target's order."""
    if not (target.by_name and header.ch_names):
        picks = sorted(header.usable + header.left_out["flat"])
        if len(picks) != target.n_channels:
            swapped = header.n_times[0] == target.n_channels
            remedy = "transpose it to (channels, times)" if swapped else "give the same channels"
            raise ValueError(
                f"{header.name} has {len(picks)} channels where {target.n_channels} are expected; "
                + remedy
            )
        return picks
    from .channels import keys, listing

    own = {key: index for index, key in enumerate(keys(header.ch_names))}
    exact = {name: index for index, name in enumerate(header.ch_names)}
    names = target.ch_names
    found = [
        exact.get(name, own.get(key, -1)) for name, key in zip(names, keys(names), strict=True)
    ]
    faults = {"missing": [-1], "bad": header.left_out["bad"], "flat": header.left_out["flat"]}
    for fault, indices in faults.items():
        if unfit := [name for name, index in zip(names, found, strict=True) if index in indices]:
            raise ValueError(
                f"channels that the model uses are {fault} in {header.name}: {listing(unfit)}; "
                "interpolate them (raw.interpolate_bads), or fit the model without them"
            )
    return found


def pipeline(header: Header, target: Target) -> Pipeline:
    """What brings one recording to the target, or an error that spells out the difference."""
    picks, steps = _line_up(header, target), target.preprocessing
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
    return Pipeline(
        picks,
        rate_ratio(steps.sfreq, header.sfreq),
        (None, None) if done == steps.band else steps.band,
        steps.sfreq,
        _eeg_rows(target.sensors) if steps.average_reference else (),
    )
