"""A tree of components as JSON and named arrays. Reading builds only classes that the program has defined.

A field that a class has gained since the tree was stored takes its default, so new fields need one.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.geometry import Frame, Grid, Projection, Region
from quakejax.io.networks import decode_module, encode_module
from quakejax.kernels.component import Component, Learnt, registered_class, stored_name
from quakejax.kernels.events import Event, Time
from quakejax.kernels.network import Network
from quakejax.kernels.perceptron import Perceptron

_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Event, Frame, Grid, Perceptron, Projection, Region, Time)
}


def register_records(*kinds: type) -> None:
    """Let these dataclasses and named tuples be stored. Their names and fields become part of the format."""
    _RECORDS.update({kind.__name__: kind for kind in kinds})


def encode(node: Any, arrays: dict[str, np.ndarray], path: str = "model") -> Any:
    """The tree in JSON's types. Its arrays are added to `arrays`, under their paths."""

    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: encode(item, arrays, f"{path}.{name}") for name, item in items.items()}

    if isinstance(node, Component):
        fields = _fields(node)
        until = fields.pop("_learnt").until
        return {"component": stored_name(type(node)), "fields": each(fields), "seen_until": until}
    if isinstance(node, Network):
        return {"network": encode_module(node.to_module(), arrays, path)}
    if type(node) in _RECORDS.values():
        return {"record": type(node).__name__, "fields": each(_fields(node))}
    if isinstance(node, dict):
        return {"mapping": each(node)}
    if isinstance(node, tuple | list):
        return [encode(item, arrays, f"{path}.{index}") for index, item in enumerate(node)]
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        if node.ndim or node.dtype.kind != "f":
            arrays[path] = np.asarray(node)
            return {"array": path}
        node = float(node)
    if isinstance(node, float) and not math.isfinite(node):
        return {"number": repr(node)}
    if node is None or isinstance(node, bool | int | float | str):
        return node
    raise QuakejaxError(
        f"Cannot store {path}, a {type(node).__name__}. A component's fields may hold numbers, text, arrays, "
        "tuples, equinox modules and other components."
    )


def decode(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`."""
    if isinstance(node, list):
        return tuple(decode(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    if "network" in node:
        return Network.of(decode_module(node["network"], arrays))
    if "number" in node:
        return float(node["number"])
    fields = {
        name: decode(item, arrays)
        for name, item in node["mapping" if "mapping" in node else "fields"].items()
    }
    if "mapping" in node:
        return fields
    if "record" in node:
        check_numbers(_RECORDS[node["record"]], fields)
        return _RECORDS[node["record"]](**fields)
    return _component(node["component"], fields | {"_learnt": Learnt(node.get("seen_until"))})


def check_numbers(kind: type, fields: Mapping[str, Any]) -> None:
    """Raise a TypeError if a field that is declared as a number or a parameter holds text or nothing."""
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        is_number = field.type in (float, int) or "parameter" in field.metadata
        if is_number and isinstance(value := fields.get(field.name, 0), str | None):
            raise TypeError(f"{field.name} is {value!r}, which is not a number")


def _fields(node: Any) -> dict[str, Any]:
    if isinstance(node, tuple):
        return node._asdict()  # type: ignore[attr-defined]
    return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}


def _component(name: str, fields: dict[str, Any]) -> Component:
    kind = registered_class(name)
    if kind is None and name.startswith("quakejax."):
        raise QuakejaxError(f"it uses {name}, which this quakejax lacks. Upgrade quakejax.")
    if kind is None:
        raise QuakejaxError(
            f"it uses your own component {name}. Define or import that class in Python before reading the "
            "fit."
        )
    declared = {field.name: field for field in dataclasses.fields(kind)}
    if unknown := set(fields) - set(declared):
        raise QuakejaxError(f"it sets {min(unknown)}, which the class {name} does not have here.")
    check_numbers(kind, fields)
    # A class's own __init__ may take other arguments than its fields.
    component = object.__new__(kind)
    for key, field in declared.items():
        if key not in fields and field.default is dataclasses.MISSING:
            raise QuakejaxError(f"it lacks {key}, which the class {name} needs here.")
        object.__setattr__(component, key, fields.get(key, field.default))
    return component
