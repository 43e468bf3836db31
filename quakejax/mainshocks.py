"""Mainshocks, and the circle about each in which its aftershocks are counted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import (
    EARTH_RADIUS_KM,
    KM_PER_DEGREE,
    Coordinates,
    Region,
    nowhere,
    on_sphere,
    wrap_longitude,
)
from quakejax.times import format_time

BIN_WIDTH = 0.1
"""Magnitudes are rounded to this step."""
DEEPEST_KM = 70.0
WORLD_MC = 4.6
"""From here up the global catalog is complete."""
SEQUENCE_DAYS = 30.0
"""For so long, a smaller event in a mainshock's zone is no mainshock itself."""

_CORNERS = 180

Magnitudes = Float[Any, "*events"]
"""One, or an array of NumPy's or JAX's."""


@dataclass(frozen=True, repr=False)
class Mainshock:
    """The earthquake whose aftershocks are forecast. `time` is in days since 1970, and `depth` in km."""

    time: float
    longitude: float
    latitude: float
    magnitude: float
    depth: float = float("nan")
    located: bool = True

    @classmethod
    def at(cls, catalog: Catalog, row: int) -> "Mainshock":
        columns = (catalog.time, catalog.longitude, catalog.latitude, catalog.magnitude, catalog.depth)
        time, longitude, latitude, magnitude, depth = (float(values[row]) for values in columns)
        return cls(time, longitude, latitude, magnitude, depth, catalog.frame.has_places)

    def __repr__(self) -> str:
        name = f"M{self.magnitude:.1f} of {format_time(self.time)[:19]}"
        return f"{name} at {self.place}" if self.located else name

    @property
    def place(self) -> str:
        north = f"{abs(self.latitude):.2f}{'N' if self.latitude >= 0 else 'S'}"
        return f"{north} {abs(self.longitude):.2f}{'E' if self.longitude >= 0 else 'W'}"

    @property
    def point(self) -> Float[np.ndarray, " 3"]:
        """The epicentre as a unit vector."""
        return self._axes()[2]

    def to_km(self, longitude: Coordinates, latitude: Coordinates) -> tuple[Coordinates, Coordinates]:
        """East and north of the epicentre. Distances and bearings from it are true on the sphere."""
        east, north, up = np.moveaxis(unit_vectors(longitude, latitude) @ self._axes().T, -1, 0)
        scale = EARTH_RADIUS_KM / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
        return scale * east, scale * north

    def to_degrees(self, east: Coordinates, north: Coordinates) -> tuple[Coordinates, Coordinates]:
        """The inverse of `to_km`. Longitudes run on past 180, as a region's do."""
        angle = np.sqrt(east**2 + north**2, dtype=float) / EARTH_RADIUS_KM
        scale, up, latitude = (
            np.sinc(angle / np.pi) / EARTH_RADIUS_KM,
            np.cos(angle),
            np.radians(self.latitude),
        )
        outward = up * np.cos(latitude) - scale * north * np.sin(latitude)
        polar = up * np.sin(latitude) + scale * north * np.cos(latitude)
        return self.longitude + np.degrees(np.arctan2(scale * east, outward)), np.degrees(np.arcsin(polar))

    def zone(self, radius_km: float) -> Region:
        """A polygon that just holds the circle."""
        if not self.located:
            return nowhere()
        if abs(self.latitude) + 1.01 * radius_km / KM_PER_DEGREE >= 90:
            raise QuakejaxError(f"A zone of {radius_km:.0f} km about {self.place} would hold a pole.")
        turn = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
        reach = radius_km / np.cos(np.pi / _CORNERS) ** 2
        longitude, latitude = self.to_degrees(reach * np.cos(turn), reach * np.sin(turn))
        return Region(tuple(zip(wrap_longitude(longitude, self.longitude), latitude, strict=True)))

    def _axes(self) -> Float[np.ndarray, "3 3"]:
        longitude = np.array([self.longitude + 90, self.longitude, self.longitude])
        return unit_vectors(longitude, np.array([0.0, self.latitude + 90, self.latitude]))


def rupture_length_km(magnitude: Magnitudes) -> Magnitudes:
    """log10 L = 0.59 M - 2.44: the subsurface length for all slip types (Wells and Coppersmith, 1994)."""
    return 10.0 ** (0.59 * magnitude - 2.44)


def zone_radius(magnitude: Magnitudes) -> Magnitudes:
    """The radius of a mainshock's zone in km: one and a half rupture lengths, and 10 km for mislocation.

    Example:
        >>> from quakejax.aftershocks import zone_radius
        >>> round(float(zone_radius(7.1)))
        94
    """
    return 10 + 1.5 * rupture_length_km(magnitude)


def find_mainshocks(catalog: Catalog, smallest: float) -> Int[np.ndarray, " mainshocks"]:
    """The rows of events of at least `smallest` that are not in the zone of one as large, 30 days before.

    Nothing later plays a part, so a foreshock counts as a mainshock.
    """
    rows = np.flatnonzero(catalog.magnitude >= smallest - MAGNITUDE_TOLERANCE)
    time, magnitude = catalog.time[rows], catalog.magnitude[rows]
    later, earlier = expand_ranges(np.searchsorted(time, time - SEQUENCE_DAYS), np.arange(len(rows)))
    as_large = magnitude[earlier] >= magnitude[later] - MAGNITUDE_TOLERANCE
    later, earlier = later[as_large], earlier[as_large]
    points = unit_vectors(catalog.longitude[rows], catalog.latitude[rows])
    inside = distance_km(points[later], points[earlier]) <= zone_radius(magnitude)[earlier]
    return np.delete(rows, later[inside])


def unit_vectors(longitude: Coordinates, latitude: Coordinates) -> Float[np.ndarray, "*points 3"]:
    return on_sphere(longitude, latitude, 1.0)


def distance_km(first: Float[np.ndarray, "*points 3"], second: Float[np.ndarray, "... 3"]) -> Coordinates:
    """Along the great circle, between unit vectors."""
    return EARTH_RADIUS_KM * np.arccos(np.clip(np.einsum("...i,...i", first, second), -1.0, 1.0))


def expand_ranges(
    first: Int[np.ndarray, " ranges"], last: Int[np.ndarray, " ranges"]
) -> tuple[Int[np.ndarray, " members"], Int[np.ndarray, " members"]]:
    """Every number in each range [first, last), with the index of its range before it."""
    sizes = last - first
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first - np.cumsum(sizes) + sizes)[owner]
