"""The entry point: checks the request, picks the simulator and works through the catalogs in batches."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast
from quakejax.point_process.model import PointProcess
from quakejax.point_process.simulation.branching import simulate_by_generation
from quakejax.point_process.simulation.chronological import Chronological, needs_time_order
from quakejax.point_process.simulation.ensemble import COLUMNS, TIME, Ensemble, count_draws, history_rows
from quakejax.point_process.simulation.sources import Batch, Events, Runaway, Sources
from quakejax.progress import progress
from quakejax.times import TimeLike, format_time, to_days

_FIRST_BATCH = 16
_LARGEST_BATCH = 2048
_EVENTS_IN_BATCH = 1_000_000
_EVENTS_IN_ALL = 50_000_000
"""About 3 GB of results, and as much again while they are put together."""


@with_float64
def simulate(
    model: PointProcess,
    start: TimeLike,
    end: TimeLike,
    *,
    history: Catalog | None = None,
    n_catalogs: int = 1,
    draws: Mapping[str, Any] | None = None,
    seed: int | Sequence[int] = 0,
    max_events: int | None = None,
    on_runaway: Literal["raise", "stop"] = "raise",
) -> CatalogForecast:
    """Catalogs drawn exactly from a model, from `start` up to `end`.

    The model that is scored is the one simulated: events outside its region and events that go undetected
    are dropped, and trigger nothing.

    Args:
        history: its events before `start` trigger aftershocks, cast shadows and release strain.
        draws: parameter name to values, with the draws along the first axis. Catalog i uses draw i, and
            they start over when they run out. Each draw costs one pass over the history.
        seed: the same seed and arguments give the same catalogs, on any number of devices.
        max_events: the most events in one catalog. The default is 100,000, or 50 times the number expected
            from the background and directly from the history if that is more.
        on_runaway: what a catalog that passes the limit does: "raise" an error, or "stop" after its first
            `max_events` events and be flagged in the result's `stopped`.
    """
    start, end = to_days(start), to_days(end)
    _check(start, end, n_catalogs, seed, max_events, on_runaway)
    _check_detection(model, draws or {}, start, end)
    n_draws = min(count_draws(model, draws or {}), n_catalogs)
    ensemble = Ensemble.of(model, draws or {}, n_draws)
    sources = Sources(
        ensemble, n_draws, history_rows(model, history, start), start, end, np.random.default_rng(seed)
    )
    founders = sources.expected_founders
    limit = int(np.clip(50 * founders, 100_000, _EVENTS_IN_ALL) if max_events is None else max_events)
    run: Callable[[Batch], Events]
    run = Chronological(sources) if needs_time_order(model) else partial(simulate_by_generation, sources)

    parts, stopped = [], []
    done, n_events, size = 0, 0, min(_FIRST_BATCH, _EVENTS_IN_BATCH / (1 + founders))
    with progress("Simulating catalogs", n_catalogs) as advance:
        while done < n_catalogs:
            catalogs = np.arange(done, min(done + max(int(size), 1), n_catalogs))
            batch = Batch(catalogs % n_draws, end, limit, on_runaway == "stop")
            try:
                events = run(batch)
            except Runaway:
                raise QuakejaxError(
                    f"A simulated catalog passed {limit:,} events before {format_time(end)}. If the "
                    "branching ratio is 1 or more, the cascade of aftershocks never ends: lower the "
                    "productivity or the largest magnitude. Otherwise raise `max_events`, or pass "
                    'on_runaway="stop".'
                ) from None
            catalog, rows = events.where(_order(events))
            parts.append(Events(catalog + done, rows))
            stopped.append(batch.stopped)
            done, n_events = done + len(batch), n_events + len(catalog)
            _check_room(
                n_events, done, n_catalogs, max(limit, _EVENTS_IN_ALL), int(sum(map(np.sum, stopped)))
            )
            # Batches grow step by step, so that a model that runs away does so in few catalogs at a time.
            size = min(8 * len(batch), _LARGEST_BATCH, _EVENTS_IN_BATCH / (1 + n_events / done))
            advance(len(batch))

    time, longitude, latitude, depth, magnitude, triggered = (
        np.concatenate([part.rows[:, column] for part in parts]) for column in range(COLUMNS)
    )
    law = model.magnitudes
    return CatalogForecast(
        start=start,
        end=end,
        region=model.region,
        mc=law.mc,
        bin_width=law.bin_width,
        n_catalogs=n_catalogs,
        catalog_id=np.concatenate([part.catalog for part in parts]),
        time=time,
        longitude=longitude,
        latitude=latitude,
        magnitude=magnitude.round(9),
        depth=np.full(len(time), np.nan) if model.depths is None else depth,
        triggered=triggered > 0,
        stopped=np.concatenate(stopped),
    )


def _order(events: Events) -> np.ndarray:
    """By catalog, then time. Short integers get a radix sort, which makes this faster than `lexsort`."""
    by_time = np.argsort(events.rows[:, TIME])
    return by_time[np.argsort(events.catalog[by_time].astype(np.uint16), kind="stable")]


def _check(
    start: float, end: float, n_catalogs: int, seed: Any, max_events: int | None, on_runaway: str
) -> None:
    if not (np.isfinite([start, end]).all() and start < end):
        raise QuakejaxError("A simulation must end after it starts.")
    if n_catalogs < 1 or (max_events is not None and max_events < 1):
        raise QuakejaxError("`n_catalogs` and `max_events` must be at least 1.")
    if np.min(seed) < 0:
        raise QuakejaxError("The seed must not be negative.")
    if on_runaway not in ("raise", "stop"):
        raise QuakejaxError(f'`on_runaway` is "raise" or "stop", not {on_runaway!r}.')


def _check_room(n_events: int, done: int, n_catalogs: int, room: int, n_stopped: int) -> None:
    """Give up early if the whole request will not fit in memory. A few huge catalogs prove little."""
    projected = n_events * n_catalogs / done
    if done < n_catalogs and (n_events > room or (n_events > room / 50 and projected > 4 * room)):
        ran_away = f" {n_stopped:,} of the first {done:,} ran away: check the branching ratio." * bool(
            n_stopped
        )
        raise QuakejaxError(
            f"{n_catalogs:,} catalogs would hold about {projected:,.0f} events, too many for memory."
            f"{ran_away} Ask for at most {max(int(room / n_events * done), 1):,} catalogs at a time, or for "
            "a shorter period."
        )


def _check_detection(model: PointProcess, draws: Mapping[str, ArrayLike], start: float, end: float) -> None:
    """Thinning cannot make an era's excess of small events."""
    if model.detection is None or (eras := model.detection.completeness) is None:
        return
    first, last = np.searchsorted(eras.changes, start, side="right"), np.searchsorted(eras.changes, end)
    below = np.any(np.asarray(eras.levels)[first : last + 1] > model.magnitudes.mc)
    if below and np.min(np.asarray(draws.get("dropoff", eras.dropoff))) < 0:
        raise QuakejaxError(
            "In this period the catalog has too many events below its own completeness (dropoff is "
            f"negative), which cannot be simulated. Start after {format_time(float(eras.changes[-1]))}, or "
            "fit with a higher --mc."
        )
