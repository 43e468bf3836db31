"""`backtest`: forecast one window after another from the past alone, and keep each model's record."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.stacking import mixture_weights, pool_catalogs
from quakejax.evaluation.track_record import Foretold, TrackRecord
from quakejax.forecast import CatalogForecast
from quakejax.io.results import ResultFolder
from quakejax.io.selections import record_selection
from quakejax.notices import say, warn
from quakejax.progress import is_shown, progress, show_progress
from quakejax.reports.backtest.findings import STACK, Findings
from quakejax.selection import Selection
from quakejax.times import TimeLike
from quakejax.workflows.backtest_files import ForecastFiles
from quakejax.workflows.backtest_fits import Fitting
from quakejax.workflows.backtest_models import Issuer, Models
from quakejax.workflows.backtest_plan import Options, Plan
from quakejax.workflows.backtest_result import Backtest
from quakejax.workflows.backtest_workers import Arrays, Workers
from quakejax.workflows.base import Events, Job, Precision

_WINDOWS_IN_A_CHECKPOINT = 8
_FEWEST_WINDOWS_FOR_A_DEVICE = 4
"""With fewer, all devices share each window's catalogs."""


def backtest(
    models: Models,
    events: Events,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    days: float = 1.0,
    every: float | None = None,
    n_catalogs: int = 1000,
    refit_days: float | None = None,
    cell_size: float | None = None,
    magnitudes: Sequence[float] | None = None,
    block_days: float | None = None,
    max_events: int | None = None,
    seed: int = 0,
    precision: Precision = "float32",
    out: str | Path | ResultFolder | None = None,
    keep_forecasts: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Backtest:
    """Replay the past: each model forecasts each window from the events before it, and is then judged.

    Args:
        models: a list, or a dictionary by name. Gains are over the first. A recipe, or a preset's name, is
            fitted to the events before `start`. A fit, its folder, a file of parameters and a `PointProcess`
            are used as they stand. So is a function of (history, start, days, n_catalogs, seed) that returns
            a `CatalogForecast`.
        events: from `select`, or a plain catalog. Fits begin at its start. Whatever was chosen from the data
            is chosen again, from the events before the first window.
        start: of the first window. Default: a year before the end, or a fifth of the catalog if that is less.
        end: of the last window. Default: the end of `events`.
        days: the length of a window.
        every: days from one window's start to the next, to test a sample of the period. Default: `days`.
        n_catalogs: simulated by each model for each window.
        refit_days: fit the recipes again so often, to all events until then. Default: never.
        cell_size: in degrees, for gains and tests. Default: 0.1, if that suits the region.
        magnitudes: the large ones, whose chances are checked. Default: three whole ones above the threshold.
        block_days: the intervals resample blocks so long. Default: a twentieth of the period, up to 6 months.
        max_events: cut a catalog short as a runaway after so many. Default: set from each forecast.
        out: a folder for the result, in which progress is saved. An open `ResultFolder` gets progress alone.
        keep_forecasts: write every forecast there too, for pyCSEP.
        resume: go on with a run in `out` that was stopped.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog, example_model
        >>> events = qj.select(example_catalog().select(start="2005"), mc=3.0)
        >>> models = {"fitted": qj.Etas(), "true": example_model()}
        >>> tested = qj.backtest(models, events, start="2015", end="2016", days=30)  # doctest: +SKIP
        >>> tested.gain("true"), tested.passed("true")  # doctest: +SKIP
    """
    if isinstance(models, Selection | Catalog):
        raise QuakejaxError("The models come first, then the events: backtest([Etas(), EtasPlus()], events).")
    if out is None and (resume or keep_forecasts):
        raise QuakejaxError("resume and keep_forecasts need a folder: give out.")
    if end is None and isinstance(events, Selection) and "end" not in events.from_data:
        end = events.end
    options = Options(
        start=start,
        end=end,
        days=days,
        every=every,
        n_catalogs=n_catalogs,
        refit_days=refit_days,
        cell_size=cell_size,
        magnitudes=magnitudes,
        block_days=block_days,
        max_events=max_events,
        keep_forecasts=keep_forecasts,
    )
    plan = Plan.for_events(models, events, options)
    with show_progress() if progress and not is_shown() else nullcontext():
        if out is None or isinstance(out, ResultFolder):
            return Replay(plan, Job(seed, precision, out)).run()
        settings = plan.settings | {"precision": precision}
        with ResultFolder(
            out, "backtest", settings=settings, seed=seed, overwrite=overwrite, resume=resume
        ) as folder:
            record_selection(plan.later, folder)
            tested = Replay(plan, Job(seed, precision, folder)).run()
            tested.write(folder)
        return tested


class Replay:
    """One pass through a plan's windows, which are spread over all devices and hosts."""

    def __init__(self, plan: Plan, job: Job) -> None:
        self._plan, self._job = plan, job
        self._names = [entrant.name for entrant in plan.entrants]
        self._judged = [*self._names, STACK] if len(self._names) > 1 else self._names
        say(*plan.describe())
        self._fitting = Fitting(plan, job)
        # The chances that were given to what happened. They weight the stack.
        self._chances = np.zeros((0, len(self._names)))
        # A function of the user's is called in order, and from the user's own thread.
        has_function = any(each.is_function for each in plan.entrants)
        enough = len(plan.starts) >= _FEWEST_WINDOWS_FOR_A_DEVICE * jax.device_count()
        self._workers = Workers(spread=enough and not has_function)

    def run(self) -> Backtest:
        findings, plan = self.findings(), self._plan
        warn(*findings.warnings[len(self._fitting.doubts) :])
        return Backtest(
            findings, plan.later, plan.settings | {"precision": self._job.precision}, self._job.seed
        )

    def findings(self) -> Findings:
        plan, folder, fitting = self._plan, self._job.folder, self._fitting
        files = ForecastFiles(plan, folder) if folder is not None and plan.options.keep_forecasts else None
        weights, records = [], {name: list[TrackRecord]() for name in self._judged}
        with self._job.timed("backtest"), progress("Windows", len(plan.starts)) as advance:
            for window, found in self._windows():
                weights.append(found["weights"])
                for index, name in enumerate(self._judged):
                    records[name].append(TrackRecord(**found["records"][str(index)]))
                if files is not None:
                    files.write(window, found["catalogs"])
                advance(1)
        joined = {name: TrackRecord.joined(parts) for name, parts in records.items()}
        return plan.findings(joined, np.array(weights), fitting.fits, self._job.seed, fitting.doubts)

    def _windows(self) -> Iterator[tuple[int, Arrays]]:
        """What each window gave, in order."""
        plan, workers = self._plan, self._workers.count
        at_once = workers * math.ceil(_WINDOWS_IN_A_CHECKPOINT / workers)
        for until in np.unique(plan.fitted_until):
            left = np.flatnonzero(plan.fitted_until == until).tolist()
            issuers = [self._issuer(index, left[0], left[-1]) for index in range(len(self._names))]
            while left:
                # A run that was stopped on other devices saved another number of them.
                found = self._some(issuers, left[:at_once])
                yield from ((window, found[str(window)]) for window in left[: len(found)])
                left = left[len(found) :]

    def _issuer(self, index: int, first: int, last: int) -> Issuer:
        """The entrant as it forecasts these windows and those between."""
        plan, entrant = self._plan, self._fitting.ready(index, first)
        history = plan.later.catalog if entrant.is_function else plan.with_outside
        starts = float(plan.starts[first]), float(plan.starts[last])
        return Issuer(entrant, history, starts, plan.grid, plan.options.n_catalogs)

    def _some(self, issuers: Sequence[Issuer], windows: Sequence[int]) -> dict[str, Arrays]:
        """What a few windows gave, under their numbers. They come from their checkpoint if there is one."""
        chances, step = self._chances, self._workers.count

        def compute() -> dict[str, Arrays]:
            done: dict[str, Arrays] = {}
            for first in range(0, len(windows), step):
                done |= self._side_by_side(issuers, windows[first : first + step])
            return done

        checkpoint = self._fitting.checkpoint(f"windows-{windows[0]}")
        found = compute() if checkpoint is None else checkpoint.once(compute)
        self._chances = chances  # Computed or read, each is learnt from once.
        for window in sorted(found, key=int):
            self._learn(found[window])
        return found

    def _learn(self, found: Arrays) -> None:
        members = [found["records"][str(index)] for index in range(len(self._names))]
        chances = [np.append(each["count_chance"], each["bin_share"]) for each in members]
        self._chances = np.vstack([self._chances, np.column_stack(chances)])

    def _side_by_side(self, issuers: Sequence[Issuer], windows: Sequence[int]) -> dict[str, Arrays]:
        """The models first, and then the stack, whose weights rest on how they did in all earlier windows."""
        options, issued = self._plan.options, dict[int, list[CatalogForecast]]()

        def judge_models(window: int) -> Arrays:
            issued[window] = forecasts = [self._forecast(issuer, window) for issuer in issuers]
            records = [self._judge(*pair) for pair in zip(issuers, forecasts, strict=True)]
            return {
                "records": {str(index): record for index, record in enumerate(records)},
                "catalogs": ForecastFiles.arrays(forecasts) if options.keep_forecasts else {},
            }

        def judge_stack(window: int) -> Arrays:
            # A mean of the members' maps would rest on more catalogs than each, and gain by that alone.
            weights = found[str(window)]["weights"]
            return self._judge(issuers[int(np.argmax(weights))], pool_catalogs(issued[window], weights))

        found = self._workers.map(judge_models, windows)
        for each in found.values():
            each["weights"] = mixture_weights(self._chances)
            self._learn(each)
        if len(issuers) > 1:
            for window, record in self._workers.map(judge_stack, windows).items():
                found[window]["records"][str(len(issuers))] = record
        return found

    def _forecast(self, issuer: Issuer, window: int) -> CatalogForecast:
        plan = self._plan
        start, end = float(plan.starts[window]), float(plan.ends[window])
        forecast = issuer.forecast(start, end, seed=self._job.seed, max_events=plan.options.max_events)
        self._check_target(issuer.name, forecast, start, end)
        return replace(forecast, start=start, end=end)

    def _judge(self, issuer: Issuer, forecast: CatalogForecast) -> Arrays:
        """The fields of one window's `TrackRecord`."""
        plan = self._plan
        events = plan.events.select(start=forecast.start, end=forecast.end)
        foretold = Foretold.of(forecast, issuer.gridded(forecast), events)
        return vars(TrackRecord.of_window(forecast, foretold, events, plan.grid, plan.magnitudes))

    def _check_target(self, name: str, forecast: Any, start: float, end: float) -> None:
        if not isinstance(forecast, CatalogForecast):
            raise QuakejaxError(f"{name} returned a {type(forecast).__name__}, not a CatalogForecast.")
        rules = self._plan.past
        same = {
            "period": np.allclose([forecast.start, forecast.end], [start, end], rtol=0, atol=1e-8),
            f"mc, {rules.mc:g}": math.isclose(forecast.mc, rules.mc, abs_tol=1e-6),
            f"bin_width, {rules.bin_width:g}": math.isclose(
                forecast.bin_width, rules.bin_width, abs_tol=1e-9
            ),
            f"region, {rules.region}": forecast.region.polygon.equals(rules.region.polygon),
            "n_catalogs": forecast.n_catalogs == self._plan.options.n_catalogs,
        }
        if differing := [what for what, equal in same.items() if not equal]:
            raise QuakejaxError(f"The forecast of {name} does not have the backtest's {differing[0]}.")
