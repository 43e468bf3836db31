"""What a fit maximises between exact evaluations, and its search on the host or on the device."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Bool, Float

from quakejax.arrays import namespace
from quakejax.compiling import on_gpu_schedule, tuned_jit
from quakejax.inference.optimise import Matrix, Optimum, Vector, at_each, maximise
from quakejax.inference.weights import maximise_with_weights
from quakejax.point_process.surrogate.fast import FastLikelihood, joined_value_and_gradient

_PAIRS_AT_ONCE = 2**25


class Objective(NamedTuple):
    """The fast log-likelihood plus a log prior, less damping/2 times the squared distance from a centre.

    Attributes:
        log_prior: from a layout and a position to the value and the gradient.
        centre: in the layout's coordinates, as positions are.
        free: the coordinates that a position sets. The others stay at the centre.
    """

    fast: FastLikelihood
    log_prior: Partial
    centre: Vector
    damping: float
    free: Bool[np.ndarray, " size"]

    @classmethod
    def about(cls, fast: FastLikelihood, log_prior: Partial, centre: Vector) -> "Objective":
        """Undamped, and free in every coordinate."""
        return cls(fast, log_prior, centre, 0.0, np.ones(len(centre), bool))

    def __call__(self, position: Vector) -> tuple[float, Vector]:
        """The value and the gradient, for a NumPy position or under `jit`."""
        xp, layout = namespace(position), self.fast.layout
        position = xp.where(self.free, position, self.centre)
        likelihood = xp.asarray(joined_value_and_gradient(self.fast, layout.joined_values(position)))
        prior, prior_gradient = map(xp.asarray, self.log_prior(layout, position))
        moved = position - self.centre
        gradient = likelihood[1:] * layout.slopes(position) + prior_gradient - self.damping * moved
        return likelihood[0] + prior - self.damping * (moved @ moved) / 2, xp.where(self.free, gradient, 0.0)

    @property
    def at_once(self) -> int:
        """How many evaluations a GPU takes together."""
        pairs = self.fast.scored.rows.size if self.fast.pairs is None else self.fast.pairs.weight.size
        return max(_PAIRS_AT_ONCE // pairs, 1)

    def values_at(self, positions: Float[np.ndarray, "count size"]) -> Float[np.ndarray, " count"]:
        return np.asarray((_values_on_device if on_gpu_schedule() else _values)(self, positions))

    def maximise(
        self, start: Vector, curvature: Matrix | None, *, tolerance: float, restarts: int, verify: bool
    ) -> Optimum:
        """`quakejax.inference.optimise.maximise`. The `curvature` and the result are without the damping.

        A GPU does it in one call. A CPU would take longer to compile that than to run the whole search.
        A model with a network has a search of its own, on the host.
        """
        size, layout, objective = len(start), self.fast.layout, self._replace(damping=float(self.damping))
        spring = self.damping * np.eye(size)
        if layout.has_networks:
            held_sd = (layout.weight_sd**-2 + self.damping) ** -0.5
            best = maximise_with_weights(
                objective.__call__, start, held_sd, tolerance=tolerance, verify=verify
            )
        else:
            guess = np.full((size, size), np.nan) if curvature is None else curvature + spring
            search: Callable[..., Optimum] = _maximise_on_device if on_gpu_schedule() else maximise
            options = {"tolerance": tolerance, "restarts": restarts, "verify": bool(verify)}
            best = jax.device_get(search(objective, start, curvature=guess, at_once=self.at_once, **options))
        position = np.where(self.free, best.position, self.centre)
        value = best.value + self.damping * np.sum((position - self.centre) ** 2) / 2
        return Optimum(position, float(value), best.curvature - spring, float(best.gain))


def _values(objective: Objective, positions: Float[np.ndarray, "count size"]) -> Float[np.ndarray, " count"]:
    return at_each(objective.__call__, positions, objective.at_once)[0]


_values_on_device = tuned_jit(_values)
_maximise_on_device = tuned_jit(maximise, static_argnames="at_once")
