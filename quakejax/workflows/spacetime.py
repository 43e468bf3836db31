"""The space-time model once it is fitted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from quakejax.catalog import Catalog
from quakejax.display import Display
from quakejax.errors import QuakejaxError
from quakejax.inference import Diagnostics
from quakejax.io.results import Result, ResultFolder
from quakejax.io.selections import write_selection
from quakejax.io.spacetime import read_forecasts, read_spacetime, write_forecasts, write_spacetime
from quakejax.notices import warn
from quakejax.selection import Selection, account
from quakejax.selection.events import choose
from quakejax.spacetime import Assessment, Outlook, SpacetimeFit, assess, forecast_period
from quakejax.spacetime.assessment import diagnose_with
from quakejax.spacetime.layout import SAME_TIME
from quakejax.spacetime.updating import MOST_FILTERED_CELLS, step_log_likelihoods
from quakejax.times import TimeLike, format_time, to_days
from quakejax.workflows.base import Events, Fitted, source_and_period, warn_if_overruled
from quakejax.workflows.draws import inference_data
from quakejax.workflows.spacetime_layout import check_positive, forecast_edges

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report

_MOST_POINTS, _USUAL_DRAWS = 2000, 200
_COLUMNS = ("time", "longitude", "latitude", "magnitude", "depth")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedSpacetime(Fitted):
    """What `fit(Spacetime(), events)` returns.

    Attributes:
        result: the `spacetime.SpacetimeFit`, with the draws, the fields and the layout.
        forecasts: what `quakejax spacetime` forecast or scored with this fit, if it comes from there.

    Example:
        >>> fit = qj.fit(qj.Spacetime(), past)  # doctest: +SKIP
        >>> fit.score(later)  # doctest: +SKIP
        >>> fit.forecast(events, days=30).plot()  # doctest: +SKIP
    """

    _kind: ClassVar[str] = "spacetime"

    result: SpacetimeFit
    forecasts: Outlook | Assessment | None = None

    @property
    def seen_until(self) -> float:
        return self.result.seen_until

    @property
    def warnings(self) -> tuple[str, ...]:
        diagnostics = self._diagnostics(self.forecasts)
        doubts = (*self._selection_warnings, *self._cautions())
        return doubts if diagnostics.converged else (*doubts, diagnostics.verdict)

    def score(
        self, later: Events, *, magnitude: float | None = None, n_catalogs: int = 2000, seed: int = 0
    ) -> Assessment:
        """Forecast a period, one step ahead and all at once, and score both against the long-run rate.

        Args:
            later: a selection is scored over its period, and a plain catalog from the end of the fit.
            magnitude: the least that counts. Default: the recipe's.
            n_catalogs: the number of simulations, as in `forecast`.
        """
        layout = self.result.layout
        source, start, end = source_and_period(later, layout.edges[-1])
        self._check_rules(later)
        end = self._selected(source).end if end is None else end
        assert start is not None
        if not start < end:
            raise QuakejaxError(
                f"The catalog ends before {format_time(start)}, so there is nothing to score."
            )
        if isinstance(later, Selection):
            account.refuse_gaps(later, "A space-time score")
        scored = self._selected(source).during(start, end)
        account.refuse_gaps(scored, "A space-time score")
        warn(*account.warnings_for_scores(scored))
        edges, catalog = forecast_edges(layout, start, end), self._with_fitted_events(source, start, end)
        if self.events is None and not len(catalog.select(end=np.quantile(layout.edges, 0.1))):
            self._fitted_events("The long-run rate of a score")
        least = self._magnitude(magnitude)
        return assess(self.result, catalog, edges, least, simulations=n_catalogs, seed=seed)

    def forecast(
        self,
        events: Events | None = None,
        *,
        days: float = 30.0,
        n_catalogs: int = 2000,
        magnitude: float | None = None,
        seed: int = 0,
        start: TimeLike | None = None,
    ) -> Outlook:
        """Each cell's chance of an event in the days after the end of `events`.

        The states are filtered through the events that came after the fit. The parameters are not refitted.

        Args:
            events: the history. By default the forecast starts at the end of the fit.
            n_catalogs: the number of simulations, rounded up to the same number for each posterior draw.
            magnitude: the least that counts. Default: the recipe's.
            start: of the forecast, if it is not the end of `events`. Later events are not used.
        """
        check_positive(days=days, n_catalogs=n_catalogs)
        layout, catalog = self.result.layout, None
        if events is None and start is not None:
            raise QuakejaxError("A forecast from another start needs the events up to then. Give `events`.")
        first = float(layout.edges[-1])
        if events is not None:
            self._check_rules(events)
            first = self._end_of(events) if start is None else to_days(start)
            catalog = self._with_fitted_events(source_and_period(events, None)[0], first, first)
        edges, least = forecast_edges(layout, first, first + days), self._magnitude(magnitude)
        return forecast_period(self.result, edges, least, simulations=n_catalogs, seed=seed, catalog=catalog)

    def report(self, forecasts: Outlook | Assessment | None = None) -> "Report":
        """The fit's page, which leads with a result of `score` or of `forecast`.

        By default that is `self.forecasts` or, without any, a forecast of the step that follows the fit.
        """
        from quakejax.reports.page import Report
        from quakejax.reports.spacetime.sections import add_spacetime

        fit, events = self.result, self.events
        report = Report(
            "Space-time model of earthquake occurrence",
            f"{fit.layout.describe_size()}, with the {fit.model.link.name} link.",
            simulated=events is not None and account.is_simulated(events),
        )
        for warning in (*(() if events is None else events.warnings), *self._cautions()):
            report.warning(warning)
        forecasts = forecasts or self.forecasts
        add_spacetime(
            report,
            fit,
            None if events is None else events.targets,
            forecasts or self.forecast(days=fit.layout.unit_days, seed=self.seed),
            self._diagnostics(forecasts),
        )
        return report

    def plot(self, ax: Any = None, *, part: str = "potential") -> Any:
        """Map the potential at the end of the fit, or a `part` as in `reports.spacetime.plot_potential`."""
        from quakejax.reports.spacetime import plot_potential

        return plot_potential(self.result, ax, part=part)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row a scalar: its median `estimate`, `sd`, 95% interval (`low`, `high`) and diagnostics."""
        return self.result.to_dataframe()

    def to_arviz(self, *, log_likelihood_draws: int | None = None) -> Any:
        """The scalars' draws and the sampler's statistics, with a log-likelihood for each time step.

        That is the chance of a step's data given the steps before, so `loo` compares fits that share their
        events, cells and steps. More than 2,000 steps are summed in runs.

        Args:
            log_likelihood_draws: of each chain, evenly spaced, at which to compute it; 0 for none. Each costs
                a run of the filter. Default: 200 in all, of the 400 whose fields are stored.
        """
        fit = self.result
        if log_likelihood_draws is None:
            log_likelihood_draws = -(-_USUAL_DRAWS // len(fit.parameters.mean))
        if log_likelihood_draws > 0:
            if self.events is None:
                warn("Without its events this fit has no log-likelihood. Give them to `quakejax.load`.")
            elif fit.layout.lattice.size > MOST_FILTERED_CELLS:
                warn(f"A fit of more than {MOST_FILTERED_CELLS:,} cells has no pointwise log-likelihood.")
            else:
                return self._with_log_likelihood(log_likelihood_draws)
        return inference_data(fit.draws, sample_stats=fit.statistics)

    def write(self, folder: ResultFolder, report: "Report | None" = None) -> None:
        """Add the fit, its events, its summary and a report, by default its own, to a result folder."""
        if self.events is not None:
            write_selection(self.events, folder)
        self._write(folder, report)
        folder.summary["warnings"] = [*folder.summary.get("warnings", ()), *self.warnings]

    def _write(self, folder: ResultFolder, report: "Report | None" = None) -> None:
        write_spacetime(folder, self.result)
        if self.forecasts is not None:
            write_forecasts(folder, self.result, self.forecasts)
        (report or self.report()).write(folder)

    @classmethod
    def _read(cls, stored: Result, events: Selection | None) -> Self:
        result, settings = read_spacetime(stored.path), dict(stored.summary["settings"])
        if events is not None:  # A command's settings also span the period that it scored.
            settings |= account.settings(events)
        if "forecast" in stored.summary:
            settings.setdefault("magnitude", stored.summary["forecast"]["magnitude"])
        forecasts, seed = read_forecasts(stored, result.layout), stored.summary["seed"] or 0
        return cls(result=result, events=events, settings=settings, seed=seed, forecasts=forecasts)

    def _display(self) -> Display:
        own = self.result._display()
        facts = {**own.facts, "forecasts": f"M >= {self._magnitude(None):g}"}
        return self._headline(own.title, facts, header=own.header, rows=own.rows)

    def _magnitude(self, given: float | None) -> float:
        return self.settings.get("magnitude", max(self.result.layout.eras)) if given is None else given

    def _diagnostics(self, forecasts: Outlook | Assessment | None) -> Diagnostics:
        return self.result.diagnostics if forecasts is None else diagnose_with(self.result, forecasts)

    def _cautions(self) -> tuple[str, ...]:
        cautions = []
        if self.settings.get("sampler") in ("gibbs", "single-site"):
            cautions.append(
                "With sparse data, Gibbs chains can look settled while their standard deviations have barely "
                "moved."
            )
        if self.settings.get("antithetic"):
            cautions.append(
                "The chains are antithetic pairs, but R-hat and the effective draws take them to be "
                "independent."
            )
        return tuple(cautions)

    def _check_rules(self, events: Events) -> None:
        if self.events is None:
            warn_if_overruled(events, min(self.result.layout.eras), self.result.layout.area)
        else:
            warn_if_overruled(events, self.events.mc, self.events.region)

    def _selected(self, source: Any) -> Selection:
        """Any catalog, by the fit's own threshold, bins, region and depths."""
        if self.events is not None:
            return self.events.applied_to(source)
        layout, depth = self.result.layout, self.settings.get("depth_range")
        rules: dict[str, Any] = {"mc": min(layout.eras), "bin_width": layout.bin_width, "region": layout.area}
        return choose(source, **rules, depth=depth, start=None, end=None, may_be_empty=True)

    def _end_of(self, events: Events) -> float:
        """A plain catalog ends with its last event, unless that is in the fit's last step."""
        if isinstance(events, Selection):
            return events.end
        end, (last_step, fitted_end) = self._selected(events).end, self.result.layout.edges[-2:]
        return float(fitted_end) if last_step < end < fitted_end else end

    def _with_fitted_events(self, source: Any, start: float, end: float) -> Catalog:
        """The given events, from `start` or the fit's end up to `end`, and the fitted ones outside that."""
        given, layout = self._selected(source), self.result.layout
        first = np.clip(start, layout.edges[0], layout.edges[-1])
        begins = min(given.source.catalog.time[0], end)
        if begins > first + layout.unit_days + SAME_TIME:
            warn(
                f"The catalog has no event from {format_time(first)[:10]} to {format_time(begins)[:10]}, "
                "so the model takes that time to have been quiet. Give it every event since then."
            )
        if self.events is None:
            return given.catalog
        own = self.events.targets
        parts = own.select(end=first), given.catalog.select(start=first, end=end), own.select(start=end)
        columns = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS}
        return Catalog(**columns, extra={}, frame=own.frame)

    def _with_log_likelihood(self, count: int) -> Any:
        fit, events = self.result, self._fitted_events("A log-likelihood")
        kept, draws = fit.parameters.mean.shape[1], next(iter(fit.draws.values())).shape[1]
        chosen = np.arange(min(count, kept)) * kept // min(count, kept)
        firsts = np.arange(0, fit.layout.steps, -(-fit.layout.steps // _MOST_POINTS))
        by_step = step_log_likelihoods(fit, events.targets, chosen)
        data = inference_data(
            fit.draws,
            sample_stats=fit.statistics,
            log_likelihood={"magnitudes": np.add.reduceat(by_step, firsts, axis=2)},
            dims={"magnitudes": ["step"]},
            coords={"step": [format_time(edge) for edge in fit.layout.edges[firsts]]},
        )
        # The stored draws are evenly spaced, and end with the last.
        data["log_likelihood"].coords["draw"] = (draws - 1 - np.arange(kept)[::-1] * draws // kept)[chosen]
        return data
