"""From a table's cells to events, with a count of the records that are left out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, Frame
from quakejax.io.catalogs import limits
from quakejax.io.catalogs.depths import read_depths
from quakejax.io.catalogs.epicentres import read_epicentres
from quakejax.io.catalogs.event_types import are_magnitude_types, other_events
from quakejax.io.catalogs.magnitudes import count_types, list_types, of_other_types, read_magnitudes
from quakejax.io.catalogs.numbers import Numbers, read_numbers
from quakejax.io.catalogs.options import Options
from quakejax.io.catalogs.origin_times import read_times
from quakejax.io.catalogs.table import TEXT, BadRowsError, Mask, Table, distinct, shorten, trimmed
from quakejax.notices import option

LABELS = ("event_type", "magnitude_type", "event_id")


@dataclass(frozen=True)
class Events:
    """The events of one table, in its order.

    Attributes:
        rows: time (days since 1970), longitude, latitude, depth (km) and magnitude, then `LABELS` as text,
            then completeness and simulated if the table has them.
        unreadable: a sentence for each record that was left out as unreadable.
        assumed_utc: whether only the default says that the times are UTC.
    """

    rows: pa.Table
    frame: Frame = DEGREES
    left_out: Counter[str] = field(default_factory=Counter)
    unreadable: tuple[str, ...] = ()
    assumed_utc: bool = False


def interpret(table: Table, options: Options, *, keep_incomplete: bool = False) -> Events:
    """With `keep_incomplete` no readable record is left out, and what is missing is NaN."""
    limits.check_records(table.source, len(table))
    faults = list(table.unreadable)
    if faults:
        _check_may_skip(table, options, len(faults), f"{table.source}, {faults[0]}")
    sound = np.ones(len(table), bool)
    while True:  # Each round finds every record with one kind of fault.
        rest = table if sound.all() else table.take(np.flatnonzero(sound))
        rest = replace(rest, columns=dict(rest.columns), warnings=[])
        try:
            events = _read_events(rest, options, keep_incomplete)
            break
        except BadRowsError as error:
            _check_may_skip(table, options, len(faults) + len(error.rows), str(error))
            faults += error.faults
            sound[error.rows] = False
    table.warnings += rest.warnings
    return replace(
        events,
        left_out=events.left_out + Counter(unreadable=len(faults)),
        unreadable=tuple(f"{table.source}, {fault}" for fault in faults),
    )


def _check_may_skip(table: Table, options: Options, count: int, message: str) -> None:
    """Where most records are unreadable the fault is the table's, and leaving them out would hide it."""
    if 2 * count > len(table) + len(table.unreadable):
        raise QuakejaxError(message) from None
    if not options.skip_unreadable:
        advice = f"{option('skip_unreadable')} leaves such records out, and lists them."
        raise QuakejaxError(f"{message} {advice}") from None


def _read_events(table: Table, options: Options, keep_incomplete: bool) -> Events:
    _tell_types_apart(table)
    time, assumed_utc = read_times(table, options)
    longitude, latitude, frame = read_epicentres(table, options)
    magnitude = read_magnitudes(table, options.magnitude_types)

    others: dict[str, Mask] = {}
    if "event_type" in table.columns and not options.keep_blasts:
        others, unknown = other_events(table.columns["event_type"].cells)
        if unknown:
            listed = shorten(", ".join(map(repr, unknown)), 100)
            table.warn(f"Records of these unknown types were kept as earthquakes: {listed}.")
    if options.magnitude_types:
        others["magnitude type not chosen"] = _of_unwanted_types(table, options.magnitude_types, magnitude)
    dropped = {} if keep_incomplete else leave_out(others, time, longitude, latitude, magnitude)
    for reason in sorted(dropped.keys() & {"no time", "no epicentre"}):
        table.warn(f"Left out {table.count(dropped[reason])} with {reason}.")
    keep = ~np.any([np.zeros(len(table), bool), *dropped.values()], axis=0)
    left_out = Counter({reason: int(which.sum()) for reason, which in dropped.items()})

    depth = read_depths(table, options.depth_unit, np.where(keep, magnitude, np.nan))
    columns = {"time": time, "longitude": longitude, "latitude": latitude, "depth": depth}
    labels = {name: _label(table, name) for name in LABELS}
    rows = pa.table(columns | {"magnitude": magnitude} | labels | _read_extras(table, keep))
    return Events(rows if keep.all() else rows.filter(keep), frame, left_out, assumed_utc=assumed_utc)


def leave_out(
    reasons: Mapping[str, Mask], time: Numbers, longitude: Numbers, latitude: Numbers, magnitude: Numbers
) -> dict[str, Mask]:
    """The records to leave out, for these reasons or a missing value, each under the first that applies."""
    missing = {"no magnitude": magnitude, "no time": time, "no epicentre": longitude + latitude}
    dropped, keep = {}, np.ones(len(time), bool)
    for reason, applies in {
        **reasons,
        **{name: np.isnan(values) for name, values in missing.items()},
    }.items():
        if (applies & keep).any():
            dropped[reason] = applies & keep
            keep &= ~applies
    return dropped


def join_rows(events: Sequence[Events]) -> pa.Table:
    """All the rows, with the columns that every table has."""
    names = [name for name in events[0].rows.column_names if all(name in e.rows.column_names for e in events)]
    return pa.concat_tables([_in_frame(each, events[0].frame).select(names) for each in events])


def _in_frame(events: Events, frame: Frame) -> pa.Table:
    """Files in one local grid may have been given different origins."""
    rows, names = events.rows, ("longitude", "latitude")
    if events.frame != frame:
        metres = events.frame.to_metres(*(rows[name].to_numpy() for name in names))
        for name, values in zip(names, frame.to_degrees(*metres), strict=True):
            rows = rows.set_column(rows.column_names.index(name), name, pa.array(values))
    return rows


def _label(table: Table, name: str) -> pa.ChunkedArray:
    if name in table.columns:
        return trimmed(table.columns[name].cells)
    return pa.chunked_array([pa.repeat(pa.scalar("", TEXT), len(table))])


def _tell_types_apart(table: Table) -> None:
    column = table.columns.get("event_type")
    if column and column.name.lower() == "type" and are_magnitude_types(distinct(column.cells[:1000])[0]):
        table.columns.setdefault("magnitude_type", table.columns.pop("event_type"))


def _of_unwanted_types(table: Table, wanted: Sequence[str], magnitude: Numbers) -> Mask:
    unwanted = of_other_types(table, wanted)
    if len(table) and unwanted.all():
        types = list_types(count_types(_label(table, "magnitude_type"))) or "none"
        table.warn(f"No magnitude is of the types {', '.join(wanted)}. Its types are: {types}.")
    return unwanted & ~np.isnan(magnitude)


def _read_extras(table: Table, keep: Mask) -> dict[str, np.ndarray]:
    extras = {}
    if "completeness" in table.columns:
        completeness = read_numbers(table, table.columns["completeness"])
        if (absent := np.isnan(completeness) & keep).any():
            table.warn(f"The completeness column was not used, as it is empty in {table.count(absent)}.")
        else:
            extras["completeness"] = completeness
    if "simulated" in table.columns:
        words, index = distinct(table.columns["simulated"].cells)
        flags = np.array([word.lower() not in ("", "0", "0.0", "false", "no") for word in words], bool)[index]
        if flags.any():
            extras["simulated"] = flags
    if "catalog_id" in table.columns and (count := len(distinct(table.columns["catalog_id"].cells)[0])) > 1:
        table.warn(
            f"It has {count:,} values of catalog_id, as a forecast does. They were read as one catalog."
        )
    return extras
