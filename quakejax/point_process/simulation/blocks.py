"""Runs a kernel over any number of items in blocks of one size, so that it is compiled once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from quakejax.inference.devices import map_over_devices, replicate, to_host

Kernel = Callable[[Any, Any], PyTree]

_ACCELERATOR_GROUPS = 32
"""How many times more groups a block has on a GPU, where a call costs more and an item less."""


class Blocks:
    """Maps kernels over the items of NumPy arrays, on every device, with arguments that all items share.

    A block is made of groups. A CPU takes the items of a group together and the groups in turn, and skips
    those that are only padding, so few items are cheap too. A GPU takes the whole block together. An item
    brings its own random numbers, so results depend neither on the blocks nor on the devices.
    """

    def __init__(self, shared: PyTree) -> None:
        self._leaves, self._structure = jax.tree.flatten(replicate(shared))

    def map(self, kernel: Kernel, items: PyTree, *, group: int = 256, groups: int = 32) -> Any:
        """Stack `kernel(item, shared)` over the leading axis of `items`, which must not be empty.

        Args:
            group: items that are taken together. With 1, a branch that is not taken costs nothing.
            groups: in one call on one CPU device. Give 1 for items that are large in themselves.
        """
        groups *= jax.device_count() * (
            1 if jax.default_backend() == "cpu" or groups == 1 else _ACCELERATOR_GROUPS
        )
        columns, layout = jax.tree.flatten(items)
        count, size = len(columns[0]), group * groups
        results = []
        for first in range(0, count, size):
            real = min(size, count - first)
            block = jax.tree.unflatten(
                layout, [_filled(column[first : first + real], groups, group) for column in columns]
            )
            result = compiled(kernel)(self._structure, self._leaves, block, group * np.arange(groups) < real)
            results.append(jax.tree.map(lambda x, n=real: x.reshape(size, *x.shape[2:])[:n], to_host(result)))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *results)


@cache
def compiled(kernel: Kernel) -> Any:
    """The jitted map of a kernel. It takes the shared arguments flattened, which makes a call cheap."""

    def on_group(item: tuple[PyTree, Bool[Array, ""]], shared: PyTree) -> PyTree:
        items, wanted = item

        @jax.jit  # Traced once, for its shapes and for its branch.
        def work(items: PyTree, shared: PyTree) -> PyTree:
            if len(jax.tree.leaves(items)[0]) > 1:
                return jax.vmap(kernel, (0, None))(items, shared)
            return jax.tree.map(lambda x: x[None], kernel(jax.tree.map(lambda x: x[0], items), shared))

        shapes = work.eval_shape(items, shared)
        blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)
        return jax.lax.cond(wanted, lambda: work(items, shared), lambda: blank)

    def run(structure: Any, leaves: list[Any], block: PyTree, wanted: Bool[Array, " groups"]) -> PyTree:
        return map_over_devices(on_group, (block, wanted), structure.unflatten(leaves))

    run.__name__ = kernel.__name__
    return jax.jit(run, static_argnums=0, compiler_options=_compiler_options())


@cache
def _compiler_options() -> dict[str, Any] | None:
    """On a CPU these halve the time to compile the kernels, and they run no slower. An XLA may lack them."""
    options = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 1}
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options


def _filled(values: np.ndarray, groups: int, group: int) -> np.ndarray:
    """Filled up with the last item, which is always a safe input."""
    if len(values) < groups * group:
        padding = np.broadcast_to(values[-1], (groups * group - len(values), *values.shape[1:]))
        values = np.concatenate([values, padding])
    return values.reshape(groups, group, *values.shape[1:])
