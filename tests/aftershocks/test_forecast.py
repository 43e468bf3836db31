"""`aftershocks.forecast`, as a user calls it."""

import jax
import numpy as np
import pytest

import quakejax as qj
from quakejax import Catalog, HindsightWarning, QuakejaxError, QuakejaxWarning, aftershocks
from quakejax.aftershocks.situation import Situation
from quakejax.aftershocks.update import Parameters
from quakejax.forecast import CatalogForecast

pytestmark = pytest.mark.filterwarnings("error::quakejax.errors.QuakejaxWarning")


@pytest.fixture(scope="module")
def week(made_up):
    def week(catalog, elapsed=3.0, mc=3.0, n_catalogs=300, **options):
        return aftershocks.forecast(
            catalog, made_up.origin, made_up.origin + elapsed, 7, mc, n_catalogs=n_catalogs, **options
        )

    return week


def one(time, magnitude, longitude=20.0, latitude=38.0, depth=10.0):
    return Catalog([time], [longitude], [latitude], [magnitude], [depth])


def posterior(forecast):
    return Parameters.of(forecast.update.belief.updated.posterior.mean)


@pytest.mark.parametrize("a", [-2.8, -2.2, -1.6])
def test_it_adapts_to_productivity(made_up, week, a):
    catalog = made_up(a=a, days=10.0)
    forecast = week(catalog)
    low, high = forecast.interval()
    assert low <= len(forecast.observed(catalog)) <= high
    true_mean = 10 ** (a + 3.5) * (3.01**-0.1 - 10.01**-0.1) / 0.1
    assert true_mean / 2 < np.median(forecast.counts()) < 2 * true_mean
    assert isinstance(forecast, CatalogForecast) and not forecast.stopped.any()


def test_it_adapts_to_decay(made_up, week):
    slow, fast = (week(made_up(a=-1.8, p=p)) for p in (0.7, 1.5))
    assert [posterior(slow).p, posterior(fast).p] == pytest.approx([0.7, 1.5], abs=0.2)
    to_come = [np.median(each.counts()) / each.update.belief.fitted()[-1] for each in (slow, fast)]
    assert to_come[0] > 3 * to_come[1]


def test_it_adapts_to_b_and_to_early_detection(made_up, week):
    low, high = (week(made_up(a=-1.7, b=b)) for b in (0.75, 1.4))
    assert np.exp([posterior(low).log_b, posterior(high).log_b]) == pytest.approx([0.75, 1.4], rel=0.15)
    assert np.mean(low.magnitude >= 4) > 1.5 * np.mean(high.magnitude >= 4)
    complete, blind = (week(made_up(a=-1.7, blind=days)) for days in (0.0, 0.1))
    assert posterior(blind).log_blind_days > posterior(complete).log_blind_days + 1.5
    # One sequence's own scatter is a good part of the allowance, so eight are averaged.
    medians = [
        [np.median(week(made_up(a=-1.7, blind=days, seed=seed)).counts()) for seed in range(8)]
        for days in (0.0, 0.1)
    ]
    assert np.mean(medians[1]) == pytest.approx(np.mean(medians[0]), rel=0.35)


@pytest.mark.parametrize(("strike", "place"), [(45.0, (20.0, 38.0)), (120.0, (179.95, -30.0))])
def test_its_events_follow_the_rupture(made_up, week, strike, place):
    forecast = week(made_up(strike=strike, place=place))
    east, north = forecast.mainshock.to_km(forecast.longitude, forecast.latitude)
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    assert np.median(np.abs(east * sine + north * cosine)) > 2.5 * np.median(
        np.abs(east * cosine - north * sine)
    )
    assert forecast.region.contains(forecast.longitude, forecast.latitude).all()
    assert forecast.start <= forecast.time.min() and forecast.time.max() < forecast.end


def test_nothing_after_the_start_counts_and_a_seed_repeats(made_up, joined, week):
    catalog = joined(made_up(days=10.0), one(made_up.origin + 3.5, 7.5))
    whole, cut = (week(each, mc=None) for each in (catalog, catalog.select(end=made_up.origin + 3)))
    with jax.enable_x64(True):
        precise = week(catalog, mc=None)
    for name in ("time", "longitude", "magnitude", "catalog_id"):
        np.testing.assert_array_equal(getattr(whole, name), getattr(cut, name))
        np.testing.assert_array_equal(getattr(whole, name), getattr(precise, name))
    assert not np.array_equal(week(catalog, seed=1).counts(), whole.counts())


def test_a_new_sequence_compiles_nothing(made_up, week, caplog):
    week(made_up(magnitude=5.5), n_catalogs=10)
    with jax.log_compiles():
        week(
            made_up(magnitude=7.4, mc=3.7, place=(-70.0, -20.0)), elapsed=2.0, mc=3.7, n_catalogs=333
        ).table()
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(("magnitude", "mc"), [(4.2, 1.0), (6.0, 6.0), (7.0, 4.0), (9.1, 5.0)])
def test_the_mainshock_alone(made_up, magnitude, mc):
    forecast = aftershocks.forecast(
        one(made_up.origin, magnitude, 142.4, 38.3, np.nan), mc=mc, n_catalogs=300
    )
    usual = 0.04 * 10 ** (magnitude - mc)
    assert usual / 5 < np.median(forecast.counts()) + 0.04 < usual * 5
    assert forecast.interval()[1] < 30 * (usual + 1)
    assert 0 < forecast.probability(magnitude=magnitude) < 0.2 or magnitude > 9


def test_a_second_shock_and_a_busy_region_raise_the_forecast(made_up, joined, week):
    plain, random = made_up(a=-2.6), np.random.default_rng(0)
    second = made_up(6.3, a=-2.2, days=0.2)
    second = Catalog(second.time + 2.8, second.longitude, second.latitude, second.magnitude)
    columns = random.uniform(
        (made_up.origin - 1500, 19.8, 37.8), (made_up.origin + 3, 20.2, 38.2), (4500, 3)
    ).T
    swarm = Catalog(*columns, np.round(2.95 + random.exponential(0.4, 4500), 1).clip(3, 5))
    alone, doublet, busy = (
        np.median(week(joined(plain, each)).counts()) for each in (plain[:0], second, swarm)
    )
    assert doublet > 2.5 * alone
    assert 10 < busy - alone < 42  # The region adds 21 a week.


def test_the_table_is_the_catalogs_count(made_up, week):
    forecast = week(made_up(mc=4.0, magnitude=7.0), mc=4.0, n_catalogs=2000)
    table = forecast.table()
    assert table.extrapolated.tolist() == [True] + [False] * 5 and "M3+ (extrapolated)" in repr(table)
    assert table.count(0.5)[1, 1] == pytest.approx(np.median(forecast.counts()), abs=1)
    assert table.count(0.5)[1, 0] == pytest.approx(10 * np.median(forecast.counts()), rel=0.15)
    assert table.probability[1, 2] == pytest.approx(forecast.probability(magnitude=5.0), abs=0.06)
    assert (np.diff(table.fractiles, axis=0) >= 0).all() and (np.diff(table.fractiles, axis=1) <= 0).all()
    np.testing.assert_allclose(table.bars.sum(axis=-1), 1)
    assert (
        table.to_dataframe().query("days == 7 and magnitude == 5").probability.item()
        == table.probability[1, 2]
    )


def test_a_smaller_zone_is_a_part_of_the_usual_one(made_up, week):
    whole, part = (week(made_up(), radius_km=radius, n_catalogs=500) for radius in (None, 6.0))
    near = np.hypot(*whole.mainshock.to_km(whole.longitude, whole.latitude)) <= 6
    assert part.region.area_km2 == pytest.approx(36 * np.pi, rel=0.01)
    assert len(part.time) == near.sum() < 0.6 * len(whole.time)
    assert part.table().count(0.5)[1, 0] == pytest.approx(np.median(part.counts()), rel=0.25)


def test_the_defaults(made_up, joined):
    origin = made_up.origin
    earlier, foreshock, late = one(origin - 900, 7.4, 25.0), one(origin - 1, 5.9), one(origin + 60, 5.2, 20.1)
    catalog = joined(earlier, foreshock, made_up(mc=3.4), late, one(origin + 61, 4.0, 30.0))
    found = Situation.of(catalog)
    assert (found.mainshock.time, found.mc, found.from_data) == (origin, 3.4, {"mainshock", "start", "mc"})
    assert 0 < found.start - catalog.time[-1] <= 1.001 / 86_400
    assert Situation.of(catalog, start=origin - 0.99).mainshock.magnitude == 5.9
    assert Situation.of(qj.select(catalog, mc=4.0), "2024-03-01T12:00:07").mc == 4.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"mainshock": "2024-02-29"},
            "not in the catalog.*largest within two days is the M6.5 of 2024-03-01T12:00",
        ),
        ({"mainshock": "2001-01-01"}, "not in the catalog.*runs from 2024-03-01"),
        ({"mainshock": "2024-03-01T12:00", "start": "2024-03-01T11:00"}, "is before the mainshock"),
        ({"start": "2020"}, "no mainshock precedes the start"),
        ({"start": float("nan")}, "start must be a time"),
        ({"mc": 7.0}, "above the mainshock"),
        ({"radius_km": -5.0}, "radius_km must be"),
        ({"days": 0}, "days must be"),
        ({"n_catalogs": 0}, "number of catalogs"),
        ({"seed": -1}, "seed must be"),
        ({"model": "etas"}, "world or reasenberg-jones"),
        ({"mc": 3.0, "days": 700, "n_catalogs": 1_000_000}, "too many"),
    ],
)
def test_bad_input_is_named(made_up, options, message):
    with pytest.raises(QuakejaxError, match=message):
        aftershocks.forecast(made_up(a=-1.5), **options)


def test_doubts_are_warned_of(made_up, joined, week):
    origin, catalog = made_up.origin, made_up()
    cases = {
        "complete only from M3": lambda: week(catalog, mc=2.0, n_catalogs=2),
        "last event is at": lambda: week(catalog, elapsed=30.0),
        "larger earthquake lies in the zone: the M7.0": lambda: week(joined(catalog, one(origin + 1, 7.0))),
        "300 km deep": lambda: aftershocks.forecast(one(origin, 7.0, depth=300.0), mc=5.0, n_catalogs=2),
        "M4.6 is assumed": lambda: aftershocks.forecast(one(origin, 7.0), n_catalogs=2),
        "regime is not known": lambda: week(catalog, model="reasenberg-jones"),
    }
    for message, case in cases.items():
        with pytest.warns(QuakejaxWarning, match=message):
            assert message in " ".join(case().warnings)
    with pytest.warns(HindsightWarning, match="up to 2019-01-01"):
        aftershocks.forecast(one(15_000.0, 6.0), mc=4.0, n_catalogs=2)
