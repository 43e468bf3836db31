"""The steps in which magnitudes are reported, and rounding to coarser ones."""

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from quakejax.errors import QuakejaxError

USUAL_BIN_WIDTH = 0.1
USUAL_STEPS = (1.0, 0.5, 0.25, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001)
_SLACK = 2e-6  # Covers magnitudes up to 10 that were once stored as float32.


def as_magnitudes(magnitudes: ArrayLike) -> Float[np.ndarray, "*events"]:
    """Magnitudes as float64, refusing missing ones."""
    values = np.asarray(magnitudes, dtype=float)
    if not (finite := np.isfinite(values)).all():
        raise QuakejaxError(f"Event {np.argmin(finite) + 1} has no magnitude. Leave such events out first.")
    return values


def bin_index(magnitudes: ArrayLike, bin_width: float) -> Int[np.ndarray, "*events"]:
    """The whole number k of the nearest bin centre k * bin_width, rounding half up."""
    return np.floor((as_magnitudes(magnitudes) + _SLACK) / bin_width + 0.5).astype(np.int64)


def bin_magnitudes(magnitudes: ArrayLike, bin_width: float) -> Float[np.ndarray, "*events"]:
    """Round half up to multiples of `bin_width`, so that 2.95 becomes 3.0. A width of 0 changes nothing.

    Example:
        >>> from quakejax.magnitudes import bin_magnitudes
        >>> bin_magnitudes([2.94, 2.95, 3.26], 0.1)
        array([2.9, 3. , 3.3])
    """
    if not 0 <= bin_width < np.inf:
        raise QuakejaxError(f"The magnitude bin width must be 0 (continuous) or positive, not {bin_width:g}.")
    if bin_width == 0:
        return as_magnitudes(magnitudes)
    return np.round(bin_index(magnitudes, bin_width) * bin_width, 9)


def lowest_complete_bin(mc: ArrayLike, bin_width: float) -> Float[np.ndarray, "*events"]:
    """The first bin centre at or above `mc`."""
    mc = np.asarray(mc, dtype=float)
    return mc if bin_width == 0 else np.round(np.ceil((mc - _SLACK) / bin_width) * bin_width, 9)


def detect_bin_width(magnitudes: ArrayLike) -> float:
    """The coarsest step on which all the magnitudes lie, or 0 if they are continuous.

    Magnitudes that were binned and then converted are found too: 0.85 M has steps of 0.085, even if it was
    then written with two decimals.
    """
    values = as_magnitudes(magnitudes).ravel()
    distinct = np.unique(values.round(6))
    if len(distinct) < 2:
        return USUAL_BIN_WIDTH
    # A few events can fall on a coarse or odd step by chance.
    if len(values) >= 30 and len(distinct) >= 5:
        gaps = np.diff(distinct)
        if (smallest := gaps.min()) > 0.005:
            step = float(np.ptp(distinct) / np.round(gaps / smallest).sum())
            if _on_step(distinct - distinct[0], step, 10 * _SLACK).all():
                return round(step, 6)
        if len(values) >= 3 * len(distinct) and (converted := _rounded_step(distinct)) is not None:
            return converted
    steps = (step for step in USUAL_STEPS if step <= USUAL_BIN_WIDTH or len(values) >= 30)
    return next((step for step in steps if _on_step(distinct, step).all()), 0.0)


def choose_bin_width(magnitudes: ArrayLike) -> float:
    """The finest width whose bins fill evenly.

    This is the detected step, or 0.1 where a catalog mixes precisions and so piles up on tenths.
    """
    values = as_magnitudes(magnitudes).ravel()
    step = detect_bin_width(values)
    if step > 0.05 or (step > 0 and not _on_step(np.array(USUAL_BIN_WIDTH), step)):
        # Rounded steps that lie along the bins' edges would fall now on one side, and now on the other.
        offsets = values / step - bin_index(values, step)
        return 2 * step if np.ptp(offsets) > 0.5 else step
    # The lowest tenth is left out: in a catalog cut there it is the fullest bin by right.
    values = values[values > values.min() + 0.05]
    expected = len(values) * step / USUAL_BIN_WIDTH
    excess = _on_step(values, USUAL_BIN_WIDTH).sum() - expected
    return USUAL_BIN_WIDTH if excess > 0.01 * len(values) + 4 * np.sqrt(expected) + 2 else step


def check_bin_width(magnitudes: ArrayLike, bin_width: float) -> None:
    """Refuse a width that would leave some bins with more of the reported steps than others."""
    step = detect_bin_width(magnitudes)
    if np.size(magnitudes) < 30 or step <= 0.011:
        return
    if bin_width < step - _SLACK or not _on_step(np.array(bin_width), step):
        raise QuakejaxError(
            f"The magnitudes come in steps of {step:g}, so bins of {bin_width:g} would fill unevenly and "
            f"bias b. Use a bin width of {step:g} or a multiple of it."
        )


def _rounded_step(distinct: Float[np.ndarray, " values"]) -> float | None:
    """The step of values that are evenly spaced but for their rounding to two decimals."""
    gaps = np.diff(distinct)
    if len(distinct) < 8 or gaps.min() < 0.035 or not _on_step(distinct, 0.01).all():
        return None
    is_single = gaps < 1.5 * gaps.min()
    index = np.append(0, np.cumsum(np.round(gaps / gaps[is_single].mean())))
    fitted = np.polyfit(index, distinct, 1)[0]
    steps = (round(float(fitted), digits) for digits in (2, 3, 4))
    fitting = (step for step in steps if np.ptp(distinct - step * index) <= 0.01 + 10 * _SLACK)
    return next(fitting, None) if is_single.sum() >= 6 else None


def _on_step(values: Float[np.ndarray, "*events"], step: float, slack: float = _SLACK) -> np.ndarray:
    return np.abs(values - step * np.round(values / step)) <= slack
