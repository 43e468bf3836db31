import pytest

import quakejax as qj
from experiments.induced import recovery, regions
from tests.varying.models import poisson


@pytest.mark.usefixtures("hasty_compiler")
def test_induced(run_study, monkeypatch):
    """The made-up catalog's background is constant, so there is little to gain or to lose."""
    area = regions.SIMULATED._replace(start="2000", first_issue="2012-01")
    model = poisson(region=qj.Region.box(*area.box))
    monkeypatch.setattr(regions, "SIMULATED", area)
    monkeypatch.setattr(regions, "recipe", lambda _, in_time: qj.OwnModel(model=model, in_time=in_time))
    monkeypatch.setattr(recovery, "base_model", lambda: poisson(mu=0.5))
    result, _ = run_study("induced", with_files=False)
    found = result.summary["regions"]["Simulated"]
    assert found["windows"] == 2 and abs(found["gain"]["magnitude"]["value"]) < 0.05
    assert found["gain"]["spatial"]["value"] == pytest.approx(0, abs=1e-6)
    assert result.summary["recovery"]["injection_lag"]["mean"] == pytest.approx(60, rel=0.3)
