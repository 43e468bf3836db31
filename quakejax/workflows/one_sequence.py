"""A period that holds one aftershock sequence and little else, and so cannot show the background."""

import math

import numpy as np

from quakejax.mainshocks import SEQUENCE_DAYS, Mainshock, zone_radius
from quakejax.notices import option
from quakejax.point_process import PointProcess
from quakejax.point_process.parameters import parameters, with_parameters
from quakejax.selection import Selection
from quakejax.times import DAYS_PER_YEAR, format_time

_ABOVE_MC = 1.5
_SHARE_IN_ZONE = 0.8
_SHARE_IN_FIRST_QUARTER = 0.5
_USUAL_RATE, _USUAL_AREA_KM2 = 0.2, 4e5
"""Background events of M >= 3 a day in Southern California, and its area."""


def lone_mainshock(events: Selection) -> Mainshock | None:
    """The largest event, if the period opens with it, ends within a year, and is mostly its aftershocks."""
    targets = events.targets
    mainshock = Mainshock.at(targets, int(np.argmax(targets.magnitude)))
    before, after = mainshock.time - events.start, events.end - mainshock.time
    if mainshock.magnitude < events.mc + _ABOVE_MC or before > SEQUENCE_DAYS or after > DAYS_PER_YEAR:
        return None
    apart = np.hypot(*mainshock.to_km(targets.longitude, targets.latitude))
    lags = targets.time[targets.time > mainshock.time] - mainshock.time
    is_local = np.mean(apart <= zone_radius(mainshock.magnitude)) >= _SHARE_IN_ZONE
    fades = np.sum(lags < after / 4) > _SHARE_IN_FIRST_QUARTER * len(lags)
    return mainshock if is_local and fades else None


def with_usual_background(model: PointProcess, events: Selection) -> tuple[PointProcess, list[str]]:
    """The model with a prior that holds `mu` near a rate from elsewhere, if the period needs one."""
    if "mu" not in parameters(model) or (mainshock := lone_mainshock(events)) is None:
        return model, []
    rate, source = _rate_without(mainshock, events)
    priors = dict(model.priors) | {"mu": ("LogNormal", math.log(rate), 1.0)}
    warning = (
        f"The period holds one sequence, that of the M {mainshock.magnitude:g} of "
        f"{format_time(mainshock.time)[:10]}, so it cannot show the background. That is held near {rate:.2g} "
        f"events a day, {source}. Forecasts for more than a few times the period's length are rough. Fit the "
        f"years before it too, or give the rate with {option('fix')} mu=RATE."
    )
    return with_parameters(model.replace(priors=tuple(priors.items())), {"mu": rate}), [warning]


def _rate_without(mainshock: Mainshock, events: Selection) -> tuple[float, str]:
    """Events a day, and where that is from."""
    earlier = events.history.select(end=mainshock.time - SEQUENCE_DAYS).time
    if len(earlier) and (days := mainshock.time - SEQUENCE_DAYS - earlier[0]) >= DAYS_PER_YEAR:
        return 0.5 * len(earlier) / days, "half the rate of the years before"
    area = events.region.area_km2 if mainshock.located else np.pi * zone_radius(mainshock.magnitude) ** 2
    # Events lie along faults, so a rate grows with a region's length rather than with its area.
    rate = _USUAL_RATE * 10 ** (3 - events.mc) * math.sqrt(area / _USUAL_AREA_KM2)
    return rate, "a guess for an active region of this size"
