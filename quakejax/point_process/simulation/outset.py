"""What a simulation needs of its model and history, in a form that serves a whole series of periods."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from quakejax.catalog import Catalog
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.margin import source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation.ensemble import TIME, Ensemble, Rows, count_draws, history_rows
from quakejax.point_process.simulation.sources import with_marks


class Outset(NamedTuple):
    """A model under its draws, and the history's rows with their marks. It is all on the host.

    An event's marks come from it and earlier events alone, and so does each look of the belief. So one pass
    over a history serves every start.
    """

    ensemble: Ensemble
    n_draws: int
    past: Rows
    belief: Belief | None

    @classmethod
    def of(
        cls,
        model: PointProcess,
        draws: Mapping[str, Any],
        history: Catalog | None,
        starts: tuple[float, float],
        most_catalogs: int,
    ) -> "Outset":
        """For periods that start from the first of `starts` to the last. It needs 64-bit mode."""
        n_draws = min(count_draws(model, draws), most_catalogs)
        ensemble = Ensemble.of(model, draws, n_draws)
        past, belief = with_marks(ensemble, history_rows(model, history, starts[1])), None
        if history is not None and model.latent_in_force is not None:
            sources = source_events(model, history, starts[1])
            belief = Belief.of(ensemble.model, sources, ensemble.parent(past), starts[0])
        return cls(ensemble, n_draws, past, belief)

    def at(self, start: float) -> "Outset":
        """With the events before `start` alone."""
        return self._replace(past=self.past[: np.searchsorted(self.past[:, TIME], start)])
