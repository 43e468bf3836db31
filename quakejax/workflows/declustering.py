"""Declustering: each event's cluster and whether it is the mainshock, by family trees or classically."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from jaxtyping import Bool, Float, Int

from quakejax.catalog import Catalog
from quakejax.display import Display, Displayed, dataframe
from quakejax.errors import QuakejaxError
from quakejax.hazard.classical import USUAL_LOG_THRESHOLD, Neighbours, gardner_knopoff, nearest_neighbours
from quakejax.hazard.clusters import Clusters
from quakejax.hazard.effects import Effect, effect_of
from quakejax.io.catalogs.writing import COLUMNS, write_catalog, write_events
from quakejax.io.results import ResultFolder
from quakejax.io.selections import record_selection
from quakejax.magnitudes import Eras
from quakejax.notices import choice, option, say, warn
from quakejax.point_process.assessment.families import Families, draw_families
from quakejax.point_process.gaps import gaps_of
from quakejax.progress import is_shown, show_progress
from quakejax.selection import Selection, account, select
from quakejax.workflows import session
from quakejax.workflows.base import Events
from quakejax.workflows.completeness import CompletenessTable, completeness_eras, eras_text, over_all_eras
from quakejax.workflows.point_process import FittedPointProcess, as_modelled
from quakejax.workflows.point_process_recipes import EtasPlus

if TYPE_CHECKING:
    import pandas as pd

    from quakejax.reports.page import Report
    from quakejax.workflows.rates import LongTermRates

Method = Literal["trees", "gardner-knopoff", "zaliapin"]

_MOST_TREES = 10_000


def decluster(
    events: Events,
    method: Method = "trees",
    *,
    fit: FittedPointProcess | None = None,
    n_trees: int = 200,
    max_lag: float = 1000.0,
    completeness: CompletenessTable | None = None,
    seed: int = 0,
    progress: bool = True,
) -> "Declustering":
    """Give each event a cluster, and flag the largest event of each cluster as its mainshock.

    Args:
        events: from `select`. Its history is declustered too, since it may hold a sequence's mainshock.
        method: "trees" draws who triggered whom from a point process, "gardner-knopoff" uses windows in space
            and time, and "zaliapin" links nearest neighbours.
        fit: the point process, whose threshold and region are then used. Default: for "trees", `EtasPlus()`
            is fitted to the events.
        n_trees: the number of family trees that are drawn.
        max_lag: in days. An event that comes longer after its parent starts a new cluster, so that a large
            earthquake is not lost to one of a decade before. `math.inf` keeps the trees whole.
        completeness: each era's start and smallest complete magnitude, as in {"1932": 4, "1981": 3}. It
            serves b-values and rates, and changes no cluster. Default: from the data.
        seed: the same seed gives the same trees.
        progress: print what is chosen from the data, and how far the work has come.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> events = qj.select(example_catalog(), mc=4.0)
        >>> found = qj.decluster(events, "gardner-knopoff", progress=False)
        >>> len(found.mainshocks) == len(set(found.cluster)) < len(events)
        True
    """
    if method not in get_args(Method):
        raise QuakejaxError(f"{option('method')} is one of {', '.join(get_args(Method))}, not {method!r}.")
    if not 1 <= n_trees <= _MOST_TREES:
        raise QuakejaxError(f"The number of trees must be from 1 to {_MOST_TREES:,}, not {n_trees}.")
    if not max_lag > 0:
        raise QuakejaxError(f"{option('max_lag')} must be a positive number of days, not {max_lag:g}.")
    if fit is not None and not isinstance(fit, FittedPointProcess):
        raise QuakejaxError(f"Family trees need a fitted point process, not a {type(fit).__name__}.")
    events = over_all_eras(events if isinstance(events, Selection) else select(events), completeness)
    if not events.source.located:
        raise QuakejaxError("Declustering needs epicentres, and the catalog has none.")
    if fit is not None:
        account.refuse_gaps(replace(events, exclude=gaps_of(fit.model)), "Declustering")
        events = as_modelled(events, fit.model)
        if fit.events is not None and fit.events.depth is not None and events.depth is None:
            events = fit.events.applied_to(events.source, events.start, events.end)
    account.require(events, 2)
    with show_progress() if progress and not is_shown() else nullcontext():
        eras = completeness_eras(events, completeness)
        say(choice("completeness", eras_text(eras), from_data=completeness is None))
        if fit is None and method == "trees":
            fitted = session.fit(EtasPlus(), events, seed=seed, progress=progress)
            assert isinstance(fitted, FittedPointProcess)
            fit = fitted
        found = Declustering(
            events=events, method=method, fit=fit, n_trees=n_trees, max_lag=max_lag, eras=eras, seed=seed
        )
        found._by(method)
    warn(*found.warnings)
    return found


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Declustering(Displayed):
    """What `decluster` returns. Its arrays have a row for each event of `events.catalog`, history included.

    Attributes:
        events: what was declustered.
        method: the one behind `cluster` and `mainshock`. Files and the report compare it with the others.
        fit: the point process behind the family trees, if there is one.
        n_trees: how many of those are drawn.
        max_lag: the longest link within a family, in days.
        eras: of completeness.
        seed: of the trees.
    """

    events: Selection
    method: Method
    fit: FittedPointProcess | None
    n_trees: int
    max_lag: float
    eras: Eras
    seed: int

    @property
    def cluster(self) -> Int[np.ndarray, " events"]:
        """Each event's cluster, numbered from 1 in the order of their mainshocks' times."""
        return self._clusters.cluster

    @property
    def mainshock(self) -> Bool[np.ndarray, " events"]:
        """True for one event of each cluster. With trees, for those whose probability is at least a half."""
        return self._clusters.mainshock

    @property
    def mainshock_probability(self) -> Float[np.ndarray, " events"]:
        """The share of trees in which the event is the largest of its family; 0 or 1 by the other methods."""
        return self._clusters.mainshock_probability

    @property
    def mainshocks(self) -> Catalog:
        """The declustered catalog: the mainshocks of the period."""
        return self.events.catalog[self.mainshock].select(start=self.events.start)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to distrust the result, in plain words."""
        doubts = [*self.events.warnings, *(() if self.fit is None else self.fit.warnings)]
        if self.method == "zaliapin" and not self._neighbours.from_data:
            doubts.append(
                "The distances to nearest neighbours show no two peaks, so the threshold between clustered "
                f"and independent events is the usual one, log10 eta = {USUAL_LOG_THRESHOLD:g}."
            )
        return tuple(dict.fromkeys(doubts))

    def rates(
        self, *, cell_size: float | None = None, max_magnitude: float | None = None, n_draws: int = 400
    ) -> "LongTermRates":
        """The period's rates of all events and of mainshocks, by cell and magnitude, allowing for the `eras`.

        Args:
            cell_size: in degrees. Default: 0.1, if that suits the region.
            max_magnitude: the largest that can happen. Default: the fit's, or 8, or above any event.
            n_draws: of the bootstrap behind the intervals.
        """
        from quakejax.workflows.rates import long_term_rates

        return long_term_rates(self, cell_size, max_magnitude, n_draws)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row an event, as in events.csv, with each method's cluster and flag."""
        return dataframe(self._columns(), times=["time"])

    def plot(self, ax: Any = None) -> Any:
        """Draw latitude against time, with the mainshocks over the other events, and return the axes."""
        from quakejax.reports.hazard.declustering import plot_mainshocks

        return plot_mainshocks(self.events, self._clusters, ax)

    def report(self) -> "Report":
        """The sequences, and what each method does to the rate and to b. Its `save` writes one HTML file."""
        from quakejax.reports.hazard.declustering import declustering_report

        return declustering_report(self)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the folder that `quakejax decluster` writes."""
        with ResultFolder(
            path, "decluster", settings=self._settings, seed=self.seed, overwrite=overwrite
        ) as folder:
            self.write(folder)

    def write(self, folder: ResultFolder) -> None:
        """The same, within a result folder that is being written."""
        record_selection(self.events, folder)
        folder.summary["used"] = self._settings
        write_events(self._columns(), folder.file("events.csv"))
        write_catalog(self.mainshocks, folder.file("mainshocks.csv"), extra=True)
        methods = {name: effect._asdict() for name, effect in self._effects.items()}
        everything = methods.pop("all")
        methods["zaliapin"]["log10_threshold"] = self._neighbours.log_threshold
        if self.fit is not None:
            folder.write_arrays("trees.npz", {"parents": self._families.parents})
            mean, low, high = self._count_in_trees
            methods["trees"] |= {
                "mean_count": mean,
                "count_interval": {"low": low, "high": high},
                "parameter_draws": self._families.parameter_draws,
            }
        folder.summary |= {
            "n_events": len(self.events),
            "n_mainshocks": len(self.mainshocks),
            "all_events": everything,
            "methods": methods,
            "warnings": list(self.warnings),
        }
        with folder.timed("report"):
            self.report().write(folder)

    @property
    def _settings(self) -> dict[str, Any]:
        """The options as they were used, with what the data or a fit chose."""
        return account.settings(self.events) | {
            "method": self.method,
            "model": None if self.fit is None else self.fit.model.name,
            "trees": None if self.fit is None else self.n_trees,
            "max_lag": self.max_lag if self.fit is not None and self.max_lag < np.inf else None,
            "completeness": eras_text(self.eras),
        }

    @property
    def _clusters(self) -> Clusters:
        return self._by(self.method)

    def _by(self, method: str) -> Clusters:
        """A method runs when it is first asked for."""
        return getattr(self, f"_by_{method.replace('-', '_')}")

    @cached_property
    def _families(self) -> Families:
        assert self.fit is not None
        return draw_families(self.fit.result, self.events.catalog, self.n_trees, self.seed)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return nearest_neighbours(self.events.catalog)

    @cached_property
    def _by_trees(self) -> Clusters:
        parents, catalog = self._families.parents, self.events.catalog
        linked = np.where(catalog.time - catalog.time[parents] <= self.max_lag, parents, -1)
        return Clusters.from_parents(linked, catalog.magnitude)

    @cached_property
    def _by_gardner_knopoff(self) -> Clusters:
        return gardner_knopoff(self.events.catalog)

    @cached_property
    def _by_zaliapin(self) -> Clusters:
        return self._neighbours.clusters(self.events.catalog.magnitude)

    @property
    def _all_methods(self) -> Mapping[str, Clusters]:
        return {name: self._by(name) for name in get_args(Method) if name != "trees" or self.fit is not None}

    @cached_property
    def _effects(self) -> Mapping[str, Effect]:
        kept = {name: clusters.mainshock for name, clusters in self._all_methods.items()}
        kept = {"all": np.ones(len(self.events.catalog), bool), **kept}
        return {name: effect_of(flags, self.events, self.eras) for name, flags in kept.items()}

    @property
    def _count_in_trees(self) -> tuple[float, int, int]:
        """The mean number of the period's mainshocks over the trees, and its 95% interval."""
        counts = self._by_trees.is_mainshock[:, len(self.events.history) :].sum(axis=1)
        low, high = np.quantile(counts, [0.025, 0.975], method="inverted_cdf")
        return float(counts.mean()), int(low), int(high)

    def _columns(self) -> dict[str, np.ndarray]:
        catalog = self.events.catalog
        columns = {name: getattr(catalog, name) for name in COLUMNS} | dict(catalog.extra)
        columns |= {"cluster": self.cluster, "mainshock": self.mainshock}
        if self.method == "trees":
            columns["mainshock_probability"] = self.mainshock_probability
            columns["cluster_probability"] = self._clusters.cluster_probability
            columns["background_probability"] = self._families.background_probability.round(6)
        for name, clusters in self._all_methods.items():
            if name != self.method:
                suffix = name.replace("-", "_")
                columns |= {f"cluster_{suffix}": clusters.cluster, f"mainshock_{suffix}": clusters.mainshock}
        return columns | {"history": catalog.time < self.events.start}

    def _display(self) -> Display:
        from quakejax.reports.hazard.declustering import effects_table

        title = f"{len(self.mainshocks):,} mainshocks among {len(self.events):,} events, by {self.method}"
        header, rows = effects_table(self._effects)
        return Display(title, header=header, rows=rows, warnings=self.warnings)
