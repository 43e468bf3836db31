"""The selection: the events that a model works on, with every choice that led to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.magnitudes import bin_magnitudes
from quakejax.selection import defaults, steps
from quakejax.selection.checks import Fault, find_faults
from quakejax.selection.periods import Exclusions, Periods, merged, periods_text, read_periods
from quakejax.selection.regions import region_around, region_text
from quakejax.selection.source import CatalogReading
from quakejax.times import TimeLike, format_time, to_days

if TYPE_CHECKING:
    import pandas as pd

_ESTIMATED = ("mc", "bin_width", "region")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(Displayed):
    """The events of a period, their history, and how they were chosen. `select` makes one.

    Attributes:
        catalog: the events in the region, before `end` and at or above `mc`, with binned magnitudes. Those
            before `start` are history: they trigger later events, but are neither fitted nor scored.
        all_magnitudes: the same without the cut at `mc`.
        mc: the smallest magnitude, as the centre of its bin.
        bin_width: the magnitude step, 0 if magnitudes are continuous.
        region: the events' region.
        start: of the period, in days since 1970. The period holds its start but not its `end`.
        end: of the period.
        depth: the least and greatest depth in km, or None for all.
        exclude: the periods that are left out, each a start and an end in days since 1970.
        from_data: which of mc, bin_width, region, start and end were chosen from the data.
        estimated_until: no later event was looked at to choose mc, bin_width or region.
        complete_from: where the period would start if no history were set aside. None if `start` was given.
        allowed_for: the kinds of fault that the fitted model allows for, so that no warning names them.
        left_out: the number of events that were not selected, by reason.
        source: the whole catalog, with the account of its reading.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> events = qj.select(example_catalog(), mc=3.5, start="2005")
        >>> len(events.history) + len(events) == len(events.catalog)
        True
        >>> one_year = events.during("2010", "2011")
    """

    catalog: Catalog
    all_magnitudes: Catalog
    mc: float
    bin_width: float
    region: Region
    start: float
    end: float
    depth: steps.Depths | None = None
    exclude: Periods = ()
    from_data: frozenset[str] = frozenset()
    estimated_until: float
    complete_from: float | None = None
    allowed_for: frozenset[str] = frozenset()
    left_out: Mapping[str, int] = field(default_factory=dict)
    source: CatalogReading

    def __len__(self) -> int:
        """The number of events in the period."""
        return len(self.targets)

    @cached_property
    def targets(self) -> Catalog:
        """The events of the period, without their history."""
        return self.catalog.select(start=self.start)

    @property
    def history(self) -> Catalog:
        """The events before the period."""
        return self.catalog.select(end=self.start)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What may be wrong with the catalog and with this choice of events: cause, effect and remedy."""
        found = (fault.warning for fault in self._faults if fault.kind not in self.allowed_for)
        return (*self.source.warnings, *found)

    @cached_property
    def _faults(self) -> tuple[Fault, ...]:
        return find_faults(self)

    @property
    def seen_until(self) -> float:
        """The end of the events behind a model that is fitted to this selection."""
        return max(self.end, self._choices_seen_until)

    @property
    def _choices_seen_until(self) -> float:
        """The end of the events from which mc, bins or region were chosen. -inf if the user gave them all."""
        return self.estimated_until if self.from_data.intersection(_ESTIMATED) else -math.inf

    def split(self, time: TimeLike) -> tuple["Selection", "Selection"]:
        """The events before `time`, and those from then on, whose history is the earlier ones.

        Whatever was chosen from the data is chosen again from the earlier half, and holds for both. So a
        model that is fitted to one half and scored on the other has seen nothing of its future.

        Example:
            >>> import quakejax as qj
            >>> from quakejax.example import example_catalog
            >>> past, later = qj.select(example_catalog()).split("2015")
            >>> past.mc == later.mc and past.end == later.start
            True
        """
        cut = to_days(time)
        is_early = cut < self.estimated_until
        chooses_start = is_early and self.complete_from is not None
        first = min(self.all_magnitudes.time[0], self.start) if chooses_start else self.start
        if not first < cut < self.end:
            raise QuakejaxError(
                f"The split, {format_time(cut)}, must lie between the start, {format_time(first)}, and "
                f"the end, {format_time(self.end)}."
            )
        again = self.from_data.intersection(_ESTIMATED) if is_early else frozenset()
        kept: dict[str, Any] = {name: None if name in again else getattr(self, name) for name in _ESTIMATED}
        kept |= {"depth": self.depth, "exclude": self.exclude, "start": None if chooses_start else self.start}
        past = choose(self.source, **kept, end=cut, chooses_start=True)
        past = replace(
            past,
            from_data=self.from_data - {"end"},
            estimated_until=min(self.estimated_until, cut),
            complete_from=past.complete_from if chooses_start else self.complete_from,
        )
        later = past.during(cut, self.end)
        return past, replace(later, from_data=self.from_data - {"start"})

    def during(self, start: TimeLike, end: TimeLike) -> "Selection":
        """Another period of the same catalog, with the same threshold, bins, region, depths and gaps."""
        return self.applied_to(self.source, start, end)

    def applied_to(
        self, source: Catalog | CatalogReading, start: TimeLike | None = None, end: TimeLike | None = None
    ) -> "Selection":
        """The same threshold, bins, region, depths and gaps on another catalog. The result may be empty."""
        rules = {name: getattr(self, name) for name in (*_ESTIMATED, "depth", "exclude")}
        other = choose(source, **rules, start=start, end=end, may_be_empty=True)
        from_data = other.from_data | self.from_data.intersection(_ESTIMATED)
        return replace(
            other, from_data=from_data, estimated_until=self.estimated_until, allowed_for=self.allowed_for
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """The events of the period, with times in UTC. `catalog.to_dataframe()` has the history too."""
        return self.targets.to_dataframe()

    def _display(self) -> Display:
        def marked(name: str, text: str) -> str:
            return f"{text} (from the data)" if name in self.from_data else text

        facts = {
            "start": marked("start", format_time(self.start)),
            "end": marked("end", format_time(self.end)),
            "mc": marked("mc", f"{self.mc:g}"),
            "bin width": marked("bin_width", f"{self.bin_width:g}"),
            "region": marked("region", region_text(self.region))
            if self.region.frame.has_places
            else "no epicentres",
            "depth": "{:g} to {:g} km".format(*self.depth) if self.depth else "",
            "excluded": periods_text(self.exclude),
            "history": f"{len(self.history):,} earlier events" if len(self.history) else "",
            "left out": count_by_reason({**self.source.left_out, **self.left_out}),
        }
        shown = {label: text for label, text in facts.items() if text}
        return Display(f"Selection of {len(self):,} events", shown, warnings=self.warnings)


def select(
    catalog: Catalog | CatalogReading,
    *,
    mc: float | None = None,
    bin_width: float | None = None,
    region: Region | Sequence[float] | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    depth: Sequence[float] | None = None,
    exclude: Exclusions | None = None,
) -> Selection:
    """Choose the events to model. What is None is chosen from the data, and the result says so.

    The result's `warnings` name what is wrong with it, such as gaps, duplicates or incompleteness.

    Args:
        catalog: from `read_catalog`; or from `quakejax.io.inspect_catalog`, whose warnings are then kept.
        mc: the smallest magnitude. Default: the catalog's own completeness, or one with a stable b.
        bin_width: the magnitude step, 0 if continuous. Default: detected.
        region: a `Region`, or (west, east, south, north) in degrees or a site's metres. Default:
            fitted to the events.
        start: as in "1990" or "1990-06-01T12:00", UTC. Earlier events are kept as history. Default: where
            the catalog becomes complete, and about a year after it begins.
        end: events from this time on are left out. Default: none is.
        depth: (least, greatest) in km. Events of unknown depth are then left out.
        exclude: periods that the catalog does not cover, as in [("2010", "2011")]. Their events are left
            out, and a point process expects none in them.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> events = qj.select(example_catalog(), mc=3.0, start="2005")
        >>> events.mc, "region" in events.from_data
        (3.0, True)
    """
    if region is not None and not isinstance(region, Region):
        rule = "region is a Region, or (west, east, south, north)"
        frame = catalog.frame if isinstance(catalog, Catalog) else as_reading(catalog).catalog.frame
        region = frame.box(*steps.read_numbers(region, 4, rule))
    rules: dict[str, Any] = {"depth": steps.read_depths(depth), "exclude": read_periods(exclude)}
    events = choose(
        catalog, mc=mc, bin_width=bin_width, region=region, start=start, end=end, chooses_start=True, **rules
    )
    if bin_width is not None:
        steps.settle_bin_width(events.source.catalog.select(region=region, end=end), bin_width)
    return events


def choose(
    source: Catalog | CatalogReading,
    *,
    mc: float | None,
    bin_width: float | None,
    region: Region | None,
    start: TimeLike | None,
    end: TimeLike | None,
    depth: steps.Depths | None = None,
    exclude: Periods = (),
    chooses_start: bool = False,
    may_be_empty: bool = False,
) -> Selection:
    """`select`, for settled options: any bin width is taken.

    Args:
        chooses_start: choose a missing start as `select` does. Otherwise it is the first event.
        may_be_empty: needs mc, bins and region.
    """
    source = as_reading(source, region)
    first, last = steps.read_period(start, end)
    given = {"mc": mc, "bin_width": bin_width, "region": region, "start": first, "end": last}
    window = steps.cut_window(
        source.catalog, region, depth, first, last, exclude=merged(exclude), may_be_empty=may_be_empty
    )
    if bin_width is None or not bin_width >= 0:
        bin_width = steps.settle_bin_width(window.known, bin_width)
    known = window.known.with_magnitudes(bin_magnitudes(window.known.magnitude, bin_width))
    span = known if len(known) else source.catalog
    if not len(span) and (first is None or last is None):
        raise QuakejaxError("The catalog holds no earthquake.")

    mc, complete_from = None if mc is None else steps.settle_mc(mc, bin_width), None
    if first is None and chooses_start:
        mc, complete_from = defaults.default_completion(known, mc, bin_width)
        first = complete_from = max(complete_from, steps.whole_second(span.time[0], 0))
    elif mc is None:
        mc = defaults.default_mc(known.select(start=first), bin_width)
    first = steps.whole_second(span.time[0], 0) if first is None else first
    # The period is open at its end, so the default is the whole second after the last event.
    last = max(steps.whole_second(span.time[-1], 1), first) if last is None else last
    catalog = known.select(mc=mc)
    if not len(catalog.select(start=first)) and not may_be_empty:
        raise steps.mc_too_high(mc, window.period.magnitude.max())
    if complete_from is not None:
        first = defaults.after_history(catalog.time, complete_from)

    if region is None:
        region = region_around(catalog)
        known, catalog = known.select(region=region), catalog.select(region=region)
    left_out = {
        "outside the region": len(source.catalog) - len(window.in_region) + len(window.known) - len(known),
        "outside the depths": len(window.in_region) - len(window.at_depth),
        "after the end": len(window.at_depth) - len(window.before_end),
        "in an excluded period": len(window.before_end) - len(window.known),
        "below Mc": len(known) - len(catalog),
    }
    return Selection(
        catalog=catalog,
        all_magnitudes=known,
        mc=float(mc) + 0.0,  # Never -0.
        bin_width=bin_width,
        region=region,
        start=first,
        end=last,
        depth=depth,
        exclude=merged(exclude),
        from_data=frozenset(name for name, value in given.items() if value is None),
        estimated_until=last,
        complete_from=complete_from,
        left_out={reason: count for reason, count in left_out.items() if count},
        source=source,
    )


def count_by_reason(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items())


def as_reading(source: Catalog | CatalogReading, region: Region | None = None) -> CatalogReading:
    """With a `region`, the catalog is put in its frame."""
    if isinstance(source, CatalogReading):
        if region is None or region.frame == source.catalog.frame:
            return source
        return replace(source, catalog=source.catalog.in_frame(region.frame), located=region.frame.on_earth)
    if not isinstance(source, Catalog):
        raise QuakejaxError(
            f"Events are selected from a Catalog, not from a {type(source).__name__}. "
            "Read it first with quakejax.read_catalog."
        )
    if region is not None:
        source = source.in_frame(region.frame)
    elif len(source) > 1 and not (source.longitude.any() or source.latitude.any()):
        source = source.without_places()
    is_placed = bool(source.longitude.any() or source.latitude.any())
    return CatalogReading(source, (), {}, (), located=is_placed and source.frame.on_earth)
