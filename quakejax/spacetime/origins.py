"""What the paths start from: the scalars, fields and initial states, in nearly white coordinates.

A fit starts from the model's own priors or, in the paper's second run, from the posterior of the first.
"""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import ndtri

from quakejax.spacetime.coordinates import ScalarCoordinates
from quakejax.spacetime.layout import Observations
from quakejax.spacetime.model import FIELDS, Model, Parameters, Scalars

Vector = Float[Array, " scalars"]
Rows = Float[Array, "3+states cells"]
Cells = Float[Array, " cells"]
State = dict[str, Cells]

_START_SPREAD = 0.15
"""How far apart chains start, in prior standard deviations."""
_WIDEST_MODE = 3.0
"""The prior variance beyond which a sine mode of the persistence field is no longer standardised."""


class Origin(eqx.Module):
    """A prior over a vector for the scalars and, in each cell, three parameters and the initial states."""

    coordinates: ScalarCoordinates

    @abstractmethod
    def unpack(self, model: Model, vector: Vector, rows: Rows) -> tuple[Parameters, State]: ...

    @abstractmethod
    def log_density(self, model: Model, vector: Vector, rows: Rows) -> Float[Array, ""]: ...

    @abstractmethod
    def first_guess(self, key: PRNGKeyArray, model: Model) -> Vector:
        """A random vector from which a chain may start."""


class FieldOrigin(Origin):
    """The priors of the model.

    The mean field is written as its own posterior under pseudo-data `anchor` of precision `weight`. That is
    the non-centred form when the field is nearly flat and the centred one when the data pin it down, so
    neither end has a funnel. The pseudo-data choose coordinates only, and leave the posterior as it is.

    The persistence field is non-centred, but for its broadest modes. Their variance grows without bound as
    the field's dependence nears its limit, and in standard units the data would then make them very stiff.

    Attributes:
        anchor: each cell's rough distance below `limit`, in units of the link's scale.
    """

    anchor: Cells
    weight: Float[Array, ""]
    limit: Float[Array, ""]

    @classmethod
    def of(cls, model: Model, observations: Observations) -> "FieldOrigin":
        schedule, detected = observations.schedule, np.asarray(observations.detected)
        events, covered = detected.sum(axis=0), np.asarray(schedule.covered)
        rate = (events + 0.3) / (len(detected) + 0.6)
        anchor = -ndtri(rate) if model.link.name == "gaussian" else -np.log(-np.log1p(-rate))
        anchor = np.where(covered, anchor, anchor[covered].mean())
        limit = np.average(schedule.limit, weights=detected.sum(axis=1) + 1e-3)
        return cls(ScalarCoordinates.of(model), *map(np.asarray, (anchor, np.median(events) + 0.5, limit)))  # type: ignore[arg-type]

    def unpack(self, model: Model, vector: Vector, rows: Rows) -> tuple[Parameters, State]:
        scalars, transform = self.coordinates.constrain(model, vector), model.lattice.sine_transform
        shift, sd = self._mean_modes(model, scalars)
        mean = transform(shift + sd * transform(rows[0]))
        persistence = transform(_persistence_units(model, scalars) * transform(rows[1]))
        parameters = Parameters(
            scalars,
            model.centre(scalars, "mean") + mean,
            model.centre(scalars, "persistence") + persistence,
            scalars["growth_level"] + scalars["base_growth_sd"] * rows[2],
        )
        laws = model.initial_laws(parameters)
        pairs = zip(model.states, rows[3:], strict=True)
        return parameters, {name: laws[name][0] + laws[name][1] * row for name, row in pairs}

    def pack(self, model: Model, parameters: Parameters, start: State) -> tuple[Vector, Rows]:
        """The inverse of `unpack`."""
        scalars, transform = parameters.scalars, model.lattice.sine_transform
        shift, sd = self._mean_modes(model, scalars)
        persistence = transform(parameters.persistence - model.centre(scalars, "persistence"))
        laws = model.initial_laws(parameters)
        rows = [
            transform((transform(parameters.mean - model.centre(scalars, "mean")) - shift) / sd),
            transform(persistence / _persistence_units(model, scalars)),
            (parameters.base_growth - scalars["growth_level"]) / scalars["base_growth_sd"],
            *((start[name] - laws[name][0]) / laws[name][1] for name in model.states),
        ]
        return self.coordinates.unconstrain(scalars), jnp.stack(rows)

    def log_density(self, model: Model, vector: Vector, rows: Rows) -> Float[Array, ""]:
        scalars = self.coordinates.constrain(model, vector)
        total = self.coordinates.log_density(vector) - 0.5 * jnp.sum(rows[2:] ** 2)
        maps = self._mean_modes(model, scalars), (jnp.zeros(()), _persistence_units(model, scalars))
        for field, (shift, sd), row in zip(FIELDS, maps, rows[:2], strict=True):
            modes = shift + sd * model.lattice.sine_transform(row)
            variances = model.field_variances(scalars, field)
            total += 0.5 * jnp.sum(jnp.log(sd**2 / variances) - modes**2 / variances)
        return total

    def first_guess(self, key: PRNGKeyArray, model: Model) -> Vector:
        scalars = dict(zip(self.coordinates.names, self.coordinates.centre, strict=True)) | model.fixed
        # Paths start calm, so that the first trajectories see the events rather than their own noise.
        calm = ("short_term_sd", "strain_sd", "growth_sd", "base_growth_sd", "persistence_sd")
        guess = scalars | {name: scalars[name] / 2 for name in calm}
        guess["mean_level"] = self.limit - model.noise_sd(scalars) * self.anchor.mean()
        # A user's prior may exclude the guess, or its surroundings.
        guesses = jax.vmap(self.coordinates.unconstrain)(
            jax.tree.map(lambda *x: jnp.stack(x), guess, scalars)
        )
        moved = guesses + _START_SPREAD * jax.random.normal(key, guesses.shape[1:])
        guesses = jnp.stack([moved, guesses], axis=1).reshape(4, -1)
        return guesses[jnp.argmax(jnp.isfinite(jax.vmap(self.coordinates.log_density)(guesses)))]

    def _mean_modes(self, model: Model, scalars: Scalars) -> tuple[Cells, Cells]:
        pseudo_data = self.limit - model.noise_sd(scalars) * self.anchor - model.centre(scalars, "mean")
        variance = 1 / (1 / model.field_variances(scalars, "mean") + self.weight)
        return variance * self.weight * model.lattice.sine_transform(pseudo_data), jnp.sqrt(variance)


class CarriedOrigin(Origin):
    """A normal approximation to an earlier posterior, as the prior of the period that follows.

    It keeps the joint covariance of the scalars, each cell's joint covariance of its parameters and final
    states, and their common regression on the scalars, which carries the ridges. It drops the covariance
    between cells.
    """

    vector_mean: Vector
    vector_root: Float[Array, "scalars scalars"]
    whitening: Float[Array, "scalars scalars"]
    row_mean: Rows
    row_slopes: Float[Array, "scalars rows"]
    row_root: Float[Array, "rows rows cells"]

    @classmethod
    def from_draws(
        cls, model: Model, parameters: Parameters, final: dict[str, Float[Array, "draws cells"]]
    ) -> "CarriedOrigin":
        """Fit the approximation to draws of the parameters and of the states at the earlier period's end."""
        coordinates = ScalarCoordinates.of(model)
        vectors = np.asarray(jax.jit(jax.vmap(lambda x: coordinates.unconstrain(x)))(parameters.scalars))
        rows = np.stack([*parameters[1:], *(final[name] for name in model.states)], axis=1).astype(float)
        moved, shifted = vectors - vectors.mean(axis=0), rows - rows.mean(axis=0)
        vector_root = _root(moved.T @ moved / (len(rows) - 1))
        # One slope for all cells: a slope for each would be mostly Monte Carlo noise.
        slopes = np.linalg.lstsq(moved, shifted.mean(axis=2))[0]
        residuals = shifted - (moved @ slopes)[..., None]
        row_root = np.moveaxis(
            _root(np.einsum("drc,dqc->crq", residuals, residuals) / (len(rows) - 1)), 0, -1
        )
        arrays = vectors.mean(axis=0), vector_root, np.linalg.inv(vector_root), rows.mean(axis=0), slopes
        return cls(coordinates, *arrays, row_root)  # type: ignore[arg-type]

    def unpack(self, model: Model, vector: Vector, rows: Rows) -> tuple[Parameters, State]:
        values = self.row_mean + ((vector - self.vector_mean) @ self.row_slopes)[:, None]
        values += jnp.sum(self.row_root * rows, axis=1)
        parameters = Parameters(self.coordinates.constrain(model, vector), *values[:3])
        return parameters, dict(zip(model.states, values[3:], strict=True))

    def log_density(self, model: Model, vector: Vector, rows: Rows) -> Float[Array, ""]:
        return -0.5 * (jnp.sum((self.whitening @ (vector - self.vector_mean)) ** 2) + jnp.sum(rows**2))

    def first_guess(self, key: PRNGKeyArray, model: Model) -> Vector:
        return self.vector_mean + self.vector_root @ jax.random.normal(key, self.vector_mean.shape)


def _persistence_units(model: Model, scalars: Scalars) -> Cells:
    """Each sine mode's prior standard deviation, levelling off at the root of `_WIDEST_MODE`."""
    return (model.field_variances(scalars, "persistence") ** -2 + _WIDEST_MODE**-2) ** -0.25


def _root(covariance: Float[np.ndarray, "*batch size size"]) -> Float[np.ndarray, "*batch size size"]:
    identity = np.eye(covariance.shape[-1])
    return np.linalg.cholesky(covariance * (1 + 1e-6 * identity) + 1e-24 * identity)
