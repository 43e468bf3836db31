"""Conditionals of what each cell has of its own, and of the coefficients of H."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.inference.gibbs import accept_independent, random_walk
from quakejax.spacetime.gibbs import joint
from quakejax.spacetime.gibbs.joint import GibbsState, Problem
from quakejax.spacetime.gibbs.scalars import draw_from_normal_likelihood
from quakejax.spacetime.gibbs.sites import Normal
from quakejax.spacetime.model import Parameters
from quakejax.spacetime.priors import log_prior
from quakejax.spacetime.rows import Cells, around, over_steps, row, sum_over_steps


def mean_conditional(state: GibbsState, problem: Problem) -> Normal:
    """The sine modes of mu, which are independent."""
    residual, variance = joint.misfit(state, problem)
    transform, (modes, precisions) = (
        problem.model.lattice.sine_transform,
        joint.field_modes(state, problem, "mean"),
    )
    slope = transform(over_steps(residual).astype(modes.dtype)) / variance - precisions * modes
    precisions += len(residual) / variance
    return Normal(transform(state.parameters.mean) + slope / precisions, precisions)


def draw_mean(key: PRNGKeyArray, state: GibbsState, problem: Problem) -> GibbsState:
    modes = mean_conditional(state, problem).draw(key, problem.sign)
    return state.with_parameters(mean=problem.model.lattice.sine_transform(modes))


def departure_conditional(state: GibbsState, problem: Problem, field: str) -> Normal:
    """The sine modes of mu_0 or a_0, less its prior mean."""
    modes, precisions = joint.field_modes(state, problem, field)
    modes += problem.model.lattice.sine_transform(state.departures[field])
    total = precisions + problem.model.spread(field) ** -2
    return Normal(precisions * modes / total, total)


def draw_departure(key: PRNGKeyArray, state: GibbsState, problem: Problem, *, field: str) -> GibbsState:
    modes = departure_conditional(state, problem, field).draw(key, problem.sign)
    return state._replace(departures=state.departures | {field: problem.model.lattice.sine_transform(modes)})


def base_growth_conditional(state: GibbsState, problem: Problem) -> Normal:
    """beta^x, from the growth at step 0 and after every reset."""
    scalars, growth = state.parameters.scalars, state.states["growth"]
    weights = ~problem.observations.keeps[:-1] / problem.observations.schedule.length[:, None]
    own, prior = scalars["growth_sd"] ** -2, scalars["base_growth_sd"] ** -2
    precision = own * (1 + over_steps(weights)) + prior
    linear = own * (growth[0] + over_steps(weights * growth[1:])) + prior * scalars["growth_level"]
    return Normal(linear / precision, precision)


def draw_base_growth(key: PRNGKeyArray, state: GibbsState, problem: Problem) -> GibbsState:
    return state.with_parameters(base_growth=base_growth_conditional(state, problem).draw(key, problem.sign))


class Regression(NamedTuple):
    """The likelihood of H: in each cell, exp(c'linear - c'gram c / 2) in its coefficients c."""

    gram: Float[Array, "bands bands cells"]
    linear: Float[Array, "bands cells"]

    @classmethod
    def of(cls, state: GibbsState, problem: Problem) -> "Regression":
        lattice, track, length = (
            problem.model.lattice,
            state.states["short_term"],
            problem.observations.schedule.length,
        )
        padded, bands = jnp.pad(track, [(0, 0), (lattice.halo,) * 2]), range(1 + len(lattice.offsets))
        pairs = [(i, j) for i in bands for j in bands[: i + 1]]

        def products(t: Array) -> list[Cells]:
            step, near = row(length, t), around(lattice, row(padded, t))
            response = row(track, t + 1) - (1 - step) * near[0]
            return [step * near[i] * near[j] for i, j in pairs] + [response * each for each in near]

        sums = (
            jnp.stack(sum_over_steps(products, len(length))) / state.parameters.scalars["short_term_sd"] ** 2
        )
        index = jnp.array([[pairs.index((max(i, j), min(i, j))) for j in bands] for i in bands])
        inside = jnp.vstack([jnp.ones(lattice.size, bool), lattice.has_neighbour])
        return cls(sums[index] * inside * inside[:, None], sums[len(pairs) :] * inside)

    def slopes(self, coefficients: Float[Array, "bands cells"]) -> Float[Array, "bands cells"]:
        return self.linear - jnp.sum(self.gram * coefficients, axis=1)

    def log_likelihood(self, problem: Problem, parameters: Parameters) -> Float[Array, ""]:
        coefficients = problem.model.coefficients(parameters.scalars, parameters.persistence)
        return 0.5 * jnp.sum(coefficients * (self.linear + self.slopes(coefficients)))


def draw_transition(key: PRNGKeyArray, state: GibbsState, problem: Problem) -> GibbsState:
    """The persistence field and then the neighbours' coefficients, from one pass over the path."""
    regression, keys = Regression.of(state, problem), jax.random.split(key)
    return draw_inflows(keys[1], draw_persistence(keys[0], state, problem, regression), problem, regression)


def persistence_factors(
    state: GibbsState, problem: Problem, regression: Regression
) -> tuple[Normal, Cells, Cells]:
    """In each cell, (16) given the neighbours, and the linear term and precision of the likelihood in a^x."""
    model, parameters = problem.model, state.parameters
    modes, precisions = joint.field_modes(state, problem, "persistence")
    precision = parameters.scalars["persistence_sd"] ** -2
    prior = Normal(
        parameters.persistence - model.lattice.sine_transform(precisions * modes) / precision, precision
    )
    others = model.coefficients(parameters.scalars, parameters.persistence).at[0].set(0)
    return prior, regression.slopes(others)[0], regression.gram[0, 0]


def draw_persistence(
    key: PRNGKeyArray, state: GibbsState, problem: Problem, regression: Regression | None = None
) -> GibbsState:
    """The field of (16) on a checkerboard: an exact draw, or Metropolis moves if H is bounded."""
    regression, model = regression or Regression.of(state, problem), problem.model

    def update(field: Cells, item: tuple[Array, PRNGKeyArray]) -> tuple[Cells, None]:
        turn, keys = item[0], jax.random.split(item[1])
        prior, linear, precision = persistence_factors(
            state.with_parameters(persistence=field), problem, regression
        )

        def log_density(values: Cells) -> Cells:
            own = model.coefficients(state.parameters.scalars, values)[0]
            return own * (linear - 0.5 * precision * own) - 0.5 * prior.precision * (values - prior.mean) ** 2

        if model.bounded:
            # tanh flattens the likelihood, so proposals run from its width to the prior's. Their symmetry
            # gives the test the form of an independent one.
            proposal = Normal(field, prior.precision + precision * 0.1 ** (turn // 2)).draw(
                keys[0], problem.sign
            )
            drawn = accept_independent(keys[1], log_density, field, proposal)
        else:
            total = prior.precision + precision
            drawn = Normal((prior.precision * prior.mean + linear) / total, total).draw(keys[0], problem.sign)
        return jnp.where(model.lattice.checkerboard == turn % 2, drawn, field), None

    turns = 8 if model.bounded else 2
    field, _ = jax.lax.scan(
        update, state.parameters.persistence, (jnp.arange(turns), jax.random.split(key, turns))
    )
    return state.with_parameters(persistence=field)


def inflow_likelihood(
    state: GibbsState, problem: Problem, regression: Regression, name: str
) -> tuple[Array, Array]:
    """The linear term and precision of the likelihood in one neighbour's coefficient, if H is not bounded."""
    band = 1 + problem.model.lattice.directions.index(name.removeprefix("from_"))
    others = (
        problem.model.coefficients(state.parameters.scalars, state.parameters.persistence).at[band].set(0)
    )
    return regression.slopes(others)[band].sum(), regression.gram[band, band].sum()


def draw_inflows(
    key: PRNGKeyArray, state: GibbsState, problem: Problem, regression: Regression | None = None
) -> GibbsState:
    """a_N to a_B: exact draws, or Metropolis moves if H is bounded."""
    regression, model = regression or Regression.of(state, problem), problem.model
    names = [name for direction in model.lattice.directions if (name := f"from_{direction}") in model.priors]
    if not (model.bounded and names):
        for index, name in enumerate(names):
            likelihood = inflow_likelihood(state, problem, regression, name)
            state = draw_from_normal_likelihood(
                jax.random.fold_in(key, index), state, problem, name, *likelihood
            )
        return state

    def log_density(values: Array) -> Array:
        parameters = state.with_scalars(**dict(zip(names, values, strict=True))).parameters
        total = regression.log_likelihood(problem, parameters)
        total += sum(log_prior(model.priors[name], parameters.scalars[name]) for name in names)
        return jnp.where(model.admits(parameters.scalars), total, -jnp.inf)

    scale = problem.sign * jax.lax.rsqrt(regression.gram[0, 0].sum() + 25)
    values = random_walk(
        key, log_density, jnp.array([state.parameters.scalars[name] for name in names]), scale
    )
    return state.with_scalars(**dict(zip(names, values, strict=True)))
