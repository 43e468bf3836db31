"""Chains and draws spread over the devices, with the compiler settings that suit the work."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from quakejax.compiling import tuned_jit
from quakejax.inference import map_over_devices, replicate


def chain_keys(key: PRNGKeyArray, chains: int) -> PRNGKeyArray:
    return jax.random.split(jax.random.fold_in(key, 0), chains)


def replicate_copy(tree: PyTree) -> PyTree:
    """`replicate`, of copies: JAX remembers a NumPy array as float32 once a 32-bit program has traced it."""
    return replicate(jax.tree.map(lambda leaf: leaf.copy() if isinstance(leaf, np.ndarray) else leaf, tree))


def _map(function: Any, items: PyTree, shared: PyTree) -> PyTree:
    return map_over_devices(function, items, shared)


map_quickly_compiled = tuned_jit(_map, eqx.filter_jit)
"""`map_over_devices`, compiled in half the time on a CPU. Only trajectories on large grids run slower."""
