"""Where the events to come will fall: a mixture of power-law kernels, cut to the zone.

Its parts are an ellipse for the rupture, whose centre, extent and direction the sequence's events update; a
kernel about each of those events; a kernel about each earlier event of the region, which marks its faults;
and a broad one. A network gives their weights and widths. Lengths are in zone radii.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.aftershocks.precedents import USUAL_DEPTH_KM
from quakejax.aftershocks.sequence import Sequence
from quakejax.kernels.events import Event, Separation, Time
from quakejax.kernels.spatial import PowerLaw
from quakejax.mainshocks import SEQUENCE_DAYS

RECENT, EARLIER = 96, 64
"""The most events of the sequence, and of the history, that get a kernel."""
PLACE_OUTPUTS = 19

_DIRECTIONS = 8
_ANY_EVENT = Event(Time(0.0, 0.0), 0.0, 0.0, 0.0, 0.0, (), {})


class Pattern(NamedTuple):
    """What a sequence tells of places, in shapes that are the same for every sequence.

    Attributes:
        recent: events from 30 days before the mainshock on. The columns are east, north, 1 for a row that is
            an event, the magnitude above mc, ln of its age over the sequence's, and 1 for a foreshock.
        earlier: the first three of these for older events.
        strike: the covariance of the older events within two radii, over its mean variance.
    """

    recent: Float[np.ndarray, "*cases recent 6"]
    earlier: Float[np.ndarray, "*cases earlier 3"]
    strike: Float[np.ndarray, "*cases 2 2"]
    inputs: Float[np.ndarray, "*cases inputs"]

    @classmethod
    def of(cls, sequence: Sequence, days: float) -> "Pattern":
        """For a forecast of so many days."""
        east, north = sequence.east / sequence.radius_km, sequence.north / sequence.radius_km
        old, elapsed = sequence.lag < -SEQUENCE_DAYS, sequence.elapsed + 1e-3
        size, age = sequence.magnitude - sequence.mc, np.log((elapsed - sequence.lag) / elapsed + 0.01)
        columns = np.column_stack(
            [east, north, np.ones_like(east), size, np.minimum(age, 3), sequence.lag < 0]
        )
        recent, earlier = np.flatnonzero(sequence.inside & ~old), np.flatnonzero(sequence.inside & old)
        # One event a day, so that no old sequence outweighs the faults.
        earlier = earlier[np.unique(sequence.lag[earlier] // 1, return_index=True)[1]]
        points = columns[old, :2]
        points = points - points.sum(axis=0) / max(len(points), 1)
        scatter = points.T @ points + 2 * np.eye(2)
        spread = columns[recent, :2] - columns[recent, :2].sum(axis=0) / (len(recent) + 1)
        inputs = [
            np.log(sequence.radius_km),
            sequence.mc,
            np.clip(np.nan_to_num(sequence.mainshock.depth, nan=USUAL_DEPTH_KM), 0, 70),
            np.log(elapsed),
            np.log(days),
            *np.log1p(
                [len(recent), min(len(recent), RECENT), int(np.sum(sequence.lag[recent] < 0)), len(earlier)]
            ),
            float(len(recent) > 0),
            np.log((np.sum(spread**2) + 0.1) / (len(recent) + 1)),
            sequence.magnitude[sequence.inside & ~old].max(initial=sequence.mc - 1)
            - sequence.mainshock.magnitude,
        ]
        return cls(
            _at_most(columns[recent], RECENT),
            _at_most(columns[earlier, :3], EARLIER),
            2 * scatter / np.trace(scatter),
            np.array(inputs),
        )


class Mixture(NamedTuple):
    """Kernels of the form rho / (pi (1 + r^2)^(1 + rho)), each moved to a centre and stretched.

    Attributes:
        stretch: (a, b, c) of the matrix [[a, 0], [b, c]], which takes the round kernel to this one.
    """

    weight: Float[Array, " parts"]
    centre: Float[Array, "parts 2"]
    stretch: Float[Array, "parts 3"]
    rho: Float[Array, " parts"]

    def log_density(self, points: Float[Array, "points 2"]) -> Float[Array, " points"]:
        """Per squared radius, for points in the zone, over which it integrates to 1."""
        a, b, c = self.stretch.T
        east = (points[:, :1] - self.centre[:, 0]) / a
        north = (points[:, 1:] - self.centre[:, 1] - b * east) / c
        kernel = unit_kernel(self.rho)
        density = jnp.exp(kernel.log_density(Separation.of(east, north), _ANY_EVENT)) @ (
            self.weight / (a * c)
        )
        # The mass beyond the zone's edge, as a mean over directions that the round kernel favours equally.
        turn = (jnp.arange(_DIRECTIONS)[:, None] + 0.5) * (2 * jnp.pi / _DIRECTIONS)
        along_east, along_north = a * jnp.cos(turn), b * jnp.cos(turn) + c * jnp.sin(turn)
        speed = along_east**2 + along_north**2
        outward = self.centre[:, 0] * along_east + self.centre[:, 1] * along_north
        room = jnp.maximum(1 - jnp.sum(self.centre**2, axis=1), 1e-6)
        edge = (jnp.sqrt(outward**2 + speed * room) - outward) / speed
        inside = 1 - kernel.tail(Separation.of(edge, 0 * edge), _ANY_EVENT).mean(axis=0)
        return jnp.log(density) - jnp.log(inside @ self.weight)


def unit_kernel(rho: Float[Array, "*parts"]) -> PowerLaw:
    return PowerLaw(d=1.0, gamma=0.0, rho=rho)


def draw_offset(key: Array, rho: Float[Array, ""]) -> Float[Array, " 2"]:
    """From the round kernel of unit width."""
    return jnp.stack(unit_kernel(rho).sample(key, _ANY_EVENT)[:2])


def mixture(pattern: Pattern, outputs: Float[Array, " outputs"]) -> Mixture:
    """The ellipse is the first part, and the broad kernel the second."""
    recent, earlier = jnp.asarray(pattern.recent), jnp.asarray(pattern.earlier)
    factor = jnp.exp(3 * jnp.tanh(outputs[:14] / 3))
    share = jnp.array([1.0, 0.05, 1.0, 0.2]) * factor[:4]
    width, recent_width, earlier_width = jnp.array([0.4, 0.15, 0.2]) * factor[4:7]
    rho, recent_rho, earlier_rho = 0.3 + 1.5 * factor[7:10]
    centre_count, shape_count, inflation = jnp.array([1.0, 4.0, 3.0]) * factor[10:13]

    weight = recent[:, 2] * jnp.exp(recent[:, 3:] @ (0.5 * outputs[14:17]))
    weight /= weight.sum() + 1e-9
    count = recent[:, 2].sum()
    # The conjugate update of a normal's mean and covariance, whose prior lies along the older events.
    centre = count / (count + centre_count) * weight @ recent[:, :2]
    apart = recent[:, :2] - centre
    along = jax.nn.sigmoid(outputs[17])
    usual = width**2 * ((1 - along) * jnp.eye(2) + along * pattern.strike)
    shape = (shape_count * usual + count * inflation * (weight * apart.T) @ apart) / (shape_count + count)
    # The small kernels take on some of the ellipse's shape.
    lean = jax.nn.sigmoid(outputs[18])
    small = recent_width**2 * ((1 - lean) * jnp.eye(2) + lean * 2 * shape / jnp.trace(shape))

    weights = [share[:2], share[2] * weight, share[3] * earlier[:, 2] / (earlier[:, 2].sum() + 1e-9)]
    stretches = [_root(shape), jnp.array([1.5, 0, 1.5]), _root(small), earlier_width * jnp.array([1.0, 0, 1])]
    sizes = np.array([1, 1, len(recent), len(earlier)])
    return Mixture(
        jnp.concatenate(weights),
        jnp.concatenate([centre[None], jnp.zeros((1, 2)), recent[:, :2], earlier[:, :2]]),
        jnp.concatenate([jnp.tile(each, (size, 1)) for each, size in zip(stretches, sizes, strict=True)]),
        jnp.concatenate(
            [
                jnp.full(size, each)
                for each, size in zip((rho, 1.0, recent_rho, earlier_rho), sizes, strict=True)
            ]
        ),
    )


def round_mixture(width: Float[Array, ""] | float, rho: Float[Array, ""] | float) -> Mixture:
    """One round kernel about the epicentre."""
    return Mixture(jnp.ones(1), jnp.zeros((1, 2)), width * jnp.array([[1.0, 0.0, 1.0]]), rho * jnp.ones(1))


def _root(matrix: Float[Array, "2 2"]) -> Float[Array, " 3"]:
    first = jnp.sqrt(matrix[0, 0])
    lean = matrix[1, 0] / first
    return jnp.stack([first, lean, jnp.sqrt(jnp.maximum(matrix[1, 1] - lean**2, 1e-8))])


def _at_most(rows: Float[np.ndarray, "events columns"], size: int) -> Float[np.ndarray, "size columns"]:
    """Evenly spaced rows, and then zeros."""
    chosen = np.zeros((size, rows.shape[1]))
    count = min(size, len(rows))
    chosen[:count] = rows[np.linspace(len(rows) - 1, 0, count).round().astype(int)]
    return chosen
