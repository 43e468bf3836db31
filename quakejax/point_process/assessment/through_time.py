"""The background rate and the b-value of a fit, as they change with time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.arrays import with_float64
from quakejax.compiling import tuned_jit
from quakejax.display import Display, Displayed, dataframe
from quakejax.errors import QuakejaxError
from quakejax.kernels.events import Event
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.point_process.depths import background_depth
from quakejax.point_process.history import points
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import factor_at, for_draws
from quakejax.point_process.parameters import as_arrays, with_parameters
from quakejax.point_process.results import Fit
from quakejax.times import format_time, to_days

if TYPE_CHECKING:
    import pandas as pd

_TIMES = 512
_MOST_DRAWS = 400
_ROWS_SHOWN = 9

Series = Float[np.ndarray, " times"]


@dataclass(frozen=True, eq=False, repr=False)
class ThroughTime(Displayed):
    """Estimates at each `time` (days since 1970), with the ends of 90% intervals. A bare model's are NaN.

    Attributes:
        rate: of background events, detected or not, per day in the region. It leaves out strain.
        b: at the region's centre and median depth. Under a law that reads marks it is the regional b. NaN if
            the law has none.
    """

    time: Series
    rate: Series
    rate_low: Series
    rate_high: Series
    b: Series
    b_low: Series
    b_high: Series

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each time, in UTC."""
        return dataframe(vars(self), times=["time"])

    def _display(self) -> Display:
        shown = np.unique(np.linspace(0, len(self.time) - 1, _ROWS_SHOWN).astype(int))
        time, *columns = (values[shown] for values in vars(self).values())
        rows = list(zip(map(format_time, time), *columns, strict=True))
        return Display(
            "Background events a day and b, with 90% intervals", header=list(vars(self)), rows=rows
        )


@with_float64
def through_time(fit: Fit | PointProcess, times: Any = None) -> ThroughTime:
    """The background rate and b at `times`, by default at 512 over the fitted period.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_model
        >>> pp.through_time(example_model(), ["2010", "2015"]).b
        array([1., 1.])
    """
    model, draws = (fit, {}) if isinstance(fit, PointProcess) else (fit.model, fit.draws)
    if times is not None:
        days = np.array([to_days(time) for time in np.atleast_1d(times)])
    elif isinstance(fit, Fit) and np.isfinite(fit.end - fit.start):
        days = np.linspace(fit.start, fit.end, _TIMES)
    else:
        raise QuakejaxError("This model has no fitted period, so give the times.")
    depth = float(background_depth(model, np.array(0.5)))
    model, places = as_arrays(model), points(model, days, *model.region.centre, depth)
    best = np.asarray(_rate_and_b(model, places))
    low, high = np.full((2, *best.shape), np.nan)
    if draws:
        some = {name: values[:: -(-len(values) // _MOST_DRAWS)] for name, values in draws.items()}
        low, high = np.quantile(np.asarray(_by_draw(for_draws(model), some, places)), [0.05, 0.95], axis=0)
    return ThroughTime(days, best[0], low[0], high[0], best[1], low[1], high[1])


@tuned_jit
def _rate_and_b(model: PointProcess, places: Event) -> Float[Array, "2 times"]:
    law, ones = model.magnitudes, jnp.ones_like(places.longitude)
    b: Any = jnp.nan
    if isinstance(law, GutenbergRichter):
        b = law.b_at(None) if model.law_reads.marks else jax.vmap(law.b_at)(places)
    return jnp.stack([model.background.total() * factor_at(model, places.time) * ones, b * ones])


@tuned_jit
def _by_draw(model: PointProcess, draws: dict[str, Array], places: Event) -> Float[Array, "draws 2 times"]:
    return jax.lax.map(lambda values: _rate_and_b(with_parameters(model, values).tied(), places), draws)
