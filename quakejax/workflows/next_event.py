"""The next large event: its recipe, and the fit that scores, forecasts and reports."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, get_args

import numpy as np

from quakejax.catalog import Catalog
from quakejax.display import Display, dataframe
from quakejax.errors import QuakejaxError
from quakejax.forecast import format_chance
from quakejax.hindsight import warn_of_hindsight
from quakejax.inference import diagnose
from quakejax.io import next_event as files
from quakejax.io.results import Result, ResultFolder
from quakejax.next_event import (
    Division,
    Evaluation,
    NextEventForecast,
    NextEventModel,
    evaluate,
    fit_next_event,
)
from quakejax.next_event.events import require_large_events
from quakejax.next_event.posterior import HazardDraws, sample_hazard
from quakejax.next_event.scores import gain_table
from quakejax.next_event.scoring import Rival
from quakejax.next_event.wording import format_days, format_interval, format_moment
from quakejax.notices import choice, option, say, warn
from quakejax.reports.next_event import findings, pages
from quakejax.selection import Selection, account
from quakejax.selection.checks import Kind
from quakejax.times import TimeLike, format_time, to_days
from quakejax.workflows import next_event_defaults as defaults
from quakejax.workflows.base import Events, Fitted, Job, Recipe, source_and_period, warn_if_overruled
from quakejax.workflows.draws import inference_data

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report

ZoneKind = Literal["auto", "grid", "learnt", "none"]
_STATED = ("large", "split", "horizon", "early")
_STORED = ("result", "issued", "tested", "evaluation")
_DRAWS = 1000
_ENOUGH_TO_SHOW_A_CUT, _CLEAR_CUT = 30, 0.25  # With b = 1, chance would leave this gap once in 10^7 times.


@dataclass(frozen=True, kw_only=True)
class NextEvent(Recipe):
    """When and where the next large event will come, from the small events since the last one.

    The real-time forecast is this project's model. It builds on the Bayesian updating of Tanaka and Umeno
    (2023), who give no such forecast. The small events are the selection's, from its `mc` up; its history is
    not used. A first model is fitted before `split` and tested after it, and a second to all the events.

    Attributes:
        large: forecast the next event of at least this magnitude. Default: one with enough events.
        split: where the test starts. Default: two thirds through the period.
        horizon: the days ahead for which the chance is tested. Default: to suit the rate of large events.
        early: the days after each large event that hold its early aftershocks. Default: up to 7.
        zones: "grid", "learnt" from the epicentres, "auto" for the better, or "none" for time alone.
        zone_count: about so many zones, with "grid" or "learnt". Default: chosen on held-out events.
        window: the intervals between small events that give their pace. Default: chosen likewise.
        test: False skips the test and halves the time, for a fit that you score yourself.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> past, later = qj.select(example_catalog().select(start="2005"), mc=3.0).split("2015")
        >>> fit = qj.fit(qj.NextEvent(large=4.5, zones="none", test=False), past, progress=False)
        >>> fit.score(later).n_events == len(later.targets.select(mc=4.5))
        True
    """

    large: float | None = None
    split: TimeLike | None = None
    horizon: float | None = None
    early: float | None = None
    zones: ZoneKind | None = "auto"
    zone_count: int | None = None
    window: int | None = None
    test: bool = True

    def __post_init__(self) -> None:
        zones = option("zones")
        if self.zones not in (None, *get_args(ZoneKind)):
            raise QuakejaxError(f'{zones} is "auto", "grid", "learnt" or "none", not {self.zones!r}.')
        if self.zone_count is not None and self.zones not in ("grid", "learnt"):
            raise QuakejaxError(f"{option('zone_count')} needs {zones} grid or {zones} learnt.")
        if self.split is not None and not self.test:
            raise QuakejaxError("split is where the test starts, so it cannot go with test=False.")

    def _prepared(self, events: Selection) -> Selection:
        """With a test, whatever is chosen from the data is chosen from the events before it."""
        events = account.from_completion(events)
        account.require(events, 2)
        if self.test:
            events = account.from_completion(account.as_known_at(events, self._split(events)))
        account.refuse_gaps(events, "The next-event model")
        return account.allowing_for(events, [Kind.TIED_TIMES])

    def resolved(self, events: Selection) -> Self:
        """This recipe with the values that it would choose. Only the fit chooses zones and window."""
        events = self._prepared(events)
        catalog, small, end = events.targets, events.mc, defaults.record_end(events)
        split = self._split(events) if self.test else end
        large = self.large
        if large is None:
            large = defaults.default_large(catalog, small, split, test=self.test)
        require_large_events(catalog, small, large, split, **({} if self.test else {"after": 0}))
        horizon = self.horizon
        if horizon is None:
            horizon = defaults.default_horizon(catalog, large, split, end)
        located = events.source.located
        return replace(
            self,
            large=large,
            split=_readable(split) if self.test else None,
            horizon=horizon,
            early=min(horizon, defaults.LONGEST_EARLY) if self.early is None else self.early,
            zones=(self.zones or "auto") if located else "none",
            zone_count=self.zone_count if located else None,
        )

    def _split(self, events: Selection) -> float:
        catalog, end = events.targets, defaults.record_end(events)
        if self.split is not None:
            split = to_days(self.split)
        elif events.start < events.estimated_until < events.end:
            split = events.estimated_until  # The choices have been made for a split there.
        else:
            split = defaults.default_split(catalog, events.mc, end)
        if not catalog.time[0] < split < end:
            raise QuakejaxError(
                f"{option('split')} {format_time(split)} must lie between the first event, "
                f"{format_time(catalog.time[0])}, and the end, {format_time(end)}."
            )
        return split

    def _settings(self) -> dict[str, Any]:
        settings = asdict(self) | {"split": None if self.split is None else format_time(to_days(self.split))}
        if self.test:
            del settings["test"]  # The command always tests, and its summary has no such setting.
        return settings

    def _fit(self, events: Selection, job: Job) -> "FittedNextEvent":
        recipe = self.resolved(events)
        settings = recipe._settings()
        for name in _STATED:
            if settings[name] is not None:
                say(choice(name, settings[name], from_data=getattr(self, name) is None))
        if recipe.zones == "none" and self.zones != "none":
            say("The catalog has no epicentres, so only the time is forecast.")

        end, tested, evaluation = defaults.record_end(events), None, None
        if recipe.split is not None:
            with job.timed("test"):
                tested = recipe._model(events, to_days(recipe.split), job.seed)
                evaluation = evaluate(tested, events.targets, end=end, early=settings["early"])
        with job.timed("forecast"):
            model = recipe._model(events, end, job.seed)
            issued = model.forecast(events.targets, end)
        if self.window is None and model.hazard.uses_small_events:
            say(f"Chosen on held-out events: a window of {model.hazard.window}.")
        if self.zone_count is None and model.location is not None:
            say(f"Chosen on held-out events: {model.location.zones.name}.")
        return FittedNextEvent(
            result=model,
            events=events,
            settings={"small": events.mc, **settings},
            seed=job.seed,
            issued=issued,
            tested=tested,
            evaluation=evaluation,
        )

    def _model(self, events: Selection, end: float, seed: int) -> NextEventModel:
        """Of a resolved recipe, from the events before `end`."""
        assert self.large is not None and self.horizon is not None
        zones: Any = None if self.zones == "none" else self.zones
        return fit_next_event(
            events.targets,
            small=events.mc,
            large=self.large,
            end=end,
            region=events.region if events.source.located else None,
            zones=zones if self.zone_count is None else Division(zones, self.zone_count),
            horizon=self.horizon,
            window=self.window,
            seed=seed,
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedNextEvent(Fitted):
    """What `fit(NextEvent(), events)` returns.

    Attributes:
        result: the `NextEventModel` of all the events, which is also `model`.
        issued: its forecast from the end of the events, for the recipe's horizon.
        tested: the model of the events before the recipe's split. None without a test.
        evaluation: how that model did after the split. None without a test.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> events = qj.select(example_catalog().select(start="2005"), mc=3.0)
        >>> recipe = qj.NextEvent(large=4.5, zones="none", test=False)
        >>> fit = qj.fit(recipe, events.split("2015")[0], progress=False)
        >>> 0 < fit.forecast(events, days=7).probability.value < 1
        True
    """

    _kind: ClassVar[str] = "next-event"

    issued: NextEventForecast
    tested: NextEventModel | None = None
    evaluation: Evaluation | None = None

    @property
    def model(self) -> NextEventModel:
        return self.result

    @property
    def seen_until(self) -> float:
        return max(self.model.seen_until, self._estimated_until)

    @property
    def warnings(self) -> tuple[str, ...]:
        found = [] if self.evaluation is None else findings.doubts(findings.summarise_scores(self.evaluation))
        return (*found, *self._selection_warnings)

    def score(self, later: Events, *, rivals: Mapping[str, Rival] | None = None) -> Evaluation:
        """How well the frozen model foretells the later large events, against plainer forecasts.

        A selection is scored over its period, and a plain catalog from the end of the fit.

        Args:
            rivals: further models to compare with, by name, as for `quakejax.next_event.evaluate`.
        """
        source, start, end = source_and_period(later, self.model.end)
        fitted = self._fitted_events("Scoring")
        warn_if_overruled(later, fitted.mc, fitted.region)
        seen = fitted.applied_to(source, None, end)
        end = defaults.record_end(later if isinstance(later, Selection) else seen)
        assert start is not None
        if end <= start:
            raise QuakejaxError(f"There is nothing to score: the fit ends at {format_time(self.model.end)}.")
        if isinstance(later, Selection):
            account.refuse_gaps(later, "A next-event score")
        scored = seen.during(start, end)
        account.refuse_gaps(scored, "A next-event score")
        warn(*account.warnings_for_scores(scored))
        catalog = self._record(seen, start)
        return evaluate(
            self.model, catalog, start=start, end=end, early=self.settings["early"], rivals=rivals
        )

    def forecast(
        self,
        events: Events | None = None,
        *,
        days: float = 30.0,
        n_catalogs: int | None = None,
        seed: int = 0,
        level: float = 0.9,
    ) -> NextEventForecast:
        """The chance of a large event within `days` of the end of `events`, anywhere and in each zone.

        This family computes the chance and simulates no catalogs. It takes `n_catalogs` and `seed` so that
        one loop serves every recipe, and they change nothing. The intervals follow from the fit's seed.

        Args:
            events: the history, complete until its end. By default the fitted events.
            days: the chance is tuned for these on the fitted events, if they are not the recipe's horizon.
            level: of the intervals.
        """
        fitted = self._fitted_events("A forecast")
        events = fitted if events is None else events
        source, _, end = source_and_period(events, None)
        seen = fitted.applied_to(source, None, end)
        now = defaults.record_end(events if isinstance(events, Selection) else seen)
        model = self.model.for_horizon(days)
        return model.forecast(self._record(seen, now), now, level=level, in_sample=True)

    def report(self) -> "Report":
        events = self._fitted_events("A report")
        source, simulated = account.file_names(events), account.is_simulated(events)
        report = pages.opening(self.issued, self.model.small, source=source, simulated=simulated)
        if "end" in events.from_data:
            report.text(
                "The forecast starts where the catalog ends. If the catalog is complete until a later time, "
                "give that as its end: quiet time changes the chance."
            )
        warnings = self.warnings
        pages.add_fit(report, self.model, self.issued, self.tested, self.evaluation, warnings)
        return report

    def plot(self, ax: Any = None) -> Any:
        """Draw the forecasts through the test or, without a test, the forecast from the end."""
        return self.issued.plot(ax) if self.evaluation is None else self.evaluation.plot(ax)

    def to_dataframe(self) -> "pd.DataFrame":
        """The hazard, by duration in days: the renewal rate per day, and the three factors on it."""
        return dataframe(self.model.hazard.curves(self.model.training), index="days")

    def to_arviz(self) -> Any:
        """Posterior draws of the hazard, which NUTS makes at the first call, in some seconds.

        `rate` is the geometric mean of the hazard at the large events, per day. With it go the log factors of
        the last stage that the fit kept, each about its mean at those events: the small events' factors, else
        the renewal factor, else none. Earlier stages and the smoothing stay as fitted, and the zones are left
        out. The log-likelihood has a term for each wait between large events, so `az.loo` compares fits only
        if they share their large events. Forecasts do not use these draws: they have a bootstrap.
        """
        training = self.model.training
        draws = self._draws
        days = self.model.hazard.curves(training)["days"]
        factors = {f"log_{name}": values[..., : len(days)] for name, values in draws.log_factors.items()}
        return inference_data(
            {"rate": draws.rate, **factors},
            sample_stats=draws.sample_stats,
            log_likelihood={"waits": draws.log_likelihood},
            dims={**{name: ["days"] for name in factors}, "waits": ["wait"]},
            coords={"days": [float(f"{each:.3g}") for each in days]},
        )

    @cached_property
    def _draws(self) -> HazardDraws:
        draws = sample_hazard(self.model.hazard, self.model.training, draws=_DRAWS, seed=self.seed)
        found = diagnose(
            {"rate": draws.rate, **draws.log_factors}, divergences=draws.sample_stats["diverging"]
        )
        if not found.converged:
            warn(found.verdict)
        return draws

    @property
    def _estimated_until(self) -> float:
        """The last time that was looked at to choose the threshold, the bins or the region."""
        return -np.inf if self.events is None else self.events._choices_seen_until

    def _record(self, seen: Selection, start: float) -> Catalog:
        """The events for forecasts from `start` on. The fitted ones go before any that lack a history."""
        fitted, model = self._fitted_events("The model"), self.model
        if model.location is not None and not seen.source.located:
            raise QuakejaxError("The model has zones, and these events have no epicentres.")
        if self._estimated_until > model.end:
            warn_of_hindsight(self._estimated_until, start, "The choice of threshold and region")
        # Starting where the fit did, rounded times are spread just as they were then.
        catalog = seen.catalog.select(start=fitted.start) if start > fitted.start else seen.catalog
        recent = catalog.select(start=model.end).magnitude
        if len(recent) >= _ENOUGH_TO_SHOW_A_CUT and recent.min() > model.small + _CLEAR_CUT:
            warn(
                f"The model needs every event of M >= {model.small:g}, and the smallest after its end is "
                f"M {recent.min():g}. Missing events pass for quiet."
            )
        if len(catalog.select(end=start, mc=model.large)) or len(catalog.select(end=model.end)):
            return catalog
        gap = (catalog.time[0] if len(catalog) else start) - model.end
        if gap > model.training.gap.max():
            warn(
                f"No event is given for the {format_days(gap)} after the fit's end, "
                f"{format_moment(model.end)}, which is longer than any quiet time before. Missing events "
                "pass for quiet."
            )
        earlier = fitted.targets
        return Catalog(
            np.append(earlier.time, catalog.time),
            np.append(earlier.longitude, catalog.longitude),
            np.append(earlier.latitude, catalog.latitude),
            np.append(earlier.magnitude, catalog.magnitude),
        )

    def _display(self) -> Display:
        model, issued, evaluation = self.model, self.issued, self.evaluation
        facts = {
            "large events": f"{model.training.large.sum():,} of M >= {model.large:g}",
            "zones": "none" if issued.zones is None else issued.zones.name,
            "forecast from": format_moment(model.end),
            f"chance within {format_days(issued.horizon)}": format_interval(issued.probability, issued.level),
            "long-run chance (Poisson)": format_chance(issued.poisson),
        }
        title = f"Fit of the next event of M >= {model.large:g}"
        if evaluation is None:
            return self._headline(title, facts | {"test": "none"})
        facts["test"] = (
            f"from {format_moment(evaluation.start)}; gains in nats per large event (95% interval)"
        )
        header, rows = gain_table(evaluation)
        return self._headline(title, facts, header=header, rows=rows)

    def _write(self, folder: ResultFolder) -> None:
        if self.tested is not None and self.evaluation is not None:
            folder.summary |= findings.summarise(self.tested, self.evaluation)
        else:
            folder.summary["chosen"] = findings.choices(self.model)
        folder.summary["forecast"] = findings.summarise_forecast(self.issued)
        files.write_models(folder, {name: getattr(self, name) for name in _STORED})
        files.write_tables(folder, self.issued, self.evaluation)
        self.report().write(folder)

    @classmethod
    def _read(cls, stored: Result, events: Selection | None) -> Any:
        if not stored.has(files.MODELS):
            from quakejax.workflows.next_event_archive import read_archive

            return read_archive(stored, events)
        parts = files.read_models(stored, _STORED)
        return cls(events=events, settings=own_settings(stored), seed=stored.summary["seed"], **parts)


def own_settings(stored: Result) -> dict[str, Any]:
    """A folder's settings, without those of its selection."""
    names = {"small", *asdict(NextEvent())}
    return {name: value for name, value in stored.summary["settings"].items() if name in names}


def _readable(days: float) -> TimeLike:
    """A time as text, unless that would round it past an event."""
    text = format_time(days)
    return text if to_days(text) == days else days
