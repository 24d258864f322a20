"""Where on the head each channel lies, and how a pattern is spread over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.model import Model
from .._prepare.positions import has_position
from .._recordings.channels import electrode, is_bipolar, scalp_electrodes, standard_montage
from .._types import Array
from .dipoles import head_sphere

# Directions from the head's centre: x to the right ear, y to the nose, z up.
_EYES = np.array([[-0.33, 0.895, -0.3], [0.33, 0.895, -0.3]])
_MONTAGE_CENTRE = np.array([0.0, -0.017, 0.0])


@dataclass(frozen=True)
class Scalp:
    """The channels of one sensor type that have a place."""

    kind: str
    rows: list[int]
    directions: Array

    @cached_property
    def from_eyes(self) -> Array:
        """Degrees from the nearer eye."""
        return np.asarray(
            np.degrees(np.arccos((self.directions @ _EYES.T).max(axis=1).clip(-1, 1)))
        )


def _by_name(names: list[str]) -> dict[int, Array]:
    # A bipolar channel is put at its first electrode.
    names = [name.split("-")[0] if is_bipolar(name) else name for name in names]
    places = standard_montage()[0].get_positions()["ch_pos"]
    known = scalp_electrodes(list(dict.fromkeys(names)))
    return {
        row: places[electrode(name)] - _MONTAGE_CENTRE
        for row, name in enumerate(names)
        if name in known
    }


def scalp_of(model: Model) -> Scalp | None:
    """EEG if it has places, else the commonest kind of MEG sensor."""
    if (info := model.info) is None:
        return None
    types, places = info.get_channel_types(), {}
    placed = [row for row, channel in enumerate(info["chs"]) if has_position(channel)]
    kinds = [kind for kind in ("eeg", "mag", "grad") if any(types[row] == kind for row in placed)]
    kind = kinds[0] if kinds else "eeg"
    if kinds:
        to_head = info["dev_head_t"]["trans"] if kind != "eeg" and info["dev_head_t"] else np.eye(4)
        centre = head_sphere(info)[0]
        rows = (row for row in placed if types[row] == kind)
        places = {row: (to_head @ [*info["chs"][row]["loc"][:3], 1])[:3] - centre for row in rows}
    elif set(types) <= {"eeg", "misc"}:
        places = _by_name(info["ch_names"])
    if not places:
        return None
    points = np.array(list(places.values()))
    return Scalp(kind, list(places), points / np.linalg.norm(points, axis=1, keepdims=True))
