"""What Holden et al. propose in their sections 2.4 and 2.5, fitted to 1999 and scored on 2000-2019.

`python -m experiments.socal_extensions --only NAME` runs one variant, with those that it builds on.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from typer import Option

import quakejax as qj
from experiments.run import opened
from experiments.socal_extensions.recovery import add_recovery
from experiments.socal_extensions.variants import VARIANTS, Inputs
from experiments.socal_league.models import HISTORICAL
from experiments.socal_mpp.setting import END, FIRST, PUBLISHED_WITH_STRAIN
from experiments.study import FAULTS, Study
from quakejax import point_process as pp
from quakejax.cli.app import add_command, new_app, run_app
from quakejax.cli.options import Run
from quakejax.display import format_value
from quakejax.errors import QuakejaxError
from quakejax.evaluation import block_bootstrap
from quakejax.io.fits import summarise_fit
from quakejax.notices import say, warn
from quakejax.point_process.presets.holden import untied
from quakejax.reports.league import BLOCK_DAYS, interval_text, verdict
from quakejax.reports.page import Report
from quakejax.reports.style import GREY
from quakejax.times import decimal_year

FILES = ("scedc_m3.csv",)
OPTIONAL_FILES = (FAULTS, HISTORICAL)

_NAME, _RECOVERY = "socal_extensions", "recovery"
_NOISE = 0.0002
"""In nats for each event. Two searches for the same optimum end about half of this apart."""


class _Result(NamedTuple):
    """A fit and, unless it cannot forecast, each later event's time, log-likelihood and wait."""

    fit: pp.Fit
    later: dict[str, Any] | None


def run(study: Study, only: Sequence[str] = ()) -> None:
    inputs = Inputs(study, study.use(study.read(FILES[0]).select(start=FIRST)))
    results: dict[str, _Result] = {}
    for name in _with_bases(only or list(VARIANTS)):
        if (needs := VARIANTS[name].needs) and getattr(inputs, needs) is None:
            warn(f"{name} is left out, as the file of {needs} is missing or the catalog is simulated.")
        else:
            results[name] = _fit_and_score(study, inputs, name, results)
    report = study.report(
        "The extensions of Holden et al.", f"M ≥ {inputs.mc:g}, fitted up to 1999 and scored on 2000-2019."
    )
    found = _add_gains(study, report, results) if results else []
    if _RECOVERY in only or not (only or study.quick):
        found += add_recovery(study, report)
    report.findings(found)
    if not study.simulated:
        report.text("Data: SCEDC (doi:10.7909/C3WD3xH1) and SCSN (doi:10.7914/SN/CI).")
    report.write(study.folder)
    say(*found)


def _with_bases(names: Sequence[str]) -> list[str]:
    wanted = set(names)
    for name in reversed(VARIANTS):
        if name in wanted and (base := VARIANTS[name].base):
            wanted.add(base)
    return [name for name in VARIANTS if name in wanted]


def _fit_and_score(study: Study, inputs: Inputs, name: str, results: Mapping[str, _Result]) -> _Result:
    variant = VARIANTS[name]
    base: Any = None if variant.base is None else results[variant.base].fit.model
    past, later = inputs.split(variant.start)
    fit = study.fit(name, qj.OwnModel(model=lambda _: variant.build(inputs, base)), past)[0].result

    def scored() -> dict[str, Any]:
        model = fit.model if fit.model.tie is None else untied(fit.model, past.catalog, past.start, END)
        scores = pp.score(model, later.catalog, END, later.end)
        terms = scores.temporal_terms + scores.spatial_terms + scores.magnitude_terms
        return {"days": scores.events.time, "terms": terms, "waited": scores.waited}

    return _Result(fit, study.stage(f"{name}-scores", scored) if variant.forecasts else None)


def _add_gains(study: Study, report: Report, results: Mapping[str, _Result]) -> list[str]:
    rows, found, curves = [], [], {}
    for name, (fit, later) in results.items():
        variant, entry = VARIANTS[name], summarise_fit(fit)
        study.folder.summary.setdefault("variants", {})[name] = entry
        if not fit.converged:
            report.warning(f"{name}: the search for the optimum has NOT converged.")
            warn(f"{name}: the search for the optimum has NOT converged.")
        row: dict[str, Any] = {"Model": variant.title, "Estimates": _estimates(fit, variant.shown)}
        if later is not None:
            row["Expected / observed"] = entry["expected_over_observed"] = float(later["waited"].mean())
        if variant.base is not None:
            base, row["Added to"] = results[variant.base], VARIANTS[variant.base].title
            entry["fit_gain"] = fit.log_likelihood - base.fit.log_likelihood
            row["In the fit"] = f"{entry['fit_gain']:+.1f}"
            line = f"{variant.title}, added to {row['Added to']}: {row['In the fit']} nats in the fit"
            if later is not None and base.later is not None:
                change = later["terms"] - base.later["terms"]
                gain = block_bootstrap(change, later["days"], block_days=BLOCK_DAYS, seed=study.seed)
                entry["later_gain"], row["Later, per event"] = gain._asdict(), interval_text(gain, 4)
                curves[name] = decimal_year(later["days"]), np.cumsum(change)
                line += f", and {interval_text(gain, 4)} for each later event: {verdict(gain, _NOISE)}"
            found.append(f"{line}. {row['Estimates']}".strip())
        rows.append(row)
    header = ["Model", "Added to", "In the fit", "Later, per event", "Expected / observed", "Estimates"]
    report.heading("What each part adds")
    report.table(
        header,
        [[row.get(column) for column in header] for row in rows],
        "Gains are in nats, of time, place and magnitude together, with 95% intervals from resampling "
        "half-years. No interval allows for the number of comparisons."
        + ("" if study.simulated else f" The published beta6 is {PUBLISHED_WITH_STRAIN['beta6']}."),
    )
    if curves:
        _add_curves(report, curves)
    return found


def _add_curves(report: Report, curves: Mapping[str, tuple[np.ndarray, np.ndarray]]) -> None:
    columns = min(len(curves), 4)
    rows = -(-len(curves) // columns)
    caption = "Each part's gain over the model that it adds to, in nats, as it adds up. The scales differ."
    size = (2.6 * columns, 2.1 * rows)
    with report.figure("gains", caption, rows=rows, columns=columns, size=size) as (_, grid):
        panels = list(np.ravel(grid))
        for axes, (name, curve) in zip(panels, curves.items(), strict=False):
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.plot(*curve, linewidth=1.0)
            axes.set_title(name)
        for axes in panels[len(curves) :]:
            axes.set_visible(False)


def _estimates(fit: pp.Fit, names: Sequence[str]) -> str:
    def text(name: str, row: Mapping[str, Any]) -> str:
        return f"{name} = {format_value(row['estimate'])}" + (f" ± {row['sd']:.2g}" if row["sd"] else "")

    return ", ".join(text(name, fit.table()[name]) for name in names)


def command(
    options: Run,
    only: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"One of {', '.join(VARIANTS)} or {_RECOVERY}. Repeatable."),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Fit M >= 3.5.")] = False,
) -> None:
    """Some of the extensions, with the models that they build on."""
    if unknown := set(only or ()) - {*VARIANTS, _RECOVERY}:
        raise QuakejaxError(f"There is no variant {min(unknown)!r}. They are {', '.join(VARIANTS)}.")
    with opened(_NAME, FILES, options, quick) as study:
        run(study, only or ())


def main(arguments: Sequence[str] | None = None) -> int:
    app = new_app()
    add_command(app, command)
    return run_app(app, arguments, f"python -m experiments.{_NAME}")
