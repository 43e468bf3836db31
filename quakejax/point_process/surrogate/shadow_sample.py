"""The events that shadows hide, from a sample of times and of the sources at each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.arrays import pad
from quakejax.compiling import tuned_jit
from quakejax.kernels.events import Event, Separation, Time, Values, cast, take
from quakejax.kernels.trigger import Boundary, Trigger
from quakejax.point_process.likelihood.dataset import Dataset, ShadowNodes
from quakejax.point_process.likelihood.exact import (
    Terms,
    amplitude_of,
    amplitudes_of,
    missed_days,
    triggering,
)
from quakejax.point_process.likelihood.pair_sums import PairSum, lag_to, regional_rate
from quakejax.point_process.likelihood.tiles import BLOCK, CHUNK, complete_tiles, systematic_sample
from quakejax.point_process.model import PointProcess
from quakejax.point_process.surrogate.pair_choice import sample_sources
from quakejax.point_process.surrogate.row_sums import (
    Blocks,
    in_blocks,
    only_what_is_read,
    row_sums,
    whole_blocks,
)


class ShadowSample(NamedTuple):
    """The nodes that stand for all shadows.

    Attributes:
        sources: a row of `RegionalSource` for each node, unless nothing triggers.
        rays: a row of `SourceRay` for each node, whose sum is 1 at the reference. Through its leading
            source, it follows the change in the share of aftershocks that stay in the region.
    """

    nodes: ShadowNodes
    sources: Blocks | None = None
    rays: Blocks | None = None

    def missed(self, model: PointProcess, background_rate: Values) -> Float[Array, ""]:
        """The expected number of hidden events, given the background's rate in the region at the nodes."""
        rate = background_rate
        if self.sources is not None:
            triggered = row_sums(Partial(_source_rate, triggering(model)), self.sources)
            if self.rays is not None:
                triggered *= row_sums(Partial(_share_within, model.triggers), self.rays)
            rate += triggered
        return jnp.sum(rate * missed_days(cast(model, self.nodes.weight.dtype), self.nodes).astype(float))


class SourceRay(NamedTuple):
    """A parent, a point on the outline as it sees it, and a factor for each trigger."""

    parent: Event
    point: Separation
    scale: tuple[Values, ...]


class RegionalSource(NamedTuple):
    """A parent, the lag from it to a node, and each trigger's share that stays in the region."""

    parent: Event
    lag: Values
    inside: tuple[Values, ...]


def sample_shadows(
    model: PointProcess, data: Dataset, terms: Terms, count: int, sources: int, random: np.random.Generator
) -> ShadowSample:
    """At least `count` nodes, each with so many `sources`. `terms` are exact at the model's parameters."""
    assert data.shadows is not None
    count, missed, seed = whole_blocks(count), np.abs(terms.missed), int(random.integers(2**16))
    # Nodes that lose next to nothing now may lose more at other parameters, so each keeps a chance.
    kept, chance = systematic_sample(missed + 0.1 * missed.mean() * (data.shadows.weight > 0), count, random)
    nodes = take(data.shadows, pad(kept, count))
    nodes = nodes._replace(weight=nodes.weight * pad(1 / chance, count, 0.0))
    blocks = _sample_sources(model, data, terms, nodes, sources, seed) if model.triggers else ()
    return ShadowSample(cast(nodes, data.precision), *blocks)


def _sample_sources(
    model: PointProcess, data: Dataset, terms: Terms, nodes: ShadowNodes, count: int, seed: int
) -> tuple[Blocks, Blocks | None]:
    rows, chunks = np.arange(len(nodes.days)), len(data.real) // CHUNK + 1
    # Room for every source at every node, so that all samples share compiled code.
    tiles = complete_tiles(rows, 0 * rows, nodes.interval).grown(len(rows) // BLOCK * chunks, 0, chunks)
    low, sources, times = cast(
        (triggering(model), (data.events, terms.amplitudes), Time.from_days(nodes.days)), data.precision
    )
    pairs = PairSum(Partial(regional_rate, low.triggers), sources, times)
    source, weight = map(in_blocks, sample_sources(pairs, tiles, rows, count, seed))
    boundary = cast(take(data.boundary, source[..., 0]), data.precision)
    items, rays = _regional_sources(
        low, *take(sources, source), take(times, in_blocks(rows)[..., None]), boundary
    )
    if rays is not None:
        rays = rays.sharing_parents(model.triggers, sources[0], source[..., :1])
    return Blocks(items, weight.astype(data.precision)).sharing_parents(
        model.triggers, sources[0], source
    ), rays


@tuned_jit
def _regional_sources(
    model: PointProcess,
    parents: Event,
    amplitudes: Float[Array, "blocks nodes parents triggers"],
    times: Time,
    boundary: Boundary | None,
) -> tuple[RegionalSource, Blocks | None]:
    """The rows of a `ShadowSample`. `boundary` is that of each node's first parent."""
    whole = jax.vmap(jax.vmap(jax.vmap(lambda parent: amplitudes_of(model, parent, None))))(parents)
    lag, inside = lag_to(times, parents), jnp.unstack(amplitudes / jnp.maximum(whole, 1e-30), axis=-1)
    sources = only_what_is_read(Partial(_source_rate, model), RegionalSource(parents, lag, inside))
    if boundary is None:
        return sources, None
    first, lag, whole, amplitudes = take((parents, lag, whole, amplitudes), np.s_[:, :, 0])
    decay = jnp.stack([jax.vmap(jax.vmap(trigger.decay))(lag, first) for trigger in model.triggers], axis=-1)
    scale = whole * decay / jnp.maximum(jnp.sum(amplitudes * decay, axis=-1, keepdims=True), 1e-30)
    first, scale = jax.tree.map(
        lambda x: jnp.broadcast_to(x[..., None], boundary.turn.shape), (first, jnp.unstack(scale, axis=-1))
    )
    rays = SourceRay(first, Separation.of(boundary.east, boundary.north), scale)
    return sources, Blocks(only_what_is_read(Partial(_share_within, model.triggers), rays), boundary.turn)


def _source_rate(model: PointProcess, source: RegionalSource) -> Float[Array, ""]:
    """Events per day in the region from one parent."""
    parent, lag, inside = source
    rates = []
    for trigger, share in zip(model.triggers, inside, strict=True):
        own = trigger.for_parent(parent)
        rates.append(share * amplitude_of(own, model.magnitudes, parent, None) * own.decay(lag, parent))
    return sum(rates[1:], rates[0])


def _share_within(triggers: tuple[Trigger, ...], ray: SourceRay) -> Float[Array, ""]:
    """The share of a parent's aftershocks that are nearer than a point, in its direction."""
    shares = []
    for trigger, scale in zip(triggers, ray.scale, strict=True):
        kernel = trigger.for_parent(ray.parent).spatial
        shares.append(scale * (1 - kernel.tail(ray.point, ray.parent) / kernel.total(ray.parent)))
    return sum(shares[1:], shares[0])
