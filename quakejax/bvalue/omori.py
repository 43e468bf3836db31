"""Fields of the Omori c and p, by the method that maps b."""

import functools
import operator
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

from quakejax.bvalue.comparison import mean_and_error
from quakejax.bvalue.evidence import parameters_of
from quakejax.bvalue.field_pairs import FieldPair, Pairs, fit_field_pair, unknown_level
from quakejax.bvalue.lifted import LoadedCovariance
from quakejax.bvalue.maps import check_options, check_width, log_normal_interval
from quakejax.bvalue.priors import default_cell_km
from quakejax.bvalue.samples import to_points
from quakejax.bvalue.scoring import per_thousand
from quakejax.bvalue.sequences import Sequences, cut_sequences
from quakejax.bvalue.sites import event_sites, point_sites
from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Coordinates, Region
from quakejax.kernels.covariance import IsotropicCovariance
from quakejax.magnitudes import bin_magnitudes
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.magnitudes.local import split_busy_cells
from quakejax.selection.steps import settle_bin_width
from quakejax.times import format_period, format_time

_LEAST_SEQUENCES = 10
_C, _P = 0, 1
_BOUNDS = np.log([(1e-6, 10.0), (0.1, 4.0)])


@dataclass(frozen=True, eq=False)
class LocalOmori:
    """c in days and p at some points. Their logarithms are Gaussian.

    Attributes:
        c_information_gain: the share of the variance of ln c within the region that nearby sequences removed.
    """

    c: Float[np.ndarray, "*points"]
    p: Float[np.ndarray, "*points"]
    log_c_sd: Float[np.ndarray, "*points"]
    log_p_sd: Float[np.ndarray, "*points"]
    c_information_gain: Float[np.ndarray, "*points"]
    p_information_gain: Float[np.ndarray, "*points"]

    def c_interval(
        self, level: float = 0.9
    ) -> tuple[Float[np.ndarray, "*points"], Float[np.ndarray, "*points"]]:
        return log_normal_interval(self.c, self.log_c_sd, level)

    def p_interval(
        self, level: float = 0.9
    ) -> tuple[Float[np.ndarray, "*points"], Float[np.ndarray, "*points"]]:
        return log_normal_interval(self.p, self.log_p_sd, level)


@dataclass(frozen=True, repr=False)
class OmoriScore(Displayed):
    """The log-likelihood of later aftershocks' times less that under one c and p, in nats per aftershock.

    Attributes:
        gain_error: its standard error, from 20 periods of equal length.
    """

    n_sequences: int
    n_events: int
    gain: float
    gain_error: float

    def _display(self) -> Display:
        gain = f"{per_thousand(self.gain, self.gain_error)} nats per 1,000 aftershocks, over one c and p"
        return Display(
            f"Score of {self.n_events:,} aftershocks in {self.n_sequences:,} sequences", {"gain": gain}
        )


@dataclass(frozen=True)
class _Rules:
    region: Region
    bin_width: float
    mc: float
    mainshock: float
    days: float

    def cut(self, catalog: Catalog, start: float = -np.inf) -> Sequences:
        binned = replace(catalog, magnitude=bin_magnitudes(catalog.magnitude, self.bin_width))
        return cut_sequences(
            binned, self.region, mc=self.mc, mainshock=self.mainshock, days=self.days, start=start
        )


@dataclass(frozen=True, eq=False, repr=False)
class OmoriMap(Displayed):
    """Maps of c and p in the aftershock rate (t + c)^-p. `fit_omori_map` makes one.

    Attributes:
        regional_c: with `regional_p`, the one law that suits all the sequences best. It is in days.
        seen_until: the catalog's last event, in days since 1970.
    """

    regional_c: float
    regional_p: float
    seen_until: float
    _rules: _Rules
    _sequences: Sequences
    _fields: FieldPair

    @property
    def region(self) -> Region:
        return self._rules.region

    @property
    def n_sequences(self) -> int:
        return len(self._sequences)

    @property
    def n_events(self) -> int:
        """The aftershocks that entered."""
        return len(self._sequences.lag)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._fields.warnings

    @property
    def parameters(self) -> Mapping[str, float]:
        """The sds of ln c and of ln p, and the lengths in km."""
        terms = zip(
            ("c_broad", "c_fine", "p_broad", "p_fine"),
            self._fields.posterior.covariance._terms(),
            strict=False,
        )
        return {
            f"{part}_{name.rpartition('.')[2]}": value
            for part, term in terms
            for name, value in parameters_of(term).items()
        }

    def at(self, longitude: Coordinates, latitude: Coordinates, *, over_km: float = 0.0) -> LocalOmori:
        """The posterior at points of any shape, or of the average over a patch `over_km` wide."""
        check_width(over_km)
        sites = point_sites(to_points(self.region, longitude, latitude), over_km)
        (of_c, c_prior), (of_p, p_prior) = (self._fields.variances(sites, mix) for mix in np.eye(2))
        gains = np.clip([1 - of_c / c_prior, 1 - of_p / p_prior], 0, 1)
        columns = (*np.exp(self._fields.modes(sites)).T, np.sqrt(of_c), np.sqrt(of_p), *gains)
        return LocalOmori(*(column.reshape(np.broadcast(longitude, latitude).shape) for column in columns))

    def score(self, catalog: Catalog) -> OmoriScore:
        """Score the sequences that begin after `seen_until`. Earlier events set their background."""
        later = self._rules.cut(catalog, self.seen_until)
        if not len(later):
            raise QuakejaxError(
                f"Nothing can be scored: no sequence begins after {format_time(self.seen_until)}."
            )
        regional = np.tile(self._fields.mean, (len(later), 1))
        gains = later.log_densities(self._fields.modes(point_sites(later.points))) - later.log_densities(
            regional
        )
        return OmoriScore(len(later), len(gains), *mean_and_error(gains, later.time[later.sequence]))

    def plot(self, ax: Any = None) -> Any:
        """The maps of c and of p, on two axes."""
        from quakejax.reports.bvalue.pairs import plot_omori

        return plot_omori(self, ax)

    def _display(self) -> Display:
        period, rules = format_period(*self._sequences.time[[0, -1]]), self._rules
        facts = {
            "sequences": f"{self.n_sequences:,} of M >= {rules.mainshock:g}, {period}",
            "aftershocks": f"{self.n_events:,} of M >= {rules.mc:g}, within {rules.days:g} days",
            "regional law": f"c = {self.regional_c:.2g} days, p = {self.regional_p:.2f}",
        }
        return Display("Omori c and p", facts, warnings=self.warnings)


def fit_omori_map(
    catalog: Catalog,
    *,
    mc: float,
    mainshock: float | None = None,
    days: float = 30.0,
    region: Region | None = None,
    cell_km: float | None = None,
) -> OmoriMap:
    """Fit Gaussian processes to ln c and ln p of the aftershock rate (t + c)^-p, at the mainshocks' places.

    A sequence is every event near a mainshock, aftershocks of aftershocks included, so these are the c and p
    of whole sequences and not those of ETAS. Each field has a broad and a fine part, fitted by marginal
    likelihood. The fine one takes up what is peculiar to single sequences.

    Args:
        mc: the smallest aftershock.
        mainshock: the smallest mainshock. By default it is mc + 1.
        days: how long a sequence is followed.
        region: by default the box around the events.
        cell_km: sequences are pooled in such cells, and busy ones are quartered twice. By default it is
            about a 64th of the region's width.

    Example:
        >>> from quakejax.bvalue import fit_omori_map
        >>> maps = fit_omori_map(catalog, mc=2.0)  # doctest: +SKIP
        >>> maps.at(-116.5, 33.5).p_interval(0.9)  # doctest: +SKIP
    """
    check_options("exact", cell_km)
    mainshock = mc + 1 if mainshock is None else mainshock
    if not -np.inf < mc <= mainshock < np.inf or not 0 < days < np.inf:
        raise QuakejaxError(
            f"mainshock ({mainshock:g}) must be at least mc ({mc:g}), and days ({days:g}) positive."
        )
    if not isinstance(catalog, Catalog) or not len(catalog):
        raise QuakejaxError("Maps of c and p need a catalog with events.")
    region, bin_width = (
        region or Region.around(catalog.longitude, catalog.latitude),
        settle_bin_width(catalog, None),
    )
    rules = _Rules(region, bin_width, float(lowest_complete_bin(mc, bin_width)), mainshock, days)
    sequences = rules.cut(catalog)
    if len(sequences) < _LEAST_SEQUENCES:
        raise QuakejaxError(
            f"Maps of c and p need {_LEAST_SEQUENCES} sequences that stand out from the background, and "
            f"there are {len(sequences)}. Lower mainshock or mc, or widen the region or the period."
        )
    usual_km = default_cell_km(region)
    site = split_busy_cells(sequences.points / (cell_km or usual_km), 2, levels=2)
    sites, mean = event_sites(sequences.points, site), _regional(sequences)

    def expand(values: Pairs) -> tuple[Pairs, Float[np.ndarray, "sites 2 2"]]:
        gradient, information = np.zeros((sites.size, 2)), np.zeros((sites.size, 2, 2))
        for total, part in zip((gradient, information), sequences.expand(values[site]), strict=True):
            np.add.at(total, site, part)
        return gradient, information

    terms = [
        LoadedCovariance(IsotropicCovariance(0.5, 3 * usual_km), _C),
        LoadedCovariance(IsotropicCovariance(0.5, usual_km / 4), _C),
        LoadedCovariance(IsotropicCovariance(0.1, 3 * usual_km), _P),
        LoadedCovariance(IsotropicCovariance(0.1, usual_km / 4), _P),
        unknown_level(_C, 2.0),
        unknown_level(_P, 0.5),
    ]
    fields = fit_field_pair(
        functools.reduce(operator.add, terms), sites, mean, np.tile(mean, (sites.size, 1)), expand
    )
    c, p = map(float, np.exp(mean))
    return OmoriMap(c, p, float(catalog.time[-1]), rules, sequences, fields)


def _regional(sequences: Sequences) -> Float[np.ndarray, "2"]:
    def loss(values: Float[np.ndarray, "2"]) -> float:
        return -sequences.log_densities(np.tile(values, (len(sequences), 1))).mean()

    return minimize(loss, np.log([0.01, 1.0]), bounds=_BOUNDS, tol=1e-12).x
