"""A region's outline as each event sees it, for the share of its aftershocks that stay inside."""

import numpy as np

from quakejax.kernels.events import Event, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.history import points
from quakejax.point_process.model import PointProcess

RAYS = 32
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
    step = max(_NUMBERS_AT_ONCE // len(outline), 1)
    blocks = [
        _cast_rays(model, take(events._replace(marks={}), np.s_[first : first + step, None]), corners)
        for first in range(0, len(events.magnitude), step)
    ]
    return Boundary(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def _cast_rays(model: PointProcess, events: Event, corners: Event) -> tuple[np.ndarray, ...]:
    seen = model.distance.separation(events, corners)
    corner = np.asarray(seen.east) + 1j * np.asarray(seen.north)
    # An event exactly on a corner would give that corner no direction.
    corner = np.where(np.abs(corner) < 1e-9, 1e-9, corner)
    angle = np.angle(corner[:, 1:] * corner[:, :-1].conj())
    walked = np.cumsum(np.abs(angle), axis=1)
    wanted = (np.arange(RAYS) + 0.5) / RAYS * walked[:, -1:]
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
    turn = np.zeros(sign.shape)
    for side in (1, -1):
        rays = np.maximum(np.sum(sign == side, axis=1, keepdims=True), 1)
        total = np.sum(angle * (np.sign(angle) == side), axis=1, keepdims=True)
        turn += (sign == side) * total / (2 * np.pi * rays)
    # An angle too small to get a ray of its own must still count in the total.
    turn += (angle.sum(axis=1, keepdims=True) / (2 * np.pi) - turn.sum(axis=1, keepdims=True)) / RAYS
    return tuple(values.astype(np.float32) for values in ((reach * ray).real, (reach * ray).imag, turn))
