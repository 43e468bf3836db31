"""Forecast files in the two text formats of CSEP testing centres, as pyCSEP reads them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float
from pyarrow import csv

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.gridding import on_degree_cells
from quakejax.forecast import CatalogForecast, GriddedForecast
from quakejax.geometry import Grid, Region
from quakejax.io.atomic import atomic_path, write_text
from quakejax.io.safe_csv import write_csv
from quakejax.times import TimeLike, from_datetime64, to_datetime64, to_days

__all__ = [
    "read_catalog_forecast",
    "read_gridded_forecast",
    "write_catalog_forecast",
    "write_gridded_forecast",
    "write_observed_catalog",
]

USUAL_DEPTHS = (0.0, 30.0)
USUAL_DEPTH_KM = 10.0

_CATALOG_COLUMNS = {
    "lon": pa.float64(),
    "lat": pa.float64(),
    "mag": pa.float64(),
    "time_string": pa.timestamp("us"),
    "depth": pa.float64(),
    "catalog_id": pa.int64(),
    "event_id": pa.string(),
}
_ROWS_AT_ONCE = 1 << 17


def write_catalog_forecast(forecast: CatalogForecast, path: str | Path) -> None:
    """Write `lon,lat,mag,time_string,depth,catalog_id,event_id`. An unknown depth is left blank.

    Empty catalogs show only as gaps in the ids, so the last one gets a blank row if it is empty. A forecast
    without places has blank ones, and one in a local grid has `easting,northing` in metres.
    """
    options = csv.WriteOptions(include_header=False, quoting_style="none", batch_size=8192)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        header = ",".join(_CATALOG_COLUMNS) + "\n"
        if forecast.region.frame.is_local:
            header = header.replace("lon,lat", "easting,northing")
        file.write(header.encode())
        for first in range(0, len(forecast.time), _ROWS_AT_ONCE):
            csv.write_csv(_catalog_rows(forecast, slice(first, first + _ROWS_AT_ONCE)), file, options)
        if forecast.n_catalogs - 1 not in forecast.catalog_id[-1:]:
            file.write(f",,,,,{forecast.n_catalogs - 1},\n".encode())


def write_observed_catalog(catalog: Catalog, path: str | Path, *, region: Region | None = None) -> None:
    """Write real events for `csep.load_catalog`. It needs every depth, so an unknown one becomes 10 km.

    A name that ends in .json gets pyCSEP's JSON, the only form in which it can load an empty catalog. With a
    `region`, longitudes are written as its forecasts write them: past 180 across the antimeridian.
    """
    longitude = catalog.longitude if region is None else region.wrap(catalog.longitude).round(9)
    magnitude, depth = catalog.magnitude.round(6), np.nan_to_num(catalog.depth, nan=USUAL_DEPTH_KM)
    moments, ids = to_datetime64(catalog.time), np.arange(1, len(catalog) + 1).astype(str)
    if Path(path).suffix.lower() == ".json":
        milliseconds = moments.astype("datetime64[ms]").astype(np.int64)
        columns = (ids, milliseconds, catalog.latitude, longitude, depth, magnitude)
        events = list(zip(*(values.tolist() for values in columns), strict=True))
        unstated = dict.fromkeys(("region", "date_accessed", "start_time", "end_time"))
        write_text(path, json.dumps({"name": "observed", **unstated, "catalog": events}))
        return
    times = np.datetime_as_string(moments, unit="us")
    table = (longitude, catalog.latitude, magnitude, times, depth, np.zeros(len(catalog), int), ids)
    write_csv(path, dict(zip(_CATALOG_COLUMNS, table, strict=True)))


def read_catalog_forecast(
    path: str | Path, *, start: TimeLike, end: TimeLike, region: Region, mc: float, bin_width: float = 0.0
) -> CatalogForecast:
    """Read simulated catalogs. The format does not hold their period, region or mc, so the caller gives them.

    Events outside those limits are no part of the forecast. Nothing is marked as triggered or stopped.
    """
    if not region.frame.on_earth:
        raise QuakejaxError("CSEP's files are read for a region in longitude and latitude only.")
    with _reading(path, "catalog forecast"):
        with Path(path).open("rb") as file:
            has_header = file.readline().lower().removeprefix(b"\xef\xbb\xbf").startswith(b"lon")
        table = csv.read_csv(
            path,
            csv.ReadOptions(column_names=list(_CATALOG_COLUMNS), skip_rows=int(has_header)),
            convert_options=csv.ConvertOptions(column_types=_CATALOG_COLUMNS),
        )
    longitude, latitude, magnitude, moment, depth, ids = (
        table[name].to_numpy() for name in list(_CATALOG_COLUMNS)[:6]
    )
    if not len(ids):
        raise QuakejaxError(f"{path} holds no catalogs.")
    time = from_datetime64(moment)
    missing = ~np.isfinite([longitude, latitude, magnitude, time])
    blank = missing.all(axis=0)
    if (broken := (missing.any(axis=0) & ~blank) | ~(ids >= 0)).any():
        row = np.argmax(broken) + 1 + has_header
        raise QuakejaxError(
            f"{path}, row {row}: an event needs a place, a magnitude, a time and a catalog id."
        )
    start, end, count = to_days(start), to_days(end), int(ids.max()) + 1
    kept = (time >= start) & (time < end) & (magnitude >= mc - bin_width / 2) & ~blank
    kept[kept] = region.contains(longitude[kept], latitude[kept])
    columns = [values[kept] for values in (ids, time, longitude, latitude, magnitude, depth)]
    columns += [np.zeros(kept.sum(), bool), np.zeros(count, bool)]
    return CatalogForecast(start, end, region, mc, bin_width, count, *columns)


def write_gridded_forecast(
    forecast: GriddedForecast, path: str | Path, *, depths: tuple[float, float] = (0.0, 30.0)
) -> None:
    """Write `lon0 lon1 lat0 lat1 z0 z1 mag0 mag1 rate flag` for each active cell and magnitude bin.

    Magnitude varies fastest, then latitude. A forecast on km cells is first moved to 0.1-degree cells.
    `depths` fills the format's z0 and z1 (km); the rates are for all depths. The cells of a local grid are
    written in metres.
    """
    if not forecast.frame.has_places:
        raise QuakejaxError("A forecast without places has no cells to write.")
    forecast = on_degree_cells(forecast)
    grid, edges = forecast.grid, forecast.magnitude_edges
    sides = forecast.frame.columns(grid.x_edges, grid.y_edges).values()
    x, y, sizes = (_spans(values) for values in (*sides, edges))
    layer = f"{depths[0]:g} {depths[1]:g}"
    with atomic_path(path) as temporary, temporary.open("w", newline="\n") as file:
        for column, row in np.argwhere(forecast.active.reshape(grid.shape).T):
            cell, rates = f"{x[column]} {y[row]} {layer}", forecast.rate[row * grid.columns + column].tolist()
            file.writelines(f"{cell} {size} {rate:.8e} 1\n" for size, rate in zip(sizes, rates, strict=True))


def read_gridded_forecast(path: str | Path, *, start: TimeLike, end: TimeLike) -> GriddedForecast:
    """Read rates on square cells of one size, summed over depth. The format does not hold the period."""
    with _reading(path, "gridded forecast"), Path(path).open() as file:
        rows = np.loadtxt(file, ndmin=2) if Path(path).stat().st_size else np.empty((0, 0))
    if rows.shape[1] != 10 or not np.isfinite(rows).all():
        raise QuakejaxError(f"{path} needs ten numbers a row: lon0 lon1 lat0 lat1 z0 z1 mag0 mag1 rate flag.")
    west, east, south, north, _, _, low, high, rate, flag = rows.T
    step = round(north[0] - south[0], 9)
    grid = Grid.in_degrees(Region.box(west.min(), east.max(), south.min(), north.max()), step)
    cell = grid.cell_of((west + east) / 2, (south + north) / 2)
    row, column = np.divmod(cell, grid.columns)
    expected = grid.x_edges[column], grid.x_edges[column + 1], grid.y_edges[row], grid.y_edges[row + 1]
    if (off := (np.abs(rows[:, :4].T - expected) > 1e-3 * step).any(axis=0)).any():
        raise QuakejaxError(
            f"{path}, row {np.argmax(off) + 1}: the cell is off the grid of {step:g} degrees."
        )
    lower_edges, size = np.unique(low, return_inverse=True)
    rates = np.zeros((grid.size, len(lower_edges)))
    np.add.at(rates, (cell, size), rate)
    active = np.bincount(cell, flag == 1, grid.size) > 0
    return GriddedForecast(
        grid, to_days(start), to_days(end), np.append(lower_edges, high.max()), rates, active
    )


def _catalog_rows(forecast: CatalogForecast, rows: slice) -> pa.Table:
    ids = forecast.catalog_id[rows]
    moments = pa.array(to_datetime64(forecast.time[rows])).cast(pa.string())
    columns = (
        *_places(forecast, rows),
        _round_down(forecast.magnitude[rows], 4),
        pc.binary_replace_slice(moments, 10, 11, "T"),
        pa.array(forecast.depth[rows].round(3), mask=np.isnan(forecast.depth[rows])),
        ids,
        np.arange(rows.start, rows.start + len(ids)),
    )
    return pa.table(list(columns), names=list(_CATALOG_COLUMNS))


def _places(forecast: CatalogForecast, rows: slice) -> list[Any]:
    frame, longitude, latitude = forecast.region.frame, forecast.longitude[rows], forecast.latitude[rows]
    if frame.on_earth:
        return [_round_down(forecast.region.wrap(longitude), 5), _round_down(latitude, 5)]
    if frame.is_local:
        return [_round_down(metres, 2) for metres in frame.to_metres(longitude, latitude)]
    return [pa.nulls(len(longitude), pa.float64())] * 2


def _round_down(values: Float[np.ndarray, " rows"], places: int) -> Float[np.ndarray, " rows"]:
    """Rounding to nearest could carry an event into the next cell or bin, or out of the region."""
    return np.floor(values * 10**places + 1e-6) / 10**places


def _spans(edges: Float[np.ndarray, " edges"]) -> list[str]:
    values = (edges.round(9) + 0.0).tolist()
    return [f"{low} {high}" for low, high in pairwise(values)]


@contextmanager
def _reading(path: str | Path, kind: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise QuakejaxError(f"Cannot read {path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise QuakejaxError(f"{path} is not a CSEP {kind}: {error}") from error
