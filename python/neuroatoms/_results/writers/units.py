"""The units that channels are written in."""

from typing import Any

from mne.io.constants import FIFF

from ..._recordings.channels import volts
from ..._recordings.edf import stated_units

# Readers scale µV back to volts, and take any other unit's numbers as they are.
_UNITS = {FIFF.FIFF_UNIT_V: ("uV", 1e6), FIFF.FIFF_UNIT_T: ("T", 1), FIFF.FIFF_UNIT_T_M: ("T/m", 1)}


def written_units(raw: Any, types: list[str]) -> list[tuple[str, float]]:
    """For each channel, its unit and the factor to that from MNE's. Trigger codes have none."""
    stated = stated_units(raw)

    def unit(channel: dict[str, Any], kind: str) -> tuple[str, float]:
        if (own := stated.get(channel["ch_name"])) is not None and not volts(own):
            return own.encode("ascii", "ignore").decode(), 1
        return ("", 1) if kind == "stim" else _UNITS.get(channel["unit"], ("", 1))

    return list(map(unit, raw.info["chs"], types))
