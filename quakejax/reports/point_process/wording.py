"""A fitted point process in words: what was found, whether to trust it, and what each parameter means."""

import re
from typing import Any

import numpy as np
from scipy.special import ndtr, pdtrc

from quakejax.evaluation.residuals import OUTLYING_SCORE, SIGNIFICANCE, SpatialResiduals, TimeResiduals
from quakejax.kernels.learnt import LearntMarker
from quakejax.point_process import Fit, PointProcess
from quakejax.point_process.effects import mark_effects
from quakejax.point_process.parameters import list_parameters
from quakejax.times import DAYS_PER_YEAR

_MEANINGS = {
    "magnitudes.b": "Gutenberg-Richter b-value",
    "background.mu": "Background rate in the region",
    "productivity.k": "Productivity",
    "productivity.alpha": "Growth of productivity with the parent's magnitude",
    "productivity.flat": "Productivity that does not grow with magnitude, as a multiple of k",
    "temporal.c": "Onset of the Omori decay",
    "temporal.p": "Omori exponent",
    "temporal.tau": "Time over which the decay is tapered",
    "spatial.d": "Squared width of the aftershock zone",
    "spatial.gamma": "Growth of the aftershock zone with the parent's magnitude",
    "spatial.rho": "Exponent of the decay with distance",
    "spatial.sharpness": "Sharpness of the Gaussian aftershock zone",
    "spatial.stretch": "Elongation along the parent's sequence",
    "spatial.height": "Half-thickness in depth of the aftershock zone",
    "spatial.thickening": "Growth of its square with the parent's magnitude",
    "spatial.slope": "Growth of the thickness with distance",
    "strain.coupling": "Effect of strain on the background",
    "release.growth": "Growth of the strain release with magnitude",
    "release.falloff": "Decay of the strain release with distance",
    "loading_map.loading_share": "Share of the strain's loading that follows the map",
    "aseismic.aseismic_size": "Strain that the largest aseismic slip releases",
    "completeness.dropoff": "Decay of detection below completeness",
    "modulations.lag": "Mean delay between the covariate and the background",
    "modulations.share": "Share of the background that the covariate drives, at its mean level",
    "modulations.effect": "Change in ln of the background for one standard deviation of the covariate",
    "shadow.offset": "How far below a large event others are hidden a day later",
    "shadow.blur": "Width of the limit below which events are hidden",
}
_MARKS = {
    "large": "the parent's magnitude, beyond Mc + 1.5",
    "major": "the parent's magnitude beyond Mc + 1.5, levelling off for the largest",
    "burst": "activity in the wider area in the last half hour",
    "sequence": "activity in the wider area in the last 50 days",
    "swarm": "activity close by in the last day",
    "cluster": "activity close by in the last 50 days",
    "repeat": "earlier events at almost the same place",
    "drive": "large events nearby in the last day",
    "gap": "the distance to the nearest earlier event",
    "pace": "the region's activity over 3 days against that over 100",
    "daily": "activity in the wider area in the last day",
    "echo": "activity close by in the last half hour",
    "flash": "activity in the wider area in the last minutes",
    "unrest": "activity far around in the last day",
    "jolt": "large events nearby in the last minutes",
    "legacy": "large events nearby in the last 50 days",
    "span": "how long the region took for its last 256 events",
    "size": "how much larger than usual the recent events nearby were",
}


def fit_findings(fit: Fit) -> list[str]:
    """What the fit says of the region."""
    lines = []
    if fit.origins is not None:
        background = np.nansum(fit.origins.background_probability) * DAYS_PER_YEAR / (fit.end - fit.start)
        rate = f"{background:,.0f}" if background >= 10 else f"{background:.2g}"
        events = f"the {fit.n_events:,} earthquakes of M ≥ {fit.model.magnitudes.mc:g}"
        if fit.model.triggers:
            lines.append(
                f"About {fit.aftershock_share:.0%} of {events} were triggered by earlier ones. The rest, the "
                f"background, came at {rate} a year."
            )
        else:
            lines.append(f"This model has no aftershocks. It takes {events}, {rate} a year, as background.")
    if fit.model.triggers and np.isfinite(fit.branching_ratio):
        outcome = "That is below 1, so a typical sequence dies out."
        if fit.branching_ratio >= 1:
            outcome = "That is not below 1, so a simulated sequence can grow without end."
        lines.append(
            f"An earthquake directly triggers {fit.branching_ratio:.2f} others on average (the branching "
            f"ratio). {fit.stability or outcome}"
        )
    lines += prior_findings(fit)
    roles = {_role(entry.path): entry.name for entry in list_parameters(fit.model) if not entry.shape}
    if b := roles.get("magnitudes.b"):
        lines.append(
            f"The b-value is {_estimate(fit, b)}: earthquakes one magnitude larger are "
            f"{10 ** fit.parameters[b]:.1f} times rarer."
        )
    if len(fit.model.triggers) == 1 and (p := roles.get("temporal.p")):
        if any(modifier.target == "temporal.p" for modifier in fit.model.triggers[0].modifiers):
            lines.append(
                f"The direct aftershocks of an isolated small earthquake decay with an Omori exponent p of "
                f"about {_estimate(fit, p)}. The model lets it differ from one earthquake to the next."
            )
        else:
            lines.append(f"Direct aftershocks decay with an Omori exponent p of {_estimate(fit, p)}.")
    return lines


def prior_findings(fit: Fit) -> list[str]:
    """How far the world's prior carries the fit, for a model that has one."""
    widths = {name: prior[-1] for name, prior in fit.model.priors if name in fit.draws}
    if not widths or not any(isinstance(marker, LearntMarker) for marker in fit.model.markers):
        return []
    logged = {name for name, prior in fit.model.priors if prior[0] == "LogNormal"}
    ratios = np.hstack(
        [
            np.std(np.log(fit.draws[name]) if name in logged else fit.draws[name], axis=0) / width
            for name, width in widths.items()
        ]
    )
    share = np.clip(1 - ratios**2, 0, 1).mean()
    known = f"The catalog gives {share:.0%} of what is known of {len(ratios)} parameters"
    if share < 0.5:
        return [f"{known}. So the world's prior carries this fit, which is much like a typical region's."]
    return [f"{known}, and the world's prior gives the rest."]


def reasons_for_trust(fit: Fit, in_time: TimeResiduals, in_space: SpatialResiduals) -> list[str]:
    """Whether the fit converged, and whether the model matches when and where the events came."""
    work = "sampling of the parameters" if fit.method == "nuts" else "search for the best parameters"
    return [
        f"The {work} converged."
        if fit.converged
        else f"The {work} did NOT converge, so all of this is rough.",
        _timing(in_time),
        _places(in_space) if fit.model.region.frame.has_places else "The catalog has no places to check.",
        "These checks use the events that were fitted. Only a score on later events shows how well the "
        "model forecasts.",
    ]


def parameter_meanings(model: PointProcess) -> dict[str, str]:
    """A few words for each row of `Fit.table` that has a known role."""
    meanings = {entry.name: _MEANINGS.get(_role(entry.path), "") for entry in list_parameters(model)}
    for name, (target, mark) in mark_effects(model).items():
        meanings[name] = f"Change in ln {target} with the parent's mark {mark}"
    return meanings


def shown_rows(fit: Fit) -> dict[str, dict[str, Any]]:
    """`Fit.table` without the weights of curves, which mean nothing one by one and have a figure instead."""
    curves = {entry.name for entry in list_parameters(fit.model) if _role(entry.path) == "curve.weights"}
    return {name: row for name, row in fit.table().items() if name.partition("[")[0] not in curves}


def with_meanings(warning: str, model: PointProcess) -> str:
    """A warning, followed by the meaning of each parameter that it names."""
    words = re.findall(r"\w+(?:\[\d+\])?", warning)
    meanings = [
        f"{name}: {text}." for name, text in parameter_meanings(model).items() if text and name in words
    ]
    return f"{warning} ({' '.join(meanings)})" if meanings else warning


def mark_meaning(mark: str) -> str:
    return f"{mark}: {_MARKS[mark]}" if mark in _MARKS else mark


def _role(path: tuple[object, ...]) -> str:
    """The last two names in a path, but for that of a kernel which another wraps."""
    return ".".join([step for step in path if isinstance(step, str) and step != "point"][-2:])


def _estimate(fit: Fit, name: str) -> str:
    row = fit.table()[name]
    if row["sd"] is None:
        return (
            f"{row['estimate']:.2f} ({'held fixed' if name in fit.model.fixed else 'not estimated freely'})"
        )
    places = 2 if row["sd"] >= 0.005 else 3
    return f"{row['estimate']:.{places}f} ± {row['sd']:.{places}f}"


def _timing(residuals: TimeResiduals) -> str:
    if residuals.passed and residuals.doubted:
        return residuals.verdict
    if residuals.passed:
        return "The model matches when the earthquakes came: it passes all three tests of timing."
    tests = {
        "the waits between events are not as it expects (their distribution is off by up to {:.1%})": (
            residuals.interval_test
        ),
        "there are spells with more or fewer events than it expects (up to {:.1%} of all events)": (
            residuals.trend_test
        ),
        "one wait still says something of the next (correlation {:.2f})": residuals.correlation_test,
    }
    faults = [fault.format(size) for fault, (size, p) in tests.items() if p < SIGNIFICANCE]
    return (
        f"The model misses some of the timing: {'; '.join(faults)}. So the parameters are less certain than "
        "their ± says."
    )


def _places(residuals: SpatialResiduals) -> str:
    counts = residuals.summary()
    outlying = counts["too_many"] + counts["too_few"]
    by_chance = 2 * counts["cells"] * ndtr(-OUTLYING_SCORE)
    if not outlying:
        return (
            f"It matches where they came: none of {counts['cells']:,} map cells is far from what it expects."
        )
    cells = f"{outlying:,} of {counts['cells']:,} map cells"
    if pdtrc(outlying - 1, by_chance) >= SIGNIFICANCE:
        return f"It matches where they came: the count is far off in {cells}, which chance can explain."
    return (
        f"It misses some places: the count is far off in {cells} (too many events in {counts['too_many']:,}, "
        f"too few in {counts['too_few']:,}), where chance would explain about {by_chance:.1f}."
    )
