"""Geweke's test: a sampler that starts from the unknowns that made its data must keep their joint law.

Each replicate draws unknowns and data from the model, and then moves the unknowns. Every function of both
must keep its mean. The replicates are independent, so the standard errors are exact.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from quakejax.compiling import tuned_jit
from quakejax.inference.gibbs import chain
from quakejax.spacetime import build_model, hamiltonian
from quakejax.spacetime.gibbs import Problem, gibbs_sweep, initial_state, joint
from quakejax.spacetime.hamiltonian import Guide, Metric
from quakejax.spacetime.layout import Observations
from quakejax.spacetime.origins import FieldOrigin
from quakejax.spacetime.posterior import Position, Posterior
from tests.compiler import unoptimised
from tests.spacetime.cases import prior_history, small_layout

LAYOUT = small_layout(rows=2, columns=2, steps=5)
PRIORS = {
    "mean_level": ["Normal", 1.8, 0.4],
    "mean_sd": ["LogNormal", -1.2, 0.3],
    "shock_sd": ["LogNormal", -0.7, 0.3],
    "potential_sd": ["LogNormal", -0.9, 0.3],
    "short_term_sd": ["InverseGammaVariance", 4, 0.4],
    "growth_level": ["Uniform", -0.1, 0.2],
    "persistence_east_west": 0.1,
}
MODEL = build_model(LAYOUT, priors=PRIORS)
LIMIT = 4.2  # Of |z|. With 100 statistics a right sampler passes 99.7% of the time.


def statistics(state, problem):
    """Bounded functions of the unknowns, and of their fit to the data."""
    parameters, seen = state.parameters, problem.observations
    values = {name: parameters.scalars[name] for name in problem.model.priors}
    values |= {name: getattr(parameters, name)[0] for name in parameters._fields[1:]}
    for name, noise in joint.innovations(state, problem).items():
        values |= {f"{name} first": state.states[name][0, 0], f"{name} last": state.states[name][-1, 1]}
        values[f"{name} noise"] = jnp.mean(noise**2 / joint.noise_variance(state, problem, name))
    for field in ("mean", "persistence"):
        modes, precisions = joint.field_modes(state, problem, field)
        values[f"{field} roughness"] = jnp.mean(modes**2 * precisions)
    z = (seen.bound - joint.expected(state) - joint.offsets(state, problem)) / problem.model.noise_sd(
        parameters.scalars
    )
    values["log-likelihood"] = problem.model.link.log_likelihood(z, seen.detected).sum()
    return values | {"residual at events": jnp.sum(jnp.where(seen.detected, z, 0))}


def z_scores(before, after, still):
    """Of the change in each statistic's rank, and in its distance from the middle rank."""
    scores = {}
    for name, old in before.items():
        ranks = np.searchsorted(np.sort(old), [old, after[name]]) / len(old) - 0.5
        if name.endswith(still) and not name.startswith("from_"):
            continue
        assert np.mean(np.abs(ranks[0] - ranks[1]) > 0.01) > 0.4, f"{name} hardly moves"
        for kind, (first, second) in {"level": ranks, "spread": np.abs(ranks)}.items():
            scores[name, kind] = (second - first).mean() / (second - first).std() * np.sqrt(len(old))
    return scores


@unoptimised()
def assert_keeps_the_law(move, model, replicates, still=()):
    """`move(key, state, problem)` passes, and fails once it is given the wrong initial law."""
    keys, schedule = (
        jax.random.split(jax.random.key(0), (2, replicates)),
        LAYOUT.schedule(precision="float64"),
    )

    def replicate(keys, believed):
        state, seen = prior_history(keys[0], model, schedule)
        moved = move(keys[1], state, Problem(believed, seen))
        return jax.vmap(statistics, (0, None))(
            jax.tree.map(lambda *x: jnp.stack(x), state, moved), Problem(model, seen)
        )

    compiled = tuned_jit(
        lambda keys, *rest: jax.lax.map(lambda k: replicate(k, *rest), keys.T), eqx.filter_jit
    )

    def worst(believed):
        pairs = jax.tree.map(np.asarray, compiled(keys, believed))
        scores = z_scores(*({name: values[:, i] for name, values in pairs.items()} for i in (0, 1)), still)
        return max((abs(score), name) for name, score in scores.items())

    score, name = worst(model)
    assert score < LIMIT, name
    mean, sd = model.initial["strain"]
    assert worst(eqx.tree_at(lambda m: m.initial["strain"], model, (mean, 2 * sd)))[0] > LIMIT


def sweeps(sweep, count):
    def move(key, state, problem):
        def step(index, state):  # Every other sweep is mirrored, as an antithetic partner's are.
            return sweep(jax.random.fold_in(key, index), state, problem._replace(sign=1.0 - 2 * (index % 2)))

        return jax.lax.fori_loop(0, count, step, state)

    return move


def test_blocked_gibbs(x64, each_schedule):
    assert_keeps_the_law(sweeps(gibbs_sweep(MODEL), 2), MODEL, 1500)


def test_single_site_gibbs_with_free_coefficients(x64):
    """The steps that the blocked sweep lacks, with the potential held as in the paper."""
    model = build_model(LAYOUT, priors=PRIORS, bounded=False)
    steps = dict(gibbs_sweep(model, blocked=False).steps)
    sweep = chain(**{name: steps[name] for name in ("magnitudes", "potential", *model.states, "transition")})
    still = ("_sd", "_level", "_south", "_west", "era_offset_1", "mean", "base_growth", "mean roughness")
    assert_keeps_the_law(sweeps(sweep, 2), model, 1500, still)


def test_hamiltonian(x64, each_schedule):
    """With an arbitrary metric, guides and tilt, since any must leave the posterior exact."""
    generator, size = np.random.default_rng(0), len(MODEL.priors)
    guides = {
        name: Guide(*(0.2 * generator.normal(size=(n, 4)) for n in (6, 5)))
        for name in ("short_term", "strain")
    }
    vector = 0.3 * np.eye(size) + 0.02 * generator.normal(size=(size, size))
    metric = Metric(vector, 0.6 * np.eye(6)[..., None] + 0.05 * generator.normal(size=(6, 6, 4)), guides)
    tilt = 5 * generator.normal(size=size)
    some_data = Observations(LAYOUT.schedule(), None, generator.random((5, 4)) < 0.3, None)
    origin = FieldOrigin.of(MODEL, some_data)

    def move(key, state, problem):
        model, posterior = problem.model, Posterior(problem.model, problem.observations, origin)
        white = {
            n: v / jnp.sqrt(joint.noise_variance(state, problem, n))
            for n, v in joint.innovations(state, problem).items()
        }
        position = Position(
            *origin.pack(model, state.parameters, {n: v[0] for n, v in state.states.items()}), white
        )

        def step(index, now):
            step_key = jax.random.fold_in(key, index)
            return hamiltonian.hamiltonian_step(
                step_key, now, posterior, metric, jnp.array(0.2), jnp.array(9), tilt
            )[0]

        position = jax.lax.fori_loop(0, 3, step, hamiltonian.init(posterior, position)).position
        parameters, start = origin.unpack(model, position.vector, position.rows)
        return initial_state(parameters, start, posterior.unpack(position)[1])

    assert_keeps_the_law(move, MODEL, 1500)
