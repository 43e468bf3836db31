"""A testing centre's rules, and forecasts and observed events cut to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from quakejax import point_process as pp
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.forecast import CatalogForecast, GriddedForecast
from quakejax.geometry import Grid, Region, wrap_longitude
from quakejax.io.csep import USUAL_DEPTH_KM, USUAL_DEPTHS
from quakejax.io.csep_cells import Cells, read_cells
from quakejax.kernels.magnitude import MagnitudeLaw
from quakejax.notices import option
from quakejax.point_process import Fit, PointProcess

_MOST_BINS = 1000
_USUAL_BIN = 0.1


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """What a testing centre asks of a forecast's files. What is None stays as the model has it.

    Every event gets a depth, since pyCSEP's filters drop one that has none. Unless the model has depth, it is
    drawn from the depths of the history.

    Attributes:
        min_magnitude: the lower edge of the lowest bin, such as 4.95. Smaller events are still simulated, and
            trigger others, but are not written.
        magnitude_bins: the lower edges of the first and last bins, and their width: (4.95, 8.95, 0.1).
        grid: a file of the experiment's cells: their south-west corners, as floatCSEP lists them, or any of
            its gridded forecasts, which also gives the default bins and depths.
        depths: (top, bottom) in km. The forecast is cut to the share of the history that lies between them.

    Example:
        >>> from quakejax.workflows import Experiment
        >>> rules = Experiment(magnitude_bins=(4.95, 8.95, 0.1), depths=(0, 30))
        >>> fit.bulletin(events, days=1).save("day", experiment=rules)  # doctest: +SKIP
    """

    min_magnitude: float | None = None
    magnitude_bins: Sequence[float] | None = None
    grid: str | Path | None = None
    depths: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.min_magnitude is not None and not np.isfinite(self.min_magnitude):
            raise QuakejaxError(f"{option('min_magnitude')} must be a number, not {self.min_magnitude}.")
        if (depths := self.depths) is not None and not (
            len(depths) == 2 and np.isfinite(depths).all() and depths[0] < depths[1]
        ):
            raise QuakejaxError(f"{option('depths')} takes the top and then the bottom in km, as in 0,30.")
        if (bins := self.magnitude_bins) is not None and not (
            len(bins) == 3 and 0 < bins[2] < np.inf and 0 <= (bins[1] - bins[0]) / bins[2] < _MOST_BINS
        ):
            raise QuakejaxError(
                f"{option('magnitude_bins')} takes the lower edges of the first and the last bin, and their "
                f"width, as in 4.95,8.95,0.1. The most bins are {_MOST_BINS:,}."
            )

    def _check(self, model: PointProcess, past: Catalog) -> list[str]:
        """Refuse what the model cannot forecast, and return warnings."""
        if not model.region.frame.on_earth:
            raise QuakejaxError("An experiment's files need a model in longitude and latitude.")
        return self._check_scope(model.magnitudes, model.region, past if model.depths is None else None)

    def _check_scope(self, law: MagnitudeLaw, region: Region, past: Catalog | None) -> list[str]:
        """`past` gives the depths, and is None for a model that has its own."""
        lowest, doubts = self._edges(law)[0], []
        if _before_rounding(np.array(lowest), law) < law.lowest - MAGNITUDE_TOLERANCE:
            raise QuakejaxError(
                f"The experiment starts at M {lowest:g}, and the model only at {law.lowest:g}. Fit it with a "
                f"lower {option('mc')}."
            )
        if self._cells is not None:
            share = self._cells.grid.share_inside(region)[self._cells.active]
            if not share.any():
                raise QuakejaxError(f"No cell of {self.grid} lies in the model's region, {region}.")
            if outside := int(np.sum(share < 0.999)):
                doubts.append(
                    f"{outside:,} of the experiment's {len(share):,} cells reach outside the model's region, "
                    "where it forecasts nothing. An event there fails the tests. Fit a larger region."
                )
        if past is None:
            return doubts
        if self._layer is not None and not self._in_layer(self._depth_pool(past)).any():
            raise QuakejaxError(
                "No event of the history lies from {:g} to {:g} km deep.".format(*self._layer)
            )
        if not np.isfinite(past.depth).any():
            doubts.append(
                f"The history has no depths, so every event is taken at {self._stand_in_depth:g} km."
            )
        return doubts

    def _catalogs(
        self, simulated: CatalogForecast, model: PointProcess, past: Catalog, seed: int | Sequence[int]
    ) -> CatalogForecast:
        depth = simulated.depth
        if model.depths is None:
            depth = np.random.default_rng(seed).choice(self._depth_pool(past), len(depth))
        simulated = replace(simulated, depth=depth.round(3))
        kept = self._holds(simulated, model)
        columns = ("catalog_id", "time", "longitude", "latitude", "magnitude", "depth", "triggered")
        return replace(simulated, **{name: getattr(simulated, name)[kept] for name in columns})

    def _gridded(self, simulated: CatalogForecast, fit: Fit, past: Catalog, grid: Grid) -> GriddedForecast:
        """From all simulated events, so that rare magnitudes get a smooth map. `grid` is the default."""
        own = pp.gridded_forecast(fit, simulated, grid if self._cells is None else self._cells.grid)
        depths = self._depth_pool(past) if fit.model.depths is None else simulated.depth
        return self._recut(own, fit.model.magnitudes, depths)

    def _recut(
        self, own: GriddedForecast, law: MagnitudeLaw, depths: Float[np.ndarray, " events"]
    ) -> GriddedForecast:
        """A forecast in the experiment's bins and cells, cut to its share of these depths."""
        share, edges = self._in_layer(depths).mean() if len(depths) else 1.0, self._edges(law)
        rate = share * _in_other_bins(own, _before_rounding(edges[:-1], law))
        if (cells := self._cells) is None:
            return replace(own, magnitude_edges=edges, rate=rate)
        rate = _in_other_cells(rate, own.grid, cells.grid)
        return replace(own, grid=cells.grid, magnitude_edges=edges, rate=rate, active=cells.active)

    def _observed(self, events: Catalog, model: PointProcess) -> Catalog:
        depth = np.nan_to_num(events.depth, nan=self._stand_in_depth)
        events = Catalog(events.time, events.longitude, events.latitude, events.magnitude, depth)
        return events[self._holds(events, model)]

    def _settings(self, law: MagnitudeLaw) -> dict[str, Any]:
        edges = self._edges(law)
        return {
            "min_magnitude": edges[0],
            "magnitude_bins": len(edges) - 1,
            "grid": None if self.grid is None else str(self.grid),
            "depths": self._layer,
        }

    @cached_property
    def _cells(self) -> Cells | None:
        return None if self.grid is None else read_cells(self.grid)

    @property
    def _layer(self) -> tuple[float, float] | None:
        if self.depths is not None:
            return float(self.depths[0]), float(self.depths[1])
        return None if self._cells is None else self._cells.depths

    @property
    def _stand_in_depth(self) -> float:
        top, bottom = self._layer or USUAL_DEPTHS
        return USUAL_DEPTH_KM if top < USUAL_DEPTH_KM < bottom else (top + bottom) / 2

    def _in_layer(self, depth: Float[np.ndarray, " events"]) -> Bool[np.ndarray, " events"]:
        top, bottom = self._layer or (-np.inf, np.inf)
        return (depth >= top) & (depth < bottom)

    def _depth_pool(self, past: Catalog) -> Float[np.ndarray, " depths"]:
        """Without a stated layer no event is to be lost, so depths come from CSEP's usual one."""
        known = past.depth[np.isfinite(past.depth)]
        if self._layer is None:
            known = known[(known > USUAL_DEPTHS[0]) & (known < USUAL_DEPTHS[1])]
        return known if len(known) else np.array([self._stand_in_depth])

    def _holds(self, events: Catalog | CatalogForecast, model: PointProcess) -> Bool[np.ndarray, " events"]:
        kept = self._in_layer(events.depth) & (
            events.magnitude >= self._edges(model.magnitudes)[0] - MAGNITUDE_TOLERANCE
        )
        return kept if self._cells is None else kept & self._cells.hold(events.longitude, events.latitude)

    def _edges(self, law: MagnitudeLaw) -> Float[np.ndarray, " bins+1"]:
        lowest = self.min_magnitude
        if self.magnitude_bins is not None:
            first, last, width = self.magnitude_bins
            edges = first + width * np.arange(round((last - first) / width) + 2)
        elif self._cells is not None and self._cells.magnitude_edges is not None:
            edges = self._cells.magnitude_edges
        else:
            first, width = law.lowest if lowest is None else lowest, max(law.bin_width, _USUAL_BIN)
            edges = first + width * np.arange(
                np.clip(np.ceil((law.highest - first) / width), 0, _MOST_BINS) + 1
            )
        edges = edges[edges >= (-np.inf if lowest is None else lowest - MAGNITUDE_TOLERANCE)].round(9)
        if len(edges) < 2:
            raise QuakejaxError(f"{option('min_magnitude')} {lowest:g} is above the largest magnitude.")
        return edges


def _before_rounding(magnitude: np.ndarray, law: MagnitudeLaw) -> np.ndarray:
    """An event is reported at `magnitude` or more if it was at least this large before it was binned."""
    if not law.bin_width:
        return magnitude
    return law.lowest + law.bin_width * np.ceil((magnitude - law.mc) / law.bin_width - 1e-3)


def _in_other_cells(
    rate: Float[np.ndarray, "cells bins"], old: Grid, new: Grid
) -> Float[np.ndarray, "new_cells bins"]:
    """By overlap, between two grids in degrees. What lies outside the new one is lost."""
    if old == new:
        return rate

    def overlaps(new_edges: np.ndarray, old_edges: np.ndarray) -> Float[np.ndarray, "new old"]:
        return np.diff(np.clip((new_edges[:, None] - old_edges[:-1]) / old.step, 0, 1).round(9), axis=0)

    centre = old.x_edges.mean()
    across = overlaps(new.x_edges, old.x_edges + wrap_longitude(centre, new.x_edges.mean()) - centre)
    moved = np.tensordot(overlaps(new.y_edges, old.y_edges), across @ rate.reshape(*old.shape, -1), 1)
    return moved.reshape(new.size, -1)


def _in_other_bins(
    forecast: GriddedForecast, lower_edges: Float[np.ndarray, " bins"]
) -> Float[np.ndarray, "cells bins"]:
    """The rate above a magnitude is taken as log-linear between the forecast's edges, and beyond the last."""
    edges, rate = forecast.magnitude_edges[:-1], np.zeros((forecast.grid.size, len(lower_edges)))
    log_above = np.log(np.cumsum(forecast.rate[forecast.active, ::-1], axis=1)[:, ::-1])
    below = np.clip(np.searchsorted(edges, lower_edges) - 1, 0, len(edges) - 2)
    along = (lower_edges - edges[below]) / (edges[below + 1] - edges[below])
    above = np.exp((1 - along) * log_above[:, below] + along * log_above[:, below + 1])
    rate[forecast.active] = np.maximum(-np.diff(above, append=0.0), 0.0)
    return rate
