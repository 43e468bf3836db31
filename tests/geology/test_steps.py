import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid

EDGES = 5000.0 + 15.0 * np.arange(4)


def with_events(catalog, *events):
    columns = (catalog.time, catalog.longitude, catalog.latitude, catalog.magnitude)
    return Catalog(*(np.append(old, new) for old, new in zip(columns, np.array(events).T, strict=True)))


@pytest.fixture(scope="module")
def issue(geological):
    grid = Grid.in_km(geological.region, 20.0)
    return lambda catalog: pp.step_forecast(geological, catalog, edges=EDGES, grid=grid, magnitude=4.0)


def test_chances_match_plain_simulation_in_quiet_and_busy_steps(geological, simulated, issue):
    catalog = with_events(simulated, (EDGES[1] - 0.3, 10.7, 44.7, 6.9))
    forecast, count = issue(catalog), 12_000
    for step, chance in enumerate(forecast.probability):
        catalogs = pp.simulate(geological, *EDGES[step : step + 2], history=catalog, n_catalogs=count, seed=1)
        struck = catalogs.cell_probabilities(forecast.grid, magnitude=4.0)
        assert chance.sum() == pytest.approx(struck.sum(), rel=0.06)
        # Sampling noise, and 8% for the cascade's approximation.
        error = np.sqrt((chance + 1 / count) / count + (0.08 * chance) ** 2)
        assert np.abs((struck - chance) / error).max() < 4
    assert forecast.probability[1].max() > 4 * forecast.probability[0].max()


def test_a_step_knows_nothing_of_its_future(simulated, issue):
    before = issue(simulated).probability
    after = issue(
        with_events(simulated, (EDGES[1], 11.0, 45.0, 6.5), (EDGES[2] + 1, 11.5, 44.5, 6.0))
    ).probability
    assert after[:2] == pytest.approx(before[:2], rel=1e-5)
    assert after[2].max() > 2 * before[2].max()


def test_a_poisson_model_has_no_skill_and_strain_follows_its_equation(plain, simulated):
    grid, poisson = Grid.in_degrees(plain.region, 0.5), plain.replace(triggers=())
    target = {"edges": EDGES, "grid": grid, "magnitude": 4.0}
    share = (0.1 - 10**-4.1) / (1 - 10**-4.1)
    hazard = 0.3 * 15 * share * grid.areas_km2() / plain.region.area_km2
    steady = pp.step_forecast(poisson, simulated, **target).probability
    assert -np.log1p(-steady) == pytest.approx(np.tile(hazard, (3, 1)), rel=1e-3)

    model = pp.with_strain(poisson, simulated, 0.0, 5000.0)
    model = pp.with_parameters(model, {"coupling": 0.02, "growth": 0.0, "falloff": 0.0})
    later = with_events(simulated, *[(EDGES[1] - 1 + 0.01 * i, 11.0, 45.0, 3.0) for i in range(20)])
    gain = len(simulated) / 5000
    strain = gain * (EDGES[:-1] - 5000) - np.array([0, 20, 20])
    factor = np.exp(0.02 * strain) * np.expm1(0.3 * gain) / (0.3 * gain)
    strained = pp.step_forecast(model, later, **target).probability
    assert -np.log1p(-strained) == pytest.approx(np.outer(factor, hazard), rel=1e-3)


def test_a_forecast_cannot_start_within_its_fit(plain, simulated):
    fit = pp.Fit(model=plain, start=0.0, end=5001.0, method="mle")
    with pytest.raises(QuakejaxError, match="before its fit ends"):
        pp.step_forecast(fit, simulated, edges=EDGES, grid=plain.background.grid, magnitude=4.0)
