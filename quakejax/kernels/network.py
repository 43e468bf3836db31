"""An equinox module within a component, kept so that the library sees one vector of weights."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from quakejax.kernels.events import Stored


@dataclass(frozen=True)
class _Weights:
    """The place of a floating-point array in a module."""

    shape: tuple[int, ...]


@dataclass(frozen=True)
class _Constant:
    """The place of any other array."""


class Network(eqx.Module):
    """Stands in for an equinox module, or for a list, tuple or dict of them, and is used as they are.

    A module's functions and flags are leaves of its tree, which `jit` refuses. Here they are static. Its
    floating-point arrays are joined as `flat_weights`, which is the parameter that a fit sees.
    """

    flat_weights: Float[Stored, " weights"]
    _constants: tuple[Stored, ...]
    _leaves: tuple[Any, ...] = eqx.field(static=True)
    _structure: Any = eqx.field(static=True)

    @classmethod
    def of(cls, module: Any) -> "Network":
        leaves, structure = jax.tree.flatten(module)
        weights, constants, places = [np.zeros(0)], [], []
        for leaf in leaves:
            if not eqx.is_array(leaf):
                places.append(leaf)
            elif jnp.issubdtype(leaf.dtype, jnp.floating):
                places.append(_Weights(leaf.shape))
                weights.append(leaf)
            else:
                places.append(_Constant())
                constants.append(leaf)
        xp: Any = jnp if any(isinstance(leaf, jax.core.Tracer) for leaf in weights) else np
        joined = xp.concatenate([xp.asarray(leaf).ravel() for leaf in weights])
        return cls(joined, tuple(constants), tuple(places), structure)

    def to_module(self) -> Any:
        """The module itself, with the present weights."""
        sizes = [math.prod(leaf.shape) for leaf in self._leaves if isinstance(leaf, _Weights)]
        xp: Any = np if isinstance(self.flat_weights, np.ndarray) else jnp
        pieces, constants = iter(xp.split(self.flat_weights, np.cumsum(sizes)[:-1])), iter(self._constants)

        def filled(leaf: Any) -> Any:
            if isinstance(leaf, _Weights):
                return next(pieces).reshape(leaf.shape)
            return next(constants) if isinstance(leaf, _Constant) else leaf

        return jax.tree.unflatten(self._structure, map(filled, self._leaves))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._usable()(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name in self.__dataclass_fields__:
            raise AttributeError(name)
        return getattr(self._usable(), name)

    def __getitem__(self, index: Any) -> Any:
        return self._usable()[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._usable())

    def __len__(self) -> int:
        return len(self.to_module())

    def __bool__(self) -> bool:
        return True

    def __hash__(self) -> int:
        return hash(self._structure)  # `jit(network)` asks for it.

    def __repr__(self) -> str:
        return repr(self.to_module())

    def _usable(self) -> Any:
        """With JAX's arrays, which unlike NumPy's take a traced index."""
        return jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, self.to_module())
