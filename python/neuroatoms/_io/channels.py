"""What channel labels mean: the electrode they name, and whether they carry brain signal."""

import re
from collections import Counter
from functools import cache
from typing import Any

import mne
import numpy as np

DATA_TYPES = ("mag", "grad", "eeg", "csd", "seeg", "ecog", "dbs", "hbo", "hbr")

_HEAD_RADIUS = 0.095
_REFERENCE = re.compile(r"[-_:/ ](ref\d?|le|avg?|ar|car|[am][12]|a1a2)$", re.IGNORECASE)
# Formats without channel types give every channel as EEG; these labels say otherwise.
_NOT_EEG = {
    "ecg": r"e[ck]g|^(heart|pulse)",
    "eog": r"eog|^([hv]eo[lrud]?|[lr]oc|h[lr]|v[ab]|eye)\b",
    "emg": r"emg|^chin",
    "stim": r"^(status|trig|sti[m ]|event|mark|mkr|sync)",
    "misc": r"^(pol |dc ?\d|resp|s[ap]o2|pleth|gsr|eda|temp|acc|gyro|aux|misc|exg|erg|photic|"
    r"airflow|thor|abd|snore|ref$)",
}


@cache
def _standard() -> tuple[Any, dict[str, str]]:
    """The 10-05 montage, and its names by their lower case."""
    known = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage(
        "colin27_1005" if "colin27_1005" in known else "standard_1005"
    )
    return montage, {name.lower(): name for name in montage.ch_names}


def _bare(label: str) -> str:
    label = re.sub(r"^eeg[ _:-]+(?=[a-z])", "", label.strip(" ."), flags=re.IGNORECASE)
    return _REFERENCE.sub("", label).strip(" .").lower()


def electrode(label: str) -> str | None:
    """The standard name behind a label such as 'Fc5.', 'FP1' or 'EEG Fp2-Ref'."""
    return _standard()[1].get(_bare(label))


def is_bipolar(label: str) -> bool:
    first, _, second = _bare(label).partition("-")
    return bool(electrode(first) and electrode(second))


def keys(labels: list[str]) -> list[str]:
    """What channels are matched by between recordings: their label, less its spelling."""
    plain = [_bare(label).replace(" ", "") for label in labels]
    uses = Counter(plain)
    return [key if uses[key] == 1 else label for key, label in zip(plain, labels, strict=True)]


def true_types(info: Any) -> list[str]:
    def true_type(label: str, kind: str) -> str:
        if kind != "eeg" or electrode(label):
            return kind
        matches = (name for name, rule in _NOT_EEG.items() if re.search(rule, _bare(label)))
        return next(matches, kind)

    return list(map(true_type, info["ch_names"], info.get_channel_types()))


def has_position(channel: dict[str, Any]) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def place_electrodes(info: Any) -> int:
    """Gives standard positions to EEG channels if none has one. Returns how many got one."""
    eeg = [info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=())]
    names = {channel["ch_name"]: electrode(channel["ch_name"]) for channel in eeg}
    known = {label: name for label, name in names.items() if name}
    # Caps numbered A1, A2, …, C1, C2, … share a few names with the standard by accident.
    if any(map(has_position, eeg)) or 2 * len(known) <= len(eeg) or info["dig"]:
        return 0
    standard = _standard()[0].get_positions()
    standard["ch_pos"] = {label: standard["ch_pos"][name] for label, name in known.items()}
    info.set_montage(mne.channels.make_dig_montage(**standard), on_missing="ignore")
    return len(known)


def fit_to_head(info: Any) -> bool:
    """Scales EEG positions that are not in metres, such as a unit sphere's, to a head's size."""
    eeg = [info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=())]
    distances = [np.linalg.norm(channel["loc"][:3]) for channel in eeg if has_position(channel)]
    if not distances or (radius := float(np.median(distances))) < 3 * _HEAD_RADIUS:
        return False
    places = [channel["loc"][:6] for channel in eeg] + [point["r"] for point in info["dig"] or ()]
    for place in places:
        place *= _HEAD_RADIUS / radius
    return True


def listing(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
