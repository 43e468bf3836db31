"""What every part of a point process is made of: an equinox module whose fitted fields are declared."""

import copy
import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from quakejax.errors import QuakejaxError
from quakejax.kernels.network import Network
from quakejax.times import TimeLike, to_days

Scalar = Float[Array, ""] | float
"""One number, traced or not."""

Prior = tuple[Any, ...]
"""The name of a numpyro distribution followed by its arguments, such as ("Normal", 1.0, 0.5)."""

_FEW_PARAMETERS = 100  # Reverse mode starts to pay at about this number.
_CLASSES: dict[str, type["Component"]] = {}


@dataclass(frozen=True)
class Learnt:
    """The end of the data behind a part. All compare equal, so that a new date compiles nothing."""

    until: float | None = field(default=None, compare=False)


class Component(eqx.Module):
    """A swappable part of a model. Defining a subclass registers it, so that stored fits can name it."""

    _learnt: Learnt = eqx.field(static=True, default=Learnt(), kw_only=True, repr=False)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _CLASSES[stored_name(cls)] = cls

    def __check_init__(self) -> None:
        # A subclass's own __init__ leaves it unset, which would give the tree another structure.
        object.__setattr__(self, "_learnt", self._learnt)
        for each in fields(self):
            if not each.metadata.get("static") and holds_modules(getattr(self, each.name)):
                _refuse_declared_parameters(getattr(self, each.name), f"{type(self).__name__}.{each.name}")
                object.__setattr__(self, each.name, Network.of(getattr(self, each.name)))

    @property
    def seen_until(self) -> float | None:
        """The end of the data that this part, or one within it, has learnt from, in days since 1970.

        Scoring or forecasting from an earlier time warns of hindsight. None if it has seen no events.
        """
        times = [self._learnt.until]
        for each in fields(self):
            value = getattr(self, each.name)
            parts = value if type(value) is tuple else (value,)
            times += [part.seen_until for part in parts if isinstance(part, Component)]
        return max((time for time in times if time is not None), default=None)


def holds_modules(value: Any) -> bool:
    """Whether a field's value is an equinox module of another kind than ours, or a collection with one."""
    leaves = jax.tree.leaves(value, is_leaf=lambda node: isinstance(node, eqx.Module))
    return any(isinstance(leaf, eqx.Module) and not isinstance(leaf, Component | Network) for leaf in leaves)


def _refuse_declared_parameters(value: Any, where: str) -> None:
    """Within a module only arrays are fitted, under one prior, so a declaration there would be ignored."""

    def declares(node: Any) -> bool:
        return isinstance(node, eqx.Module) and any("parameter" in each.metadata for each in fields(node))

    for node in filter(declares, jax.tree.leaves(value, is_leaf=declares)):
        raise QuakejaxError(
            f"{where} is a plain equinox module, so the parameters that {type(node).__name__} declares there "
            "would not be fitted. Declare them on the component itself, or give a kernel a field of its own."
        )


def has_many_parameters(tree: Any) -> bool:
    """Whether the components in a tree hold a network, or too many numbers to carry a slope for each."""
    return _count_parameters(tree) > _FEW_PARAMETERS


def _count_parameters(tree: Any) -> float:
    count = 0.0
    for part in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Component | Network)):
        if isinstance(part, Network):
            return math.inf
        for each in fields(part) if isinstance(part, Component) else ():
            value = getattr(part, each.name)
            if "parameter" in each.metadata and not isinstance(value, Network):
                count += np.size(value)
            elif not each.metadata.get("static"):
                count += _count_parameters(value)
    return count


Part = TypeVar("Part")


def learnt_until(part: Part, time: TimeLike | None) -> Part:
    """A copy of a component that records, in every part of it, that it has seen the events before `time`.

    The library's models and fits do this themselves. Use it on a part that you make from a catalog.

    Example:
        >>> from quakejax.kernels import Omori, learnt_until
        >>> learnt_until(Omori(p=1.07), "1971").seen_until
        365.0
    """
    if type(part) is tuple:
        return tuple(learnt_until(item, time) for item in part)  # type: ignore[attr-defined, return-value]
    if time is None or not isinstance(part, Component):
        return part
    stamped, days, earlier = copy.copy(part), to_days(time), part._learnt.until
    for each in fields(part):
        object.__setattr__(stamped, each.name, learnt_until(getattr(part, each.name), days))
    object.__setattr__(stamped, "_learnt", Learnt(days if earlier is None else max(days, earlier)))
    return stamped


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
    """Declare a field of a component as a parameter to fit. It may hold a number, an array or a module.

    An equinox module, such as `equinox.nn.MLP`, is one parameter: the vector of all its weights. The prior
    is that of each weight, and always penalises. Without a declaration it is a standard normal.

    Args:
        default: the value that a fit starts from, or None if the constructor must be given one.
        prior: the default prior, a numpyro distribution's name and arguments; it is cut to the bounds.
        unit: shown beside the estimate.
        lower: the lower bound. A parameter whose bound is 0 or more is fitted on a log scale.
        upper: the upper bound.
        may_vanish: the parameter is 0 or more, and exactly 0 is a proper estimate.
        penalised: maximum likelihood shrinks it too, by its prior, which must be "Normal" or "LogNormal".
        power: for a positive parameter that data may leave loose: the rate is about linear in this power of
            it, such as -1 for a taper time. It keeps the fast likelihood right in the posterior's tails.

    Example:
        >>> from quakejax.kernels import TemporalKernel, parameter
        >>> class Exponential(TemporalKernel):
        ...     decay: float = parameter(5.0, prior=("LogNormal", 1.0, 2.0), unit="days", lower=0.0)
        ...
        ...     def log_density(self, lag, parent):
        ...         return -lag / self.decay
        >>> Exponential().decay
        5.0
    """
    spec = ParameterSpec(prior, unit, 0.0 if may_vanish else lower, upper, may_vanish, penalised, power)
    if holds_modules(default):
        return eqx.field(default_factory=lambda: default, metadata={"parameter": spec})
    return eqx.field(default=default, metadata={"parameter": spec})
