"""The model's parts, each against a plain version or a known answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pyproj
import pytest
from scipy import optimize, stats

from quakejax import Catalog, QuakejaxError
from quakejax.aftershocks import Mainshock, Prior, cascades, world, world_prior, zone_radius
from quakejax.aftershocks.evidence import TRIGGER_C, TRIGGER_P, WINDOWS, trigger_integral
from quakejax.aftershocks.forecasting import MOST_DAYS
from quakejax.aftershocks.futures import GAMMA, MOST_TRIGGERING, RAREST
from quakejax.aftershocks.magnitudes import BrokenGutenbergRichter, magnitude_log_likelihood, tally_magnitudes
from quakejax.aftershocks.places import Mixture
from quakejax.aftershocks.scores import count_score, energy_score
from quakejax.aftershocks.sequence import Survey
from quakejax.aftershocks.simulation import (
    BACKGROUND,
    EARLIER_EVENT,
    MAINSHOCK,
    Events,
    Futures,
    Laws,
    place,
    simulate,
)
from quakejax.aftershocks.update import log_likelihood
from quakejax.geometry import EARTH_RADIUS_KM
from quakejax.mainshocks import find_mainshocks

SPHERE = pyproj.Geod(a=EARTH_RADIUS_KM, f=0)
B, EDGES = np.array([1.3, 0.9, 1.1, 1.6]), np.array([0.0, 1.0, 2.0, 3.0, 5.0])


def futures(count, *, elapsed=0.5, **rates):
    values = {
        "amplitude": 0,
        "p": 1.2,
        "blind_days": 0,
        "others": 0,
        "background": 0,
        "triggering": 0,
        "onset": 0.002,
    }
    columns = {name: np.full(count, float(value)) for name, value in (values | rates).items()}
    laws = Laws(**columns, b=np.tile(B, (count, 1)), edges=np.tile(EDGES, (count, 1)))
    return Futures(laws, elapsed, np.array([0.1, 30.0]), np.array([1.0, 50.0]))


def simulated(sequences, days):
    runs = [events for _, events in simulate(sequences, days, np.random.default_rng(0))]
    return Events(*map(np.concatenate, zip(*runs, strict=True)))


@pytest.mark.parametrize("epicentre", [(179.8, -37.0), (-150.0, 71.0)])
def test_distances_and_bearings_are_true(epicentre):
    mainshock, random = Mainshock(0.0, *epicentre, 8.0), np.random.default_rng(0)
    bearing, distance = random.uniform(0, 360, 50), random.uniform(0, 1200, 50)
    longitude, latitude, _ = SPHERE.fwd(*np.tile(epicentre, (50, 1)).T, bearing, distance)
    east, north = distance * np.sin(np.radians(bearing)), distance * np.cos(np.radians(bearing))
    np.testing.assert_allclose(mainshock.to_km(longitude, latitude), (east, north), atol=1e-6)
    np.testing.assert_allclose(mainshock.to_km(*mainshock.to_degrees(east, north)), (east, north), atol=1e-6)
    assert (mainshock.zone(600.0).contains(longitude, latitude) == (distance < 600)).all()


def test_mainshocks_are_those_of_the_plain_rule():
    random = np.random.default_rng(0)
    events = Catalog(*random.uniform((0, 179, 0, 4), (400, 181, 1, 7), (300, 4)).round(1).T)

    def is_shadowed(row):
        return any(
            events.time[row] - events.time[earlier] <= 30
            and events.magnitude[earlier] >= events.magnitude[row]
            and SPHERE.inv(
                *(each[at] for at in (row, earlier) for each in (events.longitude, events.latitude))
            )[2]
            <= zone_radius(events.magnitude[earlier])
            for earlier in range(row)
        )

    expected = [row for row in range(300) if events.magnitude[row] >= 5 and not is_shadowed(row)]
    assert find_mainshocks(events, 5.0).tolist() == expected
    assert 20 < len(expected) < 150


def test_the_update_finds_the_mode_of_the_posterior(made_up):
    survey = Survey(made_up(blind=0.05), 3.0)
    (updated,) = world.update(world_prior(), [survey.sequence(Mainshock.at(survey.catalog, 0), 3.0)])
    precision = np.linalg.inv(updated.prior.covariance)

    def depth(vector):
        return (vector - updated.prior.mean) @ precision @ (vector - updated.prior.mean) / 2 - log_likelihood(
            vector, updated.evidence
        )[0]

    found = optimize.minimize(jax.jit(jax.value_and_grad(depth)), updated.prior.mean, jac=True)
    spread = np.sqrt(np.diag(updated.posterior.covariance))
    assert np.abs((updated.posterior.mean - found.x) / spread).max() < 0.1
    assert updated.now.fitted.sum() == pytest.approx(len(survey.catalog) - 1, rel=0.15)


def test_direct_events_follow_their_laws():
    events = simulated([futures(3000, amplitude=3, others=0.5, background=0.4)], 7.0)
    ages, strengths = np.array([[0.1], [30.0]]), np.array([1.0, 50.0])
    integrals = {
        MAINSHOCK: lambda wait: 3 * (0.502**-0.2 - (0.502 + wait) ** -0.2) / 0.2,
        EARLIER_EVENT: lambda wait: (
            0.5 * strengths @ (trigger_integral(ages + wait) - trigger_integral(ages))
        ),
        BACKGROUND: lambda wait: 0.4 * wait,
    }
    for parent, integral in integrals.items():
        waits, total = events.wait[events.parent == parent], float(np.squeeze(integral(7.0)))
        assert abs(len(waits) - 3000 * total) < 4 * np.sqrt(3000 * total)
        assert stats.kstest(integral(waits) / total, "uniform").pvalue > 1e-3
    for steps, decades in ((5, 0.65), (10, 1.3), (20, 2.2), (25, 2.75)):
        assert (
            stats.binomtest(int(np.sum(events.steps >= steps)), len(events.steps), 10**-decades).pvalue > 1e-3
        )


def test_small_early_events_are_missed():
    complete, seen = (
        simulated([futures(2000, elapsed=0.0, amplitude=1, blind_days=each)], 0.05) for each in (0, 0.1)
    )
    for steps in (0, 10):
        delay = 0.002 + 0.1 * 10 ** (-steps / 10)
        share = (delay**-0.2 - (delay + 0.05) ** -0.2) / (0.002**-0.2 - 0.052**-0.2)
        count = np.sum(complete.steps == steps) * share
        assert abs(np.sum(seen.steps == steps) - count) < 4 * np.sqrt(2 * count)


def test_cascades_decay_and_match_the_table_that_trains():
    triggering, count = 0.6 * MOST_TRIGGERING, 4000
    sequence = futures(count, amplitude=8, triggering=triggering)
    events = simulated([sequence], 7.0)
    children = np.flatnonzero(events.parent >= 0)
    born = events.wait[events.parent[children]]
    assert (events.catalog[children] == events.catalog[events.parent[children]]).all()
    shares = trigger_integral(events.wait[children] - born) / trigger_integral(7.0 - born)
    assert stats.kstest(shares, "uniform").pvalue > 1e-3
    assert trigger_integral(2.0) - trigger_integral(1.999) == pytest.approx(
        1e-3 * (2 + TRIGGER_C) ** -TRIGGER_P, rel=1e-3
    )

    classes = np.bincount(cascades.count_class(np.bincount(events.catalog, minlength=count)), minlength=60)
    direct = jnp.full((1, len(WINDOWS)), sequence.direct(7.0)[:, 0].sum())
    chance = jax.jit(
        jax.vmap(lambda found: cascades.count_chance(jnp.full(4, found), direct, triggering)[0, 1])
    )
    assert np.abs(np.cumsum(chance(jnp.arange(30))) - np.cumsum(classes[:30]) / count).max() < 0.04


def test_the_most_fertile_law_dies_out():
    rarity = np.append(0, np.geomspace(1e-9, 1, 5000))
    strength = np.trapezoid((rarity + RAREST) ** -GAMMA, rarity)
    assert 0.9 < MOST_TRIGGERING * strength * trigger_integral(MOST_DAYS) < 0.95
    events = simulated([futures(100, background=0.05, triggering=MOST_TRIGGERING)], MOST_DAYS)
    assert 36 < np.median(np.bincount(events.catalog)) < 36 / (1 - 0.95)


def test_sequences_side_by_side_keep_their_own_laws():
    events = simulated(
        [futures(3000, background=1), futures(3000, background=0), futures(3000, background=3)], 1.0
    )
    assert np.bincount(events.catalog // 3000) / 3000 == pytest.approx([1, 0, 3], abs=0.1)


def test_the_magnitude_law_is_its_likelihood():
    law, bins = (
        BrokenGutenbergRichter(0.0, 0.1, B, np.append(EDGES[:-1], 20.0)),
        np.array([0, 0.4, 1.0, 2.3, 3.0, 3.4]),
    )
    chances = jax.jit(jax.vmap(law.probability))(bins)
    tally, complete, partial = tally_magnitudes(bins, 3.0), np.ones(5), np.array([0.2, 1, 1, 1, 1])
    assert magnitude_log_likelihood(B, tally, 3.0, complete) == pytest.approx(np.log(chances).sum(), rel=1e-5)
    catalogued = 1 - 0.8 * (1 - 10 ** (-0.3 * B[0]))
    assert magnitude_log_likelihood(B, tally, 3.0, partial) == pytest.approx(
        np.log(chances / catalogued).sum(), rel=1e-5
    )


def test_places_are_drawn_from_their_density():
    parts = ([2.0, 1.0], [[0.6, 0.1], [-0.3, -0.2]], [[0.5, 0.3, 0.2], [0.2, 0.0, 0.2]], [0.7, 2.0])
    mixture, edges, count = Mixture(*map(np.array, parts)), np.linspace(-1, 1, 201), 40_000
    grid = np.stack(np.meshgrid(*[edges[:-1] + 0.005] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
    mass = 1e-4 * np.exp(jax.jit(Mixture.log_density)(mixture, grid)) * (np.hypot(*grid.T) < 1)
    assert mass.sum() == pytest.approx(1, abs=0.01)
    direct = Events(*np.zeros((3, count), int), np.full(count, MAINSHOCK))
    points = place(direct, mixture, 1.0, 3.0, np.random.default_rng(0))
    drawn = np.histogram2d(*points.T, [edges[::40]] * 2)[0] / count
    np.testing.assert_allclose(drawn, mass.reshape(5, 40, 5, 40).sum(axis=(1, 3)), atol=0.007)


def test_scores_are_their_definitions():
    draws = np.array([0, 0, 3, 9, 40])
    logs = np.log10(1 + draws)
    assert count_score(draws, 4) == pytest.approx(
        np.abs(logs - np.log10(5)).mean() - np.abs(logs[:, None] - logs).sum() / 40
    )
    on_a_line = np.column_stack([0.6 * logs, 0.8 * logs])
    assert energy_score(on_a_line, np.log10(5) * np.array([[0.6, 0.8]])) == pytest.approx(
        count_score(draws, 4)
    )


def test_the_prior_is_small_and_says_what_it_saw():
    prior = world_prior()
    content = prior.to_bytes()
    again = Prior.from_bytes(content)
    assert len(content) < 2e6 and again.record == prior.record and not prior.record["quick"]
    np.testing.assert_array_equal(again.rates.hidden, prior.rates.hidden)
    assert max(each["last"] for each in prior.record["data"]) < "2019" in repr(prior)
    assert prior.atlas.known_from.max() <= prior.seen_until
    for damaged in (b"", content[:5000], b"time,magnitude"):
        with pytest.raises(QuakejaxError, match="not a prior"):
            Prior.from_bytes(damaged)
