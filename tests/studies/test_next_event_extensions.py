"""The studies of what Tanaka and Umeno left to the future."""

import pytest

from experiments import synthetic_next_event, world_precursors
from experiments.synthetic_next_event import catalogs
from quakejax import Catalog, Region
from quakejax.next_event import Division

pytestmark = pytest.mark.usefixtures("hasty_compiler")


def test_world_precursors(run_study, monkeypatch):
    monkeypatch.setattr(world_precursors, "QUICK_TRIALS", 3)
    # A map smoothed from so few events strikes more cells than this one thin fault does.
    monkeypatch.setattr(world_precursors.results, "TOLERANCE", 2.0)
    summary = run_study("world_precursors", with_files=False)[0].summary
    region = summary["regions"]["Simulated"]
    assert region["pooled"] and region["null"]["converged"] and region["null"]["branching"] < 1
    # The catalog is ETAS: foreshocks say when, and nothing says how large.
    assert summary["moments"]["gains"]["Pooled"]["foreshocks"]["value"] > 0
    tests = summary["events"]["tests"]["Simulated"]
    assert all(test["alone"] <= test["adjusted"] > 0.05 for test in tests.values())
    assert tests["foreshocks"]["power"][-1] == pytest.approx(1)


def test_synthetic_next_event(run_study, catalog, monkeypatch):
    monkeypatch.setattr(catalogs, "QUICK_AVALANCHES", 8000)
    # The generator has its own tests. Here a ready catalog saves compiling the simulator.
    from_zero = Catalog(
        catalog.time - catalog.time[0], catalog.longitude, catalog.latitude, catalog.magnitude
    )
    clustered = catalogs.Trial("Hierarchical ETAS", from_zero, Region.box(-120, -115, 32, 36), 3.0, 4.3)
    monkeypatch.setattr(catalogs, "_hierarchical", lambda study: clustered)
    monkeypatch.setattr(synthetic_next_event, "N", 2)
    monkeypatch.setattr(synthetic_next_event, "PAPER_ZONES", Division("learnt", 8))
    monkeypatch.setattr(synthetic_next_event, "QUICK_WINDOWS", 50)
    monkeypatch.setattr("quakejax.next_event.updating._WINDOWS_A_FOLD", 5)
    monkeypatch.setattr("quakejax.next_event.analogues._TUNING_TIMES", 64)
    monkeypatch.setattr("quakejax.next_event.scoring._MOST_ISSUES", 100)
    found = run_study("synthetic_next_event", with_files=False)[0].summary["catalogs"]
    assert list(found) == ["OFC, alpha 0.2", "Hierarchical ETAS"]
    assert found["Hierarchical ETAS"]["gains"]["Real time, where, over the map"]["value"] > 0
    assert found["Hierarchical ETAS"]["gains"]["Foreshocks, for size"]["low"] < 0
