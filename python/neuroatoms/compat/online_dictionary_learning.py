"""The online estimator, at alphacsc's module path."""

from ._estimators import OnlineCDL

__all__ = ["OnlineCDL"]
