"""Sections of a report on the next-event forecast, for a fit and the study alike."""

from collections.abc import Mapping

import numpy as np

from quakejax.catalog import Catalog
from quakejax.forecast import format_chance
from quakejax.next_event import Evaluation, NextEventForecast, NextEventModel, Timeline
from quakejax.next_event.forecasts import ZONE_HEADER, likeliest_zones
from quakejax.next_event.scores import gain_table
from quakejax.next_event.wording import (
    PARTS,
    REFERENCES,
    format_days,
    format_gain,
    format_moment,
)
from quakejax.reports.maps import Basemap, map_size
from quakejax.reports.next_event import forecast_figures, model_figures
from quakejax.reports.next_event.findings import choices, describe_forecast
from quakejax.reports.page import Report

_ZONES_LISTED = 8
_MINUTE = 1 / 1440


def add_chance(report: Report, forecast: NextEventForecast) -> None:
    """The chance for the whole region, and the state that it starts from."""
    report.note(describe_forecast(forecast).replace(">=", "≥"))
    report.text(
        f"The last large event came {format_days(forecast.age)} earlier. Small events since then: "
        f"{forecast.small_events:,}. The region has been quiet for {format_days(forecast.quiet)}."
    )


def add_forecast(report: Report, forecast: NextEventForecast, basemap: Basemap | None = None) -> None:
    """The chance beside plainer ones, its map and its likeliest zones."""
    caption = (
        f"The line is the {forecast.level:.0%} interval. It shows how well the past fixes the chance, and "
        "does not allow for a wrong model or a change in the network. The long-run rate takes large events "
        "to be independent, so it overstates the chance on a quiet day if they come in clusters."
    )
    with report.figure("chance", caption, size=forecast_figures.CHANCE_SIZE) as (_, axes):
        forecast_figures.plot_chance(forecast, ax=axes)
    if (zones := forecast.zones) is None:
        return
    caption = f"Where the next large event may come ({zones.name})."
    with report.figure("forecast_map", caption, size=map_size(zones.region)) as (_, axes):
        forecast_figures.plot_forecast_map(forecast, ax=axes, basemap=basemap)
    caption = (
        f"The likeliest zones, with {forecast.level:.0%} intervals. A zone can be likely because it is large."
    )
    report.table(ZONE_HEADER, likeliest_zones(forecast, _ZONES_LISTED), caption)


def add_test(report: Report, model: NextEventModel, evaluation: Evaluation) -> None:
    """How the model was tested, and its forecasts through the test."""
    report.text(
        f"For the test, a model was fitted to the {model.training.large.sum():,} events of "
        f"M ≥ {model.large:g} before {format_moment(model.end)} and the small events between them. It then "
        f"moved forward to {format_moment(evaluation.end)} without being refitted. Early aftershocks are "
        f"the large events within {format_days(evaluation.early)} of the one before."
    )
    add_timeline(report, evaluation.calendar.timeline, evaluation.calendar.happened)


def add_timeline(report: Report, timeline: Timeline, happened: np.ndarray) -> None:
    caption = "The forecasts issued through the test. Ticks mark those that a large event followed."
    with report.figure("timeline", caption, size=forecast_figures.TIMELINE_SIZE) as (_, axes):
        forecast_figures.plot_timeline(timeline, happened, ax=axes)


def add_calibration(report: Report, evaluation: Evaluation, name: str = "calibration") -> None:
    whole = evaluation.all
    issues = {"at even times": evaluation.calendar, "soon after events": evaluation.prompt}
    outcomes = (
        f"Forecasts issued {when} averaged {format_chance(issued.timeline.probability.mean())}, and "
        f"{format_chance(issued.happened.mean())} came true."
        for when, issued in issues.items()
        if issued is not None
    )
    count = f"The model expected {whole.expected:,.1f} large events, and {whole.events:,} came."
    report.text(" ".join([count, *outcomes]))
    caption = (
        "If the chances are right, both panels follow the diagonal. Left: the bars are 95% intervals, and a "
        "dot on the bottom edge stands for that share or less. Right: the waits between large events "
        f"(Kolmogorov-Smirnov distance {whole.ks_distance:.3f}, p = {whole.ks_p_value:.2g})."
    )
    with report.figure(name, caption, columns=2, size=model_figures.PAIR_SIZE) as (_, axes):
        model_figures.plot_calibration(evaluation, ax=axes)


def add_scores(report: Report, evaluation: Evaluation) -> None:
    """The gains over each reference."""
    report.text(
        "The score is the point-process log-likelihood of the large events, which charges for every moment "
        "in which none came. Gains are in nats: 0.69 is a probability gain of 2. Poisson is the long-run "
        "rate, and renewal knows only the time since the last large event."
    )
    report.table(
        *gain_table(evaluation),
        "Nats per large event, with 95% intervals from resampling blocks of time. The last column leaves out "
        f"early aftershocks: the first {format_days(evaluation.early)} after each large event.",
    )
    issues = {"At even times": evaluation.calendar, "Soon after events": evaluation.prompt}
    report.table(
        ["Issued", "Forecasts", "Gain over", "Log score, nats", "Brier score"],
        (
            [
                when,
                len(issued.happened),
                REFERENCES[name],
                *map(format_gain, (gain, issued.brier_gains[name])),
            ]
            for when, issued in issues.items()
            if issued is not None
            for name, gain in issued.log_gains.items()
        ),
        f"Mean gain of each forecast for {format_days(evaluation.calendar.timeline.horizon)}. Above zero is "
        "better.",
    )


def add_model(report: Report, model: NextEventModel, tested: NextEventModel | None = None) -> None:
    """The fitted hazard, and what was chosen on held-out intervals, for the test's model too."""
    caption = (
        "The rate of large events, or hazard, is the renewal hazard times three factors: of the quiet time "
        "since any event, of the age since the last large one, and of the pace, the mean length of the "
        "latest intervals. They overlap, so only their product has a meaning."
    )
    with report.figure("hazard", caption, columns=2, size=model_figures.PAIR_SIZE) as (_, axes):
        model_figures.plot_hazard(model, ax=axes)
    columns = {f"Fitted to {format_moment(each.end)[:10]}": choices(each) for each in (tested, model) if each}
    report.table(
        ["Setting", *columns],
        ([name.replace("_", " "), *(each[name] for each in columns.values())] for name in choices(model)),
        "Chosen on held-out parts of the fitted period. A dash marks a part that is not used.",
    )


def add_sequence(
    report: Report, model: NextEventModel, catalog: Catalog, name: str, time: float, basemap: Basemap | None
) -> Mapping[str, NextEventForecast]:
    """The forecast before and after the large event at `time`. Returns the forecasts that are mapped."""
    caption = (
        f"{name}: the chance of M ≥ {model.large:g} anywhere in the region, with its 90% interval, and the "
        "events that the forecast had seen."
    )
    with report.figure(name.lower(), caption, **forecast_figures.SEQUENCE_LAYOUT) as (_, axes):
        forecast_figures.plot_sequence(model, catalog, time, ax=axes)

    lags = {"3 days before": -3.0, "a minute before": -_MINUTE, "a day after": 1.0}
    forecasts = {
        label: model.forecast(catalog, time + lag) for label, lag in lags.items() if time + lag >= model.end
    }
    if model.location is not None:
        shock = np.argmin(np.abs(catalog.time - time))
        epicentre = catalog.longitude[shock], catalog.latitude[shock]
        caption = (
            f"{name} (cross): where the next M ≥ {model.large:g} was expected within "
            f"{format_days(model.horizon)}."
        )
        with report.figure(
            f"{name.lower()}_maps",
            caption,
            columns=len(forecasts),
            size=forecast_figures.SEQUENCE_MAPS_SIZE,
            sharey=True,
        ) as (_, axes):
            forecast_figures.plot_sequence_maps(forecasts, epicentre, ax=axes, basemap=basemap)
    return forecasts


def add_comparison(report: Report, name: str, evaluations: Mapping[str, Evaluation]) -> None:
    """Several evaluations side by side: time and space apart, with and without early aftershocks."""
    caption = "Gains with 95% intervals. Right of zero, the next-event model is the better forecast."
    with report.figure(f"{name}_gains", caption, **model_figures.gains_layout(evaluations)) as (_, axes):
        model_figures.plot_gains(evaluations, ax=axes)
    first = next(iter(evaluations.values()))
    groups = dict(
        zip(("all", "later"), model_figures.comparisons_by_group(evaluations).values(), strict=True)
    )
    for part in ("time", "space"):
        references = list(model_figures.gains_shown(first.all, part))
        report.table(
            ["Thresholds", "Events", "Number", *(f"Over {REFERENCES.get(key, key)}" for key in references)],
            (
                [label, group, each.events, *(format_gain(each.gains[part][key]) for key in references)]
                for group, comparisons in groups.items()
                for label, each in comparisons.items()
            ),
            f"{PARTS[part]}: nats per large event. Later events are over {format_days(first.early)} from the "
            "last one.",
        )
