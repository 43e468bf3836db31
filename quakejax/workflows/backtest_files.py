"""A backtest's forecasts and real events as files, so that pyCSEP can repeat its tests."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from quakejax.evaluation.gridding import areas_inside
from quakejax.forecast import CatalogForecast
from quakejax.io.csep import write_catalog_forecast
from quakejax.io.results import ResultFolder
from quakejax.times import format_time
from quakejax.workflows.backtest_plan import Plan

_COLUMNS = ("catalog_id", "time", "longitude", "latitude", "magnitude", "depth", "triggered", "stopped")


class ForecastFiles:
    """Writes cells.csv, observed.csv and forecasts/MODEL/START.csv."""

    def __init__(self, plan: Plan, folder: ResultFolder) -> None:
        self._plan, self._folder = plan, folder
        names = [re.sub(r"[^\w-]+", "_", each.name, flags=re.ASCII)[-100:] for each in plan.entrants]
        if len({name.lower() for name in names}) < len(names):
            names = [f"{number}-{name}" for number, name in enumerate(names, start=1)]
        self._names = names
        grid, events = plan.grid, plan.events
        row, column = np.divmod(np.flatnonzero(areas_inside(grid, plan.past.region)), grid.columns)
        if corners := events.frame.columns(grid.x_edges[column].round(9), grid.y_edges[row].round(9)):
            folder.write_table("cells.csv", dict(zip(("west", "south"), corners.values(), strict=True)))
        real = {name: getattr(events, name) for name in ("time", "longitude", "latitude", "magnitude")}
        zeros = np.zeros(len(events))
        real |= {"catalog_id": zeros, "triggered": zeros, "stopped": np.zeros(1)}
        real["depth"] = np.nan_to_num(events.depth)  # pyCSEP reads no blank depth in an observed catalog.
        write_catalog_forecast(
            self._forecast(plan.starts[0], plan.ends[-1], real), folder.file("observed.csv")
        )

    @staticmethod
    def arrays(forecasts: Sequence[CatalogForecast]) -> dict[str, dict[str, np.ndarray]]:
        """For a checkpoint: a run that is stopped loses its files, and writes them again from these."""
        return {
            str(index): {name: getattr(forecast, name) for name in _COLUMNS}
            for index, forecast in enumerate(forecasts)
        }

    def write(self, window: int, arrays: Mapping[str, Mapping[str, np.ndarray]]) -> None:
        start, end = self._plan.starts[window], self._plan.ends[window]
        for index, name in enumerate(self._names):
            file = self._folder.file(f"forecasts/{name}/{format_time(start)[:19].replace(':', '-')}.csv")
            write_catalog_forecast(self._forecast(start, end, arrays[str(index)]), file)

    def _forecast(self, start: float, end: float, columns: Mapping[str, np.ndarray]) -> CatalogForecast:
        rules, count = self._plan.past, len(columns["stopped"])
        return CatalogForecast(start, end, rules.region, rules.mc, rules.bin_width, count, **columns)
