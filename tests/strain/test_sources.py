"""Loading by a map, aseismic slip and a starting strain, all in one model, which is compiled once."""

import json
from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import HindsightWarning, QuakejaxError
from quakejax.geometry import KM_PER_DEGREE, Grid, Trace
from quakejax.io import write_catalog
from quakejax.io.components import decode, encode
from quakejax.io.slow_slip import read_slow_slip
from quakejax.point_process.forecasting.founders import expected_founders
from quakejax.point_process.parameters import as_arrays
from quakejax.selection import select
from quakejax.times import format_time
from quakejax.workflows import Geology
from tests.strain.models import END, REGION, SETTING, START, scattered
from tests.strain.plain import Plain

FAULTS = [
    Trace(np.array([(179.4, -19.7), (179.6, -18.3)])),
    Trace(np.array([(-179.6, -19.7), (-179.4, -18.3)])),
]
EARLIER = Catalog([START - 9000, START - 500], [179.5, -179.5], [-19.4, -18.6], [6.6, 6.3])
EPISODES = [
    pp.SlowSlip(START + 300, START + 330, lambda east, north: 1.0 * (north > -19)),
    pp.SlowSlip(START + 320, START + 700, lambda east, north: 0.5 * (east % 360 < 180)),
]
TRUTH = {"b": 1.0, "mu": 1.9, "beta6": 0.004, "beta7": 0.1, "beta8": 1.0, "loading_share": 0.3}
TRUTH |= {"aseismic_size": 0.5, "magnitude_errors": np.array([1.0, -0.5])}


@cache
def case():
    """The model at its start values and at the true ones, and a catalog from the second."""
    faults = pp.FaultMap(FAULTS, REGION)
    model = pp.holden(scattered(2000), START, END, **SETTING, aftershocks=False)
    model = pp.with_loading(model, faults.slip_density([3.0, 1.0], width_km=40))
    model = pp.with_starting_strain(pp.with_aseismic_slip(model, EPISODES), EARLIER, faults=faults)
    truth = as_arrays(pp.with_parameters(model, TRUTH))
    return model, truth, pp.simulate(truth, START, END, seed=0).catalog(0)


class PlainSources(Plain):
    """At the centres of the cells, which are the nodes. The integral over time is a sum over fine steps."""

    def __init__(self, model, catalog):
        super().__init__(model, pp.parameters(model), catalog)
        strain, beta, (x, y) = model.strain, self.beta, self.grid.centres()
        typical, earlier = strain.typical, strain.earlier
        error = 0.3 * beta["magnitude_errors"][earlier.belongs.argmax(axis=1)]
        magnitude = earlier.sources.magnitude + np.where(earlier.is_main, error, 0)
        counts = earlier.counts * np.where(earlier.is_main, 1, np.exp(earlier.growth * error))

        def released(x, y):
            return self.release(x, y, earlier.sources.longitude, earlier.sources.latitude, magnitude) @ counts

        cell = self.grid.cell_of(typical.longitude, typical.latitude)
        usual = [
            np.average(each(x, y)[cell], weights=strain.typical_rate) for each in (self.loading, released)
        ]
        share = beta["loading_share"]
        self.gain = (1 - share) * self.loading(x, y) + share * usual[0] * strain.loading_map.values
        self.start = usual[1] * self.gain / usual[0] - released(x, y)
        in_a_year = 365.25 * strain.typical_rate @ np.exp(beta["beta7"] * typical.magnitude)
        self.slips = beta["aseismic_size"] * in_a_year * np.array([each.slip(x, y) for each in EPISODES])
        self.totals = np.cumsum(np.vstack([0 * x, self.release(x, y, self.x, self.y, self.m).T]), axis=0)

    def at_nodes(self, t):
        done = np.column_stack([np.interp(t, each[:2], [0, 1]) - (t - START) / 1000 for each in EPISODES])
        steady = self.start + np.outer(t - START, self.gain)
        return steady - done @ self.slips - self.totals[np.searchsorted(self.t, t)]

    def count(self, start, end, steps):
        edges = np.union1d(np.linspace(start, end, steps), self.t[(self.t > start) & (self.t < end)])
        factor = np.exp(self.beta["beta6"] * self.at_nodes((edges[1:] + edges[:-1]) / 2))
        return self.beta["mu"] * self.grid.step**2 * np.diff(edges) @ factor @ self.model.background.shape

    def whole_log_likelihood(self):
        cell = self.grid.cell_of(self.x, self.y)
        factor = self.beta["beta6"] * self.at_nodes(self.t)[np.arange(len(cell)), cell]
        density = self.beta["mu"] * self.model.background.shape[cell] * np.exp(factor)
        chances = self.below(self.m + 0.1) - self.below(self.m)
        return np.log(density * chances).sum() - self.count(START, END, 2000)


def test_the_strain_and_its_integral_match_plain_sums(x64):
    _, truth, catalog = case()
    plain, days = PlainSources(truth, catalog), START + np.array([0.001, 310, 325, 500, 900])
    cells = np.array([70, 200, 180, 40, 130])
    at = pp.points(truth, days, *(axis[cells] for axis in plain.grid.centres()))
    found = jax.jit(jax.vmap(pp.strain_state, (None, None, 0)))(truth, pp.history(truth, catalog), at)
    np.testing.assert_allclose(found, plain.at_nodes(days)[np.arange(5), cells], atol=1e-6)
    assert np.ptp(plain.start) > 100

    # With one event, the interval after it holds every corner of the slip.
    alone, plain = catalog[:1], PlainSources(truth, catalog[:1])
    expected = plain.count(START + 290, START + 720, 2000)
    counted = pp.expected_counts(truth, alone, START + 290, [START + 720])
    assert counted == pytest.approx(expected, rel=1e-4)
    with pytest.warns(HindsightWarning):
        chance = pp.short_term_probability(truth, alone, START + 290, 430.0, magnitude=6.5)
    assert -np.log1p(-chance) == pytest.approx(counted[0] * (1 - plain.below(6.5)), rel=1e-3)
    step = np.array([START + 290]), np.array([430.0]), Grid.in_degrees(REGION, 1.0)
    assert expected_founders(truth, alone, *step, 3.0, 0).background.sum() == pytest.approx(counted[0], 1e-3)


def test_a_fit_recovers_all_three():
    start, truth, catalog = case()
    fit = pp.fit(pp.with_parameters(start, {"beta6": 0.002, "beta8": 0.5}), catalog, START, END)
    assert fit.converged and fit.likelihood_error < 0.1
    for name in ("beta8", "loading_share", "aseismic_size", "magnitude_errors"):
        assert np.all(np.abs(fit.parameters[name] - TRUTH[name]) < 3 * fit.sd[name]), name
    for name in ("loading_share", "aseismic_size"):
        assert fit.parameters[name] > 3 * fit.sd[name], name
    assert fit.sd["magnitude_errors"][0] < 0.6  # The prior's is 1.

    best, true = (PlainSources(model, catalog).whole_log_likelihood() for model in (fit.model, truth))
    assert fit.log_likelihood == pytest.approx(best, abs=0.1)
    # beta6 and beta7 lie on a curved ridge, which standard errors do not follow, but the likelihood does.
    assert 0 < 2 * (best - true) < stats.chi2.isf(0.003, 9)

    stored = decode(encode(fit.model, arrays := {}), arrays)
    assert jax.tree.all(jax.tree.map(np.array_equal, stored, fit.model))


def test_an_earlier_event_brings_its_aftershocks_along_its_fault_and_its_error():
    start = case()[0]
    earlier, b = start.strain.earlier, start.magnitudes.b
    first = earlier.belongs[:, 0] == 1
    main, after = first & (earlier.is_main == 1), first & (earlier.is_main == 0)
    assert earlier.counts[main].sum() == pytest.approx(1)
    assert earlier.counts[after].sum() == pytest.approx(10 ** (b * (6.6 - 1.2 - 3)))
    assert earlier.sources.latitude[main].std() * KM_PER_DEGREE == pytest.approx(25)
    exact = pp.holden(scattered(2000), START, END, **SETTING, aftershocks=False)
    exact = pp.with_starting_strain(exact, EARLIER[:1], faults=pp.FaultMap(FAULTS, REGION), location_km=0)
    length = np.ptp(exact.strain.earlier.sources.latitude) * KM_PER_DEGREE * 16 / 15
    assert length == pytest.approx(10 ** (0.59 * 6.6 - 2.44), rel=0.02)


def test_slip_density_keeps_slip_times_length():
    grid = Grid.in_degrees(REGION, 0.02)
    density = pp.FaultMap(FAULTS, REGION).slip_density([3.0, np.nan], width_km=8)(*grid.centres())
    length = KM_PER_DEGREE * np.hypot(1.4, 0.2 * np.cos(np.radians(19)))
    assert density @ grid.areas_km2() == pytest.approx(3 * length, rel=0.01)


def write_slip(path, *attributes):
    line = {"type": "LineString", "coordinates": FAULTS[0].points.tolist()}
    path.write_text(json.dumps({"features": [{"geometry": line, "properties": own} for own in attributes]}))
    return path


def test_the_recipe_reads_all_of_it_from_files(tmp_path):
    def episode(first, last, slip):
        return {"Start_Date": format_time(START + first), "END": format_time(START + last), "slip": slip}

    slips = episode(300, 330, 2), episode(100, 130, 1), episode(300, 330, 2), episode(990, 1010, 9)
    file = write_slip(tmp_path / "slip.json", *slips)
    write_catalog(EARLIER, tmp_path / "earlier.csv")
    events = select(scattered(2000), start=START, end=END, **SETTING)
    geology = Geology(
        faults=file, loading="faults:slip", slow_slip=file, starting_strain=tmp_path / "earlier.csv", drift=2
    )
    base = pp.holden(events.catalog, START, END, **SETTING)
    model, _ = geology._add_to(base, events)
    strain = model.strain
    assert strain.aseismic.begins.tolist() == [100, 300] and model.seen_until == END
    np.testing.assert_allclose(strain.aseismic.patterns[1], 4 * strain.aseismic.patterns[0])
    assert strain.nodes.longitude[strain.loading_map.values.argmax()] < 179.7
    assert {name: np.size(pp.parameters(model)[name]) for name in ("magnitude_errors", "k_drift")} == {
        "magnitude_errors": 1,
        "k_drift": 2,
    }
    with pytest.raises(QuakejaxError, match="loading needs a model with strain"):
        geology._add_to(base.replace(strain=None), events)
    with pytest.raises(QuakejaxError, match="needs faults"):
        Geology(loading="faults")


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"start": "1600-02-01", "slip": 1}, '"start" and "end"'),
        ({"start": "1600-02-01", "end": "1600-01-01", "slip": 1}, "not after its start"),
        ({"start": "1600", "end": "1600-03-01", "slip": 1}, "its time is '1600'"),
        ({"start": "1600-02-01", "end": "1600-03-01", "slip": "much"}, '"slip" of 0 or more'),
    ],
)
def test_a_bad_file_of_slip_is_refused(tmp_path, attributes, message):
    with pytest.raises(QuakejaxError, match=f"trace 1: .*{message}"):
        read_slow_slip(write_slip(tmp_path / "slip.json", attributes), REGION)


def test_what_cannot_work_is_refused():
    model = pp.holden(scattered(2000), START, END, **SETTING, aftershocks=False)
    far = Catalog([START - 1], [170.0], [-19.0], [7.0])
    refusals = {
        "not its logarithm": lambda: pp.with_loading(model, lambda east, north: north),
        "no positive value": lambda: pp.with_loading(model, lambda east, north: np.nan * north),
        "only once": lambda: pp.with_loading(case()[0], lambda east, north: 1.0),
        "with strain": lambda: pp.with_aseismic_slip(model.replace(strain=None), EPISODES),
        "cannot start": lambda: pp.with_aseismic_slip(model, [EPISODES[0]._replace(start=START - 1)]),
        "count twice": lambda: pp.with_starting_strain(model, scattered(5)),
        "there are 0": lambda: pp.with_starting_strain(model, far),
        "one for each": lambda: pp.with_starting_strain(model, EARLIER, magnitude_sd=[0.1, 0.2, 0.3]),
    }
    for message, call in refusals.items():
        with pytest.raises(QuakejaxError, match=message):
            call()
