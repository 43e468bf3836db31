"""The chance of at least one large event, from simulated catalogs that may hold none.

Counting the catalogs with an M7 cannot resolve a chance of 1 in 100,000. But every simulated event had a
known chance q of being that large. Let H be the sum of -ln(1 - q) over a catalog that is kept free of large
events; then P(none) = E exp(-H). A catalog shows its H up to its first large event, where it is censored, so
the Kaplan-Meier estimator gives the distribution of H. Triggering by smaller events is fully included.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.arrays import with_float64
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.forecast import CatalogForecast
from quakejax.kernels.detection import NO_SHADOW
from quakejax.mainshocks import expand_ranges
from quakejax.point_process.blocks import Blocks
from quakejax.point_process.forecasting.catalogs import model_and_draws
from quakejax.point_process.history import detection_state, mark, points
from quakejax.point_process.margin import source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.results import Fit
from quakejax.point_process.simulation.ensemble import Ensemble, count_draws

_GROUPS = 10
_PAIRS_AT_ONCE = 1 << 20
_SHADOW_STEP = 0.01
"""Shadows are rounded to this, in magnitude. It moves one event's q by about 1% at most, either way."""


@with_float64
def chance_of_any(
    fit: Fit | PointProcess,
    catalog: Catalog,
    simulated: CatalogForecast,
    spans: Float[np.ndarray, " spans"],
    sizes: Float[np.ndarray, " sizes"],
) -> tuple[Float[np.ndarray, "spans sizes"], Float[np.ndarray, "spans sizes"]]:
    """The chances within each span of days, and their Monte Carlo standard errors.

    `simulated` must be what `forecast` gave for this fit and catalog.
    """
    model, draws = model_and_draws(fit)
    ids, count = simulated.catalog_id, simulated.n_catalogs
    # With aftershocks smaller than their parent, q depends on the parent, which a catalog does not name.
    known = len(ids) and not any(trigger.smaller_only for trigger in model.triggers)
    # Nor does it hold the marks that come from earlier events.
    known = known and not (model.law_reads.marks and model.memory)
    shares, kind = _shares(model, draws, catalog, simulated, sizes) if known else (None, None)
    ends = np.sort(simulated.start + spans)
    # Each catalog has one total for each stretch between two ends, and one for the time after the last.
    stretch = ids * (len(ends) + 1) + np.searchsorted(ends, simulated.time, side="right")
    group, uniform = np.arange(count) % _GROUPS, np.random.default_rng(0).random(count)
    chance, error = np.zeros((2, len(spans), len(sizes)))
    for column, size in enumerate(sizes):
        large = np.flatnonzero(simulated.magnitude >= size - MAGNITUDE_TOLERANCE)
        first = np.full(count, len(ids))
        np.minimum.at(first, ids[large], large)
        struck = np.flatnonzero(first < len(ids))
        first_time = np.full(count, np.inf)
        first_time[struck] = simulated.time[first[struck]]
        if shares is not None:
            hazard = -np.log1p(-np.minimum(shares[:, column], 1 - 1e-15))[kind]
            before = np.arange(len(ids)) < first[ids]
            totals = np.bincount(stretch, hazard * before, count * (len(ends) + 1))
            totals = totals.reshape(count, -1).cumsum(axis=1)
        for row, span in enumerate(spans):
            hit = first_time < simulated.start + span
            if shares is None:
                chance[row, column], error[row, column] = hit.mean(), hit.std() / np.sqrt(count)
                continue
            total = totals[:, np.searchsorted(ends, simulated.start + span)].copy()
            # The large event came somewhere within its own step of hazard.
            total[hit] -= np.log1p(uniform[hit] * np.expm1(-hazard[first[hit]]))
            chance[row, column] = _kaplan_meier(total, hit)
            others = [group != left_out for left_out in range(min(_GROUPS, count))]
            jackknife = [_kaplan_meier(total[kept], hit[kept]) for kept in others]
            error[row, column] = np.std(jackknife) * np.sqrt(len(others) - 1) if count > 1 else np.nan
    return chance, error


def _kaplan_meier(total: Float[np.ndarray, " catalogs"], censored: Bool[np.ndarray, " catalogs"]) -> float:
    """1 - E exp(-H). What is left after the last censored catalog counts as certain."""
    order = np.lexsort((censored, total))
    surviving = np.cumprod(np.append(1.0, 1 - ~censored[order] / np.arange(len(total), 0, -1)))
    return float(np.diff(surviving) @ np.expm1(-total[order]) + surviving[-1])


def _shares(
    model: PointProcess,
    draws: dict[str, np.ndarray],
    catalog: Catalog,
    simulated: CatalogForecast,
    sizes: np.ndarray,
) -> tuple[Float[np.ndarray, "kinds sizes"], Int[np.ndarray, " events"] | slice]:
    """q: the chance that an event would be at least each size, given its time, its place and all before.

    Returns:
        The chances for each kind of event, and the index that gives every event its kind.
    """
    n_draws = min(count_draws(model, draws), simulated.n_catalogs)
    blocks = Blocks((Ensemble.of(model, draws, n_draws), sizes))
    draw = simulated.catalog_id % n_draws
    if model.law_reads.anything:
        depth = np.nan_to_num(simulated.depth)
        places = points(model, simulated.time, simulated.longitude, simulated.latitude, depth)
        state = None if model.detection is None else _detection_state(model, catalog, simulated)
        return blocks.map(_share_kernel, (draw, places, state)), slice(None)
    if model.detection is None:
        return blocks.map(_share_kernel, (np.arange(n_draws), None, None)), draw
    level, shadow = _detection_state(model, catalog, simulated)
    # Events of one draw, level of completeness and depth of shadow all have the same answer.
    levels, steps = np.unique(level), np.rint((shadow - NO_SHADOW) / _SHADOW_STEP).astype(int)
    shape = (n_draws, len(levels), steps.max() + 1)
    code = np.ravel_multi_index((draw, np.searchsorted(levels, level), steps), shape)
    present = np.bincount(code) > 0
    draw, era, steps = np.unravel_index(np.flatnonzero(present), shape)
    states = (levels[era], NO_SHADOW + _SHADOW_STEP * steps)
    return blocks.map(_share_kernel, (draw, None, states)), (np.cumsum(present) - 1)[code]


def _share_kernel(item: tuple[Any, ...], shared: tuple[Ensemble, Array]) -> Float[Array, " sizes"]:
    (draw, place, state), (ensemble, sizes) = item, shared
    model = ensemble.member(draw)
    law = model.magnitudes
    if model.law_reads.marks:
        place = mark(model, place, None)
    above = jax.vmap(law.at_least, (0, None))(sizes, place)
    if model.detection is None:
        return above
    magnitudes, weights = law.quadrature(place)
    detected = weights * jnp.exp(model.detection.log_probability(magnitudes, *state))
    # The quadrature gives only the mean detection above a size, so that its nodes need not fall on the size.
    large = magnitudes >= sizes[:, None] - MAGNITUDE_TOLERANCE
    return above * (large @ detected) / jnp.maximum(large @ weights, 1e-300) / detected.sum()


def _detection_state(
    model: PointProcess, catalog: Catalog, simulated: CatalogForecast
) -> tuple[np.ndarray, np.ndarray]:
    """The completeness and the shadow at each simulated event, from the history and from its own catalog."""
    assert model.detection is not None
    time, past = simulated.time, source_events(model, catalog, simulated.start)
    level, shadow = detection_state(model, Catalog([], [], [], []), time)
    if (caster := model.detection.shadow) is None:
        return level, shadow
    early = np.flatnonzero(time < np.max(past.time + caster.duration(past.magnitude), initial=-np.inf))
    early = early[np.argsort(time[early])]
    shadow[early] = detection_state(model, past, time[early])[1]

    durations = caster.duration(simulated.magnitude)
    casters = np.flatnonzero(durations)
    # Complex numbers sort by their real part, then by their imaginary part.
    keys = simulated.catalog_id + 1j * time
    reach = np.maximum(np.searchsorted(keys, keys[casters] + 1j * durations[casters]) - casters - 1, 0)
    edges = np.flatnonzero(np.diff(np.cumsum(reach) // _PAIRS_AT_ONCE)) + 1
    for rows, counts in zip(np.split(casters, edges), np.split(reach, edges), strict=True):
        owner, later = expand_ranges(rows + 1, rows + 1 + counts)
        source = rows[owner]
        np.maximum.at(shadow, later, caster.cast_by(simulated.magnitude[source], time[later] - time[source]))
    return level, shadow
