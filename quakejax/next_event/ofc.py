"""Catalogs from the spring-block model of Olami, Feder and Christensen (1992), as a test bed for forecasts.

Nothing in the model is random but its first stresses, and the size of an event depends on what came before.
"""

from array import array
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.progress import progress

_BLOCK_DEGREES = 0.05
_MAGNITUDE_OF_ONE_SLIP = 2.0
_LOADING_DAYS = 10_000.0
_EVENTS_A_STEP = 1000


class Avalanche(NamedTuple):
    """The load that was added before it, the block at which it began, and its number of slips."""

    load: float
    block: int
    size: int


class Lattice:
    """A square of blocks with open edges. Stress is in units of the threshold at which a block slips."""

    def __init__(self, stress: Float[np.ndarray, "side side"], alpha: float) -> None:
        self._alpha, self._width = alpha, len(stress) + 2
        # A rim that can never slip takes what leaves the edges.
        self._stress = array("d", np.pad(stress, 1, constant_values=-np.inf).ravel())
        self._view = np.frombuffer(self._stress)
        # Lowering the threshold loads every block at once. `_stress` leaves that load out.
        self._threshold = 1.0

    @property
    def stress(self) -> Float[np.ndarray, "side side"]:
        return self._view.reshape(self._width, -1)[1:-1, 1:-1] + (1 - self._threshold)

    def next_avalanche(self) -> Avalanche:
        """Load until a block slips, and let the slips spread until every block is stable."""
        if self._threshold < 0:  # Keep the numbers near 1, where they are precise.
            self._view += 1 - self._threshold
            self._threshold = 1.0
        stress, alpha, width = self._stress, self._alpha, self._width
        first = int(self._view.argmax())
        threshold = min(stress[first], self._threshold)
        load, self._threshold = self._threshold - threshold, threshold
        relaxed, slipping, size = threshold - 1, {first}, 0
        while slipping:
            size += len(slipping)
            following = set()
            # Blocks that slip together share a colour of the chessboard, so their order does not matter.
            for block in slipping:
                passed = alpha * (stress[block] - relaxed)
                stress[block] = relaxed
                for neighbour in (block - width, block - 1, block + 1, block + width):
                    stress[neighbour] += passed
                    if stress[neighbour] >= threshold:
                        following.add(neighbour)
            slipping = following
        row, column = divmod(first, width)
        return Avalanche(load, (row - 1) * (width - 2) + column - 1, size)


def ofc_catalog(
    n_events: int, *, side: int = 64, alpha: float = 0.2, warmup: int = 1000, seed: int = 0
) -> Catalog:
    """Earthquakes of the Olami-Feder-Christensen model on a square lattice with open edges.

    All blocks are loaded alike. One whose stress F reaches 1 slips to 0 and passes alpha F to each of its
    four neighbours, which may slip in turn. Such an avalanche is one event, placed at its first block.

    The model has no units, so these are conventions. The magnitude is 2 + log10 of the number of slips, which
    the extra column `size` holds. Blocks are 0.05 degrees wide, north and east from 0N 0E. Time starts at
    day 0, and a load of 1 takes 10,000 days.

    Args:
        n_events: of any size.
        side: blocks along an edge.
        alpha: above 0 and up to 0.25, at which only the edges lose stress.
        warmup: slips per block that are left out while the lattice organises itself. A larger lattice or a
            smaller `alpha` needs more.

    Example:
        >>> from quakejax.next_event import ofc_catalog
        >>> catalog = ofc_catalog(2000, side=16, warmup=100)
        >>> print(len(catalog), catalog.magnitude.min(), catalog.extra["size"].max() > 50)
        2000 2.0 True
    """
    if not 0 < alpha <= 0.25:
        raise QuakejaxError(f"alpha must be above 0 and at most 0.25, not {alpha:g}.")
    for name, value, least in (("n_events", n_events, 1), ("side", side, 2), ("warmup", warmup, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise QuakejaxError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if seed < 0:
        raise QuakejaxError("The seed must not be negative.")
    lattice = Lattice(np.random.default_rng(seed).random((side, side)), alpha)
    slips = 0
    with progress("Organising the lattice", warmup) as advance:
        for done in range(warmup):
            while slips < (done + 1) * side**2:
                slips += lattice.next_avalanche().size
            advance(1)
    parts = []
    with progress("Simulating avalanches", n_events) as advance:
        for first in range(0, n_events, _EVENTS_A_STEP):
            count = min(_EVENTS_A_STEP, n_events - first)
            parts.append(np.array([lattice.next_avalanche() for _ in range(count)]))
            advance(count)
    load, block, size = np.concatenate(parts).T
    row, column = np.divmod(block, side)
    return Catalog(
        time=_LOADING_DAYS * np.cumsum(load),
        longitude=(column + 0.5) * _BLOCK_DEGREES,
        latitude=(row + 0.5) * _BLOCK_DEGREES,
        magnitude=_MAGNITUDE_OF_ONE_SLIP + np.log10(size),
        extra={"size": size.astype(int), "simulated": np.ones(n_events, bool)},
    )
