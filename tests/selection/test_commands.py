"""Depths, excluded periods and warnings, from the flags to a stored fit and back."""

import json
import shutil

import numpy as np
import pytest

import quakejax as qj
from quakejax import point_process as pp
from quakejax.cli import main
from quakejax.io import read_result, write_catalog
from quakejax.kernels.detection import Completeness, Detection
from quakejax.point_process.assessment.residuals import expected_counts
from quakejax.point_process.gaps import gaps_of, with_gaps
from quakejax.times import to_days
from tests.selection.catalogs import changed, clean, twice, without_2010

WHOLE = clean(count=700)
GAP = (to_days("2010"), to_days("2011"))


def run(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A fit down to 15 km and without 2010, whose period runs years past the catalog."""
    folder = tmp_path_factory.mktemp("stored")
    write_catalog(WHOLE, folder / "whole.csv")
    choices = ["--depth-range", "0,15", "--exclude", "2010/2011", "--end", "2018", "--model", "etas"]
    assert run("fit", folder / "whole.csv", *choices, "--out", folder / "fit") == 0
    return folder


def test_a_stored_fit_remembers_depths_and_gaps_and_does_not_vouch_for_itself(stored):
    fit, summary = qj.load(stored / "fit"), read_result(stored / "fit").summary
    assert (fit.events.depth, fit.events.exclude, gaps_of(fit.model)) == ((0, 15), (GAP,), (GAP,))
    assert summary["input"]["left_out"]["in an excluded period"] > 0 and "dropoff" not in fit.result.table()
    assert any("events end on 2015" in warning for warning in summary["warnings"])
    assert any("events end on 2015" in warning for warning in fit.warnings)
    page = (stored / "fit" / "report.html").read_text()
    assert "as they should" not in page and "passes all three" not in page
    assert summary["residuals"]["time"]["doubted"]


def test_an_excluded_period_adds_nothing_to_a_likelihood_or_a_score(stored):
    fit = qj.load(stored / "fit")
    catalog, ungapped = fit.events.catalog, fit.model.replace(detection=None)

    counts = expected_counts(ungapped, catalog, fit.result.start, np.array([*GAP, fit.result.end]))
    in_gap = counts[1] - counts[0]
    assert in_gap > 10 and fit.residuals[0].expected == pytest.approx(counts[2] - in_gap, rel=1e-5)
    with pytest.warns(qj.HindsightWarning):
        as_if_quiet = pp.score(ungapped, catalog, "2005", "2016")
        scores = fit.score(WHOLE, start="2005", end="2016")
    assert (scores.total - as_if_quiet.total) * scores.n_events == pytest.approx(in_gap, abs=0.01)
    assert scores.n_events == len(without_2010(WHOLE[WHOLE.depth <= 15]).select(start="2005"))
    # At the maximum of the right likelihood, the model expects as many events as were recorded.
    assert fit.residuals[0].expected == pytest.approx(len(fit.events), rel=0.005)


def test_gaps_join_a_models_own_eras(stored):
    model = qj.load(stored / "fit").model
    eras = Completeness(np.array([to_days("2010-06")]), np.array([3.5, 3.0]), dropoff=-1.0)
    steps = with_gaps(model.replace(detection=Detection(eras)), (GAP,)).detection.completeness
    levels = steps.level_at(np.array([to_days(time) for time in ("2009", "2010-03", "2010-09", "2012")]))
    np.testing.assert_allclose(np.exp(steps.log_detection(3.0, levels)), [np.exp(0.5), 0, 0, 1], rtol=1e-6)


def test_a_forecast_uses_the_fits_depths_and_refuses_its_gap(stored):
    fit = qj.load(stored / "fit")
    assert fit._request(WHOLE, "2015", days=1, n_catalogs=1, seed=0).past.depth.max() <= 15
    with pytest.raises(qj.QuakejaxError, match="leaves out 2010-01-01/2011-01-01"):
        fit.forecast(WHOLE, start="2010-06")


@pytest.mark.parametrize("name", ["mc", "bin_width", "upper", "b", "start"])
def test_text_for_a_number_in_a_stored_fit_is_a_message(stored, tmp_path, capsys, name):
    content = json.loads((shutil.copytree(stored / "fit", tmp_path / "fit") / "fit.json").read_text())
    (content if name == "start" else content["model"]["fields"]["magnitudes"]["fields"])[name] = "x"
    (tmp_path / "fit" / "fit.json").write_text(json.dumps(content))
    assert run("score", tmp_path / "fit", stored / "whole.csv") == 1
    assert "is damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", [["spacetime"], ["next-event"], ["decluster"], ["rates"], ["fit", "--model", "holden"]]
)
def test_work_that_cannot_leave_out_a_period_says_so(stored, tmp_path, capsys, words):
    assert run(*words, stored / "whole.csv", "--exclude", "2010/2011", "--out", tmp_path / "out") == 1
    assert "In place of --exclude" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--exclude", "2010"), ("--exclude", "2011/2010"), ("--exclude", "1990/2030"), ("--depth-range", "30")],
)
def test_bad_values_name_their_flag(stored, capsys, flag, value):
    assert run("catalog", stored / "whole.csv", flag, value) == 1
    assert flag in capsys.readouterr().err


def test_the_catalog_command_checks_and_cuts(tmp_path, capsys):
    write_catalog(without_2010(WHOLE), tmp_path / "in.csv")
    assert run("catalog", tmp_path / "in.csv", "--mc", "2") == 0
    said = capsys.readouterr().err
    assert "--exclude 2009-1" in said and "below the smallest magnitude" in said
    cuts = ["--depth-range", "5,10", "--exclude", "2008/2012"]
    assert run("catalog", tmp_path / "in.csv", *cuts, "--out", tmp_path / "out.csv") == 0
    kept = qj.read_catalog(tmp_path / "out.csv")
    assert np.all(np.abs(kept.depth - 7.5) <= 2.5) and not len(kept.select(start="2008", end="2012"))


def test_every_warning_on_the_console_is_in_the_summary(tmp_path, capsys):
    frame = twice(changed(WHOLE[:200], depth=None)).to_dataframe().assign(magType=["ml", "mw"] * 200)
    frame.to_csv(tmp_path / "in.csv", index=False)
    options = ["--mc", "3.1", "--zones", "none", "--large", "3.5", "--window", "3"]
    assert run("next-event", tmp_path / "in.csv", *options, "--out", tmp_path / "out") == 0
    lines = capsys.readouterr().err.splitlines()
    printed = [line.removeprefix("Warning: ") for line in lines if line.startswith("Warning: ")]
    assert read_result(tmp_path / "out").summary["warnings"] == printed
    assert "--magnitude-types" in " ".join(printed) and "--merge-duplicates 2,50" in " ".join(printed)
