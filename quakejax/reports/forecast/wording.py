"""The top of a forecast's report, in the words of a seismologist on duty."""

import numpy as np

from quakejax.forecast import format_chance
from quakejax.reports.forecast.findings import Findings, format_count, span_name
from quakejax.reports.maps import place_name

_WIDELY_SPREAD = 0.3  # On so flat a map, the highest cell is only the simulation's noise.
_FAULTS = {
    "spatial": "they fell in less likely places than forecast",
    "magnitude": "their magnitudes were not distributed as forecast",
}


def forecast_findings(findings: Findings) -> list[str]:
    """How many, how large and where, and what then happened."""
    simulated = findings.simulated
    span = span_name(simulated.end - simulated.start)
    how_many = (
        f"Expect {findings.count_interval} earthquakes of M ≥ {simulated.mc:g} within {span} (95% interval). "
        f"The median is {findings.median_count} and the mean {findings.mean_count}."
    )
    fit = findings.fit
    if fit.n_events and np.isfinite(fit.end - fit.start):
        usual = fit.n_events * (simulated.end - simulated.start) / (fit.end - fit.start)
        how_many += f" The fitted period had {format_count(usual)} in that time, on average."
    lines = [how_many, _how_large(findings)]
    if simulated.region.frame.has_places:
        lines.append(_where(findings))
    return lines if findings.tested is None else [*lines, _what_happened(findings)]


def reasons_for_trust(findings: Findings) -> list[str]:
    """What was checked, and what no forecast of this kind can know."""
    if count := len(findings.warnings):
        lines = ["Read the warning above first." if count == 1 else f"Read the {count} warnings above first."]
    else:
        lines = ["The checks of the fit, the catalog and the simulation raised no warning."]
    if findings.tested is None:
        lines.append("The catalog ends before the forecast starts, so this forecast has not been tested.")
    else:
        lines.append("One period is a weak test: a true forecast fails each test one time in twenty.")
    lines.append(
        f"The numbers come from {findings.simulated.n_catalogs:,} simulated futures of the region, and hold "
        "if earthquakes go on as the model describes. They are chances, and predict no single earthquake."
    )
    if findings.outlook.extrapolated.any():
        least = findings.outlook.magnitudes[findings.outlook.extrapolated].min()
        lines.append(
            f"The catalog has no earthquake of M ≥ {least:g} before the start, so the chances from there up "
            "are extrapolated from smaller ones."
        )
    if not findings.simulated.region.frame.has_places:
        return [
            *lines,
            "The model has no places, so the forecast is for the whole area that the catalog covers.",
        ]
    if findings.fit.model.margin:
        return [
            *lines,
            "Past earthquakes just outside the region are used as history. None is forecast there.",
        ]
    return [*lines, "Earthquakes outside the region are neither forecast nor used as history."]


def _how_large(findings: Findings) -> str:
    """For the outlook's span that is nearest to the forecast's."""
    outlook, simulated = findings.outlook, findings.simulated
    days = outlook.days[np.argmin(np.abs(np.log(outlook.days / (simulated.end - simulated.start))))]
    chances = [
        format_chance(row["probability"], bool(row["lower_bound"])).replace(">=", "at least ")
        + f" for M ≥ {row['magnitude']:g}"
        for row in outlook.rows()
        if row["days"] == days
    ]
    return f"The chance of one or more within {span_name(days)} is {_listed(chances)}."


def _where(findings: Findings) -> str:
    gridded = findings.gridded
    rate, area = gridded.rate.sum(axis=1)[gridded.active], gridded.grid.areas_km2()[gridded.active]
    densest = np.argsort(-rate / area)
    busiest = densest[: np.searchsorted(np.cumsum(rate[densest]), rate.sum() / 2) + 1]
    longitude, latitude = (values[gridded.active][densest[0]] for values in gridded.grid.centres())
    share = area[busiest].sum() / area.sum()
    line = f"Half of the events are expected in {format_chance(share)} of the region's area."
    if share > _WIDELY_SPREAD:
        return line
    return f"{line} The rate is highest near {place_name(longitude, latitude, findings.simulated.region)}."


def _what_happened(findings: Findings) -> str:
    tested, tests = findings.tested, findings.tests
    assert tested is not None
    period = span_name(tested.end - tested.start)
    if tested is not findings.simulated:
        period = f"the first {period.removeprefix('a ')}, after which the catalog ends"
    faults = [fault for name, fault in _FAULTS.items() if name in tests and tests[name].passed is False]
    if not (number := tests["number"]).passed:
        faults.insert(0, f"that is {'more' if number.at_least < number.at_most else 'fewer'} than forecast")
    verdict = (
        f"The forecast failed a test: {_listed(faults)}." if faults else "That agrees with the forecast."
    )
    return f"What happened: {len(findings.observed):,} in {period}. {verdict}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
