"""A fitted point process: its scores, forecasts, report and tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.display import Display
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast
from quakejax.io.fits import read_fit, summarise_fit, write_fit, write_origins
from quakejax.io.results import Result, ResultFolder
from quakejax.io.selections import write_outside
from quakejax.kernels.detection import Detection, Gaps
from quakejax.notices import option, say, warn
from quakejax.point_process import Fit, PointProcess, Scores
from quakejax.point_process.assessment.pointwise import pointwise_log_likelihood
from quakejax.point_process.assessment.residuals import SpatialResiduals, TimeResiduals
from quakejax.point_process.gaps import gaps_of, with_gaps
from quakejax.point_process.margin import describe_margin, outside_sources
from quakejax.point_process.presets.strain import missing_history
from quakejax.point_process.scenario import short_series
from quakejax.progress import show_progress
from quakejax.selection import Selection
from quakejax.selection.account import allowing_for, describe, file_names, is_simulated, warnings_for_scores
from quakejax.selection.checks import Kind
from quakejax.selection.events import choose
from quakejax.selection.outside import with_outside
from quakejax.selection.periods import Exclusions, read_periods
from quakejax.selection.source import CatalogReading
from quakejax.times import TimeLike, to_datetime64
from quakejax.workflows.base import Events, Fitted, Precision, source_and_period, warn_if_overruled
from quakejax.workflows.bulletin import Bulletin, Request
from quakejax.workflows.draws import inference_data, when_needed
from quakejax.workflows.in_time import Scenario, under_scenario

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report
    from quakejax.workflows.declustering import Declustering
    from quakejax.workflows.rates import LongTermRates

_PAIRS_FOR_ARVIZ = 1e10  # Pairs of events times draws.
_FEWEST_DRAWS_FOR_ARVIZ = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedPointProcess(Fitted):
    """What `fit` returns for `EtasPlus`, `Etas`, `Holden` and a model of your own.

    Attributes:
        result: the `quakejax.point_process.Fit`.
        doubts: warnings from building the model.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> events = qj.select(example_catalog().select(start="2005"), mc=3.0)
        >>> fit = qj.fit(qj.Etas(), events.split("2015")[0], progress=False)
        >>> month = fit.forecast(events, days=30, n_catalogs=1000)
        >>> 0 < month.probability(magnitude=5) < 1
        True
    """

    _kind = "fit"

    result: Fit
    doubts: tuple[str, ...] = ()

    @property
    def model(self) -> PointProcess:
        """The model at its estimates."""
        return self.result.model

    @property
    def seen_until(self) -> float | None:
        return self.model.seen_until

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._selection_warnings, *self.doubts, *self.result.warnings)

    def score(
        self,
        later: Events | CatalogReading,
        *,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        exclude: Exclusions | None = None,
        precision: Precision = "float32",
        scenario: Scenario | None = None,
    ) -> Scores:
        """The frozen model's score on each later event, given all before it, in nats.

        A selection is scored over its period, and a plain catalog from the end of the fit, unless `start`
        or `end` says otherwise. The threshold, region and depths are the fit's. The periods in `exclude` are
        not scored, nor are those that the selection or the fit leaves out. A `scenario`, as for `forecast`,
        gives the later values of covariates whose series ended with the fit.
        """
        source, first, last = source_and_period(
            later, self.result.end if math.isfinite(self.result.end) else None
        )
        start, end = first if start is None else start, last if end is None else end
        warn_if_overruled(later, self.model.magnitudes.mc, self.model.region)
        gaps = (*gaps_of(self.model), *read_periods(exclude), *getattr(later, "exclude", ()))
        events = choose(source, **_rules(self.model), depth=self._depth, exclude=gaps, start=start, end=end)
        model = with_gaps(under_scenario(self.result, scenario, events.start).model, events.exclude)
        say(*describe(events), *describe_margin(self.model, with_outside(events)))
        warn(*warnings_for_scores(as_detected(events, model)), *self._doubts_about_scores(events))
        warn(*short_series(model, events.end))
        return pp.score(model, with_outside(events), events.start, events.end, precision=precision)

    def forecast(
        self,
        events: Events | None = None,
        *,
        days: float = 30.0,
        n_catalogs: int = 10_000,
        seed: int = 0,
        start: TimeLike | None = None,
        max_events: int | None = None,
        scenario: Scenario | None = None,
    ) -> CatalogForecast:
        """Simulate equally likely catalogs for the days after the end of `events`, which are the history.

        The catalogs carry the uncertainty of the parameters.

        Args:
            events: by default the fitted ones.
            start: of the forecast, if it is not the end of `events`. Later events are not used.
            max_events: cut a catalog short as a runaway after so many. Default: set from the forecast.
            scenario: the future of the model's covariates: a file like theirs, or by name one value or a pair
                (times, values). Default: each stays at its value of the start.
        """
        request = self._request(
            events,
            start,
            days=days,
            n_catalogs=n_catalogs,
            seed=seed,
            max_events=max_events,
            scenario=scenario,
        )
        request.warn_of_doubts()
        simulated = request.simulate()
        if stopped := int(simulated.stopped.sum()):
            warn(f"{stopped:,} of the catalogs ran away and were cut short, so counts are lower bounds.")
        return simulated

    def bulletin(
        self,
        events: Events | None = None,
        *,
        days: float = 30.0,
        n_catalogs: int = 10_000,
        seed: int = 0,
        start: TimeLike | None = None,
        max_events: int | None = None,
        magnitudes: Sequence[float] | None = None,
        cell_size: float | None = None,
        scenario: Scenario | None = None,
    ) -> Bulletin:
        """A `forecast` with all that `quakejax forecast` adds: chances of large events, a grid, a report.

        If the catalog goes on past the start, the forecast is also tested against what happened.

        Args:
            magnitudes: give the chances of these. Default: 5, 6 and 7.
            cell_size: of the gridded forecast, in degrees or a site's metres. Default: to suit the region.
        """
        options = {"max_events": max_events, "magnitudes": magnitudes, "cell_size": cell_size}
        return self._request(
            events, start, scenario, days=days, n_catalogs=n_catalogs, seed=seed, **options
        ).issue()

    def decluster(self, events: Events | None = None, **options: Any) -> "Declustering":
        """Each event's cluster and whether it is the mainshock, from this model's family trees.

        The events are by default the fitted ones. The options are those of `quakejax.decluster`.
        """
        from quakejax.workflows.declustering import decluster

        return decluster(
            self._fitted_events("Declustering") if events is None else events, fit=self, **options
        )

    def rates(self, events: Events | None = None, **options: Any) -> "LongTermRates":
        """Long-term rates by cell and magnitude: `decluster(events).rates(**options)`."""
        return self.decluster(events).rates(**options)

    def to_floatcsep(
        self,
        path: str | Path,
        history: Events | CatalogReading | None = None,
        *,
        name: str = "quakejax-model",
        min_magnitude: float | None = None,
        depths: Sequence[float] | None = None,
        n_catalogs: int = 10_000,
        seed: int = 0,
        overwrite: bool = False,
    ) -> None:
        """Write a model folder that floatCSEP builds and runs. It holds this fit and this quakejax.

        Args:
            history: by default the fitted events. A forecast uses those before its start, and after their end
                the centre's catalog, which floatCSEP cuts at the experiment's magnitude.
            name: of the model in the experiment.
            min_magnitude: the experiment's `mag_min`. floatCSEP counts every event that a model writes.
            depths: the experiment's (top, bottom) in km.
        """
        from quakejax.workflows.floatcsep import write_model

        write_model(
            self,
            path,
            history,
            name=name,
            min_magnitude=min_magnitude,
            depths=depths,
            n_catalogs=n_catalogs,
            seed=seed,
            overwrite=overwrite,
        )

    @cached_property
    def residuals(self) -> tuple[TimeResiduals, SpatialResiduals]:
        """How the fitted events depart from the model, in time and in space (if it has any)."""
        fitted = (
            self.model,
            self._fitted_catalog("A check of the residuals"),
            self.result.start,
            self.result.end,
        )
        doubted = bool(self._selection_warnings or self.doubts) or not self.result.converged
        in_time = replace(pp.residuals_in_time(*fitted), doubted=doubted)
        return in_time, pp.residuals_in_space(*fitted, seed=self.seed)

    def report(self) -> "Report":
        from quakejax.reports.point_process.geology import add_geology
        from quakejax.reports.point_process.in_time import add_through_time
        from quakejax.reports.point_process.sections import fit_report

        source, doubts = "The catalog", self.doubts
        if self.events is not None:
            source, doubts = file_names(self.events) or source, (*self.events.warnings, *doubts)
        report = fit_report(self.result, *self.residuals, source, doubts)
        add_geology(report, self.model, self.result.table())
        add_through_time(report, self.result)
        report.simulated = self.events is not None and is_simulated(self.events)
        return report

    def plot(self, ax: Any = None) -> Any:
        """A map of the fitted events, by their probability of being background.

        Without places it is their running count.
        """
        from quakejax.reports.point_process import plot_background, plot_background_count

        if not self.model.region.frame.has_places:
            return plot_background_count(self.result, ax=ax)
        return plot_background(self.result, ax=ax)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row a parameter: `estimate`, `sd`, the 95% interval (`low`, `high`), `unit` and `meaning`."""
        from quakejax.reports.point_process.sections import parameter_meanings

        table, meanings = self.result.to_dataframe(), parameter_meanings(self.model)
        return table.assign(meaning=[meanings.get(name, "") for name in table.index])

    def to_arviz(self, *, log_likelihood_draws: int | None = None) -> Any:
        """The draws for ArviZ: `summary`, `loo`, and after sampling `bfmi`.

        After maximum likelihood they are one chain of independent draws from the normal approximation, so
        there is no R-hat. The log-likelihood is each event's, given its history. It is computed when it is
        first used, which for 10,000 events takes a few minutes.

        Args:
            log_likelihood_draws: of each chain, evenly spaced, at which to compute it; 0 for none. Each costs
                a sum over all pairs of events. Default: all, or for a large catalog as few as 100 in all.
        """
        fit = self.result
        chains = fit.chains or {name: values[None] for name, values in fit.draws.items()}
        if not chains:
            raise QuakejaxError("These parameters were given, not fitted, so there are no draws.")
        n_chains, length = next(iter(chains.values())).shape[:2]
        if log_likelihood_draws == 0:
            return inference_data(chains, sample_stats=fit.sample_stats)
        catalog = self._fitted_catalog("The log-likelihood of each event")
        if log_likelihood_draws is None:
            affordable = max(_PAIRS_FOR_ARVIZ / len(catalog) ** 2 * 2, _FEWEST_DRAWS_FOR_ARVIZ)
            log_likelihood_draws = math.ceil(affordable / n_chains)
        kept = np.linspace(0, length - 1, min(log_likelihood_draws, length)).astype(int)
        draws = {name: np.concatenate(values[:, kept]) for name, values in chains.items()}
        shape = (n_chains, len(kept), fit.n_events)

        def terms() -> np.ndarray:
            with show_progress():
                return pointwise_log_likelihood(self.model, catalog, fit.start, fit.end, draws).reshape(shape)

        blank = {"events": np.broadcast_to(0.0, shape)}
        data = inference_data(
            chains, sample_stats=fit.sample_stats, log_likelihood=blank, dims={"events": ["event"]}
        )
        data["log_likelihood"]["events"] = when_needed(("chain", "draw", "event"), shape, terms)
        data["log_likelihood"].coords["draw"] = kept
        return data

    def _write(self, folder: ResultFolder) -> None:
        write_fit(self.result, folder)
        folder.summary |= summarise_fit(self.result)
        if self.events is not None and self.model.margin:
            outside = outside_sources(self.model, with_outside(self.events))
            folder.summary["outside_sources"] = len(outside)
            write_outside(outside, folder)
        if self.result.origins is None:
            return
        write_origins(self.result, folder)
        if self.model.modulations or self.model.law_reads.time:
            found = vars(pp.through_time(self.result))
            folder.write_table("through_time.csv", found | {"time": to_datetime64(found["time"])})
        if self.doubts:
            folder.write_json("doubts.json", {"doubts": self.doubts})
        with folder.timed("residuals"):
            in_time, in_space = self.residuals
        of_space = in_space.summary() if self.model.region.frame.has_places else None
        folder.summary["residuals"] = {"time": in_time.summary(), "space": of_space}
        with folder.timed("report"):
            self.report().write(folder)

    @classmethod
    def _read(cls, stored: Result, events: Selection | None) -> Self:
        doubts = stored.read_json("doubts.json")["doubts"] if stored.has("doubts.json") else ()
        settings, seed = stored.summary["settings"], stored.summary["seed"] or 0
        return cls(
            result=read_fit(stored.path), events=events, settings=settings, seed=seed, doubts=tuple(doubts)
        )

    def _display(self) -> Display:
        return replace(self.result._display(), warnings=self.warnings)

    @property
    def _depth(self) -> tuple[float, float] | None:
        return None if self.events is None else self.events.depth

    def _fitted_catalog(self, purpose: str) -> Catalog:
        """A fit that was stored without its selection still lists its events, though not their depths."""
        origins = self.result.origins
        if self.events is None and origins is not None and self.model.depths is None:
            return Catalog(*origins[:4], frame=self.model.region.frame)
        return with_outside(self._fitted_events(purpose))

    def _request(
        self,
        events: Events | CatalogReading | None,
        start: TimeLike | None,
        scenario: Scenario | None = None,
        **options: Any,
    ) -> Request:
        if events is None:
            events = self._fitted_catalog("A forecast") if self.events is None else self.events
            start = self.result.end if start is None else start
        fit = replace(self.result, warnings=(*self.doubts, *self.result.warnings))
        request = Request.of(fit, events, start, depth=self._depth, **options)
        return replace(request, fit=under_scenario(fit, scenario, request.start))

    def _doubts_about_scores(self, events: Selection) -> list[str]:
        doubts = [] if self.result.converged else ["The fit did not converge. See its report."]
        if not len(events.history) and self.model.triggers:
            doubts.append(
                f"The catalog has no event before {option('start')}, so the first events lack their history."
            )
        if self.model.depths is not None:
            doubts.append(
                "The model has depth, so its spatial score is per km^3 and does not compare with others."
            )
        return doubts + missing_history(self.model, events.catalog)


def as_detected(events: Selection, model: PointProcess) -> Selection:
    """The selection, with no warning of the kinds of incompleteness that the model describes."""
    detection, kinds = model.detection or Detection(), []
    if detection.completeness is not None and not isinstance(detection.completeness, Gaps):
        kinds.append(Kind.INCOMPLETE_ERA)
    if detection.shadow is not None:
        kinds.append(Kind.B_POSITIVE)
    return allowing_for(events, kinds)


def as_modelled(events: Selection, model: PointProcess) -> Selection:
    """The selection under a model's own threshold, bins and region, where they were left to the data."""
    rules = _rules(model)
    if all(getattr(events, name) == value for name, value in rules.items()):
        return events
    warn_if_overruled(events, model.magnitudes.mc, model.region)
    ruled = replace(events, **rules, from_data=events.from_data - set(rules))
    return ruled.during(events.start, events.end)


def _rules(model: PointProcess) -> dict[str, Any]:
    law = model.magnitudes
    return {"mc": float(law.mc), "bin_width": float(law.bin_width), "region": model.region}
