"""The figures of a b-value map, faded where the data say little."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid, Region
from quakejax.magnitudes.completeness import histogram_step
from quakejax.reports.maps import Basemap, Map, map_size
from quakejax.reports.style import BLUE, INK, drawing_on

if TYPE_CHECKING:
    from quakejax.workflows import FittedBValues

WELL_KNOWN = 0.5
"""The information gain from which a map has its full colour."""

_DRAWN_CELLS = 12_000
_GREY = np.array([0.9, 0.9, 0.9, 1.0])
_Values = Float[np.ndarray, " cells"]


def plot_b_value(fit: "FittedBValues", ax: Axes | None = None) -> Axes:
    """The posterior median of b: red below the regional value, blue above, grey where few events are near.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.reports.bvalue import plot_b_value
        >>> plot_b_value(qj.load("bmap")).figure.savefig("b.png")  # doctest: +SKIP
    """
    with drawing_on(ax, size=figure_size(fit.region)) as ax:
        _faded_map(fit, ax, fit.layers["b"], _b_scale(fit), "b")
    return ax


def plot_interval(fit: "FittedBValues", ax: Any = None) -> Any:
    """The lower and the upper end of the 90% interval of b, on two axes."""
    with drawing_on(ax, columns=2, size=figure_size(fit.region, 2)) as ax:
        _faded_map(fit, ax[0], fit.layers["b_low"], _b_scale(fit), "b", "Lower end (5% point)")
        _faded_map(fit, ax[1], fit.layers["b_high"], _b_scale(fit), "b", "Upper end (95% point)")
    return ax


def plot_probability_below(fit: "FittedBValues", ax: Axes | None = None) -> Axes:
    """The probability that b is below the regional value."""
    with drawing_on(ax, size=figure_size(fit.region)) as ax:
        title = f"b is below the regional {fit.regional.b:.2f}"
        _faded_map(fit, ax, fit.layers["p_below_regional"], _probability_scale(), "probability", title)
    return ax


def plot_information_gain(fit: "FittedBValues", ax: Axes | None = None) -> Axes:
    """The share of the prior variance of ln b that nearby events removed."""
    with drawing_on(ax, size=figure_size(fit.region)) as ax:
        chart = Map(ax, fit.region, Basemap(fit.faults), title="Information gain")
        chart.grid(fit.grid, fit.layers["information_gain"], label="share", cmap="YlGnBu", vmin=0, vmax=1)
    return ax


def plot_completeness(fit: "FittedBValues", ax: Axes | None = None) -> Axes:
    """The magnitude that the nearest mapped event had to reach, whichever era it is from."""
    with drawing_on(ax, size=figure_size(fit.region)) as ax:
        chart = Map(ax, fit.region, Basemap(fit.faults), title="Threshold of the nearest event")
        chart.grid(fit.grid, fit.layers["threshold"], label="magnitude", cmap="viridis")
    return ax


def plot_magnitudes(fit: "FittedBValues", ax: Axes | None = None) -> Axes:
    """The number of events by their magnitude above their own threshold, and the line of the regional b."""
    sample = fit._whole_map("The figure of the magnitudes").sample
    step, beta = histogram_step(sample.bin_width), fit.regional.beta
    counts = np.bincount(np.floor(sample.excess / step + 1e-6).astype(int))
    excess = step * np.arange(len(counts))
    expected = len(sample) * -np.expm1(-beta * step) * np.exp(-beta * excess)
    with drawing_on(ax, size=(5.5, 4.2)) as ax:
        ax.semilogy(excess[counts > 0], counts[counts > 0], "o", color=BLUE, markersize=4, label="events")
        ax.semilogy(excess, expected, color=INK, linewidth=1, label=f"b = {fit.regional.b:.3f}")
        ax.set(
            xlabel="magnitude above the threshold", ylabel=f"events in a bin of {step:g}", ylim=(0.5, None)
        )
        ax.legend()
    return ax


def plot_change(fit: "FittedBValues", ax: Any = None) -> Any:
    """The ratio of b after the split to b before, and the probability that b fell, on two axes."""
    if fit.findings.change is None:
        raise QuakejaxError("This map does not compare two periods. Fit it with a split: BValues(split=...).")
    layers, split = fit.layers, fit.findings.change.split
    gain, ratio = layers["change_information_gain"], layers["b_after"] / layers["b_before"]
    with drawing_on(ax, columns=2, size=figure_size(fit.region, 2)) as ax:
        _faded_map(
            fit, ax[0], ratio, scale_about(1.0, ratio, gain), "ratio", f"b after {split} / b before", gain
        )
        _faded_map(fit, ax[1], layers["p_decrease"], _probability_scale(), "probability", "b fell", gain)
    return ax


def figure_size(region: Region, columns: int = 1) -> tuple[float, float]:
    return map_size(region, columns=columns, width=8.0 if columns == 1 else 11.0)


def _faded_map(
    fit: "FittedBValues",
    axes: Axes,
    values: _Values,
    scale: ScalarMappable,
    label: str,
    title: str = "",
    gain: _Values | None = None,
) -> None:
    gain = fit.layers["information_gain"] if gain is None else gain
    draw_faded(Map(axes, fit.region, Basemap(fit.faults), title=title), fit.grid, values, gain, scale, label)


def draw_faded(
    chart: Map, grid: Grid, values: _Values, gain: _Values, scale: ScalarMappable, label: str
) -> None:
    strength = np.clip(np.nan_to_num(gain) / WELL_KNOWN, 0, 1)[:, None]
    colours = strength * scale.to_rgba(np.nan_to_num(values)) + (1 - strength) * _GREY
    colours[np.isnan(values)] = 0.0
    chart.grid(grid, values).set_array(np.clip(colours, 0, 1).reshape(*grid.shape, 4))
    chart.colour_bar(scale, label, extend="neither" if label == "probability" else "both")


class DrawnCells(NamedTuple):
    """A grid to draw a field on, and the centres and the width of its cells in the region."""

    grid: Grid
    inside: Bool[np.ndarray, " cells"]
    places: tuple[Float[np.ndarray, " inside"], Float[np.ndarray, " inside"]]
    side_km: float

    def spread(self, values: Float[np.ndarray, " inside"]) -> _Values:
        whole = np.full(self.grid.size, np.nan)
        whole[self.inside] = values
        return whole


def drawn_cells(region: Region) -> DrawnCells:
    west, east, south, north = region.bounds
    grid = Grid.in_degrees(region, np.sqrt((east - west) * (north - south) / _DRAWN_CELLS))
    longitude, latitude = grid.centres()
    inside = region.contains(longitude, latitude)
    return DrawnCells(
        grid, inside, (longitude[inside], latitude[inside]), float(np.sqrt(np.median(grid.areas_km2())))
    )


def _b_scale(fit: "FittedBValues") -> ScalarMappable:
    return scale_about(fit.regional.b, fit.layers["b"], fit.layers["information_gain"])


def scale_about(centre: float, values: _Values, gain: _Values) -> ScalarMappable:
    """It reaches at least 15% each way, so that a flat map looks flat."""
    shown = np.abs(values[gain >= WELL_KNOWN] - centre)
    reach = max(0.15 * centre, float(np.quantile(shown, 0.99)) if len(shown) else 0.0)
    return ScalarMappable(Normalize(centre - reach, centre + reach), colormaps["RdYlBu"])


def _probability_scale() -> ScalarMappable:
    return ScalarMappable(Normalize(0, 1), colormaps["RdYlBu_r"])
