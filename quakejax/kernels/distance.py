"""How distance is measured. The methods take NumPy or JAX arrays, and broadcast."""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx
import numpy as np

from quakejax.arrays import namespace
from quakejax.geometry import EARTH_RADIUS_KM, KM_PER_DEGREE, Grid, Region
from quakejax.kernels.component import Component
from quakejax.kernels.events import Event, Separation, Values

_RADIANS = np.pi / 180
_NOWHERE = 180.0
"""A latitude that is in no region."""


class Distance(Component):
    """A way to measure distance and area. Positions are relative to a centre, to keep float32 precise."""

    centre: tuple[float, float] = eqx.field(static=True)

    unit: eqx.AbstractClassVar[str]
    km_per_unit: eqx.AbstractClassVar[float]

    @property
    def diameter(self) -> float:
        """The longest distance that there is: infinite on a plane."""
        return np.inf

    @abstractmethod
    def position(self, longitude: Values, latitude: Values) -> tuple[Values, ...]:
        """Coordinates whose Euclidean distances are this component's distances."""

    @abstractmethod
    def separation(self, source: Event, point: Event) -> Separation:
        """Where `point` lies as seen from `source`."""

    @abstractmethod
    def move(self, source: Event, east: Values, north: Values) -> tuple[Values, Values]:
        """The longitude and latitude at an offset from `source`: the inverse of `separation`."""

    def km2_per_unit_area(self, latitude: Values) -> Values:
        return self.km_per_unit**2

    @abstractmethod
    def cell_areas(self, grid: Grid) -> Values:
        """The area of each cell of a grid in degrees."""

    def areas_inside(self, grid: Grid, region: Region) -> Values:
        """The area of the part of each cell that lies in the region."""
        return self.cell_areas(grid) * grid._share_inside(region, flat=np.isinf(self.diameter))

    @abstractmethod
    def latitude_between(self, south: Values, north: Values, share: Values) -> Values:
        """The latitude that has `share` of a band's area to its south."""


class Degrees(Distance):
    """Plain degrees of longitude and latitude, as in Holden et al. A degree of depth is 111.2 km."""

    unit: ClassVar[str] = "deg"
    km_per_unit: ClassVar[float] = KM_PER_DEGREE

    def position(self, longitude: Values, latitude: Values) -> tuple[Values, ...]:
        return longitude - self.centre[0], latitude - self.centre[1]

    def separation(self, source: Event, point: Event) -> Separation:
        east, north = (to - at for at, to in zip(source.position, point.position, strict=True))
        return Separation(east**2 + north**2, east, north, (point.depth - source.depth) / self.km_per_unit)

    def move(self, source: Event, east: Values, north: Values) -> tuple[Values, Values]:
        return source.longitude + east, source.latitude + north

    def km2_per_unit_area(self, latitude: Values) -> Values:
        return self.km_per_unit**2 * np.cos(latitude * _RADIANS)

    def cell_areas(self, grid: Grid) -> Values:
        return np.full(grid.size, grid.step**2)

    def latitude_between(self, south: Values, north: Values, share: Values) -> Values:
        return south + share * (north - south)


class Kilometres(Distance):
    """Chord length on a sphere, in km: within 0.1% of the great circle at 1,000 km, anywhere on Earth.

    A cap of chord r has area pi r^2 exactly, so a density on the plane carries over to the sphere as it is.
    Its mass beyond one diameter has no place there, and is lost like that which falls outside a region.
    """

    radius: float = eqx.field(static=True, default=EARTH_RADIUS_KM)

    unit: ClassVar[str] = "km"
    km_per_unit: ClassVar[float] = 1.0

    @property
    def diameter(self) -> float:
        return 2 * self.radius

    def position(self, longitude: Values, latitude: Values) -> tuple[Values, ...]:
        xp = namespace(longitude, latitude)
        lon, lat = (longitude - self.centre[0]) * _RADIANS, latitude * _RADIANS
        centre = self.centre[1] * _RADIANS
        return (
            self.radius * (xp.cos(lat) * xp.cos(lon) - float(np.cos(centre))),
            self.radius * xp.cos(lat) * xp.sin(lon),
            self.radius * (xp.sin(lat) - float(np.sin(centre))),
        )

    def separation(self, source: Event, point: Event) -> Separation:
        x, y, z = (to - at for at, to in zip(source.position, point.position, strict=True))
        xp, centre = namespace(x), self.centre[1] * _RADIANS
        # The source's axes come from its position: a sine in a loop over pairs would not be vectorised.
        out_x = source.position[0] / self.radius + float(np.cos(centre))
        out_x = xp.where(out_x == 0, 1e-11, out_x)  # A source on a pole needs some axes too.
        out_y = source.position[1] / self.radius
        sin_lat = source.position[2] / self.radius + float(np.sin(centre))
        cos_lat = xp.sqrt(xp.maximum(out_x**2 + out_y**2, 1e-24))
        cos_lon, sin_lon = out_x / cos_lat, out_y / cos_lat
        squared = x**2 + y**2 + z**2
        # Projecting the chord on the tangent plane shortens it; this restores its length.
        stretch = 1 / xp.sqrt(xp.maximum(1 - squared / (2 * self.radius) ** 2, 1e-6))
        east = y * cos_lon - x * sin_lon
        north = z * cos_lat - sin_lat * (x * cos_lon + y * sin_lon)
        return Separation(squared, east * stretch, north * stretch, point.depth - source.depth)

    def move(self, source: Event, east: Values, north: Values) -> tuple[Values, Values]:
        xp = namespace(east, source.latitude)
        lat = source.latitude * _RADIANS
        half_chord_squared = xp.minimum((east**2 + north**2) / (2 * self.radius) ** 2, 1.0)
        up, scale = 1 - 2 * half_chord_squared, xp.sqrt(1 - half_chord_squared) / self.radius
        x, y = up * xp.cos(lat) - north * scale * xp.sin(lat), east * scale
        z = up * xp.sin(lat) + north * scale * xp.cos(lat)
        longitude = source.longitude + xp.atan2(y, x) / _RADIANS
        longitude = longitude - 360.0 * xp.round((longitude - self.centre[0]) / 360.0)
        return longitude, xp.where(half_chord_squared < 1, xp.atan2(z, xp.hypot(x, y)) / _RADIANS, _NOWHERE)

    def cell_areas(self, grid: Grid) -> Values:
        return grid.areas_km2() * (self.radius / EARTH_RADIUS_KM) ** 2

    def latitude_between(self, south: Values, north: Values, share: Values) -> Values:
        xp = namespace(south, share)
        low, high = (xp.sin(xp.clip(edge, -90.0, 90.0) * _RADIANS) for edge in (south, north))
        return xp.asin(low + share * (high - low)) / _RADIANS
