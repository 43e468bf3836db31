"""The posterior in non-centred form, with the fictitious magnitudes and the potential integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from quakejax.spacetime.layout import Observations
from quakejax.spacetime.model import Model, Parameters
from quakejax.spacetime.origins import Origin
from quakejax.spacetime.paths import Drivers, Setting, pull_back, state_paths
from quakejax.spacetime.rows import Path, inner, over_steps

Scalar = Float[Array, ""]


class Position(NamedTuple):
    """Every unknown.

    Attributes:
        vector: the scalar parameters.
        rows: in each cell, the three parameters and the initial states.
        white: each state's noise, standard normal a priori, as in `Drivers`.
    """

    vector: Float[Array, " scalars"]
    rows: Float[Array, "rows cells"]
    white: dict[str, Path]


class Posterior(eqx.Module):
    """Log densities and paths as functions of a `Position`.

    Paths have the precision of the observations, float32 as a rule. The scalars have JAX's default one.
    """

    model: Model
    observations: Observations
    origin: Origin
    events: Float[Array, ""]

    def __init__(self, model: Model, observations: Observations, origin: Origin) -> None:
        self.model, self.observations, self.origin = model, observations, origin
        self.events = observations.detected.sum().astype(observations.bound.dtype)

    def unpack(self, position: Position) -> tuple[Parameters, dict[str, Path]]:
        """The parameters, and each state at steps 1 to T."""
        parameters, drivers = self._drivers(position)
        return parameters, state_paths(self.model.lattice, drivers, self._setting)[0]

    def log_likelihood(self, position: Position) -> Scalar:
        parameters, paths = self.unpack(position)
        z = self._standardise(paths, *self._observation_terms(parameters))
        terms = self.model.link.log_likelihood(z, self.observations.detected)
        log_scale = jnp.log(self.model.noise_sd(parameters.scalars))
        return over_steps(terms).astype(log_scale.dtype).sum() - self.events * log_scale

    def log_prior(self, position: Position) -> Scalar:
        """The prior of all but the white noise."""
        return self.origin.log_density(self.model, position.vector, position.rows)

    def linearise(self, position: Position) -> tuple[Path, Callable[[Path, Scalar | float], Position]]:
        """Each magnitude or limit in the link's units, z, and a function of weights w and a number c.

        The function gives the gradient of sum(w z) + c (log prior - events * log of the link's scale).
        """

        def inputs(position: Position) -> tuple[Drivers, tuple[Array, Array, Array], Scalar]:
            parameters, drivers = self._drivers(position)
            log_scale = jnp.log(self.model.noise_sd(parameters.scalars))
            rest = self.log_prior(position) - self.events * log_scale
            return drivers, self._observation_terms(parameters), rest

        (drivers, (mean, offsets, scale), rest), to_position = jax.vjp(inputs, position)
        paths, saved = state_paths(self.model.lattice, drivers, self._setting)
        z = self._standardise(paths, mean, offsets, scale)

        def gradient(weights: Path, constant: Scalar | float) -> Position:
            pull = weights * (-1 / scale)
            of_drivers = pull_back(self.model.lattice, drivers, self._setting, saved, pull)
            of_mean, of_offsets = over_steps(pull), jnp.matmul(pull, jnp.ones_like(mean), precision="highest")
            # The potential is homogeneous in these, so Euler's theorem gives sum(pull * z) without storing z.
            linear = mean, offsets, drivers.sds, drivers.start, drivers.base_growth
            of_linear = of_mean, of_offsets, of_drivers.sds, of_drivers.start, of_drivers.base_growth
            explained = jnp.sum(ravel_pytree(linear)[0] * ravel_pytree(of_linear)[0])
            of_terms = of_mean, of_offsets, (inner(pull, self.observations.bound) - explained) / scale
            return to_position((of_drivers, of_terms, jnp.full_like(rest, constant)))[0]

        return z, gradient

    def force(self, position: Position) -> Position:
        """The gradient of `log_likelihood` plus `log_prior`, as near as the link's `rough_slope`."""
        z, gradient = self.linearise(position)
        return gradient(self.model.link.rough_slope(z, self.observations.detected), 1.0)

    def _drivers(self, position: Position) -> tuple[Parameters, Drivers]:
        parameters, start = self.origin.unpack(self.model, position.vector, position.rows)
        sds = {name: parameters.scalars[f"{name}_sd"] for name in self.model.states}
        drivers = Drivers(
            self.model.diagonals(parameters), parameters.base_growth, start, sds, position.white
        )
        return parameters, jax.tree.map(self._narrow, drivers)

    @property
    def _setting(self) -> Setting:
        length = self.observations.schedule.length
        rotation = None if self.model.period is None else self.model.rotation(length[:, None])
        return Setting(length, self.observations.keeps, rotation)

    def _observation_terms(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        offsets = self.model.offsets(parameters.scalars, self.observations.schedule)
        return self._narrow(parameters.mean), offsets, self._narrow(self.model.noise_sd(parameters.scalars))

    def _standardise(self, paths: dict[str, Path], mean: Array, offsets: Array, scale: Array) -> Path:
        moving = paths["short_term"] + paths["strain"] + paths.get("cycle", 0.0)
        return (self.observations.bound - offsets[:, None] - mean - moving) * (1 / scale)

    def _narrow(self, values: Array) -> Array:
        return jnp.asarray(values, self.observations.bound.dtype)
