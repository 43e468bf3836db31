"""What a backtest is to do, checked: its windows, its events, and choices made from the past alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.gridding import areas_inside, in_cells
from quakejax.evaluation.track_record import TrackRecord
from quakejax.geometry import Grid, Region
from quakejax.notices import choice, option
from quakejax.point_process import Fit
from quakejax.point_process.gaps import gaps_of
from quakejax.reports.backtest.findings import Findings
from quakejax.selection import Selection, account, steps
from quakejax.selection.events import as_reading, choose
from quakejax.selection.outside import with_outside
from quakejax.selection.regions import region_text
from quakejax.selection.source import CatalogReading
from quakejax.times import DAYS_PER_YEAR, SECONDS_PER_DAY, TimeLike, format_time, to_days
from quakejax.workflows.backtest_models import Entrant, Models, entrants
from quakejax.workflows.bulletin import forecast_grid
from quakejax.workflows.point_process_recipes import PointProcessRecipe

_MOST_WINDOWS = 100_000
_BLOCKS = 20
_ACTIVE_QUANTILE = 0.9
_WINDOWS_LOOKED_BACK = 2000
_SLACK = 1e-7  # Days: the rounding of a sum of times.


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `backtest`, where None means the default."""

    start: TimeLike | None = None
    end: TimeLike | None = None
    days: float = 1.0
    every: float | None = None
    n_catalogs: int = 1000
    refit_days: float | None = None
    cell_size: float | None = None
    magnitudes: Sequence[float] | None = None
    block_days: float | None = None
    max_events: int | None = None
    keep_forecasts: bool = False

    def __post_init__(self) -> None:
        for name in ("days", "every", "refit_days", "block_days"):
            if (days := getattr(self, name)) is not None and not 1 / SECONDS_PER_DAY <= days < math.inf:
                raise QuakejaxError(f"{option(name)} must be a second or more, in days, not {days:g}.")
        if self.step < self.days:
            raise QuakejaxError(
                f"{option('every')} must be at least {option('days')}, or events would be scored twice."
            )
        if self.n_catalogs < 1 or (self.max_events is not None and self.max_events < 1):
            raise QuakejaxError("n_catalogs and max_events must be at least 1.")

    @property
    def step(self) -> float:
        return self.days if self.every is None else self.every


@dataclass(frozen=True, eq=False)
class Plan:
    """`past` ends where the first window starts, and `later` is the tested period under the same rules."""

    entrants: Sequence[Entrant]
    past: Selection
    later: Selection
    options: Options

    @classmethod
    def of(
        cls, models: Models, source: Catalog | CatalogReading, stated: dict[str, Any], options: Options
    ) -> "Plan":
        """`stated` has the user's mc, bin_width, region, depth and the start of the fits, each maybe None."""
        source = as_reading(source)
        if not len(source.catalog):
            raise QuakejaxError("The catalog holds no earthquake.")
        start, end = _period(source.catalog, options)
        found = entrants(models, stated["mc"], stated["region"])
        rules = _common_rules(found, stated)
        if rules["start"] is not None and to_days(rules["start"]) >= start:
            raise QuakejaxError(
                f"The fits must begin before the first window, which starts on {format_time(start)}."
            )
        past = choose(_before(source, start), **rules, end=start, chooses_start=True)
        own = frozenset(name for name in ("mc", "bin_width", "region") if rules[name] is None)
        plan = cls(found, replace(past, from_data=own), past.applied_to(source, start, end), options)
        for frozen in (each.model.model for each in found if isinstance(each.model, Fit)):
            account.refuse_gaps(replace(plan.later, exclude=gaps_of(frozen)), "A backtest")
        if options.magnitudes is not None:
            _check_magnitudes(options.magnitudes, past.mc)
        if not len(plan.events):
            raise QuakejaxError(
                f"No event of M >= {past.mc:g} falls in the windows from {format_time(start)} to "
                f"{format_time(end)}, so there is nothing to score. Lower {option('mc')}, or test for longer."
            )
        return plan

    @classmethod
    def for_events(cls, models: Models, events: Selection | Catalog, options: Options) -> "Plan":
        """Of a selection, keep what was stated, and what was chosen from events before the first window."""
        stated = dict.fromkeys(("mc", "bin_width", "region", "depth", "start"))
        if not isinstance(events, Selection):
            return cls.of(models, events, stated, options)
        account.refuse_gaps(events.during(events.source.catalog.time[0], events.end), "A backtest")
        first = _period(events.source.catalog, options)[0]
        again = events.from_data if first < events.estimated_until else events.from_data & {"start"}
        if events.start >= first:  # The tested period alone, as from `split`. Its history is what is fitted.
            again |= {"start"}
        stated = {name: None if name in again else getattr(events, name) for name in stated}
        return cls.of(models, events.source, stated, options)

    @cached_property
    def starts(self) -> Float[np.ndarray, " windows"]:
        step = self.options.step
        count = max(math.ceil((self.later.end - self.later.start - _SLACK) / step), 1)
        return self.later.start + step * np.arange(count)

    @cached_property
    def ends(self) -> Float[np.ndarray, " windows"]:
        """The last window is cut at the end of the period."""
        following = np.append(self.starts[1:], self.later.end)
        ends = self.starts + self.options.days
        return np.where(ends > following - _SLACK, following, ends)

    @cached_property
    def grid(self) -> Grid:
        return forecast_grid(self.past.region, self.options.cell_size)

    @cached_property
    def with_outside(self) -> Catalog:
        """What a point process is given as history. It keeps the events that are in its margin."""
        return with_outside(self.later)

    @cached_property
    def in_windows(self) -> Catalog:
        events = self.later.targets
        return events[events.time < self.ends[np.searchsorted(self.starts, events.time, side="right") - 1]]

    @cached_property
    def events(self) -> Catalog:
        """Those that are scored."""
        return in_cells(self.in_windows, self.grid, areas_inside(self.grid, self.past.region) > 0)

    @cached_property
    def magnitudes(self) -> list[float]:
        """Those that count as large."""
        mc, given = self.past.mc, self.options.magnitudes
        if given is None:
            return [math.ceil(mc + 0.5 - 1e-6) + above for above in (0.0, 1.0, 2.0)]
        return sorted({float(size) for size in np.ravel(given)})

    @cached_property
    def block_days(self) -> float:
        """By default a twentieth of the period, in whole windows, and at most half a year."""
        if self.options.block_days is not None:
            return self.options.block_days
        step = self.options.step
        return step * max(min(len(self.starts) // _BLOCKS, int(DAYS_PER_YEAR / 2 / step)), 1)

    @cached_property
    def active_above(self) -> int:
        """The count that one in ten spans of a window's length exceeded, before the first window."""
        days = self.options.days
        count = int(np.clip((self.past.end - self.past.start) / days, 1, _WINDOWS_LOOKED_BACK))
        counts = self._just_before(self.past.end - days * np.arange(count))
        return int(np.quantile(counts, _ACTIVE_QUANTILE, method="inverted_cdf"))

    @property
    def active(self) -> Bool[np.ndarray, " windows"]:
        """Known when the window opens. Sorting windows by their own events would bias every test."""
        return self._just_before(self.starts) > self.active_above

    @cached_property
    def fitted_until(self) -> Float[np.ndarray, " windows"]:
        """For each window, when the recipes were last fitted: at the first window after each due date."""
        due = np.floor((self.starts - self.starts[0] + _SLACK) / (self.options.refit_days or math.inf))
        return self.starts[np.searchsorted(due, due)]

    def known_at(self, time: float) -> Selection:
        """The events to fit. Even their source ends at `time`, so no recipe can look past it."""
        return self.past.applied_to(_before(self.later.source, time), self.past.start, time)

    @property
    def settings(self) -> dict[str, Any]:
        options = self.options
        return account.settings(self.later) | {
            "models": [{"name": each.name, **each.settings} for each in self.entrants],
            "fit_start": format_time(self.past.start),
            "days": options.days,
            "every": options.step,
            "simulations": options.n_catalogs,
            "refit_days": options.refit_days,
            "cell_size": self.past.region.frame.size_of(self.grid),
            "magnitudes": self.magnitudes,
            "block_days": self.block_days,
            "max_events": options.max_events,
            "keep_forecasts": options.keep_forecasts,
        }

    def describe(self) -> list[str]:
        past, options = self.past, self.options
        lines = [
            f"Testing {', '.join(each.name for each in self.entrants)} on {len(self.events):,} events in "
            f"{len(self.starts):,} windows, after {len(past.catalog):,} earlier events:"
        ]
        rules = {"mc": past.mc, "bin_width": past.bin_width, "region": region_text(past.region)}
        if (cell := past.region.frame.size_of(self.grid)) is None:
            del rules["region"]
        for name, value in rules.items():
            lines.append(choice(name, value, from_data=name in past.from_data))
        lines.append(choice("fit_start", format_time(past.start), from_data=past.complete_from is not None))
        for name in ("start", "end"):
            time = format_time(getattr(self.later, name))
            lines.append(choice(name, time, from_data=getattr(options, name) is None))
        return [
            *lines,
            choice("days", float(options.days), from_data=False),
            choice("simulations", options.n_catalogs, from_data=False),
            *([] if cell is None else [choice("cell_size", cell, from_data=options.cell_size is None)]),
            choice("block_days", float(self.block_days), from_data=options.block_days is None),
        ]

    def doubts(self) -> list[str]:
        doubts = list(account.warnings_for_scores(self.later))
        source, past = self.later.source.catalog, self.past
        recipes = [each for each in self.entrants if isinstance(each.model, PointProcessRecipe)]
        if self.options.refit_days is not None and not recipes:
            doubts.append(f"{option('refit_days')} has no effect: only presets and recipes are refitted.")
        usual_wait = np.ptp(source.time[-100:]) / len(source.time[-100:])
        if self.starts[-1] > source.time[-1] + 7 * usual_wait:
            doubts.append(
                f"The catalog ends on {format_time(source.time[-1])[:19]}, well before the last window. The "
                f"time between is taken to have been quiet. If events are missing, set {option('end')}."
            )
        if off_grid := len(self.in_windows) - len(self.events):
            doubts.append(
                f"{off_grid:,} events on the region's very edge are in no cell, and are not scored."
            )
        if "region" in past.from_data:
            anywhere = source.select(start=past.end, end=self.later.end, mc=past.mc - past.bin_width / 2)
            if outside := len(anywhere) - len(anywhere.select(region=past.region)):
                doubts.append(
                    f"{outside:,} later events lie outside the region, which was drawn around the earlier "
                    f"ones, and are not scored. To include them, set {option('region')}."
                )
        return doubts

    def findings(
        self,
        records: Mapping[str, TrackRecord],
        weights: Float[np.ndarray, "windows models"],
        fits: Mapping[str, Sequence[Fit]],
        seed: int,
        doubts: Sequence[str],
    ) -> Findings:
        """Of models that have been through these windows, together or each on its own."""
        return Findings(
            records=records,
            weights=weights,
            fits=fits,
            starts=self.starts,
            ends=self.ends,
            events=self.events,
            active=self.active,
            active_above=self.active_above,
            magnitudes=self.magnitudes,
            mc=self.past.mc,
            grid=self.grid,
            n_catalogs=self.options.n_catalogs,
            block_days=self.block_days,
            seed=seed,
            source=account.file_names(self.later),
            doubts=tuple(doubts),
        )

    def _just_before(self, times: Float[np.ndarray, " times"]) -> np.ndarray:
        known = self.later.catalog.time
        return np.searchsorted(known, times) - np.searchsorted(known, times - self.options.days)


def _period(catalog: Catalog, options: Options) -> tuple[float, float]:
    """By default the last year, or fifth of the catalog, in whole windows that end by its last midnight."""
    start, end = steps.read_period(options.start, options.end)
    first, step = catalog.time[0], options.step
    last = math.floor(catalog.time[-1]) if np.ptp(catalog.time) > 30 else catalog.time[-1]
    if start is None:
        end = last if end is None else end
        start = end - step * max(min(365.0, (end - first) / 5) // step, 1)
    elif end is None:
        end = start + step * max((last - start + _SLACK) // step, 1)
    if not first < start <= catalog.time[-1]:
        raise QuakejaxError(
            f"The first window starts on {format_time(start)}, but needs events before it and after it. The "
            f"catalog runs from {format_time(first)} to {format_time(catalog.time[-1])}. Set "
            f"{option('start')} between them."
        )
    if (end - start) / step > _MOST_WINDOWS:
        raise QuakejaxError(
            f"That makes {(end - start) / step:,.0f} windows, and the most is {_MOST_WINDOWS:,}. Raise "
            f"{option('days')}, or shorten the period."
        )
    return float(start), float(end)


def _check_magnitudes(given: Sequence[float], mc: float) -> None:
    if not np.size(given) or not all(mc - 1e-6 <= size < math.inf for size in np.ravel(given)):
        raise QuakejaxError(f"{option('magnitudes')} must be at least the threshold, {mc:g}, not {given}.")


def _common_rules(found: Sequence[Entrant], stated: dict[str, Any]) -> dict[str, Any]:
    """What the user left open is taken from the models that are already built. All must agree."""
    rules, set_by = dict(stated), dict.fromkeys(stated, "the selection")
    for entrant in found:
        for name, value in entrant.rules.items():
            if rules[name] is None:
                rules[name], set_by[name] = value, entrant.name
            elif not _same(rules[name], value):
                raise QuakejaxError(
                    f"The models must forecast the same events, but {entrant.name} has {name} {value}, and "
                    f"{set_by[name]} has {rules[name]}."
                )
    return rules


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, Region):
        return bool(first.polygon.equals(second.polygon))
    return bool(np.allclose(first, second, rtol=0, atol=1e-6))


def _before(source: CatalogReading, time: float) -> CatalogReading:
    return replace(source, catalog=source.catalog.select(end=time))
