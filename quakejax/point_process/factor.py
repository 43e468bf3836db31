"""A catalog's likelihood as a factor of a user's own NumPyro model."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import one_thread_jit
from quakejax.errors import QuakejaxError
from quakejax.kernels.events import Tree
from quakejax.point_process.fitting.estimation import fitted_dataset
from quakejax.point_process.likelihood.dataset import Dataset
from quakejax.point_process.likelihood.exact import exact_value_and_gradient, log_likelihood
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import (
    Layout,
    Named,
    as_arrays,
    check_names,
    list_parameters,
    with_parameters,
)
from quakejax.point_process.surrogate.fast import FastLikelihood
from quakejax.point_process.surrogate.sparsify import approximate
from quakejax.times import TimeLike

_CHECKED_DRAWS = 8


class LikelihoodFactor:
    """The log-likelihood of the events in [start, end), by default all, for a NumPyro model.

    Call it there with a site's name and the parameters that you sample. The others keep the values that they
    have in `model`. Outside a parameter's bounds the likelihood is 0.

    The fast likelihood holds near the model's own values, so give it a fitted model, and look at `error`
    after sampling. Call `numpyro.enable_x64()` first: float32 rounds the sum over a large catalog.

    Args:
        exact: sum over all pairs of events, which holds at any parameters and is much slower.
        resolution: of the fast likelihood, as in `fit`.

    Example:
        >>> import numpyro
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> factor = pp.LikelihoodFactor(example_model(), example_catalog().select(start="2015"), exact=True)
        >>> def omori_exponent():
        ...     factor("events", {"p": numpyro.sample("p", numpyro.distributions.Normal(1.1, 0.2))})
    """

    @with_float64
    def __init__(
        self,
        model: PointProcess,
        catalog: Catalog,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        *,
        exact: bool = False,
        resolution: float = 1.0,
        seed: int = 0,
    ) -> None:
        self._model = as_arrays(model)
        self._entries = {entry.name: entry for entry in list_parameters(self._model)}
        self._data = fitted_dataset(self._model, catalog, start, end, "float32", all_pairs=exact)
        self._fast = None
        if not exact:
            self._fast = jax.device_get(
                approximate(self._model, self._data, resolution=resolution, seed=seed)
            )

    def __call__(self, name: str, values: Mapping[str, Any]) -> None:
        """Add the log-likelihood at these parameters to the NumPyro model that is running."""
        import numpyro  # It is slow to import.

        numpyro.factor(name, self.log_likelihood(values))

    def log_likelihood(self, values: Mapping[str, Any]) -> Float[Array, ""]:
        """The same as a pure function, for `jit`, `grad` and any other sampler."""
        self._check(values)
        inside, safe = jnp.array(True), {}
        for name, given in values.items():
            spec, value = self._entries[name].spec, jnp.asarray(given, float)
            allowed = (value >= spec.lower) & (value <= spec.upper)
            inside &= allowed.all()
            safe[name] = jnp.where(allowed, value, Layout((self._entries[name],)).of_model(self._model)[name])
        if self._fast is None:
            value = _exact(*_in_present_mode((self._model, self._data)), safe)
        else:
            value = _fast(_in_present_mode(self._fast), safe)
        return jnp.where(inside, value, -jnp.inf)

    @with_float64
    def error(self, draws: Mapping[str, Any]) -> float:
        """How much the fast likelihood's gap from the exact one varies over a few draws, in nats.

        A constant gap does not change a posterior. Above about 0.1, give the factor a model that is nearer
        to the draws, or a higher `resolution`.

        Args:
            draws: of the parameters that you sampled, by name, with the draws along the first axis.
        """
        columns = {name: np.asarray(values, float) for name, values in draws.items()}
        if not columns or not all(values.ndim and len(values) for values in columns.values()):
            raise QuakejaxError("Give the draws of at least one parameter, along the first axis.")
        self._check({name: values[0] for name, values in columns.items()})
        if self._fast is None:
            return 0.0
        gaps, own = [], self._fast.layout.of_model(self._model)
        for row in np.linspace(0, min(map(len, columns.values())) - 1, _CHECKED_DRAWS).astype(int):
            values = own | {name: np.asarray(column[row]) for name, column in columns.items()}
            (exact, _), _ = exact_value_and_gradient(self._model, values, self._data)
            gaps.append(float(exact) - self._fast.value_and_gradient(values)[0])
        return float(np.max(np.abs(gaps - np.mean(gaps))))

    def _check(self, values: Mapping[str, Any]) -> None:
        check_names(values, tuple(self._entries.values()))
        for name, value in values.items():
            if name in self._model.fixed:
                raise QuakejaxError(f"{name} is fixed in the model. Leave it out here, or free it there.")
            if np.shape(value) != self._entries[name].shape:
                raise QuakejaxError(
                    f"{name} must have shape {self._entries[name].shape}, not {np.shape(value)}. In a "
                    "hierarchy, give each catalog's factor its own element."
                )


def _in_present_mode(tree: Tree) -> Tree:
    """With 32-bit copies unless 64-bit mode is on. JAX must not meet one wide array in both modes."""
    return jax.tree.map(
        lambda leaf: np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.result_type(leaf))), tree
    )


@one_thread_jit
def _exact(model: PointProcess, data: Dataset, values: Named) -> Float[Array, ""]:
    return log_likelihood(with_parameters(model, values), data)


@one_thread_jit
def _fast(fast: FastLikelihood, values: Named) -> Float[Array, ""]:
    return fast(values)
