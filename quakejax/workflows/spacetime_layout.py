"""The space-time model's cells, steps and test period, as they follow from a selection."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from quakejax.errors import QuakejaxError
from quakejax.geometry import Grid
from quakejax.notices import option
from quakejax.selection import Selection
from quakejax.spacetime import Layout
from quakejax.spacetime.layout import steps_between
from quakejax.spacetime.updating import check_filter
from quakejax.times import TimeLike, format_time, to_days

_USUAL_CELLS, _USUAL_STEPS, _TEST_SHARE = 120, 240, 0.1
_MOST_CELLS, _MOST_SITES, _FEWEST_STEPS = 10_000, 50_000_000, 4


def usual_cell_km(events: Selection) -> float:
    return float(f"{math.sqrt(events.region.area_km2 / _USUAL_CELLS):.2g}")


def usual_step_days(events: Selection) -> float:
    return float(f"{(events.end - events.start) / _USUAL_STEPS:.2g}")


def usual_split(events: Selection) -> str:
    """The start of the period's last tenth, at midnight unless the period is short."""
    span = events.end - events.start
    split = events.end - _TEST_SHARE * span
    return format_time(round(split) if span > 100 else split)


def hold_out(events: Selection, split: TimeLike) -> tuple[Selection, Selection]:
    """`Selection.split`, with the error that the command gives."""
    _check_within("split", to_days(split), events)
    return events.split(split)


def lay_out(
    events: Selection,
    *,
    cell_km: float,
    step_days: float,
    depths: Sequence[float] | None,
    limits: Mapping[float, float],
    reset_magnitude: float | None,
    second_run_from: TimeLike | None,
) -> Layout:
    """Cells that cover the region, and steps that have an edge at every time that an option names."""
    if any(time >= events.end for time in limits):
        raise QuakejaxError(
            f"A detection limit cannot change after the fit ends, on {format_time(events.end)}."
        )
    grid, span = Grid.in_km(events.region, cell_km), events.end - events.start
    _check_size(grid.size * (len(depths) - 1 if depths else 1), span / step_days)
    if span < _FEWEST_STEPS * step_days:
        raise QuakejaxError(
            f"The fit would have fewer than {_FEWEST_STEPS} steps. Lower {option('step_days')}."
        )
    times = {events.start, events.end, *(time for time in limits if time > events.start)}
    if second_run_from is not None:
        _check_within("second_run_from", to_days(second_run_from), events)
        times.add(to_days(second_run_from))
    edges = steps_between(sorted(times), step_days)
    era = np.searchsorted(list(limits), edges[:-1], side="right")
    return Layout(
        grid=grid,
        edges=edges,
        limits=np.array([events.mc, *limits.values()])[era],
        reset_magnitude=reset_magnitude,
        bin_width=events.bin_width,
        region=events.region,
        least_share=1e-9,  # No event is lost, and the mean field allows for a cell that is partly outside.
        depths=depths,
        reference_days=step_days,
        seen_until=events.seen_until,
    )


def forecast_edges(layout: Layout, start: float, end: float) -> Float[np.ndarray, " steps+1"]:
    """The fewest equal steps that the model can take from `start` to `end`."""
    if not math.isfinite(start):
        raise QuakejaxError(f"{option('start')} must be a time, such as 2019-07-06.")
    _check_size(layout.lattice.size, (end - layout.edges[0]) / layout.unit_days)
    return steps_between([start, end], layout.unit_days)


def check_forecastable(layout: Layout, end: float, *, scored: bool) -> None:
    """Refuse, before any sampling, a period after the fit that could not be forecast or scored."""
    forecast_edges(layout, layout.edges[-1], end)
    if scored:
        check_filter(layout)


def check_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise QuakejaxError(f"{option(name)} must be a positive number, not {value:g}.")


def _check_within(name: str, time: float, events: Selection) -> None:
    if not events.start < time < events.end:
        raise QuakejaxError(
            f"{option(name)} must lie between {format_time(events.start)} and {format_time(events.end)}."
        )


def _check_size(cells: int, steps: float) -> None:
    if cells > _MOST_CELLS or cells * steps > _MOST_SITES:
        raise QuakejaxError(
            f"{cells:,} cells by {steps:,.0f} steps are too many: the most are {_MOST_CELLS:,} cells, and "
            f"{_MOST_SITES:,} cells times steps. Raise {option('cell_km')} or {option('step_days')}."
        )
