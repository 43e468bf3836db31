"""What a forecast says, how it fared and why to doubt it, for the console, the summary and the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quakejax.catalog import Catalog
from quakejax.evaluation import ConsistencyTest, consistency_tests
from quakejax.forecast import CatalogForecast, GriddedForecast, format_chance
from quakejax.notices import option
from quakejax.point_process.forecasting import Outlook
from quakejax.point_process.forecasting.catalogs import forecast_hindsight
from quakejax.point_process.history import modelled_events
from quakejax.point_process.margin import source_events
from quakejax.point_process.presets.strain import missing_history
from quakejax.point_process.results import Fit
from quakejax.point_process.scenario import doubts_about_forecast
from quakejax.times import DAYS_PER_YEAR, SECONDS_PER_DAY, format_time

_SPAN_NAMES = {1.0: "a day", 7.0: "a week", 30.0: "a month", DAYS_PER_YEAR: "a year"}
_LOPSIDED = 0.25
_RECENT_EVENTS = 100
_SUSPECT_GAP = 15
"""A silence this many times the mean interval between recent events looks like the end of the file."""


@dataclass(frozen=True, eq=False)
class Findings:
    """A forecast and everything that is reported about it.

    Attributes:
        past: the history, as the model sees it.
        tested: the forecast for as long as the catalog goes on, or None if it ends before the start.
        observed: the events of that time.
    """

    fit: Fit
    past: Catalog
    simulated: CatalogForecast
    gridded: GriddedForecast
    outlook: Outlook
    tested: CatalogForecast | None
    observed: Catalog
    tests: dict[str, ConsistencyTest]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        fit: Fit,
        catalog: Catalog,
        simulated: CatalogForecast,
        gridded: GriddedForecast,
        outlook: Outlook,
        doubts: Sequence[str] = (),
    ) -> "Findings":
        events = modelled_events(fit.model, catalog, simulated.end)
        known_days = catalog.time[-1] + 1e-9 - simulated.start if len(catalog) else 0.0
        tested, tests = None, {}
        if known_days > 0 and catalog.time[0] < simulated.end:
            tested = (
                simulated if catalog.time[-1] + 1e-9 >= simulated.end else simulated.first_days(known_days)
            )
            tests = consistency_tests(tested, events, grid=gridded.grid)
            if not simulated.region.frame.has_places:
                del tests["spatial"]
        past, observed = events.select(end=simulated.start), events.select(start=simulated.start)
        warnings = (*doubts, *_runaways(simulated, outlook))
        return cls(fit, past, simulated, gridded, outlook, tested, observed, tests, warnings)

    @property
    def headline(self) -> str:
        simulated = self.simulated
        return (
            f"Expect {self.mean_count} events of M >= {simulated.mc:g} in "
            f"{span_name(simulated.end - simulated.start)} from {format_time(simulated.start)} "
            f"(median {self.median_count}; {self.count_interval} in 95% of the catalogs)."
        )

    @property
    def mean_count(self) -> str:
        mean = format_count(self.simulated.expected_count())
        return f"at least {mean}" if self.simulated.stopped.any() else mean

    @property
    def median_count(self) -> str:
        return f"{np.median(self.simulated.counts()):,.0f}{self._or_more(0.5)}"

    @property
    def count_interval(self) -> str:
        low, high = self.simulated.interval()
        return f"{low:,} to {high:,}{self._or_more(0.025)}"

    def _or_more(self, share_above: float) -> str:
        return " or more" if self.simulated.stopped.mean() >= share_above else ""

    @property
    def bounds(self) -> str:
        if not np.any(self.outlook.lower_bound):
            return ""
        return ">= marks a lower bound: catalogs ran away and were cut short, or were too costly to simulate."

    @property
    def extrapolation(self) -> str:
        if not self.outlook.extrapolated.any():
            return ""
        largest = f", M {self.outlook.largest:g}" if len(self.past) else ""
        return f"* Beyond the catalog's largest event{largest}: an extrapolation of the magnitude law."

    @property
    def verdict(self) -> str:
        if self.tested is None:
            return ""
        results = [f"{name} test {outcome(test)}" for name, test in self.tests.items()]
        period = span_name(self.tested.end - self.tested.start)
        part = "" if self.tested is self.simulated else ", where the catalog ends"
        return f"Observed in {period}{part}: {len(self.observed):,}. The {', '.join(results)}."

    def chance_table(self) -> tuple[list[str], list[list[str]]]:
        chances = self.outlook
        bounds = np.broadcast_to(chances.lower_bound, chances.probability.shape)
        rows = [
            [f"M >= {size:g}" + " *" * bool(beyond), *map(format_chance, column, lower)]
            for size, beyond, column, lower in zip(
                chances.magnitudes, chances.extrapolated, chances.probability.T, bounds.T, strict=True
            )
        ]
        return ["Chance of at least one", *map(span_name, chances.days)], rows

    def summary(self) -> dict[str, Any]:
        simulated = self.simulated
        summary = {
            "model": self.fit.model.name,
            "start": format_time(simulated.start),
            "end": format_time(simulated.end),
            "expected_count": simulated.expected_count(),
            "median_count": float(np.median(simulated.counts())),
            "count_interval": dict(zip(("level", "low", "high"), (0.95, *simulated.interval()), strict=True)),
            "stopped_catalogs": int(simulated.stopped.sum()),
            "probabilities": self.outlook.rows(),
            "warnings": self.warnings,
        }
        if self.tested is not None:
            tests = {name: test.summary() for name, test in self.tests.items()}
            summary["observed"] = {
                "end": format_time(self.tested.end),
                "count": len(self.observed),
                "tests": tests,
            }
        return summary


def doubts_about_input(fit: Fit, catalog: Catalog, start: float) -> list[str]:
    """What is amiss with forecasting from this fit and catalog at this time."""
    model = fit.model
    doubts = list(fit.warnings) or ([] if fit.converged else ["The fit did not converge. See its report."])
    doubts += forecast_hindsight(fit, start) + doubts_about_forecast(model, start)
    events = source_events(model, catalog, start + 1 / SECONDS_PER_DAY)
    past, known = events.select(end=start), catalog.time[catalog.time < start][-_RECENT_EVENTS:]
    if not len(past):
        doubts.append("The catalog has no event in the region before the start, so no sequence is continued.")
    elif len(past) >= _RECENT_EVENTS and past.magnitude.min() > model.magnitudes.mc + 0.25:
        doubts.append(
            f"The model is for M >= {model.magnitudes.mc:g}, but the catalog has nothing below "
            f"M {past.magnitude.min():g}. Without the smaller events' aftershocks the forecast is too low."
        )
    if len(known) > 1 and catalog.time[-1] < start:
        usual = max(_SUSPECT_GAP * np.ptp(known) / (len(known) - 1), 1 / 24)
        if start - known[-1] > usual:
            doubts.append(
                f"The catalog ends on {format_time(known[-1])[:19]}, {span_name(start - known[-1])} before "
                "the start. That time is taken to have been quiet, so the forecast is too low if events are "
                "missing."
            )
    if len(events) > len(past):
        doubts.append(
            f"The M {events.magnitude[-1]:g} of {format_time(events.time[-1])} is not before the start, so "
            "it is no part of the history. Start a second later to forecast its aftershocks."
        )
    return doubts + missing_history(model, catalog)


def span_name(days: float) -> str:
    days = round(float(days), 7)
    if days in _SPAN_NAMES:
        return _SPAN_NAMES[days]
    return f"{days:,.5g} days" if days > 1 else f"{days * 24:.3g} hours"


def format_count(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"


def outcome(test: ConsistencyTest) -> str:
    return "had nothing to test" if test.passed is None else "passed" if test.passed else "failed"


def _runaways(simulated: CatalogForecast, outlook: Outlook) -> list[str]:
    warnings, counts = [], np.sort(simulated.counts())
    advice = (
        "If the fit's branching ratio is below 1, these hold the sequence of a rare, very large event. "
        "Otherwise the model is unstable, and its upper limits are far too high."
    )
    if stopped := int(simulated.stopped.sum()):
        warnings.append(
            f"{stopped:,} of {simulated.n_catalogs:,} catalogs ran away and were cut short at {counts[-1]:,} "
            f"events, so the expected counts and the chances are lower bounds for this model. {advice}"
        )
    elif (share := np.max(outlook.n_stopped / np.maximum(outlook.n_catalogs, 1))) > 0.01:
        warnings.append(
            f"{share:.0%} of the catalogs behind the chances for longer periods ran away. {advice}"
        )
    few = len(counts) // 100
    if few and np.median(counts) and (share := counts[-few:].sum() / counts.sum()) > _LOPSIDED:
        warnings.append(
            f"The largest 1% of the catalogs hold {share:.0%} of the events, so the mean and the map's rates "
            "are uncertain and say little about a typical outcome. Go by the median and the interval."
        )
    if (skipped := outlook.days[outlook.n_catalogs == 0]).size:
        warnings.append(
            f"Simulating {span_name(skipped.min())} would take long, so its chances are only lower bounds. "
            f"To simulate it, give {option('days')} {skipped.min():g}."
        )
    return warnings
