"""The page of an aftershock forecast: plain sentences first, then the table, the map and the evidence."""

from collections.abc import Iterable

from quakejax.aftershocks import WorldModel
from quakejax.aftershocks.table import WINDOW_NAMES
from quakejax.reports.aftershocks.figures import plot_map, plot_parameters, plot_replay, plot_sequence
from quakejax.reports.aftershocks.findings import Findings, clock, duration, span
from quakejax.reports.maps import Basemap, map_size
from quakejax.reports.page import Report
from quakejax.times import format_time


def aftershock_report(
    findings: Findings, basemap: Basemap | None = None, doubts: Iterable[str] = ()
) -> Report:
    """`doubts` are warnings about the catalog, which join the forecast's own."""
    forecast = findings.forecast
    mainshock, situation = forecast.mainshock, forecast.update.situation
    zone = f"Within {forecast.radius_km:.0f} km of {forecast.update.centre.place}"
    report = Report(
        f"Aftershock forecast for the M{mainshock.magnitude:.1f} earthquake of "
        f"{format_time(mainshock.time)[:10]}",
        f"{zone if mainshock.located else 'In time alone'}, from {clock(forecast.start)}.",
        simulated="simulated" in situation.catalog.extra,
    )
    report.text(*findings.sentences())
    report.text(
        "No one can say when or where the next earthquake will come. Aftershocks grow rarer with time, but "
        "not smaller, and a large one starts a sequence of its own. After one, this forecast is out of "
        "date."
    )
    for warning in (*doubts, *forecast.warnings):
        report.warning(warning)
    _table(report, findings)
    if mainshock.located:
        _where(report, findings, basemap)
    _so_far(report, findings)
    _replay(report, findings)
    _method(report, findings)
    return report


def _where(report: Report, findings: Findings, basemap: Basemap | None) -> None:
    forecast = findings.forecast
    report.heading("Where")
    caption = f"Aftershocks expected in the next {span(forecast.end - forecast.start)}. The star is the "
    caption += "mainshock, the dots are the aftershocks so far, and the dashed circle is the zone. "
    caption += "Aftershocks can also come where it is blank."
    if not isinstance(forecast.update.model, WorldModel):
        caption += " The USGS's formula says nothing of places, so its aftershocks are spread evenly."
    with report.figure("map", caption, size=map_size(forecast.region, width=7.0)) as (_, axes):
        plot_map(forecast, axes, gridded=findings.gridded, basemap=basemap)


def _table(report: Report, findings: Findings) -> None:
    table, windows = findings.table, range(len(WINDOW_NAMES))
    header, sizes = ["Magnitude", *(f"Next {name}" for name in WINDOW_NAMES)], range(len(table.magnitudes))
    report.heading("Chances and numbers")
    chances = [[table.label(at), *(table.chance_text(window, at) for window in windows)] for at in sizes]
    report.table(header, chances, "The chance of at least one earthquake of each magnitude or more.")
    ranges = [[table.label(at), *(table.range_text(window, at) for window in windows)] for at in sizes[:-1]]
    report.table(header, ranges, "Their likely number. It falls within this range at least 95 times in 100.")


def _so_far(report: Report, findings: Findings) -> None:
    forecast = findings.forecast
    report.heading("The sequence so far, and typical ones")
    report.text(findings.comparison)
    caption = (
        "The running number of aftershocks. The grey band is what the model expected from the mainshock "
    )
    caption += "and the region's past alone, and the vertical line is the start of the forecast."
    with report.figure("sequence", caption) as (_, axes):
        plot_sequence(forecast, axes, so_far=findings.so_far)
    comparisons = forecast.update.belief.comparisons()
    rows = [[each.name, _estimate(each.typical), _estimate(each.here)] for each in comparisons]
    report.table(["", "Typical here", "This sequence"], rows, "Medians, with their 95% ranges.")
    count = min(len(comparisons), 3)
    caption = "What the aftershocks so far have taught the model: medians and 95% ranges."
    with report.figure("parameters", caption, columns=count, size=(2 + 2 * count, 1.9)) as (_, axes):
        plot_parameters(forecast, axes)


def _replay(report: Report, findings: Findings) -> None:
    if (replay := findings.replay) is None:
        return
    report.heading("Replay: the forecasts against what came")
    report.text(
        findings.verdict,
        "Each forecast uses earlier events alone. But a final catalog holds events that an agency lacked "
        "at the time, so this is no test against what was published. The windows overlap, so their misses "
        "go together.",
    )
    with report.figure("replay", "Each bar is one forecast.", size=(8.0, 3.8)) as (_, axes):
        plot_replay(findings.forecast, axes, replay=replay)
    columns = replay.columns()
    rows = [
        [duration(elapsed), duration(days), f"{low:,} to {high:,}", int(median), int(observed)]
        for _, elapsed, days, low, median, high, observed in zip(*columns.values(), strict=True)
    ]
    report.table(
        ["Issued after", "For", "95% range", "Median", "What came"],
        rows,
        f"Events of M ≥ {replay.mc:g}, each time from {replay.counts.shape[1]:,} new catalogs.",
    )
    if observed := findings.observed_counts():
        table = findings.table
        rows = [
            [
                table.label(at),
                *(f"{came[at]:,} ({table.range_text(w, at)})" for w, came in enumerate(observed.values())),
            ]
            for at in range(len(table.magnitudes))
            if not table.extrapolated[at]
        ]
        header = ["Magnitude", *(f"First {name}" for name in observed)]
        report.table(header, rows, "What came, with the range of the forecast at the top of this page.")


def _method(report: Report, findings: Findings) -> None:
    forecast, model = findings.forecast, findings.forecast.update.model
    sequence = forecast.update.belief.sequence
    report.heading("How this forecast was made")
    if isinstance(model, WorldModel):
        learnt = "The model has learnt from the world's aftershock sequences before "
        learnt += f"{format_time(model.prior.seen_until)[:10]}, and the aftershocks so far have updated it. "
        if sequence.history_days >= 1:
            learnt += f"So have the catalog's {duration(sequence.history_days)} before the mainshock."
        else:
            learnt += (
                "The catalog holds none of the region's earlier years, which would sharpen the forecast."
            )
        report.text(
            learnt,
            f"The tables count {findings.table.n_catalogs:,} simulated years, in which aftershocks have "
            "aftershocks of their own. Each has its own draw of what is still uncertain about the "
            "sequence. They count the events that the catalog will hold, so not those hidden in the first "
            "hours.",
        )
    else:
        description = forecast.update.belief.description()
        report.text(
            f"This is the USGS's automatic forecast as quakejax computes it, and no product of the USGS: "
            f"{description['name']}; {description['reference']}. It counts all aftershocks, detected or not."
        )
    report.text(
        f"Magnitudes are rounded to 0.1. Events count down to {forecast.update.situation.deepest:g} km, and "
        f"the catalog is taken to be complete from M{forecast.mc:g}."
    )


def _estimate(values: tuple[float, float, float]) -> str:
    middle, low, high = (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in values)
    return f"{middle} ({low} to {high})"
