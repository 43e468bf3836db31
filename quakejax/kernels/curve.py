"""A smooth function of time with a Gaussian-process prior, for a part of a model that drifts."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Stored, Values
from quakejax.kernels.indexing import look_up

_KNOTS_PER_TIMESCALE = 3
_FEWEST_KNOTS, _MOST_KNOTS = 16, 384
_STEPS_AHEAD = 2.0 ** np.arange(8)
_ROWS_PER_KNOT = 4


class Curve(Component):
    """f(t), with mean 0 and covariance spread^2 (1 + r) e^-r, where r = sqrt(3) lag / timescale (Matern 3/2).

    It is a table, straight between its rows and constant beyond them. The table is linear in the `weights`,
    whose prior is a standard normal. The last eight act only after `end`. So a fit leaves them at their
    prior, and its draws carry what the curve may do next.

    Attributes:
        days: the times of the rows, in days since 1970.
        end: of the period that the weights resolve.
    """

    days: Float[Stored, " rows"]
    basis: Float[Stored, "rows weights"]
    timescale: Scalar
    spread: Scalar
    end: Scalar
    weights: Float[Stored, " weights"] = parameter(None, prior=("Normal", 0.0, 1.0), penalised=True)

    @classmethod
    def over(cls, start: float, end: float, timescale: float, spread: float) -> "Curve":
        """A flat curve that resolves its timescale from `start` to `end`."""
        for name, value in (("timescale", timescale), ("spread", spread)):
            if not 0 < value < np.inf:
                raise QuakejaxError(f"The {name} must be a positive number, not {value:g}.")
        needed = _KNOTS_PER_TIMESCALE * (end - start) / timescale
        if needed > _MOST_KNOTS:
            shortest = np.ceil(_KNOTS_PER_TIMESCALE * (end - start) / _MOST_KNOTS)
            raise QuakejaxError(
                f"A timescale of {timescale:g} days is too short for a period of {end - start:,.0f}. Give at "
                f"least {shortest:,.0f}, or fit a shorter period."
            )
        # In eights, so that fits of similar periods share compiled code.
        count = max(8 * int(np.ceil(needed / 8 - 1e-9)), _FEWEST_KNOTS)
        knots = np.append(np.linspace(start, end, count), end + (end - start) / (count - 1) * _STEPS_AHEAD)
        rows = np.arange(_ROWS_PER_KNOT * (len(knots) - 1) + 1) / _ROWS_PER_KNOT
        days = np.interp(rows, np.arange(len(knots)), knots)
        root = np.linalg.cholesky(_matern(knots, knots, timescale) + 1e-10 * np.eye(len(knots)))
        basis = np.linalg.solve(root, _matern(knots, days, timescale)).T
        past, ahead = basis[:, :count], basis[:, count:]
        # Knots ahead are far apart. The rows between them get back the variance that this would lose.
        wanted = np.maximum(1 - np.sum(past**2, axis=1), 0.0) * (rows > count - 1)
        ahead *= np.sqrt(wanted / np.maximum(np.sum(ahead**2, axis=1), 1e-300))[:, None]
        return cls(days, spread * basis, timescale, spread, end, np.zeros(len(knots)))

    def at(self, day: Scalar) -> Float[Array, ""]:
        """At one time. It reads two rows, which suits a function that is differentiated event by event."""
        (row, share), basis = self._between(day), jnp.asarray(self.basis)
        return jnp.sum(((1 - share) * basis[row] + share * basis[row + 1]) * self.weights)

    def along(self, days: Values, offsets: Values = 0.0) -> Values:
        """At many times, at a cost that does not grow with the weights. `offsets` are added to the rows."""
        row, share = self._between(days)
        table = jnp.asarray(self.basis) @ self.weights + offsets
        return (1 - share) * look_up(table, row) + share * look_up(table, row + 1)

    def variance_ahead(self) -> Float[np.ndarray, " rows"]:
        """What the time after `end` adds to the variance of each row."""
        return np.sum(np.asarray(self.basis)[:, -len(_STEPS_AHEAD) :] ** 2, axis=1)

    def _between(self, days: Values) -> tuple[Values, Values]:
        """The row before each time, and the share of the way to the next."""
        times = jnp.asarray(self.days)
        row = jnp.clip(jnp.searchsorted(times, days, side="right") - 1, 0, len(times) - 2)
        return row, jnp.clip((days - times[row]) / jnp.maximum(times[row + 1] - times[row], 1e-9), 0.0, 1.0)


def _matern(first: np.ndarray, second: np.ndarray, timescale: float) -> Float[np.ndarray, "first second"]:
    distance = np.sqrt(3) * np.abs(first[:, None] - second) / timescale
    return (1 + distance) * np.exp(-distance)
