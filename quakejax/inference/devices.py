"""Work spread over every device and host with JAX's own sharding.

Every host calls these functions with the same arguments, and every host gets the whole result. They can be
used under `jit` and `grad`. One called inside another stays on the device that it finds itself on.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from quakejax.compiling import on_gpu_schedule

_AXIS = "devices"
_ALONE = jax.make_user_context(False)


def device_count() -> int:
    """How many devices share a piece of work: all those of all hosts, except within `alone_on`."""
    return 1 if _ALONE.value else jax.device_count()


@contextmanager
def alone_on(device: Any) -> Iterator[None]:
    """Within this block the thread works on one device of its host, and waits for no other."""
    with _ALONE(True), jax.default_device(device):
        yield


def device_mesh() -> Mesh:
    """All devices of all hosts along one axis."""
    return Mesh(np.array(jax.devices()), (_AXIS,), axis_types=(AxisType.Auto,))


def default_chains(least: int, per_gpu: int = 8) -> int:
    """The number of chains that suits the hardware: `least` on a CPU, and as many on each GPU.

    A GPU takes its `per_gpu` chains together, in little more time than one. Give fewer if one chain fills it.
    """
    if not on_gpu_schedule():
        return least
    return device_count() * max(per_gpu, -(-least // device_count()))


def replicate(tree: PyTree) -> PyTree:
    """Copy the arrays of a pytree to every device, once, so that a loop does not send them on each call."""
    return _place(tree, lambda leaf: PartitionSpec())


def distribute(blocks: PyTree) -> PyTree:
    """Give each device its own part of the leading axis, for data too large to copy to all of them.

    An array whose length is not a multiple of the device count is replicated.
    """
    count = device_count()
    return _place(blocks, lambda leaf: PartitionSpec(None if len(leaf) % count else _AXIS))


def to_host(tree: PyTree) -> PyTree:
    """The arrays of a pytree as NumPy arrays, whole, on every host."""

    def fetch(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            return leaf
        return np.asarray(leaf if leaf.is_fully_addressable or leaf.is_fully_replicated else _gather(leaf))

    return jax.tree.map(fetch, tree)


@eqx.filter_jit
def map_over_devices(
    function: Callable[[PyTree, PyTree], PyTree],
    items: PyTree,
    shared: PyTree = None,
    *,
    vectorise: bool | None = None,
) -> PyTree:
    """Stack `function(item, shared)` over the leading axis of `items`, which may have any length.

    Args:
        function: compiled once for each function object, so define it once and put its data in `shared`.
        items: arrays with one leading axis in common, split between the devices.
        shared: given whole to every call. What is not an array is static.
        vectorise: whether a device takes its items together (`vmap`) or in turn. The default is in turn on
            a CPU, where loops of unequal length would otherwise all wait for the longest.
    """
    if not _can_shard():
        return map_on_device(function, items, shared, vectorise=vectorise)
    count = _length(items)
    results = on_parts(
        lambda part, shared: map_on_device(function, part, shared, vectorise=vectorise), _pad(items), shared
    )
    return _everywhere(jax.tree.map(lambda leaf: leaf[:count], results))


def map_on_device(
    function: Callable[[PyTree, PyTree], PyTree],
    items: PyTree,
    shared: PyTree = None,
    *,
    vectorise: bool | None = None,
) -> PyTree:
    """As `map_over_devices`, but leaving the devices free for `function` to shard over."""
    if on_gpu_schedule() if vectorise is None else vectorise:
        return jax.vmap(lambda item: function(item, shared))(items)
    return jax.lax.map(lambda item: function(item, shared), items)


@eqx.filter_jit
def sum_over_devices(
    function: Callable[[PyTree, PyTree], PyTree], blocks: PyTree, shared: PyTree = None
) -> PyTree:
    """Sum `function(block, shared)` over the leading axis of `blocks`. Differentiable in both.

    Each device works through its blocks in turn. Reverse mode keeps every block's intermediate values, so
    where memory is short, have `function` return its own gradient or wrap it in `jax.checkpoint`.
    """

    def sum_part(part: PyTree, shared: PyTree) -> PyTree:
        def add(total: PyTree, item: PyTree) -> tuple[PyTree, None]:
            block, real = item
            term = function(block, shared)
            return jax.tree.map(lambda a, b: a + jnp.where(real, b, jnp.zeros_like(b)), total, term), None

        shapes = jax.eval_shape(lambda: function(jax.tree.map(lambda leaf: leaf[0], part[0]), shared))
        total, _ = jax.lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), part)
        return jax.tree.map(lambda leaf: leaf[None], total)

    count = _length(blocks)
    if _can_shard():
        padded = _pad(blocks)
        parts = on_parts(sum_part, (padded, jnp.arange(_length(padded)) < count), shared)
        return _everywhere(jax.tree.map(lambda leaf: leaf.sum(axis=0), parts))
    return jax.tree.map(lambda leaf: leaf[0], sum_part((blocks, jnp.ones(count, bool)), shared))


def _can_shard() -> bool:
    return device_count() > 1 and not jax.sharding.get_abstract_mesh().manual_axes


def on_parts(function: Callable[[PyTree, PyTree], PyTree], items: PyTree, shared: PyTree) -> PyTree:
    """`function(part, shared)` on each device, with its part of the leading axis. The results stay there."""
    arrays, static = eqx.partition(shared, eqx.is_array)
    return jax.shard_map(
        lambda part, arrays: function(part, eqx.combine(arrays, static)),
        mesh=device_mesh(),
        in_specs=(PartitionSpec(_AXIS), PartitionSpec()),
        out_specs=PartitionSpec(_AXIS),
        check_vma=False,  # Loops that start from constants, as blackjax's do, fail this check.
    )(items, arrays)


def _length(items: PyTree) -> int:
    return len(jax.tree.leaves(items)[0])


def _pad(items: PyTree) -> PyTree:
    """Repeat the last item, which is always a safe input, until every device has as many."""
    count = _length(items)
    rows = np.minimum(np.arange(count + -count % device_count()), count - 1)
    return items if len(rows) == count else jax.tree.map(lambda leaf: leaf[rows], items)


def _everywhere(tree: PyTree) -> PyTree:
    return jax.lax.with_sharding_constraint(tree, NamedSharding(device_mesh(), PartitionSpec()))


_gather = jax.jit(_everywhere)


def _place(tree: PyTree, layout: Callable[[Any], PartitionSpec]) -> PyTree:
    def place(leaf: Any) -> Any:
        if not eqx.is_array(leaf) or (isinstance(leaf, jax.Array) and len(leaf.devices()) > 1):
            return leaf
        if device_count() == 1:
            return jax.device_put(leaf)
        sharding = NamedSharding(device_mesh(), layout(leaf))
        return jax.make_array_from_callback(leaf.shape, sharding, lambda index: leaf[index])

    return jax.tree.map(place, tree)
