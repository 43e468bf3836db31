"""Precursors planted in a catalog, to show what the test finds. They lie in circles, and it counts cells."""

import numpy as np

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.geometry import KM_PER_DEGREE, on_sphere
from quakejax.next_event.precursors import FORESHOCK_DAYS

_NEAR_CELLS, _AROUND_CELLS = 1.5, 4.5
_SHARE_TAKEN = 0.5


def plant(
    catalog: Catalog, pattern: str, *, share: float, large: float, cell_km: float, days: float, seed: int
) -> Catalog:
    """The catalog with a pattern before a random `share` of its large events, which stay as they are.

    Quiescence removes half of the small events within 4.5 cells, in the `days` before. A gap moves those
    within 1.5 cells out to between 2.5 and 4.5. A foreshock is one more small event within 1.5 cells, in the
    week before.
    """
    rng = np.random.default_rng(seed)
    is_large = catalog.magnitude >= large - MAGNITUDE_TOLERANCE
    chosen = np.flatnonzero(is_large & (rng.random(len(catalog)) < share))
    events = np.column_stack([catalog.time, catalog.longitude, catalog.latitude, catalog.magnitude])

    def places(about: np.ndarray, nearest: float, farthest: float) -> np.ndarray:
        degrees = cell_km * np.sqrt(rng.uniform(nearest**2, farthest**2, len(about))) / KM_PER_DEGREE
        turn = rng.uniform(0, 2 * np.pi, len(about))
        east = np.cos(turn) / np.cos(np.radians(catalog.latitude[about]))
        return events[about, 1:3] + degrees[:, None] * np.column_stack([east, np.sin(turn)])

    if pattern == "foreshocks":
        time = catalog.time[chosen] - FORESHOCK_DAYS * (1 - rng.random(len(chosen)))
        magnitude = rng.choice(catalog.magnitude[~is_large], len(chosen))
        return Catalog(
            *np.concatenate([events, np.column_stack([time, places(chosen, 0, _NEAR_CELLS), magnitude])]).T
        )

    reach = cell_km * (_AROUND_CELLS if pattern == "quiescence" else _NEAR_CELLS)
    points, owner = on_sphere(catalog.longitude, catalog.latitude), np.full(len(catalog), -1)
    for row, first in zip(chosen, np.searchsorted(catalog.time, catalog.time[chosen] - days), strict=True):
        owner[first:row][np.sum((points[first:row] - points[row]) ** 2, axis=1) < reach**2] = row
    touched = (owner >= 0) & ~is_large
    if pattern == "quiescence":
        return Catalog(*events[~(touched & (rng.random(len(catalog)) < _SHARE_TAKEN))].T)
    events[touched, 1:3] = places(owner[touched], _NEAR_CELLS + 1, _AROUND_CELLS)
    return Catalog(*events.T)
