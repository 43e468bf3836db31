"""The default sampler: split Hamiltonian Monte Carlo on the exact posterior.

Nearly all of the two million unknowns are noise about which the data are silent. The integrator moves a standard
normal variable exactly (Shahbaba et al. 2014), so those cost no accuracy and the step size is set by the few
thousand directions that the data do inform. The stiff ones among them, the scalars and each cell's level and
trend, get dense mass matrices from the Fisher information.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from quakejax.spacetime import variates
from quakejax.spacetime.posterior import Detail, Position, Posterior

Scalar = Float[Array, ""]

TRAJECTORY = 2.6
"""The mean duration of a trajectory. An uninformed variable goes round once in 2 pi."""
SCALAR_FREQUENCY, ROW_FREQUENCY = 4.0, 2.0
"""How much faster than an uninformed variable the stiffest scalars, and rows, are allowed to swing."""
_MOST_STEPS = 128
_PROBES = 48


class Information(NamedTuple):
    """Blocks of the Fisher information: one for the scalars, and one for each cell's rows."""

    vector: Float[Array, "scalars scalars"]
    rows: Float[Array, "cells rows rows"]


class Info(NamedTuple):
    acceptance: Scalar
    diverging: Bool[Array, ""]
    steps: Array
    log_likelihood: Scalar


def information(key: PRNGKeyArray, posterior: Posterior, position: Position, detail: Detail) -> Information:
    """The Gauss-Newton curvature J'WJ, as the covariance of J' W^(1/2) times random signs, plus the prior's."""
    z, pull_back = jax.vjp(lambda moved: posterior.standardise(moved, detail)[0], position)
    root = jnp.sqrt(posterior.model.link.derivatives(z, posterior.observations.detected)[1])

    def probe(key: PRNGKeyArray) -> tuple[Array, Array]:
        return pull_back(root * jnp.sign(variates.uniform(key, z) - 0.5))[0][:2]

    vectors, rows = jax.lax.map(probe, jax.random.split(key, _PROBES))
    values, directions = jnp.linalg.eigh(jax.hessian(posterior.log_prior)(position.vector, position.rows))
    of_prior = (directions * jnp.abs(values)) @ directions.T
    return Information(of_prior + vectors.T @ vectors / _PROBES, jnp.einsum("prc,pqc->crq", rows, rows) / _PROBES)


def inverse_mass_roots(information: Information) -> Information:
    """Matrices R with R R' the inverse mass, for mass = I + information / frequency^2."""

    def root(block: Array, frequency: float) -> Array:
        identity = jnp.broadcast_to(jnp.eye(block.shape[-1]), block.shape)
        lower = jnp.linalg.cholesky(identity + block / frequency**2)
        return jax.scipy.linalg.solve_triangular(lower, identity, lower=True).mT

    return Information(root(information.vector, SCALAR_FREQUENCY), root(information.rows, ROW_FREQUENCY))


def hamiltonian_step(
    key: PRNGKeyArray,
    posterior: Posterior,
    position: Position,
    detail: Detail,
    step_size: Scalar,
    roots: Information,
) -> tuple[Position, Info]:
    """One trajectory of random length and step size, and its Metropolis test."""
    momentum_key, jitter_key, accept_key = jax.random.split(key, 3)
    leaves, tree = jax.tree.flatten(position)
    momentum = tree.unflatten(map(variates.normal, jax.random.split(momentum_key, len(leaves)), leaves))
    jitter = jax.random.uniform(jitter_key, (2,))
    size = step_size * (0.7 + 0.5 * jitter[0])
    steps = jnp.clip(jnp.ceil(TRAJECTORY * (0.5 + jitter[1]) / size), 1, _MOST_STEPS).astype(jnp.int32)
    # Cells last, so that the small products are vectorised over them.
    row_roots = jnp.moveaxis(roots.rows, 0, -1)

    def leap(index: Array, state: tuple[Position, Position]) -> tuple[Position, Position]:
        # Shears by sin and tan compose to an exact rotation, and preserve volume even in float32.
        here, moving = state
        drift = jnp.where(index == 0, 0.0, 1.0)
        kick = jnp.where((index == 0) | (index == steps), 0.5, 1.0)
        here = Position(
            here.vector + drift * size * (roots.vector @ moving.vector),
            here.rows + drift * size * jnp.sum(row_roots * moving.rows, axis=1),
            jax.tree.map(lambda q, p: q + (drift * jnp.sin(size)).astype(q.dtype) * p, here.white, moving.white),
        )
        force = posterior.force(here, detail)
        push, restore = kick * size, kick * 2 * jnp.tan(size / 2)
        return here, Position(
            moving.vector + push * (force.vector @ roots.vector),
            moving.rows + push * jnp.sum(row_roots * force.rows[:, None], axis=0),
            jax.tree.map(
                lambda p, f, q: p + push.astype(q.dtype) * f - restore.astype(q.dtype) * q,
                *(moving.white, force.white, here.white),
            ),
        )

    def energy(here: Position, moving: Position) -> tuple[Scalar, Scalar]:
        # Short float32 sums, finished in the scalars' precision: the total is near a million.
        squares = sum(
            jnp.sum(jnp.sum(leaf * leaf, axis=0).astype(size.dtype)) for leaf in jax.tree.leaves((moving, here.white))
        )
        log_likelihood = posterior.log_likelihoods(here, detail).sum()
        return 0.5 * squares - log_likelihood - posterior.log_prior(here.vector, here.rows), log_likelihood

    proposal, final_momentum = jax.lax.fori_loop(0, steps + 1, leap, (position, momentum))
    (before, old_fit), (after, new_fit) = energy(position, momentum), energy(proposal, final_momentum)
    error = jnp.where(jnp.isfinite(after), after - before, jnp.inf)
    accepted = jnp.log(jax.random.uniform(accept_key)) < -error
    position = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, position)
    return position, Info(jnp.minimum(1, jnp.exp(-error)), error > 1000, steps, jnp.where(accepted, new_fit, old_fit))


def detail_step(key: PRNGKeyArray, posterior: Posterior, position: Position, detail: Detail) -> Detail:
    """A Crank-Nicolson move of the noise within blocks. Given the rest, cells accept or reject on their own."""
    noise_key, angle_key, accept_key = jax.random.split(key, 3)
    cells = detail["strain"][0]
    angle = 0.5 * jnp.pi * variates.uniform(angle_key, cells)
    fresh = posterior.draw_detail(noise_key)
    proposal = jax.tree.map(lambda old, new: jnp.cos(angle) * old + jnp.sin(angle) * new, detail, fresh)
    gain = posterior.log_likelihoods(position, proposal) - posterior.log_likelihoods(position, detail)
    accepted = jnp.log(variates.uniform(accept_key, cells)) < gain
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, detail)
