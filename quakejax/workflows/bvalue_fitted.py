"""A fitted b-value map: its score, report, tables and folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, Self

import numpy as np
from jaxtyping import Float

from quakejax.bvalue import BValueMap, MagnitudeSample, fit_bvalue_map
from quakejax.bvalue.cell_draws import draw_cells
from quakejax.bvalue.evidence import with_parameters
from quakejax.bvalue.findings import Findings
from quakejax.bvalue.layers import Layers
from quakejax.bvalue.maps import usual_covariance, with_error
from quakejax.bvalue.scoring import MagnitudeScore, score_magnitudes
from quakejax.display import Display, dataframe
from quakejax.errors import HindsightWarning, QuakejaxError
from quakejax.geometry import Coordinates, Grid, Region, Trace
from quakejax.hindsight import hindsight
from quakejax.io import bvalue_fits
from quakejax.io.bvalue import NETCDF, read_map_and_layers, table_columns, write_bvalue_map
from quakejax.io.results import Result, ResultFolder
from quakejax.io.traces import read_traces
from quakejax.magnitudes import BValue
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.notices import warn
from quakejax.reports.bvalue import plot_b_value
from quakejax.reports.bvalue.findings import trust
from quakejax.reports.bvalue.sections import add_sections
from quakejax.reports.page import Report
from quakejax.selection import Selection, account
from quakejax.selection.events import choose
from quakejax.times import format_period, format_time, to_datetime64
from quakejax.workflows.base import Events, Fitted, source_and_period, warn_if_overruled
from quakejax.workflows.bvalue_events import complete_magnitudes, mapped_events
from quakejax.workflows.draws import inference_data

if TYPE_CHECKING:
    import pandas as pd

_CHAINS, _DRAWS = 4, 250
_APPROXIMATION = "Independent draws from a Gaussian approximation to the posterior, and not Markov chains."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedBValues(Fitted):
    """A b-value map. `quakejax.fit(BValues(), events)` and `quakejax.load` return one.

    Attributes:
        result: the `BValueMap`, with intervals and draws at any point. A folder of quakejax 0.1.0 holds only
            the grid, and gives a `StoredBValueMap` unless `load` is given its events.
        start: the map has the events of [start, end), in days since 1970.
        layers: b and the other columns of `to_dataframe` for each cell of `grid`, NaN outside the region.
        findings: the numbers of summary.json, with the `change` and the `comparison` if there was a split.
        doubts: the warnings that those two checks raised.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> past, later = qj.select(example_catalog().select(start="2005"), mc=3.0).split("2015")
        >>> fit = qj.fit(qj.BValues(cell_km=50, spacing=0.5, no_split=True), past, progress=False)
        >>> fit.score(later).n_events == len(later)
        True
    """

    _kind: ClassVar[str] = "bmap"

    region: Region
    start: float
    end: float
    grid: Grid
    layers: Layers
    faults: Sequence[Trace] = ()
    findings: Findings
    doubts: tuple[str, ...] = ()
    _data: Mapping[str, Any] = field(default_factory=dict)  # A folder's record of events that it lacks.

    @property
    def seen_until(self) -> float:
        return self.end if self.events is None else self.events.seen_until

    @property
    def warnings(self) -> tuple[str, ...]:
        found = self.findings
        scores = found.comparison.maps if found.comparison else ()
        of_scores = (f"{score.name}: {warning}" for score in scores for warning in score.warnings)
        own = (*found.warnings, *found.completeness.warnings, *self.doubts, *of_scores)
        return (*self._selection_warnings, *own)

    @property
    def regional(self) -> BValue:
        """One b-value for all the complete events."""
        return self.findings.regional

    def b_at(self, longitude: Coordinates, latitude: Coordinates) -> Float[np.ndarray, "*points"]:
        """The posterior median of b. `point_process.with_b_map(model, fit.b_at)` puts it in a forecast."""
        if isinstance(self.result, BValueMap):
            return self.result.b_at(longitude, latitude)
        return self.result.at(longitude, latitude)

    def score(self, later: Events) -> MagnitudeScore:
        """The log-likelihood of later magnitudes under the map, against that under its one regional b.

        A selection is scored over its period, and a plain catalog from the end of the fit. The region, depths
        and bins are the fit's, and so is `mc` if it was given. Otherwise Mc is estimated anew, up to the end
        of the scored period, since networks change. That chooses the events, and leaves the map as it is.
        """
        source, start, end = source_and_period(later, self.end)
        mc, bin_width = self.settings["mc"], self.settings["bin_width"]
        warn_if_overruled(
            later, None if mc is None else float(lowest_complete_bin(mc, bin_width)), self.region
        )
        period = choose(
            source,
            mc=0.0,  # Only `all_magnitudes` is used.
            bin_width=bin_width,
            region=self.region,
            depth=self.settings.get("depth_range"),
            exclude=getattr(later, "exclude", ()),
            start=start,
            end=end,
            may_be_empty=True,
        )
        sample = self._complete_in(period)
        score = score_magnitudes(
            self.b_at(*sample.epicentres), self.regional.b, sample, period.start, period.end
        )
        doubts = hindsight(self.seen_until, period.start, "The b-value map")
        warn(*doubts, category=HindsightWarning)
        return replace(score, warnings=tuple(doubts))

    def forecast(self, *arguments: Any, **options: Any) -> NoReturn:
        """A b-value map gives no forecast. This raises an error that says what does."""
        raise QuakejaxError(
            "A b-value map says how magnitudes are spread, but not when or where earthquakes occur, so it "
            "cannot forecast. Test it on later magnitudes with fit.score(later). To forecast with it, save "
            'it with fit.save("bmap") and fit quakejax.EtasPlus(geology=quakejax.Geology(b_map="bmap")).'
        )

    def report(self) -> Report:
        """What the map shows and whether to trust it, then its checks and its method."""
        if self.events is None:
            names, simulated = "", self._data.get("simulated", False)
        else:
            names, simulated = account.file_names(self.events), account.is_simulated(self.events)
        subtitle = ", ".join(filter(None, [names, format_period(self.start, self.end)]))
        report = Report("b-value map", subtitle, simulated=simulated)
        for warning in () if self.events is None else self.events.warnings:
            report.warning(warning)
        add_sections(report, self)
        return report

    def plot(self, ax: Any = None) -> Any:
        """The map of b, faded where few events are near. `quakejax.reports.bvalue` has the other figures."""
        return plot_b_value(self, ax)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each grid cell in the region: its centre, b, the 90% interval and the other layers."""
        return dataframe(table_columns(self.grid, self.layers))

    def to_arviz(self, *, cells: int = 100, events: int = 2000) -> Any:
        """1,000 independent draws from the Gaussian approximation to the posterior, by the fit's seed.

        No sampler ran. The draws are laid out as four chains only because ArviZ expects chains, so R-hat
        says nothing of the fit. The covariance's parameters and Mc are held at their estimates.

        Args:
            cells: `b` is that of so many of the busiest cells, labelled by longitude and latitude.
            events: the pointwise log-likelihood is that of at most so many events, evenly spaced in the order
                of time. `arviz.loo` sums over these alone.
        """
        if min(cells, events) < 1:
            raise QuakejaxError(f"cells and events must be at least 1, not {cells} and {events}.")
        fit = self._whole_map("Drawing from the posterior")
        drawn = draw_cells(fit, _CHAINS * _DRAWS, most_cells=cells, most_events=events, seed=self.seed)
        places = [f"{x:.5f} {y:.5f}" for x, y in zip(drawn.longitude, drawn.latitude, strict=True)]
        data = inference_data(
            {"b": drawn.b.reshape(_CHAINS, _DRAWS, -1)},
            log_likelihood={"magnitude": drawn.log_likelihood.reshape(_CHAINS, _DRAWS, -1)},
            dims={"b": ["cell"], "magnitude": ["event"]},
            coords={"cell": places, "event": drawn.events},
        )
        data.posterior.attrs["description"] = _APPROXIMATION
        data.log_likelihood.attrs["description"] = f"{len(drawn.events):,} of {fit.n_events:,} events."
        data.log_likelihood.coords["time"] = ("event", to_datetime64(fit.sample.time[drawn.events]))
        return data

    def _whole_map(self, purpose: str) -> BValueMap:
        if not isinstance(self.result, BValueMap):
            self._fitted_events(purpose)  # Only a folder without events lacks it, so this raises.
        return self.result

    def _complete_in(self, period: Selection) -> MagnitudeSample:
        """Earlier events help to set Mc, and b-positive measures an event from the one before."""
        known = period.all_magnitudes.select(start=min(self.start, period.start))
        if len(known.select(start=period.start)):
            sample = complete_magnitudes(known, self.region, self.settings).select(start=period.start)
            if len(sample):
                return sample
        raise QuakejaxError(
            f"There is nothing to score: no event from {format_time(period.start)} on is in the map's region "
            "and at or above Mc."
        )

    def _display(self) -> Display:
        found = self.findings
        facts = {
            "events": f"{found.events_used:,} at or above Mc, {format_period(self.start, self.end)}",
            "Mc": found.completeness.mc,
            "region": str(self.region),
            "regional b": with_error(self.regional),
            "surely lower": f"{found.area_surely_below:.1%} of the area",
            "surely higher": f"{found.area_surely_above:.1%} of the area",
        }
        return Display(f"b-value map ({found.method})", facts, notes=[trust(found)], warnings=self.warnings)

    def _write(self, folder: ResultFolder) -> None:
        if self.events is None and self._data:
            folder.data["catalog"] = dict(self._data)
        folder.settings |= {name: self.settings[name] for name in ("cell_km", "spacing", "split")}
        write_map(self, folder)
        self.report().write(folder)

    @classmethod
    def _read(cls, stored: Result, events: Selection | None) -> Self:
        gridded, layers = read_map_and_layers(stored.file(NETCDF))
        findings, settings = bvalue_fits.read_findings(stored), stored.summary["settings"]
        whole = bvalue_fits.read_whole_map(stored)
        if events is not None:
            events = mapped_events(events)
            whole = whole or _solved_again(events, settings, findings)
        outline = settings["region"]
        return cls(
            result=gridded if whole is None else whole.fit,
            events=events,
            settings=settings,
            seed=stored.summary["seed"],
            region=Region.box(*outline) if np.ndim(outline) == 1 else Region(outline),
            start=gridded.start,
            end=gridded.end,
            grid=gridded.grid,
            layers=layers,
            faults=() if whole is None else whole.faults,
            findings=findings,
            doubts=() if whole is None else whole.doubts,
            _data=stored.summary["data"],
        )


def write_map(fit: FittedBValues, folder: ResultFolder) -> None:
    """Everything but the events and the report."""
    bvalue_fits.write_findings(folder, fit.findings)
    facts = {"regional_b": fit.regional.b, "bin_width": fit.findings.completeness.bin_width}
    write_bvalue_map(folder, fit.grid, fit.layers, **facts, start=fit.start, end=fit.end)
    if isinstance(fit.result, BValueMap):
        bvalue_fits.write_whole_map(folder, bvalue_fits.WholeMap(fit.result, fit.faults, fit.doubts))


def _solved_again(events: Selection, settings: Mapping[str, Any], found: Findings) -> bvalue_fits.WholeMap:
    """The posterior of a folder that holds only its grid, from its events and its fitted covariance."""
    sample = complete_magnitudes(events.catalog, events.region, settings)
    if len(sample) != found.regional.n_events or not np.isclose(sample.regional.b, found.regional.b):
        raise QuakejaxError(
            f"The map was made from {found.regional.n_events:,} events with b = {found.regional.b:.4f}, and "
            f"the selection gives {len(sample):,} with b = {sample.regional.b:.4f}. Select them by the "
            "settings in its summary.json."
        )
    faults = read_traces(Path(settings["faults"])) if settings["faults"] else ()
    usual = usual_covariance(found.method, events.region, faults)
    covariance = with_parameters(usual, np.array(list(found.covariance.values())))
    sizes = {"cell_km": found.cell_km, "memory_gb": settings["memory_gb"]}
    fit = fit_bvalue_map(sample, method=found.method, covariance=covariance, tune=False, **sizes)
    return bvalue_fits.WholeMap(fit, faults, ())
