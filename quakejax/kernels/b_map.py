"""A b-value that varies in space."""

import equinox as eqx

from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.component import Scalar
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
