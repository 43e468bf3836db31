"""Conditionals of single cells and steps: the magnitudes, the potential, and single-site updates."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.spacetime import variates
from quakejax.spacetime.gibbs import joint
from quakejax.spacetime.gibbs.joint import GibbsState, Problem, Track
from quakejax.spacetime.model import apply_bands, transpose_bands


class Normal(NamedTuple):
    """A normal conditional, for each element given all else."""

    mean: Float[Array, "*shape"]
    precision: Float[Array, "*#shape"]

    def draw(self, key: PRNGKeyArray, sign: variates.Sign = 1.0) -> Float[Array, "*shape"]:
        return self.mean + variates.normal(key, self.mean, sign) * jax.lax.rsqrt(self.precision)


def draw_magnitudes(key: PRNGKeyArray, state: GibbsState, problem: Problem) -> GibbsState:
    """Fictitious magnitudes below the limit where nothing was detected. The potential is integrated out.

    It stays so until `draw_potential`, and the steps between the two mix the faster for it.
    """
    seen, location = problem.observations, joint.expected(state) + joint.offsets(state, problem)
    scale = problem.narrow(problem.model.noise_sd(state.parameters.scalars))
    room = jnp.where(seen.detected, 0, (seen.bound - location) / scale)
    fictitious = jnp.minimum(location + scale * variates.normal_below(key, room, problem.sign), seen.bound)
    return state._replace(magnitudes=jnp.where(seen.detected, seen.bound, fictitious), potential=None)


def potential_conditional(state: GibbsState, problem: Problem) -> Normal:
    """theta given the magnitudes and its parts."""
    of_shock, own = (problem.narrow(state.parameters.scalars[n] ** -2) for n in ("shock_sd", "potential_sd"))
    residual, _ = joint.misfit(state._replace(potential=None), problem)
    return Normal(joint.expected(state) + of_shock / (of_shock + own) * residual, of_shock + own)


def draw_potential(key: PRNGKeyArray, state: GibbsState, problem: Problem) -> GibbsState:
    return state._replace(potential=potential_conditional(state, problem).draw(key, problem.sign))


def site_conditional(state: GibbsState, problem: Problem, name: str) -> Normal:
    """A state in each cell at each of the steps 0 to T, given everything else."""
    model, seen, track = problem.model, problem.observations, state.states[name]
    length, noises = seen.schedule.length[:, None], joint.innovations(state, problem)
    weights = {other: 1 / joint.noise_variance(state, problem, other) for other in noises}
    pulls = {other: weights[other] * noise for other, noise in noises.items()}

    # The factor that the site comes from, and its observation.
    own_slope, own_precision = -pulls[name], weights[name]
    if name in ("short_term", "strain", "cycle"):
        residual, variance = joint.misfit(state, problem)
        own_slope, own_precision = own_slope + residual / variance, own_precision + 1 / variance
    first_mean, first_variance = joint.initial_law(state, problem, name)

    # The factors of the next step that it enters.
    if name == "short_term":
        bands = transpose_bands(model.lattice, problem.narrow(model.diagonals(state.parameters)))
        next_slope = pulls[name] + length * apply_bands(model.lattice, bands, pulls[name])
        next_precision = weights[name] * (
            (1 + length * bands[0]) ** 2 + length**2 * jnp.sum(bands[1:] ** 2, 0)
        )
    else:
        slopes = model.slow_coefficients(seen.keeps[:-1], length)
        entered = [(later, slope) for (later, earlier), slope in slopes.items() if earlier == name]
        next_slope = jnp.add(0, sum(slope * pulls[later] for later, slope in entered))
        next_precision = jnp.add(0, sum(slope**2 * weights[later] for later, slope in entered))

    def total(first: Array, own: Array, following: Array) -> Track:
        own = jnp.concatenate([first[None], jnp.broadcast_to(own, own_slope.shape)])
        return own + jnp.pad(following, [(0, 1), (0, 0)])

    precision = total(1 / first_variance, own_precision, next_precision)
    return Normal(
        track + total((first_mean - track[0]) / first_variance, own_slope, next_slope) / precision, precision
    )


def draw_sites(key: PRNGKeyArray, state: GibbsState, problem: Problem, *, name: str) -> GibbsState:
    """One state at every site in turn. Sites that share no factor are drawn together.

    Those are odd or even steps and, for the short-term state, cells of one colour.
    """
    lattice, track = problem.model.lattice, state.states[name]
    colours = lattice.colours if name == "short_term" else 0 * lattice.colours
    groups = 2 * jnp.asarray(colours) + jnp.arange(len(track))[:, None] % 2
    noise = variates.normal(key, track, problem.sign)

    def update(group: Array, track: Track) -> Track:
        law = site_conditional(state._replace(states=state.states | {name: track}), problem, name)
        return jnp.where(groups == group, law.mean + noise * jax.lax.rsqrt(law.precision), track)

    return state._replace(
        states=state.states | {name: jax.lax.fori_loop(0, 2 * colours.max() + 2, update, track)}
    )
