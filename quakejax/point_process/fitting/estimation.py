"""Fit a point process to a catalog, by maximum likelihood or by sampling its posterior."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax.tree_util import Partial

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.component import learnt_until
from quakejax.point_process.depths import with_usual_depths
from quakejax.point_process.fitting.climb import Summit, climb
from quakejax.point_process.fitting.outside import outside_warning, rows_inside
from quakejax.point_process.fitting.stability import check_stability
from quakejax.point_process.fitting.thinning import thinning_warning
from quakejax.point_process.fitting.trust import TOLERABLE_NATS, slack_of
from quakejax.point_process.fitting.uncertainty import largest_error, normal_approximation
from quakejax.point_process.history import modelled_events
from quakejax.point_process.likelihood.dataset import Dataset, prepare
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout
from quakejax.point_process.results import Fit, Origins
from quakejax.point_process.surrogate.pair_sample import likeliest_parents
from quakejax.times import TimeLike

FEWEST_EVENTS = 20
_MOST_EXACT_EVENTS = 50_000
_LARGE_CATALOG_BUDGET = 4096


@with_float64
def fit(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    method: str = "mle",
    priors: Mapping[str, Any] | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int = 150,
    seed: int = 0,
    precision: str = "float32",
    resolution: float = 1.0,
    all_pairs: bool = False,
    run_sampler: Callable[[Any], Any] | None = None,
) -> Fit:
    """Fit the events in [start, end), by default all. Earlier ones are history.

    The search starts from the model's present parameters. Check `converged` and `warnings` of the result.

    Args:
        method: "mle", with standard errors, or "nuts".
        priors: for "nuts", by parameter name: numpyro distributions, or a name and arguments such as
            ("Normal", 1.1, 0.2). A number fixes the parameter. The others keep their default priors.
        chains: for "nuts"; by default 4 on a CPU and 8 on each GPU.
        draws: kept from each chain; by default 400, or 1,250 for a model with strain, which mixes slowly.
        warmup: earlier iterations of each chain, which tune it.
        precision: "float32" or "float64", for pairs of events.
        resolution: scales the numbers of pairs and points in the fast likelihood; 2 about halves its error.
        all_pairs: sum over every pair however large the catalog. Otherwise, past 50,000 events, a weighted
            sample stands for the old and far sources, and a warning gives the error of that.
        run_sampler: runs a `quakejax.inference.Nuts` and returns its draws, for instance with checkpoints.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog
        >>> catalog = example_catalog().select(start="2005")
        >>> fit = pp.fit(pp.etas(catalog, end="2015", mc=3.0), catalog, end="2015")
        >>> print(fit.converged, f"b = {fit.parameters['b']:.1f}")
        True b = 1.0
    """
    if method not in ("mle", "nuts"):
        raise QuakejaxError(f"The method must be mle or nuts, not {method!r}.")
    if priors and method == "mle":
        raise QuakejaxError("Priors apply to the method nuts, and maximum likelihood would ignore them.")
    if not resolution >= 0.25:
        raise QuakejaxError(f"The resolution must be at least 0.25, not {resolution:g}.")
    model = with_usual_depths(model, modelled_events(model, catalog, end))
    layout = Layout.of(model)
    data = fitted_dataset(model, catalog, start, end, precision, all_pairs)
    if method == "mle":
        summit = climb(model, layout, data, Partial(Layout.log_penalty), resolution, seed)
        details = normal_approximation(summit, seed)
        if layout.has_networks:  # Its last step may have run far along a ridge, and been taken back.
            details["likelihood_error"] = largest_error(summit, data, details["draws"], {0, 1, 2})
    else:
        from quakejax.point_process.fitting.posterior import Posterior  # numpyro is slow to import.

        posterior = Posterior.of(model, priors or {})
        summit = climb(posterior.model, posterior.layout, data, posterior.log_prior, resolution, seed)
        draws = usual_draws(model) if draws is None else draws
        details = posterior.sample(
            summit, data, run_sampler, chains=chains, draws=draws, warmup=warmup, seed=seed
        )
    start, end = float(data.eras.edges[0]), float(data.eras.edges[-1])
    details["model"] = learnt_until(details["model"], end)
    result = Fit(
        start=start,
        end=end,
        method=method,
        n_events=len(data.scored_rows),
        log_likelihood=summit.log_likelihood,
        origins=_origins(summit, data),
        **details,
    )
    stability = check_stability(result.model, data, seed)
    outside = outside_warning(summit, data)
    thinning = (thinning_warning(summit, data, _LARGE_CATALOG_BUDGET),) if data.thinned else ()
    return dataclasses.replace(
        result,
        branching_ratio=stability.branching_ratio,
        stability=stability.finding,
        warnings=_warnings(result, summit) + stability.warnings + outside + result.warnings + thinning,
    )


def usual_draws(model: PointProcess) -> int:
    return 400 if model.strain is None else 1250


def fitted_dataset(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike | None,
    end: TimeLike | None,
    precision: str,
    all_pairs: bool,
) -> Dataset:
    kept = modelled_events(model, catalog, end)
    count = len(kept.select(start=start))
    if len(kept) and start is None:
        start = kept.time[0]
    if len(catalog) and end is None:
        end = catalog.time[-1] + 1e-5
    budget = None if all_pairs or len(kept) <= _MOST_EXACT_EVENTS else _LARGE_CATALOG_BUDGET
    if start is not None and end is not None:
        data = prepare(model, catalog, start, end, precision=precision, budget=budget)
    if count < FEWEST_EVENTS:
        raise QuakejaxError(
            f"A fit needs at least {FEWEST_EVENTS} events, and the period and region hold {count} of "
            f"M >= {model.magnitudes.mc:g}. Lower the threshold, or widen the period or the region."
        )
    return data


def _origins(summit: Summit, data: Dataset) -> Origins:
    rate = np.asarray(summit.terms.background + summit.terms.triggered)
    rate = np.where(data.targets.scored, np.maximum(rate, 1e-300), np.nan)
    parent, parent_rate = np.full(len(rate), -1), np.zeros(len(rate))
    if summit.model.triggers:
        parent, parent_rate = likeliest_parents(summit.model, data, summit.search)
    events = data.events
    columns = (events.time.days, events.longitude, events.latitude, events.magnitude)
    shares = (
        summit.terms.background / rate,
        parent,
        np.minimum(parent_rate / rate, 1.0),
        summit.terms.offspring,
    )
    inside = rows_inside(summit.model, data)
    origins = Origins(*(np.asarray(values)[inside] for values in columns + shares))
    row = np.where(inside, np.cumsum(inside) - 1, -1)
    return origins._replace(parent=np.where(origins.parent >= 0, row[origins.parent], -1))


def _warnings(result: Fit, summit: Summit) -> tuple[str, ...]:
    found = []
    if not summit.converged:
        found.append(
            "The search for the optimum has NOT converged. The catalog may be too small for this model, or a "
            "kernel may be collapsing onto repeated epicentres or times."
        )
    if result.likelihood_error > slack_of(summit.fast.layout) * TOLERABLE_NATS:
        found.append(
            f"The fast likelihood was off by up to {result.likelihood_error:.2f} nats where it was checked. "
            "A higher resolution lowers that."
        )
    return tuple(found)
