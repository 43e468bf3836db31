"""How the family's numbers are written, in a console, a notebook and a report alike."""

import numpy as np

from quakejax.evaluation.scores import Estimate
from quakejax.forecast import format_chance
from quakejax.times import format_time

CREDIT = (
    "This real-time forecast is quakejax's own model. It builds on the Bayesian updating of Tanaka and Umeno "
    "(2023), who give no such forecast."
)
PARTS = {"time": "When", "space": "Where", "both": "Both"}
REFERENCES = {
    "poisson": "Poisson",
    "renewal": "renewal",
    "uniform": "a uniform map",
    "map": "the map of past events",
    "last large": "that map and the last large event",
}


def format_gain(gain: Estimate) -> str:
    """In nats, as in "+0.44 (+0.25 to +0.65)"."""
    size = max(abs(gain.low), abs(gain.high))
    digits = 2 if size >= 0.1 or size == 0 else 3 if size >= 0.01 else 4
    value, low, high = (f"{round(each, digits) + 0.0:+.{digits}f}" for each in gain)
    return f"{value} ({low} to {high})" if np.isfinite(gain.high) else f"{value} (no interval)"


def format_factor(gain: Estimate) -> str:
    """A gain in nats as a probability gain, exp(gain), as in "1.55 (1.28 to 1.92)"."""
    factors = np.exp(np.minimum(gain, 700.0))
    value, low, high = (f"{each:#.3g}" if each < 99.9 else f"{each:,.0f}" for each in factors)
    return f"{value} ({low} to {high})" if np.isfinite(gain.high) else f"{value} (no interval)"


def format_interval(chance: Estimate, level: float) -> str:
    """As in "13% (90% interval 12% to 15%)"."""
    value, low, high = map(format_chance, chance)
    return f"{value} ({level:.0%} interval {low} to {high})"


def format_days(days: float) -> str:
    """A duration in the unit that suits it."""
    if days < 1 / 24:
        count, unit = days * 1440, "minute"
    elif days < 1:
        count, unit = days * 24, "hour"
    else:
        count, unit = days, "day"
    if count < 1:
        return "less than a minute"
    text = f"{count:.3g}" if count < 100 else f"{count:,.0f}"
    return f"1 {unit}" if text == "1" else f"{text} {unit}s"


def format_moment(days: float) -> str:
    """A time to the second, or a date alone at midnight."""
    return format_time(days).partition(".")[0].replace("T", " ")
