import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.next_event import Division, Zones, fit_next_event


@pytest.mark.parametrize("kind", ["grid", "learnt"])
def test_zones_share_out_a_region_across_the_antimeridian(kind):
    region, rng = Region(((179, -20), (182, -20), (179, -17))), np.random.default_rng(0)
    longitude, latitude = rng.uniform(179, 182, 40_000), rng.uniform(-20, -17, 40_000)
    inside = region.contains(longitude, latitude)
    longitude, latitude = (longitude[inside] + 180) % 360 - 180, latitude[inside]
    zones = Division(kind, 12).zones(longitude, latitude, region)
    assert zones.area.sum() == pytest.approx(region.area_km2, rel=1e-3)
    share = np.bincount(zones.zone_of(longitude, latitude), minlength=len(zones)) / len(longitude)
    assert_allclose(share, zones.area / zones.area.sum(), atol=0.008)
    assert_allclose(zones.spread(10.0).sum(axis=1), 1)


def test_learnt_zones_are_small_where_events_are_many_and_repeat(region):
    rng = np.random.default_rng(0)
    longitude = np.append(rng.normal(-118, 0.1, 2000), rng.uniform(-119, -116, 200))
    latitude = np.append(rng.normal(34, 0.1, 2000), rng.uniform(33, 35, 200))
    zones, again = (Zones.learn(longitude, latitude, region, count=30, seed=4) for _ in range(2))
    busy, quiet = zones.zone_of(np.array([-118.0, -116.3]), np.array([34.0, 33.3]))
    assert zones.area[busy] < zones.area[quiet] / 5
    assert_array_equal(zones.label, again.label)


def test_one_epicentre_makes_one_zone(region):
    assert len(Zones.learn(np.full(50, -117.0), np.full(50, 34.0), region, count=10)) == 1


def test_tight_clusters_choose_a_fine_division(clustered, region):
    model = fit_next_event(clustered, small=3, large=4, end=3000, region=region, zones="grid")
    assert len(model.location.zones) > 200


def test_unusable_grids_are_refused(region):
    with pytest.raises(QuakejaxError, match="Use larger cells"):
        Zones.from_grid(Grid.in_degrees(region, 0.001), region)
    with pytest.raises(QuakejaxError, match="covers only"):
        Zones.from_grid(Grid(-119, 33, 1.0, 1, 1), region)
