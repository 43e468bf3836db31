"""Epicentres in degrees, from angles or from the eastings and northings of a map grid."""

from typing import NamedTuple

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, NO_PLACES, WIDEST_SITE_DEGREES, Frame
from quakejax.io.catalogs.headings import advise_columns
from quakejax.io.catalogs.numbers import Numbers, read_numbers, without_thousands
from quakejax.io.catalogs.options import Options
from quakejax.io.catalogs.table import Column, Table
from quakejax.notices import option

LOCAL = "local"
"""The `crs` of a site's own grid, which has no place on the Earth."""

_METRES_PER_UNIT = {"m": 1.0, "km": 1000.0}
_MOST_MISTYPED_SHARE = 0.01


class Epicentres(NamedTuple):
    """NaN where missing. All are 0 if the table has none."""

    longitude: Numbers
    latitude: Numbers
    frame: Frame = DEGREES


def read_epicentres(table: Table, options: Options) -> Epicentres:
    """A table without any is refused if they are needed."""
    columns = table.columns
    grid = (columns["easting"], columns["northing"]) if {"easting", "northing"} <= columns.keys() else None
    has_map_grid = options.crs not in (None, LOCAL)
    in_degrees = "longitude" in columns and not (grid and "easting" in options.columns)
    if (
        in_degrees
        and "longitude" in options.columns
        and (has_map_grid or columns["longitude"].unit in _METRES_PER_UNIT)
    ):
        grid = columns["longitude"], columns["latitude"]
    elif in_degrees and (angles := _from_angles(table, options)) is not None:
        if has_map_grid:
            table.warn(f"{option('crs')} was not used, because the epicentres are in degrees.")
        return Epicentres(*angles)
    if grid and options.crs == LOCAL:
        return _from_local_grid(table, *grid)
    if grid and options.crs is not None:
        return Epicentres(*_from_grid(table, *grid, options.crs))
    if grid:
        advice = f" It has eastings and northings: {_advise_crs()} For a site's own grid, name it {LOCAL}."
    else:
        fields = ("easting", "northing") if has_map_grid else ("longitude", "latitude")
        named = advise_columns(options.columns, dict.fromkeys(fields, "HEADING"))
        advice = f" If they are in columns with other headings, use {named}."
    if options.need_locations:
        raise QuakejaxError(f"{table.source} has no longitudes and latitudes, which are needed here.{advice}")
    table.warn(f"No longitudes and latitudes were found, so only times and magnitudes can be used.{advice}")
    return Epicentres(np.zeros(len(table)), np.zeros(len(table)), NO_PLACES)


def _from_local_grid(table: Table, east: Column, north: Column) -> Epicentres:
    """The values are in metres, unless their headings say km."""
    easting, northing = (_metres(table, column, 1.0) for column in (east, north))
    frame = Frame.about(easting, northing)
    longitude, latitude = frame.to_degrees(easting, northing)
    for angle, column in ((longitude, east), (latitude, north)):
        far = np.abs(angle) > WIDEST_SITE_DEGREES
        table.reject(far, column, f"is over 500 km from the other events. If it is right, {_advise_crs()}")
    return Epicentres(longitude, latitude, frame)


def _metres(table: Table, column: Column, usual_unit: float) -> Numbers:
    unit = column.unit if column.unit in _METRES_PER_UNIT else ""
    return read_numbers(table, without_thousands(table, column), unit=unit) * _METRES_PER_UNIT.get(
        unit, usual_unit
    )


def _advise_crs() -> str:
    return f"name their map grid with {option('crs')}, such as EPSG:32611 for UTM zone 11 north."


def _from_angles(table: Table, options: Options) -> tuple[Numbers, Numbers] | None:
    east, north = table.columns["longitude"], table.columns["latitude"]
    longitude, latitude = _read_angles(table, east, "ew"), _read_angles(table, north, "ns")
    if len(table) and (np.isnan(longitude) & np.isnan(latitude)).all():
        return None
    beyond_pole = np.abs(latitude) > 90
    count, known = beyond_pole.sum(), (~np.isnan(latitude)).sum()
    fits_if_swapped = not (np.abs(longitude) > 90).any() and not (np.abs(latitude) > 360).any()
    # Swapped columns show only in the events beyond 90 degrees east or west, which may be few.
    if 2 * count > known or (fits_if_swapped and count > max(1, _MOST_MISTYPED_SHARE * known)):
        if fits_if_swapped:
            swapped = advise_columns(options.columns, {"latitude": east.name, "longitude": north.name})
            advice = f"Are latitude and longitude swapped? If so, use {swapped}."
        else:
            named = advise_columns(options.columns, {"longitude": east.name, "latitude": north.name})
            advice = f"If these are eastings and northings, give {named}, and {_advise_crs()}"
            advice += " For a site's own metres, name them as easting and northing."
        table.refuse(beyond_pole, north, f"is beyond 90 degrees. {advice}")
    table.reject(beyond_pole, north, "is beyond 90 degrees. Are this row's latitude and longitude swapped?")
    table.reject(np.abs(longitude) > 360, east, "is beyond 360 degrees.")
    # Rounding gives 243.1 the very bits of -116.9.
    turned = (longitude - 360 * np.sign(longitude)).round(10)
    return np.where(np.abs(longitude) > 180, turned, longitude), latitude


def _read_angles(table: Table, column: Column, hemispheres: str) -> Numbers:
    angles = read_numbers(table, column, hemispheres=hemispheres)
    reversed_heading = column.unit.endswith(("west", "south", "degw", "degs")) or column.unit in ("w", "s")
    if reversed_heading and not (angles < 0).any():
        table.warn(f"{column.name!r} counts degrees west or south, so its values were made negative.")
        return 0.0 - angles
    return angles


def _from_grid(table: Table, east: Column, north: Column, crs: str) -> tuple[Numbers, Numbers]:
    """The values are in the grid's own unit, unless their headings say m or km."""
    import pyproj

    try:
        grid = pyproj.CRS.from_user_input(crs)
        to_degrees = pyproj.Transformer.from_crs(grid, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        grid = None
    if grid is None or not grid.is_projected:
        raise QuakejaxError(f"{crs!r} is not a known map grid. For eastings and northings, {_advise_crs()}")
    own_unit = grid.axis_info[0].unit_conversion_factor
    x, y = (_metres(table, column, own_unit) / own_unit for column in (east, north))
    missing = np.isnan(x + y)
    longitude, latitude = (np.where(missing, np.nan, angle) for angle in to_degrees.transform(x, y))
    table.reject(np.isinf(longitude + latitude), east, f"lies outside the grid {crs}.")
    return longitude.round(8), latitude.round(8)
