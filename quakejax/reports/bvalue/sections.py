"""The report of a b-value map: what was found, the map, its checks, and last the method."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from quakejax.bvalue import BValueMap
from quakejax.bvalue.findings import Change, Comparison, Findings
from quakejax.bvalue.scoring import per_thousand
from quakejax.geometry import Region
from quakejax.reports.bvalue import figures
from quakejax.reports.bvalue.findings import change_in_words, comparison_verdict, leading_findings
from quakejax.reports.page import Report

if TYPE_CHECKING:
    from quakejax.workflows import FittedBValues

_PARTS = {"first": "broad", "second": "fine"}
_VARYING = {
    "prior_b": "Here the map returns instead to the pattern of {}.",
    "mean_with": "The prior mean also has a trend with {}, whose slope is inferred.",
    "amplitude_with": "The amplitudes grow or shrink with {}.",
}
_MEANINGS = {
    "amplitude": "sd of ln b",
    "growth": "factor in the sd for each sd of the covariate",
    "length": "length, km",
    "along": "length along the faults, km",
    "across": "length across the faults, km",
}


def add_sections(report: Report, fit: "FittedBValues") -> None:
    found = fit.findings
    for warning in fit.warnings:
        report.warning(warning)
    report.findings(leading_findings(fit))
    _add_map(report, fit)
    if found.comparison is not None:
        _add_comparison(report, found.comparison)
    if found.change is not None:
        _add_change(report, fit, found.change)
    _add_completeness(report, fit)
    with report.appendix():
        _add_method(report, found, fit.settings)


def map_figure(
    report: Report, region: Region, name: str, caption: str, columns: int = 1
) -> AbstractContextManager[tuple[Any, Any]]:
    return report.figure(name, caption, columns=columns, size=figures.figure_size(region, columns))


def _add_map(report: Report, fit: "FittedBValues") -> None:
    report.heading("The map")
    caption = (
        f"The b-value. Yellow is the regional {fit.regional.b:.2f}, red is lower and blue is higher. Colours "
        "fade to grey where the events say little."
    )
    with map_figure(report, fit.region, "b", caption) as (_, axes):
        figures.plot_b_value(fit, axes)
    report.heading("How sure it is")
    caption = (
        "The two ends of the 90% interval. Red on the right is surely low, and blue on the left surely high."
    )
    with map_figure(report, fit.region, "b_interval", caption, 2) as (_, axes):
        figures.plot_interval(fit, axes)
    caption = (
        "Left: the probability that b is below the regional value. Right: the share of the prior variance "
        "that nearby events removed. The maps fade where it is under a half."
    )
    with map_figure(report, fit.region, "b_probability", caption, 2) as (_, (left, right)):
        figures.plot_probability_below(fit, left)
        figures.plot_information_gain(fit, right)


def _add_comparison(report: Report, tested: Comparison) -> None:
    report.heading("Prediction of unseen magnitudes")
    report.text(
        f"Each map was made from the events before {tested.split} alone, its Mc and tuning included, and "
        f"scored on the {tested.n_events:,} later ones above their own Mc. A gain of 0 is no better than one "
        "b for the whole region. Each nat makes the observed magnitudes 2.7 times as probable."
    )
    report.note(comparison_verdict(tested.maps))
    report.table(
        ["Map", "Gain", "Gain of the pattern"],
        [
            (s.name, per_thousand(s.gain, s.gain_error), per_thousand(s.pattern_gain, s.pattern_gain_error))
            for s in tested.maps
        ],
        "Log-likelihood over a constant b, in nats per 1,000 events, with standard errors from 20 periods. "
        "For the pattern, each map is first multiplied by the one factor that suits the later events best. "
        "That uses hindsight, and removes both a map's bias and any drift of the magnitude scale.",
    )


def _add_change(report: Report, fit: "FittedBValues", change: Change) -> None:
    report.heading("Change between two periods")
    report.text(
        f"{change_in_words(change)} Chance alone marks up to 5% of a well-observed area each way, and a "
        "change of magnitude scale looks like a change of b."
    )
    caption = f"b from {change.split} on, against b before. Colours fade where either period says little."
    with map_figure(report, fit.region, "b_change", caption, 2) as (_, axes):
        figures.plot_change(fit, axes)


def _add_completeness(report: Report, fit: "FittedBValues") -> None:
    found = fit.findings.completeness
    binning = f"in bins of {found.bin_width:g}" if found.bin_width else "taken as continuous"
    report.heading("Completeness")
    report.text(f"Magnitudes are {binning}. Mc is {found.mc}.")
    caption = "The threshold that the nearest event had to reach, whichever era it is from."
    if isinstance(fit.result, BValueMap):
        caption += (
            " Beside it, the events by their magnitude above their own threshold. A bend near 0 means that "
            "small events are still missing."
        )
        with map_figure(report, fit.region, "completeness", caption, 2) as (_, (left, right)):
            figures.plot_completeness(fit, left)
            figures.plot_magnitudes(fit, right)
    else:
        with map_figure(report, fit.region, "completeness", caption) as (_, axes):
            figures.plot_completeness(fit, axes)
    if found.left_out:
        report.table(["Left out", "Records"], found.left_out.items())
    if len(found.eras) > 1:
        report.table(
            ["Era from", "Events used", "Median threshold", "Regional b"],
            [
                (era.start, era.n_events, era.median_threshold, f"{era.b:.3f} ± {era.sd:.3f}")
                for era in found.eras
            ],
        )


def _add_method(report: Report, found: Findings, settings: Mapping[str, Any]) -> None:
    report.heading("Method")
    if found.method == "exact":
        report.text(
            "ln b is a Gaussian process, fitted to the exact likelihood of the magnitudes. Each value stands "
            "for a grid cell's average. Far from any event the map returns to the average over the "
            "region's area."
        )
        origin = "Fitted by marginal likelihood."
    else:
        report.text(
            "ln b is a Gaussian process, fitted to local log-moments as by Holschneider et al. Far from any "
            "event the map returns to b = 1."
        )
        origin = "Fixed."
    for name, sentence in _VARYING.items():
        if settings.get(name):
            source = "the distance to the faults" if settings[name] == "faults" else settings[name]
            report.text(sentence.format(source))
    report.facts(
        {"Events used": found.events_used, "Cells": found.cells, "Largest cell": f"{found.cell_km:g} km"}
    )
    report.table(
        ["Prior", "Value"],
        [(_describe(name, found.covariance), f"{value:.3g}") for name, value in found.covariance.items()],
        f"{origin} A length is the sd of the bell that smooths white noise: the correlation is 0.37 at two "
        "lengths.",
    )


def _describe(name: str, parameters: Mapping[str, float]) -> str:
    *parts, field = name.split(".")
    if field == "trend":
        return "Trend: prior sd of the change in ln b for each sd of the covariate"
    meaning = _MEANINGS.get(field, field)
    if field == "length" and ".".join([*parts, "along"]) in parameters:
        meaning = "length far from any fault, km"
    return ": ".join([*(f"{_PARTS.get(part, part)} field" for part in parts[:1]), meaning]).capitalize()
