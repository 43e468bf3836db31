"""What a fit owes to sources outside its region."""

import numpy as np
from jaxtyping import Bool

from quakejax.point_process.fitting.climb import Summit
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.model import PointProcess

_NOTABLE_SHARE = 0.05


def rows_inside(model: PointProcess, data: Dataset) -> Bool[np.ndarray, " events"]:
    """The rows that are events of the region, and not padding or sources in its margin."""
    events = data.events
    return data.real & model.region.contains(np.asarray(events.longitude), np.asarray(events.latitude))


def outside_warning(summit: Summit, data: Dataset) -> tuple[str, ...]:
    """A simulation has no new events outside the region, so it lacks what those would trigger."""
    outside = data.real & ~rows_inside(summit.model, data)
    share = np.sum(np.asarray(summit.terms.offspring)[outside]) / len(data.scored_rows)
    if share < _NOTABLE_SHARE:
        return ()
    return (
        f"Events outside the region directly triggered about {share:.0%} of those inside. A forecast uses "
        "the outside events before its start but simulates no new ones, so over a long period it is too low. "
        "A region that holds whole sequences avoids that.",
    )
