"""Pairs, and equations 1-12 against plain counting and against each other."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.next_event import Zones, count_densities, find_pairs

EDGES = np.array([0, 0.01, 0.3, 3, 30, 1e4])
each_definition = pytest.mark.parametrize("definition", ["left", "right"])


@pytest.fixture(scope="module")
def zones(region):
    return Zones.from_grid(Grid.in_degrees(region, 1.0), region)


@pytest.fixture(scope="module")
def catalog(clustered):
    return clustered.select(end=3000)


def test_both_definitions_on_a_catalog_small_enough_to_read():
    strip = Region.box(0, 8, 0, 1)
    time, magnitude = [0, 1, 3, 6, 7, 10, 15, 21], [3, 5, 3, 4, 2, 6, 5, 3]
    catalog = Catalog(time, np.arange(8) + 0.5, np.full(8, 0.5), magnitude)
    zones = Zones.from_grid(Grid.in_degrees(strip, 1.0), strip)
    left, right = (
        find_pairs(catalog, small=3, large=5, zones=zones, definition=d) for d in ("left", "right")
    )
    for pairs in (left, right):
        assert (pairs.upper_length.tolist(), pairs.upper_zone.tolist()) == ([9, 5], [5, 6])
    assert_array_equal(
        [left.lower_length, left.lower_zone, left.owner], [[2, 3, 4, 5], [1, 2, 3, 5], [0, 0, 0, 1]]
    )
    assert_array_equal([right.lower_length, right.lower_zone, right.owner], [[2, 3], [2, 3], [0, 0]])
    assert [left.window_share(n) for n in (1, 2, 3)] == [1, 0.5, 0.25]
    with pytest.raises(QuakejaxError, match="the most is 3"):
        left.windows(4)


@each_definition
@pytest.mark.parametrize("n", [1, 3])
def test_counts_match_a_plain_loop(catalog, zones, definition, n):
    zone, counted = zones.zone_of(catalog.longitude, catalog.latitude), Counter()

    def length_bin(first, last):
        return int(np.digitize(catalog.time[last] - catalog.time[first], EDGES)) - 1

    for opens, closes in pairwise(np.flatnonzero(catalog.magnitude >= 4)):
        if definition == "left":
            lower = [(zone[i], length_bin(i, i + 1)) for i in range(opens, closes)]
        else:
            lower = [(zone[i], length_bin(i - 1, i)) for i in range(opens + 1, closes)]
        for first in range(len(lower) - n + 1):
            counted[zone[closes] * 5 + length_bin(opens, closes), tuple(lower[first : first + n])] += 1

    pairs = find_pairs(catalog, small=3, large=4, zones=zones, definition=definition)
    found = count_densities(pairs, n=n, edges=EDGES)
    table = found.combinations
    assert counted == {
        (row, tuple(zip(found.window_zones[column], found.window_lengths[column], strict=True))): count
        for row, column, count in zip(table.row, table.col, table.data, strict=True)
    }


@each_definition
@pytest.mark.parametrize("over", ["time", "space", "both"])
@pytest.mark.parametrize("n", [1, 2, 4])
def test_identities_hold_to_rounding_error(catalog, zones, definition, over, n):
    pairs = find_pairs(catalog, small=3, large=4, zones=zones, definition=definition)
    d = count_densities(pairs, n=n, over=over, edges=EDGES)
    joint, inverse, mean = (table.toarray() for table in (d.joint(), d.inverse(), d.mean_windows()))
    prefactor = pairs.upper_per_lower() / pairs.window_share(n)

    def same(first, second):
        assert_allclose(first, second, rtol=1e-12)

    same(d.window_share(), pairs.window_share(n))
    same(d.bayes_theorem().toarray(), inverse)  # Equations 2, 6, 9, 11 and 12.
    same(d.integral_equation(), d.lower())  # 3 and 7.
    same(joint, inverse * d.lower())  # 4 and 10, both ways.
    same(joint, prefactor * mean * d.upper()[:, None])
    same(d.upper_volume @ inverse, 1)
    same(
        [d.upper() @ d.upper_volume, d.lower() @ d.window_volume, d.upper_volume @ joint @ d.window_volume], 1
    )
    same(d.conditional().toarray() @ d.window_volume, mean.any(axis=1))
    if n == 1:
        same(mean, d.mean_lower_count()[:, None] * d.conditional().toarray())  # 5.


def test_left_pairs_tile_their_upper_interval(catalog):
    pairs = find_pairs(catalog, small=3, large=4, definition="left")
    d = count_densities(pairs, over="time", edges=EDGES)
    mean_length = np.histogram(pairs.upper_length, EDGES, weights=pairs.upper_length)[0] / d.upper_count
    assert_allclose(mean_length / d.mean_lower_length(), d.mean_lower_count(), rtol=1e-9)


def test_time_and_space_are_marginals_of_the_joint_density(catalog, zones):
    pairs = find_pairs(catalog, small=3, large=4, zones=zones)
    both, time, space = (count_densities(pairs, over=over, edges=EDGES) for over in ("both", "time", "space"))
    mass = (both.joint().toarray() * both.upper_volume[:, None] * both.window_volume).reshape(6, 5, -1)
    for marginal, summed, member in ((time, 0, both.window_lengths), (space, 1, both.window_zones)):
        expected = mass.sum(axis=summed) @ (member == np.unique(member))
        found = marginal.joint().toarray() * marginal.upper_volume[:, None] * marginal.window_volume
        assert_allclose(found, expected, rtol=1e-12)


def test_a_b_value_replaces_the_counted_share(catalog):
    pairs = find_pairs(catalog, small=3, large=4, definition="left")
    d = count_densities(pairs, over="time")
    assert_allclose(d.integral_equation(b=0.8), d.lower() * 10**-0.8 / pairs.upper_per_lower())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: find_pairs(c, small=3, large=9), r"A large threshold of \d\.\d would work"),
        (lambda c: find_pairs(c, small=4, large=4), "must be above"),
        (lambda c: find_pairs(c, small=3, large=4, definition="middle"), "middle"),
        (lambda c: count_densities(find_pairs(c, small=3, large=4), edges=[0, 1]), "beyond the longest"),
        (lambda c: count_densities(find_pairs(c, small=3, large=4), n=0), "at least one"),
    ],
)
def test_bad_input_is_explained(catalog, call, message):
    with pytest.raises(QuakejaxError, match=message):
        call(catalog)
