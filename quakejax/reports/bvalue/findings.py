"""What a b-value map found and whether to trust it, in sentences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from quakejax.bvalue import MapScore
from quakejax.bvalue.comparison import VARYING_PRIOR, map_name
from quakejax.bvalue.findings import SURE, Change, Findings
from quakejax.bvalue.maps import with_error
from quakejax.bvalue.scoring import per_thousand, skill
from quakejax.geometry import wrap_longitude
from quakejax.reports.bvalue.figures import WELL_KNOWN

if TYPE_CHECKING:
    from quakejax.workflows import FittedBValues


def leading_findings(fit: "FittedBValues") -> list[str]:
    found = fit.findings
    gain = fit.layers["information_gain"]
    resolved = float(np.mean(gain[np.isfinite(gain)] >= WELL_KNOWN))
    lines = [
        f"The regional b-value is {with_error(found.regional)}, from {found.regional.n_events:,} events at "
        "or above the magnitude of completeness, Mc. Where b is lower, more of the events are large.",
        *_highs_and_lows(fit),
        trust(found),
    ]
    if found.area_surely_below or found.area_surely_above:
        lines.append(
            f"The events resolve b well in {_share(resolved)} of the area. Elsewhere the map fades to grey, "
            "and says little."
        )
    if found.change is not None:
        lines.append(change_in_words(found.change))
    return lines


def trust(found: Findings) -> str:
    """How a map by the same method and prior did on events that it had not seen."""
    tested = found.comparison
    name = map_name(found.method, with_faults=any(key.endswith("along") for key in found.covariance))
    own = [score for score in tested.maps if score.name in (name, VARYING_PRIOR)] if tested else []
    if tested is None or not own:
        return "The map has not been tested on later events."
    return (
        f"Made from the events before {tested.split} and tested on the {tested.n_events:,} after, such a map "
        f"{skill(own[-1], tested.n_events)}"
    )


def change_in_words(change: Change) -> str:
    before, after = with_error(change.before), with_error(change.after)
    regional = f"The regional b is {before} before {change.split} and {after} after."
    if abs(change.after.b - change.before.b) > 3 * np.hypot(change.before.sd, change.after.sd):
        regional += " That is more than chance, though a change of magnitude scale would do the same."
    if not change.area_fell and not change.area_rose:
        return f"{regional} No single place changed with 95% probability."
    return (
        f"{regional} With 95% probability, b fell in {_share(change.area_fell)} of the area and rose in "
        f"{_share(change.area_rose)}."
    )


def comparison_verdict(scores: Sequence[MapScore]) -> str:
    best = max(scores, key=lambda score: score.gain)
    if not best.gain > 2 * best.gain_error:
        return "No map predicts the later magnitudes clearly better than a constant b."
    verdict = (
        f"The map that best predicts the later magnitudes beats a constant b by "
        f"{per_thousand(best.gain, best.gain_error)} nats per 1,000 events: {best.name}."
    )
    others = [score for score in scores if score is not best]
    if close := [score.name for score in others if not best.gain - score.gain > 2 * score.behind_best_error]:
        verdict += f" Within two standard errors of it: {'; '.join(close)}."
    if best.pattern_gain < best.gain / 2:
        pattern = max(scores, key=lambda score: score.pattern_gain)
        verdict += " Most of that gain comes from its overall level, which happens to suit the later events."
        if pattern.pattern_gain > 2 * pattern.pattern_gain_error:
            gain = per_thousand(pattern.pattern_gain, pattern.pattern_gain_error)
            verdict += (
                f" With the levels made alike, the most useful highs and lows gain {gain}: {pattern.name}."
            )
        else:
            verdict += " No map's highs and lows clearly help to predict them."
    return verdict


def _highs_and_lows(fit: "FittedBValues") -> list[str]:
    """The clearest place is the one whose whole interval lies furthest from the regional value."""
    found, layers = fit.findings, fit.layers
    lines = []
    if found.area_surely_below:
        lines.append(_anomaly(fit, "lower", found.area_surely_below, int(np.nanargmin(layers["b_high"]))))
    if found.area_surely_above:
        lines.append(_anomaly(fit, "higher", found.area_surely_above, int(np.nanargmax(layers["b_low"]))))
    return lines or ["Nowhere does b differ from the regional value with 95% probability."]


def _anomaly(fit: "FittedBValues", side: str, area: float, cell: int) -> str:
    longitude, latitude = (axis[cell] for axis in fit.grid.centres())
    longitude, digits = float(wrap_longitude(longitude)), 2 if fit.grid.step >= 0.005 else 3
    north = f"{abs(latitude):.{digits}f}°{'N' if latitude >= 0 else 'S'}"
    east = f"{abs(longitude):.{digits}f}°{'E' if longitude >= 0 else 'W'}"
    b, low, high = (fit.layers[name][cell] for name in ("b", "b_low", "b_high"))
    return (
        f"With {SURE:.0%} probability, b is {side} than the regional value in {_share(area)} of the area, "
        f"most clearly near {north} {east}, where it is {b:.2f} (90% interval {low:.2f} to {high:.2f})."
    )


def _share(area: float) -> str:
    return "under 0.1%" if 0 < area < 0.001 else f"{area:.1%}"
