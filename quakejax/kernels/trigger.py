"""One term of the aftershock rate: its density, its integral and its sampler, from the same parts."""

from abc import abstractmethod
from operator import attrgetter
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.kernels.component import Component, Scalar, parameter
from quakejax.kernels.events import Event, Separation, Stored
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.kernels.productivity import Productivity
from quakejax.kernels.spatial import SpatialKernel
from quakejax.kernels.sums import sum_of
from quakejax.kernels.temporal import TemporalKernel


class Boundary(NamedTuple):
    """A region's outline as one event sees it: points, and the signed share of a full turn that each spans.

    The shares add up to 1 for an event inside the region, and to 0 for one outside.
    """

    east: Float[Stored, "*events rays"]
    north: Float[Stored, "*events rays"]
    turn: Float[Stored, "*events rays"]


class Modifier(Component):
    """Makes one parameter of a trigger differ between parents, by a factor.

    `target` is the path to that parameter, such as "productivity.k" or "temporal.c".
    """

    target: str = eqx.field(static=True)

    @abstractmethod
    def log_factor(self, parent: Event) -> Float[Array, ""]:
        """The logarithm of the factor."""


class MarkEffect(Modifier):
    """The factor exp(sum of effect_j mark_j), for the named marks of the parent."""

    marks: tuple[str, ...] = eqx.field(static=True)
    effect: Float[Stored, " marks"] = parameter(None, prior=("Normal", 0.0, 1.0), penalised=True)

    def log_factor(self, parent: Event) -> Float[Array, ""]:
        # Unlike indexing, `unstack` leaves a gradient that the compiler can take apart again.
        effects = zip(jnp.unstack(jnp.asarray(self.effect)), self.marks, strict=True)
        return jnp.asarray(sum(effect * parent.marks[name] for effect, name in effects))


class Trigger(Component):
    """productivity(parent) g(lag) f(x): the rate of one parent's direct aftershocks, of any magnitude.

    With `smaller_only`, aftershocks as large as their parent are removed (M < Mi in Holden et al.).

    Example:
        >>> from quakejax import kernels
        >>> from quakejax.example import example_model
        >>> trigger = kernels.Trigger(
        ...     kernels.ExponentialProductivity(k=0.02, alpha=1.7, reference=3.0),
        ...     kernels.Omori(c=0.005, p=1.1),
        ...     kernels.PowerLaw(d=0.8, gamma=1.2, rho=0.8, reference=3.0),
        ... )
        >>> model = example_model().replace(triggers=(trigger,))
    """

    productivity: Productivity
    temporal: TemporalKernel
    spatial: SpatialKernel
    modifiers: tuple[Modifier, ...] = ()
    smaller_only: bool = eqx.field(static=True, default=False)

    def for_parent(self, parent: Event) -> "Trigger":
        """This trigger with its modifiers applied."""
        if not self.modifiers:
            return self
        exponents: dict[str, Scalar] = {}
        for modifier in self.modifiers:
            exponents[modifier.target] = modifier.log_factor(parent) + exponents.get(modifier.target, 0.0)

        def targets(trigger: Trigger) -> list[Scalar]:
            return [attrgetter(target)(trigger) for target in exponents]

        plain = Trigger(self.productivity, self.temporal, self.spatial, (), self.smaller_only)
        changed = [
            value * jnp.exp(each) for value, each in zip(targets(plain), exponents.values(), strict=True)
        ]
        return eqx.tree_at(targets, plain, changed)

    def rate(self, lag: Scalar, separation: Separation, parent: Event) -> Float[Array, ""]:
        """Events per day and unit area at a positive lag, before `smaller_only` removes any."""
        own = self.for_parent(parent)
        return jnp.exp(
            own.productivity.log_amplitude(parent)
            + own.temporal.log_density(lag, parent)
            + own.spatial.log_density(separation, parent)
        )

    def decay(self, lag: Scalar, parent: Event) -> Float[Array, ""]:
        """g(lag). Times `amplitude`, it is the number of events per day."""
        return jnp.exp(self.for_parent(parent).temporal.log_density(lag, parent))

    def decay_integral(self, lag: Scalar, duration: Scalar, parent: Event) -> Float[Array, ""]:
        """The integral of g over [lag, lag + duration]."""
        return self.for_parent(parent).temporal.integral(lag, duration, parent)

    def amplitude(self, parent: Event, boundary: Boundary | None = None) -> Float[Array, ""]:
        """The productivity times the integral of f over a region, or without one over the plane."""
        own = self.for_parent(parent)
        mass = own.spatial.total(parent)
        if boundary is not None:
            mass = jnp.maximum(sum_of(Partial(_mass_in_sector, own.spatial, parent, mass), boundary), 0.0)
        return jnp.exp(own.productivity.log_amplitude(parent)) * mass

    def allows(self, magnitude: Scalar, parent: Event) -> Float[Array, ""] | bool:
        """Whether the parent may have an aftershock of this magnitude."""
        return magnitude < parent.magnitude - 1e-4 if self.smaller_only else True

    def allowed_share(self, law: MagnitudeLaw, parent: Event) -> Scalar:
        """The probability of a magnitude that `allows` lets through."""
        return 1 - law.at_least(parent.magnitude) if self.smaller_only else 1.0


def _mass_in_sector(kernel: SpatialKernel, parent: Event, total: Scalar, ray: Boundary) -> Float[Array, ""]:
    return (total - kernel.tail(Separation.of(ray.east, ray.north), parent)) * ray.turn
