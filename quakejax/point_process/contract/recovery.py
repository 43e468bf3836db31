"""Whether a fit to a small simulated catalog finds a component's parameters.

The verdict rests on the likelihood and not on each estimate, so parameters that trade off do not fail it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array
from scipy.special import chdtri, ndtri

from quakejax.compiling import tuned_jit
from quakejax.kernels.events import Event
from quakejax.kernels.productivity import Productivity
from quakejax.point_process.contract.agreement import Finding
from quakejax.point_process.contract.bench import Bench
from quakejax.point_process.fitting.climb import climb
from quakejax.point_process.fitting.estimation import fitted_dataset
from quakejax.point_process.fitting.survey import Surveyor
from quakejax.point_process.fitting.trust import slack_of
from quakejax.point_process.likelihood.exact import amplitudes_of
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, Named, as_arrays, list_parameters, with_parameters
from quakejax.point_process.simulation import simulate

_BRANCHING_RATIO = 0.55
_FALSE_ALARM = 1e-4
_MOST_EVENTS = 5000
_SHORTFALL_NATS = 0.5


class Recovery(NamedTuple):
    findings: list[Finding]
    n_events: int
    true: Named
    estimates: Named


def recover(bench: Bench, events: Event, random: np.random.Generator, seed: int) -> Recovery:
    """Simulate, then fit the component from a nudged start. If it has no parameters, fit the model's."""
    if bench.is_plain:
        bench = bench._replace(model=_with_enough_aftershocks(bench, events))
    if not bench.entries:
        bench = bench._replace(path=())
    start, end = bench.period
    simulated = simulate(bench.model, start, end, seed=seed, max_events=_MOST_EVENTS, on_runaway="stop")
    catalog = simulated.catalog(0)
    if len(catalog) >= _MOST_EVENTS:
        end = catalog.time[-1]  # It is a true draw up to there.

    fitted = {entry.name for entry in bench.entries}
    fixed = tuple(entry.name for entry in list_parameters(bench.model) if entry.name not in fitted)
    model, nudged = bench.model.replace(fixed=fixed), bench.nudged(random).replace(fixed=fixed)
    layout, penalty = Layout.of(model), Partial(Layout.log_penalty)
    data = fitted_dataset(model, catalog, start, end, "float32", all_pairs=False)
    truth = Surveyor.of(model, layout, penalty, data, seed).evaluate(layout.free(model), exact=True)
    summit = climb(nudged, layout, data, penalty, 1.0, seed)

    count, expected = len(data.scored_rows), float(truth.terms.expected)
    gain = summit.log_likelihood - truth.log_likelihood
    shortfall = truth.height - summit.log_likelihood - layout.log_penalty(summit.optimum.position)[0]
    estimates = layout.of_model(summit.model)
    numbers = ", ".join(
        f"{name} = {estimates[name]:.4g} (true {value:.4g})"
        for name, value in layout.of_model(model).items()
        if not value.ndim
    )
    findings = [
        Finding(
            "simulated count",
            abs(count - expected) / np.sqrt(expected),
            -ndtri(_FALSE_ALARM / 2),
            f"The simulation has {count:,} events where the likelihood expects {expected:,.0f}.",
        ),
        Finding(
            "recovery",
            max(gain, 0.0),
            chdtri(layout.freedom, _FALSE_ALARM) / 2,
            f"The simulation does not follow the likelihood: other parameters fit it better than the truth, "
            f"by {gain:.1f} nats. {numbers}",
        ),
        Finding(
            "search",
            max(shortfall, 0.0),
            slack_of(layout) * _SHORTFALL_NATS,
            f"The fit stopped {shortfall:.1f} nats below the true parameters. A derivative may be wrong, as "
            f"after rounding or stop_gradient, or the likelihood may have several peaks. {numbers}",
        ),
    ]
    return Recovery(findings, count, layout.of_model(model), estimates)


def _with_enough_aftershocks(bench: Bench, events: Event) -> PointProcess:
    """The plain model, scaled by a parameter that is not the component's."""
    start, end = bench.period
    if bench.path == ("triggers", 0):
        return bench.model
    trigger, factor = (
        bench.model.triggers[0],
        _BRANCHING_RATIO / float(_offspring(bench.model, events, end - start)),
    )
    place, field, power = (
        ("temporal", "c", -1) if isinstance(bench.component(), Productivity) else ("productivity", "k", 1)
    )
    name = next(e.name for e in list_parameters(bench.model) if e.path == ("triggers", 0, place, field))
    return as_arrays(
        with_parameters(bench.model, {name: getattr(getattr(trigger, place), field) * factor**power})
    )


@tuned_jit
def _offspring(model: PointProcess, events: Event, days: Array) -> Array:
    """The mean number of direct aftershocks within so many days."""

    def of(event: Event, magnitude: Array) -> Array:
        parent = event._replace(magnitude=magnitude)
        return amplitudes_of(model, parent, None)[0] * model.triggers[0].decay_integral(
            0 * days, days, parent
        )

    magnitudes, weights = model.magnitudes.quadrature()
    return jnp.mean(jax.vmap(jax.vmap(of, (None, 0)), (0, None))(events, magnitudes) @ weights)
