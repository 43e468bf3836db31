"""`quakejax fit`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from quakejax.cli.geology import GeologyOptions
from quakejax.cli.in_time import InTimeOptions
from quakejax.cli.options import Files, Reading, Run, Selecting
from quakejax.errors import QuakejaxError

if TYPE_CHECKING:
    from quakejax.point_process import Fit
    from quakejax.workflows import PointProcessRecipe

_OWN_OPTIONS = {
    "no_aftershocks": "holden",
    "smaller_only": "holden",
    "smoothing": "holden",
    "location_error": "etas-plus",
    "without": "etas-plus",
    "effects": "etas-plus",
}


@dataclass(frozen=True)
class Modelling:
    """Which point process to fit."""

    model: Annotated[
        Literal["etas-plus", "etas", "holden"],
        Option(help="etas-plus forecasts best, etas is the usual baseline, and holden has strain."),
    ] = "etas-plus"
    max_magnitude: Annotated[
        float | None,
        Option(
            metavar="M", help="The upper limit of magnitudes. Default: what the region can hold, up to 8."
        ),
    ] = None
    taper: Annotated[
        bool, Option("--taper", help="Taper the magnitude law at --max-magnitude, in place of a hard limit.")
    ] = False
    strain: Annotated[
        Literal["exponential", "scaled", "none"] | None,
        Option(help="How events release strain. Default: exponential for holden, otherwise none."),
    ] = None
    no_aftershocks: Annotated[bool, Option("--no-aftershocks", help="holden: leave out aftershocks.")] = False
    smaller_only: Annotated[
        bool, Option("--smaller-only", help="holden: aftershocks are smaller than their parent.")
    ] = False
    depth: Annotated[bool, Option("--depth", help="Depth is a third coordinate.")] = False
    smoothing: Annotated[
        float | None,
        Option(
            min=0, max=100, metavar="CELLS", help="holden: of the background map; 0 for none. Default: 1."
        ),
    ] = None
    location_error: Annotated[
        float | None,
        Option(
            min=0, max=1000, metavar="KM", help="etas-plus: the narrowest kernel. Default: from the data."
        ),
    ] = None
    without: Annotated[
        str | None,
        Option(
            metavar="PART,...",
            help="etas-plus: any of background, incompleteness, sequences, elongation, prior and adaptation.",
        ),
    ] = None
    effects: Annotated[
        Path | None,
        Option(metavar="FILE", help="etas-plus: a TOML or JSON file of your own [counts] and [effects]."),
    ] = None
    margin: Annotated[
        float | None,
        Option(
            min=0,
            metavar="KM",
            help="An M4 this near the region triggers inside it, and an M6 ten times as far. Default: 10; 0 "
            "for holden or with strain.",
        ),
    ] = None
    fix: Annotated[
        str | None, Option(metavar="NAME=VALUE,...", help="Hold parameters at these values, as in p=1.1,b=1.")
    ] = None


@dataclass(frozen=True)
class Inference:
    """How to fit it. What is None takes the default of `quakejax.point_process.fit`."""

    method: Annotated[
        Literal["mle", "nuts"], Option(help="Maximum likelihood with standard errors, or the posterior.")
    ] = "mle"
    priors: Annotated[
        Path | None,
        Option(metavar="FILE", help='nuts: a TOML or JSON file with lines such as p = ["Normal", 1.1, 0.2].'),
    ] = None
    chains: Annotated[
        int | None, Option(min=1, metavar="N", help="nuts: the chains. Default: 4 on a CPU, 8 on each GPU.")
    ] = None
    draws: Annotated[
        int | None,
        Option(min=4, metavar="N", help="nuts: kept draws of each chain. Default: 400, or 1250 with strain."),
    ] = None
    warmup: Annotated[
        int | None, Option(min=0, metavar="N", help="nuts: earlier iterations that tune it. Default: 150.")
    ] = None
    resolution: Annotated[
        float,
        Option(
            min=0.25, max=64, metavar="R", help="Of the fast likelihood: 2 halves its error and its speed."
        ),
    ] = 1.0
    keep_unconverged: Annotated[
        bool, Option("--keep-unconverged", help="Write the fit, with a warning, even if its search fails.")
    ] = False
    all_pairs: Annotated[
        bool, Option("--all-pairs", help="Past 50,000 events, still sum over every pair. It is slower.")
    ] = False


def command(
    files: Files,
    modelling: Modelling,
    geology: GeologyOptions,
    in_time: InTimeOptions,
    inference: Inference,
    selection: Selecting,
    reading: Reading,
    run: Run,
) -> None:
    """Fit a point process to a catalog.

    Writes the fit, which `score` and `forecast` read, a report, and events.csv with each event's background
    probability and likeliest parent.
    """
    from quakejax.cli.loading import load_catalog
    from quakejax.io.fits import read_priors
    from quakejax.point_process.fitting.estimation import FEWEST_EVENTS
    from quakejax.workflows import InTime, fit

    options = {name: value for name, value in asdict(inference).items() if name != "keep_unconverged"}
    if inference.priors is not None and inference.method == "nuts":
        options["priors"] = read_priors(inference.priors)
    recipe = _recipe(modelling, geology, options | {"in_time": InTime(**asdict(in_time))})
    events = load_catalog(files, selection, reading, at_least=FEWEST_EVENTS, need_locations=False)
    settings = asdict(modelling) | geology.settings() | in_time.settings() | asdict(inference) | options
    if modelling.effects is not None:  # What the file holds decides the fit, and its name does not.
        settings |= {name: recipe._settings()[name] for name in ("counts", "effects")}
    with run.folder("fit", events, settings) as folder:
        fitted: Any = fit(recipe, events, seed=run.seed, precision=run.precision, folder=folder)
        if inference.method == "mle" and not (fitted.result.converged or inference.keep_unconverged):
            raise _not_converged(fitted.result)
        fitted.write(folder)
        print(*_describe(fitted.result), fitted.residuals[0].verdict, sep="\n", flush=True)


def _recipe(modelling: Modelling, geology: GeologyOptions, inference: dict[str, Any]) -> "PointProcessRecipe":
    from quakejax.io.effects import read_effects
    from quakejax.workflows import Etas, EtasPlus, Geology, Holden

    for name, model in _OWN_OPTIONS.items():
        if model != modelling.model and getattr(modelling, name) is not getattr(Modelling, name):
            raise QuakejaxError(f"--{name.replace('_', '-')} is an option of --model {model} alone.")
    options = {
        name: value for name, value in asdict(modelling).items() if value is not getattr(Modelling, name)
    }
    options.pop("model", None)
    if options.pop("no_aftershocks", False):
        options["aftershocks"] = False
    if modelling.without is not None:
        options["without"] = tuple(part.strip() for part in modelling.without.split(","))
    if modelling.effects is not None:
        options |= read_effects(modelling.effects)
    options |= {"fix": _parse_fixed(modelling.fix), "geology": Geology(**asdict(geology))}
    return {"etas-plus": EtasPlus, "etas": Etas, "holden": Holden}[modelling.model](**options, **inference)


def _parse_fixed(text: str | None) -> dict[str, float]:
    try:
        pairs = [item.split("=") for item in text.split(",")] if text else []
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise QuakejaxError(f"Cannot read --fix {text}. Write it as p=1.1,b=1.") from None


def _not_converged(fit: "Fit") -> QuakejaxError:
    reached = ", ".join(f"{name} = {row['estimate']:.3g}" for name, row in fit.table().items())
    return QuakejaxError(
        f"The fit did not converge, so nothing was written. The search stopped at {reached}. "
        f"{fit.n_events:,} events may be too few for this model, or times or epicentres may repeat. Try a "
        "simpler --model, a lower --mc, holding a parameter with --fix, or --method nuts, whose priors "
        "steady it. --keep-unconverged writes the fit as it stands."
    )


def _describe(fit: "Fit") -> list[str]:
    from quakejax.reports.point_process.sections import (
        other_forms,
        prior_verdict,
        spread_text,
    )
    from quakejax.reports.point_process.wording import prior_findings, shown_rows

    table = shown_rows(fit)
    labels = {name: name for name in table} | fit.labels()
    width = max(len(labels[name]) for name in table)
    lines = [
        f"{labels[name]:<{width}} {row['estimate']:>11.5g}  {spread_text(fit, name, row['sd'], '+- '):<13} "
        f"{row['unit']}"
        for name, row in table.items()
    ]
    for form, values in other_forms(fit).items():
        lines.append(
            f"In {form}'s form: " + ", ".join(f"{name} {value:.5g}" for name, value in values.items())
        )
    lines.append(
        f"Log-likelihood {fit.log_likelihood:,.2f}, branching ratio {fit.branching_ratio:.3f}, "
        f"aftershock share {fit.aftershock_share:.1%}."
    )
    if fit.stability and not any(fit.stability in warning for warning in fit.warnings):
        lines.append(fit.stability)
    lines += prior_findings(fit)
    if fit.method == "nuts":
        lines.append(prior_verdict(fit))
    if fit.converged and (diagnostics := fit.diagnostics) is not None:
        lines.append(diagnostics.verdict)
    return [line.rstrip() for line in lines]
