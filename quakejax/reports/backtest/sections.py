"""The page of a backtest."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from quakejax.point_process import Fit
from quakejax.reports.backtest import figures
from quakejax.reports.backtest.findings import PARTS, STACK, Findings, gain_text
from quakejax.reports.page import Report
from quakejax.times import format_time

Drawing = Callable[[Findings, Axes, str], None]


def backtest_report(findings: Findings) -> Report:
    report = Report(
        f"A backtest of {', '.join(findings.fits)}",
        f"{findings.source or 'The catalog'}: {findings.headline.replace('>=', '≥')}. Each window was "
        "forecast from the events before it.",
        simulated="simulated" in findings.events.extra,
    )
    report.facts(
        {
            "Windows": len(findings.starts),
            "Active windows": int(findings.active.sum()),
            "Events": len(findings.events),
            "Largest": f"M {findings.events.magnitude.max():.1f}",
            "Catalogs a forecast": findings.n_catalogs,
        }
    )
    for warning in findings.warnings:
        report.warning(warning)
    if verdicts := findings.verdicts():
        report.findings(verdicts)
    _add_tables(report, findings)
    if len(findings.records) > 1:
        _add_gains(report, findings)
    _add_counts(report, findings)
    _add_large_events(report, findings)
    _add_molchan(report, findings)
    if STACK in findings.records:
        _add_stack(report, findings)
    report.heading("The models")
    report.bullets(f"{name}: {_origin(fits)}" for name, fits in findings.fits.items())
    return report


def _add_tables(report: Report, findings: Findings) -> None:
    report.heading("Gains and tests")
    frame = findings.events.frame
    cells = f"cells of {frame.length(findings.grid.step)} and " if frame.has_places else ""
    report.text(
        "The gain is in nats per event: 0.1 means that the model gave what happened e^0.1, or 1.1, times the "
        "likelihood. It scores how many events came, by the distribution of the simulated counts, and their "
        f"{cells}magnitude bins, by the shares of the rate. All models "
        f"meet the same events, and the intervals resample blocks of {findings.block_days:g} days.",
        "The other columns give the share of windows that passed CSEP's consistency tests at the 5% level. A "
        "right model passes about 95%, or more where counts are small. Only the number test applies to a "
        "window without events. The spatial test fails a right model more often where a cell gets only a few "
        "simulated events, since each catalog is judged on a map that it helped to make.",
        f"A window is active if the same length of time just before it had more than {findings.active_above} "
        "events, as at most one in ten had before the backtest. A mainshock out of the blue therefore falls "
        "in a quiet window.",
    )
    if not frame.has_places:
        report.text("The catalog has no places, so nothing is gained or tested in space.")
    for windows in _filled(findings):
        report.heading(_title(findings, windows), level=3)
        report.table(*findings.table(windows))


def _add_gains(report: Report, findings: Findings) -> None:
    report.heading("Where the gain comes from")
    subsets = _filled(findings)
    caption = f"The gain over {findings.reference} as it adds up. Dotted lines mark the largest events."
    size = (9.0, 0.8 + 2.3 * len(subsets))
    with report.figure("gains", caption, rows=len(subsets), size=size, squeeze=False) as (_, panels):
        for axes, windows in zip(panels[:, 0], subsets, strict=True):
            figures.draw_gains(findings, axes, windows)
            axes.set_title(_title(findings, windows))
        figures.add_legend(panels[0, 0], loc="center left", bbox_to_anchor=(1.0, 0.5))
    parts = (*PARTS, "poisson")
    rows = [
        [name, windows, *(gain_text(findings.gain(name, part=part, windows=windows)) for part in parts)]
        for name in list(findings.records)[1:]
        for windows in subsets
    ]
    report.table(
        ["Model", "Windows", "How many", "Where", "How large", "Poisson gain"],
        rows,
        "The three parts of the gain. The last column is their sum if counts are taken to be Poisson, as in "
        "CSEP's T-test. It rests on the mean count, which a few huge catalogs can decide.",
    )


def _add_counts(report: Report, findings: Findings) -> None:
    report.heading("Calibration of counts")
    caption = "The band holds 95% of each window's catalogs. Dots are the real counts, and crosses misses."
    count = len(findings.fits)
    with report.figure("counts", caption, rows=count, size=(9.0, 0.5 + 2.0 * count), squeeze=False) as (
        _,
        panels,
    ):
        for axes, name in zip(panels[:, 0], findings.fits, strict=True):
            figures.draw_counts(findings, axes, name)
    caption = (
        "Where the real count ranked among the simulated ones. A calibrated model is flat. A rise at the "
        "right means that it forecast too few, and a rise at both ends that it was too sure."
    )
    _by_subset(report, findings, "ranks", caption, [figures.draw_ranks])
    rows = [
        [name, windows, found["observed"], found["expected"], f"{found['coverage']:.1%}"]
        for windows in _filled(findings)
        for name, found in findings.measures[windows].items()
    ]
    report.table(["Model", "Windows", "Events", "Expected", "Counts within the 95% interval"], rows)


def _add_large_events(report: Report, findings: Findings) -> None:
    report.heading("Chances of large events")
    sizes = [index for index, struck in enumerate(findings.struck.T) if struck.any()] or [0]
    caption = (
        "How often a window had such an event, against the chance that it was given. A reliable model lies "
        "on the diagonal. A bar without a dot had none. The 95% bars take windows to be independent."
    )
    drawings = [partial(figures.draw_reliability, size=size) for size in sizes]
    _by_subset(report, findings, "reliability", caption, drawings)
    rows = [
        [
            name,
            windows,
            *(f"{row['observed']:,} / {row['expected']:,.1f}" for row in found["large_events"].values()),
        ]
        for windows in _filled(findings)
        for name, found in findings.measures[windows].items()
    ]
    header = ["Model", "Windows", *(f"M ≥ {size:g}" for size in findings.magnitudes)]
    report.table(header, rows, "The windows that had such an event, and the number expected.")


def _add_molchan(report: Report, findings: Findings) -> None:
    report.heading("Molchan diagram")
    caption = (
        "Declare an alarm in every cell and window whose forecast rate passes a threshold, and lower the "
        "threshold. The lower the curve, the better. The grey one is for alarms at random."
    )
    _by_subset(report, findings, "molchan", caption, [figures.draw_molchan])
    subsets = _filled(findings)
    rows = [
        [name, *(findings.measures[each][name]["area_skill"] for each in subsets)]
        for name in findings.records
    ]
    caption = "The area above the curve, on linear axes: 0.5 for alarms at random, and 1 for perfect ones."
    report.table(["Model", *(each.capitalize() for each in subsets)], rows, caption)


def _add_stack(report: Report, findings: Findings) -> None:
    report.heading("The stack")
    report.text(
        "The stack mixes the models' forecasts. Each window's weights are those that would have scored best "
        "over the earlier windows, and they start equal. So the stack, too, knows nothing of its future."
    )
    with report.figure("weights", "The weights in the stack.", size=(9.0, 2.8)) as (_, axes):
        figures.draw_weights(findings, axes)
        figures.add_legend(axes, loc="center left", bbox_to_anchor=(1.0, 0.5))


def _by_subset(report: Report, findings: Findings, name: str, caption: str, rows: Sequence[Drawing]) -> None:
    """A figure with a column for each subset of the windows."""
    subsets = _filled(findings)
    size = (1.6 + 2.8 * len(subsets), 0.3 + 2.7 * len(rows))
    with report.figure(name, caption, rows=len(rows), columns=len(subsets), size=size, squeeze=False) as (
        _,
        panels,
    ):
        for draw, row in zip(rows, panels, strict=True):
            for axes, windows in zip(row, subsets, strict=True):
                draw(findings, axes, windows)
                axes.set_title(f"{windows.capitalize()} windows")
            for axes in row[1:]:
                axes.set_ylabel("")
        figures.add_legend(panels[0, -1], loc="center left", bbox_to_anchor=(1.0, 0.5))


def _filled(findings: Findings) -> list[str]:
    """The subsets worth showing: if one is empty, the other is the whole."""
    return list(findings.subsets) if 0 < findings.active.sum() < len(findings.active) else ["all"]


def _title(findings: Findings, windows: str) -> str:
    chosen = findings.subsets[windows]
    count = findings.observed[chosen].sum()
    events = "one event" if count == 1 else f"{count:,} events"
    return f"{windows.capitalize()} windows: {chosen.sum():,}, with {events}"


def _origin(fits: Sequence[Fit]) -> str:
    if not fits:
        return (
            "a function, which was handed the events before each window. What else it knew is not on record."
        )
    first, last = fits[0], fits[-1]
    if not np.isfinite(first.end):
        return "parameters as given. The test is fair only if they come from events before the first window."
    text = f"fitted by {first.method} to {first.n_events:,} events before {format_time(first.end)[:10]}"
    if len(fits) == 1:
        return f"{text}, and then frozen."
    latest = f"{last.n_events:,} before {format_time(last.end)[:10]}"
    return f"{text}. The last of its {len(fits)} fits was to {latest}."
