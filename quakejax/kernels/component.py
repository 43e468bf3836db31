"""What every part of a point process is made of: an equinox module whose fitted fields are declared."""

import math
from dataclasses import dataclass
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

Scalar = Float[Array, ""] | float
"""One number, traced or not."""

Prior = tuple[Any, ...]
"""The name of a numpyro distribution followed by its arguments, such as ("Normal", 1.0, 0.5)."""

_CLASSES: dict[str, type["Component"]] = {}


class Component(eqx.Module):
    """A swappable part of a model. Defining a subclass registers it, so that stored fits can name it."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _CLASSES[stored_name(cls)] = cls


def stored_name(cls: type) -> str:
    """The name under which a class is stored. It leaves out the module, which is free to move."""
    return f"quakejax.{cls.__name__}" if cls.__module__.startswith("quakejax.") else cls.__name__


def registered_class(name: str) -> type[Component] | None:
    """The class stored as `name`, if the running program has defined it. Nothing is imported."""
    return _CLASSES.get(name)


@dataclass(frozen=True)
class ParameterSpec:
    """How one field is fitted. See `parameter`."""

    prior: Prior
    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    may_vanish: bool = False
    penalised: bool = False
    power: float = 0.0


def parameter(
    default: Any,
    *,
    prior: Prior,
    unit: str = "",
    lower: float = -math.inf,
    upper: float = math.inf,
    may_vanish: bool = False,
    penalised: bool = False,
    power: float = 0.0,
) -> Any:
    """Declare a field of a component as a parameter to fit. It may hold a number or a vector.

    Args:
        default: the value that a fit starts from.
        prior: the default prior, a numpyro distribution's name and arguments; it is cut to the bounds.
        unit: shown beside the estimate.
        lower: the lower bound. A parameter whose bound is 0 or more is fitted on a log scale.
        upper: the upper bound.
        may_vanish: the parameter is 0 or more, and exactly 0 is a proper estimate.
        penalised: maximum likelihood shrinks it too, by its prior, which must be "Normal".
        power: for a positive parameter that data may leave loose: the rate is about linear in this power of
            it, such as -1 for a taper time. It keeps the fast likelihood right in the posterior's tails.
    """
    spec = ParameterSpec(prior, unit, 0.0 if may_vanish else lower, upper, may_vanish, penalised, power)
    return eqx.field(default=default, metadata={"parameter": spec})
