"""Every model, fitted to the end of 1995 and scored one step ahead through 1996-2019 on one target.

`python -m experiments.socal_league --spacetime DIR` names the result of `socal_spacetime` to reuse.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import quakejax as qj
from experiments import socal_spacetime
from experiments.run import opened
from experiments.socal_league.models import END, HISTORICAL, LEFT_OUT, SPLIT, VARIANTS, Inputs
from experiments.socal_league.parts import add_beta8, add_parts
from experiments.socal_league.stages import event_scores, other_entry
from experiments.socal_spacetime import BIN_WIDTH, GRID, MAGNITUDE, REGION, forecast_edges, study_layout
from experiments.study import FAULTS, Study
from quakejax import next_event
from quakejax.catalog import Catalog
from quakejax.cli.app import add_command, new_app, run_app
from quakejax.cli.options import Run
from quakejax.errors import QuakejaxError
from quakejax.forecast import StepForecast
from quakejax.io import read_result
from quakejax.io.fits import summarise_fit
from quakejax.io.step_forecasts import write_step_forecasts
from quakejax.notices import say
from quakejax.reports.league import Entry
from quakejax.reports.page import Report
from quakejax.reports.point_process.geology import add_geology
from quakejax.spacetime import long_run_forecast
from quakejax.workflows import FittedPointProcess, backtest_steps

FILES = ("scedc_m3.csv",)
OPTIONAL_FILES = (FAULTS, HISTORICAL)

_NAME = "socal_league"


def run(study: Study, spacetime: Path | None = None) -> None:
    given = study.read(FILES[0]).select(start="1932")
    catalog = study.use(qj.select(given, mc=3.0, bin_width=BIN_WIDTH, region=REGION, end=END).catalog)
    inputs = Inputs(study, catalog)
    later = inputs.selected(catalog, SPLIT, END)
    fits, fit_seconds, skipped = _fit_variants(study, inputs)
    poisson = long_run_forecast(study_layout(), inputs.known, forecast_edges(END), MAGNITUDE)
    others = _other_models(study, catalog, poisson, spacetime)
    tested = backtest_steps(
        fits,
        later,
        edges=poisson.edges,
        grid=poisson.grid,
        magnitude=MAGNITUDE,
        active=poisson.active,
        seed=study.seed,
        out=study.folder,
    )
    variants = {
        name: replace(entry, title=VARIANTS[name].title, seconds=entry.seconds + fit_seconds[name])
        for name, entry in tested.entries.items()
    }
    headline = {name: entry for name, entry in variants.items() if VARIANTS[name].headline}
    league = replace(tested, entries={"poisson": Entry("Smoothed Poisson", poisson, 0.0)} | headline | others)

    report = study.report(
        "A league of forecasts for Southern California",
        f"The chance of at least one M ≥ {MAGNITUDE:g} in each {GRID.step:g} km cell and half-month of "
        "1996-2019, from the events before it, with parameters and maps from before 1996.",
    )
    summary = study.folder.summary
    summary |= league.add_to(report)
    summary["fits"] = {name: summarise_fit(fit.result) for name, fit in fits.items()}
    scores = {name: event_scores(study, name, fit, later) for name, fit in fits.items()}
    summary["parts"], findings = add_parts(report, tested, summary["fits"], scores)
    findings += add_beta8(report, summary["fits"])
    add_geology(report, fits["geology"].model, summary["fits"]["geology"]["parameters"], study.basemap)
    summary["skipped"], summary["warnings"] = skipped, list(tested.warnings)
    summary["notes"] = _add_notes(report, others, fits, inputs)
    write_step_forecasts(
        study.folder, {name: each.forecast for name, each in variants.items()} | league.forecasts
    )
    report.write(study.folder)
    say(str(replace(league, warnings=())), *findings, *summary["notes"])


def _fit_variants(
    study: Study, inputs: Inputs
) -> tuple[dict[str, FittedPointProcess], dict[str, float], list[str]]:
    """The fits, their CPU seconds, and the variants whose inputs are missing."""
    fits: dict[str, FittedPointProcess] = {}
    seconds, skipped = {}, []
    for name, variant in VARIANTS.items():
        if any(getattr(inputs, need) is None for need in variant.needs):
            skipped.append(name)
        elif variant.quick or not study.quick:
            base = fits[variant.base].model if variant.base else None
            past = inputs.selected(inputs.known, variant.start, SPLIT)
            fits[name], seconds[name] = study.fit(name, variant.recipe(inputs, base), past)
    return fits, seconds, skipped


def _other_models(
    study: Study, catalog: Catalog, target: StepForecast, result: Path | None
) -> dict[str, Entry]:
    def updater() -> tuple[StepForecast, str]:
        known = catalog.select(end=SPLIT)
        model = next_event.fit_next_event(known, small=3.0, large=MAGNITUDE, end=SPLIT, region=REGION)
        where: dict[str, Any] = {"edges": target.edges, "grid": GRID, "active": target.active}
        note = "It knows only the next M ≥ 4, and takes the others of a step to fall in independent places."
        return next_event.step_forecast(model, catalog, bin_width=BIN_WIDTH, **where), note

    def gridded() -> tuple[StepForecast, str]:
        for folder in [] if result else _spacetime_results(study):
            with suppress(QuakejaxError):  # One of another catalog is no use, and no fault.
                return socal_spacetime.step_forecast(catalog, folder, end=END, seed=study.seed)
        return socal_spacetime.step_forecast(catalog, result, end=END, seed=study.seed)

    return {
        "next_event": other_entry(study, "next_event", "Next-event updater", target, updater),
        "spacetime": other_entry(study, "spacetime", "Space-time model", target, gridded),
    }


def _spacetime_results(study: Study) -> list[Path]:
    """Finished runs beside this one or under results/: full ones before quick ones, the newest first."""
    found = []
    for parent in {study.folder.path.resolve().parent, Path("results").resolve()}:
        for file in parent.glob("*/summary.json"):
            with suppress(QuakejaxError, OSError, KeyError):
                summary = read_result(file.parent).summary
                if summary["kind"] == "socal_spacetime":
                    found.append((summary["settings"]["quick"], -file.stat().st_mtime, file.parent))
    return [folder for *_, folder in sorted(found)]


def _add_notes(
    report: Report, others: Mapping[str, Entry], fits: Mapping[str, FittedPointProcess], inputs: Inputs
) -> list[str]:
    """Returns those that the console should show too."""
    report.heading("How the models were run")
    loud = list(others["spacetime"].notes)
    if inputs.faults is None or inputs.historical is None:
        loud.append("Parts are left out for lack of mapped faults or of historical earthquakes.")
    for name, fit in fits.items():
        if not fit.result.converged:
            loud.append(
                f"The fit of {_full_title(name)} has NOT converged. It forecasts from where it stopped."
            )
            report.warning(loud[-1])
    general = [
        f"The point processes see M ≥ {inputs.mc:g} from 1932. Holden's are fitted from 1942, as published, "
        "and the others from 1971. All use their maximum-likelihood estimates, which are never updated.",
        "Their direct rates are computed for every step. What those events go on to trigger within the step "
        "is measured by simulating eight steps before 1996.",
        "The catalog is preliminary from August 2019.",
    ]
    if "plus" in fits:
        general.append(
            "The form of etas-plus was chosen on Southern California in 2005-2013, so its score there is not "
            "strictly prospective. Its parameters and its map use nothing after 1995."
        )
    if inputs.faults is not None:
        general.append(
            f"The fault map dates from 2023. Traces known from their earthquakes are left out "
            f"({', '.join(LEFT_OUT)}), but the rest may have been redrawn since 1995, so results with faults "
            "are not strictly prospective. Ruptures are scaled from magnitude: no mapped rupture is used."
        )
    own = [f"{others['next_event'].title}: {note}" for note in others["next_event"].notes]
    own += [f"{_full_title(name)}: {note}" for name, fit in fits.items() for note in fit.warnings]
    report.bullets(general + loud + own)
    return loud


def _full_title(name: str) -> str:
    variant = VARIANTS[name]
    if variant.headline or variant.base is None:
        return variant.title
    return f"{VARIANTS[variant.base].title} + {variant.title}"


def command(
    options: Run,
    spacetime: Annotated[
        Path | None, Option(metavar="DIR", help="A result of socal_spacetime. Default: the newest nearby.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer models, fitted to M >= 3.5.")] = False,
) -> None:
    """The league, with a chosen fit of the space-time model."""
    if spacetime is not None:
        read_result(spacetime)  # It is needed last, but should fail first.
    with opened(_NAME, FILES, options, quick) as study:
        run(study, spacetime)


def main(arguments: Sequence[str] | None = None) -> int:
    app = new_app()
    add_command(app, command)
    return run_app(app, arguments, f"python -m experiments.{_NAME}")
