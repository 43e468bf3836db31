"""The likelihood near reference parameters, from the few pairs and parents that carry it.

Each event keeps its strong parents and a weighted sample of the others, and the compensator keeps a weighted
sample of parents. A control variate then makes the value and the gradient exact at the reference, so the
error is of second order. Nothing here knows which kernels the model has.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from quakejax.inference.devices import map_over_devices
from quakejax.kernels.events import Event, Values, cast
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.dataset import Eras, Lapses, Targets
from quakejax.point_process.intensity import Pair, rate_at_magnitude
from quakejax.point_process.likelihood import (
    amplitudes_of,
    era_shares,
    event_background,
    interval_shares,
    log_magnitude_terms,
    log_of_rate,
    missed_days,
    offspring_of,
)
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, Named, with_parameters
from quakejax.point_process.strain_path import CoarseStrain, coarse_path, run_of

_CORRECTION_REACH = 2.0


class PairBlocks(NamedTuple):
    """The kept pairs, gathered beforehand. Fields that the kernels do not read are None."""

    pairs: Pair
    weight: Float[Array, "blocks parents events"]
    scored: Bool[Array, "blocks events"]


class ParentSample(NamedTuple):
    """The parents that stand for all in the compensator."""

    parents: Event
    boundary: Boundary | None
    lag: Float[Array, "parents eras"]
    duration: Float[Array, "parents eras"]
    weight: Float[Array, " parents"]


class LapseSample(NamedTuple):
    """The nodes that stand for all lapses, each with parents whose weights hold their share in the region."""

    nodes: Lapses
    parents: Event
    lag: Float[Array, "parents nodes"]
    weight: Float[Array, "parents nodes triggers"]


class Correction(NamedTuple):
    """The exact value and slopes less the fast ones, at the reference."""

    reference: Named
    value: Float[Array, ""]
    slope: Named


class FastLikelihood(eqx.Module):
    """A function from named parameters to the log-likelihood, for `jit` and first derivatives.

    Build it with `quakejax.point_process.approximate`. Call it in 64-bit mode.
    """

    model: PointProcess
    layout: Layout = eqx.field(static=True)
    rows: Int[Array, " targets"]
    events: Event
    targets: Targets
    eras: Eras
    blocks: PairBlocks | None
    parents: ParentSample | None
    lapses: LapseSample | None
    strain: CoarseStrain | None
    correction: Correction

    def __call__(self, values: Named) -> Float[Array, ""]:
        value = self._uncorrected(values) + self.correction.value
        for entry in self.layout.entries:
            step = entry.natural(values[entry.name]) - self.correction.reference[entry.name]
            # A slope carried on for ever would reward running away along a flat direction.
            value += jnp.sum(
                self.correction.slope[entry.name] * _CORRECTION_REACH * jnp.tanh(step / _CORRECTION_REACH)
            )
        return value

    def _uncorrected(self, values: Named) -> Float[Array, ""]:
        dtype = self.events.magnitude.dtype
        model = with_parameters(self.model, values).tied()
        low, shares = cast(model, dtype), era_shares(model, self.eras)
        background = event_background(low, self.events, self.targets)
        if self.strain is None:
            background_rate = model.background.total()
            expected = background_rate * jnp.sum(shares * jnp.diff(self.eras.edges))
        else:
            detected = interval_shares(self.eras, shares, self.strain.intervals.duration)
            log_factor, background_rate, expected = coarse_path(model, self.strain, detected)
            background *= jnp.exp(log_factor[self.rows])
        value = log_magnitude_terms(low, self.events, self.targets).astype(float).sum()
        if self.blocks is None:
            value += log_of_rate(background, self.targets.scored).astype(float).sum()
        else:
            value += _sum_log_rates(cast(self.model, dtype), cast(values, dtype), background, self.blocks)
        if model.tie is not None:
            return value
        if self.parents is not None:
            expected += _expected_offspring(low, self.parents, shares.astype(dtype))
        if self.lapses is not None:
            if self.strain is not None:
                background_rate = jnp.asarray(background_rate)[run_of(self.lapses.nodes.interval)]
            rate = background_rate + _lapse_rates(low, self.lapses)
            expected -= jnp.sum(rate * missed_days(low, self.lapses.nodes).astype(float))
        return value - expected


def _sum_log_rates(template: PointProcess, values: Named, background: Values, blocks: PairBlocks) -> Array:
    """The sum of log lambda. Each block gives its gradient with its value, while it is still in the cache."""
    inputs = (values, background.reshape(blocks.scored.shape))
    held = jax.lax.stop_gradient(inputs)
    sums, (by_value, by_background) = map_over_devices(_block_term, (blocks, held[1]), (template, held[0]))
    slopes = (jax.tree.map(lambda slope: slope.astype(float).sum(axis=0), by_value), by_background)
    tangents = jax.tree.map(lambda slope, x, x0: jnp.sum(slope * (x - x0)), slopes, inputs, held)
    return sums.sum() + sum(jax.tree.leaves(tangents))


def _block_term(item: tuple[PairBlocks, Array], shared: tuple[PointProcess, Named]) -> tuple[Array, Any]:
    (block, background), (template, values) = item, shared
    unread = jnp.zeros_like(block.weight)
    pairs = jax.tree.map(lambda x: unread if x is None else x, block.pairs, is_leaf=lambda x: x is None)

    def term(values: Named, background: Array) -> Array:
        triggers = with_parameters(template, values).triggers
        rates = jax.vmap(jax.vmap(rate_at_magnitude, (None, 0)), (None, 0))(triggers, pairs)
        return (
            log_of_rate(background + jnp.sum(block.weight * rates, axis=0), block.scored).astype(float).sum()
        )

    return jax.value_and_grad(term, (0, 1))(values, background)


def _expected_offspring(model: PointProcess, sample: ParentSample, shares: Array) -> Float[Array, ""]:
    def one(parent: Event, boundary: Boundary | None, lag: Array, duration: Array) -> Array:
        return offspring_of(model, parent, amplitudes_of(model, parent, boundary), lag, duration, shares)

    return jnp.sum((sample.weight * jax.vmap(one)(*sample[:4])).astype(float))


def _lapse_rates(model: PointProcess, sample: LapseSample) -> Float[Array, " nodes"]:
    def one(parent: Event, lag: Array, weight: Array) -> Array:
        amplitudes = weight * amplitudes_of(model, parent, None)
        rates = [amplitudes[k] * trigger.decay(lag, parent) for k, trigger in enumerate(model.triggers)]
        return sum(rates, jnp.zeros_like(lag))

    return jax.vmap(jax.vmap(one))(sample.parents, sample.lag, sample.weight).sum(axis=0)


@jax.jit
def fast_value_and_gradient(fast: FastLikelihood, values: Named) -> tuple[Float[Array, ""], Named]:
    return jax.value_and_grad(fast)(values)


def no_correction(layout: Layout) -> Correction:
    zeros = {entry.name: np.zeros(entry.shape) for entry in layout.entries}
    return Correction(zeros, np.zeros(()), zeros)  # type: ignore[arg-type]


def corrected(fast: FastLikelihood, values: Named, value: float, gradient: Named) -> FastLikelihood:
    """The same likelihood, made to have this value and gradient at these parameters."""
    plain = eqx.tree_at(lambda tree: tree.correction, fast, jax.device_put(no_correction(fast.layout)))
    own_value, own_gradient = jax.device_get(fast_value_and_gradient(plain, values))
    entries = fast.layout.entries
    correction = (
        {entry.name: np.asarray(entry.natural(values[entry.name], np)) for entry in entries},
        np.asarray(value - own_value),
        {
            entry.name: np.asarray(
                (gradient[entry.name] - own_gradient[entry.name]) * entry.natural_unit(values[entry.name])
            )
            for entry in entries
        },
    )
    return eqx.tree_at(lambda tree: tree.correction, fast, Correction(*jax.device_put(correction)))
