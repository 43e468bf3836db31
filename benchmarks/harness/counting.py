"""Count what makes a GPU slow, with no GPU: dispatches, waits, bytes moved and steps in a row.

JAX offers no such counters, so this module wraps a few of its private functions while a call runs. The
library never imports it, and its tests fail if a new JAX moves one of them.
"""

import ctypes
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch
from weakref import WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax._src import array, pjit
from jax._src.interpreters import mlir, pxla
from jax.extend.core import jaxpr_as_fun, primitives

from quakejax.compiling import gpu_schedule

Rule = Callable[..., Any]

_BUFFER_SLOT = 20  # The place of `tp_as_buffer` among the pointers of a CPython type.
# JAX keeps what it compiled under each number apart, so a count neither uses nor spoils any other code.
_CALL, _CALL_NUMBERS = jax.make_user_context(0), itertools.count(1)


@dataclass
class Counts:
    """What one call asked of its devices.

    Attributes:
        dispatches: compiled programs started, single operations outside `jit` included.
        waits: times that the host asked for a result, having started a program since it last did.
        bytes_to_device: NumPy data and numbers sent.
        bytes_to_host: results read.
        loop_steps: turns of compiled loops, which a device must take one after another. An associative scan
            or a matrix product has none.
        unordered_sums: places in the compiled code that add floats into cells that may coincide. A GPU adds
            them in any order, so their last digits do not repeat.
    """

    dispatches: int = 0
    waits: int = 0
    bytes_to_device: int = 0
    bytes_to_host: int = 0
    loop_steps: int = 0
    unordered_sums: int = 0

    @property
    def bytes_moved(self) -> int:
        return self.bytes_to_device + self.bytes_to_host


def count(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Counts, Any]:
    """Call a function under the GPU's schedule. Returns the counts and its result.

    Everything is compiled afresh, and each loop step costs a call to Python, so time nothing here.
    """
    counts = Counts()
    with _CALL(next(_CALL_NUMBERS)), gpu_schedule(), _traffic(counts), _loops(counts), _scatters(counts):
        result = jax.block_until_ready(function(*arguments, **keywords))
        jax.effects_barrier()
    return counts, result


@contextmanager
def _traffic(counts: Counts) -> Iterator[None]:
    execute, send = pxla.ExecuteReplicated.__call__, pxla.shard_args
    value, block = vars(array.ArrayImpl)["_value"].fget, array.ArrayImpl.block_until_ready
    read: WeakValueDictionary[int, jax.Array] = WeakValueDictionary()  # An array keeps its host copy.
    awaited = 0

    def wait() -> None:
        nonlocal awaited
        counts.waits += counts.dispatches > awaited
        awaited = counts.dispatches

    def counted_execute(program: Any, *arguments: Any) -> Any:
        counts.dispatches += 1
        return execute(program, *arguments)

    def counted_send(shardings: Any, layouts: Any, copies: Any, arrays: Any, *rest: Any, **named: Any) -> Any:
        counts.bytes_to_device += sum(np.asarray(x).nbytes for x in arrays if not isinstance(x, jax.Array))
        return send(shardings, layouts, copies, arrays, *rest, **named)

    def counted_value(result: jax.Array) -> np.ndarray:
        if id(result) not in read:
            read[id(result)] = result
            counts.bytes_to_host += result.nbytes
            wait()
        return value(result)

    def counted_block(result: Any) -> Any:
        wait()
        return block(result)

    with (
        # Calls that JAX has seen before, and waits for several arrays, would otherwise stay in C++.
        patch.object(pjit, "_get_fastpath_data", lambda *_, **__: None),
        patch.object(jax, "block_until_ready", lambda tree: jax.tree.map(_when_ready, tree)),
        patch.object(pxla.ExecuteReplicated, "__call__", counted_execute),
        patch.object(pxla, "shard_args", counted_send),
        patch.object(array.ArrayImpl, "_value", property(counted_value)),
        patch.object(array.ArrayImpl, "block_until_ready", counted_block),
        _no_shared_memory(),
    ):
        yield


def _when_ready(leaf: Any) -> Any:
    return leaf.block_until_ready() if isinstance(leaf, jax.Array) else leaf


@contextmanager
def _no_shared_memory() -> Iterator[None]:
    """NumPy reads a CPU's arrays in place, unseen. Without the buffer protocol it asks, as it must a GPU."""
    slot = ctypes.c_void_p.from_address(id(array.ArrayImpl) + _BUFFER_SLOT * ctypes.sizeof(ctypes.c_void_p))
    before, slot.value = slot.value, None
    try:
        yield
    finally:
        slot.value = before


@contextmanager
def _loops(counts: Counts) -> Iterator[None]:
    """Every loop is compiled as a `while`, whose body here reports each of its turns."""
    cpu_rules = mlir._platform_specific_lowerings["cpu"]
    inside_generator: list[bool] = []

    def tick(device: np.ndarray) -> None:
        counts.loop_steps += int(device) == 0  # Comparing a JAX array would be a dispatch.

    def lower_while(rule: Rule, context: Any, *operands: Any, body_jaxpr: Any, **parameters: Any) -> Any:
        def body(*carry: Any) -> Any:
            axes = jax.sharding.get_abstract_mesh().manual_axes
            jax.debug.callback(tick, jax.lax.axis_index(axes) if axes else 0)
            return jaxpr_as_fun(body_jaxpr)(*carry)

        counted = body_jaxpr if inside_generator else jax.make_jaxpr(body)(*body_jaxpr.in_avals)
        return rule(context, *operands, body_jaxpr=counted, **parameters)

    def lower_generator(rule: Rule, *arguments: Any, **parameters: Any) -> Any:
        """A CPU rolls the rounds of the random generator into a loop, and a GPU does not."""
        inside_generator.append(True)
        try:
            return rule(*arguments, **parameters)
        finally:
            inside_generator.pop()

    with (
        _lowering(mlir._lowerings, primitives.while_p, lower_while),
        _lowering(cpu_rules, primitives.threefry2x32_p, lower_generator),
    ):
        # A CPU draws gamma variates one by one. Without its own rule it draws them together, as a GPU does.
        for primitive in [each for each in cpu_rules if each.name.startswith("random_gamma")]:
            del cpu_rules[primitive]
        yield


@contextmanager
def _scatters(counts: Counts) -> Iterator[None]:
    def lower_scatter_add(rule: Rule, context: Any, *operands: Any, **parameters: Any) -> Any:
        target, indices, _ = context.avals_in
        batched = parameters["dimension_numbers"].scatter_indices_batching_dims
        updates = math.prod(size for axis, size in enumerate(indices.shape[:-1]) if axis not in batched)
        if jnp.issubdtype(target.dtype, jnp.inexact) and updates > 1 and not parameters["unique_indices"]:
            counts.unordered_sums += 1
        return rule(context, *operands, **parameters)

    with _lowering(mlir._lowerings, primitives.scatter_add_p, lower_scatter_add):
        yield


def _lowering(rules: dict[Any, Any], primitive: Any, wrapper: Rule) -> Any:
    """A context in which `wrapper(rule, ...)` compiles a primitive. It restores all of `rules` afterwards."""
    entry = rules[primitive]
    return patch.dict(rules, {primitive: replace(entry, rule=functools.partial(wrapper, entry.rule))})
