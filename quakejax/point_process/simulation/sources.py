"""Candidates in bulk: the background's, the history's children, and the children of simulated events.

The host keeps the ragged books and draws the counts. The births themselves run on the devices.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from quakejax.arrays import pad
from quakejax.errors import QuakejaxError
from quakejax.point_process.simulation import births
from quakejax.point_process.simulation.births import Chance
from quakejax.point_process.simulation.blocks import Blocks
from quakejax.point_process.simulation.ensemble import COLUMNS, Ensemble, Rows, no_events

_MARKS = 512
_AT_ONCE = 1 << 19
"""Candidates made in one go, which bounds the memory of those that thinning will drop."""

_CANDIDATES_PER_EVENT = 30


class Events(NamedTuple):
    """Events of several catalogs."""

    catalog: Int[np.ndarray, " events"]
    rows: Rows

    @classmethod
    def join(cls, parts: "list[Events]") -> "Events":
        catalogs = [np.zeros(0, int), *(part.catalog for part in parts)]
        rows = [np.zeros((0, COLUMNS)), *(part.rows[:, :COLUMNS] for part in parts)]
        return cls(np.concatenate(catalogs), np.concatenate(rows))

    def where(self, chosen: np.ndarray) -> "Events":
        return Events(self.catalog[chosen], self.rows[chosen])


class Runaway(Exception):
    """A catalog passed the limit on events, and the caller asked not to go on."""


class Batch:
    """Catalogs that are simulated together, and how far each one goes.

    Attributes:
        draw: the parameter draw of each catalog.
        end: the end of the period or, for a catalog that was stopped, the time at which it was.
    """

    def __init__(self, draw: Int[np.ndarray, " catalogs"], end: float, limit: int, may_stop: bool) -> None:
        self.draw, self.limit, self._may_stop = draw, limit, may_stop
        self.end = np.full(len(draw), end)
        self.stopped = np.zeros(len(draw), bool)

    def __len__(self) -> int:
        return len(self.draw)

    def stop(self, which: Bool[np.ndarray, " catalogs"]) -> None:
        if which.any() and not self._may_stop:
            raise Runaway
        self.stopped |= which

    def affordable(self, expected: Float[np.ndarray, " catalogs"]) -> Float[np.ndarray, " catalogs"]:
        """The share of the expected candidates to draw: all, unless they are far beyond the limit."""
        most = _CANDIDATES_PER_EVENT * max(self.limit, 10_000)
        self.stop(expected > most)
        return most / np.maximum(expected, most)


class Sources:
    """Draws candidates for one model, history and period."""

    def __init__(
        self,
        ensemble: Ensemble,
        n_draws: int,
        past: Rows,
        start: float,
        end: float,
        random: np.random.Generator,
    ) -> None:
        self.ensemble, self.n_draws, self.start, self.end, self.random = ensemble, n_draws, start, end, random
        self.blocks = Blocks(ensemble)
        self.past = with_marks(ensemble, self.blocks, past)
        self.cell_rates = _checked(
            self.blocks.map(births.rates_kernel, np.arange(n_draws), group=1, groups=1), "background"
        )
        # Running sums over the cells, and over the history's events and triggers, for each draw.
        self._background = np.cumsum(self.cell_rates, axis=1) * (end - start)
        self._history = np.zeros((n_draws, max(len(past) * len(ensemble.model.triggers), 1)))
        if len(past) and ensemble.model.triggers:
            period = np.full(len(past), start), np.full(len(past), end)
            for draw in range(n_draws):
                self._history[draw] = np.cumsum(self._expected(self.past, np.full(len(past), draw), *period))

    @property
    def expected_founders(self) -> float:
        """About how many candidates in a catalog have no simulated parent."""
        return float(np.mean(self._background[:, -1] + self._history[:, -1]))

    def founders(self, batch: Batch) -> Events:
        """The history's direct children, and the background unless strain makes it depend on the catalog."""
        catalog, source = self._pick(self._history, batch)
        parent, which = np.divmod(source, max(len(self.ensemble.model.triggers), 1))
        parts = [
            self._children(self.past, np.full(len(self.past), self.start), parent, which, catalog, batch)
        ]
        if self.ensemble.model.strain is None:
            catalogs, cells = self._pick(self._background, batch)
            for part in _pieces(len(cells)):
                catalog, count = catalogs[part], len(cells[part])
                period = np.full(count, self.start), batch.end[catalog]
                items = (cells[part], batch.draw[catalog], *period, Chance.draw(self.random, count))
                rows, kept = self.blocks.map(births.background_kernel, items)
                parts.append(Events(catalog, rows).where(kept))
        return Events.join(parts)

    def children(self, parents: Events, begin: Float[np.ndarray, " parents"], batch: Batch) -> Events:
        """The direct children that marked parents have from `begin` on."""
        catalog = parents.catalog
        if not (len(catalog) and self.ensemble.model.triggers):
            return Events.join([])
        expected = self._expected(parents.rows, batch.draw[catalog], begin, batch.end[catalog])
        share = batch.affordable(np.bincount(catalog, expected.sum(axis=1), len(batch)))
        counts = self.random.poisson(expected * share[catalog, None])
        parent, which = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
        return self._children(parents.rows, begin, parent, which, catalog[parent], batch)

    def _expected(self, rows: Rows, draw: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        return _checked(self.blocks.map(births.expected_kernel, (rows, draw, begin, end)), "aftershock")

    def _children(
        self,
        rows: Rows,
        begin: np.ndarray,
        parents: np.ndarray,
        which: np.ndarray,
        catalogs: np.ndarray,
        batch: Batch,
    ) -> Events:
        parts = []
        for part in _pieces(len(parents)):
            parent, catalog = parents[part], catalogs[part]
            chance = Chance.draw(self.random, len(parent))
            items = (
                rows[parent],
                batch.draw[catalog],
                begin[parent],
                batch.end[catalog],
                which[part],
                chance,
            )
            born, kept = self.blocks.map(births.child_kernel, items)
            parts.append(Events(catalog, born).where(kept))
        return Events.join(parts)

    def _pick(
        self, running: Float[np.ndarray, "draws sources"], batch: Batch
    ) -> tuple[np.ndarray, np.ndarray]:
        """A Poisson number of candidates for each catalog: the catalog and the source of each one."""
        expected = running[batch.draw, -1]
        counts = self.random.poisson(expected * batch.affordable(expected))
        catalogs, sources = [], []
        for draw in np.unique(batch.draw):
            members = np.flatnonzero(batch.draw == draw)
            catalogs.append(np.repeat(members, counts[members]))
            reached = (1 - self.random.random(len(catalogs[-1]))) * running[draw, -1]
            sources.append(np.searchsorted(running[draw], reached))
        return np.concatenate(catalogs), np.concatenate(sources)


def with_marks(ensemble: Ensemble, blocks: Blocks, rows: Rows) -> Rows:
    """Rows with their marks. If the markers have a memory, the rows must be one catalog in time order."""
    model = ensemble.model
    if not (model.markers and len(rows)):
        return np.pad(rows, [(0, 0), (0, ensemble.width - COLUMNS)])
    whole_runs = pad(rows, len(rows) + -len(rows) % _MARKS)
    padded = np.concatenate([no_events(model, model.memory, rows[0, 0]), whole_runs])
    runs = np.arange(0, len(rows), _MARKS)[:, None] + np.arange(model.memory + _MARKS)
    return np.concatenate(blocks.map(births.marks_kernel, padded[runs], group=1, groups=1))[: len(rows)]


def _pieces(count: int) -> list[slice]:
    return [slice(first, first + _AT_ONCE) for first in range(0, count, _AT_ONCE)]


def _checked(rates: np.ndarray, kind: str) -> np.ndarray:
    if not (np.isfinite(rates) & (rates >= 0)).all():
        raise QuakejaxError(f"The model's {kind} rate is negative or not finite. Check its parameters.")
    return rates
