"""One equivalent current dipole for each spatial pattern, through MNE."""

import os
from typing import Any

import mne
import numpy as np

from ._fitted import Fitted
from ._io.channels import has_position

# A dipole has six parameters.
_FEWEST_SENSORS = 8
# An adult head in head coordinates, for recordings without digitised points.
_CENTRE, _RADIUS = (0.0, 0.0, 0.04), 0.09


def locatable(info: Any) -> list[int]:
    """The MEG and EEG channels with a known position, if they are enough to fit a dipole."""
    if info is None:
        return []
    meg = info["dev_head_t"] is not None
    picks = mne.pick_types(info, meg=meg, eeg=True, ref_meg=False)
    placed = [int(pick) for pick in picks if has_position(info["chs"][pick])]
    return placed if len(placed) >= _FEWEST_SENSORS else []


def head_sphere(info: Any) -> tuple[Any, float]:
    """The centre and radius of the head, in metres."""
    try:
        radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")
    except (ValueError, RuntimeError):  # too few digitised points
        return np.array(_CENTRE), _RADIUS
    # Points on a small patch of scalp can give any sphere, and the search grows with its volume.
    return (centre, float(radius)) if radius < 2 * _RADIUS else (np.array(_CENTRE), _RADIUS)


def fit_dipoles(fitted: Fitted, bem: Any, trans: Any, cov: Any) -> Any:
    picks = locatable(fitted.info)
    if not picks:
        raise ValueError(
            f"dipoles need at least {_FEWEST_SENSORS} MEG or EEG sensors with positions; "
            "set a montage (raw.set_montage) before fitting"
        )
    with mne.use_log_level("error"):
        info = mne.pick_info(fitted.info, picks)
        # At the size of a typical activation, so that the moments mean something.
        sizes = fitted.arrays["amplitudes"] * fitted.arrays["temporal"].max(axis=1)
        evoked = mne.EvokedArray(fitted.arrays["spatial"][:, picks].T * sizes, info)
        if "eeg" in evoked:
            evoked.set_eeg_reference(projection=True)
        if bem is None:
            centre, radius = head_sphere(fitted.info)
            bem = mne.make_sphere_model(centre, radius)
        if cov is None:
            cov = mne.make_ad_hoc_cov(evoked.info)
        elif isinstance(cov, str | os.PathLike):
            cov = mne.read_cov(cov)
        dipoles, _ = mne.fit_dipole(evoked, cov, bem, trans, tol=5e-4)
    fitted.dipoles = {
        "dipole_position": np.array(dipoles.pos, float),
        "dipole_orientation": np.array(dipoles.ori, float),
        "dipole_gof": np.array(dipoles.gof, float),
    }
    return dipoles
