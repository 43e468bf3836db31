"""The report of a next-event fit: the forecast, whether to trust it, and then the numbers."""

from collections.abc import Sequence

from quakejax.forecast import format_chance
from quakejax.next_event import Evaluation, NextEventForecast, NextEventModel
from quakejax.next_event.wording import CREDIT, format_days
from quakejax.reports.next_event import findings, sections
from quakejax.reports.page import Report


def opening(forecast: NextEventForecast, small: float, *, source: str, simulated: bool) -> Report:
    """A report with its title and the forecast in figures and in words."""
    events = f"the events of M ≥ {small:g} in {source}" if source else f"the events of M ≥ {small:g}"
    report = Report(
        f"The next event of M ≥ {forecast.large:g}", f"From {events}. {CREDIT}", simulated=simulated
    )
    report.facts(
        {
            f"Chance within {format_days(forecast.horizon)}": format_chance(forecast.probability.value),
            f"{forecast.level:.0%} interval": " to ".join(map(format_chance, forecast.probability[1:])),
            "At the long-run rate": format_chance(forecast.poisson),
        }
    )
    sections.add_chance(report, forecast)
    return report


def add_fit(
    report: Report,
    model: NextEventModel,
    forecast: NextEventForecast,
    tested: NextEventModel | None,
    evaluation: Evaluation | None,
    warnings: Sequence[str],
) -> None:
    """All that follows the opening. `tested` and `evaluation` are None for a fit that made no test."""
    report.text(findings.describe_inputs(model))
    for warning in warnings:
        report.warning(warning)
    report.heading("Can it be trusted?")
    report.bullets(findings.describe_skill(tested, evaluation))
    if evaluation is not None:
        report.text(findings.PROBABILITY_GAIN)
    report.heading("The forecast")
    sections.add_forecast(report, forecast)
    if tested is not None and evaluation is not None:
        report.heading("The test")
        sections.add_test(report, tested, evaluation)
        sections.add_calibration(report, evaluation)
        report.heading("The scores in detail")
        sections.add_scores(report, evaluation)
        report.text(*findings.describe_positions(evaluation))
    report.heading("The model in detail")
    sections.add_model(report, model, tested)
