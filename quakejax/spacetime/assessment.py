"""A fit's forecasts of a later period, beside what happened."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quakejax.catalog import Catalog
from quakejax.evaluation import Estimate, brier_score, information_gain, log_score
from quakejax.forecast import StepForecast
from quakejax.spacetime.baseline import long_run_forecast
from quakejax.spacetime.fit import SpacetimeFit
from quakejax.spacetime.forecasts import Outlook, forecast_period, forecast_steps


@dataclass(frozen=True)
class Scores:
    """One forecast against the smoothed long-run rate.

    Attributes:
        events: the cells and steps that had one.
        log_score: summed over cells and steps, in nats. Higher is better.
        brier_score: summed likewise. Lower is better.
        gain: of the log score, per event, with a 95% block-bootstrap interval. None if there was no event.
    """

    events: int
    expected: float
    log_score: float
    brier_score: float
    reference_expected: float
    reference_log_score: float
    reference_brier_score: float
    gain: Estimate | None


@dataclass(frozen=True, eq=False)
class Assessment:
    """Forecasts and their scores.

    Attributes:
        scores: "one_step_ahead"; "at_once", for every step as forecast at the period's start; and
            "whole_period", for at least one event in each cell.
    """

    outlook: Outlook
    one_step_ahead: StepForecast
    reference: StepForecast
    scores: dict[str, Scores]


def assess(
    fit: SpacetimeFit,
    catalog: Catalog,
    edges: ArrayLike,
    magnitude: float,
    *,
    simulations: int = 2000,
    draws: int = 32,
    seed: int = 0,
) -> Assessment:
    """Forecast the steps that follow the fit, at once and one step ahead, and score both on the catalog."""
    outlook = forecast_period(fit, edges, magnitude, simulations=simulations, seed=seed)
    ahead = forecast_steps(fit, catalog, edges, magnitude, draws=draws)
    steady, whole = (
        long_run_forecast(fit.layout, catalog, f.edges, magnitude) for f in (ahead, outlook.period)
    )
    pairs = {
        "one_step_ahead": (ahead, steady),
        "at_once": (outlook.steps, steady),
        "whole_period": (outlook.period, whole),
    }
    return Assessment(outlook, ahead, steady, {n: _scores(*pair, catalog, seed) for n, pair in pairs.items()})


def _scores(forecast: StepForecast, reference: StepForecast, catalog: Catalog, seed: int) -> Scores:
    happened = forecast.observed(catalog)
    ours, theirs = (
        (float(p.sum()), float(log_score(p, happened).sum()), float(brier_score(p, happened).sum()))
        for p in (forecast.probability, reference.probability)
    )
    # Half-years keep a sequence together. A short period has shorter blocks, to have enough of them.
    block_days = min(182.625, float(np.ptp(forecast.edges)) / 8)
    gain = None
    if happened.any():
        gain = information_gain(forecast, reference, catalog, block_days=block_days, seed=seed)
    return Scores(int(happened.sum()), *ours, *theirs, gain)
