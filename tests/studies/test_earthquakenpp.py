from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from experiments import daily_test, earthquakenpp
from experiments.earthquakenpp import daily
from experiments.earthquakenpp import ridgecrest as earthquakenpp_ridgecrest
from experiments.earthquakenpp.sets import SETS
from quakejax.io import read_result
from quakejax.times import to_days


@pytest.mark.usefixtures("hasty_compiler")
def test_earthquakenpp_and_its_validation(run_study, catalog, monkeypatch, capsys):
    one = replace(SETS[0], by_part=False)
    monkeypatch.setattr(earthquakenpp, "chosen_sets", lambda _: (one,))
    monkeypatch.setattr(earthquakenpp_ridgecrest, "_DAYS", 3)
    monkeypatch.setattr(daily, "QUICK_EVERY", 1006)  # The third of these days has the mainshock.
    monkeypatch.setattr(daily, "CATALOGS", 300)
    summary = run_study("earthquakenpp")[0].summary
    assert "hindsight" not in capsys.readouterr().err
    tested = summary["sets"]["SCEDC_30"]
    assert tested["n_events"] == len(catalog.select(start="2014"))
    models = tested["models"]
    assert list(models) == ["published", "etas", "etas-plus"]
    for model in models.values():
        assert model["gain"]["total"]["value"] == pytest.approx(model["total"] - models["published"]["total"])
    # The made-up "published" background is uniform, and the events lie along a fault.
    assert models["etas-plus"]["gain"]["spatial"]["low"] > 0

    assert list(summary["ridgecrest"]) == ["published", "etas-plus"]
    days = summary["ridgecrest"]["etas-plus"]
    starts = [f"2019-07-0{day}T04:00" for day in (4, 5, 6, 7)]
    assert [day["observed"] for day in days] == [
        len(catalog.select(start=start, end=end)) for start, end in pairwise(starts)
    ]
    # The mainshock ends the second day, whose forecast must not know of it.
    assert max(days[0]["high"], days[1]["high"]) < days[2]["high"]

    sampled = summary["daily_test"]["SCEDC_30"]
    midnights = to_days("2014") + 1006 * np.arange(3)
    assert sampled["n_events"] == sum(len(catalog.select(start=day, end=day + 1)) for day in midnights)
    assert [model["tested"]["number"] for model in sampled["models"].values()] == [3, 3]

    # The daily test alone finds both models' records in the result beside it.
    with monkeypatch.context() as patch:
        patch.setattr(daily, "Replay", lambda *_: pytest.fail("It was not reused."))
        assert daily_test.main(["--quick", "--out", "daily"]) == 0
    again = read_result("daily").summary["daily_test"]["SCEDC_30"]
    assert again["reused"] == dict.fromkeys(sampled["models"], "earthquakenpp")
    assert again["models"] == sampled["models"]

    # With the same fitted period, and less after it, the fits must come out the same.
    moved = replace(one, validation="2014", test="2019", published_until="2016")
    monkeypatch.setattr(earthquakenpp, "chosen_sets", lambda _: (moved,))
    result, page = run_study("earthquakenpp_validation")
    summary = result.summary
    assert "fitted up to 2016, and is scored from 2014 on purpose" in page
    validated = summary["sets"]["SCEDC_30"]
    assert validated["n_events"] == len(catalog.select(start="2014", end="2019"))
    assert not {"ridgecrest", "daily_test"} & set(summary)
    for name, model in models.items():
        assert validated["models"][name]["parameters"] == model["parameters"]
