"""A model's parameters by name, and as one unconstrained vector for optimisers and samplers."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import namespace
from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Component, ParameterSpec, holds_modules
from quakejax.kernels.marks import Marker
from quakejax.kernels.network import Network
from quakejax.point_process.model import PointProcess

Path = tuple[str | int, ...]
Named = dict[str, Any]

_WEIGHTS = "flat_weights"
_UNDECLARED = ParameterSpec(("Normal", 0.0, 1.0))
_FREEDOM_OF_A_NETWORK = 32
_USUAL_REACH = 2.0
_KNEE = 4.0  # `unskew` is linear in a power down to about a quarter of its value at the centre.


class Bounds(NamedTuple):
    """Of one parameter, or as arrays of all. `low` and `high` are logarithms where `logarithmic`."""

    low: Any
    high: Any
    logarithmic: Any
    may_vanish: Any
    scale: Any
    power: Any


@dataclass(frozen=True)
class Entry:
    """One parameter: where it sits in the model, and how it maps to the real line."""

    name: str
    path: Path
    shape: tuple[int, ...]
    spec: ParameterSpec
    scale: float
    """The size of a parameter that may vanish; otherwise 1."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_network(self) -> bool:
        """Whether it is the weights of an equinox module."""
        return self.path[-1] == _WEIGHTS

    def constrain(self, free: Any, smooth: bool, xp: Any = jnp) -> Any:
        """From the real line to the bounds.

        A parameter that may vanish is a square, so that an optimiser can reach 0. A sampler needs a map
        that is one to one, and asks for `smooth`.
        """
        return _constrain(free, self.bounds, smooth, xp)[0]

    def unconstrain(self, value: Any, smooth: bool) -> Float[np.ndarray, "*shape"]:
        """The inverse of `constrain`. A value on a bound is moved just inside it."""
        value = np.asarray(value, dtype=float)
        if self.spec.may_vanish:
            return (
                _inverse_softplus(np.maximum(value / self.scale, 0.05))
                if smooth
                else np.sqrt(value / self.scale)
            )
        low, high = self.bounds[:2]
        value = np.log(np.maximum(value, 1e-300)) if self.spec.lower >= 0 else value
        if math.isfinite(width := high - low):
            inside = width * np.clip((value - low) / width, 5e-7, 1 - 5e-7)
            if not smooth:
                return np.arctanh(2 * inside / width - 1) * width / 2
            log_share = _inverse_softplus(inside) - _inverse_softplus(np.asarray(width))
            return log_share - np.log(-np.expm1(log_share)) + width / 2
        if math.isfinite(low) or math.isfinite(high):
            return _inverse_softplus(np.maximum(value - low if math.isfinite(low) else high - value, 1e-6))
        return value

    @property
    def bounds(self) -> Bounds:
        lower, upper = self.spec.lower, self.spec.upper
        logarithmic = lower >= 0 and not self.spec.may_vanish
        if logarithmic:
            lower, upper = math.log(lower) if lower else -math.inf, math.log(upper)
        return Bounds(
            lower, upper, logarithmic, self.spec.may_vanish, self.scale, self.spec.power * logarithmic
        )


def _constrain(free: Any, bounds: Bounds, smooth: bool, xp: Any) -> tuple[Any, Any]:
    """Values, and the logarithm of their slopes' size. One formula for all compiles quickly.

    Between two bounds the map is logistic, or if `smooth` the identity with a softplus at each end: a
    logistic map would stretch a posterior's tail toward a bound over many units.
    """
    has_low, has_high = np.isfinite(bounds.low), np.isfinite(bounds.high)
    low, high = np.where(has_low, bounds.low, 0.0), np.where(has_high, bounds.high, 0.0)
    between, bounded = has_low & has_high, has_low | has_high
    width = np.where(between, high - low, 4.0)
    gain, offset = (1.0, width / 2) if smooth else (4 / width, 0.0)
    stretched = np.where(between, gain, 1.0) * free - np.where(between, offset, 0.0)
    soft, log_share = xp.logaddexp(stretched, 0.0), -xp.logaddexp(-stretched, 0.0)
    if smooth:
        lifted = _inverse_softplus(width) + log_share
        inside, log_inside_slope = xp.logaddexp(lifted, 0.0), -xp.logaddexp(-lifted, 0.0) - soft
    else:
        inside, log_inside_slope = width * xp.exp(log_share), np.log(4.0) + log_share - soft
    one_sided = np.where(has_low, low, high) + np.where(has_low, bounds.scale, -1.0) * soft
    inner = xp.where(between, low + inside, xp.where(bounded, one_sided, free))
    values = xp.where(bounds.logarithmic, xp.exp(xp.where(bounds.logarithmic, inner, 0.0)), inner)
    if not smooth:
        values = xp.where(bounds.may_vanish, bounds.scale * free**2, values)
    log_slope = xp.where(between, log_inside_slope, bounded * (log_share + np.log(bounds.scale)))
    return values, log_slope + xp.where(bounds.logarithmic, inner, 0.0)


def _inverse_softplus(value: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return value + np.log(-np.expm1(-value))


@dataclass(frozen=True)
class Layout:
    """The order of a model's free parameters in a vector. It is hashable, so `jit` takes it as static."""

    entries: tuple[Entry, ...]
    smooth: bool = False

    @classmethod
    def of(cls, model: PointProcess, smooth: bool = False) -> "Layout":
        entries = list_parameters(model)
        check_names(model.fixed, entries)
        if all(entry.name in model.fixed for entry in entries):
            raise QuakejaxError("Every parameter of the model is fixed, which leaves nothing to fit.")
        free = tuple(entry for entry in entries if entry.name not in model.fixed)
        for entry in free:
            if entry.is_network and isinstance(follow(model, entry.path[:2]), Marker):
                raise QuakejaxError(
                    f"Marks are computed before a fit, so the marker's module {entry.name} cannot be fitted. "
                    f"Hold it with model.replace(fixed=({entry.name!r},)), or move it to a Modifier."
                )
        return cls(free, smooth)

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self.entries)

    @property
    def freedom(self) -> int:
        """About how many numbers the data can set. Most of a network's weights are left to their prior."""
        return sum(min(e.size, _FREEDOM_OF_A_NETWORK) if e.is_network else e.size for e in self.entries)

    @functools.cached_property
    def weight_sd(self) -> Float[np.ndarray, " parameters"]:
        """The prior's width for each weight of a network, or 1 if it is not normal. NaN for the others."""
        widths = {entry.name: np.full(entry.shape, np.nan) for entry in self.entries}
        for entry in self.entries:
            if entry.is_network:
                widths[entry.name][:] = _normal(entry)[1] if entry.spec.prior[0] == "Normal" else 1.0
        return self.join(widths)

    @property
    def has_networks(self) -> bool:
        return any(entry.is_network for entry in self.entries)

    def split(self, vector: Any) -> Named:
        """Cut the last axis into named, shaped pieces."""
        ends = np.cumsum([entry.size for entry in self.entries])[:-1]
        pieces = namespace(vector).split(vector, ends, axis=-1)
        return {
            entry.name: piece.reshape(vector.shape[:-1] + entry.shape)
            for entry, piece in zip(self.entries, pieces, strict=True)
        }

    def values(self, free: Any) -> Named:
        """The parameters that an unconstrained vector, or an array of them, stands for."""
        return self.split(self.joined_values(free))

    def joined_values(self, free: Any) -> Any:
        """The same as one vector."""
        return _constrain(free, self._bounds, self.smooth, namespace(free))[0]

    def free(self, model: PointProcess) -> Float[np.ndarray, " parameters"]:
        """The unconstrained vector of a model."""
        pieces = [entry.unconstrain(follow(model, entry.path), self.smooth) for entry in self.entries]
        return np.concatenate([np.ravel(piece) for piece in pieces])

    def model(self, template: PointProcess, free: Any) -> PointProcess:
        """The template with the parameters of an unconstrained vector."""
        return with_parameters(template, self.values(free))

    def log_jacobian(self, free: Float[Array, " parameters"]) -> Float[Array, ""]:
        """Of `values`, for a `smooth` layout."""
        return jnp.sum(_constrain(free, self._bounds, True, jnp)[1])

    def of_model(self, model: PointProcess) -> Named:
        """The model's own values of the free parameters."""
        return {entry.name: np.asarray(follow(model, entry.path), float) for entry in self.entries}

    def join(self, pieces: Named, xp: Any = np) -> Any:
        """The inverse of `split`."""
        return xp.concatenate([xp.ravel(pieces[entry.name]) for entry in self.entries])

    def natural(self, joined: Float[Array | np.ndarray, " parameters"]) -> Float[Array, " parameters"]:
        """Joined parameters on the scale on which a likelihood is nearest to linear, whatever the bounds."""
        logarithmic, scale = self._bounds.logarithmic, self._bounds.scale
        return jnp.where(logarithmic, jnp.log(jnp.where(logarithmic, joined, 1.0)), joined / scale)

    def natural_unit(self, joined: Float[Array | np.ndarray, " parameters"]) -> Float[Array, " parameters"]:
        """The change in each parameter for a unit step on that scale."""
        return jnp.where(self._bounds.logarithmic, joined, self._bounds.scale)

    def bend(self, step: Float[Array, " parameters"]) -> Float[Array, " parameters"]:
        """A step on that scale, as a likelihood is likely to feel it.

        It follows a parameter's `power`. Otherwise it levels off, since a slope carried on for ever would
        reward running away along a flat direction.
        """
        power = self._bounds.power
        known, reach = power != 0, np.where(power != 0, 10 * _USUAL_REACH, _USUAL_REACH)
        step = jnp.where(known, jnp.expm1(power * step) / np.where(known, power, 1.0), step)
        return jnp.tanh(step / reach) * reach

    def unskew(self, position: Any, centre: Float[np.ndarray, " parameters"]) -> tuple[Any, Any]:
        """From a sampler's coordinates to this layout's, with the logarithm of the Jacobian.

        On a log scale, a loose parameter with a `power` has a wall on one side and a plateau on the other.
        This map makes that power a softplus, which evens them out. Near the `centre` it is the identity.
        """
        xp, power = namespace(position), self._bounds.power
        known, at_centre = power != 0, np.logaddexp(_KNEE, 0.0)
        gain = at_centre * (1 + np.exp(-_KNEE))
        inner = xp.maximum(_KNEE + gain * power * (position - centre), -600.0)
        log_ratio = xp.log(xp.logaddexp(inner, 0.0) / at_centre)
        log_slope = np.log(gain / at_centre) - xp.logaddexp(-inner, 0.0) - log_ratio
        return xp.where(known, centre + log_ratio / np.where(known, power, 1.0), position), log_slope.sum(-1)

    @property
    def _bounds(self) -> Bounds:
        # Copies, since JAX remembers an array's type from a trace in 64-bit mode for one outside it.
        return Bounds(*map(np.array, self._all_bounds))

    @functools.cached_property
    def _all_bounds(self) -> Bounds:
        rows = [entry.bounds for entry in self.entries for _ in range(entry.size)]
        return Bounds(*map(np.array, zip(*rows, strict=True)))

    def slopes(self, free: Float[np.ndarray, " parameters"]) -> Float[np.ndarray, " parameters"]:
        """The derivative of each parameter in its own coordinate."""
        xp = namespace(free)
        slopes = xp.exp(_constrain(free, self._bounds, self.smooth, xp)[1])
        slopes *= np.where(np.isinf(self._bounds.low) & np.isfinite(self._bounds.high), -1.0, 1.0)
        return xp.where(self._bounds.may_vanish & (not self.smooth), 2 * self._bounds.scale * free, slopes)

    def off_zero(self, free: Float[np.ndarray, " parameters"]) -> Float[np.ndarray, " parameters"]:
        """Move parameters that may vanish a little off 0, where a square has no slope to follow."""
        squared = self._bounds.may_vanish & (not self.smooth)
        # A small value is left alone: beside a large release, a tiny coupling is a proper estimate.
        return np.where(squared & (np.abs(free) < 0.003), 0.1, free)

    def log_penalty(
        self, free: Float[np.ndarray, " parameters"]
    ) -> tuple[float, Float[np.ndarray, " parameters"]]:
        """The shrinkage that maximum likelihood applies to penalised parameters, and its gradient."""
        mean, sd = self._penalties
        xp, values, logged = namespace(free), self.joined_values(free), self._penalised_in_log
        unit = xp.where(logged, values, 1.0)
        standard = xp.where(np.isfinite(sd), xp.where(logged, xp.log(unit), values) - mean, 0.0) / sd
        return -0.5 * standard @ standard, -standard / sd * self.slopes(free) / unit

    @functools.cached_property
    def _penalised_in_log(self) -> Any:
        flags = {
            e.name: np.full(e.shape, e.spec.penalised and e.spec.prior[0] == "LogNormal")
            for e in self.entries
        }
        return self.join(flags)

    @functools.cached_property
    def _penalties(self) -> tuple[np.ndarray, ...]:
        normals = {e: _normal(e) if e.spec.penalised else (0.0, np.inf) for e in self.entries}
        return tuple(
            self.join({e.name: np.broadcast_to(normals[e][k], e.shape) for e in self.entries}) for k in (0, 1)
        )


def _normal(entry: Entry) -> tuple[Any, ...]:
    """The mean and the standard deviation of a penalised parameter's prior, or of its logarithm."""
    family, *arguments = entry.spec.prior
    if family not in ("Normal", "LogNormal"):
        raise QuakejaxError(
            f"Maximum likelihood shrinks {entry.name} by its prior, which must be Normal or LogNormal, not "
            f"{family}. The method nuts takes any."
        )
    return (*arguments, *(0.0, 1.0)[len(arguments) :])


def list_parameters(model: PointProcess) -> tuple[Entry, ...]:
    """Every parameter of a model, fixed or not.

    A parameter is named after its field, and a modifier's after its target too (`k_effect`). Where names
    repeat, the later ones are numbered (`c`, `c_2`). The model's `aliases` come first.
    """
    aliases = dict(model.aliases)
    bounds, priors = {name: (lower, upper) for name, lower, upper in model.bounds}, dict(model.priors)
    seen: Counter[str] = Counter()
    entries = []
    for path, name, spec in _walk(model, ()):
        name = aliases.get(".".join(map(str, path)), name)
        seen[name] += 1
        name = name if seen[name] == 1 else f"{name}_{seen[name]}"
        lower, upper = bounds.get(name, (spec.lower, spec.upper))
        may_vanish, unit = spec.may_vanish and (lower, upper) == (0, math.inf), spec.unit
        spec = dataclasses.replace(
            spec,
            lower=lower,
            upper=upper,
            may_vanish=may_vanish,
            unit=unit.replace("length", model.distance.unit),
        )
        if name in priors:
            spec = dataclasses.replace(spec, prior=priors[name], penalised=True)
        scale = float(spec.prior[-1]) / 3 if spec.may_vanish else 1.0
        entries.append(Entry(name, path, np.shape(follow(model, path)), spec, scale))
    return tuple(entries)


def parameters(model: PointProcess) -> Named:
    """A model's parameters by name. That of an equinox module is the vector of its weights."""
    return {entry.name: follow(model, entry.path) for entry in list_parameters(model)}


def with_parameters(model: PointProcess, values: Mapping[str, Any]) -> PointProcess:
    """A copy of a model with the named parameters changed. It works under `jit`, `grad` and `vmap`.

    For an equinox module, give the vector of its weights or another module of the same shape.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_model
        >>> model = pp.with_parameters(example_model(), {"p": 1.2})
        >>> print(pp.parameters(model)["p"])
        1.2
    """
    if not values:
        return model
    entries = list_parameters(model)
    check_names(values, entries)
    named = {entry.name: entry for entry in entries}
    new = [
        _weights(named[name], value) if named[name].is_network else value for name, value in values.items()
    ]
    return eqx.tree_at(lambda tree: [follow(tree, named[name].path) for name in values], model, new).linked()


def _weights(entry: Entry, value: Any) -> Any:
    if holds_modules(value):
        value = Network.of(value)
    weights = value.flat_weights if isinstance(value, Network) else value
    if np.shape(weights)[-1:] != entry.shape:
        raise QuakejaxError(f"{entry.name} has {entry.size:,} weights, not {np.size(weights):,}.")
    return weights


def hold(model: PointProcess, values: Mapping[str, float]) -> PointProcess:
    """A copy of a model with the named parameters fixed. An array gets the value in every element."""
    if not values:
        return model
    entries = list_parameters(model)
    check_names(values, entries)
    arrays = {}
    for entry in entries:
        if entry.name in values:
            value, lower, upper = values[entry.name], entry.spec.lower, entry.spec.upper
            if not (math.isfinite(value) and lower <= value <= upper):
                raise QuakejaxError(f"{entry.name}={value:g} is not between {lower:g} and {upper:g}.")
            arrays[entry.name] = np.full(entry.shape, float(value))
    return with_parameters(model, arrays).replace(fixed=tuple(dict.fromkeys((*model.fixed, *values))))


def as_arrays(model: PointProcess) -> PointProcess:
    """Turn plain numbers into float64 arrays, so that `jit` sees the same types in every model."""

    def as_array(path: Any, leaf: Any) -> Any:
        if callable(leaf) or isinstance(leaf, str):
            raise QuakejaxError(
                f"model{jax.tree_util.keystr(path)} is a {type(leaf).__name__}, not a number. Declare such a "
                "field with equinox.field(static=True), and give a module to its component's constructor."
            )
        return np.asarray(leaf, float if isinstance(leaf, int | float) else None)

    return jax.tree.map_with_path(as_array, model.linked())


def check_names(names: Iterable[str], entries: tuple[Entry, ...]) -> None:
    known = [entry.name for entry in entries]
    for name in names:
        if name not in known:
            raise QuakejaxError(f"The model has no parameter {name!r}. It has {', '.join(known)}.")


def _walk(node: Any, path: Path) -> Iterator[tuple[Path, str, ParameterSpec]]:
    if isinstance(node, Component):
        prefix = node.target.rpartition(".")[2] + "_" if hasattr(node, "target") else ""
        for field in dataclasses.fields(node):
            if field.metadata.get("static"):
                continue
            value, name, spec = (
                getattr(node, field.name),
                prefix + field.name,
                field.metadata.get("parameter"),
            )
            if isinstance(value, Network):
                if value.flat_weights.size:
                    shrunk = dataclasses.replace(spec or _UNDECLARED, penalised=True)
                    yield (*path, field.name, _WEIGHTS), name, shrunk
                elif spec is not None:
                    raise QuakejaxError(
                        f"The module {name} has no floating-point array, and so nothing to fit."
                    )
            elif holds_modules(value):
                raise QuakejaxError(
                    f"The module {name} was put into a finished {type(node).__name__}. Give it to that "
                    f"class's constructor, or use with_parameters(model, {{{name!r}: module}})."
                )
            elif spec is None:
                yield from _walk(value, (*path, field.name))
            elif value is None:
                raise QuakejaxError(f"The parameter {name} of {type(node).__name__} was given no value.")
            else:
                yield (*path, field.name), name, spec
    elif type(node) in (tuple, list):
        for index, item in enumerate(node):
            yield from _walk(item, (*path, index))


def follow(node: Any, path: Path) -> Any:
    """What a model holds at the end of a path."""
    for step in path:
        node = node[step] if isinstance(step, int) else getattr(node, step)
    return node
