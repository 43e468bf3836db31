import numpy as np
import pytest
from scipy.signal import lfilter

from quakejax.errors import QuakejaxError
from quakejax.inference.diagnostics import diagnose, ess_bulk, ess_tail, rhat


def chains(correlation=0.0, shape=(4, 1000), seed=0):
    return lfilter([1.0], [1.0, -correlation], np.random.default_rng(seed).normal(size=shape), axis=1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9), (4, 4)])
def test_agrees_with_arviz(shape):
    arviz = pytest.importorskip("arviz")
    cases = [chains(correlation, shape, seed) for seed, correlation in enumerate([0, 0.6, 0.99, -0.7])]
    offsets = np.arange(shape[0])[:, None]
    cases += [cases[0] + offsets, cases[0] * (1 + offsets), np.exp(3 * cases[1]), cases[1].round()]
    draws = np.stack(cases, axis=-1)
    np.testing.assert_allclose(rhat(draws), [arviz.rhat(case) for case in cases], rtol=1e-9)
    for ours, method in ((ess_bulk, "bulk"), (ess_tail, "tail")):
        np.testing.assert_allclose(ours(draws), [arviz.ess(case, method=method) for case in cases], rtol=1e-9)


def test_verdict_names_the_fault():
    good = chains()
    assert diagnose({"a": good}).converged
    assert "have converged" in diagnose({"a": good}).verdict
    apart = diagnose({"a": good, "b": good + np.arange(4)[:, None]})
    assert not apart.converged
    assert "disagree on b" in apart.verdict
    assert "effective draws" in diagnose({"a": good[:, :50]}).verdict
    diverged = diagnose({"a": good}, divergences=good > 3)
    assert not diverged.converged
    assert diverged.summary()["divergences"] == (good > 3).sum()


def test_chains_that_never_move_have_not_converged():
    for stuck in (np.ones((4, 1000)), np.ones((4, 1000)) * np.arange(4)[:, None]):
        result = diagnose({"a": stuck})
        assert result.max_rhat == np.inf
        assert result.min_ess < 10


@pytest.mark.parametrize("draws", [np.zeros(100), np.zeros((4, 3)), np.full((4, 10), np.nan)])
def test_unusable_draws_are_refused(draws):
    with pytest.raises(QuakejaxError):
        diagnose({"a": draws})
