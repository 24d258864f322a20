"""The report and the table of a cohort."""

from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from markupsafe import Markup

from .._atomic import write_text
from .._model.model import Model
from .._report import charts
from .._report.images import map_pictures
from .._report.maps import scalp_maps
from .._report.page import render
from .._results.folder import REPORT
from .._results.summary import describe_atoms, scaled_patterns, spectrum
from .._results.tables import write_table
from .fits import Cohort, subject_folder

TABLES = CLUSTERS, GROUPS, TESTS = "clusters.tsv", "groups.tsv", "group_tests.tsv"
MOST_DRAWN = 40
_MOST_BEHIND = 30


def _each_person(values: list[Any], names: list[str]) -> Markup:
    """A dot for each person's value, joined by a line if there are two."""
    rows = np.column_stack(values).astype(float)
    rows = rows[np.isfinite(rows).all(axis=1)]
    chart = charts.Chart(
        (-0.4, len(names) - 0.6), (0, 1.05 * rows.max(initial=0)), width=60 + 60 * len(names)
    )
    for row in rows:
        chart.line(np.arange(len(row)), row, "faint")
    return (
        chart.dots(np.tile(np.arange(len(names)), len(rows)), rows.ravel())
        .axes("", names=names)
        .svg()
    )


def _group(cohort: Cohort, number: int, model: Model, atom: int) -> dict[str, Any]:
    rows = cohort.groups[cohort.groups["group"] == number]
    whole, sfreq = rows[rows["against"].isna()], model.target.sfreq
    sign, minute = describe_atoms(model)[atom].polarity, 60 if sfreq else 1
    pattern, wave = sign * scaled_patterns(model)[atom], sign * model.solution.atoms.temporal[atom]

    def test(row: dict[str, Any]) -> dict[str, Any]:
        own = rows[(rows["condition"] == row["condition"]) & (rows["against"] == row["against"])]
        rates = [minute * own["rate_against"], minute * own["rate"]]
        return row | {"chart": _each_person(rates, [row["against"][:10], row["condition"][:10]])}

    return {
        "name": whole["name"].iloc[0],
        "members": whole.to_dict("records"),
        "n_guided": int((whole["found"] == "guided").sum()),
        "maps": map_pictures(scalp_maps(model.info), pattern),
        "weights": charts.weights(pattern, model.target.ch_names),
        "small_weights": charts.weights(pattern, model.target.ch_names, small=True),
        "wave": charts.waveform(wave, np.empty((0, len(wave))), sfreq),
        "small_wave": charts.waveform(wave, np.empty((0, len(wave))), sfreq, small=True),
        "rate": _each_person([minute * whole["rate"]], [" "]),
        "frequency": _each_person([whole["frequency"]], [" "]),
        "tests": list(map(test, cohort.tests[cohort.tests["group"] == number].to_dict("records"))),
    }


def write_cohort(out: Path, cohort: Cohort, typical: list[tuple[Model, int]]) -> None:
    """`typical` has the model and atom that stand for each group that is drawn."""
    write_table(out / GROUPS, cohort.groups)
    write_table(out / TESTS, cohort.tests)
    clusters, subjects = cohort.clusters, cohort.subjects
    table, sfreq = clusters.table, clusters.info and clusters.info["sfreq"]
    named = pd.DataFrame(table).assign(subject=np.array(subjects, object)[table["subject"]])
    write_table(out / CLUSTERS, named.round(3))
    names = (
        clusters.info["ch_names"]
        if clusters.info
        else list(map(str, range(clusters.spatial.shape[1])))
    )

    def section(index: int) -> dict[str, Any]:
        members = np.flatnonzero(table["cluster"] == index)
        pattern, wave = clusters.spatial[index], clusters.temporal[index]
        frequencies, amplitudes = spectrum(wave, sfreq or 1)
        return {
            "share": clusters.share[index],
            "members": table[members],
            "peak_frequency": frequencies[amplitudes.argmax()],
            "maps": map_pictures(scalp_maps(clusters.info, ~np.isnan(pattern)), pattern),
            "weights": charts.weights(pattern, names),
            "small_weights": charts.weights(pattern, names, small=True),
            "wave": charts.waveform(wave, clusters._aligned[members[:_MOST_BEHIND]], sfreq),
            "small_wave": charts.waveform(wave, clusters._aligned[:0], sfreq, small=True),
        }

    n_clusters = len(clusters.share)
    sections = list(map(section, range(min(n_clusters, MOST_DRAWN))))
    page = render(
        "cohort.html",
        groups=[_group(cohort, number, *own) for number, own in enumerate(typical)],
        n_groups=cohort.groups["group"].nunique(),
        links={name: quote(subject_folder(Path(), name).as_posix()) for name in subjects},
        sections=sections,
        n_clusters=n_clusters,
        subjects=subjects,
        failed=cohort.failed,
        sfreq=sfreq,
    )
    write_text(out / REPORT, page)
