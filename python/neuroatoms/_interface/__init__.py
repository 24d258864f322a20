"""All of `CDL` but its scikit-learn base, whose import would take a quarter of a command's time."""

from pathlib import Path

from .._results import folder
from .fitting import Fitting
from .results import Results


class Estimator(Fitting, Results):
    pass


def write_tables(model: Estimator, out: Path, baseline: str | None = None) -> None:
    from .._results.tables import write_table

    write_table(out / folder.ATOMS, model.summary())
    write_table(out / folder.EVENTS, model.events(as_frame=True))
    write_table(out / folder.DETECTIONS, model.detect())
    write_table(out / folder.CONDITIONS, model.conditions(baseline))
