"""Figures and sentences of b through time, and figures of b in space and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int
from matplotlib.axes import Axes

from quakejax.bvalue.changing import ChangingBValueMap
from quakejax.bvalue.findings import SURE
from quakejax.bvalue.maps import with_error
from quakejax.bvalue.series import BValueSeries, largest_events
from quakejax.reports.bvalue.figures import draw_faded, drawn_cells, scale_about
from quakejax.reports.maps import Map, map_size
from quakejax.reports.style import BLUE, GREY, INK, drawing_on, drawing_on_panels, time_axis
from quakejax.times import TimeLike, format_time, to_days

_MOST_MARKS = 5


def plot_series(series: BValueSeries, ax: Axes | None = None, *, by_event: bool = False) -> Axes:
    sample, (low, high) = series.sample, series.values.interval(0.9)
    with drawing_on(ax, size=(9.0, 3.6)) as ax:
        if by_event:
            edges, places = np.append(0, np.cumsum(np.bincount(series.group))), np.arange(len(sample)) + 1
            ax.set(xlim=(0, len(sample)), xlabel="Events used, in the order of time")
        else:
            to_axis = time_axis(ax, series.edges[0], series.edges[-1])
            edges, places = to_axis(series.edges), to_axis(sample.time)
        low, middle, high = (np.append(values, values[-1]) for values in (low, series.values.b, high))
        ax.fill_between(
            edges, low, high, step="post", color=BLUE, alpha=0.25, linewidth=0, label="90% interval"
        )
        ax.step(edges, middle, where="post", color=BLUE, linewidth=1.1, label="b")
        ax.axhline(sample.regional.b, color=INK, linewidth=0.8, linestyle="--", label="b of all events")
        for event in marked_events(series):
            ax.axvline(places[event], color=GREY, linewidth=0.7, zorder=0)
            label = f"M{sample.threshold[event] + sample.excess[event]:.1f}"
            ax.text(
                places[event],
                0.99,
                label,
                transform=ax.get_xaxis_transform(),
                rotation=90,
                ha="left" if places[event] < edges[0] + (edges[-1] - edges[0]) / 2 else "right",
                va="top",
                fontsize=8,
            )
        # At least 15% each way, so that a flat series looks flat.
        bottom, top = min(low.min(), 0.85 * sample.regional.b), max(high.max(), 1.15 * sample.regional.b)
        ax.set(ylabel="b", ylim=(bottom - 0.04 * (top - bottom), top + 0.15 * (top - bottom)))
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    return ax


def marked_events(series: BValueSeries) -> Int[np.ndarray, " marks"]:
    """The largest events in the order of time, but none whose label would meet that of a larger one."""
    time, marks = series.sample.time, list[int]()
    for event in largest_events(series.sample, 2 * _MOST_MARKS):
        if all(
            abs(time[event] - time[mark]) > np.ptp(time) / 50 and abs(event - mark) > len(time) / 50
            for mark in marks
        ):
            marks.append(event)
    return np.sort(marks[:_MOST_MARKS])


def series_findings(series: BValueSeries) -> list[str]:
    """The clearest departure is the group whose whole interval lies furthest from the overall value."""
    sample, values = series.sample, series.values
    below, (low, high) = values.probability_below(sample.regional.b)[series.group], values.interval(0.9)
    departures = [("lower", below > SURE, np.argmin(high)), ("higher", below < 1 - SURE, np.argmax(low))]
    lines = [
        f"With {SURE:.0%} probability, b is {side} than that for {sure.mean():.1%} of the events, most "
        f"clearly around {format_time(series.edges[group : group + 2].mean())[:10]}, when it is "
        f"{values.b[group]:.2f} (90% interval {low[group]:.2f} to {high[group]:.2f})."
        for side, sure, group in departures
        if sure.any()
    ]
    return [
        f"The b-value of all {len(sample):,} events used is {with_error(sample.regional)}.",
        *(lines or [f"At no time does b differ from that with {SURE:.0%} probability."]),
    ]


def plot_changing_map(
    field: ChangingBValueMap, ax: Any = None, *, times: Sequence[TimeLike] | None = None
) -> Any:
    region = field.sample.region
    days = (field.edges[:-1] + field.edges[1:]) / 2 if times is None else [to_days(time) for time in times]
    cells = drawn_cells(region)
    found = [field.at(*cells.places, time, over_km=cells.side_km) for time in days]
    b, gain = (
        np.array([cells.spread(getattr(local, name)) for local in found])
        for name in ("b", "information_gain")
    )
    scale, columns = scale_about(field.sample.regional.b, b, gain), min(len(days), 3)
    size = map_size(region, rows=-(-len(days) // columns), columns=columns, width=4.5 * columns)
    with drawing_on_panels(ax, len(days), columns=columns, size=size) as panels:
        for panel, time, values, known in zip(panels, days, b, gain, strict=True):
            draw_faded(
                Map(panel, region, title=format_time(time)[:10]), cells.grid, values, known, scale, "b"
            )
    return panels
