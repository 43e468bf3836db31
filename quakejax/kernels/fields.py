"""Maps that give each event marks, by which a trigger's parameters vary smoothly from place to place."""

import equinox as eqx
from jaxtyping import Array

from quakejax.kernels.cell_map import CellMap
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event
from quakejax.kernels.marks import Marker


class FieldMarker(Marker):
    """A mark for each name: its map's value at the epicentre."""

    names: tuple[str, ...] = eqx.field(static=True)
    maps: tuple[CellMap, ...]

    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        return {name: each.at(event) for name, each in zip(self.names, self.maps, strict=True)}
