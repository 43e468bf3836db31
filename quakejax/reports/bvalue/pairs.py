"""Figures of the fields that are fitted in pairs: the rate and b, and the Omori c and p."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from quakejax.bvalue.joint import RateAndBMap
from quakejax.bvalue.omori import OmoriMap
from quakejax.reports.bvalue.figures import draw_faded, drawn_cells, figure_size, scale_about
from quakejax.reports.maps import Map
from quakejax.reports.style import drawing_on


def plot_rate_and_b(maps: RateAndBMap, ax: Any = None, *, magnitude: float | None = None) -> Any:
    region, magnitude = maps.sample.region, maps.reference if magnitude is None else magnitude
    cells = drawn_cells(region)
    rate, local = maps.rate_at(*cells.places, magnitude).rate, maps.at(*cells.places)
    b, gain = cells.spread(local.b), cells.spread(local.information_gain)
    with drawing_on(ax, columns=2, size=figure_size(region, 2)) as ax:
        chart = Map(ax[0], region, title=f"Rate of M ≥ {magnitude:g}")
        chart.grid(cells.grid, cells.spread(100 * rate), label="events a year in 100 km²", log=True)
        scale = scale_about(maps.sample.regional.b, b, gain)
        draw_faded(Map(ax[1], region, title="b-value"), cells.grid, b, gain, scale, "b")
    return ax


def plot_omori(maps: OmoriMap, ax: Any = None) -> Any:
    cells = drawn_cells(maps.region)
    local = maps.at(*cells.places, over_km=cells.side_km)
    c, p, c_gain, p_gain = map(
        cells.spread, (local.c, local.p, local.c_information_gain, local.p_information_gain)
    )
    # One law for all sequences is flatter than a typical sequence's, so the scales centre on the map.
    middle = float(np.median(local.c))
    reach = max(3.0, np.exp(np.quantile(np.abs(np.log(local.c / middle)), 0.99)))
    of_c = ScalarMappable(LogNorm(middle / reach, middle * reach), colormaps["RdYlBu"])
    with drawing_on(ax, columns=2, size=figure_size(maps.region, 2)) as ax:
        draw_faded(Map(ax[0], maps.region, title="Omori c"), cells.grid, c, c_gain, of_c, "days")
        of_p = scale_about(float(np.median(local.p)), p, p_gain)
        draw_faded(Map(ax[1], maps.region, title="Omori p"), cells.grid, p, p_gain, of_p, "p")
    return ax
