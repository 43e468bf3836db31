"""Periods that the user leaves out, and silences that look like such periods."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from quakejax.errors import QuakejaxError
from quakejax.notices import option
from quakejax.times import TimeLike, format_time, to_days

Periods = tuple[tuple[float, float], ...]
"""Starts and ends in days since 1970, in order and apart. A period holds its start but not its end."""

Exclusions = Sequence[Sequence[TimeLike]] | Sequence[TimeLike] | str

_SHARE_THAT_MATTERS = 0.005
_NEIGHBOURS, _NEAREST = 200, 40
_LONGEST_WAITS = 40
_SPELLS = 12
_CHANCE = 1e-3


class Silence(NamedTuple):
    """A time with no event, and the longest of the usual waits around it, in days."""

    start: float
    end: float
    usual: float


def read_periods(given: Exclusions | None) -> Periods:
    """From a pair of times, a list of pairs, or text such as "2010/2011,2015-03/2015-06"."""
    pairs: Any = () if given is None else given
    try:
        if isinstance(pairs, str):
            pairs = [part.split("/") for part in pairs.split(",")]
        elif len(pairs) and not isinstance(pairs[0], list | tuple):
            pairs = [pairs]
        # A year written as a number would be read as days since 1970.
        is_clear = not any(type(time) is int for pair in pairs for time in pair)
        periods = [(to_days(first), to_days(last)) for first, last in pairs]
    except (TypeError, ValueError):
        is_clear = False
    if not is_clear or not all(-math.inf < first < last < math.inf for first, last in periods):
        raise QuakejaxError(
            f"Cannot use {given!r}: {option('exclude')} takes a start and a later end, as in 2010/2011, "
            "with commas between several periods."
        )
    return merged(periods)


def merged(periods: Sequence[Sequence[float]]) -> Periods:
    """In order, with those that touch made one."""
    apart: list[tuple[float, float]] = []
    for first, last in sorted((first, last) for first, last in periods):
        if apart and first <= apart[-1][1]:
            apart[-1] = (apart[-1][0], max(apart[-1][1], last))
        else:
            apart.append((first, last))
    return tuple(apart)


def periods_text(periods: Periods) -> str:
    """As `read_periods` takes them."""
    return ",".join(f"{format_time(first)}/{format_time(last)}" for first, last in periods)


def within(times: Float[np.ndarray, " times"], periods: Periods) -> Bool[np.ndarray, " times"]:
    return np.searchsorted(np.ravel(periods), times, side="right") % 2 == 1


def overlapping(periods: Periods, start: float, end: float) -> Periods:
    return tuple((first, last) for first, last in periods if first < end and last > start)


def find_silences(edges: Float[np.ndarray, " edges"], shortest: float, excluded: Periods) -> list[Silence]:
    """The waits between rising times that are too long to be chance, and `shortest` days or more.

    A wait is judged against the 400 around it, in two ways, and must dwarf the nearest ones too.
    """
    observed = edges - sum(np.clip(edges - first, 0, last - first) for first, last in excluded)
    waits, silences = np.diff(observed), []
    for at in np.flatnonzero(waits >= max(shortest, 1e-3)):
        around = np.append(waits[max(at - _NEIGHBOURS, 0) : at], waits[at + 1 : at + 1 + _NEIGHBOURS])
        nearest = np.append(waits[max(at - _NEAREST, 0) : at], waits[at + 1 : at + 1 + _NEAREST])
        if len(around) < 8 or not (usual := np.sort(nearest)[-2]) or waits[at] < 3 * usual:
            continue
        chance = max(_chance_by_tail(waits[at], around), _chance_by_spells(waits[at], around))
        if chance * len(waits) / len(around) < _CHANCE:
            silences.append(Silence(float(edges[at]), float(edges[at + 1]), float(usual)))
    return silences


def _chance_by_tail(wait: float, others: Float[np.ndarray, " waits"]) -> float:
    """However events cluster, the longest waits are the background's, so they have an exponential tail."""
    count = min(_LONGEST_WAITS, len(others) // 2)
    base, *tail = np.sort(others)[-count - 1 :]
    # The very longest may be silences too, so they count only as having reached the next.
    trusted = count - count // 10
    total = np.minimum(tail, tail[trusted - 1]).sum() - count * base
    return float(count * (total / (total + max(wait - base, 1e-9))) ** trusted)


def _chance_by_spells(wait: float, others: Float[np.ndarray, " waits"]) -> float:
    """Of a run of empty spells, given how often one is empty. It guards a catalog of a few big clusters."""
    lengths = others[others < 2 * wait] / (wait / _SPELLS)
    empty = (np.maximum(lengths - 1, 0).sum() + 0.5) / (lengths.sum() + 1.5)
    return float((lengths.sum() + 1) * empty**_SPELLS)


def shortest_silence(start: float, end: float) -> float:
    """In days. A shorter one changes no rate over this period by enough to matter."""
    return _SHARE_THAT_MATTERS * (end - start)
