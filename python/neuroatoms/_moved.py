"""Stands in for the modules that pickles of the first release name, and that have since gone."""

from typing import Any

MODULES = ("_fitted", "_groups", "_io", "_io.layout", "_io.plan", "_io.preprocess")


class _Fields:
    """Takes whatever fields a pickle gives it, for `_model.storage` to migrate."""


Fitted = Layout = Preprocessing = Target = _Fields


def __getattr__(name: str) -> Any:
    if name != "Clusters":
        raise AttributeError(name)
    from ._cohort.clusters import Clusters

    return Clusters
