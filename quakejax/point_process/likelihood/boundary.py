"""A region's outline as each event sees it, for the share of its aftershocks that stay inside."""

import numpy as np
from jaxtyping import Float

from quakejax.arrays import aligned_zeros
from quakejax.kernels.events import Event, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.history import points
from quakejax.point_process.model import PointProcess

RAYS_IF_CONVEX = 32
_RAYS_TO_ANTIPODE = 16
_PIECES_ACROSS = 8  # Edges that are straight in degrees bend in km.
_WIDEST_CONVEX = 120.0  # Degrees of longitude. On the sphere, a wider box is far from convex.
_NUMBERS_AT_ONCE = 200_000


def boundaries(model: PointProcess, events: Event) -> Boundary | None:
    """Points on the outline at equal steps of angle, as in Ogata's (1998) radial partition.

    The angle is walked along the outline and counted with its sign, so any polygon will do, and the event may
    lie outside it. Returns None for a model that integrates over the whole plane.
    """
    if model.whole_plane or not model.triggers or not model.region.frame.has_places:
        return None
    region, on_sphere = model.region, np.isfinite(model.distance.diameter)
    west, east, south, north = region.bounds
    step = min(max(east - west, north - south) / _PIECES_ACROSS, 1.0)
    lines = region.borders(step) if on_sphere else [region.outline(step)]
    # An outline that doubles back, as seen from some events, spans more than one turn.
    convex = region.polygon.convex_hull.area < 1.001 * region.polygon.area
    rays = RAYS_IF_CONVEX if convex else 3 * RAYS_IF_CONVEX
    if on_sphere and east - west > _WIDEST_CONVEX:
        rays = 6 * RAYS_IF_CONVEX // max(len(lines), 1)
    parts = [_rays_to_line(model, events, line, rays) for line in lines]
    if on_sphere:
        rim = _rays_to_antipode(model, parts, len(events.magnitude))
        if rim.turn.any():
            parts.append(rim)
    if len(parts) == 1:
        return parts[0]
    joined = _blank(len(events.magnitude), sum(part.turn.shape[1] for part in parts))
    for column, pieces in zip(joined, zip(*parts, strict=True), strict=True):
        np.concatenate(pieces, axis=1, out=np.asarray(column))
    return joined


def _blank(size: int, rays: int) -> Boundary:
    return Boundary(*(aligned_zeros((size, rays), np.float32) for _ in Boundary._fields))


def _rays_to_line(
    model: PointProcess, events: Event, line: Float[np.ndarray, "points 2"], rays: int
) -> Boundary:
    corners, step = points(model, 0.0, *line.T), max(_NUMBERS_AT_ONCE // len(line), 1)
    size, places = len(events.magnitude), events._replace(marks={})
    boundary = _blank(size, rays)
    for first in range(0, size, step):
        rows = np.s_[first : first + step]
        seen = _cast_rays(model, take(places, (rows, None)), corners, rays)
        boundary.east[rows], boundary.north[rows], boundary.turn[rows] = seen
    return boundary


def _rays_to_antipode(model: PointProcess, parts: list[Boundary], size: int) -> Boundary:
    """An event sees the sphere as a disc whose rim is its antipode. In the region, that rim is outline too.

    Without it the rays then enclose the region's area less the sphere's, which tells the two cases apart
    even where the antipode lies on an edge.
    """
    diameter, rim = model.distance.diameter, _blank(size, _RAYS_TO_ANTIPODE)
    enclosed = np.zeros(size)
    for part in parts:
        enclosed += np.einsum("er,er->e", part.east**2 + part.north**2, part.turn) / diameter**2
    angle = 2 * np.pi * np.arange(_RAYS_TO_ANTIPODE) / _RAYS_TO_ANTIPODE
    rim.east[:], rim.north[:] = diameter * np.cos(angle), diameter * np.sin(angle)
    rim.turn[:] = np.round(model.region.share_of_earth - enclosed)[:, None] / _RAYS_TO_ANTIPODE
    return rim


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
    end, span, left = corner[rows, edge + 1], angle[rows, edge], walked[rows, edge] - wanted
    ray = end / np.abs(end) * np.exp(-1j * np.sign(span) * left)
    to_start, to_end = (np.sqrt(np.asarray(seen.squared)[rows, at]) for at in (edge, edge + 1))
    reach = _reach(to_start, to_end, np.abs(span) - left, left, model.distance.diameter)
    # Each ray stands for the signed angle of its own stretch, within which the outline may double back.
    limits = np.linspace(0, 1, rays + 1) * walked[:, -1:] + lift
    walked, turned = (np.pad(values, ((0, 0), (1, 0))) for values in (walked, np.cumsum(angle, axis=1)))
    turn = np.diff(np.interp(limits, (walked + lift).ravel(), turned.ravel())) / (2 * np.pi)
    return reach * ray.real, reach * ray.imag, turn


def _reach(
    to_start: np.ndarray, to_end: np.ndarray, past_start: np.ndarray, before_end: np.ndarray, diameter: float
) -> np.ndarray:
    """The distance to an edge along a ray, from the distances to its ends and the ray's angles to them.

    Along a straight line 1/r is a sinusoid in the direction. Along a great circle the cotangent of the arc
    is, and that holds past the antipode too.
    """

    def nearness(chord: np.ndarray) -> np.ndarray:
        half = np.minimum(chord / diameter, 1 - 1e-15) ** 2
        return (1 - 2 * half) / (np.maximum(chord, 1e-9) * np.sqrt(1 - half))

    mixed = nearness(to_start) * np.sin(before_end) + nearness(to_end) * np.sin(past_start)
    sine = np.maximum(np.sin(past_start + before_end), 1e-300)
    if np.isfinite(diameter):
        reach = diameter * np.sin(np.arctan2(sine, mixed * diameter / 2) / 2)
    else:
        reach = sine / np.maximum(mixed, 1e-300)
    # An event on the outline sees its own edge at distance 0, where the kernel has no mass yet.
    return np.maximum(reach, 1e-6)
