"""What a study is given: its data, seed, size and result folder."""

import json
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

import quakejax as qj
from quakejax.catalog import Catalog
from quakejax.cli.runtime import cache_folder
from quakejax.io import inspect_catalog
from quakejax.io.components import decode, encode
from quakejax.io.results import ResultFolder
from quakejax.io.traces import read_traces
from quakejax.notices import say, warn
from quakejax.reports.maps import Basemap
from quakejax.reports.page import Report

if TYPE_CHECKING:
    from quakejax.point_process import Fit, PointProcess
    from quakejax.workflows import FittedPointProcess, Recipe

FAULTS = "faults_nshm23.geojson"
OUTLINE = "california_outline.geojson"


def download_folder() -> Path:
    return cache_folder() / "data"


def find_data(name: str) -> Path | None:
    """A data file in the folder QUAKEJAX_DATA, else among the downloads."""
    named = os.environ.get("QUAKEJAX_DATA")
    folders = [Path(named).expanduser(), download_folder()] if named else [download_folder()]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


@dataclass
class Study:
    """The argument of a study's `run`.

    Attributes:
        missing: the study's `FILES` that were not found. If there are any, it runs on simulated data,
            and must compare nothing with published values.
        quick: use shorter chains and fewer simulations.
    """

    name: str
    folder: ResultFolder
    seed: int = 0
    quick: bool = False
    precision: Literal["float32", "float64"] = "float32"
    missing: Sequence[str] = ()

    @property
    def simulated(self) -> bool:
        return bool(self.missing)

    @property
    def notice(self) -> str:
        """What to tell the user about simulated data."""
        return (
            f"This run uses the simulated example catalog, because {', '.join(self.missing)} "
            f"could not be found. Get the real data with `python -m experiments.run {self.name} --download`, "
            "or set QUAKEJAX_DATA to a folder that holds them."
        )

    def read(self, name: str, **options: Any) -> Catalog:
        """The catalog in the data file `name`, or the example catalog in a simulated run."""
        if self.simulated:
            from quakejax.example import example_catalog

            return example_catalog()
        path = find_data(name)
        if path is None:
            raise FileNotFoundError(f"{name} is not in the data folder. Is it among the study's FILES?")
        found = inspect_catalog(path, **options)
        say(*found.describe())
        warn(*found.warnings)
        return found.catalog

    def use(self, catalog: Catalog, name: str = "catalog") -> Catalog:
        """Put selected events on record, for the summary and for --resume, and hand them back."""
        self.folder.record_data(catalog, simulated=self.simulated, name=name)
        say(f"Using {catalog}.")
        return catalog

    def stage(self, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """What `compute` returns, saved for --resume, and under "seconds" the CPU time that it took.

        It may hold numbers, text, arrays and components.
        """

        def stored() -> dict[str, Any]:
            began, arrays = time.process_time(), dict[str, np.ndarray]()
            content = compute()
            content["seconds"] = time.process_time() - began
            say(f"  {name}: {content['seconds']:.0f} CPU s")
            return {"content": np.array(json.dumps(encode(content, arrays))), "arrays": arrays}

        found = self.folder.checkpoint(name).once(stored)
        return decode(json.loads(str(found["content"])), found["arrays"])

    def fit(
        self, name: str, recipe: "Recipe | PointProcess", events: qj.Selection
    ) -> tuple["FittedPointProcess", float]:
        """A point process's fit as a `stage`, and its CPU seconds."""
        from quakejax.workflows import FittedPointProcess

        result, seconds = self.fit_stage(
            name, lambda: qj.fit(recipe, events, seed=self.seed, precision=self.precision).result
        )
        return FittedPointProcess(result=result, events=events, settings={}, seed=self.seed), seconds

    def fit_stage(self, name: str, compute: Callable[[], "Fit"]) -> tuple["Fit", float]:
        """The same for any function that fits."""
        from quakejax.point_process.parameters import as_arrays
        from quakejax.point_process.results import Fit, Origins

        def fields() -> dict[str, Any]:
            result = compute()
            assert result.origins is not None
            return {"fit": dict(vars(result), origins=result.origins._asdict())}

        saved = self.stage(f"{name}-fitted", fields)
        result = Fit(**saved["fit"])
        origins = Origins(**saved["fit"]["origins"])
        return replace(result, model=as_arrays(result.model), origins=origins), saved["seconds"]

    def find(self, name: str) -> Path | None:
        """A data file that the study can do without."""
        return find_data(name)

    @cached_property
    def basemap(self) -> Basemap:
        """Faults and coast, as far as their files are there."""
        faults, coast = (read_traces(path) if (path := find_data(name)) else () for name in (FAULTS, OUTLINE))
        return Basemap(faults, coast)

    def report(self, title: str, subtitle: str = "") -> Report:
        """A report that says whether the data are simulated, and whether the run was a quick one."""
        report = Report(title, subtitle, simulated=self.simulated)
        if self.simulated:
            report.note(self.notice)
        if self.quick:
            report.note("This is a --quick run, with shorter chains and fewer simulations.")
        return report
