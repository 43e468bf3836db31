import numpy as np
import pytest

from experiments import regional_prior, world_regions
from quakejax.point_process.world.prior import RegionalPrior
from quakejax.point_process.world.training import Effort
from quakejax.times import to_days

pytestmark = pytest.mark.usefixtures("hasty_compiler")


def test_regional_prior(run_study, catalog, monkeypatch):
    monkeypatch.setattr(regional_prior, "_QUICK", Effort(units=4, steps=5))
    result, _ = run_study("regional_prior", with_files=False)
    prior = RegionalPrior.from_json(result.file("prior_2014.json").read_text())
    assert prior.seen_until == to_days("2014")
    assert prior.record["catalogs"]["Simulated"]["events"] == len(catalog.select(start="2008", end="2014"))
    assert np.isfinite(prior.shapes.output).all() and prior.shapes.output.any()


def test_world_regions(run_study, catalog, monkeypatch, capsys):
    monkeypatch.setattr(world_regions, "YEARS", 40)
    summary = run_study("world_regions", with_files=False)[0].summary
    assert "hindsight" not in capsys.readouterr().err
    region, sequences = summary["regions"]["Simulated"], summary["sequences"]["All"]
    assert (
        region["tested"] == len(catalog.select(start="2015", end="2019")) and region["branching_ratio"] < 0.95
    )
    assert sequences["forecasts"] % 3 == 0 and sequences["wild_ours"] == sequences["stopped"] == 0
    assert 0.5 < region["years"]["simulated"]["median"] / region["years"]["real"]["median"] < 2


def test_the_validation_ends_where_the_test_starts(run_study, monkeypatch):
    def compare(study, trials, title):
        study.use(study.read("example"))
        study.folder.summary["ends"] = sorted({trial.end for trial in trials})
        with (report := study.report(title)).figure("none", ""):
            pass
        report.write(study.folder)

    monkeypatch.setattr(world_regions, "compare", compare)
    (end,) = run_study("world_regions_validation", with_files=False)[0].summary["ends"]
    assert min(trial.start for trial in world_regions.sets.TESTS if not trial.tested_on) == end
