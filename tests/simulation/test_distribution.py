"""Simulated catalogs have the model's distribution, as judged by three independent means."""

from functools import cache

import numpy as np
import pytest

from quakejax.evaluation import time_residuals
from quakejax.point_process import expected_counts, simulate, with_parameters
from tests.simulation import models
from tests.simulation.models import END, HISTORY, START
from tests.simulation.plain import plain_catalogs

LIMIT = 4.0
"""Standard errors. With some 80 comparisons, a right simulator goes beyond it one time in 200."""


def tallies(ids, rows, count, with_depth=False):
    """Counts of several kinds of event in each catalog, on a log scale to tame the heavy tail."""
    time, longitude, latitude, depth, magnitude, triggered = rows.T
    gap = np.where(np.diff(ids, prepend=-1) == 0, np.diff(time, prepend=0), np.inf)
    kinds = {
        "all": time > 0,
        "background": triggered == 0,
        "first half hour": time < START + 0.02,
        "late": time > START + 12,
        "east": longitude > -116.5,
        "north": latitude > 33.5,
        "large": magnitude > 3.75,
        "large in the north": (magnitude > 3.45) & (latitude > 33.5),
        "close in time": gap < 0.01,
        "near the mainshock": np.hypot(longitude + 116.95, latitude - 33.8) < 0.05,
    } | ({"deep": depth > 8} if with_depth else {})
    return {name: np.log1p(np.bincount(ids, chosen, count)) for name, chosen in kinds.items()}


def simulated(model, count=4000, end=END):
    found = simulate(model, START, end, history=HISTORY, n_catalogs=count)
    columns = (found.time, found.longitude, found.latitude, found.depth, found.magnitude, found.triggered)
    return tallies(found.catalog_id, np.column_stack(columns), count, model.depths is not None)


@cache
def plain(kind, count=1000):
    return tallies(*plain_catalogs(kind, count), count, kind == "holden")


def differences(first, second):
    def score(a, b):
        return abs(a.mean() - b.mean()) / np.sqrt(a.var() / len(a) + b.var() / len(b))

    return {name: z for name in first if not (z := score(first[name], second[name])) < LIMIT}


@pytest.mark.parametrize("kind", ["etas", "varied", "incomplete", "shadowed", "holden"])
def test_agrees_with_a_plain_simulator(kind):
    assert not differences(simulated(getattr(models, kind)()), plain(kind))


@pytest.mark.parametrize(
    ("kind", "change"),  # How wrong a part must be for samples of this size to show it.
    [
        ("etas", {"k": 0.032}),
        ("etas", {"tau": 1000.0}),
        ("shadowed", {"offset": 3.6}),
        ("shadowed", {"k_effect": np.array([-0.75])}),
        ("holden", {"coupling": 0.075}),
    ],
)
def test_that_comparison_notices_a_wrong_model(kind, change):
    assert differences(simulated(with_parameters(getattr(models, kind)(), change), 2000), plain(kind))


def test_the_two_simulators_agree_over_many_stretches():
    by_generation = with_parameters(models.incomplete(), {"k": 0.045, "mu": 10.0})
    harmless = {"k": 0.045, "mu": 10.0, "k_effect": np.zeros(1), "offset": 100.0}
    completeness = by_generation.detection.completeness
    in_time_order = with_parameters(models.shadowed(), harmless)
    in_time_order = in_time_order.replace(
        detection=type(in_time_order.detection)(completeness, in_time_order.detection.shadow)
    )
    first, second = simulated(by_generation, 400), simulated(in_time_order, 400)
    assert np.expm1(first["all"]).mean() > 350
    assert not differences(first, second)


@pytest.mark.parametrize("kind", ["shadowed", "holden"])
def test_the_scored_intensity_rescales_time_to_a_poisson_process(kind):
    model = getattr(models, kind)()
    catalog = simulate(model, START, START + 3000).catalog(0)
    transformed = expected_counts(model, catalog, START, catalog.time)
    residuals = time_residuals(catalog.time, transformed)
    assert abs(transformed[-1] - len(catalog)) < LIMIT * np.sqrt(len(catalog))
    assert min(residuals.interval_test[1], residuals.trend_test[1], residuals.correlation_test[1]) > 0.001
