"""Check that a component means the same to the likelihood as to a simulation."""

from dataclasses import dataclass
from operator import attrgetter

import jax
import numpy as np

from quakejax.arrays import with_float64
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Component
from quakejax.kernels.events import Event
from quakejax.kernels.marks import Marker
from quakejax.kernels.sequence import SequenceMarker
from quakejax.kernels.spatial import SpatialKernel
from quakejax.point_process.contract.agreement import Finding, Trial, findings_of
from quakejax.point_process.contract.bench import Bench, parts_of
from quakejax.point_process.contract.recovery import Recovery, recover
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Path, as_arrays, follow


@dataclass(frozen=True, eq=False, repr=False)
class ComponentCheck(Displayed):
    """What a component passed.

    Attributes:
        name: of its class.
        errors: the largest error of each comparison and the error allowed, by class and comparison.
        recovered: the true and the estimated value of each parameter. Empty without a recovery.
        n_events: in the simulated catalog.
    """

    name: str
    errors: dict[tuple[str, str], tuple[float, float]]
    recovered: dict[str, tuple[np.ndarray, np.ndarray]]
    n_events: int

    def _display(self) -> Display:
        checks = dict.fromkeys(check.removeprefix("envelope's ") for _, check in self.errors)
        facts = {"checked": ", ".join(checks)}
        if self.recovered:
            facts["simulated events"] = f"{self.n_events:,}"
        rows = [
            [name, float(true), float(found)]
            for name, (true, found) in self.recovered.items()
            if not true.ndim
        ]
        return Display(f"{self.name} passed the check", facts, ("parameter", "true", "estimate"), rows)


@with_float64
def check_component(
    component: Component,
    model: PointProcess | None = None,
    *,
    tolerance: float = 0.01,
    recovery: bool = True,
    seed: int = 0,
) -> ComponentCheck:
    """Check that a component's density, integral, sampler and envelope agree, and that it can be fitted.

    It is tried on several parents, at its own parameters and at others near them. Then some 1,000 events
    are simulated with it, and fitted. A whole `Trigger` or `PointProcess` is checked part by part.

    Args:
        model: gives it its marks, depths, unit of length and other parts. It is put in its usual place there,
            unless it is in the model already. The default is ETAS in km, with sequence marks if needed.
        tolerance: the relative error allowed in an integral, a tail or a quantile.
        recovery: False leaves out the simulation and the fit, which take most of the time.

    Raises:
        QuakejaxError: naming each method that disagrees, where, and by how much.

    Example:
        >>> from quakejax import kernels, point_process as pp
        >>> class Doubled(kernels.Omori):
        ...     def log_density(self, lag, parent):
        ...         return super().log_density(lag, parent) + 0.693
        >>> pp.check_component(Doubled())  # doctest: +IGNORE_EXCEPTION_DETAIL
        Traceback (most recent call last):
        QuakejaxError: Doubled failed the check. ... It inherits integral from Omori, ...
    """
    if not isinstance(component, Component):
        raise QuakejaxError(f"Cannot check {component!r}. Give an instance of a class of quakejax.kernels.")
    name, bench, random = type(component).__name__, Bench.of(component, model), np.random.default_rng(seed)
    try:
        bench, events, worst = _compare_with_marks(bench, tolerance, seed)
    except jax.errors.JAXTypeError as error:
        raise QuakejaxError(
            f"{name} cannot be compiled. Use jax.numpy in place of numpy and math, and jnp.where in place of "
            f"if. JAX says: {str(error).splitlines()[0]}"
        ) from error
    _raise_any(name, worst)
    found = Recovery([], 0, {}, {})
    if recovery:
        found = recover(bench, events, random, seed)
        worst |= {(name, finding.check): finding for finding in found.findings}
        _raise_any(name, worst)
    errors = {key: (float(finding.error), float(finding.allowed)) for key, finding in worst.items()}
    recovered = {key: (found.true[key], found.estimates[key]) for key in found.true}
    return ComponentCheck(name, errors, recovered, found.n_events)


Worst = dict[tuple[str, str], Finding]


def _compare_with_marks(bench: Bench, tolerance: float, seed: int) -> tuple[Bench, Event, Worst]:
    """A plain model gains sequence marks only if the component asks for a mark."""
    try:
        return bench, *_compare(bench, tolerance, seed)
    except KeyError as error:
        markers = bench.model.markers
        if not bench.is_plain or any(isinstance(marker, SequenceMarker) for marker in markers):
            raise QuakejaxError(
                f"{type(bench.component()).__name__} asks for {error}, which is no mark of the model. Give a "
                "model with the marker that makes it."
            ) from error
    model = as_arrays(bench.model.replace(markers=(SequenceMarker(bench.model.magnitudes.mc, 1.0), *markers)))
    path = ("markers", 1) if bench.path == ("markers", 0) else bench.path
    return _compare_with_marks(Bench(model, path, True), tolerance, seed)


def _compare(bench: Bench, tolerance: float, seed: int) -> tuple[Event, Worst]:
    random = np.random.default_rng([seed, 1])
    _check_targets(bench.model)
    events, period, worst = bench.events(random), bench.period, {}
    parts = list(parts_of(bench.component(), bench.path))
    for _, part in parts:
        if isinstance(part, Marker):
            broken = [name for name, values in events.marks.items() if not np.isfinite(values).all()]
            fault = (
                f"Some events' {', '.join(broken)} is not finite. Missing earlier events have magnitude -inf."
            )
            worst[type(part).__name__, "finite"] = Finding("finite", len(broken), 0, fault)
    for number, (model, parent) in enumerate(bench.cases(events, random)):
        nudged = "" if model is bench.model else ", with the parameters moved a little"
        where = f" (For a parent of M{parent.magnitude:g}{nudged}.)"
        for path, part in parts:
            if _is_inner_kernel(model, path):
                continue
            for finding in findings_of(
                follow(model, path), Trial(model, period, parent, tolerance, seed + number)
            ):
                key = type(part).__name__, finding.check
                # The first failure is the plainest, and otherwise the largest error is kept.
                if key not in worst or (worst[key].passed and not finding.error <= worst[key].error):
                    worst[key] = finding._replace(fault=" ".join(finding.fault.split()) + where)
    return events, worst


def _is_inner_kernel(model: PointProcess, path: Path) -> bool:
    """A spatial kernel within another need not be a law by itself in this model, as when it lacks depth."""
    return bool(path) and isinstance(follow(model, path[:-1]), SpatialKernel)


def _check_targets(model: PointProcess) -> None:
    for trigger in model.triggers:
        for modifier in trigger.modifiers:
            try:
                attrgetter(modifier.target)(trigger)
            except AttributeError:
                raise QuakejaxError(
                    f"The trigger has no {modifier.target}, which {type(modifier).__name__} modifies. "
                    "Give a model that has."
                ) from None


def _raise_any(name: str, worst: Worst) -> None:
    faults: dict[str, None] = {}
    for (part, check), finding in worst.items():
        # A kernel that is its own envelope would have each fault listed twice.
        own = worst.get((part, check.removeprefix("envelope's ")))
        if not finding.passed and (own is finding or own is None or own.passed):
            faults[finding.fault if part == name else f"{part}: {finding.fault}"] = None
    if faults:
        raise QuakejaxError("\n- ".join([f"{name} failed the check.", *faults]))
