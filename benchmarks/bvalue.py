"""b-value maps: the paper's solve against scikit-learn's Gaussian process, and the exact likelihood."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from jaxtyping import Float

from benchmarks.harness import Bench
from quakejax.bvalue import MagnitudeSample, fit_bvalue_map
from quakejax.bvalue.moments import PRIOR_MEAN, local_moments
from quakejax.bvalue.samples import to_points
from quakejax.geometry import Grid, Projection, Region, Trace
from quakejax.kernels.covariance import IsotropicCovariance
from quakejax.magnitudes.estimators import LN10

_EVENTS_A_CELL = 40
_Values = Float[np.ndarray, "2 points"]


def run(bench: Bench) -> None:
    bench.size_name = "cells"
    bench.note(
        "Events are simulated in half of the 10 km cells of a square, and each case fits them and gives the "
        "mean and variance at every point of a map. scikit-learn takes each cell as a point, under a fixed "
        "isotropic kernel. quakejax averages over the cells, which is the cause of the difference in nu."
    )
    for cells in (200,) if bench.quick else (500, 2000):
        _compare(bench, cells, points=2000 if bench.quick else 50_000)
    if bench.quick:
        return
    _against_the_dense_solve(bench, 4000)
    for cells in (2500, 10_000, 40_000):
        sample, _ = simulate(cells, bench.seed)
        bench.measure(
            "Exact likelihood, isotropic, tuned", partial(_map, sample, 50_000), size=cells, once=True
        )


def simulate(cells: int, seed: int) -> tuple[MagnitudeSample, list[Trace]]:
    """Events with a wavy b in that many cells, and straight faults of any strike."""
    generator, half = np.random.default_rng(seed), np.sqrt(2 * cells) * 10 / 111.2 / 2
    region = Region.box(-half, half, -half, half)
    grid = Grid.in_km(region, 10.0)
    centres = generator.choice(to_points(region, *grid.centres()), cells, replace=False)
    points = np.repeat(centres, _EVENTS_A_CELL, axis=0)
    points += generator.uniform(-4.99, 4.99, points.shape)
    b = 1 + 0.2 * np.sin(points[:, 0] / 30) * np.cos(points[:, 1] / 30)
    excess, zeros = 0.1 * np.floor(generator.exponential(10 / (b * LN10))), np.zeros(len(points))
    ends = centres[::10, None] + generator.normal(0, 20, (len(centres[::10]), 2, 2))
    faults = [Trace(np.column_stack(Projection(0.0, 0.0).to_degrees(*pair.T))) for pair in ends]
    return MagnitudeSample(region, 0.1, zeros, points, zeros, excess, {}, "0 everywhere"), faults


def map_points(region: Region, count: int) -> tuple[np.ndarray, np.ndarray]:
    return Grid.in_degrees(region, 2 * region.bounds[1] / np.ceil(np.sqrt(count))).centres()


def _map(sample: MagnitudeSample, points: int, **options: Any) -> _Values:
    local = fit_bvalue_map(sample, cell_km=10.0, **options).at(*map_points(sample.region, points))
    return np.stack([local.nu, local.nu_variance])


def _against_the_dense_solve(bench: Bench, cells: int) -> None:
    sample, _ = simulate(cells, bench.seed)
    covariance = IsotropicCovariance(0.15, 25.0) + IsotropicCovariance(0.05, 2.0)
    fixed = partial(_map, sample, 2000, covariance=covariance, tune=False)
    dense = bench.measure("Fixed covariance, dense", partial(fixed, dense=True), size=cells, once=True)
    sparse = bench.measure("Fixed covariance, sparse", fixed, size=cells, baseline=dense, once=True)
    (mean, variance), (dense_mean, dense_variance) = sparse.output, dense.output
    sparse.figures["largest error of a mean, in sds"] = float(
        np.max(np.abs(mean - dense_mean) / np.sqrt(dense_variance))
    )
    sparse.figures["largest relative error of an sd"] = float(
        np.max(np.abs(np.sqrt(variance / dense_variance) - 1))
    )


def _compare(bench: Bench, cells: int, points: int) -> None:
    sample, faults = simulate(cells, bench.seed)
    places, baseline = map_points(sample.region, points), None

    ours = partial(_map, sample, points)

    if find_spec("sklearn"):
        baseline = bench.measure("scikit-learn", lambda: _scikit_learn(sample, places), size=cells)
    else:
        bench.note("scikit-learn is not installed, so there is no baseline.")
    isotropic = bench.measure(
        "Local moments, isotropic", lambda: ours(method="moments"), size=cells, baseline=baseline
    )
    if baseline is not None:
        isotropic.figures["largest difference in nu"] = float(
            np.abs(isotropic.output - baseline.output)[0].max()
        )
    bench.measure(
        "Local moments, with faults",
        lambda: ours(method="moments", faults=faults),
        size=cells,
        baseline=baseline,
    )
    bench.measure("Exact likelihood, with faults, tuned", lambda: ours(faults=faults), size=cells, once=True)


def _scikit_learn(sample: MagnitudeSample, places: tuple[np.ndarray, np.ndarray]) -> _Values:
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF

    moments = local_moments(sample, Grid.in_km(sample.region, 10.0))
    process = GaussianProcessRegressor(
        0.04 * RBF(10 * np.sqrt(2)), alpha=np.pi**2 / 6 / moments.n_events, optimizer=None
    )
    process.fit(moments.centres, moments.moment - PRIOR_MEAN)
    parts = [
        process.predict(part, return_std=True)
        for part in np.array_split(to_points(sample.region, *places), 10)
    ]
    mean, sd = np.concatenate(parts, axis=1)
    return np.stack([PRIOR_MEAN + mean, sd**2])
