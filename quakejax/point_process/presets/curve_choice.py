"""Choose a curve's timescale and spread by the evidence for them, in Laplace's approximation.

A fit cannot: maximum likelihood would widen the prior without end. The evidence is that of a simple stand-in
for the likelihood, over equal bins of time, so the choice takes about a second.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.curve import Curve
from quakejax.point_process.history import modelled_events
from quakejax.point_process.model import PointProcess
from quakejax.times import TimeLike, to_days

BINS = 1024
_SHARES_OF_PERIOD = 2.0 ** -np.arange(6)
_LEVEL_SD = 10.0
_MOST_STEPS, _DONE_NATS = 60, 0.005

Binned = Float[np.ndarray, " bins"]
StandIn = Callable[[Binned], tuple[float, Binned, Binned]]
"""From a log factor in each bin to the log-likelihood, its slopes, and its positive curvatures."""


class Choice(NamedTuple):
    """A curve at its best weights, the constant that goes with them, and the log evidence."""

    curve: Curve
    level: float
    evidence: float


def fitted_period(
    model: PointProcess, catalog: Catalog, start: TimeLike | None, end: TimeLike | None
) -> tuple[float, float]:
    """As `fit` takes it: by default from the first modelled event to just after the catalog's last."""
    events = modelled_events(model, catalog, end).select(start=start)
    if len(events) < 2:
        raise QuakejaxError(
            f"The period and region hold {len(events)} events of M >= {model.magnitudes.mc:g}."
        )
    first = float(events.time[0]) if start is None else to_days(start)
    return first, float(catalog.time[-1]) + 1e-5 if end is None else to_days(end)


def name_with(model: PointProcess, part: str) -> str:
    return f"{model.name} {'and' if ' with ' in model.name else 'with'} {part}"


def bin_of(days: np.ndarray, start: float, end: float) -> Int[np.ndarray, " times"]:
    return np.clip((days - start) / (end - start) * BINS, 0, BINS - 1).astype(int)


def bin_centres(start: float, end: float) -> Binned:
    return start + (end - start) * (np.arange(BINS) + 0.5) / BINS


def best_curve(
    stand_in: StandIn, start: float, end: float, timescale: float | None, spreads: Sequence[float]
) -> Choice:
    """Among the `spreads` and, unless it is given, timescales from the whole period down to 1/32 of it."""
    timescales = (end - start) * _SHARES_OF_PERIOD if timescale is None else [timescale]
    curves = (Curve.over(start, end, float(each), spread) for each in timescales for spread in spreads)
    return max((_fitted(curve, stand_in, start, end) for curve in curves), key=lambda each: each.evidence)


def _fitted(curve: Curve, stand_in: StandIn, start: float, end: float) -> Choice:
    centres = bin_centres(start, end)
    columns = [np.interp(centres, curve.days, column) for column in curve.basis.T]
    design = np.column_stack([np.full(BINS, _LEVEL_SD), *columns])

    def at(weights: np.ndarray) -> tuple[float, Binned, Binned]:
        with np.errstate(all="ignore"):
            value, slopes, curvatures = stand_in(design @ weights)
        return value - weights @ weights / 2, slopes, curvatures

    weights = np.zeros(design.shape[1])
    value, slopes, curvatures = at(weights)
    for _ in range(_MOST_STEPS):
        precision = design.T @ (curvatures[:, None] * design) + np.eye(len(weights))
        gradient = design.T @ slopes - weights
        step = np.linalg.solve(precision, gradient)
        if step @ gradient < _DONE_NATS:
            break
        while not (trial := at(weights + step))[0] >= value:
            step /= 2
        weights, (value, slopes, curvatures) = weights + step, trial
    evidence = value - np.linalg.slogdet(precision)[1] / 2
    return Choice(replace(curve, weights=weights[1:]), _LEVEL_SD * weights[0], evidence)
