"""A costly temporal kernel, such as a network, evaluated on a grid of lags and not for every pair."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from quakejax.kernels.component import Scalar, has_many_parameters, parameter
from quakejax.kernels.events import Event, Stored, Tree
from quakejax.kernels.special import exprel
from quakejax.kernels.temporal import TemporalKernel
from quakejax.kernels.trigger import Trigger

FINE_TABLE, COARSE_TABLE = 8192, 1024
"""Numbers of pieces. The logarithm errs by (35 / pieces)^2 / 8 times its second derivative in log lag."""

_SHORTEST_DAYS, _LONGEST_DAYS = 1e-9, 1e6
_LEAST_LOG_DENSITY = -80.0  # For a density of 0, whose logarithm cannot be interpolated.


def with_lag_tables(tree: Tree, count: int = FINE_TABLE) -> Tree:
    """Put a table in place of each temporal kernel that has many parameters and ignores its parent."""

    def tabulated(node: Any) -> Any:
        if not (isinstance(node, Trigger) and is_worth_a_table(node)):
            return node
        return dataclasses.replace(node, temporal=LagTable.of(node.temporal, count))

    if not has_many_parameters(tree):
        return tree
    return jax.tree.map(tabulated, tree, is_leaf=lambda node: isinstance(node, Trigger))


class LagTable(TemporalKernel):
    """A power law between each two lags of a logarithmic grid.

    The arrays may hold the tables of many draws, one after another, so that an event copies none of them.

    Attributes:
        count: the pieces of one table.
        first: the row at which this one starts.
        below: the integral of g up to the start of each piece.
        pieces: log g at the start of each piece, and its rise to the next. Derivatives pass through them.
    """

    count: int = eqx.field(static=True)
    first: Int[Stored, ""]
    below: Float[Array, " rows"]
    pieces: Float[Array, "rows 2"] = parameter(None, prior=("Normal", 0.0, 1.0))

    @classmethod
    def of(cls, kernel: TemporalKernel, count: int) -> "LagTable":
        dtype, step = jnp.result_type(*jax.tree.leaves(kernel)), _step(count)
        lags = jnp.asarray(np.geomspace(_SHORTEST_DAYS, _LONGEST_DAYS, count + 1), dtype)
        logs = jax.vmap(lambda lag: kernel.log_density(lag, _NO_PARENT))(lags)
        logs = jnp.maximum(logs, _LEAST_LOG_DENSITY)
        start, rise = logs[:-1], jnp.diff(logs)
        masses = lags[:-1] * jnp.exp(start) * step * exprel(rise + step)
        earliest = kernel.integral(0 * lags[0], lags[0], _NO_PARENT)
        below = jnp.cumsum(jnp.append(earliest, masses[:-1]))
        return cls(count, np.zeros((), np.uint32), below, jnp.column_stack([start, rise]))

    def of_draw(self, draw: Any) -> "LagTable":
        """One of a stack of tables, such as `vmap` gives."""
        first = jnp.asarray(draw, jnp.uint32) * self.count
        return LagTable(self.count, first, self.below.reshape(-1), self.pieces.reshape(-1, 2))

    def log_density(self, lag: Scalar, parent: Event) -> Float[Array, ""]:
        piece, share = self._place(lag)
        start, rise = jnp.unstack(self.pieces[self.first + piece])
        return start + share * rise

    def integral(self, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        (early, within_early), (late, within_late) = self._up_to(lag), self._up_to(lag + duration)
        return jnp.maximum((late - early) + (within_late - within_early), 0.0)

    def quantile(self, share: Scalar, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        wanted = sum(self._up_to(lag)) + share * self.integral(lag, duration, parent)
        piece = jnp.zeros((), jnp.uint32)
        for bit in reversed(range((self.count - 1).bit_length())):
            later = jnp.minimum(piece + (1 << bit), self.count - 1).astype(jnp.uint32)
            piece = jnp.where(self.below[self.first + later] <= wanted, later, piece)
        log_edge, per_log, slope = self._power_law(piece)
        left, slope = (wanted - self.below[self.first + piece]) / per_log, jnp.where(slope == 0, 1e-12, slope)
        passed = jnp.log1p(jnp.maximum(slope * left, -1 + 1e-7)) / slope
        return jnp.clip(jnp.exp(log_edge + passed) - lag, 0.0, duration)

    def _up_to(self, lag: Scalar) -> tuple[Array, Array]:
        """The integral up to a lag's piece, and within it. Apart, they keep the digits of a short window."""
        piece, share = self._place(lag)
        (_, per_log, slope), passed = self._power_law(piece), share * _step(self.count)
        within = per_log * passed * exprel(slope * passed)
        return jnp.where(lag > 0, self.below[self.first + piece], 0.0), within

    def _power_law(self, piece: Any) -> tuple[Array, Array, Array]:
        """The log lag at a piece's start, the mass for a unit of log lag there, and the slope of its log."""
        (start, rise), step = jnp.unstack(self.pieces[self.first + piece]), _step(self.count)
        log_edge = math.log(_SHORTEST_DAYS) + step * piece.astype(start.dtype)
        return log_edge, jnp.exp(start + log_edge), rise / step + 1

    def _place(self, lag: Scalar) -> tuple[Array, Array]:
        place = jnp.log(jnp.clip(lag, _SHORTEST_DAYS, _LONGEST_DAYS) / _SHORTEST_DAYS) / _step(self.count)
        piece = jnp.clip(jnp.floor(place), 0, self.count - 1)
        return piece.astype(jnp.uint32), place - piece


def _step(count: int) -> float:
    return math.log(_LONGEST_DAYS / _SHORTEST_DAYS) / count


class _NoParent:
    """Has none of a parent's fields, so that a kernel which reads one raises an error."""


_NO_PARENT: Any = jax.tree_util.register_static(_NoParent)()


def is_worth_a_table(trigger: Trigger) -> bool:
    kernel = trigger.temporal
    if isinstance(kernel, LagTable) or not has_many_parameters(kernel):
        return False
    if any(modifier.target.partition(".")[0] == "temporal" for modifier in trigger.modifiers):
        return False
    try:
        jax.eval_shape(
            lambda lag: (kernel.log_density(lag, _NO_PARENT), kernel.integral(lag, lag, _NO_PARENT)), 1.0
        )
    except (AttributeError, TypeError):
        return False
    return True
