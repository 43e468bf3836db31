"""The default region, which is fitted to the epicentres."""

import math

import numpy as np
import shapely
from jaxtyping import Bool, Float

from quakejax.catalog import Catalog
from quakejax.geometry import METRES_PER_DEGREE, Frame, Region, nowhere

_COARSEST_STEP, _FINEST_STEP = 0.1, 1e-5
_STRAY_SHARE = 0.005
_FILLS_ITS_BOX = 2 / 3
_MOST_CORNERS = 10
_AROUND_THE_EARTH = 330  # Degrees of longitude.


def region_around(events: Catalog) -> Region:
    """A box around the events, or their convex outline if they leave a third of the box empty.

    A few strays far from the rest are left outside, since the empty ground between would thin the background.
    """
    if not events.frame.has_places:
        return nowhere()
    kept = events[~_strays(events)]
    box, step = box_around(kept)
    west, east, south, north = box.bounds
    if east - west > _AROUND_THE_EARTH:
        return Region.box(-180, 180, south, north)
    hull = shapely.multipoints(np.column_stack([box.wrap(kept.longitude), kept.latitude])).convex_hull
    if east - west > 180 or not hull.area:
        return box
    # The fewer the events, the farther the next may fall beyond them.
    margin = max(math.sqrt(hull.area) * max(0.02, 1 / math.sqrt(len(kept))), 2 * step)
    while True:
        outline = (hull.buffer(1.5 * margin).simplify(margin / 2) & box.polygon).convex_hull
        corners = (np.round(shapely.get_coordinates(outline) / step) * step).round(
            12 if events.frame.is_local else 9
        )
        outline = shapely.multipoints(corners).convex_hull
        if outline.area > _FILLS_ITS_BOX * box.polygon.area:
            return box
        if len(outline.exterior.coords) <= _MOST_CORNERS + 1 and outline.covers(hull):
            return _with_corners(shapely.get_coordinates(outline)[:-1], events.frame)
        margin *= 1.2


def box_around(events: Catalog) -> tuple[Region, float]:
    """The box, and the degrees to which its edges are rounded: at most a twentieth of its length."""
    if events.frame.is_local:
        return _box_in_metres(events)
    rough = Region.around(events.longitude, events.latitude)
    length = max(np.ptp(rough.wrap(events.longitude)), np.ptp(events.latitude))
    if not length:
        return rough, _COARSEST_STEP
    step = float(np.clip(10.0 ** math.floor(math.log10(length / 20) + 1e-9), _FINEST_STEP, _COARSEST_STEP))
    return Region.around(events.longitude, events.latitude, step), step


def region_text(region: Region) -> str:
    """As --region takes it: a box's four edges, or each corner's longitude and latitude."""
    given = region.as_given()
    if given is None or len(given) > _MOST_CORNERS:
        return str(region)
    return ",".join(f"{number:.10g}" for number in np.ravel(given))


def _box_in_metres(events: Catalog) -> tuple[Region, float]:
    places = np.array(events.frame.to_metres(events.longitude, events.latitude))
    step = 10.0 ** math.floor(math.log10(max(np.ptp(places, axis=1).max(), 1.0) / 20))
    west, south = np.floor(places.min(axis=1) / step - 0.1) * step
    east, north = np.ceil(places.max(axis=1) / step + 0.1) * step
    return events.frame.box(west, east, south, north), step / METRES_PER_DEGREE


def _with_corners(corners: Float[np.ndarray, "corners 2"], frame: Frame) -> Region:
    return frame.polygon(*frame.columns(*corners.T).values())


def _strays(events: Catalog) -> Bool[np.ndarray, " events"]:
    """Those that lie farther from the central 99% than it is long, and those put at 0, 0 for no place."""
    unplaced = (events.longitude == 0) & (events.latitude == 0)
    if unplaced.all():
        return ~unplaced
    placed = events[~unplaced]
    longitude = Region.around(placed.longitude, placed.latitude).wrap(events.longitude)
    places = np.column_stack([longitude, events.latitude])
    few = max(int(_STRAY_SHARE * len(placed)), 1) if len(placed) >= 100 else 0
    low, high = np.sort(places[~unplaced], axis=0)[[few, -1 - few]]
    beyond = np.maximum(low - places, places - high).max(axis=1)
    reach = np.max(high - low)
    return (beyond > reach) & (reach > 0 or unplaced)
