"""Fit a map of the b-value, and read it at any points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from quakejax.arrays import with_float64
from quakejax.bvalue import memory
from quakejax.bvalue.evidence import as_traceable, parameters_of, tune_covariance
from quakejax.bvalue.exact import exact_posterior, pool_events, tally
from quakejax.bvalue.moments import LEAST_EVENTS_A_CELL, local_moments, moment_posterior
from quakejax.bvalue.posterior import GaussianPosterior, Moments
from quakejax.bvalue.priors import PAPER_CELL_KM, default_cell_km, paper_covariance, two_scale_covariance
from quakejax.bvalue.samples import MagnitudeSample, as_sample, to_points
from quakejax.bvalue.sites import event_sites, site_means
from quakejax.bvalue.surfaces import PlaceFunction, Surface, offset_at, prior_offset, with_covariates
from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Coordinates, Grid, Region, Trace
from quakejax.kernels.covariance import AbstractCovariance
from quakejax.magnitudes import BValue
from quakejax.magnitudes.estimators import LN10
from quakejax.times import format_period

Method = Literal["exact", "moments"]

_USUAL_SITES = 3072
_WIDEST_TRUE_KM = 3000.0


def b_from_nu(nu: ArrayLike) -> Float[np.ndarray, "*points"]:
    return np.exp(-np.asarray(nu)) / LN10


def log_normal_interval(
    median: Float[np.ndarray, "*points"], log_sd: Float[np.ndarray, "*points"], level: float
) -> tuple[Float[np.ndarray, "*points"], Float[np.ndarray, "*points"]]:
    if not 0 < level < 1:
        raise QuakejaxError(f"An interval's level lies between 0 and 1, such as 0.9, not {level:g}.")
    factor = np.exp(ndtri((1 + level) / 2) * log_sd)
    return median / factor, median * factor


@dataclass(frozen=True, eq=False)
class LocalB:
    """The posterior at some points, where nu = -ln(b ln 10) is Gaussian.

    Attributes:
        information_gain: the share of the prior variance that nearby events removed, from 0 to 1.
    """

    nu: Float[np.ndarray, "*points"]
    nu_variance: Float[np.ndarray, "*points"]
    information_gain: Float[np.ndarray, "*points"]

    @classmethod
    def _of(cls, moments: Moments, shape: tuple[int, ...]) -> "LocalB":
        mean, variance, prior = (part.reshape(shape) for part in moments)
        return cls(mean, variance, np.clip(1 - variance / prior, 0, 1))

    @property
    def b(self) -> Float[np.ndarray, "*points"]:
        """The posterior median."""
        return b_from_nu(self.nu)

    def interval(
        self, level: float = 0.9
    ) -> tuple[Float[np.ndarray, "*points"], Float[np.ndarray, "*points"]]:
        """The lower and upper ends of the central interval of b."""
        return log_normal_interval(self.b, np.sqrt(self.nu_variance), level)

    def probability_below(self, other: "float | LocalB") -> Float[np.ndarray, "*points"]:
        """The probability that b is below a value, or below b at the same points in a map of other events."""
        if isinstance(other, LocalB):
            return ndtr((self.nu - other.nu) / np.sqrt(self.nu_variance + other.nu_variance))
        if not other > 0:
            raise QuakejaxError(f"A b-value is positive, not {other:g}.")
        return ndtr((self.nu + np.log(other * LN10)) / np.sqrt(self.nu_variance))


@dataclass(frozen=True, eq=False, repr=False)
class BValueMap(Displayed):
    """A fitted map, which can be read at any points. `fit_bvalue_map` makes one.

    Attributes:
        n_events: how many of the sample's events entered. The paper's method drops cells with fewer than 5.
        warnings: reasons for doubt, in sentences for the user.
    """

    sample: MagnitudeSample
    method: Method
    cell_km: float
    n_events: int
    warnings: tuple[str, ...]
    _posterior: GaussianPosterior
    _site: Int[np.ndarray, " events"] | None = None  # Of each event, or -1 if it did not enter.
    _offset: Surface | None = None  # The known part of the prior mean of nu, which the posterior leaves out.

    @property
    def seen_until(self) -> float:
        """The last event that the map or its Mc has learnt from, in days since 1970."""
        return self.sample.seen_until

    @property
    def regional(self) -> BValue:
        return self.sample.regional

    @property
    def n_cells(self) -> int:
        return self._posterior.sites.size

    @property
    def covariance(self) -> AbstractCovariance:
        """The prior covariance of nu, as fitted."""
        return self._posterior.covariance

    @property
    def parameters(self) -> dict[str, float]:
        """The covariance's amplitudes, and its lengths in km."""
        return parameters_of(self.covariance)

    def at(self, longitude: Coordinates, latitude: Coordinates, *, over_km: float = 0.0) -> LocalB:
        """The posterior at points of any shape, which may be far finer than the cells.

        With `over_km` it is that of the average of nu over a Gaussian patch as wide as a square of that side.
        """
        check_width(over_km)
        points = to_points(self.sample.region, longitude, latitude)
        moments = self._posterior.moments(points, side=over_km)
        moments = moments._replace(mean=moments.mean + offset_at(self._offset, points))
        return LocalB._of(moments, np.broadcast(longitude, latitude).shape)

    def b_at(self, longitude: Coordinates, latitude: Coordinates) -> Float[np.ndarray, "*points"]:
        """The posterior median alone, which is faster."""
        points = to_points(self.sample.region, longitude, latitude)
        nu = self._posterior.moments(points, variance=False).mean + offset_at(self._offset, points)
        return b_from_nu(nu).reshape(np.broadcast(longitude, latitude).shape)

    def draw(
        self, longitude: Coordinates, latitude: Coordinates, count: int, *, seed: int = 0
    ) -> Float[np.ndarray, "count *points"]:
        """Joint posterior draws of b."""
        if count < 1:
            raise QuakejaxError(f"The number of draws must be at least 1, not {count}.")
        points = to_points(self.sample.region, longitude, latitude)
        draws = self._posterior.draw(points, count, seed) + offset_at(self._offset, points)
        return b_from_nu(draws).reshape(count, *np.broadcast(longitude, latitude).shape)

    def _display(self) -> Display:
        facts = {
            "events": f"{self.n_events:,}, {format_period(self.sample.time.min(), self.sample.time.max())}",
            "Mc": self.sample.mc_source,
            "regional b": with_error(self.regional),
            "cells": f"{self.n_cells:,} of up to {self.cell_km:g} km",
        }
        return Display(f"b-value map ({self.method})", facts, warnings=self.warnings)


def with_error(estimate: BValue) -> str:
    return f"{estimate.b:.3f} ± {estimate.sd:.3f}"


def check_options(method: Method, cell_km: float | None) -> None:
    if method not in ("exact", "moments"):
        raise QuakejaxError(f"Unknown method {method!r}. Choose exact or moments.")
    if cell_km is not None and not 1e-3 <= cell_km < np.inf:
        raise QuakejaxError(f"The cell size must be at least 0.001 km, not {cell_km:g}.")


def check_width(over_km: float) -> None:
    if not 0 <= over_km < np.inf:
        raise QuakejaxError(f"over_km must be 0 or a positive width, not {over_km:g}.")


def convergence_warnings(settled: bool, converged: bool) -> tuple[str, ...]:
    """For the search for the covariance, and that for the mode."""
    warnings = []
    if not settled:
        warnings.append("The search for the amplitudes and length scales did not converge.")
    if not converged:
        warnings.append("The search for the posterior's mode did not converge. Do not trust the result.")
    return tuple(warnings)


def usual_cell_km(method: Method, region: Region) -> float:
    return default_cell_km(region) if method == "exact" else PAPER_CELL_KM


def usual_covariance(method: Method, region: Region, faults: Sequence[Trace]) -> AbstractCovariance:
    return two_scale_covariance(region, faults) if method == "exact" else paper_covariance(region, faults)


@with_float64
def fit_bvalue_map(
    events: Catalog | MagnitudeSample,
    *,
    method: Method = "exact",
    faults: Sequence[Trace] = (),
    covariance: AbstractCovariance | None = None,
    tune: bool = True,
    cell_km: float | None = None,
    memory_gb: float | None = None,
    dense: bool = False,
    prior_b: PlaceFunction | None = None,
    mean_with: PlaceFunction | None = None,
    amplitude_with: PlaceFunction | None = None,
) -> BValueMap:
    """Fit a Gaussian process to nu = -ln(b ln 10).

    Args:
        events: a catalog, which goes through `select_magnitudes` with its defaults, or what that returns.
        method: "exact" is the likelihood of binned magnitudes, by Laplace approximation. "moments" is the
            method of Holschneider et al., with a fixed covariance.
        faults: traces along which the default covariance is stretched. Without them it is isotropic.
        covariance: your own, with positions in km east and north of the region's centre.
        tune: with "exact", fit the covariance's scalar fields by marginal likelihood.
        cell_km: by default 10 for "moments". For "exact" it is about a 64th of the region's width, and busy
            cells are cut down to an eighth of it.
        memory_gb: refuse cells too many for this. By default it is what the device has.
        dense: solve with whole matrices however many cells there are. That is the reference for the sparse
            solve, which a CPU takes beyond 1,024 cells.
        prior_b: a function of longitude and latitude, such as a raster's `at`, to which the map returns far
            from events. "exact" takes its pattern, and fits its level.
        mean_with: such a function for a covariate. ln b gets a trend with it, whose slope is inferred.
        amplitude_with: a covariate with which the amplitudes grow or shrink, by factors that are fitted.

    Example:
        >>> from quakejax.bvalue import fit_bvalue_map
        >>> from quakejax.example import example_catalog
        >>> fit = fit_bvalue_map(example_catalog(), cell_km=50, tune=False)
        >>> low, high = fit.at(-116.5, 33.5).interval(0.99)
        >>> bool(low < 1 < high)
        True
    """
    check_options(method, cell_km)
    if covariance is not None and len(faults):
        raise QuakejaxError(
            "Give faults or a covariance, not both. `paper_covariance` builds one from faults."
        )
    if method == "moments" and (mean_with is not None or amplitude_with is not None):
        raise QuakejaxError("The effect of a covariate is fitted, so it needs the exact method.")
    sample = as_sample(events)
    mean, region, exact = -float(np.log(sample.regional.beta)), sample.region, method == "exact"
    cells = Grid.in_km(region, cell_km or usual_cell_km(method, region))
    limit = memory.memory_limit_gb(memory_gb)
    least = 1 if exact else LEAST_EVENTS_A_CELL
    if covariance is None:
        covariance = usual_covariance(method, region, faults)
    covariance = with_covariates(covariance, region, mean_with=mean_with, amplitude_with=amplitude_with)
    covariance, warnings = as_traceable(covariance), list[str]()
    offset = None if prior_b is None else prior_offset(prior_b, region)
    known = offset_at(offset, sample.points)
    dense = dense or not memory.can_be_sparse(covariance)
    memory.check_cells(sample.points - [cells.west, cells.south], cells.step, least, limit, dense=dense)

    if exact:
        site = pool_events(sample, cells, min(_USUAL_SITES, memory.most_cells(limit)))
        sites, tallies = event_sites(sample.points, site), tally(sample, site)
        mean, of_sites, settled = mean - known.mean(), site_means(known, site), True
        if tune:
            covariance, settled = tune_covariance(covariance, sites, mean + of_sites, tallies)
        dense = dense or memory.solves_densely(covariance, sites.size, limit)
        posterior, converged = exact_posterior(covariance, sites, mean, tallies, offset=of_sites, dense=dense)
        warnings += convergence_warnings(settled, converged)
    else:
        moments = local_moments(sample, cells)
        moments = moments._replace(moment=moments.moment - site_means(known, moments.cell))
        dense = dense or memory.solves_densely(covariance, len(moments.moment), limit)
        posterior, site = moment_posterior(moments, cells.step, covariance, dense=dense), moments.cell
        if sample.bin_width > 0.02:
            warnings.append(
                f"In bins of {sample.bin_width:g}, local moments make b too low, by about 8% for bins of "
                "0.1. The exact method has no such bias."
            )
    if not np.isfinite(posterior.alpha).all():
        raise QuakejaxError(f"The solve failed. Is {type(covariance).__name__} positive definite?")
    if (reach := np.hypot(*sample.points.T).max()) > _WIDEST_TRUE_KM:
        warnings.append(
            f"Events lie up to {reach:,.0f} km from the centre, where the projection bends distances."
        )
    return BValueMap(
        sample, method, cells.step, int((site >= 0).sum()), tuple(warnings), posterior, site, offset
    )
