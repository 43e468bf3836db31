"""Marks from networks that have learnt how aftershocks depend on their parent's surroundings."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.component import Scalar
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Stored, cast
from quakejax.kernels.marks import Marker
from quakejax.kernels.perceptron import Perceptron, Product, product_of_few
from quakejax.kernels.trigger import Modifier

AMOUNTS = {"productivity.k": 6.0, "productivity.flat": 5.0, "productivity.middle": 5.0}
SHAPES = {
    "temporal.c": 6.0,
    "temporal.p": 0.8,
    "temporal.tau": 6.0,
    "spatial.d": 7.0,
    "spatial.rho": 1.5,
    "spatial.stretch": 1.0,
}
"""The parameters of a trigger that the networks change, each by a factor of at most e to this power."""

CEILING = "productivity.ceiling"

_DECAY_OF_LARGEST = {"temporal.c": 3.5, "temporal.p": 2.0, "temporal.tau": 1.0}
"""The first trigger's factors for the largest parents, which are too few to teach a network.

Left to it, their aftershocks may decay so fast that nearly all fall in their shadow and go unseen.
"""
_HANDOVER = (2.0, 3.5)
"""The sizes between which those take over."""


def mark_name(target: str, trigger: int) -> str:
    """The mark that holds the logarithm of the factor on a trigger's parameter."""
    return f"learnt_{target.rpartition('.')[2]}_{trigger + 1}"


class LearntMarker(Marker):
    """Gives each parent factors on the parameters of each trigger, from the marks of an earlier marker.

    Attributes:
        inputs: the names of the marks that both networks read. None depends on the event's own magnitude.
        context: what else they read: numbers that describe the catalog.
        amounts: gives the `AMOUNTS`, and each trigger's share of the ceiling. It is blind to the event's own
            magnitude, so that the mean of its aftershocks over that magnitude can be bounded.
        shapes: gives the `SHAPES`, and reads that magnitude too.
        squared_length: a further factor on `d`.
    """

    mc: float = eqx.field(static=True)
    inputs: tuple[str, ...] = eqx.field(static=True)
    context: Float[Stored, " context"]
    amounts: Perceptron
    shapes: Perceptron
    squared_length: Scalar

    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        read = jnp.stack([event.marks[name] for name in self.inputs])
        surroundings = jnp.concatenate([read, self.context])
        parts = (self.amounts, self.shapes, surroundings, event.magnitude - self.mc, self.squared_length)
        return cast(learnt_marks(*cast(parts, "float32"), product_of_few), event.magnitude.dtype)


def learnt_marks(
    amounts: Perceptron,
    shapes: Perceptron,
    surroundings: Float[Array, " inputs"],
    size: Scalar,
    squared_length: Scalar,
    product: Product,
) -> dict[str, Array]:
    """The marks of one parent, whose magnitude is `size` above mc."""
    numbers = amounts(surroundings, product).reshape(-1, len(AMOUNTS) + 1)
    raw = jnp.hstack(
        [numbers[:, :-1], shapes(jnp.append(surroundings, size), product).reshape(-1, len(SHAPES))]
    )
    targets = AMOUNTS | SHAPES
    limits = np.array(list(targets.values()), np.float32)
    is_width = np.array([target == "spatial.d" for target in targets])
    factors = limits * jnp.tanh(raw / limits) + is_width * jnp.log(squared_length)
    is_set = np.outer(np.arange(len(raw)) == 0, [target in _DECAY_OF_LARGEST for target in targets])
    set_factors = np.log([_DECAY_OF_LARGEST.get(target, 1.0) for target in targets], dtype=np.float32)
    handed_over = jnp.clip((size - _HANDOVER[0]) / (_HANDOVER[1] - _HANDOVER[0]), 0.0, 1.0)
    factors += is_set * handed_over * (set_factors - factors)
    table = jnp.column_stack([factors, jax.nn.log_softmax(jnp.tanh(numbers[:, -1]))])
    names = [mark_name(target, trigger) for trigger in range(len(table)) for target in (*targets, CEILING)]
    return dict(zip(names, jnp.unstack(table.ravel()), strict=True))


class MarkFactor(Modifier):
    """The factor exp(mark), for one named mark of the parent. It has nothing to fit."""

    mark: str = eqx.field(static=True)

    def log_factor(self, parent: Event) -> Float[Array, ""]:
        return parent.marks[self.mark]
