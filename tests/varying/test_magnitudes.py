"""A magnitude law that reads the time, the place and the marks, against plain NumPy versions of it."""

import jax.numpy as jnp
import numpy as np
import pytest

from quakejax import kernels
from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.io.fits import read_fit, write_fit
from quakejax.kernels.background import DepthProfile
from quakejax.point_process.forecasting.founders import expected_founders
from tests.varying.models import BINS, END, ERA, INCOMPLETE, REGION, START, poisson

pytestmark = pytest.mark.filterwarnings("ignore::quakejax.errors.HindsightWarning")


class Previous(kernels.Marker):
    """`own` is a trap: a law must see it as it is for an event at the threshold."""

    @property
    def memory(self):
        return 1

    def marks(self, event, earlier, distance):
        return {"after_large": 1.0 * (earlier.magnitude[0] > 3.45), "own": event.magnitude - 3.0}


class Everything(kernels.GutenbergRichter):
    """It declares nothing."""

    def b_at(self, place):
        if place is None:
            return self.b
        rise = (place.time.days - START) / 2000 + 0.4 * (place.latitude > 44.5) + place.magnitude - 3.0
        return self.b * jnp.exp(rise - 0.6 * place.marks["after_large"] + place.marks["own"] - 0.3)


class Northern(kernels.GutenbergRichter):
    def b_at(self, place):
        return self.b if place is None else jnp.where(place.marks["north"], 1.6, 0.7)


class North(kernels.Marker):
    def marks(self, event, earlier, distance):
        return {"north": event.latitude > 44.5}


def plain_b(time, latitude, previous):
    return np.exp((time - START) / 2000 + 0.4 * (latitude > 44.5) - 0.6 * (previous > 3.45) - 0.3)


def plain_bins(b, time=np.inf):
    """Each bin's chance for a detected event."""
    early = np.asarray(time)[..., None] < ERA
    weights = 10 ** (-np.asarray(b)[..., None] * BINS) * np.exp(-3 * np.maximum(3.5 - BINS, 0) * early)
    return weights / weights.sum(axis=-1, keepdims=True)


def standard_errors_off(magnitudes, chances):
    mean = chances @ BINS
    return abs(np.sum(magnitudes - mean)) / np.sqrt(np.sum(chances @ BINS**2 - mean**2))


MARKED = poisson(Everything, markers=(Previous(),), detection=INCOMPLETE)


@pytest.fixture(scope="module")
def catalog():
    return pp.simulate(MARKED, START, END).catalog(0)


def test_simulation_likelihood_and_scores_all_follow_the_law(catalog, x64):
    previous = np.append(0.0, catalog.magnitude[:-1])
    chances = plain_bins(plain_b(catalog.time, catalog.latitude, previous), catalog.time)
    for split in (catalog.time < ERA, catalog.latitude > 44.5, previous > 3.45):
        for side in (split, ~split):
            assert standard_errors_off(catalog.magnitude[side], chances[side]) < 4
    assert standard_errors_off(catalog.magnitude, plain_bins(1.0, catalog.time)) > 4
    wanted = np.log(chances[np.arange(len(catalog)), np.rint(10 * catalog.magnitude - 30).astype(int)])
    np.testing.assert_allclose(pp.score(MARKED, catalog, START, END).magnitude_terms, wanted, atol=1e-4)

    early_rate = 4.0 * plain_bins(1.0) @ np.exp(-3 * np.maximum(3.5 - BINS, 0))
    early, expected = np.sum(catalog.time < ERA), early_rate * (ERA - START)
    assert abs(early - expected) < 4 * np.sqrt(expected)
    rates = np.where(catalog.time < ERA, early_rate, 4.0) / REGION.area_km2
    plain = np.sum(np.log(rates) + wanted) - expected - 4.0 * (END - ERA)
    fast = pp.approximate(MARKED, pp.prepare(MARKED, catalog, START, END))
    assert fast.value_and_gradient(pp.parameters(MARKED))[0] == pytest.approx(plain, abs=0.1)


def test_direct_chances_read_the_law_through_the_period_given_the_history(catalog, x64):
    start = catalog.time[catalog.magnitude > 3.45][-1] + 1e-6
    times = start + np.linspace(0, 300, 3001)[:, None]
    large = plain_bins(plain_b(times, np.array([44.25, 44.75]), 4.0))[..., BINS > 6.45].sum(axis=-1)
    chances = pp.short_term_probability(MARKED, catalog, start, [0.1, 300], 6.5)
    assert -np.log1p(-chances) == pytest.approx([0.4 * large[0].mean(), 1200 * large.mean()], rel=0.02)

    grid = MARKED.background.grid
    founders = expected_founders(MARKED, catalog, np.array([start]), np.array([0.1]), grid, 6.5, 0)
    assert founders.background[0] == pytest.approx(0.1 * np.repeat(large[0], 2), rel=0.02)


def test_direct_chances_average_a_law_over_the_depths(catalog, x64):
    class Deepening(kernels.GutenbergRichter):
        def b_at(self, place):
            return self.b if place is None else jnp.where(place.depth > 5, 0.7, 1.4)

    model = poisson(Deepening, depths=DepthProfile(0.0, 10.0, np.array([0.75, 0.25])))
    large = 4.0 * plain_bins([1.4, 0.7])[:, BINS > 4.95].sum(axis=1) @ [0.75, 0.25]
    grid, history = model.background.grid, catalog[:0]
    founders = expected_founders(model, history, np.array([START]), np.ones(1), grid, 5.0, 0)
    assert founders.background.sum() == pytest.approx(large, rel=0.01)
    assert -np.log1p(-pp.short_term_probability(model, history, START, 1, 5.0)) == pytest.approx(
        large, rel=0.02
    )


def test_marks_without_memory_reach_aftershocks_and_the_outlook(catalog):
    trigger = kernels.Trigger(
        kernels.ExponentialProductivity(0.02, 1.0, 3.0), kernels.Omori(), kernels.PowerLaw(1.0, 0.0, 1.5, 3.0)
    )
    model = poisson(Northern, 0.5, markers=(North(),), triggers=(trigger,), detection=INCOMPLETE)
    simulated = pp.forecast(model, catalog, ERA - 5, 10, n_catalogs=2000)
    chances = plain_bins(np.where(simulated.latitude > 44.5, 1.6, 0.7), simulated.time)
    for chosen in (simulated.triggered, ~simulated.triggered & (simulated.time < ERA)):
        assert standard_errors_off(simulated.magnitude[chosen], chances[chosen]) < 4
    outlook = pp.outlook(model, catalog, ERA - 5, days=[10], magnitudes=[4.5], simulated=simulated)
    assert outlook.probability[0, 0] == pytest.approx(simulated.probability(magnitude=4.5), abs=0.035)


def test_a_drifting_b_is_recovered_through_an_incomplete_era_and_stored(catalog, tmp_path):
    def true_b(time):
        return np.exp(0.3 * np.sin((time - START) / 100))

    draws = np.random.default_rng(0).random((len(catalog), 1))
    chances = plain_bins(true_b(catalog.time), catalog.time)
    drifting = catalog.with_magnitudes(BINS[np.sum(chances.cumsum(axis=1) < draws, axis=1)])
    plain = poisson(detection=INCOMPLETE)
    fit = pp.fit(pp.with_varying_b(plain, drifting, START, END), drifting, START, END)
    write_fit(fit, tmp_path / "fit")
    found = pp.through_time(read_fit(tmp_path / "fit"), np.linspace(START, END, 50))
    assert fit.converged
    assert np.std(np.log(found.b / true_b(found.time))) < 0.07
    assert np.mean((found.b_low < true_b(found.time)) & (true_b(found.time) < found.b_high)) > 0.8

    steady = catalog.with_magnitudes(
        BINS[np.sum(plain_bins(1.0, catalog.time).cumsum(axis=1) < draws, axis=1)]
    )
    assert pp.with_varying_b(plain, steady, START, END).magnitudes.curve.spread <= 0.05


def test_laws_that_cannot_work_are_explained(catalog):
    class Careless(kernels.GutenbergRichter):
        def b_at(self, place):
            return self.b + place.depth

    with pytest.raises(QuakejaxError, match="Careless must give the regional law"):
        pp.simulate(poisson(Careless), START, END)
    smaller = kernels.Trigger(
        kernels.ExponentialProductivity(), kernels.Omori(), kernels.Gaussian(), (), True
    )
    with pytest.raises(QuakejaxError, match="one b-value"):
        poisson(Northern, triggers=(smaller,))
    with pytest.raises(QuakejaxError, match="plain Gutenberg-Richter law, not Northern"):
        pp.with_varying_b(poisson(Northern), catalog)
    with pytest.raises(QuakejaxError, match="Give at least 8,"):
        pp.with_varying_b(poisson(), catalog, START, END, timescale=1.0)
