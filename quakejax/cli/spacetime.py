"""`quakejax spacetime`: the gridded space-time model on a user's catalog."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from quakejax.cli.options import Files, Reading, Run, Selecting
from quakejax.errors import QuakejaxError
from quakejax.notices import choice, say, warn

if TYPE_CHECKING:
    from quakejax.selection import Selection
    from quakejax.workflows import Spacetime


@dataclass(frozen=True)
class Cells:
    """The cells and steps, and what is forecast."""

    cell_km: Annotated[float | None, Option(metavar="KM", help="Default: about 120 cells in all.")] = None
    step_days: Annotated[
        float | None, Option(metavar="DAYS", help="The longest step. Default: about 240 steps in all.")
    ] = None
    depths: Annotated[
        str | None, Option(metavar="KM,KM,...", help="Boundaries of layers, for a 3-D grid, as in 0,8,30.")
    ] = None
    limits: Annotated[
        str | None,
        Option(
            metavar="TIME=M,...",
            help="The detection limit from each time on, as in 1932=4,1971=3. Default: Mc.",
        ),
    ] = None
    reset_magnitude: Annotated[
        float | None, Option(metavar="M", help="The least that releases strain. Default: the highest limit.")
    ] = None
    magnitude: Annotated[
        float | None, Option(metavar="M", help="The least that is forecast. Default: the highest limit.")
    ] = None
    split: Annotated[
        str | None,
        Option(metavar="TIME", help="Fit up to here, and score the rest. Default: the last tenth."),
    ] = None
    ahead_days: Annotated[
        float | None,
        Option(metavar="DAYS", help="Fit everything, and forecast this far past the end, unscored."),
    ] = None
    second_run_from: Annotated[
        str | None,
        Option(metavar="TIME", help="Fit in two runs, with the first posterior as the second prior."),
    ] = None


@dataclass(frozen=True)
class Structure:
    """The model."""

    link: Annotated[Literal["gaussian", "gumbel"], Option(help="gumbel agrees with Gutenberg-Richter.")] = (
        "gaussian"
    )
    cycle_days: Annotated[
        float | None, Option(metavar="DAYS", help="Add a long-term cycle of this period.")
    ] = None
    unbounded: Annotated[
        bool,
        Option("--unbounded", help="Leave the short-term coefficients free, so that forecasts can explode."),
    ] = False
    priors: Annotated[
        Path | None,
        Option(metavar="FILE", help='TOML or JSON, as in strain_sd = ["HalfNormal", 0.1] or from_east = 0.'),
    ] = None


@dataclass(frozen=True)
class Sampling:
    """The chains and the simulations."""

    sampler: Annotated[
        Literal["hamiltonian", "gibbs", "single-site"], Option(help="The two Gibbs samplers mix slowly.")
    ] = "hamiltonian"
    chains: Annotated[
        int | None, Option(min=1, max=100, metavar="N", help="Default: 2 on a CPU, and 4 on each GPU.")
    ] = None
    warmup: Annotated[
        int, Option(min=0, metavar="N", help="Iterations of each chain that are discarded.")
    ] = 150
    draws: Annotated[int, Option(min=4, metavar="N", help="Of each chain.")] = 2000
    exact: Annotated[
        bool, Option("--exact", help="Give the strain a noise term at every step, not in 48 blocks. Slower.")
    ] = False
    antithetic: Annotated[bool, Option("--antithetic", help="Couple Gibbs chains in mirrored pairs.")] = False
    simulations: Annotated[int, Option(min=1, max=10**7, metavar="N", help="Of the forecast period.")] = 2000


def command(
    files: Files,
    cells: Cells,
    structure: Structure,
    sampling: Sampling,
    selection: Selecting,
    reading: Reading,
    run: Run,
) -> None:
    """Fit the gridded space-time model of earthquake occurrence, and forecast with it.

    The data are the largest magnitude in each cell and time step. Events before --start are not used.
    """
    from quakejax.cli.loading import load_catalog
    from quakejax.reports.spacetime.findings import effects, findings
    from quakejax.selection.account import as_known_at
    from quakejax.spacetime.assessment import diagnose_with
    from quakejax.workflows import FittedSpacetime, fit
    from quakejax.workflows.spacetime_layout import check_forecastable, hold_out, usual_split
    from quakejax.workflows.spacetime_recipe import FEWEST_EVENTS

    recipe = _recipe(cells, structure, sampling)
    if recipe.limits and selection.mc is None:
        selection = replace(selection, mc=min(recipe.limits.values()))
    split = cells.split

    def without_hindsight(events: "Selection") -> "Selection":
        nonlocal split
        events = recipe._prepared(events)
        if cells.ahead_days is not None:
            return events
        split = split or usual_split(events)
        return recipe._prepared(as_known_at(events, hold_out(events, split)[0].end))

    selected = load_catalog(files, selection, reading, at_least=FEWEST_EVENTS, prepare=without_hindsight)
    recipe = recipe._announced(selected)
    if split != cells.split:
        say(choice("split", split, from_data=True))
    past, later = (selected, None) if split is None else hold_out(selected, split)
    ahead_days = cells.ahead_days or 0.0
    check_forecastable(recipe.lay_out(past), selected.end + ahead_days, scored=later is not None)

    chosen = ("cell_km", "step_days", "reset_magnitude", "magnitude", "priors")
    settings = asdict(cells) | asdict(structure) | asdict(sampling) | {"split": split}
    settings |= {name: getattr(recipe, name) for name in chosen}
    with run.folder("spacetime", selected, settings) as folder:
        fitted = fit(recipe, past, seed=run.seed, precision=run.precision, folder=folder)
        assert isinstance(fitted, FittedSpacetime)
        folder.settings["chains"] = fitted.settings["chains"]
        with folder.timed("forecasting"):
            options: dict[str, Any] = {"n_catalogs": sampling.simulations, "seed": run.seed}
            forecasts = (
                fitted.forecast(days=ahead_days, **options)
                if later is None
                else fitted.score(later, **options)
            )
        fitted = replace(fitted, forecasts=forecasts)
        warn(*fitted.warnings)
        say(*findings(forecasts, diagnose_with(fitted.result, forecasts)), *effects(fitted.result))
        fitted.write(folder)


def _recipe(cells: Cells, structure: Structure, sampling: Sampling) -> "Spacetime":
    from quakejax.io.fits import read_priors
    from quakejax.workflows import Spacetime
    from quakejax.workflows.spacetime_layout import check_positive

    check_positive(ahead_days=cells.ahead_days)
    if cells.split is not None and cells.ahead_days is not None:
        raise QuakejaxError(
            "Give --split to score a forecast, or --ahead-days to forecast past the end, not both."
        )
    options = asdict(cells) | asdict(structure) | asdict(sampling)
    options |= {
        "depths": _parse_depths(cells.depths),
        "limits": _parse_limits(cells.limits),
        "priors": {} if structure.priors is None else read_priors(structure.priors),
    }
    of_the_forecast = ("split", "ahead_days", "simulations")
    return Spacetime(**{name: value for name, value in options.items() if name not in of_the_forecast})


def _parse_limits(text: str | None) -> dict[str, float]:
    try:
        pairs = [part.split("=") for part in text.split(",")] if text is not None else []
        limits = sorted((time, float(limit)) for time, limit in pairs)
    except ValueError:
        limits = [("", math.nan)]
    if not all(math.isfinite(limit) for _, limit in limits):
        raise QuakejaxError(f"Cannot read --limits {text}. Write TIME=MAGNITUDE pairs, as in 1932=4,1971=3.")
    return dict(limits)


def _parse_depths(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(depth) for depth in text.split(",")]
    except ValueError:
        raise QuakejaxError(
            f"Cannot read --depths {text}. Write rising depths in km, as in 0,8,30."
        ) from None
