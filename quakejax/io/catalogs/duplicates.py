"""Events that are listed more than once. Sure repeats are left out, and likely ones are reported."""

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from quakejax.geometry import KM_PER_DEGREE, wrap_longitude
from quakejax.io.catalogs.table import Mask
from quakejax.times import SECONDS_PER_DAY, format_time

_VALUES = ["time", "longitude", "latitude", "magnitude"]
_REVISION_DAYS = 60 / SECONDS_PER_DAY
"""Two files may each number their events from 1, so an id counts only between events this close."""
_NEAR_DAYS, _NEAR_KM = 2 / SECONDS_PER_DAY, 50.0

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
        warnings.append(
            f"Possible duplicates were kept: {len(twins):,} with the time, place and magnitude of another "
            f"event in the same file, the first at {format_time(twins.min())}."
        )
    frame = frame.sort_values("time")
    step = frame[["time", "latitude", "longitude", "source"]].diff().fillna(0)
    east = wrap_longitude(step["longitude"].to_numpy()) * np.cos(np.radians(frame["latitude"]))
    near = (step["time"] <= _NEAR_DAYS) & (np.hypot(east, step["latitude"]) * KM_PER_DEGREE <= _NEAR_KM)
    if len(alike := frame["time"][near & (step["source"] != 0)]):
        warnings.append(
            f"Possible duplicates were kept: {len(alike):,} within 2 s and {_NEAR_KM:g} km of an event in "
            f"another file, the first at {format_time(alike.min())}. They will pass for aftershocks."
        )
    return repeated, warnings
