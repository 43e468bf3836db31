"""Fit on the past, score and forecast the next window, and move on."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import quakejax as qj
from experiments.study import Study
from quakejax import point_process as pp
from quakejax.evaluation import Estimate, block_bootstrap
from quakejax.evaluation.scores import chance_of_count
from quakejax.times import format_time, to_datetime64, to_days

MODELS = {"constant": None, "varying": qj.InTime(latent_rate=True, varying_b=True)}
PARTS = ("temporal", "spatial", "total", "magnitude")
_CATALOGS, _QUICK_CATALOGS, _QUICK_WINDOWS = 500, 100, 2


class Area(NamedTuple):
    """A catalog and its test. Every fit begins at `start`, and windows of `months` run from `first_issue`."""

    key: str
    name: str
    file: str
    box: tuple[float, float, float, float]
    mc: float
    max_magnitude: float
    start: str
    first_issue: str
    end: str
    months: int

    @property
    def edges(self) -> list[float]:
        issues = np.arange(self.first_issue, self.end[:7], self.months, dtype="datetime64[M]")
        return [*map(to_days, issues), to_days(self.end)]


NETHERLANDS = Area(
    key="netherlands",
    name="Netherlands",
    file="world/netherlands_induced_1986_2017.csv.xz",
    box=(3.5, 7.5, 52.3, 53.8),
    mc=1.5,
    max_magnitude=5.0,
    start="1995",
    first_issue="2007-01",
    end="2017-06-01",
    months=12,
)
OKLAHOMA = Area(
    key="oklahoma",
    name="Oklahoma",
    file="world/oklahoma_2000_2016.csv.xz",
    box=(-100.0, -94.5, 33.5, 37.8),
    mc=2.7,
    max_magnitude=7.0,
    start="2005",
    first_issue="2012-01",
    end="2016-09-20",
    months=6,
)
SIMULATED = Area(
    "example", "Simulated", "", (-120, -115, 32, 36), 3.0, 8.0, "2005", "2016-01", "2020-01-01", 24
)


def recipe(area: Area, in_time: qj.InTime | None) -> qj.workflows.PointProcessRecipe:
    """Plain ETAS with the smoothed background map of etas-plus."""

    def build(events: qj.Selection) -> pp.PointProcess:
        mapped = qj.EtasPlus(without=("incompleteness", "sequences", "elongation")).build(events)
        plain = qj.Etas(max_magnitude=area.max_magnitude).build(events)
        return plain.replace(background=mapped.background, name="etas with a map")

    return qj.OwnModel(model=build, in_time=in_time)


@dataclass(frozen=True)
class Trial:
    """What `_window` gave, for each model and window."""

    area: Area
    edges: list[float]
    windows: dict[str, list[dict[str, Any]]]

    def column(self, model: str, name: str) -> np.ndarray:
        return np.hstack([window[name] for window in self.windows[model]])

    def gain(self, part: str) -> Estimate:
        """Of the varying model, in nats an event. The interval comes from resampling whole windows."""
        gains = self.column("varying", part) - self.column("constant", part)
        return block_bootstrap(gains, np.arange(len(gains)), block_days=1, counts=self.observed)

    @property
    def observed(self) -> np.ndarray:
        return self.column("constant", "observed")

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {"events": int(self.observed.sum()), "windows": len(self.observed)}
        found["gain"] = {part: self.gain(part)._asdict() for part in PARTS}
        found["windows_won"] = int(np.sum(self.column("varying", "total") > self.column("constant", "total")))
        for model in MODELS:
            column = partial(self.column, model)
            found[model] = {
                "counts_within_range": int(
                    np.sum((column("low") <= self.observed) & (self.observed <= column("high")))
                ),
                "count_log_score": float(column("count_score").mean()),
                "last_branching_ratio": float(column("branching_ratio")[-1]),
                "unconverged_fits": int(np.sum(column("converged") == 0)),
                "stopped_catalogs": int(column("stopped").sum()),
            }
        return found

    def table(self) -> dict[str, Any]:
        """A row a window."""
        names = (*PARTS, "low", "median", "high", "branching_ratio")
        columns = {f"{model}_{name}": self.column(model, name) for model in MODELS for name in names}
        chosen = {name: self.column("varying", name) for name in ("timescale", "spread", "b_spread")}
        return (
            {"start": to_datetime64(np.array(self.edges[:-1])), "observed": self.observed} | columns | chosen
        )


def run_trial(study: Study, area: Area) -> Trial:
    catalog = study.use(study.read(area.file), area.key)
    edges = area.edges[: _QUICK_WINDOWS + 1] if study.quick else area.edges
    windows = {
        model: [
            study.stage(
                f"{area.key}-{model}-{format_time(start)}",
                partial(_window, study, area, recipe(area, in_time), catalog, start, end),
            )
            for start, end in pairwise(edges)
        ]
        for model, in_time in MODELS.items()
    }
    return Trial(area, edges, windows)


def _window(
    study: Study,
    area: Area,
    model: qj.workflows.PointProcessRecipe,
    catalog: qj.Catalog,
    start: float,
    end: float,
) -> dict[str, Any]:
    """The fit and the forecast are given a catalog that stops at `start`. Scores are sums over the window."""
    known, region = catalog.select(end=start), qj.Region.box(*area.box)
    past = qj.select(known, mc=area.mc, bin_width=0.1, region=region, start=area.start, end=start)
    fit = qj.fit(model, past, seed=study.seed, precision=study.precision).result
    scores = pp.score(fit.model, catalog, start, end)
    # The waits of the scores run from event to event. A window's count runs from its start to its end.
    expected = pp.expected_counts(fit.model, catalog, start, np.array([end]))[0]
    temporal, spatial = scores.log_rate.sum() - expected, scores.spatial_terms.sum()
    n_catalogs = _QUICK_CATALOGS if study.quick else _CATALOGS
    simulated = pp.forecast(fit, known, start, end - start, n_catalogs=n_catalogs, seed=study.seed)
    low, median, high = np.quantile(simulated.counts(), [0.025, 0.5, 0.975])
    found = {
        "observed": scores.n_events,
        "temporal": temporal,
        "spatial": spatial,
        "total": temporal + spatial,
        "magnitude": np.sum(scores.magnitude_terms),
        "low": low,
        "median": median,
        "high": high,
        "count_score": np.log(chance_of_count(simulated.counts(), scores.n_events)),
        "stopped": int(simulated.stopped.sum()),
        "branching_ratio": fit.branching_ratio,
        "converged": bool(fit.converged),
        "curves": vars(pp.through_time(fit)),
    }
    if fit.model.modulations:
        rate, b = fit.model.modulations[0].curve, fit.model.magnitudes.curve  # type: ignore[attr-defined]
        found |= {"timescale": rate.timescale, "spread": rate.spread, "b_spread": b.spread}
    return found
