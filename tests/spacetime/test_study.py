"""The Southern California study's layout, and the forecast that it offers to other studies."""

from dataclasses import replace

import numpy as np
import pytest

from experiments import socal_spacetime as study
from experiments.socal_spacetime import extensions
from experiments.study import Study
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.io import ResultFolder, read_result
from quakejax.io.spacetime import write_spacetime
from quakejax.spacetime import Hamiltonian, build_model, forecast_steps, long_run_forecast
from tests.spacetime.cases import known_fit, some_parameters


def test_layout_is_the_papers():
    layout = study.study_layout()
    assert (layout.grid.shape, layout.grid.step, layout.covered.sum()) == ((25, 25), 20, 22 * 22)
    assert np.unique(layout.step_limits, return_counts=True)[1].tolist() == [600, 468]
    assert len(study.forecast_edges()) - 1 == 96
    assert study.forecast_edges()[0] == layout.edges[-1]


@pytest.mark.parametrize("begun_by_0_1_0", [True, False])
def test_a_resumed_study_keeps_its_lengths(tmp_path, begun_by_0_1_0):
    def lengths(folder, draws):
        sampler = study._as_begun(folder, Hamiltonian(draws=draws, duration=7), keeps_draws=False)
        return sampler.draws, sampler.duration

    with ResultFolder(tmp_path / "out", "socal_spacetime") as folder:
        if not begun_by_0_1_0:
            assert lengths(folder, 100) == (100, 7)
        list(folder.checkpoint("joint").run(lambda _: [({"iteration": 50}, {})]))
        assert lengths(folder, 200) == ((4000, 2.5) if begun_by_0_1_0 else (100, 7))


def test_layers_and_the_cycle_are_scored_against_the_plane(tmp_path, monkeypatch):
    """The fits are stood in for: with layers a forecast is twice as high, and with a cycle the same."""
    generator, fitted = np.random.default_rng(0), []
    columns = (400, 18000), (-120, -115), (32, 36), (3, 5), (0, 20)
    catalog = Catalog(*(generator.uniform(*ends, 2000) for ends in columns))

    def fit(layout, known, *, model, **_):
        fitted.append((layout.lattice.size, model.period is not None, known.time[-1] < layout.edges[-1]))
        return known_fit(layout, model, *some_parameters(model))

    def forecast(fit, catalog, edges, magnitude):
        steady = long_run_forecast(replace(fit.layout, depths=None), catalog, edges, magnitude)
        return replace(steady, probability=steady.probability * (2 if fit.layout.depths else 1))

    monkeypatch.setattr(extensions, "fit_spacetime", fit)
    monkeypatch.setattr(extensions, "forecast_steps", forecast)
    monkeypatch.setattr(extensions, "_add_recovery", lambda *_: [])
    monkeypatch.setattr(Study, "read", lambda *_: catalog)
    assert study.main(["--quick", "--layers-and-cycle", "--out", str(tmp_path / "out")]) == 0
    assert fitted == [(169, False, True), (338, False, True), (169, True, True)]
    summary = read_result(tmp_path / "out").summary
    assert summary["cycle"]["added"]["value"] == 0
    assert summary["layers"]["added"]["value"] == pytest.approx(np.log(2) - 1, abs=0.15)


def test_a_quick_fit_forecasts_the_fine_cells(tmp_path):
    layout, generator = study.study_layout(quick=True), np.random.default_rng(0)
    columns = (-13000, 9600), (-120, -115), (32, 36), (3, 5)
    catalog, model = Catalog(*(generator.uniform(*ends, 500) for ends in columns)), build_model(layout)
    fit = known_fit(layout, model, *some_parameters(model))
    with ResultFolder(tmp_path / "out", "socal_spacetime", settings={"quick": True}) as folder:
        write_spacetime(folder, fit)
        folder.summary["fitted_events_sha256"] = study._selected(catalog, "1996").sha256()
    fine, note = study.step_forecast(catalog, tmp_path / "out", end="1996-04")
    assert "quick fit" in note
    assert (fine.grid, fine.active.sum(), fine.probability.shape) == (study.GRID, 484, (6, 625))
    coarse, parent = forecast_steps(fit, catalog, fine.edges, 4.0), layout.grid.cell_of(*study.GRID.centres())
    joined = -np.expm1(np.bincount(parent, np.log1p(-fine.probability[-1]), layout.grid.size))
    np.testing.assert_allclose(joined, coarse.probability[-1], rtol=1e-6)
    with pytest.raises(QuakejaxError, match="on this catalog"):
        study.step_forecast(catalog[100:], tmp_path / "out")
