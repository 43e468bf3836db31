"""The latent productivity and the footprint, on plain ETAS, whose rates are easy to write out."""

import jax
import numpy as np
import pytest
from scipy import stats

from quakejax import point_process as pp
from quakejax.catalog import Catalog, joined
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.kernels import (
    Detection,
    ExponentialProductivity,
    Footprint,
    GutenbergRichter,
    Kilometres,
    LatentProductivity,
    MapBackground,
    Omori,
    PowerLaw,
    Shadow,
    Trigger,
)
from quakejax.kernels.latent import STAGE_EDGES, STAGES
from quakejax.point_process.adaptation.belief import LEVELS, Belief, filtered
from quakejax.point_process.adaptation.evidence import LOOKS, Evidence, gather_evidence
from quakejax.point_process.forecasting.founders import expected_founders
from quakejax.point_process.history import padded_events
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.simulation.catalogs import Simulation
from quakejax.point_process.simulation.outset import Outset

REGION = Region.box(10, 16, -3, 3)
KM = 111.195
K, ALPHA, C, P, D, GAMMA, RHO, MU = 0.006, 2.0, 0.01, 1.1, 0.5, 1.5, 1.5, 0.05
LATENT = LatentProductivity(5.0)
MAINSHOCK = Catalog([0.0], [13.0], [0.0], [6.5])
RADIUS = 10 + 1.5 * 10 ** (0.59 * 6.5 - 2.44)


def model_with(**parts):
    distance = Kilometres(REGION.centre)
    trigger = Trigger(ExponentialProductivity(K, ALPHA, 3.0), Omori(C, P), PowerLaw(D, GAMMA, RHO, 3.0))
    law, background = GutenbergRichter(3.0, 0.1, 1.0, 6.5), MapBackground.uniform(REGION, distance, MU)
    adapting = {"latent": LATENT, "footprint": Footprint(5.0, 1.0, events=32)}
    return as_arrays(pp.PointProcess(REGION, distance, law, background, (trigger,), **adapting | parts))


def omori(first, last):
    first, last = np.maximum(first, 0), np.maximum(last, 0)
    return ((first + C) ** (1 - P) - (last + C) ** (1 - P)) / (P - 1)


def amplitude(magnitude):
    return K * np.exp(ALPHA * (magnitude - 3))


def width(magnitude):
    return D * np.exp(GAMMA * (magnitude - 3))


def power_law(squared, width, rho=RHO):
    return rho / (np.pi * width) * (1 + squared / width) ** (-1 - rho)


def along_a_fault(count, days=1.0, seed=0):
    """The mainshock, and so many small aftershocks on a line to its east."""
    random = np.random.default_rng(seed)
    times = np.sort(days * 10 ** random.uniform(-2.5, 0, count))
    places = 13 + random.uniform(0, 30, count) / KM, random.normal(0, 0.5, count) / KM
    return joined(MAINSHOCK, Catalog(times, *places, np.full(count, 3.1)))


def belief_of(model, catalog):
    with jax.enable_x64(True):
        return Belief.of(model, catalog, padded_events(model, catalog)[0], 0.0)


def plain_paths(count, random, spread=0.55 + 0.75 / 2**1.5):
    """By default of an event 1.5 above the smallest."""
    levels = [random.normal(size=count)]
    for _ in range(STAGES - 1):
        levels.append(random.normal(LATENT.persistence * levels[-1], np.sqrt(1 - LATENT.persistence**2)))
    law = stats.weibull_min(1 / spread)
    return law.ppf(stats.norm.cdf(levels)) / law.mean()


@pytest.mark.parametrize("magnitude", [5.0, 6.0, 9.0])
@pytest.mark.parametrize("spread", [0.3, 0.9, 2.0])
def test_the_factor_has_mean_one_and_so_keeps_the_branching_ratio(spread, magnitude):
    levels, weights = np.polynomial.hermite_e.hermegauss(60)
    factors = LatentProductivity(5.0, spread).factor(levels, magnitude)
    assert factors @ weights / weights.sum() == pytest.approx(1, 1e-6)


@pytest.mark.parametrize(
    "wrong", [{"spread": 0.0}, {"least_spread": 3.0}, {"persistence": 1.0}, {"scatter": -1.0}]
)
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(QuakejaxError, match="latent productivity needs"):
        LatentProductivity(5.0, **wrong)


def test_the_filter_agrees_with_weighted_paths():
    random = np.random.default_rng(0)
    direct, others = random.uniform(0.2, 0.8, (2, 1, len(LOOKS) - 1))
    observed = random.poisson(2 * direct + others).astype(float)
    evidence, factors = Evidence(np.zeros(1), observed, direct, others, direct), LATENT.factor(LEVELS, 6.5)
    found = filtered(LATENT, evidence, factors[None]) @ factors
    paths, shape, weight = plain_paths(200_000, random), LATENT.scatter**-2, 1.0
    for stage in range(6):
        for looks in (1, 2, 3):
            count, own, rest = (each[0, 3 * stage :][:looks].sum() for each in (observed, direct, others))
            chance = stats.nbinom.pmf(count, shape, shape / (shape + paths[stage] * own + rest))
            expected = np.average(paths[stage + (looks == 3)], weights=weight * chance)
            assert found[0, 3 * stage + looks] == pytest.approx(expected, rel=0.02)
        weight = weight * chance


def test_the_evidence_agrees_with_a_plain_sum(x64):
    before = Catalog([-3.0, -1.0], [13.1, 13.0 + 58 / KM], [0.0, 0.0], [4.8, 4.9])
    catalog = joined(before, along_a_fault(30))
    model = model_with()
    evidence = gather_evidence(model, catalog, padded_events(model, catalog)[0], 0.0)
    step = np.arange(-RADIUS, RADIUS, 0.2)
    points = (step + 1j * step[:, None]).ravel()
    points = points[np.abs(points) <= RADIUS]
    places = KM * (catalog.longitude - 13 + 1j * catalog.latitude)
    shares = [
        0.04 * power_law(np.abs(points - x) ** 2, width(m)).sum()
        for x, m in zip(places, catalog.magnitude, strict=True)
    ]
    lags = LOOKS[:, None] - catalog.time
    expected = omori(lags[:-1], lags[1:]) * amplitude(catalog.magnitude) * shares
    background = MU * np.pi * RADIUS**2 / REGION.area_km2 * np.diff(LOOKS)
    assert evidence.rows.tolist() == [2]
    np.testing.assert_array_equal(evidence.observed[0], np.histogram(catalog.time[3:], LOOKS)[0])
    np.testing.assert_allclose(evidence.direct[0], expected[:, 2], rtol=0.01)
    np.testing.assert_allclose(evidence.others[0], np.delete(expected, 2, 1).sum(1) + background, rtol=0.02)


def test_small_events_in_a_shadow_do_not_make_a_sequence_look_rich():
    model = model_with(detection=Detection(shadow=Shadow(3.0)))
    early = along_a_fault(20, days=0.005)
    assert belief_of(model_with(), early).factors[0, 6] > 2 > 1 > belief_of(model, early).factors[0, 6]


def test_the_score_agrees_with_a_plain_sum():
    model, catalog = model_with(), along_a_fault(60)
    scores, factors = pp.score(model, catalog, 1e-6, 2.0), belief_of(model, catalog).factors[0]
    places, sizes = KM * (catalog.longitude - 13 + 1j * catalog.latitude), catalog.magnitude
    for row in (1, 5, 30, 60):
        time, squared = catalog.time[row], np.abs(places[:row] - places[row]) ** 2
        rates = amplitude(sizes[:row]) * (time - catalog.time[:row] + C) ** -P
        rates[0] *= factors[np.searchsorted(LOOKS, time) - 1]
        densities, anchors = power_law(squared, width(sizes[:row])), squared[1:][-32:]
        chance, in_zone = len(anchors) / (len(anchors) + 5), 1 - (1 + RADIUS**2 / width(6.5)) ** -RHO
        moved = power_law(anchors, 1 + (0.3 * RADIUS) ** 2 / (len(anchors) + 1)).sum() / max(len(anchors), 1)
        densities[0] += chance * (in_zone * moved - densities[0])
        at_event = rates @ densities + MU / REGION.area_km2
        assert scores.log_rate[row - 1] == pytest.approx(np.log(rates.sum() + MU), abs=1e-3)
        assert scores.log_rate[row - 1] + scores.spatial_terms[row - 1] == pytest.approx(
            np.log(at_event), abs=1e-3
        )
    spans = np.minimum(LOOKS, catalog.time[-1])
    whole = amplitude(6.5) * omori(spans[:-1], spans[1:]) @ factors + MU * catalog.time[-1]
    whole += amplitude(sizes[1:]) @ omori(0.0, catalog.time[-1] - catalog.time[1:])
    assert scores.waited.sum() == pytest.approx(whole, rel=2e-3)


@pytest.fixture(scope="module")
def sterile():
    """Only an M6.5 has aftershocks to speak of, so that they can be counted."""
    steep = ExponentialProductivity(amplitude(6.5), 5.0, 6.5)
    trigger = Trigger(steep, Omori(C, P), PowerLaw(D, GAMMA, RHO, 3.0))
    model = pp.with_parameters(model_with(), {"b": 3.0, "mu": 1e-9})
    return as_arrays(model.replace(triggers=(trigger,)))


def plain_counts(first, last, count=20_000):
    random, edges = np.random.default_rng(1), np.clip(STAGE_EDGES, first, last)
    by_stage = omori(edges[:-1], edges[1:]) @ plain_paths(count, random)
    return random.poisson(amplitude(6.5) * (by_stage + omori(edges[-1], last)))


def are_alike(first, second):
    random = np.random.default_rng(2)
    return stats.ks_2samp(*(each + random.random(len(each)) for each in (first, second))).pvalue > 0.001


def test_a_new_mainshock_has_the_counts_of_the_prior(sterile):
    years = pp.simulate(sterile, 1e-9, 2000.0, history=MAINSHOCK, n_catalogs=1500)
    for first, last in [(0.0, 2000.0), (0.0, 0.1), (1.0, 30.0), (600.0, 2000.0)]:
        counts = np.bincount(years.catalog_id[(years.time >= first) & (years.time < last)], minlength=1500)
        assert are_alike(counts, plain_counts(first, last))
    assert years.counts().var() > 10 * years.counts().mean()


def test_a_simulated_mainshock_has_them_too(sterile):
    # Here every event is large and alike, and a lone founder's catalog is its family.
    trigger = Trigger(ExponentialProductivity(0.03, 0.0, 6.5), Omori(C, P), PowerLaw(D, 0.0, RHO, 3.0))
    latent = LatentProductivity(3.0, spread=2.0, least_spread=2.0)
    model = sterile.replace(triggers=(trigger,), latent=latent, footprint=None)
    years = pp.simulate(pp.with_parameters(model, {"mu": 1e-4}), 0.0, 1e4, n_catalogs=40_000)
    founders = np.bincount(years.catalog_id[~years.triggered], minlength=40_000)
    begins = np.full(40_000, np.inf)
    np.minimum.at(begins, years.catalog_id, years.time)
    soon = years.time < begins[years.catalog_id] + 30
    childless = np.bincount(years.catalog_id[soon], minlength=40_000)[(founders == 1) & (begins < 9000)] == 1
    edges, usual = np.minimum(STAGE_EDGES, 30.0), np.exp(-0.03 * omori(0.0, 30.0))
    paths = plain_paths(100_000, np.random.default_rng(4), spread=2.0)
    expected = np.exp(-0.03 * omori(edges[:-1], edges[1:]) @ paths).mean()
    assert abs(childless.mean() - expected) < 4 * stats.sem(childless) < (expected - usual) / 2


@pytest.mark.parametrize(("count", "low", "high"), [(0, 0.0, 0.3), (120, 2.0, 6.0)])
def test_a_forecast_follows_its_sequence_as_the_direct_rates_do(sterile, count, low, high, x64):
    history = along_a_fault(count) if count else MAINSHOCK
    week = pp.forecast(sterile, history, 1.0, 7, n_catalogs=3000)
    counts, usual = week.counts(), amplitude(6.5) * omori(1.0, 8.0)
    assert low < counts.mean() / usual < high
    grid, step = Grid.in_degrees(REGION, 0.5), (np.array([1.0]), np.array([7.0]))
    computed = expected_founders(sterile, history, *step, grid, 3.0, 0).triggered.sum()
    assert abs(computed - counts.mean()) < 4 * stats.sem(counts) + 0.02 * computed
    chance = pp.short_term_probability(sterile, history, 1.0, 7.0, 4.0)
    assert -np.log1p(-chance) == pytest.approx(1e-3 * computed, rel=0.03)


def test_aftershocks_are_simulated_where_they_are_scored(sterile):
    history = along_a_fault(40)
    soon = pp.forecast(sterile, history, 1.0, 0.3, n_catalogs=4000)
    first = np.unique(soon.catalog_id, return_index=True)[1]
    points = KM * (soon.longitude[first] - 13 + 1j * soon.latitude[first])
    random, anchors = np.random.default_rng(3), KM * (history.longitude - 13 + 1j * history.latitude)[-32:]

    def offsets(width):
        radius = np.sqrt(width * (random.random(20_000) ** (-1 / RHO) - 1))
        return radius * np.exp(2j * np.pi * random.random(20_000))

    own = offsets(width(6.5))
    moved = random.choice(anchors, 20_000) + offsets(1 + (0.3 * RADIUS) ** 2 / 33)
    plain = np.where((np.abs(own) <= RADIUS) & (random.random(20_000) < 32 / 37), moved, own)
    assert stats.ks_2samp(points.real, plain.real).pvalue > 0.001
    assert stats.ks_2samp(points.imag, plain.imag).pvalue > 0.001
    assert stats.ks_2samp(points.real, own.real).pvalue < 1e-20


def test_the_scored_rates_are_those_of_the_simulation():
    model = pp.with_parameters(model_with(), {"mu": 0.5, "b": 0.8})
    catalog = pp.simulate(model, 0.0, 6000.0).catalog(0)
    own, frozen = (
        pp.score(each, catalog, 0.0, 6000.0) for each in (model, model.replace(latent=None, footprint=None))
    )
    assert np.sum(catalog.magnitude >= 5) > 50
    assert stats.kstest(own.waited, "expon").pvalue > 0.001
    assert abs(own.waited.sum() - len(catalog)) < 3.5 * np.sqrt(len(catalog))
    assert own.temporal > frozen.temporal and own.spatial > frozen.spatial
    # Under the true density, the mean ratio of any other to it is 1.
    ratios = np.exp(frozen.spatial_terms - own.spatial_terms)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)


def test_a_forecast_reads_nothing_of_its_future_and_repeats(sterile, x64):
    history = along_a_fault(80, days=10.0)
    alone = pp.simulate(sterile, 0.5, 2.0, history=history.select(end=0.5), n_catalogs=1100)
    outset = Outset.of(sterile, {}, history, (0.1, 9.0), 1500)
    series = Simulation(sterile, 0.5, 2.0, None, {}, 0, 1500, outset)
    more = series.run(1500, series.usual_limit(None, 1500, may_stop=False))
    np.testing.assert_allclose(more.time[more.catalog_id < 1100], alone.time, rtol=1e-9)


def test_the_default_model_adapts_unless_that_is_left_out():
    catalog = along_a_fault(200, days=3000.0)
    model, frozen = (pp.etas_plus(catalog, mc=3.0, without=parts) for parts in ([], ["adaptation"]))
    assert model.latent.smallest == model.footprint.smallest == 5.0
    assert frozen.latent is None and frozen.footprint is None
