"""A point-process forecast from request to bulletin: catalogs, chances, a grid, tests, a report and files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.evaluation.gridding import default_grid
from quakejax.forecast import CatalogForecast, GriddedForecast
from quakejax.geometry import Grid, Region, Trace
from quakejax.io.csep import (
    USUAL_DEPTHS,
    write_catalog_forecast,
    write_gridded_forecast,
    write_observed_catalog,
)
from quakejax.io.results import ResultFolder
from quakejax.magnitudes import bin_magnitudes
from quakejax.notices import choice, option, say, warn
from quakejax.point_process import Fit, Outlook
from quakejax.point_process.forecasting.catalogs import forecast_hindsight
from quakejax.point_process.forecasting.direct import check_magnitudes
from quakejax.point_process.gaps import gaps_of
from quakejax.point_process.history import modelled_events
from quakejax.point_process.margin import describe_margin
from quakejax.reports.forecast.findings import Findings, doubts_about_input
from quakejax.selection import steps
from quakejax.selection.checks import check_history
from quakejax.selection.events import as_reading
from quakejax.selection.periods import overlapping, periods_text
from quakejax.selection.source import CatalogReading
from quakejax.times import SECONDS_PER_DAY, TimeLike, format_time, to_days
from quakejax.workflows.base import Events, Job, source_and_period
from quakejax.workflows.experiment import Experiment

if TYPE_CHECKING:
    from quakejax.reports.page import Report

_MOST_DAYS = 365_250
_MOST_CELLS = 250_000


def forecast_grid(region: Region, step: float | None) -> Grid:
    """The grid that the option `cell_size` asks for."""
    name = option("cell_size")
    if step is None:
        return default_grid(region)
    if not region.frame.has_places:
        raise QuakejaxError(f"{name} needs epicentres, and the catalog has none.")
    if region.frame.is_local and not 0 < step <= 1e6:
        raise QuakejaxError(f"{name} must be above 0 and at most a million metres, not {step:g}.")
    if region.frame.on_earth and not 1e-5 <= step <= 90:
        raise QuakejaxError(f"{name} must be from 0.00001 to 90 degrees, not {step:g}.")
    if (grid := Grid.in_degrees(region, step / region.frame.per_degree)).size > _MOST_CELLS:
        raise QuakejaxError(f"{name} {step:g} gives {grid.size:,} cells, and the most is {_MOST_CELLS:,}.")
    return grid


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """What to forecast, checked. `source` may go on past `start`: those events only test the forecast."""

    fit: Fit
    source: CatalogReading
    start: float
    start_from_data: bool
    days: float
    n_catalogs: int
    seed: int
    max_events: int | None = None
    magnitudes: Sequence[float] | None = None
    cell_size: float | None = None

    @classmethod
    def of(
        cls,
        fit: Fit,
        events: Events | CatalogReading,
        start: TimeLike | None,
        depth: steps.Depths | None = None,
        **options: Any,
    ) -> Self:
        """By default the start is the end of a selection, or the second after a catalog's last event."""
        given, _, end = source_and_period(events, None)
        source = as_reading(given)
        if start is None and end is None:
            if not len(source.catalog):
                raise QuakejaxError(
                    f"The catalog holds no earthquake, so the forecast needs a {option('start')}."
                )
            end = steps.whole_second(source.catalog.time[-1], 1)
        catalog = steps.within_depths(source.catalog, depth).in_frame(fit.model.region.frame)
        source = replace(source, catalog=catalog)
        begin = end if start is None else to_days(start)
        assert begin is not None
        return cls(fit=fit, source=source, start=begin, start_from_data=start is None, **options)

    def __post_init__(self) -> None:
        if not 1 / SECONDS_PER_DAY <= self.days <= _MOST_DAYS:
            raise QuakejaxError(
                f"{option('days')} must be from one second to 1,000 years, not {self.days:g}."
            )
        model = self.fit.model
        if gaps := overlapping(gaps_of(model), self.start, self.start + self.days):
            raise QuakejaxError(
                f"The fit leaves out {periods_text(gaps)}, so it expects no recorded event then. Forecast "
                f"another time with {option('start')}, or fit without {option('exclude')}."
            )
        check_magnitudes(model, model.magnitudes.mc if self.magnitudes is None else self.magnitudes)

    @cached_property
    def grid(self) -> Grid:
        return forecast_grid(self.fit.model.region, self.cell_size)

    @cached_property
    def past(self) -> Catalog:
        """The history, as the model sees it."""
        return modelled_events(self.fit.model, self.source.catalog, self.start)

    @cached_property
    def doubts(self) -> list[str]:
        of_the_events = (*self.source.warnings, *check_history(self.past, self.source))
        return [*of_the_events, *doubts_about_input(self.fit, self.source.catalog, self.start)]

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "start": format_time(self.start),
            "days": self.days,
            "simulations": self.n_catalogs,
            "mc": self.fit.model.magnitudes.mc,
            "cell_size": self.fit.model.region.frame.size_of(self.grid),
            "magnitudes": self.magnitudes,
            "max_events": self.max_events,
        }

    def warn_of_doubts(self) -> None:
        """Hindsight is left to the simulation, which gives it a warning of its own kind."""
        of_hindsight = forecast_hindsight(self.fit, self.start)
        warn(*(doubt for doubt in self.doubts if doubt not in of_hindsight))

    def record(self, folder: ResultFolder) -> None:
        """Note the history in the summary. Later events count too, as the forecast is tested on them."""
        source, past = self.source, self.past
        records = sum(read.records for read in source.sources)
        folder.record_data(past, simulated="simulated" in past.extra, records=records)
        folder.summary["input"] = {"files": source.sources, "left_out": source.left_out, "history": len(past)}

    def simulate(self) -> CatalogForecast:
        options: dict[str, Any] = {
            "n_catalogs": self.n_catalogs,
            "seed": self.seed,
            "max_events": self.max_events,
        }
        return pp.forecast(self.fit, self.source.catalog, self.start, self.days, **options)

    def issue(self, folder: ResultFolder | None = None) -> "Bulletin":
        fit, catalog, grid, job = self.fit, self.source.catalog, self.grid, Job(folder=folder)
        where = fit.model.region if fit.model.region.frame.has_places else "time alone"
        say(
            f"Forecasting M >= {fit.model.magnitudes.mc:g} in {where}, "
            f"after {len(self.past):,} events of history:",
            choice("start", format_time(self.start), from_data=self.start_from_data),
            choice("days", self.days, from_data=False),
            choice("simulations", self.n_catalogs, from_data=False),
            *describe_margin(fit.model, catalog, self.start),
        )
        self.warn_of_doubts()
        with job.timed("simulation"):
            simulated = self.simulate()
        with job.timed("probabilities"):
            options: dict[str, Any] = {
                "magnitudes": self.magnitudes,
                "seed": self.seed,
                "max_events": self.max_events,
            }
            chances = pp.outlook(fit, catalog, self.start, simulated=simulated, **options)
            gridded = pp.gridded_forecast(fit, simulated, grid)
        findings = Findings.of(fit, catalog, simulated, gridded, chances, self.doubts)
        warn(*findings.warnings[len(self.doubts) :])
        return Bulletin(self, findings)


class Bulletin(Displayed):
    """A forecast with everything that is reported about it. `FittedPointProcess.bulletin` returns one.

    Example:
        >>> bulletin = fit.bulletin(events, days=7)  # doctest: +SKIP
        >>> bulletin.report().save("week.html")  # doctest: +SKIP
    """

    def __init__(self, request: Request, findings: Findings) -> None:
        self._request, self._findings = request, findings

    @property
    def forecast(self) -> CatalogForecast:
        """The simulated catalogs."""
        return self._findings.simulated

    @property
    def gridded(self) -> GriddedForecast:
        """Expected numbers by cell and magnitude."""
        return self._findings.gridded

    @property
    def outlook(self) -> Outlook:
        """The chances of large events in a day, a week, a month and a year."""
        return self._findings.outlook

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._findings.warnings

    def report(self, faults: Sequence[Trace] = ()) -> "Report":
        """The page, with `faults` drawn on its maps."""
        from quakejax.reports.forecast.sections import forecast_report
        from quakejax.reports.maps import Basemap

        report = forecast_report(self._findings, Basemap(faults=faults))
        report.simulated = "simulated" in self._findings.past.extra
        return report

    def save(
        self, path: str | Path, *, overwrite: bool = False, experiment: Experiment | None = None
    ) -> None:
        """Write the folder that `quakejax forecast` writes, with catalogs.csv and gridded.dat for pyCSEP.

        With an `experiment` those two follow its rules, and observed.csv has the real events that do.
        """
        request = self._request
        with ResultFolder(
            path, "forecast", settings=request.settings, seed=request.seed, overwrite=overwrite
        ) as folder:
            self.write(folder, experiment=experiment)

    def write(
        self, folder: ResultFolder, faults: Sequence[Trace] = (), *, experiment: Experiment | None = None
    ) -> None:
        """The same, within a result folder that is being written."""
        self._request.record(folder)
        depths = self._request.fit.model.depths
        folder.summary |= self._findings.summary()
        with folder.timed("files"):
            layer = USUAL_DEPTHS if depths is None else (depths.top, depths.bottom)
            if experiment is None:
                write_catalog_forecast(self.forecast, folder.file("catalogs.csv"))
                if self.gridded.frame.has_places:
                    write_gridded_forecast(self.gridded, folder.file("gridded.dat"), depths=layer)
            else:
                self._write_for(experiment, folder, layer)
        with folder.timed("report"):
            self.report(faults).write(folder)

    def _write_for(self, experiment: Experiment, folder: ResultFolder, layer: tuple[float, float]) -> None:
        request, findings = self._request, self._findings
        model, past = request.fit.model, findings.past
        warn(*(doubts := experiment._check(model, past)))
        catalogs = experiment._catalogs(self.forecast, model, past, request.seed)
        gridded = experiment._gridded(self.forecast, request.fit, past, request.grid)
        write_catalog_forecast(catalogs, folder.file("catalogs.csv"))
        write_gridded_forecast(gridded, folder.file("gridded.dat"), depths=experiment._layer or layer)
        written = experiment._settings(model.magnitudes) | {
            "cells": int(gridded.active.sum()),
            "expected_count": catalogs.expected_count(),
            "gridded_count": gridded.expected_count(),
        }
        if findings.tested is not None:
            events = request.source.catalog.select(start=catalogs.start, end=catalogs.end)
            if experiment.grid is None:
                events = events.select(region=model.region)
            binned = events.with_magnitudes(bin_magnitudes(events.magnitude, model.magnitudes.bin_width))
            observed = experiment._observed(binned, model)
            for name in ("observed.csv", "observed.json"):
                write_observed_catalog(observed, folder.file(name), region=model.region)
            written["observed_count"] = len(observed)
        folder.summary |= {"experiment": written, "warnings": [*self.warnings, *doubts]}
        say(
            f"The files for the experiment hold {written['expected_count']:.4g} events of M >= "
            f"{written['min_magnitude']:g} on average. The report is of the whole forecast."
        )

    def _display(self) -> Display:
        findings = self._findings
        header, rows = findings.chance_table()
        notes = [line for line in (findings.extrapolation, findings.bounds, findings.verdict) if line]
        return Display(findings.headline, header=header, rows=rows, notes=notes, warnings=self.warnings)
