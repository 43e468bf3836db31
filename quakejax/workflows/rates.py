"""Long-term rates from a declustering: their tables, their score on later years, and their files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from jaxtyping import Float

from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate
from quakejax.forecast import GriddedForecast, round_magnitudes
from quakejax.geometry import Grid
from quakejax.hazard.rates import KINDS, RateModel, Rates, estimate_of, estimate_rates
from quakejax.hazard.recurrence import B_LIMITS
from quakejax.hazard.skill import RateScores, score_rates
from quakejax.hindsight import hindsight, warn_of_hindsight
from quakejax.io.csep import USUAL_DEPTH_KM, write_gridded_forecast
from quakejax.io.rates import Ruptures, write_netcdf, write_openquake
from quakejax.io.results import ResultFolder
from quakejax.io.selections import record_selection
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.magnitudes import Eras
from quakejax.notices import choice, option, say, warn
from quakejax.point_process.presets.setting import usual_max_magnitude
from quakejax.selection import Selection
from quakejax.selection.account import is_simulated, refuse_gaps
from quakejax.times import DAYS_PER_YEAR, format_time
from quakejax.workflows.base import Events, source_and_period
from quakejax.workflows.bulletin import forecast_grid
from quakejax.workflows.completeness import eras_text
from quakejax.workflows.declustering import Declustering
from quakejax.workflows.experiment import Experiment

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report

Kind = Literal["all", "mainshocks"]

FILES = ("rates.nc", "all.dat", "mainshocks.dat", "openquake.xml")
_DEPTH_QUANTILES = (0.125, 0.375, 0.625, 0.875)
_SHORT_YEARS = 10
_LARGEST_MAGNITUDE = 10.0


def long_term_rates(
    found: Declustering, cell_size: float | None, max_magnitude: float | None, n_draws: int
) -> "LongTermRates":
    """See `Declustering.rates`."""
    events, largest = found.events, float(found.events.targets.magnitude.max())
    grid, top = forecast_grid(events.region, cell_size), max_magnitude
    if top is None:
        top = usual_max_magnitude(largest, found.events.region)
        if found.fit is not None:
            top = max(getattr(found.fit.model.magnitudes, "upper", top), largest)
    if not largest <= top <= _LARGEST_MAGNITUDE:
        raise QuakejaxError(
            f"{option('max_magnitude')} must be from the largest event's, {largest:g}, to 10, not {top:g}."
        )
    if not 20 <= n_draws <= 10_000:
        raise QuakejaxError(f"The number of draws must be from 20 to 10,000, not {n_draws}.")
    say(
        choice("cell_size", float(grid.step), from_data=cell_size is None),
        choice("max_magnitude", float(top), from_data=max_magnitude is None),
    )
    model = estimate_rates(
        events, found._clusters, found.eras, grid, max_magnitude=top, n_draws=n_draws, seed=found.seed
    )
    rates = LongTermRates(found, model)
    warn(*rates.warnings[len(found.warnings) :])
    return rates


@dataclass(frozen=True, eq=False, repr=False)
class LongTermRates(Displayed):
    """Earthquakes a year by cell and magnitude: of "all" events, and of "mainshocks".

    `Declustering.rates` and `FittedPointProcess.rates` return one. A `magnitude` means its bin and all above.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> past, later = qj.select(example_catalog(), mc=4.0).split("2000")
        >>> rates = qj.decluster(past, "gardner-knopoff", progress=False).rates(n_draws=20)
        >>> rates.total("mainshocks", 6.0).value < rates.total("all", 6.0).value
        True
        >>> rates.score(later).kinds["mainshocks"].gains["uniform"].low > 0
        True
    """

    declustering: Declustering
    _model: RateModel

    @property
    def grid(self) -> Grid:
        return self._model.grid

    @property
    def b(self) -> Estimate:
        """The b-value of all events, with its 95% interval."""
        return estimate_of(self._model.b)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the rates, in plain words."""
        events, doubts = self.declustering.events, list(self.declustering.warnings)
        if (years := (events.end - events.start) / DAYS_PER_YEAR) < _SHORT_YEARS:
            doubts.append(f"The period has only {years:.2g} years, which may say little about the long term.")
        if not B_LIMITS[0] + 0.01 < self.b.value < B_LIMITS[1] - 0.01:
            doubts.append(
                f"b is at its limit, {self.b.value:g}. Check {option('completeness')} and the magnitudes."
            )
        if (misfit := self._model.misfit()) is not None:
            doubts.append(
                "One b-value does not fit: from M {:g} up there are {:,.0f} complete events, and the law "
                "gives {:,.0f}. ".format(*misfit)
                + f"The rates of large events may be far off. Raise {option('mc')}, or check "
                f"{option('completeness')}."
            )
        return tuple(doubts)

    def total(self, kind: Kind = "all", magnitude: float | None = None) -> Estimate:
        """Events a year in the whole region, with the 95% interval."""
        return self._rates(kind).total(self._model.first_bin(magnitude))

    def gridded(self, kind: Kind = "all", magnitude: float | None = None) -> GriddedForecast:
        """The rates as a forecast for the year after the period."""
        model, rates, start = self._model, self._rates(kind), self.declustering.events.end
        first = model.first_bin(magnitude)
        rate = rates.estimate[:, first:]
        return GriddedForecast(
            model.grid, start, start + DAYS_PER_YEAR, model.edges[first:], rate, model.area > 0
        )

    def score(self, later: Events, *, magnitude: float | None = None) -> RateScores:
        """Counts of later events, and the map's gain over a uniform one and over fixed smoothings.

        A selection is scored over its period, and a plain catalog from the end of the rates' own. The later
        mainshocks are found by the same method and fit. The last era's completeness is taken to hold on.
        """
        found, model = self.declustering, self._model
        first = model.first_bin(magnitude)
        events = found.events.applied_to(*source_and_period(later, found.events.end))
        refuse_gaps(later if isinstance(later, Selection) else events, "A score of rates")
        if not len(events):
            raise QuakejaxError(
                f"There is no event from {format_time(events.start)} on to score the rates on."
            )
        warn_of_hindsight(self._seen_until, events.start, "The map of rates")
        eras = Eras((events.start,), found.eras.mc[-1:])
        chance = replace(found, events=events, eras=eras).mainshock_probability[len(events.history) :]
        past = found.events.catalog[model.used]
        return score_rates(model, past, found.mainshock_probability[model.used], events, chance, eras, first)

    def to_dataframe(self, magnitude: float | None = None) -> "pd.DataFrame":
        """A row a cell: its centre, its area in km^2, and each kind's rate with its 95% interval."""
        import pandas as pd

        model, (longitude, latitude) = self._model, self.grid.centres()
        columns = {"longitude": longitude.round(9), "latitude": latitude.round(9), "area": model.area}
        for kind, rates in model.kinds.items():
            values = rates.by_cell(slice(model.first_bin(magnitude), None))
            columns |= dict(zip((kind, f"{kind}_low", f"{kind}_high"), values, strict=True))
        return pd.DataFrame(columns)[model.area > 0]

    def plot(self, ax: Any = None, *, kind: Kind = "mainshocks", magnitude: float | None = None) -> Any:
        """Map the rate, on matplotlib axes or on new ones, and return them."""
        from quakejax.reports.hazard.rates import plot_rate_map

        self._rates(kind)
        return plot_rate_map(self, kind, self._model.first_bin(magnitude), ax)

    def report(self, scores: RateScores | None = None) -> "Report":
        """Maps, recurrence and any `scores` on later years, as a page. Its `save` writes one HTML file."""
        from quakejax.reports.hazard.rates import rates_report

        return rates_report(self, scores, self._warnings_with(scores))

    def save(self, path: str | Path, *, overwrite: bool = False, **options: Any) -> None:
        """Write the folder that `quakejax rates` writes. The options are those of `write`."""
        settings, seed = self.declustering._settings, self.declustering.seed
        with ResultFolder(path, "rates", settings=settings, seed=seed, overwrite=overwrite) as folder:
            self.write(folder, **options)

    def write(
        self,
        folder: ResultFolder,
        *,
        min_magnitude: float | None = None,
        ruptures: Ruptures | None = None,
        scores: RateScores | None = None,
        experiment: Experiment | None = None,
    ) -> None:
        """Add netCDF, CSEP and OpenQuake files and the report to a result folder that is being written.

        Args:
            min_magnitude: the files begin with its bin. Default: the lowest.
            ruptures: for OpenQuake. Default: `Ruptures()`.
            scores: from `score`, for the summary and the report.
            experiment: the cells, bins and depths of the two CSEP grids. Default: the rates' own.
        """
        found, model, ruptures = self.declustering, self._model, ruptures or Ruptures()
        first, events = model.first_bin(min_magnitude), found.events
        record_selection(events, folder)
        folder.summary["used"] = found._settings | {
            "cell_size": model.grid.step,
            "min_magnitude": float(model.edges[first]),
            "max_magnitude": float(model.edges[-1]),
            "draws": len(model.b) - 1,
            **vars(ruptures),
        }
        title = "Long-term rates of simulated data" if is_simulated(events) else "Long-term rates"
        about = {
            "title": title,
            "time_coverage_start": format_time(events.start),
            "time_coverage_end": format_time(events.end),
            "declustering": found.method,
            "completeness": eras_text(found.eras),
            "b": self.b.value,
            "comment": "The intervals of a cell allow for the scatter of true rates about the smooth map.",
            "scatter": model.scatter,
        }
        folder.summary |= self._summary(scores)
        with folder.timed("files"):
            depths, layer = _depths(events)
            write_netcdf(model, first, about, folder.file("rates.nc"))
            self._write_csep(folder, min_magnitude, experiment, events.depth or (0.0, max(layer[1], 30.0)))
            write_openquake(model, first, depths, layer, ruptures, title, folder.file("openquake.xml"))
        with folder.timed("report"):
            self.report(scores).write(folder)

    def _write_csep(
        self,
        folder: ResultFolder,
        min_magnitude: float | None,
        experiment: Experiment | None,
        layer: tuple[float, float],
    ) -> None:
        events = self.declustering.events
        law = GutenbergRichter(events.mc, events.bin_width, upper=float(self._model.edges[-2]))
        if experiment is not None:
            if experiment.min_magnitude is None:
                experiment = replace(experiment, min_magnitude=min_magnitude)
            warn(*(doubts := experiment._check_scope(law, events.region, events.targets)))
            folder.summary["experiment"] = experiment._settings(law)
            folder.summary["warnings"] += doubts
            layer = experiment._layer or layer
        for kind in get_args(Kind):
            if experiment is None:
                gridded = self.gridded(kind, min_magnitude)
            else:
                gridded = experiment._recut(self.gridded(kind), law, experiment._depth_pool(events.targets))
            write_gridded_forecast(gridded, folder.file(f"{kind}.dat"), depths=layer)

    @property
    def _seen_until(self) -> float:
        events, fit = self.declustering.events, self.declustering.fit
        return events.seen_until if fit is None else max(events.seen_until, fit.seen_until or -np.inf)

    def _warnings_with(self, scores: RateScores | None) -> list[str]:
        unfair = [] if scores is None else hindsight(self._seen_until, scores.start, "The map of rates")
        return [*self.warnings, *unfair]

    def _rates(self, kind: str) -> Rates:
        if kind not in KINDS:
            raise QuakejaxError(f'The kind of rate is "all" or "mainshocks", not {kind!r}.')
        return self._model.kinds[kind]

    @property
    def _totals(self) -> dict[float, dict[str, Estimate]]:
        """From the threshold and from each whole magnitude up."""
        model = self._model
        sizes = [size for size in round_magnitudes(self.declustering.events.mc, 12) if size < model.edges[-2]]
        return {
            size: {kind: model.kinds[kind].total(model.first_bin(size)) for kind in KINDS} for size in sizes
        }

    def _summary(self, scores: RateScores | None) -> dict[str, Any]:
        later: dict[str, Any] | None = None
        if scores is not None:
            later = {
                "start": format_time(scores.start),
                "end": format_time(scores.end),
                "magnitude": scores.magnitude,
            }
            for kind, skill in scores.kinds.items():
                later[kind] = skill._asdict() | {"gains": _plain(skill.gains)}
        return {
            "n_complete": int(self._model.used.sum()),
            "b": self.b._asdict(),
            "scatter": self._model.scatter,
            "per_year": [{"magnitude": size, **_plain(totals)} for size, totals in self._totals.items()],
            "later": later,
            "warnings": self._warnings_with(scores),
        }

    def _display(self) -> Display:
        rows = [
            [f"M >= {size:g}", *("{:.3g} ({:.3g} to {:.3g})".format(*each) for each in totals.values())]
            for size, totals in self._totals.items()
        ]
        facts = {"b": "{:.2f} ({:.2f} to {:.2f})".format(*self.b)}
        header = ["A year", "All events", "Mainshocks"]
        return Display(
            "Long-term rates in the region, with 95% intervals", facts, header, rows, self.warnings
        )


def _plain(estimates: Any) -> dict[str, dict[str, float]]:
    return {name: estimate._asdict() for name, estimate in estimates.items()}


def _depths(events: Selection) -> tuple[Float[np.ndarray, " layers"], tuple[float, float]]:
    """Equally likely depths, and a layer from the surface that holds 95% of the events and at least 20 km."""
    known = events.targets.depth[np.isfinite(events.targets.depth)]
    known = np.maximum(known if len(known) else np.array([USUAL_DEPTH_KM]), 1.0)
    bottom = max(float(np.ceil(np.quantile(known, 0.95))) + 1, 20.0)
    return np.quantile(known, _DEPTH_QUANTILES).round(1), (0.0, bottom)
