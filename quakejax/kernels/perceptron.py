"""A small neural network, and its training by stochastic gradients."""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.compiling import one_thread_jit
from quakejax.kernels.events import Tree

_BATCH = 128

Loss = Callable[[Float[Array, " outputs"], Any, PRNGKeyArray], Float[Array, ""]]
"""Of one case, from the network's outputs, the case's data and a random key."""

Product = Callable[[Any, Any], Array]


def product_of_few(vector: Float[Array, " rows"], matrix: Float[Array, "rows columns"]) -> Array:
    """vector @ matrix. For a few cases at a time a fused loop is faster than a call to a matrix library."""
    return jnp.sum(vector * matrix.T, axis=1)


class Perceptron(NamedTuple):
    """A linear map plus one hidden layer. Its inputs are held within the range that it was trained on."""

    low: Float[np.ndarray, " inputs"]
    high: Float[np.ndarray, " inputs"]
    centre: Float[np.ndarray, " inputs"]
    scale: Float[np.ndarray, " inputs"]
    hidden: Float[np.ndarray, "inputs units"]
    hidden_bias: Float[np.ndarray, " units"]
    output: Float[np.ndarray, "units outputs"]
    linear: Float[np.ndarray, "inputs outputs"]
    bias: Float[np.ndarray, " outputs"]

    def __call__(
        self, inputs: Float[Array, "*cases inputs"], product: Product = operator.matmul
    ) -> Float[Array, "*cases outputs"]:
        standard = (jnp.clip(inputs, self.low, self.high) - self.centre) / self.scale
        units = jax.nn.gelu(product(standard, self.hidden) + self.hidden_bias)
        return product(units, self.output) + product(standard, self.linear) + self.bias

    @property
    def weights(self) -> tuple:
        """The fields that training changes."""
        return self[4:]

    def with_weights(self, weights: tuple) -> "Perceptron":
        return Perceptron(*self[:4], *weights)

    @property
    def squared_size(self) -> Float[Array, ""]:
        return sum(jnp.sum(values**2) for values in (self.hidden, self.output, self.linear))  # type: ignore[return-value]


class Schedule(NamedTuple):
    """How a network is trained. `penalty` multiplies the sum of the squared weights."""

    units: int
    steps: int
    penalty: float
    rate: float = 0.006


def untrained(
    inputs: Float[np.ndarray, "cases inputs"], units: int, outputs: int, generator: np.random.Generator
) -> Perceptron:
    """A network for inputs like these, whose outputs are 0."""
    size = inputs.shape[1]
    low, high = np.quantile(inputs, [0.0005, 0.9995], axis=0)
    first = [low, high, inputs.mean(axis=0), inputs.std(axis=0) + 0.02]
    first += [generator.normal(0, 0.7 / np.sqrt(size), (size, units)), generator.normal(0, 0.3, units)]
    first += [np.zeros(shape) for shape in ((units, outputs), (size, outputs), (outputs,))]
    return Perceptron(*(values.astype(np.float32) for values in first))


def train_network(
    loss: Loss,
    inputs: Float[np.ndarray, "cases inputs"],
    data: Any,
    weights: Float[np.ndarray, " cases"],
    outputs: int,
    schedule: Schedule,
    seed: int,
) -> Perceptron:
    """Minimise the mean loss by Adam, from outputs of 0. Cases are drawn in proportion to `weights`.

    Cases of weight 0 play no part, so every fold of a study has one shape and shares one compiled program.
    """
    generator = np.random.default_rng(seed)
    start = untrained(inputs[weights > 0], schedule.units, outputs, generator)
    batches = generator.choice(len(weights), (schedule.steps, _BATCH), p=weights / weights.sum())
    found = _descend_on_cases(
        loss, start, inputs, data, batches, schedule.penalty, schedule.rate, jax.random.key(seed)
    )
    return Perceptron(*map(np.asarray, found))


def descend(objective: Callable[[Tree, Any], Array], start: Tree, batches: Any, rate: Array | float) -> Tree:
    """Adam with a falling rate, one step for each item along the first axis of the `batches`."""
    import optax  # Slow to import, and a forecast never needs it.

    steps = len(jax.tree.leaves(batches)[0])
    optimiser = optax.chain(
        optax.clip_by_global_norm(3.0),
        optax.adam(lambda step: rate * (1 + jnp.cos(jnp.pi * step / steps)) / 2),
    )

    def step(state: tuple, batch: Any) -> tuple[tuple, None]:
        learnt, moments = state
        change, moments = optimiser.update(jax.grad(objective)(learnt, batch), moments)
        return (optax.apply_updates(learnt, change), moments), None

    return jax.lax.scan(step, (start, optimiser.init(start)), batches)[0][0]


@functools.partial(one_thread_jit, static_argnums=0)
def _descend_on_cases(
    loss: Loss,
    start: Perceptron,
    inputs: Array,
    data: Any,
    batches: Array,
    penalty: float,
    rate: float,
    key: Array,
) -> Perceptron:
    def objective(weights: tuple, batch: tuple[Array, Array]) -> Array:
        network, (rows, key) = start.with_weights(weights), batch
        cases = jax.tree.map(lambda values: values[rows], data)
        losses = jax.vmap(loss)(network(inputs[rows]), cases, jax.random.split(key, len(rows)))
        return losses.mean() + penalty * network.squared_size

    keys = jax.random.split(key, len(batches))
    return start.with_weights(descend(objective, start.weights, (batches, keys), rate))
