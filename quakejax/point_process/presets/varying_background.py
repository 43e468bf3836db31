"""Let the background of any point process change with time: by a latent rate, or with recorded series."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import one_thread_jit, tuned_jit
from quakejax.errors import QuakejaxError
from quakejax.kernels.background import MapBackground
from quakejax.kernels.component import learnt_until
from quakejax.kernels.modulation import (
    ExponentialForcing,
    Forcing,
    LatentRate,
    Modulation,
    ProportionalForcing,
)
from quakejax.point_process.likelihood.dataset import Dataset, prepare
from quakejax.point_process.likelihood.exact import Terms, era_shares, value_and_terms
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import log_factor
from quakejax.point_process.parameters import as_arrays, parameters
from quakejax.point_process.presets.curve_choice import (
    BINS,
    Binned,
    StandIn,
    best_curve,
    bin_centres,
    bin_of,
    fitted_period,
    name_with,
)
from quakejax.point_process.scenario import checked_series, refuse_negative
from quakejax.point_process.surrogate.sparsify import SEARCH_BUDGET
from quakejax.times import TimeLike, format_period, format_time

Response = Literal["proportional", "exponential"]

_SPREADS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0)
_LAGS_TRIED = 12
_ROUNDS = 8


@with_float64
def with_latent_rate(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    timescale: float | None = None,
    spread: float | None = None,
) -> PointProcess:
    """The model with its background times exp(f(t)), where f is smooth: for swarms and slow slip.

    f is a Gaussian process, and the parameter `latent` holds its weights. After `end` it forgets its last
    value over the timescale, and the draws of a fit spread out as it does.

    Args:
        timescale: in days, the lag at which the correlation of f is about a half.
        spread: the prior standard deviation of f. By default both are those that the events support best,
            under the model's present kernels.

    Example:
        >>> from quakejax import point_process as pp
        >>> model = pp.with_latent_rate(pp.etas(catalog), catalog, timescale=60)  # doctest: +SKIP
    """
    if any(isinstance(each, LatentRate) for each in model.modulations):
        raise QuakejaxError("The model has a latent rate already.")
    start, end = fitted_period(model, catalog, start, end)
    stand_in = _stand_in(model, catalog, start, end)
    curve, level, _ = best_curve(stand_in, start, end, timescale, _SPREADS if spread is None else [spread])
    latent = learnt_until(LatentRate(curve, curve.variance_ahead() / 2), end)
    return _with(model, latent, level, {"curve.weights": "latent"}, "a latent rate")


@with_float64
def with_time_covariates(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    series: Mapping[str, Any],
    response: Response | None = None,
) -> PointProcess:
    """The model with a background that follows recorded series, each with a lag, NAME_lag, to fit.

    Args:
        series: by name, a pair (times, values) or a pandas Series. A value holds until the next one's time.
            The factors of several multiply, so add up the wells of one field first.
        response: "proportional" makes the share NAME_share of the background proportional to the series, as
            for an injection rate. "exponential" changes its logarithm by NAME_effect for each standard
            deviation. The default is the first, unless the series has a negative value.

    Example:
        >>> from quakejax import point_process as pp
        >>> well = (["2010", "2012-06", "2014"], [0.0, 900.0, 300.0])
        >>> model = pp.with_time_covariates(model, catalog, series={"injection": well})  # doctest: +SKIP
    """
    if response not in (None, "proportional", "exponential"):
        raise QuakejaxError(f"The response must be proportional or exponential, not {response!r}.")
    start, end = fitted_period(model, catalog, start, end)
    for name, given in series.items():
        if f"{name}_lag" in parameters(model) or not re.fullmatch(r"\w+", name):
            raise QuakejaxError(
                f"A covariate needs a name of its own, of letters, digits and _, not {name!r}."
            )
        candidates = _candidates(name, *checked_series(name, given), start, end, response)
        forcing, level = _likeliest(
            candidates, _stand_in(model, catalog, start, end), bin_centres(start, end)
        )
        names = {field: f"{name}_{field}" for field in ("lag", "share", "effect") if hasattr(forcing, field)}
        model = _with(model, learnt_until(forcing, end), level, names, name)
    return model


def _with(
    model: PointProcess, modulation: Modulation, level: float, names: Mapping[str, str], title: str
) -> PointProcess:
    """With one more modulation, and the constant exp(`level`) taken into mu."""
    background, path = model.background, f"modulations.{len(model.modulations)}"
    if isinstance(background, MapBackground) and "mu" not in model.fixed:
        background = eqx.tree_at(lambda part: part.mu, background, background.mu * np.exp(level))
    return model.replace(
        background=background,
        modulations=(*model.modulations, modulation),
        aliases=(*model.aliases, *((f"{path}.{field}", name) for field, name in names.items())),
        name=name_with(model, title),
    )


def _candidates(
    name: str, days: np.ndarray, values: np.ndarray, start: float, end: float, response: Response | None
) -> list[Forcing]:
    """Start values that are far apart, since a series that repeats itself has an optimum at several lags."""
    if days[0] > start:
        raise QuakejaxError(
            f"The series {name} begins on {format_time(days[0])}, after the fit's start, "
            f"{format_time(start)}. Add an earlier row, with 0 if nothing went on before, or start later."
        )
    spans = np.diff(np.clip(np.append(days, np.inf), start, end))
    if np.ptp(values[spans > 0]) == 0:
        raise QuakejaxError(f"The series {name} does not change from {format_period(start, end)}.")
    typical = float(np.average(values, weights=spans))
    lags = np.geomspace((end - start) / BINS, (end - start) / 4, _LAGS_TRIED).clip(0.02, 5e3)
    if response == "exponential" or (response is None and values[days < end].min() < 0):
        scale = float(np.sqrt(np.average((values - typical) ** 2, weights=spans)))
        return [
            ExponentialForcing(name, days, values, typical, lag, scale=scale, effect=effect)
            for lag in lags
            for effect in (-1.0, -0.3, 0.3, 1.0)
        ]
    refuse_negative(name, values)
    return [
        ProportionalForcing(name, days, values, typical, lag, share=share)
        for lag in lags
        for share in (0.2, 0.6, 0.9)
    ]


def _likeliest(candidates: list[Forcing], stand_in: StandIn, times: Binned) -> tuple[Forcing, float]:
    """The best of them, and the constant that goes with it."""
    tried = []
    for forcing in candidates:
        logs, level = np.asarray(_log_factor(jax.tree.map(np.asarray, forcing), times)), 0.0
        for _ in range(_ROUNDS):
            value, slopes, curvatures = stand_in(logs + level)
            level += np.clip(slopes.sum() / curvatures.sum(), -1.0, 1.0)
        tried.append((np.nan_to_num(value, nan=-np.inf), forcing, level))
    return max(tried, key=lambda each: each[0])[1:]


@tuned_jit
def _log_factor(modulation: Modulation, days: Array) -> Array:
    return modulation.log_factor(days)


def _stand_in(model: PointProcess, catalog: Catalog, start: float, end: float) -> StandIn:
    """The likelihood of a factor on the background, with the kernels held and the productivity free."""
    if model.strain is not None or model.tie is not None:
        raise QuakejaxError("A background that varies in time cannot be combined with strain.")
    data = prepare(model, catalog, start, end, budget=SEARCH_BUDGET, lapses=False)
    terms, rates = jax.device_get(_terms_and_rates(as_arrays(model), data, bin_centres(start, end)))
    rows, exposure, offspring = data.scored_rows, rates * (end - start) / BINS, float(terms.offspring.sum())
    bins = bin_of(data.event_days[rows], start, end)
    background, triggered = np.maximum(terms.background[rows], 1e-30), terms.triggered[rows]

    def stand_in(logs: Binned) -> tuple[float, Binned, Binned]:
        own, expected, productivity = background * np.exp(logs)[bins], exposure * np.exp(logs), 1.0
        for _ in range(_ROUNDS if offspring else 0):
            productivity *= np.sum(triggered / (own + productivity * triggered)) / offspring
        rate = own + productivity * triggered
        chance = own / rate
        value = np.log(rate).sum() - expected.sum() - productivity * offspring
        # An event that may as well be an aftershock says less about the background.
        telling = chance @ chance / chance.sum()
        return value, np.bincount(bins, chance, BINS) - expected, telling * expected

    return stand_in


@one_thread_jit
def _terms_and_rates(
    model: PointProcess, data: Dataset, times: Array
) -> tuple[Terms, Float[Array, " times"]]:
    """With the background's detected events per day at the times."""
    detected = era_shares(model, data.eras)[jnp.searchsorted(data.eras.edges[1:-1], times)]
    return value_and_terms(model, data)[1], model.background.total() * detected * jnp.exp(
        log_factor(model, times)
    )
