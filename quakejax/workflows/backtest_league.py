"""`backtest_steps`: a backtest of any family, on the chance of a large event in each cell and step."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate, check_same_target, information_gain
from quakejax.evaluation.stacking import Ensemble, stack_forecasts
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid
from quakejax.io.results import ResultFolder
from quakejax.point_process import Fit, step_forecast
from quakejax.progress import is_shown, show_progress
from quakejax.reports.backtest.findings import gain_text, pick
from quakejax.reports.league import BLOCK_DAYS, Entry, add_calibration, add_league, add_weights
from quakejax.reports.page import Report
from quakejax.workflows.backtest_fits import Fitting
from quakejax.workflows.backtest_models import Model
from quakejax.workflows.backtest_plan import Options, Plan
from quakejax.workflows.base import Events, Job, Precision

ENSEMBLE = "ensemble"


def backtest_steps(
    models: Mapping[str, Model | StepForecast],
    events: Events,
    *,
    edges: ArrayLike,
    grid: Grid,
    magnitude: float,
    active: Bool[np.ndarray, " cells"] | None = None,
    seed: int = 0,
    precision: Precision = "float32",
    out: ResultFolder | None = None,
    progress: bool = True,
) -> "League":
    """Ask every model for the chance of an event of `magnitude` or more in each cell and step, and judge it.

    These chances are mostly computed, where `quakejax.backtest` counts simulated catalogs. So they resolve
    rare events, and the families that simulate no catalogs can take part.

    Args:
        models: by name. Gains are over the first. Point processes are given, and fitted, as in `backtest`.
            There must be at least one. Any other model is given as its `StepForecast` of the same target.
        events: as in `backtest`.
        edges: of the steps, in days since 1970. They should be about equally long.
        active: the cells to forecast; by default those that reach into the region.
        out: an open result folder, in which each fit and forecast is saved for a resumed run.

    Example:
        >>> from quakejax.workflows import backtest_steps
        >>> target = {"edges": np.arange(14610, 18262, 15), "grid": grid, "magnitude": 4.0}  # doctest: +SKIP
        >>> backtest_steps({"plain": qj.Etas(), "plus": qj.EtasPlus()}, events, **target)  # doctest: +SKIP
    """
    if not isinstance(models, Mapping) or ENSEMBLE in models:
        raise QuakejaxError(f'Give the models as {{"name": model, ...}}, and name none of them {ENSEMBLE!r}.')
    processes = {name: model for name, model in models.items() if not isinstance(model, StepForecast)}
    if not processes:
        raise QuakejaxError(
            "No model is left to forecast. quakejax.evaluation.information_gain compares these."
        )
    nothing = np.zeros((max(np.size(edges) - 1, 0), grid.size))
    target = StepForecast(grid, np.asarray(edges, float), magnitude, nothing)
    start, end = float(target.edges[0]), float(target.edges[-1])
    plan = Plan.for_events(processes, events, Options(start=start, end=end, days=end - start))
    if active is None:
        active = grid.share_inside(plan.past.region) > 0
    target = replace(target, active=active, bin_width=plan.past.bin_width)
    entries = {}
    for name, model in models.items():
        if isinstance(model, StepForecast):
            check_same_target(model, target)
            entries[name] = Entry(name, model, np.nan)
    for entrant in plan.entrants:
        if entrant.is_function:
            raise QuakejaxError(f"{entrant.name} is a function. Give the StepForecast that it makes.")
    if not target.observed(plan.later.catalog).any():
        raise QuakejaxError(f"No event of M >= {magnitude:g} falls in these cells and steps.")
    with show_progress() if progress and not is_shown() else nullcontext():
        settings = [target.edges, repr(grid), magnitude, target.active]
        fitting = Fitting(plan, Job(seed, precision, out), settings)
        for index, entrant in enumerate(plan.entrants):
            entries[entrant.name] = _entry(fitting, index, target)
    return League({name: entries[name] for name in models}, plan.later.catalog, seed, tuple(fitting.doubts))


def _entry(fitting: Fitting, index: int, target: StepForecast) -> Entry:
    def compute() -> dict[str, Any]:
        where: dict[str, Any] = {"edges": target.edges, "grid": target.grid, "active": target.active}
        history, seed = fitting.plan.with_outside, fitting.job.seed
        found = step_forecast(fit, history, magnitude=target.magnitude, seed=seed, **where)
        return {"probability": found.probability, "seconds": np.array(time.process_time() - began)}

    began = time.process_time()
    entrant = fitting.ready(index, window=0)
    assert isinstance(entrant.model, Fit)
    fit, checkpoint = entrant.model, fitting.checkpoint(f"steps-{index}")
    found = compute() if checkpoint is None else checkpoint.once(compute)
    forecast = replace(target, probability=found["probability"])
    return Entry(entrant.name, forecast, float(found["seconds"]), fit.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class League(Displayed):
    """Models' step forecasts against what happened. Their stack is one more, named "ensemble".

    Attributes:
        entries: each model's `title`, `forecast`, CPU `seconds` and `notes`. The first is the reference.
        warnings: reasons to distrust the result, in plain words.
    """

    entries: Mapping[str, Entry]
    catalog: Catalog
    seed: int
    warnings: tuple[str, ...]

    @cached_property
    def ensemble(self) -> Ensemble:
        return stack_forecasts({entry.title: entry.forecast for entry in self.entries.values()}, self.catalog)

    @property
    def forecasts(self) -> dict[str, StepForecast]:
        return {name: entry.forecast for name, entry in self._with_ensemble.items()}

    def gain(self, model: str, over: str | None = None) -> Estimate:
        """Nats for each cell and step that had an event, with a 95% interval from resampling half-years."""
        names = (model, over or self._reference)
        entries = self._with_ensemble if ENSEMBLE in names else self.entries
        ours, theirs = (pick(entries, name, "model").forecast for name in names)
        return information_gain(ours, theirs, self.catalog, block_days=BLOCK_DAYS, seed=self.seed)

    def report(self) -> Report:
        """The table, the calibration and the ensemble, as a page. Its `save` writes one HTML file."""
        report = Report("A league of forecasts", self._title)
        for warning in self.warnings:
            report.warning(warning)
        self.add_to(report)
        return report

    def add_to(self, report: Report) -> dict[str, Any]:
        """Add the same sections to a page of your own. Returns their numbers, for a summary."""
        table = add_league(report, self._with_ensemble, self._reference, self.catalog, seed=self.seed)
        add_calibration(report, self._with_ensemble, self.catalog)
        return {"league": table, "final_weights": add_weights(report, self.ensemble)}

    @property
    def _reference(self) -> str:
        return next(iter(self.entries))

    @property
    def _with_ensemble(self) -> dict[str, Entry]:
        return {**self.entries, ENSEMBLE: Entry("Stacked ensemble", self.ensemble.forecast, np.nan)}

    @property
    def _title(self) -> str:
        target = self.entries[self._reference].forecast
        struck = target.observed(self.catalog).sum()
        return f"Nats gained for each of {struck:,} cell-steps with an M >= {target.magnitude:g}"

    def _display(self) -> Display:
        entries = self._with_ensemble
        gains = sorted((self.gain(name), entries[name].title) for name in list(entries)[1:])
        rows = [[title, gain_text(gain)] for gain, title in reversed(gains)]
        header = ["Model", f"Gain over {entries[self._reference].title} (95%)"]
        return Display(self._title, header=header, rows=rows, warnings=self.warnings)
