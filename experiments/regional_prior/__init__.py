"""Rebuild the priors that etas-plus ships with, each from the events before its year."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from experiments.study import Study
from experiments.world_regions import sets
from experiments.world_regions.skill import rules
from quakejax import point_process as pp
from quakejax.catalog import Catalog
from quakejax.io.atomic import write_bytes
from quakejax.kernels import Detection, Shadow
from quakejax.notices import say
from quakejax.point_process.world.lessons import Lesson, lesson
from quakejax.point_process.world.prior import VINTAGES, RegionalPrior, file_name
from quakejax.point_process.world.training import Effort, train
from quakejax.times import to_days

FILES = sets.FILES
OPTIONAL_FILES = sets.OPTIONAL_FILES
_QUICK = Effort(units=8, steps=200)


def run(study: Study) -> None:
    catalogs = sets.read_sets(study, sets.SETS)
    report = study.report(
        "The prior of etas-plus", "Each version has learnt from the events before its year."
    )
    for year in VINTAGES[-1:] if study.quick or study.simulated else VINTAGES:
        learnt = study.stage(f"prior-{year}", functools.partial(_learn, study, catalogs, year))
        write_bytes(study.folder.file(file_name(year)), learnt["json"].encode())
        prior = RegionalPrior.from_json(learnt["json"])
        study.folder.summary[year] = {"parameters": prior.parameters, **prior.record}
        report.heading(f"Before {year}")
        taught = [[name, each["events"], each["credit"]] for name, each in prior.record["catalogs"].items()]
        report.table(["Catalog", "Events", "Source"], taught)
        report.table(
            ["Parameter", "Law", "Centre", "Width"], [[name, *law] for name, law in prior.parameters.items()]
        )
        with report.figure(
            f"mainshocks_{year}", "The mainshocks that it learnt from, and what followed."
        ) as (_, axes):
            axes.semilogy(learnt["size"], 1 + learnt["sequel"], ".", alpha=0.4)
            axes.set(xlabel="Magnitude above mc", ylabel="1 + events in the zone in 10 days")
    say("To ship them, copy the files prior_*.json to quakejax/point_process/world.")
    report.write(study.folder)


def _learn(study: Study, catalogs: Mapping[sets.RegionalSet, Catalog], year: str) -> dict[str, Any]:
    lessons: list[Lesson] = []
    taught = {}
    for dataset, catalog in catalogs.items():
        if (end := dataset.fitted_until(year)) is None:
            continue
        known = catalog.select(end=end)
        model = pp.etas_plus(known, dataset.start, end, without=["prior"], **rules(dataset))
        eras = None if model.detection is None else model.detection.completeness
        model = model.replace(detection=Detection(eras, Shadow(dataset.mc)))
        lessons.append(lesson(model, known, to_days(dataset.start), end, study.seed))
        credit = sets.CREDITS.get(dataset.file, "simulated")
        taught[dataset.name] = {
            "events": lessons[-1].facts.events,
            "credit": credit,
            "sha256": known.sha256(),
        }
    effort = _QUICK if study.quick else Effort()
    return {
        "json": train(lessons, to_days(year), {"catalogs": taught}, effort, study.seed).to_json(),
        "size": np.concatenate([each.sources.size[each.mainshocks.source] for each in lessons]),
        "sequel": np.concatenate([each.mainshocks.sequel.sum(axis=1) for each in lessons]),
    }
