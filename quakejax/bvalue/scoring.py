"""One map's score on later magnitudes, and what a score means in words."""

from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float

from quakejax.bvalue.comparison import CONSTANT, MapScore, log_density, score_maps
from quakejax.bvalue.samples import LEAST_EVENTS, MagnitudeSample
from quakejax.display import Display, Displayed
from quakejax.errors import HindsightWarning, QuakejaxError
from quakejax.hindsight import hindsight
from quakejax.notices import warn
from quakejax.times import format_period


@dataclass(frozen=True, repr=False, kw_only=True)
class MagnitudeScore(Displayed):
    """How well a map foretold the magnitudes of a period, given where the events were.

    Attributes:
        start: of the period, in days since 1970.
        n_events: those at or above the Mc of their place and time.
        log_likelihood: of their magnitudes under the map, in nats per event.
        gain: that less the log-likelihood under the map's one regional b. 0 is no skill.
        gain_error: its standard error, from 20 periods of equal length.
        pattern_gain: the gain once the map and the regional b are each multiplied by the factor that suits
            these events best. It ignores a drift of the magnitude scale.
    """

    start: float
    end: float
    n_events: int
    log_likelihood: float
    gain: float
    gain_error: float
    pattern_gain: float
    pattern_gain_error: float
    warnings: tuple[str, ...] = ()
    _subject: str = field(default="map", compare=False)

    def _display(self) -> Display:
        facts = {
            "period": format_period(self.start, self.end),
            "gain": f"{per_thousand(self.gain, self.gain_error)} nats per 1,000 events, over one regional b",
            "gain of the pattern": per_thousand(self.pattern_gain, self.pattern_gain_error),
        }
        verdict = f"The {self._subject} {skill(self, self.n_events)}"
        return Display(
            f"Score of {self.n_events:,} magnitudes", facts, notes=[verdict], warnings=self.warnings
        )


def score_magnitudes(
    b: Float[np.ndarray, " events"], regional_b: float, later: MagnitudeSample, start: float, end: float
) -> MagnitudeScore:
    """`b` is the map's at the epicentres of `later`."""
    _, score = score_maps({CONSTANT: np.full(len(later), regional_b), "map": b}, later)
    return MagnitudeScore(
        start=start,
        end=end,
        n_events=len(later),
        log_likelihood=float(log_density(b, later).mean()),
        gain=score.gain,
        gain_error=score.gain_error,
        pattern_gain=score.pattern_gain,
        pattern_gain_error=score.pattern_gain_error,
    )


def score_sample(
    b: Float[np.ndarray, " events"], fitted: MagnitudeSample, later: MagnitudeSample, subject: str = "map"
) -> MagnitudeScore:
    """`score_magnitudes` against the regional b of the fitted events, with a warning of any hindsight."""
    if not len(later):
        raise QuakejaxError("There is nothing to score: the later sample is empty.")
    start, end = float(later.time.min()), float(later.time.max())
    doubts = hindsight(fitted.seen_until, start, f"The {subject}")
    warn(*doubts, category=HindsightWarning)
    score = score_magnitudes(b, fitted.regional.b, later, start, end)
    return replace(score, warnings=tuple(doubts), _subject=subject)


def skill(score: MapScore | MagnitudeScore, n_events: int) -> str:
    """The rest of a sentence about the map. Clearly means by two standard errors."""
    if n_events < LEAST_EVENTS or not np.isfinite(score.gain_error):
        return "cannot be judged on so few events."
    has_pattern = score.pattern_gain > 2 * score.pattern_gain_error
    if score.gain > 2 * score.gain_error:
        better = "predicted the magnitudes clearly better than one regional b"
        if has_pattern:
            return f"{better}."
        return f"{better}, but by its overall level: its highs and lows did not clearly help."
    if score.gain < -2 * score.gain_error:
        no_gain = "predicted the magnitudes clearly worse than one regional b"
    else:
        no_gain = "did not predict the magnitudes clearly better than one regional b"
    if has_pattern:
        return f"{no_gain}. Its highs and lows did help, once its overall level was corrected."
    return f"{no_gain}."


def per_thousand(value: float, error: float) -> str:
    if error > 0:
        return f"{1e3 * value:+.2f} ± {1e3 * error:.2f}"
    return f"{1e3 * value:+.2f}" if value else "0"
