"""Residuals of a fitted point process, in time and in space."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.special import kolmogorov, ndtr, ndtri, pdtr, pdtrc

from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid
from quakejax.times import format_period

SIGNIFICANCE = 0.01
OUTLYING_SCORE = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class TimeResiduals(Displayed):
    """Time rescaling (Ogata 1988): under the true model, transformed times are Poisson with rate 1.

    The p-values ignore that the parameters were fitted, which makes them lenient.

    Attributes:
        time: of each event, in days.
        transformed: the integral of the model's rate from the start of the window to each event.
        expected: the same integral to the end of the window.
        doubted: there are warnings about the events or the fit, so passing these tests vouches for nothing.
    """

    time: Float[np.ndarray, " events"]
    transformed: Float[np.ndarray, " events"]
    expected: float
    doubted: bool = False

    @property
    def uniforms(self) -> Float[np.ndarray, " events"]:
        """1 - exp(-interval), independent and uniform under the true model."""
        return -np.expm1(-np.maximum(np.diff(self.transformed, prepend=0.0), 0.0))

    @property
    def interval_test(self) -> tuple[float, float]:
        """Kolmogorov-Smirnov distance and p-value of the intervals against the unit exponential."""
        return _uniformity(self.uniforms)

    @property
    def trend_test(self) -> tuple[float, float]:
        """The same of the transformed times against the uniform, which finds spells of too many or few."""
        return _uniformity(self.transformed / self.expected)

    @property
    def correlation_test(self) -> tuple[float, float]:
        """The correlation of successive intervals' uniforms, and its p-value."""
        centred = self.uniforms - self.uniforms.mean()
        correlation = float(centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300))
        return correlation, float(2 * ndtr(-abs(correlation) * np.sqrt(len(centred))))

    @property
    def passed(self) -> bool:
        """Whether all three tests pass at the 1% level."""
        return not self._faults()

    @property
    def verdict(self) -> str:
        if faults := self._faults():
            return f"The model misses some of the timing of events: {'; '.join(faults)}."
        if self.doubted:
            return "The tests of timing are inconclusive: they cannot see the faults that the warnings name."
        return "The rescaled times look like a Poisson process, as they should if the model is right."

    def summary(self) -> dict[str, object]:
        tests = {
            "intervals": self.interval_test,
            "trend": self.trend_test,
            "correlation": self.correlation_test,
        }
        results = {name: {"statistic": value, "p_value": p} for name, (value, p) in tests.items()}
        outcome = {"passed": self.passed, "doubted": self.doubted}
        return {"observed": len(self.time), "expected": self.expected, **results, **outcome}

    def _display(self) -> Display:
        period = format_period(self.time[0], self.time[-1])
        facts = {"Events": f"{len(self.time):,}, from {period}", "Expected": self.expected}
        rows = [
            ["Intervals are exponential", *self.interval_test],
            ["The running count follows the model's", *self.trend_test],
            ["Successive intervals are independent", *self.correlation_test],
        ]
        header = ["Test", "Statistic", "p-value"]
        return Display("TimeResiduals", facts | {"Verdict": self.verdict}, header, rows)

    def _faults(self) -> list[str]:
        tests = {
            "the rescaled intervals are not exponential (largest gap {:.1%})": self.interval_test,
            "the running count strays from the model's (by up to {:.1%} of all events)": self.trend_test,
            "successive intervals are correlated ({:.2f})": self.correlation_test,
        }
        return [fault.format(value) for fault, (value, p) in tests.items() if p < SIGNIFICANCE]


@dataclass(frozen=True, eq=False, repr=False)
class SpatialResiduals(Displayed):
    """Observed counts against the integral of the model's rate, in each cell of a grid."""

    grid: Grid
    observed: Int[np.ndarray, " cells"]
    expected: Float[np.ndarray, " cells"]

    @property
    def scores(self) -> Float[np.ndarray, " cells"]:
        """Normal scores of the Poisson mid-p values, positive where there are more events than expected.

        Unlike (observed - expected) / sqrt(expected) they stay honest where few events are expected. Cells
        with neither rate nor events, such as those outside the region, are NaN.
        """
        count, rate, previous = self.observed, self.expected, np.maximum(self.observed - 1, 0)
        below = (pdtr(count, rate) + np.where(count > 0, pdtr(previous, rate), 0.0)) / 2
        above = (pdtrc(count, rate) + np.where(count > 0, pdtrc(previous, rate), 1.0)) / 2
        size = -ndtri(np.maximum(np.minimum(below, above), 1e-300))
        return np.where((rate > 0) | (count > 0), np.sign(below - above) * size, np.nan)

    @property
    def verdict(self) -> str:
        counts = self.summary()
        return (
            f"Of {counts['cells']:,} cells, {counts['too_many']:,} have far more events than the model "
            f"expects and {counts['too_few']:,} far fewer (beyond {OUTLYING_SCORE:g} standard deviations). "
            f"Chance alone would give about {counts['cells'] * ndtr(-OUTLYING_SCORE):.1f} of each."
        )

    def summary(self) -> dict[str, int]:
        scores = self.scores
        return {
            "cells": int(np.isfinite(scores).sum()),
            "too_many": int((scores > OUTLYING_SCORE).sum()),
            "too_few": int((scores < -OUTLYING_SCORE).sum()),
        }

    def _display(self) -> Display:
        facts = {"Events": self.observed.sum(), "Expected": self.expected.sum(), "Verdict": self.verdict}
        return Display("SpatialResiduals", facts)


def time_residuals(time: ArrayLike, transformed: ArrayLike, expected: float | None = None) -> TimeResiduals:
    """Residuals from each event's time and transformed time. `expected` defaults to the last of those."""
    time, transformed = np.asarray(time, dtype=float), np.asarray(transformed, dtype=float)
    if time.ndim != 1 or time.shape != transformed.shape or len(time) < 2:
        raise QuakejaxError("Time residuals need at least two events, each with one transformed time.")
    expected = float(transformed[-1] if expected is None else expected)
    # Sums in float32 can step back a little between events that are close in time.
    if not (expected > 0 and (np.diff(transformed, prepend=0.0, append=expected) >= -1e-4 * expected).all()):
        raise QuakejaxError("Transformed times must rise from 0 to the expected number of events.")
    return TimeResiduals(time, transformed, expected)


def spatial_residuals(grid: Grid, observed: ArrayLike, expected: ArrayLike) -> SpatialResiduals:
    """Residuals from the observed and expected number of events in each cell."""
    observed, expected = np.ravel(observed), np.ravel(expected).astype(float)
    if not len(observed) == len(expected) == grid.size or not (np.isfinite(expected) & (expected >= 0)).all():
        raise QuakejaxError(
            "Spatial residuals need a count and an expected count of 0 or more for each cell."
        )
    return SpatialResiduals(grid, observed.astype(np.int64), expected)


def _uniformity(values: Float[np.ndarray, " events"]) -> tuple[float, float]:
    """The Kolmogorov-Smirnov test, with Stephens' (1970) correction for small samples."""
    count = len(values)
    gap = np.sort(values) - np.arange(count) / count
    distance = float(max(gap.max(), 1 / count - gap.min()))
    return distance, float(kolmogorov(distance * (count**0.5 + 0.12 + 0.11 / count**0.5)))
