import equinox as eqx
import jax
import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.example import example_catalog, example_model
from quakejax.kernels import BoundedProductivity, Event, GutenbergRichter, MarkEffect, SequenceMarker
from quakejax.point_process.fitting.stability import cascade_sizes, check_stability
from quakejax.point_process.world.form import MOST_OFFSPRING


@pytest.fixture(scope="module")
def catalog():
    return example_catalog().select(start="2010", end="2015")


def checked(model, catalog):
    with jax.enable_x64(True):
        return check_stability(
            model, pp.prepare(model, catalog, "2010", "2015", pairs=False, lapses=False), 0
        )


@pytest.mark.parametrize("bin_width", [0.0, 0.1, 0.5])
def test_no_parameters_lift_the_mean_productivity_over_its_ceiling(bin_width, x64):
    random = np.random.default_rng(0)
    law = GutenbergRichter(2.0, bin_width, upper=9.0)

    @jax.jit
    @jax.vmap
    def mean(k, alpha, flat, b):
        own = eqx.tree_at(lambda law: law.b, law, b)
        magnitudes, chances = own.quadrature()
        parents = Event(None, 0.0, 0.0, 0.0, magnitudes, (), {})
        return (
            jax.numpy.exp(BoundedProductivity(k, alpha, flat=flat).given(own).log_amplitude(parents))
            @ chances
        )

    size = 2000
    k, flat = 10 ** random.uniform(-6, 4, (2, size))
    means = mean(k, random.uniform(-1, 5, size), flat, random.uniform(0.3, 2.5, size))
    assert 0.85 < means.max() < 0.95 + 1e-9 and means.min() < 0.01


def test_a_fit_gains_no_aftershocks_by_raising_b_past_that_of_the_magnitudes(catalog, x64):
    model = pp.etas_plus(catalog, mc=3.0, without=["background", "sequences", "elongation"])
    parent = Event(None, 0.0, 0.0, 0.0, 6.0, (), {})
    low, own, high, higher = (
        pp.with_parameters(model, {"k": 1.0, "b": b}).triggers[0].productivity.log_amplitude(parent)
        for b in (0.8, 0.95, 1.2, 1.5)
    )
    assert low < own < high == pytest.approx(higher)


def test_no_draw_of_etas_plus_is_unstable(catalog):
    effects = {"productivity.k": ["burst", "sequence", "gap"]}
    model = pp.etas_plus(catalog, mc=3.0, without=["background"], effects=effects)
    values, ratios, random = pp.parameters(model), [], np.random.default_rng(1)
    for _ in range(8):
        wild = {name: values[name] * random.lognormal(1, 2) for name in ("k", "k_2", "flat", "flat_2")}
        wild |= {
            "b": random.uniform(0.5, 1.2),
            "alpha": random.uniform(1, 4),
            "k_effect": random.normal(0, 3, 3),
        }
        found = checked(pp.with_parameters(model, wild), catalog)
        assert not found.warnings and "died out" in found.finding
        ratios.append(found.branching_ratio)
    assert 0.8 * MOST_OFFSPRING < max(ratios) < MOST_OFFSPRING


def test_cascades_have_the_mean_size_and_the_survival_of_branching_theory():
    random, chances = np.random.default_rng(0), np.array([0.9, 0.1])
    sizes = cascade_sizes(np.array([0.4, 3.4]), chances, 1, random)
    assert abs(sizes.mean() - 3.4 / (1 - 0.7)) < 4 * sizes.std() / np.sqrt(len(sizes))
    # With a mean of 2, the chance q of dying out solves q = exp(2 (q - 1)).
    assert np.isinf(cascade_sizes(np.array([2.0, 2.0]), chances, 1, random)).mean() == pytest.approx(
        0.797, abs=0.05
    )


def with_effect(large, burst):
    model = example_model()
    effect = MarkEffect("productivity.k", ("large", "burst"), np.array([large, burst]))
    trigger = eqx.tree_at(lambda t: t.modifiers, model.triggers[0], (effect,), is_leaf=lambda x: x == ())
    return model.replace(triggers=(trigger,), markers=(SequenceMarker(3.0, 1.0),))


def test_a_mark_that_grows_with_magnitude_counts_in_the_branching_ratio(catalog):
    """At the marks that the catalog's events have, the ratio would hardly change."""
    found = checked(with_effect(2.0, 0.0), catalog)
    assert found.branching_ratio > 2 and "far too high" in found.warnings[0]


def test_marks_that_feed_on_simulated_events_are_found_out(catalog):
    quiet = catalog[np.diff(catalog.time, prepend=0) > 1]
    calm, feeding = (checked(with_effect(0.0, burst), quiet) for burst in (0.0, 3.0))
    assert not calm.warnings and "None of 32" in calm.finding
    assert feeding.branching_ratio > 1 and "in a month. The branching ratio is 0." in feeding.warnings[0]


def test_a_ratio_that_rests_on_lags_beyond_the_catalog_says_so(catalog):
    slow = checked(pp.with_parameters(example_model(), {"p": 0.8, "tau": 1e6, "k": 0.006}), catalog)
    assert (
        slow.branching_ratio > 1 and "Within the 1,826 days that were fitted the ratio is 0." in slow.finding
    )
    assert "Within" not in checked(pp.with_parameters(example_model(), {"k": 0.1}), catalog).finding


def test_a_fit_that_rests_at_the_bend_of_the_bound_knows_b_no_better_than_its_magnitudes_do(catalog):
    model = pp.etas_plus(catalog, mc=3.0, without=["background", "incompleteness", "sequences", "elongation"])
    fit = pp.fit(eqx.tree_at(lambda each: each.triggers[0].productivity.ceiling, model, 0.3), catalog)
    assert fit.parameters["b"] > fit.model.triggers[0].productivity.highest_b - 0.005
    assert fit.sd["b"] == pytest.approx(fit.parameters["b"] / np.sqrt(fit.n_events), rel=0.15)
