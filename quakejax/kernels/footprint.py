"""A large event's aftershocks fall along its rupture, and the earlier ones show where that lies."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.kernels.component import Component, Scalar
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event, Values, take
from quakejax.kernels.spatial import PowerLaw
from quakejax.mainshocks import zone_radius

_EVENTS_AS_GOOD_AS_KERNEL = 5
_SHARE_OF_RADIUS = 0.3
_TAIL = 1.5
_PAGE = 16


class Footprint(Component):
    """Moves a large event's direct aftershocks to where the latest events in its zone have fallen.

    The zone is a circle of R = 10 km and 1.5 rupture lengths. Let n of the catalog's latest `events` have
    followed the parent in it. Then an aftershock that falls in the zone and in the region is moved with the
    chance n / (n + 5), to beside one of the n. The offset has a density proportional to (r^2 + D)^-2.5, with
    D = length^2 + (0.3 R)^2 / (n + 1). A move out of the region is not made, so no count changes.

    A fit leaves it out. Scores and forecasts apply it, unless the model has depth as a coordinate.

    Attributes:
        smallest: the magnitude from which an event has a footprint.
        length: the least width, in the model's unit.
        days: after which the parent's own kernel holds again.

    Example:
        >>> from quakejax.example import example_model
        >>> from quakejax.kernels import Footprint
        >>> model = example_model().replace(footprint=Footprint(smallest=5.0, length=1.0))
    """

    smallest: float = eqx.field(static=True)
    length: Scalar
    days: float = eqx.field(static=True, default=500.0)
    events: int = eqx.field(static=True, default=256)

    def acts_on(self, magnitude: Values, lag: Values) -> Values:
        return (magnitude >= self.smallest - MAGNITUDE_TOLERANCE) & (lag < self.days)

    def radius(self, parent: Event, distance: Distance) -> Values:
        return zone_radius(parent.magnitude) / distance.km_per_unit

    def in_zone(self, parent: Event, points: Event, distance: Distance) -> Values:
        return distance.separation(parent, points).squared <= self.radius(parent, distance) ** 2

    def chance_and_density(
        self, parent: Event, earlier: Event, point: Event, distance: Distance
    ) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """That an aftershock is moved, and per unit area that a moved one falls at the point."""
        anchors, chance, kernel = self._law(parent, earlier, distance)
        densities = jnp.exp(kernel.log_density(distance.separation(point, earlier), parent))
        return chance, jnp.sum(anchors * densities) / jnp.maximum(anchors.sum(), 1)

    def sample(
        self, key: PRNGKeyArray, parent: Event, earlier: Event, distance: Distance
    ) -> tuple[Bool[Array, ""], Float[Array, ""], Float[Array, ""]]:
        """Whether an aftershock is moved, and the longitude and latitude to which."""
        anchors, chance, kernel = self._law(parent, earlier, distance)
        for_choices, for_offset = jax.random.split(key)
        moved, share = jax.random.uniform(for_choices, (2,))
        # Aftershocks of one anchor must not tie, so its place is taken in the caller's precision.
        anchor = jax.tree.map(lambda values: values.astype(float), take(earlier, _one_of(anchors, share)))
        return moved < chance, *distance.move(anchor, *kernel.sample(for_offset, parent)[:2])

    def _law(self, parent: Event, earlier: Event, distance: Distance) -> tuple[Array, Array, PowerLaw]:
        latest = np.arange(len(earlier.magnitude), 0, -1) <= self.events
        later = jnp.isfinite(earlier.magnitude) & (earlier.time.since(parent.time) > 0)
        anchors = later & latest & self.in_zone(parent, earlier, distance)
        count = anchors.sum(dtype=parent.magnitude.dtype)
        width = self.length**2 + (_SHARE_OF_RADIUS * self.radius(parent, distance)) ** 2 / (count + 1)
        return anchors, count / (count + _EVENTS_AS_GOOD_AS_KERNEL), PowerLaw(width, 0.0, _TAIL)


def _one_of(chosen: Bool[Array, " events"], share: Scalar) -> Array:
    """The index of the chosen one at a share of their number. Two short running sums beat one long one."""
    pages = jnp.pad(chosen, (0, -len(chosen) % _PAGE)).reshape(-1, _PAGE).astype("float32")
    by_page = pages.sum(axis=1)
    rank = jnp.floor(share * by_page.sum())
    passed = jnp.sum(np.tri(len(pages), dtype="float32") * by_page, axis=1) <= rank
    page = jnp.minimum(passed.sum(), len(pages) - 1)
    within = jnp.sum(np.tri(_PAGE, dtype="float32") * pages[page], axis=1) <= rank - jnp.sum(passed * by_page)
    return jnp.minimum(page * _PAGE + within.sum(), len(chosen) - 1)
