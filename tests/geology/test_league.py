import jax
import numpy as np
import pytest

from experiments.socal_league.models import SPLIT, Inputs
from experiments.study import Study
from quakejax.catalog import Catalog
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid
from quakejax.io import ResultFolder
from quakejax.io.step_forecasts import read_step_forecasts, write_step_forecasts
from quakejax.reports.league import Entry, add_league
from quakejax.reports.page import Report
from quakejax.times import to_days


@pytest.fixture(scope="module")
def forecasts(plain, simulated):
    """A flat forecast, and one that is ten times as sure wherever an event came."""
    grid, edges = Grid.in_km(plain.region, 20.0), np.arange(0.0, 5000.0, 50.0)
    flat = StepForecast(grid, edges, 4.0, np.full((len(edges) - 1, grid.size), 0.01), bin_width=0.1)
    sure = np.where(flat.observed(simulated), 0.1, 0.01)
    return {"flat": flat, "sure": StepForecast(grid, edges, 4.0, sure, bin_width=0.1)}


def test_the_table_ranks_by_gain(forecasts, simulated):
    entries = {name: Entry(name, forecast, 1.0) for name, forecast in forecasts.items()}
    found = add_league(Report("League"), entries, "flat", simulated)
    assert list(found) == ["sure", "flat"]
    assert found["sure"]["gain"]["value"] == pytest.approx(np.log(10))
    assert found["flat"]["gain_over_best"]["value"] == pytest.approx(-np.log(10))


def test_forecasts_are_stored_and_open_in_pycsep(forecasts, tmp_path):
    with ResultFolder(tmp_path / "league", "socal_league") as folder:
        write_step_forecasts(folder, forecasts)
    stored = read_step_forecasts(tmp_path / "league")["sure"]
    assert stored.grid == forecasts["sure"].grid
    assert stored.probability == pytest.approx(forecasts["sure"].probability)
    judged = pytest.importorskip("csep").load_gridded_forecast(str(tmp_path / "league/csep/sure.dat"))
    assert judged.event_count == pytest.approx(-np.log1p(-stored.probability).sum(), rel=1e-3)
    assert judged.min_magnitude == pytest.approx(3.95)


def test_a_finished_stage_is_not_run_again(geological, tmp_path):
    with ResultFolder(tmp_path / "league", "socal_league") as folder:
        study = Study("socal_league", folder)
        first = study.stage("fit", lambda: {"model": geological, "summary": {"sd": None}})
        again = study.stage("fit", lambda: pytest.fail("It ran again."))
    assert (again["seconds"], again["summary"]) == (first["seconds"], {"sd": None})
    assert all(map(np.array_equal, jax.tree.leaves(again["model"]), jax.tree.leaves(geological)))


def test_the_inputs_end_at_the_split_and_lack_later_ruptures(data_folder, tmp_path):
    catalog = Catalog(to_days(SPLIT) + np.array([-1.0, 0.0]), [-117, -117], [34, 34], [4, 4])
    with ResultFolder(tmp_path / "league", "socal_league") as folder:
        study = Study("socal_league", folder)
        inputs = Inputs(study, catalog)
    assert len(inputs.known) == 1
    every, kept = (
        {trace.attributes["FaultName"] for trace in each}
        for each in (study.basemap.faults, inputs.faults.traces)
    )
    assert every - kept >= {"Hector Mine", "Paxton Ranch", "Salt Wells Valley", "Kickapoo"}
