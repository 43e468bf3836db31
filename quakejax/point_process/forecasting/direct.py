"""Short-term probabilities straight from the intensity, with no simulation (Holden et al., section 2.3)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from quakejax.arrays import with_float64
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.inference.devices import replicate
from quakejax.kernels.events import Event, Values, cast, take
from quakejax.point_process.blocks import Blocks, padded_history
from quakejax.point_process.forecasting.catalogs import (
    MOST_DRAWS,
    check_days,
    check_hindsight,
    model_and_draws,
)
from quakejax.point_process.forecasting.large_shares import Sites, large_shares, piece_ends
from quakejax.point_process.history import points
from quakejax.point_process.likelihood.boundary import boundaries
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import Pieces, known_at
from quakejax.point_process.places import place_of
from quakejax.point_process.results import Fit
from quakejax.point_process.simulation.ensemble import (
    COLUMNS,
    DEPTH,
    LATITUDE,
    LONGITUDE,
    Ensemble,
    Rows,
    event_of,
    no_events,
)
from quakejax.point_process.simulation.loading import gain_and_release
from quakejax.point_process.simulation.outset import Outset
from quakejax.point_process.strain.state import strained_days
from quakejax.times import TimeLike, to_days

_PARENTS = 1024

Question = tuple[Ensemble, Values, Float[Array, " spans"], Float[Array, " sizes"]]
"""The models, the start, the spans of days and the magnitudes."""


@with_float64
def short_term_probability(
    fit: Fit | PointProcess,
    catalog: Catalog,
    start: TimeLike,
    days: ArrayLike = 1.0,
    magnitude: ArrayLike | None = None,
) -> Float[np.ndarray, "*spans_and_sizes"]:
    """The chance of at least one event of `magnitude` or more in the region within `days`, detected or not.

    It is 1 - exp(-integral of the intensity), averaged over the fit's draws, with the history as it is at
    `start`. At the model's threshold, the default magnitude, that is exact. Above it, it leaves out what
    smaller events within the period go on to trigger, so it is too low, and more so for longer periods.
    With strain, it also leaves out what those events release. A magnitude law that varies is read through the
    period, for aftershocks at their parent's place. A latent productivity is taken at its mean, which makes a
    high chance after a mainshock somewhat too high.

    Returns:
        An array with the shape of `days` followed by that of `magnitude`.
    """
    check_days(days)
    check_hindsight(fit, start)
    model, draws = model_and_draws(fit)
    magnitude = model.magnitudes.mc if magnitude is None else magnitude
    check_magnitudes(model, magnitude)
    start = to_days(start)
    outset = Outset.of(known_at(model, start), draws, catalog, (start, start), MOST_DRAWS)
    spans, sizes = (np.ravel(values).astype(float) for values in (days, magnitude))
    if model.law_reads.beyond_epicentre:
        expected = _piece_by_piece(outset, start, spans, sizes)
    else:
        counts = _expected(outset, start, spans, sizes)
        expected = counts.background + counts.aftershocks
    if not (expected >= 0).all():
        raise QuakejaxError("The model's rate is negative or not a number. Check its parameters.")
    return -np.expm1(-expected).mean(axis=0).reshape(np.shape(days) + np.shape(magnitude))[()]


def check_magnitudes(model: PointProcess, magnitude: ArrayLike) -> None:
    sizes, law = np.asarray(magnitude, dtype=float), model.magnitudes
    if not (sizes.size and (np.isfinite(sizes) & (sizes >= law.lowest - MAGNITUDE_TOLERANCE)).all()):
        raise QuakejaxError(
            f"The model is for M >= {law.mc:g}, and cannot give the chance of M {sizes.tolist()}."
        )


class _Counts(NamedTuple):
    """Expected numbers of events. `by_parent` is under the first draw."""

    background: Float[np.ndarray, "draws spans sizes"]
    aftershocks: Float[np.ndarray, "draws spans sizes"]
    by_parent: Float[np.ndarray, "parents spans sizes"] | None


def _expected(outset: Outset, start: float, spans: np.ndarray, sizes: np.ndarray) -> _Counts:
    ensemble, n_draws, past, belief = outset
    model, question = ensemble.model, replicate((ensemble, np.asarray(start), spans, sizes))
    strain = None if model.strain is None else gain_and_release(ensemble, past, n_draws)
    background = Blocks(question).map(_background_kernel, (np.arange(n_draws), strain), group=1, groups=1)
    if model.modulations:
        pieces = Pieces.through(model, start + np.append(0.0, spans))
        by_piece = Blocks((ensemble, pieces)).map(_exposure_kernel, np.arange(n_draws), group=1, groups=1)
        days = np.cumsum(by_piece, axis=1)[:, np.searchsorted(pieces.edges[1:], start + spans)]
        background = background * (days / spans)[..., None]
    if not (len(past) and model.triggers):
        return _Counts(background, 0 * background, None)
    factors = np.ones((len(past), len(spans), 1))
    if belief is not None:
        factors[belief.rows, :, 0] = np.transpose(
            [belief.factors_ahead(start, start + days) for days in spans]
        )
    return _Counts(background, *_direct_aftershocks(model, question, past, factors, n_draws))


def _piece_by_piece(
    outset: Outset, start: float, spans: np.ndarray, sizes: np.ndarray
) -> Float[np.ndarray, "draws spans sizes"]:
    """For a law that is no fixed map: all the events of each piece of the period, times its large share."""
    ensemble, n_draws, past, _ = outset
    model, ends = ensemble.model, piece_ends(spans)
    counts = _expected(outset, start, ends, np.array([model.magnitudes.mc]))
    kinds = [(counts.background, Sites.of_background(model, len(ends)))]
    if counts.by_parent is not None:
        by_piece = np.diff(counts.by_parent[..., 0], prepend=0.0)
        kinds.append(
            (counts.aftershocks, Sites(past[:, LONGITUDE], past[:, LATITUDE], past[:, DEPTH], by_piece))
        )
    rows = np.concatenate([no_events(model, model.memory, start), past[:, :COLUMNS]])
    earlier, times = event_of(model, rows[len(past) :]), start + ends - np.diff(ends, prepend=0.0) / 2
    large = sum(
        np.maximum(np.diff(so_far, axis=1, prepend=0.0), 0.0)
        * large_shares(ensemble, n_draws, earlier, sites, times, sizes)
        for so_far, sites in kinds
    )
    return np.cumsum(large, axis=1)[:, np.searchsorted(ends, spans)]


def _direct_aftershocks(
    model: PointProcess,
    question: Question,
    past: Rows,
    factors: Float[np.ndarray, "parents spans 1"],
    n_draws: int,
) -> tuple[Float[np.ndarray, "draws spans sizes"], Float[np.ndarray, "parents spans sizes"]]:
    """The expected number of the history's children in the region, and each parent's under the first draw.

    Under the first draw every parent is summed. How the other draws differ from it is taken from the parents
    that matter most and a systematic sample of the rest.
    """
    outline = boundaries(model.replace(whole_plane=False), event_of(model, past))
    blocks = Blocks((question, jax.tree.map(padded_history, (past, outline))))

    def by_parent(rows: np.ndarray, draws: np.ndarray) -> Float[np.ndarray, "draws rows spans sizes"]:
        found = blocks.map(_aftershock_kernel, (np.tile(rows, len(draws)), np.repeat(draws, len(rows))))
        return found.reshape(len(draws), len(rows), *found.shape[1:]) * factors[rows]

    (first,) = by_parent(np.arange(len(past)), np.arange(1))
    total = first.sum(axis=0)
    importance = np.mean(first / np.maximum(total, 1e-300), axis=(1, 2)) + 0.05 / len(past)
    chance = np.minimum(importance * (_PARENTS - 1) / importance.sum(), 1.0)
    chance[:] = 1.0 if len(past) <= _PARENTS else chance
    sampled = np.diff(np.floor(0.5 + np.cumsum(chance * (chance < 1))), prepend=0.0) > 0
    rows = np.flatnonzero(sampled | (chance == 1))
    sums = np.tensordot(by_parent(rows, np.arange(n_draws)), 1 / chance[rows], (1, 0))
    return sums * np.divide(total, sums[0], out=np.ones_like(total), where=sums[0] > 0), first


def _aftershock_kernel(
    item: tuple[Array, Array], shared: tuple[Question, Any]
) -> Float[Array, "spans sizes"]:
    (index, draw), ((ensemble, start, spans, sizes), parents) = item, shared
    row, outline = take(parents, index)
    model, parent = ensemble.member(draw), ensemble.parent(row)
    law, lag = model.magnitudes, start - parent.time.days
    place = place_of(parent, law.mc, None) if _has_b_map(model) else None
    shares = jax.vmap(law.at_least, (0, None))(sizes, place)
    expected = jnp.zeros((len(spans), len(sizes)))
    for trigger in model.triggers:
        in_time = jax.vmap(trigger.decay_integral, (None, 0, None))(lag, spans, parent)
        allowed = jnp.maximum(shares - (1 - trigger.allowed_share(law, parent)), 0.0)
        expected += trigger.amplitude(parent, cast(outline, float)) * jnp.outer(in_time, allowed)
    return expected


def _background_kernel(item: tuple[Any, ...], question: Question) -> Float[Array, "spans sizes"]:
    (draw, strain), (ensemble, start, spans, sizes) = item, question
    model = ensemble.member(draw)
    counts = spans[:, None] * model.background.cell_rates()
    if model.strain is not None:
        gain, released = strain
        days = jax.vmap(strained_days, (None, None, None, None, 0))(model, gain, released, start, spans)
        counts = days[:, model.strain.node_of_cell] * model.background.cell_rates()
    return counts @ _cell_shares(model, sizes)


def _exposure_kernel(draw: Array, shared: tuple[Ensemble, Pieces]) -> Float[Array, " pieces"]:
    ensemble, pieces = shared
    return pieces.exposure(ensemble.member(draw))


def _cell_shares(model: PointProcess, sizes: Values) -> Float[Array, "cells sizes"]:
    """P(M >= size) at the centre of each of the background's cells."""
    law, grid = model.magnitudes, model.background.grid

    def shares_at(place: Event | None) -> Array:
        return jax.vmap(law.at_least, (0, None))(sizes, place)

    if not _has_b_map(model):
        return jnp.broadcast_to(shares_at(None), (grid.size, len(sizes)))
    return jax.vmap(shares_at)(points(model, 0.0, *grid.centres()))


def _has_b_map(model: PointProcess) -> bool:
    """Whether the law depends on the epicentre alone."""
    return model.law_reads.place and not model.law_reads.beyond_epicentre
