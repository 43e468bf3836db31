"""Let the aftershock parameters of any point process change with time."""

from collections.abc import Mapping

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.kernels.drift import Drift
from quakejax.kernels.events import Time
from quakejax.point_process.model import PointProcess
from quakejax.point_process.presets.geology import check_spreads, extended, with_modifiers
from quakejax.times import TimeLike, to_days

DRIFT_SPREADS = {"productivity.k": 0.5, "temporal.c": 1.0, "temporal.p": 0.05}
MOST_STEPS = 20


def with_drift(
    model: PointProcess,
    start: TimeLike,
    end: TimeLike,
    *,
    steps: int = 5,
    spreads: Mapping[str, float] = DRIFT_SPREADS,
) -> PointProcess:
    """The model with aftershock productivity and Omori's c and p that follow the parent's time.

    The logarithm of each is a random walk from `start` to `end`, and stays at its last value afterwards.

    Args:
        steps: of the walk. Each adds a parameter for each of `spreads`.
        spreads: the parameters to vary, such as "productivity.alpha" or "spatial.sharpness", and the prior
            standard deviation of the change in each one's logarithm over the whole period.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_model
        >>> model = pp.with_drift(example_model(), "1980", "2010", steps=3)
        >>> pp.parameters(model)["p_drift"]
        array([0., 0., 0.])
    """
    start, end = to_days(start), to_days(end)
    if not 1 <= steps <= MOST_STEPS:
        raise QuakejaxError(f"A drift can have from 1 to {MOST_STEPS} steps, not {steps}.")
    if not start < end:
        raise QuakejaxError("A drift must end after it starts.")
    if not model.triggers or any(isinstance(each, Drift) for each in model.triggers[0].modifiers):
        raise QuakejaxError("A drift needs a model that has aftershocks, and no drift yet.")
    check_spreads(model, spreads, "with time")
    last, step_days = Time.from_days(np.asarray(end)), (end - start) / steps
    drifts = tuple(Drift(name, last, step_days, spread, np.zeros(steps)) for name, spread in spreads.items())
    return extended(model, triggers=with_modifiers(model, drifts))
