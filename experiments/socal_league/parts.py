"""What each geological part adds in `socal_league`, and whether ruptures bring back beta8."""

from collections.abc import Mapping
from typing import Any

from experiments.socal_league.models import VARIANTS
from quakejax.evaluation import block_bootstrap
from quakejax.reports.league import BLOCK_DAYS, interval_text, verdict
from quakejax.reports.page import Report
from quakejax.workflows import League

_NOISE = 0.01
"""A step forecast's level has a Monte Carlo error of about 1.5%, which shifts every step's score alike."""


Summaries = Mapping[str, Mapping[str, Any]]


def add_parts(
    report: Report, tested: League, fits: Summaries, by_event: Summaries
) -> tuple[dict[str, Any], list[str]]:
    """Each variant against its base. Returns the summary's entries, and lines for the console."""
    found, rows = {}, []
    for name, fit in fits.items():
        if (base := VARIANTS[name].base) is None:
            continue
        cells, gains = tested.gain(name, over=base), by_event[name]["scores"] - by_event[base]["scores"]
        events = block_bootstrap(gains, by_event[name]["days"], block_days=BLOCK_DAYS, seed=tested.seed)
        in_sample = fit["log_likelihood"] - fits[base]["log_likelihood"]
        added = len(fit["parameters"]) - len(fits[base]["parameters"])
        found[name] = {"base": base, "added_parameters": added, "fit_gain": in_sample}
        found[name] |= {"cell_gain": cells._asdict(), "event_gain": events._asdict()}
        title = VARIANTS[name].title.removeprefix(f"{VARIANTS[base].title}, ")
        title = title.capitalize() if title.isalpha() else title
        scores = [
            f"{interval_text(gain)}: {verdict(gain, noise)}"
            for gain, noise in ((cells, _NOISE), (events, 0.0))
        ]
        rows.append([title, VARIANTS[base].title, added, f"{in_sample:+.1f}", *scores])
    rows.sort(key=lambda row: str(row[1]))
    report.heading("What each part adds")
    report.table(
        ["Part", "Added to", "Parameters", "In the fit (nats)", "Per struck cell", "Per event"],
        rows,
        "Gains in nats over 1996-2019, with 95% intervals. The first is on the league's target. The "
        "second is the log-likelihood of every modelled event given all before it, which also sees the first "
        "hours of a sequence and distances below a cell. No interval allows for the number of "
        f"comparisons. Simulation moves the first gain by up to about {_NOISE:g}, which its interval omits, "
        "so its verdict asks for that margin.",
    )
    return found, [f"{row[0]}, added to {row[1]}. Per cell {row[4]}. Per event {row[5]}." for row in rows]


def add_beta8(report: Report, fits: Summaries) -> list[str]:
    """The paper suspects that beta8 vanished because distances were epicentral."""
    if "strain_ruptures" not in fits:
        return []
    titles = {"strain": "Epicentre", "strain_ruptures": "Rupture", "transfer": "Rupture, strain at its ends"}
    names = ("beta6", "beta7", "beta8", "transfer")
    tables = {title: fits[name]["parameters"] for name, title in titles.items() if name in fits}
    report.heading("Does distance to the rupture bring back beta8?")
    report.table(
        ["Distance from", *names],
        [[title, *(_estimate(table.get(name)) for name in names)] for title, table in tables.items()],
        "Estimates and standard errors. beta8 is the falloff of release with distance, per square degree.",
    )
    clear = [_is_clear(tables[title]["beta8"]) for title in ("Epicentre", "Rupture")]
    answer = {
        (False, False): "No: beta8 is within two standard errors of 0 with either distance.",
        (False, True): "Yes: beta8 is more than two standard errors above 0 only with ruptures.",
        (True, False): "No: beta8 is clear of 0 with epicentres, and not with ruptures.",
        (
            True,
            True,
        ): "In this fit beta8 is clear of 0 with epicentres already, so ruptures are not the cause.",
    }[clear[0], clear[1]]
    report.note(answer)
    return [f"Do ruptures bring back beta8? {answer}"]


def _is_clear(row: Mapping[str, Any]) -> bool:
    return row["sd"] is not None and row["estimate"] > 2 * row["sd"]


def _estimate(row: Mapping[str, Any] | None) -> str | None:
    if row is None:
        return None
    return f"{row['estimate']:.3g}" + (" (on a bound)" if row["sd"] is None else f" ± {row['sd']:.2g}")
