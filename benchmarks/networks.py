"""The gradient and the fit of a point process with a neural part, against ETAS"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from benchmarks._cases import Case, benchmark_set
from benchmarks.harness import Bench
from quakejax import kernels, point_process
from quakejax.inference import replicate
from quakejax.kernels.component import Scalar
from quakejax.point_process import PointProcess
from quakejax.point_process.likelihood.exact import exact_value_and_gradient
from quakejax.point_process.parameters import Layout, as_arrays

_WIDTHS = (9, 30, 98)  # Two hidden layers of these have about 100, 1,000 and 10,000 weights.


class _OfParent(kernels.Modifier):
    net: eqx.nn.MLP

    def log_factor(self, parent: kernels.Event) -> Float[Array, ""]:
        return self.net(jnp.stack([parent.magnitude - 2.0]))


class _OfLag(kernels.TemporalKernel):
    net: eqx.nn.MLP

    def log_density(self, lag: Scalar, parent: kernels.Event) -> Float[Array, ""]:
        return self.net(jnp.log(lag + 1e-4)[None] / 4) - jnp.log(lag + 1e-4)


class _OfBoth(kernels.TemporalKernel):
    net: eqx.nn.MLP

    def log_density(self, lag: Scalar, parent: kernels.Event) -> Float[Array, ""]:
        return self.net(jnp.stack([jnp.log(lag + 1e-4) / 4, parent.magnitude - 2.0])) - jnp.log(lag + 1e-4)


def run(bench: Bench) -> None:
    bench.note("A network reads the parent alone, the lag alone, or both. The baseline is ETAS.")
    case = benchmark_set(bench, "SanJac_10")
    etas = point_process.fit(case.model("etas"), case.catalog, case.start, case.end, seed=bench.seed).model
    data = point_process.prepare(etas, case.catalog, case.start, case.end)
    baselines = _gradients(bench, "etas", etas, data, (None, None))
    for reads in ("parent", "lag"):
        for width in _WIDTHS[1:2] if bench.quick else _WIDTHS:
            _gradients(bench, f"a network of the {reads}", _variant(etas, reads, width), data, baselines)
        if not bench.quick:
            _fit(bench, case, _variant(etas, reads, _WIDTHS[1]), reads)
    if not bench.quick:
        # Its exact sum takes minutes, so it is timed on the first fifth of the period.
        start, end = data.eras.edges[[0, -1]]
        data = point_process.prepare(etas, case.catalog, start, start + (end - start) / 5)
        baselines = _gradients(bench, "etas, short", etas, data, (None, None))
        _gradients(bench, "a network of both, short", _variant(etas, "both", _WIDTHS[1]), data, baselines)


def _variant(etas: PointProcess, reads: str, width: int) -> PointProcess:
    net = eqx.nn.MLP(2 if reads == "both" else 1, "scalar", width, 2, jnp.tanh, key=jax.random.key(0))
    if reads == "parent":
        trigger = dataclasses.replace(etas.triggers[0], modifiers=(_OfParent("productivity.k", net),))
    else:
        trigger = dataclasses.replace(etas.triggers[0], temporal=(_OfLag if reads == "lag" else _OfBoth)(net))
    return as_arrays(etas.replace(triggers=(trigger,), name=reads))


def _gradients(bench: Bench, label: str, model: PointProcess, data: Any, baselines: Any) -> Any:
    layout = Layout.of(model)
    values, fast = layout.of_model(model), point_process.approximate(model, data, seed=bench.seed)
    exact = (exact_value_and_gradient, model, values, replicate(data))
    return (
        bench.measure(
            f"{label}: fast", fast.value_and_gradient, values, size=layout.size, baseline=baselines[0]
        ),
        bench.measure(f"{label}: exact", *exact, size=layout.size, baseline=baselines[1]),
    )


def _fit(bench: Bench, case: Case, model: PointProcess, reads: str) -> None:
    events = (case.catalog, case.start, case.end)
    measured = bench.measure(
        f"a network of the {reads}: whole fit", point_process.fit, model, *events, once=True
    )
    measured.error, measured.error_unit = measured.output.likelihood_error, "nats"
    measured.figures |= {"converged": float(measured.output.converged)}
