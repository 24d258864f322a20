"""Results as tables, and as tab-separated files in which users' text stays text."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._atomic import replacing
from .._model.model import Model
from .._types import Array
from .summary import describe_atoms


def _cell(value: object) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, float):
        return f"{value:.10g}"
    if not isinstance(value, str):
        return str(value)
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", lambda found: ascii(found[0])[1:-1], value)
    # A spreadsheet would run these as formulas, and a parser take a quote as opening a field.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@", '"')) else text


def write_table(path: Path, table: pd.DataFrame) -> None:
    with replacing(path) as file:
        file.write(("\t".join(table.columns) + "\n").encode())
        for row in table.itertuples(index=False, name=None):
            file.write(("\t".join(map(_cell, row)) + "\n").encode("utf-8", "backslashreplace"))


def events_frame(events: Array, names: list[str]) -> pd.DataFrame:
    places, distinct = pd.factorize(np.array(names, object))
    files = pd.Categorical.from_codes(places[events["recording"]], pd.Index(distinct, dtype=object))
    return pd.DataFrame(events).assign(file=files)


def atoms_frame(model: Model) -> pd.DataFrame:
    def brief(value: float) -> float:
        return float(f"{value:.4g}")

    table = pd.DataFrame(
        {
            "atom": atom.index,
            "explained_variance": brief(atom.explained),
            "n_events": atom.n_events,
            "rate": brief(atom.rate),
            "peak_channel": atom.peak_channel,
            "peak_frequency": brief(atom.peak_frequency),
            "harmonic_frequency": brief(atom.harmonic[0]) if atom.harmonic else math.nan,
            "harmonic_ratio": brief(atom.harmonic[1]) if atom.harmonic else math.nan,
        }
        for atom in describe_atoms(model)
    )
    found = model.dipoles
    dipoles = np.c_[1000 * found.position, found.gof].round(1) if found else math.nan
    table[["dipole_x_mm", "dipole_y_mm", "dipole_z_mm", "dipole_gof"]] = dipoles
    return table
