"""The factor by which a model's background changes with time, and its integral piece by piece."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from quakejax.arrays import pad, padded_size
from quakejax.kernels.events import Stored, Time, Values
from quakejax.kernels.special import gauss_legendre
from quakejax.point_process.model import PointProcess

_FEWEST_PIECES = 256
_NODES = 4


def log_factor(model: PointProcess, days: Values) -> Values:
    """At times of any shape."""
    flat = jnp.ravel(days).astype(float)
    return sum((each.log_factor(flat) for each in model.modulations), 0 * flat).reshape(jnp.shape(days))


def factor_at(model: PointProcess, time: Time) -> Values:
    """The factor, in the time's own precision. It costs nothing in a model whose background is constant."""
    if not model.modulations:
        return 1.0
    day, fraction = jnp.asarray(time.day), jnp.asarray(time.fraction)
    return jnp.exp(log_factor(model, day.astype(float) + fraction)).astype(fraction.dtype)


def known_at(model: PointProcess, start: float) -> PointProcess:
    """The model for a forecast from `start`: a recorded series stays at its value then, until a scenario."""
    if not model.modulations:
        return model
    return model.replace(modulations=tuple(each.known_at(start) for each in model.modulations))


def for_draws(model: PointProcess) -> PointProcess:
    if not model.modulations:
        return model
    return model.replace(modulations=tuple(each.for_draws() for each in model.modulations))


class Pieces(NamedTuple):
    """Spans of time within which the factor's logarithm is nearly straight. Padding has no length."""

    edges: Float[Stored, " pieces+1"]

    @classmethod
    def through(cls, model: PointProcess, times: ArrayLike) -> "Pieces":
        """From the earliest of the times to the latest, with each of them as an edge."""
        start, end = float(np.min(times)), float(np.max(times))
        breaks = np.concatenate([np.ravel(each.breaks(start, end)) for each in model.modulations])
        even = np.linspace(start, end, _FEWEST_PIECES + 1)
        edges = np.unique(np.concatenate([np.ravel(times), even, breaks[(breaks > start) & (breaks < end)]]))
        return cls(pad(edges, padded_size(len(edges), 2 * _FEWEST_PIECES)))

    def exposure(self, model: PointProcess) -> Float[Array, " pieces"]:
        """The integral of the factor over each piece, in days."""
        return self.exposure_and_rise(model)[0]

    def exposure_and_rise(
        self, model: PointProcess
    ) -> tuple[Float[Array, " pieces"], Float[Array, " pieces"]]:
        """With the change in the factor's logarithm across each piece."""
        (shares, weights), lengths = gauss_legendre(_NODES), jnp.diff(self.edges)
        logs = log_factor(model, self.edges[:-1, None] + lengths[:, None] * shares)
        return lengths * (jnp.exp(logs) @ weights), (logs[:, -1] - logs[:, 0]) / (shares[-1] - shares[0])

    def time_within(self, piece: Values, rise: Values, share: Values) -> Values:
        """The time by which a share of a piece's exposure has passed."""
        rise = jnp.where(jnp.abs(rise) < 1e-9, 1e-9, jnp.clip(rise, -30.0, 30.0))
        passed = jnp.log1p(jnp.clip(share, 0.0, 1.0) * jnp.expm1(rise)) / rise
        return self.edges[piece] + passed * (self.edges[piece + 1] - self.edges[piece])
