"""Every schedule and number of devices gives the same catalogs, and the work stays on the devices."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from benchmarks.harness.counting import count
from quakejax.compiling import gpu_schedule
from quakejax.point_process import parameters, simulate, with_parameters
from quakejax.point_process.simulation import branching, chronological, sources, walk
from quakejax.point_process.simulation.catalogs import Simulation
from quakejax.point_process.simulation.limits import Limit
from quakejax.point_process.simulation.outset import Outset
from tests.compiler import unoptimised
from tests.simulation import models
from tests.simulation.compilations import compilations
from tests.simulation.models import END, HISTORY, START
from tests.simulation.test_simulate import KINDS, one_runaway_in, run, table

TOLERANCE = {"etas": 1e-12, "shadowed": 1e-12, "holden": 1e-7}
"""The strain that the history released is summed in float32, in runs whose length suits the device."""


def uneven(kind):
    """A few runaways among short catalogs, so that tables fill up and lanes grow and narrow."""
    return run(kind, draws=one_runaway_in(50, kind), n_catalogs=600, max_events=1500, on_runaway="stop")


def lower_for_cuda(monkeypatch):
    """From now on, note the text of each main program as CUDA would get it."""
    texts = {}

    def watch(module, name):
        program = getattr(module, name)

        def watched(*arguments):
            if name not in texts:
                plain = jax.jit(program.__wrapped__, static_argnums=range(2, len(arguments)))
                texts[name] = plain.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
            return program(*arguments)

        monkeypatch.setattr(module, name, watched)

    for program in ((sources, "_add_up"), (sources, "_found"), (branching, "_descend"), (walk, "advance")):
        watch(*program)
    return texts


@pytest.mark.parametrize("kind", KINDS)
def test_the_gpus_schedule_gives_the_catalogs_of_the_cpus_and_lowers_for_cuda(kind, monkeypatch):
    job = run if kind == "holden" else uneven
    on_cpu = job(kind)
    texts = lower_for_cuda(monkeypatch)
    with gpu_schedule(), unoptimised():
        on_gpu = job(kind)
    assert ["callback" in text for text in texts.values()] == [False] * 3
    np.testing.assert_array_equal(on_gpu.stopped, on_cpu.stopped)
    np.testing.assert_allclose(table(on_gpu), table(on_cpu), rtol=TOLERANCE[kind])


@pytest.mark.parametrize(("kind", "n_catalogs"), [("etas", 1000), ("shadowed", 10_000), ("holden", 1000)])
def test_the_host_seldom_waits_and_little_more_than_the_result_is_moved(kind, n_catalogs):
    model = getattr(models, kind)()
    draws = {"k": parameters(model)["k"] * np.linspace(0.7, 1.3, 100)}
    with unoptimised():
        counts, found = count(run, kind, n_catalogs=n_catalogs, draws=draws)
    columns = ("catalog_id", "time", "longitude", "latitude", "magnitude", "depth", "triggered")
    assert counts.waits <= 20
    assert counts.bytes_moved <= 2 * sum(getattr(found, name).nbytes for name in columns)
    assert not counts.unordered_sums


@pytest.mark.parametrize("kind", KINDS)
def test_other_days_histories_and_sizes_compile_nothing(kind):
    model = getattr(models, kind)()
    long = simulate(model, START - 1500, START).catalog(0)
    run(kind)
    with compilations() as compiled:
        simulate(with_parameters(model, {"mu": 0.3}), START + 1, START + 3, history=long, n_catalogs=300)
    assert not compiled


def test_a_series_walks_many_short_catalogs_in_more_lanes_to_the_same_events(x64, monkeypatch):
    monkeypatch.setattr(chronological, "_MANY_CATALOGS", 500)
    monkeypatch.setattr(chronological, "_FEW_FOUNDERS", np.inf)
    expected, model, draws = uneven("shadowed"), models.shadowed(), one_runaway_in(50, "shadowed")
    # The history goes on past the start, as it does for all but the last period of a series.
    outset = Outset.of(model, draws, HISTORY, (END, END), 600)
    lanes, advance = [], walk.advance
    monkeypatch.setattr(walk, "advance", lambda *given: lanes.append(given[2].lanes) or advance(*given))
    found = Simulation(model, START, END, None, draws, 0, 600, outset).run(600, Limit(1500, 1500, 0, 600))
    assert set(lanes) == {16, 128}
    np.testing.assert_allclose(table(found), table(expected), rtol=TOLERANCE["shadowed"])


def test_three_devices_give_the_catalogs_of_one(tmp_path):
    script = (
        "import sys, jax, numpy; from tests.simulation.test_devices import table, uneven; "
        "assert jax.device_count() == 3; "
        "numpy.savez(sys.argv[1], **{kind: table(uneven(kind)) for kind in ('etas', 'shadowed')})"
    )
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", script, tmp_path / "events.npz"]
    subprocess.run(command, env=settings, cwd=Path(__file__).parents[2], check=True)
    for kind, events in np.load(tmp_path / "events.npz").items():
        np.testing.assert_allclose(events, table(uneven(kind)), rtol=TOLERANCE[kind])


@pytest.mark.gpu
@pytest.mark.parametrize("kind", KINDS)
def test_a_gpu_gives_the_catalogs_of_a_cpu(kind, gpu):
    with jax.default_device(jax.devices("cpu")[0]):
        on_cpu = table(run(kind))
    with jax.default_device(gpu):
        np.testing.assert_allclose(table(run(kind)), on_cpu, rtol=max(TOLERANCE[kind], 1e-9))
