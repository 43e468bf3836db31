"""Faults of magnitudes: completeness by size, era and place, and scales that are not what they seem."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import on_sphere
from quakejax.magnitudes import estimate_b, estimate_b_positive
from quakejax.magnitudes.completeness import histogram_step
from quakejax.magnitudes.stability import find_rise, find_spikes, plain_b
from quakejax.notices import option
from quakejax.selection.checks.faults import Fault, Kind
from quakejax.selection.defaults import SATURATED_B, Record, stated_start
from quakejax.selection.regions import box_around, region_text
from quakejax.times import format_time

if TYPE_CHECKING:
    from quakejax.selection.events import Selection

_FEWEST = 50
_HIGHEST_USUAL_B = 1.5
_MOST_AREAS, _FEWEST_IN_AREA = 64, 200


def faults(events: "Selection") -> Iterator[Fault]:
    """Faults of completeness have the same symptoms, so only the most specific cause is named."""
    if not len(events):
        return
    yield from _placeholders(events)
    record = Record(events.targets, events.bin_width)
    if (fault := _mc_below_the_data(events, record)) is not None:
        yield fault
        return
    stated = _stated_completeness(events)
    if len(record.events) < _FEWEST:
        yield from filter(None, [stated])
        return
    yield from filter(None, (_uneven_bins(events, record), _saturation(events, record)))
    if (by_era := stated or _eras(events, record)) is not None:
        yield by_era
        # A model may allow for eras, so what is wrong with the last one is named too.
        start = stated_start(record.events, events.mc) if stated else record.steady_from(events.mc)
        record = Record(record.events.select(start=start), events.bin_width)
    if (fault := _small_events_missing(events, record)) is not None:
        yield fault
    else:
        yield from filter(None, (_places(events, record), _b_positive(events, record)))


def _placeholders(events: "Selection") -> Iterator[Fault]:
    magnitudes = events.all_magnitudes.select(start=events.start).magnitude
    for magnitude, count in find_spikes(magnitudes, events.bin_width):
        found = (
            f"{count:,} events have a magnitude of exactly {magnitude:g}, far more than have its neighbours. "
            "It may be a placeholder for a missing one."
        )
        if magnitude >= events.mc - MAGNITUDE_TOLERANCE:
            yield Fault(
                Kind.PLACEHOLDERS,
                f"{found} They bias b. Leave them out with {option('magnitude_types')} or a higher "
                f"{option('mc')}, or empty those cells in the file.",
            )
        elif count > 0.05 * len(magnitudes):
            yield Fault(
                Kind.PLACEHOLDERS,
                f"{found} They are left out as below Mc, so rates are too low if some were larger. If "
                f"another column has their magnitudes, name it with {option('columns')}.",
            )


def _mc_below_the_data(events: "Selection", record: Record) -> Fault | None:
    magnitudes, mc = record.events.magnitude, events.mc
    if not len(magnitudes):
        return None
    smallest = magnitudes.min()
    # With b as low as 0.5, chance would leave the lowest magnitudes empty less than once in 10,000 times.
    if smallest - mc < 0.1 - MAGNITUDE_TOLERANCE or 0.5 * (smallest - mc) * len(magnitudes) < 4:
        return None
    return Fault(
        Kind.MC_BELOW_THE_DATA,
        f"Mc {mc:g} is below the smallest magnitude in the period, {smallest:g}. The empty range counts as "
        f"complete, so b comes out too low, at {plain_b(magnitudes, mc, events.bin_width):.2f}, and large "
        f"events far too likely. Give {option('mc')} {record.steady_mc():g} or more.",
    )


def _stated_completeness(events: "Selection") -> Fault | None:
    targets = events.targets
    levels = np.asarray(targets.extra.get("completeness", np.full(len(targets), np.nan)), float)
    above = levels > events.mc + MAGNITUDE_TOLERANCE
    if above.mean() < 0.02:
        return None
    effect = "b and rates come out too low"
    with suppress(QuakejaxError):
        by_column = estimate_b(targets.magnitude, np.where(above, levels, events.mc), events.bin_width)
        plain = plain_b(targets.magnitude, events.mc, events.bin_width)
        effect = f"b comes out as {plain:.2f}, against {by_column.b:.2f} above the column, and rates too low"
    return Fault(
        Kind.INCOMPLETE_ERA,
        f"The catalog's completeness column (such as mc_current) is above Mc {events.mc:g} for "
        f"{above.sum():,} events, up to {format_time(targets.time[above][-1])[:10]}, and is not used here. "
        f"They are from times or places where the catalog is incomplete, so {effect}. Give {option('mc')} "
        f"{levels[above].max():g} or a later {option('start')}, or fit etas-plus, which uses the column.",
    )


def _eras(events: "Selection", record: Record) -> Fault | None:
    if (change := record.change(events.mc)) is None:
        return None
    found = (
        f"b changes from {change.before:.2f} to {change.after:.2f} around {format_time(change.time)[:10]}, "
        f"at Mc {events.mc:g}"
    )
    higher = record.steady_mc(events.mc)
    advice = f"{option('start')} {format_time(record.steady_from(events.mc))[:19]}"
    if higher > events.mc:
        advice += f", or {option('mc')} {higher:g}"
    # Where the era with the lower b shows no lack of small events, no model of detection mends it.
    lower = record.events.time <= change.time
    if change.before > change.after:
        lower = ~lower
    if Record(record.events[lower], events.bin_width).lowest_mc() > events.mc + MAGNITUDE_TOLERANCE:
        return Fault(
            Kind.INCOMPLETE_ERA,
            f"Completeness varies by era: {found}. Missing events pass for quiet, and bias b and rates. "
            f"Give {advice}.",
        )
    return Fault(
        Kind.CHANGE_OF_B,
        f"{found}. Completeness or the magnitude scale may differ by era, and one b and one rate then suit "
        f"neither. Give {advice}.",
    )


def _small_events_missing(events: "Selection", record: Record) -> Fault | None:
    if (rise := record.rise(events.mc)) is None or rise.b >= SATURATED_B:
        return None
    return Fault(
        Kind.LOW_MC,
        f"The catalog seems incomplete at Mc {events.mc:g}: b is {rise.b:.2f} there, and {rise.higher_b:.2f} "
        f"from M {rise.higher:g}. Too low a b makes large events too likely. Give {option('mc')} "
        f"{record.steady_mc(events.mc):g}, or a {option('region')} that the network covers well.",
    )


def _places(events: "Selection", record: Record) -> Fault | None:
    """A low b in one area may be real, unless it also rises with the threshold there."""
    clear = record.events[record.is_clear(events.mc)]
    if not events.source.located or len(clear) < 2 * _FEWEST_IN_AREA:
        return None
    areas = _areas(clear)
    rises = [find_rise(clear.magnitude[area], events.mc, events.bin_width, sigmas=4.0) for area in areas]
    usual_b = np.median([plain_b(clear.magnitude[area], events.mc, events.bin_width) for area in areas])
    poor = [
        (rise, area)
        for rise, area in zip(rises, areas, strict=True)
        if rise is not None and rise.b < 0.9 * usual_b and rise.higher_b > 1.2 * rise.b
    ]
    if len(poor) < 0.04 * len(areas):
        return None
    worst, area = max(poor, key=lambda each: each[0].higher_b / each[0].b)
    return Fault(
        Kind.INCOMPLETE_PLACES,
        f"Completeness varies by place: small events seem missing in {len(poor)} of {len(areas)} areas. "
        f"In {region_text(box_around(clear[area])[0])} (west,east,south,north) b is {worst.b:.2f} at Mc "
        f"{events.mc:g}, and {worst.higher_b:.2f} from M {worst.higher:g}. Rates there come out too low. "
        f"Raise {option('mc')}, or give a {option('region')} that the network covers well.",
    )


def _areas(events: Catalog) -> list[Int[np.ndarray, " members"]]:
    """Equal numbers of neighbouring events, by halving each area across its length."""
    places, areas = on_sphere(events.longitude, events.latitude), [np.arange(len(events))]
    while len(areas) < _MOST_AREAS and len(areas[0]) >= 2 * _FEWEST_IN_AREA:
        along = [places[area, np.argmax(places[area].std(axis=0))] for area in areas]
        ordered = [area[np.argsort(position)] for area, position in zip(areas, along, strict=True)]
        areas = [half for area in ordered for half in np.array_split(area, 2)]
    return areas


def _b_positive(events: "Selection", record: Record) -> Fault | None:
    kept = record.events
    try:
        plain = estimate_b(kept.magnitude, events.mc, events.bin_width)
        positive = estimate_b_positive(kept.time, kept.magnitude, events.mc, events.bin_width)
    except QuakejaxError:
        return None
    if positive.b - plain.b < max(0.1, 3 / np.sqrt(positive.n_events)) * plain.b:
        return None
    return Fault(
        Kind.B_POSITIVE,
        f"b, {plain.b:.2f}, and b-positive, {positive.b:.2f}, disagree. Small events are probably missed "
        "after large ones, which lowers b and makes large events too likely. Raise "
        f"{option('mc')}, or fit etas-plus, which allows for that.",
    )


def _uneven_bins(events: "Selection", record: Record) -> Fault | None:
    step = histogram_step(events.bin_width)
    bins = ((record.events.magnitude - events.mc + 1e-5) // step).astype(int)
    counts = np.bincount(bins).astype(float)
    roots = np.sqrt(counts + 3 / 8)  # Anscombe's: each has a standard deviation of a half.
    middle, expected = roots[1:-1], (roots[:-2] + roots[2:]) / 2
    is_odd = (np.abs(middle - expected) > 2.75) & (2 * np.abs(np.log(middle / expected)) > np.log(1.5))
    if step > 0.25 or not is_odd.any():
        return None
    odd = ", ".join(f"{events.mc + step * (at + 1):.3g}" for at in np.flatnonzero(is_odd)[:4])
    return Fault(
        Kind.UNEVEN_BINS,
        f"Magnitude bins fill unevenly, as at M {odd}. The magnitudes were probably converted and rounded "
        "again, or are partly rounded more coarsely, which biases b. Read the original ones with "
        f"{option('convert_magnitudes')}, or give a wider {option('bin_width')}.",
    )


def _saturation(events: "Selection", record: Record) -> Fault | None:
    magnitudes, width = record.events.magnitude, events.bin_width
    b, largest = plain_b(magnitudes, events.mc, width), magnitudes.max()
    if not np.isfinite(b):
        return None
    rise = record.rise(events.mc)
    # From the largest events alone, whose b may differ a little from that of the rest.
    base = np.sort(magnitudes)[-1000:][0]
    upper = magnitudes[magnitudes >= base]
    beyond = len(upper) * 10 ** (-max(b, plain_b(upper, base, width)) * (largest + width - base))
    if b * (1 - 2 / np.sqrt(len(magnitudes))) > _HIGHEST_USUAL_B:
        found = f"b is {b:.2f}, which is rare outside swarms and volcanoes"
    elif rise is not None and rise.b >= SATURATED_B and rise.higher_b > _HIGHEST_USUAL_B:
        found = f"b rises from {rise.b:.2f} to {rise.higher_b:.2f} above M {rise.higher:g}"
    elif beyond > 9:
        found = f"No magnitude is above {largest:g}, where about {beyond:.0f} would be expected"
    else:
        return None
    return Fault(
        Kind.SATURATION,
        f"{found}. The magnitudes may saturate, as mb does near 6, and then b says little of large events. "
        f"Choose another scale with {option('magnitude_types')}, or use {option('convert_magnitudes')}.",
    )
