"""The aftershock rate at each event, from its strong parents and a weighted sample of the others."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from quakejax.compiling import tuned_jit
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, cast, take
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.intensity import rate_at_magnitude
from quakejax.point_process.likelihood.pair_sums import PairSum, event_rate, later_pair
from quakejax.point_process.likelihood.tiles import Rows, Tiles
from quakejax.point_process.model import PointProcess
from quakejax.point_process.surrogate.pair_choice import sample_sources, strongest_source
from quakejax.point_process.surrogate.row_sums import Blocks, in_blocks, only_what_is_read, row_sums


def triggered_rate(model: PointProcess, pairs: Blocks) -> Float[Array, " rows"]:
    return row_sums(Partial(rate_at_magnitude, model.triggers), pairs)


def sample_pairs(
    model: PointProcess, data: Dataset, tiles: Tiles, rows: Rows, count: int, seed: int
) -> Blocks:
    """For each of these rows of the dataset, `count` weighted parents from among those in the tiles."""
    pairs = _event_pairs(model, data)
    source, weight = map(in_blocks, sample_sources(pairs, tiles, rows, count, seed))
    triggers = cast(model.triggers, data.precision)
    items = _gather_pairs(model.distance, triggers, pairs.sources, in_blocks(rows), source)
    return Blocks(items, weight.astype(data.precision)).sharing_parents(triggers, pairs.sources, source)


def likeliest_parents(
    model: PointProcess, data: Dataset, tiles: Tiles
) -> tuple[Rows, Float[np.ndarray, " events"]]:
    """For each row of the dataset, its strongest source in the tiles, or -1, and that source's rate."""
    return strongest_source(_event_pairs(model, data), tiles, np.arange(len(data.real)))


def _event_pairs(model: PointProcess, data: Dataset) -> PairSum:
    rate, events = cast((Partial(event_rate, model.distance, model.triggers), data.events), data.precision)
    return PairSum(rate, events, events)


@tuned_jit
def _gather_pairs(
    distance: Distance,
    triggers: tuple[Trigger, ...],
    events: Event,
    rows: Int[Array, "blocks events"],
    source: Int[Array, "blocks events parents"],
) -> Any:
    children = take(events, jnp.broadcast_to(rows[..., None], source.shape))
    pairs = later_pair(distance, take(events, source), children)
    return only_what_is_read(Partial(rate_at_magnitude, triggers), pairs)
