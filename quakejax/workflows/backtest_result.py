"""The result of a backtest: its gains, pass rates, tables, figures and files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from quakejax.display import Display, Displayed, dataframe
from quakejax.evaluation.scores import Estimate
from quakejax.io.results import ResultFolder
from quakejax.io.selections import record_selection
from quakejax.point_process import Fit
from quakejax.reports.backtest.findings import Findings, pick
from quakejax.selection import Selection

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report

Subset = Literal["all", "quiet", "active"]


class Backtest(Displayed):
    """How each model forecast each window. `quakejax.backtest` returns one.

    With two or more models, their stack is one more, named "stack". A window is active if the time just
    before it had unusually many events, and otherwise quiet.

    Example:
        >>> tested = qj.backtest([qj.Etas(), qj.EtasPlus()], events, start="2019")  # doctest: +SKIP
        >>> tested.gain("etas-plus", windows="active").low > 0  # doctest: +SKIP
        >>> tested.report().save("backtest.html")  # doctest: +SKIP
    """

    def __init__(self, findings: Findings, events: Selection, settings: Mapping[str, Any], seed: int) -> None:
        self._findings, self._events, self._settings, self._seed = findings, events, settings, seed

    @property
    def fits(self) -> Mapping[str, Sequence[Fit]]:
        """Each model's fits, in order of time. A function has none."""
        return self._findings.fits

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the result, in plain words."""
        return self._findings.warnings

    def gain(
        self,
        model: str,
        over: str | None = None,
        *,
        part: Literal["total", "number", "spatial", "magnitude", "poisson"] = "total",
        windows: Subset = "all",
    ) -> Estimate:
        """Nats per event over the first model, or over another, with a 95% interval from blocks of time.

        The number, spatial and magnitude parts add up to the total. "poisson" is the total with the number
        of events taken to be Poisson, as in CSEP's T-test, where it otherwise has its simulated distribution.
        """
        return self._findings.gain(model, over, part, windows)

    def passed(self, model: str, *, windows: Subset = "all") -> dict[str, float]:
        """For each consistency test, the share of the tested windows that passed at the 5% level."""
        return self._findings.passed(model, windows)

    def summary(self) -> dict[str, Any]:
        """Every measure, as in summary.json."""
        return self._findings.summary()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each model and window: counts, the gain in nats, the tests and the chances."""
        return dataframe(self._findings.columns(), times=["start", "end"])

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["gains", "ranks", "reliability", "molchan", "weights"] = "gains",
        windows: Subset = "all",
    ) -> Any:
        """Draw one of the report's figures on `ax`, or on a new figure, and return the axes."""
        from quakejax.reports.backtest import figures
        from quakejax.reports.style import drawing_on

        kinds = ("gains", "ranks", "reliability", "molchan", "weights")
        draw = pick({name: getattr(figures, f"draw_{name}") for name in kinds}, kind, "kind of plot")
        pick(self._findings.subsets, windows, "windows")
        with drawing_on(ax) as axes:
            draw(self._findings, axes, windows)
            figures.add_legend(axes, loc="center left", bbox_to_anchor=(1.0, 0.5))
        return axes

    def report(self) -> "Report":
        """What was found and whether to trust it, as a page. Its `save` writes one HTML file."""
        from quakejax.reports.backtest.sections import backtest_report

        return backtest_report(self._findings)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the folder that `quakejax backtest` writes."""
        with ResultFolder(
            path, "backtest", settings=self._settings, seed=self._seed, overwrite=overwrite
        ) as folder:
            record_selection(self._events, folder)
            self.write(folder)

    def write(self, folder: ResultFolder) -> None:
        """Add the summary, windows.csv and the report to a result folder that is being written."""
        folder.write_table("windows.csv", self._findings.table_of_windows())
        with folder.timed("report"):
            folder.summary |= self.summary()
            self.report().write(folder)

    def _display(self) -> Display:
        findings = self._findings
        header, rows = findings.table()
        title = f"Backtest of {findings.headline}: gains, and shares of windows that passed each test"
        return Display(title, header=header, rows=rows, notes=findings.verdicts(), warnings=self.warnings)
