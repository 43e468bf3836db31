"""The table of a public advisory: chances of large events in the next day, week, month and year."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from quakejax.arrays import with_float64
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.display import Display, Displayed, dataframe
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast
from quakejax.point_process.forecasting.catalogs import MOST_DRAWS, check_days, forecast, model_and_draws
from quakejax.point_process.forecasting.direct import check_magnitudes, short_term_probability
from quakejax.point_process.forecasting.first_event import chance_of_any
from quakejax.point_process.history import modelled_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.results import Fit
from quakejax.point_process.simulation.catalogs import Simulation
from quakejax.point_process.simulation.limits import FIRST_LIMIT, Limit
from quakejax.times import DAYS_PER_YEAR, TimeLike, format_time, to_days

if TYPE_CHECKING:
    import pandas as pd

_EVENTS = 200_000
"""The budget of events for the spans that the caller's catalogs do not cover."""

_SHARE_OF_EVENTS = 0.05
"""Or this share of the events in the caller's catalogs, if that is more."""

_FEWEST_CATALOGS, _MOST_CATALOGS = 10, 10_000
_EVENTS_PER_FOUNDER, _MOST_EVENTS_PER_FOUNDER = 2, 5
_LIMIT_PER_FOUNDER = 8
_IMMATERIAL = 0.05
"""A chance is called a lower bound if the catalogs that were cut short could raise it by this share."""


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Displayed):
    """The chance of at least one event in the region, by span of days from `start` and by magnitude.

    Attributes:
        probability: from simulated catalogs, so aftershocks of aftershocks count. Where they hold too few
            events to give any chance, it is `direct`.
        error: its Monte Carlo standard error, and NaN in that case.
        direct: the same chance straight from the intensity; see `short_term_probability`.
        n_catalogs: how many catalogs each span rests on. It is 0 for a span too costly to simulate.
        n_stopped: how many of those were cut short as runaways.
        largest: the largest magnitude before the start, or NaN without any event.
        lower_bound: where the true chance may be higher, because catalogs were cut short before they had such
            an event or none was simulated.
    """

    start: float
    days: Float[np.ndarray, " spans"]
    magnitudes: Float[np.ndarray, " sizes"]
    probability: Float[np.ndarray, "spans sizes"]
    error: Float[np.ndarray, "spans sizes"]
    direct: Float[np.ndarray, "spans sizes"]
    n_catalogs: Int[np.ndarray, " spans"]
    n_stopped: Int[np.ndarray, " spans"]
    largest: float
    lower_bound: Bool[np.ndarray, "spans sizes"] | bool = False

    @property
    def extrapolated(self) -> Bool[np.ndarray, " sizes"]:
        """The magnitudes beyond the catalog's largest, whose chances rest on the magnitude law alone."""
        return ~(self.magnitudes <= self.largest + MAGNITUDE_TOLERANCE)

    def rows(self) -> list[dict[str, float | int | bool]]:
        """One entry for each span and magnitude, as in summary.json."""
        bounds = np.broadcast_to(self.lower_bound, self.probability.shape)
        return [
            {
                "days": float(self.days[span]),
                "magnitude": float(self.magnitudes[size]),
                "probability": float(self.probability[span, size]),
                "lower_bound": bool(bounds[span, size]),
                "error": float(self.error[span, size]),
                "direct": float(self.direct[span, size]),
                "extrapolated": bool(self.extrapolated[size]),
                "simulations": int(self.n_catalogs[span]),
            }
            for span, size in np.ndindex(self.probability.shape)
        ]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each span and magnitude."""
        rows = self.rows()
        return dataframe({name: [row[name] for row in rows] for name in rows[0]})

    def _display(self) -> Display:
        signs = np.where(np.broadcast_to(self.lower_bound, self.probability.shape), ">= ", "")
        header = ["days", *(f"M >= {size:g}" for size in self.magnitudes)]
        rows = [
            [f"{span:g}", *(f"{sign}{100 * chance:.3g}%" for sign, chance in zip(*row, strict=True))]
            for span, *row in zip(self.days, signs, self.probability, strict=True)
        ]
        beyond = ", ".join(f"{size:g}" for size in self.magnitudes[self.extrapolated])
        notes = [f"M {beyond} is beyond the catalog's largest event, so its chance is extrapolated."]
        title = f"Chance of at least one event, from {format_time(self.start)}"
        return Display(title, header=header, rows=rows, warnings=notes if beyond else ())


@with_float64
def outlook(
    fit: Fit | PointProcess,
    catalog: Catalog,
    start: TimeLike,
    *,
    days: Sequence[float] = (1.0, 7.0, 30.0, DAYS_PER_YEAR),
    magnitudes: Sequence[float] | None = None,
    simulated: CatalogForecast | None = None,
    n_catalogs: int | None = None,
    seed: int = 0,
    max_events: int | None = None,
) -> Outlook:
    """Chances of large events, given every event of `catalog` before `start`.

    They are resolved far below one in the number of catalogs, since each simulated event adds its own chance
    of having been large. If aftershocks must be smaller than their parent, catalogs are only counted.

    Args:
        magnitudes: by default the three lowest whole ones from 5 up that the model covers, or the last
            three below its largest magnitude if those are lower.
        simulated: what `forecast` gave for the same fit, catalog and start. It serves the spans it covers.
        n_catalogs: to simulate for the other spans. By default they get up to 200,000 events, or a twentieth
            of those in `simulated`: from 10 to 10,000 catalogs, or none where even 10 would hold more.
    """
    check_days(days)
    if max_events is not None and max_events < 1:
        raise QuakejaxError("`max_events` must be at least 1.")
    model, _ = model_and_draws(fit)
    if magnitudes is None:
        lowest = min(5.0, np.ceil(model.magnitudes.highest) - 3)
        magnitudes = (max(lowest, np.ceil(model.magnitudes.mc)) + np.arange(3)).tolist()
    check_magnitudes(model, magnitudes)
    start, spans, sizes = to_days(start), np.array(days, float, ndmin=1), np.array(magnitudes, float, ndmin=1)
    if simulated is not None and (simulated.start != start or simulated.region != model.region):
        raise QuakejaxError("The simulated catalogs are for another start or region than the outlook.")
    past = modelled_events(model, catalog, start)
    direct = short_term_probability(fit, catalog, start, spans, sizes)

    covered = spans <= (0.0 if simulated is None else simulated.end - start + 1e-9)
    sources = [(covered, simulated)] if simulated is not None and covered.any() else []
    budget = max(_EVENTS, int(_SHARE_OF_EVENTS * (0 if simulated is None else len(simulated.time))))
    for span in np.sort(spans[~covered])[::-1]:
        if n_catalogs is None:
            longer = _within_budget(fit, catalog, start, span, budget, (seed, 1), max_events)
        else:
            longer = forecast(
                fit, catalog, start, span, n_catalogs=n_catalogs, seed=(seed, 1), max_events=max_events
            )
        if longer is not None:
            sources.append((~covered & (spans <= span), longer))
            break
    probability, error = np.zeros((2, len(spans), len(sizes)))
    undecided = np.ones_like(probability)
    used, stopped = np.zeros((2, len(spans)), int)
    for rows, source in sources:
        probability[rows], error[rows] = chance_of_any(fit, catalog, source, spans[rows], sizes)
        undecided[rows] = _undecided(source, spans[rows], sizes)
        used[rows], stopped[rows] = source.n_catalogs, source.stopped.sum()
    unresolved, stand_in = probability == 0, direct
    if model.detection is not None:
        # The intensity also counts undetected events, which may be far more than empty catalogs allow.
        stand_in = np.minimum(direct, 1 / np.maximum(used, 1)[:, None])
    probability[unresolved], error[unresolved] = stand_in[unresolved], np.nan
    # Two sets of catalogs have their own noise, but a longer span cannot have a smaller chance.
    order = np.argsort(spans)
    probability[order] = np.maximum.accumulate(probability[order], axis=0)
    lower_bound = np.minimum(undecided, 1 - probability) > _IMMATERIAL * probability
    largest = float(past.magnitude.max()) if len(past) else np.nan
    return Outlook(start, spans, sizes, probability, error, direct, used, stopped, largest, lower_bound)


def _within_budget(
    fit: Fit | PointProcess,
    catalog: Catalog,
    start: float,
    days: float,
    budget: int,
    seed: Sequence[int],
    max_events: int | None,
) -> CatalogForecast | None:
    """Catalogs that should hold up to `budget` events, and cannot hold twice that. None if too few would."""
    model, draws = model_and_draws(fit)
    simulation = Simulation(model, start, start + days, catalog, draws, seed, _MOST_CATALOGS)
    founders = simulation.founders
    count = min(int(budget / (1 + _MOST_EVENTS_PER_FOUNDER * founders)), _MOST_CATALOGS)
    count -= count % MOST_DRAWS
    if not count:  # A turn for every draw is worth the risk of cutting more catalogs short.
        count = min(int(budget / (1 + _EVENTS_PER_FOUNDER * founders)), MOST_DRAWS)
    if count < _FEWEST_CATALOGS:
        return None
    floor = budget // count
    value = max(floor, FIRST_LIMIT, int(_LIMIT_PER_FOUNDER * founders)) if max_events is None else max_events
    return simulation.run(count, Limit(value, min(floor, value), budget, count), "Looking further ahead")


def _undecided(
    simulated: CatalogForecast, spans: Float[np.ndarray, " spans"], sizes: Float[np.ndarray, " sizes"]
) -> Float[np.ndarray, "spans sizes"]:
    """The share of catalogs that were cut short within each span, before any event of each size."""
    rows = simulated.stopped[simulated.catalog_id]
    reached, largest = np.full((2, simulated.n_catalogs), -np.inf)
    np.maximum.at(reached, simulated.catalog_id[rows], simulated.time[rows] - simulated.start)
    np.maximum.at(largest, simulated.catalog_id[rows], simulated.magnitude[rows])
    cut = reached[simulated.stopped] < spans[:, None]
    without = largest[simulated.stopped, None] < sizes - MAGNITUDE_TOLERANCE
    return cut.astype(float) @ without / simulated.n_catalogs
