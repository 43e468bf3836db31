"""`quakejax decluster`."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from quakejax.cli.options import Files, Reading, Run, Selecting
from quakejax.errors import QuakejaxError

if TYPE_CHECKING:
    from quakejax.selection import Selection
    from quakejax.workflows import Declustering, FittedPointProcess
    from quakejax.workflows.completeness import CompletenessTable


@dataclass(frozen=True)
class Clustering:
    """How to find the mainshocks."""

    method: Annotated[
        Literal["trees", "gardner-knopoff", "zaliapin"],
        Option(help="A point process's family trees, windows in space and time, or nearest neighbours."),
    ] = "trees"
    fit: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="The fit behind the trees, whose threshold and region are used. Default: fit etas-plus now.",
        ),
    ] = None
    trees: Annotated[int, Option(min=1, max=10_000, metavar="N", help="The number of family trees.")] = 200
    max_lag: Annotated[
        float,
        Option(metavar="DAYS", help="An event so long after its parent starts a new cluster. inf: never."),
    ] = 1000.0
    completeness: Annotated[
        str | None,
        Option(
            metavar="TIME=M,...",
            help="Each era's smallest complete magnitude, as in 1932=4,1981=3. Default: from the data.",
        ),
    ] = None

    def load(
        self, files: Files, selecting: Selecting, reading: Reading
    ) -> tuple["Selection", "FittedPointProcess | None"]:
        """The events and the stored fit, whose threshold, bins and region are the defaults."""
        from quakejax.cli.loading import load_catalog, load_fit
        from quakejax.workflows.completeness import over_all_eras

        prepare = partial(over_all_eras, given=self.table())
        if self.fit is None:
            return load_catalog(files, selecting, reading, prepare=prepare), None
        fitted = load_fit(self.fit, selecting.mc, selecting.region)
        return load_catalog(files, selecting, reading, model=fitted.model, prepare=prepare), fitted

    def run(self, events: "Selection", fit: "FittedPointProcess | None", seed: int) -> "Declustering":
        from quakejax.workflows import decluster

        return decluster(
            events,
            self.method,
            fit=fit,
            n_trees=self.trees,
            max_lag=self.max_lag,
            completeness=self.table(),
            seed=seed,
        )

    def table(self) -> "CompletenessTable | None":
        if self.completeness is None:
            return None
        try:
            eras = (era.split("=") for era in self.completeness.split(","))
            return {time: float(level) for time, level in eras}
        except ValueError:
            raise QuakejaxError(
                f"--completeness takes times and magnitudes, as in 1932=4,1981=3, not {self.completeness!r}."
            ) from None


def command(files: Files, clustering: Clustering, selecting: Selecting, reading: Reading, run: Run) -> None:
    """Give each event a cluster, and flag the mainshocks.

    A cluster's mainshock is its largest event, so a large earthquake is kept even if it had foreshocks.
    Writes events.csv, mainshocks.csv, and a report that compares the methods.
    """
    events, fit = clustering.load(files, selecting, reading)
    with run.folder("decluster", events, asdict(clustering)) as folder:
        # Asking for a path refuses a foreign file there, which should not wait for the fit.
        for name in ("events.csv", "mainshocks.csv"):
            folder.file(name)
        with folder.timed("declustering"):
            found = clustering.run(events, fit, run.seed)
        found.write(folder)
        print(replace(found._display(), warnings=()).text())
