"""Figures of what a next-event model forecasts: the chance, its map and its course in time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import format_chance
from quakejax.next_event import NextEventForecast, NextEventModel, Timeline, Zones
from quakejax.next_event.forecasts import describe_target
from quakejax.next_event.wording import format_days, format_moment
from quakejax.reports.maps import Basemap, Map, map_size
from quakejax.reports.style import BLUE, GREY, INK, ORANGE, RED, drawing_on
from quakejax.times import TimeLike, decimal_year, to_datetime64, to_days

CHANCE_SIZE, TIMELINE_SIZE = (8.0, 1.9), (8.0, 3.2)
SEQUENCE_LAYOUT: dict[str, Any] = {
    "rows": 2,
    "columns": 2,
    "size": (8.0, 4.1),
    "sharex": "col",
    "sharey": "row",
    "height_ratios": (2, 1),
}
SEQUENCE_MAPS_SIZE = (8.6, 2.9)
_LABELS = ("this forecast", "without small events (renewal)", "long-run rate (Poisson)")
_LEGEND_ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3, "borderpad": 0}
_LONGEST_WITH_DATES = 2000.0


def plot_chance(forecast: NextEventForecast, ax: Any = None) -> Any:
    """The chance anywhere in the region and its interval, beside those of the two plainer forecasts."""
    chance, low, high = forecast.probability
    with drawing_on(ax, size=CHANCE_SIZE) as axes:
        chances = (chance, forecast.renewal, forecast.poisson)
        axes.barh(range(3), chances, height=0.6, color=(BLUE, ORANGE, GREY))
        axes.hlines(0, low, high, color=INK)
        axes.set_yticks(range(3), _LABELS)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlim=(0, min(1.0, 1.1 * max(high, *chances))), ylim=(2.6, -0.6))
        axes.set_xlabel(f"Chance of {describe_target(forecast)}".replace(">=", "≥"))
    return axes


def plot_forecast_map(forecast: NextEventForecast, ax: Any = None, *, basemap: Basemap | None = None) -> Any:
    """Where the next large event may come within the horizon, as a chance per km².

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> from quakejax.reports.next_event import plot_forecast_map
        >>> events = qj.select(example_catalog(), mc=3.0, start="2010", end="2020")
        >>> recipe = qj.NextEvent(large=4.5, zones="grid", zone_count=100, test=False)
        >>> axes = plot_forecast_map(qj.fit(recipe, events, progress=False).issued)
    """
    zones = _zones_of(forecast)
    title = f"{describe_target(forecast)}: {format_chance(forecast.probability.value)}".replace(">=", "≥")
    with drawing_on(ax, size=map_size(zones.region), layout="compressed") as axes:
        _draw_zones(Map(axes, zones.region, basemap, title=title), forecast)
    return axes


def plot_timeline(
    timeline: Timeline, happened: Bool[np.ndarray, " times"] | None = None, ax: Any = None
) -> Any:
    """The chance against its time of issue. Ticks mark the forecasts for which `happened` is true."""
    with drawing_on(ax, size=TIMELINE_SIZE) as axes:
        if np.ptp(timeline.times) > _LONGEST_WITH_DATES:
            x = decimal_year(timeline.times)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=(1, 2, 5, 10)))
        else:
            x, locator = to_datetime64(timeline.times), AutoDateLocator()
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        _draw_timeline(axes, x, timeline)
        if happened is not None:
            axes.vlines(x[happened], 0, 0.03, transform=axes.get_xaxis_transform(), color=INK, linewidth=0.5)
        axes.legend(**_LEGEND_ABOVE)
    return axes


def plot_sequence(model: NextEventModel, catalog: Catalog, time: TimeLike, ax: Any = None) -> Any:
    """The chance and the magnitudes in the weeks and the days around `time`. It needs 2 x 2 axes."""
    time = to_days(time)
    events = catalog.select(start=time - 10, end=time + 30, mc=model.small, region=model.region)
    large = events.select(mc=model.large).time
    evenly = time + np.concatenate([np.arange(-10, 30, 0.1), np.arange(-2, 1, 0.005)])
    times = np.unique(np.concatenate([evenly, large, large + 1e-6]))
    model.require_later(np.array([time]))
    timeline = model.timeline(catalog, times[times >= model.end])
    days, is_large = events.time - time, np.isin(events.time, large)
    with drawing_on(ax, **SEQUENCE_LAYOUT) as axes:
        for (above, below), limits in zip(axes.T, ((-10, 30), (-2, 1)), strict=True):
            _draw_timeline(above, timeline.times - time, timeline)
            below.scatter(days[~is_large], events.magnitude[~is_large], s=4, color=GREY, linewidths=0)
            below.scatter(days[is_large], events.magnitude[is_large], s=14, color=RED, linewidths=0)
            above.set_xlim(limits)
            below.set(xlim=limits, xlabel=f"Days after {format_moment(time)}")
        axes[0, 1].set_ylabel("")
        axes[1, 0].set_ylabel("Magnitude")
        axes[0, 0].set_title(" ")  # Room for the legend, which spans both columns.
        axes[0, 0].legend(**_LEGEND_ABOVE).set_in_layout(False)
    return axes


def plot_sequence_maps(
    forecasts: Mapping[str, NextEventForecast],
    epicentre: tuple[float, float] | None = None,
    ax: Any = None,
    *,
    basemap: Basemap | None = None,
) -> Any:
    """Forecasts on one scale, with a cross at a longitude and latitude. It needs axes for each."""
    highest = max((each.zone_probability / _zones_of(each).area).max() for each in forecasts.values())
    with drawing_on(ax, columns=len(forecasts), size=SEQUENCE_MAPS_SIZE, sharey=True) as axes:
        panels = np.ravel(axes)
        for panel, (label, each) in zip(panels, forecasts.items(), strict=True):
            title = f"{label[:1].upper()}{label[1:]}: {format_chance(each.probability.value)}"
            view = Map(panel, _zones_of(each).region, basemap, title=title)
            _draw_zones(view, each, bar=panel is panels[-1], vmin=highest / 1e5, vmax=highest)
            if epicentre is not None:
                view.points(*epicentre, marker="+", color=INK, lw=0.8)
    return axes


def _zones_of(forecast: NextEventForecast) -> Zones:
    if forecast.zones is None:
        raise QuakejaxError("This is a forecast of time alone, so it has no map. plot_chance draws it.")
    return forecast.zones


def _draw_zones(view: Map, forecast: NextEventForecast, *, bar: bool = True, **limits: Any) -> None:
    zones = _zones_of(forecast)
    values = np.where(zones.cell_area > 0, (forecast.zone_probability / zones.area)[zones.label], np.nan)
    view.grid(zones.grid, values, label="Chance per km²" if bar else "", log=True, **limits)


def _draw_timeline(axes: Axes, x: Float[np.ndarray, " times"], timeline: Timeline) -> None:
    axes.fill_between(x, timeline.low, timeline.high, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, timeline.probability, color=BLUE, linewidth=1.0, label=_LABELS[0], zorder=3)
    axes.plot(x, timeline.renewal, color=ORANGE, linewidth=1.0, label=_LABELS[1])
    axes.axhline(timeline.poisson, color=GREY, linestyle="--", linewidth=1.0, label=_LABELS[2])
    axes.set(yscale="log", ylabel=f"Chance within {format_days(timeline.horizon)}")
    lowest, highest = axes.get_ylim()
    axes.set_ylim(lowest / 1.1, min(1.1 * highest, 1.0))
    marks = np.outer(10.0 ** np.arange(-9, 1), (1, 2, 5) if highest < 300 * lowest else (1,)).ravel()
    if highest < 8 * lowest:
        marks = np.array(MaxNLocator(6, steps=(1, 2, 5, 10)).tick_values(lowest, highest))
    axes.set_yticks(marks[(marks >= lowest / 1.1) & (marks <= min(1.1 * highest, 1.0))])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda chance, _: f"{100 * chance:.3g}%"))
    axes.yaxis.set_minor_formatter(NullFormatter())
