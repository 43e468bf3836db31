"""Posterior tables and figures, and the section that says whether to trust them.

Draws have shape (chain, draw), or (chain, draw, ...) for a few values at once. Pass the parameters that a
reader should see, not whole fields.
"""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from quakejax.arrays import by_number
from quakejax.inference.diagnostics import ESS_LIMIT, RHAT_LIMIT, Diagnostics
from quakejax.reports.page import Report
from quakejax.reports.style import BLUE, GREY, RED

Chains = Float[np.ndarray, "chains draws"]
_MOST_PANELS = 24
_MOST_POINTS = 1500


def add_posterior(
    report: Report,
    draws: Mapping[str, ArrayLike],
    *,
    units: Mapping[str, str] | None = None,
    prior: Mapping[str, ArrayLike] | None = None,
    marks: Mapping[str, float] | None = None,
    marks_label: str = "the reference value",
    name: str = "posterior",
) -> None:
    """A table of medians and 90% intervals, and a histogram of each parameter.

    Args:
        prior: draws from the prior, of any shape, shown as an outline.
        marks: values shown as vertical lines, which the caption calls `marks_label`.
    """
    scalars = _scalars(draws)
    rows = [
        [key, *np.quantile(values, [0.5, 0.05, 0.95]), values.std(), (units or {}).get(key.split("[")[0], "")]
        for key, values in scalars.items()
    ]
    header = ["Parameter", "Median", "5%", "95%", "Standard deviation", "Unit"][: 6 if units else 5]
    report.table(header, [row[: len(header)] for row in rows])
    caption = "The posterior of each parameter, all chains together."
    caption += " The grey outline is the prior." if prior else ""
    caption += f" The red line is {marks_label}." if marks else ""
    with _panels(report, name, caption, scalars) as panels:
        for key, axes in panels.items():
            edges = _bin_edges(scalars[key], axes)
            axes.stairs(_shares(scalars[key], edges), edges, fill=True, color=BLUE, alpha=0.75)
            if prior and key in prior:
                axes.stairs(_shares(np.asarray(prior[key]), edges), edges, color=GREY, linewidth=1.3)
            if marks and key in marks:
                axes.axvline(marks[key], color=RED)
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)


def add_pairs(report: Report, draws: Mapping[str, ArrayLike], *, name: str = "pairs") -> None:
    """Each parameter against each other, which shows what the data cannot tell apart."""
    scalars = dict(list(_scalars(draws).items())[:9])
    if len(scalars) < 2:
        return
    scalars = dict(
        (f"log₁₀ {key}", np.log10(values)) if _spans_decades(values) else (key, values)
        for key, values in scalars.items()
    )
    keys = list(scalars)
    points = [values.ravel()[:: -(-values.size // _MOST_POINTS)] for values in scalars.values()]
    count, side = len(keys) - 1, min(8.5, 1.5 + 1.6 * (len(keys) - 1))
    caption = "Posterior draws, two parameters at a time. A narrow ridge is a trade-off between them."
    with report.figure(name, caption, rows=0, size=(side, side)) as (figure, _):
        layout = figure.add_gridspec(count, count)
        for column, row in itertools.combinations_with_replacement(range(count), 2):
            axes = figure.add_subplot(layout[row, column])
            axes.plot(points[column], points[row + 1], ".", markersize=2.5, markeredgewidth=0, alpha=0.35)
            for axis, is_outer, key in (
                (axes.xaxis, row == count - 1, keys[column]),
                (axes.yaxis, column == 0, keys[row + 1]),
            ):
                axis.set_label_text(key if is_outer else "", fontsize=9)
                axis.set_major_locator(MaxNLocator(2) if is_outer else NullLocator())
            axes.tick_params(labelsize=7.5)


def add_convergence(
    report: Report,
    diagnostics: Diagnostics,
    draws: Mapping[str, ArrayLike] | None = None,
    *,
    heading: str = "Convergence",
    name: str = "chains",
) -> None:
    """The verdict, as a warning if it is bad, the worst figures of each quantity, and traces of `draws`."""
    report.heading(heading)
    (report.note if diagnostics.converged else report.warning)(diagnostics.verdict)
    rows = [
        [
            key if np.size(rhat) == 1 else f"{key} (worst of {np.size(rhat):,})",
            f"{np.max(rhat):.3f}",
            f"{np.min(diagnostics.ess_bulk[key]):,.0f}",
            f"{np.min(diagnostics.ess_tail[key]):,.0f}",
        ]
        for key, rhat in diagnostics.rhat.items()
    ]
    report.table(
        ["Quantity", "R-hat", "Effective draws, bulk", "Effective draws, tails"],
        rows,
        f"R-hat compares the chains with each other, and should be at most {RHAT_LIMIT}. There should be at "
        f"least {ESS_LIMIT:.0f} effective draws. Divergent transitions: {diagnostics.divergences:,}.",
    )
    if draws:
        scalars = _scalars(draws)
        caption = "Each chain's draws in order. Chains that have converged overlap and show no drift."
        with _panels(report, name, caption, scalars) as panels:
            for key, axes in panels.items():
                shown = np.arange(scalars[key].shape[1])[:: -(-scalars[key].shape[1] // _MOST_POINTS)]
                axes.plot(shown, scalars[key][:, shown].T, linewidth=0.5, alpha=0.7)
                axes.set_yscale("log" if _spans_decades(scalars[key]) else "linear")


def _scalars(draws: Mapping[str, ArrayLike]) -> dict[str, Chains]:
    return {key: np.atleast_2d(values) for key, values in by_number(draws, leading=2).items()}


@contextmanager
def _panels(
    report: Report, name: str, caption: str, scalars: Mapping[str, Chains]
) -> Iterator[dict[str, Axes]]:
    keys = list(scalars)[:_MOST_PANELS]
    if len(keys) < len(scalars):
        caption += f" The first {len(keys)} of {len(scalars)} are shown."
    columns = min(len(keys), 3 if len(keys) in (5, 6, 9) else 4)
    rows = -(-len(keys) // columns)
    size = (min(8.6, 3.0 * columns), 0.2 + 1.7 * rows)
    with report.figure(name, caption, rows=0, size=size) as (figure, _):
        panels = {key: figure.add_subplot(rows, columns, at, title=key) for at, key in enumerate(keys, 1)}
        figure.set_layout_engine("constrained", wspace=0.06, hspace=0.06)
        for axes in panels.values():
            axes.locator_params(nbins=3)
            axes.ticklabel_format(scilimits=(-5, 6))
        yield panels


def _spans_decades(values: Chains) -> bool:
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(values.min() > 0 and high > 100 * low)


def _bin_edges(values: Chains, axes: Axes) -> Float[np.ndarray, " edges"]:
    low, high = np.quantile(values, [0.001, 0.999])
    if _spans_decades(values):
        axes.set_xscale("log")
        axes.minorticks_off()
        return np.geomspace(low, high, 36)
    return np.histogram_bin_edges([], 35, (low, high))


def _shares(values: np.ndarray, edges: Float[np.ndarray, " edges"]) -> Float[np.ndarray, " bins"]:
    return np.histogram(values, edges)[0] / values.size
