"""The open, versioned formats that results are stored in: strict JSON, npz and netCDF."""

import dataclasses
import enum
import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from quakejax import __version__
from quakejax.errors import QuakejaxError
from quakejax.io.atomic import atomic_path, write_bytes, write_text

FORMAT_VERSION = 1
_VERSION = "format_version"


class NewerFormatError(QuakejaxError):
    """The file was written by a later quakejax."""


def to_plain(value: Any) -> Any:
    """Arrays, dataclasses, named tuples and paths as JSON's own types. NaN and infinity become None."""
    if isinstance(value, enum.Enum):
        return to_plain(value.value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return to_plain(value._asdict())
    if isinstance(value, list | tuple | range):
        return [to_plain(item) for item in value]
    if isinstance(value, PurePath | np.datetime64):
        return str(value)
    if hasattr(value, "__array__"):
        return to_plain(np.asarray(value).tolist())
    raise TypeError(f"A {type(value).__name__} cannot be stored as JSON.")


def write_json(path: str | Path, content: Mapping[str, Any]) -> None:
    """Write strict JSON that starts with `format_version`."""
    plain = {_VERSION: FORMAT_VERSION} | to_plain(content)
    write_text(path, json.dumps(plain, indent=2, allow_nan=False) + "\n")


def read_json(path: str | Path) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from error
    _check_version(path, content.get(_VERSION) if isinstance(content, dict) else None)
    return content


def write_arrays(path: str | Path, arrays: Mapping[str, ArrayLike]) -> None:
    """Write named arrays as an npz file that `numpy.load` opens without pickle."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, values in {_VERSION: FORMAT_VERSION, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)


def read_arrays(path: str | Path) -> dict[str, np.ndarray]:
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            arrays = dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise _unreadable(path, error) from error
    _check_version(path, np.asarray(arrays.pop(_VERSION, None)).tolist())
    return arrays


def write_posterior(
    path: str | Path,
    draws: Mapping[str, ArrayLike],
    *,
    sample_stats: Mapping[str, ArrayLike] | None = None,
    dims: Mapping[str, Sequence[str]] | None = None,
    units: Mapping[str, str] | None = None,
) -> None:
    """Write draws of shape (chain, draw, ...) in ArviZ's netCDF layout.

    `dims` names a variable's further axes. ArviZ knows the statistics `diverging`, `lp`, `energy`,
    `acceptance_rate`, `step_size`, `tree_depth` and `n_steps`.
    """
    import h5netcdf  # Slow to import, and most commands store no draws.

    buffer = io.BytesIO()  # HDF5 does not recover from a full disk, so it never meets one.
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[_VERSION] = FORMAT_VERSION
        for title, variables in {"posterior": draws, "sample_stats": sample_stats}.items():
            if variables:
                group = file.create_group(title)
                group.attrs.update(inference_library="quakejax", inference_library_version=__version__)
                for name, values in variables.items():
                    variable = _add_variable(group, name, np.asarray(values), (dims or {}).get(name))
                    if units and units.get(name):
                        variable.attrs["units"] = units[name]
    write_bytes(path, buffer.getvalue())


def read_posterior(path: str | Path, group: str = "posterior") -> dict[str, np.ndarray]:
    """The draws of a posterior file by name, each of shape (chain, draw, ...)."""
    import h5netcdf

    try:
        with Path(path).open("rb") as stream, h5netcdf.File(stream, "r") as file:
            _check_version(path, np.asarray(file.attrs.get(_VERSION)).tolist())
            stored = file[group]
            return {
                name: variable[...].astype(variable.attrs.get("dtype", variable.dtype))
                for name, variable in stored.variables.items()
                if name not in stored.dimensions
            }
    except (OSError, KeyError, ValueError) as error:
        raise _unreadable(path, error) from error


def _add_variable(group: Any, name: str, values: np.ndarray, further: Sequence[str] | None) -> Any:
    axes = ("chain", "draw", *(further or (f"{name}_dim_{axis}" for axis in range(values.ndim - 2))))
    if values.ndim != len(axes):
        raise ValueError(f"The draws of {name} have shape {values.shape}, not {axes}.")
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            group.dimensions[axis] = size
            group.create_variable(axis, (axis,), data=np.arange(size))
    if values.dtype != bool:
        return group.create_variable(name, axes, data=values)
    variable = group.create_variable(name, axes, data=values.astype(np.int8))
    variable.attrs["dtype"] = "bool"  # netCDF has no booleans; this is xarray's convention.
    return variable


def _check_version(path: str | Path, version: object) -> None:
    if not isinstance(version, int) or version < 1:
        raise QuakejaxError(f"{path} was not written by quakejax: it has no format version.")
    if version > FORMAT_VERSION:
        raise NewerFormatError(
            f"{path} has format version {version}, from a newer quakejax. This one ({__version__}) reads "
            f"version {FORMAT_VERSION}. Upgrade quakejax to use it."
        )


def _unreadable(path: str | Path, error: Exception) -> QuakejaxError:
    if isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError):
        return QuakejaxError(f"Cannot read {path}: {error.strerror}.")
    return QuakejaxError(f"{path} is truncated or damaged. Copy it again, or repeat the run that made it.")
