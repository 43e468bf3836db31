"""Mapped ruptures, from a GeoJSON file or a shapefile whose lines carry their earthquake's time."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.geometry import Trace
from quakejax.io.traces import read_traces, trace_name
from quakejax.point_process import KnownRupture
from quakejax.times import to_days

__all__ = ["read_ruptures"]

_TIME_ATTRIBUTES = ("time", "origintime", "eventtime", "datetime", "date", "eventdate", "eqdate")


def read_ruptures(path: str | Path) -> list[KnownRupture]:
    """In time order. Lines with the same `time` or `date` (ISO 8601, UTC) are strands of one rupture."""
    strands = defaultdict(list)
    for number, trace in enumerate(read_traces(path), start=1):
        try:
            strands[_time_of(trace)].append(trace.points)
        except QuakejaxError as error:
            name = f" ({trace_name(trace)})" if trace_name(trace) else ""
            raise QuakejaxError(f"{path}, trace {number}{name}: {error}") from None
    return [KnownRupture(days, np.concatenate(strands[days])) for days in sorted(strands)]


def _time_of(trace: Trace) -> float:
    if (days := trace_time(trace, _TIME_ATTRIBUTES)) is None:
        raise QuakejaxError('it has no attribute "time" or "date" to name its earthquake.')
    return days


def trace_time(trace: Trace, names: tuple[str, ...]) -> float | None:
    """The first of these attributes that the trace has, in days since 1970."""
    named = {re.sub(r"[\s_-]", "", str(key)).casefold(): value for key, value in trace.attributes.items()}
    texts = (str(named[name]).strip() for name in names if named.get(name) is not None)
    if not (text := next(filter(None, texts), "")):
        return None
    # GDAL writes dates with slashes. A year or a month alone would name no event.
    if not re.match(r"\d{4}([-/]?)\d\d\1\d\d(?!\d)", text):
        raise QuakejaxError(f"its time is {text[:40]!r}. Write it as 1992-06-28 or 1992-06-28T11:57:34.")
    return to_days(text.replace("/", "-"))
