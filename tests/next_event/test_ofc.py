import numpy as np
import pytest

from quakejax.errors import QuakejaxError
from quakejax.next_event import ofc_catalog
from quakejax.next_event.ofc import Lattice


def plain_avalanche(stress, alpha):
    """The model as it is printed: load the whole lattice, then update it in parallel. It changes `stress`.

    The model makes exact ties, which rounding decides. The last value says whether it met one.
    """
    first, load, size, tied = stress.argmax(), 1 - stress.max(), 0, False
    stress += load
    slipping = np.arange(stress.size).reshape(stress.shape) == first
    while slipping.any():
        size += slipping.sum()
        passed = np.pad(alpha * stress * slipping, 1)
        stress[slipping] = 0
        tied |= np.abs(stress - 1).min() < 1e-12
        stress += passed[:-2, 1:-1] + passed[2:, 1:-1] + passed[1:-1, :-2] + passed[1:-1, 2:]
        slipping = stress >= 1
    return load, first, size, tied or np.abs(stress - 1).min() < 1e-12


@pytest.mark.parametrize("alpha", [0.15, 0.2, 0.25])
def test_each_avalanche_is_that_of_the_plain_model(alpha):
    lattice, compared = Lattice(np.random.default_rng(3).random((12, 12)), alpha), []
    for _ in range(1000):
        stress = lattice.stress
        *expected, tied = plain_avalanche(stress, alpha)
        found = lattice.next_avalanche()
        if not tied:
            assert np.abs(np.subtract(found, expected)).max() < 1e-12
            assert np.abs(lattice.stress - stress).max() < 1e-12
            compared.append(found)
    load, _, size = np.transpose(compared)
    assert len(compared) > 950 and load.sum() > 1 and size.max() > 10


def test_the_catalog_follows_the_conventions():
    lattice = Lattice(np.random.default_rng(3).random((12, 12)), 0.2)
    load, block, size = np.transpose([lattice.next_avalanche() for _ in range(1100)])
    catalog = ofc_catalog(1100, side=12, warmup=0, seed=3)
    assert catalog.time == pytest.approx(1e4 * np.cumsum(load))
    found = zip(
        catalog.longitude / 0.05 - 0.5, catalog.latitude / 0.05 - 0.5, catalog.extra["size"], strict=True
    )
    assert sorted(zip(catalog.time, np.round(list(found)).tolist(), strict=True)) == sorted(
        zip(catalog.time, np.column_stack([block % 12, block // 12, size]).tolist(), strict=True)
    )
    assert catalog.magnitude == pytest.approx(2 + np.log10(catalog.extra["size"]))


def test_at_a_quarter_only_the_edges_lose_stress():
    stress = np.full((7, 7), 0.1)
    stress[3, 3], stress[3, 4] = 0.9, 0.8
    lattice = Lattice(stress, 0.25)
    assert lattice.next_avalanche() == pytest.approx((0.1, 24, 2))
    assert lattice.stress.sum() == pytest.approx(stress.sum() + 49 * 0.1)


def test_the_warmup_is_the_start_of_the_same_run():
    whole, later = (ofc_catalog(600, side=8, warmup=warmup).extra["size"] for warmup in (0, 5))
    skipped = np.searchsorted(np.cumsum(whole), 5 * 64) + 1
    assert later[:300].tolist() == whole[skipped : skipped + 300].tolist()


def test_sizes_follow_the_published_power_law():
    """Lise and Paczuski (2001) find a density of size^-1.8 on large lattices. A small one is near it."""
    size = ofc_catalog(30_000, side=32, warmup=150).extra["size"]
    edges = np.array([4, 8, 16, 32, 64, 128])
    density = np.histogram(size, edges - 0.5)[0] / np.diff(edges)
    assert np.polyfit(np.log(edges[:-1]), np.log(density), 1)[0] == pytest.approx(-1.8, abs=0.2)


@pytest.mark.parametrize(
    "options",
    [{"alpha": 0.26}, {"alpha": np.nan}, {"side": 1}, {"warmup": -1}, {"n_events": 1.5}, {"seed": -1}],
)
def test_bad_options_are_named(options):
    with pytest.raises(QuakejaxError, match=next(iter(options))):
        ofc_catalog(**{"n_events": 10} | options)
