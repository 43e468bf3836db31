import jax
import numpy as np
import pytest
from scipy import stats

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.kernels import Elongated, Event, Separation

pytestmark = pytest.mark.filterwarnings("ignore::quakejax.errors.HindsightWarning")  # Day 0 is in 1970.

REGION = Region.box(10, 12, 44, 46)
OPTIONS = {"mc": 3.0, "region": REGION, "bin_width": 0.1}


def poisson(seed, count, days):
    random = np.random.default_rng(seed)
    latitude = np.degrees(np.arcsin(random.uniform(*np.sin(np.radians([44, 46])), count)))
    magnitude = np.round(2.95 + random.exponential(0.43, count), 1)
    return Catalog(random.uniform(0, days, count), random.uniform(10, 12, count), latitude, magnitude)


@pytest.fixture(scope="module")
def adaptive():
    """A model in which every effect is switched on, and a catalog simulated from it."""
    model = pp.etas_plus(poisson(0, 400, 2000), 0.0, 2000.0, **OPTIONS, max_magnitude=6.0)
    random = np.random.default_rng(1)
    values = pp.parameters(model)
    effects = {name: random.normal(0, 0.2, np.shape(values[name])) for name in values if "effect" in name}
    model = pp.with_parameters(model, effects | {"stretch": 2.0})
    return model, pp.simulate(model, 0.0, 3000.0).catalog(0)


def test_it_gains_nothing_on_a_poisson_catalog():
    catalog = poisson(2, 2000, 4000)
    fit = pp.fit(pp.etas_plus(catalog, 0.0, 2000.0, **OPTIONS), catalog, 0.0, 2000.0)
    scores = pp.score(fit.model, catalog, 2000.0, 4000.0)
    waits = np.diff(catalog.time)[-scores.n_events :]
    gains = scores.temporal_terms + scores.spatial_terms - (np.log(0.5 / REGION.area_km2) - 0.5 * waits)
    # Five years cannot overrule the prior on aftershocks that come later, so the branching ratio is not low.
    assert fit.converged and fit.aftershock_share < 0.15
    assert -0.06 < gains.mean() < 2 * stats.sem(gains)


def test_the_model_that_is_simulated_is_the_one_that_is_scored(adaptive):
    model, catalog = adaptive
    waited = pp.score(model, catalog, 0.0, 3000.0).waited
    assert catalog.extra["triggered"].mean() > 0.2
    assert stats.kstest(waited, "expon").pvalue > 0.001
    assert abs(waited.sum() - len(catalog)) < 3.5 * np.sqrt(len(catalog))


def test_the_intensity_integrates_to_the_scored_rate(adaptive, x64):
    model, catalog = adaptive
    row = 100 + np.argmin(np.diff(catalog.time[100:250])) + 1
    scores = pp.score(model, catalog, 0.0, 3000.0)
    grid = Grid.in_degrees(REGION, 2 / 256)
    points = pp.points(model, catalog.time[row], *grid.centres())
    rates = jax.jit(jax.vmap(pp.intensity, (None, None, 0)))(model, pp.history(model, catalog[:row]), points)
    assert np.exp(scores.log_rate[row]) > 5 * model.background.mu
    assert rates @ grid.areas_km2() == pytest.approx(np.exp(scores.log_rate[row]), rel=0.01)


def test_nothing_after_the_end_enters_the_model(adaptive):
    _, catalog = adaptive
    whole, cut = (pp.etas_plus(known, 100.0, 1500.0) for known in (catalog, catalog.select(end=1500.0)))
    assert jax.tree.structure(whole) == jax.tree.structure(cut)
    jax.tree.map(np.testing.assert_array_equal, whole, cut)


def test_the_map_is_normalised_positive_and_finds_a_fault():
    random, count = np.random.default_rng(3), 400
    along = random.uniform(10.2, 11.8, count)
    catalog = Catalog(
        random.uniform(0, 2e4, count), along, random.normal(45, 0.02, count), np.full(count, 3.2)
    )
    background = pp.etas_plus(catalog, **OPTIONS).background
    on, off = background.shape[background.cell_of(np.array([11.0, 11.0]), np.array([45.0, 44.1]))]
    assert background.shape @ background.area == pytest.approx(1.0)
    assert on * REGION.area_km2 > 8 and 0.01 < off * REGION.area_km2 < 0.1
    # An event must not predict itself.
    assert np.mean(background.own_factors) < 1


def test_a_completeness_column_sets_the_eras():
    plain = poisson(0, 400, 2000)
    levels = {"completeness": np.where(plain.time < 700, 3.4, 2.8)}
    catalog = Catalog(plain.time, plain.longitude, plain.latitude, plain.magnitude, extra=levels)
    completeness = pp.etas_plus(catalog, **OPTIONS).detection.completeness
    assert completeness.levels.tolist() == [3.4, 3.0]
    assert completeness.changes.tolist() == [plain.time[plain.time >= 700][0]]


def test_an_unknown_part_is_refused():
    with pytest.raises(QuakejaxError, match="no part 'strain'"):
        pp.etas_plus(poisson(0, 400, 2000), without=["strain"])


def test_the_benchmark_set_has_the_published_size(data_folder):
    from experiments.earthquakenpp.sets import SETS
    from quakejax.io import read_catalog

    dataset = SETS[0]
    events = dataset.events(read_catalog(data_folder / dataset.file, keep_blasts=True))
    assert len(events.select(start=dataset.start, end=dataset.test)) == 11_153
    assert len(events.select(start=dataset.test)) == 2063
    assert len(set(zip(events.longitude, events.latitude, strict=True))) == len(events)


@pytest.mark.parametrize("rho", [0.3, 5.0, 1e4])
def test_no_parameters_make_a_kernel_narrower_than_its_floor(rho):
    parent = Event(None, 11.0, 45.0, 0.0, 3.0, (), {"plus": 0.4, "cross": 0.1})
    kernel = Elongated(d=1e-9, gamma=1.0, rho=rho, reference=3.0, floor=0.2)
    assert np.exp(kernel.log_density(Separation.of(0.0, 0.0), parent)) <= 1.0001 / (np.pi * 0.2**2)


def test_an_era_with_too_many_small_events_is_not_simulated():
    plain = poisson(0, 400, 2000)
    levels = {"completeness": np.where(plain.time < 700, 3.4, 3.1)}
    catalog = Catalog(plain.time, plain.longitude, plain.latitude, plain.magnitude, extra=levels)
    model = pp.with_parameters(pp.etas_plus(catalog), {"dropoff": -1.0})
    assert model.magnitudes.mc == 3.1
    with pytest.raises(QuakejaxError, match="cannot be simulated"):
        pp.simulate(model, 600.0, 800.0)
