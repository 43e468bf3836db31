"""The Gibbs sampler's state, and the joint density (10) to (16) that its conditionals come from."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from quakejax.spacetime.layout import Observations
from quakejax.spacetime.model import FIELDS, Model, Parameters, expected_potential
from quakejax.spacetime.priors import log_prior
from quakejax.spacetime.rows import Cells, Path

Scalar = Float[Array, ""]
Track = Float[Array, "steps+1 cells"]


class GibbsState(NamedTuple):
    """Every unknown, in the paper's centred form.

    Attributes:
        departures: of each field's centre (mu_0, a_0) from its prior mean. 0 if the model gives it no spread.
        states: at steps 0 to T.
        magnitudes: Y, the observed ones and the fictitious ones below the detection limit.
        potential: theta, or None while it is integrated out. Each step conditions on what the state holds.
    """

    parameters: Parameters
    departures: dict[str, Cells]
    states: dict[str, Track]
    magnitudes: Path
    potential: Path | None

    def with_scalars(self, **values: Scalar) -> "GibbsState":
        return self.with_parameters(scalars=self.parameters.scalars | values)

    def with_parameters(self, **values: Array | dict[str, Scalar]) -> "GibbsState":
        return self._replace(parameters=self.parameters._replace(**values))  # type: ignore[arg-type]


class Problem(NamedTuple):
    """What a step takes beside its key and the state.

    Attributes:
        sign: -1 mirrors the random numbers, which gives the antithetic partner of a chain with the same keys.
    """

    model: Model
    observations: Observations
    sign: Scalar | float = 1.0

    def narrow(self, values: Array | float) -> Array:
        """In the precision of the paths."""
        return jnp.asarray(values, self.observations.bound.dtype)


def offsets(state: GibbsState, problem: Problem) -> Float[Array, "steps 1"]:
    return problem.model.offsets(state.parameters.scalars, problem.observations.schedule)[:, None]


def expected(state: GibbsState) -> Path:
    """eta: the potential without its own noise."""
    return expected_potential(state.parameters, {name: track[1:] for name, track in state.states.items()})


def misfit(state: GibbsState, problem: Problem) -> tuple[Path, Scalar]:
    """What eta is seen through less eta, and the variance of that: theta if it is held, and else Y."""
    scalars = state.parameters.scalars
    if state.potential is not None:
        return state.potential - expected(state), problem.narrow(scalars["potential_sd"] ** 2)
    residual = state.magnitudes - offsets(state, problem) - expected(state)
    return residual, problem.narrow(problem.model.noise_sd(scalars) ** 2)


def innovations(state: GibbsState, problem: Problem) -> dict[str, Path]:
    """The noise of (12) to (14) at steps 1 to T."""
    seen, before = problem.observations, {name: track[:-1] for name, track in state.states.items()}
    means = problem.model.expected_state(
        state.parameters, before, seen.keeps[:-1], seen.schedule.length[:, None]
    )
    return {name: state.states[name][1:] - mean for name, mean in means.items()}


def noise_variance(state: GibbsState, problem: Problem, name: str) -> Float[Array, "steps 1"]:
    sd = problem.narrow(state.parameters.scalars[f"{name}_sd"])
    return sd**2 * problem.observations.schedule.length[:, None]


def initial_law(state: GibbsState, problem: Problem, name: str) -> tuple[Cells, Cells]:
    """The mean and variance of a state at step 0."""
    mean, sd = problem.model.initial_laws(state.parameters)[name]
    return problem.narrow(mean), jnp.broadcast_to(problem.narrow(sd) ** 2, mean.shape)


def field_modes(state: GibbsState, problem: Problem, field: str) -> tuple[Cells, Cells]:
    """The sine modes of a field about its centre, and their precisions in (15) or (16)."""
    model, scalars = problem.model, state.parameters.scalars
    deviation = getattr(state.parameters, field) - model.centre(scalars, field) - state.departures[field]
    spectrum = model.lattice.spectrum(model.dependence(scalars, field))
    return model.lattice.sine_transform(deviation), spectrum / scalars[f"{field}_sd"] ** 2


def log_joint(state: GibbsState, problem: Problem) -> Scalar:
    """The log density of the state and the data, up to a constant.

    The fictitious magnitudes are taken to lie below their limits.
    """
    model, scalars = problem.model, state.parameters.scalars
    total: Scalar | int = sum(
        norm.logpdf(value, 0, jnp.sqrt(variance)).sum() for value, variance in _normals(state, problem)
    )
    total += sum(log_prior(prior, scalars[name]) for name, prior in model.priors.items())
    return jnp.where(model.admits(scalars), total, -jnp.inf)


def _normals(state: GibbsState, problem: Problem) -> Iterator[tuple[Array, Array | float]]:
    """Everything that is normal with mean 0 in the model, with its variance."""
    scalars = state.parameters.scalars
    yield misfit(state, problem)
    if state.potential is not None:
        yield state.magnitudes - offsets(state, problem) - state.potential, scalars["shock_sd"] ** 2
    for name, noise in innovations(state, problem).items():
        mean, variance = initial_law(state, problem, name)
        yield state.states[name][0] - mean, variance
        yield noise, noise_variance(state, problem, name)
    yield state.parameters.base_growth - scalars["growth_level"], scalars["base_growth_sd"] ** 2
    for field in FIELDS:
        modes, precisions = field_modes(state, problem, field)
        yield modes, 1 / precisions
        if problem.model.spread(field):
            yield state.departures[field], problem.model.spread(field) ** 2
