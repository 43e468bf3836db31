import json
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special

import quakejax as qj
from quakejax.catalog import Catalog
from quakejax.cli import main
from quakejax.example import example_model
from quakejax.geometry import Grid
from quakejax.hazard.clusters import Clusters
from quakejax.hazard.rates import estimate_rates
from quakejax.hazard.recurrence import mainshock_share, weichert
from quakejax.hazard.skill import score_rates
from quakejax.io.csep import read_gridded_forecast
from quakejax.magnitudes import Eras
from quakejax.times import DAYS_PER_YEAR, format_time
from tests.hazard import cases
from tests.strain.models import REGION, SETTING, START

YEARS, PER_YEAR = 40, 20.0
END = START + YEARS * DAYS_PER_YEAR
ERAS = Eras((START, (START + END) / 2), (3.5, 3.0))
GRID = Grid.in_degrees(REGION, 0.5)


def poisson(seed, *, copies=1, peaked=False):
    """b = 1, with the first half cut at M 3.5. Each event comes `copies` times, as one cluster."""
    random = np.random.default_rng(seed)
    count = random.poisson(PER_YEAR * YEARS)
    east, north = 2 * (random.beta(8, 8, (2, count)) if peaked else random.random((2, count)))
    time = random.uniform(START, END, count)
    size = np.round(2.95 + np.minimum(random.exponential(1 / np.log(10), count), 4.9), 1)
    catalog = Catalog(time, 179 + east, -20 + north, size)
    catalog = catalog[np.repeat(np.flatnonzero(catalog.magnitude >= ERAS.at(catalog.time)), copies)]
    clusters = Clusters(np.arange(len(catalog))[None] // copies * copies)
    return qj.select(catalog, **SETTING, start=START, end=END), clusters


def estimated(events, clusters, grid=GRID, n_draws=40):
    return estimate_rates(events, clusters, ERAS, grid, max_magnitude=8.0, n_draws=n_draws, seed=0)


def test_the_laws_of_magnitude_maximise_their_likelihoods():
    edges, years = 2.95 + 0.5 * np.arange(7), np.array([10.0, 10, 40, 40, 90, 90])
    counts, mainshocks = np.array([700.0, 260, 300, 85, 70, 15]), np.array([150.0, 80, 140, 50, 55, 14])

    def rate(values):
        return np.exp(values[0]) * -np.diff(10 ** (-values[1] * (edges - edges[0])))

    def share(values):
        return special.expit(np.polyval(values, edges[:-1] - edges[0]))

    best = optimize.fmin(lambda v: rate(v) @ years - counts @ np.log(rate(v)), [4, 1], disp=False)
    law = weichert(counts[None], years, edges)
    assert law.b[0] == pytest.approx(best[1], abs=1e-3)
    np.testing.assert_allclose(law.rate[0], rate(best), rtol=5e-3)
    others = counts - mainshocks
    best = optimize.fmin(
        lambda v: -mainshocks @ np.log(share(v)) - others @ np.log1p(-share(v)), [0.1, 1, -1], disp=False
    )
    np.testing.assert_allclose(
        mainshock_share(mainshocks[None], counts[None], edges)[0], share(best), rtol=2e-3
    )
    levelling = counts * [0.1, 0.3, 0.5, 0.55, 0.5, 0.4]
    assert (np.diff(mainshock_share(levelling[None], counts[None], edges)) > 0).all()


def test_rates_allow_for_the_eras_and_their_intervals_have_the_width_of_the_true_error():
    models = [estimated(*poisson(seed, copies=3)) for seed in range(16)]
    for kind, truth in (("all", 3 * PER_YEAR), ("mainshocks", PER_YEAR)):
        totals = np.array([model.kinds[kind].total().value for model in models])
        sds = [model.kinds[kind].by_magnitude[:, 1:].sum(axis=(0, 2)).std() for model in models]
        errors = (totals - truth) / sds
        # Bounds of 99.9% for 16 standard normals. Resampling single events would make the second three.
        assert abs(errors.mean()) < 3.3 / 4
        assert 0.22 < np.mean(errors**2) < 2.6
    assert np.mean([model.b[0] for model in models]) == pytest.approx(1.0, abs=0.03)


def test_the_map_has_no_skill_on_uniform_events_and_has_some_on_peaked_ones():
    def gain(peaked):
        (past, clusters), (later, _) = poisson(1, peaked=peaked), poisson(2, peaked=peaked)
        model = estimated(past, clusters, Grid.in_degrees(REGION, 0.1), n_draws=2)
        scores = score_rates(model, past.catalog, np.ones(len(past)), later, np.ones(len(later)), ERAS, 0)
        assert scores.kinds["all"].observed == len(later)
        assert scores.kinds["all"].expected == pytest.approx(len(past))
        assert model.misfit() is None
        return scores.kinds["mainshocks"].gains["uniform"]

    assert -0.03 < gain(peaked=False).low < 0
    # The true map gains 1.39, which is minus twice the entropy of Beta(8, 8).
    assert 1.1 < gain(peaked=True).value < 1.5


def test_the_intervals_of_cells_hold_the_true_rates_on_and_beside_narrow_faults():
    """Without the scatter about the smooth map, they hold under 60% of them."""
    model, random = example_model(), np.random.default_rng(0)
    fine, grid = model.background.grid, Grid.in_degrees(model.region, 0.1)
    share = np.asarray(model.background.shape) * np.asarray(model.background.area)
    cell = random.choice(fine.size, random.poisson(60 * YEARS), p=share / share.sum())
    size = np.round(2.95 + np.minimum(random.exponential(1 / np.log(10), len(cell)), 4.9), 1)
    catalog = Catalog(random.uniform(START, END, len(cell)), *np.array(fine.centres())[:, cell], size)
    events = qj.select(catalog, mc=3.0, bin_width=0.1, region=model.region, start=START, end=END)
    clusters, eras = Clusters(np.arange(len(cell))[None]), Eras((START,), (3.0,))
    found = estimate_rates(events, clusters, eras, grid, max_magnitude=8.0, n_draws=150, seed=0)
    _, low, high = found.kinds["mainshocks"].by_cell(slice(None))
    true = 60 * np.bincount(grid.cell_of(*fine.centres()), share) / share.sum()
    assert 0.88 < np.mean((low < true) & (true < high)) < 0.99
    # Where the truth is smooth, the intervals are not widened.
    assert estimated(*poisson(0)).scatter < 0.2 < found.scatter


def test_weichert_gives_what_seismostats_does():
    analysis = pytest.importorskip("seismostats.analysis")
    catalog, edges = poisson(0)[0].catalog, 2.95 + 0.1 * np.arange(14)
    catalog = catalog[catalog.magnitude < edges[-1]]  # SeismoStats leaves out bins that are empty.
    counts, years = np.histogram(catalog.magnitude, edges)[0], np.where(edges[:-1] > 3.4, 40.0, 20.0)
    times = np.where(catalog.time < ERAS.starts[1], np.datetime64("1990-01-01"), np.datetime64("2010-01-01"))
    table = np.array([[2.95, 2000], [3.45, 1980]])
    b, _, rate, *_ = analysis.estimate_b_weichert(catalog.magnitude, list(times), table, 4.25, last_year=2020)
    law = weichert(counts[None], years, edges)
    assert (law.b[0], law.rate.sum()) == pytest.approx((b, rate), rel=1e-3)


def test_a_wrong_completeness_is_warned_of():
    events, _ = poisson(0)
    raised = events.catalog.with_magnitudes(events.catalog.magnitude + 0.5)
    found = qj.decluster(
        events.applied_to(raised), "gardner-knopoff", completeness={START: 3.0}, progress=False
    )
    with pytest.warns(qj.QuakejaxWarning, match="One b-value does not fit"):
        rates = found.rates(cell_size=0.5, n_draws=20)
    with pytest.warns(qj.HindsightWarning):
        rates.score(found.events)
    with pytest.raises(qj.QuakejaxError, match="no event from"):
        rates.score(raised)
    with pytest.raises(qj.QuakejaxError, match="kind of rate"):
        rates.total("aftershocks")


@pytest.fixture(scope="module")
def written(stored, tmp_path_factory):
    out = tmp_path_factory.mktemp("rates")
    options = [
        "--end",
        format_time(cases.START),
        "--cell-size",
        "0.25",
        "--min-magnitude",
        "4",
        "--draws",
        "40",
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("quakejax.reports.page.Report.add_figure", lambda *_: None)
        assert main(["rates", stored[1], "--fit", stored[0], *options, "--out", str(out)]) == 0
    return out, json.loads((out / "summary.json").read_text())


def test_every_file_holds_the_same_rates(written):
    out, summary = written
    totals = next(row for row in summary["per_year"] if row["magnitude"] == 4)
    with xr.open_dataset(out / "rates.nc") as grid:
        assert grid.magnitude[[0, -1]].values.tolist() == [4.0, 6.5]
        assert not (grid.mainshocks > grid["all"]).any()
        for kind in ("all", "mainshocks"):
            assert float(grid[kind].sum()) == pytest.approx(totals[kind]["value"], rel=1e-5)
            assert float(grid[f"{kind}_total_high"][0]) == pytest.approx(totals[kind]["high"], rel=1e-5)
            assert ((grid[f"{kind}_low"] < grid[f"{kind}_high"]) == (grid.area > 0)).all()
            csep = read_gridded_forecast(out / f"{kind}.dat", start=0, end=1)
            np.testing.assert_allclose(csep.rate.T.reshape(grid[kind].shape), grid[kind].fillna(0), rtol=1e-5)
        source = ElementTree.parse(out / "openquake.xml")
        places = np.array(source.find(".//{*}posList").text.split(), float).reshape(-1, 2)
        rates = np.array(source.find(".//{*}occurRates").text.split(), float).reshape(len(places), -1)
        for (longitude, latitude), row in zip(places, rates, strict=True):
            np.testing.assert_allclose(
                grid.mainshocks.sel(longitude=longitude, latitude=latitude), row, rtol=1e-5
            )
    assert summary["later"]["all"]["observed"] == len(cases.catalog().select(start=cases.START))
    assert set(summary["later"]["mainshocks"]["gains"]) == {"uniform", "50 km", "15 km"}
    assert "long term" in summary["warnings"][0]


def test_openquake_reads_the_source(written, peer_python):
    out, summary = written
    program = (
        "from openquake.hazardlib import nrml, sourceconverter as c;"
        "model = nrml.to_python('openquake.xml', c.SourceConverter(1.0, 5.0, width_of_mfd_bin=0.1));"
        "found = [r for group in model.src_groups for s in group for p in s for r in p.iter_ruptures()];"
        "print(sum(r.occurrence_rate for r in found), min(r.mag for r in found))"
    )
    command = [peer_python("openquake"), "-c", program]
    done = subprocess.run(command, cwd=out, capture_output=True, text=True, check=True)
    expected = next(row for row in summary["per_year"] if row["magnitude"] == 4)["mainshocks"]["value"]
    assert [float(word) for word in done.stdout.split()] == pytest.approx([expected, 4.0], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cell-size", "0"], "--cell-size must be"),
        (["--min-magnitude", "1"], "below the threshold"),
        (["--min-magnitude", "9"], "The rates are for M"),
        (["--max-magnitude", "3.5"], "--max-magnitude must be"),
        (["--dip", "120"], "A dip is"),
        (["--completeness", "2000=5"], "at least 20 mainshocks"),
    ],
)
def test_bad_input_gets_a_plain_message_and_no_folder(stored, tmp_path, capsys, options, message):
    cheap = ["--method", "gardner-knopoff", "--mc", "3", "--cell-size", "0.5", "--draws", "20"]
    assert main(["rates", stored[1], *cheap, *options, "--out", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
