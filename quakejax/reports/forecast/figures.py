"""The figures of a forecast: how many events, and where.

`observed` is always a catalog or a selection of real events. Only those that the forecast is about are drawn.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.gridding import default_grid, gridded_rates
from quakejax.forecast import CatalogForecast, GriddedForecast, StepForecast
from quakejax.geometry import Grid, Region
from quakejax.reports.maps import Basemap, Map, map_size, region_of
from quakejax.reports.style import BLUE, INK, RED, drawing_on, time_axis
from quakejax.selection import Selection
from quakejax.times import TimeLike, format_time, to_days

Observed = Catalog | Selection | None

_TIMES = 60
_MOST_RINGS = 2000
_RANGE_OF_RATES = 1e6  # With more, the colours no longer single out a sequence.


def plot_counts(
    forecast: CatalogForecast,
    ax: Axes | None = None,
    *,
    observed: Observed = None,
    until: TimeLike | None = None,
) -> Axes:
    """The running number of events: the median, and the bands that hold 50% and 95% of the catalogs.

    Args:
        observed: real events, whose running number is drawn in red.
        until: when those end. By default at a selection's end, or at a catalog's last event.

    Example:
        >>> from quakejax.reports.forecast import plot_counts
        >>> plot_counts(month, observed=later)  # doctest: +SKIP
    """
    length = forecast.end - forecast.start
    # The times are denser at first, where a sequence decays quickly.
    times = forecast.start + length * np.linspace(0, 1, _TIMES + 1) ** 2
    step = np.minimum(np.searchsorted(times, forecast.time, side="right"), _TIMES)
    counts = np.bincount(forecast.catalog_id * len(times) + step, minlength=forecast.n_catalogs * len(times))
    running = counts.reshape(-1, len(times)).cumsum(axis=1)
    lowest, low, median, high, highest = np.quantile(running, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    with drawing_on(ax, size=(6.5, 3.8)) as axes:
        dated = time_axis(axes, forecast.start, forecast.end)
        band = {"color": BLUE, "linewidth": 0}
        axes.fill_between(dated(times), lowest, highest, alpha=0.15, label="95% of catalogs", **band)
        axes.fill_between(dated(times), low, high, alpha=0.3, label="50%", **band)
        axes.plot(dated(times), median, color=BLUE, label="Median")
        events, end = _followed(forecast, observed, until)
        if end > forecast.start:
            seen = np.minimum(np.arange(len(events) + 2), len(events))
            steps = np.concatenate([[forecast.start], events.time, [end]])
            axes.step(dated(steps), seen, where="post", color=RED, label="Observed")
        axes.set(ylim=(0, max(axes.get_ylim()[1], 1)), ylabel=f"Events of M ≥ {forecast.mc:g} so far")
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=(1, 2, 5, 10)))
        axes.legend(loc="upper left")
    return axes


def plot_totals(
    forecast: CatalogForecast,
    ax: Axes | None = None,
    *,
    observed: Observed = None,
    until: TimeLike | None = None,
) -> Axes:
    """The chance of at least so many events in the whole period.

    A red line marks the observed number, if that is known to the end. The options are `plot_counts`'s.

    Example:
        >>> from quakejax.reports.forecast import plot_totals
        >>> plot_totals(month, observed=later)  # doctest: +SKIP
    """
    counts, catalogs = np.unique(forecast.counts(), return_counts=True)
    chances = 100 * np.cumsum(catalogs[::-1])[::-1] / forecast.n_catalogs
    with drawing_on(ax, size=(5.5, 3.8)) as axes:
        axes.step(counts, chances, where="pre", marker=".", markersize=2, color=BLUE)
        events, end = _followed(forecast, observed, until)
        least = counts[0]
        if end >= forecast.end:
            least = min(least, len(events))
            axes.axvline(len(events), color=RED, label="Observed", clip_on=False, zorder=3)
            axes.legend(loc="upper right")
        if counts[-1] > 30 * (1 + counts[0]):
            axes.set_xscale("symlog", linthresh=1)
        else:
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=(1, 2, 5, 10)))
        axes.set(
            xlim=(np.floor(0.8 * least), max(axes.get_xlim()[1], 1)),
            yscale="log",
            xlabel=f"Events of M ≥ {forecast.mc:g} in all",
            ylabel="Chance of at least so many (%)",
        )
    return axes


def plot_rates(
    forecast: CatalogForecast | GriddedForecast,
    ax: Axes | None = None,
    *,
    observed: Observed = None,
    region: Region | None = None,
    basemap: Basemap | None = None,
) -> Axes:
    """A map of the expected number of events in each cell.

    Simulated catalogs are counted by `evaluation.gridded_rates`, which smooths where they have few events.

    Args:
        observed: real events, drawn as rings.
        region: what the map shows. By default all of the forecast.
        basemap: faults, or a coast, of your own.

    Example:
        >>> from quakejax.reports.forecast import plot_rates
        >>> plot_rates(month, observed=later)  # doctest: +SKIP
    """
    if isinstance(forecast, CatalogForecast):
        region, forecast = region or forecast.region, gridded_rates(forecast)
    region, edges = (
        region or region_of(forecast.grid, forecast.active, forecast.frame),
        forecast.magnitude_edges,
    )
    rate = forecast.rate.sum(axis=1)
    with drawing_on(ax, size=map_size(region, width=7.0)) as axes:
        chart = Map(axes, region, basemap, title=_period(forecast.start, forecast.end))
        if rate.any():
            least = max(rate[rate > 0].min(), rate.max() / _RANGE_OF_RATES)
            mesh = chart.grid(forecast.grid, rate, log=True, vmin=least)
            label = f"Expected events of M ≥ {_lowest_magnitude(edges[0]):g} in a cell"
            chart.colour_bar(mesh, label, extend="min" if (rate[rate > 0] < least).any() else "neither")
        _add_rings(chart, observed, forecast.start, forecast.end, edges[0])
    return axes


def plot_chances(
    forecast: CatalogForecast,
    ax: Axes | None = None,
    *,
    magnitude: float | None = None,
    observed: Observed = None,
    grid: Grid | None = None,
    basemap: Basemap | None = None,
) -> Axes:
    """A map of the chance of at least one event in each cell. It is blank where no catalog has one.

    Args:
        magnitude: the least that counts. By default the largest whole one, up to 5, of which enough events
            were simulated to fill a map.
        observed: real events, drawn as rings.
        grid: the cells; of 0.1 degrees by default, if that suits the region.
        basemap: faults, or a coast, of your own.

    Example:
        >>> from quakejax.reports.forecast import plot_chances
        >>> plot_chances(month, magnitude=4.0)  # doctest: +SKIP
    """
    grid = grid or default_grid(forecast.region)
    magnitude = mapped_magnitude(forecast, grid) if magnitude is None else magnitude
    chances = forecast.cell_probabilities(grid, magnitude=magnitude)
    with drawing_on(ax, size=map_size(forecast.region, width=7.0)) as axes:
        chart = Map(axes, forecast.region, basemap, title=_period(forecast.start, forecast.end))
        _add_chances(chart, grid, chances, magnitude)
        _add_rings(chart, observed, forecast.start, forecast.end, magnitude - forecast.bin_width / 2)
    return axes


def plot_step(
    forecast: StepForecast,
    ax: Axes | None = None,
    *,
    at: TimeLike | None = None,
    observed: Observed = None,
    basemap: Basemap | None = None,
) -> Axes:
    """A map of the chances in the step that holds the time `at`, by default the last step.

    Example:
        >>> from quakejax.reports.forecast import plot_step
        >>> plot_step(weekly, at="2019-07-06", observed=catalog)  # doctest: +SKIP
    """
    edges = forecast.edges
    step = len(edges) - 2 if at is None else int(np.searchsorted(edges, to_days(at), side="right")) - 1
    if not 0 <= step < len(edges) - 1:
        raise QuakejaxError(
            f"No step holds the time {at}. The forecast runs from {_period(*edges[[0, -1]])}."
        )
    region, start, end = region_of(forecast.grid, forecast.active), edges[step], edges[step + 1]
    with drawing_on(ax, size=map_size(region, width=7.0)) as axes:
        chart = Map(axes, region, basemap, title=_period(start, end))
        _add_chances(chart, forecast.grid, forecast.probability[step], forecast.magnitude)
        _add_rings(chart, observed, start, end, forecast.magnitude - forecast.bin_width / 2)
    return axes


def _followed(forecast: CatalogForecast, observed: Observed, until: TimeLike | None) -> tuple[Catalog, float]:
    """The real events of the forecast, and the time up to which they are known."""
    catalog = _catalog(observed)
    if until is not None and observed is not None:
        end = to_days(until)
    elif isinstance(observed, Selection):
        end = observed.end
    else:
        end = catalog.time[-1] + 1e-9 if len(catalog) else forecast.start
    return forecast.observed(catalog).select(end=end), min(end, forecast.end)


def _catalog(observed: Observed) -> Catalog:
    if observed is None:
        return Catalog([], [], [], [])
    return observed.catalog if isinstance(observed, Selection) else observed


def _period(start: float, end: float) -> str:
    first, last = (format_time(time).replace("T", " ")[:16].removesuffix(" 00:00") for time in (start, end))
    return f"{first} to {last} UTC"


def _lowest_magnitude(edge: float) -> float:
    """A bin that starts at 2.95 or 2.995 holds the magnitudes that catalogs write as 3."""
    tenths = float(np.ceil(10 * edge - 1e-6) / 10)
    return tenths if tenths - edge < 0.05 + 1e-6 else edge


def mapped_magnitude(forecast: CatalogForecast, grid: Grid) -> float:
    """The largest whole magnitude up to 5 of which enough events were simulated to fill a map."""
    for size in np.arange(5.0, forecast.mc, -1.0):
        if np.sum(forecast.magnitude >= size - MAGNITUDE_TOLERANCE) >= 10 * grid.size:
            return float(size)
    return forecast.mc


def _add_chances(chart: Map, grid: Grid, chances: np.ndarray, magnitude: float) -> None:
    if chances.any():
        label = f"Chance of M ≥ {magnitude:g} in a cell (%)"
        chart.grid(grid, np.where(chances > 0, 100 * chances, np.nan), label=label, log=True)
    else:
        chart.axes.set_xlabel(f"The forecast has no event of M ≥ {magnitude:g}")


def _add_rings(chart: Map, observed: Observed, start: float, end: float, lowest: float) -> None:
    events = _catalog(observed).select(start=start, end=end, mc=lowest, region=chart.region)
    if len(events):
        largest = np.argsort(events.magnitude)[-_MOST_RINGS:]
        smallest = np.clip(120 / np.sqrt(len(largest)), 6, 35)
        area = np.minimum(smallest * 2.2 ** (events.magnitude[largest] - lowest), 250)
        style = {"facecolor": "none", "edgecolors": INK, "linewidths": 0.7, "alpha": 0.8}
        chart.points(events.longitude[largest], events.latitude[largest], s=area, **style)
