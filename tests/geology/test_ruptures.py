import jax
import numpy as np
import pytest
import shapely
from scipy.integrate import quad
from scipy.special import gamma

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels import AlongRupture, Degrees, Event, ExponentialRelease, Gaussian, PowerLaw, Separation
from quakejax.kernels.rupture import Rupture, RuptureRelease, TransferRelease

STRIKE, BEHIND, AHEAD = np.array([0.6, 0.8]), 5.0, 30.0
LINE = shapely.LineString([-BEHIND * STRIKE, AHEAD * STRIKE])
# The power law's D of 4 is nearly all floor, which depends on rho.
FLOORED = PowerLaw(4.0 - 3 * 1.49**0.5, 0.0, 0.7, floor=3**0.5)
KERNELS = {"power law": FLOORED, "Gaussian": Gaussian(0.1)}


def parent(behind=BEHIND, ahead=AHEAD):
    marks = Rupture(*STRIKE, behind, ahead)._asdict()
    return Event(None, 0.0, 0.0, 0.0, 6.0, (), {f"rupture_{key}": value for key, value in marks.items()})


def plain_density(name, east, north):
    """From shapely's distances, with the mass along the rupture by quadrature."""

    def point(r):
        return np.exp(-0.1 * r**2) if name == "Gaussian" else 0.7 * 4**0.7 / np.pi * (r**2 + 4) ** -1.7

    total = np.pi / 0.1 if name == "Gaussian" else 1.0
    beside = LINE.length * quad(point, -np.inf, np.inf)[0]
    return point(shapely.distance(LINE, shapely.points(east, north))) * total / (total + beside)


def test_the_closed_form_of_the_mass_on_a_line_holds_for_any_exponent(x64):
    for rho in (0.02, 0.5, 3.0, 20.0):
        found = AlongRupture(PowerLaw(4.0, 0.0, rho))._widening(parent())
        assert found - 1 == pytest.approx(35 * gamma(rho + 0.5) / gamma(rho) / np.sqrt(4 * np.pi), rel=2e-5)


@pytest.mark.parametrize("name", KERNELS)
def test_density_tail_and_draws_follow_the_distance_to_the_rupture(name, x64):
    kernel = AlongRupture(KERNELS[name])
    east, north = np.random.default_rng(0).normal(5.0, 12.0, (2, 40))
    evaluate = jax.jit(jax.vmap(lambda at: (kernel.log_density(at, parent()), kernel.tail(at, parent()))))
    log_density, tail = evaluate(Separation.of(east, north))
    assert np.exp(log_density) == pytest.approx(plain_density(name, east, north), rel=1e-4)

    stretch = np.geomspace(1, 1e6, 6001)
    along_rays = plain_density(name, east[:, None] * stretch, north[:, None] * stretch) * stretch**2
    expected = 2 * np.pi * (east**2 + north**2) * np.trapezoid(along_rays, np.log(stretch))
    total = float(kernel.total(parent()))
    assert np.asarray(tail) == pytest.approx(expected, rel=0.02, abs=1e-3 * total)

    count, edges = 40_000, np.arange(-20.0, 41.0, 6.0)
    draws = jax.jit(jax.vmap(lambda key: kernel.sample(key, parent())))(
        jax.random.split(jax.random.key(0), count)
    )
    fine = np.arange(-19.9, 40.0, 0.2)
    mass = (
        plain_density(name, *np.meshgrid(fine, fine, indexing="ij")).reshape(10, 30, 10, 30).sum(axis=(1, 3))
    )
    mean = count * mass * 0.2**2 / total
    seen = np.histogram2d(*draws[:2], [edges, edges])[0]
    assert np.abs((seen - mean) / np.sqrt(mean + 1)).max() < 4


def test_a_point_source_keeps_its_kernel():
    point, at = KERNELS["power law"], Separation.of(np.array(3.0), np.array(-4.0))
    small = parent(0.0, 0.0)
    both = jax.jit(lambda kernel: jax.numpy.array([kernel.log_density(at, small), kernel.tail(at, small)]))
    assert both(AlongRupture(point)) == pytest.approx(np.asarray(both(point)), rel=1e-5)


def test_strain_is_released_along_the_rupture_and_rises_past_its_ends():
    point = ExponentialRelease(0.0, 0.01)
    at = Separation.of(*np.array([20 * STRIKE, 38.75 * STRIKE, -13.75 * STRIKE, [40.0, -30.0]]).T)
    released = np.exp(-0.01 * np.array([0.0, 8.75, 8.75, 50.0]) ** 2)
    amounts = jax.jit(lambda release: release.amount(at, parent()))
    assert amounts(RuptureRelease(point)) == pytest.approx(released, abs=1e-5)
    lobes = 10 * 0.35 * np.array([np.exp(-8 * (18.75 / 35) ** 2) + np.exp(-8 * (33.75 / 35) ** 2), 1, 1, 0])
    assert amounts(TransferRelease(point, 1.0, 10.0)) == pytest.approx(released - lobes, abs=1e-4)


@pytest.mark.parametrize("in_degrees", [False, True])
def test_events_get_scaled_or_known_ruptures(plain, faults, in_degrees):
    """On the eastward fault: a large event, a small one and a mapped one. Then one far from any fault."""
    model = plain.replace(distance=Degrees(plain.region.centre)) if in_degrees else plain
    km = 111.195 * np.cos(np.radians(44.3)) if in_degrees else 1.0
    catalog = Catalog(
        [1.0, 5.0, 9.6, 20.0], [11.6, 11.6, 11.6, 11.9], [44.31, 44.3, 44.3, 45.4], [6, 5, 5, 6.5]
    )
    known = pp.KnownRupture(9.0, np.array([(11.5, 44.32), (11.7, 44.32), (11.8, 44.32)]))
    marked = pp.with_ruptures(model, catalog, faults=faults, known=[known])
    found = Rupture.of(pp.history(marked, catalog))
    assert found.length[:4] * km == pytest.approx([10 ** (0.59 * 6 - 2.44), 0, 23.87, 0], rel=0.005)
    assert np.abs(found.east[[0, 2]]) == pytest.approx(1, abs=1e-3)
    assert (found.ahead if found.east[2] > 0 else found.behind)[2] * km == pytest.approx(15.91, rel=0.005)
    with pytest.raises(QuakejaxError, match="no event within"):
        pp.with_ruptures(model, catalog, known=[known._replace(days=14.0)])
    with pytest.raises(QuakejaxError, match="Two ruptures"):
        pp.with_ruptures(model, catalog, known=[known, known])


def test_ruptures_keep_the_names_of_holdens_parameters(simulated, plain, faults):
    model = pp.holden(simulated, mc=3.0, region=plain.region, bin_width=0.1)
    extended = pp.with_ruptures(model, simulated, faults=faults, transfer=True)
    assert pp.parameters(extended) == pp.parameters(model) | {"transfer": 100.0}
    assert Rupture.of(extended.strain.typical).length.max() > 0
