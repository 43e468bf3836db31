"""Figures of a background rate and a b-value that change with time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from quakejax.errors import QuakejaxError
from quakejax.kernels.modulation import Forcing
from quakejax.point_process import Fit, PointProcess, ThroughTime, through_time
from quakejax.reports.page import Report
from quakejax.reports.point_process.subjects import HoldsFit, fit_of
from quakejax.reports.style import BLUE, GREY, ORANGE, drawing_on_panels, time_axis

_BINS = 60
_PANEL = (8.0, 2.6)


def plot_through_time(
    fit: Fit | HoldsFit, axes: Sequence[Axes] | None = None, *, times: Any = None
) -> np.ndarray:
    """A panel for each thing that changes with time: the background rate, each of its covariates, and b.

    Bands are 90% intervals. The `times` are by default those of the fitted period.

    Example:
        >>> from quakejax.reports.point_process import plot_through_time
        >>> plot_through_time(fit)  # doctest: +SKIP
    """
    fit = fit_of(fit)
    model, count = fit.model, _count_panels(fit.model)
    if not count:
        raise QuakejaxError(f"The background and the b-value of {model.name} are constant.")
    found = through_time(fit, times)
    with drawing_on_panels(axes, count, columns=1, size=(_PANEL[0], _PANEL[1] * count)) as panels:
        for panel in panels:
            x = time_axis(panel, found.time.min(), found.time.max())(found.time)
        if model.modulations:
            _draw_rate(panels[0], fit, found)
        for panel, forcing in zip(panels[1:], _forcings(model), strict=False):
            values = [forcing.value_at(time) for time in found.time]
            panel.plot(x, values, color=ORANGE, drawstyle="steps-post")
            panel.set_ylabel(forcing.name)
        if _has_b_curve(model):
            _draw_band(panels[count - 1], x, found.b, found.b_low, found.b_high)
            panels[count - 1].set_ylabel("b-value")
    return panels


def add_through_time(report: Report, fit: Fit) -> None:
    """A section on whatever changes with time in the model, if anything does."""
    if not (count := _count_panels(fit.model)):
        return
    report.heading("What changes with time")
    caption = "The fitted curves, with 90% intervals."
    if fit.model.modulations:
        caption += (
            " The grey steps count each catalogued event by its probability of being background, so they "
            "fall below the curve where events go undetected."
        )
    with report.figure("through_time", caption, rows=count, size=(_PANEL[0], _PANEL[1] * count)) as (
        _,
        panels,
    ):
        plot_through_time(fit, np.ravel(panels).tolist())


def _draw_rate(panel: Axes, fit: Fit, found: ThroughTime) -> None:
    on_axis = time_axis(panel, found.time.min(), found.time.max())
    if fit.origins is not None:
        weights = np.nan_to_num(fit.origins.background_probability)
        counts, edges = np.histogram(fit.origins.time, _BINS, (fit.start, fit.end), weights=weights)
        rates = counts / np.diff(edges)
        panel.step(on_axis(edges), np.append(rates, rates[-1]), where="post", color=GREY, linewidth=0.9)
    _draw_band(panel, on_axis(found.time), found.rate, found.rate_low, found.rate_high)
    panel.set_ylabel("Background events a day")
    panel.set_ylim(bottom=0)


def _draw_band(panel: Axes, x: np.ndarray, best: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    panel.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0)
    panel.plot(x, best, color=BLUE)


def _forcings(model: PointProcess) -> list[Forcing]:
    return [each for each in model.modulations if isinstance(each, Forcing)]


def _has_b_curve(model: PointProcess) -> bool:
    return hasattr(model.magnitudes, "b_at") and model.law_reads.time and not model.law_reads.marks


def _count_panels(model: PointProcess) -> int:
    return bool(model.modulations) + len(_forcings(model)) + _has_b_curve(model)
