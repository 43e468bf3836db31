"""The forecasts that models return: simulated catalogs, expected counts on a grid, and chances by step.

All are plain NumPy data. Times are days since 1970, and a period holds its start but not its end.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from shapely.affinity import translate

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.display import Display, Displayed, dataframe
from quakejax.errors import QuakejaxError
from quakejax.geometry import DEGREES, Frame, Grid, Region
from quakejax.times import format_time

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

__all__ = ["CatalogForecast", "GriddedForecast", "StepForecast"]

_EVENT_COLUMNS = ("catalog_id", "time", "longitude", "latitude", "magnitude", "depth", "triggered")
_CSEP_BIN_WIDTH = 0.1
_MAGNITUDES_SHOWN = 4


@dataclass(frozen=True, eq=False, repr=False)
class CatalogForecast(Displayed):
    """Equally likely catalogs for one period and region, as flat columns sorted by catalog, then time.

    Attributes:
        mc: the centre of the lowest magnitude bin.
        bin_width: of the magnitudes; 0 if they are continuous.
        n_catalogs: empty ones included.
        depth: km, NaN where the model knows none.
        triggered: which events are aftershocks.
        stopped: which catalogs were cut short at the event limit, so that their counts are lower bounds.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> month = pp.forecast(example_model(), example_catalog(), "2019-06-01", 30, n_catalogs=1000)
        >>> low, high = month.interval(0.95)
        >>> low < month.expected_count() < high
        True
        >>> one_future = month.catalog(0)
    """

    start: float
    end: float
    region: Region
    mc: float
    bin_width: float
    n_catalogs: int
    catalog_id: Int[np.ndarray, " events"]
    time: Float[np.ndarray, " events"]
    longitude: Float[np.ndarray, " events"]
    latitude: Float[np.ndarray, " events"]
    magnitude: Float[np.ndarray, " events"]
    depth: Float[np.ndarray, " events"]
    triggered: Bool[np.ndarray, " events"]
    stopped: Bool[np.ndarray, " catalogs"]

    def __post_init__(self) -> None:
        _check_period(self.start, self.end)
        if self.n_catalogs < 1 or np.shape(self.stopped) != (self.n_catalogs,):
            raise QuakejaxError("A forecast needs at least one catalog, and one `stopped` flag for each.")
        kinds = {"catalog_id": np.int64, "triggered": bool, "stopped": bool}
        for name in (*_EVENT_COLUMNS, "stopped"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=kinds.get(name, float)))
        if {getattr(self, name).shape for name in _EVENT_COLUMNS} != {(self.time.size,)}:
            raise QuakejaxError("The columns of a catalog forecast must all have the same length.")
        if not self.region.frame.has_places:
            for name in ("longitude", "latitude"):
                object.__setattr__(self, name, np.zeros(self.time.size))
        if ((self.catalog_id < 0) | (self.catalog_id >= self.n_catalogs)).any():
            raise QuakejaxError(f"Catalog ids must run from 0 to {self.n_catalogs - 1}.")
        for name in ("time", "longitude", "latitude", "magnitude"):
            if not np.isfinite(getattr(self, name)).all():
                raise QuakejaxError(f"A simulated event has no {name}.")
        next_id = np.diff(self.catalog_id)
        if ((next_id < 0) | ((next_id == 0) & (np.diff(self.time) < 0))).any():
            order = np.lexsort((self.time, self.catalog_id))
            for name in _EVENT_COLUMNS:
                object.__setattr__(self, name, getattr(self, name)[order])

    def _display(self) -> Display:
        rows = []
        for size in round_magnitudes(self.mc, _MAGNITUDES_SHOWN):
            counts = self.counts(magnitude=size)
            chance = format_chance(self.probability(magnitude=size)) if counts.any() else "in no catalog"
            interval = "{:,} to {:,}".format(*self.interval(magnitude=size))
            rows.append([f"M >= {size:g}", counts.mean(), np.median(counts), interval, chance])
        warnings = []
        if self.stopped.any():
            warnings.append(
                f"{self.stopped.sum():,} catalogs ran away and were cut short, so these are lower bounds."
            )
        return Display(
            f"CatalogForecast: {self.n_catalogs:,} simulated catalogs",
            {"Period": _period_text(self.start, self.end), "Region": str(self.region)},
            ["Events", "Mean", "Median", "95% interval", "Chance of at least one"],
            rows,
            warnings,
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each simulated event, with its time as a datetime in UTC. An empty catalog has none."""
        places = self.region.frame.columns(self.longitude, self.latitude)
        columns = {"catalog_id": self.catalog_id, "time": self.time, **places}
        columns |= {name: getattr(self, name) for name in ("magnitude", "depth", "triggered")}
        return dataframe(columns, times=["time"])

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["rates", "chances", "counts", "totals"] | None = None,
        **options: Any,
    ) -> "Axes":
        """Draw the forecast on `ax`, or on a new figure, and return the axes.

        Args:
            kind: "rates" maps the expected number of events, and "chances" the chance of at least one.
                "counts" is their running number, and "totals" the distribution of that number at the end.
                Default: "rates", or "counts" for a forecast without places.
            options: those of `plot_KIND` in `quakejax.reports.forecast`, such as `observed`, real events.
        """
        from quakejax.reports.forecast import figures

        kind = kind or ("rates" if self.region.frame.has_places else "counts")
        if kind not in ("rates", "chances", "counts", "totals"):
            raise QuakejaxError(f"The kind of plot is rates, chances, counts or totals, not {kind!r}.")
        return getattr(figures, f"plot_{kind}")(self, ax, **options)

    def catalog(self, index: int) -> Catalog:
        """One simulated catalog, with `triggered` as an extra column."""
        if not 0 <= index < self.n_catalogs:
            raise IndexError(f"There is no catalog {index} among {self.n_catalogs}.")
        rows = slice(*np.searchsorted(self.catalog_id, [index, index + 1]))
        columns = (self.time, self.longitude, self.latitude, self.magnitude, self.depth)
        time, longitude, latitude, magnitude, depth = (values[rows] for values in columns)
        extra = {"triggered": self.triggered[rows]}
        return Catalog(time, longitude, latitude, magnitude, depth, extra, self.region.frame)

    def counts(self, *, magnitude: float | None = None, days: float | None = None) -> Int[np.ndarray, " n"]:
        """The number of events in each catalog, of at least `magnitude` and in the first `days`."""
        return np.bincount(self.catalog_id[self._chosen(magnitude, days)], minlength=self.n_catalogs)

    def expected_count(self, *, magnitude: float | None = None, days: float | None = None) -> float:
        return float(self.counts(magnitude=magnitude, days=days).mean())

    def interval(
        self, level: float = 0.95, *, magnitude: float | None = None, days: float | None = None
    ) -> tuple[int, int]:
        """The central interval of counts that holds at least `level` of the catalogs, both ends included."""
        counts = self.counts(magnitude=magnitude, days=days)
        low, high = np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
        return int(low), int(high)

    def probability(self, *, magnitude: float | None = None, days: float | None = None) -> float:
        """The share of catalogs with at least one such event."""
        return float(np.mean(self.counts(magnitude=magnitude, days=days) > 0))

    def cell_rates(self, grid: Grid, *, magnitude: float | None = None) -> Float[np.ndarray, " cells"]:
        """The mean number of events in each cell."""
        chosen = self._chosen(magnitude, None)
        return grid.count(self.longitude[chosen], self.latitude[chosen]) / self.n_catalogs

    def cell_probabilities(
        self, grid: Grid, *, magnitude: float | None = None
    ) -> Float[np.ndarray, " cells"]:
        """The share of catalogs with at least one event in each cell."""
        chosen = self._chosen(magnitude, None)
        cell = grid.cell_of(self.longitude[chosen], self.latitude[chosen])
        hits = np.sort((self.catalog_id[chosen] * grid.size + cell)[cell >= 0])
        first_hits = hits[np.diff(hits, prepend=-1) > 0]
        return np.bincount(first_hits % grid.size, minlength=grid.size) / self.n_catalogs

    def observed(self, catalog: Catalog) -> Catalog:
        """The events of a real catalog that this forecast is about."""
        lowest = self.mc - self.bin_width / 2
        return catalog.select(start=self.start, end=self.end, mc=lowest, region=self.region)

    def first_days(self, days: float) -> "CatalogForecast":
        """The same catalogs, ended early."""
        chosen = self._chosen(None, days)
        columns = {name: getattr(self, name)[chosen] for name in _EVENT_COLUMNS}
        return replace(self, end=self.start + days, **columns)

    def within(self, region: Region) -> "CatalogForecast":
        """The same catalogs, for a part of the region."""
        shift = self.region.wrap(np.asarray(region.centre[0])) - region.centre[0]
        if not self.region.polygon.buffer(1e-9).covers(translate(region.polygon, float(shift))):
            raise QuakejaxError(f"The region {region} reaches outside the forecast's, {self.region}.")
        chosen = region.contains(self.longitude, self.latitude)
        return replace(self, region=region, **{name: getattr(self, name)[chosen] for name in _EVENT_COLUMNS})

    def _chosen(self, magnitude: float | None, days: float | None) -> Bool[np.ndarray, " events"]:
        chosen = np.ones(len(self.time), dtype=bool)
        if magnitude is not None:
            if magnitude < self.mc - self.bin_width / 2 - MAGNITUDE_TOLERANCE:
                raise QuakejaxError(f"This forecast is for M >= {self.mc:g}, not down to M {magnitude:g}.")
            chosen &= self.magnitude >= magnitude - MAGNITUDE_TOLERANCE
        if days is not None:
            if not 0 < days <= self.end - self.start + 1e-9:
                raise QuakejaxError(f"This forecast covers {self.end - self.start:g} days, not {days:g}.")
            chosen &= self.time < self.start + days
        return chosen


@dataclass(frozen=True, eq=False, repr=False)
class GriddedForecast(Displayed):
    """Expected numbers of events over one period, by cell and magnitude bin.

    Attributes:
        magnitude_edges: as in CSEP, the last bin also takes everything above its upper edge.
        active: the cells that are forecast. The others have no rate and are never tested.
        frame: of the grid, if that is a site's own.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> month = pp.forecast(example_model(), example_catalog(), "2019-06-01", 30, n_catalogs=1000)
        >>> gridded = pp.gridded_forecast(example_model(), month)
        >>> gridded.rate.shape == gridded.observed(example_catalog()).shape  # Cells by magnitude bins.
        True
    """

    grid: Grid
    start: float
    end: float
    magnitude_edges: Float[np.ndarray, " bins+1"]
    rate: Float[np.ndarray, "cells bins"]
    active: Bool[np.ndarray, " cells"]
    frame: Frame = DEGREES

    def __post_init__(self) -> None:
        _check_period(self.start, self.end)
        object.__setattr__(self, "magnitude_edges", _increasing(self.magnitude_edges, "magnitude edges"))
        object.__setattr__(self, "active", _active_cells(self.active, self.grid))
        if np.shape(self.rate) != (shape := (self.grid.size, len(self.magnitude_edges) - 1)):
            raise QuakejaxError(f"The rates have shape {np.shape(self.rate)}, not cells by bins, {shape}.")
        object.__setattr__(self, "rate", np.where(self.active[:, None], self.rate, 0.0).astype(float))
        if not (np.isfinite(self.rate) & (self.rate >= 0)).all():
            raise QuakejaxError("A forecast's rates must be finite and not negative.")

    def _display(self) -> Display:
        lowest = self.magnitude_edges[0]
        facts = {
            "Period": _period_text(self.start, self.end),
            "Cells": _cells_text(self.grid, self.active, self.frame),
            "Magnitudes": f"{len(self.magnitude_edges) - 1} bins, from {lowest:g} up",
            "Expected events": self.expected_count(),
        }
        return Display("GriddedForecast: expected events by cell and magnitude", facts)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each active cell and magnitude bin. `rate` is the number of events expected in all."""
        cell, size = np.nonzero(np.broadcast_to(self.active[:, None], self.rate.shape))
        columns = {
            "start": np.full(len(cell), self.start),
            "end": np.full(len(cell), self.end),
            **_cell_columns(self.grid, cell, self.frame),
            "magnitude_from": self.magnitude_edges[size],
            "magnitude_to": np.append(self.magnitude_edges[1:-1], np.inf)[size],
            "rate": self.rate[cell, size],
        }
        return dataframe(columns, times=["start", "end"])

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Map the expected events. The options are those of `quakejax.reports.forecast.plot_rates`."""
        from quakejax.reports.forecast import figures

        return figures.plot_rates(self, ax, **options)

    def expected_count(self) -> float:
        return float(self.rate.sum())

    def observed(self, catalog: Catalog) -> Int[np.ndarray, "cells bins"]:
        """The numbers of real events in the same period, cells and bins."""
        events = catalog.select(start=self.start, end=self.end).in_frame(self.frame)
        cell = self.grid.cell_of(events.longitude, events.latitude)
        size = magnitude_bin(events.magnitude, self.magnitude_edges)
        return _tally(cell, size, self.rate.shape) * self.active[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class StepForecast(Displayed):
    """The chance of at least one event of at least `magnitude`, in each time step and cell.

    Attributes:
        edges: of the time steps. Each step's forecast uses only what came before its start.
        active: the cells that are forecast, all by default. The others have probability 0 and are not scored.
        bin_width: magnitudes count if they round to `magnitude` or more on bins of this width.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.forecast import StepForecast
        >>> grid = qj.Grid.in_degrees(qj.Region.box(0, 2, 0, 1), 1.0)
        >>> week = StepForecast(probability=[[0.5, 0.1]], edges=[0, 7], grid=grid, magnitude=4.0)
        >>> week.observed(qj.Catalog(time=[3.0], longitude=[0.5], latitude=[0.5], magnitude=[4.5]))
        array([[ True, False]])
    """

    grid: Grid
    edges: Float[np.ndarray, " steps+1"]
    magnitude: float
    probability: Float[np.ndarray, "steps cells"]
    active: Bool[np.ndarray, " cells"] = None  # type: ignore[assignment]
    bin_width: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", _increasing(self.edges, "edges of the time steps"))
        object.__setattr__(self, "active", _active_cells(self.active, self.grid))
        if (found := np.shape(self.probability)) != (shape := (len(self.edges) - 1, self.grid.size)):
            raise QuakejaxError(f"The probabilities have shape {found}, not steps by cells, {shape}.")
        object.__setattr__(self, "probability", np.where(self.active, self.probability, 0.0).astype(float))
        if not ((self.probability >= 0) & (self.probability <= 1)).all():
            raise QuakejaxError("A forecast's probabilities must be numbers from 0 to 1.")

    def _display(self) -> Display:
        lengths = np.unique(np.diff(self.edges).round(6))
        days = f"{lengths[0]:g}" if len(lengths) == 1 else f"{lengths[0]:g} to {lengths[-1]:g}"
        step, cell = np.unravel_index(self.probability.argmax(), self.probability.shape)
        highest = format_chance(self.probability[step, cell])
        facts = {
            "Period": _period_text(self.edges[0], self.edges[-1]),
            "Steps": f"{len(self.probability):,} of {days} days",
            "Cells": _cells_text(self.grid, self.active),
            "Highest chance": f"{highest}, in the step from {_to_the_second(self.edges[step])}",
        }
        return Display(f"StepForecast: the chance of M >= {self.magnitude:g} in each step and cell", facts)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each step and active cell, with the step's start and end as datetimes in UTC."""
        step, cell = np.nonzero(np.broadcast_to(self.active, self.probability.shape))
        columns = {
            "start": self.edges[step],
            "end": self.edges[step + 1],
            **_cell_columns(self.grid, cell),
            "probability": self.probability[step, cell],
        }
        return dataframe(columns, times=["start", "end"])

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Map one step's chances. The options are those of `quakejax.reports.forecast.plot_step`."""
        from quakejax.reports.forecast import figures

        return figures.plot_step(self, ax, **options)

    def observed(self, catalog: Catalog) -> Bool[np.ndarray, "steps cells"]:
        """Whether each step and active cell had such an event."""
        events = catalog.select(
            start=self.edges[0], end=self.edges[-1], mc=self.magnitude - self.bin_width / 2
        )
        step = np.searchsorted(self.edges, events.time, side="right") - 1
        cell = self.grid.cell_of(events.longitude, events.latitude)
        return (_tally(step, cell, self.probability.shape) > 0) & self.active

    def steps(self, first: int, last: int | None = None) -> "StepForecast":
        """The steps from `first` up to but not including `last`, counted as in a slice."""
        first, last, _ = slice(first, last).indices(len(self.probability))
        return replace(self, edges=self.edges[first : last + 1], probability=self.probability[first:last])

    def to_gridded(self, *, b_value: float = 1.0) -> GriddedForecast:
        """Poisson rates with the same chances, -ln(1 - p), summed over the steps.

        They are spread over magnitude by the Gutenberg-Richter law. Clustered events are more numerous than
        this, since a cell and step with many of them counts once.
        """
        rate = -np.log1p(-np.minimum(self.probability, 1 - 1e-12)).sum(axis=0)
        edges = magnitude_edges(self.magnitude, self.bin_width)
        shares = -np.diff(10 ** (-b_value * (edges[:-1] - edges[0])), append=0.0)
        period = float(self.edges[0]), float(self.edges[-1])
        return GriddedForecast(self.grid, *period, edges, np.outer(rate, shares), self.active)


def magnitude_edges(mc: float, bin_width: float, largest: float = 8.0) -> Float[np.ndarray, " bins+1"]:
    """Edges of bins about 0.1 wide, from the bottom of the bin of `mc` to the first edge above `largest`.

    No edge falls on a value that binned magnitudes can take.
    """
    step = bin_width * max(1, round(_CSEP_BIN_WIDTH / bin_width)) if bin_width else _CSEP_BIN_WIDTH
    lowest = mc - bin_width / 2
    bins = max(int(np.floor((largest - lowest) / step + 1e-6)) + 1, 1)
    return (lowest + step * np.arange(bins + 1)).round(9)


def magnitude_bin(
    magnitude: Float[np.ndarray, " events"], edges: Float[np.ndarray, " bins+1"]
) -> Int[np.ndarray, " events"]:
    """Each magnitude's bin, or -1 below the first. The last bin has no upper limit."""
    return np.searchsorted(edges[:-1], magnitude + MAGNITUDE_TOLERANCE, side="right") - 1


def round_magnitudes(mc: float, count: int) -> list[float]:
    """`mc` and the whole magnitudes above it, `count` in all."""
    return [mc, *(np.floor(mc + 1e-6) + np.arange(1, count)).tolist()]


def format_chance(chance: float, lower_bound: bool = False) -> str:
    """Two significant digits, and never a certainty by rounding."""
    if chance > 0.99:
        return ">99%"
    if chance < 1e-8:
        return "unknown" if lower_bound else "<0.000001%"
    text = np.format_float_positional(100 * chance, 2, fractional=False, trim="-") + "%"
    return f">={text}" if lower_bound else text


def _period_text(start: float, end: float) -> str:
    return f"{_to_the_second(start)} to {_to_the_second(end)} UTC ({end - start:,.6g} days)"


def _to_the_second(time: float) -> str:
    return format_time(time).partition(".")[0]


def _cells_text(grid: Grid, active: Bool[np.ndarray, " cells"], frame: Frame = DEGREES) -> str:
    if not frame.on_earth:
        return f"{active.sum():,} of {frame.length(grid.step)}" if frame.has_places else "none"
    return f"{active.sum():,} of {grid.step:g} {'degrees' if grid.projection is None else 'km'}"


def _cell_columns(
    grid: Grid, cell: Int[np.ndarray, " rows"], frame: Frame = DEGREES
) -> dict[str, np.ndarray]:
    longitude, latitude = grid.centres()
    return {"cell": cell, **frame.columns(longitude[cell].round(9), latitude[cell].round(9))}


def _tally(row: np.ndarray, column: np.ndarray, shape: tuple[int, ...]) -> Int[np.ndarray, "rows columns"]:
    inside = (row >= 0) & (column >= 0)
    return np.bincount((row * shape[1] + column)[inside], minlength=shape[0] * shape[1]).reshape(shape)


def _check_period(start: float, end: float) -> None:
    if not (np.isfinite([start, end]).all() and start < end):
        raise QuakejaxError("A forecast must end after it starts.")


def _increasing(values: ArrayLike, name: str) -> Float[np.ndarray, " edges"]:
    edges = np.asarray(values, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise QuakejaxError(f"The {name} must be two or more increasing numbers.")
    return edges


def _active_cells(active: ArrayLike | None, grid: Grid) -> Bool[np.ndarray, " cells"]:
    flags = np.ones(grid.size, dtype=bool) if active is None else np.asarray(active)
    if flags.shape != (grid.size,) or flags.dtype != bool:
        raise QuakejaxError(f"`active` must hold one true or false for each of the {grid.size:,} cells.")
    return flags
