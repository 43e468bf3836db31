"""Maps of a fitted model's geological parts."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from quakejax.arrays import with_float64
from quakejax.compiling import tuned_jit
from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid
from quakejax.kernels import CovariateBackground, MappedGutenbergRichter
from quakejax.point_process import Fit, PointProcess
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.presets.geology import zone_factors
from quakejax.point_process.strain.state import steady_at_nodes
from quakejax.reports.maps import Basemap, Map, map_size
from quakejax.reports.page import Report
from quakejax.reports.point_process.subjects import HoldsFit, model_of
from quakejax.reports.style import drawing_on_panels


class _Layer(NamedTuple):
    title: str
    grid: Grid
    values: Float[np.ndarray, " cells"]
    regional: float = 0.0


def plot_geology(
    fit: Fit | HoldsFit | PointProcess, axes: Sequence[Axes] | None = None, *, basemap: Basemap | None = None
) -> np.ndarray:
    """A map for each part that the model has: covariates, a b-value map, sources of strain, zones.

    White is the regional value.

    Example:
        >>> from quakejax.reports.point_process import plot_geology
        >>> plot_geology(fit)  # doctest: +SKIP
    """
    model = model_of(fit)
    layers = _layers(model)
    if not layers:
        raise QuakejaxError(f"The model {model.name} has no covariates, b-value map or zones to draw.")
    _, columns, size = _layout(model, len(layers))
    with drawing_on_panels(axes, len(layers), columns=columns, size=size) as panels:
        for panel, layer in zip(panels, layers, strict=True):
            shown = np.where(model.region.contains(*layer.grid.centres()), layer.values, np.nan)
            chart = Map(panel, model.region, basemap, title=layer.title)
            mesh = chart.grid(layer.grid, shown, cmap="RdBu_r", norm=CenteredNorm(layer.regional))
            chart.colour_bar(mesh, "")
    return panels


def add_geology(
    report: Report,
    model: PointProcess,
    table: Mapping[str, Mapping[str, Any]],
    basemap: Basemap | None = None,
) -> None:
    """A section for whichever parts the model has, if any. `table` is `Fit.table()`."""
    if not (count := len(_layers(model))):
        return
    report.heading("Geology")
    if isinstance(model.background, CovariateBackground):
        names = [each.name for each in model.background.covariates]
        report.table(
            ["Covariate", "Coefficient", "Standard error"],
            [[name, table[name]["estimate"], table[name]["sd"]] for name in names],
            "The change in ln of the background rate for one standard deviation of the covariate.",
        )
    rows, columns, size = _layout(model, count)
    caption = f"The fitted maps of {model.name}. White is the regional value."
    with report.figure("geology", caption, rows=rows, columns=columns, size=size) as (_, panels):
        plot_geology(model, panels, basemap=basemap)


def _layers(model: PointProcess) -> list[_Layer]:
    background, law, layers = model.background, model.magnitudes, []
    if isinstance(background, CovariateBackground):
        exponent = sum(np.asarray(each.coefficient * each.values) for each in background.covariates)
        factor = np.exp(exponent) / np.sum(np.exp(exponent) * background.shape * background.area)
        layers.append(_Layer("Background, ln of factor", background.grid, np.log(factor)))
    if isinstance(law, MappedGutenbergRichter):
        layers.append(_Layer("b-value", law.ratio.grid, np.asarray(law.b * law.ratio.values), float(law.b)))
    if (strain := model.strain) is not None and strain.loading_map is not None:
        values = np.asarray(strain.loading_map.values)[strain.node_of_cell]
        layers.append(_Layer("Map of loading, over its mean", background.grid, values, 1.0))
    if strain is not None and strain.earlier is not None:
        values = _starting_factor(model)[strain.node_of_cell]
        layers.append(_Layer("Starting strain, ln of factor", background.grid, values))
    if (zones := zone_factors(model)) is not None:
        grid, factors = zones
        layers += [_Layer(f"{name} by zone, ln of factor", grid, np.log(factors[name])) for name in factors]
    return layers


@with_float64
def _starting_factor(model: PointProcess) -> Float[np.ndarray, " nodes"]:
    assert model.strain is not None
    return np.asarray(model.strain.coupling * _steady_at_nodes(as_arrays(model)).start)


_steady_at_nodes = tuned_jit(steady_at_nodes)


def _layout(model: PointProcess, count: int) -> tuple[int, int, tuple[float, float]]:
    columns = min(count, 2)
    rows = -(-count // columns)
    return rows, columns, map_size(model.region, rows=rows, columns=columns, width=4.8 * columns)
