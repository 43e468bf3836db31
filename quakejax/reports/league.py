"""Step forecasts of one target, side by side: information gain, calibration and an ensemble's weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps

from quakejax.catalog import Catalog
from quakejax.evaluation.scores import Estimate, calibration_curve, information_gain, log_score
from quakejax.evaluation.stacking import Ensemble
from quakejax.forecast import StepForecast
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY
from quakejax.times import DAYS_PER_YEAR, decimal_year

BLOCK_DAYS = DAYS_PER_YEAR / 2
_PANELS_ACROSS = 4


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


def add_league(
    report: Report, entries: Mapping[str, Entry], reference: str, catalog: Catalog, *, seed: int = 0
) -> tuple[dict[str, Any], list[str]]:
    """The table and its figures. Returns the summary's entries, best first, and lines for the console."""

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
        "Nats for each cell and step that had an event, with 95% intervals from resampling half-years. All "
        "models meet the same earthquakes, so compare them by the paired intervals against the leader. The "
        "cost is that of the fit and the forecasts, compiling included.",
    )
    caption = "The gain as it adds up. A sharp rise is an aftershock sequence."
    with report.figure("league", caption, size=(9.0, 4.4)) as (_, axes):
        colours = dict(zip(entries, _colours(len(entries)), strict=True))
        for name in order:
            change = log_score(entries[name].forecast.probability, outcome) - log_score(
                base.probability, outcome
            )
            axes.plot(
                decimal_year(base.edges[1:]),
                change.sum(axis=1).cumsum(),
                color=colours[name],
                label=entries[name].title,
            )
        axes.set(xlabel="Year", ylabel="Total gain (nats)")
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5))
    width = max(len(entry.title) for entry in entries.values())
    lines = [f"{entries[name].title:<{width}}  {interval_text(gains[name])}" for name in order]
    return found, [f"Nats gained for each of {struck} struck cell-steps (95% interval):", *lines]


def add_calibration(report: Report, entries: Mapping[str, Entry], catalog: Catalog) -> None:
    report.heading("Calibration")
    caption = (
        "How often a cell was struck, against the chance it was given. A calibrated forecast lies on the "
        "diagonal. The 95% bars take cells to be independent, so they are too short during sequences."
    )
    rows = -(-len(entries) // _PANELS_ACROSS)
    layout: dict[str, Any] = {"rows": rows, "columns": _PANELS_ACROSS, "size": (9.5, 2.3 * rows + 0.4)}
    with report.figure("calibration", caption, sharex=True, sharey=True, **layout) as (figure, panels):
        for axes, entry in zip(panels.flat, entries.values(), strict=False):
            forecast = entry.forecast
            curve = calibration_curve(
                forecast.probability[:, forecast.active], forecast.observed(catalog)[:, forecast.active]
            )
            axes.plot([1e-5, 1], [1e-5, 1], color=GREY, linewidth=0.8)
            axes.vlines(curve.forecast, np.maximum(curve.low, 1e-9), curve.high, color=BLUE, linewidth=1)
            axes.plot(curve.forecast, np.where(curve.observed > 0, curve.observed, np.nan), ".", color=BLUE)
            axes.set(xscale="log", yscale="log", xlim=(1e-5, 1), ylim=(1e-5, 1))
            axes.set_title(entry.title, fontsize=9)
        for axes in panels.flat[len(entries) :]:
            axes.set_visible(False)
        figure.supxlabel("Forecast chance")
        figure.supylabel("Share struck")


def add_weights(report: Report, ensemble: Ensemble) -> dict[str, float]:
    """Returns the weights of the last step."""
    report.heading("The ensemble")
    caption = (
        "Each step's weights are those that would have scored best over the earlier steps. They start equal."
    )
    with report.figure("weights", caption, size=(9.0, 3.4)) as (_, axes):
        years, weights = decimal_year(ensemble.forecast.edges[:-1]), ensemble.weights
        axes.stackplot(years, *weights.values(), labels=list(weights), colors=_colours(len(weights)))
        axes.set(xlabel="Year", ylabel="Weight", xlim=years[[0, -1]], ylim=(0, 1))
        axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), reverse=True)
    return {name: float(values[-1]) for name, values in weights.items()}


def _colours(count: int) -> list[Any]:
    """The report's own palette has only six."""
    return [colormaps["tab20"]((2 * index + index // 10) % 20) for index in range(count)]
