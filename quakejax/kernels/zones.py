"""Aftershock parameters that differ between zones, shrunk towards the region's."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.component import Scalar, parameter
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event
from quakejax.kernels.marks import Marker
from quakejax.kernels.trigger import Modifier


class ZoneMarker(Marker):
    """The mark `zone`: the number of the zone that holds the epicentre, from 0, or -1 for none."""

    zones: CellMap

    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        return {"zone": self.zones.at(event)}


class ZoneEffect(Modifier):
    """The factor exp(spread zones[z]) for a parent in zone z, with a standard normal prior on each.

    So `spread` is the prior standard deviation of the factor's logarithm, and a zone with few aftershocks
    stays near 1.
    """

    spread: Scalar
    zones: Float[Array | np.ndarray, " zones"] = parameter(None, prior=("Normal", 0.0, 1.0), penalised=True)

    def log_factor(self, parent: Event) -> Float[Array, ""]:
        # The gradient of an indexed value is a scatter, which a loop over pairs cannot vectorise.
        effects = enumerate(jnp.unstack(jnp.asarray(self.zones)))
        effect = sum(jnp.where(parent.marks["zone"] == zone, own, 0.0) for zone, own in effects)
        return self.spread * jnp.asarray(effect)
