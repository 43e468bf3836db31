"""Aftershock forecasts on the world's sequences, against the USGS's formula. It also rebuilds the prior.

Each test trains a prior of its own, and scores sequences that this prior has not seen. README.md has the
method.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from experiments.study import Study
from experiments.world_aftershocks import sets
from experiments.world_aftershocks.cases import Followed, Lessons, build_atlas, follow
from experiments.world_aftershocks.report import write_page
from experiments.world_aftershocks.results import join, summarise
from experiments.world_aftershocks.scoring import Columns, score_counts, score_places, train_round_kernel
from quakejax import __version__
from quakejax.aftershocks.precedents import Precedents
from quakejax.aftershocks.prior import FILE_NAME, Prior
from quakejax.aftershocks.reasenberg_jones import RegimeGrid
from quakejax.aftershocks.sequence import Sequence
from quakejax.aftershocks.training import Effort, Examples, train
from quakejax.catalog import Catalog
from quakejax.io import regimes
from quakejax.io.atomic import write_bytes
from quakejax.kernels.perceptron import Schedule
from quakejax.notices import say, warn
from quakejax.times import format_time, to_days

FILES = (sets.COMCAT, sets.OLD_WORLD, regimes.FILE_NAME)
OPTIONAL_FILES = (sets.SCEDC, *sets.NORCAL, sets.OKLAHOMA)

LATER, LEFT_OUT, VALIDATION = "Later years", "Regions left out", "Validation years"
OTHER_MC = "Regions left out, other mc"
QUICK = Effort(4, 512, Schedule(32, 300, 8e-3), Schedule(8, 100, 0.5), Schedule(16, 40, 1e-3, 0.015))
_POORER = {
    "Later years, no event below mc": Sequence.cut_at_mc,
    "Later years, nor any before the mainshock": lambda sequence: sequence.cut_at_mc().with_history(0.0),
}


@dataclass(frozen=True)
class _Trial:
    """What every test shares."""

    study: Study
    sequences: list[Followed]
    lessons: Lessons
    atlas: Precedents
    regimes: RegimeGrid | None

    @property
    def effort(self) -> Effort:
        return QUICK if self.study.quick else Effort()

    def learn(self, until: str, without: int | None = None) -> tuple[Prior, Examples]:
        examples, atlas = self.lessons.examples(self.atlas, to_days(until), without)
        return train(examples, atlas, effort=self.effort, seed=self.study.seed), examples

    def tested(
        self,
        start: str = "1900",
        end: str = sets.LAST_DATE,
        part: int | None = None,
        *,
        other_mc: bool = False,
    ) -> list[Followed]:
        def is_chosen(followed: Followed) -> bool:
            mainshock = followed.whole.mainshock
            in_part = part is None or sets.part_of(mainshock.longitude, mainshock.latitude) == part
            is_wanted = followed.tested and followed.catalog_set.other_mc == other_mc
            return is_wanted and in_part and to_days(start) <= mainshock.time < to_days(end)

        return list(filter(is_chosen, self.sequences))

    def counts(self, prior: Prior, sequences: list[Followed], **options: Any) -> Columns:
        n_catalogs = 200 if self.study.quick else 1000
        return score_counts(prior, sequences, self.regimes, n_catalogs, self.study.seed, **options)

    def score(self, prior: Prior, examples: Examples, sequences: list[Followed]) -> Columns:
        rival = train_round_kernel(examples, self.effort.places, self.study.seed)
        return self.counts(prior, sequences) | score_places(prior, rival, sequences, self.study.seed)


def run(study: Study) -> None:
    catalogs, warnings = _read(study)
    with study.folder.timed("sequences"):
        trial = _prepare(study, catalogs)
    stages = {"later_years": partial(_later_years, trial)}
    if not (study.quick or study.simulated):
        stages |= {f"without_part_{part}": partial(_left_out, trial, part) for part in range(len(sets.PARTS))}
        stages["validation_years"] = partial(_validation_years, trial)
    found = [study.stage(name, compute) for name, compute in stages.items()]
    tests = dict.fromkeys(test for stage in found for test in stage if test != "seconds")
    scores = {test: join([stage[test] for stage in found if test in stage]) for test in tests}
    with study.folder.timed("prior"):
        say("Training on everything.")
        prior, examples = trial.learn(sets.LAST_DATE)
        prior = replace(prior, seen_until=to_days(sets.LAST_DATE), record=_record(trial, examples, catalogs))
        write_bytes(study.folder.file(FILE_NAME), prior.to_bytes())

    results = {name: summarise(columns) for name, columns in scores.items()}
    study.folder.summary |= {"tests": results, "prior": prior.record, "warnings": warnings}
    for name in scores.keys() & {LATER, LEFT_OUT}:
        times = np.array([format_time(time) for time in scores[name]["time"]])
        study.folder.write_table(name.lower().replace(" ", "_") + ".csv", scores[name] | {"time": times})
    report = study.report(
        "Aftershock forecasts on the world's sequences", "Against the USGS's automatic forecast."
    )
    for warning in warnings:
        report.warning(warning)
    shown = LEFT_OUT if LEFT_OUT in scores else LATER
    write_page(report, results, shown, scores[shown])
    report.write(study.folder)


def _read(study: Study) -> tuple[dict[str, Catalog], list[str]]:
    files = [sets.SIMULATED.file] if study.simulated else [file for file in sets.CREDITS if study.find(file)]
    catalogs = {file: study.use(study.read(file).select(end=sets.LAST_DATE, mc=1.2), file) for file in files}
    if study.simulated or not (missing := [file for file in sets.CREDITS if file not in catalogs]):
        return catalogs, []
    warn(warning := f"These catalogs are missing, and their sets are left out: {', '.join(missing)}.")
    return catalogs, [warning]


def _prepare(study: Study, catalogs: Mapping[str, Catalog]) -> _Trial:
    chosen = [sets.SIMULATED] if study.simulated else [each for each in sets.SETS if each.file in catalogs]
    sequences = [followed for each in chosen for followed in follow(each, catalogs[each.file])]
    if study.quick:
        sequences = sequences[:: -(-len(sequences) // 2000)]
    atlas = build_atlas(sets.SIMULATED_ATLAS if study.simulated else sets.ATLAS_SETS, catalogs)
    grid = (
        None if study.simulated else regimes.read_regimes(study.find(regimes.FILE_NAME) or regimes.FILE_NAME)
    )
    return _Trial(study, sequences, Lessons.of(sequences, study.seed), atlas, grid)


def _later_years(trial: _Trial) -> dict[str, Any]:
    say(f"Training on the years before {sets.TEST_START}, and scoring the later ones.")
    (prior, examples), later = trial.learn(sets.TEST_START), trial.tested(sets.TEST_START)
    poorer = {name: trial.counts(prior, later, windows=2, known=known) for name, known in _POORER.items()}
    return {LATER: trial.score(prior, examples, later), **poorer}


def _left_out(trial: _Trial, part: int) -> dict[str, Any]:
    say(f"Leaving out: {(name := list(sets.PARTS)[part])}.")
    prior, examples = trial.learn(sets.LAST_DATE, without=part)
    columns = trial.score(prior, examples, trial.tested(part=part))
    scores = {LEFT_OUT: columns | {"part": np.full(len(columns["time"]), name)}}
    if others := trial.tested(part=part, other_mc=True):
        scores[OTHER_MC] = trial.counts(prior, others, windows=2)
    return scores


def _validation_years(trial: _Trial) -> dict[str, Any]:
    say(f"Training on the years before {sets.VALIDATION_START}, and scoring those to {sets.TEST_START}.")
    prior, _ = trial.learn(sets.VALIDATION_START)
    return {VALIDATION: trial.counts(prior, trial.tested(sets.VALIDATION_START, sets.TEST_START), windows=2)}


def _record(trial: _Trial, examples: Examples, catalogs: Mapping[str, Catalog]) -> dict[str, Any]:
    data = [
        {
            "file": file,
            "credit": sets.CREDITS.get(file, "simulated"),
            "events": len(catalog),
            "first": format_time(catalog.time[0])[:10],
            "last": format_time(catalog.time[-1])[:10],
            "sha256": catalog.sha256(),
        }
        for file, catalog in catalogs.items()
    ]
    used = examples.weight > 0
    return {
        "study": "world_aftershocks",
        "quakejax": __version__,
        "seed": trial.study.seed,
        "quick": trial.study.quick,
        "sequences": len(np.unique(trial.lessons.sequence[used])),
        "forecasts": int(used.sum()),
        "data": data,
    }
