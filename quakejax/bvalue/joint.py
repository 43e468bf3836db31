"""The rate and b inferred jointly, from the Poisson likelihood of Holschneider et al., section 2."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from scipy.special import exprel

from quakejax.bvalue import memory
from quakejax.bvalue.evidence import parameters_of
from quakejax.bvalue.field_pairs import FieldPair, Pairs, fit_field_pair, unknown_level
from quakejax.bvalue.lifted import COUPLING_SCALE, LoadedCovariance
from quakejax.bvalue.maps import LocalB, b_from_nu, check_options, log_normal_interval, with_error
from quakejax.bvalue.posterior import Moments
from quakejax.bvalue.priors import default_cell_km
from quakejax.bvalue.samples import NO_RISE, MagnitudeSample, as_sample, to_points
from quakejax.bvalue.scoring import MagnitudeScore, score_sample
from quakejax.bvalue.sites import Sites, point_sites
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Coordinates, Grid
from quakejax.kernels.covariance import IsotropicCovariance
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.magnitudes.estimators import LN10
from quakejax.times import DAYS_PER_YEAR, format_period

_RATE, _NU = 0, 1
_THRESHOLD_NEIGHBOURS = 15
_LEAST_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class LocalRate:
    """Events a year and km^2. Their logarithm is Gaussian, with the doubt about the count and about b."""

    rate: Float[np.ndarray, "*points"]
    log_sd: Float[np.ndarray, "*points"]

    def interval(
        self, level: float = 0.9
    ) -> tuple[Float[np.ndarray, "*points"], Float[np.ndarray, "*points"]]:
        return log_normal_interval(self.rate, self.log_sd, level)


@dataclass(frozen=True, eq=False, repr=False)
class RateAndBMap(Displayed):
    """Joint maps of the rate and of b, read as averages over a cell's width. `fit_rate_and_b` makes one.

    Attributes:
        cells: the grid in km on which events were counted.
        reference: the magnitude whose rate is the Gaussian process.
    """

    sample: MagnitudeSample
    cells: Grid
    reference: float
    _fields: FieldPair

    @property
    def seen_until(self) -> float:
        return self.sample.seen_until

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._fields.warnings

    @property
    def parameters(self) -> Mapping[str, float]:
        """Sds of ln rate and ln b, lengths in km, and the factor in b that goes with ten times the rate."""
        found = {}
        parts = ("rate_broad", "rate_fine", "b_broad", "b_fine")
        for part, term in zip(parts, self._fields.posterior.covariance._terms(), strict=False):
            for name, value in parameters_of(term).items():
                if name == "coupling":
                    found[f"{part}_b_factor"] = float(value ** (-COUPLING_SCALE * LN10))
                else:
                    found[f"{part}_{name.rpartition('.')[2]}"] = value
        return found

    def at(self, longitude: Coordinates, latitude: Coordinates) -> LocalB:
        """The posterior of b."""
        sites = self._sites(longitude, latitude)
        moments = Moments(self._fields.modes(sites)[:, _NU], *self._fields.variances(sites, np.eye(2)[_NU]))
        return LocalB._of(moments, np.broadcast(longitude, latitude).shape)

    def b_at(self, longitude: Coordinates, latitude: Coordinates) -> Float[np.ndarray, "*points"]:
        """b alone, which is faster."""
        nu = self._fields.modes(self._sites(longitude, latitude))[:, _NU]
        return b_from_nu(nu).reshape(np.broadcast(longitude, latitude).shape)

    def rate_at(self, longitude: Coordinates, latitude: Coordinates, magnitude: float) -> LocalRate:
        """The rate in the fitted period of events of a magnitude or more, aftershocks included."""
        if not np.isfinite(magnitude):
            raise QuakejaxError(f"A rate is that above a magnitude, not above {magnitude}.")
        sites, shape = self._sites(longitude, latitude), np.broadcast(longitude, latitude).shape
        log_rate, nu = self._fields.modes(sites).T
        fall = np.exp(-nu) * (lowest_complete_bin(magnitude, self.sample.bin_width) - self.reference)
        variance = self._fields.variances(sites, np.column_stack([np.ones(sites.size), fall]))[0]
        return LocalRate(np.exp(log_rate - fall).reshape(shape), np.sqrt(variance).reshape(shape))

    def score(self, later: MagnitudeSample) -> MagnitudeScore:
        """The gain of the map of b over one b, on later magnitudes."""
        return score_sample(self.b_at(*later.epicentres), self.sample, later)

    def plot(self, ax: Any = None, *, magnitude: float | None = None) -> Any:
        """The rate above a magnitude, by default the reference, and b, on two axes."""
        from quakejax.reports.bvalue.pairs import plot_rate_and_b

        return plot_rate_and_b(self, ax, magnitude=magnitude)

    def _sites(self, longitude: Coordinates, latitude: Coordinates) -> Sites:
        return point_sites(to_points(self.sample.region, longitude, latitude), self.cells.step)

    def _display(self) -> Display:
        found, time = self.parameters, self.sample.time
        facts = {
            "events": f"{len(time):,}, {format_period(time.min(), time.max())}",
            "regional b": with_error(self.sample.regional),
            "cells": f"{self.cells.step:g} km",
        }
        if "rate_broad_b_factor" in found:
            broad, fine = found["rate_broad_b_factor"], found["rate_fine_b_factor"]
            facts["b at ten times the rate"] = (
                f"times {broad:.3f} between districts, {fine:.3f} between cells"
            )
        return Display("Rate and b-value", facts, warnings=self.warnings)


def fit_rate_and_b(
    events: Catalog | MagnitudeSample, *, cell_km: float | None = None, coupled: bool = True
) -> RateAndBMap:
    """Fit ln alpha and nu = -ln beta of the intensity alpha(x) beta(x) exp(-beta(x) (m - m0)) together.

    Every cell counts, the empty ones too. A cell expects alpha exp(-beta (Mc - m0)) events above the Mc of
    its place and era, so the local b, with its doubt, corrects the rate for what the network misses.

    Args:
        events: a catalog, which goes through `select_magnitudes` with its defaults, or what that returns.
        cell_km: by default about a 32nd of the region's width.
        coupled: let nu follow ln alpha, by fitted coefficients. Otherwise the priors are independent.

    Example:
        >>> from quakejax.bvalue import fit_rate_and_b
        >>> maps = fit_rate_and_b(catalog)  # doctest: +SKIP
        >>> maps.rate_at(-116.5, 33.5, magnitude=5.0).interval(0.9)  # doctest: +SKIP
    """
    check_options("exact", cell_km)
    sample = as_sample(events)
    if NO_RISE in sample.left_out:
        raise QuakejaxError("A rate needs every complete event, and b-positive keeps only the rises.")
    if not np.ptp(sample.time) > 0:
        raise QuakejaxError("A rate needs events at different times.")
    cells = Grid.in_km(sample.region, cell_km or 2 * default_cell_km(sample.region))
    memory.check_grid(cells, fields=2)
    counted = _count(sample, cells)
    mean = np.array([0.0, -np.log(sample.regional.beta)])
    log_rates = np.log((counted.n_counted + 0.5) / counted.exposures(np.exp(-mean[_NU])).sum(axis=1))
    mean[_RATE] = np.median(log_rates)

    coupling, side = 1.0 if coupled else None, cells.step
    terms = [
        LoadedCovariance(IsotropicCovariance(1.5, 1.5 * side), _RATE, coupling),
        LoadedCovariance(IsotropicCovariance(1.0, side / 3), _RATE, coupling),
        LoadedCovariance(IsotropicCovariance(0.1, 1.5 * side), _NU),
        LoadedCovariance(IsotropicCovariance(0.1, side / 3), _NU),
        unknown_level(_RATE, 3.0),
        unknown_level(_NU, 0.5),
    ]
    start = np.column_stack([log_rates, np.full(len(log_rates), mean[_NU])])
    sites = point_sites(counted.centres, side)
    fields = fit_field_pair(functools.reduce(operator.add, terms), sites, mean, start, counted.expand)
    return RateAndBMap(sample, cells, counted.reference, fields)


@dataclass(frozen=True, eq=False)
class _Cells:
    """The data of each cell.

    Attributes:
        n_counted: the events at or above the cell's threshold in their era.
        lift: that threshold less the `reference` magnitude.
        n_measured: the events at or above their own threshold, whose summed `excess` gives b.
    """

    centres: Float[np.ndarray, "cells 2"]
    reference: float
    bin_width: float
    n_counted: Int[np.ndarray, " cells"]
    km2_years: Float[np.ndarray, "cells eras"]
    lift: Float[np.ndarray, "cells eras"]
    n_measured: Int[np.ndarray, " cells"]
    excess: Float[np.ndarray, " cells"]

    def exposures(self, beta: Float[np.ndarray, "*#cells 1"]) -> Float[np.ndarray, "cells eras"]:
        return self.km2_years * np.exp(-beta * self.lift)

    def expand(self, values: Pairs) -> tuple[Pairs, Float[np.ndarray, "cells 2 2"]]:
        """Only a cell's total is Poisson here. Its share by era would turn every sequence into news of b."""
        beta = np.exp(-values[:, _NU])
        exposures = self.exposures(beta[:, None])
        expected = np.exp(values[:, _RATE]) * exposures.sum(axis=1)
        by_nu = beta * (exposures * self.lift).sum(axis=1) / exposures.sum(axis=1)
        slope = np.column_stack([np.ones(len(beta)), by_nu])
        gradient = (self.n_counted - expected)[:, None] * slope
        information = expected[:, None, None] * slope[:, :, None] * slope[:, None]
        mean_excess = 1 / exprel(beta * self.bin_width)  # In units of 1 / beta.
        gradient[:, _NU] += beta * self.excess - self.n_measured * mean_excess
        information[:, _NU, _NU] += self.n_measured * mean_excess**2 * np.exp(beta * self.bin_width)
        return gradient, information


def _count(sample: MagnitudeSample, cells: Grid) -> _Cells:
    """A cell's threshold in an era is the median of that of the nearest events."""
    cell, share = cells.cell_of(*sample.epicentres), cells.share_inside(sample.region)
    centres = to_points(sample.region, *cells.centres())
    if (off_grid := cell < 0).any():  # By rounding, on the region's very edge.
        cell[off_grid] = KDTree(centres).query(sample.points[off_grid])[1]
    kept, cell = np.unique(np.append(cell, np.flatnonzero(share > _LEAST_SHARE)), return_inverse=True)
    cell, centres = cell[: len(sample)], centres[kept]

    era = np.zeros(len(sample), dtype=int) if sample.eras is None else sample.eras.index(sample.time)
    _, first, era = np.unique(era, return_index=True, return_inverse=True)
    years = np.diff(sample.time[first], append=sample.time.max()) / DAYS_PER_YEAR
    thresholds = np.empty((len(kept), len(first)))
    for index in range(len(first)):
        members = sample[era == index]
        nearest = KDTree(members.points).query(
            centres, np.arange(min(_THRESHOLD_NEIGHBOURS, len(members))) + 1
        )[1]
        thresholds[:, index] = np.quantile(members.threshold[nearest], 0.5, axis=1, method="higher")
    counted = sample.threshold + sample.excess >= thresholds[cell, era] - MAGNITUDE_TOLERANCE
    reference = float(np.quantile(sample.threshold, 0.5, method="higher"))
    return _Cells(
        centres=centres,
        reference=reference,
        bin_width=sample.bin_width,
        n_counted=np.bincount(cell[counted], minlength=len(kept)),
        km2_years=np.outer(np.maximum(share[kept], _LEAST_SHARE) * cells.step**2, years),
        lift=thresholds - reference,
        n_measured=np.bincount(cell, minlength=len(kept)),
        excess=np.bincount(cell, sample.excess, minlength=len(kept)),
    )
