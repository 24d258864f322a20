"""Everything that a fit leaves behind, and its use on new recordings."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from . import _native
from ._io.dataset import Budget, Dataset
from ._io.files import Reading, expand
from ._io.layout import Layout
from ._io.plan import Target
from ._types import Arrays


@dataclass
class Fitted:
    arrays: Arrays
    """The Rust model."""
    target: Target
    layout: Layout
    notes: list[str]
    """What was done to the recordings."""
    dipoles: Arrays = field(default_factory=dict)
    """`dipole_position`, `dipole_orientation` and `dipole_gof`, once they are fitted."""

    @property
    def n_atoms(self) -> int:
        return len(self.arrays["temporal"])

    @property
    def length(self) -> int:
        return int(self.arrays["temporal"].shape[1])

    @property
    def atoms(self) -> Arrays:
        names = ("atoms",) if "atoms" in self.arrays else ("spatial", "temporal")
        return {name: self.arrays[name] for name in names}

    @cached_property
    def info(self) -> Any:
        if self.target.sensors is None:
            return None
        from ._io.sensors import to_info

        return to_info(self.target.sensors)

    def load(
        self, X: Any, reading: Reading, n_threads: int | None, max_memory: float | None
    ) -> tuple[_native.Data, Layout]:
        """New recordings, brought to this model's channels, rate and preprocessing."""
        budget = Budget(self.n_atoms, n_threads, "projection" in self.arrays, max_memory)
        return Dataset(expand(X), reading, self.target).load(self.length, budget)

    def encode(
        self, X: Any, reading: Reading, n_threads: int | None, max_memory: float | None
    ) -> tuple[Arrays, Layout]:
        """The activations in new recordings, by trial."""
        data, layout = self.load(X, reading, n_threads, max_memory)
        return layout.by_trial(_native.transform(data, self.arrays, n_threads), self.length), layout
