"""What the paths start from: the scalars, fields and initial states, as functions of nearly white coordinates.

A fit starts from the model's own priors or, in the paper's second run, from the posterior of the first.
"""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from quakejax.spacetime.coordinates import ScalarCoordinates
from quakejax.spacetime.layout import Observations
from quakejax.spacetime.model import Model, Parameters, Scalars

Vector = Float[Array, " scalars"]
Rows = Float[Array, "3+states cells"]
Cells = Float[Array, " cells"]
State = dict[str, Cells]


class Origin(eqx.Module):
    """A prior over a vector for the scalars and, in each cell, the three parameters and the initial states."""

    coordinates: ScalarCoordinates

    @abstractmethod
    def unpack(self, model: Model, vector: Vector, rows: Rows) -> tuple[Parameters, State]: ...

    @abstractmethod
    def log_density(self, model: Model, vector: Vector, rows: Rows) -> Float[Array, ""]: ...

    @abstractmethod
    def first_guess(self, model: Model) -> Vector:
        """A vector around which chains may start."""


class FieldOrigin(Origin):
    """The priors of the model.

    The mean field is written as its own posterior under pseudo-data `anchor` of precision `weight`. That is the
    non-centred form when the field is nearly flat and the centred one when the data pin it down, so neither
    end has a funnel. The pseudo-data choose coordinates only, and leave the posterior as it is.

    Attributes:
        anchor: each cell's rough distance below `limit`, in units of the link's scale.
    """

    anchor: Cells
    weight: Float[Array, ""]
    limit: Float[Array, ""]

    @classmethod
    def of(cls, model: Model, observations: Observations) -> "FieldOrigin":
        schedule, events = observations.schedule, jnp.sum(observations.detected, axis=0)
        rate = (events + 0.3) / (len(schedule.length) + 0.6)
        anchor = -ndtri(rate) if model.link.name == "gaussian" else -jnp.log(-jnp.log1p(-rate))
        limit = jnp.average(schedule.limit, weights=jnp.sum(observations.detected, axis=1) + 1e-3)
        return cls(ScalarCoordinates.of(model), anchor, jnp.median(events.astype(float)) + 0.5, limit)

    def unpack(self, model: Model, vector: Vector, rows: Rows) -> tuple[Parameters, State]:
        scalars, transform = self.coordinates.constrain(model, vector)[0], model.lattice.sine_transform
        shift, sd = self._mean_modes(model, scalars)
        mean = transform(shift + sd * transform(rows[0]))
        persistence = transform(jnp.sqrt(model.field_variances(scalars, "persistence")) * transform(rows[1]))
        parameters = Parameters(
            scalars,
            _centre(model, scalars, "mean") + mean,
            _centre(model, scalars, "persistence") + persistence,
            scalars["growth_level"] + scalars["base_growth_sd"] * rows[2],
        )
        laws = initial_laws(model, parameters)
        return parameters, {n: laws[n][0] + laws[n][1] * row for n, row in zip(model.states, rows[3:], strict=True)}

    def pack(self, model: Model, parameters: Parameters, start: State) -> tuple[Vector, Rows]:
        """The inverse of `unpack`."""
        scalars, transform = parameters.scalars, model.lattice.sine_transform
        shift, sd = self._mean_modes(model, scalars)
        persistence = transform(parameters.persistence - _centre(model, scalars, "persistence"))
        laws = initial_laws(model, parameters)
        rows = [
            transform((transform(parameters.mean - _centre(model, scalars, "mean")) - shift) / sd),
            transform(persistence / jnp.sqrt(model.field_variances(scalars, "persistence"))),
            (parameters.base_growth - scalars["growth_level"]) / scalars["base_growth_sd"],
            *((start[name] - laws[name][0]) / laws[name][1] for name in model.states),
        ]
        return self.coordinates.unconstrain(scalars), jnp.stack(rows)

    def log_density(self, model: Model, vector: Vector, rows: Rows) -> Float[Array, ""]:
        scalars = self.coordinates.constrain(model, vector)[0]
        shift, sd = self._mean_modes(model, scalars)
        modes, variances = shift + sd * model.lattice.sine_transform(rows[0]), model.field_variances(scalars, "mean")
        of_mean = 0.5 * jnp.sum(jnp.log(sd**2 / variances) - modes**2 / variances)
        return self.coordinates.log_density(model, vector) + of_mean - 0.5 * jnp.sum(rows[1:] ** 2)

    def first_guess(self, model: Model) -> Vector:
        names, medians = self.coordinates.names, self.coordinates.centre
        scalars = dict(zip(names, medians, strict=True)) | model.fixed
        # Paths start calm, so that the first trajectories see the events rather than their own noise.
        calm = ("short_term_sd", "strain_sd", "growth_sd", "base_growth_sd", "persistence_sd")
        guess = scalars | {name: scalars[name] / 2 for name in calm}
        guess["mean_level"] = self.limit - model.noise_sd(scalars) * self.anchor.mean()
        vector = self.coordinates.unconstrain(guess)
        allowed = jnp.isfinite(self.coordinates.log_density(model, vector))
        return jnp.nan_to_num(jnp.where(allowed, vector, self.coordinates.unconstrain(scalars)))

    def _mean_modes(self, model: Model, scalars: Scalars) -> tuple[Cells, Cells]:
        pseudo_data = self.limit - model.noise_sd(scalars) * self.anchor - _centre(model, scalars, "mean")
        variance = 1 / (1 / model.field_variances(scalars, "mean") + self.weight)
        return variance * self.weight * model.lattice.sine_transform(pseudo_data), jnp.sqrt(variance)


class CarriedOrigin(Origin):
    """A normal approximation to an earlier posterior, as the prior of the period that follows.

    It keeps the joint covariance of the scalars, each cell's joint covariance of its parameters and final
    states, and their regression on the scalars, which carries the ridges. It drops the covariance between cells.
    """

    vector_mean: Vector
    vector_root: Float[Array, "scalars scalars"]
    row_mean: Rows
    row_slopes: Float[Array, "scalars rows cells"]
    row_root: Float[Array, "cells rows rows"]
    is_new: Float[Array, " scalars"]

    @classmethod
    def from_draws(
        cls, model: Model, parameters: Parameters, final: dict[str, Float[Array, "draws cells"]]
    ) -> "CarriedOrigin":
        """Fit the approximation to draws. A scalar that they lack, such as a new era's level, keeps its prior."""
        coordinates, draws = ScalarCoordinates.of(model), len(parameters.mean)
        is_new = jnp.array([name not in parameters.scalars for name in coordinates.names], float)
        medians = {n: jnp.full(draws, m) for n, m in zip(coordinates.names, coordinates.centre, strict=True)}
        vectors = eqx.filter_vmap(coordinates.unconstrain)(medians | parameters.scalars)
        rows = jnp.stack([*parameters[1:], *(final[name] for name in model.states)], axis=1).astype(float)
        centred = vectors - vectors.mean(axis=0)
        vector_root = jnp.linalg.cholesky(centred.T @ centred / (draws - 1) + jnp.diag(is_new + 1e-10))
        white = jnp.linalg.solve(vector_root, centred.T).T
        slopes = jnp.einsum("ds,drc->src", white, rows - rows.mean(axis=0)) / (draws - 1)
        residuals = rows - rows.mean(axis=0) - jnp.einsum("ds,src->drc", white, slopes)
        covariance = jnp.einsum("drc,dqc->crq", residuals, residuals) / (draws - 1)
        row_root = jnp.linalg.cholesky(covariance * (1 + 1e-9 * jnp.eye(rows.shape[1])))
        return cls(coordinates, vectors.mean(axis=0), vector_root, rows.mean(axis=0), slopes, row_root, is_new)

    def unpack(self, model: Model, vector: Vector, rows: Rows) -> tuple[Parameters, State]:
        scalars = self.coordinates.constrain(model, self.vector_mean + self.vector_root @ vector)[0]
        values = self.row_mean + jnp.einsum("s,src->rc", vector, self.row_slopes)
        values += jnp.einsum("crq,qc->rc", self.row_root, rows)
        return Parameters(scalars, *values[:3]), dict(zip(model.states, values[3:], strict=True))

    def log_density(self, model: Model, vector: Vector, rows: Rows) -> Float[Array, ""]:
        # The model's prior is a product over the new scalars, so with the others held it is theirs alone.
        of_new = self.coordinates.log_density(model, self.vector_mean + self.is_new * vector)
        return of_new - 0.5 * jnp.sum((1 - self.is_new) * vector**2) - 0.5 * jnp.sum(rows**2)

    def first_guess(self, model: Model) -> Vector:
        return jnp.zeros_like(self.vector_mean)


def initial_laws(model: Model, parameters: Parameters) -> dict[str, tuple[Cells, Cells]]:
    """Mean and standard deviation of each state at t = 0. By (13) the growth starts as after an event."""
    return model.initial | {"growth": (parameters.base_growth, parameters.scalars["growth_sd"])}


def _centre(model: Model, scalars: Scalars, field: str) -> Cells:
    return scalars[f"{field}_level"] + model.centres[field]
