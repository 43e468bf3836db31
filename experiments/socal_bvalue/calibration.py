"""Whether intervals hold the truth as often as they claim, over many fields at real epicentres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree
from scipy.special import ndtri

from experiments.socal_bvalue.recovery import simulate_magnitudes
from quakejax.bvalue import MagnitudeSample, fit_bvalue_map
from quakejax.geometry import Projection
from quakejax.kernels.covariance import AbstractCovariance, IsotropicCovariance
from quakejax.magnitudes.estimators import LN10
from quakejax.progress import progress
from quakejax.reports.page import Report

LEVELS = (0.5, 0.9, 0.99)
SCALES = ((0.15, 6.0), (0.08, 1.0))
"""The sd of ln b and the length in km of the two parts of the prior."""

_EVENTS = 8000
_CHECKPOINTS = 1000
_CHECKPOINT_SCATTER_KM = 2.0
_CELL_KM = 4.0
_COSINES = 200

_Points = Float[np.ndarray, "points 2"]
_Field = Callable[[_Points, np.random.Generator], Float[np.ndarray, " points"]]
"""A random field of ln b."""


@dataclass(frozen=True)
class Calibration:
    """Shares of the checkpoints, over all draws.

    Attributes:
        coverage: for each of LEVELS.
        least: with `most`, the range of the single draws' coverage at 90%.
        error_ratio: the root mean square of the error in posterior sds. Below 1, intervals are too wide.
    """

    field: str
    draws: int
    coverage: tuple[float, ...]
    least: float
    most: float
    error_ratio: float


def _smoothed_noise(scales: Sequence[tuple[float, float]]) -> _Field:
    """Random cosines have the prior's covariance, and share no code with the library."""

    def field(points: _Points, generator: np.random.Generator) -> Float[np.ndarray, " points"]:
        total = np.zeros(len(points))
        for amplitude, length in scales:
            phases = points @ generator.normal(0, 1 / (2**0.5 * length), (2, _COSINES))
            total += amplitude * np.cos(phases + generator.uniform(0, 2 * np.pi, _COSINES)).sum(axis=1)
        return np.sqrt(2 / _COSINES) * total

    return field


def _wave(points: _Points, generator: np.random.Generator) -> Float[np.ndarray, " points"]:
    east, north = (2 * np.pi * (points / 120 + generator.uniform(size=2))).T
    return np.log(1 + 0.2 * np.sin(east) * np.cos(north))


def _blocks(points: _Points, generator: np.random.Generator) -> Float[np.ndarray, " points"]:
    centres = generator.uniform(points.min(axis=0), points.max(axis=0), (12, 2))
    return generator.normal(0, 0.17, len(centres))[KDTree(centres).query(points)[1]]


def _spots(points: _Points, generator: np.random.Generator) -> Float[np.ndarray, " points"]:
    return np.log(0.6) * (KDTree(generator.choice(points, 4)).query(points)[0] < 3)


FIELDS: dict[str, _Field] = {
    "From the prior": _smoothed_noise(SCALES),
    "Rough at every scale": _smoothed_noise([(0.07, 2.0**power) for power in range(-1, 5)]),
    "Smooth wave": _wave,
    "Blocks with sharp edges": _blocks,
    "Four spots of low b": _spots,
}


def calibrate(sample: MagnitudeSample, *, draws: int, seed: int) -> list[Calibration]:
    """The first check is told the true covariance, which is quick, so it gets five times the draws."""
    generator = np.random.default_rng(seed)
    sample = sample[np.sort(generator.permutation(len(sample))[:_EVENTS])]
    known = IsotropicCovariance(*SCALES[0]) + IsotropicCovariance(*SCALES[1])
    checks: list[tuple[str, _Field, AbstractCovariance | None, int]] = [
        ("From the prior, which the fit is told", FIELDS["From the prior"], known, 5 * draws),
        *((name, field, None, draws) for name, field in FIELDS.items()),
    ]
    results = []
    with progress("Calibrating", len(checks)) as advance:
        for name, field, covariance, count in checks:
            errors = np.abs([_errors(sample, field, covariance, generator) for _ in range(count)])
            covered = np.array([(errors < ndtri((1 + level) / 2)).mean(axis=1) for level in LEVELS])
            at_90, ratio = covered[LEVELS.index(0.9)], float(np.sqrt(np.mean(errors**2)))
            results.append(
                Calibration(name, count, tuple(covered.mean(axis=1)), at_90.min(), at_90.max(), ratio)
            )
            advance(1)
    return results


def _errors(
    sample: MagnitudeSample,
    field: _Field,
    covariance: AbstractCovariance | None,
    generator: np.random.Generator,
) -> Float[np.ndarray, " checkpoints"]:
    """Of one simulated map, in posterior sds."""
    points = generator.normal(generator.choice(sample.points, _CHECKPOINTS), _CHECKPOINT_SCATTER_KM)
    truth, at_events = np.split(
        np.exp(field(np.concatenate([points, sample.points]), generator)), [_CHECKPOINTS]
    )
    simulated = simulate_magnitudes(sample, at_events, generator)
    fit = fit_bvalue_map(simulated, covariance=covariance, tune=covariance is None, cell_km=_CELL_KM)
    local = fit.at(*Projection(*sample.region.centre).to_degrees(*points.T))
    return (local.nu + np.log(truth * LN10)) / np.sqrt(local.nu_variance)


def add_calibration(report: Report, results: Sequence[Calibration]) -> None:
    report.heading("Calibration of the intervals")
    report.text(
        f"Magnitudes were simulated at up to {_EVENTS:,} epicentres of the San Jacinto area, and mapped in "
        f"cells of {_CELL_KM:g} km. Each map is judged at {_CHECKPOINTS:,} points near the epicentres."
    )
    report.table(
        [
            "Field",
            "Draws",
            *(f"{level:.0%} intervals cover" for level in LEVELS),
            "Single draws, at 90%",
            "Error / sd",
        ],
        [
            (
                each.field,
                each.draws,
                *(f"{share:.1%}" for share in each.coverage),
                f"{each.least:.0%} to {each.most:.0%}",
                f"{each.error_ratio:.2f}",
            )
            for each in results
        ],
        "Except in the first row, each map fits its own covariance.",
    )
