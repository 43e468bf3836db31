"""Strain through a catalog: its factor at every event, and the background's integral between events.

Row j stands for event j and for the interval that ends with it; the first row of padding holds the
interval that ends with the period. `exact_path` follows S at every node. `coarse_path` is its fast form.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.kernels.events import Event, Values, cast
from quakejax.kernels.special import exprel
from quakejax.point_process.dataset import Dataset
from quakejax.point_process.history import points
from quakejax.point_process.intensity import loading, release_at
from quakejax.point_process.model import PointProcess
from quakejax.point_process.timeline import chebyshev

_RUN = 32  # Events in one running sum. Every padded size is a multiple of it.
_SPANS = 128


class Path(NamedTuple):
    """log s just before each event, and the region's background: its rate then, and its integral up to then."""

    log_factor: Float[Array, " events"]
    rate: Float[Array, " events"]
    integral: Float[Array, " events"]


class Intervals(NamedTuple):
    """The part of each row's interval that is in the period, in days since the strain's origin."""

    begin: Values
    duration: Values
    releases: Values

    @classmethod
    def of(cls, model: PointProcess, data: Dataset) -> "Intervals":
        xp = np if isinstance(data.real, np.ndarray) else jnp
        start, end = data.eras.edges[0], data.eras.edges[-1]
        origin = start if model.strain is None else model.strain.origin.days
        days = xp.where(data.real, data.events.time.days, end)
        ends = xp.clip(days, start, end)
        begins = xp.append(start, ends[:-1])
        return cls(begins - origin, ends - begins, data.real & (days >= origin))


def exact_path(model: PointProcess, data: Dataset) -> Path:
    """Exact in time, at a cost of events x nodes. Events at the same time release in the catalog's order."""
    intervals = Intervals.of(model, data)
    if (strain := model.strain) is None:
        total = model.background.total() + jnp.zeros(len(data.real))
        return Path(jnp.zeros(len(data.real)), total, total * intervals.duration)
    weights, gain = _node_rates(model), jax.vmap(loading, (None, 0))(model, strain.nodes)

    @jax.checkpoint
    def follow(released: Array, run: tuple[Event, Intervals, Array]) -> tuple[Array, Path]:
        events, (begin, duration, releases), node = run
        amounts = _release_table(model, events, strain.nodes, data.precision) * releases[:, None]
        before = released + _sum_before(amounts.astype(float))
        at_begin = strain.coupling * (gain * begin[:, None] - before)
        growth = strain.coupling * gain * duration[:, None]
        first, rise = cast((at_begin, growth), data.precision)
        return released + amounts.astype(float).sum(axis=0), Path(
            (at_begin + growth)[jnp.arange(_RUN), node],
            jnp.exp(first + rise) @ weights,
            (jnp.exp(first) * exprel(rise)) @ weights * duration,
        )

    rows = (data.events, intervals, jnp.asarray(strain.node_of_cell)[data.targets.cell])
    _, path = jax.lax.scan(follow, jnp.zeros_like(gain), jax.tree.map(lambda x: x.reshape(-1, _RUN), rows))
    return jax.tree.map(jnp.ravel, path)


class CoarseStrain(NamedTuple):
    """S is followed at a few Chebyshev points, and the background is integrated over a few spans of time.

    Attributes:
        points: the Chebyshev points.
        to_nodes: interpolation from them to the strain's nodes.
        to_events: the same, to each event's node.
        span: the span of each run of rows.
    """

    points: Event
    events: Event
    intervals: Intervals
    to_nodes: Float[np.ndarray, "points nodes"]
    to_events: Float[np.ndarray, "events points"]
    span: Int[np.ndarray, " runs"]

    @classmethod
    def of(cls, model: PointProcess, data: Dataset, order: int) -> "CoarseStrain":
        """With `order` points along the region's longer side."""
        assert model.strain is not None
        places = [np.asarray(model.strain.nodes.longitude), np.asarray(model.strain.nodes.latitude)]
        sides = np.array([max(np.ptp(values), 1e-6) for values in places])
        axes, weights = [], []
        for values, side in zip(places, sides, strict=True):
            shares, to_nodes = chebyshev(
                (values - values.min()) / side, 2 + round((order - 2) * side / sides.max())
            )
            axes.append(values.min() + side * shares)
            weights.append(to_nodes)
        to_nodes = np.einsum("ni,nj->nij", *weights).reshape(len(places[0]), -1)
        grid = points(model, 0.0, *map(np.ravel, np.meshgrid(*axes, indexing="ij")))
        to_events = to_nodes[np.asarray(model.strain.node_of_cell)[data.targets.cell]]
        runs = len(data.real) // _RUN
        arrays = (grid, data.events, Intervals.of(model, data), to_nodes.T, to_events)
        return cls(*cast(arrays, data.precision), np.arange(runs) * min(_SPANS, runs) // runs)


def coarse_path(
    model: PointProcess, coarse: CoarseStrain, detected: Float[Array, " events"]
) -> tuple[Float[Array, " events"], Float[Array, " runs"], Float[Array, ""]]:
    """log s at each event, the background's mean rate in each run of rows, and its detected count.

    Within a span, the mean of exp(coupling S) comes from the mean and the variance of S over time.

    Args:
        detected: the share of events that are detected in each row's interval.
    """
    assert model.strain is not None
    dtype, (begin, duration, releases) = coarse.to_nodes.dtype, coarse.intervals
    low = cast(model, dtype)
    coupling, runs = low.strain.coupling, len(coarse.span)  # type: ignore[union-attr]
    gain = jax.vmap(loading, (None, 0))(low, coarse.points)

    def follow(
        released: Array, rows: tuple[Event, Intervals, Array, Array]
    ) -> tuple[Array, tuple[Array, ...]]:
        events, (begin, duration, releases), to_events, exposure = rows
        amounts = _release_table(model, events, coarse.points, dtype) * releases[:, None]
        amounts = amounts.reshape(-1, _RUN, len(gain))
        totals = amounts.sum(axis=1)
        before = released + _sum_before(totals)[:, None] + _sum_before(amounts)
        rise = (gain * duration[:, None]).reshape(amounts.shape)
        middle = (gain * begin[:, None]).reshape(amounts.shape) + rise / 2 - before
        exposure = exposure.reshape(-1, _RUN, 1)
        return released + totals.sum(axis=0), (
            jnp.sum(to_events.reshape(amounts.shape) * (middle + rise / 2), axis=2),
            jnp.sum(exposure * middle, axis=1),
            jnp.sum(exposure * (middle**2 + rise**2 / 12), axis=1),
        )

    exposure = duration * detected.astype(dtype)
    rows = (coarse.events, coarse.intervals, coarse.to_events, exposure)
    # Several runs at a time keep the working set in the cache.
    steps = runs // np.gcd(runs, 8)
    grouped = jax.tree.map(lambda x: x.reshape(steps, -1, *x.shape[1:]), rows)
    _, (at_events, first, second) = jax.lax.scan(follow, jnp.zeros_like(gain), grouped)

    def by_span(values: Array) -> Array:
        return jax.ops.segment_sum(values, coarse.span, min(_SPANS, runs), indices_are_sorted=True)

    days = by_span(exposure.astype(float).reshape(runs, _RUN).sum(axis=1))
    mean, square = (
        by_span(x.reshape(runs, -1)) / jnp.maximum(days, 1e-9)[:, None].astype(dtype) for x in (first, second)
    )
    exponent = jnp.dot(
        coupling * mean + coupling**2 * (square - mean**2) / 2, coarse.to_nodes, precision="highest"
    )
    rate = jnp.sum(jnp.exp(exponent) * _node_rates(model).astype(dtype), axis=1)
    return coupling * at_events.ravel(), rate[coarse.span], jnp.sum(rate * days)


def run_of(row: Values) -> Values:
    """The run that holds a row."""
    return row // _RUN


def _node_rates(model: PointProcess) -> Float[Array, " nodes"]:
    assert model.strain is not None
    count = len(model.strain.nodes.longitude)
    return jax.ops.segment_sum(model.background.cell_rates(), model.strain.node_of_cell, count)


def _release_table(
    model: PointProcess, events: Event, at: Event, dtype: str
) -> Float[Array, "events points"]:
    assert model.strain is not None
    release, events, at = cast((model.strain.release, events, at), dtype)
    return jax.vmap(lambda point: release_at(release, model.distance, events, point), out_axes=1)(at)


def _sum_before(values: Float[Array, "... rows columns"]) -> Float[Array, "... rows columns"]:
    """The sum of earlier rows, as a product with a triangle, which is faster than a cumulative sum."""
    return jnp.matmul(np.tri(values.shape[-2], k=-1, dtype=values.dtype), values, precision="highest")
