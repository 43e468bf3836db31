"""The magnitudes that a map may use: each one's excess over the completeness of its place and time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Coordinates, Projection, Region
from quakejax.magnitudes import BValue, Eras, bin_magnitudes
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.magnitudes.estimators import b_from_excess, positive_differences
from quakejax.magnitudes.local import aftershock_mc, estimate_local_mc, split_busy_cells
from quakejax.selection.events import count_by_reason
from quakejax.selection.steps import settle_bin_width
from quakejax.times import TimeLike, format_period, to_days

LEAST_EVENTS = 20
NO_RISE = "no larger than the event before"
STRICT_RISE = 0.2
"""Detection fades over a range of magnitudes, so an event must clear the one before by this much."""
_SEQUENCE_KM = 100.0
_COLUMNS = ("time", "points", "threshold", "excess")


@dataclass(frozen=True, eq=False, repr=False)
class MagnitudeSample(Displayed):
    """Events whose `excess` follows Gutenberg-Richter from 0, with the b-value of their place.

    Attributes:
        points: km east and north of the region's centre.
        threshold: the centre of the lowest bin in which each event would have been kept.
        excess: the binned magnitude less that.
        left_out: the number of the catalog's other events, by reason.
        mc_source: how Mc was found, in words.
        eras: the periods in which Mc was mapped apart, if it was estimated.
        mc_seen_until: the last event that Mc was estimated from, in days since 1970. It stays with any
            part of the sample.
    """

    region: Region
    bin_width: float
    time: Float[np.ndarray, " events"]
    points: Float[np.ndarray, "events 2"]
    threshold: Float[np.ndarray, " events"]
    excess: Float[np.ndarray, " events"]
    left_out: Mapping[str, int]
    mc_source: str
    eras: Eras | None = None
    mc_seen_until: float | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: Bool[np.ndarray, " events"] | Int[np.ndarray, " kept"]) -> "MagnitudeSample":
        return replace(self, **{name: getattr(self, name)[which] for name in _COLUMNS})

    def _followed_by(self, later: "MagnitudeSample") -> "MagnitudeSample":
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(later, name)]) for name in _COLUMNS
        }
        return replace(self, **joined)

    def select(self, *, start: TimeLike | None = None, end: TimeLike | None = None) -> "MagnitudeSample":
        """The events in [start, end)."""
        first, last = -np.inf if start is None else to_days(start), np.inf if end is None else to_days(end)
        return self[(self.time >= first) & (self.time < last)]

    @property
    def seen_until(self) -> float:
        """The last event that is in the sample or helped to set its Mc, in days since 1970."""
        return float(self.time.max(initial=-np.inf if self.mc_seen_until is None else self.mc_seen_until))

    @property
    def regional(self) -> BValue:
        """One b-value for all the events."""
        return b_from_excess(self.excess, self.bin_width)

    @property
    def epicentres(self) -> tuple[Float[np.ndarray, " events"], Float[np.ndarray, " events"]]:
        """Longitude and latitude."""
        return Projection(*self.region.centre).to_degrees(*self.points.T)

    def _display(self) -> Display:
        facts = {"region": str(self.region), "Mc": self.mc_source, "bin width": self.bin_width}
        if len(self):
            facts = {"period": format_period(self.time.min(), self.time.max()), **facts}
        if self.left_out:
            facts["left out"] = count_by_reason(self.left_out)
        return Display(f"Sample of {len(self):,} complete magnitudes", facts)


def to_points(region: Region, longitude: Coordinates, latitude: Coordinates) -> Float[np.ndarray, "points 2"]:
    """Places as km east and north of the region's centre."""
    longitude, latitude = (np.ravel(each).astype(float) for each in np.broadcast_arrays(longitude, latitude))
    points = np.column_stack(Projection(*region.centre).to_km(longitude, latitude))
    if not (valid := np.isfinite(points).all(axis=1)).all():
        first = np.argmin(valid)
        raise QuakejaxError(
            f"Longitude {longitude[first]:g}, latitude {latitude[first]:g} cannot be placed on a map of "
            f"{region}."
        )
    return points


def select_magnitudes(
    catalog: Catalog,
    *,
    region: Region | None = None,
    mc: float | None = None,
    bin_width: float | None = None,
    mc_correction: float | None = None,
    positive: bool = False,
    strict: bool = False,
) -> MagnitudeSample:
    """Bin the magnitudes, and keep those that the network could not have missed.

    Args:
        region: by default the box around the events.
        mc: one Mc for all places and times. By default the catalog's `completeness` column is used, and
            without one Mc is estimated by place and era, and raised in the hours after large events.
        bin_width: 0 for continuous magnitudes. By default it is detected.
        mc_correction: what an estimated Mc adds to the fullest bin. By default it grows until b is stable.
        positive: keep only events larger than the one before in their 100 km square, and measure them from
            that one (van der Elst's b-positive). This takes the place of the rise in Mc after large events.
        strict: with `positive`, an event must be larger by 0.2, and Mc rises after large events too, even a
            given one. On the first day of real sequences, b-positive alone leaves b too low.

    Example:
        >>> from quakejax.bvalue import select_magnitudes
        >>> from quakejax.example import example_catalog
        >>> sample = select_magnitudes(example_catalog(), mc=3.5)
        >>> round(sample.regional.b, 1)
        1.0
    """
    if strict and not positive:
        raise QuakejaxError("strict tightens b-positive, so it needs positive=True.")
    inside = catalog.select(region=region)
    _require_enough(len(inside), "in the region")
    region = region or Region.around(inside.longitude, inside.latitude)
    bin_width = settle_bin_width(inside, bin_width)
    binned = bin_magnitudes(inside.magnitude, bin_width)
    points = to_points(region, inside.longitude, inside.latitude)

    eras, mc_seen_until, given = None, None, _given_mc(inside, mc)
    network = lasting = lowest_complete_bin(given, bin_width)
    source = "the catalog's completeness column" if mc is None else f"{network[0]:zg} everywhere"
    if (unknown := np.isnan(given)).any():
        local = estimate_local_mc(inside.time, points, binned, bin_width, correction=mc_correction)
        network, lasting = np.where(unknown, local.network_mc, network), np.where(unknown, local.mc, network)
        eras, mc_seen_until = local.eras, float(inside.time[-1])
        estimate = "the catalog's own threshold, above which it is complete"
        if added := sorted({f"{each:g}" for each in local.corrections if np.isfinite(each)}):
            span = added[0] if len(added) == 1 else f"{added[0]} to {added[-1]}"
            estimate = f"the fullest bin nearby in each era, plus {span}"
        source = estimate if unknown.all() else f"{source}, and where that is empty {estimate}"

    complete = np.flatnonzero(binned >= network - MAGNITUDE_TOLERANCE)
    _require_enough(len(complete), "at or above Mc")
    if positive:
        squares = split_busy_cells(points[complete] / _SEQUENCE_KM + 0.5, np.inf, levels=0)
        floor, least_rise = network, None
        if strict:
            raised = lowest_complete_bin(aftershock_mc(inside.time, points, binned), bin_width)
            floor, least_rise = np.maximum(network, raised), STRICT_RISE
        rises, passed = positive_differences(
            binned[complete], floor[complete], bin_width, least_rise, squares
        )
        order = np.argsort(rises)
        kept, threshold, reason = complete[rises[order]], passed[order], NO_RISE
    else:
        kept = np.flatnonzero(binned >= lasting - MAGNITUDE_TOLERANCE)
        threshold, reason = lasting[kept], "too soon after a large event"
    _require_enough(len(kept), "left to map")
    left_out = {
        "outside the region": len(catalog) - len(inside),
        "below Mc": len(inside) - len(complete),
        reason: len(complete) - len(kept),
    }
    excess = np.maximum(np.round(binned[kept] - threshold, 9), 0.0)
    left_out = {reason: count for reason, count in left_out.items() if count}
    columns = inside.time[kept], points[kept], threshold, excess
    return MagnitudeSample(region, bin_width, *columns, left_out, source, eras, mc_seen_until)


def as_sample(events: Catalog | MagnitudeSample) -> MagnitudeSample:
    if isinstance(events, MagnitudeSample):
        return events
    if not isinstance(events, Catalog):
        raise QuakejaxError(
            f"Give a catalog, or a sample from select_magnitudes, not a {type(events).__name__}."
        )
    return select_magnitudes(events)


def _given_mc(catalog: Catalog, mc: float | None) -> Float[np.ndarray, " events"]:
    """NaN where it must be estimated."""
    if mc is None:
        return np.asarray(catalog.extra.get("completeness", np.full(len(catalog), np.nan)), dtype=float)
    if not np.isfinite(mc):
        raise QuakejaxError(f"Mc must be a magnitude, not {mc}.")
    return np.full(len(catalog), float(mc))


def _require_enough(count: int, which: str) -> None:
    if count < LEAST_EVENTS:
        raise QuakejaxError(
            f"Mapping or following b needs at least {LEAST_EVENTS} events, and {count} are {which}. "
            "Lower Mc, or widen the region or the period."
        )
