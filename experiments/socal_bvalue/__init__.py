"""The b-value map of Holschneider et al. for Southern California, and the same by the exact likelihood."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

import quakejax as qj
from experiments.socal_bvalue.calibration import add_calibration, calibrate
from experiments.socal_bvalue.extensions import Split, add_extensions
from experiments.socal_bvalue.paper import add_paper_figures
from experiments.socal_bvalue.recovery import add_recovery, recover
from experiments.study import FAULTS, Study
from quakejax.bvalue import select_magnitudes
from quakejax.bvalue.comparison import map_name
from quakejax.bvalue.maps import with_error
from quakejax.catalog import Catalog
from quakejax.geometry import Region
from quakejax.io import CatalogReading, inspect_catalog
from quakejax.notices import say, warn
from quakejax.reports.bvalue.sections import add_sections
from quakejax.reports.page import Report
from quakejax.times import to_days
from quakejax.workflows.base import Job
from quakejax.workflows.bvalue import BValues, FittedBValues, with_change, with_comparison
from quakejax.workflows.bvalue_fitted import write_map

FILES = ("scedc_all.csv.xz", FAULTS)

REGION = Region.box(-122, -114, 32, 37)
QUICK_REGION = Region.box(-117.25, -116, 33, 34)
START, END = to_days("1981"), to_days("2011-07-01")
CHANGE = to_days("1999")
TEST_END = to_days("2019")
"""The catalog is preliminary or has gaps in 2019."""


def run(study: Study) -> None:
    folder, faults = study.folder, study.basemap.faults
    everything, unusable = _read(study)
    region = QUICK_REGION if study.quick and not study.simulated else REGION
    catalog = study.use(everything.select(start=START, end=END, region=region))
    events = qj.select(CatalogReading(catalog, (), unusable, ()), region=region, start=START, end=END)
    recipe = BValues(faults=faults, spacing=0.05 if study.quick and study.simulated else 0.025, no_split=True)
    fit = cast(FittedBValues, qj.fit(recipe, events, seed=study.seed, folder=folder))
    sample = fit.result.sample

    # The change and the test have different times, so the recipe's one split cannot serve.
    say("Scoring maps on the magnitudes of mid-2011 to 2018.")
    with folder.timed("comparison"):
        unseen = everything.select(start=END, end=TEST_END)
        later = select_magnitudes(unseen, region=region, bin_width=sample.bin_width)
        fit = with_comparison(fit, sample, later, END, fitted={map_name("exact", bool(faults)): fit.result})
    with folder.timed("change"):
        fit = with_change(fit, CHANGE)
    warn(*fit.warnings)
    write_map(fit, folder)
    report = study.report("b-values of Southern California", "After Holschneider et al., 1981 to mid-2011")
    add_sections(report, fit)
    split = Split(
        everything.select(start=START, end=TEST_END, region=region),
        END,
        sample,
        later,
        fit.result.b_at(*later.epicentres),
    )
    del fit

    positive = select_magnitudes(catalog, region=region, positive=True).regional
    folder.summary["b_positive"] = positive
    report.text(f"From the {positive.n_events:,} rises in magnitude, b-positive is {with_error(positive)}.")

    say("Redoing the paper's figures.")
    with folder.timed("paper"):
        folder.summary["paper"] = _redo_paper(study, report, replace(recipe, method="moments"), events)

    say("Recovering known fields.")
    with folder.timed("recovery"):
        results = recover(sample, faults, draws=1 if study.quick else 3, seed=study.seed)
    folder.summary["recovery"] = results
    add_recovery(report, results, len(sample))

    say("Checking the intervals on many fields.")
    with folder.timed("calibration"):
        few = catalog.select(region=QUICK_REGION)
        checks = calibrate(
            select_magnitudes(few, region=QUICK_REGION), draws=1 if study.quick else 6, seed=study.seed
        )
    folder.summary["calibration"] = checks
    add_calibration(report, checks)

    folder.summary["extensions"] = add_extensions(study, report, split)
    report.write(folder)


def _read(study: Study) -> tuple[Catalog, dict[str, int]]:
    """The catalog, and the counts of blasts and of records without a magnitude."""
    if study.simulated:
        return study.read(FILES[0]), {}
    found = inspect_catalog(study.find(FILES[0]))
    say(*found.describe())
    warn(*found.warnings)
    return found.catalog, {f"{reason} (in the whole file)": count for reason, count in found.left_out.items()}


def _redo_paper(study: Study, report: Report, recipe: BValues, events: qj.Selection) -> dict[str, Any]:
    """The paper names no m0 and keeps nearly every event, so it is redone that way, and above Mc."""
    smallest = float(events.source.catalog.magnitude.min())
    every_event = qj.select(events.source, mc=smallest, region=events.region, start=START, end=END)
    # Not through `qj.fit`, whose warnings of missing events and of bias would be about the point being made.
    whole, complete = (recipe._fit(each, Job(study.seed)) for each in (every_event, events))
    threshold = complete.layers["threshold"]
    known = (complete.layers["information_gain"] > 0.5) & np.isfinite(threshold)

    cells, used = whole.findings.cells, whole.findings.events_used
    report.heading("The paper's method and its six figures")
    report.text(
        "The prior has an sd of 20% in b, as the paper intends; the variance of 0.4 that it prints would "
        f"be 63%. With every event, {cells:,} cells hold {used:,} events, and "
        f"{whole.regional.n_events - used:,} are dropped."
    )
    found: dict[str, Any] = {"cells": cells, "events_used": used, "cells_above_mc": complete.findings.cells}
    if not study.simulated:
        report.text(
            "The paper has 1,968 cells with 593,292 events, and drops 2,253. It used the relocated catalog "
            "of Hauksson et al. and the USGS Quaternary faults. The stand-ins here are the SCEDC catalog, "
            "which is not relocated, and the fault sections of the 2023 National Seismic Hazard Model."
        )
        for name, fit in {"every_event": whole, "above_mc": complete}.items():
            b = fit.layers["b"][known]
            found[name] = {
                "median_b": np.median(b),
                "correlation_with_mc": np.corrcoef(b, threshold[known])[0, 1],
            }
        report.text(
            "The paper names no completeness magnitude. Measured from the catalog's smallest magnitude, "
            f"the median b of the well-observed area is {found['every_event']['median_b']:.2f}, and b has a "
            f"correlation of {found['every_event']['correlation_with_mc']:+.2f} with the local Mc. Above "
            f"the local Mc these are {found['above_mc']['median_b']:.2f} and "
            f"{found['above_mc']['correlation_with_mc']:+.2f}. A map that follows Mc shows the network."
        )
    add_paper_figures(report, {"Every event, as in the paper": whole, "Above the local Mc": complete})
    return found
