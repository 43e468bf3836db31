"""The report of a fitted point process."""

from collections.abc import Sequence

import numpy as np

from quakejax.arrays import by_number
from quakejax.evaluation.residuals import SpatialResiduals, TimeResiduals
from quakejax.point_process import Fit
from quakejax.point_process.effects import mark_effects
from quakejax.point_process.parameters import list_parameters
from quakejax.point_process.presets.etas import is_plain_etas, to_mizrahi, to_ogata
from quakejax.reports.page import Report
from quakejax.reports.point_process.background import add_origins
from quakejax.reports.point_process.residuals import add_spatial_residuals, add_time_residuals
from quakejax.reports.point_process.wording import (
    fit_findings,
    mark_meaning,
    parameter_meanings,
    reasons_for_trust,
    shown_rows,
    with_meanings,
)
from quakejax.reports.posterior import add_convergence, add_pairs, add_posterior
from quakejax.times import format_period

_METHODS = {"mle": "maximum likelihood", "nuts": "sampling the posterior"}
_ESTIMATES = {"mle": ("Estimate", "Standard error"), "nuts": ("Median", "Standard deviation")}
_FORMS = {
    "Ogata": "λ = mu/area + Σ K exp(alpha m) (t + c)^-p exp(-t/tau) (q - 1)/(π S) (1 + r²/S)^-q, with "
    "S = D exp(gamma m) and m the magnitude above Mc. Days and km.",
    "Mizrahi": "λ = mu + Σ k0 exp(a m) exp(-t/tau) (t + c)^(-1-omega) (r² + d exp(gamma m))^(-1-rho), with m "
    "the magnitude above the lower edge of the lowest bin. Days and km.",
}


def fit_report(
    fit: Fit, in_time: TimeResiduals, in_space: SpatialResiduals, source: str, warnings: Sequence[str] = ()
) -> Report:
    """What was found, and whether to trust it. `source` names the catalog."""
    model, diagnostics = fit.model, fit.diagnostics
    report = Report(
        f"Fit of {model.name}",
        f"{source}, M ≥ {model.magnitudes.mc:g}, {format_period(fit.start, fit.end)}, "
        f"by {_METHODS[fit.method]}.",
    )
    passed = "inconclusive" if in_time.doubted else "passed"
    report.facts(
        {
            "Events": fit.n_events,
            "Triggered by earlier ones": f"{fit.aftershock_share:.0%}",
            "Branching ratio": f"{fit.branching_ratio:.2f}",
            "Tests of timing": passed if in_time.passed else "not all passed",
        }
    )
    for warning in (*warnings, *fit.warnings):
        if diagnostics is None or warning != diagnostics.verdict:
            report.warning(with_meanings(warning, model) if warning in fit.warnings else warning)
    report.findings(fit_findings(fit))
    report.heading("How far to trust it")
    report.bullets(reasons_for_trust(fit, in_time, in_space))
    report.heading("Background events and aftershocks")
    add_origins(report, fit)
    report.heading("Does it match when events came?")
    add_time_residuals(report, in_time)
    if model.region.frame.has_places:
        report.heading("Does it match where they came?")
        add_spatial_residuals(report, in_space, model.region)
    with report.appendix():
        report.heading("Parameters")
        add_parameters(report, fit)
        _add_effects(report, fit)
        if diagnostics is not None:
            report.heading("Posterior")
            add_fit_posterior(report, fit)
        report.heading("Numerical details")
        report.text(
            f"The log-likelihood is {fit.log_likelihood:,.1f}. The fit used a fast approximation of it, "
            f"within {max(fit.likelihood_error, 0.001):.3f} of the exact value where that was checked."
        )
    return report


def other_forms(fit: Fit) -> dict[str, dict[str, float]]:
    """An `etas` fit's parameters in the notations of other tools, by author. Empty for other models."""
    if not is_plain_etas(fit.model):
        return {}
    return {"Ogata": to_ogata(fit.model), "Mizrahi": to_mizrahi(fit.model)}


def spread_text(fit: Fit, name: str, sd: float | None, prefix: str = "") -> str:
    """A standard error, or why there is none."""
    if sd is not None:
        return f"{prefix}{sd:,.0f}" if 100 <= sd < 1e7 else f"{prefix}{sd:.2g}"
    return "fixed" if name.partition("[")[0] in fit.model.fixed else "on a bound"


def prior_verdict(fit: Fit) -> str:
    """Which parameters of a sampled fit the catalog says nothing about, and which little."""
    draws = by_number({name: values for name, values in fit.draws.items() if name not in fit.networks})
    widths = {
        name: np.ptp(np.quantile(draws[name], [0.05, 0.95])) / np.ptp(np.quantile(prior, [0.05, 0.95]))
        for name, prior in fit.prior_quantiles.items()
        if name not in fit.like_prior
    }
    weak = [f"{name} ({width:.0%} as wide)" for name, width in widths.items() if width > 0.5]
    verdict = (
        f"The posterior is just the prior for {', '.join(fit.like_prior)}."
        if fit.like_prior
        else "No posterior is just its prior."
    )
    if unjudged := [name for name in draws if name not in fit.prior_quantiles]:
        verdict += f" Not compared with a prior: {', '.join(unjudged)}."
    return verdict + (
        f" The catalog narrows the prior little, or not at all, for {', '.join(weak)}." if weak else ""
    )


def add_parameters(report: Report, fit: Fit) -> None:
    """Each estimate but the effects of marks, with its uncertainty, unit and meaning."""
    meanings, effects = parameter_meanings(fit.model), mark_effects(fit.model)
    rows = [
        [name, row["estimate"], spread_text(fit, name, row["sd"]), row["unit"], meanings.get(name, "")]
        for name, row in shown_rows(fit).items()
        if name not in effects
    ]
    rows += [[name, None, "", "", f"A module of {size:,} weights"] for name, size in fit.networks.items()]
    caption = (
        "A parent is an earthquake that triggers others. The uncertainties hold if the model is right; where "
        "the checks above show that it is not, they are too small."
    )
    report.table(["Parameter", *_ESTIMATES[fit.method], "Unit", "Meaning"], rows, caption)
    for form, values in other_forms(fit).items():
        report.table(list(values), [list(values.values())], f"In {form}'s form: {_FORMS[form]}")


def _add_effects(report: Report, fit: Fit) -> None:
    table, labels, effects = fit.table(), fit.labels(), mark_effects(fit.model)
    if not effects:
        return
    report.heading("How sequences differ", level=3)
    report.text(
        "Each earthquake has marks: numbers that describe it and the activity just before it. An effect is "
        "the change in the logarithm of one of the parameters above for one unit of a mark, so a positive "
        "effect on k means more aftershocks. The marks overlap, and one effect alone says little."
    )
    rows = [
        [
            labels[name],
            table[name]["estimate"],
            spread_text(fit, name, table[name]["sd"]),
            target,
            mark_meaning(mark),
        ]
        for name, (target, mark) in effects.items()
    ]
    report.table(["Effect", *_ESTIMATES[fit.method], "On", "Of the mark"], rows)


def add_fit_posterior(report: Report, fit: Fit) -> None:
    """The posterior of a sampled fit beside its prior, and the verdict on its chains."""
    assert fit.diagnostics is not None
    named = sorted(fit.chains.items()) if fit.model.name == "holden" else fit.chains.items()
    chains = dict(sorted(named, key=lambda item: item[1].ndim))  # Effects last, where panels run out.
    units = {entry.name: entry.spec.unit for entry in list_parameters(fit.model)}
    report.text(prior_verdict(fit))
    add_posterior(report, chains, units=units, prior=fit.prior_quantiles)
    add_pairs(report, {name: values for name, values in chains.items() if name not in ("b", "mu")})
    add_convergence(report, fit.diagnostics, chains)
