"""Gibbs sweeps as named chains of pure steps, and the steps for one number that any model can use.

A step is a function `(key, state, *context) -> state` that leaves the target distribution invariant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

State = TypeVar("State")
Step = Callable[..., Any]
Scalar = Float[Array, ""]


@dataclass(frozen=True)
class Sweep:
    """Steps applied in order, each with its own key. A sweep is itself a step. Build one with `chain`."""

    steps: tuple[tuple[str, Step], ...]

    def __call__(self, key: PRNGKeyArray, state: State, *context: Any) -> State:
        for step_key, (name, step) in zip(jax.random.split(key, len(self.steps)), self.steps, strict=True):
            with jax.named_scope(name):
                state = step(step_key, state, *context)
        return state

    def replace(self, **steps: Step | None) -> "Sweep":
        """The same sweep with some steps exchanged, or left out if None. A new name goes at the end."""
        return chain(**{name: step for name, step in (dict(self.steps) | steps).items() if step is not None})


def chain(**steps: Step) -> Sweep:
    return Sweep(tuple(steps.items()))


def random_walk(
    key: PRNGKeyArray,
    log_density: Callable[[Float[Array, " size"]], Scalar],
    position: Float[Array, " size"],
    scale: Float[Array, " size"] | Scalar | float,
    moves: int = 10,
) -> Float[Array, " size"]:
    """Metropolis moves of a small block, with normal proposals from a tenth of `scale` to three times it.

    A negative scale gives the mirror image of each proposal. The block's density is evaluated afresh at the
    start, since other blocks will have moved.
    """
    import blackjax  # Importing it starts JAX's devices, which a program may still want to set up.

    kernel = blackjax.additive_step_random_walk.build_kernel()
    move_key, size_key, noise_key = jax.random.split(key, 3)
    sizes = 10 ** jax.random.uniform(size_key, (moves, 1), position.dtype, -1, 0.5)
    proposals = scale * sizes * jax.random.normal(noise_key, (moves, len(position)), position.dtype)

    def move(state: Any, row: tuple[PRNGKeyArray, Array]) -> tuple[Any, None]:
        return kernel(row[0], state, log_density, lambda *_: row[1])[0], None

    start = blackjax.additive_step_random_walk.init(position, log_density)
    return jax.lax.scan(move, start, (jax.random.split(move_key, moves), proposals))[0].position


def accept_independent(
    key: PRNGKeyArray, log_weight: Callable[[Array], Array], current: Array, proposal: Array
) -> Array:
    """The Metropolis-Hastings test, element by element, of proposals that ignore the current values.

    `log_weight` is the log of the target's density over the proposal's.
    """
    gain = log_weight(proposal) - log_weight(current)
    return jnp.where(jnp.log(jax.random.uniform(key, current.shape)) < gain, proposal, current)
