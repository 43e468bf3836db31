"""Mapped faults as functions of place: the distance to them, their direction and their attributes."""

from collections.abc import Callable, Sequence

import numpy as np
import shapely
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE, Coordinates, Projection, Region, Trace, wrap_longitude
from quakejax.mainshocks import rupture_length_km

Field = Callable[[Coordinates, Coordinates], Coordinates]
"""From longitudes and latitudes to a value at each, NaN where it is unknown."""

_SPACING_KM = 0.5
_CHORD_KM = 10.0  # Each way. A strike should not follow a trace's small bends.
_FARTHEST_STRIKE_KM = 25.0
_FARTHEST_TRACE_KM = 500.0
_ATTRIBUTE_REACH_KM = 10.0
_RELEASE_WIDTH_KM = 15.0
_PLACES_AT_ONCE = 2048


class FaultMap:
    """The traces in and around a region."""

    def __init__(self, traces: Sequence[Trace], region: Region) -> None:
        from scipy.spatial import KDTree

        self.traces, self._projection = traces, Projection(*region.centre)
        reach = np.hypot(*self._projection.to_km(*region.outline().T)).max() + _FARTHEST_TRACE_KM
        places, chords, owners, lengths = [], [], [], []
        for number, trace in enumerate(traces):
            line = shapely.LineString(np.unwrap(trace.points, period=360.0, axis=0))
            x, y = self._projection.to_km(*shapely.get_coordinates(line.segmentize(0.1)).T)
            if not np.hypot(x, y).min() < reach or not np.isfinite([x, y]).all():
                continue
            walked = np.append(0.0, np.cumsum(np.hypot(np.diff(x), np.diff(y))))
            at = np.linspace(0.0, walked[-1], int(walked[-1] / _SPACING_KM) + 2)
            here, back, on = (
                np.column_stack([np.interp(at + shift, walked, axis) for axis in (x, y)])
                for shift in (0.0, -_CHORD_KM, _CHORD_KM)
            )
            places.append(here)
            chords.append(on - back)
            owners.append(np.full(len(at), number))
            lengths.append(np.full(len(at), walked[-1] / len(at)))
        if not places:
            raise QuakejaxError(f"None of the {len(traces):,} fault traces is near the region {region}.")
        self._tree = KDTree(np.concatenate(places))
        self._chords, self._owners = np.concatenate(chords), np.concatenate(owners)
        self._lengths = np.concatenate(lengths)

    def log_distance(self, longitude: Coordinates, latitude: Coordinates) -> Coordinates:
        """ln(1 + km to the nearest trace)."""
        return np.log1p(self._nearest(longitude, latitude)[0])

    def attribute(self, values: ArrayLike) -> Field:
        """The nearest trace's value less the traces' mean, fading as exp(-distance / 10 km).

        `values` has one number for each trace, or NaN, which counts as the mean. Positive values that span
        more than a factor of 30, as slip rates do, are taken on a log scale.
        """
        given = np.asarray(values, dtype=float)
        if given.shape != (len(self.traces),):
            raise QuakejaxError(f"An attribute needs one value for each of the {len(self.traces):,} traces.")
        known = given[np.unique(self._owners)]
        known = known[np.isfinite(known)]
        if not len(known):
            raise QuakejaxError("No fault near the region has a number for this attribute.")
        if known.min() > 0 and known.max() > 30 * known.min():
            given, known = np.log(np.where(given > 0, given, np.nan)), np.log(known)
        centred = np.nan_to_num(given - known.mean())

        def field(longitude: Coordinates, latitude: Coordinates) -> Coordinates:
            distance, point = self._nearest(longitude, latitude)
            return centred[self._owners[point]] * np.exp(-distance / _ATTRIBUTE_REACH_KM)

        return field

    def slip_density(self, slips: ArrayLike = 1.0, width_km: float = 10.0) -> Field:
        """The sum of slip times length of trace, per km^2, smoothed by a Gaussian of this standard deviation.

        With slip rates it is in proportion to the rate of moment, for faults of one depth. `slips` has one
        number for all traces or one for each, where NaN counts as 0.
        """
        from scipy.spatial import KDTree

        given = np.nan_to_num(np.asarray(slips, dtype=float))
        if given.shape not in ((), (len(self.traces),)) or (given < 0).any():
            raise QuakejaxError(
                f"Give one slip of 0 or more, or one for each of {len(self.traces):,} traces."
            )
        if not 0 < width_km < np.inf:
            raise QuakejaxError(f"The width must be positive, not {width_km:g} km.")
        weights = np.broadcast_to(given, len(self.traces))[self._owners] * self._lengths
        slipping, weights = KDTree(self._tree.data[weights > 0]), weights[weights > 0]

        def field(longitude: Coordinates, latitude: Coordinates) -> Coordinates:
            places, sums = np.column_stack(self._projection.to_km(longitude, latitude)), []
            for part in np.array_split(places, len(places) // _PLACES_AT_ONCE + 1):
                near = KDTree(part).sparse_distance_matrix(slipping, 4 * width_km, output_type="ndarray")
                terms = weights[near["j"]] * np.exp(-0.5 * (near["v"] / width_km) ** 2)
                sums.append(np.bincount(near["i"], terms, len(part)))
            return np.concatenate(sums) / (2 * np.pi * width_km**2)

        return field

    def strike(self, longitude: Coordinates, latitude: Coordinates) -> tuple[Coordinates, Coordinates]:
        """Degrees of longitude and latitude in a kilometre along the nearest trace; 0 beyond 25 km."""
        step = self._direction(longitude, latitude)
        x, y = self._projection.to_km(longitude, latitude)
        east, north = self._projection.to_degrees(x + step[:, 0], y + step[:, 1])
        found = step.any(axis=1)
        return found * wrap_longitude(east - longitude), found * (north - latitude)

    def _direction(self, longitude: Coordinates, latitude: Coordinates) -> Float[np.ndarray, "points 2"]:
        distance, point = self._nearest(longitude, latitude)
        chord = self._chords[point] * (distance <= _FARTHEST_STRIKE_KM)[:, None]
        return chord / np.maximum(np.hypot(*chord.T), 1e-9)[:, None]

    def _nearest(
        self, longitude: Coordinates, latitude: Coordinates
    ) -> tuple[Coordinates, Int[np.ndarray, " points"]]:
        return self._tree.query(np.column_stack(self._projection.to_km(longitude, latitude)))


def earlier_strain(events: Catalog, region: Region, faults: FaultMap | None = None) -> Field:
    """S0(x) = -sum of (L / 100 km) exp(-r^2 / (2 (15 km)^2)): the strain that earlier earthquakes left.

    L is scaled from the magnitude, and r is the distance to that rupture along the nearest fault, or without
    one to the epicentre. Since exp(beta6 (S0 + S)) splits into two factors, S0 is a covariate.
    """
    projection, lengths = Projection(*region.centre), rupture_length_km(events.magnitude)
    step = np.zeros((2, len(events)))
    if faults is not None and len(events):
        step = np.array(faults.strike(events.longitude, events.latitude))
    ends = [
        np.column_stack(projection.to_km(*(np.array([events.longitude, events.latitude]) + side * step)))
        for side in (-lengths / 2, lengths / 2)
    ]
    ruptures = shapely.linestrings(np.stack(ends, axis=1))
    west, east, south, north = region.bounds
    radius = KM_PER_DEGREE * np.hypot(east - west, north - south) / 2 + 5 * _RELEASE_WIDTH_KM
    near = shapely.distance(ruptures, shapely.Point(0, 0)) < radius

    def field(longitude: Coordinates, latitude: Coordinates) -> Coordinates:
        places = shapely.points(*projection.to_km(longitude, latitude))
        strain = np.zeros(len(places))
        for rupture, length in zip(ruptures[near], lengths[near], strict=True):
            strain -= (
                length / 100 * np.exp(-0.5 * (shapely.distance(places, rupture) / _RELEASE_WIDTH_KM) ** 2)
            )
        return strain

    field.seen_until = events.time[-1] if len(events) else None  # type: ignore[attr-defined]
    return field
