"""Aftershock sequences cut from a catalog by windows, and the likelihood of their times under Omori's law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.special import exprel

from quakejax.bvalue.samples import to_points
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.geometry import Region
from quakejax.mainshocks import rupture_length_km

_LOCATION_KM = 2.0
_EARLIEST_DAYS = 1e-4
_BACKGROUND_DAYS = (30.0, 365.0)
_FORESHOCK_DAYS = 1.0
_MOST_BACKGROUND = 0.2
_NODES = 48
_NUDGE = 1e-5

_Values = Float[np.ndarray, "sequences 2"]
"""ln c, with c in days, and ln p."""


@dataclass(frozen=True, eq=False)
class Sequences:
    """Mainshocks, and the lags of their aftershocks in days.

    Attributes:
        points: km east and north of the region's centre.
        first: each sequence is watched from this lag to `last`.
        background: the share of its events that the time before it leads one to expect anyway.
        sequence: of each aftershock.
    """

    time: Float[np.ndarray, " sequences"]
    points: Float[np.ndarray, "sequences 2"]
    first: Float[np.ndarray, " sequences"]
    last: Float[np.ndarray, " sequences"]
    background: Float[np.ndarray, " sequences"]
    sequence: Int[np.ndarray, " aftershocks"]
    lag: Float[np.ndarray, " aftershocks"]

    def __len__(self) -> int:
        return len(self.time)

    def log_densities(self, values: _Values) -> Float[np.ndarray, " aftershocks"]:
        """Of each lag, given the number of events in its sequence, so productivity does not enter."""
        return self._log_density(values, self.sequence, self.lag)

    def expand(self, values: _Values) -> tuple[_Values, Float[np.ndarray, "sequences 2 2"]]:
        """The gradient of each sequence's log-likelihood, and its expected information."""
        slopes = self._slopes(values, self.sequence, self.lag)
        gradient = np.column_stack([np.bincount(self.sequence, slope) for slope in slopes])
        roots, weights = np.polynomial.legendre.leggauss(_NODES)
        lags = self.first[:, None] * (self.last / self.first)[:, None] ** ((roots + 1) / 2)
        each = np.arange(len(self))[:, None]
        mass = weights * lags * np.exp(self._log_density(values, each, lags))
        mass *= (np.bincount(self.sequence) / mass.sum(axis=1))[:, None]
        slopes = self._slopes(values, each, lags)
        return gradient, np.einsum("isn,jsn,sn->sij", slopes, slopes, mass)

    def _slopes(self, values: _Values, sequence: np.ndarray, lag: np.ndarray) -> Float[np.ndarray, "2 ..."]:
        up, down = (
            np.array([self._log_density(values + sign * step, sequence, lag) for step in _NUDGE * np.eye(2)])
            for sign in (1, -1)
        )
        return (up - down) / (2 * _NUDGE)

    def _log_density(self, values: _Values, sequence: np.ndarray, lag: np.ndarray) -> np.ndarray:
        c, p = np.exp(values).T
        span = np.log((self.last + c) / (self.first + c))
        height = (1 - self.background) / ((self.first + c) * span * exprel((1 - p) * span))
        decay = ((lag + c[sequence]) / (self.first + c)[sequence]) ** -p[sequence]
        return np.log(height[sequence] * decay + (self.background / (self.last - self.first))[sequence])


def cut_sequences(
    catalog: Catalog, region: Region, *, mc: float, mainshock: float, days: float, start: float = -np.inf
) -> Sequences:
    """The sequences of the mainshocks from `start` on. Magnitudes are binned, and earlier events are history.

    A sequence has the events within two rupture lengths plus 2 km, until a larger one occurs there. It is
    watched from when Helmstetter, Kagan and Jackson's law says that `mc` is complete again. An event in an
    earlier sequence starts none, and one is dropped if the background would explain over a fifth of it.
    """
    events = catalog.select(region=region)
    events = events[events.magnitude >= mc - MAGNITUDE_TOLERANCE]
    time, size, points = events.time, events.magnitude, to_points(region, events.longitude, events.latitude)
    taken, rows, lags = np.zeros(len(events), dtype=bool), list[Any](), list[np.ndarray]()
    for shock in np.flatnonzero(size >= mainshock - MAGNITUDE_TOLERANCE):
        if taken[shock]:
            continue
        begin, end = np.searchsorted(time, time[shock] + np.array([-max(_BACKGROUND_DAYS), days]))
        radius = 2 * rupture_length_km(size[shock]) + _LOCATION_KM
        near = begin + np.flatnonzero(np.hypot(*(points[begin:end] - points[shock]).T) <= radius)
        lag = time[near] - time[shock]
        larger = lag[(near > shock) & (size[near] > size[shock])]
        last = min(days, time[-1] - time[shock], larger.min(initial=np.inf))
        first = max(10 ** ((size[shock] - 4.5 - mc) / 0.75), _EARLIEST_DAYS)
        taken[near[(near > shock) & (lag < last)]] = True
        watched = lag[(lag >= first) & (lag < last)]
        expected = _rate_before(lag, time[shock] - time[0]) * (last - first)
        if (
            time[shock] >= start
            and len(watched)
            and last > 2 * first
            and expected <= _MOST_BACKGROUND * len(watched)
        ):
            rows.append((time[shock], *points[shock], first, last, expected / len(watched)))
            lags.append(watched)
    times, east, north, firsts, lasts, shares = np.reshape(rows, (-1, 6)).T
    sequence = np.repeat(np.arange(len(rows)), [len(each) for each in lags])
    return Sequences(
        times, np.column_stack([east, north]), firsts, lasts, shares, sequence, np.concatenate([[], *lags])
    )


def _rate_before(lag: Float[np.ndarray, " near"], days_known: float) -> float:
    """Events a day over the last month or year, whichever is higher. The last day's may be foreshocks."""
    if days_known <= 2 * _FORESHOCK_DAYS:
        return np.inf
    spans = np.minimum(_BACKGROUND_DAYS, days_known)
    return max(np.sum((lag >= -span) & (lag < -_FORESHOCK_DAYS)) / (span - _FORESHOCK_DAYS) for span in spans)
