"""A NumPy archive that is read with no trust in what it declares."""

import math
import zipfile
from typing import IO, Any

import numpy as np

from .. import _memory
from .._types import Array

MAX_BYTES = 16 * 10**9
_MAX_MEMBERS = 200


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    """One array, unless its header declares more than the archive holds."""
    with archive.open(member) as file:
        version = np.lib.format.read_magic(file)
        if version == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        if dtype.hasobject:
            raise ValueError(f"{member.filename} holds pickled objects, which are never loaded")
        size = math.prod(shape) * dtype.itemsize
        if size != member.file_size - file.tell() or max(shape, default=0) > MAX_BYTES:
            raise ValueError(f"{member.filename} declares a shape of {shape} that it does not hold")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def read_arrays(file: IO[bytes]) -> dict[str, Array]:
    with zipfile.ZipFile(file) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        size = sum(member.file_size for member in members.values())
        if size > MAX_BYTES or len(members) > _MAX_MEMBERS:
            raise ValueError(f"it declares {size} bytes in {len(members)} arrays, over the limit")
        _memory.require(2.0 * size, "load the model on a larger machine")
        return {name: _read_member(archive, member) for name, member in members.items()}
