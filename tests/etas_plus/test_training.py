import functools

import jax
import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog, joined
from quakejax.example import example_catalog
from quakejax.kernels import Completeness, Detection, Shadow
from quakejax.point_process.adaptation.evidence import LOOKS, gather_evidence
from quakejax.point_process.history import padded_events
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.world import training
from quakejax.point_process.world.lessons import lesson
from quakejax.point_process.world.prior import VINTAGES, RegionalPrior, prior_before
from quakejax.times import to_days

START, END = to_days("2011"), to_days("2015")


def test_a_prior_has_seen_nothing_after_the_fit_that_takes_it():
    for end, year in [("1980", "1987"), ("2004-12-31", "1987"), ("2005", "2005"), ("2030", VINTAGES[-1])]:
        assert prior_before(to_days(end)).seen_until == to_days(year)
    early = example_catalog().select(end="1986")
    assert pp.etas_plus(early, without=["background"]).seen_until == to_days("1987")


def test_a_prior_is_stored_whole():
    prior = prior_before(END)
    again = RegionalPrior.from_json(prior.to_json())
    assert again.parameters == prior.parameters and again.record == prior.record
    jax.tree.map(np.testing.assert_array_equal, (again.amounts, again.shapes), (prior.amounts, prior.shapes))


@pytest.mark.parametrize("year", VINTAGES)
def test_an_m7_has_dozens_of_direct_aftershocks_in_its_first_day_wherever_it_strikes(year, x64):
    catalog, prior = example_catalog().select(start="2013", end=END), prior_before(to_days(year))
    model = as_arrays(pp.etas_plus(catalog, mc=3.0, max_magnitude=8.0, without=["background"], prior=prior))
    counts = []
    for place in np.random.default_rng(0).uniform([-119, 33], [-116, 35], (6, 2)):
        history = joined(catalog, Catalog([END], *place[:, None], [7.0]))
        direct = gather_evidence(model, history, padded_events(model, history)[0], END).direct[-1]
        counts.append(direct[LOOKS[1:] < 1.1].sum())
    assert 24 < np.median(counts) < 100 and max(counts) < 2.5 * min(counts)


def test_a_mainshock_of_a_poorly_recorded_era_teaches_no_count():
    catalog = example_catalog().select(start="2010", end=END)
    model, change = pp.etas_plus(catalog, START, END, mc=3.0, without=["background"]), to_days("2013")
    times = {}
    for level in (3.1, 4.0):
        detection = Detection(Completeness(np.array([change]), np.array([level, 3.0])), Shadow(3.0))
        taught = lesson(model.replace(detection=detection), catalog, START, END)
        times[level] = catalog.time[taught.mainshocks.source]
    assert times[3.1].min() < change < times[4.0].min()
    np.testing.assert_array_equal(times[4.0], times[3.1][times[3.1] > change])


def test_the_likelihood_that_trains_is_the_one_that_scores():
    catalog, prior = example_catalog().select(start="2010", end=END), prior_before(END)
    model = pp.etas_plus(catalog, START, END, mc=3.0, without=["incompleteness", "adaptation"])
    model = model.replace(detection=Detection(shadow=Shadow(3.0)))
    taught = lesson(model, catalog, START, END)
    model = pp.with_parameters(model, {name: getattr(taught.facts, name) for name in ("b", "offset", "blur")})

    layout = training._template()[1]
    values, logarithmic = layout.join(pp.parameters(model)), training._is_logarithmic()
    world = np.where(logarithmic, np.log(np.abs(values) + 1e-30), values)
    weights = (prior.amounts.weights, prior.shapes.weights)
    learnt = training.Learnt(*weights, world, np.zeros((1, len(world))), np.log([model.background.mu]))

    @jax.jit
    def terms(learnt, course):
        fixed = (learnt, (prior.amounts, prior.shapes), course)
        rates = jax.vmap(functools.partial(training.log_rate, *fixed))(np.arange(len(course.of_target)))
        return rates, jax.vmap(functools.partial(training.offspring, *fixed))(
            np.arange(len(course.of_source))
        )

    with jax.enable_x64(False):
        log_rates, offspring = terms(learnt, training.Course.of([taught]))
    scores = pp.score(model, catalog, START, END)
    assert np.median(np.abs(log_rates - scores.log_rate - scores.spatial_terms)) < 0.02
    assert offspring.sum() + model.background.mu * taught.facts.days == pytest.approx(
        scores.waited.sum(), rel=0.01
    )
