"""The file that a fit keeps its state in."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from .._atomic import replacing


@dataclass(frozen=True)
class Checkpoint:
    path: Path

    def write(self, state: bytes) -> None:
        with replacing(self.path) as file:
            file.write(hashlib.sha256(state).digest() + state)

    def read(self) -> bytes | None:
        if not self.path.exists():
            return None
        content = self.path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            raise ValueError(f"{self.path} is damaged or no checkpoint; delete it to start anew")
        return content[32:]
