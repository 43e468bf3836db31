"""A kernel that exceeds its envelope stops the simulation, and one that keeps within it does not."""

import equinox as eqx
import jax.numpy as jnp
import pytest

from quakejax.errors import QuakejaxError
from quakejax.kernels import Omori, TaperedOmori
from quakejax.point_process import simulate
from tests.simulation import models
from tests.simulation.models import END, HISTORY, START


class Raised(TaperedOmori):
    """Higher by a factor at lags beyond `after`, for parents east of a line."""

    factor: float = 1.0
    after: float = 0.0
    west: float = -180.0
    east: float = 180.0

    def log_density(self, lag, parent):
        where = (lag > self.after) & (parent.longitude > self.west) & (parent.longitude < self.east)
        return super().log_density(lag, parent) + jnp.where(where, jnp.log(self.factor), 0.0)


class Halved(Omori):
    def log_density(self, lag, parent):
        return super().log_density(lag, parent) - jnp.log(2.0)


def run(kernel, model=None):
    model = eqx.tree_at(lambda model: model.triggers[0].temporal, model or models.etas(), kernel)
    return simulate(model, START, END, history=HISTORY, n_catalogs=40)


def test_an_excess_is_found_even_where_no_candidate_falls():
    with pytest.raises(QuakejaxError, match=r"Raised exceeds its envelope.*override envelope\(\)"):
        run(Raised(factor=2.0))
    with pytest.raises(QuakejaxError, match="at a lag of 3 days"):
        run(Raised(tau=0.1, factor=1e13, after=3.0))
    assert 0 < len(run(Raised(factor=0.5)).time) < len(run(Raised()).time)


@pytest.mark.parametrize("kind", ["etas", "shadowed"])
def test_an_excess_that_only_simulated_parents_have_is_found(kind):
    with pytest.raises(QuakejaxError, match="at a simulated aftershock"):
        run(Raised(factor=2.0, west=-116.4, east=-116.2), getattr(models, kind)())


def test_a_new_density_cannot_keep_an_inherited_sampler():
    with pytest.raises(QuakejaxError, match="Halved has a log_density of its own"):
        run(Halved())
