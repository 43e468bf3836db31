"""Whether a component's methods describe one law. The density, summed on fine grids, is the reference."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.compiling import tuned_jit
from quakejax.kernels.background import Background
from quakejax.kernels.component import Component
from quakejax.kernels.events import Event, Separation, Values, cast
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.kernels.modulation import Modulation
from quakejax.kernels.productivity import Productivity
from quakejax.kernels.spatial import SpatialKernel
from quakejax.kernels.strain import Release
from quakejax.kernels.temporal import TemporalKernel
from quakejax.kernels.trigger import Modifier
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import Pieces, log_factor

_DRAWS = 20_000
_SAMPLING_ERROR = 2.47 / _DRAWS**0.5  # Kolmogorov's limit for one false alarm in 100,000.
_WINDOWS = (
    (0.0, 1e-3),
    (0.0, 30.0),
    (0.0, 40_000.0),
    (2.0, 100.0),
    (365.0, 30.0),
)  # Lag and duration, in days.
_SHARES = np.linspace(0.01, 0.99, 8)
_NEGLIGIBLE = 1e-7  # Of a kernel's whole mass.
_STEPS_IN_A_PIECE = 64
_RADII, _RAYS, _RAYS_WITH_DEPTH, _DEPTHS, _TAILS = 2000, 64, 16, 129, 24


class Finding(NamedTuple):
    """One comparison. It fails unless `error` is at most `allowed`, and `fault` then says what is wrong."""

    check: str
    error: float
    allowed: float
    fault: str

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.allowed)


class Trial(NamedTuple):
    """What a component is tried with."""

    model: PointProcess
    period: tuple[float, float]
    parent: Event
    tolerance: float
    seed: int


def findings_of(part: Component, trial: Trial) -> Iterator[Finding]:
    """The comparisons that suit its kind, if any."""
    if isinstance(part, TemporalKernel):
        yield from _in_time(part, trial)
    elif isinstance(part, SpatialKernel) and trial.model.region.frame.has_places:
        yield from _in_space(part, trial)
    elif isinstance(part, SpatialKernel):
        density = np.exp(part.log_density(Separation.of(np.zeros(()), np.zeros(())), trial.parent))
        fault = "Without places the region has unit area, so the density must be the same as total."
        yield Finding("total", _relative(part.total(trial.parent), density), trial.tolerance, fault)
    elif isinstance(part, MagnitudeLaw):
        yield from _in_magnitude(part, trial, None)
        yield from _in_magnitude(part, trial, trial.parent._replace(magnitude=np.float64(part.mc)))
    elif isinstance(part, Background):
        yield from _of_background(part, trial)
    elif isinstance(part, Modulation):
        yield from _of_modulation(part, trial)
    elif isinstance(part, Productivity | Modifier | Release):
        yield _finite(_of_a_parent(part, trial.parent), "its value")


def _finite(is_finite: Any, what: str) -> Finding:
    fault = (
        f"In float32, {what} or its derivative in a parameter is not finite. Work in logarithms, and keep "
        "both branches of a jnp.where finite."
    )
    return Finding("finite", float(not is_finite), 0.0, fault)


def _stays_finite(function: Callable[..., Array], part: Component, *arguments: Any) -> Array:
    """Whether a function and its gradient in the component are finite, in the precision of pairs."""
    part, arguments = cast((part, arguments), "float32")
    value, gradient = jax.value_and_grad(lambda at: jnp.sum(function(at, *arguments)), allow_int=True)(part)
    slopes = [leaf for leaf in jax.tree.leaves(gradient) if leaf.dtype != jax.dtypes.float0]
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in (value, *slopes)]).all()


@tuned_jit
def _of_a_parent(part: Productivity | Modifier | Release, parent: Event) -> Array:
    def value(part: Any, parent: Event, near: Separation) -> Array:
        if isinstance(part, Release):
            return part.amount(near, parent)
        return part.log_factor(parent) if isinstance(part, Modifier) else part.log_amplitude(parent)

    return _stays_finite(value, part, parent, Separation.of(jnp.array(0.3), jnp.array(0.4)))


def _relative(given: Any, wanted: Any, least: float = 1e-300) -> float:
    return float(np.max(np.abs(given - wanted) / np.maximum(wanted, least)))


def _cumulative(per_log: Float[np.ndarray, "... points"], points: Float[np.ndarray, " points"]) -> np.ndarray:
    """The integral up to each point, of values for a unit of its logarithm."""
    return _trapezoids(per_log, np.log(points))


def _trapezoids(values: Float[np.ndarray, "... points"], points: Float[np.ndarray, " points"]) -> np.ndarray:
    sums = np.zeros(values.shape)
    np.cumsum((values[..., 1:] + values[..., :-1]) * (np.diff(points) / 2), axis=-1, out=sums[..., 1:])
    return sums


def _from_uniform(shares: Float[np.ndarray, " draws"]) -> float:
    """The largest gap between their distribution function and the uniform one."""
    return float(np.abs(np.sort(shares) - (np.arange(len(shares)) + 0.5) / len(shares)).max())


class _Window(NamedTuple):
    """What a temporal kernel says of a window of lags."""

    density: Float[np.ndarray, " waits"]
    integral: float
    quantiles: Float[np.ndarray, " shares"]


@tuned_jit
def _window(kernel: TemporalKernel, parent: Event, lag: Array, duration: Array, waits: Array) -> Any:
    def of(kernel: TemporalKernel) -> _Window:
        density = jnp.exp(jax.vmap(kernel.log_density, (0, None))(lag + waits, parent))
        quantiles = jax.vmap(kernel.quantile, (0, None, None, None))(
            jnp.array(_SHARES), lag, duration, parent
        )
        return _Window(density, kernel.integral(lag, duration, parent), quantiles)  # type: ignore[arg-type]

    def as_a_fit_does(kernel: TemporalKernel, parent: Event, lags: Array, lag: Array, days: Array) -> Array:
        density = jnp.exp(jax.vmap(kernel.log_density, (0, None))(lags, parent))
        return density.sum() + kernel.integral(lag, days, parent)

    envelope, own = kernel.envelope(), of(kernel)
    finite = _stays_finite(as_a_fit_does, kernel, parent, jnp.geomspace(1e-9, 4e4, 32), lag, duration)
    return own, own if envelope is kernel else of(envelope), finite


def _in_time(kernel: TemporalKernel, trial: Trial) -> Iterator[Finding]:
    whole = 0.0
    for lag, duration in _WINDOWS:
        waits = np.append(
            np.geomspace(1e-25, 1e-9, 2000, endpoint=False), np.geomspace(1e-9, duration, 50_000)
        )
        own, envelope, finite = jax.device_get(_window(kernel, trial.parent, lag, duration, waits))
        yield _finite(finite, "log_density, integral")
        where = f"from lag {lag:g} to {lag + duration:g} days"
        summed = _cumulative(own.density * waits, waits)
        whole = max(whole, summed[-1])
        for name, window in (("", own), ("envelope's ", envelope)):
            below = _cumulative(window.density * waits, waits) if name else summed
            yield Finding(
                f"{name}integral",
                _relative(window.integral, below[-1], max(_NEGLIGIBLE * whole, 1e-300)),
                trial.tolerance,
                f"The {name}integral {where} is {window.integral:.6g}, but the {name}density sums to "
                f"{below[-1]:.6g}. {_inherited(kernel, 'integral') or 'Write integral in closed form.'}",
            )
            if below[-1] > _NEGLIGIBLE * whole:
                error = float(np.max(np.abs(np.interp(window.quantiles, waits, below) / below[-1] - _SHARES)))
                fault = f"The {name}quantile {where} is off by {error:.3g}, so simulated lags are wrong."
                yield Finding(
                    f"{name}quantile", error, trial.tolerance, f"{fault} {_inherited(kernel, 'quantile')}"
                )
        excess = np.maximum(own.density - envelope.density * (1 + 1e-9), 0.0)
        worst = int(np.argmax(excess * waits))
        yield Finding(
            "envelope",
            float(_cumulative(excess * waits, waits)[-1] / max(whole, 1e-300)),
            _NEGLIGIBLE,
            f"The density exceeds the envelope: at lag {lag + waits[worst]:.3g} days it is "
            f"{own.density[worst]:.4g}, and the envelope {envelope.density[worst]:.4g}. A simulation would "
            f"have too few aftershocks. {_inherited(kernel, 'envelope')} To return self is always right.",
        )
    yield Finding("mass", float(not 0 < whole < np.inf), 0.0, f"The density sums to {whole:g}.")


def _inherited(part: Component, method: str) -> str:
    """A hint, if the density was overridden below the class that wrote this method for it."""
    classes = type(part).__mro__
    of_density, of_method = (next(c for c in classes if name in vars(c)) for name in ("log_density", method))
    if classes.index(of_method) <= classes.index(of_density) or of_method in (TemporalKernel, SpatialKernel):
        return ""
    return f"It inherits {method} from {of_method.__name__}, but not log_density: override {method} too."


class _Depths(NamedTuple):
    """Nodes of a quadrature over the layer: `down` in the model's unit, and `km` that each stands for."""

    down: Float[np.ndarray, " depths"]
    km: Float[np.ndarray, " depths"]

    @classmethod
    def about(cls, model: PointProcess, parent: Event) -> "_Depths":
        if model.depths is None:
            return cls(np.zeros(1), np.ones(1))
        top, bottom = model.depths.top - float(parent.depth), model.depths.bottom - float(parent.depth)
        scale = 1e-3 * (bottom - top)
        even = np.linspace(np.arcsinh(top / scale), np.arcsinh(bottom / scale), _DEPTHS)
        simpson = np.array([1, *[4, 2] * (_DEPTHS // 2 - 1), 4, 1]) * (even[1] - even[0]) / 3
        km = simpson * scale * np.cosh(even)
        return cls(np.asarray(scale * np.sinh(even) / model.distance.km_per_unit), km)


@tuned_jit
def _on_rays(kernel: SpatialKernel, parent: Event, radii: Array, angles: Array, depths: _Depths) -> Any:
    """The density in the plane on each ray, and each depth's mass."""

    def on_ray(angle: Array) -> tuple[Array, Array]:
        def density(radius: Array, down: Values) -> Array:
            point = Separation.of(radius * jnp.cos(angle), radius * jnp.sin(angle))._replace(down=down)
            return jnp.exp(kernel.log_density(point, parent))

        table = jax.vmap(jax.vmap(density, (0, None)), (None, 0))(radii, depths.down)
        return depths.km @ table, jnp.trapezoid(table * radii**2, jnp.log(radii))

    return jax.lax.map(on_ray, angles)


@tuned_jit
def _spatial_claims(kernel: SpatialKernel, parent: Event, points: Separation, seed: Array) -> Any:
    def as_a_fit_does(kernel: SpatialKernel, parent: Event, points: Separation) -> Array:
        density = jnp.exp(jax.vmap(kernel.log_density, (0, None))(points, parent))
        return density + jax.vmap(kernel.tail, (0, None))(points, parent) + kernel.total(parent)

    keys = jax.random.split(jax.random.key(seed), _DRAWS)
    draws = jax.vmap(lambda key: jnp.array(kernel.sample(key, parent), float))(keys)
    level, lower = (
        jax.vmap(kernel.log_density, (0, None))(points._replace(down=down * points.squared**0.5), parent)
        for down in (0.0, 1.0)
    )
    tails, finite = (
        jax.vmap(kernel.tail, (0, None))(points, parent),
        _stays_finite(as_a_fit_does, kernel, parent, points),
    )
    return kernel.total(parent), tails, draws, finite, jnp.any(jnp.abs(level - lower) > 1e-9)


def _in_space(kernel: SpatialKernel, trial: Trial) -> Iterator[Finding]:
    depths = _Depths.about(trial.model, trial.parent)
    rays = _RAYS if trial.model.depths is None else _RAYS_WITH_DEPTH
    angles, radii = (np.arange(rays) + 0.5) / rays * 2 * np.pi, np.geomspace(1e-9, 1e11, 2 * _RADII)
    for is_last in (False, True):
        density, by_depth = jax.device_get(_on_rays(kernel, trial.parent, radii, angles, depths))
        within = _cumulative(2 * np.pi * density * radii**2, radii)
        mass = within[:, -1].mean()
        if not 0 < mass < np.inf:
            yield Finding("total", np.inf, trial.tolerance, f"The density sums to {mass:g} over the plane.")
            return
        by_radius = within.mean(axis=0) / mass
        if not is_last:  # Half of the radii go where the mass is, which resolves an edge or a ring.
            radii = np.sort(
                np.append(radii[::2], np.interp((np.arange(_RADII) + 0.5) / _RADII, by_radius, radii))
            )

    rows = np.searchsorted(by_radius, np.linspace(0.01, 0.995, _TAILS))
    east, north = (np.outer(turn(angles), radii[rows]).ravel() for turn in (np.cos, np.sin))
    claims = _spatial_claims(kernel, trial.parent, Separation.of(east, north), trial.seed)
    total, tails, draws, finite, reads_depth = jax.device_get(claims)
    yield _finite(finite, "log_density, tail, total")
    if trial.model.depths is None:
        fault = "The density depends on depth, and the model has no depths. Give a model with a DepthProfile."
        yield Finding("depth", float(reads_depth), 0.0, fault)
    yield Finding(
        "total",
        _relative(total, mass),
        trial.tolerance,
        f"total is {total:.6g}, but the density sums to {mass:.6g}. {_inherited(kernel, 'total')}",
    )
    beyond = within[:, -1:] - within[:, rows]
    error = float(np.max(np.abs(tails.reshape(beyond.shape) - beyond) / np.maximum(within[:, -1:], mass)))
    fault = f"tail is off by {error:.3g} of the mass, so the share of aftershocks in a region is wrong."
    yield Finding("tail", error, trial.tolerance, f"{fault} {_inherited(kernel, 'tail')}")

    east, north, down = draws.T
    by_angle = np.append(0, np.cumsum(within[:, -1])) / within[:, -1].sum()
    shares = {
        "distances": np.interp(np.hypot(east, north), radii, by_radius),
        "directions": np.interp(
            np.arctan2(north, east) / (2 * np.pi) % 1, np.arange(rays + 1) / rays, by_angle
        ),
    }
    if trial.model.depths is not None:
        above = _trapezoids(by_depth.mean(axis=0), depths.down)
        shares["depths"] = np.interp(down, depths.down, above / above[-1])
    for name, values in shares.items():
        error = _from_uniform(values)
        fault = f"The {name} that sample draws do not follow the density: shares differ by {error:.3f}."
        yield Finding(f"sampled {name}", error, _SAMPLING_ERROR, f"{fault} {_inherited(kernel, 'sample')}")


@tuned_jit
def _magnitude_claims(law: MagnitudeLaw, place: Event | None, magnitudes: Array, seed: Array) -> Any:
    def chances(law: MagnitudeLaw, place: Event | None, magnitudes: Array) -> Array:
        return jax.vmap(law.probability, (0, None))(magnitudes, place)

    draws = jax.vmap(law.sample, (0, None))(jax.random.split(jax.random.key(seed), _DRAWS), place)
    at_least = jax.vmap(law.at_least, (0, None))(magnitudes, place)
    finite = _stays_finite(chances, law, place, magnitudes)
    return chances(law, place, magnitudes), at_least, law.quadrature(), draws, finite


def _in_magnitude(law: MagnitudeLaw, trial: Trial, place: Event | None) -> Iterator[Finding]:
    step = law.bin_width or (law.highest - law.lowest) / 100_000
    magnitudes = np.arange(law.lowest + step / 2, law.highest, step)
    claims = jax.device_get(_magnitude_claims(law, place, magnitudes, trial.seed))
    probability, at_least, (nodes, weights), draws, finite = claims
    mass = probability * (1.0 if law.bin_width else step)
    yield _finite(finite, "probability")
    yield Finding("falling", float(max(-mass.min(), 0.0)), 1e-12, "survival rises with the magnitude.")
    yield Finding(
        "total",
        abs(mass.sum() - 1),
        trial.tolerance / 100,
        f"The magnitudes from {law.lowest:g} to {law.highest:g} have a probability of {mass.sum():.6g}. "
        "survival must be 1 at lowest, and about 0 at highest.",
    )
    error = float(np.abs(np.cumsum(mass[::-1])[::-1] - at_least).max())
    yield Finding("survival", error, trial.tolerance, f"probability and survival differ by {error:.3g}.")
    if place is None:
        error = abs(nodes @ weights - magnitudes @ mass / mass.sum())
        yield Finding("mean", error, trial.tolerance / 10, f"The mean of quadrature is off by {error:.3g}.")
    drawn = 1 - np.searchsorted(np.sort(draws), magnitudes - 1e-9) / _DRAWS
    error = float(np.abs(drawn - at_least).max())
    fault = f"The draws of sample_unrounded do not follow survival: shares differ by {error:.3f}."
    yield Finding("sampled magnitudes", error, _SAMPLING_ERROR, fault)


@tuned_jit
def _background_claims(background: Background) -> Any:
    finite = _stays_finite(lambda part: part.cell_rates(), background)
    return background.density(jnp.arange(background.grid.size)), background.total(), finite


def _of_background(background: Background, trial: Trial) -> Iterator[Finding]:
    density, total, finite = jax.device_get(_background_claims(background))
    summed = float(density @ background.area)
    yield _finite(finite, "density")
    yield Finding("positive", float(max(-density.min(), 0.0)), 0.0, "The density of a cell is negative.")
    fault = f"total is {total:.6g} events a day, but the cells sum to {summed:.6g}."
    yield Finding("total", _relative(total, summed), trial.tolerance, fault)


@tuned_jit
def _modulation_claims(model: PointProcess, pieces: Pieces) -> Any:
    """Each piece's integral, the share of it by the time that a draw takes for half, and a fine sum of it."""
    exposure, rise = pieces.exposure_and_rise(model)
    starts, lengths = pieces.edges[:-1], jnp.diff(pieces.edges)
    halves = pieces.time_within(jnp.arange(len(rise)), rise, 0.5) - starts

    def summed(lengths: Array) -> Array:
        steps = (np.arange(_STEPS_IN_A_PIECE) + 0.5) / _STEPS_IN_A_PIECE
        return lengths * jnp.exp(log_factor(model, starts[:, None] + lengths[:, None] * steps)).mean(axis=1)

    return exposure, summed(halves), summed(lengths)


def _of_modulation(modulation: Modulation, trial: Trial) -> Iterator[Finding]:
    model = trial.model.replace(modulations=(modulation,))
    exposure, half, whole = jax.device_get(_modulation_claims(model, Pieces.through(model, trial.period)))
    yield Finding("finite", float(not np.isfinite(whole).all()), 0.0, "log_factor is not finite.")
    for check, gaps in (("integral", exposure - whole), ("sampled times", half - whole / 2)):
        error = float(np.abs(gaps).sum() / whole.sum())
        fault = f"log_factor is not straight between the breaks, which puts its {check} off by {error:.3g}."
        yield Finding(check, error, trial.tolerance, fault)
