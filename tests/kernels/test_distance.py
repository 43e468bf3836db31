import numpy as np
import pyproj
import pytest

from quakejax.geometry import EARTH_RADIUS_KM
from quakejax.kernels import Degrees, Event, Kilometres


def at(distance, longitude, latitude):
    return Event(None, longitude, latitude, 0 * latitude, None, distance.position(longitude, latitude), {})


@pytest.mark.parametrize("centre", [(-117.0, 34.0), (179.0, -40.0), (20.0, 80.0)])
def test_kilometres_follow_the_great_circle(centre):
    ends = centre + np.random.default_rng(0).uniform(-3, 3, (2, 100, 2))
    distance, sphere = Kilometres(centre), pyproj.Geod(a=1000 * EARTH_RADIUS_KM, f=0)
    seen = distance.separation(at(distance, *ends[0].T), at(distance, *ends[1].T))
    azimuth, _, metres = sphere.inv(*ends[0].T, *ends[1].T)
    np.testing.assert_allclose(np.sqrt(seen.squared), metres / 1000, rtol=1e-3)
    np.testing.assert_allclose(np.degrees(np.arctan2(seen.east, seen.north)), azimuth, atol=1e-6)


@pytest.mark.parametrize("kind", [Degrees, Kilometres])
def test_move_undoes_separation(kind):
    ends = np.array([178.0, -40.0]) + np.random.default_rng(0).uniform(-8, 8, (2, 100, 2))
    distance = kind((178.0, -40.0))
    source = at(distance, *ends[0].T)
    seen = distance.separation(source, at(distance, *ends[1].T))
    np.testing.assert_allclose(distance.move(source, seen.east, seen.north), ends[1].T, atol=1e-9)
    np.testing.assert_allclose(seen.east**2 + seen.north**2, seen.squared, rtol=1e-9)
