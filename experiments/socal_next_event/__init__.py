"""Tanaka and Umeno's (2023) updating, and this project's forecast built on it, in Southern California."""

from dataclasses import replace
from functools import partial

import numpy as np

import quakejax as qj
from experiments.socal_next_event import paper, simulations
from experiments.socal_next_event.etas import PointProcessRival
from experiments.study import Study
from quakejax.catalog import Catalog
from quakejax.evaluation import Estimate
from quakejax.forecast import format_chance
from quakejax.geometry import Region
from quakejax.magnitudes import bin_magnitudes
from quakejax.next_event import Evaluation, NextEventModel
from quakejax.next_event.wording import CREDIT, format_gain
from quakejax.notices import say, warn
from quakejax.point_process import etas, fit
from quakejax.reports.next_event import findings, sections
from quakejax.reports.page import Report
from quakejax.times import format_time, to_days
from quakejax.workflows import FittedNextEvent

FILES = ("scedc_m3.csv",)

REGION = Region.box(-121, -114, 32, 37)
MC, BIN_WIDTH = 3.0, 0.1
SPLIT, END = to_days("1990"), to_days("2020")
HORIZON, EARLY = 7.0, 7.0
THRESHOLDS = ((3.0, 5.0), (3.0, 4.0), (3.0, 4.5), (3.0, 5.5), (3.5, 5.0), (4.0, 5.0))
"""Small and large. The first pair is shown in full."""
MAINSHOCKS = {"Landers": "1992-06-28", "Hector Mine": "1999-10-16", "Ridgecrest": "2019-07-06"}


def run(study: Study) -> None:
    catalog = study.read(FILES[0])
    region = Region.around(catalog.longitude, catalog.latitude) if study.simulated else REGION
    catalog = catalog.with_magnitudes(bin_magnitudes(catalog.magnitude, BIN_WIDTH))
    catalog = study.use(catalog.select(mc=MC, region=region, end=END))
    folder = study.folder

    say(f"Fitting etas to the events before {format_time(SPLIT)}.")
    with folder.timed("etas"):
        start = to_days("1980" if study.quick else "1935")  # Earlier events are history.
        baseline = etas(catalog, start, SPLIT, mc=MC, region=region, bin_width=BIN_WIDTH)
        fitted = fit(baseline, catalog, start, SPLIT, seed=study.seed, precision=study.precision)
        opens = catalog.select(mc=min(large for _, large in THRESHOLDS)).time
        rival = PointProcessRival(fitted.model, catalog, np.clip([*opens, *opens + EARLY, END], SPLIT, END))
    folder.summary["etas"] = {"parameters": fitted.table(), "converged": fitted.converged}
    recipe, results = qj.NextEvent(horizon=HORIZON, early=EARLY, test=False), {}
    if study.quick:
        recipe = replace(recipe, zones="learnt", zone_count=256)
    first = np.floor(catalog.time[0])  # The whole catalog, its less complete early years included.
    with folder.timed("catalog"):
        for small, large in THRESHOLDS[: 1 if study.quick else None]:
            events = qj.select(catalog, mc=small, bin_width=BIN_WIDTH, region=region, start=first, end=END)
            past, later = events.split(SPLIT)
            found = qj.fit(replace(recipe, large=large), past, seed=study.seed)
            assert isinstance(found, FittedNextEvent)
            scores = found.score(later, rivals={"etas": partial(rival, large=large)})
            results[f"M {small:g} to {large:g}"] = found.model, scores
            say(f"M {small:g} to {large:g}: {format_gain(scores.all.gains['time']['renewal'])} over renewal.")
    model, scores = next(iter(results.values()))
    folder.summary |= findings.summarise(model, scores)
    folder.summary["thresholds"] = {name: findings.summarise(*result) for name, result in results.items()}

    report = study.report(
        "The next large earthquake"
        if study.simulated
        else "The next large earthquake in Southern California",
        f"Forecasts scored forward in time, on simulated and observed catalogs. {CREDIT}",
    )
    lines = [
        *findings.describe_skill(model, scores),
        *findings.describe_positions(scores),
        _against_etas(scores),
    ]
    report.heading(f"Findings for M ≥ {model.large:g} from M ≥ {model.small:g}")
    report.bullets(lines)
    report.text(findings.PROBABILITY_GAIN)
    sections.add_test(report, model, scores)
    sections.add_scores(report, scores)
    report.heading("Every pair of thresholds")
    report.text(
        f"etas is fitted once, to all events of M ≥ {MC:g} before the split, and knows every magnitude, but "
        "its background is uniform. The next-event model has a map. It knows only whether an event is "
        "small or large, and forgets all that came before the last large one."
    )
    sections.add_comparison(report, "thresholds", {name: each for name, (_, each) in results.items()})
    for warning in fitted.warnings:
        report.warning(f"etas: {warning}")
        warn(f"etas: {warning}")
    report.heading("Before and after three mainshocks")
    _add_mainshocks(study, report, model, catalog)
    report.heading("Calibration")
    sections.add_calibration(report, scores)
    for name, (_, each) in results.items():
        for doubt in findings.doubts(findings.summarise_scores(each)):
            report.warning(f"{name}: {doubt}")
            warn(f"{name}: {doubt}")

    report.heading("Does location add skill?")
    with folder.timed("locations"):
        paper.add_locations(study, report, catalog, region, model, END)
    report.heading("Simulated catalogs")
    with folder.timed("simulations"):
        simulations.add_poisson(study, report, region)
        simulations.add_clustered(study, report)
    report.heading("The fitted model")
    sections.add_model(report, model)
    if not study.simulated:
        report.text("Data: SCEDC (doi:10.7909/C3WD3xH1) and SCSN (doi:10.7914/SN/CI).")
    report.write(folder)
    print(*lines, sep="\n")


def _against_etas(scores: Evaluation) -> str:
    def judged(gain: Estimate) -> str:
        outcome = findings.verdict(gain, "better", "worse", "not clearly different")
        return f"{outcome} at {format_gain(gain)} nats"

    when, where = (judged(scores.all.gains[part]["etas"]) for part in ("time", "space"))
    events, ratio = scores.all.events, scores.all.expected_by["etas"] / scores.all.events
    return (
        f"Against etas, the forecast of when is {when}, and that of where is {where}. etas expected "
        f"{ratio * events:,.0f} large events and {events:,} came; that error of level alone costs it "
        f"{ratio - 1 - np.log(ratio):.2f} nats in time."
    )


def _add_mainshocks(study: Study, report: Report, model: NextEventModel, catalog: Catalog) -> None:
    def largest(start: float, end: float) -> float:
        events = catalog.select(start=start, end=end)
        return float(events.time[events.magnitude.argmax()])

    if study.simulated:
        decade = (END - SPLIT) / 3
        times = {
            f"Mainshock {k + 1}": largest(SPLIT + k * decade, SPLIT + (k + 1) * decade) for k in range(3)
        }
    else:
        times = {name: largest(to_days(day), to_days(day) + 1) for name, day in MAINSHOCKS.items()}
    rows = []
    for name, time in list(times.items())[-1 if study.quick else 0 :]:
        for when, forecast in sections.add_sequence(
            report, model, catalog, name, time, study.basemap
        ).items():
            chance, low, high = map(format_chance, forecast.probability)
            rows.append(
                [name, when, f"{chance} ({low} to {high})", format_chance(forecast.renewal), forecast.rate]
            )
            entry = forecast.probability._asdict() | {"renewal": forecast.renewal, "rate": forecast.rate}
            study.folder.summary.setdefault("mainshocks", {}).setdefault(name, {})[when] = entry
    report.table(
        ["Mainshock", "Issued", "Chance (90% interval)", "Renewal", "Hazard per day"],
        rows,
        f"The chance of M ≥ {model.large:g} within {model.horizon:g} days. These moments are picked with "
        "hindsight, so they illustrate the forecast and do not test it.",
    )
