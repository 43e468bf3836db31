"""The magnitudes of the events to come."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from quakejax.aftershocks.evidence import BAND_EDGES
from quakejax.arrays import namespace
from quakejax.kernels.component import Scalar
from quakejax.kernels.events import Event, Stored
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.mainshocks import BIN_WIDTH

SEGMENTS = 4
_LN10 = float(np.log(10))


class BrokenGutenbergRichter(MagnitudeLaw):
    """The Gutenberg-Richter law with another b in each of four ranges of magnitude.

    One b cannot serve: agencies change their magnitude scale between small events and large ones, and the b
    of small aftershocks would then misstate the chance of a large one several times over.

    Attributes:
        b: in each range.
        edges: of the ranges, above `lowest`. The first is 0, and no magnitude passes the last.
    """

    b: Float[Stored, " segments"]
    edges: Float[Stored, " segments+1"]

    @property
    def highest(self) -> float:
        return self.lowest + float(self.edges[-1])

    def survival(self, magnitude: Scalar, place: Event | None) -> Float[Array, ""]:
        beyond = self._unlimited(self.edges[-1])
        return (self._unlimited(magnitude - self.lowest) - beyond) / (1 - beyond)

    def quantile(self, survival: Scalar) -> Float[Array, ""]:
        """The magnitude, before rounding, that this share of events exceeds."""
        beyond, widths = self._unlimited(self.edges[-1]), jnp.diff(self.edges)
        decades = -jnp.log10(beyond + survival * (1 - beyond))
        magnitude = self.lowest + jnp.zeros_like(decades)
        for segment in range(SEGMENTS):
            magnitude += jnp.clip(decades / self.b[segment], 0.0, widths[segment])
            decades -= self.b[segment] * widths[segment]
        return magnitude

    def sample_unrounded(self, key: PRNGKeyArray, place: Event | None) -> Float[Array, ""]:
        return self.quantile(1 - jax.random.uniform(key))

    def _unlimited(self, excess: Scalar) -> Float[Array, ""]:
        spans = (
            jnp.clip(excess, self.edges[at], self.edges[at + 1]) - self.edges[at] for at in range(SEGMENTS)
        )
        return jnp.exp(-_LN10 * sum(self.b[at] * span for at, span in enumerate(spans)))


def segment_edges(largest: Scalar, top: Scalar) -> Float[Array, " segments+1"]:
    """The first unit above mc; on to a unit below the largest event so far; on to it; and on to `top`."""
    xp = namespace(largest, top)
    first = xp.minimum(1.0, largest)
    return xp.stack([0 * first, first, xp.maximum(first, largest - 1), largest, top])


def highest_magnitude(largest: float) -> float:
    """The limit of a sequence's magnitudes: M8 at least, and M9.6 unless that has been passed."""
    return max(min(max(8.0, largest + 1.8), 9.6), largest + 0.3)


def tally_magnitudes(excess: Float[np.ndarray, " events"], largest: float) -> Float[np.ndarray, "2 segments"]:
    """For the likelihood: by range, the events that fall in it, and the bins of it that events pass."""
    edges = np.round(np.asarray(segment_edges(largest, 99.0)) / BIN_WIDTH)
    bins = np.round(excess / BIN_WIDTH)[:, None]
    within = (bins >= edges[:-1]) & (bins < edges[1:])
    return np.array([within.sum(axis=0), (np.clip(bins, edges[:-1], edges[1:]) - edges[:-1]).sum(axis=0)])


def magnitude_log_likelihood(
    b: Float[Array, "*draws segments"],
    tally: Float[Array, "2 segments"],
    largest: Scalar,
    detected: Float[Array, " bands"],
) -> Float[Array, "*draws"]:
    """Of rounded magnitudes, up to a constant, where only the share `detected` of each band is catalogued."""
    decay, edges = _LN10 * BIN_WIDTH * b, segment_edges(largest, 99.0 + 0 * largest)
    spans = jnp.clip(BAND_EDGES, edges[:-1, None], edges[1:, None]) - edges[:-1, None]
    catalogued = jnp.exp(-_LN10 * b @ spans) @ jnp.diff(detected, prepend=0.0)
    of_all = jnp.sum(tally[0] * jnp.log(-jnp.expm1(-decay)) - tally[1] * decay, axis=-1)
    return of_all - tally[0].sum() * jnp.log(catalogued)
