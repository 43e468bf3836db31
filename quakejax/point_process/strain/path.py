"""Strain through a catalog: its factor at every event, and the background's integral between events.

Row j stands for event j and for the interval that ends with it; the first row of padding holds the
interval that ends with the period. `exact_path` follows S at every node. `coarse_path` is its fast form.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from quakejax.arrays import namespace
from quakejax.compiling import on_gpu_schedule
from quakejax.kernels.background import MapBackground
from quakejax.kernels.events import Event, Values, cast, take
from quakejax.kernels.indexing import look_up, sum_by_index
from quakejax.kernels.special import exprel, gauss_legendre
from quakejax.point_process.history import points
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.timeline import chebyshev
from quakejax.point_process.model import PointProcess
from quakejax.point_process.strain.state import (
    Smooth,
    loading,
    release_at,
    smooth_at,
    steady_at_nodes,
    steady_from,
)
from quakejax.point_process.strain.table import Table, mean_release

_RUN = 32  # Events in one running sum. Every padded size is a multiple of it.
_SPANS = 128
_TIMES_IN_SPAN, _TIMES_IN_SPAN_WITH_SLIP = 2, 8
_SMALL_REGION_DEGREES = 3.3


class Path(NamedTuple):
    """log s just before each event, the background's rate then, and its integral over the interval."""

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
        xp = namespace(data.real)
        start, end = data.eras.edges[0], data.eras.edges[-1]
        origin = start if model.strain is None else model.strain.origin.days
        days = xp.where(data.real, data.events.time.days, end)
        ends = xp.clip(days, start, end)
        begins = xp.append(start, ends[:-1])
        return cls(begins - origin, ends - begins, data.real & (days >= origin))


def exact_path(model: PointProcess, data: Dataset) -> Path:
    """Exact in time, at a cost of events x nodes. Events at the same time release in the catalog's order."""
    intervals = Intervals.of(model, data)
    if model.strain is None:
        total = model.background.total() + jnp.zeros(len(data.real))
        return Path(jnp.zeros(len(data.real)), total, total * intervals.duration)
    return _follow_nodes(model, data)[0]


def balanced(model: PointProcess, data: Dataset) -> PointProcess:
    """The model with its background over the mean of s in the period, at each node.

    The background then keeps its mean rate everywhere, whatever the strain. Holden et al. ask that of
    lambda_2, and it lets a `Tie` drop the likelihood's integral.
    """
    background, strain = model.background, model.strain
    assert strain is not None and isinstance(background, MapBackground)
    mean = _follow_nodes(model, data)[1] / (data.eras.edges[-1] - data.eras.edges[0])
    shape = background.shape / mean[strain.node_of_cell]
    total = jnp.sum(shape * background.area)
    return model.replace(background=replace(background, shape=shape / total, mu=background.mu * total))


class _Rows(NamedTuple):
    events: Event
    intervals: Intervals
    node: Int[Array, " rows"]


def _follow_nodes(model: PointProcess, data: Dataset) -> tuple[Path, Float[Array, " nodes"]]:
    """The path, and the integral of s over the period at each node."""
    strain = model.strain
    assert strain is not None
    weights, steady = _node_rates(model), steady_at_nodes(model)

    @jax.checkpoint
    def follow(totals: tuple[Array, Array], rows: _Rows) -> tuple[tuple[Array, Array], Path]:
        (released, exposure), (begin, duration, releases) = totals, rows.intervals
        amounts = _release_table(model, rows.events, strain.nodes, data.precision) * releases[:, None]
        before, released = _running_totals(released, amounts.astype(float))
        slipped = strain.slipped(begin)
        at_begin = strain.coupling * (steady.gain * begin[:, None] - before - slipped)
        growth = steady.gain * duration[:, None] - (strain.slipped(begin + duration) - slipped)
        growth *= strain.coupling
        first, rise = cast((at_begin, growth), data.precision)
        mean = jnp.exp(first) * exprel(rise)
        return (released, exposure + duration @ mean), Path(
            jnp.take_along_axis(at_begin + growth, rows.node[:, None], axis=1)[:, 0],
            jnp.exp(first + rise) @ weights,
            mean @ weights * duration,
        )

    def along(rows: _Rows) -> tuple[Path, Float[Array, " nodes"]]:
        totals = (-steady.start, jnp.zeros_like(steady.gain))
        (_, exposure), path = jax.lax.scan(follow, totals, _in_steps(rows, on_cpu=1, on_gpu=128))
        return jax.tree.map(jnp.ravel, path), exposure

    rows = _Rows(data.events, Intervals.of(model, data), jnp.asarray(strain.node_of_cell)[data.targets.cell])
    if strain.aseismic is None:
        return along(rows)
    pieces, row_of_piece, last_piece = _cut_at(rows, strain.aseismic.corners())
    path, exposure = along(pieces)
    integral = sum_by_index(path.integral, row_of_piece, len(last_piece))
    return Path(path.log_factor[last_piece], path.rate[last_piece], integral), exposure


def _cut_at(rows: _Rows, times: Values) -> tuple[_Rows, Int[Array, " pieces"], Int[Array, " rows"]]:
    """The intervals cut at these times too, the row of each piece, and the piece that ends each row."""
    rows = jax.tree.map(jnp.asarray, rows)
    (begin, duration, _), count = rows.intervals, len(rows.node)
    ends = jnp.append(begin[1:], begin[-1] + duration[-1])
    times = jnp.clip(jnp.pad(times, (0, -len(times) % _RUN), "edge"), begin[0], ends[-1])
    order = jnp.argsort(jnp.append(ends, times), stable=True)
    row_of_piece = jnp.append(jnp.arange(count), jnp.searchsorted(ends, times))[order]
    pieces, edges = take(rows, row_of_piece), jnp.append(begin[0], jnp.append(ends, times)[order])
    intervals = Intervals(edges[:-1], jnp.diff(edges), pieces.intervals.releases & (order < count))
    return pieces._replace(intervals=intervals), row_of_piece, jnp.argsort(order)[:count]


class Course(NamedTuple):
    """What is needed to follow S through a catalog at a grid of Chebyshev points.

    Attributes:
        to_events: interpolation from the grid's rows and from its columns to each event's node.
        span: the span of time that holds each run of rows.
    """

    points: Event
    events: Event
    intervals: Intervals
    to_events: tuple[Float[np.ndarray, "events rows"], Float[np.ndarray, "events columns"]]
    span: Int[np.ndarray, " runs"]


class CoarseStrain(NamedTuple):
    """S is followed at a few Chebyshev points, and the background is integrated over a few spans of time.

    Attributes:
        to_lines: interpolation from those points to the latitudes and the longitudes of the nodes.
        crossing: where each node lies among those lines.
        source: the course, or a table of its results, which is many times faster.
        points: the Chebyshev points.
        node: that of each row.
    """

    intervals: Intervals
    span: Int[np.ndarray, " runs"]
    to_lines: tuple[Float[np.ndarray, "latitudes rows"], Float[np.ndarray, "longitudes columns"]]
    crossing: Int[np.ndarray, " nodes"]
    source: Course | Table
    points: Event
    node: Int[np.ndarray, " events"]

    @classmethod
    def of(cls, model: PointProcess, data: Dataset, order: int) -> "CoarseStrain":
        """With `order` points along a small region's longer side, and up to twice that for a large one."""
        assert model.strain is not None
        places = [np.asarray(model.strain.nodes.latitude), np.asarray(model.strain.nodes.longitude)]
        sides = np.array([max(np.ptp(values), 1e-6) for values in places])
        longest = order * np.clip(sides.max() / _SMALL_REGION_DEGREES, 1.0, 2.0)
        node = np.asarray(model.strain.node_of_cell)[data.targets.cell]
        axes, to_lines, line = [], [], []
        for values, side in zip(places, sides, strict=True):
            lines, index = np.unique(values.round(9), return_inverse=True)
            shares, weights = chebyshev(
                (lines - lines[0]) / side, 2 + round((longest - 2) * side / sides.max())
            )
            exact = len(lines) <= len(shares)
            axes.append(lines if exact else lines[0] + side * shares)
            to_lines.append(np.eye(len(lines)) if exact else weights)
            line.append(index)
        latitude, longitude = map(np.ravel, np.meshgrid(*axes, indexing="ij"))
        runs = len(data.real) // _RUN
        course = Course(
            points(model, 0.0, longitude, latitude),
            data.events,
            Intervals.of(model, data),
            (to_lines[0][line[0][node]], to_lines[1][line[1][node]]),
            np.arange(runs) * min(_SPANS, runs) // runs,
        )
        course = cast(course, data.precision)
        table = Table.of(_follow, model, course, order + 4)
        crossing = line[0] * len(to_lines[1]) + line[1]
        north, east = cast(to_lines, data.precision)
        source = course if table is None else table
        return cls(course.intervals, course.span, (north, east), crossing, source, course.points, node)


def coarse_path(
    model: PointProcess, coarse: CoarseStrain, detected: Float[Array, " events"]
) -> tuple[Float[Array, " events"], Float[Array, " runs"], Float[Array, ""]]:
    """log s at each event, the background's mean rate in each run of rows, and its detected count.

    Within a span, the mean of exp(coupling S) comes from the mean and the variance of S over time.

    Args:
        detected: the share of events that are detected in each row's interval.
    """
    assert model.strain is not None
    (north, east), duration, source = coarse.to_lines, coarse.intervals.duration, coarse.source
    strain = source.at(model) if isinstance(source, Table) else _follow(model, source)
    coupling = (model.strain.coupling * mean_release(model)).astype(duration.dtype)
    moments = strain[len(duration) :].reshape(_moments(model), -1, north.shape[1], east.shape[1])

    def at_crossings(values: Float[Array, "spans rows columns"]) -> Float[Array, "spans crossings"]:
        return jnp.einsum("src,nr,ec->sne", values, north, east, precision="highest").reshape(len(values), -1)

    exponent = at_crossings(coupling * moments[0] + coupling**2 * moments[1] / 2)
    log_factor = coupling * strain[: len(duration)]
    weights = sum_by_index(_node_rates(model), coarse.crossing, exponent.shape[1])
    if model.strain.is_extended:
        trend = jnp.zeros_like(exponent) if len(moments) == 2 else at_crossings(coupling * moments[2])
        at_events, by_span = _extensions(cast(model, duration.dtype), coarse, trend)
        exponent, log_factor = exponent + by_span, log_factor + at_events
    # Where there is no background, strain may be huge without harm.
    factor = jnp.exp(jnp.where(weights > 0, exponent, 0.0))
    if model.tie is not None:  # As in `balanced`.
        span_days = _span_days(coarse, len(factor))
        mean_factor = jnp.dot(span_days / span_days.sum(), factor, precision="highest")
        factor /= mean_factor
        log_factor -= look_up(jnp.log(mean_factor), jnp.asarray(coarse.crossing)[coarse.node])
    rate = look_up(jnp.dot(factor, weights.astype(duration.dtype), precision="highest"), coarse.span)
    days = (duration * detected).astype(float).reshape(-1, _RUN).sum(axis=1)
    return log_factor, rate, jnp.sum(rate * days)


def _moments(model: PointProcess) -> int:
    """Slip changes the rate so fast that the trend of S within a span matters too."""
    assert model.strain is not None
    return 2 if model.strain.aseismic is None else 3


def _span_days(coarse: CoarseStrain, spans: int) -> Float[Array, " spans"]:
    return sum_by_index(jnp.reshape(coarse.intervals.duration, (-1, _RUN)).sum(axis=1), coarse.span, spans)


def _extensions(
    model: PointProcess, coarse: CoarseStrain, trend: Float[Array, "spans crossings"]
) -> tuple[Float[Array, " events"], Float[Array, "spans crossings"]]:
    """What a map, earlier events and slip add to log s at each event, and to the log of its mean by span.

    Maps need not be smooth, so these are taken at every node. Within a span they go with the rest of
    log s only through its `trend`, the rise of its straight line over the span.
    """
    strain, (north, east), (spans, crossings) = model.strain, coarse.to_lines, trend.shape
    assert strain is not None

    def at_nodes(values: Float[Array, " points"]) -> Float[Array, " nodes"]:
        grid = jnp.einsum(
            "rc,nr,ec->ne", values.reshape(north.shape[1], -1), north, east, precision="highest"
        )
        return look_up(grid.ravel(), coarse.crossing)

    smooth = Smooth(*map(at_nodes, jax.vmap(smooth_at, (None, 0))(model, coarse.points)))
    steady = steady_from(model, smooth, smooth)
    gain, (begin, duration, _) = steady.gain - smooth.loading, coarse.intervals
    at_events = look_up(steady.start, coarse.node) + look_up(gain, coarse.node) * (begin + duration)
    if strain.aseismic is not None:
        at_events -= jax.vmap(strain.slipped)(begin + duration, coarse.node)

    order = _TIMES_IN_SPAN if strain.aseismic is None else _TIMES_IN_SPAN_WITH_SLIP
    shares, weights = cast(gauss_legendre(order), gain.dtype)
    days = _span_days(coarse, spans)
    times = begin[0] + jnp.cumsum(days) - shares[:, None] * days
    exponent = strain.coupling * (steady.start + gain * times[..., None] - strain.slipped(times))
    rise = jax.vmap(look_up, (0, None))(trend, coarse.crossing)
    exponent += rise * (0.5 - shares[:, None, None]) - rise**2 / 24  # Its own variance is already counted.
    by_node = jax.nn.logsumexp(exponent + np.log(weights)[:, None, None], axis=0)
    return strain.coupling * at_events, sum_by_index(by_node.T, coarse.crossing, crossings).T


def _follow(model: PointProcess, course: Course) -> Float[Array, " values"]:
    """S at each event, then by span and point its `_moments`: mean, variance and trend, in mean releases."""
    dtype, runs = course.intervals.duration.dtype, len(course.span)
    unit = mean_release(model).astype(dtype)
    gain = jax.vmap(loading, (None, 0))(cast(model, dtype), course.points) / unit

    def follow(released: Array, rows: tuple[Event, Intervals, tuple[Array, Array]]) -> tuple[Array, Any]:
        events, (begin, duration, releases), (north, east) = rows
        amounts = _release_table(model, events, course.points, dtype) * (releases / unit)[:, None]
        before, released = _running_totals(released, amounts)
        by_run = (-1, _RUN, len(gain))
        rise = (gain * duration[:, None]).reshape(by_run)
        middle = (gain * begin[:, None] - before).reshape(by_run) + rise / 2
        to_events = (north[:, :, None] * east[:, None, :]).reshape(by_run)
        # Moments about the run's first value keep their digits.
        start, exposure = middle[:, 0], duration.reshape(-1, _RUN, 1)
        change = middle - start[:, None]
        lag = (begin + duration / 2).reshape(-1, _RUN, 1) - begin[::_RUN, None, None]
        return released, (
            jnp.sum(to_events * (middle + rise / 2), axis=2),
            start,
            jnp.sum(exposure * change, axis=1),
            jnp.sum(exposure * (change**2 + rise**2 / 12), axis=1),
            jnp.sum(exposure * (change * lag + rise * exposure / 12), axis=1),
        )

    rows = _in_steps((course.events, course.intervals, course.to_events), on_cpu=8, on_gpu=512)
    _, (at_events, *moments) = jax.lax.scan(follow, jnp.zeros_like(gain), rows)
    start, first, second, cross = (values.reshape(runs, -1) for values in moments)
    days = course.intervals.duration.reshape(runs, _RUN).sum(axis=1, keepdims=True)

    def span_mean(integrals: Array) -> Array:
        total, length = (sum_by_index(x, course.span, min(_SPANS, runs)) for x in (integrals, days))
        return total / jnp.maximum(length, 1e-9)

    mean = span_mean(days * start + first)
    offset = start - mean[course.span]
    variance = span_mean(second + 2 * offset * first + days * offset**2)
    begin = course.intervals.begin[::_RUN, None]
    late = begin - span_mean(days * (begin + days / 2))[course.span]
    covariance = span_mean(cross + late * first + offset * days * (late + days / 2))
    trend = 12 * covariance / jnp.maximum(sum_by_index(days, course.span, len(mean)), 1e-9)
    return jnp.concatenate([at_events.ravel(), *map(jnp.ravel, (mean, variance, trend)[: _moments(model)])])


def run_of(row: Values) -> Values:
    """The run that holds a row."""
    return row // _RUN


def _node_rates(model: PointProcess) -> Float[Array, " nodes"]:
    assert model.strain is not None
    count = len(model.strain.nodes.longitude)
    return sum_by_index(model.background.cell_rates(), model.strain.node_of_cell, count)


def _release_table(
    model: PointProcess, events: Event, at: Event, dtype: Any
) -> Float[Array, "events points"]:
    assert model.strain is not None
    release, events, at = cast((model.strain.release, events, at), dtype)
    return jax.vmap(lambda point: release_at(release, model.distance, events, point), out_axes=1)(at)


def _in_steps(rows: PyTree, *, on_cpu: int, on_gpu: int) -> PyTree:
    """Rows by step of a loop, at most so many runs each: what fits a CPU's cache, or what fills a GPU."""
    runs = len(jax.tree.leaves(rows)[0]) // _RUN
    most = on_gpu if on_gpu_schedule() else on_cpu
    at_once = max(size for size in range(1, most + 1) if runs % size == 0)
    return jax.tree.map(lambda values: values.reshape(-1, at_once * _RUN, *values.shape[1:]), rows)


def _running_totals(
    start: Float[Array, " points"], amounts: Float[Array, "rows points"]
) -> tuple[Float[Array, "rows points"], Float[Array, " points"]]:
    """`start` plus the amounts before each row, and plus all of them."""
    by_run = amounts.reshape(-1, _RUN, len(start))
    totals = by_run.sum(axis=1)
    at_runs = start if len(totals) == 1 else start + _sum_before(totals)[:, None]
    return (at_runs + _sum_before(by_run)).reshape(amounts.shape), start + totals.sum(axis=0)


def _sum_before(values: Float[Array, "... rows columns"]) -> Float[Array, "... rows columns"]:
    """The sum of earlier rows, as a product with a triangle, which is faster than a cumulative sum."""
    return jnp.matmul(np.tri(values.shape[-2], k=-1, dtype=values.dtype), values, precision="highest")
