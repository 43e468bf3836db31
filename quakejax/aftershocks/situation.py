"""From a catalog and a user's options to what is forecast: the mainshock, the start, mc and the doubts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from quakejax.aftershocks.precedents import REACH_KM
from quakejax.aftershocks.sequence import HISTORY_DAYS, SMALL_RANGE, Survey
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.geometry import KM_PER_DEGREE
from quakejax.magnitudes import bin_magnitudes, estimate_mc
from quakejax.magnitudes.binning import lowest_complete_bin
from quakejax.mainshocks import (
    BIN_WIDTH,
    DEEPEST_KM,
    WORLD_MC,
    Mainshock,
    distance_km,
    unit_vectors,
    zone_radius,
)
from quakejax.notices import option
from quakejax.selection import Selection
from quakejax.selection.account import refuse_gaps
from quakejax.selection.checks import check_history
from quakejax.selection.events import as_reading
from quakejax.selection.source import CatalogReading
from quakejax.selection.steps import whole_second
from quakejax.times import SECONDS_PER_DAY, TimeLike, format_time, to_days

_SLACK = 10 / SECONDS_PER_DAY  # Agencies' origin times differ by seconds.
_ENOUGH_FOR_MC = 50
_MC_SLACK = 0.35  # An estimate of mc may be off by so much.
_LARGEST_RADIUS_KM = 2000.0

Events = Catalog | CatalogReading | Selection


@dataclass(frozen=True, eq=False)
class Situation:
    """What a forecast is for, and how that was chosen.

    Attributes:
        catalog: all that was given, later events included. A forecast reads only those before its start.
        start: days since 1970.
        radius_km: the user's, or None for the model's own zone.
        deepest: in km. Deeper events are neither used nor forecast.
        from_data: which of mainshock, start and mc were chosen from the data.
        warnings: what may be wrong with these choices, for this catalog.
    """

    catalog: Catalog
    mainshock: Mainshock
    start: float
    mc: float
    radius_km: float | None
    deepest: float
    from_data: frozenset[str]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        events: Events,
        mainshock: TimeLike | None = None,
        start: TimeLike | None = None,
        mc: float | None = None,
        radius_km: float | None = None,
        usual_mc: Callable[[Mainshock], float | None] = lambda mainshock: None,
    ) -> "Situation":
        """What is None is chosen from the events before the start. `usual_mc` is the model's own."""
        if isinstance(events, Selection) and mc is None and "mc" not in events.from_data:
            mc = events.mc
        given = {"mainshock": mainshock, "start": start, "mc": mc}
        catalog = _as_catalog(events)
        if radius_km is not None and not catalog.frame.has_places:
            raise QuakejaxError(
                f"{option('radius_km')} needs longitudes and latitudes, and the catalog has none."
            )
        if radius_km is not None and not 1 <= radius_km <= _LARGEST_RADIUS_KM:
            raise QuakejaxError(f"{option('radius_km')} must be from 1 to 2,000, not {radius_km:g}.")
        begin = whole_second(catalog.time[-1], 1) if start is None else _read_time(start, "start")
        if mainshock is None:
            main = latest_mainshock(catalog, begin)
        else:
            main = _event_at(catalog, asked := _read_time(mainshock, "mainshock"))
            if begin < min(asked, main.time):
                raise QuakejaxError(
                    f"The start, {format_time(begin)}, is before the mainshock, {format_time(main.time)}. "
                    f"Aftershocks are forecast after it: give a later {option('start')}."
                )
            begin = max(begin, whole_second(main.time, 1)) if begin <= main.time else begin
        known = catalog.select(end=begin)
        deepest = main.depth + 50 if main.depth > DEEPEST_KM else DEEPEST_KM
        estimate = local_mc(known[~(known.depth > deepest)], main)
        usual = usual_mc(main)
        if usual is not None and not (estimate is not None and estimate > usual + _MC_SLACK):
            chosen = _settle_mc(min(usual, main.magnitude) if mc is None else mc, estimate, main)
        else:
            chosen = _settle_mc(mc, estimate, main)
        warnings = _doubts(catalog, main, begin, chosen, estimate, guessed=mc is None and usual is None)
        if isinstance(events, Selection):
            refuse_gaps(events.during(main.time, begin), "An aftershock forecast")
        source = events.source if isinstance(events, Selection) else as_reading(events)
        warnings += check_history(known.select(start=main.time, mc=chosen - BIN_WIDTH / 2), source)
        from_data = frozenset(name for name, value in given.items() if value is None)
        return cls(catalog, main, begin, chosen, radius_km, deepest, from_data, tuple(warnings))

    @property
    def elapsed(self) -> float:
        """Days from the mainshock to the start."""
        return self.start - self.mainshock.time

    @property
    def catalog_ends(self) -> float:
        return whole_second(self.catalog.time[-1], 1)

    def survey(self, end: float) -> Survey:
        """Of the events before `end` that are near enough to matter."""
        reach = REACH_KM + 2 * max(float(zone_radius(self.mainshock.magnitude)), self.radius_km or 0, 200)
        events = self.catalog
        near = np.abs(events.latitude - self.mainshock.latitude) < reach / KM_PER_DEGREE
        near &= (events.time < end) & (events.magnitude > self.mc - SMALL_RANGE - BIN_WIDTH)
        return Survey(events[near], self.mc, deepest=self.deepest, begins=float(events.time[0]))

    def left_out(self, radius_km: float) -> Mapping[str, int]:
        """The number of events that play no part in the sequence, by the first reason that applies."""
        events = self.catalog
        reasons = {
            "after the start": events.time >= self.start,
            f"deeper than {self.deepest:g} km": events.depth > self.deepest,
            f"below M{self.mc - SMALL_RANGE:.1f}": events.magnitude
            < self.mc - SMALL_RANGE - BIN_WIDTH / 2 - 1e-5,
            f"over {2 * radius_km:.0f} km away": _distances(events, self.mainshock) > 2 * radius_km,
            "over ten years before the mainshock": events.time < self.mainshock.time - HISTORY_DAYS,
        }
        first = np.argmax([*reasons.values(), np.ones(len(events), bool)], axis=0)
        counts = np.bincount(first, minlength=len(reasons))
        return {reason: int(count) for reason, count in zip(reasons, counts, strict=False) if count}


def latest_mainshock(catalog: Catalog, start: float) -> Mainshock:
    """The main event of the latest large sequence before `start`.

    Large is M5, or 1.4 above the catalog's completeness if that is more; in a catalog without such an event,
    within half a unit of its largest. The latest large event leads to the largest one of the year before that
    has it in its zone, and so on back.
    """
    known = catalog.select(end=start)
    if not len(known):
        raise QuakejaxError(
            f"The catalog begins at {format_time(catalog.time[0])}, so no mainshock precedes the start, "
            f"{format_time(start)}. Give a later {option('start')}."
        )
    magnitude, large = bin_magnitudes(known.magnitude, BIN_WIDTH), 5.0
    if len(known) >= _ENOUGH_FOR_MC:
        large = max(large, estimate_mc(magnitude[-20_000:], BIN_WIDTH) + 1.4)
    if magnitude.max() < large - MAGNITUDE_TOLERANCE:
        large = magnitude.max() - 0.5
    known = known.with_magnitudes(magnitude).select(mc=large)
    main = Mainshock.at(known, -1)
    while True:
        holds = (
            (known.time >= main.time - 365) & (known.time <= main.time) & (known.magnitude > main.magnitude)
        )
        holds &= _distances(known, main) <= zone_radius(known.magnitude)
        if not holds.any():
            return main
        main = Mainshock.at(known, int(np.argmax(np.where(holds, known.magnitude, -np.inf))))


def local_mc(known: Catalog, mainshock: Mainshock) -> float | None:
    """The completeness about a mainshock, or None if too few events say.

    It comes from the ten years before, in which no sequence hid small events; failing that from the
    aftershocks too, and then from the whole catalog.
    """
    if known.stated_mc is not None:
        return float(lowest_complete_bin(known.stated_mc, BIN_WIDTH))
    near = known.time >= mainshock.time - HISTORY_DAYS
    near[near] = _distances(known[near], mainshock) <= max(2 * float(zone_radius(mainshock.magnitude)), 100.0)
    for chosen in (near & (known.time < mainshock.time), near, np.ones(len(known), bool)):
        if chosen.sum() >= _ENOUGH_FOR_MC:
            return round(estimate_mc(known.magnitude[chosen][-5000:], BIN_WIDTH), 1)
    return round(estimate_mc(known.magnitude, BIN_WIDTH), 1) if len(known) >= 5 else None


def lowest_default_mc(mainshock: Mainshock) -> float:
    """Smaller events would cost much time, and add little to a table that starts at M3."""
    return max(min(3.0, mainshock.magnitude - 2), mainshock.magnitude - 5)


def _settle_mc(given: float | None, estimate: float | None, mainshock: Mainshock) -> float:
    if given is None:
        guess = min(WORLD_MC, mainshock.magnitude - 1.5) if estimate is None else estimate
        return round(min(max(guess, lowest_default_mc(mainshock)), mainshock.magnitude), 1)
    if not math.isfinite(given):
        raise QuakejaxError(f"{option('mc')} must be a magnitude, not {given}.")
    mc = float(lowest_complete_bin(given, BIN_WIDTH))
    if mc > mainshock.magnitude + MAGNITUDE_TOLERANCE:
        raise QuakejaxError(f"{option('mc')} {given:g} is above the mainshock, {mainshock}. Lower it.")
    return mc


def _doubts(
    catalog: Catalog, main: Mainshock, start: float, mc: float, estimate: float | None, *, guessed: bool
) -> list[str]:
    doubts = []
    if not main.located:
        doubts.append(
            "The catalog has no longitudes and latitudes, so all its events are taken to lie in the "
            f"mainshock's zone, within {zone_radius(main.magnitude):.0f} km. The forecast is for the whole "
            "catalog, and is untested if that covers much more."
        )
    if estimate is None and guessed:
        doubts.append(
            f"The catalog has too few events to show its completeness, so M{mc:g} is assumed. "
            f"If you know it, give it as {option('mc')}."
        )
    if estimate is not None and mc < estimate - _MC_SLACK:
        doubts.append(
            f"The catalog seems complete only from M{estimate:g}, which is above {option('mc')} {mc:g}. The "
            "events that it lacks make the sequence look quiet, so the forecast may be too low."
        )
    last = float(catalog.time[-1])
    if start - last > max(0.5 * (start - main.time), 10 / 1440):
        doubts.append(
            f"The catalog's last event is at {format_time(last)[:19]}, well before the start. The forecast "
            f"takes it that no M{mc:g} or larger came in between, and is too low if the catalog is out of "
            "date."
        )
    around = catalog.select(start=main.time - 30, end=start, mc=main.magnitude + BIN_WIDTH / 2)
    around = around[_distances(around, main) <= zone_radius(main.magnitude)]
    if len(around):
        larger = Mainshock.at(around, int(around.magnitude.argmax()))
        doubts.append(
            f"A larger earthquake lies in the zone: the {larger}. Its aftershocks are forecast too, but only "
            f"within this smaller zone. For all of them, give its time as {option('mainshock')}."
        )
    return doubts


def _as_catalog(events: Events) -> Catalog:
    if isinstance(events, Selection):
        events = events.all_magnitudes
    if isinstance(events, CatalogReading):
        events = events.catalog
    if not isinstance(events, Catalog):
        raise QuakejaxError(
            f"Aftershocks are forecast from a Catalog, not from a {type(events).__name__}. "
            "Read it first with quakejax.read_catalog."
        )
    if not len(events):
        raise QuakejaxError("The catalog holds no earthquake, so there is no mainshock.")
    return events if events.frame.on_earth else events.without_places()


def _read_time(time: TimeLike, name: str) -> float:
    if not math.isfinite(days := to_days(time)):
        raise QuakejaxError(f"{option(name)} must be a time, such as 2019-07-06T03:19:53.")
    return days


def _event_at(catalog: Catalog, time: float) -> Mainshock:
    """The largest event within ten seconds of a time, or within the minute that it names."""
    names_minute = round(time * SECONDS_PER_DAY, 3) % 60 == 0
    found = catalog.select(start=time - _SLACK, end=time + (6 * _SLACK if names_minute else _SLACK))
    if len(found):
        found = found.with_magnitudes(bin_magnitudes(found.magnitude, BIN_WIDTH))
        return Mainshock.at(found, int(found.magnitude.argmax()))
    message = f"The mainshock is not in the catalog: it has no event at {format_time(time)} (UTC). "
    if len(nearby := catalog.select(start=time - 2, end=time + 2)):
        largest = Mainshock.at(nearby, int(nearby.magnitude.argmax()))
        raise QuakejaxError(f"{message}The largest within two days is the {largest}.")
    period = " to ".join(format_time(catalog.time[row])[:19] for row in (0, -1))
    raise QuakejaxError(f"{message}It runs from {period}, and has none within two days.")


def _distances(catalog: Catalog, mainshock: Mainshock) -> np.ndarray:
    return distance_km(unit_vectors(catalog.longitude, catalog.latitude), mainshock.point)
