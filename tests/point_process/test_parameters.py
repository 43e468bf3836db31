import math

import jax
import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.component import ParameterSpec
from quakejax.point_process.parameters import Entry, Layout
from tests.point_process.models import VALUES

BOX = Region.box(-117, -116, 33, 34)
OGATA = {"mu": 0.3, "K": 0.02, "alpha": 1.4, "c": 0.004, "p": 1.15, "D": 0.5, "q": 1.7, "gamma": 0.9}
MIZRAHI = {"log10_mu": -5.0, "log10_k0": -2.4, "a": 1.7, "log10_c": -2.8, "omega": -0.05}
MIZRAHI |= {"log10_tau": 3.5, "log10_d": -0.6, "gamma": 1.1, "rho": 0.55}
SPECS = [
    *({"lower": low, "upper": high} for low in (-math.inf, -2.0, 0.0, 1e-3) for high in (5.0, math.inf)),
    {"lower": 0.0, "may_vanish": True},
]


@pytest.mark.parametrize("smooth", [False, True])
def test_every_kind_of_bound_maps_both_ways_with_the_right_slope(smooth, x64):
    entries = tuple(
        Entry(str(n), (), (), ParameterSpec((), **spec), 0.1 if "may_vanish" in spec else 1.0)
        for n, spec in enumerate(SPECS)
    )
    layout = Layout(entries, smooth)
    free = np.array([entry.unconstrain(0.7, smooth) for entry in entries])
    np.testing.assert_allclose(layout.join(layout.values(free)), 0.7)
    slopes = (layout.join(layout.values(free + 1e-6)) - layout.join(layout.values(free - 1e-6))) / 2e-6
    np.testing.assert_allclose(layout.slopes(free), slopes, rtol=1e-6)
    if smooth:
        assert jax.jit(layout.log_jacobian)(free) == pytest.approx(np.log(np.abs(slopes)).sum())
    for far in (-30.0, 30.0):
        values = layout.values(np.full(len(free), far))
        assert all(e.spec.lower - 1e-9 <= values[e.name] <= e.spec.upper + 1e-9 for e in entries)


def test_parameters_are_named_fixed_and_checked(model):
    assert list(pp.parameters(model)) == list(VALUES)
    assert Layout.of(model.replace(fixed=("k_effect", "b"))).size == Layout.of(model).size - 3
    with pytest.raises(QuakejaxError, match="no parameter 'beta'"):
        pp.with_parameters(model, {"beta": 1.0})


def rate_after_one_event(model):
    """The rate two days after an M5, 3 km to its north."""
    history = pp.history(model, Catalog([0.0], [-116.5], [33.5], [5.0]))
    point = pp.points(model, 2.0, -116.5, 33.5 + np.degrees(3 / model.distance.radius))
    return float(jax.jit(pp.intensity)(model, history, point))


def test_ogatas_form_means_what_he_wrote_and_comes_back(x64):
    model = pp.from_ogata(OGATA, mc=3.0, region=BOX)
    width, mu = 0.5 * np.exp(0.9 * 2), 0.3 / model.background.area.sum()
    wanted = mu + 0.02 * np.exp(1.4 * 2) * 2.004**-1.15 * 0.7 / (np.pi * width) * (1 + 9 / width) ** -1.7
    assert rate_after_one_event(model) == pytest.approx(wanted, rel=1e-6)
    back = pp.to_ogata(model)
    assert {name: back[name] for name in OGATA} == pytest.approx(OGATA)
    del back["K"]
    assert pp.to_ogata(pp.from_ogata(back, mc=3.0, region=BOX))["K"] == pytest.approx(OGATA["K"])


def test_mizrahis_form_means_what_she_wrote_and_comes_back(x64):
    model, size = pp.from_mizrahi(MIZRAHI, mc=3.0, region=BOX), 5.0 - 2.95
    in_time = np.exp(-2 / 10**3.5) * (2 + 10**-2.8) ** -0.95
    wanted = 1e-5 + 10**-2.4 * np.exp(1.7 * size) * in_time * (9 + 10**-0.6 * np.exp(1.1 * size)) ** -1.55
    assert rate_after_one_event(model) == pytest.approx(wanted, rel=1e-6)
    assert pp.to_mizrahi(model) == pytest.approx(MIZRAHI)
    with pytest.raises(QuakejaxError, match="rho is missing"):
        pp.from_mizrahi(MIZRAHI | {"rho": "wide"}, mc=3.0, region=BOX)


def test_unskewing_has_the_jacobian_it_states_and_is_the_identity_at_its_centre(model):
    layout = Layout.of(model, smooth=True)
    centre = layout.free(model)

    def slopes(at):
        return (layout.unskew(at + 1e-6, centre)[0] - layout.unskew(at - 1e-6, centre)[0]) / 2e-6

    np.testing.assert_allclose(layout.unskew(centre, centre)[0], centre)
    np.testing.assert_allclose(slopes(centre), 1.0, rtol=1e-6)
    for at in (centre - 1.5, centre + 2.0):
        assert np.sum(np.abs(slopes(at) - 1) > 0.1) == 2  # mu and tau.
        assert layout.unskew(at, centre)[1] == pytest.approx(np.log(slopes(at)).sum(), abs=1e-6)
