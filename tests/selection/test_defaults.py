"""The threshold, start and region that are chosen from the data."""

import numpy as np
import pytest

import quakejax as qj
from quakejax.catalog import joined
from quakejax.cli.loading import parse_region
from quakejax.magnitudes import estimate_b
from quakejax.selection.regions import region_text
from quakejax.times import to_days
from quakejax.workflows.spacetime_layout import hold_out
from tests.selection.catalogs import START, YEAR, changed, clean, detected

CLEAN, DENSE = clean(), clean(2, count=60_000, mc=1.0, branching=0.2)


def b_of(events):
    return estimate_b(events.targets.magnitude, events.mc, events.bin_width).b


def test_a_network_that_improves_gets_an_mc_and_a_start_with_the_true_b():
    half_seen = np.interp(DENSE.time, [START, START + 8 * YEAR], [3.0, 1.3])
    events = qj.select(detected(DENSE, half_seen))
    assert 1.5 <= events.mc <= 2 and to_days("2005") < events.start < to_days("2009")
    assert b_of(events) == pytest.approx(1, abs=0.07) and not events.warnings


def test_a_network_that_is_dense_in_one_corner_gets_the_mc_of_the_rest():
    catalog = detected(DENSE, np.where((DENSE.longitude < 20.5) & (DENSE.latitude < 38.5), 0.9, 2.2))
    events = qj.select(catalog)
    assert qj.magnitudes.estimate_mc(catalog.magnitude, 0.1) < 1.6 and 2.3 <= events.mc <= 2.8
    assert b_of(events) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("years", "history"), [(16, YEAR), (2.5, YEAR / 2), (0.5, 0)])
def test_a_year_or_so_is_left_as_history(years, history):
    events = qj.select(clean(years=years))
    assert events.start - START == pytest.approx(history, abs=20) and events.mc == 3


def test_a_site_under_a_kilometre_wide_gets_a_region_of_its_size():
    site = clean(count=800, years=0.1, mc=-1.0, degrees=0.007)
    true = qj.Region.box(20, 20.007, 38, 38.007)
    assert qj.select(site).region.area_km2 == pytest.approx(true.area_km2, rel=0.06)


@pytest.mark.parametrize("west", [20, 179])
def test_a_belt_gets_an_outline_that_can_be_typed_again_and_no_stray_widens_it(west):
    along = CLEAN.longitude - 20
    belt = changed(CLEAN, longitude=west + along * 3, latitude=38 + along * 3 + (CLEAN.latitude - 38) / 3)
    events = qj.select(joined(belt, qj.Catalog([START + 900], [100], [-10], [4.0])))
    assert events.left_out == {"outside the region": 1}
    assert 4 <= events.region.polygon.area < 14  # Its box has 40 square degrees.
    assert parse_region(region_text(events.region)) == events.region


def test_the_start_of_a_split_is_chosen_from_the_earlier_half():
    catalog = detected(DENSE, np.where(DENSE.time < to_days("2006"), 2.3, 0))
    events = qj.select(catalog)
    past, blind = events.split("2005")[0], qj.select(catalog, end="2005")
    assert events.start >= to_days("2006") and (past.mc, past.start) == (blind.mc, blind.start)


def test_the_tests_of_other_families_choose_from_the_events_before_them():
    catalog = detected(DENSE, np.where(DENSE.time < to_days("2012"), 2.5, 0))
    catalog = catalog[(catalog.time >= to_days("2012")) | (catalog.longitude < 21)]
    events, blind = qj.select(catalog, start="2000"), qj.select(catalog, start="2000", end="2011")
    assert events.region != blind.region
    for past in (qj.NextEvent(split="2011")._prepared(events), hold_out(events, "2011")[0]):
        assert (past.mc, past.region, past.estimated_until) == (blind.mc, blind.region, blind.end)


@pytest.mark.parametrize(
    ("name", "mc", "b"),
    [("scedc_m3.csv", 3.0, 1.0), ("world/norcal_1972_1983.csv.xz", 3.0, 1.0), ("switzerland.csv", 2.3, 1.05)],
)
def test_real_catalogs(data_folder, name, mc, b):
    events = qj.select(qj.read_catalog(data_folder / name))
    assert events.mc == pytest.approx(mc, abs=0.15) and b_of(events) == pytest.approx(b, abs=0.08)
