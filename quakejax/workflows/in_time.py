"""What changes with time in a point-process recipe: files are read, and each becomes a part of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from quakejax import point_process as pp
from quakejax.errors import QuakejaxError
from quakejax.io.series import Series, read_series
from quakejax.kernels.curve import Curve
from quakejax.notices import option, say
from quakejax.point_process import Fit, PointProcess
from quakejax.point_process.scenario import short_series
from quakejax.selection import Selection
from quakejax.times import TimeLike

Scenario = str | Path | Mapping[str, Any]
"""A file of series, text such as "injection=0", or what `point_process.with_scenario` takes."""


@dataclass(frozen=True, kw_only=True)
class InTime:
    """What may change with time in a point process. The `with_` functions of `point_process` take objects.

    Attributes:
        latent_rate: the background follows a smooth curve, as in a swarm or under slow slip.
        covariate: series that drive the background with a fitted lag, each FILE or FILE:COLUMN. A file has a
            header, and a column of times.
        response: of the background to them. Default: "proportional", or "exponential" if a value is negative.
        varying_b: the b-value follows a smooth curve.
        timescale: of those curves, in days. Default: what the events support best.

    Example:
        >>> import quakejax as qj
        >>> recipe = qj.EtasPlus(in_time=qj.InTime(covariate="injection.csv", varying_b=True))
    """

    latent_rate: bool = False
    covariate: str | Path | Sequence[str | Path] | None = None
    response: Literal["proportional", "exponential"] | None = None
    varying_b: bool = False
    timescale: float | None = None

    def __post_init__(self) -> None:
        if self.response is not None and not self.covariate:
            raise QuakejaxError(f"{option('response')} needs {option('covariate')}.")
        if self.timescale is not None and not (self.latent_rate or self.varying_b):
            raise QuakejaxError(
                f"{option('timescale')} needs {option('latent_rate')} or {option('varying_b')}."
            )

    def _add_to(self, model: PointProcess, events: Selection) -> tuple[PointProcess, list[str]]:
        """The model with these parts, and warnings."""
        known = (events.catalog, events.start, events.end)
        if series := self._series():
            model = pp.with_time_covariates(model, *known, series=series, response=self.response)
        if self.latent_rate:
            model = pp.with_latent_rate(model, *known, timescale=self.timescale)
            say(self._chosen("The latent rate", model.modulations[-1].curve))  # type: ignore[attr-defined]
        if self.varying_b:
            model = pp.with_varying_b(model, *known, timescale=self.timescale)
            say(self._chosen("The b-value", model.magnitudes.curve))  # type: ignore[attr-defined]
        return model, short_series(model, events.end)

    def _series(self) -> dict[str, Series]:
        found: dict[str, Series] = {}
        for source in [self.covariate] if isinstance(self.covariate, str | Path) else self.covariate or ():
            for name, (days, values) in read_series(source).items():
                if name in found:
                    raise QuakejaxError(f"Two covariates are named {name}. Change a heading in {source}.")
                say(f"The covariate {name} has {len(days):,} values, {values.min():g} to {values.max():g}.")
                found[name] = days, values
        return found

    def _chosen(self, subject: str, curve: Curve) -> str:
        chosen = "both" if self.timescale is None else "the spread"
        return (
            f"{subject} changes over a timescale of {curve.timescale:,.0f} days, with a spread of "
            f"{curve.spread:g} in its logarithm ({chosen} from the data)."
        )


def under_scenario(fit: Fit, scenario: Scenario | None, start: TimeLike | None) -> Fit:
    """The fit with its series planned from `start` on, if there is a scenario."""
    if scenario is None:
        return fit
    if isinstance(scenario, str) and "=" in scenario and not Path(scenario).exists():
        try:
            pairs = [item.split("=") for item in scenario.split(",")]
            scenario = {name.strip(): float(value) for name, value in pairs}
        except ValueError:
            raise QuakejaxError(
                f"Cannot read {option('scenario')} {scenario}. Give a file, or values as in injection=0."
            ) from None
    return pp.with_scenario(
        fit, read_series(scenario) if isinstance(scenario, str | Path) else scenario, start
    )
