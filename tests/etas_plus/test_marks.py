"""Every mark against a plain sum over the earlier events, in float64 and with haversines."""

import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.example import example_catalog, example_model
from quakejax.kernels import Count, NeighbourMarker, SequenceMarker
from quakejax.kernels.learnt import LearntMarker
from quakejax.point_process.world import form
from quakejax.point_process.world.prior import prior_before

LENGTH, MC = 2.0, 3.0
OWN_COUNT = Count("mine", reach=4.0, days=3.0, weight=0.7, growth=0.3)


@pytest.fixture(scope="module")
def catalog():
    events = example_catalog().select(mc=MC - 0.05, region=example_model().region)
    largest = np.argmax(events.magnitude[300:]) + 300
    return events[largest - 300 : largest + 40]


def marks_of(catalog, *markers):
    return pp.history(example_model().replace(markers=markers), catalog).marks


def seen_from(catalog, row):
    earlier = catalog[max(row - 256, 0) : row]
    lon, lat = np.radians([earlier.longitude - catalog.longitude[row], earlier.latitude])
    here = np.radians(catalog.latitude[row])
    haversine = np.sin((lat - here) / 2) ** 2 + np.cos(lat) * np.cos(here) * np.sin(lon / 2) ** 2
    bearing = np.arctan2(
        np.sin(lon) * np.cos(lat), np.cos(here) * np.sin(lat) - np.sin(here) * np.cos(lat) * np.cos(lon)
    )
    r = 2 * 6371.0088 * np.sqrt(haversine) / LENGTH
    return r, np.pi / 2 - bearing, catalog.time[row] - earlier.time, earlier.magnitude - MC


def near(r, reach):
    return (1 + (r / reach) ** 2) ** -1.5


def shared_marks(r, angle, lag, size, own):
    recent = near(r, 10) / (1 + lag)
    aligned = near(r, 3 * np.exp(own / 2)) / np.sqrt(1 + lag / 50)
    turn = aligned * r**2 / (r**2 + 0.25) / (aligned.sum() + 1)
    return {
        "size": recent @ (size - 0.43) / (recent.sum() + 3),
        "large": np.log1p(np.exp(2 * (own - 1.5))) / 2,
        "plus": turn @ np.cos(2 * angle),
        "cross": turn @ np.sin(2 * angle),
    }


def assert_marks(found, row, expected):
    assert set(found) == set(expected)
    for name, value in expected.items():
        assert found[name][row] == pytest.approx(value, abs=2e-4), name


def test_neighbour_marks(catalog):
    counts = (*form.COUNTS, OWN_COUNT)
    found = marks_of(catalog, NeighbourMarker(MC, LENGTH, counts))
    for row in (0, 20, 300, 330):
        r, angle, lag, size = seen_from(catalog, row)
        totals = {
            c.name: np.sum(
                np.exp(c.weight * size) * near(r, c.reach * np.exp(c.growth * size)) / (1 + lag / c.days)
            )
            for c in counts
        }
        totals |= {"gap": r.min(initial=100) ** 2, "span": lag[0] if row >= 256 else 1e4}
        expected = {name: np.log(0.01 + total) / 4 for name, total in totals.items()}
        assert_marks(found, row, expected | shared_marks(r, angle, lag, size, catalog.magnitude[row] - MC))


def test_the_marks_of_stored_fits(catalog):
    found = marks_of(catalog, SequenceMarker(MC, LENGTH))
    for row in (20, 300, 330):
        r, angle, lag, size = seen_from(catalog, row)
        expected = shared_marks(r, angle, lag, size, catalog.magnitude[row] - MC)
        counts = {
            "burst": (near(r, 10) / (1 + lag / 0.02), 4, 1),
            "sequence": (near(r, 10) / (1 + lag / 50), 6, 1),
            "swarm": (near(r, 1) / (1 + lag), 4, 1),
            "cluster": (near(r, 1) / (1 + lag / 50), 4, 1),
            "repeat": (near(r, 0.2**0.5), 4, 1),
            "drive": (near(r, 10**0.5 * np.exp(0.6 * size)) * np.exp(1.5 * size) / (1 + lag), 10, 0.5),
        }
        for name, (weights, most, scale) in counts.items():
            expected[name] = scale * most / 2 * np.tanh(np.log1p(weights.sum()) / most)
        expected["gap"] = min(np.log(r.min() ** 2 + 0.1), 8) / 4
        expected["pace"] = np.log(np.sum(1 / (lag + 3)) / np.sum(1 / (lag + 100)) + 0.1)
        expected["major"] = 3 * np.tanh(expected["large"] / 3)
        assert_marks(found, row, expected)


def test_learnt_marks(catalog):
    prior, context = prior_before(1e5), form.context(MC, LENGTH, 1.0)
    learnt = LearntMarker(MC, form.INPUTS, context, prior.amounts, prior.shapes, LENGTH**2)
    sizes, magnitudes = {20: 0.3, 300: 2.5, 330: 4.0}, catalog.magnitude.copy()
    magnitudes[list(sizes)] = MC + np.array(list(sizes.values()))
    catalog = catalog.with_magnitudes(magnitudes)
    found = marks_of(catalog, NeighbourMarker(MC, LENGTH, form.COUNTS), learnt)

    def outputs(network, inputs):
        x = (np.clip(inputs, network.low, network.high) - network.centre) / network.scale
        h = x @ network.hidden + network.hidden_bias
        units = h / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (h + 0.044715 * h**3)))
        return (units @ network.output + x @ network.linear + network.bias).reshape(2, -1)

    limits = {"k": 6, "flat": 5, "middle": 5, "c": 6, "p": 0.8, "tau": 6, "d": 7, "rho": 1.5, "stretch": 1}
    for row, handed_over in zip(sizes, (0, 1 / 3, 1), strict=True):
        inputs = [*(found[name][row] for name in form.INPUTS), *context]
        amounts, shapes = (
            outputs(prior.amounts, inputs),
            outputs(prior.shapes, [*inputs, catalog.magnitude[row] - MC]),
        )
        shares, expected = np.exp(np.tanh(amounts[:, 3])), {}
        for trigger in (0, 1):
            for (name, limit), raw in zip(
                limits.items(), [*amounts[trigger, :3], *shapes[trigger]], strict=True
            ):
                expected[f"learnt_{name}_{trigger + 1}"] = limit * np.tanh(raw / limit)
            expected[f"learnt_d_{trigger + 1}"] += 2 * np.log(LENGTH)
            expected[f"learnt_ceiling_{trigger + 1}"] = np.log(shares[trigger] / shares.sum())
        for name, factor in {"learnt_c_1": 3.5, "learnt_p_1": 2.0, "learnt_tau_1": 1.0}.items():
            expected[name] = (1 - handed_over) * expected[name] + handed_over * np.log(factor)
        assert_marks({name: found[name] for name in found if name.startswith("learnt")}, row, expected)


def test_a_catalogs_length_follows_its_aftershocks_and_not_its_size():
    random = np.random.default_rng(0)

    def length(pairs, spread):
        times, places = np.sort(random.uniform(0, 10 * pairs, pairs)), random.uniform(0, 300, (pairs, 2))
        both = np.stack([places, places + random.normal(0, spread, places.shape)], axis=1).reshape(-1, 2)
        days = np.column_stack([times, times + 1e-4]).ravel()
        return form.own_length(Catalog(days, *both.T / 111, np.full(2 * pairs, 3.0)), both, 3.0)

    assert length(300, 0.5) == pytest.approx(length(5000, 0.5), rel=0.2)
    days, places = np.sort(random.uniform(0, 1e4, 1000)), random.uniform(0, 300, (1000, 2))
    unclustered = Catalog(days, *places.T / 111, np.full(1000, 3.0))
    assert form.own_length(unclustered, places, 3.0) == pytest.approx(10**0.15)
    assert length(5000, 4.0) == pytest.approx(8 * length(5000, 0.5), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effects": {"temporal.q": ["burst"]}}, "cannot act on 'temporal.q'"),
        ({"effects": {"productivity.ceiling": ["burst"]}}, "cannot act on"),
        ({"effects": {"temporal.p": "burst"}}, "must be a list"),
        ({"effects": {"temporal.p": ["mine"]}}, "no mark 'mine'"),
        ({"effects": {"productivity.k": ["large"]}}, "run away"),
        ({"counts": [Count("burst", 1.0)]}, "already a mark named 'burst'"),
    ],
)
def test_a_bad_table_is_refused(catalog, options, message):
    with pytest.raises(QuakejaxError, match=message):
        pp.etas_plus(catalog, mc=MC, without=["background"], **options)


def test_a_users_effect_goes_by_its_mark_and_keeps_its_own_prior(catalog):
    effects = {"productivity.k": ["mine", "gap"], "temporal.tau": ["cluster"]}
    model = pp.etas_plus(catalog, mc=MC, without=["background"], counts=[OWN_COUNT], effects=effects)
    rows = pp.Fit(model=model, start=0.0, end=1.0, method="given").to_dataframe().index
    assert [name for name in rows if "[" in name] == [
        "k_effect[mine]",
        "k_effect[gap]",
        "tau_effect[cluster]",
    ]
    assert {"tau_effect", "k_effect"} & dict(model.priors).keys() == {"tau_effect"}
