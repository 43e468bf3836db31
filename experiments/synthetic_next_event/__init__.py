"""The tests that Tanaka and Umeno (2023) ask for, on spring-block and hierarchical ETAS catalogs."""

from dataclasses import replace

import numpy as np

from experiments.socal_next_event.paper import N, product_gains, run_mean
from experiments.study import Study
from experiments.synthetic_next_event.catalogs import Trial, trials
from quakejax.evaluation import Estimate
from quakejax.next_event import (
    Division,
    Evaluation,
    Updater,
    evaluate,
    find_pairs,
    fit_next_event,
    fit_updater,
    measure_precursors,
)
from quakejax.next_event.precursors import PATTERNS
from quakejax.next_event.wording import format_gain
from quakejax.notices import say, warn
from quakejax.reports.next_event import findings, sections
from quakejax.reports.page import Report
from quakejax.times import DAYS_PER_YEAR

FILES = ()

PAPER_ZONES, FORECAST_ZONES = Division("grid", 64), Division("grid", 1024)
WINDOWS, QUICK_WINDOWS = 4000, 200

Gains = dict[str, Estimate]


def run(study: Study) -> None:
    report = Report(
        "The next large event in simulated catalogs",
        "Tanaka and Umeno's updating, and this project's forecast, fitted to the first half of each catalog "
        "and scored on the second.",
        simulated=True,
    )
    if study.quick:
        report.note("This is a --quick run, with shorter catalogs and a smaller lattice.")
    gains: dict[str, Gains] = {}
    evaluations: dict[str, Evaluation] = {}
    drawn: list[Trial] = []
    for trial in trials(study):
        say(f"{trial.name}: {len(trial.catalog):,} events.")
        study.folder.record_data(trial.catalog, simulated=True, name=f"catalog-{len(drawn)}")
        with study.folder.timed(trial.name):
            scores = _real_time(study, trial)
            gains[trial.name] = _paper(study, trial) | _forecast_gains(scores) | _precursors(study, trial)
        evaluations[trial.name] = scores
        drawn.append(trial)
        study.folder.summary.setdefault("catalogs", {})[trial.name] = {
            "events": len(trial.catalog),
            "scores": findings.summarise_scores(scores),
            "gains": {name: gain._asdict() for name, gain in gains[trial.name].items()},
        }
    report.table(
        ["Gain of", *gains],
        ([name, *(format_gain(each[name]) for each in gains.values())] for name in gains[trial.name]),
        "In nats per large event, or per window for equations 14 and 17, with 95% intervals.",
    )
    _add_catalogs(report, drawn)
    for number, (name, scores) in enumerate(evaluations.items()):
        report.heading(f"Calibration of the real-time forecast: {name}")
        for doubt in findings.doubts(findings.summarise_scores(scores)):
            report.warning(f"{name}: {doubt}")
            warn(f"{name}: {doubt}")
        sections.add_calibration(report, scores, f"calibration_{number}")
    report.write(study.folder)
    for name, each in gains.items():
        print(name, *(f"  {label}: {format_gain(gain)}" for label, gain in each.items()), sep="\n")


def _paper(study: Study, trial: Trial) -> Gains:
    """Equations 14, 15 and 17, each against itself without what it adds."""
    past, later = trial.catalog.select(end=trial.split), trial.catalog.select(start=trial.split)
    zones = PAPER_ZONES.zones(past.longitude, past.latitude, trial.region)
    fitted, tested = (
        find_pairs(each, small=trial.small, large=trial.large, zones=zones) for each in (past, later)
    )
    most = QUICK_WINDOWS if study.quick else WINDOWS

    def gain(better: Updater, plainer: Updater) -> Estimate:
        scores = [each.log_probability(tested, most=most) for each in (better, plainer)]
        return run_mean(scores[0] - scores[1], study.seed)

    apart, together = (fit_updater(fitted, n=N, correlated=each) for each in (False, True))
    # With endless bandwidth every window is alike. That prior has the length bias too, which then cancels.
    blind = replace(apart, bandwidth=np.inf)
    printed = replace(apart, proximity=0.0, tempering=1.0)
    return {
        "Equation 14, when": gain(apart, blind),
        "Equation 15 from counts, where": run_mean(product_gains(printed, tested), study.seed),
        "Equation 15 tuned, where": run_mean(product_gains(apart, tested), study.seed),
        "Equation 17 over 13": gain(together, apart),
    }


def _real_time(study: Study, trial: Trial) -> Evaluation:
    model = fit_next_event(
        trial.catalog,
        small=trial.small,
        large=trial.large,
        end=trial.split,
        region=trial.region,
        zones=PAPER_ZONES if study.quick else FORECAST_ZONES,
        seed=study.seed,
    )
    return evaluate(model, trial.catalog, end=trial.end)


def _forecast_gains(scores: Evaluation) -> Gains:
    gains, positions = scores.all.gains, scores.all.positions
    assert positions is not None
    return {
        "Real time, when, over Poisson": gains["time"]["poisson"],
        "Real time, when, over renewal": gains["time"]["renewal"],
        "Real time, where, over the map": gains["space"]["map"],
        "Real time, positions for when": positions,
    }


def _precursors(study: Study, trial: Trial) -> Gains:
    found = measure_precursors(
        trial.catalog,
        small=trial.small,
        large=trial.large,
        region=trial.region,
        start=0.0,
        end=trial.end,
        n_moments=1,
    )
    scores = dict(zip(PATTERNS, found.events.scores().tolist(), strict=True))
    study.folder.summary.setdefault("precursor_scores", {})[trial.name] = scores
    return {
        f"{name.capitalize()}, for size": found.events.gain(trial.split, (name,), seed=study.seed)
        for name in PATTERNS
    }


def _add_catalogs(report: Report, drawn: list[Trial]) -> None:
    caption = "Above, the magnitudes through the last 20 years. Below, where the large events began."
    size = (2.6 * len(drawn) + 0.5, 5.0)
    with report.figure("catalogs", caption, rows=2, columns=len(drawn), size=size) as (_, panels):
        for trial, (above, below) in zip(drawn, panels.T, strict=True):
            start = trial.end - 20 * DAYS_PER_YEAR
            last, large = trial.catalog.select(start=start), trial.catalog.select(mc=trial.large)
            above.plot((last.time - start) / DAYS_PER_YEAR, last.magnitude, ".", markersize=2)
            above.set(title=trial.name, xlabel="Years", ylabel="Magnitude")
            below.plot(large.longitude, large.latitude, ".", markersize=2, alpha=0.4)
            below.set(xlabel="Longitude", ylabel="Latitude")
