"""A catalog as seen from one mainshock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from quakejax.aftershocks.precedents import SUMMARY_SIZE, Precedents
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.geometry import EARTH_RADIUS_KM
from quakejax.magnitudes import bin_magnitudes
from quakejax.mainshocks import BIN_WIDTH, DEEPEST_KM, Mainshock, unit_vectors, zone_radius

HISTORY_DAYS = 3652.5
SMALL_RANGE = 0.7
"""Events down to so far below mc are never forecast, but tell of the sequence's vigour and its place."""

_COLUMNS = ("lag", "east", "north", "magnitude", "depth")


@dataclass(frozen=True, eq=False)
class Sequence:
    """The events within two zone radii of a mainshock, from ten years before it, without the mainshock.

    Attributes:
        elapsed: days from the mainshock to the start of the forecast. No later event is held.
        history_days: for how long before the mainshock the catalog runs, up to ten years.
        precedents: `Precedents.summary` of the catalog's own earlier mainshocks.
        lag: days after the mainshock, in order.
        east: km from the zone's centre, as is `north`.
        moved_to: the mainshock at that centre, if it is not the epicentre.
    """

    mainshock: Mainshock
    mc: float
    radius_km: float
    elapsed: float
    history_days: float
    precedents: Float[np.ndarray, " summary"]
    lag: Float[np.ndarray, " events"]
    east: Float[np.ndarray, " events"]
    north: Float[np.ndarray, " events"]
    magnitude: Float[np.ndarray, " events"]
    depth: Float[np.ndarray, " events"]
    moved_to: Mainshock | None = None

    @property
    def centre(self) -> Mainshock:
        return self.moved_to or self.mainshock

    @cached_property
    def inside(self) -> Bool[np.ndarray, " events"]:
        return self.east**2 + self.north**2 <= self.radius_km**2

    @cached_property
    def complete(self) -> Bool[np.ndarray, " events"]:
        return self.magnitude >= self.mc - MAGNITUDE_TOLERANCE

    @cached_property
    def counted(self) -> Bool[np.ndarray, " events"]:
        """The events of the kind that is forecast: in the zone, and at or above mc."""
        return self.inside & self.complete

    def until(self, elapsed: float) -> "Sequence":
        """What was known so many days after the mainshock."""
        return self._keep(slice(np.searchsorted(self.lag, elapsed)), elapsed=elapsed)

    def continued(self, survey: "Survey", elapsed: float) -> "Sequence":
        """In the same zone, up to a later time."""
        later = survey.sequence(self.centre, elapsed, self.radius_km)
        return replace(later, mainshock=self.mainshock, moved_to=self.moved_to)

    def with_history(self, days: float) -> "Sequence":
        """As if the catalog began only so many days before the mainshock, too late for any precedent."""
        days = min(days, self.history_days)
        return self._keep(self.lag >= -days, history_days=days, precedents=np.zeros(SUMMARY_SIZE))

    def cut_at_mc(self) -> "Sequence":
        """As if the catalog held nothing below mc."""
        return self._keep(self.complete)

    def _keep(self, rows: slice | Bool[np.ndarray, " events"], **changes: object) -> "Sequence":
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS}, **changes)  # type: ignore[arg-type]


class Survey:
    """A catalog made ready, once, for the sequences of any number of its mainshocks.

    Attributes:
        catalog: its events to `deepest` km or of unknown depth, with magnitudes rounded to 0.1.
        begins: the time from which it records events. By default that of its first one.
    """

    def __init__(
        self, catalog: Catalog, mc: float, *, deepest: float = DEEPEST_KM, begins: float | None = None
    ) -> None:
        rounded = bin_magnitudes(catalog.magnitude, BIN_WIDTH)
        kept = ~(catalog.depth > deepest) & (rounded >= mc - SMALL_RANGE - MAGNITUDE_TOLERANCE)
        self.catalog, self.mc = catalog[kept].with_magnitudes(rounded[kept]), mc
        self.begins = float(catalog.time[0]) if begins is None else begins
        self._points = unit_vectors(self.catalog.longitude, self.catalog.latitude)

    @cached_property
    def precedents(self) -> Precedents:
        return Precedents.of(self.catalog, self.mc)

    def sequence(self, mainshock: Mainshock, elapsed: float, radius_km: float | None = None) -> Sequence:
        """The sequence of one of its events, up to `elapsed` days after it."""
        radius = float(zone_radius(mainshock.magnitude)) if radius_km is None else radius_km
        events = self.catalog
        first, last = np.searchsorted(events.time, mainshock.time + np.array([-HISTORY_DAYS, elapsed]))
        near = self._points[first:last] @ mainshock.point >= np.cos(2 * radius / EARTH_RADIUS_KM)
        rows = first + np.flatnonzero(near)
        # The largest event of an instant comes first, and that is the mainshock.
        rows = np.delete(rows, np.flatnonzero(events.time[rows] == mainshock.time)[:1])
        return Sequence(
            mainshock,
            self.mc,
            radius,
            elapsed,
            float(np.clip(mainshock.time - self.begins, 0.0, HISTORY_DAYS)),
            self.precedents.summary(mainshock),
            events.time[rows] - mainshock.time,
            *mainshock.to_km(events.longitude[rows], events.latitude[rows]),
            events.magnitude[rows],
            events.depth[rows],
        )
