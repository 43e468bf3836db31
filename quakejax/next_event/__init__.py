"""Bayesian updating for the time and place of the next large earthquake, after Tanaka and Umeno (2023)."""

from quakejax.next_event.densities import PairDensities, count_densities
from quakejax.next_event.division import Division
from quakejax.next_event.model import NextEventForecast, NextEventModel, Timeline, fit_next_event
from quakejax.next_event.pairs import Pairs, find_pairs
from quakejax.next_event.poisson import PoissonPairs
from quakejax.next_event.scoring import Comparison, Evaluation, Issued, Spans, SpanScores, evaluate
from quakejax.next_event.smoothing import Smoothing
from quakejax.next_event.state import State, init, update
from quakejax.next_event.steps import step_forecast
from quakejax.next_event.updating import InverseProbability, Updater, fit_updater
from quakejax.next_event.zones import Zones

__all__ = [
    "Comparison",
    "Division",
    "Evaluation",
    "InverseProbability",
    "Issued",
    "NextEventForecast",
    "NextEventModel",
    "PairDensities",
    "Pairs",
    "PoissonPairs",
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
    "step_forecast",
    "update",
]
