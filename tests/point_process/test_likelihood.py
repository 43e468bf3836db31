import re

import jax
import numpy as np
import pytest

from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.point_process.likelihood.exact import exact_value_and_gradient
from quakejax.point_process.parameters import Layout
from tests.point_process.models import END, START, VALUES


@pytest.fixture(scope="module")
def exact(model, data):
    with jax.enable_x64(True):
        return jax.device_get(exact_value_and_gradient(model, Layout.of(model).of_model(model), data))


@pytest.fixture(scope="module")
def fast(model, data):
    return pp.approximate(model, data)


def scaled(factors):
    return {name: value * factor for (name, value), factor in zip(VALUES.items(), factors, strict=True)}


def test_intensity_at_every_event_matches_all_pairs(exact, plain, data):
    (_, terms), _ = exact
    rate = (terms.background + terms.triggered)[data.scored_rows]
    np.testing.assert_allclose(rate, plain.intensity_at_events(VALUES)[plain.scored], rtol=2e-4)


def test_value_matches_all_pairs(exact, plain):
    (value, _), _ = exact
    assert value == pytest.approx(plain.log_likelihood(VALUES), abs=0.02)


@pytest.mark.parametrize("name", VALUES)
def test_gradient_matches_differences_of_all_pairs(exact, plain, name):
    step = 1e-5 * np.asarray(VALUES[name])
    above, below = (plain.log_likelihood(VALUES | {name: VALUES[name] + side * step}) for side in (1, -1))
    slope_in_log = np.sum(exact[1][name] * VALUES[name])
    assert slope_in_log == pytest.approx((above - below) / 2e-5, rel=2e-3, abs=0.02)


def test_fast_likelihood_is_exact_at_its_reference(exact, fast):
    value, gradient = fast.value_and_gradient(VALUES)
    assert value == pytest.approx(exact[0][0], abs=1e-3)
    for name in VALUES:
        np.testing.assert_allclose(gradient[name] * VALUES[name], exact[1][name] * VALUES[name], atol=1e-3)


def test_fast_likelihood_follows_all_pairs_over_posterior_sized_steps(fast, plain):
    def slopes_in_log(factor, name):
        values = VALUES | {name: VALUES[name] * factor}
        return np.sum(fast.value_and_gradient(values)[1][name] * values[name])

    curvature = np.array([(slopes_in_log(0.99, name) - slopes_in_log(1.01, name)) / 0.02 for name in VALUES])
    sd = np.minimum(np.abs(curvature) ** -0.5, 0.3)
    moved = [scaled(np.exp(sd * row)) for row in np.random.default_rng(0).normal(size=(5, len(VALUES)))]
    wanted = [plain.log_likelihood(values) for values in moved]
    assert np.ptp(wanted) > 10
    np.testing.assert_allclose([fast.value_and_gradient(values)[0] for values in moved], wanted, atol=0.1)


def test_scores_match_all_pairs(model, catalog, plain):
    scores, days = pp.score(model, catalog, START, END), plain.t[plain.scored]
    rate = plain.regional_rate(VALUES, days)
    waited = np.diff(plain.counts(VALUES, days), prepend=0.0)
    spatial = np.log(plain.intensity_at_events(VALUES)[plain.scored] / rate)
    np.testing.assert_allclose(scores.log_rate, np.log(rate * plain.share(VALUES, days)), atol=5e-3)
    np.testing.assert_allclose(scores.waited, waited, rtol=5e-3, atol=1e-6)
    np.testing.assert_allclose(scores.spatial_terms, spatial, atol=5e-3)
    sizes = plain.m[plain.scored]
    chances = (
        plain.probability(VALUES, sizes) * plain.detected(VALUES, days, sizes) / plain.share(VALUES, days)
    )
    np.testing.assert_allclose(scores.magnitude_terms, np.log(chances), atol=1e-3)
    assert scores.total == pytest.approx(
        np.mean(np.log(rate * plain.share(VALUES, days)) - waited + spatial), abs=1e-4
    )


def test_expected_counts_match_all_pairs_in_any_order(model, catalog, plain):
    times = np.random.default_rng(0).permutation(plain.edges[plain.edges >= START])
    wanted = plain.counts(VALUES, times) - plain.counts(VALUES, START)
    np.testing.assert_allclose(pp.expected_counts(model, catalog, START, times), wanted, rtol=1e-3, atol=1e-3)


def test_the_hot_programs_lower_for_cuda_without_callbacks(model, data, fast, x64, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")

    def both(values):
        return pp.log_likelihood(pp.with_parameters(model, values), data) + fast(values)

    exported = jax.export.export(jax.jit(jax.grad(both)), platforms=["cuda"])(VALUES)
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


@pytest.mark.parametrize(
    ("start", "end", "options", "words"),
    [
        (END, START, {}, "must be before"),
        (START, END, {"precision": "float16"}, "float32 or float64"),
        (END + 100, END + 200, {}, "No event"),
        (START, END, {"budget": 0}, "budget"),
    ],
)
def test_bad_periods_and_options_are_explained(model, catalog, start, end, options, words):
    with pytest.raises(QuakejaxError, match=words):
        pp.prepare(model, catalog, start, end, **options)


@pytest.mark.gpu
def test_a_gpu_gives_the_answers_of_the_cpu(gpu, model, data, x64):
    values, answers = Layout.of(model).of_model(model), []
    for device in (jax.devices("cpu")[0], gpu):
        with jax.default_device(device):
            (value, _), gradient = exact_value_and_gradient(model, values, data)
            moved, _ = pp.approximate(model, data).value_and_gradient(scaled([1.02] * len(VALUES)))
        answers.append([value, moved, *(np.sum(gradient[name] * values[name]) for name in values)])
    np.testing.assert_allclose(*answers, atol=0.02)
