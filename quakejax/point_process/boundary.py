"""A region's outline as each event sees it, for the share of its aftershocks that stay inside."""

import numpy as np

from quakejax.kernels.events import Event, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.history import points
from quakejax.point_process.model import PointProcess

_RAYS = 32
_PIECES_ACROSS = 8  # Edges that are straight in degrees bend in km.
_NUMBERS_AT_ONCE = 200_000


def boundaries(model: PointProcess, events: Event) -> Boundary | None:
    """Points on the outline at equal steps of angle, as in Ogata's (1998) radial partition.

    The angle is walked along the outline and counted with its sign, so any polygon will do. Returns None
    for a model that integrates over the whole plane.
    """
    if model.whole_plane or not model.triggers:
        return None
    west, east, south, north = model.region.bounds
    outline = model.region.outline(min(max(east - west, north - south) / _PIECES_ACROSS, 1.0))
    corners = points(model, 0.0, *outline.T)
    step, polygon = max(_NUMBERS_AT_ONCE // len(outline), 1), model.region.polygon
    # An outline that doubles back, as seen from some events, spans more than one turn.
    rays = _RAYS if polygon.convex_hull.area < 1.001 * polygon.area else 3 * _RAYS
    blocks = [
        _cast_rays(model, take(events._replace(marks={}), np.s_[first : first + step, None]), corners, rays)
        for first in range(0, len(events.magnitude), step)
    ]
    return Boundary(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def _cast_rays(model: PointProcess, events: Event, corners: Event, rays: int) -> tuple[np.ndarray, ...]:
    seen = model.distance.separation(events, corners)
    corner = np.asarray(seen.east) + 1j * np.asarray(seen.north)
    # An event exactly on a corner would give that corner no direction.
    corner = np.where(np.abs(corner) < 1e-9, 1e-9, corner)
    angle = np.angle(corner[:, 1:] * corner[:, :-1].conj())
    walked = np.cumsum(np.abs(angle), axis=1)
    wanted = (np.arange(rays) + 0.5) / rays * walked[:, -1:]
    # One search serves all rows once each row is lifted above the one before.
    rows = np.arange(len(corner))[:, None]
    lift = rows * (walked.max() + 1)
    edge = np.searchsorted((walked + lift).ravel(), wanted + lift) - rows * angle.shape[1]
    start, end, sign = corner[rows, edge], corner[rows, edge + 1], np.sign(angle[rows, edge])
    ray = end / np.abs(end) * np.exp(-1j * sign * (walked[rows, edge] - wanted))
    along = end - start
    crossing = (ray.conj() * along).imag
    # An event on the outline sees its own edge at distance 0, where the kernel has no mass yet.
    reach = np.maximum((start.conj() * along).imag / np.where(crossing == 0, np.inf, crossing), 1e-6)
    # Each ray stands for the signed angle of its own stretch, within which the outline may double back.
    limits = np.linspace(0, 1, rays + 1) * walked[:, -1:] + lift
    walked, turned = (np.pad(values, ((0, 0), (1, 0))) for values in (walked, np.cumsum(angle, axis=1)))
    turn = np.diff(np.interp(limits, (walked + lift).ravel(), turned.ravel())) / (2 * np.pi)
    return tuple(values.astype(np.float32) for values in ((reach * ray).real, (reach * ray).imag, turn))
