"""The background's part of the fast likelihood. It is exact, unless strain is followed on a coarse grid."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from quakejax.kernels.events import Time, Values, cast
from quakejax.kernels.indexing import look_up
from quakejax.point_process.likelihood.dataset import Eras
from quakejax.point_process.likelihood.exact import detected_days, event_background, interval_shares
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import factor_at
from quakejax.point_process.strain.path import CoarseStrain, coarse_path, run_of
from quakejax.point_process.surrogate.event_sample import EventSample
from quakejax.point_process.surrogate.shadow_sample import ShadowSample


class BackgroundTerms(NamedTuple):
    """Its density at the events, its rate in the region at the shadows' nodes, and its detected count."""

    at_events: Float[Array, " targets"]
    in_shadows: Values
    expected: Float[Array, ""]


def background_terms(
    model: PointProcess,
    strain: CoarseStrain | None,
    sample: EventSample,
    shadows: ShadowSample | None,
    eras: Eras,
    era_shares: Float[Array, " eras"],
) -> BackgroundTerms:
    low = cast(model, sample.events.magnitude.dtype)
    if model.modulations:  # Their tables hold dates, which need float64.
        low = low.replace(modulations=model.modulations)
    density = event_background(low, sample.events, sample.targets)
    if strain is None:
        rate = model.background.total()
        factor = 1.0 if shadows is None else factor_at(model, Time.from_days(shadows.nodes.days))
        return BackgroundTerms(density, rate * factor, rate * detected_days(model, eras, era_shares))
    detected = interval_shares(eras, era_shares, strain.intervals.duration)
    log_factor, rate_by_run, expected = coarse_path(model, strain, detected)
    in_shadows = 0.0 if shadows is None else look_up(rate_by_run, run_of(shadows.nodes.interval))
    return BackgroundTerms(density * jnp.exp(look_up(log_factor, sample.rows)), in_shadows, expected)
