"""Per-parent state: numbers that a kernel may read from its parent, built only from the past."""

from abc import abstractmethod

from jaxtyping import Array

from quakejax.kernels.component import Component
from quakejax.kernels.distance import Distance
from quakejax.kernels.events import Event


class Marker(Component):
    """Gives every event, real or simulated, some named marks. It has no fitted parameters."""

    @property
    def memory(self) -> int:
        """How many of the catalog's latest events `marks` sees. With 0, simulation is much faster."""
        return 0

    @abstractmethod
    def marks(self, event: Event, earlier: Event, distance: Distance) -> dict[str, Array]:
        """The marks of one event.

        Args:
            event: it carries the marks of the markers that come before this one.
            earlier: the `memory` events before it, oldest first, without marks. Where the catalog has
                fewer, the first rows have magnitude -inf.
            distance: the model's distance component.
        """
