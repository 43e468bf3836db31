"""How well a known field of b comes back from magnitudes simulated at real epicentres."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Float

from quakejax.bvalue import MagnitudeSample, fit_bvalue_map, paper_covariance
from quakejax.bvalue.moments import local_moments
from quakejax.bvalue.neighbours import nearest_neighbour_b
from quakejax.bvalue.sites import point_sites
from quakejax.geometry import Grid, Projection, Trace
from quakejax.magnitudes.estimators import LN10
from quakejax.progress import progress
from quakejax.reports.page import Report

BIN_WIDTH = 0.1
WAVELENGTH_KM = 200.0
PRIOR_DRAW, WAVE, STEP, CONSTANT = (
    "Draw from the fault prior",
    "Smooth wave",
    "Step from 0.8 to 1.2",
    "Constant b = 1",
)
NEIGHBOUR_COUNTS = (10, 14, 20, 28, 40, 56, 80, 110, 160, 220, 320, 450, 640, 900, 1280, 1800, 2560, 3600)
_CHECKPOINTS = 4000


@dataclass(frozen=True)
class Recovery:
    """Figures over random points of the cells that have 5 events. Errors are root mean squares in b."""

    field: str
    bias: float
    coverage: float
    error: float
    neighbour_error: float
    neighbours: int
    moment_bias: float
    moment_error: float
    converged: bool


def recover(sample: MagnitudeSample, faults: Sequence[Trace], *, draws: int, seed: int) -> list[Recovery]:
    """Fit the default map, which is not told the true covariance, to each field in turn."""
    generator = np.random.default_rng(seed)
    centres = local_moments(sample, Grid.in_km(sample.region, 10.0)).centres
    checkpoints = generator.choice(centres, _CHECKPOINTS) + generator.uniform(-5, 5, (_CHECKPOINTS, 2))
    places = Projection(*sample.region.centre).to_degrees(*checkpoints.T)
    fields = true_fields(sample, faults, np.concatenate([checkpoints, sample.points]), draws, seed)
    results = []
    with progress("Recovering known fields", len(fields)) as advance:
        for name, field in fields:
            truth, at_events = field[:_CHECKPOINTS], field[_CHECKPOINTS:]
            simulated = simulate_magnitudes(sample, at_events, generator)
            fit = fit_bvalue_map(simulated, faults=faults)
            local, converged = fit.at(*places), not fit.warnings
            low, high = local.interval(0.9)
            moments = fit_bvalue_map(simulated, method="moments", faults=faults).b_at(*places)
            by_count = _error(nearest_neighbour_b(simulated, checkpoints, NEIGHBOUR_COUNTS), truth)
            by_count = np.append(by_count, _error(np.full(len(truth), simulated.regional.b), truth))
            results.append(
                Recovery(
                    name,
                    bias=float(np.expm1(np.log(local.b / truth).mean())),
                    coverage=float(np.mean((low <= truth) & (truth <= high))),
                    error=float(_error(local.b, truth)),
                    neighbour_error=float(by_count.min()),
                    neighbours=(*NEIGHBOUR_COUNTS, len(sample))[int(by_count.argmin())],
                    moment_bias=float(np.expm1(np.log(moments / truth).mean())),
                    moment_error=float(_error(moments, truth)),
                    converged=converged,
                )
            )
            advance(1)
    return results


def simulate_magnitudes(
    sample: MagnitudeSample, b: Float[np.ndarray, " events"], generator: np.random.Generator
) -> MagnitudeSample:
    excess = BIN_WIDTH * np.floor(generator.exponential(1 / (b * LN10)) / BIN_WIDTH)
    return replace(sample, excess=excess, bin_width=BIN_WIDTH)


def true_fields(
    sample: MagnitudeSample,
    faults: Sequence[Trace],
    points: Float[np.ndarray, "points 2"],
    draws: int,
    seed: int,
) -> list[tuple[str, Float[np.ndarray, " points"]]]:
    prior = paper_covariance(sample.region, faults).draw(
        jax.random.key(seed), point_sites(points).clouds(), draws
    )
    east, north = 2 * np.pi * points.T / WAVELENGTH_KM
    return [
        *((PRIOR_DRAW, np.exp(-np.asarray(draw))) for draw in prior.T),
        (WAVE, 1 + 0.2 * np.sin(east) * np.cos(north)),
        (STEP, np.where(points[:, 0] < np.median(sample.points[:, 0]), 0.8, 1.2)),
        (CONSTANT, np.ones(len(points))),
    ]


def add_recovery(report: Report, results: Sequence[Recovery], events: int) -> None:
    report.heading("Recovery of known fields")
    report.text(
        f"Magnitudes were simulated in bins of {BIN_WIDTH:g} at the {events:,} epicentres that the map "
        "uses. Each map is judged at 4,000 random points of the 10 km cells that hold 5 events or more. "
        "The exact method fits its own covariance. The nearest-neighbour map is given the number of "
        "neighbours that comes closest to the truth."
    )
    report.table(
        [
            "Field",
            "Bias",
            "90% intervals cover",
            "Error",
            "Neighbours' error",
            "Error saved",
            "Moments' bias",
            "Moments' error",
        ],
        [
            (
                each.field,
                f"{each.bias:+.2%}",
                f"{each.coverage:.1%}",
                f"{each.error:.4f}",
                f"{each.neighbour_error:.4f} ({each.neighbours:,})",
                f"{1 - each.error / each.neighbour_error:.0%}",
                f"{each.moment_bias:+.1%}",
                f"{each.moment_error:.4f}",
            )
            for each in results
        ],
        "Errors are root mean squares in b. The best number of neighbours is in brackets.",
    )
    for each in results:
        if not each.converged:
            report.warning(f"The fit to the field {each.field!r} did not converge.")


def _error(
    b: Float[np.ndarray, "*maps points"], truth: Float[np.ndarray, " points"]
) -> Float[np.ndarray, "*maps"]:
    return np.sqrt(np.mean((b - truth) ** 2, axis=-1))
