"""Forecast the aftershocks of one mainshock, or of many side by side."""

from collections.abc import Iterator
from collections.abc import Sequence as Many
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from quakejax.aftershocks.models import Belief, Model, ReasenbergJones, WorldModel
from quakejax.aftershocks.simulation import BACKGROUND, Futures, check_size, place, simulate
from quakejax.aftershocks.situation import Events, Situation
from quakejax.aftershocks.table import Table
from quakejax.catalog import Catalog
from quakejax.display import Display
from quakejax.errors import HindsightWarning, QuakejaxError
from quakejax.forecast import CatalogForecast
from quakejax.magnitudes import bin_magnitudes
from quakejax.mainshocks import BIN_WIDTH, Mainshock
from quakejax.notices import option, warn
from quakejax.progress import progress
from quakejax.times import SECONDS_PER_DAY, TimeLike

if TYPE_CHECKING:
    from quakejax.reports.page import Report

MOST_DAYS = 731
_CASCADE = 1.5  # About so many events come in all for each direct one.
MODELS: dict[str, type[Model]] = {model.name: model for model in (WorldModel, ReasenbergJones)}


@dataclass(frozen=True, eq=False, repr=False)
class Update:
    """A model that has seen a sequence. It gives the table, and catalogs of any length.

    Attributes:
        warnings: reasons to trust its forecasts less.
    """

    situation: Situation
    model: Model
    belief: Belief
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, situations: Many[Situation], model: Model) -> list["Update"]:
        """Update the model by each situation, side by side, and warn of what is doubtful."""
        sequences = [
            model.follow(each.survey(each.start), each.mainshock, each.elapsed, each.radius_km)
            for each in situations
        ]
        updates = []
        for situation, belief in zip(situations, model.condition(sequences), strict=True):
            doubts, early = (
                [*situation.warnings, *model.doubts(belief.sequence)],
                model.hindsight(situation.start),
            )
            warn(*doubts)
            warn(*early, category=HindsightWarning)
            updates.append(cls(situation, model, belief, (*doubts, *early)))
        return updates

    @property
    def radius_km(self) -> float:
        return self.situation.radius_km or self.belief.sequence.radius_km

    @property
    def centre(self) -> Mainshock:
        """The mainshock, moved to the zone's centre if that is not its epicentre."""
        return self.belief.sequence.centre

    @property
    def headline_window(self) -> int:
        """The table's window to lead with, as the USGS chooses: a week, then a month, then a year."""
        return 1 + int(np.searchsorted([26, 343], self.situation.elapsed, side="right"))

    def catalogs_holding(self, events: int, days: float) -> int:
        """About how many catalogs hold so many events in all, to one digit, and at least 100."""
        count = events / max(
            _CASCADE * self.belief.futures(256, _generator(0, 4)).direct(days).sum(axis=0).mean(), 1e-3
        )
        return max(int(float(f"{count:.0e}")), 100)

    def observed(self, start: float, end: float, mc: float | None = None) -> Catalog:
        """The catalog's events in the zone, rounded and without the mainshock. By default from mc up."""
        situation, mc = self.situation, self.situation.mc if mc is None else mc
        events = situation.catalog.select(start=start, end=end, mc=mc - BIN_WIDTH)
        events = events.with_magnitudes(bin_magnitudes(events.magnitude, BIN_WIDTH)).select(mc=mc)
        inside = np.hypot(*self.centre.to_km(events.longitude, events.latitude)) <= self.radius_km
        inside[np.flatnonzero(inside & (events.time == situation.mainshock.time))[:1]] = False
        return events[inside & ~(events.depth > situation.deepest)]

    def table(self, n_catalogs: int, seed: int) -> Table:
        return self.belief.table(self.radius_km, n_catalogs, _generator(seed, 1))

    def catalogs(self, days: float, n_catalogs: int, seed: int) -> "AftershockForecast":
        check_options(days, n_catalogs, seed)
        generator, situation = _generator(seed, 0), self.situation
        futures = self.belief.futures(n_catalogs, generator)
        check_size([futures], days, kept=True)
        columns = map(np.concatenate, zip(*self._columns(futures, days, generator), strict=True))
        about = (situation.start, situation.start + days, self.centre.zone(self.radius_km), situation.mc)
        stopped = np.zeros(n_catalogs, bool)
        return AftershockForecast(*about, BIN_WIDTH, n_catalogs, *columns, stopped, self, seed)  # type: ignore[call-arg, arg-type]

    def _columns(self, futures: Futures, days: float, generator: np.random.Generator) -> Iterator[tuple]:
        sequence, places = self.belief.sequence, self.belief.places(days)
        depths = np.append(sequence.depth[sequence.counted & (sequence.lag > 0)], sequence.mainshock.depth)
        depths = depths[np.isfinite(depths)] if np.isfinite(depths).any() else depths
        with progress("Simulating catalogs", len(futures)) as advance:
            for run, events in simulate([futures], days, generator):
                points = place(events, places, sequence.radius_km, sequence.mc, generator)
                rows = np.argsort(events.catalog * (2.0 * days) + events.wait)
                if self.radius_km < sequence.radius_km:
                    rows = rows[np.hypot(*points[rows].T) <= self.radius_km]
                yield (
                    events.catalog[rows],
                    self.situation.start + events.wait[rows].astype(float),
                    *self.centre.to_degrees(*points[rows].T),
                    np.round(sequence.mc + BIN_WIDTH * events.steps[rows], 1),
                    generator.choice(depths, len(rows)),
                    events.parent[rows] != BACKGROUND,
                )
                advance(run.stop - run.start)


@dataclass(frozen=True, eq=False, repr=False)
class AftershockForecast(CatalogForecast):
    """A `CatalogForecast` whose region is a mainshock's zone. `forecast` makes one.

    Magnitudes are rounded to 0.1. Depths are drawn from those of the sequence so far.

    Attributes:
        update: the model that has seen the sequence, with the choices that led to it.
    """

    update: Update
    seed: int

    @property
    def mainshock(self) -> Mainshock:
        return self.update.situation.mainshock

    @property
    def radius_km(self) -> float:
        return self.update.radius_km

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.update.warnings

    def table(self) -> Table:
        """The chances and ranges for M3 to M7 in the zone in a day, a week, a month and a year.

        It is counted from as many new catalogs, a year long, so it takes a little longer than the forecast.
        """
        return self.update.table(self.n_catalogs, self.seed)

    def report(self) -> "Report":
        """The page that `quakejax aftershocks` writes, with a replay if the catalog goes on."""
        from quakejax.reports.aftershocks.findings import Findings
        from quakejax.reports.aftershocks.sections import aftershock_report

        return aftershock_report(Findings.of(self, self.table()))

    def observed(self, catalog: Catalog) -> Catalog:
        """The events of a real catalog that this forecast is about."""
        events = super().observed(catalog)
        return events[~(events.depth > self.update.situation.deepest)]

    def _display(self) -> Display:
        shown = super()._display()
        zone = f"within {self.radius_km:.0f} km of {self.update.centre.place}"
        facts = {"Mainshock": repr(self.mainshock), **shown.facts, "Model": self.update.model.name}
        if self.mainshock.located and self.region == self.update.centre.zone(self.radius_km):
            facts["Region"] = zone
        title = f"AftershockForecast: {self.n_catalogs:,} simulated catalogs"
        return replace(shown, title=title, facts=facts, warnings=self.warnings)


def forecast(
    catalog: Events,
    mainshock: TimeLike | None = None,
    start: TimeLike | None = None,
    days: float = 7.0,
    mc: float | None = None,
    radius_km: float | None = None,
    n_catalogs: int = 10_000,
    seed: int = 0,
    *,
    model: Model | str | None = None,
) -> AftershockForecast:
    """Simulate the catalogs that may follow a mainshock. Nothing has to be fitted first.

    Args:
        catalog: from `read_catalog` or `select`. The mainshock alone will do; its aftershocks so far and the
            region's earlier years make the forecast sharper. No event from `start` on is used.
        mainshock: its time, to within ten seconds or to the minute. Default: the main event of the catalog's
            latest large sequence.
        start: of the forecast. Default: the catalog's end.
        days: its length, up to two years.
        mc: the smallest magnitude that is forecast. Default: the catalog's completeness about the mainshock.
        radius_km: of the zone. Default: `zone_radius` of the mainshock's magnitude.
        n_catalogs: how many to simulate.
        seed: the same seed gives the same catalogs.
        model: a `WorldModel`, which is the default, or the USGS's formula, `ReasenbergJones`.

    Example:
        >>> import quakejax as qj
        >>> from quakejax import aftershocks
        >>> from quakejax.times import to_days
        >>> shock = qj.Catalog([to_days("2024-01-01T07:10")], [137.27], [37.49], [7.5], [10.0])
        >>> week = aftershocks.forecast(shock, mc=5.0, n_catalogs=1000)
        >>> round(week.radius_km), week.probability(magnitude=5.0) > 0.9
        (155, True)
    """
    check_options(days, n_catalogs, seed)
    model = choose_model(model)
    (update,) = Update.of([Situation.of(catalog, mainshock, start, mc, radius_km, model.usual_mc)], model)
    return update.catalogs(days, n_catalogs, seed)


def running_counts(
    beliefs: Many[Belief],
    waits: Float[np.ndarray, " waits"],
    n_catalogs: int,
    generator: np.random.Generator,
    radius_km: float | None = None,
) -> Int[np.ndarray, "sequences catalogs waits"]:
    """Simulate many sequences side by side, and count their events up to each of the rising `waits`.

    With a radius, only the events within it count.
    """
    futures = [belief.futures(n_catalogs, generator) for belief in beliefs]
    days, counts = float(waits[-1]), []
    if radius_km is None or all(radius_km >= belief.sequence.radius_km for belief in beliefs):
        counts = [events.running_counts(run, waits) for run, events in simulate(futures, days, generator)]
    else:
        for belief, each in zip(beliefs, futures, strict=True):
            runs = belief.simulate_within(radius_km, each, days, generator)
            counts += [events.running_counts(run, waits, inside) for run, events, inside in runs]
    return np.concatenate(counts).reshape(len(beliefs), n_catalogs, -1)


def choose_model(model: Model | str | None) -> Model:
    if isinstance(model, Model):
        return model
    if (name := model or WorldModel.name) not in MODELS:
        raise QuakejaxError(f"{option('model')} is {' or '.join(MODELS)}, not {model!r}.")
    return MODELS[name]()


def check_options(days: float, n_catalogs: int, seed: int) -> None:
    if not 1 / SECONDS_PER_DAY <= days <= MOST_DAYS:
        raise QuakejaxError(f"{option('days')} must be from one second to two years, not {days:g}.")
    if not (isinstance(n_catalogs, int | np.integer) and 1 <= n_catalogs <= 1_000_000):
        raise QuakejaxError(
            f"The number of catalogs must be a whole number from 1 to a million, not {n_catalogs}."
        )
    if not (isinstance(seed, int | np.integer) and seed >= 0):
        raise QuakejaxError(f"{option('seed')} must be a whole number, 0 or more, not {seed}.")


def _generator(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose])
