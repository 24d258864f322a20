"""The sensor information that a model keeps: geometry and filters, nothing of the person."""

from typing import Any

import mne
import numpy as np

_CHANNEL_NUMBERS = ("kind", "coil_type", "unit", "coord_frame")


def _numbers(values: Any) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in np.ravel(values)]


def describe(info: Any, picks: list[int]) -> dict[str, Any]:
    """The picked sensors as plain JSON values."""

    def channel(own: dict[str, Any]) -> dict[str, Any]:
        numbers = {name: int(own[name]) for name in _CHANNEL_NUMBERS}
        return {"name": str(own["ch_name"]), "loc": _numbers(own["loc"]), **numbers}

    def point(own: dict[str, Any]) -> dict[str, Any]:
        numbers = {name: int(own[name]) for name in ("kind", "ident", "coord_frame")}
        return {"r": _numbers(own["r"]), **numbers}

    def projector(own: dict[str, Any]) -> dict[str, Any]:
        vectors = own["data"]
        return {"channels": list(vectors["col_names"]), "vectors": vectors["data"].tolist()}

    transform = info["dev_head_t"]
    return {
        "sfreq": float(info["sfreq"]),
        "highpass": float(info["highpass"] or 0),
        "lowpass": float(info["lowpass"] or info["sfreq"] / 2),
        "channels": [channel(info["chs"][index]) for index in picks],
        "device_to_head": None if transform is None else transform["trans"].tolist(),
        "points": [point(own) for own in info["dig"] or ()],
        # A projector that was never applied has left no mark on the atoms.
        "projectors": [projector(own) for own in info["projs"] if own["active"]],
    }


def to_info(sensors: dict[str, Any]) -> Any:
    """The `mne.Info` of described sensors."""
    blank = mne.create_info([own["name"] for own in sensors["channels"]], sensors["sfreq"])
    for channel, own in zip(blank["chs"], sensors["channels"], strict=True):
        channel.update({name: int(own[name]) for name in _CHANNEL_NUMBERS})
        channel["loc"] = np.array(own["loc"], float).reshape(12)

    def projector(index: int, own: dict[str, Any]) -> Any:
        vectors = np.array(own["vectors"], float).reshape(-1, len(own["channels"]))
        shape = dict(zip(("nrow", "ncol"), vectors.shape, strict=True))
        data = {"col_names": own["channels"], "row_names": None, "data": vectors, **shape}
        return mne.Projection(data=data, desc=f"projector {index}", active=True)

    transform = sensors["device_to_head"]
    points = [own | {"r": np.array(own["r"], float).reshape(3)} for own in sensors["points"]]
    fields = {
        "highpass": float(sensors["highpass"]),
        "lowpass": float(sensors["lowpass"]),
        "dev_head_t": transform and mne.Transform("meg", "head", np.array(transform, float)),
        "dig": points or None,
        "projs": [projector(*pair) for pair in enumerate(sensors["projectors"])],
    }
    return mne.Info(dict(blank) | fields)
