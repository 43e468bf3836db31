"""Equinox modules as parameters. They restate the model of `models.py`, so `Plain` is their reference."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from quakejax import kernels
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.inference.weights import maximise_with_weights
from quakejax.io.fits import read_fit, write_fit
from quakejax.kernels.events import take
from quakejax.kernels.lag_table import with_lag_tables
from quakejax.kernels.staging import in_stages
from quakejax.point_process.parameters import Layout, as_arrays
from tests.point_process.models import END, START, VALUES, rich_model

KEY = jax.random.key(0)


class Learnt(kernels.Modifier):
    effect: eqx.nn.Linear  # Not declared.

    def log_factor(self, parent):
        return self.effect(jnp.stack([parent.marks["recent"], parent.marks["north"]]))


class Decay(eqx.Module):
    lifetime: np.ndarray
    sign: int = -1

    def __call__(self, lag):
        return -lag / self.lifetime if self.sign < 0 else lag / self.lifetime


class Wrapped(kernels.TemporalKernel):
    lifetime: Decay = kernels.parameter(None, prior=("Normal", 3.0, 0.3))

    def log_density(self, lag, parent):
        return self.lifetime(lag)


class Holder(kernels.Modifier):
    net: eqx.Module = kernels.parameter(None, prior=("Normal", 0.0, 0.5))

    def log_factor(self, parent):
        return self.net(jnp.stack([parent.magnitude]))


def holding(module):
    model = rich_model()
    trigger = dataclasses.replace(model.triggers[0], modifiers=(Holder("productivity.k", module),))
    return model.replace(triggers=(trigger,))


@pytest.fixture(scope="module")
def neural():
    first, second = (model := rich_model()).triggers
    linear = eqx.nn.Linear(2, "scalar", use_bias=False, key=KEY)
    first = dataclasses.replace(first, modifiers=(Learnt("productivity.k", linear),))
    second = dataclasses.replace(second, temporal=Wrapped(Decay(np.array(3.0))))
    model = pp.with_parameters(model.replace(triggers=(first, second)), {"k_effect": VALUES["k_effect"]})
    return as_arrays(model.replace(fixed=("b", "offset", "blur", "dropoff", "tau", "sharpness", "alpha_2")))


@pytest.fixture(scope="module")
def fit(neural, catalog):
    return pp.fit(neural, catalog, START, END)


def plain_values(values):
    return VALUES | dict(values) | {"lifetime": values["lifetime"][0]}


def test_value_and_gradient_match_all_pairs(neural, fit, data, plain):
    values = Layout.of(neural).of_model(neural)
    fast = pp.approximate(neural, data)
    value, gradient = fast.value_and_gradient(values)
    assert value == pytest.approx(plain.log_likelihood(VALUES), abs=0.02)
    for name in values:
        above, below = (plain.log_likelihood(VALUES | {name: VALUES[name] * (1 + s)}) for s in (1e-5, -1e-5))
        assert np.sum(gradient[name] * values[name]) == pytest.approx(
            (above - below) / 2e-5, rel=2e-3, abs=0.02
        )
    moved = values | {"k_effect": np.array([0.0, 0.1]), "lifetime": np.array([3.5])}
    wanted = plain.log_likelihood(plain_values(moved))
    assert abs(wanted - value) > 1
    assert fast.value_and_gradient(moved)[0] == pytest.approx(wanted, abs=0.1)


def test_a_fit_ends_at_the_optimum_of_all_pairs_and_draws_around_it(fit, plain):
    def height(values):
        penalty = np.sum(values["k_effect"] ** 2) + ((values["lifetime"][0] - 3) / 0.3) ** 2
        return plain.log_likelihood(plain_values(values)) - penalty / 2

    best = fit.parameters
    assert fit.converged and fit.networks == {"k_effect": 2, "lifetime": 1}
    layout = Layout.of(fit.model)
    free = [layout.free(pp.with_parameters(fit.model, take(dict(fit.draws), row))) for row in range(400)]
    covariance, centre = np.cov(np.transpose(free)), layout.free(fit.model)
    for index in layout.split(np.arange(layout.size))["k_effect"]:
        # One standard error, with the other parameters following, costs half a nat on either side.
        step = covariance[index] / covariance[index, index] ** 0.5
        losses = [height(best) - height(layout.values(centre + side * step)) for side in (1, -1)]
        assert losses == pytest.approx([0.5, 0.5], abs=0.25)
    assert fit.draws["k_effect"].std(axis=0) == pytest.approx(fit.sd["k_effect"], rel=0.3)
    table = fit.to_dataframe()
    assert "2 weights" in repr(fit) and not any("[" in name for name in table.index)
    assert table.high["alpha"] - table.low["alpha"] == pytest.approx(3.92 * table.sd["alpha"], rel=0.02)


def test_a_simulation_follows_each_draw_of_a_tabulated_kernel():
    trigger = kernels.Trigger(
        kernels.ExponentialProductivity(1e-9, 4.0),
        Wrapped(Decay(np.array(1.0))),
        kernels.PowerLaw(0.01, 0.0, 3.0),
    )
    model = pp.with_parameters(rich_model(), {"mu": 1e-9}).replace(
        triggers=(trigger,), detection=None, markers=()
    )
    mainshock = Catalog([START - 1.0], [-116.75], [33.25], [7.0])
    lifetimes = np.array([1.0, 4.0])
    model = model.replace(magnitudes=kernels.GutenbergRichter(3.0, 0.1, upper=3.2))
    simulated = pp.simulate(
        model, START, END, history=mainshock, n_catalogs=2, draws={"lifetime": lifetimes[:, None]}
    )
    for index, lifetime in enumerate(lifetimes):
        waits, expected = simulated.catalog(index).time - START, 1e-9 * np.exp(28 - 1 / lifetime) * lifetime
        assert len(waits) == pytest.approx(expected, abs=4 * expected**0.5)
        assert stats.kstest(waits / lifetime, "expon").pvalue > 1e-3


def test_the_search_finds_a_low_rank_curvature_with_few_evaluations():
    random, size, calls = np.random.default_rng(0), 400, []
    sd = np.append([np.nan, np.nan], np.full(size - 2, 0.5))
    factor, top = random.normal(size=(size, 8)), random.normal(size=size) / 10
    curvature = factor @ factor.T + np.diag(np.nan_to_num(sd**-2, nan=1.0))

    def function(position):
        calls.append(position)
        return -(position - top) @ curvature @ (position - top) / 2, curvature @ (top - position)

    best = maximise_with_weights(function, np.zeros(size), sd, tolerance=1e-3, verify=True)
    assert best.value > -1e-3 and len(calls) < size / 4
    np.testing.assert_allclose(best.curvature, curvature, atol=1e-5)


def test_stages_compute_what_the_parent_alone_decides_once():
    def function(shared, parent, lag):
        return jnp.tanh(shared * parent).sum() * lag + shared[0]

    shared = jnp.arange(50.0) / 50
    stages = in_stages(function, shared, 0.5, 2.0)
    (between,) = stages.of_parent(shared, 0.3)
    assert between.shape == () and stages.of_pair(shared, [between], 4.0) == function(shared, 0.3, 4.0)


def test_a_kernel_that_reads_its_parent_gets_no_table(neural):
    class Sized(Wrapped):
        def log_density(self, lag, parent):
            return self.lifetime(lag / parent.magnitude)

    trigger = dataclasses.replace(neural.triggers[1], temporal=Sized(Decay(np.array(3.0))))
    assert type(with_lag_tables(trigger).temporal) is Sized


def test_a_module_keeps_its_meaning_and_takes_new_weights():
    first, second = (eqx.nn.MLP(1, "scalar", 4, 2, key=key) for key in jax.random.split(KEY))
    model, x = holding(first), jnp.ones(1)
    assert pp.parameters(model)["k_net"].shape == (33,)
    net = pp.with_parameters(model, {"k_net": second}).triggers[0].modifiers[0].net
    assert float(jax.jit(lambda net: net(x))(net)) == pytest.approx(float(second(x)), rel=1e-5)
    assert net.depth == 2 and isinstance(net.to_module(), eqx.nn.MLP)


@pytest.mark.parametrize(
    "make",
    [
        lambda: eqx.nn.MLP(1, "scalar", 4, 2, key=KEY),
        lambda: eqx.nn.Sequential(
            [eqx.nn.LayerNorm(3), eqx.nn.Lambda(jnp.tanh), eqx.nn.Dropout(inference=True)]
        ),
        lambda: [Decay(np.array(2.0)), {"last": eqx.nn.PReLU()}],
    ],
    ids=["MLP", "Sequential", "a list with the user's"],
)
def test_a_stored_module_comes_back_whole(make, tmp_path):
    model = as_arrays(holding(make()))
    write_fit(pp.Fit(model=model, start=START, end=END, method="mle"), tmp_path)
    back = read_fit(tmp_path).model
    assert jax.tree.structure(back) == jax.tree.structure(model)
    jax.tree.map(np.testing.assert_array_equal, back, model)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("jax.nn.relu", "os.getcwd", "no known activation"), ("equinox.MLP", "Absent", "Define or import")],
)
def test_a_file_can_name_no_code(old, new, words, tmp_path):
    model = as_arrays(holding(eqx.nn.MLP(1, "scalar", 4, 2, key=KEY)))
    write_fit(pp.Fit(model=model, start=START, end=END, method="mle"), tmp_path)
    (tmp_path / "fit.json").write_text((tmp_path / "fit.json").read_text().replace(old, new))
    with pytest.raises(QuakejaxError, match=words):
        read_fit(tmp_path)


def test_what_cannot_be_fitted_or_stored_is_refused(tmp_path, catalog):
    class Embedding(kernels.Marker):
        net: eqx.nn.Linear

        def marks(self, event, earlier, distance):
            return {}

    linear = eqx.nn.Linear(2, "scalar", use_bias=False, key=KEY)
    model = holding(linear)
    with pytest.raises(QuakejaxError, match="net cannot be fitted"):
        pp.fit(model.replace(markers=(Embedding(linear),)), catalog)
    with pytest.raises(QuakejaxError, match="constructor"):
        pp.fit(eqx.tree_at(lambda tree: tree.triggers[0].modifiers[0].net, model, linear), catalog)
    with pytest.raises(QuakejaxError, match="that Omori declares there would not be fitted"):
        holding([linear, kernels.Omori()])
    with pytest.raises(QuakejaxError, match="no floating-point array"):
        pp.parameters(holding(Decay(3.0)))
    with pytest.raises(QuakejaxError, match="has 2 weights, not 5"):
        pp.with_parameters(model, {"k_net": np.zeros(5)})
    own = holding(eqx.nn.Sequential([linear, eqx.nn.Lambda(lambda x: x)]))
    with pytest.raises(QuakejaxError, match="holds no code"):
        write_fit(pp.Fit(model=own, start=START, end=END, method="mle"), tmp_path)
