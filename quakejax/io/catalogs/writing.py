"""Write a catalog as CSV."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
from jaxtyping import Shaped

from quakejax.catalog import Catalog
from quakejax.io.atomic import atomic_path
from quakejax.io.safe_csv import safe_text
from quakejax.times import to_datetime64

_COMPRESSION = {".gz": {"method": "gzip", "mtime": 0}, ".bz2": "bz2", ".xz": {"method": "xz", "preset": 2}}
COLUMNS = ("time", "longitude", "latitude", "depth", "magnitude")


def write_catalog(catalog: Catalog, path: str | PathLike[str], *, extra: bool = False) -> None:
    """Write time,longitude,latitude,depth,magnitude: sorted, UTC, km. With `extra`, those columns follow.

    The file is replaced whole or not at all. A name that ends in .gz, .bz2 or .xz gets that compression.
    """
    write_reading(catalog, path, extra=extra, located=catalog.frame.on_earth)


def write_reading(catalog: Catalog, path: str | PathLike[str], *, extra: bool, located: bool) -> None:
    """A catalog that was read without epicentres gets empty cells for them, never zeros.

    One in a local grid gets its eastings and northings too.
    """
    columns = {name: getattr(catalog, name) for name in COLUMNS}
    if not located:
        columns |= dict.fromkeys(("longitude", "latitude"), np.full(len(catalog), np.nan))
    if catalog.frame.is_local:
        columns |= catalog.frame.columns(catalog.longitude, catalog.latitude)
    write_events(columns | (dict(catalog.extra) if extra else {}), path)


def write_events(columns: Mapping[str, Shaped[np.ndarray, " events"]], path: str | PathLike[str]) -> None:
    """Write columns of which `time` is in days since 1970. Numbers keep every digit, and text stays text."""
    import pandas as pd

    frame = pd.DataFrame({safe_text(name): _safe(values) for name, values in columns.items()})
    frame["time"] = np.datetime_as_string(to_datetime64(columns["time"]), unit="us", timezone="UTC")
    compression = _COMPRESSION.get(Path(path).suffix.lower())
    with atomic_path(Path(path)) as temporary, temporary.open("wb") as file:
        frame.to_csv(file, index=False, lineterminator="\n", compression=compression)


def _safe(values: Shaped[np.ndarray, " events"]) -> Shaped[np.ndarray, " events"]:
    if values.dtype.kind not in "OUT":
        return values
    return np.array([safe_text(cell) if isinstance(cell, str) else cell for cell in values.tolist()], object)
