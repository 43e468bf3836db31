"""Each fault is named, its advice works when it is followed, and clean catalogs get no warning."""

import re

import numpy as np
import pytest

import quakejax as qj
from quakejax.catalog import joined
from quakejax.io import inspect_catalog
from quakejax.magnitudes import estimate_b
from quakejax.times import to_days
from tests.selection.catalogs import START, changed, clean, detected, twice, without_2010
from tests.selection.false_alarms import count_alarms

CLEAN, DENSE = clean(), clean(1, count=30_000, mc=2.0)


def only_warning(catalog, **options):
    (warning,) = qj.select(catalog, **options).warnings
    return warning


def advice(warning, name):
    return re.search(rf"\b{name} ([-\d][-\d.,/:T]*\d|\d)", warning)[1]


def b_of(events):
    return estimate_b(events.targets.magnitude, events.mc, events.bin_width).b


def test_clean_catalogs_seldom_get_a_warning_or_lose_events():
    counts = count_alarms(range(90))
    total = counts.pop(("clustered", "catalogs")) + counts.pop(("Poisson", "catalogs"))
    # Each of the four outcomes that are counted comes to under 1% of catalogs.
    assert total > 80 and sum(counts.values()) <= 0.02 * 4 * total
    assert not qj.select(CLEAN).warnings and not qj.select(DENSE).warnings


@pytest.mark.parametrize("mc", [2.0, 2.8])
def test_an_mc_below_the_data(mc):
    warning = only_warning(CLEAN, mc=mc)
    assert f"Mc {mc:g} is below the smallest magnitude in the period, 3." in warning
    assert advice(warning, "mc") == "3"


def test_an_mc_at_which_small_events_are_missed():
    catalog = detected(DENSE, 2.6)
    warning = only_warning(catalog, mc=2.2)
    assert "incomplete at Mc 2.2" in warning
    mended = qj.select(catalog, mc=float(advice(warning, "mc")))
    assert not mended.warnings and b_of(mended) == pytest.approx(1, abs=0.1)


def test_completeness_that_varies_by_era():
    catalog = detected(DENSE, np.where(DENSE.time < to_days("2008"), 2.8, 0))
    warning = only_warning(catalog, mc=2.0, start="2001")
    assert "varies by era" in warning
    assert to_days(advice(warning, "start")) == pytest.approx(to_days("2008"), abs=62)
    assert not qj.select(catalog, mc=2.0, start=advice(warning, "start")).warnings
    assert not qj.select(catalog, mc=float(advice(warning, "mc")), start="2001").warnings


def test_completeness_that_varies_by_place():
    catalog = detected(DENSE, np.where(DENSE.longitude > 21.6, 2.3, 0))
    warning = only_warning(catalog, mc=2.0)
    assert "varies by place" in warning and float(re.search(r"In ([\d.]+),", warning)[1]) > 21.3
    assert not qj.select(catalog, mc=2.0, region=(20, 21.6, 38, 40)).warnings


def test_a_completeness_column_sets_the_start_or_is_named():
    column = np.where(CLEAN.time < to_days("2008"), 3.6, 3.0)
    catalog = changed(CLEAN, extra={"completeness": column})[CLEAN.magnitude >= column]
    events = qj.select(catalog, mc=3.0)
    assert events.start == to_days("2008") and not events.warnings
    assert b_of(events) == pytest.approx(1, abs=0.07)
    assert re.search("mc_current.*is not used.*Give mc 3.6", only_warning(catalog, mc=3.0, start="2000"))


def test_a_period_that_runs_past_the_data():
    catalog = CLEAN.select(end="2005")
    warning = only_warning(catalog, start="2003", end="2030")
    assert "events end on 2004-12" in warning
    assert not qj.select(catalog, start="2003", end=advice(warning, "end")).warnings
    assert "first event is on 2000-01" in only_warning(catalog, start="1990")


def test_a_missing_year_is_named_and_can_be_left_out():
    catalog = without_2010(clean(count=500))
    period = advice(only_warning(catalog), "exclude")
    first, last = map(to_days, period.split("/"))
    assert to_days("2009-09") < first <= to_days("2010") and to_days("2011") <= last < to_days("2011-05")
    events = qj.select(catalog, exclude=period)
    assert not events.warnings and len(events.catalog) == len(catalog)


def test_historical_events_become_history_or_are_named():
    times = [to_days(f"{year}-06") for year in (1117, 1456, 1638)]
    catalog = joined(CLEAN, qj.Catalog(times, [21] * 3, [39] * 3, [6.5, 7.2, 7.1]))
    events = qj.select(catalog)
    assert events.start == to_days("2001") and not events.warnings
    assert events.history.time[0] == times[0]
    assert "Only 3 of the events, from 1117" in qj.select(catalog, start="1100").warnings[0]


def test_duplicates_within_one_file_are_named_and_can_be_merged():
    catalog = twice(CLEAN[:200])
    nearness = advice(only_warning(catalog, mc=3.1), "merge_duplicates")
    merged = qj.select(inspect_catalog(catalog.to_dataframe(), merge_duplicates=nearness))
    assert len(merged.catalog) == pytest.approx(200, abs=2) and not merged.warnings


def test_tied_times_and_rounded_places():
    places = {name: getattr(CLEAN, name).round(1) for name in ("longitude", "latitude")}
    ties, rounding = qj.select(changed(CLEAN, time=np.floor(CLEAN.time), **places), mc=3.0).warnings
    assert re.search("rounded to the day.*tied.*p and the branching ratio", ties)
    assert "rounded to 0.1 degrees" in rounding


@pytest.mark.parametrize("offset", [0.33, 0.2975])  # With the second, the steps lie along the bins' edges.
def test_converted_magnitudes_keep_their_steps(offset):
    events = qj.select(changed(DENSE, magnitude=(0.85 * DENSE.magnitude + offset).round(2)))
    assert events.bin_width == (0.085 if offset == 0.33 else 0.17) and not events.warnings
    assert b_of(events) == pytest.approx(1 / 0.85, abs=0.03)


def test_magnitudes_that_were_converted_and_rounded_again():
    catalog = changed(DENSE, magnitude=(0.85 * DENSE.magnitude + 0.33).round(1))
    assert any("fill unevenly" in warning for warning in qj.select(catalog).warnings)


@pytest.mark.parametrize(
    ("saturate", "sign"),
    [
        (lambda m: 3 + (m - 3) / 1.9, "b is 1.9"),
        (lambda m: np.minimum(m, 4.8 + (m - 4.8) / 6), "No magnitude is"),
    ],
)
def test_saturated_magnitudes(saturate, sign):
    catalog = clean(count=10_000, step=0)
    warning = only_warning(changed(catalog, magnitude=saturate(catalog.magnitude).round(2)))
    assert sign in warning and "saturate" in warning


def test_a_placeholder_is_named_and_does_not_set_mc():
    catalog = changed(CLEAN, magnitude=np.where(np.arange(len(CLEAN)) % 3, CLEAN.magnitude, 0))
    assert qj.select(catalog).mc == 3 and "exactly 0," in only_warning(catalog)


def test_epicentres_at_zero_are_left_out_or_named():
    known = np.arange(len(CLEAN)) % 10 > 0
    catalog = changed(CLEAN, longitude=CLEAN.longitude * known, latitude=CLEAN.latitude * known)
    assert qj.select(catalog).left_out == {"outside the region": np.sum(~known)}
    assert "share the epicentre 0, 0" in only_warning(catalog, region=(-1, 22, -1, 40))


def test_b_and_b_positive_that_disagree():
    rng = np.random.default_rng(0)
    lags = 10 ** rng.uniform(-3, 1, 6000)
    aftershocks = changed(DENSE[:6000], time=START + 400 + lags)
    seen = aftershocks[aftershocks.magnitude >= 7.5 - 5.5 - 0.75 * np.log10(aftershocks.time - START - 400)]
    catalog = joined(seen, qj.Catalog([START + 400], [21], [39], [7.5]))
    assert re.search("b, 0.[78]., and b-positive, (0.9|1.0)., disagree", only_warning(catalog, mc=2.0))


def test_events_that_all_share_a_few_times_show_no_change_of_b():
    (warning,) = qj.select(changed(CLEAN, time=np.where(CLEAN.time < START + 900, 0.0, 400.0))).warnings
    assert "rounded to the day" in warning
