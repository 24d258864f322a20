"""Tab-separated tables in which users' text stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .._fitted import Fitted
from .._io.atomic import replacing
from .._types import Array
from .summary import describe_atoms


def _cell(value: object) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, float):
        return f"{value:.10g}"
    if not isinstance(value, str):
        return str(value)
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: ascii(found[0])[1:-1], value)
    # A spreadsheet would run these as formulas, and a parser take a quote as opening a field.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@", '"')) else text


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        file.write(("\t".join(columns) + "\n").encode())
        for row in rows:
            file.write(("\t".join(map(_cell, row)) + "\n").encode("utf-8", "backslashreplace"))


def write_events(path: Path, events: Array, names: list[str]) -> None:
    rows = ((*event.item(), names[event["recording"]]) for event in events)
    write_table(path, [*(events.dtype.names or ()), "file"], rows)


def write_atoms(path: Path, fitted: Fitted) -> None:
    columns = ["atom", "explained_variance", "n_events", "rate", "peak_channel", "peak_frequency"]
    columns += ["harmonic_frequency", "harmonic_ratio"]
    columns += ["dipole_x_mm", "dipole_y_mm", "dipole_z_mm", "dipole_gof"]

    def dipole(index: int) -> list[float | None]:
        if not fitted.dipoles:
            return [None] * 4
        position, gof = (fitted.dipoles[name][index] for name in ("dipole_position", "dipole_gof"))
        return [round(float(value), 1) for value in (*(1000 * position), gof)]

    def brief(*values: float) -> list[float]:
        return [float(f"{value:.4g}") for value in values]

    rows = (
        [
            atom.index,
            *brief(atom.explained),
            atom.n_events,
            *brief(atom.rate),
            atom.peak_channel,
            *brief(atom.peak_frequency, *(atom.harmonic or (math.nan, math.nan))),
            *dipole(atom.index),
        ]
        for atom in describe_atoms(fitted)
    )
    write_table(path, columns, rows)
