"""The two parts that the paper suggests dropping at first, layers and the cycle, against the plain model."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from experiments.study import Study
from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.evaluation import information_gain
from quakejax.geometry import Grid
from quakejax.notices import say, warn
from quakejax.reports.league import interval_text, verdict
from quakejax.reports.page import Report
from quakejax.spacetime import (
    Hamiltonian,
    Layout,
    build_model,
    calendar_edges,
    fit_spacetime,
    forecast_steps,
    long_run_forecast,
)
from quakejax.spacetime.fit import sample_posterior
from quakejax.spacetime.simulation import draw_fields, simulate
from quakejax.times import DAYS_PER_YEAR

LAST = "2020"
VARIANTS = {
    "plane": ("No layers, no cycle", None, None),
    "layers": ("Two layers, parted at 8 km", (0.0, 8.0, 30.0), None),
    "cycle": ("A cycle of 10 years", None, 10 * DAYS_PER_YEAR),
}
"""The title, the layers' boundaries and the period of each. The first is the reference."""

_SHOWN = ("from_above", "from_below", "mean_above_below", "cycle_sd", "partner_sd")
_TRUTH = {
    **{"shock_sd": 0.5, "potential_sd": 0.5, "mean_level": 1.5, "mean_sd": 0.3, "short_term_sd": 0.45},
    **{"persistence_level": 1.0, "persistence_sd": 0.3, "strain_sd": 0.02, "growth_sd": 2e-4},
    **{"growth_level": -1e-3, "base_growth_sd": 1e-3, "cycle_sd": 0.05, "partner_sd": 0.05},
    **{"from_above": 0.25, "from_below": 0.0, "mean_above_below": 0.2},
}
"""The other neighbours' coefficients and the fields' other dependences are 0.08."""


def run_extensions(study: Study, catalog: Catalog, layout: Layout, magnitude: float, draws: int) -> None:
    """Fit each variant on the layout, and forecast every month from its end to `LAST`, one step ahead."""
    edges, sampler = calendar_edges(layout.edges[-1], LAST), Hamiltonian(warmup=100, draws=draws)
    steady = long_run_forecast(layout, catalog, edges, magnitude)

    def fitted(name: str) -> dict[str, Any]:
        _, depths, period = VARIANTS[name]
        own = replace(layout, depths=depths)
        model, known = build_model(own, cycle_days=period), catalog.select(end=edges[0])
        fit = fit_spacetime(
            own,
            known,
            model=model,
            sampler=sampler,
            seed=study.seed,
            precision=study.precision,
            checkpoints=lambda _: study.folder.checkpoint(f"{name}-chains"),
        )
        found = fit.diagnostics
        return {
            "probability": forecast_steps(fit, catalog, edges, magnitude).probability,
            "intervals": {key: np.quantile(values, [0.05, 0.5, 0.95]) for key, values in fit.draws.items()},
            "chains": {"rhat": found.max_rhat, "ess": found.min_ess, "divergences": found.divergences},
            "verdict": "" if found.converged else found.verdict,
        }

    report = study.report(
        "Layers and the cycle of the space-time model",
        f"{layout.describe_size()}, and forecasts of M ≥ {magnitude:g} one month ahead up to {LAST}.",
    )
    forecasts, rows, lines = {}, [], []
    for name, (title, *_) in VARIANTS.items():
        found = dict(study.stage(name, lambda name=name: fitted(name)))  # type: ignore[misc]
        forecasts[name] = replace(steady, probability=found.pop("probability"))
        over_rate, over_plane = (
            information_gain(forecasts[name], other, catalog, seed=study.seed)
            for other in (steady, forecasts["plane"])
        )
        study.folder.summary[name] = found | {"gain": over_rate._asdict(), "added": over_plane._asdict()}
        shown = [f"{key} {_interval(found['intervals'][key])}" for key in _SHOWN if key in found["intervals"]]
        added = None if name == "plane" else f"{interval_text(over_plane)}: {verdict(over_plane)}"
        rows.append([title, interval_text(over_rate, 2), added, ", ".join(shown)])
        if added:
            lines.append(f"{title} gains {added}.")
        if found["verdict"]:
            report.warning(f"{title}. {found['verdict']}")
            warn(f"{name}: {found['verdict']}")
    report.table(
        ["Model", "Over the long-run rate", "Over the plain model", "Medians and 90% intervals"],
        rows,
        "Gains are in nats for each cell and month with an event, with 95% intervals from half-years.",
    )
    lines += _add_recovery(study, report, sampler)
    report.findings(lines)
    report.write(study.folder)
    say(*lines)


def _add_recovery(study: Study, report: Report, sampler: Hamiltonian) -> list[str]:
    study.folder.summary["recovery"] = found = study.stage("recovery", lambda: _recover(sampler, study.seed))
    report.heading("On simulated data")
    report.table(
        ["Parameter", "True", "Median and 90% interval"],
        [[name, _TRUTH[name], _interval(found["intervals"][name])] for name in _SHOWN],
        f"Two layers of 6 by 6 cells, 200 steps and a cycle of 24. R-hat is {found['rhat']:.2f}.",
    )
    return [
        f"On simulated data with {found['events']:,} events, the fitted cycle has a correlation of "
        f"{found['correlation']:.2f} with the true one, and its 90% intervals hold "
        f"{found['covered']:.0%} of it."
    ]


@with_float64
def _recover(sampler: Hamiltonian, seed: int) -> dict[str, Any]:
    layout = Layout(grid=Grid(0.0, 0.0, 1.0, 6, 6), edges=np.arange(201.0), limits=3.0, depths=(0, 8, 30))
    model, keys = build_model(layout, cycle_days=24.0), jax.random.split(jax.random.key(seed), 3)
    scalars: dict[str, Any] = {name: np.asarray(_TRUTH.get(name, 0.08)) for name in model.priors}
    parameters, start = eqx.filter_jit(draw_fields)(keys[0], model, scalars)
    history = jax.device_get(eqx.filter_jit(simulate)(keys[1], model, parameters, start, layout.schedule()))
    fit = sample_posterior(keys[2], layout, model, history.observations, sampler)
    cycle, (mean, variance) = history.states["cycle"], fit.paths["cycle"]
    return {
        "events": int(history.observations.detected.sum()),
        "intervals": {name: np.quantile(fit.draws[name], [0.05, 0.5, 0.95]) for name in _SHOWN},
        "correlation": float(np.corrcoef(cycle.ravel(), mean.ravel())[0, 1]),
        "covered": float(np.mean(np.abs(cycle - mean) < 1.645 * np.sqrt(variance))),
        "rhat": fit.diagnostics.max_rhat,
    }


def _interval(quantiles: np.ndarray) -> str:
    low, median, high = quantiles
    return f"{median:.2g} ({low:.2g} to {high:.2g})"
