"""A field of b in space and time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr

from quakejax.arrays import with_float64
from quakejax.bvalue import memory
from quakejax.bvalue.evidence import BLOCK_SIZE, as_traceable, parameters_of, tune_covariance
from quakejax.bvalue.exact import exact_posterior, pool_events, tally
from quakejax.bvalue.laplace import Tallies
from quakejax.bvalue.lifted import FadingCovariance, LevelCovariance
from quakejax.bvalue.maps import (
    LocalB,
    b_from_nu,
    check_options,
    check_width,
    convergence_warnings,
    with_error,
)
from quakejax.bvalue.priors import default_cell_km, two_scale_covariance
from quakejax.bvalue.samples import MagnitudeSample, as_sample, to_points
from quakejax.bvalue.scoring import MagnitudeScore, score_sample
from quakejax.bvalue.sites import Sites, event_sites, point_sites, with_coordinates
from quakejax.bvalue.sparse import SparsePosterior
from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Coordinates, Grid, Trace
from quakejax.kernels.covariance import IsotropicCovariance
from quakejax.times import DAYS_PER_YEAR, TimeLike, format_period, to_days

_USUAL_CELLS = 1536
_MOST_PERIODS = 50
_PARTS = {
    "first.first.": "broad_",
    "first.second.": "fine_",
    "second.first.": "regional_change_",
    "second.second.": "local_change_",
}


@dataclass(frozen=True, eq=False, repr=False)
class ChangingBValueMap(Displayed):
    """b at any place and time. `fit_changing_map` makes one.

    Attributes:
        edges: of the periods in which events were pooled, in days since 1970.
        warnings: reasons for doubt, in sentences for the user.
    """

    sample: MagnitudeSample
    edges: Float[np.ndarray, " periods+1"]
    cell_km: float
    warnings: tuple[str, ...]
    _posterior: SparsePosterior

    @property
    def seen_until(self) -> float:
        return self.sample.seen_until

    @property
    def parameters(self) -> Mapping[str, float]:
        """The sds of ln b, the lengths in km and the memories in years."""
        return {
            part + name.rpartition(".")[2]: value
            for name, value in parameters_of(self._posterior.covariance).items()
            for path, part in _PARTS.items()
            if name.startswith(path)
        }

    def at(
        self, longitude: Coordinates, latitude: Coordinates, time: TimeLike, *, over_km: float = 0.0
    ) -> LocalB:
        """The posterior at one time. After the last event it returns to the lasting pattern."""
        moments = self._posterior.moments_of(self._sites(longitude, latitude, time, over_km))
        return LocalB._of(moments, np.broadcast(longitude, latitude).shape)

    def probability_of_fall(
        self,
        longitude: Coordinates,
        latitude: Coordinates,
        first: TimeLike,
        second: TimeLike,
        *,
        over_km: float = 0.0,
    ) -> Float[np.ndarray, "*points"]:
        """The probability that b is lower at the second time than at the first, by their joint law."""
        if to_days(first) == to_days(second):
            raise QuakejaxError("A change needs two different times.")
        before, after = (self._sites(longitude, latitude, time, over_km) for time in (first, second))
        nodes = np.concatenate([after.nodes, before.nodes], axis=1)
        rise = self._posterior.moments_of(after._replace(nodes=nodes, weights=np.array([1.0, -1.0])))
        return ndtr(rise.mean / np.sqrt(rise.variance)).reshape(np.broadcast(longitude, latitude).shape)

    def score(self, later: MagnitudeSample) -> MagnitudeScore:
        """The gain over one b, with each later event given the b of its place and time."""
        return score_sample(self._b_of(later), self.sample, later)

    def plot(self, ax: Any = None, *, times: Sequence[TimeLike] | None = None) -> Any:
        """A map of b for each time, by default the middle of each period."""
        from quakejax.reports.bvalue.in_time import plot_changing_map

        return plot_changing_map(self, ax, times=times)

    def _b_of(self, events: MagnitudeSample) -> Float[np.ndarray, " events"]:
        places = np.column_stack(
            [to_points(self.sample.region, *events.epicentres), events.time / DAYS_PER_YEAR]
        )
        return b_from_nu(self._posterior.moments(places, variance=False).mean)

    def _sites(self, longitude: Coordinates, latitude: Coordinates, time: TimeLike, over_km: float) -> Sites:
        check_width(over_km)
        points = to_points(self.sample.region, longitude, latitude)
        return point_sites(
            np.column_stack([points, np.full(len(points), to_days(time) / DAYS_PER_YEAR)]), over_km
        )

    def _display(self) -> Display:
        found = self.parameters
        facts = {
            "events": f"{len(self.sample):,}, {format_period(self.edges[0], self.edges[-1])}",
            "regional b": with_error(self.sample.regional),
            "cells": f"up to {self.cell_km:g} km wide, in {len(self.edges) - 1} periods",
        }
        for part in ("regional", "local"):
            size, years = (found[f"{part}_change_{name}"] for name in ("amplitude", "memory"))
            facts[f"{part} change"] = f"sd {size:.2f} in ln b, lasting {years:.3g} years"
        return Display("b-value in space and time", facts, warnings=self.warnings)


@with_float64
def fit_changing_map(
    events: Catalog | MagnitudeSample,
    *,
    periods: int = 6,
    faults: Sequence[Trace] = (),
    cell_km: float | None = None,
) -> ChangingBValueMap:
    """Fit nu(x, t) = -ln(b ln 10) as a lasting map, plus a regional change, plus local changes.

    The lasting map has the prior of `fit_bvalue_map`. The two changes forget exponentially, and all sizes,
    lengths and memories are fitted by marginal likelihood.

    Args:
        events: a catalog, which goes through `select_magnitudes` with its defaults, or what that returns.
        periods: events are pooled in so many periods of equal length.
        faults: traces along which the lasting map is stretched.
        cell_km: by default about a 32nd of the region's width. Busy cells are cut down to an eighth of it.

    Example:
        >>> from quakejax.bvalue import fit_changing_map
        >>> field = fit_changing_map(catalog)  # doctest: +SKIP
        >>> field.probability_of_fall(-116.5, 33.5, "2000", "2010")  # doctest: +SKIP
    """
    check_options("exact", cell_km)
    if not isinstance(periods, int | np.integer) or not 2 <= periods <= _MOST_PERIODS:
        raise QuakejaxError(f"The number of periods must be from 2 to {_MOST_PERIODS}, not {periods}.")
    sample = as_sample(events)
    edges = np.linspace(sample.time.min(), sample.time.max(), periods + 1)
    if not (period_years := (edges[1] - edges[0]) / DAYS_PER_YEAR) > 0:
        raise QuakejaxError("A field in space and time needs events at different times.")
    usual_km = default_cell_km(sample.region)
    cells = Grid.in_km(sample.region, cell_km or 2 * usual_km)
    memory.check_cells(
        sample.points - [cells.west, cells.south], cells.step, 1, memory.memory_limit_gb(None) / periods
    )

    sites, tallies = _pool(sample, pool_events(sample, cells, _USUAL_CELLS), edges)
    coarse = Grid.in_km(sample.region, np.sqrt(sample.region.area_km2 * periods / BLOCK_SIZE))
    while (overview := _pool(sample, pool_events(sample, coarse, BLOCK_SIZE // periods), edges))[
        0
    ].size > BLOCK_SIZE:
        coarse = Grid.in_km(sample.region, 1.2 * coarse.step)

    regional = FadingCovariance(LevelCovariance(0.05), 2 * period_years)
    local = FadingCovariance(IsotropicCovariance(0.08, 2 * usual_km), 2 * period_years)
    start = as_traceable(two_scale_covariance(sample.region, faults) + (regional + local))
    mean = -float(np.log(sample.regional.beta))
    covariance, settled = tune_covariance(start, sites, mean, tallies, overview=overview)
    posterior, converged = exact_posterior(covariance, sites, mean, tallies, dense=False)
    warnings = convergence_warnings(settled, converged)
    return ChangingBValueMap(sample, edges, cells.step, warnings, cast(SparsePosterior, posterior))


def _pool(
    sample: MagnitudeSample, cell: Int[np.ndarray, " events"], edges: Float[np.ndarray, " periods+1"]
) -> tuple[Sites, Tallies]:
    """A site for each cell and period. A period has one time, so the regional change has few features."""
    periods = len(edges) - 1
    pairs, site = np.unique(cell * periods + np.digitize(sample.time, edges[1:-1]), return_inverse=True)
    years = (edges[:-1] + edges[1:])[pairs % periods] / 2 / DAYS_PER_YEAR
    return with_coordinates(event_sites(sample.points, site), years), tally(sample, site)
