"""Tanaka and Umeno's closing question: quiescence, gaps and foreshocks in twelve catalogs, against ETAS."""

from functools import partial

from experiments.datasets import DATASETS
from experiments.study import Study
from experiments.world_precursors import report
from experiments.world_precursors.measuring import observe, simulate_null
from experiments.world_precursors.null import BIN_WIDTH, fit_null
from experiments.world_precursors.regions import CASES, SIMULATED, SOCAL, Case
from experiments.world_precursors.results import Outcome, judge
from quakejax.magnitudes import bin_magnitudes
from quakejax.notices import say, warn

FILES = (SOCAL,)
OPTIONAL_FILES = tuple(dict.fromkeys(case.file for case in CASES if case.file in DATASETS))

CATALOGS, QUICK_CATALOGS = 399, 39
TRIALS, QUICK_TRIALS = 40, 4


def run(study: Study) -> None:
    cases = [SIMULATED] if study.simulated else [case for case in CASES if study.find(case.file)]
    if not study.simulated and (absent := [case.name for case in CASES if case not in cases]):
        warn(f"Left out for want of their catalogs: {', '.join(absent)}.")
    outcomes = [_measure(study, case) for case in cases]
    for outcome in outcomes:
        warn(*outcome.doubts)
    verdict = judge(outcomes, study.seed)
    study.folder.summary |= report.summarise(outcomes, verdict)
    report.write(study, outcomes, verdict)
    print(*report.findings(outcomes, verdict), sep="\n")


def _measure(study: Study, case: Case) -> Outcome:
    say(f"{case.name}: M >= {case.large:g} from M >= {case.mc:g}.")
    catalog = study.read(case.file)
    catalog = catalog.with_magnitudes(bin_magnitudes(catalog.magnitude, BIN_WIDTH))
    catalog = catalog.select(mc=case.mc, region=case.region, start=case.start, end=case.end)
    number = (*CASES, SIMULATED).index(case)
    study.use(catalog, name="catalog" if case in (CASES[0], SIMULATED) else f"catalog-{number}")
    null = study.stage(f"null-{number}", partial(fit_null, study, case, catalog))
    n_catalogs, n_trials = (QUICK_CATALOGS, QUICK_TRIALS) if study.quick else (CATALOGS, TRIALS)
    simulate = partial(
        simulate_null,
        case,
        null["model"],
        n_catalogs=n_catalogs,
        n_trials=n_trials,
        seed=(study.seed, number),
    )
    return Outcome(
        case, null, observe(case, catalog, study.seed), study.stage(f"catalogs-{number}", simulate)
    )
