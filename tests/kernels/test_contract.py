"""Every kernel's density, integral and sampler describe one law. Add a new kernel to the lists here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from quakejax import kernels
from quakejax.compiling import tuned_jit
from quakejax.kernels import sequence
from quakejax.kernels.events import Event, Separation, Time

RUPTURE = {"rupture_east": 0.6, "rupture_north": 0.8, "rupture_behind": 1.0, "rupture_ahead": 4.0}
PARENT = Event(Time(0.0, 0.0), -116.0, 33.0, 8.0, 4.5, (), {"plus": 0.5, "cross": -0.3} | RUPTURE)
DRAWS = 4000


class OnlyADensity(kernels.TemporalKernel):
    def log_density(self, lag, parent):
        return -jnp.sqrt(lag)


class WithoutATail(kernels.SpatialKernel):
    def log_density(self, separation, parent):
        return -jnp.sqrt(separation.squared) - jnp.log(2 * jnp.pi)

    def sample(self, key, parent):
        first, second, turn = jax.random.uniform(key, (3,))
        radius = -jnp.log(first * second)
        return radius * jnp.cos(2 * jnp.pi * turn), radius * jnp.sin(2 * jnp.pi * turn), 0.0


TEMPORAL = [
    kernels.Omori(0.01, 1.2, 1e9),
    kernels.Omori(0.01, 1.0, 1e9),
    kernels.Omori(1e-4, 0.8, 30.0),
    kernels.TaperedOmori(1e-4, 0.9, 20.0),
    kernels.TaperedOmori(0.01, 1.3, 1e5),
    sequence.FadingOmori(1e-3, 0.95, 50.0),
    OnlyADensity(),
]
SPATIAL = [
    kernels.Gaussian(0.3),
    kernels.PowerLaw(0.3, 1.0, 0.6, 3.0, 0.5),
    sequence.Elongated(0.3, 1.0, 0.8, 3.0, 0.0, 1.5),
    kernels.AlongRupture(kernels.PowerLaw(2.0, 0.0, 0.7)),
    WithoutATail(),
]
LAWS = [
    kernels.GutenbergRichter(3.0, 0.1, 1.1, 4.5),
    kernels.GutenbergRichter(3.0, 0.0, 0.9, 5.0),
    kernels.GutenbergRichter(3.0, 0.1, 1.0, 4.5, True),
]


def name(kernel):
    return type(kernel).__name__


def test_no_kernel_of_the_library_is_left_out():
    def family(cls):
        return {cls}.union(*map(family, cls.__subclasses__()))

    for base, listed in ((kernels.TemporalKernel, TEMPORAL), (kernels.SpatialKernel, SPATIAL)):
        ours = {cls for cls in family(base) - {base} if cls.__module__.startswith("quakejax.")}
        assert ours <= set(map(type, listed))


@tuned_jit
def in_time(kernel, lag, duration, lags, shares):
    density, envelope = (
        jax.vmap(k.log_density, (0, None))(lags, PARENT) for k in (kernel, kernel.envelope())
    )
    waits = jax.vmap(kernel.quantile, (0, None, None, None))(shares, lag, duration, PARENT)
    return jnp.exp(density), jnp.exp(envelope), kernel.integral(lag, duration, PARENT), waits


@pytest.mark.parametrize("kernel", TEMPORAL, ids=name)
@pytest.mark.parametrize(("lag", "duration"), [(0.0, 1e-3), (0.0, 3000.0), (2.0, 100.0)])
def test_temporal_density_integral_and_quantile_agree(kernel, lag, duration, x64):
    waits, shares = np.append(0, np.geomspace(1e-10, duration, 100_000)), np.linspace(0.01, 0.99, 8)
    density, envelope, total, quantiles = jax.device_get(in_time(kernel, lag, duration, lag + waits, shares))
    cumulative = integrate.cumulative_trapezoid(density, waits, initial=0)
    assert total == pytest.approx(cumulative[-1], rel=1e-4)
    np.testing.assert_allclose(np.interp(quantiles, waits, cumulative) / total, shares, atol=1e-4)
    assert np.all(envelope >= density * (1 - 1e-9) - 1e-12)


@tuned_jit
def in_space(kernel, east, north, keys):
    def on_grid(method, step):
        return jax.vmap(jax.vmap(method, (0, None)), (0, None))(
            Separation.of(east[:, ::step], north[:, ::step]), PARENT
        )

    draws = jax.vmap(kernel.sample, (0, None))(keys, PARENT)
    return jnp.exp(on_grid(kernel.log_density, 1)), on_grid(kernel.tail, 100), kernel.total(PARENT), draws


@pytest.mark.parametrize("kernel", SPATIAL, ids=name)
def test_spatial_density_tail_total_and_sampler_agree(kernel, x64):
    radius, angle = np.geomspace(1e-3, 1e7, 4000), (np.arange(64)[:, None] + 0.5) / 64 * 2 * np.pi
    keys = jax.random.split(jax.random.key(0), DRAWS)
    density, tail, total, (east, north, _) = jax.device_get(
        in_space(kernel, radius * np.cos(angle), radius * np.sin(angle), keys)
    )
    within = integrate.cumulative_trapezoid(2 * np.pi * density * radius**2, np.log(radius), initial=0)
    assert total == pytest.approx(within[:, -1].mean(), rel=1e-4)
    # A rupture's tail is a five-point quadrature, which is good to 2%.
    rtol = 0.02 if isinstance(kernel, kernels.AlongRupture) else 0.0
    np.testing.assert_allclose(tail, within[:, -1:] - within[:, ::100], rtol=rtol, atol=2e-4 * total)
    by_radius = np.interp(np.hypot(east, north), radius, within.mean(axis=0) / total)
    turned = np.append(0, np.cumsum(within[:, -1])) / within[:, -1].sum()
    by_angle = np.interp(np.arctan2(north, east) / (2 * np.pi) % 1, np.linspace(0, 1, 65), turned)
    assert min(stats.kstest(shares, "uniform").pvalue for shares in (by_radius, by_angle)) > 1e-3


def test_a_gaussian_in_a_layer_keeps_its_draws_and_its_mass_there(x64):
    kernel, depths = kernels.Gaussian(0.02, (0.0, 12.0), 1.0), np.linspace(0.0, 12.0, 1001)
    down = jax.jit(jax.vmap(lambda key: kernel.sample(key, PARENT)[2]))(
        jax.random.split(jax.random.key(0), DRAWS)
    )
    column = np.exp(kernel.log_density(Separation(0.0, 0.0, 0.0, depths - PARENT.depth), PARENT))
    cumulative = integrate.cumulative_trapezoid(column, depths, initial=0)
    assert jax.jit(kernel.total)(PARENT) == pytest.approx(cumulative[-1] * np.pi / 0.02, rel=1e-5)
    shares = np.interp(PARENT.depth + down, depths, cumulative / cumulative[-1])
    assert shares.min() > 0 and shares.max() < 1 and stats.kstest(shares, "uniform").pvalue > 1e-3


@tuned_jit
def in_magnitude(law, keys, at):
    return (
        jax.vmap(law.sample)(keys),
        jax.vmap(law.probability)(at),
        jax.vmap(law.at_least)(at),
        law.quadrature(),
    )


@pytest.mark.parametrize("law", LAWS, ids=["binned", "continuous", "tapered"])
def test_magnitude_probability_survival_and_sampler_agree(law, x64):
    step = law.bin_width or 1e-4
    at = np.arange(law.mc + (step - law.bin_width) / 2, law.highest, step)
    draws, probability, at_least, (nodes, weights) = jax.device_get(
        in_magnitude(law, jax.random.split(jax.random.key(0), DRAWS), at)
    )
    mass = probability * (1 if law.bin_width else step)
    np.testing.assert_allclose(np.cumsum(mass[::-1])[::-1], at_least, atol=2e-4)
    assert mass.sum() == pytest.approx(1.0, abs=1e-6)
    assert nodes @ weights == pytest.approx(at @ mass, abs=1e-5)
    drawn = 1 - np.searchsorted(np.sort(draws), at - 1e-9) / DRAWS
    assert np.abs(drawn - at_least).max() < stats.kstwo.isf(1e-3, DRAWS)
