"""Whether a fit finds a known lag. The injection rate and the catalogs here are all simulated."""

from typing import Any

import numpy as np

from experiments.study import Study
from quakejax import point_process as pp
from quakejax.example import example_model
from quakejax.kernels.modulation import ProportionalForcing

DAYS = 3000.0
TRUTH = {"injection_lag": 60.0, "injection_share": 0.8}
REPEATS, _QUICK_REPEATS = 30, 3


def base_model() -> pp.PointProcess:
    return example_model()


def recover(study: Study) -> dict[str, Any]:
    """The estimate and the 90% interval of each true value in each catalog."""
    days = np.arange(0.0, DAYS, 150.0)
    values = np.random.default_rng(study.seed).exponential(size=len(days))
    forcing = ProportionalForcing(
        "injection", days, values, values.mean(), TRUTH["injection_lag"], share=TRUTH["injection_share"]
    )
    base, count = base_model(), _QUICK_REPEATS if study.quick else REPEATS
    simulated = pp.simulate(
        base.replace(modulations=(forcing,)), 0.0, DAYS, n_catalogs=count, seed=study.seed
    )
    found: dict[str, list[Any]] = {name: [] for name in (*TRUTH, "events", "converged")}
    for catalog in map(simulated.catalog, range(count)):
        model = pp.with_time_covariates(base, catalog, 0.0, DAYS, series={"injection": (days, values)})
        fit = pp.fit(model, catalog, 0.0, DAYS, seed=study.seed, precision=study.precision)
        for name in TRUTH:
            found[name].append([fit.parameters[name], *np.quantile(fit.draws[name], [0.05, 0.95])])
        found["events"].append(fit.n_events)
        found["converged"].append(fit.converged)
    return {name: np.array(rows, float) for name, rows in found.items()}


def summarise(found: dict[str, Any]) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "catalogs": len(found["events"]),
        "median_events": float(np.median(found["events"])),
        "unconverged_fits": int(np.sum(found["converged"] == 0)),
    }
    for name, true in TRUTH.items():
        estimate, low, high = found[name].T
        summary[name] = {
            "true": true,
            "mean": float(estimate.mean()),
            "sd": float(estimate.std(ddof=1)),
            "covered": int(np.sum((low <= true) & (true <= high))),
        }
    return summary
