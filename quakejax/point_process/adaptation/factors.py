"""What a belief adds to the model's rates: each mainshock's own rate, times its factor less 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from quakejax.kernels.events import Event, Time, cast, take
from quakejax.kernels.trigger import Boundary
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.adaptation.evidence import LOOKS
from quakejax.point_process.blocks import Blocks
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import amplitudes_of, triggering
from quakejax.point_process.likelihood.pair_sums import event_rate, regional_rate
from quakejax.point_process.model import PointProcess

Source = tuple[PointProcess, Event, Boundary | None]


def in_region(
    model: PointProcess, data: Dataset, belief: Belief, days: Float[np.ndarray, " times"]
) -> Float[np.ndarray, " times"]:
    """Events a day, detected or not, at times in rising order."""
    return _over_mainshocks(model, data, belief, _region_kernel, days, Time.from_days(days))


def at_events(
    model: PointProcess, data: Dataset, belief: Belief, rows: np.ndarray
) -> Float[np.ndarray, " rows"]:
    """Events per day and unit area, at rising rows of the dataset."""
    events = take(data.events._replace(marks={}), rows)
    return _over_mainshocks(model, data, belief, _event_kernel, data.event_days[rows], events)


def _over_mainshocks(
    model: PointProcess,
    data: Dataset,
    belief: Belief,
    kernel: Callable[..., Array],
    days: np.ndarray,
    targets: Any,
) -> np.ndarray:
    total, parts, targets = np.zeros(len(days)), triggering(model), cast(targets, data.precision)
    for mainshock, (row, time) in enumerate(zip(belief.rows, belief.time, strict=True)):
        span = slice(*np.searchsorted(days, [time, time + LOOKS[-1]], side="right"))
        if span.stop > span.start:
            source = cast((parts, *take((data.events, data.boundary), row)), data.precision)
            rates = Blocks(source).map(kernel, take(targets, span))
            total[span] += (belief.factor_at(np.array(mainshock), days[span]) - 1) * rates
    return total


def _region_kernel(time: Time, source: Source) -> Float[Array, ""]:
    model, parent, boundary = source
    return regional_rate(model.triggers, (parent, amplitudes_of(model, parent, boundary)), time)


def _event_kernel(event: Event, source: Source) -> Float[Array, ""]:
    model, parent, _ = source
    return event_rate(model.distance, model.triggers, parent, event)
