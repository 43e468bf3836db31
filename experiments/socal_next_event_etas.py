"""Part of `socal_next_event`: a fitted point process as a rival forecast of the next large event."""

import numpy as np

from quakejax.catalog import Catalog
from quakejax.next_event import Spans, SpanScores
from quakejax.point_process import PointProcess, expected_counts, score


class PointProcessRival:
    """Large events come at the process's rate times the share of its magnitude law that is large."""

    def __init__(self, model: PointProcess, catalog: Catalog, start: float, end: float) -> None:
        self.model, self.catalog, self.start = model, catalog, start
        self.scores = score(model, catalog, start, end)

    def __call__(self, spans: Spans, large: float) -> SpanScores:
        share = float(self.model.magnitudes.at_least(large))
        counts = expected_counts(self.model, self.catalog, self.start, np.append(spans.start, spans.stop))
        before, after = counts.reshape(2, -1)
        hits = np.searchsorted(self.scores.events.time, spans.stop[spans.hit])
        return SpanScores(
            share * (after - before),
            np.log(share) + self.scores.log_rate[hits],
            self.scores.spatial_terms[hits],
        )
