"""Files that are either whole or absent."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from ._types import AnyPath


@contextmanager
def replacing(path: AnyPath) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is completely on disk."""
    path = Path(path)
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        # Windows does not replace a file that a spreadsheet, say, has open.
        is_held = isinstance(error, PermissionError) and os.path.lexists(partial)
        hint = "; close it in any other program" if is_held else ""
        raise OSError(
            error.errno, f"cannot write {path}: {error.strerror or error}{hint}"
        ) from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def write_text(path: AnyPath, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))
