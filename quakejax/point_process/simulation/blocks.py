"""Runs a kernel over any number of items in blocks of one size, so that it is compiled once."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from quakejax.arrays import pad
from quakejax.inference.devices import map_over_devices, replicate, to_host

Kernel = Callable[[Any, Any], PyTree]

_ACCELERATOR_BLOCKS = 64
"""How many times larger a block is on a GPU, where a call costs more and an item less."""


class Blocks:
    """Maps kernels over the items of NumPy arrays, on every device, with arguments that all items share.

    An item brings its own random numbers, so results depend neither on the block size nor on the devices.
    """

    def __init__(self, shared: PyTree) -> None:
        self._leaves, self._structure = jax.tree.flatten(replicate(shared))

    def map(
        self, kernel: Kernel, items: PyTree, size: int, *, loops: bool = False, idle: PyTree = None
    ) -> Any:
        """Stack `kernel(item, shared)` over the leading axis of `items`, which must not be empty.

        Args:
            size: items in one call on one CPU device.
            loops: the kernel is a scalar loop, so a CPU takes the items in turn and not together.
            idle: an item that is quick to do, to fill up the last block. The default repeats the last item.
        """
        on_cpu = jax.default_backend() == "cpu"
        size *= jax.device_count() * (1 if on_cpu or size == 1 else _ACCELERATOR_BLOCKS)
        columns, layout = jax.tree.flatten(items)
        count = len(columns[0])
        run = compiled(kernel, loops and on_cpu)
        results = []
        for first in range(0, count, size):
            block = [column[first : first + size] for column in columns]
            if (real := len(block[0])) < size:
                block = [pad(column, size) for column in block]
                for column, value in zip(block, jax.tree.leaves(idle), strict=False):
                    column[real:] = value
            results.append(to_host(run(self._structure, self._leaves, layout.unflatten(block))))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


@cache
def compiled(kernel: Kernel, in_turn: bool) -> Any:
    """The jitted map of a kernel. It takes the shared arguments flattened, which makes a call cheap."""

    def run(structure: Any, leaves: list[Any], items: PyTree) -> PyTree:
        return map_over_devices(kernel, items, structure.unflatten(leaves), vectorise=not in_turn)

    run.__name__ = kernel.__name__
    return jax.jit(run, static_argnums=0)
