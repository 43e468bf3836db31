"""Read catalogs from files or objects of any known format."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, Frame
from quakejax.io.catalogs import limits, magnitudes
from quakejax.io.catalogs.duplicates import find_duplicates, find_near_duplicates, parse_nearness
from quakejax.io.catalogs.events import interpret, join_rows
from quakejax.io.catalogs.formats import read_tables
from quakejax.io.catalogs.headings import parse_choice
from quakejax.io.catalogs.options import Options
from quakejax.io.catalogs.zones import find_zone
from quakejax.notices import option
from quakejax.progress import progress
from quakejax.selection.source import CatalogReading, SourceRead

DayOrder = Literal["dmy", "mdy", "ymd"]
_MOST_LISTED = 10


def read_catalog(source: Any, **options: Any) -> Catalog:
    """The earthquakes in `source`. `inspect_catalog` has the options, and tells what was left out.

    Example:
        >>> import pandas as pd
        >>> import quakejax as qj
        >>> catalog = qj.read_catalog("catalog.csv")  # doctest: +SKIP
        >>> columns = {"time": ["2019-07-06 03:19"], "lon": [-117.6], "lat": [35.8], "mag": [7.1]}
        >>> qj.read_catalog(pd.DataFrame(columns)).magnitude
        array([7.1])
    """
    return inspect_catalog(source, **options).catalog


def inspect_catalog(
    source: Any,
    *,
    columns: Mapping[str, str | int] | str | None = None,
    time_zone: str | None = None,
    depth_unit: Literal["km", "m"] | None = None,
    day_order: DayOrder | None = None,
    keep_blasts: bool = False,
    need_locations: bool = True,
    encoding: str | None = None,
    crs: str | None = None,
    magnitude_types: Sequence[str] | str | None = None,
    convert_magnitudes: Mapping[str, str] | str | None = None,
    merge_duplicates: tuple[float, float] | str | None = None,
    skip_unreadable: bool = False,
) -> CatalogReading:
    """Read a catalog, with an account of what was found, left out and guessed.

    Args:
        source: a path, an open file, a DataFrame, an ObsPy, pyCSEP or SeismoStats catalog, or a list of
            these. The format is told by the content.
        columns: the heading or position (from 1) of a field, as in {"magnitude": "ML"} or "magnitude=ML".
        time_zone: of the times that name none, as in "Europe/Rome" or "+09:00". The default is UTC.
        depth_unit: overrules the unit that the file states or its values suggest.
        day_order: for dates such as 01/02/2003.
        keep_blasts: keep quarry blasts and all other events that are not earthquakes.
        need_locations: if false, a table of times and magnitudes alone is accepted.
        encoding: of text that is neither Unicode nor Western European, such as "cp932".
        crs: the map grid of eastings and northings, such as "EPSG:32611", or "local" for a site's own.
        magnitude_types: keep only these, as in ["Mw", "ML"]. An event with several takes the earliest.
        convert_magnitudes: a formula in M for each type, as in {"ML": "0.85*M+0.33"}. "all" is every other.
        merge_duplicates: (seconds, km). Of events this near to each other, only the first listed is kept.
        skip_unreadable: leave out the records that cannot be read, and list them, in place of an error.
    """
    options = Options(
        columns=parse_choice(columns or {}),
        time_zone=None if time_zone is None else find_zone(time_zone),
        depth_unit=depth_unit,
        day_order=day_order,
        keep_blasts=keep_blasts,
        need_locations=need_locations,
        encoding=encoding,
        crs=crs,
        magnitude_types=magnitudes.parse_types(magnitude_types),
        skip_unreadable=skip_unreadable,
    )
    conversions = magnitudes.parse_conversions(convert_magnitudes)
    nearness = None if merge_duplicates is None else parse_nearness(merge_duplicates)
    given = list(source) if isinstance(source, list | tuple) else [source]
    if not given:
        raise QuakejaxError("No catalog was named.")
    parts, sources = [], []
    warnings: list[str] = []
    with progress("Reading", len(given)) as advance:
        for each in given:
            for table in read_tables(each, options, warnings.append):
                parts.append(interpret(table, options))
                sources.append(SourceRead(table.source, table.format, len(table) + len(table.unreadable)))
                warnings += table.warnings
                limits.check_records("The catalog", sum(read.records for read in sources))
            advance(1)
    unlocated = [read.name for read, part in zip(sources, parts, strict=True) if not part.frame.has_places]
    if 0 < len(unlocated) < len(parts):
        raise QuakejaxError(f"{unlocated[0]} has no epicentres, so it cannot be joined to files that do.")
    frame = parts[0].frame
    if any(part.frame.kind != frame.kind for part in parts):
        raise QuakejaxError(f"Files in metres and in degrees can be joined only with {option('crs')}.")

    rows = join_rows(parts)
    if "completeness" not in rows.column_names and any("completeness" in p.rows.column_names for p in parts):
        warnings.append("The completeness column was not used, as only some of the files have one.")
    source_of_row = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
    repeated, doubts = find_duplicates(rows, source_of_row)
    left_out = sum((part.left_out for part in parts), Counter()) + Counter(duplicate=int(repeated.sum()))
    rows = rows.filter(~repeated) if repeated.any() else rows
    if nearness is None:
        warnings += doubts
    else:
        merged = find_near_duplicates(rows, *nearness)
        rows, left_out = rows.filter(~merged), left_out + Counter({"merged duplicate": int(merged.sum())})

    notes = []
    if frame.is_local:
        notes.append(
            "Eastings and northings were taken as a site's own grid, in metres unless their headings say km. "
            f"To place them on the Earth, name their map grid with {option('crs')}."
        )
    if any(part.assumed_utc for part in parts):
        notes.append(
            f"Times that name no zone were taken as UTC. If they are local, give {option('time_zone')}."
        )
    types = unconverted = magnitudes.count_types(rows["magnitude_type"])
    if conversions:
        rows, counts = magnitudes.convert(rows, conversions)
        unconverted = magnitudes.count_types(rows["magnitude_type"])
        notes.append(f"Converted magnitudes: {magnitudes.list_types(counts)}.")
        if "completeness" in rows.column_names:
            warnings.append("The completeness column was not converted, so it is on the file's own scale.")
        warnings += [
            f"No magnitude is of the type {name}, so its formula was not used. The types are: "
            f"{magnitudes.list_types(types) or 'none, so write all=FORMULA'}."
            for name, count in counts.items()
            if not count
        ]
    unreadable = tuple(fault for part in parts for fault in part.unreadable)
    if len(options.magnitude_types) != 1:
        warnings += magnitudes.warn_of_mixed_types(unconverted)
    warnings += list_unreadable(unreadable)
    return CatalogReading(
        catalog=to_catalog(rows, frame),
        sources=tuple(sources),
        left_out=dict(left_out),
        warnings=tuple(warnings),
        located=frame.on_earth,
        magnitude_types=types,
        notes=tuple(notes),
        unreadable=unreadable,
    )


def list_unreadable(faults: Sequence[str]) -> list[str]:
    """A warning for each of the first few."""
    listed = [f"Left out as unreadable: {fault}" for fault in faults[:_MOST_LISTED]]
    if len(faults) > _MOST_LISTED:
        listed.append(f"Left out as unreadable: {len(faults) - _MOST_LISTED:,} more.")
    return listed


def to_catalog(rows: pa.Table, frame: Frame = DEGREES) -> Catalog:
    extra = {
        name: rows[name].to_numpy() for name in ("completeness", "simulated") if name in rows.column_names
    }
    time, longitude, latitude, magnitude, depth = (
        rows[name].to_numpy() for name in ("time", "longitude", "latitude", "magnitude", "depth")
    )
    return Catalog(time, longitude, latitude, magnitude, depth, extra, frame)
