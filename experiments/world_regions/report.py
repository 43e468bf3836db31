"""The study's tables, and its figure of the aftershock forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.study import Study
from experiments.world_aftershocks.scoring import Columns
from experiments.world_regions.skill import PARTS
from quakejax.notices import say

Results = Mapping[str, Mapping[str, Any]]
_RESAMPLES = 2000
_LARGE_SEQUENCE = 40


def summarise_sequences(results: Results) -> dict[str, dict[str, float]]:
    """The aftershock test for each region, for all together, by time of issue, and for large sequences."""
    by_region = {name: found["sequences"] for name, found in results.items() if "sequences" in found}
    if not by_region:
        return {}
    joined = _joined(results)
    cuts = {f"After {24 * days:g} h": joined["elapsed"] == days for days in np.unique(joined["elapsed"])}
    cuts[f"Median forecast of {_LARGE_SEQUENCE} or more"] = joined["median_ours"] >= _LARGE_SEQUENCE
    parts = {
        name: {key: values[kept] for key, values in joined.items()}
        for name, kept in cuts.items()
        if kept.any()
    }
    return {name: _measures(columns) for name, columns in ({"All": joined} | by_region | parts).items()}


def write_report(study: Study, title: str, results: Results) -> None:
    report = study.report(
        title, "Each region is fitted to its earlier years, with a prior that has seen no later ones."
    )
    for name, found in results.items():
        if not found["converged"]:
            report.warning(f"The fit for {name} has NOT converged.")
    tables = {
        "The week after a mainshock": _sequence_table(study.folder.summary["sequences"]),
        "Gain over ETAS with a smoothed background, in nats an event": _gain_table(results),
        "Events in a year": _year_table(results),
        "Gain of the default in small fits, in nats an event": _small_table(results),
    }
    for heading, (header, rows) in tables.items():
        if rows:
            report.heading(heading)
            report.table(header, rows)
            say(heading, *(" | ".join(map(str, row)) for row in (header, *rows)))
    if study.folder.summary["sequences"]:
        caption = (
            "Each forecast's median and 95% range against what came, and the rank of that in the forecast."
        )
        with report.figure("sequences", caption, columns=2) as (_, (left, right)):
            _draw_sequences(_joined(results), left, right)
    report.write(study.folder)


def _joined(results: Results) -> Columns:
    found = [each["sequences"] for each in results.values() if "sequences" in each]
    return {key: np.concatenate([each[key] for each in found]) for key in found[0] if key != "seconds"}


def _measures(columns: Columns) -> dict[str, float]:
    """The interval of the share resamples whole mainshocks."""
    mainshock = np.unique(columns["time"], return_inverse=True)[1]
    ours, theirs = (np.bincount(mainshock, columns[f"score_{model}"]) for model in ("ours", "usgs"))
    rows = np.random.default_rng(0).integers(len(ours), size=(_RESAMPLES, len(ours)))
    low, high = np.quantile(ours[rows].sum(axis=1) / theirs[rows].sum(axis=1), [0.025, 0.975])
    means = {name: float(columns[name].mean()) for name in ("outside_ours", "wild_ours", "outside_usgs")}
    totals = {name: float(columns[name].sum()) for name in ("larger", "larger_chance", "stopped")}
    return (
        {"forecasts": len(mainshock), "share": ours.sum() / theirs.sum(), "low": low, "high": high}
        | means
        | totals
    )


def _sequence_table(measures: Mapping[str, Mapping[str, float]]) -> tuple[list[str], list[list[Any]]]:
    header = [
        "Forecasts of",
        "Number",
        "Share of the USGS's score",
        "Outside",
        "Wild",
        "The USGS's outside",
        "Larger events, came / expected",
    ]
    rows = [
        [name, each["forecasts"], "{share:.2f} ({low:.2f} to {high:.2f})".format(**each)]
        + [f"{each[key]:.1%}" for key in ("outside_ours", "wild_ours", "outside_usgs")]
        + ["{larger:.0f} / {larger_chance:.1f}".format(**each)]
        for name, each in measures.items()
    ]
    return header, rows


def _total(gain: Mapping[str, float]) -> str:
    return "{total:.3f} ({low:.2f} to {high:.2f})".format(**gain)


def _gain_table(results: Results) -> tuple[list[str], list[list[Any]]]:
    rows = [
        [
            name,
            f"{each['fitted']:,}",
            f"{each['tested']:,}",
            *(f"{each['gain'][part]:.3f}" for part in PARTS),
            _total(each["gain"]),
        ]
        for name, each in results.items()
    ]
    return ["Region", "Fitted", "Tested", "Time", "Place", "Magnitude", "In all"], rows


def _year_table(results: Results) -> tuple[list[str], list[list[Any]]]:
    def pair(years: Mapping[str, Any], key: str, form: str) -> str:
        return f"{years['real'][key]:{form}} / {years['simulated'][key]:{form}}"

    columns = (("mean", ",.0f"), ("median", ",.0f"), ("log_sd", ".2f"))
    rows = [
        [
            name,
            f"{each['branching_ratio']:.2f}",
            each["years"]["real"]["years"],
            *(pair(each["years"], *column) for column in columns),
            "{mean_low:,.0f} to {mean_high:,.0f}".format(**each["years"]["simulated"]),
        ]
        for name, each in results.items()
        if "years" in each
    ]
    return [
        "Region",
        "Branching ratio",
        "Real years",
        "Mean, real / simulated",
        "Median",
        "Spread of ln count",
        "95% of simulated means",
    ], rows


def _small_table(results: Results) -> tuple[list[str], list[list[Any]]]:
    rows = [
        [name, size, _total(gains["without the prior"]), _total(gains["the prior alone"])]
        for name, each in results.items()
        for size, gains in each.get("small", {}).items()
    ]
    return ["Region", "Fitted events", "Over a fit without the prior", "Over the prior alone"], rows


def _draw_sequences(columns: Columns, left: Axes, right: Axes) -> None:
    came, median = 1 + columns["observed"], 1 + columns["median_ours"]
    left.vlines(came, 1 + columns["low_ours"], 1 + columns["high_ours"], alpha=0.2, linewidth=0.8)
    left.loglog(came, median, ".")
    left.loglog(*[[1, came.max()]] * 2, color="black", linewidth=0.8)
    left.set(xlabel="1 + events that came", ylabel="1 + forecast")
    right.hist(columns["rank_ours"], bins=10, range=(0, 1))
    right.axhline(len(came) / 10, color="black", linewidth=0.8)
    right.set(xlabel="Rank of what came", ylabel="Forecasts")
