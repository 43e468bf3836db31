"""Episodes of aseismic slip, from a GeoJSON file or a shapefile whose lines carry times and an amount."""

from pathlib import Path

from quakejax.errors import QuakejaxError
from quakejax.geometry import Region, Trace
from quakejax.io.ruptures import trace_time
from quakejax.io.traces import read_traces, trace_name, trace_number
from quakejax.point_process import FaultMap, SlowSlip

__all__ = ["read_slow_slip"]


def read_slow_slip(path: str | Path, region: Region) -> list[SlowSlip]:
    """In time order. Each line has a `start` and an `end` (ISO 8601, UTC), and a `slip` in any one unit.

    Lines with the same times are one episode. Its slip is spread about them as `FaultMap.slip_density` does.
    """
    traces, slips, periods = read_traces(path), [], []
    for number, trace in enumerate(traces, start=1):
        try:
            periods.append(_period(trace))
            slips.append(trace_number(trace, "slip"))
            if not slips[-1] >= 0:
                raise QuakejaxError('it needs an attribute "slip" of 0 or more.')
        except QuakejaxError as error:
            name = f" ({trace_name(trace)})" if trace_name(trace) else ""
            raise QuakejaxError(f"{path}, trace {number}{name}: {error}") from None
    faults, episodes = FaultMap(traces, region), []
    for period in sorted(set(periods)):
        own = [slip if other == period else 0.0 for slip, other in zip(slips, periods, strict=True)]
        episodes.append(SlowSlip(*period, faults.slip_density(own)))
    return episodes


def _period(trace: Trace) -> tuple[float, float]:
    start, end = (trace_time(trace, (name, f"{name}time", f"{name}date")) for name in ("start", "end"))
    if start is None or end is None:
        raise QuakejaxError('it needs the attributes "start" and "end".')
    if not start < end:
        raise QuakejaxError("its end is not after its start.")
    return start, end
