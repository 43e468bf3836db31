"""What a next-event forecast found, in plain sentences and in plain data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quakejax.evaluation.scores import Estimate
from quakejax.forecast import format_chance
from quakejax.next_event import Comparison, Evaluation, Issued, NextEventForecast, NextEventModel
from quakejax.next_event.forecasts import describe_target
from quakejax.next_event.wording import (
    format_days,
    format_factor,
    format_gain,
    format_interval,
)
from quakejax.times import format_period, format_time

PROBABILITY_GAIN = (
    "A probability gain is how many times likelier the forecast made each large event than a plainer "
    "forecast did, after charging for false alarms. 1 is no gain. The brackets hold 95% intervals."
)
UNTESTED = "This model has not been tested on events that it had not seen. Score it on later ones before use."
_FEW_EVENTS = 30
_SIGNIFICANCE = 0.01
_TOLERATED_RATIO = 1.5


def verdict(gain: Estimate, better: str, worse: str, unclear: str) -> str:
    """The words that the interval supports."""
    return better if gain.low > 0 else worse if gain.high < 0 else unclear


def describe_test(evaluation: Evaluation) -> str:
    """Whether the forecast of when beat the long-run rate."""
    whole, late = evaluation.all, evaluation.late
    gain = whole.gains["time"]["poisson"]
    outcome = verdict(gain, "beat", "did worse than", "did not clearly beat")
    return (
        f"On the {whole.events:,} large events from {format_period(evaluation.start, evaluation.end)}, "
        f"the forecast of when {outcome} the long-run rate: "
        + _gains(gain, late.gains["time"]["poisson"] if late else None)
    )


def findings(model: NextEventModel, evaluation: Evaluation) -> list[str]:
    """Whether small events help with the time, and whether their locations add skill."""

    def judged(gain: Estimate, late: Estimate | None, subject: str, what: str, over: str) -> str:
        effect = verdict(gain, "improve", "worsen", "do not clearly improve")
        return f"{subject} {effect} {what}, over {over}: {_gains(gain, late)}"

    whole, late = evaluation.all, evaluation.late
    if model.hazard.uses_small_events:
        gains = whole.gains["time"]["renewal"], late.gains["time"]["renewal"] if late else None
        over = "one that knows only the time since the last large event"
        lines = [judged(*gains, "The times of small events", "the forecast of when", over)]
        if np.isinf(model.analogues.shrinkage):
            lines.append(
                f"They change the rate of the moment, but did not help over {format_days(model.horizon)} in "
                "the fitted period, so the chance within that time was forecast without them."
            )
    else:
        lines = [
            "The times of small events did not clearly help in the fitted period, so the forecast of when "
            "did not use them."
        ]
    if model.location is None or whole.positions is None:
        return lines
    if model.location.weights.small:
        gains = whole.gains["space"]["last large"], late.gains["space"]["last large"] if late else None
        over = "one that knows the map of past events and the last large one"
        lines.append(judged(*gains, "The locations of small events", "the forecast of where", over))
    else:
        lines.append(
            "The locations of small events did not clearly help in the fitted period, so the forecast of "
            "where did not use them."
        )
    return lines


def describe_positions(evaluation: Evaluation) -> list[str]:
    """Whether locations would say anything about when: the paper's question, which no forecast rests on."""
    if (gain := evaluation.all.positions) is None:
        return []
    effect = verdict(gain, "improve", "worsen", "not clearly improve")
    return [f"Locations would {effect} the forecast of when: {format_gain(gain)} nats per large event."]


def _gains(gain: Estimate, late: Estimate | None) -> str:
    text = f"a probability gain of {format_factor(gain)}"
    return f"{text}." if late is None else f"{text}, or {format_factor(late)} without early aftershocks."


def doubts(scores: Mapping[str, Any]) -> list[str]:
    """Reasons not to trust the forecast or its scores, given what `summarise_scores` returns."""
    whole, lines = scores["all"], []
    if whole["large_events"] < _FEW_EVENTS:
        lines.append(
            f"The test has only {whole['large_events']} large events, so its intervals may be too narrow."
        )
    if whole["ks_p_value"] < _SIGNIFICANCE:
        lines.append(
            "In the test, the waits between large events were not as forecast "
            f"(p = {whole['ks_p_value']:.1g}), so the chances may be off. It expected "
            f"{whole['expected']:,.0f} large events, and {whole['large_events']:,} came."
        )
    if (prompt := scores["issued_after_events"]) is not None:
        said, came = prompt["mean_probability"], prompt["share_happened"]
        if not said / _TOLERATED_RATIO <= came <= said * _TOLERATED_RATIO:
            lines.append(
                f"In the test, forecasts issued soon after events averaged {format_chance(said)}, but "
                f"{format_chance(came)} came true. A few great sequences can decide this, but be wary of the "
                "forecast during one."
            )
    return lines


def describe_forecast(forecast: NextEventForecast) -> str:
    chance = format_interval(forecast.probability, forecast.level)
    return (
        f"The chance of {describe_target(forecast)} is {chance}. At the long-run rate it would be "
        f"{format_chance(forecast.poisson)}, and given only the time since the last large event, "
        f"{format_chance(forecast.renewal)}."
    )


def describe_inputs(model: NextEventModel) -> str:
    """What the chance within the horizon responds to. A model of more events may differ from the test's."""
    if np.isfinite(model.analogues.shrinkage):
        return "This chance follows the small events, so issue it again after each one."
    known = (
        "the time since the last large event" if model.hazard.renewal.smoothing.scale else "the long-run rate"
    )
    return (
        f"This chance rests on {known} alone: over {format_days(model.horizon)}, small events did not "
        "clearly improve it in the whole fitted period."
    )


def describe_skill(tested: NextEventModel | None, evaluation: Evaluation | None) -> list[str]:
    """What a fit's test found, if it made one."""
    if tested is None or evaluation is None:
        return [UNTESTED]
    return [describe_test(evaluation), *findings(tested, evaluation)]


def summarise(model: NextEventModel, evaluation: Evaluation) -> dict[str, Any]:
    """The test's entries of summary.json. The two headline gains are for time alone."""
    in_time = evaluation.all.gains["time"]
    return {
        "gain_over_poisson": in_time["poisson"].value,
        "gain_over_renewal": in_time["renewal"].value,
        "chosen": choices(model),
        "scores": summarise_scores(evaluation),
    }


def summarise_scores(evaluation: Evaluation) -> dict[str, Any]:
    return {
        "all": _scores(evaluation.all),
        "without_early_aftershocks": evaluation.late and _scores(evaluation.late),
        "issued_at_even_times": _issued(evaluation.calendar),
        "issued_after_events": evaluation.prompt and _issued(evaluation.prompt),
    }


def summarise_forecast(forecast: NextEventForecast) -> dict[str, Any]:
    names = ("horizon", "level", "renewal", "poisson", "rate", "age", "quiet", "small_events")
    return {
        "time": None if forecast.time is None else format_time(forecast.time),
        **dict(zip(("probability", "low", "high"), forecast.probability, strict=True)),
        **{name: getattr(forecast, name) for name in names},
    }


def choices(model: NextEventModel) -> dict[str, Any]:
    """What was chosen on held-out upper intervals. None stands for a part that is switched off."""
    hazard, analogues, location = model.hazard, model.analogues, model.location
    pooled = np.isfinite(analogues.shrinkage)
    chosen = {
        "window": hazard.window if hazard.uses_small_events else None,
        "hazard_bandwidth_decades": hazard.smoothing.bandwidth if hazard.uses_small_events else None,
        "hazard_scale": hazard.smoothing.scale,
        "age_bandwidth_decades": analogues.bandwidths[0] if pooled else None,
        "pace_bandwidth_decades": analogues.bandwidths[1] if pooled else None,
        "analogue_shrinkage": analogues.shrinkage if pooled else None,
    }
    if location is None:
        return chosen
    return chosen | {
        "zones": location.zones.name,
        "map_bandwidth_km": location.map_bandwidth,
        "map_shrinkage": location.map_shrinkage,
        "link_bandwidth_km": location.bandwidth,
        "link_shrinkage": location.shrinkage,
        "large_event_weight": location.weights.large,
        "small_event_weight": location.weights.small,
        "weight_decay": location.weights.decay,
    }


def _scores(comparison: Comparison) -> dict[str, Any]:
    return {
        "large_events": comparison.events,
        "expected": comparison.expected,
        "expected_by": comparison.expected_by,
        "ks_p_value": comparison.ks_p_value,
        "gains": {part: _plain(gains) for part, gains in comparison.gains.items()},
        "gain_in_time_from_locations": comparison.positions and comparison.positions._asdict(),
    }


def _issued(issued: Issued) -> dict[str, Any]:
    return {
        "mean_probability": issued.timeline.probability.mean(),
        "share_happened": issued.happened.mean(),
        "log_gains": _plain(issued.log_gains),
        "brier_gains": _plain(issued.brier_gains),
    }


def _plain(gains: dict[str, Estimate]) -> dict[str, dict[str, float]]:
    return {name.replace(" ", "_"): gain._asdict() for name, gain in gains.items()}
