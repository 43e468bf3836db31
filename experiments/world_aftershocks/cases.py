"""The forecasts that the study trains on, and those that it tests."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from experiments.world_aftershocks.sets import ISSUE_DAYS, CatalogSet, part_of
from quakejax.aftershocks.evidence import WINDOWS, Evidence, stack
from quakejax.aftershocks.places import Pattern
from quakejax.aftershocks.precedents import Precedents
from quakejax.aftershocks.sequence import Sequence, Survey
from quakejax.aftershocks.training import Examples, Outcome
from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.mainshocks import Mainshock, find_mainshocks
from quakejax.progress import progress
from quakejax.times import to_days

_YEAR = float(WINDOWS[-1])


class Followed(NamedTuple):
    """A sequence with all that came in the two years after its mainshock, and the end of its catalog."""

    catalog_set: CatalogSet
    whole: Sequence
    catalog_ends: float

    @property
    def tested(self) -> bool:
        least, mainshock = self.catalog_set.tested_from, self.whole.mainshock
        has_ended = mainshock.time + ISSUE_DAYS[-1] + WINDOWS[1] <= self.catalog_ends
        return least is not None and mainshock.magnitude >= least - MAGNITUDE_TOLERANCE and has_ended


def follow(catalog_set: CatalogSet, catalog: Catalog) -> Iterator[Followed]:
    survey = Survey(catalog, catalog_set.mc)
    for row in find_mainshocks(survey.catalog, catalog_set.trained_from):
        mainshock = Mainshock.at(survey.catalog, row)
        if to_days(catalog_set.start) <= mainshock.time < to_days(catalog_set.end):
            yield Followed(catalog_set, survey.sequence(mainshock, 2 * _YEAR), float(catalog.time[-1]))


def build_atlas(sets: tuple[tuple[str, float, str, str], ...], catalogs: Mapping[str, Catalog]) -> Precedents:
    parts = []
    for file, mc, start, end in sets:
        found = Survey(catalogs[file], mc).precedents
        parts.append(found.where((found.known_from >= to_days(start)) & (found.known_from < to_days(end))))
    return Precedents(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Lessons:
    """Every forecast that any fold trains on. A fold differs only in its weights and its atlas.

    Attributes:
        sequence: each forecast's index in `mainshocks`.
        with_atlas: False for those that teach the model to forecast where the atlas is blank.
    """

    mainshocks: list[Mainshock]
    sequence: Int[np.ndarray, " cases"]
    evidence: Evidence
    pattern: Pattern
    outcome: Outcome
    catalog_ends: Float[np.ndarray, " cases"]
    with_atlas: Bool[np.ndarray, " cases"]

    @classmethod
    def of(cls, sequences: list[Followed], seed: int) -> "Lessons":
        generator, rows = np.random.default_rng(seed), []
        with progress("Preparing sequences", len(sequences)) as advance:
            for index, followed in enumerate(sequences):
                rows += [(index, *lesson, followed.catalog_ends) for lesson in _lessons(followed, generator)]
                advance(1)
        sequence, evidence, pattern, outcome, ends = zip(*rows, strict=True)
        mainshocks = [followed.whole.mainshock for followed in sequences]
        stacked = (stack(evidence), stack(pattern), stack(outcome))
        return cls(
            mainshocks, np.array(sequence), *stacked, np.array(ends), generator.random(len(rows)) > 0.25
        )

    def examples(self, atlas: Precedents, until: float, without: int | None) -> tuple[Examples, Precedents]:
        """Those that end by `until` and lie outside one of the `PARTS`, and the atlas cut likewise."""
        atlas = atlas.where(
            (atlas.known_from <= until) & (part_of(atlas.longitude, atlas.latitude) != without)
        )
        places = np.array([(each.longitude, each.latitude) for each in self.mainshocks]).T
        summaries = np.array([atlas.summary(mainshock) for mainshock in self.mainshocks], np.float32)
        seen_until = np.minimum(self.catalog_ends, until)
        used = (part_of(*places) != without)[self.sequence] & (self.outcome.ends[:, 0] <= seen_until)
        known = summaries[self.sequence] * self.with_atlas[:, None]
        return Examples(self.evidence, self.pattern, self.outcome, known, 1.0 * used, seen_until), atlas


def _lessons(
    followed: Followed, generator: np.random.Generator
) -> Iterator[tuple[Evidence, Pattern, Outcome]]:
    """Forecasts at random times from a minute to a year, some from a catalog as poor as a user's may be.

    Large mainshocks are few, and so get more forecasts each.
    """
    whole, catalog_set = followed.whole, followed.catalog_set
    count = round(catalog_set.issues * min(1 + 2 * (whole.mainshock.magnitude - catalog_set.trained_from), 5))
    for share in (np.arange(count) + generator.random(count)) / count:
        elapsed = np.exp(np.interp(share, [0, 0.1, 0.88, 1], np.log([5e-4, 0.02, 14, _YEAR])))
        known = whole.until(float(elapsed))
        if generator.random() < 0.2:
            known = known.with_history(generator.choice([0.0, 0.0, 7.0, 30.0, 365.0]))
        if generator.random() < 0.3:
            known = known.cut_at_mc()
        evidence, days = Evidence.of(known), generator.choice(WINDOWS, p=[0.2, 0.5, 0.2, 0.1])
        yield evidence, Pattern.of(known, days), Outcome.of(whole, evidence, days)
