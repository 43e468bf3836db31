import numpy as np
import pytest

from experiments.world_precursors.planting import plant
from experiments.world_precursors.significance import significance
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid
from quakejax.next_event import Contrast, measure_precursors
from quakejax.next_event.precursors import PATTERNS


@pytest.fixture(scope="module")
def measure(region):
    usual = {"small": 3.0, "large": 4.5, "region": region, "start": 0.0, "end": 20_000.0, "n_moments": 500}
    return lambda catalog, **options: measure_precursors(catalog, **usual | options)


def test_the_patterns_are_those_of_a_plain_count(clustered, region, measure):
    events, grid = clustered.select(end=2500), Grid.in_km(region, 10.0)
    time, large = events.time, events.magnitude >= 4.5
    cell = np.column_stack(np.divmod(grid.cell_of(events.longitude, events.latitude), grid.columns))
    near = np.abs(cell[:, None] - cell).max(axis=2) <= 1
    around = np.abs(cell[:, None] // 3 - cell // 3).max(axis=2) <= 1
    lag = time[:, None] - time
    foreshocks = np.sum(near & (lag > 0) & (lag <= 7), axis=1)
    rows = []
    for i in np.flatnonzero((time >= 730) & (events.magnitude >= 3.5)):
        if np.any(large & (lag[i] > 0) & ((lag[i] <= 1) | (around[i] & (lag[i] <= 90)))):
            continue
        earlier, lately = (
            (foreshocks == 0) & (lag[i] > 365),
            (foreshocks == 0) & (lag[i] > 7) & (lag[i] <= 365),
        )
        usual, count = np.sum(earlier & around[i]), np.sum(lately & around[i])
        quiescence = (1 + usual * 358 / (time[i] - 365)) / (1 + count)
        gap = (1 + count * np.sum(earlier & near[i]) / max(usual, 1)) / (1 + np.sum(lately & near[i]))
        rows.append([time[i], large[i], *np.log([quiescence, gap, 1 + foreshocks[i]])])
    found = measure(clustered, end=2500.0).events
    assert len(rows) > 100
    assert np.column_stack([found.time, found.large, found.patterns]) == pytest.approx(np.array(rows))


def test_no_pattern_sees_its_future(clustered, measure):
    for whole, cut in zip(measure(clustered), measure(clustered.select(end=9000)), strict=True):
        assert np.array_equal(whole.patterns[whole.time < 9000], cut.patterns[cut.time < 9000])


def test_triggering_makes_foreshocks_that_tell_nothing_of_size(clustered, measure):
    found = measure(clustered)
    assert found.moments.scores()[2] > 5 and found.moments.gain(12_000, ("foreshocks",)).low > 0
    assert np.abs(found.events.scores()).max() < 3 and found.events.gain(12_000).low < 0


def test_scores_are_standard_normal_where_magnitudes_are_independent(clustered, measure):
    rng, events = np.random.default_rng(0), clustered.select(end=6000)
    shuffled = (events.with_magnitudes(rng.permutation(events.magnitude)) for _ in range(150))
    scores = np.array([measure(each, end=6000.0, n_moments=1).events.scores() for each in shuffled])
    assert scores.mean(axis=0) == pytest.approx(0, abs=0.3)
    assert scores.std(axis=0) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_planted_pattern_is_found(poisson_catalog, measure, pattern):
    catalog = poisson_catalog(20_000)
    planted = plant(catalog, pattern, share=1.0, large=5.0, cell_km=10.0, days=365.0, seed=0)
    assert planted.select(mc=5.0).sha256() == catalog.select(mc=5.0).sha256()
    before, after = (measure(each, large=5.0).events for each in (catalog, planted))
    column = PATTERNS.index(pattern)
    assert before.scores()[column] < 3 < after.scores()[column] == after.scores().max()
    assert before.gain(12_000, (pattern,)).low < 0 < after.gain(12_000, (pattern,)).low


def test_the_gain_is_that_of_the_true_odds():
    rng = np.random.default_rng(0)
    patterns = rng.normal(size=(40_000, 3))
    chance = 1 / (1 + np.exp(2 - patterns @ [0.8, 0.0, -0.4]))
    large, time = rng.random(40_000) < chance, np.arange(40_000.0)
    share = large[:20_000].mean()
    best = np.log(np.where(large, chance / share, (1 - chance) / (1 - share)))[20_000:].sum()
    found = Contrast(time, large, patterns).gain(20_000.0)
    assert found.value == pytest.approx(best / large[20_000:].sum(), abs=0.005)


def test_adjusted_p_values_hold_the_rate_of_any_false_alarm():
    rng = np.random.default_rng(0)
    scores = (rng.exponential(size=(200, 4, 3)) + rng.normal(size=(200, 1, 1))) * [1, 5, 0.2]
    tests = [significance(scores[k], np.delete(scores, k, axis=0)) for k in range(200)]
    assert sum((test.adjusted <= 0.05).any() for test in tests) == 10
    assert np.sum([test.alone <= 0.05 for test in tests], axis=0).tolist() == [[10] * 3] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"large": 3.0}, "must be above"),
        ({"margin": 1.5}, "margin"),
        ({"cell_km": 0.0}, "cell_km"),
        ({"days": 10_000.0}, "half the period"),
        ({"start": -5000.0}, "No event"),
    ],
)
def test_bad_options_are_named(clustered, measure, options, message):
    with pytest.raises(QuakejaxError, match=message):
        measure(clustered, **options)


def test_too_few_large_events_give_no_score_and_no_gain(measure):
    found = measure(Catalog([1.0, 5000.0], [-117, -117], [34, 34], [3.0, 3.6])).events
    assert not found.scores().any()
    with pytest.raises(QuakejaxError, match="A gain needs 5 large events"):
        found.gain(4000.0)
    with pytest.raises(QuakejaxError, match="The patterns are"):
        found.gain(4000.0, ("swarms",))
