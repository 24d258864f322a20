"""The units that channels are written in."""

from typing import Any

from mne.io.constants import FIFF

# Readers scale µV back to volts, and take any other unit's numbers as they are.
_UNITS = {FIFF.FIFF_UNIT_V: ("uV", 1e6), FIFF.FIFF_UNIT_T: ("T", 1), FIFF.FIFF_UNIT_T_M: ("T/m", 1)}


def written_units(info: Any, types: list[str]) -> list[tuple[str, float]]:
    """For each channel, its unit and the factor to that from MNE's. Trigger codes have none."""
    pairs = zip(info["chs"], types, strict=True)
    return [("", 1) if kind == "stim" else _UNITS.get(own["unit"], ("", 1)) for own, kind in pairs]
