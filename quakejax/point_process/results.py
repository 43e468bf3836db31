"""What a fit returns: plain NumPy data beside the fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from quakejax.arrays import by_number
from quakejax.display import Display, Displayed, dataframe
from quakejax.inference.diagnostics import Diagnostics, diagnose
from quakejax.point_process.effects import mark_effects
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Layout, list_parameters, parameters
from quakejax.times import format_period

if TYPE_CHECKING:
    import pandas as pd


class Origins(NamedTuple):
    """Where the fitted events came from. Rows are the modelled events in time order, history included.

    Attributes:
        background_probability: NaN for history, which is not scored.
        parent: the row of the likeliest parent; -1 if there is none, or if it lies outside the region.
        parent_probability: the chance that this parent triggered the event.
        offspring: the expected number of the event's detected direct aftershocks in the period.
    """

    time: Float[np.ndarray, " events"]
    longitude: Float[np.ndarray, " events"]
    latitude: Float[np.ndarray, " events"]
    magnitude: Float[np.ndarray, " events"]
    background_probability: Float[np.ndarray, " events"]
    parent: Int[np.ndarray, " events"]
    parent_probability: Float[np.ndarray, " events"]
    offspring: Float[np.ndarray, " events"]

    def to_dataframe(self) -> "pd.DataFrame":
        """A row an event, with times in UTC."""
        return dataframe(self._asdict(), times=["time"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Displayed):
    """A fitted point process.

    Attributes:
        model: at the estimate: the maximum, or after sampling the posterior median.
        start: of the fitted period, in days since 1970.
        end: of that period.
        method: "mle", "nuts", or "given" for parameters from elsewhere.
        sd: the standard error or posterior standard deviation by name; NaN for an estimate on a bound.
        draws: by name, with shape (draws, ...): from the posterior, one chain after another, or from the
            normal approximation about the maximum. Empty for given parameters.
        sample_stats: the sampler's statistics, with shape (chains, draws).
        log_likelihood: of times, places and magnitudes, at the optimum.
        likelihood_error: the largest measured gap between the fast and the exact log-likelihood, in nats.
        branching_ratio: an event's mean number of direct aftershocks, in the region and at any later time.
        stability: what simulated cascades showed, in plain words. Empty if the fit has no such check.
        like_prior: the parameters whose posterior is no different from their prior.
        prior_quantiles: after sampling, evenly spaced quantiles of each number's prior, unless multivariate.
        warnings: reasons for distrust, in plain words.
    """

    model: PointProcess
    start: float
    end: float
    method: str
    n_events: int = 0
    sd: Mapping[str, Float[np.ndarray, "..."]] = field(default_factory=dict)
    draws: Mapping[str, Float[np.ndarray, "draws ..."]] = field(default_factory=dict)
    sample_stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    log_likelihood: float = np.nan
    likelihood_error: float = 0.0
    branching_ratio: float = np.nan
    stability: str = ""
    converged: bool = True
    like_prior: tuple[str, ...] = ()
    prior_quantiles: Mapping[str, Float[np.ndarray, " quantiles"]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    origins: Origins | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimates by name."""
        return {name: np.asarray(value)[()] for name, value in parameters(self.model).items()}

    @property
    def chains(self) -> dict[str, Float[np.ndarray, "chains draws ..."]]:
        """The posterior draws by chain. Empty unless the fit was sampled."""
        if not self.sample_stats:
            return {}
        shape = self.sample_stats["diverging"].shape
        return {name: values.reshape(shape + values.shape[1:]) for name, values in self.draws.items()}

    @property
    def diagnostics(self) -> Diagnostics | None:
        """R-hat, effective sample sizes and divergences, if the fit was sampled."""
        return (
            diagnose(self.chains, divergences=self.sample_stats["diverging"]) if self.sample_stats else None
        )

    @property
    def aftershock_share(self) -> float:
        """The mean probability that a fitted event was triggered."""
        return np.nan if self.origins is None else float(1 - np.nanmean(self.origins.background_probability))

    @property
    def networks(self) -> dict[str, int]:
        """The number of weights of each equinox module. They are in `parameters`, and in no table."""
        return {entry.name: entry.size for entry in list_parameters(self.model) if entry.is_network}

    def table(self) -> dict[str, dict[str, Any]]:
        """`estimate`, `sd` (None on a bound or if fixed) and `unit` of each number, as in summary.json."""
        rows, values = {}, self.parameters
        for entry in list_parameters(self.model):
            if entry.is_network:
                continue
            sds = np.broadcast_to(self.sd.get(entry.name, np.nan), entry.shape).ravel()
            for index, (value, sd) in enumerate(zip(np.ravel(values[entry.name]), sds, strict=True)):
                rows[f"{entry.name}[{index}]" if entry.shape else entry.name] = {
                    "estimate": float(value),
                    "sd": float(sd) if np.isfinite(sd) else None,
                    "unit": entry.spec.unit,
                }
        return rows

    def labels(self) -> dict[str, str]:
        """How each row of `table` is shown. An effect goes by its mark: k_effect[burst] for k_effect[0]."""
        effects = mark_effects(self.model)
        return {
            name: f"{name.partition('[')[0]}[{effects[name][1]}]" if name in effects else name
            for name in self.table()
        }

    def to_dataframe(self) -> "pd.DataFrame":
        """A row a number: `estimate`, `sd`, `unit`, and from the draws the 95% interval, `low` to `high`."""
        table, draws = self.table(), by_number(self.draws)
        ends = np.array([np.quantile(draws.get(name, np.nan), [0.025, 0.975]) for name in table])
        if self.method == "mle" and self.networks.keys() & self.draws.keys():
            normal = self._normal_intervals()  # The draws hold most weights still, and so are too narrow.
            ends = np.array([normal.get(name, (np.nan, np.nan)) for name in table])
        ends = ends.reshape(-1, 2)
        columns = {
            "parameter": list(self.labels().values()),
            "estimate": [row["estimate"] for row in table.values()],
            "sd": np.array([row["sd"] for row in table.values()], dtype=float),
            "low": ends[:, 0],
            "high": ends[:, 1],
            "unit": [row["unit"] for row in table.values()],
        }
        return dataframe(columns, index="parameter")

    def _normal_intervals(self) -> dict[str, Float[np.ndarray, " 2"]]:
        layout = Layout.of(self.model)
        centre = layout.free(self.model)
        spread = np.nan_to_num(layout.join(dict(self.sd)) / np.abs(layout.slopes(centre)))
        ends = layout.values(centre + np.outer([-1.96, 1.96], spread))
        return {name: np.sort(values) for name, values in by_number(ends).items()}

    def _display(self) -> Display:
        """The numbers in vectors, which are dozens of small effects, are left to `to_dataframe`."""
        facts: dict[str, Any] = {}
        if np.isfinite(self.end):
            period = format_period(self.start, self.end)
            facts["events"] = f"{self.n_events:,} of M >= {self.model.magnitudes.mc:g}, {period}"
            facts["aftershock share"] = f"{self.aftershock_share:.1%}"
            facts["branching ratio"] = f"{self.branching_ratio:.2f}"
            facts["log-likelihood"] = f"{self.log_likelihood:,.1f}"
        table = self.table()
        rows = [[name, *row.values()] for name, row in table.items() if "[" not in name]
        if len(rows) < len(table):
            facts["not shown"] = f"{len(table) - len(rows)} effects; see to_dataframe()"
        facts |= {name: f"a module of {size:,} weights" for name, size in self.networks.items()}
        title = f"Fit of {self.model.name}, by {self.method}"
        return Display(title, facts, ("parameter", "estimate", "sd", "unit"), rows, self.warnings)
