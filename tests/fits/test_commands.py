import csv
import dataclasses
import json
import os
import signal

import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.cli import main
from quakejax.errors import HindsightWarning
from quakejax.io import Checkpoint, read_fit, read_result, write_catalog
from quakejax.times import format_time
from tests.strain.models import OPTIONS, START, scattered, simulated

SELECTION = ["--mc", "3", "--region", "179,-179,-20,-18", "--start", "1600", "--max-magnitude", "8"]


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "small.csv"
    write_catalog(simulated("aftershocks off")[0][0], path)
    return path


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A catalog across the antimeridian and before 1678, its file, and the folder of its fit."""
    folder, catalog = tmp_path_factory.mktemp("fitted"), simulated("strain off")[0][0]
    write_catalog(catalog, folder / "old.csv")
    options = ["--model", "holden", "--strain", "none", *SELECTION]
    assert run("fit", folder / "old.csv", *options, "--out", folder / "fit") == 0
    return catalog, folder / "old.csv", folder / "fit"


def test_an_old_catalog_across_the_antimeridian_reaches_a_fit_and_its_maps(fitted):
    catalog, _, folder = fitted
    summary = read_result(folder).summary
    assert (catalog.longitude < 0).any() and (catalog.longitude > 0).any()
    for name, true in OPTIONS["strain off"][1].items():
        assert abs(summary["parameters"][name]["estimate"] - true) < 4 * summary["parameters"][name]["sd"]
    assert summary["parameters"]["beta4"]["unit"] == "days"
    assert np.isfinite(summary["log_likelihood"]) and 0.3 < summary["branching_ratio"] < 0.7
    assert summary["residuals"]["time"]["passed"]
    assert summary["residuals"]["time"]["expected"] == pytest.approx(len(catalog), rel=0.005)
    assert summary["residuals"]["space"]["too_many"] + summary["residuals"]["space"]["too_few"] <= 2
    assert {"origins.png", "spatial_residuals.png"} <= {path.name for path in (folder / "figures").iterdir()}
    assert "1600-01-01" in (folder / "report.html").read_text()


def test_events_csv_gives_calibrated_origins_and_earlier_nearby_parents(fitted):
    catalog, _, folder = fitted
    with (folder / "events.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["time"].startswith("1600-") and rows[0]["parent"] == ""
    np.testing.assert_allclose([float(row["longitude"]) for row in rows], catalog.longitude, atol=1e-4)
    chance = np.array([float(row["background_probability"]) for row in rows])
    assert catalog.extra["triggered"][chance < 0.1].mean() > 0.9
    assert catalog.extra["triggered"][chance > 0.9].mean() < 0.1
    for row in rows:
        if float(row["parent_probability"] or 0) > 0.5:
            parent = rows[int(row["parent"]) - 1]
            assert parent["time"] < row["time"]
            assert abs(float(parent["latitude"]) - float(row["latitude"])) < 0.15


def test_score_prints_json_and_warns_of_hindsight(fitted, capsys):
    catalog, file, folder = fitted
    assert run("score", folder, file, "--start", "1600", "--json") == 0
    printed, fit = capsys.readouterr(), read_fit(folder)
    with pytest.warns(HindsightWarning):
        scores = pp.score(fit.model, catalog, fit.start, fit.end)
    wanted = {name: getattr(scores, name) for name in ("temporal", "spatial", "magnitude")}
    wanted["n_events"] = len(catalog)
    assert json.loads(printed.out) == pytest.approx(wanted, abs=1e-3)
    assert "That is hindsight" in printed.err
    assert run("score", folder, file, "--mc", "4") == 1
    assert "is for M >= 3" in capsys.readouterr().err
    assert run("score", folder, file) == 1
    assert "No event lies between" in capsys.readouterr().err


def test_score_takes_published_parameters(data_folder, capsys):
    parameters, file = f"{data_folder}/earthquakenpp_etas.json:SanJac_10", data_folder / "san_jacinto.csv"
    period = ["--start", "2016", "--end", "2018", "--json"]
    assert run("score", parameters, file, *period) == 1
    assert "give --mc and --region" in capsys.readouterr().err
    assert run("score", parameters, file, "--mc", "1", "--region", "-117,-116,33,34", *period) == 0
    printed = capsys.readouterr()
    wanted = {"n_events": 4399, "temporal": 1.1330, "spatial": -5.3968}
    assert {name: json.loads(printed.out)[name] for name in wanted} == pytest.approx(wanted, abs=0.001)
    assert "Warning" not in printed.err


def test_a_killed_run_resumes_to_the_same_draws_and_short_chains_say_so(small, tmp_path, monkeypatch, capsys):
    priors = tmp_path / "priors.toml"
    priors.write_text('[priors]\nmu = ["LogNormal", -1.8, 0.1]\nbeta6 = ["HalfNormal", 0.02]\n')
    words = ["fit", small, "--model", "holden", "--no-aftershocks", *SELECTION, "--method", "nuts"]
    words += ["--priors", priors, "--chains", "1", "--draws", "60", "--warmup", "40"]
    assert run(*words, "--out", tmp_path / "whole") == 0
    assert "NOT converged" in capsys.readouterr().err
    assert "NOT converged" in (tmp_path / "whole" / "report.html").read_text()

    write, written = Checkpoint._write, []

    def write_and_die(self, file, arrays):
        write(self, file, arrays)
        written.append(file.name)
        if len(written) == 9:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(Checkpoint, "_write", write_and_die)
    assert run(*words, "--out", tmp_path / "parts") == 130
    assert "--resume" in capsys.readouterr().err
    assert run(*words, "--out", tmp_path / "parts", "--resume") == 0
    assert written.count("chunk-000000.npz") == 1
    whole, parts = (read_result(tmp_path / name) for name in ("whole", "parts"))
    for name, values in whole.read_posterior().items():
        np.testing.assert_array_equal(parts.read_posterior()[name], values)
    assert np.median(read_fit(whole.path).prior_quantiles["mu"]) == pytest.approx(np.exp(-1.8), rel=0.01)
    assert whole.summary["diagnostics"]["min_ess"] < 400


def test_a_search_that_does_not_converge_is_an_error(small, tmp_path, monkeypatch, capsys):
    fit = pp.fit
    monkeypatch.setattr(pp, "fit", lambda *a, **k: dataclasses.replace(fit(*a, **k), converged=False))
    assert (
        run("fit", small, "--model", "holden", "--no-aftershocks", *SELECTION, "--out", tmp_path / "o") == 1
    )
    assert "Error: The fit did not converge" in capsys.readouterr().err
    assert not (tmp_path / "o").exists()
    options = ["--model", "holden", "--no-aftershocks", *SELECTION, "--keep-unconverged"]
    assert run("fit", small, *options, "--out", tmp_path / "o") == 0
    assert not read_fit(tmp_path / "o").converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--start 1700", "No event lies between"),
        ("--region 10,11,10,11", "No event lies in the region"),
        ("--region -20,-18,179,181", "swapped"),
        ("--mc 9", "above every magnitude"),
        ("--start 1602 --end 1601", "must be before the end"),
        ("--mc 3 --max-magnitude 3.5", "largest event's magnitude"),
        ("--depth", "200 of 200 events have none"),
        ("--smoothing 0", "--model holden alone"),
        ("--draws 100", "needs --method nuts"),
        ("--method nuts --priors absent.toml", "Cannot read absent.toml"),
        ("--fix p", "Write it as p=1.1"),
        ("--fix q=1", "no parameter 'q'"),
        ("--fix p=-1", "is not between"),
    ],
)
def test_bad_options_get_a_plain_error_and_write_nothing(options, message, small, tmp_path, capsys):
    assert run("fit", small, "--model", "etas", *options.split(), "--out", tmp_path / "out") == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_one_event_and_swapped_columns_get_a_plain_error(tmp_path, capsys):
    write_catalog(Catalog([START], [179.5], [-19.0], [4.0]), tmp_path / "one.csv")
    assert run("fit", tmp_path / "one.csv", "--mc", "3", "--out", tmp_path / "out") == 1
    assert "one event" in capsys.readouterr().err
    events = scattered(50)
    rows = zip(
        map(format_time, events.time), events.latitude, events.longitude, events.magnitude, strict=True
    )
    lines = ["time,longitude,latitude,magnitude", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "swapped.csv").write_text("\n".join(lines))
    assert run("fit", tmp_path / "swapped.csv", "--out", tmp_path / "out") == 1
    assert "swapped" in capsys.readouterr().err.splitlines()[-1]
