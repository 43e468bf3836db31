"""The tables and figures of the EarthquakeNPP study."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from experiments.earthquakenpp.ladder import BEST, BLOCK_DAYS, PUBLISHED, Ladder
from experiments.earthquakenpp.ridgecrest import Day
from experiments.earthquakenpp.sets import RIDGECREST
from quakejax.evaluation.consistency import SIGNIFICANCE
from quakejax.evaluation.scores import Estimate
from quakejax.reports.backtest.findings import TEST_TITLES
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY, INK, RED
from quakejax.times import decimal_year, to_days

_PARTS = ("temporal", "spatial", "total")


def summarise(ladder: Ladder) -> dict[str, Any]:
    """One set's entry in summary.json."""
    models = {}
    for name, rung in ladder.rungs.items():
        models[name] = {part: getattr(rung, part).mean() for part in _PARTS} | {
            "gain": {part: ladder.gain(name, part) for part in _PARTS},
            "parameters": rung.fit.table(),
            "converged": rung.fit.converged,
            "warnings": rung.fit.warnings,
            "fit_cpu_seconds": rung.cpu_seconds,
        }
        if ladder.dataset.has_ridgecrest:
            early = ladder.before_ridgecrest
            models[name]["gain_before_ridgecrest"] = {
                part: ladder.gain(name, part, where=early) for part in _PARTS
            }
            models[name]["gain_in_ridgecrest_week"] = ladder.gain_in_ridgecrest_week(name)
    return {"n_events": len(ladder.time), "reference": ladder.reference, "models": models}


def hindsight_of_published(ladders: Sequence[Ladder]) -> list[str]:
    """The validation periods lie within the years that the published ETAS was fitted to."""
    return [
        f"{each.name}: the published ETAS was fitted up to {each.published_until}, and is scored from "
        f"{each.test} on purpose. That hindsight favours it. The other models have none."
        for each in (ladder.dataset for ladder in ladders if PUBLISHED in ladder.rungs)
        if to_days(each.test) < to_days(each.published_until)
    ]


def add_totals(report: Report, ladders: Sequence[Ladder]) -> list[str]:
    """The headline table. Returns its verdicts, for the console."""
    reference = ladders[0].rungs[ladders[0].reference].label
    report.facts(
        {f"{ladder.dataset.name}, nats per event": f"{ladder.gain(BEST).value:+.3f}" for ladder in ladders}
    )
    verdicts = [_verdict(ladder, reference) for ladder in ladders]
    report.heading(f"etas-plus against {reference}")
    report.bullets(verdicts)
    score_rows, gain_rows = [], []
    for ladder in ladders:
        windows = {ladder.dataset.name: np.ones(len(ladder.time), bool)}
        if ladder.dataset.has_ridgecrest:
            windows["... before Ridgecrest"] = ladder.before_ridgecrest
        for label, where in windows.items():
            pair = (ladder.rungs[ladder.reference], ladder.rungs[BEST])
            scores = [
                f"{rung.temporal[where].mean():.4f} / {rung.spatial[where].mean():.4f}" for rung in pair
            ]
            gains = [_interval(ladder.gain(BEST, part, where=where)) for part in _PARTS]
            score_rows.append([label, int(where.sum()), *scores])
            gain_rows.append([label, *gains])
    report.table(
        ["Set", "Temporal", "Spatial", "Total"], gain_rows, "Gains in nats per event, with 95% intervals."
    )
    report.bullets(
        [
            f"{ladder.dataset.name}: the gain in the week from {RIDGECREST} is "
            f"{ladder.gain_in_ridgecrest_week(BEST):.3f}."
            for ladder in ladders
            if ladder.dataset.has_ridgecrest
        ]
    )
    report.table(["Set", "Events", reference, "etas-plus"], score_rows, "Temporal / spatial scores.")
    caption = "The gain, summed over the scored events. A step is a sequence; a slope is ordinary seismicity."
    with report.figure("gain", caption, columns=len(ladders), size=(10, 3.2), squeeze=False) as (_, panels):
        for axes, ladder in zip(panels[0], ladders, strict=True):
            for part, colour in zip(_PARTS, (RED, BLUE, INK), strict=True):
                gains = getattr(ladder.rungs[BEST], part) - getattr(ladder.rungs[ladder.reference], part)
                axes.plot(decimal_year(ladder.time), np.cumsum(gains), color=colour, label=part)
            axes.set_title(ladder.dataset.name)
            axes.locator_params(axis="x", integer=True, nbins=4)
        panels[0, 0].set_ylabel("nats")
        panels[0, 0].legend()
    return verdicts


def add_ladder(report: Report, ladders: Sequence[Ladder]) -> None:
    report.heading("What each part adds")
    report.text(
        "Each row keeps the parts above it, and all but the last are fitted anew. An interval that holds 0 "
        "is a null result."
    )
    for ladder in ladders:
        rows = [
            [
                ladder.rungs[name].label if ladder.dataset.by_part else name,
                *(f"{ladder.gain(name, part, over=before).value:+.3f}" for part in _PARTS[:-1]),
                _interval(ladder.gain(name, over=before)),
                f"{ladder.gain(name).value:+.3f}",
                round(ladder.rungs[name].cpu_seconds),
            ]
            for before, name in pairwise(ladder.rungs)
        ]
        header = [ladder.dataset.name, "Temporal", "Spatial", "Total", "In all", "Fit, CPU s"]
        report.table(header, rows, "Nats per event over the row above.")


def add_ridgecrest(report: Report, days: Mapping[str, Sequence[Day]]) -> None:
    report.heading("Daily forecasts through Ridgecrest")
    report.text(
        "Each forecast is for M ≥ 3 in the next 24 hours, from 04:00 UTC, with the parameters fitted before "
        "2014. The first day holds the M6.4 and the second the M7.1, which no forecast foresaw."
    )
    best = days[BEST]
    index = np.arange(len(best))
    with report.figure("ridgecrest", "Median and 95% interval of the daily count, and what came.") as (
        _,
        axes,
    ):
        for (name, series), colour, shift in zip(days.items(), (GREY, BLUE), (-0.17, 0.17), strict=True):
            median, low, high = np.array([(day.median, day.low, day.high) for day in series]).T
            axes.errorbar(
                index + shift, median, (median - low, high - median), fmt="o", ms=3, color=colour, label=name
            )
        axes.plot(index, [day.observed for day in best], "_", ms=16, mew=2, color=RED, label="observed")
        axes.set_yscale("symlog", linthresh=1.0)
        ticks = [0, 1, 10, 100, 1000]
        axes.set_yticks(ticks, [str(tick) for tick in ticks])
        axes.set_xticks(index[::2], [day.start[8:10] for day in best[::2]])
        axes.set(xlabel="July 2019", ylabel="events in the day", ylim=(-0.2, None))
        axes.legend()
    tests = list(best[0].p_values)
    rows = [
        [name, *(_passed([day.p_values[test] for day in series]) for test in tests)]
        for name, series in days.items()
    ]
    report.table(["Model", *TEST_TITLES], rows, f"Days passed at the {SIGNIFICANCE:.0%} level.")
    report.table(
        [
            "From",
            "Observed",
            "Median",
            "95% interval",
            "Chance of M ≥ 6",
            *(f"p, {test}" for test in TEST_TITLES),
        ],
        [
            [day.start, day.observed, day.median, f"{day.low} to {day.high}", f"{day.chance_of_m6:.1%}"]
            + [f"{p:.3f}" if np.isfinite(p) else None for p in day.p_values.values()]
            for day in best
        ],
        "The forecasts of etas-plus.",
    )
    for name, series in days.items():
        if stopped := sum(day.stopped for day in series):
            report.note(f"{stopped} catalogs of {name} reached the limit on events, and count as that large.")


def add_method(report: Report, ladders: Sequence[Ladder]) -> None:
    report.heading("Method")
    report.table(
        ["Set", "Mc", "Region", "History from", "Fitted", "Scored"],
        [
            [
                each.name,
                each.mc,
                str(each.region),
                each.history,
                f"{each.start} to {each.test}",
                f"{each.test} to {each.end}",
            ]
            for each in (ladder.dataset for ladder in ladders)
        ],
        "A period ends as its last year begins.",
    )
    notes = [
        "Maps and parameters use only events before the scored period. Fits are by maximum likelihood.",
        f"Intervals resample blocks of {BLOCK_DAYS:g} days. They are rough where one sequence dominates.",
    ]
    if PUBLISHED in ladders[0].rungs:
        notes += [
            "The SCEDC sets are rebuilt from the yearly catalogs, with blasts kept and repeated epicentres "
            "jittered. So the published parameters are scored again here, on the same events.",
            "The published parameters were fitted up to 2014 (SCEDC) and 2016 (San Jacinto).",
        ]
    if ladders[0].dataset.has_ridgecrest:
        notes.append(f"'Before Ridgecrest' ends on {RIDGECREST}. SCEDC's 2019 is preliminary and has a gap.")
    report.bullets(notes)


def _verdict(ladder: Ladder, reference: str) -> str:
    total, temporal, target = ladder.gain(BEST), ladder.gain(BEST, "temporal"), ladder.dataset.target
    direction = "better" if temporal.value > 0 else "WORSE"
    text = f"{ladder.dataset.name}: etas-plus gains {_interval(total)} nats per event over {reference}"
    text += (
        ""
        if target is None
        else f", which {'meets' if total.value >= target else 'MISSES'} the target of {target}"
    )
    return f"{text}. Its temporal score is {direction}, by {abs(temporal.value):.3f}."


def _interval(estimate: Estimate) -> str:
    return f"{estimate.value:+.3f} ({estimate.low:+.3f} to {estimate.high:+.3f})"


def _passed(p_values: Sequence[float]) -> str:
    tested = [p for p in p_values if np.isfinite(p)]
    return f"{sum(p >= SIGNIFICANCE for p in tested)} of {len(tested)}"
