"""The model run forwards: from its priors, or from given parameters and states."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from quakejax.spacetime import variates
from quakejax.spacetime.layout import UNSEEN, Observations, Schedule
from quakejax.spacetime.model import FIELDS, Model, Parameters, Scalars, expected_potential
from quakejax.spacetime.paths import State
from quakejax.spacetime.rows import Cells, Path


class Simulation(NamedTuple):
    """Steps 1 to T of one history.

    Attributes:
        potential: theta of (11).
        magnitudes: the largest in each cell and step, whether or not it reaches the detection limit.
    """

    states: dict[str, Path]
    potential: Path
    magnitudes: Path
    observations: Observations


def simulate(
    key: PRNGKeyArray,
    model: Model,
    parameters: Parameters,
    start: State,
    schedule: Schedule,
    keeps: Bool[Array, " cells"] | bool = True,
) -> Simulation:
    """Equations (10) to (14), with each simulated event releasing its cell's strain.

    `keeps` is False where an event just before the first step has released it.
    """
    like = jnp.zeros((len(schedule.length), model.lattice.size), schedule.length.dtype)
    sds = {name: jnp.asarray(value, like.dtype) for name, value in parameters.scalars.items()}
    state_key, potential_key, shock_key = jax.random.split(key, 3)
    white = variates.normal_tree(state_key, dict.fromkeys(model.states, like))
    noise = {name: sds[f"{name}_sd"] * jnp.sqrt(schedule.length)[:, None] * w for name, w in white.items()}
    own = sds["potential_sd"] * variates.normal(potential_key, like) if "potential_sd" in sds else like
    shock = sds["shock_sd"] * model.link.sample(shock_key, like)
    shock += model.offsets(parameters.scalars, schedule)[:, None]
    limit = jnp.where(schedule.covered, schedule.limit[:, None], UNSEEN)

    def step(carry: tuple[State, Array], row: tuple) -> tuple[tuple[State, Array], tuple]:
        length, noise, own, shock, limit = row
        state = jax.tree.map(jnp.add, model.expected_state(parameters, *carry, length), noise)
        potential = expected_potential(parameters, state) + own
        kept = potential + shock < jnp.maximum(limit, schedule.reset)
        return (state, kept), (state, potential, kept)

    first = jax.tree.map(lambda x: jnp.asarray(x, like.dtype), start), jnp.broadcast_to(keeps, like.shape[1])
    _, (states, potential, kept) = jax.lax.scan(step, first, (schedule.length, noise, own, shock, limit))
    magnitudes = potential + shock
    all_keeps = jnp.concatenate([first[1][None], kept])
    seen = Observations(schedule, jnp.maximum(magnitudes, limit), magnitudes >= limit, all_keeps)
    return Simulation(states, potential, magnitudes, seen)


def draw_prior(key: PRNGKeyArray, model: Model) -> tuple[Parameters, State]:
    """Parameters and initial states from their priors."""
    scalar_key, cell_key = jax.random.split(key)

    def attempt(carry: tuple[Array, Scalars | None]) -> tuple[Array, Scalars]:
        keys = jax.random.split(jax.random.fold_in(scalar_key, carry[0]), len(model.priors))
        drawn = {name: prior.sample(k) for (name, prior), k in zip(model.priors.items(), keys, strict=True)}
        return carry[0] + 1, {
            name: jnp.asarray(value, float) for name, value in (drawn | model.fixed).items()
        }

    nothing = jnp.asarray(0), {name: jnp.full((), jnp.nan, float) for name in (*model.priors, *model.fixed)}
    _, scalars = jax.lax.while_loop(lambda c: (c[0] == 0) | ~model.admits(c[1]), attempt, nothing)
    return draw_fields(cell_key, model, scalars)


def draw_fields(key: PRNGKeyArray, model: Model, scalars: Scalars) -> tuple[Parameters, State]:
    """The parameters of each cell and the initial states, from their priors given the scalars."""
    white = jax.random.normal(key, (3 + len(model.states), model.lattice.size))

    def field(name: str, row: Cells) -> Cells:
        modes = jnp.sqrt(model.field_variances(scalars, name)) * row
        return model.centre(scalars, name) + model.lattice.sine_transform(modes)

    base_growth: Float[Array, " cells"] = scalars["growth_level"] + scalars["base_growth_sd"] * white[2]
    parameters = Parameters(scalars, field(FIELDS[0], white[0]), field(FIELDS[1], white[1]), base_growth)
    laws = model.initial_laws(parameters)
    return parameters, {
        n: laws[n][0] + laws[n][1] * row for n, row in zip(model.states, white[3:], strict=True)
    }
