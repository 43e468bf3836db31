"""Extended sources: a large event is a straight rupture through its epicentre (Holden et al., 2.5)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.component import Scalar, parameter
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Separation, Values
from quakejax.kernels.marks import Marker
from quakejax.kernels.spatial import Gaussian, Offset, PowerLaw, SpatialKernel
from quakejax.kernels.special import gauss_legendre
from quakejax.kernels.strain import Release
from quakejax.mainshocks import rupture_length_km

_SAME_TIME_DAYS = 1e-5
_END_NODES = 5


class Rupture(NamedTuple):
    """A unit vector along the strike, and how far the rupture runs each way. A point source runs 0."""

    east: Values
    north: Values
    behind: Values
    ahead: Values

    @classmethod
    def of(cls, event: Event) -> "Rupture":
        return cls(*(event.marks[f"rupture_{name}"] for name in cls._fields))

    @property
    def length(self) -> Values:
        return self.behind + self.ahead

    def along(self, separation: Separation) -> Values:
        return separation.east * self.east + separation.north * self.north

    def seen_from(self, along: Values, separation: Separation) -> Separation:
        """The same point, from a place on the rupture's line."""
        east, north = separation.east - along * self.east, separation.north - along * self.north
        return Separation(east**2 + north**2, east, north, separation.down)

    def seen_from_nearest(self, separation: Separation) -> Separation:
        return self.seen_from(jnp.clip(self.along(separation), -self.behind, self.ahead), separation)


class RuptureMarker(Marker):
    """Gives each event its `Rupture`: a known one, or from `smallest` up one scaled from its magnitude.

    A scaled rupture is centred on the epicentre. It takes the place of any elongation by earlier neighbours.

    Attributes:
        east: a kilometre along the nearest fault, in the model's unit of length; 0 far from any fault.
        north: likewise.
        known_days: the times of the events whose ruptures are known.
        known: those ruptures.
    """

    smallest: float = eqx.field(static=True)
    east: CellMap
    north: CellMap
    known_days: Float[Array | np.ndarray, " known"]
    known: Float[Array | np.ndarray, "known 4"]

    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        east, north = self.east.at(event), self.north.at(event)
        norm = jnp.hypot(east, north)
        large = event.magnitude >= self.smallest - 1e-6
        half, unit = large * norm * rupture_length_km(event.magnitude) / 2, jnp.where(norm > 0, norm, 1.0)
        values = jnp.stack([jnp.where(norm > 0, east / unit, 1.0), north / unit, half, half])
        if len(self.known_days):
            gaps = jnp.abs(self.known_days - event.time.days)
            values = jnp.where(gaps.min() < _SAME_TIME_DAYS, jnp.asarray(self.known)[gaps.argmin()], values)
        rupture = Rupture(*jnp.unstack(values))
        marks = {f"rupture_{name}": value for name, value in rupture._asdict().items()}
        turned = event.marks.keys() & {"plus", "cross"}
        return marks | {name: jnp.where(rupture.length > 0, 0.0, event.marks[name]) for name in turned}


class AlongRupture(SpatialKernel):
    """f = point(distance to the rupture) / (1 + length w), w being the point kernel's mass on a line.

    So a rupture has as many aftershocks as a point source, spread along it and around its ends.
    """

    point: PowerLaw | Gaussian

    def log_density(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        nearest = Rupture.of(parent).seen_from_nearest(separation)
        return self.point.log_density(nearest, parent) - jnp.log(self._widening(parent))

    def total(self, parent: Event) -> Scalar:
        return self.point.total(parent)

    def sample(self, key: PRNGKeyArray, parent: Event) -> Offset:
        rupture, (choice, around, beside) = Rupture.of(parent), jax.random.split(key, 3)
        which, share = jax.random.uniform(choice, (2,))
        east, north, _ = self.point.sample(around, parent)
        end = jnp.where(rupture.along(Separation.of(east, north)) > 0, rupture.ahead, -rupture.behind)
        # A section through the power law is the marginal of one whose exponent is a half higher.
        section = self.point
        if isinstance(section, PowerLaw):
            section = PowerLaw(section.squared_width(parent), 0.0, section.rho + 0.5)
        across, along = section.sample(beside, parent)[0], share * rupture.length - rupture.behind
        at_end = which * self._widening(parent) < 1
        return (
            jnp.where(at_end, east + end * rupture.east, along * rupture.east - across * rupture.north),
            jnp.where(at_end, north + end * rupture.north, along * rupture.north + across * rupture.east),
            0.0,
        )

    def tail(self, separation: Separation, parent: Event) -> Float[Array, ""]:
        """A ray runs beside the rupture, where the integral is closed, and then on past its end."""
        rupture, radius = Rupture.of(parent), jnp.sqrt(separation.squared)
        along = rupture.along(separation)
        reach = jnp.where(along > 0, rupture.ahead, rupture.behind)
        cosine = jnp.maximum(jnp.abs(along) / radius, 1e-4)
        sine = jnp.sqrt(jnp.maximum(1 - cosine**2, 1e-4))
        past = jnp.maximum(radius, reach / cosine)
        near, far = (self.point.tail(Separation.of(r * sine, 0 * r), parent) for r in (radius, past))
        moved = Separation.of(separation.east * past / radius, separation.north * past / radius)
        from_end = rupture.seen_from_nearest(moved)
        # Seen from the end, r dr is u du + reach cosine du, u being measured from the ray's closest point.
        scale, line = jnp.sqrt(from_end.squared + self._squared_width(parent)), 0.0
        for share, weight in zip(*(values.tolist() for values in gauss_legendre(_END_NODES)), strict=True):
            point = Separation.of(past - reach * cosine + scale * (share / (1 - share)), reach * sine)
            line += weight / (1 - share) ** 2 * scale * jnp.exp(self.point.log_density(point, parent))
        beyond = self.point.tail(from_end, parent) + 2 * jnp.pi * reach * cosine * line
        return (jnp.where(past > radius, (near - far) / sine**2, 0.0) + beyond) / self._widening(parent)

    def _squared_width(self, parent: Event) -> Scalar:
        point = self.point
        return point.squared_width(parent) if isinstance(point, PowerLaw) else 0.5 / point.sharpness

    def _widening(self, parent: Event) -> Float[Array, ""]:
        peak = _half_step_of_gamma(self.point.rho) if isinstance(self.point, PowerLaw) else 0.5**0.5
        return 1 + Rupture.of(parent).length * peak / jnp.sqrt(jnp.pi * self._squared_width(parent))


def _half_step_of_gamma(x: Scalar) -> Float[Array, ""]:
    """Gamma(x + 1/2) / Gamma(x) to 1e-5, by recurrence and Stirling's series: `gammaln` is slow for pairs."""
    y = x + 3
    series = jnp.sqrt(y) * (1 - (1 / 8 - (1 / 128 + 5 / 1024 / y) / y) / y)
    return series * x * (x + 1) * (x + 2) / ((x + 0.5) * (x + 1.5) * (x + 2.5))


class RuptureRelease(Release):
    """Any release, with distance taken from the rupture in place of the epicentre."""

    point: Release

    def amount(self, separation: Separation, source: Event) -> Float[Array, ""]:
        return self.point.amount(Rupture.of(source).seen_from_nearest(separation), source)


class TransferRelease(RuptureRelease):
    """The same, less a lobe beyond each end, where strain rises: transfer (L / 100 km) exp(-8 r^2 / L^2).

    r is the distance from a point L / 4 past the end. The height grows with the length L, as slip does.
    """

    km_per_unit: float = eqx.field(static=True, default=1.0)
    transfer: Scalar = parameter(100.0, prior=("HalfNormal", 1500.0), may_vanish=True)

    def amount(self, separation: Separation, source: Event) -> Float[Array, ""]:
        rupture = Rupture.of(source)
        length = jnp.maximum(rupture.length, 1e-6)
        lobes = sum(
            jnp.exp(-8 * rupture.seen_from(centre, separation).squared / length**2)
            for centre in (rupture.ahead + length / 4, -rupture.behind - length / 4)
        )
        height = self.transfer * rupture.length * self.km_per_unit / 100
        return super().amount(separation, source) - height * lobes
