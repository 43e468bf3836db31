"""Whether b is stable above a threshold and over time, as it is in a complete catalog.

No large catalog follows Gutenberg-Richter exactly, so a departure counts only if it is both beyond chance
and large enough to matter. Magnitudes are binned, and in time order.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from quakejax.magnitudes.binning import bin_index
from quakejax.magnitudes.completeness import histogram_step
from quakejax.magnitudes.estimators import LN10, beta_from_mean

Values = Float[np.ndarray, " events"]

_SLACK = 1e-6
_FEWEST = 20
_RISES = ((0.3, 1.08), (0.5, 1.08), (1.0, 1.35))  # A step up in threshold, and the factor on b that matters.
_CHANGE_THAT_MATTERS = 1.15
_CHANGE_CHI_SQUARE = 20.0  # For the best of all splits: about one complete catalog in a thousand passes it.
_MOST_SHADOWS = 2000


class Rise(NamedTuple):
    """b at the threshold, and the larger b from a `higher` one."""

    b: float
    higher: float
    higher_b: float


class Change(NamedTuple):
    """b before and after the event at `time`, which is the last of the earlier ones."""

    time: float
    before: float
    after: float


class Spike(NamedTuple):
    """A magnitude that is far commoner than its neighbours."""

    magnitude: float
    events: int


def shadow_levels(times: Values, magnitudes: Values) -> Values:
    """The magnitude below which each event's neighbours in time may be hidden by an earlier large event.

    It is M - 4 - 0.75 log10(lag in days), half a unit above the law of Helmstetter et al., for 30 days.
    It depends on earlier events alone, so choosing events by it does not bias b.
    """
    levels = np.full(len(times), -np.inf)
    largest = np.argsort(magnitudes)[-_MOST_SHADOWS:]
    for index in largest[magnitudes[largest] >= magnitudes.min(initial=np.inf) + 2]:
        after = slice(*np.searchsorted(times, times[index] + np.array([0.0, 30.0]), side="right"))
        cast = magnitudes[index] - 4.0 - 0.75 * np.log10(times[after] - times[index])
        levels[after] = np.maximum(levels[after], np.minimum(cast, magnitudes[index] - 1.0))
    return levels


def plain_b(magnitudes: Values, mc: float, bin_width: float) -> float:
    """The b-value of magnitudes that are all at or above `mc`. Infinite if all equal it."""
    mean = magnitudes.mean() - mc
    return float(beta_from_mean(mean, bin_width)) / LN10 if mean > _SLACK else np.inf


def find_rise(magnitudes: Values, mc: float, bin_width: float, *, sigmas: float = 3.5) -> Rise | None:
    """The first higher threshold at which b is clearly larger (after Cao and Gao), if there is one."""
    if len(magnitudes) < 2 * _FEWEST:
        return None
    b, step = plain_b(magnitudes, mc, bin_width), histogram_step(bin_width)
    for up, factor in _RISES:
        higher = round(mc + step * max(round(up / step), 1), 9)
        upper = magnitudes[magnitudes >= higher - _SLACK]
        if not _FEWEST <= len(upper) < len(magnitudes):
            continue
        higher_b = plain_b(upper, higher, bin_width)
        # The two estimates share the upper events, so their variances subtract.
        sd = np.sqrt(1 / len(upper) - min(1 / len(magnitudes), 0.5 / len(upper)))
        if max(factor, np.exp(sigmas * sd)) * b < higher_b < np.inf:
            return Rise(b, higher, higher_b)
    return None


def find_change(times: Values, magnitudes: Values, mc: float, bin_width: float) -> Change | None:
    """The likeliest time at which b changed, by the ratio of exponential likelihoods, if it clearly did.

    A tenth of the events must follow it. Three may do before it, as historical events are few.
    """
    count = len(times)
    if count < 2 * _FEWEST:
        return None
    sums = np.cumsum(magnitudes - mc + max(bin_width / 2, _SLACK))
    earlier = np.arange(3, count - max(count // 10, _FEWEST) + 1)
    before, after = sums[earlier - 1] / earlier, (sums[-1] - sums[earlier - 1]) / (count - earlier)
    gain = count * np.log(sums[-1] / count) - earlier * np.log(before) - (count - earlier) * np.log(after)
    lasts = times[earlier] - times[0] >= 0.02 * (times[-1] - times[0])
    lasts &= times[earlier] > times[earlier - 1]  # Tied events are in order of size.
    gain[~lasts | (np.abs(np.log(before / after)) < np.log(_CHANGE_THAT_MATTERS))] = 0.0
    if 2 * gain.max() < _CHANGE_CHI_SQUARE:
        return None
    cut = earlier[np.argmax(gain)]
    parts = (plain_b(part, mc, bin_width) for part in (magnitudes[:cut], magnitudes[cut:]))
    return Change(float(times[cut - 1]), *parts)


def find_spikes(magnitudes: Values, bin_width: float) -> list[Spike]:
    """Single values that tower over the bins on both sides, as a placeholder for no magnitude does."""
    step = histogram_step(bin_width)
    if step > 0.25 or len(magnitudes) < _FEWEST or np.ptp(magnitudes) < 5 * step:
        return []
    bins = bin_index(magnitudes, step)
    counts = np.pad(np.bincount(bins - bins.min()), 3)
    spikes = []
    for at in np.flatnonzero(counts > 8):
        neighbour = max(counts[at - 3 : at].max(), counts[at + 1 : at + 4].max())
        if counts[at] > 3 * neighbour + 3 * np.sqrt(counts[at]):
            values, repeats = np.unique(magnitudes[bins == bins.min() + at - 3], return_counts=True)
            if repeats.max() > counts[at] / 2:
                spikes.append(Spike(float(values[np.argmax(repeats)]) + 0.0, int(repeats.max())))
    return spikes
