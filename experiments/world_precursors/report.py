"""The study's summary and report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.study import Study
from experiments.world_precursors.measuring import SHARES
from experiments.world_precursors.null import FEATURES, TOLERANCE
from experiments.world_precursors.regions import CREDITS
from experiments.world_precursors.results import FORECASTS, LEVEL, POOLED, REFERENCES, Outcome, Verdict
from quakejax import point_process as pp
from quakejax.evaluation import Estimate
from quakejax.next_event.precursors import PATTERNS
from quakejax.next_event.wording import format_gain
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY, PALE, RED

_AGAINST = {"moments": "ordinary moments", "events": "smaller events"}


def summarise(outcomes: Sequence[Outcome], verdict: Verdict) -> dict[str, Any]:
    regions = {
        outcome.case.name: {
            "null": {key: value for key, value in outcome.null.items() if key != "model"}
            | {
                "parameters": {
                    name: float(value) for name, value in pp.parameters(outcome.null["model"]).items()
                }
            },
            "likeness": dict(zip(FEATURES, outcome.likeness.T.tolist(), strict=True)),
            "pooled": not outcome.unlike,
            "large_events": int(outcome.observed.precursors.events.large.sum()),
            "excess": [each.excess().tolist() for each in outcome.observed.precursors],
            "null_excess": outcome.simulated["excess"].mean(axis=0).tolist(),
        }
        for outcome in outcomes
    }
    summary: dict[str, Any] = {"regions": regions, "planted_shares": SHARES}
    for number, reference in enumerate(REFERENCES):
        tests = verdict.tests[reference]._asdict()
        summary[reference] = {
            "tests": {
                name: {
                    pattern: {key: float(values[row, column]) for key, values in tests.items()}
                    | {"power": verdict.power[:, number, row, column].tolist()}
                    for column, pattern in enumerate(PATTERNS)
                }
                for row, name in enumerate(verdict.rows)
            },
            "gains": {
                row: {name: gain and gain._asdict() for name, gain in gains.items()}
                for row, gains in verdict.gains[reference].items()
            },
            "false_alarms": verdict.false_alarms[reference],
            "null_gain": verdict.null_gains[number],
        }
    summary["events"]["planted_gains"] = dict(zip(PATTERNS, verdict.planted_gains.T.tolist(), strict=True))
    return summary


def findings(outcomes: Sequence[Outcome], verdict: Verdict) -> list[str]:
    lines, doubted = [], {outcome.case.name for outcome in outcomes if outcome.unlike}
    for reference, against in _AGAINST.items():
        for column, pattern in enumerate(PATTERNS):
            clear = verdict.tests[reference].adjusted[:, column] <= LEVEL
            names = [
                f"{name} (whose null is unlike it)" if name in doubted else name
                for name, found in zip(verdict.rows, clear, strict=True)
                if found
            ]
            lines.append(f"{pattern.capitalize()}, against {against}: beyond ETAS {_places(names)}.")
        gain = _format(verdict.gains[reference][POOLED]["all three"])
        lines.append(f"On later years, against {against}, all three gain {gain} nats per large event.")
    return lines


def write(study: Study, outcomes: Sequence[Outcome], verdict: Verdict) -> None:
    report = study.report(
        "Quiescence, gaps and foreshocks",
        "Whether they update the chance of a large event more than in ETAS.",
    )
    report.bullets(findings(outcomes, verdict))
    for outcome in outcomes:
        for doubt in outcome.doubts:
            report.warning(doubt)
    _add_figure(report, outcomes, verdict)
    for number, reference in enumerate(REFERENCES):
        report.heading(f"Against {_AGAINST[reference]}")
        _add_tables(report, verdict, number, len(outcomes[0].simulated["unplanted_scores"]))
    report.heading("The nulls")
    report.table(
        ["Region", "Small; large", "Large events tested", "Branching ratio", *map(str.capitalize, FEATURES)],
        (
            [
                outcome.case.name,
                f"{outcome.case.mc:g}; {outcome.case.large:g}",
                int(outcome.observed.precursors.events.large.sum()),
                f"{outcome.null['branching']:.2f}",
                *(f"{earlier:.2f}; {later:.2f}" for earlier, later in outcome.likeness.T),
            ]
            for outcome in outcomes
        ),
        "Each feature is the region's over the null's median: in the fitted years; in the later ones. "
        f"A region is pooled if the first are all within a factor of {TOLERANCE:g}.",
    )
    if not study.simulated:
        report.text(f"Data: {'; '.join(dict.fromkeys(CREDITS[each.case.file] for each in outcomes))}.")
    report.write(study.folder)


def _add_figure(report: Report, outcomes: Sequence[Outcome], verdict: Verdict) -> None:
    caption = (
        "How much stronger each pattern is before large events than in the reference, as a log ratio of "
        "counts. Bars hold 95% of the ETAS catalogs. The test divides each excess by its standard error. A "
        "red dot passes it after allowing for the number of tests, and "
        "a grey one belongs to a region whose null does not resemble it."
    )
    rows, size = np.arange(len(outcomes)), (9.0, 2.4 + 0.45 * len(outcomes))
    with report.figure("patterns", caption, rows=2, columns=3, size=size, sharey=True) as (_, panels):
        for (number, column), axes in np.ndenumerate(panels):
            reference = REFERENCES[number]
            null = np.array([outcome.simulated["excess"][:, number, column] for outcome in outcomes])
            own = [outcome.observed.precursors[number].excess()[column] for outcome in outcomes]
            colours = np.where(verdict.tests[reference].adjusted[:-1, column] <= LEVEL, RED, BLUE)
            colours = np.where([bool(outcome.unlike) for outcome in outcomes], GREY, colours)
            axes.hlines(rows, *np.quantile(null, [0.025, 0.975], axis=1), color=PALE, linewidth=8)
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.scatter(own, rows, c=colours, s=22, zorder=3)
            axes.set(title=PATTERNS[column].capitalize(), xlabel=f"Excess over {_AGAINST[reference]}")
            axes.set(yticks=rows, yticklabels=verdict.rows[:-1], ylim=(len(rows) - 0.5, -0.5))


def _add_tables(report: Report, verdict: Verdict, number: int, trials: int) -> None:
    reference, header = REFERENCES[number], ["Region", *map(str.capitalize, PATTERNS)]
    tests = np.stack(verdict.tests[reference], axis=-1)
    report.table(
        header,
        (
            [name, *(f"{score:+.1f} ({alone:.3f}; {adjusted:.3f})" for score, alone, adjusted in row)]
            for name, row in zip(verdict.rows, tests, strict=True)
        ),
        "Standard deviations above the ETAS catalogs (the p-value alone; adjusted for all "
        f"{tests[..., 0].size} tests).",
    )
    report.table(
        header,
        (
            [
                name,
                *("; ".join(f"{each:.0%}" for each in powers) for powers in verdict.power[:, number, row].T),
            ]
            for row, name in enumerate(verdict.rows)
        ),
        f"Power: how often in {trials} trials the adjusted test finds a pattern that is planted before "
        f"{'; '.join(f'{share:.0%}' for share in SHARES)} of the large events. With nothing planted, "
        f"some test raised an alarm in {verdict.false_alarms[reference]:.1%}.",
    )
    report.table(
        ["Region", *map(str.capitalize, FORECASTS)],
        ([name, *map(_format, gains.values())] for name, gains in verdict.gains[reference].items()),
        "Gain on the later years in nats per large event, with 95% intervals that make no allowance for "
        "their number. A gain can come from the opposite of a pattern. "
        f"In ETAS catalogs all three typically gain {verdict.null_gains[number]:+.3f}, pooled.",
    )


def _format(gain: Estimate | None) -> str:
    return "too few events" if gain is None else format_gain(gain)


def _places(names: Sequence[str]) -> str:
    return f"in {', '.join(names)}" if names else "nowhere"
