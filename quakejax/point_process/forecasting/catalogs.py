"""Simulated catalogs over a fit's draws: for one period, or for one period after another."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import HindsightWarning, QuakejaxError
from quakejax.forecast import CatalogForecast
from quakejax.hindsight import hindsight
from quakejax.notices import warn
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import known_at
from quakejax.point_process.results import Fit
from quakejax.point_process.simulation import simulate
from quakejax.progress import progress
from quakejax.times import TimeLike, format_time, to_days

MOST_DRAWS = 100
"""Each draw costs a pass over the history. With 100, a mean is off by a tenth of its posterior sd."""


def forecast(
    fit: Fit | PointProcess,
    catalog: Catalog,
    start: TimeLike,
    days: float,
    *,
    n_catalogs: int = 10_000,
    seed: int | Sequence[int] = 0,
    max_events: int | None = None,
) -> CatalogForecast:
    """Equally likely catalogs for the `days` from `start`, given every event of `catalog` before it.

    The start may be later than the fit. The catalogs take turns among 100 of the fit's draws, so they carry
    the uncertainty of the parameters; a bare model has none. A catalog that passes `max_events` (see
    `simulate`) is cut short and flagged in the result's `stopped`. A series that drives the background stays
    at its value of the start, unless `with_scenario` has given it a future.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> month = pp.forecast(example_model(), example_catalog(), "2019-06-01", 30, n_catalogs=1000)
        >>> month.probability(magnitude=5, days=7) < month.probability(magnitude=5)
        True
    """
    check_days(days)
    check_hindsight(fit, start)
    return _simulate_ahead(fit, catalog, to_days(start), days, n_catalogs, seed, max_events)


def _simulate_ahead(
    fit: Fit | PointProcess,
    catalog: Catalog,
    start: float,
    days: float,
    n_catalogs: int,
    seed: int | Sequence[int],
    max_events: int | None,
) -> CatalogForecast:
    model, draws = model_and_draws(fit)
    return simulate(
        known_at(model, start),
        start,
        start + days,
        history=catalog,
        n_catalogs=n_catalogs,
        draws=draws,
        seed=seed,
        max_events=max_events,
        on_runaway="stop",
    )


def rolling_forecasts(
    fit: Fit | PointProcess,
    catalog: Catalog,
    start: TimeLike,
    end: TimeLike,
    *,
    days: float = 1.0,
    every: float | None = None,
    n_catalogs: int = 10_000,
    seed: int = 0,
    max_events: int | None = None,
) -> Iterator[CatalogForecast]:
    """A `forecast` for `days`, issued at `start` and then `every` so many days (default: `days`) until `end`.

    Each knows only the events before its own start. Only the first one compiles. A forecast's random numbers
    depend on the seed and its start alone, so a series can be split between jobs or made longer.
    """
    start, end, every = to_days(start), to_days(end), days if every is None else every
    check_days([days, every])
    if not (math.isfinite(end - start) and start < end):
        raise QuakejaxError("A series of forecasts must end after it starts.")
    check_hindsight(fit, start)
    starts = start + every * np.arange(max(math.ceil((end - start) / every - 1e-9), 1))

    def series() -> Iterator[CatalogForecast]:
        with progress("Forecasts", len(starts)) as advance:
            for issued in starts:
                own_seed = (seed, round(issued * 86_400_000) % 2**64)
                yield _simulate_ahead(fit, catalog, float(issued), days, n_catalogs, own_seed, max_events)
                advance(1)

    return series()


def model_and_draws(fit: Fit | PointProcess) -> tuple[PointProcess, dict[str, np.ndarray]]:
    """The model, and up to `MOST_DRAWS` draws from all over the chains, in an order that mixes them."""
    if isinstance(fit, PointProcess):
        return fit, {}
    count = max(map(len, fit.draws.values()), default=0)
    kept = min(count, MOST_DRAWS)
    chosen = np.random.default_rng(0).permutation(kept) * count // max(kept, 1)
    return fit.model, {name: np.asarray(values)[chosen] for name, values in fit.draws.items()}


def forecast_hindsight(fit: Fit | PointProcess, start: float) -> list[str]:
    """A warning if the fit, or any part of its model, has seen events after `start`."""
    if isinstance(fit, PointProcess):
        return hindsight(fit.seen_until, start)
    if not hindsight(fit.end, start):
        return hindsight(fit.model.seen_until, start)
    return [
        f"The fit used events up to {format_time(fit.end)}, after this forecast starts. Its parameters "
        "were chosen with hindsight, so a good result here is no evidence of skill."
    ]


def check_hindsight(fit: Fit | PointProcess, start: TimeLike) -> None:
    warn(*forecast_hindsight(fit, to_days(start)), category=HindsightWarning)


def check_days(days: object) -> None:
    spans = np.asarray(days, dtype=float)
    if not (spans.size and (np.isfinite(spans) & (spans > 0)).all()):
        raise QuakejaxError(f"A forecast needs a positive number of days, not {days}.")
