"""The batch estimators, at alphacsc's module path."""

from ._estimators import BatchCDL, GreedyCDL

__all__ = ["BatchCDL", "GreedyCDL"]
