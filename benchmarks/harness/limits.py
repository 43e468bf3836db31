"""The most that this device does in a second, as JAX drives it: exponentials, logarithms and bytes."""

import itertools
import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Values = Float[Array, " values"]
_ROUNDS = 4
_DTYPES = ("float32", "float64")
_FUNCTIONS: dict[str, Callable[[Values], Values]] = {
    "exps": lambda x: jnp.exp(-x),
    "logs": lambda x: jnp.log(x + 2),
}


def measure_limits(*, quick: bool) -> dict[str, Any]:
    """One device's rates per second. Each is the best of many tries, since a limit is the best to be had."""
    on_cpu = jax.default_backend() == "cpu"
    size, seconds = (1 << 19 if on_cpu else 1 << 25), (0.01 if quick else 0.06)
    # A GPU needs many operations an element to hide its memory, and a CPU few, to overlap them.
    loops = {
        (name, depth): _in_place(function, depth)
        for name, function in _FUNCTIONS.items()
        for depth in ((1, 4) if on_cpu else (8, 64))
    }
    add_one = _in_place(lambda x: x + 1, 1)
    limits: dict[str, Any] = {dtype: dict.fromkeys(_FUNCTIONS, 0.0) for dtype in _DTYPES} | {"bytes": 0.0}
    for _ in range(_ROUNDS):  # In turns, so that a busy moment cannot spoil all the tries of one loop.
        for dtype, ((name, depth), loop) in itertools.product(_DTYPES, loops.items()):
            rate = (
                size * depth / _fastest(loop, jax.device_put(np.linspace(0, 1, size, dtype=dtype)), seconds)
            )
            limits[dtype][name] = max(limits[dtype][name], rate)
        beyond_any_cache = jnp.ones(1 << (25 if quick else 27), jnp.float32)
        rate = 2 * beyond_any_cache.nbytes / _fastest(add_one, beyond_any_cache, seconds)
        limits["bytes"] = max(limits["bytes"], rate)
    return limits


def shares_of_limits(work: Mapping[str, Any], seconds: float, limits: Mapping[str, Any]) -> dict[str, float]:
    """The time that the work would take at the limit, over the time that it took."""
    if not work or not limits or not seconds:
        return {}
    at_limit = {
        "exp and log": sum(work[name] / limits[work["dtype"]][name] for name in _FUNCTIONS),
        "bandwidth": work["bytes"] / limits["bytes"],
    }
    return {name: least / seconds for name, least in at_limit.items() if least}


def _in_place(function: Callable[[Values], Values], depth: int) -> Callable[[Values], Values]:
    """`function` applied `depth` times in its argument's memory, so that no time goes on allocating."""
    return jax.jit(
        lambda values: jax.lax.fori_loop(0, depth, lambda _, x: function(x), values, unroll=True),
        donate_argnums=0,
    )


def _fastest(loop: Callable[[Values], Values], values: Values, seconds: float) -> float:
    values = loop(values).block_until_ready()
    times: list[float] = []
    while len(times) < 2 or sum(times) < seconds:
        start = time.perf_counter()
        values = loop(values).block_until_ready()
        times.append(time.perf_counter() - start)
    return min(times)
