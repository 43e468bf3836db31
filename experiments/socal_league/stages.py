"""The stages of `socal_league`. Each is saved when it ends, so that --resume goes on from the next."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from experiments.study import Study
from quakejax import point_process as pp
from quakejax.arrays import with_float64
from quakejax.forecast import StepForecast
from quakejax.reports.league import Entry
from quakejax.selection import Selection
from quakejax.workflows import FittedPointProcess


def other_entry(
    study: Study, name: str, title: str, target: StepForecast, compute: Callable[[], tuple[StepForecast, str]]
) -> Entry:
    """The entry of a model that fits and forecasts in one call, which also returns a note."""

    def run() -> dict[str, Any]:
        forecast, note = compute()
        return {"probability": forecast.probability, "note": note}

    found = study.stage(name, run)
    return Entry(title, replace(target, probability=found["probability"]), found["seconds"], (found["note"],))


def event_scores(study: Study, name: str, fit: FittedPointProcess, later: Selection) -> dict[str, Any]:
    """The "days" and the log-likelihood "scores" of the events after the split."""
    return study.stage(f"{name}-scores", lambda: _event_scores(fit, later))


@with_float64
def _event_scores(fit: FittedPointProcess, later: Selection) -> dict[str, Any]:
    """Of time, place and magnitude. With incompleteness the last is left out, since b has no map then."""
    model, scores = fit.model, fit.score(later)
    events, terms = scores.events, scores.temporal_terms + scores.spatial_terms
    if model.detection is None:
        places = pp.points(model, events.time, events.longitude, events.latitude)
        terms = terms + np.log(_probabilities(model.magnitudes, events.magnitude, places))
    return {"days": events.time, "scores": terms}


_probabilities = jax.jit(jax.vmap(lambda law, size, place: law.probability(size, place), (None, 0, 0)))
