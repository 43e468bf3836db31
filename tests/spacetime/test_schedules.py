"""The GPU's schedule over as many steps as the study has: few steps in a row, and the CPU's answers."""

import jax
import numpy as np
import pytest

from benchmarks.harness.counting import count
from quakejax.spacetime import build_model, hamiltonian
from quakejax.spacetime.gibbs import Problem, gibbs_sweep, initial_state
from quakejax.spacetime.origins import FieldOrigin
from quakejax.spacetime.posterior import Posterior
from quakejax.spacetime.samplers import starting_position
from quakejax.spacetime.simulation import simulate
from tests.compiler import unoptimised
from tests.spacetime.cases import run, small_layout, some_parameters

STEPS = 1068


@pytest.fixture(scope="module")
def case():
    """In float32, with so few events that the strain builds up for hundreds of steps."""
    layout = small_layout(rows=3, columns=4, steps=STEPS)
    model = build_model(layout)
    parameters, start = some_parameters(model)
    calm = {"strain_sd": np.array(0.01), "growth_sd": np.array(2e-5)}
    parameters = parameters._replace(
        scalars=parameters.scalars | calm, mean=parameters.mean - 2, base_growth=parameters.base_growth / 100
    )
    with jax.enable_x64(True):
        start |= {"growth": parameters.base_growth}
        history = run(simulate, jax.random.key(0), model, parameters, start, layout.schedule())
        assert 5 < (~history.observations.keeps).sum() < 100
        state = initial_state(parameters, start, history.states)._replace(magnitudes=history.magnitudes)
        yield state, Problem(model, history.observations)


def assert_close(found, expected, share):
    """To a share of each array's root mean square."""

    def compare(path, ours, theirs):
        margin = share * np.sqrt(np.mean(theirs**2))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=margin, err_msg=str(path))

    jax.tree.map_with_path(compare, found, expected)


@unoptimised()
def test_a_trajectory_is_parallel_in_time_and_repeats(case):
    model, seen, _ = case[1]
    posterior, size = Posterior(model, seen, FieldOrigin.of(model, seen)), len(model.priors)
    position = run(starting_position, jax.random.key(0), posterior, 48)
    guides = {
        n: hamiltonian.Guide(0.1 * position.rows, 0.1 * position.white[n]) for n in ("short_term", "strain")
    }
    metric = hamiltonian.Metric(0.01 * np.eye(size), np.tile(0.1 * np.eye(6)[..., None], 12), guides)
    rest = jax.tree.map(np.zeros_like, position)
    key = jax.random.key(1)
    arguments = hamiltonian.integrate, key, posterior, metric, position, rest, np.array(0.05), np.array(6)
    counts, found = count(run, *arguments)
    gradients = 7
    assert 0 < counts.loop_steps / gradients < 300
    assert counts.unordered_sums == 0
    assert_close(found, run(*arguments), 1e-3)


@unoptimised()
def test_a_sweep_is_parallel_in_time_and_repeats(case):
    state, problem = case
    arguments = gibbs_sweep(problem.model), jax.random.key(1), state, problem
    counts, found = count(run, *arguments)
    assert 0 < counts.loop_steps < 300
    assert counts.unordered_sums == 0
    assert_close(found.states, run(*arguments).states, 1e-2)
