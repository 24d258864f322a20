"""The report and the table of a cohort."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._atomic import write_text
from .._cohort.fits import Cohort
from .._results.folder import REPORT
from .._results.summary import spectrum
from .._results.tables import write_table
from . import charts
from .images import map_pictures
from .maps import scalp_maps
from .page import render

CLUSTERS = "clusters.tsv"
_MOST_DRAWN = 40
_MOST_BEHIND = 30


def write_cohort(out: Path, cohort: Cohort) -> None:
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
    sections = list(map(section, range(min(n_clusters, _MOST_DRAWN))))
    page = render(
        "cohort.html",
        sections=sections,
        n_clusters=n_clusters,
        subjects=subjects,
        failed=cohort.failed,
        sfreq=sfreq,
    )
    write_text(out / REPORT, page)
