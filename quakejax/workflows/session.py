"""`fit` and `load`: the two ways to a fitted model of any family."""

from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.io.results import ResultFolder, read_result
from quakejax.io.selections import read_selection
from quakejax.notices import warn
from quakejax.progress import is_shown, show_progress
from quakejax.selection import Selection, select
from quakejax.workflows.base import Events, Fitted, Job, Precision, Recipe

if TYPE_CHECKING:
    from quakejax.point_process import PointProcess

# A family is imported only when it is used, as each takes a moment.
_FITTED_BY_KIND = {
    "fit": "FittedPointProcess",
    "spacetime": "FittedSpacetime",
    "next-event": "FittedNextEvent",
    "bmap": "FittedBValues",
}


def fit(
    recipe: "Recipe | PointProcess",
    events: Events,
    *,
    seed: int = 0,
    precision: Precision = "float32",
    folder: ResultFolder | None = None,
    progress: bool = True,
) -> Fitted:
    """Fit a model to selected events.

    Args:
        recipe: `EtasPlus()`, `Etas()`, `Holden()`, `Spacetime()`, `NextEvent()`, `BValues()`, or a
            `PointProcess` of your own.
        events: from `select`. A plain catalog is selected with the defaults.
        seed: the same seed gives the same fit.
        precision: of the hot loops. Times and totals keep 64 bits in both.
        folder: a result folder that is being written. A long run saves its progress there, and resumes.
        progress: print what is chosen from the data, and how far the work has come.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> past, later = qj.select(example_catalog().select(start="2005"), mc=3.0).split("2015")
        >>> fit = qj.fit(qj.Etas(), past, progress=False)
        >>> fit.score(later).n_events == len(later)
        True
    """
    if isinstance(recipe, Selection | Catalog):
        raise QuakejaxError("The recipe comes first, then the events: fit(EtasPlus(), events).")
    if isinstance(recipe, type):
        raise QuakejaxError(f"Call the recipe, with its options if any: fit({recipe.__name__}(), events).")
    if not isinstance(recipe, Recipe):
        recipe = import_module("quakejax.workflows").OwnModel(model=recipe)
    if not isinstance(events, Selection):
        events = select(events)
    events = recipe._prepared(events)
    warn(*events.warnings)
    with show_progress() if progress and not is_shown() else nullcontext():
        fitted = recipe._fit(events, Job(seed, precision, folder))
    warn(*(warning for warning in fitted.warnings if warning not in events.warnings))
    return fitted


def load(folder: str | Path, *, events: Selection | None = None) -> Fitted:
    """Open what `Fitted.save` wrote, or the folder of `fit`, `spacetime`, `next-event` or `bmap`.

    Args:
        events: the fitted events, for a folder that was written without them.

    Example:
        >>> import quakejax as qj
        >>> fit = qj.load("fit")  # doctest: +SKIP
    """
    stored = read_result(folder)
    kind = "fit" if stored.has("fit.json") else stored.summary.get("kind")
    if stored.has("spacetime.json"):  # The study's folder too.
        kind = "spacetime"
    if kind not in _FITTED_BY_KIND:
        raise QuakejaxError(
            f"{folder} holds the result of {kind}, which is not a fit. quakejax.io.read_result opens it."
        )
    family = getattr(import_module("quakejax.workflows"), _FITTED_BY_KIND[kind])
    return family._read(stored, read_selection(stored) if events is None else events)
