"""Let the b-value of any point process drift in time."""

import numpy as np

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.b_map import EvolvingGutenbergRichter, MappedGutenbergRichter
from quakejax.kernels.component import learnt_until
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.point_process.history import detection_state, modelled_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.presets.curve_choice import (
    BINS,
    Binned,
    best_curve,
    bin_of,
    fitted_period,
    name_with,
)
from quakejax.times import TimeLike

_SPREADS = (0.01, 0.025, 0.05, 0.1, 0.2, 0.4)
_BLURS_TO_COMPLETE = 3


def with_varying_b(
    model: PointProcess,
    catalog: Catalog,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    *,
    timescale: float | None = None,
    spread: float | None = None,
) -> PointProcess:
    """The model with b(t) = b exp(f(t)), where f is smooth over the period and returns to 0 after it.

    f is a Gaussian process, and the parameter `b_curve` holds its weights. Events that go missing raise the
    mean magnitude, so give the model its incompleteness first. A b-value map is kept.

    Args:
        timescale: in days, the lag at which the correlation of f is about a half.
        spread: the prior standard deviation of f. By default both are those that the magnitudes support best.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> model = pp.with_varying_b(example_model(), example_catalog(), "2005", "2015", timescale=700)
        >>> "b_curve" in pp.parameters(model)
        True
    """
    law = model.magnitudes
    if not isinstance(law, GutenbergRichter) or type(law) not in (GutenbergRichter, MappedGutenbergRichter):
        raise QuakejaxError(f"A varying b needs the plain Gutenberg-Richter law, not {type(law).__name__}.")
    start, end = fitted_period(model, catalog, start, end)
    days, excess = _complete_magnitudes(model, modelled_events(model, catalog, end), start)
    counts, totals = (np.bincount(bin_of(days, start, end), each, BINS) for each in (None, excess))

    def stand_in(log_b: Binned) -> tuple[float, Binned, Binned]:
        expected = np.log(10) * np.exp(log_b) * totals
        return counts @ log_b - expected.sum(), counts - expected, expected

    curve, level, _ = best_curve(stand_in, start, end, timescale, _SPREADS if spread is None else [spread])
    b = law.b if "b" in model.fixed else float(np.clip(np.exp(level), 0.3, 3.0))
    ratio = getattr(law, "ratio", None)
    varying = EvolvingGutenbergRichter(
        law.mc, law.bin_width, b, law.upper, law.tapered, curve=curve, ratio=ratio
    )
    return model.replace(
        magnitudes=learnt_until(learnt_until(varying, law.seen_until), end),
        aliases=(*model.aliases, ("magnitudes.curve.weights", "b_curve")),
        name=name_with(model, "a varying b"),
    )


def _complete_magnitudes(model: PointProcess, events: Catalog, start: float) -> tuple[np.ndarray, np.ndarray]:
    """The times of the events that were sure to be detected, and by how much each passed that threshold."""
    law, (threshold, shadow) = model.magnitudes, detection_state(model, events, events.time)
    if model.detection is not None and (caster := model.detection.shadow) is not None:
        threshold = np.maximum(threshold, shadow - caster.offset + _BLURS_TO_COMPLETE * caster.blur)
    threshold = np.maximum(threshold, law.mc)
    if law.bin_width:
        threshold = law.mc + law.bin_width * np.ceil((threshold - law.mc) / law.bin_width - 1e-3)
    kept = (events.time >= start) & (events.magnitude >= threshold - MAGNITUDE_TOLERANCE)
    return events.time[kept], (events.magnitude - threshold + law.bin_width / 2)[kept]
