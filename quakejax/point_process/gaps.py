"""Periods that a catalog does not cover. The process goes on in them, but no event is recorded."""

from dataclasses import replace

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.detection import UNOBSERVED, Detection, Gaps
from quakejax.notices import option
from quakejax.point_process.model import PointProcess
from quakejax.selection.periods import Periods, within


def gaps_of(model: PointProcess) -> Periods:
    """The periods in which the model expects no event to be recorded."""
    if model.detection is None or (steps := model.detection.completeness) is None:
        return ()
    edges = np.concatenate([[-np.inf], steps.changes, [np.inf]])
    unobserved = np.flatnonzero(np.asarray(steps.levels) >= UNOBSERVED)
    return tuple((float(edges[era]), float(edges[era + 1])) for era in unobserved)


def outside_gaps(model: PointProcess, catalog: Catalog) -> Catalog:
    gaps = gaps_of(model)
    return catalog[~within(catalog.time, gaps)] if gaps else catalog


def with_gaps(model: PointProcess, periods: Periods) -> PointProcess:
    """The model with nothing detected in these periods, so that they add nothing to its expected count."""
    if set(periods) <= set(gaps_of(model)):
        return model
    _check_allows_gaps(model)
    detection = Detection() if model.detection is None else model.detection
    steps = detection.completeness or Gaps(np.zeros(0), np.array([model.magnitudes.mc]))
    starts = np.append(-np.inf, np.union1d(steps.changes, np.ravel(periods)))
    levels = np.asarray(steps.levels)[np.searchsorted(steps.changes, starts, side="right")]
    levels = np.where(within(starts, periods), UNOBSERVED, levels)
    is_new = np.append(True, np.diff(levels) != 0)
    steps = replace(steps, changes=starts[is_new][1:], levels=levels[is_new])
    return model.replace(detection=replace(detection, completeness=steps))


def _check_allows_gaps(model: PointProcess) -> None:
    obstacles = {
        "strain, which needs every event's release": model.strain is not None,
        "a background that is tied to the count of events": model.tie is not None,
        "aftershocks that must be smaller than their parent": any(t.smaller_only for t in model.triggers),
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise QuakejaxError(
                f"A period cannot be left out of a model with {obstacle}. In place of {option('exclude')}, "
                f"keep to one side of it with {option('start')} or {option('end')}."
            )
