"""Faults of times and places: duplicates, ties, rounding and placeholders."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from quakejax.catalog import Catalog
from quakejax.geometry import KM_PER_DEGREE, on_sphere
from quakejax.notices import option
from quakejax.selection.checks.faults import Fault, Kind
from quakejax.selection.source import CatalogReading
from quakejax.times import SECONDS_PER_DAY, format_time

_FEWEST = 5
_CLOCK_STEPS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
_DUPLICATE_SECONDS, _DUPLICATE_KM, _DUPLICATE_MAGNITUDES = (2, 5, 10), 50, 1.0
_PLACE_STEPS = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05)


def faults(events: Catalog, source: CatalogReading) -> Iterator[Fault]:
    if len(events) < 2 * _FEWEST:
        return
    ties = list(_tied_times(events))
    yield from ties
    if not ties and not any("in another file" in warning for warning in source.warnings):
        yield from _duplicates(events)
    if source.located:
        yield from _places(events)


def _tied_times(events: Catalog) -> Iterator[Fault]:
    tied = events.time[1:][np.diff(events.time) == 0]
    if len(tied) < max(_FEWEST, 0.02 * len(events)):
        return
    # Judged on the events around the ties, since often only the early years are rounded.
    seconds = events.select(start=tied[0], end=np.median(tied) + 1e-9).time * SECONDS_PER_DAY
    steps = [name for name, step in _CLOCK_STEPS.items() if _on_step(seconds, step, 1e-3).mean() > 0.5]
    if not steps or (steps == ["second"] and len(tied) > 3 * np.sum(_waits(events).round() == 1)):
        return  # With a clock this fine, they are duplicates.
    yield Fault(
        Kind.TIED_TIMES,
        f"Times are rounded to the {steps[0]}, so {len(tied):,} events are tied with the one before, up to "
        f"{format_time(tied[-1])[:10]}. Tied events cannot trigger each other and the first {steps[0]} of "
        "each sequence is lost, so c, p and the branching ratio come out wrong. If another column has the "
        f"clock, name it with {option('columns')}. Otherwise use a later {option('start')}, or hold c and p "
        f"with {option('fix')}.",
    )


def _duplicates(events: Catalog) -> Iterator[Fault]:
    """True aftershocks thin out slowly, so about as many come in the next seconds. Duplicates do not."""
    km = np.linalg.norm(np.diff(on_sphere(events.longitude, events.latitude), axis=0), axis=1)
    alike = (km <= _DUPLICATE_KM) & (np.abs(np.diff(events.magnitude)) <= _DUPLICATE_MAGNITUDES)
    # Only the first pair of a burst counts, as the waits within one are short by nature.
    alike &= np.append(np.inf, _waits(events)[:-1]) > 5 * max(_DUPLICATE_SECONDS)
    waits, times = _waits(events)[alike], events.time[1:][alike]
    found, most = None, 0.0
    for seconds in _DUPLICATE_SECONDS:
        near, following = np.sum(waits <= seconds), np.sum((waits > seconds) & (waits <= 5 * seconds))
        excess = near - 1.5 * following
        if excess > max(3 * np.sqrt(near + following), 0.005 * len(events), 1.2 * most):
            found, most = seconds, excess
    if found is not None:
        yield Fault(
            Kind.DUPLICATES,
            f"Possible duplicates were kept: at least {np.sum(waits <= found):,} within {found} s and "
            f"{_DUPLICATE_KM} km of the event before, the first at {format_time(times[waits <= found][0])}. "
            f"They will pass for aftershocks, and bias b-positive. {option('merge_duplicates')} "
            f"{found},{_DUPLICATE_KM} keeps one of each when the catalog is read.",
        )


def _places(events: Catalog) -> Iterator[Fault]:
    places, counts = np.unique(events.longitude + 1j * events.latitude, return_counts=True)
    commonest, most = places[np.argmax(counts)], counts.max()
    repeats = len(events) - len(places)
    step = _place_step(events) if len(places) > _FEWEST else None
    if most >= max(2 * _FEWEST, 0.05 * len(events)) and most > 5 * np.sort(counts)[:-1].max(initial=0):
        yield Fault(
            Kind.PLACEHOLDERS,
            f"{most:,} events share the epicentre {commonest.real:g}, {commonest.imag:g}, which may stand "
            "for an unknown one. A spatial kernel can collapse onto it. Leave it out with "
            f"{option('region')} or a later {option('start')}.",
        )
    elif repeats >= max(_FEWEST, (0.5 if step is None else 0.05) * len(events)):
        grid = "" if step is None else f" to {step:g} degrees ({step * KM_PER_DEGREE:.0f} km)"
        yield Fault(
            Kind.ROUNDED_PLACES,
            f"Epicentres are rounded{grid}, and {repeats:,} repeat an earlier one. Distances between near "
            "events are lost, so the width of a spatial kernel and a spatial score mean little. Use a "
            f"relocated catalog, or a later {option('start')} if only the early years are rounded.",
        )


def _place_step(events: Catalog) -> float | None:
    """The coarsest grid that holds most of the rounded epicentres, if a quarter of all are rounded."""
    shares = {
        step: np.mean(_on_step(events.longitude, step, 1e-5) & _on_step(events.latitude, step, 1e-5))
        for step in _PLACE_STEPS
    }
    rounded = shares[min(shares)]
    return max(step for step, share in shares.items() if share > rounded / 2) if rounded > 0.25 else None


def _waits(events: Catalog) -> Float[np.ndarray, " events-1"]:
    """In seconds, to the millisecond."""
    return (np.diff(events.time) * SECONDS_PER_DAY).round(3)


def _on_step(values: Float[np.ndarray, " events"], step: float, slack: float) -> np.ndarray:
    return np.abs(values - step * np.round(values / step)) <= slack
