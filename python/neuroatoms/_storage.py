"""The model file. docs/formats.md describes it."""

import json
import math
import zipfile
from collections.abc import Callable
from dataclasses import asdict
from numbers import Integral
from typing import Any

import numpy as np

from . import _memory, _native
from ._fitted import Fitted
from ._io.atomic import replacing
from ._io.layout import MARKER, SEGMENT, TRIAL, Layout
from ._io.plan import Target
from ._io.preprocess import Preprocessing
from ._options import atom_arrays, check_parameters, positive
from ._types import AnyPath, Arrays

FORMAT_VERSION = 1
MAX_BYTES = 16 * 10**9
_MAX_MEMBERS = 200
_TABLES = {"trials": TRIAL, "segments": SEGMENT, "markers": MARKER}
_DIPOLE_SHAPES = {"dipole_position": (3,), "dipole_orientation": (3,), "dipole_gof": ()}


class _NewerFormatError(ValueError):
    pass


def plain_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """The estimator's parameters as JSON values. Functions and generators are not kept."""
    plain = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in parameters.items()
    }
    dtype, init, seed = plain["dtype"], plain["init"], plain["random_state"]
    return plain | {
        "callback": None,
        "dtype": dtype if isinstance(dtype, str) else np.dtype(dtype).name,
        "init": init if isinstance(init, str) else "given",
        "random_state": seed if isinstance(seed, Integral) else None,
    }


def save(fitted: Fitted, parameters: dict[str, Any], path: AnyPath) -> None:
    check_parameters(parameters | {"random_state": None})
    metadata = {
        "written_by": _native.VERSION,
        "parameters": plain_parameters(parameters),
        "target": asdict(fitted.target),
        "recordings": fitted.layout.names,
        "marker_labels": fitted.layout.labels,
        "notes": fitted.notes,
    }
    arrays: dict[str, Any] = fitted.arrays | fitted.dipoles
    arrays |= {name: getattr(fitted.layout, name) for name in _TABLES}
    if not isinstance(parameters["init"], str):
        given = atom_arrays("init", parameters["init"])
        arrays |= {f"init_{name}": array for name, array in given.items()}
    with replacing(path) as file:
        np.savez(
            file,
            format_version=np.int64(FORMAT_VERSION),
            metadata=np.array(json.dumps(metadata)),
            **arrays,
        )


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


def _read_arrays(file: Any) -> Arrays:
    with zipfile.ZipFile(file) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        size = sum(member.file_size for member in members.values())
        if size > MAX_BYTES or len(members) > _MAX_MEMBERS:
            raise ValueError(f"it declares {size} bytes in {len(members)} arrays, over the limit")
        _memory.require(2.0 * size, "load the model on a larger machine")
        if "format_version" not in members:
            raise ValueError("it has no format_version")
        version = int(_read_member(archive, members.pop("format_version")))
        if version > FORMAT_VERSION:
            raise _NewerFormatError(
                f"has format version {version}, newer than the {FORMAT_VERSION} that neuroatoms "
                f"{_native.VERSION} reads; upgrade neuroatoms"
            )
        if version < 1:
            raise ValueError(f"format version {version} does not exist")
        return {name: _read_member(archive, member) for name, member in members.items()}


def _texts(values: Any) -> list[str]:
    if not isinstance(values, list) or not all(isinstance(value, str) for value in values):
        raise ValueError("its names are not text")
    return values


def _within(values: Any, end: Any) -> bool:
    return bool(np.all((values >= 0) & (values < end)))


def _check(fitted: Fitted) -> None:
    _native.check_model(fitted.arrays)
    arrays, layout, target = fitted.arrays, fitted.layout, fitted.target
    trials, segments, markers = layout.trials, layout.segments, layout.markers
    n_atoms, n_channels = len(arrays["explained"]), len(arrays["gains"])
    length = arrays["examples"].shape[2]
    checks: dict[str, Callable[[], object]] = {
        "tables": lambda: all(
            (getattr(layout, name).dtype, getattr(layout, name).ndim) == (dtype, 1)
            for name, dtype in _TABLES.items()
        ),
        "factors": lambda: all(
            (arrays[name].shape, arrays[name].dtype) == (shape, np.dtype(float))
            and np.isfinite(arrays[name]).all()
            for name, shape in (
                ("spatial", (n_atoms, n_channels)),
                ("temporal", (n_atoms, length)),
                ("lambda", ()),
            )
        ),
        "channels": lambda: target.n_channels == len(_texts(target.ch_names)) == n_channels,
        "sensors": lambda: target.sensors is None or bool(fitted.info.get_channel_types()),
        "trials": lambda: (
            np.array_equal(trials["n_times"] - length + 1, arrays["z_positions"])
            and _within(trials["recording"], len(layout.names))
            and all(_within(1 / trials[name], 1e9) for name in ("sfreq", "clock_rate"))
            and _within(np.abs(trials["start_time"]), 1e15)
        ),
        "segments": lambda: (
            len(segments) > 0
            and _within(segments["trial"], len(trials))
            and _within(segments["start"], segments["stop"])
            and _within(segments["stop"], trials["n_times"][segments["trial"]] + 1)
        ),
        "markers": lambda: (
            _within(markers["trial"], len(trials)) and _within(markers["label"], len(layout.labels))
        ),
        "artefacts": lambda: _within(arrays["artefacts"][:, 0], len(trials)),
        "dipoles": lambda: (
            not fitted.dipoles
            or all(
                (fitted.dipoles[name].shape, fitted.dipoles[name].dtype)
                == ((n_atoms, *shape), np.dtype(float))
                for name, shape in _DIPOLE_SHAPES.items()
            )
        ),
    }
    for name, holds in checks.items():
        if not holds():
            raise ValueError(f"its {name} do not fit the rest")


def _assemble(arrays: Arrays) -> tuple[Fitted, dict[str, Any]]:
    metadata = json.loads(str(arrays.pop("metadata")))
    parameters, target = metadata["parameters"], metadata["target"]
    if parameters["init"] == "given" and "init_atoms" in arrays:
        parameters["init"] = arrays.pop("init_atoms")
    elif parameters["init"] == "given":
        parameters["init"] = (arrays.pop("init_spatial"), arrays.pop("init_temporal"))
    check_parameters(parameters)
    if (steps := target["preprocessing"]) is not None:
        low, high = (edge and positive("band", edge) for edge in steps["band"])
        sfreq, referenced = positive("sfreq", steps["sfreq"]), bool(steps["average_reference"])
        target["preprocessing"] = Preprocessing((low, high), sfreq, referenced)
    trials, segments, markers = (arrays.pop(name) for name in _TABLES)
    labels, names = _texts(metadata["marker_labels"]), _texts(metadata["recordings"])
    layout = Layout(trials, segments, markers, labels, names)
    dipoles = {name: arrays.pop(name) for name in _DIPOLE_SHAPES if name in arrays}
    fitted = Fitted(arrays, Target(**target), layout, _texts(metadata["notes"]), dipoles)
    with np.errstate(all="ignore"):
        _check(fitted)
    return fitted, parameters


def load(path: AnyPath) -> tuple[Fitted, dict[str, Any]]:
    with open(path, "rb") as file:
        try:
            return _assemble(_read_arrays(file))
        except _NewerFormatError as error:
            raise ValueError(f"{path} {error}") from None
        except MemoryError:
            raise
        # Damage can surface in zipfile, NumPy, JSON or MNE, each with errors of its own.
        except Exception as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
            raise ValueError(
                f"{path} is damaged, truncated or not a neuroatoms model ({cause}); "
                "restore it from a copy, or fit again"
            ) from error
