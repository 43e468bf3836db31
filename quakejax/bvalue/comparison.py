"""Compare maps by the log-likelihood of later magnitudes that none of them has seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize_scalar

from quakejax.bvalue.maps import BValueMap, Method, fit_bvalue_map
from quakejax.bvalue.moments import local_moments
from quakejax.bvalue.neighbours import fixed_radius_b, nearest_neighbour_b
from quakejax.bvalue.priors import default_cell_km
from quakejax.bvalue.samples import LEAST_EVENTS, MagnitudeSample
from quakejax.bvalue.sites import event_sites
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Trace
from quakejax.hindsight import warn_of_hindsight
from quakejax.magnitudes.estimators import LN10
from quakejax.magnitudes.local import split_busy_cells
from quakejax.progress import progress

CONSTANT = "Constant b"
VARYING_PRIOR = "With the prior that varies in space"
_VALIDATION_SHARE = 0.25
_NEIGHBOUR_COUNTS = (25, 50, 100, 200, 400, 800, 1600, 3200, 6400)
_RADII_IN_CELLS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12, 20)
_TIME_BLOCKS = 20


@dataclass(frozen=True)
class MapScore:
    """A map's log-likelihood of unseen magnitudes less that of a constant b, in nats per event.

    Attributes:
        gain_error: its standard error, from 20 periods of equal length.
        pattern_gain: the gain once each map, the constant included, is multiplied by the one factor that
            suits the unseen events best. It ignores a map's bias, and any drift of the magnitude scale.
        behind_best_error: the standard error of the difference between this gain and the highest.
        warnings: those of an exact map whose fit did not converge.
    """

    name: str
    gain: float
    gain_error: float
    pattern_gain: float
    pattern_gain_error: float
    behind_best_error: float
    warnings: tuple[str, ...] = ()


def map_name(method: Method, with_faults: bool) -> str:
    likelihood = "Exact likelihood" if method == "exact" else "Local moments"
    return f"{likelihood}, {'with' if with_faults else 'without'} faults"


def log_density(
    b: Float[np.ndarray, "*maps events"], sample: MagnitudeSample
) -> Float[np.ndarray, "*maps events"]:
    """The log-likelihood of each event's excess: its bin's probability over the width of the bin."""
    beta, width = b * LN10, sample.bin_width
    return np.log(-np.expm1(-beta * width) / width if width else beta) - beta * sample.excess


def compare_maps(
    earlier: MagnitudeSample,
    later: MagnitudeSample,
    *,
    faults: Sequence[Trace] = (),
    fitted: Mapping[str, BValueMap] | None = None,
    cell_km: float | None = None,
    memory_gb: float | None = None,
) -> list[MapScore]:
    """Score a constant b, the two usual maps, the paper's method and the exact one, with and without faults.

    Every map sees only `earlier`. The radius and the number of neighbours are chosen on its last quarter.
    `fitted` holds maps of `earlier` by name: further ones, or ones that need not be fitted again. If one of
    them, or the Mc of `earlier`, has seen any of the later period, that is warned of as hindsight.
    """
    if min(len(earlier), len(later)) < LEAST_EVENTS:
        raise QuakejaxError(
            f"A comparison needs {LEAST_EVENTS} events in each period, not {len(earlier)} and {len(later)}."
        )
    if earlier.region != later.region or earlier.time.max() > later.time.min():
        raise QuakejaxError(
            "The unseen events must have the same region as the mapped ones, and come after them."
        )
    fitted, cell_km = fitted or {}, cell_km or default_cell_km(earlier.region)
    warn_of_hindsight(earlier.seen_until, later.time.min(), "The completeness of the earlier events")
    for name, given in fitted.items():
        warn_of_hindsight(given.seen_until, later.time.min(), f"The map {name!r}")
    count, radius = _tune_baselines(earlier)
    maps = {
        CONSTANT: np.full(len(later), earlier.regional.b),
        f"Fixed radius, {radius:g} km": _radius_map(earlier, later, radius),
        f"Nearest {count:,} events": _neighbour_map(earlier, later, count),
    }
    methods: tuple[Method, ...] = ("moments", "exact")
    variants = [(method, traces) for method in methods for traces in (((), faults) if len(faults) else ((),))]
    warnings = {}
    with progress("Comparing maps", len(variants)) as advance:
        for method, traces in variants:
            name = map_name(method, bool(len(traces)))
            if method == "exact" or _fills_a_cell(earlier, cell_km):
                fit = fitted.get(name) or fit_bvalue_map(
                    earlier, method=method, faults=traces, cell_km=cell_km, memory_gb=memory_gb
                )
                maps[name] = fit.b_at(*later.epicentres)
                warnings[name] = tuple(warning for warning in fit.warnings if "converge" in warning)
                del fit
            advance(1)
    maps |= {name: fit.b_at(*later.epicentres) for name, fit in fitted.items() if name not in maps}
    return [replace(score, warnings=warnings.get(score.name, ())) for score in score_maps(maps, later)]


def score_maps(maps: Mapping[str, Float[np.ndarray, " events"]], later: MagnitudeSample) -> list[MapScore]:
    """Score each map's b at the unseen events against the first map's."""
    plain = np.array([log_density(b, later) for b in maps.values()])
    rescaled = np.array([log_density(b * _best_factor(b, later), later) for b in maps.values()])
    best = plain[np.argmax(plain.sum(axis=1))]
    return [
        MapScore(
            name,
            *mean_and_error(own - plain[0], later.time),
            *mean_and_error(pattern - rescaled[0], later.time),
            mean_and_error(own - best, later.time)[1],
        )
        for name, own, pattern in zip(maps, plain, rescaled, strict=True)
    ]


def _fills_a_cell(sample: MagnitudeSample, cell_km: float) -> bool:
    try:
        local_moments(sample, Grid.in_km(sample.region, cell_km))
    except QuakejaxError:
        return False
    return True


def _tune_baselines(sample: MagnitudeSample) -> tuple[int, float]:
    is_training = np.arange(len(sample)) < (1 - _VALIDATION_SHARE) * len(sample)
    training, validation = sample[is_training], sample[~is_training]
    counts = [count for count in _NEIGHBOUR_COUNTS if count <= len(training)] or [len(training)]
    radii = [default_cell_km(sample.region) * cells for cells in _RADII_IN_CELLS]
    return (
        max(
            counts,
            key=lambda count: log_density(_neighbour_map(training, validation, count), validation).sum(),
        ),
        max(
            radii, key=lambda radius: log_density(_radius_map(training, validation, radius), validation).sum()
        ),
    )


def _neighbour_map(
    sample: MagnitudeSample, targets: MagnitudeSample, count: int
) -> Float[np.ndarray, " targets"]:
    """Like any such map it is worked out at nodes, here far closer than its neighbourhoods are wide."""
    everywhere = np.concatenate([targets.points, sample.points]) / (4 * default_cell_km(sample.region))
    node = np.unique(split_busy_cells(everywhere, count / 25, levels=7)[: len(targets)], return_inverse=True)[
        1
    ]
    centres = np.asarray(event_sites(targets.points, node).centres)
    return nearest_neighbour_b(sample, centres, [count])[0, node]


def _radius_map(
    sample: MagnitudeSample, targets: MagnitudeSample, radius: float
) -> Float[np.ndarray, " targets"]:
    node = split_busy_cells(targets.points / (radius / 10), np.inf, levels=0)
    return fixed_radius_b(sample, np.asarray(event_sites(targets.points, node).centres), radius)[node]


def _best_factor(b: Float[np.ndarray, " events"], sample: MagnitudeSample) -> float:
    found = minimize_scalar(lambda shift: -log_density(b * np.exp(shift), sample).sum(), bounds=(-3, 3))
    return float(np.exp(found.x))


def mean_and_error(
    values: Float[np.ndarray, " events"], time: Float[np.ndarray, " events"]
) -> tuple[float, float]:
    """Events of one sequence share their surprises, so the error treats only whole periods as independent."""
    block = np.digitize(time, np.linspace(time.min(), time.max(), _TIME_BLOCKS + 1)[1:-1])
    blocks, sums = len(np.unique(block)), np.bincount(block, values - values.mean())
    error = np.sqrt(sums @ sums * blocks / (blocks - 1)) / len(values) if blocks > 1 else np.nan
    return float(values.mean()), float(error)
