"""Fit and score the models of one benchmark set, from plain ETAS up to etas-plus."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

import quakejax as qj
from experiments.earthquakenpp.sets import PARAMETERS, RIDGECREST, BenchmarkSet
from experiments.study import Study
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.evaluation.scores import Estimate, block_bootstrap
from quakejax.io import read_fit
from quakejax.notices import say
from quakejax.point_process.presets.etas_plus import PARTS
from quakejax.times import to_days
from quakejax.workflows import FittedPointProcess, Recipe

PUBLISHED, ETAS, BEST = "published", "etas", "etas-plus"
BLOCK_DAYS = 30.0
_LABELS = {
    PUBLISHED: "published ETAS",
    ETAS: "etas, refitted",
    "background": "+ smoothed background, and the bound",
    "incompleteness": "+ incompleteness",
    "sequences": "+ kernels that follow the sequence",
    "elongation": "+ elongation",
    "prior": "+ the world's prior",
    BEST: "+ adaptation (etas-plus)",
}


@dataclass(frozen=True)
class Rung:
    """One model, with its terms for each scored event."""

    label: str
    fit: pp.Fit
    temporal: Float[np.ndarray, " events"]
    spatial: Float[np.ndarray, " events"]
    cpu_seconds: float

    @property
    def total(self) -> Float[np.ndarray, " events"]:
        return self.temporal + self.spatial


@dataclass(frozen=True)
class Ladder:
    """The models of one set, in order. The first is the reference."""

    dataset: BenchmarkSet
    time: Float[np.ndarray, " events"]
    rungs: dict[str, Rung]

    @property
    def reference(self) -> str:
        return next(iter(self.rungs))

    @property
    def rivals(self) -> dict[str, pp.Fit]:
        """The fits that issue daily forecasts."""
        return {name: self.rungs[name].fit for name in (self.reference, BEST)}

    @property
    def before_ridgecrest(self) -> Bool[np.ndarray, " events"]:
        return self.time < to_days(RIDGECREST)

    def gain_in_ridgecrest_week(self, name: str) -> float:
        """Nats per event. One week is too short for an interval from blocks."""
        week = ~self.before_ridgecrest & (self.time < to_days(RIDGECREST) + 7)
        return float((self.rungs[name].total - self.rungs[self.reference].total)[week].mean())

    def gain(self, name: str, part: str = "total", *, over: str | None = None, where: Any = ...) -> Estimate:
        """Nats per event, with a 95% block-bootstrap interval."""
        gains = getattr(self.rungs[name], part) - getattr(self.rungs[over or self.reference], part)
        return block_bootstrap(gains[where], self.time[where], block_days=BLOCK_DAYS)


def climb_ladder(study: Study, dataset: BenchmarkSet, events: Catalog) -> Ladder:
    past, later = dataset.select(events).split(dataset.test)
    rungs: dict[str, Rung] = {}

    def add(name: str, fit: FittedPointProcess, cpu_seconds: float) -> None:
        def terms() -> dict[str, Any]:
            scores = fit.score(later, precision=study.precision)
            return {"temporal": scores.temporal_terms, "spatial": scores.spatial_terms}

        scored = study.folder.checkpoint(f"{dataset.name}-{name}-score").once(terms)
        rungs[name] = rung = Rung(_LABELS[name], fit.result, **scored, cpu_seconds=cpu_seconds)
        say(f"{dataset.name}, {rung.label}: {rung.temporal.mean():.4f} / {rung.spatial.mean():.4f}")

    def add_fit(name: str, recipe: Recipe) -> None:
        with study.folder.timed(f"{dataset.name} {name}"):
            add(name, *study.fit(f"{dataset.name}-{name}", recipe, past))

    if not study.simulated:
        given = read_fit(f"{study.find(PARAMETERS)}:{dataset.name}", mc=dataset.mc, region=dataset.region)
        with study.folder.timed(f"{dataset.name} {PUBLISHED}"):
            add(PUBLISHED, FittedPointProcess(result=given, events=None, settings={}), 0.0)
    add_fit(ETAS, qj.Etas())
    for count, part in enumerate(PARTS[:-2] if dataset.by_part else (), start=1):
        add_fit(part, qj.EtasPlus(without=PARTS[count:]))
    with study.folder.timed(f"{dataset.name} {BEST}"):
        best, cpu_seconds = study.fit(f"{dataset.name}-{BEST}", qj.EtasPlus(), past)
        if dataset.by_part:  # Adaptation leaves the fit as it is.
            model = best.result.model.replace(latent=None, footprint=None)
            add("prior", replace(best, result=replace(best.result, model=model)), cpu_seconds)
        add(BEST, best, cpu_seconds)
    return Ladder(dataset, later.targets.time, rungs)
