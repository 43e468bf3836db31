"""Section 3.2 of Holden et al.: the space-time model on Southern California, 1932-1995, and its forecast.

`python -m experiments.socal_spacetime` runs the same study with more options, such as the paper's two runs.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from jaxtyping import Float
from typer import Option

from experiments.socal_spacetime.extensions import LAST, run_extensions
from experiments.study import Study, find_data
from quakejax.catalog import Catalog
from quakejax.cli.app import add_command, new_app, run_app
from quakejax.cli.options import Run
from quakejax.errors import QuakejaxError
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid, Projection, Region
from quakejax.io import ResultFolder, read_result
from quakejax.io.spacetime import read_spacetime
from quakejax.magnitudes import bin_magnitudes
from quakejax.notices import say, warn
from quakejax.reports.spacetime.findings import effects, findings
from quakejax.reports.spacetime.sections import add_spacetime
from quakejax.selection.events import Selection, choose
from quakejax.spacetime import Hamiltonian, Layout, assess, calendar_edges, forecast_steps, long_run_forecast
from quakejax.spacetime.assessment import diagnose_with
from quakejax.workflows import FittedSpacetime, Spacetime, fit

Link = Literal["gaussian", "gumbel"]

FILES = ("scedc_m3.csv",)

REGION = Region.box(-120, -115, 32, 36)
"""The paper's box, less the strip south of 32N that the catalog does not cover."""
GRID = Grid(-240.0, -240.0, 20.0, 25, 25, Projection(*REGION.centre))
"""25 x 25 cells of 20 km. The 22 x 22 that lie wholly in the region are observed, and the rest masked."""
MAGNITUDE, BIN_WIDTH = 4.0, 0.1
"""Forecasts are of events whose magnitude, rounded to BIN_WIDTH, is MAGNITUDE or more."""

_QUICK_GRID = Grid(-260.0, -260.0, 40.0, 13, 13, GRID.projection)
_DRAWS = 2300
_NAME = "socal_spacetime"


def study_layout(quick: bool = False) -> Layout:
    """1932-1970 by months with k = 4.0, then 1971-1995 by half-months with k = 3.0. Quick is coarser."""
    early = calendar_edges("1932", "1971", months=2 if quick else 1)
    late = calendar_edges("1971", "1996", months=1 if quick else 0.5)
    return Layout(
        grid=_QUICK_GRID if quick else GRID,
        edges=np.concatenate([early, late[1:]]),
        limits=np.repeat([4.0, 3.0], [len(early) - 1, len(late) - 1]),
        reset_magnitude=MAGNITUDE,
        bin_width=BIN_WIDTH,
        region=REGION,
    )


def forecast_edges(end: str = "2000") -> Float[np.ndarray, " steps+1"]:
    """The half-months from the end of the fit."""
    return calendar_edges("1996", end, months=0.5)


def run(study: Study, *, two_runs: bool = False, link: Link = "gaussian", draws: int | None = None) -> None:
    layout, folder = study_layout(study.quick), study.folder
    catalog = study.use(_selected(study.read(FILES[0]), "2000"))
    sampler = _as_begun(
        folder, _sampler(study.quick, draws, two_runs), keeps_draws=study.quick or draws is not None
    )
    recipe = Spacetime(
        layout=layout,
        magnitude=MAGNITUDE,
        link=link,
        sampler=sampler,
        second_run_from="1971" if two_runs else None,
    )
    fitted = fit(recipe, _fitted_events(catalog), seed=study.seed, precision=study.precision, folder=folder)
    assert isinstance(fitted, FittedSpacetime)
    folder.summary["sampler"] = replace(sampler, chains=fitted.settings["chains"])
    with folder.timed("forecasting"):
        simulations = 400 if study.quick else 2000
        assessment = assess(
            fitted.result, catalog, forecast_edges(), MAGNITUDE, simulations=simulations, seed=study.seed
        )
    folder.summary["fitted_events_sha256"] = _selected(catalog, "1996").sha256()
    report = study.report(
        "The space-time model in Southern California",
        f"Section 3 of Holden et al. with the {link} link, on cells of {layout.grid.step:g} km: fitted to "
        f"1932-1970 (M ≥ 4) and 1971-1995 (M ≥ 3) {'in two runs' if two_runs else 'jointly'}, and tested on "
        "1996-1999.",
    )
    fitted, diagnostics = replace(fitted, forecasts=assessment), diagnose_with(fitted.result, assessment)
    warn(*fitted.warnings)
    say(*findings(assessment, diagnostics), *effects(fitted.result))
    add_spacetime(report, fitted.result, catalog, assessment, diagnostics, study.basemap)
    report.heading("Departures from the paper")
    report.bullets(
        [
            "The paper proposes this study but does not run it, so it has no values to compare with.",
            "The catalog does not reach south of 32°N. Cells not wholly in 32-36°N, 115-120°W are masked.",
            "Only M ≥ 4 resets the strain, in both periods, so that its parameters keep one meaning.",
            "The priors are proper, and the short-term coefficients bounded so that no forecast explodes.",
            "The sampler is Hamiltonian, since the paper's Gibbs sampler mixes too slowly at this size.",
        ]
    )
    fitted.write(folder, report)


def run_layers_and_cycle(study: Study, draws: int | None = None) -> None:
    """Layers and the cycle, on the years of the paper's second run: earlier depths are mostly fixed."""
    layout = replace(study_layout(study.quick), edges=calendar_edges("1971", "1996"), limits=3.0)
    catalog = study.use(_selected(study.read(FILES[0]), LAST).select(start="1971"))
    run_extensions(study, catalog, layout, MAGNITUDE, draws or _sampler(study.quick).draws)


def step_forecast(
    catalog: Catalog, result: str | Path | None = None, *, end: str = "2020", seed: int = 0
) -> tuple[StepForecast, str]:
    """Each half-month's chance of M >= 4 on GRID from 1996, one step ahead, and a note on its source.

    Args:
        catalog: the events of M >= 3 from 1932 to `end`.
        result: the folder of a run of this study. With None, the quick fit is made first.
    """
    catalog, edges = _selected(catalog, end), forecast_edges(end)
    if result is None:
        recipe = Spacetime(layout=study_layout(quick=True), magnitude=MAGNITUDE, sampler=_sampler(quick=True))
        model = fit(recipe, _fitted_events(catalog), seed=seed).result
        note = f"The space-time model uses the quick fit, since no result of {_NAME} was given."
    else:
        model, summary = read_spacetime(result), read_result(result).summary
        if summary["kind"] != _NAME or summary["fitted_events_sha256"] != _selected(catalog, "1996").sha256():
            raise QuakejaxError(f"{result} is not a result of {_NAME} on this catalog. Run that study again.")
        note = f"The space-time model uses the {'quick ' * summary['settings']['quick']}fit in {result}."
    forecast = forecast_steps(model, catalog, edges, MAGNITUDE)
    if forecast.grid != GRID:
        forecast = _on_fine_cells(forecast, long_run_forecast(study_layout(), catalog, edges, MAGNITUDE))
        note += " Each 40 km cell's rate is shared among its 20 km cells by their smoothed long-run rates."
    diagnostics = model.diagnostics
    note += f" Its R-hat is {diagnostics.max_rhat:.2f}, with {diagnostics.min_ess:.0f} effective draws"
    return forecast, f"{note} and {diagnostics.divergences} divergences."


def _sampler(quick: bool, draws: int | None = None, two_runs: bool = False) -> Hamiltonian:
    # The early years alone leave stiff corners, in which the usual steps diverge now and then.
    usual = Hamiltonian(target_acceptance=0.92) if two_runs else Hamiltonian()
    if quick:
        return replace(usual, warmup=100, draws=draws or 300)
    # With this many events the slowest scalars swing slowly, so longer trajectories pay.
    return replace(usual, draws=draws or _DRAWS, duration=4.5)


def _as_begun(folder: ResultFolder, sampler: Hamiltonian, *, keeps_draws: bool) -> Hamiltonian:
    """A resumed run keeps the lengths that it began with. Version 0.1.0 had others, and did not save them."""

    def lengths() -> dict[str, float]:
        if any(folder.checkpoint(name).saved_shapes() for name in ("joint", "first")):
            return {"draws": sampler.draws if keeps_draws else 4000, "duration": 2.5}
        return {"draws": sampler.draws, "duration": sampler.duration}

    saved = folder.checkpoint("sampler").once(lengths)
    return replace(sampler, draws=int(saved["draws"]), duration=float(saved["duration"]))


def _selected(catalog: Catalog, end: str) -> Catalog:
    """Binned, so that a fit knows its catalog whether or not the caller has binned it."""
    binned = catalog.with_magnitudes(bin_magnitudes(catalog.magnitude, BIN_WIDTH))
    return binned.select(start="1932", end=end, mc=3.0, region=REGION)


def _fitted_events(catalog: Catalog) -> Selection:
    return choose(catalog, mc=3.0, bin_width=BIN_WIDTH, region=REGION, start="1932", end="1996")


def _on_fine_cells(coarse: StepForecast, fine: StepForecast) -> StepForecast:
    parent, weight = coarse.grid.cell_of(*fine.grid.centres()), fine.probability.mean(axis=0)
    share = weight / np.maximum(np.bincount(parent, weight)[parent], 1e-300)
    return replace(fine, probability=1 - (1 - coarse.probability[:, parent]) ** share)


def command(
    options: Run,
    two_runs: Annotated[
        bool, Option("--two-runs", help="Fit 1932-1970 first, as the prior of 1971-1995.")
    ] = False,
    layers_and_cycle: Annotated[
        bool, Option("--layers-and-cycle", help="Compare a 3-D grid and a cycle with the plain model.")
    ] = False,
    link: Annotated[Link, Option(help="gumbel agrees with Gutenberg-Richter.")] = "gaussian",
    draws: Annotated[int | None, Option(min=30, metavar="N", help="Of each chain.")] = None,
    quick: Annotated[
        bool, Option("--quick", help="Cells and steps twice as large, and short chains.")
    ] = False,
) -> None:
    """Variants of the space-time study."""
    settings = {"quick": quick, "two_runs": two_runs, "link": link, "draws": draws}
    if layers_and_cycle and (two_runs or link != "gaussian"):
        raise QuakejaxError("--layers-and-cycle takes neither --two-runs nor --link.")
    with options.folder(f"{_NAME}_layers" if layers_and_cycle else _NAME, settings=settings) as folder:
        missing = [file for file in FILES if find_data(file) is None]
        study = Study(_NAME, folder, options.seed, quick, options.precision, missing)
        warn(*[study.notice] * study.simulated)
        if layers_and_cycle:
            run_layers_and_cycle(study, draws)
        else:
            run(study, two_runs=two_runs, link=link, draws=draws)
    warn(*[study.notice] * study.simulated)


def main(arguments: Sequence[str] | None = None) -> int:
    app = new_app()
    add_command(app, command)
    return run_app(app, arguments, f"python -m experiments.{_NAME}")
