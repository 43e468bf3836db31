"""A backtest's models, made ready for its windows: fitted to the past alone, saved, and checked."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from quakejax.errors import HindsightWarning
from quakejax.io.checkpoints import Checkpoint
from quakejax.io.stored import to_plain
from quakejax.notices import say, warn
from quakejax.point_process import Fit
from quakejax.point_process.forecasting.catalogs import forecast_hindsight
from quakejax.point_process.presets.strain import missing_history
from quakejax.times import format_time
from quakejax.workflows.backtest_models import Entrant
from quakejax.workflows.backtest_plan import Plan
from quakejax.workflows.base import Job
from quakejax.workflows.point_process_recipes import PointProcessRecipe


class Fitting:
    """It warns at once of what is doubtful in the plan and in the fits that were handed over.

    Args:
        target: whatever else than the plan decides the forecasts.

    Attributes:
        fits: each model's so far, in order of time.
        doubts: the warnings that have been given.
    """

    def __init__(self, plan: Plan, job: Job, target: Sequence[Any] = ()) -> None:
        self.plan, self.job = plan, job
        self.fits: dict[str, list[Fit]] = {entrant.name: [] for entrant in plan.entrants}
        self.doubts: list[str] = []
        # One folder may hold the progress of several backtests.
        settings = plan.settings | {"target": target} if target else plan.settings
        self._key = hashlib.sha256(json.dumps(to_plain(settings)).encode()).hexdigest()[:12]
        self._doubt(*plan.doubts())
        for entrant in plan.entrants:
            if isinstance(entrant.model, Fit):
                self._check(entrant.name, entrant.model, plan.starts[0])

    def ready(self, index: int, window: int) -> Entrant:
        """The entrant as it forecasts from this window on."""
        entrant, time = self.plan.entrants[index], float(self.plan.starts[window])
        if not isinstance(entrant.model, PointProcessRecipe):
            return entrant
        known = self.plan.known_at(time)
        say(f"{entrant.name}, on {len(known):,} events before {format_time(time)}:")
        job = Job(self.job.seed, self.job.precision)
        entrant = entrant.fitted(known, job, self.checkpoint(f"fit-{index}-{window}"))
        assert isinstance(entrant.model, Fit)
        self._check(entrant.name, entrant.model, time)
        return entrant

    def checkpoint(self, name: str) -> Checkpoint | None:
        return self.job.checkpoint(f"backtest-{self._key}-{name}")

    def _check(self, name: str, fit: Fit, start: float) -> None:
        self.fits[name].append(fit)
        doubts = [*fit.warnings, *missing_history(fit.model, self.plan.later.catalog)]
        if not fit.converged:
            doubts.append(f"The fit that forecasts from {format_time(start)} did not converge.")
        self._doubt(*(f"{name}: {doubt}" for doubt in doubts if doubt not in self.doubts))
        hindsight = [f"{name}: {doubt}" for doubt in forecast_hindsight(fit, start)]
        self.doubts += hindsight
        warn(*hindsight, category=HindsightWarning)

    def _doubt(self, *doubts: str) -> None:
        new = [doubt for doubt in doubts if doubt not in self.doubts]
        self.doubts += new
        warn(*new)
