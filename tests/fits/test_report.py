"""What the report of a fit says first, and its figures."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

from quakejax.errors import QuakejaxError
from quakejax.evaluation import spatial_residuals, time_residuals
from quakejax.geometry import Grid
from quakejax.io.fits import read_fit
from quakejax.point_process.results import Origins
from quakejax.reports.point_process import plot_background, plot_background_count, plot_geology
from quakejax.reports.point_process.sections import fit_report
from quakejax.reports.point_process.wording import reasons_for_trust


@pytest.fixture(scope="module")
def fit():
    """A stored etas-plus, with one event of history and four in one year, of which 1.5 are background."""
    stored = read_fit(Path(__file__).parent / "format_1/etas-plus")
    longitude, latitude = (np.full(5, value) for value in stored.model.region.centre)
    chance, unused = np.array([np.nan, 1, 0.5, 0, 0]), np.zeros(5)
    origins = Origins(np.arange(-1.0, 4), longitude, latitude, np.full(5, 4.0), chance, *[unused] * 3)
    return replace(stored, start=0.0, end=365.25, n_events=4, origins=origins)


def residuals(fit, *, right):
    random, grid = np.random.default_rng(0), Grid.in_km(fit.model.region, 20.0)
    times, expected = random.exponential(size=300).cumsum(), np.full(grid.size, 20.0)
    return (
        time_residuals(times, times if right else times**2 / times[-1]),
        spatial_residuals(grid, random.poisson(expected), expected if right else expected / 3),
    )


def test_findings_come_before_effects_and_numerical_details(fit):
    doubtful = replace(fit, warnings=("On a bound: tau.",))
    page = fit_report(doubtful, *residuals(fit, right=True), "a catalog").html()
    top, _, rest = page.partition("<figure")
    assert "About 62% of the 4 earthquakes" in top and "1.5 a year" in top
    assert f"The b-value is {fit.parameters['b']:.2f}" in top
    assert "tau: Time over which the decay is tapered" in top
    for detail in ("k_effect[sequence]", "log-likelihood"):
        assert detail not in top and detail in rest


def test_trust_follows_the_checks(fit):
    good = " ".join(reasons_for_trust(replace(fit, converged=True), *residuals(fit, right=True)))
    bad = " ".join(reasons_for_trust(replace(fit, converged=False), *residuals(fit, right=False)))
    for fault in ("did NOT converge", "misses some of the timing", "misses some places"):
        assert fault in bad and fault not in good


def test_the_background_is_drawn_without_the_history(fit):
    dots = plot_background(fit, Figure().subplots()).collections[0]
    assert dots.get_array().tolist() == [1, 0.5, 0, 0]
    every, background = plot_background_count(SimpleNamespace(result=fit), Figure().subplots()).lines
    assert (every.get_ydata()[-1], background.get_ydata()[-1]) == (4, 1.5)


def test_given_parameters_show_their_background_rate(fit):
    given, grid = replace(fit, origins=None), fit.model.background.grid
    rate = plot_background(given, Figure().subplots()).collections[0].get_array().ravel()
    area = grid.areas_km2() * grid.share_inside(fit.model.region)
    assert np.sum(rate * area) / 1000 == pytest.approx(365.25 * fit.parameters["mu"], rel=1e-3)
    with pytest.raises(QuakejaxError, match="no events"):
        plot_background_count(given)
    with pytest.raises(QuakejaxError, match="no covariates"):
        plot_geology(given)
