"""Events that are listed more than once. Sure repeats are left out, and likely ones are reported."""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE, wrap_longitude
from quakejax.io.catalogs.table import Mask
from quakejax.notices import option
from quakejax.times import SECONDS_PER_DAY, format_time

_VALUES = ["time", "longitude", "latitude", "magnitude"]
_REVISION_DAYS = 60 / SECONDS_PER_DAY
"""Two files may each number their events from 1, so an id counts only between events this close."""
_NEAR_DAYS, _NEAR_KM = 2 / SECONDS_PER_DAY, 50.0
_MOST_SECONDS = 600
_MOST_MAGNITUDE_GAP = 1.0
"""Networks differ by less, so a mainshock is not lost to a small shock just before it."""

Sources = Int[np.ndarray, " records"]


def find_duplicates(rows: pa.Table, source: Sources) -> tuple[Mask, list[str]]:
    """The rows that repeat an earlier one, and warnings. `source` numbers the file of each row."""
    repeated = np.zeros(len(rows), bool)
    several = len(rows) > 0 and source[0] != source[-1]
    time = rows["time"].to_numpy()
    close = np.diff(np.sort(time)) <= (_REVISION_DAYS if several else 0)
    if not close.any():
        return repeated, []
    order = np.argsort(time)
    suspects = np.sort(order[np.append(close, False) | np.insert(close, 0, False)])
    frame = rows.select([*_VALUES, "event_id"]).take(suspects).to_pandas().set_index(suspects)
    frame["source"] = source[suspects]

    has_id = frame["event_id"] != ""
    frame = frame[~(has_id & frame.duplicated())]
    if several:
        # Twins within a file may be real, as where times stop at the minute. Each cancels one other only.
        twin = frame.groupby([*_VALUES, "source"]).cumcount()
        frame = frame[~frame[_VALUES].assign(twin=twin).duplicated()]
        first = frame.groupby("event_id")[["time", "source"]].transform("first")
        revised = (frame["source"] != first["source"]) & (
            (frame["time"] - first["time"]).abs() <= _REVISION_DAYS
        )
        frame = frame[~(revised & (frame["event_id"] != ""))]
    repeated[np.setdiff1d(suspects, frame.index)] = True

    warnings = []
    if len(twins := frame["time"][frame.duplicated(_VALUES)]):
        advice = f"{option('merge_duplicates')} 0,0 keeps one of each."
        if np.allclose(twins * 1440, np.round(twins * 1440), rtol=0, atol=1e-4):
            advice = "Times stop at the minute or earlier, so they may well be different events."
        warnings.append(
            f"Possible duplicates were kept: {len(twins):,} with the time, place and magnitude of another "
            f"event in the same file, the first at {format_time(twins.min())}. {advice}"
        )
    frame = frame.sort_values("time")
    step = frame[["time", "latitude", "longitude", "source"]].diff().fillna(0)
    east = wrap_longitude(step["longitude"].to_numpy()) * np.cos(np.radians(frame["latitude"]))
    near = (step["time"] <= _NEAR_DAYS) & (np.hypot(east, step["latitude"]) * KM_PER_DEGREE <= _NEAR_KM)
    if len(alike := frame["time"][near & (step["source"] != 0)]):
        warnings.append(
            f"Possible duplicates were kept: {len(alike):,} within 2 s and {_NEAR_KM:g} km of an event in "
            f"another file, the first at {format_time(alike.min())}. They will pass for aftershocks. "
            f"{option('merge_duplicates')} 2,{_NEAR_KM:g} keeps one of each."
        )
    return repeated, warnings


def parse_nearness(within: Sequence[float] | str) -> tuple[float, float]:
    """The `merge_duplicates` option as seconds and km, from a pair or from text such as "2,50"."""
    try:
        seconds, km = map(float, within.split(",") if isinstance(within, str) else within)
    except (TypeError, ValueError):
        seconds = km = math.nan
    if not (0 <= seconds <= _MOST_SECONDS and 0 <= km < math.inf):
        raise QuakejaxError(
            f"{option('merge_duplicates')} takes seconds (up to {_MOST_SECONDS}) and km, as in 2,50, "
            f"not {within!r}."
        )
    return seconds, km


def find_near_duplicates(rows: pa.Table, seconds: float, km: float) -> Mask:
    """The rows that lie this near to an earlier row that is itself kept, so that no swarm merges into one."""
    time, longitude, latitude, magnitude = (rows[name].to_numpy() for name in _VALUES)
    order = np.argsort(time, kind="stable")
    reach = (seconds + 1e-5) / SECONDS_PER_DAY  # Times in days are exact only to a microsecond.
    followers = np.searchsorted(time[order], time[order] + reach, "right") - np.arange(len(time)) - 1
    pairs: list[list[int]] = []
    for lag in range(1, followers.max(initial=0) + 1):
        at = np.flatnonzero(followers >= lag)
        one, other = order[at], order[at + lag]
        east = wrap_longitude(longitude[one] - longitude[other]) * np.cos(np.radians(latitude[one]))
        near = np.hypot(east, latitude[one] - latitude[other]) * KM_PER_DEGREE <= km
        near &= np.abs(magnitude[one] - magnitude[other]) <= _MOST_MAGNITUDE_GAP + 1e-9
        pairs += np.sort([one[near], other[near]], axis=0).T.tolist()
    merged = np.zeros(len(time), bool)
    for earlier, later in sorted(pairs):
        merged[later] |= not merged[earlier]
    return merged
