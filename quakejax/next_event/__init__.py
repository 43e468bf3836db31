"""The next large earthquake: Tanaka and Umeno's (2023) updating, and this project's forecast built on it."""

from quakejax.next_event.densities import PairDensities, count_densities
from quakejax.next_event.division import Division
from quakejax.next_event.forecasts import NextEventForecast, Timeline
from quakejax.next_event.model import NextEventModel, fit_next_event
from quakejax.next_event.ofc import ofc_catalog
from quakejax.next_event.pairs import Pairs, find_pairs
from quakejax.next_event.poisson import PoissonPairs
from quakejax.next_event.precursors import Contrast, Precursors, measure_precursors
from quakejax.next_event.scores import Comparison, Evaluation, Issued
from quakejax.next_event.scoring import Spans, SpanScores, evaluate
from quakejax.next_event.smoothing import Smoothing
from quakejax.next_event.state import State, init, update
from quakejax.next_event.steps import step_forecast
from quakejax.next_event.updating import InverseProbability, Updater, fit_updater
from quakejax.next_event.zones import Zones

__all__ = [
    "Comparison",
    "Contrast",
    "Division",
    "Evaluation",
    "InverseProbability",
    "Issued",
    "NextEventForecast",
    "NextEventModel",
    "PairDensities",
    "Pairs",
    "PoissonPairs",
    "Precursors",
    "Smoothing",
    "SpanScores",
    "Spans",
    "State",
    "Timeline",
    "Updater",
    "Zones",
    "count_densities",
    "evaluate",
    "find_pairs",
    "fit_next_event",
    "fit_updater",
    "init",
    "measure_precursors",
    "ofc_catalog",
    "step_forecast",
    "update",
]
