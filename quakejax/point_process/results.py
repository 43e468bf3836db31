"""What a fit returns: plain NumPy data beside the fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from quakejax.inference.diagnostics import Diagnostics, diagnose
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import list_parameters, parameters


class Origins(NamedTuple):
    """Where the fitted events came from. Rows are the modelled events in time order, history included.

    Attributes:
        background_probability: NaN for history, which is not scored.
        parent: the row of the likeliest parent, or -1.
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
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
    converged: bool = True
    like_prior: tuple[str, ...] = ()
    prior_quantiles: Mapping[str, Float[np.ndarray, " quantiles"]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    origins: Origins | None = None

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name}={row['estimate']:.4g}" for name, row in self.table().items())
        return f"Fit({self.model.name} by {self.method}, {self.n_events:,} events: {estimates})"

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

    def table(self) -> dict[str, dict[str, Any]]:
        """`estimate`, `sd` (None on a bound or if fixed) and `unit` of each number, as in summary.json."""
        rows, values = {}, self.parameters
        for entry in list_parameters(self.model):
            sds = np.broadcast_to(self.sd.get(entry.name, np.nan), entry.shape).ravel()
            for index, (value, sd) in enumerate(zip(np.ravel(values[entry.name]), sds, strict=True)):
                rows[f"{entry.name}[{index}]" if entry.shape else entry.name] = {
                    "estimate": float(value),
                    "sd": float(sd) if np.isfinite(sd) else None,
                    "unit": entry.spec.unit,
                }
        return rows
