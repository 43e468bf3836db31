"""The most that this device does in a second, as JAX drives it: exponentials, logarithms and bytes."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Values = Float[Array, " values"]
_FUNCTIONS: dict[str, Callable[[Values], Values]] = {
    "exps": lambda x: jnp.exp(-x),
    "logs": lambda x: jnp.log(x + 2),
}


def measure_limits(*, quick: bool) -> dict[str, Any]:
    """Rates per second. Each is the best of several tries, since a limit is the best that can be had."""
    on_cpu = jax.default_backend() == "cpu"
    size, seconds = (1 << 19 if on_cpu else 1 << 25), (0.03 if quick else 0.2)
    # A GPU needs many operations an element to hide its memory, and a CPU few, to overlap them.
    depths = (1, 4) if on_cpu else (8, 64)
    limits: dict[str, Any] = {}
    for dtype in ("float32", "float64"):
        limits[dtype] = {
            name: max(
                size
                * depth
                / _fastest(_repeated(function, depth), jnp.linspace(0, 1, size, dtype=dtype), seconds)
                for depth in depths
            )
            for name, function in _FUNCTIONS.items()
        }
    beyond_any_cache = jnp.ones(1 << (25 if quick else 27), jnp.float32)
    limits["bytes"] = 2 * beyond_any_cache.nbytes / _fastest(lambda x: x + 1, beyond_any_cache, seconds)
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


def _repeated(function: Callable[[Values], Values], depth: int) -> Callable[[Values], Values]:
    return lambda values: jax.lax.fori_loop(0, depth, lambda _, x: function(x), values, unroll=True)


def _fastest(function: Callable[[Values], Values], values: Values, seconds: float) -> float:
    in_place = jax.jit(function, donate_argnums=0)  # So that no time goes on allocating.
    values = in_place(values).block_until_ready()
    times: list[float] = []
    while len(times) < 3 or sum(times) < seconds:
        start = time.perf_counter()
        values = in_place(values).block_until_ready()
        times.append(time.perf_counter() - start)
    return min(times)
