"""The report of a forecast."""

from typing import Any

import numpy as np

from quakejax.forecast import format_chance, round_magnitudes
from quakejax.point_process.forecasting.catalogs import MOST_DRAWS
from quakejax.reports.forecast.figures import (
    mapped_magnitude,
    plot_chances,
    plot_counts,
    plot_rates,
    plot_totals,
)
from quakejax.reports.forecast.findings import Findings, format_count, outcome, span_name
from quakejax.reports.forecast.wording import forecast_findings, reasons_for_trust
from quakejax.reports.maps import Basemap, map_size, region_name
from quakejax.reports.page import Report
from quakejax.reports.point_process.wording import with_meanings
from quakejax.reports.posterior import UNCONVERGED
from quakejax.times import format_time

_QUESTIONS = {
    "number": "Is the number of events plausible?",
    "spatial": "Did they fall where the catalogs put them?",
    "magnitude": "Are their magnitudes distributed as forecast?",
}


def forecast_report(findings: Findings, basemap: Basemap | None = None) -> Report:
    """What is expected and whether to trust it, then the chances, maps and counts, and last the method."""
    simulated, diagnostics = findings.simulated, findings.fit.diagnostics
    start, end = (format_time(time).replace("T", " ") for time in (simulated.start, simulated.end))
    report = Report(
        f"Earthquake forecast from {start} UTC",
        f"M ≥ {simulated.mc:g} {region_name(simulated.region)}, until {end}.",
    )
    for warning in findings.warnings:
        if diagnostics is not None and warning == diagnostics.verdict:
            report.warning(f"{UNCONVERGED} The fit's report says more.")
        elif warning in findings.fit.warnings:
            report.warning(f"About the fit: {with_meanings(warning, findings.fit.model)}")
        else:
            report.warning(warning)
    facts = {
        f"Events of M ≥ {simulated.mc:g}, median": findings.median_count,
        "95% interval": findings.count_interval,
        "Mean": findings.mean_count,
    }
    report.facts(facts | ({"Observed": len(findings.observed)} if findings.tested is simulated else {}))
    report.findings(forecast_findings(findings))
    report.heading("How far to trust it")
    report.bullets(reasons_for_trust(findings))
    _chances(report, findings)
    if simulated.region.frame.has_places:
        _maps(report, findings, basemap)
    _counts(report, findings)
    if findings.tested is not None:
        _tests(report, findings)
    with report.appendix():
        _method(report, findings)
        _precision(report, findings)
    return report


def _chances(report: Report, findings: Findings) -> None:
    report.heading("The chance of a large earthquake")
    header, rows = findings.chance_table()
    caption = (
        "Anywhere in the region, from the start of the forecast, counting what the period's own earthquakes "
        f"go on to trigger. {findings.extrapolation} {findings.bounds}"
    )
    report.table(header, [[_with_signs(cell) for cell in row] for row in rows], _with_signs(caption).strip())


def _precision(report: Report, findings: Findings) -> None:
    report.heading("The precision of the chances", level=3)
    report.text(
        "The Monte Carlo error is what another set of simulated catalogs would change. The last column is "
        "the chance straight from the model's rate, which counts only the background and the direct "
        "aftershocks of past events. It needs no simulation, and suits hours or days."
    )
    details = [
        [
            span_name(row["days"]),
            f"{row['magnitude']:g} *" if row["extrapolated"] else f"{row['magnitude']:g}",
            _with_signs(format_chance(row["probability"], bool(row["lower_bound"]))),
            format_chance(row["error"]) if np.isfinite(row["error"]) else None,
            row["simulations"],
            format_chance(row["direct"]),
        ]
        for row in findings.outlook.rows()
    ]
    report.table(["Within", "M ≥", "Chance", "Monte Carlo error", "Catalogs", "From the rate"], details)


def _with_signs(text: str) -> str:
    return text.replace(">=", "≥")


def _counts(report: Report, findings: Findings) -> None:
    simulated = findings.simulated
    report.heading("How many")
    length = simulated.end - simulated.start
    spans = [*(days for days in findings.outlook.days if days < length - 1e-6), length]
    known = -np.inf if findings.tested is None else findings.tested.end - simulated.start
    rows: list[list[Any]] = []
    for days in spans:
        for size in round_magnitudes(simulated.mc, 4):
            counts = simulated.counts(magnitude=size, days=days)
            quantiles = np.quantile(counts, [0.5, 0.25, 0.75, 0.025, 0.975], method="inverted_cdf").tolist()
            intervals = ["{:,} to {:,}".format(*quantiles[first : first + 2]) for first in (1, 3)]
            rows.append([span_name(days), f"{size:g}", format_count(counts.mean()), quantiles[0], *intervals])
            if findings.tested is not None:
                seen = findings.observed.select(end=simulated.start + days, mc=size)
                rows[-1].append(len(seen) if days <= known + 1e-9 else None)
    header = ["Within", "M ≥", "Mean", "Median", "50% interval", "95% interval", "Observed"]
    caption = "A few catalogs with a large earthquake pull the mean above the median."
    if simulated.stopped.any():
        caption += " Some were cut short, so the means, and any count near their limit, are lower bounds."
    report.table(header[: len(rows[0])], rows, caption)
    caption = "Left: the running number of events. Right: the chance of at least so many in the whole period."
    until = simulated.start if findings.tested is None else findings.tested.end
    with report.figure("counts", caption, columns=2, size=(9.0, 3.6)) as (_, (left, right)):
        plot_counts(simulated, left, observed=findings.observed, until=until)
        plot_totals(simulated, right, observed=findings.observed, until=until)


def _maps(report: Report, findings: Findings, basemap: Basemap | None) -> None:
    simulated, grid = findings.simulated, findings.gridded.grid
    size = map_size(simulated.region, width=7.0)
    report.heading("Where")
    caption = f"The expected number of events in each cell of {simulated.region.frame.length(grid.step)}."
    if len(findings.observed):
        caption += " Rings are the events that followed."
    with report.figure("rates", caption, size=size) as (_, axes):
        plot_rates(
            findings.gridded, axes, observed=findings.observed, region=simulated.region, basemap=basemap
        )
    caption = (
        f"The chance of at least one event of M ≥ {mapped_magnitude(simulated, grid):g} in each cell. It is "
        f"blank where none of the {simulated.n_catalogs:,} simulated catalogs has one."
    )
    with report.figure("probabilities", caption, size=size) as (_, axes):
        plot_chances(simulated, axes, observed=findings.observed, grid=grid, basemap=basemap)


def _tests(report: Report, findings: Findings) -> None:
    report.heading("What happened")
    report.text(findings.verdict)
    rows = [
        [name, _QUESTIONS[name], test.observed, test.at_least, test.at_most, outcome(test)]
        for name, test in findings.tests.items()
    ]
    report.table(
        ["Test", "Question", "Statistic", "Catalogs as high", "Catalogs as low", "At the 5% level"],
        rows,
        "CSEP's tests for catalog forecasts. A true forecast fails each of them one time in twenty, and the "
        "magnitude test is unreliable where the number test fails.",
    )
    if "spatial" in findings.tests and (unreached := findings.tests["spatial"].unreached):
        report.text(
            f"The spatial test leaves out {unreached:,} events in cells that no simulated catalog reached."
        )


def _method(report: Report, findings: Findings) -> None:
    fit, past = findings.fit, findings.past
    draws = min(max(map(len, fit.draws.values()), default=0), MOST_DRAWS, findings.simulated.n_catalogs)
    source = (
        "the posterior" if fit.method == "nuts" else "the normal approximation about the maximum likelihood"
    )
    lines = [
        f"The model is {fit.model.name}, "
        + (
            f"fitted from {format_time(fit.start)} to {format_time(fit.end)}."
            if np.isfinite(fit.end)
            else "with given parameters."
        ),
        f"The catalogs take turns among {draws} draws from {source}."
        if draws
        else "The parameters are taken as exact.",
        f"Magnitudes reach {fit.model.magnitudes.highest:.3g} at most. The mean count and the chances of the "
        "largest magnitudes depend on that limit, which a catalog hardly constrains.",
    ]
    if fit.model.region.frame.on_earth:
        lines.append(
            "The command `quakejax forecast` writes the catalogs to catalogs.csv and their mean counts to "
            "gridded.dat, both in pyCSEP's formats."
        )
    if len(past):
        last = f"M {past.magnitude[-1]:g} of {format_time(past.time[-1])}"
        lines.insert(2, f"The history holds {len(past):,} events, the last being the {last}.")
    if fit.model.detection is not None:
        lines.insert(
            2,
            "Counts are of detected events: the model leaves out those that the network misses.",
        )
    report.heading("How it was made")
    report.bullets(lines)
