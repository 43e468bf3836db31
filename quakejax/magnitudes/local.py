"""Completeness by place and era, and in the hours after a large event."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from quakejax.errors import QuakejaxError
from quakejax.magnitudes.binning import bin_index, bin_magnitudes, lowest_complete_bin
from quakejax.magnitudes.completeness import MAXC_CORRECTION, complete_threshold, histogram_step
from quakejax.magnitudes.eras import Eras, estimate_mc_by_era
from quakejax.magnitudes.estimators import b_from_excess
from quakejax.mainshocks import rupture_length_km

_NEIGHBOURS = 200
_CLOSE_NEIGHBOURS = 25
_MOST_EXTRA_STEPS = 6
_STABLE_WITHIN = 0.02


@dataclass(frozen=True, eq=False)
class LocalCompleteness:
    """Mc at each event's place and time.

    Attributes:
        mc: the centre of the lowest complete bin, for each event.
        network_mc: the same without the rise that follows large events.
        eras: the periods that were mapped apart, each with its regional Mc.
        corrections: what was added to the fullest bin of each neighbourhood, by era. It is NaN for an era
            that is complete from the catalog's own threshold.
    """

    mc: Float[np.ndarray, " events"]
    network_mc: Float[np.ndarray, " events"]
    eras: Eras
    corrections: tuple[float, ...]


def estimate_local_mc(
    times: Float[np.ndarray, " events"],
    points: Float[np.ndarray, "events 2"],
    magnitudes: Float[np.ndarray, " events"],
    bin_width: float,
    *,
    correction: float | None = None,
) -> LocalCompleteness:
    """Mc for each event, from its neighbours in its era. Times are in days and ascending, points in km.

    A neighbourhood that is complete from the catalog's own threshold keeps it. Elsewhere Mc is the fullest
    bin of the nearest 200 events plus a correction, which by default grows from 0.2 until the era's b-value
    stops rising.
    """
    if correction is not None and not np.isfinite(correction):
        raise QuakejaxError(f"The correction to Mc must be a number, not {correction}.")
    binned = bin_magnitudes(magnitudes, bin_width)
    eras = estimate_mc_by_era(times, binned, bin_width)
    era, after_shocks = eras.index(times), aftershock_mc(times, points, binned)
    network, corrections = np.empty(len(binned)), []
    for index in range(len(eras.mc)):
        members = np.flatnonzero(era == index)
        base, is_peak = _neighbourhood_peaks(points[members], binned[members], bin_width)
        peaked, added = members[is_peak], correction
        if added is None:
            added = _stable_correction(binned[peaked], base[is_peak], after_shocks[peaked], bin_width)
        network[members] = lowest_complete_bin(np.round(base + added * is_peak, 9), bin_width)
        corrections.append(added if is_peak.any() else np.nan)
    mc = lowest_complete_bin(np.maximum(network, after_shocks), bin_width)
    return LocalCompleteness(mc, network, eras, tuple(corrections))


def aftershock_mc(
    times: Float[np.ndarray, " events"],
    points: Float[np.ndarray, "events 2"],
    magnitudes: Float[np.ndarray, " events"],
) -> Float[np.ndarray, " events"]:
    """M - 4.5 - 0.75 log10(days since), the highest over earlier events of M >= 4 nearby.

    The law is Helmstetter, Kagan and Jackson's for Southern California. Nearby is within 50 km plus two
    rupture lengths. It looks only at earlier events, so it does not bias the magnitudes that it keeps.
    """
    lowest = magnitudes.min()
    mc = np.full(len(times), lowest)
    for shock in np.flatnonzero(magnitudes >= 4.0):
        size = magnitudes[shock]
        duration = 10 ** ((size - 4.5 - lowest) / 0.75)
        later = slice(shock + 1, np.searchsorted(times, times[shock] + duration))
        near = np.hypot(*(points[later] - points[shock]).T) <= 50 + 2 * rupture_length_km(size)
        level = size - 4.5 - 0.75 * np.log10(np.maximum(times[later] - times[shock], 1e-6))
        mc[later] = np.maximum(mc[later], np.where(near, level, lowest))
    return mc


def split_busy_cells(
    position: Float[np.ndarray, "events 2"], most_events: float, levels: int
) -> Int[np.ndarray, " events"]:
    """Number the occupied cells of a quadtree whose roots are the unit squares.

    A cell with more than `most_events` is cut in four, up to `levels` times.
    """
    whole = np.floor(position).astype(np.int64)
    whole -= whole.min(axis=0)
    _, cell, counts = np.unique(whole @ [whole[:, 1].max() + 1, 1], return_inverse=True, return_counts=True)
    for level in range(1, levels + 1):
        quarter = (np.floor(position * 2**level).astype(np.int64) % 2) @ [2, 1]
        child = 4 * cell + quarter * (counts[cell] > most_events)
        counts = np.bincount(child)
        cell, counts = (np.cumsum(counts > 0) - 1)[child], counts[counts > 0]
    return cell


def _neighbourhood_peaks(
    points: Float[np.ndarray, "events 2"], binned: Float[np.ndarray, " events"], bin_width: float
) -> tuple[Float[np.ndarray, " events"], np.ndarray]:
    """For each event the catalog's threshold or else its neighbours' fullest bin, and which it is."""
    from scipy.spatial import KDTree

    extent = max(np.ptp(points, axis=0).max(), 1e-3)
    cell = split_busy_cells((points - points.min(axis=0)) / extent, _CLOSE_NEIGHBOURS, levels=10)
    centres = np.column_stack([np.bincount(cell, axis) / np.bincount(cell) for axis in points.T])
    count = min(_NEIGHBOURS, len(points))
    neighbours = binned[KDTree(points).query(centres, k=count)[1].reshape(-1, count)]

    step = histogram_step(bin_width)
    index = bin_index(neighbours, step)
    lowest, bins = index.min(), np.ptp(index) + 3
    flat = (index - lowest + 1 + bins * np.arange(len(centres))[:, None]).ravel()
    counts = np.bincount(flat, minlength=bins * len(centres)).reshape(-1, bins)
    base = (lowest + np.argmax(counts[:, :-2] + 2 * counts[:, 1:-1] + counts[:, 2:], axis=1)) * step
    # At the edge of a network the 200 reach far into better-watched ground. The closest few show it.
    close, wide = (
        np.quantile(part, 0.25, axis=1) for part in (neighbours[:, :_CLOSE_NEIGHBOURS], neighbours)
    )
    lift = step * np.floor(np.maximum(close - wide - 0.1, 0) / step + 1e-6)
    base, is_peak = base + lift, np.ones(len(centres), dtype=bool)

    cut = binned.min()
    for place in np.flatnonzero((neighbours.min(axis=1) <= cut + step + 1e-6) & (lift == 0)):
        if (threshold := complete_threshold(neighbours[place], bin_width)) is not None:
            # Unbinned, the smallest of 200 lies a little above the cut, and would count as an excess of 0.
            base[place], is_peak[place] = (cut if threshold < cut + step / 2 else threshold), False
    return base[cell], is_peak[cell]


def _stable_correction(
    binned: Float[np.ndarray, " events"],
    peaks: Float[np.ndarray, " events"],
    floor: Float[np.ndarray, " events"],
    bin_width: float,
) -> float:
    """The least correction beyond which b rises by no more than 2% plus its noise over three more steps."""
    corrections = np.round(MAXC_CORRECTION + histogram_step(bin_width) * np.arange(_MOST_EXTRA_STEPS + 4), 9)
    fits = []
    for correction in corrections:
        excess = binned - lowest_complete_bin(np.maximum(peaks + correction, floor), bin_width)
        if (excess > 1e-6).sum() < 50:
            break
        fits.append(b_from_excess(excess[excess >= -1e-6], bin_width))
    for correction, fit, later in zip(corrections, fits, fits[3:], strict=False):
        if later.b - fit.b <= _STABLE_WITHIN * fit.b + later.sd:
            return float(correction)
    return float(corrections[np.clip(len(fits) - 3, 0, _MOST_EXTRA_STEPS)])
