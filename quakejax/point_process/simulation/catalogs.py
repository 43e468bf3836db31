"""The entry point: checks the request, picks the simulator and works through the catalogs in batches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import on_gpu_schedule
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast
from quakejax.point_process.depths import has_depths
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import known_at
from quakejax.point_process.simulation.branching import simulate_by_generation
from quakejax.point_process.simulation.chronological import Chronological, needs_time_order
from quakejax.point_process.simulation.ensemble import COLUMNS, TIME
from quakejax.point_process.simulation.limits import EVENTS_IN_ALL, TRIAL_CATALOGS, Limit, Runaway
from quakejax.point_process.simulation.outset import Outset
from quakejax.point_process.simulation.sources import Sources
from quakejax.point_process.simulation.tables import Events
from quakejax.progress import progress
from quakejax.times import TimeLike, format_time, to_days

_FIRST_ON_CPU, _FIRST_ON_GPU = TRIAL_CATALOGS, 16 * TRIAL_CATALOGS
"""The catalogs in the first batch, which shows early whether the request fits in memory."""

_EVENTS_ON_CPU, _EVENTS_ON_GPU = 1_000_000, EVENTS_IN_ALL
"""About the most in one batch."""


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
            they start over when they run out. One pass over the history serves them all.
        seed: a catalog depends on the seed and its own number, and not on the devices or on `n_catalogs`.
        max_events: the most events in one catalog. The default is 100,000, or 50 times the number expected
            from the background and directly from the history if that is more. Where catalogs may stop and
            the model's productivity has no bound, it is at most 500 times that number, or 5,000, and falls
            further if runaways would take up most of the time.
        on_runaway: what a catalog that passes the limit does: "raise" an error, or "stop" after its first
            `max_events` events and be flagged in the result's `stopped`.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_model
        >>> simulated = pp.simulate(example_model(), "2000", "2020", seed=1)
        >>> catalog = simulated.catalog(0)
        >>> print(catalog.magnitude.min())
        3.0
    """
    _check(n_catalogs, max_events, on_runaway)
    simulation = Simulation(
        model, to_days(start), to_days(end), history, draws or {}, seed, n_catalogs, foresight=True
    )
    return simulation.run(n_catalogs, simulation.usual_limit(max_events, n_catalogs, on_runaway == "stop"))


class Simulation:
    """A model, history, period and seed, ready to give up to `most_catalogs`. It needs 64-bit mode.

    An `outset` that was made of the same model, draws and history spares making it again. Only with
    `foresight` does it follow a recorded series past its start.

    Attributes:
        founders: the candidates expected from the background and the history, under the median draw.
    """

    def __init__(
        self,
        model: PointProcess,
        start: float,
        end: float,
        history: Catalog | None,
        draws: Mapping[str, Any],
        seed: int | Sequence[int],
        most_catalogs: int,
        outset: Outset | None = None,
        foresight: bool = False,
    ) -> None:
        if not (np.isfinite([start, end]).all() and start < end):
            raise QuakejaxError("A simulation must end after it starts.")
        if np.min(seed) < 0:
            raise QuakejaxError("The seed must not be negative.")
        _check_detection(model, draws, start, end)
        known = outset or Outset.of(model, draws, history, (start, start), most_catalogs)
        ensemble, n_draws, past, belief = known.at(start)
        if not foresight:
            ensemble = replace(ensemble, model=known_at(ensemble.model, start))
        self._model, self._start, self._end = model, start, end
        self._sources = Sources(ensemble, n_draws, past, start, end, seed, belief)
        self._in_time_order = needs_time_order(model)
        self._simulator = (
            Chronological(self._sources, outset is not None)
            if self._in_time_order
            else simulate_by_generation
        )
        self.founders = self._sources.typical_founders

    def usual_limit(self, max_events: int | None, n_catalogs: int, may_stop: bool) -> Limit:
        """A bounded model has no runaways, so its long catalogs are real and its limit does not fall."""
        if max_events is None and self._model.is_bounded:
            max_events = Limit.usual(None, self.founders, n_catalogs, may_stop=False).value
        return Limit.usual(max_events, self.founders, n_catalogs, may_stop)

    def run(self, n_catalogs: int, limit: Limit, task: str = "Simulating catalogs") -> CatalogForecast:
        try:
            with progress(task, n_catalogs) as advance:
                parts, stopped = self._in_batches(n_catalogs, limit, advance)
        except Runaway:
            raise QuakejaxError(
                f"A simulated catalog passed {limit.value:,} events before {format_time(self._end)}. If the "
                "branching ratio is 1 or more, the cascade of aftershocks never ends: lower the "
                "productivity or the largest magnitude. Otherwise raise `max_events`, or pass "
                'on_runaway="stop".'
            ) from None
        time, longitude, latitude, depth, magnitude, triggered = (
            np.concatenate([part.rows[:, column] for part in parts]) for column in range(COLUMNS)
        )
        model, law = self._model, self._model.magnitudes
        return CatalogForecast(
            start=self._start,
            end=self._end,
            region=model.region,
            mc=law.mc,
            bin_width=law.bin_width,
            n_catalogs=n_catalogs,
            catalog_id=np.concatenate([part.catalog for part in parts]),
            time=time,
            longitude=longitude,
            latitude=latitude,
            magnitude=magnitude.round(9),
            depth=depth if has_depths(model) else np.full(len(time), np.nan),
            triggered=triggered > 0,
            stopped=stopped,
        )

    def _in_batches(
        self, n_catalogs: int, limit: Limit, advance: Callable[[int], None]
    ) -> tuple[list[Events], Bool[np.ndarray, " catalogs"]]:
        """All events in order, in parts, and which catalogs were stopped."""
        sources = self._sources
        candidates, stopped = sources.counts(n_catalogs, limit.candidates)
        limit.stop(stopped.any())
        size, most = (_FIRST_ON_GPU, _EVENTS_ON_GPU) if on_gpu_schedule() else (_FIRST_ON_CPU, _EVENTS_ON_CPU)
        if n_catalogs <= 2 * size:
            size = n_catalogs
        parts, done, counts = [], 0, np.zeros(n_catalogs, int)
        while done < n_catalogs:
            batch = sources.batch(done, candidates[done : done + size], self._in_time_order)
            own = slice(done, done + batch.size)
            founders = sources.founders(batch, candidates[own], limit.candidates)
            events = self._simulator(batch, founders, limit).in_order()
            if (given_up := np.isinf(events.rows[:, TIME])).any():
                limit.stop(True)
                stopped[own][events.catalog[given_up]] = True
                events = events.where(~given_up)
            counts[own] = np.diff(np.searchsorted(events.catalog, np.arange(batch.size + 1, dtype=np.int32)))
            limit.finish(counts[own])
            parts.append(_first_events(events._replace(catalog=events.catalog + done), limit.value))
            done, size = done + batch.size, max(int(most / (1 + limit.mean_count)), 1)
            advance(batch.size)
        return [_first_events(part, limit.value) for part in parts], stopped | (counts > limit.value)


def _first_events(events: Events, most: int) -> Events:
    """Of each catalog, from events that are in order."""
    too_late = events.catalog[most:] == events.catalog[:-most]
    return events.where(np.append(np.ones(most, bool), ~too_late)) if too_late.any() else events


def _check(n_catalogs: int, max_events: int | None, on_runaway: str) -> None:
    if n_catalogs < 1 or (max_events is not None and max_events < 1):
        raise QuakejaxError("`n_catalogs` and `max_events` must be at least 1.")
    if n_catalogs > EVENTS_IN_ALL:
        raise QuakejaxError(f"{n_catalogs:,} catalogs are too many for memory.")
    if on_runaway not in ("raise", "stop"):
        raise QuakejaxError(f'`on_runaway` is "raise" or "stop", not {on_runaway!r}.')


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
