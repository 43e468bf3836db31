"""A b-value that varies in space, or in time."""

import equinox as eqx
import jax.numpy as jnp

from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.component import Scalar
from quakejax.kernels.curve import Curve
from quakejax.kernels.events import Event
from quakejax.kernels.magnitude import GutenbergRichter


class MappedGutenbergRichter(GutenbergRichter):
    """b(x) = b ratio(x). The map gives the pattern, and the fitted b its level."""

    ratio: CellMap = eqx.field(kw_only=True)

    @property
    def varies_in_space(self) -> bool:
        return True

    def b_at(self, place: Event | None) -> Scalar:
        return self.b if place is None else self.b * self.ratio.at(place)


class EvolvingGutenbergRichter(GutenbergRichter):
    """b(t) = b exp(curve(t)), times ratio(x) if there is a map too. Far from the fitted period it is b."""

    curve: Curve = eqx.field(kw_only=True)
    ratio: CellMap | None = eqx.field(kw_only=True, default=None)

    @property
    def varies_in_space(self) -> bool:
        return self.ratio is not None

    def b_at(self, place: Event | None) -> Scalar:
        if place is None:
            return self.b
        b = self.b * jnp.exp(self.curve.at(place.time.days))
        return b if self.ratio is None else b * self.ratio.at(place)
