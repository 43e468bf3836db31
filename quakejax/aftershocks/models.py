"""The two models that forecast aftershocks, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from collections.abc import Sequence as Many
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from quakejax.aftershocks import world
from quakejax.aftershocks.evidence import TIME_EDGES, WINDOWS
from quakejax.aftershocks.magnitudes import SEGMENTS
from quakejax.aftershocks.places import Mixture
from quakejax.aftershocks.prior import Prior, world_prior
from quakejax.aftershocks.reasenberg_jones import (
    REGIMES,
    Completeness,
    Formula,
    Regime,
    RegimeGrid,
    california_regime,
)
from quakejax.aftershocks.sequence import Sequence, Survey
from quakejax.aftershocks.simulation import Events, Futures, Laws, check_size, place, simulate
from quakejax.aftershocks.table import BAR_EDGES, FRACTILES, MAGNITUDES, Table, tally
from quakejax.aftershocks.update import LN10, Normal, Parameters
from quakejax.errors import QuakejaxError
from quakejax.hindsight import hindsight
from quakejax.mainshocks import DEEPEST_KM, WORLD_MC, Mainshock, zone_radius
from quakejax.notices import option
from quakejax.progress import progress

FALLBACK_REGIME = REGIMES["ANSR-SHALCON"]


class Comparison(NamedTuple):
    """A parameter before and after the aftershocks were seen: its median and the ends of its 95% range."""

    name: str
    typical: tuple[float, float, float]
    here: tuple[float, float, float]


class Belief(ABC):
    """What a model holds of one sequence, once it has seen it."""

    sequence: Sequence

    @abstractmethod
    def futures(self, count: int, generator: np.random.Generator) -> Futures:
        """The laws of so many catalogs."""

    @abstractmethod
    def places(self, days: float) -> Mixture:
        """Where the events of the next days will fall."""

    @abstractmethod
    def fitted(self) -> Float[np.ndarray, " edges"]:
        """The expected number of catalogued aftershocks so far, up to each of the `TIME_EDGES`."""

    @abstractmethod
    def comparisons(self) -> list[Comparison]:
        """The parameters that the sequence updated."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """`model` in forecast.json."""

    def table(self, radius_km: float, n_catalogs: int, generator: np.random.Generator) -> Table:
        """Counted from simulated years, within a radius of at most the sequence's."""
        sequence, futures = self.sequence, self.futures(n_catalogs, generator)
        check_size([futures], WINDOWS[-1], kept=False)
        runs = self.simulate_within(radius_km, futures, WINDOWS[-1], generator)
        counts = tally(runs, futures, self.magnitudes - sequence.mc, generator)
        return Table.of_counts(self.start, sequence.mc, self.magnitudes, counts)

    def simulate_within(
        self, radius_km: float, futures: Futures, days: float, generator: np.random.Generator
    ) -> Iterator[tuple[slice, Events, Bool[np.ndarray, " events"]]]:
        """The runs of `simulate`, each with its events that lie within a radius. Only a cut needs places."""
        sequence = self.sequence
        places = self.places(min(days, WINDOWS[1])) if radius_km < sequence.radius_km else None
        with progress("Simulating", len(futures)) as advance:
            for run, events in simulate([futures], days, generator):
                inside = np.ones(len(events.wait), bool)
                if places is not None:
                    points = place(events, places, sequence.radius_km, sequence.mc, generator)
                    inside = np.hypot(*points.T) <= radius_km
                yield run, events, inside
                advance(run.stop - run.start)

    @property
    def start(self) -> float:
        return self.sequence.mainshock.time + self.sequence.elapsed

    @property
    def magnitudes(self) -> Float[np.ndarray, " magnitudes"]:
        return np.array([*MAGNITUDES, self.sequence.mainshock.magnitude])


class Model(ABC):
    """A way to forecast aftershocks."""

    name: ClassVar[str]

    @abstractmethod
    def follow(
        self, survey: Survey, mainshock: Mainshock, elapsed: float, radius_km: float | None
    ) -> Sequence:
        """The sequence that it reads, in a zone that holds the user's."""

    @abstractmethod
    def condition(self, sequences: Many[Sequence]) -> Many[Belief]:
        """Update it by each of the sequences."""

    @abstractmethod
    def doubts(self, sequence: Sequence) -> list[str]:
        """Reasons to trust it less for this sequence."""

    def usual_mc(self, mainshock: Mainshock) -> float | None:
        """The mc that it takes unless the catalog is clearly coarser, or None to leave it to the data."""
        return None

    def hindsight(self, start: float) -> list[str]:
        """A warning if it has learnt from events after `start`."""
        return []


@dataclass(frozen=True)
class WorldModel(Model):
    """The model that is trained on the world's sequences, and adapts to each.

    Attributes:
        prior: by default the one that comes with quakejax.

    Example:
        >>> from quakejax import aftershocks
        >>> model = aftershocks.WorldModel(aftershocks.world_prior())
        >>> week = aftershocks.forecast(catalog, model=model)  # doctest: +SKIP
    """

    prior: Prior = field(default_factory=world_prior)
    name = "world"

    def follow(
        self, survey: Survey, mainshock: Mainshock, elapsed: float, radius_km: float | None
    ) -> Sequence:
        # The prior is of whole sequences, so a smaller zone is cut from the usual one afterwards.
        return survey.sequence(
            mainshock, elapsed, max(radius_km or 0.0, float(zone_radius(mainshock.magnitude)))
        )

    def condition(self, sequences: Many[Sequence]) -> Many[Belief]:
        return [WorldBelief(self.prior, updated) for updated in world.update(self.prior, sequences)]

    def doubts(self, sequence: Sequence) -> list[str]:
        mainshock, doubts = sequence.mainshock, []
        if mainshock.depth > DEEPEST_KM:
            doubts.append(
                f"The mainshock is {mainshock.depth:.0f} km deep, and the model has learnt from none below "
                "70 km. Deep earthquakes have few aftershocks, so the forecast is probably too high."
            )
        if sequence.elapsed > WINDOWS[-1] + 1:
            doubts.append(
                "The mainshock is over a year old, and the model has learnt from no forecast so late. For a "
                "region in quiet times, fit a model to its catalog and forecast from that."
            )
        if mainshock.magnitude < 3.85:
            doubts.append("The model has learnt from no mainshock below M3.9, so this forecast is untested.")
        if mainshock.magnitude - sequence.mc > 5.55:
            doubts.append(
                "The model has learnt from no sequence with mc so far below its mainshock, so this "
                f"forecast is untested. A higher {option('mc')} is safer."
            )
        if sequence.radius_km > 1.5 * zone_radius(mainshock.magnitude):
            doubts.append(
                f"The model has learnt from zones of {zone_radius(mainshock.magnitude):.0f} km for this "
                "magnitude. In one so much wider it is untested, and may spread the events too far."
            )
        return doubts

    def hindsight(self, start: float) -> list[str]:
        return hindsight(self.prior.seen_until, start, "The aftershock model's prior")


@dataclass(frozen=True, eq=False)
class WorldBelief(Belief):
    prior: Prior
    updated: world.Updated

    @property
    def sequence(self) -> Sequence:  # type: ignore[override]
        return self.updated.sequence

    def futures(self, count: int, generator: np.random.Generator) -> Futures:
        return self.updated.futures(count, generator)

    def places(self, days: float) -> Mixture:
        return world.expected_places(self.prior, [self.sequence], days)[0]

    def fitted(self) -> Float[np.ndarray, " edges"]:
        return np.append(0.0, np.cumsum(self.updated.now.fitted))

    def comparisons(self) -> list[Comparison]:
        typical, here = (_ranges(normal) for normal in (self.updated.prior, self.updated.posterior))
        return [Comparison(_MEANINGS[name], typical[name], here[name]) for name in _MEANINGS]

    def description(self) -> dict[str, Any]:
        parameters: dict[str, Any] = {"magMain": self.sequence.mainshock.magnitude, "Mcat": self.sequence.mc}
        parameters |= {
            name: float(f"{values[0]:.4g}") for name, values in _ranges(self.updated.posterior).items()
        }
        spread = Parameters.of(np.sqrt(np.diag(self.updated.posterior.covariance)))
        parameters |= {
            "aSigma": round(float(spread.log_productivity) / LN10, 4),
            "pSigma": round(float(spread.p), 4),
        }
        name = "quakejax aftershock model (trained on the world, updated by the sequence)"
        return {"name": name, "reference": "docs/aftershocks.md of quakejax", "parameters": parameters}


_MEANINGS = {
    "a": "Productivity, a (one more is ten times the aftershocks)",
    "p": "Decay, p (of the mainshock's own aftershocks; higher dies away sooner)",
    "b": "b-value (higher has fewer large events)",
    "blindHours": "Hours until half of the smallest events are detected",
    "k": "Triggering by other events, k",
    "backgroundPerYear": "Unrelated events in the zone a year",
}


def _ranges(normal: Normal) -> dict[str, tuple[float, float, float]]:
    spread = np.sqrt(np.diag(normal.covariance))
    at = Parameters.of(normal.mean + np.array([[0.0], [-1.96], [1.96]]) * spread)
    values = (
        at.log_productivity / LN10,
        at.p,
        np.exp(at.log_b),
        24 * np.exp(at.log_blind_days) / (2 ** (1 / max(float(at.p[0]), 0.5)) - 1),
        np.exp(at.log_triggering),
        365.25 * np.exp(at.log_background),
    )
    return {name: tuple(np.asarray(each).tolist()) for name, each in zip(_MEANINGS, values, strict=True)}


@dataclass(frozen=True)
class ReasenbergJones(Model):
    """The USGS's automatic forecast: generic for three hours, and then with its productivity updated.

    Its zone has a radius of 10^(-3.22 + 0.69 M) km, within 10 to 2,000, about the centroid of the aftershocks
    within that distance of the epicentre. It says nothing of places, so its catalogs fill the zone evenly.

    Attributes:
        regime: a name such as "SZ-GENERIC", or the global grid from `quakejax.io.regimes.read_regimes`.
            California's regimes are built in, and override the grid. Elsewhere None means active shallow
            crust.

    Example:
        >>> from quakejax import aftershocks
        >>> model = aftershocks.ReasenbergJones("SZ-GENERIC")
        >>> week = aftershocks.forecast(catalog, model=model)  # doctest: +SKIP
    """

    regime: str | RegimeGrid | None = None
    name = "reasenberg-jones"

    def __post_init__(self) -> None:
        if isinstance(self.regime, str) and self.regime.upper() not in REGIMES:
            raise QuakejaxError(
                f"There is no regime named {self.regime!r}. The regimes are {', '.join(REGIMES)}."
            )

    def usual_mc(self, mainshock: Mainshock) -> float:
        return 3.0 if california_regime(mainshock.longitude, mainshock.latitude) else WORLD_MC

    def regime_of(self, mainshock: Mainshock) -> Regime | None:
        """None where it is not known."""
        if isinstance(self.regime, str):
            return REGIMES[self.regime.upper()]
        if not mainshock.located:
            return None
        found = california_regime(mainshock.longitude, mainshock.latitude)
        if found is None and self.regime is not None:
            return self.regime.at(mainshock.longitude, mainshock.latitude)
        return found

    def follow(
        self, survey: Survey, mainshock: Mainshock, elapsed: float, radius_km: float | None
    ) -> Sequence:
        if radius_km is not None:
            return survey.sequence(mainshock, elapsed, radius_km)
        radius = float(np.clip(10 ** (-3.22 + 0.69 * mainshock.magnitude), 10, 2000))
        first = survey.sequence(mainshock, elapsed, radius)
        if not (chosen := first.inside & (first.lag > 0)).any():
            return first
        longitude, latitude = mainshock.to_degrees(first.east[chosen].mean(), first.north[chosen].mean())
        centre = replace(mainshock, longitude=float(longitude), latitude=float(latitude))
        return replace(survey.sequence(centre, elapsed, radius), mainshock=mainshock, moved_to=centre)

    def condition(self, sequences: Many[Sequence]) -> Many[Belief]:
        beliefs = []
        for sequence in sequences:
            regime = self.regime_of(sequence.mainshock) or FALLBACK_REGIME
            generic = Formula.generic(sequence.mainshock, regime, Completeness.usual(sequence.mc))
            is_updated = sequence.elapsed >= 3 / 24 - 1e-9
            beliefs.append(
                FormulaBelief(sequence, generic, generic.updated(sequence) if is_updated else generic)
            )
        return beliefs

    def doubts(self, sequence: Sequence) -> list[str]:
        if self.regime_of(sequence.mainshock) is not None:
            return []
        return [
            "The tectonic regime is not known outside California, so ANSR-SHALCON, active shallow crust, is "
            f"assumed. For the USGS's own forecast give {option('regime')}: a regime's name, or their grid."
        ]


@dataclass(frozen=True, eq=False)
class FormulaBelief(Belief):
    sequence: Sequence
    generic: Formula
    formula: Formula

    def futures(self, count: int, generator: np.random.Generator) -> Futures:
        excess, regime = self.sequence.mainshock.magnitude - self.sequence.mc, self.formula.regime
        amplitude, none = 10 ** (self.formula.draw_a(count, generator) + excess), np.zeros(count)
        edges = np.tile(np.linspace(0, 10 - self.sequence.mc, SEGMENTS + 1), (count, 1))
        laws = Laws(
            amplitude, none + regime.p, none, none, none, none, none + regime.c, 1 + 0 * edges[:, 1:], edges
        )
        return Futures(laws, self.sequence.elapsed, none[:0], none[:0])

    def places(self, days: float) -> Mixture:
        """The middle of a very wide kernel, which is even to within a tenth."""
        return Mixture(np.ones(1), np.zeros((1, 2)), np.array([[16.0, 0, 16.0]]), np.array([25.0]))  # type: ignore[arg-type]

    def fitted(self) -> Float[np.ndarray, " edges"]:
        lags = self.sequence.elapsed * TIME_EDGES
        exposures = [self.formula.exposure(0.0, lag, self.sequence.mc, detected=True) for lag in lags]
        return 10**self.formula.a * np.array(exposures)

    def comparisons(self) -> list[Comparison]:
        return [Comparison(_MEANINGS["a"], self.generic.a_range, self.formula.a_range)]

    def description(self) -> dict[str, Any]:
        formula, kind = self.formula, "Generic" if self.formula.used is None else "Bayesian Combination"
        parameters = {"a": formula.a, "b": 1.0, "magMain": formula.mainshock.magnitude}
        parameters |= {
            "p": formula.regime.p,
            "c": formula.regime.c,
            "aSigma": round(formula.a_sigma, 4),
            "pSigma": 0.0,
        }
        parameters |= dict(zip(("Mcat", "F", "G", "H"), formula.completeness, strict=True))
        name = f"Reasenberg-Jones (1989, 1994) aftershock model ({kind})"
        return {
            "name": name,
            "reference": f"Page et al. (2016), {formula.regime.name}",
            "parameters": parameters,
        }

    def table(self, radius_km: float, n_catalogs: int, generator: np.random.Generator) -> Table:
        """Exact, and of all events, detected or not."""
        formula, shape = self.formula, (len(WINDOWS), len(self.magnitudes), -1)
        exposures = [
            formula.exposure(self.sequence.elapsed, days, size)
            for days in WINDOWS
            for size in self.magnitudes
        ]
        at_least = np.reshape([1 - formula.cumulative(each, BAR_EDGES - 1) for each in exposures], shape)
        fractiles = np.reshape([formula.quantiles(each, FRACTILES) for each in exposures], shape)
        bars = -np.diff(at_least, append=0.0)
        return Table(self.start, self.sequence.mc, self.magnitudes, at_least[..., 1], fractiles, bars, None)
