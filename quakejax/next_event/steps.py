"""The next-event forecast as a chance for each cell and time step, to set beside other models."""

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import StepForecast
from quakejax.geometry import Grid
from quakejax.next_event.events import Events
from quakejax.next_event.location import fit_location
from quakejax.next_event.model import PARTS_OF_HORIZON, NextEventModel
from quakejax.next_event.state import states_after
from quakejax.next_event.zones import Zones

_MOST_DRAWS = 1000.0


def step_forecast(
    model: NextEventModel,
    catalog: Catalog,
    *,
    edges: ArrayLike,
    grid: Grid,
    active: Bool[np.ndarray, " cells"] | None = None,
    bin_width: float = 0.0,
) -> StepForecast:
    """The chance of at least one large event in each cell and step, from the events before each step.

    The model knows only the next large event, so this assumes that a step with any has them in `draws`
    independent places, each drawn like the first:

        P(cell) = P(any in the step) (1 - (1 - share of the cell)^draws)

    `draws` makes the mean number of cells struck match that of the training period, cut into like steps.
    The analogues are tuned again for the median step, and the location fitted again on the grid's cells,
    both on the training events alone.

    Args:
        edges: of the steps, in days, from the model's end or later.
        active: the cells to forecast; by default those that reach into the model's region.
        bin_width: to which the catalog's magnitudes have already been rounded; it is only passed on.
    """
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise QuakejaxError("The edges of the time steps must be two or more increasing numbers.")
    if model.region is None:
        raise QuakejaxError("A forecast by cell needs a model that was fitted with a region.")
    starts, lengths = edges[:-1], np.diff(edges)
    events = model.events(catalog, model.require_later(starts))
    step = float(np.median(lengths))
    zones = Zones.from_grid(grid, model.region)
    model = model.for_horizon(step)
    location = fit_location(model.training, zones)

    def forecast(seen: Events, times: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        now, parts = seen.moments_at(times, model.hazard.window), days[:, None] * PARTS_OF_HORIZON
        within = model.chances(now, parts)[0]
        states = states_after(seen, zones.zone_of(seen.longitude, seen.latitude), seen.latest_before(times))
        of_map, of_sources = location.mixture(states, now.quiet, parts, within)
        return within[:, -1:], np.minimum(of_map[:, None] * location.map + of_sources @ location.inverse, 1.0)

    struck_starts, struck = _cells_struck(model.training, zones, step)
    draws = 1.0
    if len(struck):
        draws = _matching_draws(
            forecast(model.training, struck_starts, np.full(len(struck), step))[1], struck
        )
    anywhere, shares = forecast(events, starts, lengths)
    by_zone = anywhere * (1 - (1 - shares) ** draws)
    inside = zones.cell_area > 0
    probability = by_zone[:, zones.label] * inside
    return StepForecast(
        grid, edges, model.large, probability, inside if active is None else active, bin_width
    )


def _cells_struck(
    events: Events, zones: Zones, step: float, most: int = 1000
) -> tuple[Float[np.ndarray, " steps"], Int[np.ndarray, " steps"]]:
    """Counting back from the end: the starts of steps with a large event, and how many cells each struck."""
    back = np.ceil((events.end - events.time[events.large]) / step).astype(int)
    zone = zones.zone_of(events.longitude[events.large], events.latitude[events.large])
    back, cells = np.unique(np.unique(back * len(zones) + zone) // len(zones), return_counts=True)
    starts = events.end - back * step
    return starts[starts > events.time[0]][:most], cells[starts > events.time[0]][:most]


def _matching_draws(shares: Float[np.ndarray, "steps cells"], struck: Int[np.ndarray, " steps"]) -> float:
    def excess(draws: float) -> float:
        return float(np.sum(1 - (1 - shares) ** draws) - struck.sum())

    if excess(1.0) >= 0:
        return 1.0
    return _MOST_DRAWS if excess(_MOST_DRAWS) <= 0 else float(brentq(excess, 1.0, _MOST_DRAWS, xtol=1e-3))
