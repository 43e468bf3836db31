"""Runs kernels on every device, on arrays of a few sizes, so that each is compiled once."""

from collections.abc import Callable, Hashable
from functools import cache, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from quakejax.arrays import pad
from quakejax.compiling import on_gpu_schedule, one_thread_jit
from quakejax.inference.devices import device_count, map_over_devices, on_parts, replicate, to_host

Kernel = Callable[[Any, Any], PyTree]

_MOST_GROUPS_ON_GPU = 256
_SHORTEST_HISTORY = 4096


def power_of_two(size: float, smallest: int = 1) -> int:
    """The first that is at least `size` and `smallest`."""
    return 1 << (max(int(np.ceil(size)), smallest) - 1).bit_length()


def padded_history(values: np.ndarray) -> np.ndarray:
    """To one length for each doubling. Kernels loop over the real rows alone."""
    return pad(values, power_of_two(len(values), _SHORTEST_HISTORY))


def computed_once(values: PyTree) -> PyTree:
    """The same finite values. XLA repeats a sine in every kernel that needs it, but never a quotient."""
    return jax.tree.map(lambda x: x / (0 * x + 1), values)


def on_each_device(function: Callable[[Any, Any, Any], PyTree], *, reuse: bool = False) -> Any:
    """Compile `function(own, shared, sizes)` to run once on each device, with nothing passing between them.

    The arrays of `own` and of the result have a leading axis of devices. `sizes` is static. With `reuse`, the
    result takes over the memory of `own`.
    """

    @wraps(function)
    def run(own: PyTree, shared: PyTree, sizes: Hashable) -> PyTree:
        def on_one(own: PyTree, shared: PyTree) -> PyTree:
            result = function(jax.tree.map(lambda x: x[0], own), shared, sizes)
            return jax.tree.map(lambda x: x[None], result)

        return on_one(own, shared) if device_count() == 1 else on_parts(on_one, own, shared)

    return one_thread_jit(run, static_argnums=2, donate_argnums=(0,) if reuse else ())


class Blocks:
    """Maps kernels over the items of NumPy arrays, on every device, with arguments that all items share.

    A block is made of groups. A CPU takes the items of a group together and the groups in turn, and skips
    those that are only padding, so few items are cheap too. A GPU takes a whole block together, and its block
    is sized to the items.
    """

    def __init__(self, shared: PyTree) -> None:
        self._leaves, self._structure = jax.tree.flatten(replicate(shared))

    def map(self, kernel: Kernel, items: PyTree, *, group: int = 256, groups: int = 32) -> Any:
        """Stack `kernel(item, shared)` over the leading axis of `items`, which must not be empty.

        Args:
            group: items that are taken together.
            groups: in one call on one CPU device. Give 1 for items that are large in themselves.
        """
        columns, layout = jax.tree.flatten(items)
        count, devices = len(columns[0]), device_count()
        if on_gpu_schedule():
            groups = min(power_of_two(count / (group * devices)), _MOST_GROUPS_ON_GPU)
        groups *= devices
        size, results = group * groups, []
        for first in range(0, count, size):
            padded = [pad(column[first : first + size], size) for column in columns]
            block = jax.tree.unflatten(layout, [x.reshape(groups, group, *x.shape[1:]) for x in padded])
            wanted = first + group * np.arange(groups) < count
            results.append(compiled(kernel)(self._structure, self._leaves, block, wanted))
        return jax.tree.map(
            lambda *parts: np.concatenate(parts).reshape(len(parts) * size, *parts[0].shape[2:])[:count],
            *to_host(results),
        )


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

        if on_gpu_schedule():  # A batched branch would copy `shared` for each group.
            return work(items, shared)
        shapes = work.eval_shape(items, shared)
        blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)
        return jax.lax.cond(wanted, lambda: work(items, shared), lambda: blank)

    def run(structure: Any, leaves: list[Any], block: PyTree, wanted: Bool[Array, " groups"]) -> PyTree:
        return map_over_devices(on_group, (block, wanted), structure.unflatten(leaves))

    run.__name__ = kernel.__name__
    return one_thread_jit(run, static_argnums=0)
