"""Matplotlib figures: scalp maps through MNE, and the overview that `CDL.plot` returns."""

import base64
import io
from typing import Any

import numpy as np

from .._model.model import Model
from .._model.verdict import verdict
from .._results.summary import describe_atoms, display_names, scaled_patterns
from .._types import Array

_FEWEST_FOR_MAP = 4
_MOST_LABELS = 8
_HEAD_IN_HELMET = (0.0, 0.0, 0.0, 0.11)  # centre and radius, in metres


def map_groups(info: Any, present: Array | None = None) -> dict[str, list[int]]:
    """The channels of each sensor type that can be drawn on a head."""
    if info is None:
        return {}
    from .._prepare.positions import has_position

    groups: dict[str, list[int]] = {}
    seen = set()
    for index, (channel, kind) in enumerate(
        zip(info["chs"], info.get_channel_types(), strict=True)
    ):
        drawable = kind in ("eeg", "csd", "mag", "grad") and has_position(channel)
        # Two labels for one electrode, such as T3 and T7, cannot both be drawn.
        place = (kind, *channel["loc"][: 12 if kind == "grad" else 3])
        if drawable and place not in seen and (present is None or present[index]):
            seen.add(place)
            groups.setdefault(kind, []).append(index)
    if "grad" in groups:
        # Planar gradiometers are drawn as the magnitude of each pair.
        sites: dict[tuple[float, ...], list[int]] = {}
        for index in groups["grad"]:
            sites.setdefault(tuple(info["chs"][index]["loc"][:3].round(4)), []).append(index)
        pairs = [pair for pair in sites.values() if len(pair) == 2]
        groups["grad"] = (
            [i for pair in pairs for i in pair] if len(pairs) >= _FEWEST_FOR_MAP else []
        )
    return {kind: picks for kind, picks in groups.items() if len(picks) >= _FEWEST_FOR_MAP}


def _draw_map(axes: Any, info: Any, picks: list[int], pattern: Array) -> None:
    import mne

    with mne.use_log_level("error"):
        values = pattern[picks] / (np.abs(pattern[picks]).max() or 1)
        own = mne.pick_info(info, picks)
        if "grad" in own.get_channel_types():
            # MNE would pair them by their names, which fails for any but Neuromag's own.
            values, own = np.hypot(values[::2], values[1::2]), mne.pick_info(info, picks[::2])
            own.set_channel_types(dict.fromkeys(own["ch_names"], "mag"), on_unit_change="ignore")
        # MEG sensors are in the helmet's frame, where a sphere fitted to the head is misplaced.
        sphere = _HEAD_IN_HELMET if "mag" in own.get_channel_types() else None
        style = {"contours": 0, "res": 48, "sensors": len(picks) < 130, "sphere": sphere}
        mne.viz.plot_topomap(values, own, axes=axes, show=False, **style)


def map_images(info: Any, pattern: Array) -> dict[str, str]:
    """For each sensor type with positions, its scalp map as a data URL."""
    from matplotlib.figure import Figure

    images = {}
    for kind, picks in map_groups(info, ~np.isnan(pattern)).items():
        figure, file = Figure(figsize=(1.5, 1.5), dpi=130), io.BytesIO()
        _draw_map(figure.add_axes((0.02, 0.02, 0.96, 0.96)), info, picks, pattern)
        figure.savefig(file, format="png", metadata={"Software": None})
        images[kind] = "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
    return images


def plot_atoms(model: Model, chosen: list[int], show: bool) -> Any:
    import matplotlib.pyplot as plt

    if model.n_atoms and not chosen:
        raise ValueError("atoms is empty; name at least one, or leave it out for all")
    n_columns = min(len(chosen), 4) or 2
    n_rows = -(-len(chosen) // n_columns) or 1
    figure = plt.figure(figsize=(3.3 * n_columns, 1.7 * n_rows), layout="constrained")
    evidence = model.solution.evidence
    if evidence and not chosen:
        figure.text(0.5, 0.5, verdict(evidence), ha="center", va="center", wrap=True)
    grid = figure.add_gridspec(n_rows, 2 * n_columns, width_ratios=[1, 1.4] * n_columns)
    groups, sfreq = list(map_groups(model.info).values()), model.target.sfreq
    atoms, patterns, names = describe_atoms(model), scaled_patterns(model), display_names(model)
    for place, index in enumerate(chosen):
        where, when = (figure.add_subplot(grid[2 * place + side]) for side in (0, 1))
        if groups:
            _draw_map(where, model.info, max(groups, key=len), patterns[index])
        else:
            where.bar(range(len(names)), patterns[index])
            where.set(yticks=[], xlabel="channel")
            if len(names) <= _MOST_LABELS:
                where.set_xticks(range(len(names)), names, rotation=90, parse_math=False)
        when.plot(np.arange(model.length) / (sfreq or 1), model.solution.atoms.temporal[index])
        when.set(yticks=[], xlabel="time (s)" if sfreq else "sample")
        when.spines[["left", "right", "top"]].set_visible(False)
        title = f"atom {index}: {atoms[index].peak_channel}"
        title += f", {atoms[index].peak_frequency:.1f} Hz" if sfreq else ""
        if evidence and evidence.n_found is not None and not evidence.reliable[index]:
            title += "\nnot reliable"
        when.set_title(title, fontsize=10, parse_math=False)
    if show and figure.canvas.required_interactive_framework:
        plt.show()
    return figure
