import numpy as np
import pytest

from experiments import socal_bvalue
from experiments.socal_bvalue import extensions
from quakejax import Region
from quakejax.io.bvalue import read_bvalue_map


@pytest.mark.usefixtures("hasty_compiler")
def test_socal_bvalue(run_study, catalog, monkeypatch):
    region = Region.box(-116.8, -116.5, 33.35, 33.65)
    monkeypatch.setattr(socal_bvalue, "QUICK_REGION", region)
    # The fields take long to compile, and have their own tests.
    monkeypatch.setattr(extensions, "PARTS", {"series": extensions.PARTS["series"]})
    result, _ = run_study("socal_bvalue")
    summary, mapped = result.summary, catalog.select(start="1981", end="2011-07-01", region=region)
    regional = summary["regional"]
    assert summary["data"]["n_events"] == len(mapped)
    assert regional["n_events"] + sum(summary["completeness"]["left_out"].values()) == len(mapped)
    assert regional["sd"] == pytest.approx(regional["b"] / np.sqrt(regional["n_events"]), rel=0.2)
    assert sum(file.startswith("figures/paper_") for file in summary["files"]) == 6

    # The true b is the same everywhere and at all times.
    assert np.abs(read_bvalue_map(result.path).b - 0.8).max() < 4 * regional["sd"]
    assert summary["area_surely_below"] == summary["area_surely_above"] == 0
    change = summary["change"]
    assert change["area_fell"] == change["area_rose"] == 0
    assert change["before"]["n_events"] + change["after"]["n_events"] == regional["n_events"]
    later = catalog.select(start="2011-07-01", end="2019", region=region)
    assert len(later) / 2 < summary["comparison"]["n_events"] <= len(later)

    assert [each["converged"] for each in summary["recovery"]] == [True] * 4
    constant = summary["recovery"][-1]
    assert constant["field"] == "Constant b = 1"
    assert constant["error"] < 4 / np.sqrt(regional["n_events"])

    assert 0.5 < summary["calibration"][0]["error_ratio"] < 2
    assert any("'series' was not scored" in warning for warning in summary["warnings"])
