"""Where and when a fitted point process has its background events: those that no earlier one triggered."""

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.point_process import Fit, PointProcess, through_time
from quakejax.reports.maps import Basemap, Map, map_size
from quakejax.reports.page import Report
from quakejax.reports.point_process.subjects import HoldsFit, fit_of, model_of
from quakejax.reports.style import BLUE, GREY, INK, ORANGE, drawing_on, time_axis
from quakejax.times import DAYS_PER_YEAR

_MOST_POINTS_DRAWN = 2000


def plot_background(fit: Fit | HoldsFit, ax: Axes | None = None, *, basemap: Basemap | None = None) -> Axes:
    """A map of the fitted events, coloured by the probability that no earlier event triggered them.

    Parameters that were given and not fitted have no events, so for them it is `plot_background_rate`.

    Example:
        >>> from quakejax.reports.point_process import plot_background
        >>> plot_background(fit)  # doctest: +SKIP
    """
    fit = fit_of(fit)
    if fit.origins is None:
        return plot_background_rate(fit, ax, basemap=basemap)
    events, chance = _fitted_events(fit)
    colours = LinearSegmentedColormap.from_list("origins", [ORANGE, GREY, BLUE])
    with drawing_on(ax, size=map_size(fit.model.region, width=7.0)) as axes:
        chart = Map(axes, fit.model.region, basemap)
        chart.events(events, chance, label="Background probability", cmap=colours, vmin=0, vmax=1)
    return axes


def plot_background_count(fit: Fit | HoldsFit, ax: Axes | None = None) -> Axes:
    """The running count of all fitted events, and of background events, which should rise steadily.

    Example:
        >>> from quakejax.reports.point_process import plot_background_count
        >>> plot_background_count(fit)  # doctest: +SKIP
    """
    fit = fit_of(fit)
    events, chance = _fitted_events(fit)
    drawn = np.unique(np.linspace(0, len(events) - 1, _MOST_POINTS_DRAWN).astype(int))
    with drawing_on(ax, size=(6.5, 3.8)) as axes:
        times = time_axis(axes, fit.start, fit.end)(events.time[drawn])
        axes.plot(times, drawn + 1, color=INK, label="All events")
        axes.plot(times, np.cumsum(chance)[drawn], color=BLUE, label="Background")
        axes.set(ylabel="Events so far", ylim=(0, None))
        axes.legend(loc="upper left")
    return axes


def plot_background_rate(
    fit: Fit | HoldsFit | PointProcess, ax: Axes | None = None, *, basemap: Basemap | None = None
) -> Axes:
    """A map of the model's background rate, before any effect of strain.

    A rate that varies in time is shown at its mean over a fit's period.

    Example:
        >>> from quakejax.reports.point_process import plot_background_rate
        >>> from quakejax.example import example_model
        >>> axes = plot_background_rate(example_model())
    """
    model = model_of(fit)
    grid = model.background.grid
    area = grid.areas_km2() * grid.share_inside(model.region)
    unit = min(10.0 ** np.floor(np.log10(model.region.area_km2)), 1000.0)
    rate = unit * DAYS_PER_YEAR * _cell_rates(model) / np.where(area > 0, area, np.nan)
    if model.modulations and not isinstance(fit, PointProcess):
        rate *= through_time(fit_of(fit)).rate.mean() / _cell_rates(model).sum()
    label = f"Background M ≥ {model.magnitudes.mc:g} a year in {unit:,g} km²"
    # Without limits, the colours of a uniform map would show its rounding errors.
    limits = {"vmin": min(np.nanmin(rate), np.nanmax(rate) / 2)} if np.nanmin(rate) > 0 else {}
    with drawing_on(ax, size=map_size(model.region, width=7.0)) as axes:
        Map(axes, model.region, basemap).grid(grid, rate, label=label, log=True, **limits)
    return axes


def add_origins(report: Report, fit: Fit, basemap: Basemap | None = None) -> None:
    """Where and when the background events are."""
    if not fit.model.region.frame.has_places:
        caption = (
            "The running count of all events, and of background events, which should be near a straight line."
        )
        with report.figure("origins", caption, size=(6.5, 3.8)) as (_, axes):
            plot_background_count(fit, axes)
        return
    caption = (
        "Left: the fitted events, coloured by the probability that no earlier event triggered them: blue for "
        "background, orange for aftershocks. Right: the running count of all events, and of background "
        "events, which should be near a straight line unless the background varies in time."
    )
    width, height = map_size(fit.model.region, width=5.8)
    size, ratios = (width + 3.4, max(height, 3.0)), (width - 1.5, 2.8)
    with report.figure("origins", caption, columns=2, size=size, width_ratios=ratios) as (_, (left, right)):
        plot_background(fit, left, basemap=basemap)
        plot_background_count(fit, right)
    caption = (
        "The model's background rate, before any effect of strain. `quakejax rates` gives the long-term "
        "rates of all events and of mainshocks."
    )
    with report.figure("background", caption, size=map_size(fit.model.region, width=7.0)) as (_, axes):
        plot_background_rate(fit, axes, basemap=basemap)


def _fitted_events(fit: Fit) -> tuple[Catalog, Float[np.ndarray, " events"]]:
    """Without the history, and with each event's background probability."""
    if fit.origins is None:
        raise QuakejaxError("These parameters were given and not fitted, so they have no events to draw.")
    scored = np.isfinite(fit.origins.background_probability)
    time, longitude, latitude, magnitude, chance = (values[scored] for values in fit.origins[:5])
    return Catalog(time, longitude, latitude, magnitude, frame=fit.model.region.frame), chance


@with_float64
def _cell_rates(model: PointProcess) -> Float[np.ndarray, " cells"]:
    return np.asarray(model.background.cell_rates())
