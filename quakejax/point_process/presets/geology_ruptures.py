"""Make the large events of any point process extended sources."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.events import Event
from quakejax.kernels.rupture import AlongRupture, RuptureMarker, RuptureRelease, TransferRelease
from quakejax.kernels.spatial import Gaussian, PowerLaw
from quakejax.kernels.trigger import Trigger
from quakejax.point_process.history import modelled_events, points, with_marks
from quakejax.point_process.model import PointProcess
from quakejax.point_process.presets.geology import extended, map_grid
from quakejax.point_process.presets.geology_faults import FaultMap
from quakejax.times import format_time

_MATCH_DAYS = 1.5  # A file may give only the local date.
_MATCH_KM = 30.0


class KnownRupture(NamedTuple):
    """The mapped rupture of one earthquake: about when it was, and longitudes and latitudes along it."""

    days: float
    points: Float[np.ndarray, "points 2"]


@with_float64
def with_ruptures(
    model: PointProcess,
    catalog: Catalog,
    *,
    faults: FaultMap | None = None,
    known: Sequence[KnownRupture] = (),
    smallest: float = 5.5,
    transfer: bool = False,
) -> PointProcess:
    """The model with distances taken from ruptures, for aftershocks and for the release of strain.

    Args:
        faults: an event of `smallest` or more ruptures along the nearest, for a length scaled from its
            magnitude. With none within 25 km it stays a point.
        known: each belongs to the catalog's largest event within 1.5 days and 30 km. It is taken as straight,
            and moved sideways onto the epicentre.
        transfer: let strain rise beyond the ends of a rupture. The model must have strain.
    """
    if faults is None and not known:
        raise QuakejaxError("Extended sources need faults to follow, or known ruptures.")
    if model.depths is not None or any(isinstance(marker, RuptureMarker) for marker in model.markers):
        raise QuakejaxError("Ruptures need a model without depth, and without ruptures so far.")
    if transfer and model.strain is None:
        raise QuakejaxError("Strain can rise beyond a rupture's ends only in a model with strain.")
    grid = map_grid(model.region)
    longitude, latitude = grid.centres()
    step = (0.0, 0.0) if faults is None else faults.strike(longitude, latitude)
    along = model.distance.separation(
        points(model, 0.0, longitude, latitude), points(model, 0.0, longitude + step[0], latitude + step[1])
    )
    events = modelled_events(model, catalog)
    matched = np.array([_match(model, events, rupture) for rupture in known]).reshape(-1, 5)
    days, repeats = np.unique(matched[:, 0], return_counts=True)
    if (repeats > 1).any():
        raise QuakejaxError(f"Two ruptures belong to the event of {format_time(days[repeats > 1][0])}.")
    maps = CellMap(grid, np.asarray(along.east)), CellMap(grid, np.asarray(along.north))
    marker = RuptureMarker(float(smallest), *maps, matched[:, 0], matched[:, 1:])
    model = extended(
        model,
        markers=(*model.markers, marker),
        triggers=tuple(map(_along_rupture, model.triggers)),
        aliases=tuple((_inner(path), name) for path, name in model.aliases),
    )
    if (strain := model.strain) is None:
        return model
    release = RuptureRelease(strain.release)
    if transfer:
        release = TransferRelease(strain.release, model.distance.km_per_unit)
    typical = with_marks(model, strain.typical._replace(marks={}))
    if (earlier := strain.earlier) is not None:
        earlier = replace(earlier, sources=with_marks(model, earlier.sources._replace(marks={})))
    return model.replace(strain=replace(strain, release=release, typical=typical, earlier=earlier))


def _along_rupture(trigger: Trigger) -> Trigger:
    if not isinstance(trigger.spatial, PowerLaw | Gaussian):
        raise QuakejaxError(f"Ruptures need a power law or a Gaussian, not {type(trigger.spatial).__name__}.")
    modifiers = tuple(replace(modifier, target=_inner(modifier.target)) for modifier in trigger.modifiers)
    return replace(trigger, spatial=AlongRupture(trigger.spatial), modifiers=modifiers)


def _inner(path: str) -> str:
    """A parameter's path once its kernel has been wrapped."""
    return path.replace("spatial.", "spatial.point.").replace("release.", "release.point.")


def _match(model: PointProcess, events: Catalog, rupture: KnownRupture) -> tuple[float, ...]:
    """The time of the rupture's event, then its `Rupture`."""
    line = points(model, 0.0, *rupture.points.T)
    around = events.select(start=rupture.days - _MATCH_DAYS, end=rupture.days + _MATCH_DAYS)
    for row in np.argsort(-around.magnitude, kind="stable"):
        epicentre = points(model, 0.0, around.longitude[row], around.latitude[row])
        direction, along, gap = _straightened(model, epicentre, line)
        if gap * model.distance.km_per_unit <= _MATCH_KM:
            return around.time[row], *direction, max(-along.min(), 0.0), max(along.max(), 0.0)
    raise QuakejaxError(
        f"The catalog has no event within {_MATCH_DAYS:g} days and {_MATCH_KM:g} km of the rupture of "
        f"{format_time(rupture.days)}. Check its time, or leave it out."
    )


def _straightened(model: PointProcess, epicentre: Event, line: Event) -> tuple[np.ndarray, np.ndarray, float]:
    """The line's principal axis, its points' places along that from the epicentre, and its distance."""
    seen = model.distance.separation(epicentre, line)
    offsets = np.column_stack([seen.east, seen.north])
    centre = offsets.mean(axis=0)
    direction, across = np.linalg.svd(offsets - centre, full_matrices=False)[2]
    along = offsets @ direction
    return direction, along, float(np.hypot(centre @ across, np.clip(0.0, along.min(), along.max())))
