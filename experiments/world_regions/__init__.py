"""etas-plus in regions across the world: fitted to each one's earlier years, and tested on its later ones."""

from dataclasses import replace
from functools import partial
from typing import Any

from experiments.study import Study
from experiments.world_regions import sets, skill
from experiments.world_regions.report import summarise_sequences, write_report
from experiments.world_regions.sequences import mainshocks, score_sequences
from experiments.world_regions.sets import Trial
from experiments.world_regions.years import FEWEST_YEARS, compare_years
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.io import regimes
from quakejax.notices import warn
from quakejax.times import DAYS_PER_YEAR, to_days

FILES = sets.FILES
OPTIONAL_FILES = sets.OPTIONAL_FILES
CATALOGS, YEARS = 400, 400


def run(study: Study) -> None:
    compare(study, sets.TESTS, "etas-plus in the world's regions")


def compare(study: Study, trials: tuple[Trial, ...], title: str) -> None:
    """Run each trial whose data are there, and write the report."""
    if study.simulated:
        trials = (Trial(sets.SIMULATED, "2015", "2019"),)
    elif study.quick:
        trials = trials[:2]
    wanted = dict.fromkeys(dataset for trial in trials for dataset in (trial.dataset, trial.later))
    catalogs = sets.read_sets(study, list(wanted))
    results: dict[str, Any] = {}
    for trial in trials:
        if trial.dataset in catalogs and trial.later in catalogs:
            results[trial.dataset.name] = _run_trial(
                study, trial, catalogs[trial.dataset], catalogs[trial.later]
            )
    study.folder.summary["sequences"] = summarise_sequences(results)
    study.folder.summary["regions"] = {
        name: {key: value for key, value in found.items() if key != "sequences"}
        for name, found in results.items()
    }
    write_report(study, title, results)


def _run_trial(study: Study, trial: Trial, catalog: Catalog, later: Catalog) -> dict[str, Any]:
    dataset, name = trial.dataset, trial.dataset.name
    fitted = (to_days(dataset.start), min(to_days(trial.start), to_days(dataset.end)))
    tested = (to_days(trial.start), min(to_days(trial.end), float(later.time[-1]) + 1e-5))
    options = skill.rules(dataset)
    times = later.select(start=tested[0], end=tested[1], region=dataset.region).time
    fit, _ = study.fit_stage(
        name, lambda: pp.fit(pp.etas_plus(catalog, *fitted, **options), catalog, *fitted, seed=study.seed)
    )
    if not fit.converged:
        warn(*(f"{name}: {warning}" for warning in fit.warnings))

    def gains() -> dict[str, Any]:
        rival = skill.smoothed_etas(fit.model, catalog, *fitted, options)
        ours, theirs = (skill.terms(model, later, *tested) for model in (fit.model, rival.model))
        return skill.gains(ours, theirs, times) | {
            "rival_converged": rival.converged,
            "rival_branching": rival.branching_ratio,
        }

    def sequences() -> dict[str, Any]:
        path = study.find(regimes.FILE_NAME)
        grid = None if path is None else regimes.read_regimes(path)
        followed = mainshocks(
            replace(trial.later, smallest_mainshock=dataset.smallest_mainshock), later, trial.start, trial.end
        )
        return score_sequences(fit, later, followed, grid, CATALOGS // (4 if study.quick else 1), study.seed)

    def small(size: int) -> dict[str, Any]:
        models = skill.small_fits(catalog, size, fitted[1], options)
        scored = {label: skill.terms(model, later, *tested) for label, model in models.items()}
        return {label: skill.gains(scored["default"], scored[label], times) for label in list(scored)[1:]}

    found: dict[str, Any] = {"fitted": fit.n_events, "tested": len(times), "converged": fit.converged}
    found |= {"branching_ratio": fit.branching_ratio, "stability": fit.stability}
    if dataset.smallest_mainshock is not None:
        found["sequences"] = study.stage(f"{name} sequences", sequences)
    found["gain"] = study.stage(f"{name} gain", gains)
    if fitted[1] - fitted[0] >= FEWEST_YEARS * DAYS_PER_YEAR:
        years = YEARS // (4 if study.quick else 1)
        found["years"] = study.stage(
            f"{name} years", lambda: compare_years(fit, dataset, catalog, years, study.seed)
        )
    if trial.small and not study.quick:
        found["small"] = {
            str(size): study.stage(f"{name} {size} events", partial(small, size)) for size in skill.SIZES
        }
    return found
