"""Type aliases."""

from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = dict[str, Array]
"""Named arrays: how models, atoms and activations cross into Rust. See docs/formats.md."""
AnyPath: TypeAlias = str | PathLike[str]
