"""An equinox module as JSON and named arrays. Reading builds only classes that the program has defined.

A file can name no function but the activations of `jax.nn` and a few of `jax.numpy`.
"""

import dataclasses
import functools
import inspect
import math
from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from quakejax.errors import QuakejaxError

_FROM_NUMPY = ("abs", "arctan", "arcsinh", "cos", "exp", "log", "log1p", "sin", "sqrt", "square", "tanh")
_SEQUENCES = {"list": list, "tuple": tuple}


def encode_module(node: Any, arrays: dict[str, np.ndarray], path: str) -> Any:
    """The module in JSON's types. Its arrays are added to `arrays`, under their paths."""

    def each(items: Mapping[Any, Any]) -> dict[Any, Any]:
        return {name: encode_module(item, arrays, f"{path}.{name}") for name, item in items.items()}

    if isinstance(node, eqx.Module):
        fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
        return {"module": _stored_name(type(node)), "fields": each(fields)}
    if type(node) in _SEQUENCES.values():
        return {type(node).__name__: list(each(dict(enumerate(node))).values())}
    if type(node) is dict and all(isinstance(name, str) for name in node):
        return {"mapping": each(node)}
    if eqx.is_array(node) and not jnp.issubdtype(node.dtype, jax.dtypes.prng_key):
        arrays[path] = np.asarray(node)
        return {"array": path}
    if isinstance(node, float) and not math.isfinite(node):
        return {"number": repr(node)}
    if node is None or isinstance(node, bool | int | float | str):
        return node
    if name := next((name for name, function in _functions().items() if function is node), None):
        return {"function": name}
    raise QuakejaxError(
        f"Cannot store {path}, a {type(node).__name__}, since a stored fit holds no code. Use a function of "
        "jax.nn, or make yours the __call__ of a subclass of equinox.Module."
    )


def decode_module(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode_module`."""
    if not isinstance(node, dict):
        return node
    for name, kind in _SEQUENCES.items():
        if name in node:
            return kind(decode_module(item, arrays) for item in node[name])
    if "array" in node:
        return arrays[node["array"]]
    if "number" in node:
        return float(node["number"])
    if "function" in node:
        if node["function"] not in _functions():
            raise QuakejaxError(f"it names the function {node['function']}, which is no known activation.")
        return _functions()[node["function"]]
    items = node["mapping" if "mapping" in node else "fields"]
    fields = {name: decode_module(item, arrays) for name, item in items.items()}
    return fields if "mapping" in node else _module(node["module"], fields)


def _module(name: str, fields: dict[str, Any]) -> eqx.Module:
    named = [kind for kind in _subclasses(eqx.Module) if _stored_name(kind) == name]
    if not named:
        raise QuakejaxError(
            f"it uses the module {name}. Define or import that class in Python before reading the fit."
        )
    for kind in reversed(named):  # A class that was defined again replaces the earlier one.
        values = _defaults(kind) | fields
        if set(values) == {field.name for field in dataclasses.fields(kind)}:
            module = object.__new__(kind)
            for key, value in values.items():
                object.__setattr__(module, key, value)
            return module
    raise QuakejaxError(f"its {name} has the fields {', '.join(fields)}, and the class here has others.")


def _defaults(kind: type[eqx.Module]) -> dict[str, Any]:
    """For the fields that a class has gained since it was stored. Equinox's have theirs in __init__."""
    arguments = inspect.signature(kind.__init__).parameters
    found = {}
    for field in dataclasses.fields(kind):
        if field.name in arguments and arguments[field.name].default is not inspect.Parameter.empty:
            found[field.name] = arguments[field.name].default
    return found


def _stored_name(kind: type) -> str:
    return f"equinox.{kind.__name__}" if kind.__module__.startswith("equinox.") else kind.__name__


def _subclasses(kind: Any) -> Iterator[type[eqx.Module]]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)


@functools.cache
def _functions() -> dict[str, Any]:
    activations = {name: item for name, item in vars(jax.nn).items() if callable(item) and name[0] != "_"}
    return (
        {f"jax.numpy.{name}": getattr(jnp, name) for name in _FROM_NUMPY}
        | {f"jax.nn.{name}": item for name, item in activations.items()}
        | {"identity": _defaults(eqx.nn.MLP)["final_activation"]}
    )
