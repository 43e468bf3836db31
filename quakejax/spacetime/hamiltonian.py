"""Split Hamiltonian Monte Carlo on the exact posterior: the default sampler's kernel.

Nearly all of the two million unknowns are noise about which the data are silent. The integrator moves a
standard normal variable exactly, so those cost no accuracy, and the step size is set by the few thousand
directions that the data do inform. The stiff ones among them, the scalars and each cell's levels, get dense
mass matrices.

A state's standard deviation would still move slowly, since the noise around every event must move with it. A
`Guide` shears the coordinates so that it does.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from quakejax.spacetime import variates
from quakejax.spacetime.posterior import Position, Posterior
from quakejax.spacetime.rows import Path, inner, over_steps

Scalar = Float[Array, ""]
Vector = Float[Array, " scalars"]
_DIVERGENT_ENERGY = 1000.0
STAGES = 3
_DRIFTS, _KICKS = (0.88858513, 1.22282974, 0.88858513), (0.71328066, 1.14335967, 1.14335967)
"""A three-stage splitting whose energy error is small for all frequencies up to 1 / step size."""


class Guide(NamedTuple):
    """How far the rows, and one state's noise, follow a unit change in that state's standard deviation."""

    rows: Float[Array, "rows cells"]
    white: Path


class Metric(NamedTuple):
    """The geometry of trajectories. Any values leave the posterior exact.

    Attributes:
        vector: R, with R R' the inverse mass of the scalars.
        rows: the same for each cell. Cells come last, so that the small products are vectorised over them.
        guides: by state.
    """

    vector: Float[Array, "scalars scalars"]
    rows: Float[Array, "rows rows cells"]
    guides: dict[str, Guide]


class HamiltonianState(NamedTuple):
    """A position, with its `Posterior.log_likelihood` and `Posterior.log_prior`."""

    position: Position
    log_likelihood: Scalar
    log_prior: Scalar


class HamiltonianInfo(NamedTuple):
    acceptance: Scalar
    diverging: Bool[Array, ""]


def init(posterior: Posterior, position: Position) -> HamiltonianState:
    return HamiltonianState(position, posterior.log_likelihood(position), posterior.log_prior(position))


def hamiltonian_step(
    key: PRNGKeyArray,
    state: HamiltonianState,
    posterior: Posterior,
    metric: Metric,
    step_size: Scalar,
    steps: Int[Array, ""],
) -> tuple[HamiltonianState, HamiltonianInfo]:
    """One trajectory and its Metropolis test.

    A `state` whose log-likelihood is -inf takes any finite proposal, which lets two runs be coupled.
    """
    momentum_key, accept_key = jax.random.split(key)
    momentum = variates.normal_tree(momentum_key, state.position)
    end, final_momentum = integrate(posterior, metric, state.position, momentum, step_size, steps)
    proposal = init(posterior, end)
    # Differences are summed, rather than sums differenced: each total is near a million.
    before, after = (momentum, state.position.white), (final_momentum, end.white)
    changes = jax.tree.leaves(jax.tree.map(lambda old, new: (new - old) * (new + old), before, after))
    error = 0.5 * sum(over_steps(jnp.atleast_2d(change)).astype(step_size.dtype).sum() for change in changes)
    error += state.log_likelihood - proposal.log_likelihood + state.log_prior - proposal.log_prior
    error = jnp.where(jnp.isnan(error), jnp.inf, error)
    accepted = jnp.log(jax.random.uniform(accept_key)) < -error
    # Leaving a bounded prior's support is an ordinary rejection.
    diverging = (error > _DIVERGENT_ENERGY) & ~(jnp.isneginf(proposal.log_prior) & jnp.isfinite(proposal[1]))
    state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, state)
    return state, HamiltonianInfo(jnp.minimum(1, jnp.exp(-error)), diverging)


def integrate(
    posterior: Posterior,
    metric: Metric,
    position: Position,
    momentum: Position,
    step_size: Scalar,
    steps: Int[Array, ""],
) -> tuple[Position, Position]:
    """A reversible, volume-preserving trajectory. The momentum is standard normal.

    `steps` counts the gradients after the first, and must be a multiple of `STAGES`.
    """
    narrow = position.white["short_term"].dtype

    def leap(index: Array, pair: tuple[Position, Position]) -> tuple[Position, Position]:
        # Shears by sin and tan compose to an exact rotation, and preserve volume even in float32.
        here, moving = pair
        drift = jnp.where(index == 0, 0, step_size * jnp.array(_DRIFTS)[(index - 1) % STAGES])
        next_drift = jnp.where(index == steps, 0, step_size * jnp.array(_DRIFTS)[index % STAGES])
        push = step_size * jnp.array(_KICKS)[index % STAGES] * jnp.where(drift * next_drift == 0, 0.5, 1.0)
        turn, restore = (
            jnp.sin(drift).astype(narrow),
            (jnp.tan(drift / 2) + jnp.tan(next_drift / 2)).astype(narrow),
        )

        rows = here.rows + drift * jnp.sum(metric.rows * moving.rows, axis=1)
        white = jax.tree.map(lambda q, p: q + turn * p, here.white, moving.white)
        here = move_scalars(posterior, metric, Position(here.vector, rows, white), drift * moving.vector)

        force = posterior.force(here)
        on_white = jax.tree.map(lambda f, q: push.astype(narrow) * f - restore * q, force.white, here.white)
        impulse = Position(push * force.vector, push * force.rows, on_white)
        on_rows = jnp.sum(metric.rows * impulse.rows[:, None], axis=0)
        impulse = Position(force_on_scalars(posterior, metric, impulse), on_rows, on_white)
        return here, jax.tree.map(jnp.add, moving, impulse)

    return jax.lax.fori_loop(0, steps + 1, leap, (position, momentum))


def move_scalars(posterior: Posterior, metric: Metric, position: Position, by: Vector) -> Position:
    """Move the scalars, in units of the metric, and with them what their guides carry along."""
    change, rows, white = metric.vector @ by, position.rows, dict(position.white)
    for name, guide in metric.guides.items():
        amount = change[posterior.origin.coordinates.names.index(f"{name}_sd")]
        rows += amount * guide.rows
        white[name] += amount.astype(white[name].dtype) * guide.white
    return Position(position.vector + change, rows, white)


def force_on_scalars(posterior: Posterior, metric: Metric, force: Position) -> Vector:
    """The transpose of `move_scalars`."""
    total = force.vector
    for name, guide in metric.guides.items():
        along = jnp.sum(guide.rows * force.rows) + inner(guide.white, force.white[name])
        total = total.at[posterior.origin.coordinates.names.index(f"{name}_sd")].add(along)
    return total @ metric.vector
