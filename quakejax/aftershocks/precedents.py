"""How productive earlier mainshocks were, and what that says of a new one near them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from quakejax.catalog import Catalog
from quakejax.geometry import KM_PER_DEGREE
from quakejax.mainshocks import (
    Mainshock,
    distance_km,
    expand_ranges,
    find_mainshocks,
    unit_vectors,
    zone_radius,
)

WEEK = 7.0
REACH_KM = 600.0
"""A precedent from further away counts for nothing."""
USUAL_DEPTH_KM = 12.0
"""Stands in for a depth that is not known."""

_SCALES_KM = np.array([[25.0], [70.0], [200.0]])
SUMMARY_SIZE = 2 * len(_SCALES_KM)


class Precedents(NamedTuple):
    """Earlier mainshocks, by the number of events in their zones in their first week.

    Attributes:
        known_from: the end of that week, in days since 1970.
        surprise: ln of that number over a round figure for the magnitude.
        weight: from 0 to 1, and small where so few events were expected that their number says little.
    """

    known_from: Float[np.ndarray, " mainshocks"]
    longitude: Float[np.ndarray, " mainshocks"]
    latitude: Float[np.ndarray, " mainshocks"]
    depth: Float[np.ndarray, " mainshocks"]
    surprise: Float[np.ndarray, " mainshocks"]
    weight: Float[np.ndarray, " mainshocks"]

    @classmethod
    def of(cls, catalog: Catalog, mc: float) -> "Precedents":
        """Those of a catalog with rounded magnitudes."""
        events = catalog.select(mc=mc)
        rows = find_mainshocks(events, max(mc + 0.9, 4.0))
        time, magnitude = events.time[rows], events.magnitude[rows]
        owner, later = expand_ranges(rows + 1, np.searchsorted(events.time, time + WEEK))
        points = unit_vectors(events.longitude, events.latitude)
        inside = distance_km(points[later], points[rows[owner]]) <= zone_radius(magnitude)[owner]
        count = np.bincount(owner[inside], minlength=len(rows))
        usual = 0.05 * 10 ** (0.95 * (magnitude - mc))
        depth = np.nan_to_num(events.depth[rows], nan=USUAL_DEPTH_KM)
        surprise, weight = np.log((count + 0.5) / (usual + 0.5)), usual / (usual + 2)
        return cls(time + WEEK, events.longitude[rows], events.latitude[rows], depth, surprise, weight)

    def where(self, chosen: Bool[np.ndarray, " mainshocks"]) -> "Precedents":
        return Precedents(*(values[chosen] for values in self))

    def summary(self, mainshock: Mainshock) -> Float[np.ndarray, " summary"]:
        """Within three distances, the mean surprise of those known by its time, and ln(1 + their weight).

        The means are shrunk towards 0, and a precedent at another depth counts for less.
        """
        in_reach = np.abs(self.latitude - mainshock.latitude) < REACH_KM / KM_PER_DEGREE
        near = self.where(in_reach & (self.known_from <= mainshock.time))
        distance = distance_km(unit_vectors(near.longitude, near.latitude), mainshock.point)
        depth = np.nan_to_num(mainshock.depth, nan=USUAL_DEPTH_KM)
        alike = near.weight * (distance < REACH_KM) / (1 + ((near.depth - depth) / 20) ** 2)
        weight = alike * np.exp(-0.5 * (distance / _SCALES_KM) ** 2)
        total = weight.sum(axis=1)
        return np.concatenate([weight @ near.surprise / (total + 0.7), np.log1p(total)])
