"""What every family offers: a recipe that says what to fit, and a fit with one set of methods."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.geometry import Region
from quakejax.io.checkpoints import Checkpoint
from quakejax.io.results import Result, ResultFolder
from quakejax.io.selections import record_selection, write_selection
from quakejax.notices import warn
from quakejax.selection import Selection, account
from quakejax.selection.source import CatalogReading
from quakejax.times import format_period

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report

Precision = Literal["float32", "float64"]
Events = Selection | Catalog


@dataclass(frozen=True)
class Job:
    """How a recipe is run. With a `folder`, its stages are timed and its samplers can resume."""

    seed: int = 0
    precision: Precision = "float32"
    folder: ResultFolder | None = None

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        with nullcontext() if self.folder is None else self.folder.timed(stage):
            yield

    def checkpoint(self, name: str) -> Checkpoint | None:
        return None if self.folder is None else self.folder.checkpoint(name)


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """One family's options, where None means "from the data". `quakejax.fit` runs it on a selection."""

    @abstractmethod
    def resolved(self, events: Selection) -> Self:
        """This recipe with the values that it would choose from these events."""

    @abstractmethod
    def _fit(self, events: Selection, job: Job) -> "Fitted":
        """Choose what is None, say so, build the model and fit it."""

    def _prepared(self, events: Selection) -> Selection:
        """The events as this family takes them. It may settle defaults anew, allow for faults, or refuse."""
        return events

    def _settings(self) -> dict[str, Any]:
        """The recipe's part of `settings` in summary.json."""
        return asdict(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fitted(Displayed, ABC):
    """A model of any family, fitted to a selection. `quakejax.fit` and `quakejax.load` return one.

    Attributes:
        result: the family's own result, for the functions of its package.
        events: what it was fitted to. None if it comes from a folder that does not hold its events.
        settings: the options that it was fitted with.
        seed: of the fit.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> past, later = qj.select(example_catalog().select(start="2005"), mc=3.0).split("2015")
        >>> fit = qj.fit(qj.Etas(), past, progress=False)
        >>> fit.seen_until == later.start
        True
        >>> fit.report().save("fit.html")  # doctest: +SKIP
    """

    _kind: ClassVar[str]  # The command that writes the same folder.

    result: Any
    events: Selection | None
    settings: Mapping[str, Any]
    seed: int = 0

    @property
    @abstractmethod
    def seen_until(self) -> float | None:
        """The end of the data that any part has learnt from, in days since 1970. Earlier use is hindsight."""

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the fit, in plain words."""

    @abstractmethod
    def score(self, later: Events) -> Any:
        """How well the frozen model foretells later events, by the fit's own threshold and region.

        A selection is scored over its period, and a plain catalog from the end of the fit.
        """

    @abstractmethod
    def forecast(self, events: Events | None = None, *, days: float = 30.0, seed: int = 0) -> Any:
        """The days after the end of `events`, which are the history. By default they are the fitted ones."""

    @abstractmethod
    def report(self) -> "Report":
        """What was found and whether to trust it, as a page. Its `save` writes one HTML file."""

    @abstractmethod
    def plot(self, ax: Any = None) -> Any:
        """Draw the fit's main figure, on matplotlib axes or on new ones, and return them."""

    @abstractmethod
    def to_dataframe(self) -> "pd.DataFrame":
        """The estimates as a table."""

    @abstractmethod
    def to_arviz(self) -> Any:
        """The draws for ArviZ, with their sampler's statistics and a pointwise log-likelihood."""

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write a result folder, as the family's command does. `quakejax.load` opens it."""
        settings = {**(account.settings(self.events) if self.events is not None else {}), **self.settings}
        with ResultFolder(path, self._kind, settings=settings, seed=self.seed, overwrite=overwrite) as folder:
            if self.events is not None:
                record_selection(self.events, folder)
            self.write(folder)

    def write(self, folder: ResultFolder) -> None:
        """Add the fit, its events, its summary and its report to a result folder that is being written."""
        if self.events is not None:
            write_selection(self.events, folder)
        self._write(folder)
        folder.summary["warnings"] = [*folder.summary.get("warnings", ()), *self.warnings]

    @abstractmethod
    def _write(self, folder: ResultFolder) -> None:
        """The family's own files, entries in the summary, and report."""

    @classmethod
    @abstractmethod
    def _read(cls, stored: Result, events: Selection | None) -> Self:
        """The inverse of `_write`, for a folder of any release."""

    @property
    def _selection_warnings(self) -> tuple[str, ...]:
        return () if self.events is None else self.events.warnings

    def _fitted_events(self, purpose: str) -> Selection:
        if self.events is None:
            raise QuakejaxError(
                f"{purpose} needs the fitted events, and this fit was stored without them. "
                "Give them to it: quakejax.load(folder, events=quakejax.select(...))."
            )
        return self.events

    def _headline(self, title: str, facts: Mapping[str, Any], **table: Any) -> Display:
        """A display that starts with the fitted events."""
        if (events := self.events) is not None:
            period = format_period(events.start, events.end)
            facts = {"events": f"{len(events):,} of M >= {events.mc:g}, {period}", **facts}
        return Display(title, facts, warnings=self.warnings, **table)


def source_and_period(
    events: Events | CatalogReading, start: float | None
) -> tuple[Any, float | None, float | None]:
    """The whole catalog behind `events`, and their period. A plain catalog's begins at `start`."""
    if isinstance(events, Selection):
        return events.source, events.start, events.end
    return events, start, None


def warn_if_overruled(events: Events | CatalogReading, mc: float | None, region: Region) -> None:
    """A model keeps its own threshold and region, but not in silence where the user has stated others.

    `mc` is None for a model whose threshold varies from place to place.
    """
    if not isinstance(events, Selection):
        return
    if "mc" not in events.from_data and (mc is None or abs(events.mc - mc) > MAGNITUDE_TOLERANCE):
        own = "estimates its own" if mc is None else f"is for mc {mc:g}"
        warn(f"The events were selected with mc {events.mc:g}, but the model {own}. The model's is used.")
    if "region" not in events.from_data and not events.region.polygon.equals(region.polygon):
        warn(f"The events were selected in {events.region}, but the model's region, {region}, is used.")
