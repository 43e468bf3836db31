"""What `simulate` promises besides the right distribution."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.kernels.background import MapBackground
from quakejax.kernels.distance import Kilometres
from quakejax.point_process import history, simulate, with_parameters
from quakejax.point_process.simulation import blocks, catalogs, chronological
from quakejax.point_process.simulation.ensemble import COLUMNS
from tests.simulation import models
from tests.simulation.models import END, HISTORY, START

KINDS = ["etas", "shadowed", "holden"]


def table(found):
    return np.column_stack([found.catalog_id, found.time, found.longitude, found.latitude, found.magnitude])


def run(kind, **options):
    return simulate(getattr(models, kind)(), START, END, **{"history": HISTORY, "n_catalogs": 40} | options)


@pytest.mark.parametrize("kind", KINDS)
def test_events_are_in_bounds_and_repeat_with_the_seed(kind, x64):
    found = run(kind)
    assert ((found.time >= START) & (found.time < END)).all()
    assert models.REGION.contains(found.longitude, found.latitude).all()
    assert set(found.magnitude) <= set(np.arange(30, 76) / 10)
    assert (
        ((found.depth >= 0) & (found.depth <= 15)).all() if kind == "holden" else np.isnan(found.depth).all()
    )
    with jax.enable_x64(False):
        np.testing.assert_array_equal(table(run(kind)), table(found))
    assert not np.array_equal(run(kind, seed=1).counts(), found.counts())


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_from_the_future_or_from_outside_counts(kind):
    relevant = HISTORY.select(end=START, region=models.REGION)
    assert len(relevant) == len(HISTORY) - 2
    np.testing.assert_array_equal(table(run(kind, history=relevant)), table(run(kind)))


def test_catalogs_take_turns_among_the_draws():
    found = simulate(models.etas(), START, END, n_catalogs=900, draws={"mu": [0.1, 1, 5], "k": [1e-10] * 3})
    np.testing.assert_allclose(found.counts().reshape(-1, 3).mean(axis=0), [2, 20, 100], atol=0.3, rtol=0.03)


def test_marks_in_a_simulation_are_those_of_the_scored_catalog(monkeypatch):
    model, parts, advance = models.shadowed(), [], chronological.Chronological._advance

    def watched(*arguments):
        outcome = advance(*arguments)
        parts.append(outcome.rows[0, : outcome.made[0], COLUMNS])
        return outcome

    monkeypatch.setattr(chronological.Chronological, "_advance", watched)
    past = HISTORY.select(end=START, region=model.region)
    new = simulate(model, START, START + 600, history=past).catalog(0)
    names = ("time", "longitude", "latitude", "magnitude")
    whole = Catalog(*(np.append(getattr(past, name), getattr(new, name)) for name in names))
    assert len(parts) > 3
    np.testing.assert_array_equal(
        np.concatenate(parts), history(model, whole).marks["crowding"][4 : len(whole)]
    )


@pytest.mark.parametrize("kind", ["etas", "shadowed"])
def test_a_runaway_is_refused_or_cut_short(kind):
    model = with_parameters(getattr(models, kind)(), {"k": 0.6})
    with pytest.raises(QuakejaxError, match=r"passed 500 events.*branching"):
        simulate(model, START, END, history=HISTORY, max_events=500)
    found = simulate(model, START, END, history=HISTORY, n_catalogs=3, max_events=500, on_runaway="stop")
    assert found.stopped.all()
    assert (found.counts() == 500).all()


def test_a_catalog_that_is_cut_short_is_exact_until_then():
    model = models.etas(0.07)
    whole = simulate(model, START, END, history=HISTORY, n_catalogs=300)
    cut = simulate(
        model, START, END, history=HISTORY, n_catalogs=300, max_events=30, on_runaway="stop", seed=1
    )
    assert cut.stopped.all()
    first, second = (
        np.log(found.time[np.searchsorted(found.catalog_id, np.arange(300)) + 29] - START)
        for found in (whole, cut)
    )
    assert abs(first.mean() - second.mean()) < 4 * np.sqrt((first.var() + second.var()) / 300)


def test_a_request_too_large_for_memory_is_refused_early(monkeypatch):
    monkeypatch.setattr(catalogs, "_EVENTS_IN_ALL", 10_000)
    with pytest.raises(QuakejaxError, match="too many for memory"):
        run("etas", n_catalogs=1_000_000, max_events=5000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_catalogs": 0}, "at least 1"),
        ({"seed": -1}, "seed"),
        ({"on_runaway": "ignore"}, "on_runaway"),
        ({"draws": {"kappa": [1.0]}}, "no parameter 'kappa'"),
        ({"draws": {"k": [1.0], "mu": [1.0, 2.0]}}, "same number"),
        ({"draws": {"k": 1.0}}, "shape"),
        ({"draws": {"k": [np.nan]}}, "finite"),
        ({"draws": {"k": [1.0], "mu": [-1.0]}}, "background rate"),
        ({"draws": {"k": [-1.0], "mu": [1.0]}}, "aftershock rate"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(QuakejaxError, match=message):
        run("etas", **options)


def test_a_poisson_process_across_the_antimeridian():
    region = Region.box(179.0, -179.0, 50.0, 70.0)
    distance = Kilometres(region.centre)
    background = MapBackground.uniform(region, distance, 5.0)
    model = models.etas().replace(region=region, distance=distance, background=background, triggers=())
    found = simulate(model, START, END, history=HISTORY, n_catalogs=400)
    assert found.expected_count() == pytest.approx(100, abs=2)
    assert found.counts().var() == pytest.approx(100, abs=30)
    assert np.mean(found.catalog(0).longitude < 0) == pytest.approx(0.5, abs=0.2)
    south = np.diff(np.sin(np.radians([50, 60, 70])))
    assert np.mean(found.latitude < 60) == pytest.approx(south[0] / south.sum(), abs=0.01)


@pytest.fixture
def calls(monkeypatch):
    """The arguments with which each kernel was last called."""
    seen, compiled = {}, blocks.compiled

    def recording(kernel):
        def call(*arguments):
            seen[compiled(kernel)] = arguments
            return compiled(kernel)(*arguments)

        return call

    monkeypatch.setattr(blocks, "compiled", recording)
    return seen


@pytest.mark.parametrize("kind", KINDS)
def test_other_days_histories_and_sizes_compile_nothing(kind, calls):
    model = getattr(models, kind)()
    run(kind)
    sizes = {function: function._cache_size() for function in calls}
    long = simulate(model, START - 1500, START).catalog(0)
    simulate(with_parameters(model, {"mu": 0.3}), START + 1, START + 3, history=long, n_catalogs=300)
    assert {function: function._cache_size() for function in calls} == sizes


@pytest.mark.parametrize("kind", ["shadowed", "holden"])
def test_kernels_lower_for_cuda_without_callbacks(kind, calls, monkeypatch, x64):
    run(kind, n_catalogs=2)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # Take the groups together, as a GPU does.
    for function, (structure, leaves, block, wanted) in calls.items():
        twice = jax.tree.map(lambda x: np.concatenate([x, x]), (block, wanted))
        lowered = jax.jit(function.__wrapped__, static_argnums=0).trace(structure, leaves, *twice)
        assert "callback" not in lowered.lower(lowering_platforms=("cuda",)).as_text()


def test_three_devices_give_the_catalogs_of_one(tmp_path):
    script = (
        "import sys, jax, numpy; from tests.simulation.test_simulate import run, table; "
        "assert jax.device_count() == 3; numpy.save(sys.argv[1], table(run('shadowed', n_catalogs=100)))"
    )
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", script, tmp_path / "events.npy"]
    subprocess.run(command, env=settings, cwd=Path(__file__).parents[2], check=True, timeout=600)
    np.testing.assert_allclose(
        np.load(tmp_path / "events.npy"), table(run("shadowed", n_catalogs=100)), rtol=1e-12
    )


@pytest.mark.gpu
@pytest.mark.parametrize("kind", KINDS)
def test_a_gpu_gives_the_catalogs_of_a_cpu(kind, gpu):
    with jax.default_device(jax.devices("cpu")[0]):
        on_cpu = table(run(kind))
    with jax.default_device(gpu):
        np.testing.assert_allclose(table(run(kind)), on_cpu, rtol=1e-9)
