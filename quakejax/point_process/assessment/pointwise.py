"""The log-likelihood of each fitted event at each draw, for cross-validation."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.point_process.assessment.scoring import (
    log_magnitude_probabilities,
    rate_at_own_magnitudes,
    regional_counter,
)
from quakejax.point_process.fitting.estimation import fitted_dataset
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import SMALLEST_RATE
from quakejax.point_process.margin import source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import as_arrays, with_parameters
from quakejax.progress import progress


@with_float64
def pointwise_log_likelihood(
    model: PointProcess,
    catalog: Catalog,
    start: float,
    end: float,
    draws: Mapping[str, Float[np.ndarray, "draws ..."]],
) -> Float[np.ndarray, "draws events"]:
    """ln[lambda(t, x) p(m) q(m, t)] of each event in [start, end), less the number expected since the last.

    Each term is the event's log density given its history. The last one also takes the quiet until `end`, so
    that a row sums to the log-likelihood.
    """
    model = as_arrays(model)
    data = fitted_dataset(model, catalog, start, end, "float32", all_pairs=False)
    kept, rows = source_events(model, catalog, end), data.scored_rows
    count = regional_counter(model, kept, data, np.append(kept.time[rows[:-1]], end))
    terms = np.empty((len(next(iter(draws.values()))), len(rows)))
    with progress("Log-likelihood of each event", len(terms)) as advance:
        for draw in range(len(terms)):
            drawn = with_parameters(model, {name: np.asarray(values[draw]) for name, values in draws.items()})
            drawn = as_arrays(drawn.tied())
            terms[draw] = _log_density(drawn, data)[rows] - np.diff(count(drawn)[1], prepend=0.0)
            advance(1)
    return terms


def _log_density(model: PointProcess, data: Dataset) -> Float[np.ndarray, " events"]:
    rate = np.maximum(np.asarray(rate_at_own_magnitudes(model, data)), SMALLEST_RATE)
    return np.log(rate) + np.asarray(log_magnitude_probabilities(model, data))
