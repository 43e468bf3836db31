"""The steps of `quakejax btime`: b through time, its test on later events, and its folder."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from quakejax.bvalue import BValueSeries, MagnitudeSample, fit_b_series, select_magnitudes
from quakejax.bvalue.findings import missing_events_warnings
from quakejax.bvalue.samples import STRICT_RISE
from quakejax.bvalue.scoring import MagnitudeScore, per_thousand, skill
from quakejax.errors import QuakejaxError
from quakejax.io.results import ResultFolder
from quakejax.io.stored import to_plain
from quakejax.notices import say, warn
from quakejax.reports.bvalue.in_time import marked_events, series_findings
from quakejax.reports.page import Report
from quakejax.selection import Selection, account
from quakejax.selection.events import count_by_reason
from quakejax.times import format_period, format_time, to_datetime64
from quakejax.workflows.bvalue_events import given_mc

TABLE = "btime.csv"
_LATER_SHARE = 0.25
_LEAST_TESTED = 50


def follow_b(events: Selection, folder: ResultFolder, *, all_events: bool, days: float) -> list[str]:
    """Fit and test the series, write the folder, and return the findings."""
    sample = _sample(events, events.end, all_events)
    left_out = f", and leaving out {count_by_reason(sample.left_out)}" if sample.left_out else ""
    say(f"Mc is {sample.mc_source}.", f"Following b through {len(sample):,} events{left_out}.")
    with folder.timed("series"):
        series = fit_b_series(sample)
    with folder.timed("test"):
        score = _test(events, sample, all_events)
    warnings = [*series.warnings, *missing_events_warnings(sample)]
    warn(*warnings)
    findings, changes = [*series_findings(series), _verdict(score)], _changes(series, days)

    columns = series._columns()
    folder.write_table(TABLE, columns | {name: to_datetime64(columns[name]) for name in ("start", "end")})
    folder.summary |= to_plain(
        {
            "regional": sample.regional,
            "completeness": {"mc": sample.mc_source, "left_out": dict(sample.left_out)},
            "covariance": dict(series.parameters),
            "changes": changes,
            "test": score and {name: value for name, value in asdict(score).items() if name[0] != "_"},
            "warnings": list(
                dict.fromkeys([*folder.summary.get("warnings", ()), *events.warnings, *warnings])
            ),
        }
    )
    subtitle = ", ".join(filter(None, [account.file_names(events), format_period(events.start, events.end)]))
    report = Report("b-value through time", subtitle, simulated=account.is_simulated(events))
    for warning in (*events.warnings, *warnings):
        report.warning(warning)
    report.findings(findings)
    _add_sections(report, series, changes, days, all_events)
    report.write(folder)
    return findings


def _sample(events: Selection, end: float, all_events: bool) -> MagnitudeSample:
    return select_magnitudes(
        events.catalog.select(end=end),
        region=events.region,
        mc=given_mc(events),
        bin_width=events.bin_width,
        positive=not all_events,
        strict=not all_events,
    )


def _test(events: Selection, sample: MagnitudeSample, all_events: bool) -> MagnitudeScore | None:
    split = float(sample.time[int((1 - _LATER_SHARE) * len(sample))])
    if len(later := sample.select(start=split)) < _LEAST_TESTED:
        return None
    try:
        # The earlier events get an Mc of their own, since that of `sample` has seen the later ones.
        return fit_b_series(_sample(events, split, all_events)).score(later)
    except QuakejaxError:
        return None


def _verdict(score: MagnitudeScore | None) -> str:
    if score is None:
        return "There are too few events to test the series on later ones."
    return (
        f"Tuned before {format_time(score.start)[:10]}, and then kept up to date through the "
        f"{score.n_events:,} later events, such a series {skill(score, score.n_events)} Its gain was "
        f"{per_thousand(score.gain, score.gain_error)} nats per 1,000 events."
    )


def _changes(series: BValueSeries, days: float) -> list[Mapping[str, Any]]:
    sample, changes = series.sample, list[Mapping[str, Any]]()
    for event in marked_events(series):
        time, magnitude = sample.time[event], round(sample.threshold[event] + sample.excess[event], 2)
        if len(sample[(sample.time > time) & (sample.time <= time + days)]):
            changes.append(
                {
                    "time": format_time(time),
                    "magnitude": magnitude,
                    **asdict(series.change_at(time, days=days)),
                }
            )
    return changes


def _add_sections(
    report: Report, series: BValueSeries, changes: list[Mapping[str, Any]], days: float, all_events: bool
) -> None:
    report.heading("The series")
    caption = (
        "b with its 90% interval, against time and against the count of events, which spreads sequences out. "
        "Each value uses earlier and later events alike. Grey lines mark the largest events."
    )
    with report.figure("b", caption, rows=2, size=(9.0, 6.6)) as (_, (above, below)):
        series.plot(above)
        series.plot(below, by_event=True)
    report.text(
        "The series is of the whole region. When activity moves to a place with another b, or the magnitude "
        "scale changes, it changes too."
    )
    if changes:
        report.heading("Around the largest events")
        report.table(
            ["Time", "Magnitude", "b before", "b after", "Probability that b fell"],
            [
                (
                    each["time"][:19],
                    each["magnitude"],
                    *(f"{each[name]:.2f}" for name in ("before", "after", "p_decrease")),
                )
                for each in changes
            ],
            f"Over the events of {days:g} days each way. The large event itself counts as before.",
        )
    with report.appendix():
        report.heading("Method")
        if all_events:
            rule = "Every event at or above Mc counts. An estimated Mc rises after a large event."
        else:
            rule = (
                f"An event counts if it exceeds the one before in its 100 km square by {STRICT_RISE:g}, "
                "and is measured from there (b-positive), and Mc rises after a large event. So missed "
                "aftershocks do little harm, though b may still be too low in the first hours."
            )
        report.text(
            f"Mc is {series.sample.mc_source}. {rule}",
            "ln b is the sum of two random processes, one that forgets as events pass and one as time does. "
            "Their sizes and memories are fitted by marginal likelihood.",
        )
        report.table(
            ["Prior", "Value"], [(name.replace("_", " "), value) for name, value in series.parameters.items()]
        )
        if series.sample.left_out:
            report.table(["Left out", "Records"], series.sample.left_out.items())
