"""Type aliases."""

from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
AnyPath: TypeAlias = str | PathLike[str]
Span: TypeAlias = tuple[int, int]
"""The first sample of a stretch, and the one after its last."""
