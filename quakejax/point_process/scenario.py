"""The series that drive a background: their checks, their future, and doubts about them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.kernels.modulation import Forcing, LatentRate, ProportionalForcing
from quakejax.point_process.model import PointProcess
from quakejax.point_process.results import Fit
from quakejax.times import TimeLike, format_time, to_days

Subject = TypeVar("Subject", Fit, PointProcess)


def with_scenario(fit: Subject, scenario: Mapping[str, Any], start: TimeLike | None = None) -> Subject:
    """A fit or a model whose series go on as planned. Without that, a forecast holds each at its last value.

    Args:
        scenario: by name, a pair (times, values) or a pandas Series, which replaces the record from its first
            time on; or one value, which holds from `start`.
        start: by default the end of the fit.

    Example:
        >>> from quakejax import point_process as pp
        >>> shut_in = pp.with_scenario(fit, {"injection": 0.0})  # doctest: +SKIP
        >>> pp.forecast(shut_in, catalog, fit.end, 365)  # doctest: +SKIP
    """
    if isinstance(fit, Fit):
        model = with_scenario(fit.model, scenario, fit.end if start is None else start)
        return replace(fit, model=model)  # type: ignore[call-arg]
    names = [each.name for each in fit.modulations if isinstance(each, Forcing)]
    for name in scenario.keys() - set(names):
        raise QuakejaxError(
            f"The model has no covariate named {name!r}. It has {', '.join(names) or 'none'}."
        )
    start = fit.seen_until if start is None else start
    modulations = (
        _planned(each, scenario[each.name], start)
        if isinstance(each, Forcing) and each.name in scenario
        else each
        for each in fit.modulations
    )
    return fit.replace(modulations=tuple(modulations))


def doubts_about_forecast(model: PointProcess, start: float) -> list[str]:
    doubts = _stale_curves(model, start)
    for each in model.modulations:
        if isinstance(each, Forcing) and not np.isfinite(each.planned_from):
            doubts.append(
                f"No scenario is given for {each.name}, so it is taken to stay at {each.value_at(start):.4g}."
            )
    return doubts + short_series(model, start)


def short_series(model: PointProcess, end: float) -> list[str]:
    """A warning for each record that ends before `end` by more than twice its longest step."""
    doubts = []
    for each in model.modulations:
        if not isinstance(each, Forcing) or np.isfinite(each.planned_from):
            continue
        if end - each.days[-1] > 2 * np.diff(each.days).max():
            doubts.append(
                f"The series {each.name} ends on {format_time(float(each.days[-1]))[:10]}. Its last value, "
                f"{each.values[-1]:.4g}, is taken to hold until {format_time(end)[:10]}."
            )
    return doubts


def checked_series(name: str, given: Any) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The days and the values of a series, in time order."""
    try:
        times, values = (given.index, given.to_numpy()) if hasattr(given, "to_numpy") else given
        days, values = np.array([to_days(time) for time in times]), np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise QuakejaxError(f"The series {name} must be a pair of times and numbers: {error}") from None
    if days.shape != values.shape or not len(days):
        raise QuakejaxError(f"The series {name} has {len(days)} times and {values.size} values.")
    if not np.isfinite(days + values).all():
        raise QuakejaxError(
            f"The series {name} lacks a time or a value in row {np.argmin(np.isfinite(days + values)) + 1}."
        )
    order = np.argsort(days)
    if (repeats := np.diff(days[order]) == 0).any():
        raise QuakejaxError(
            f"The series {name} has two values for {format_time(days[order][np.argmax(repeats)])}."
        )
    return days[order], values[order]


def refuse_negative(name: str, values: np.ndarray) -> None:
    if values.min() < 0:
        raise QuakejaxError(
            f"The background cannot be proportional to {name}, which falls to {values.min():g}. The "
            "exponential response takes either sign."
        )


def _planned(forcing: Forcing, given: Any, start: TimeLike | None) -> Forcing:
    if isinstance(given, int | float | np.number):
        if start is None:
            raise QuakejaxError(f"One value for {forcing.name} needs the start from which it holds.")
        given = ([start], [given])
    days, values = checked_series(forcing.name, given)
    if isinstance(forcing, ProportionalForcing):
        refuse_negative(forcing.name, values)
    earlier = np.asarray(forcing.days) < days[0]
    return replace(
        forcing,
        days=np.append(forcing.days[earlier], days),
        values=np.append(forcing.values[earlier], values),
        planned_from=np.minimum(forcing.planned_from, days[0]),
    )


def _stale_curves(model: PointProcess, start: float) -> list[str]:
    return [
        f"The latent rate was fitted up to {format_time(float(each.curve.end))[:10]}, and has not seen the "
        f"{start - each.curve.end:,.0f} days since. Fit again to forecast from its present level."
        for each in model.modulations
        if isinstance(each, LatentRate) and start - each.curve.end > each.curve.timescale / 2
    ]
