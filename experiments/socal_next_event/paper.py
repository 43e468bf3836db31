"""Part of `socal_next_event`: equations 13-17 as the paper has them, under each division of space."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from experiments.study import Study
from quakejax.catalog import Catalog
from quakejax.evaluation import Estimate, block_bootstrap
from quakejax.geometry import Region
from quakejax.next_event import (
    Division,
    NextEventModel,
    Pairs,
    Updater,
    Zones,
    find_pairs,
    fit_updater,
)
from quakejax.next_event.location import fit_location, score_locations
from quakejax.next_event.wording import format_gain
from quakejax.progress import progress
from quakejax.reports.next_event.findings import verdict
from quakejax.reports.page import Report

N = 5
"""Lower pairs in the paper's update."""
COUNTS = (16, 64, 256, 1024)
_RUNS = 15


def add_locations(
    study: Study, report: Report, catalog: Catalog, region: Region, model: NextEventModel, end: float
) -> None:
    """Fit before the model's end, with its thresholds, and score the place of each later large event."""
    past, later = catalog.select(end=model.end, mc=model.small), catalog.select(start=model.end)

    def zones_of(division: Division) -> Zones:
        return division.zones(past.longitude, past.latitude, region, seed=study.seed)

    def pairs_of(events: Catalog, zones: Zones, definition: str = "right") -> Pairs:
        return find_pairs(events, small=model.small, large=model.large, zones=zones, definition=definition)  # type: ignore[arg-type]

    divisions = [Division(kind, count) for kind in ("grid", "learnt") for count in COUNTS]  # type: ignore[arg-type]
    divisions = divisions[:1] if study.quick else divisions
    gains = {}
    with progress("Comparing divisions", len(divisions)) as advance:
        for zones in map(zones_of, divisions):
            updater, tested = fit_updater(pairs_of(past, zones), n=N), pairs_of(later, zones)
            pooled = score_locations(
                fit_location(model.training, zones), model.events(catalog, end), model.end
            )
            by_method = {
                "counts_alone": product_gains(replace(updater, proximity=0.0, tempering=1.0), tested),
                "with_proximity": product_gains(replace(updater, tempering=1.0), tested),
                "tempered": product_gains(updater, tested),
                "pooled": pooled["forecast"] - pooled["map"],
            }
            gains[zones.name] = {name: run_mean(values, study.seed) for name, values in by_method.items()}
            advance(1)

    def judged(method: str) -> str:
        values = [row[method].value for row in gains.values()]
        helped = sum(row[method].low > 0 for row in gains.values())
        span = f"{min(values):+.2f} to {max(values):+.2f} nats"
        return f"clearly helps in {helped} of {len(gains)} divisions ({span})"

    report.note(
        f"For the large event's place, the paper's update from counts alone {judged('counts_alone')}. "
        f"With a prior that favours a small event's own zone it {judged('with_proximity')}. This project's "
        f"real-time forecast {judged('pooled')}."
    )
    report.text(
        "The authors found no clear gain from location, and blamed their division of space. The first three "
        f"columns use equation 15, normalised, on the last {N} small events before each large one. Counts "
        "alone must learn p(x | X) for each pair of zones from the few large events. Proximity adds one "
        "number for all zones, the excess chance that x lies in X's zone. Tempering raises the product to a "
        "power, chosen on held-out windows from anywhere in their intervals. The real-time forecast pools "
        "positions, the nearby and recent ones most, and knows the last large event too."
    )
    report.table(
        ["Division", "Counts alone", "With proximity", "And tempered", "Real-time forecast"],
        ([name, *map(format_gain, row.values())] for name, row in gains.items()),
        "Gain in location over each method's own static map, in nats per large event, with 95% intervals.",
    )

    zones, correlations = zones_of(Division("learnt", COUNTS[0])), {}
    for definition in ("right",) if study.quick else ("left", "right"):
        fitted, tested = (pairs_of(events, zones, definition) for events in (past, later))
        apart, together = (
            fit_updater(fitted, n=N, correlated=each).log_probability(tested) for each in (False, True)
        )
        correlations[definition] = run_mean(together - apart, study.seed)
    report.table(
        ["Position of a lower pair", "Gain of equation 17 over equation 13", "Correlations"],
        (
            [f"its {name} event", format_gain(gain), verdict(gain, "help", "harm", "do not clearly help")]
            for name, gain in correlations.items()
        ),
        f"The two assumptions on correlation, given the same windows of {N} pairs in {zones.name}: nats per "
        "window after the split. Left is the main text's definition, and right the last paragraph's.",
    )
    study.folder.summary["divisions"] = {
        name: {key: gain._asdict() for key, gain in row.items()} for name, row in gains.items()
    }
    study.folder.summary["correlations"] = {name: gain._asdict() for name, gain in correlations.items()}


def product_gains(updater: Updater, pairs: Pairs) -> Float[np.ndarray, " upper"]:
    """ln p(X | the last N positions) - ln p_M(X). No hindsight: a place is scored given its time."""
    prior = updater.location([])
    return np.log(
        [
            updater.location(pairs.lower_zone[pairs.owner == j][-N:])[zone] / prior[zone]
            for j, zone in enumerate(pairs.upper_zone)
        ]
    )


def run_mean(values: Float[np.ndarray, " values"], seed: int) -> Estimate:
    """With an interval from resampling runs of consecutive values."""
    return block_bootstrap(values, np.arange(len(values)), block_days=len(values) / _RUNS, seed=seed)
