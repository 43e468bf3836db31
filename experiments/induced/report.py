"""The sections of the study's report."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.induced.recovery import TRUTH
from experiments.induced.regions import MODELS, PARTS, Trial
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY, INK, time_axis
from quakejax.times import DAYS_PER_YEAR, format_period

_COLOURS = {"constant": GREY, "varying": BLUE}


def add_region(report: Report, trial: Trial) -> None:
    area, summary = trial.area, trial.summary()
    report.heading(area.name)
    report.text(
        f"{summary['events']:,} events of M ≥ {area.mc:g}, {format_period(trial.edges[0], trial.edges[-1])}. "
        f"Both models are fitted anew every {area.months} months, to earlier events alone. The varying one "
        f"scores higher in {summary['windows_won']} of the {summary['windows']} windows."
    )
    report.table(
        ["Score", "Gain of the varying model", "Low", "High"],
        [[part, *trial.gain(part)] for part in PARTS],
        "Nats an event, with 95% intervals from resampling the windows. The total is time and place.",
    )
    names = ("counts_within_range", "count_log_score", "last_branching_ratio", "stopped_catalogs")
    report.table(
        ["Model", "Counts in the 95% range", "Log score of the counts", "Last branching ratio", "Runaways"],
        [[model, *(summary[model][name] for name in names)] for model in MODELS],
        "Forecasts of each window's number of events, from catalogs simulated at its start.",
    )
    for model in MODELS:
        if count := summary[model]["unconverged_fits"]:
            report.warning(f"{count} of the {model} model's fits did not converge.")
    caption = (
        "Top: each window's forecast, as its median and 95% range, and what came. Below: the background "
        "rate and b in the last fit, with 90% intervals."
    )
    with report.figure(area.key, caption, rows=3, size=(8.0, 8.0)) as (_, (counts, rates, b_values)):
        _draw_counts(counts, trial)
        _draw_curves(rates, trial, "rate", DAYS_PER_YEAR)
        _draw_curves(b_values, trial, "b", 1.0)
        rates.set(ylabel="Background events a year", yscale="log")
        b_values.set(ylabel="b-value")


def add_recovery(report: Report, summary: dict[str, Any]) -> None:
    report.heading("A covariate, on simulated data")
    report.text(
        "No record of injection or production comes with these catalogs, so the covariate is tried on "
        f"{summary['catalogs']} simulated ones of about {summary['median_events']:,.0f} events each."
    )
    report.table(
        ["Parameter", "True", "Mean estimate", "Standard deviation", "Within the 90% interval"],
        [[name, *summary[name].values()] for name in TRUTH],
    )
    if count := summary["unconverged_fits"]:
        report.warning(f"{count} of these fits did not converge.")


def _draw_counts(axes: Axes, trial: Trial) -> None:
    edges = np.array(trial.edges)
    on_axis = time_axis(axes, edges[0], edges[-1])
    for model, share in zip(MODELS, (0.35, 0.65), strict=True):
        x = on_axis(edges[:-1] + share * np.diff(edges))
        low, median, high = (np.maximum(trial.column(model, name), 1) for name in ("low", "median", "high"))
        axes.errorbar(x, median, [median - low, high - median], fmt="o", color=_COLOURS[model], label=model)
    axes.hlines(trial.observed, on_axis(edges[:-1]), on_axis(edges[1:]), color=INK, label="observed")
    axes.set(ylabel="Events in the window", yscale="log")
    axes.legend(ncols=3)


def _draw_curves(axes: Axes, trial: Trial, name: str, unit: float) -> None:
    for model, colour in _COLOURS.items():
        curves = trial.windows[model][-1]["curves"]
        x = time_axis(axes, curves["time"][0], curves["time"][-1])(curves["time"])
        low, high = unit * curves[f"{name}_low"], unit * curves[f"{name}_high"]
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(x, unit * curves[name], color=colour)
