"""The default region, which is fitted to the epicentres."""

import math

import numpy as np
import shapely
from jaxtyping import Bool

from quakejax.catalog import Catalog
from quakejax.geometry import Region

_COARSEST_STEP, _FINEST_STEP = 0.1, 1e-5
_STRAY_SHARE = 0.005
_FILLS_ITS_BOX = 2 / 3
_MOST_CORNERS = 10
_AROUND_THE_EARTH = 330  # Degrees of longitude.


def region_around(events: Catalog) -> Region:
    """A box around the events, or their convex outline if they leave a third of the box empty.

    A few strays far from the rest are left outside, since the empty ground between would thin the background.
    """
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
        corners = (np.round(shapely.get_coordinates(outline) / step) * step).round(9)
        outline = shapely.multipoints(corners).convex_hull
        if outline.area > _FILLS_ITS_BOX * box.polygon.area:
            return box
        if len(outline.exterior.coords) <= _MOST_CORNERS + 1 and outline.covers(hull):
            return Region(tuple(outline.exterior.coords[:-1]))  # type: ignore[arg-type]
        margin *= 1.2


def box_around(events: Catalog) -> tuple[Region, float]:
    """The box, and the degrees to which its edges are rounded: at most a twentieth of its length."""
    rough = Region.around(events.longitude, events.latitude)
    length = max(np.ptp(rough.wrap(events.longitude)), np.ptp(events.latitude))
    if not length:
        return rough, _COARSEST_STEP
    step = float(np.clip(10.0 ** math.floor(math.log10(length / 20) + 1e-9), _FINEST_STEP, _COARSEST_STEP))
    return Region.around(events.longitude, events.latitude, step), step


def region_text(region: Region) -> str:
    """As --region takes it: a box's four edges, or each corner's longitude and latitude."""
    is_box = region.polygon.equals(region.polygon.envelope)
    if not is_box and len(region.vertices) > _MOST_CORNERS:
        return str(region)
    return ",".join(f"{number:.10g}" for number in (region.bounds if is_box else np.ravel(region.vertices)))


def _strays(events: Catalog) -> Bool[np.ndarray, " events"]:
    """Those that lie farther from the central 99% than it is long, and those put at 0, 0 for no place."""
    nowhere = (events.longitude == 0) & (events.latitude == 0)
    if nowhere.all():
        return ~nowhere
    placed = events[~nowhere]
    longitude = Region.around(placed.longitude, placed.latitude).wrap(events.longitude)
    places = np.column_stack([longitude, events.latitude])
    few = max(int(_STRAY_SHARE * len(placed)), 1) if len(placed) >= 100 else 0
    low, high = np.sort(places[~nowhere], axis=0)[[few, -1 - few]]
    beyond = np.maximum(low - places, places - high).max(axis=1)
    reach = np.max(high - low)
    return (beyond > reach) & (reach > 0 or nowhere)
