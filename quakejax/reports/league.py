"""Step forecasts of one target, side by side: information gain, calibration and an ensemble's weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import (
    Estimate,
    calibration_curve,
    check_same_target,
    information_gain,
    log_score,
)
from quakejax.evaluation.stacking import Ensemble
from quakejax.forecast import StepForecast
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY, drawing_on, drawing_on_panels, time_axis
from quakejax.times import DAYS_PER_YEAR

__all__ = ["plot_calibration", "plot_gains", "plot_weights"]

BLOCK_DAYS = DAYS_PER_YEAR / 2
_PANELS_ACROSS = 4
_GAINS_SIZE, _WEIGHTS_SIZE = (9.0, 4.4), (9.0, 3.4)


@dataclass(frozen=True)
class Entry:
    """A model's forecast, the CPU seconds that it took with its fit, and what a reader should know of it."""

    title: str
    forecast: StepForecast
    seconds: float
    notes: Sequence[str] = ()


def interval_text(gain: Estimate, places: int = 3) -> str:
    return f"{gain.value:+.{places}f} ({gain.low:+.{places}f} to {gain.high:+.{places}f})"


def verdict(gain: Estimate, noise: float = 0.0) -> str:
    """Whether the interval clears 0 by more than some `noise` that it does not hold."""
    return "better" if gain.low > noise else "worse" if gain.high < -noise else "no clear change"


def plot_gains(
    forecasts: Mapping[str, StepForecast], reference: str, catalog: Catalog, ax: Axes | None = None
) -> Axes:
    """Each forecast's log score less that of the one named `reference`, as it adds up over time.

    Example:
        >>> from quakejax.reports.league import plot_gains
        >>> plot_gains({"Poisson": flat, "ETAS": weekly}, "Poisson", catalog)  # doctest: +SKIP
    """
    if reference not in forecasts:
        raise QuakejaxError(
            f"The reference {reference!r} is not among the forecasts: {', '.join(forecasts)}."
        )
    base = forecasts[reference]
    outcome, totals = base.observed(catalog), {}
    base_score = log_score(base.probability, outcome).sum(axis=1)
    for name, forecast in forecasts.items():
        check_same_target(forecast, base)
        totals[name] = np.append(
            0, np.cumsum(log_score(forecast.probability, outcome).sum(axis=1) - base_score)
        )
    colours = dict(zip(forecasts, _colours(len(forecasts)), strict=True))
    with drawing_on(ax, size=_GAINS_SIZE) as axes:
        times = time_axis(axes, base.edges[0], base.edges[-1])(base.edges)
        for name in sorted(totals, key=lambda name: -totals[name][-1]):
            axes.plot(times, totals[name], color=colours[name], label=name)
        axes.set(ylabel="Total gain (nats)")
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5))
    return axes


def plot_calibration(
    forecasts: Mapping[str, StepForecast], catalog: Catalog, axes: Sequence[Axes] | None = None
) -> np.ndarray:
    """For each forecast, how often a cell was struck against the chance that it was given, with 95% bars.

    Example:
        >>> from quakejax.reports.league import plot_calibration
        >>> plot_calibration({"Poisson": flat, "ETAS": weekly}, catalog)  # doctest: +SKIP
    """
    _, columns, size = _calibration_layout(len(forecasts))
    with drawing_on_panels(axes, len(forecasts), columns=columns, size=size, sharey=True) as panels:
        for panel, (name, forecast) in zip(panels, forecasts.items(), strict=True):
            curve = calibration_curve(
                forecast.probability[:, forecast.active], forecast.observed(catalog)[:, forecast.active]
            )
            panel.plot([1e-5, 1], [1e-5, 1], color=GREY, linewidth=0.8)
            panel.vlines(curve.forecast, np.maximum(curve.low, 1e-9), curve.high, color=BLUE, linewidth=1)
            panel.plot(curve.forecast, np.where(curve.observed > 0, curve.observed, np.nan), ".", color=BLUE)
            panel.set(xscale="log", yscale="log", xlim=(1e-5, 1), ylim=(1e-5, 1), xlabel="Forecast chance")
            panel.set_title(name, fontsize=9)
        for panel in panels[::columns]:
            panel.set_ylabel("Share struck")
    return panels


def plot_weights(ensemble: Ensemble, ax: Axes | None = None) -> Axes:
    """The weight of each member of an ensemble, over time.

    Example:
        >>> from quakejax.reports.league import plot_weights
        >>> plot_weights(stack_forecasts({"Poisson": flat, "ETAS": weekly}, catalog))  # doctest: +SKIP
    """
    edges, names = ensemble.forecast.edges, list(ensemble.weights)
    weights = [np.append(values, values[-1]) for values in ensemble.weights.values()]
    with drawing_on(ax, size=_WEIGHTS_SIZE) as axes:
        times = time_axis(axes, edges[0], edges[-1])(edges)
        axes.stackplot(times, *weights, labels=names, colors=_colours(len(names)), step="post")
        axes.set(ylabel="Weight", ylim=(0, 1))
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), reverse=True)
    return axes


def add_league(
    report: Report, entries: Mapping[str, Entry], reference: str, catalog: Catalog, *, seed: int = 0
) -> dict[str, Any]:
    """The table and its figures. Returns the summary's entries, best first."""

    def gain(name: str, over: str) -> Estimate:
        forecasts = entries[name].forecast, entries[over].forecast
        return information_gain(*forecasts, catalog, block_days=BLOCK_DAYS, seed=seed)

    base = entries[reference].forecast
    outcome, gains = base.observed(catalog), {name: gain(name, reference) for name in entries}
    order = sorted(entries, key=lambda name: -gains[name].value)
    behind, struck = {name: gain(name, order[0]) for name in order}, int(outcome.sum())
    found: dict[str, Any] = {
        name: {
            "title": entries[name].title,
            "gain": gains[name]._asdict(),
            "gain_over_best": behind[name]._asdict(),
            "expected": float(entries[name].forecast.probability.sum()),
            "observed": struck,
            "cpu_seconds": entries[name].seconds,
        }
        for name in order
    }
    report.facts({"Steps": len(outcome), "Cells": int(base.active.sum()), "Struck cell-steps": struck})
    report.heading("The league")
    report.table(
        [
            "Model",
            f"Gain over {entries[reference].title}",
            "Against the leader",
            "Expected / struck",
            "CPU s",
        ],
        [
            [
                row["title"],
                None if name == reference else interval_text(gains[name]),
                None if name == order[0] else interval_text(behind[name]),
                f"{row['expected'] / struck:.2f}",
                None if np.isnan(row["cpu_seconds"]) else round(row["cpu_seconds"]),
            ]
            for name, row in found.items()
        ],
        "The gain is in nats for each cell and step that had an event: 0.1 means that the model gave what "
        "happened e^0.1, or 1.1, times the chance. The 95% intervals come from resampling half-years. All "
        "models meet the same earthquakes, so compare them by the paired intervals against the leader. The "
        "cost is that of the fit and the forecasts, compiling included.",
    )
    caption = "The gain as it adds up. A sharp rise is an aftershock sequence."
    with report.figure("league", caption, size=_GAINS_SIZE) as (_, axes):
        plot_gains(_by_title(entries), entries[reference].title, catalog, axes)
    return found


def add_calibration(report: Report, entries: Mapping[str, Entry], catalog: Catalog) -> None:
    report.heading("Calibration")
    caption = (
        "How often a cell was struck, against the chance it was given. A calibrated forecast lies on the "
        "diagonal. The 95% bars take cells to be independent, so they are too short during sequences."
    )
    rows, columns, size = _calibration_layout(len(entries))
    with report.figure("calibration", caption, rows=rows, columns=columns, size=size, sharey=True) as (
        _,
        axes,
    ):
        plot_calibration(_by_title(entries), catalog, axes)


def add_weights(report: Report, ensemble: Ensemble) -> dict[str, float]:
    """Returns the weights of the last step."""
    report.heading("The ensemble")
    caption = (
        "Each step's weights are those that would have scored best over the earlier steps. They start equal."
    )
    with report.figure("weights", caption, size=_WEIGHTS_SIZE) as (_, axes):
        plot_weights(ensemble, axes)
    return {name: float(values[-1]) for name, values in ensemble.weights.items()}


def _by_title(entries: Mapping[str, Entry]) -> dict[str, StepForecast]:
    return {entry.title: entry.forecast for entry in entries.values()}


def _calibration_layout(count: int) -> tuple[int, int, tuple[float, float]]:
    columns = min(count, _PANELS_ACROSS)
    rows = -(-count // columns)
    return rows, columns, (2.25 * columns + 0.5, 2.5 * rows)


def _colours(count: int) -> list[Any]:
    """The report's own palette has only six."""
    return [colormaps["tab20"]((2 * index + index // 10) % 20) for index in range(count)]
