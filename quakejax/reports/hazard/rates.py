"""The report of long-term rates: their maps, their recurrence, and their score on later years."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from quakejax.hazard.rates import RateModel
from quakejax.hazard.skill import RateScores
from quakejax.reports.hazard.declustering import NAMES
from quakejax.reports.maps import Map, map_size
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY, INK, RED, drawing_on, time_axis
from quakejax.selection.account import file_names, is_simulated
from quakejax.times import format_period

if TYPE_CHECKING:
    from quakejax.workflows.rates import LongTermRates

_KINDS = {"all": ("All events", INK), "mainshocks": ("Mainshocks", BLUE)}
_REFERENCES = {"uniform": "a uniform map"}


def rates_report(rates: "LongTermRates", scores: RateScores | None, warnings: Sequence[str]) -> Report:
    found, model = rates.declustering, rates._model
    events, shown = found.events, rates._display()
    report = Report(
        "Long-term rates",
        f"{file_names(events) or 'The catalog'}, M ≥ {events.mc:g}, "
        f"{format_period(events.start, events.end)}. Mainshocks by: {NAMES[found.method]}.",
        simulated=is_simulated(events),
    )
    yearly = {f"{_KINDS[kind][0]} a year": f"{each.total().value:,.4g}" for kind, each in model.kinds.items()}
    report.facts({"Complete events": int(model.used.sum()), **yearly, **shown.facts})
    for warning in warnings:
        report.warning(warning)
    report.heading("How often")
    largest = events.targets.magnitude.max()
    caption = (
        f"Events a year in the region, with 95% intervals. The largest event is M {largest:g}, and rates "
        f"beyond it are extrapolated, up to M {model.edges[-1]:g}."
    )
    report.table(shown.header, shown.rows, caption)
    caption = (
        "Left: the rates with their 95% bands. Dots are the recorded events, each divided by the years for "
        "which its magnitude was complete. Right: the events, and the completeness above which they count."
    )
    with report.figure("recurrence", caption, columns=2, size=(9.5, 3.9)) as (_, (left, right)):
        _draw_recurrence(model, left)
        times = time_axis(right, events.start, events.end)
        right.plot(times(events.targets.time), events.targets.magnitude, ".", color=GREY, markersize=2)
        right.stairs(
            found.eras.mc,
            times(np.array([*found.eras.starts, events.end])),
            baseline=None,
            color=RED,
            zorder=3,
        )
        right.set_ylabel("Magnitude")
    report.heading("Where")
    size = map_size(events.region, width=7.0)
    for kind, (name, _) in _KINDS.items():
        caption = f"{name}. The larger the magnitude, the more alike the two maps are."
        with report.figure(kind, caption, size=size) as (_, axes):
            plot_rate_map(rates, kind, 0, axes)
    caption = (
        "The upper end of the 95% interval of the mainshocks' rate. It allows for the "
        "true rates of cells to scatter about the smooth map, with a coefficient of variation of "
        f"{model.scatter:.2f}, which best predicts each half of the mainshocks from the other."
    )
    with report.figure("uncertainty", caption, size=size) as (_, axes):
        *_, high = model.kinds["mainshocks"].by_cell(slice(None))
        _draw_rates(rates, high, 0, "Mainshocks, upper end", axes)
    if scores is not None:
        _add_scores(report, scores)
    return report


def plot_rate_map(rates: "LongTermRates", kind: str, first_bin: int, ax: Axes | None = None) -> Axes:
    per_year = rates._model.kinds[kind].estimate[:, first_bin:].sum(axis=1)
    with drawing_on(ax, size=map_size(rates.declustering.events.region, width=7.0)) as axes:
        _draw_rates(rates, per_year, first_bin, _KINDS[kind][0], axes)
    return axes


def _draw_rates(rates: "LongTermRates", per_year: np.ndarray, first_bin: int, title: str, axes: Axes) -> None:
    model, region = rates._model, rates.declustering.events.region
    density = 1000 * per_year / np.where(model.area > 0, model.area, np.nan)
    label = f"M ≥ {model.edges[first_bin]:g} a year in 1,000 km²"
    Map(axes, region, title=title).grid(model.grid, density, label=label, log=True)


def _draw_recurrence(model: RateModel, axes: Axes) -> None:
    sizes = model.edges[:-1]
    for kind, (name, colour) in _KINDS.items():
        rates = model.kinds[kind]
        value, low, high = np.transpose([rates.total(first) for first in range(len(sizes))])
        axes.fill_between(sizes, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(sizes, value, color=colour, label=name)
        seen = rates.counts > 0
        recorded = np.cumsum((rates.counts[seen] / model.years[seen])[::-1])[::-1]
        axes.plot(sizes[seen], recorded, "o", color=colour, markersize=3)
    axes.set(xlabel="Magnitude", ylabel="Events a year, at or above", yscale="log")
    axes.legend(loc="upper right")


def _add_scores(report: Report, scores: RateScores) -> None:
    shown, lines = scores._display(), []
    report.heading("Later years")
    report.text(
        "A gain is the mean of ln(this map's share of the event's cell / a reference's share). The "
        "references are a uniform map, and the same past events smoothed over a fixed distance. Counts of "
        "all events depend mostly on whether a large sequence came."
    )
    report.table(shown.header, shown.rows, shown.title)
    for kind, skill in scores.kinds.items():
        verdicts = []
        for name, gain in skill.gains.items():
            verdict = (
                "better than" if gain.low > 0 else "worse than" if gain.high < 0 else "not told apart from"
            )
            verdicts.append(f"{verdict} {_REFERENCES.get(name, f'smoothing over {name}')}")
        lines.append(
            f"{_KINDS[kind][0]}, {format_period(scores.start, scores.end)}: {skill.observed:,.0f} came, and "
            f"{skill.expected:,.0f} were expected. The map is {'; '.join(verdicts)}."
        )
    report.findings(lines)
