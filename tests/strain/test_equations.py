import jax
import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.kernels import Release
from quakejax.point_process.assessment.residuals import residuals_in_space
from quakejax.point_process.likelihood.exact import exact_value_and_gradient
from quakejax.point_process.parameters import Layout, as_arrays
from quakejax.point_process.strain.path import CoarseStrain, Course, coarse_path, exact_path
from quakejax.point_process.strain.state import loading
from tests.strain.models import END, START, models, scattered, simulated
from tests.strain.plain import Plain

WITH_STRAIN = ["full", "aftershocks off", "scaled, depth, smaller only"]


def case(name):
    """The true model, its parameters, a catalog, and a period that has some history."""
    model, (catalog, end) = as_arrays(models(name)[1]), simulated(name)[0]
    return model, Layout.of(model).of_model(model), catalog, (START + 20.0, end)


@pytest.mark.parametrize("name", WITH_STRAIN)
def test_the_exact_and_the_fast_likelihood_match_the_plain_one(name, x64):
    model, values, catalog, period = case(name)
    data = pp.prepare(model, catalog, *period)
    (value, _), gradient = exact_value_and_gradient(model, values, data)
    assert value == pytest.approx(Plain(model, values, catalog).log_likelihood(*period), abs=0.01)

    random = np.random.default_rng(0)
    step = {key: 0.02 * number * random.choice([-1, 1]) for key, number in values.items()}
    moved = {key: np.asarray(values[key] + step[key]) for key in values}
    fast = pp.approximate(model, data)
    plain = Plain(model, moved, catalog).log_likelihood(*period)
    assert fast.value_and_gradient(moved)[0] == pytest.approx(plain, abs=0.1)
    slopes = fast.value_and_gradient(moved)[1], exact_value_and_gradient(model, moved, data)[1]
    assert max(abs((slopes[0][key] - slopes[1][key]) * step[key]) for key in step) < 0.02

    if name == "aftershocks off":
        for key, number in values.items():
            above, below = (
                Plain(model, values | {key: number * factor}, catalog).log_likelihood(*period)
                for factor in (1 + 1e-5, 1 - 1e-5)
            )
            assert gradient[key] * number == pytest.approx((above - below) / 2e-5, abs=0.005)


@pytest.mark.parametrize("name", WITH_STRAIN[::2])
def test_strain_and_intensity_match_under_jit_vmap_and_grad_in_float32(name):
    model, values, catalog, _ = case(name)
    random = np.random.default_rng(1)
    near = catalog[np.sort(random.choice(len(catalog), 12, replace=False))]
    days, x, y, z = near.time + 0.001, near.longitude % 360 + 0.001, near.latitude + 0.001, near.depth
    z = np.nan_to_num(z)

    @jax.jit
    def both(values, history, at):
        def one(point):
            def log_rate(values):
                return jax.numpy.log(pp.intensity(pp.with_parameters(model, values), history, point))

            return pp.strain_state(model, history, point), jax.value_and_grad(log_rate)(values)

        return jax.vmap(one)(at)

    strain, (log_rate, gradient) = both(values, pp.history(model, catalog), pp.points(model, days, x, y, z))

    def plain_log_rate(values):
        return np.log(
            [Plain(model, values, catalog).intensity(*at) for at in zip(days, x, y, z, strict=True)]
        )

    plain = Plain(model, values, catalog)
    np.testing.assert_allclose(strain, [plain.strain(*at) for at in zip(days, x, y, strict=True)], atol=0.01)
    np.testing.assert_allclose(log_rate, plain_log_rate(values), atol=1e-3)
    for key in ("beta3", "beta6", "beta7"):
        above, below = (plain_log_rate(values | {key: values[key] * factor}) for factor in (1.0001, 0.9999))
        np.testing.assert_allclose(gradient[key] * values[key], (above - below) / 2e-4, atol=2e-3)


def test_the_loading_is_the_mean_rate_of_release(x64):
    """Equation 5, summed over the catalog's own epicentres and every magnitude bin."""
    events, start = scattered(2000), models("full")[0]
    values = pp.parameters(start) | {"beta7": 0.6, "beta8": 0.8}
    model = pp.with_parameters(start, values)
    plain, bins = Plain(model, values, events), np.arange(3.0, 8.05, 0.1)
    chances = plain.below(bins + 0.1) - plain.below(bins)
    releases = [plain.release(179.3, -18.6, plain.x, plain.y, magnitude).sum() for magnitude in bins]
    found = jax.jit(loading)(as_arrays(model), pp.points(model, START, 179.3, -18.6))
    assert found == pytest.approx(chances @ releases / (END - START), rel=0.005)


def test_the_fast_path_follows_the_exact_one_far_from_where_it_was_built(x64):
    model, _, catalog, period = case("full")
    data = pp.prepare(model, catalog, *period)
    tabulated = CoarseStrain.of(model, data, 8)
    direct = CoarseStrain.of(model.replace(bounds=(("beta8", 0.0, 1e3),)), data, 8)
    assert isinstance(direct.source, Course) and not isinstance(tabulated.source, Course)
    follow, exact = jax.jit(coarse_path), jax.jit(exact_path)
    for values in ((0.004, 0.0, 0.0), (0.002, 0.5, 0.05), (0.0005, 0.8, 1.5)):
        moved = as_arrays(
            pp.with_parameters(model, dict(zip(("beta6", "beta7", "beta8"), values, strict=True)))
        )
        path = exact(moved, data)
        for coarse in (tabulated, direct):
            log_factor, _, count = follow(moved, coarse, np.ones(len(data.real)))
            rows = data.scored_rows
            np.testing.assert_allclose(
                np.asarray(log_factor)[rows], np.asarray(path.log_factor)[rows], atol=2e-3
            )
            assert count == pytest.approx(float(np.sum(path.integral)), abs=0.05)


class Moment(Release):
    def amount(self, separation, source):
        return 10 ** (0.75 * (source.magnitude - 3)) / (1 + separation.squared)


def test_a_users_own_release_takes_the_fast_path(x64):
    model, _, catalog, period = case("aftershocks off")
    model = as_arrays(pp.with_parameters(pp.with_strain(model, catalog, release=Moment()), {"beta6": 0.003}))
    data = pp.prepare(model, catalog, *period)
    coarse = CoarseStrain.of(model, data, 8)
    count = jax.jit(coarse_path)(model, coarse, np.ones(len(data.real)))[2]
    assert float(count) == pytest.approx(float(jax.jit(exact_path)(model, data).integral.sum()), abs=0.02)


def test_expected_counts_by_cell_match_the_plain_integral():
    model, values, catalog, period = case("full")
    found, plain = residuals_in_space(model, catalog, *period), Plain(model, values, catalog)
    grid = found.grid
    expected = np.bincount(grid.cell_of(*model.background.grid.centres()), plain.background_counts(*period))
    for cell, (x, y) in enumerate(zip(*grid.centres(), strict=True)):
        box = np.repeat([x, y], 2) + np.tile([-0.5, 0.5], 2) * grid.step
        expected[cell] += plain.aftershock_count(*period, box)
    assert np.abs((found.expected - expected) / np.sqrt(expected)).max() < 0.3
    assert found.expected.sum() == pytest.approx(expected.sum(), rel=0.002)
    assert found.observed.sum() == len(catalog.select(start=period[0]))


def test_the_strain_paths_lower_for_cuda(x64):
    model, _, catalog, period = case("aftershocks off")
    data = pp.prepare(model, catalog, *period)
    coarse = CoarseStrain.of(model, data, 8)

    def both(falloff):
        moved = pp.with_parameters(model, {"beta8": falloff})
        on_device = jax.tree.map(jax.numpy.asarray, (moved, data))
        return coarse_path(moved, coarse, np.ones(len(data.real)))[2] + exact_path(*on_device).integral.sum()

    assert jax.export.export(jax.jit(jax.grad(both)), platforms=["cuda"])(0.1).platforms == ("cuda",)


@pytest.mark.gpu
def test_a_gpu_gives_the_cpus_likelihood(gpu, x64):
    model, values, catalog, period = case("full")
    data, found = pp.prepare(model, catalog, *period), []
    for device in (jax.devices("cpu")[0], gpu):
        found.append(float(exact_value_and_gradient(*jax.device_put((model, values, data), device))[0][0]))
    assert found[1] == pytest.approx(found[0], abs=0.01)
