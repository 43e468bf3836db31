"""The marks and the triggers of etas-plus, which its training and its preset share."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.kernels.learnt import AMOUNTS, CEILING, SHAPES, MarkFactor, mark_name
from quakejax.kernels.neighbours import OTHER_MARKS, OWN_MAGNITUDE_MARKS, Count
from quakejax.kernels.productivity import BoundedProductivity
from quakejax.kernels.sequence import Elongated, FadingOmori
from quakejax.kernels.spatial import PowerLaw
from quakejax.kernels.trigger import MarkEffect, Modifier, Trigger

Effects = Mapping[str, Sequence[str]]

COUNTS = (
    Count("burst", reach=10.0, days=0.02),
    Count("daily", reach=10.0, days=1.0),
    Count("sequence", reach=10.0, days=50.0),
    Count("echo", reach=1.0, days=0.02),
    Count("swarm", reach=1.0, days=1.0),
    Count("cluster", reach=1.0, days=50.0),
    Count("repeat", reach=0.3),
    Count("flash", reach=10.0, days=0.001),
    Count("unrest", reach=60.0, days=1.0),
    Count("jolt", reach=3.0, days=0.001, weight=2.0, growth=0.5),
    Count("drive", reach=3.0, days=1.0, weight=2.0, growth=0.5),
    Count("legacy", reach=3.0, days=50.0, weight=2.0, growth=0.5),
)
"""The counts that the world prior's networks read."""

INPUTS = (*(count.name for count in COUNTS), *OTHER_MARKS)

EFFECTS: Effects = {
    "temporal.tau": ("cluster",),
    "spatial.d": ("large", "burst"),
    "spatial.rho": ("cluster",),
}
"""The marks by which a region's first trigger may depart from the world's.

None acts on k, c or p. A region's small events would set such effects, and its large ones suffer from them.
"""

EFFECTS_WITHOUT_PRIOR: Effects = {
    "productivity.k": ("burst", "sequence", "swarm", "cluster", "repeat", "drive", "gap", "size"),
    "temporal.c": ("large", "burst", "drive"),
    "temporal.p": ("large", "burst", "sequence", "drive"),
    "temporal.tau": ("swarm", "cluster", "repeat", "gap"),
    "spatial.d": ("large", "burst", "swarm", "drive", "size"),
    "spatial.rho": ("burst", "cluster", "repeat", "size"),
}

MOST_OFFSPRING = 0.95
"""The ceiling of the branching ratio, in any surroundings."""

_TARGETS = (*AMOUNTS, "productivity.alpha", *SHAPES, "spatial.gamma")
_LINKS_AS_GOOD_AS_PRIOR = 5
_LINK_MEMORY = 64
_CHANCE_SHARE = 0.05


def triggers(
    floor: float, effects: Effects, *, learnt: bool, elongated: bool, lowest: float
) -> tuple[Trigger, ...]:
    """With start values. If `learnt`, a prompt and a slow one, which read the marks of a `LearntMarker`."""
    spatial = Elongated if elongated else PowerLaw
    kernels = [
        (FadingOmori(0.002, 1.0, 100.0), spatial(0.3, 1.0, 0.8, lowest, floor)),
        (FadingOmori(0.05, 0.8, 1000.0), spatial(3.0, 0.8, 0.6, lowest, floor)),
    ]
    built = []
    for index, (temporal, in_space) in enumerate(kernels if learnt else kernels[:1]):
        modifiers: list[Modifier] = []
        if learnt:
            targets = [
                each for each in (*AMOUNTS, *SHAPES, CEILING) if elongated or each != "spatial.stretch"
            ]
            modifiers += [MarkFactor(target, mark_name(target, index)) for target in targets]
        if index == 0:
            modifiers += [
                MarkEffect(each, tuple(marks), np.zeros(len(marks))) for each, marks in effects.items()
            ]
        productivity = BoundedProductivity(0.03, 2.0, lowest, ceiling=MOST_OFFSPRING)
        built.append(Trigger(productivity, temporal, in_space, tuple(modifiers)))
    return tuple(built)


def check_effects(effects: Effects, marks: Sequence[str], elongated: bool) -> None:
    """Refuse a table that names what the model lacks, or could break the bound on its branching ratio."""
    targets = [each for each in _TARGETS if elongated or each != "spatial.stretch"]
    for target, named in effects.items():
        if target not in targets:
            raise QuakejaxError(f"An effect cannot act on {target!r}. It can on {', '.join(targets)}.")
        if isinstance(named, str) or not named:
            raise QuakejaxError(f"The effects on {target} must be a list of one or more marks.")
        for mark in named:
            if mark not in marks:
                raise QuakejaxError(f"There is no mark {mark!r}. The marks are {', '.join(marks)}.")
            if target.startswith("productivity.") and mark in OWN_MAGNITUDE_MARKS:
                raise QuakejaxError(
                    f"The mark {mark} reads the parent's own magnitude, so an effect of it on {target} could "
                    "make cascades run away. The parameters alpha and flat set how magnitude counts."
                )


def own_length(events: Catalog, places: np.ndarray, mc: float) -> float:
    """How far a catalog's clearest aftershocks lie from their parents, in km. `places` are in km.

    Each event is linked to the one of the 64 before it that is nearest in lag r^1.6 10^-m (Baiesi and
    Paczuski, 2004). The length is the median r of the closest quarter of those links. Unlike the spacing of
    epicentres, it does not shrink as a catalog grows. It leans on 10^(0.35 mc - 0.9) where few links are
    closer than shuffled places would make them.
    """
    closeness, apart = _links(events, places)
    closest = np.argsort(closeness)[: len(closeness) // 4]
    usual = math.log(10) * (0.35 * mc - 0.9)
    if not len(closest):
        return math.exp(usual)
    by_chance = np.quantile(_links(events, np.random.default_rng(0).permutation(places))[0], _CHANCE_SHARE)
    clear = max(np.sum(closeness[closest] < by_chance) - 2 * _CHANCE_SHARE * len(closeness), 0.0)
    measured = math.log(np.median(apart[closest]))
    return math.exp(usual + (measured - usual) * clear / (clear + _LINKS_AS_GOOD_AS_PRIOR))


def _links(events: Catalog, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The closeness and the length of each event's link, where it has one."""
    nearest, apart = np.full(len(events), np.inf), np.zeros(len(events))
    for back in range(1, min(_LINK_MEMORY + 1, len(events))):
        distance = np.linalg.norm(places[back:] - places[:-back], axis=1)
        lag = events.time[back:] - events.time[:-back]
        closeness = lag * distance**1.6 * 10 ** -events.magnitude[:-back]
        # Repeated times and places are rounding, and would be the closest links of all.
        closer = (closeness > 0) & (closeness < nearest[back:])
        nearest[back:][closer], apart[back:][closer] = closeness[closer], distance[closer]
    return nearest[apart > 0], apart[apart > 0]


def context(mc: float, length: float, b: float) -> np.ndarray:
    """What the networks are told of a catalog."""
    return np.array([mc, math.log(length), 4 * math.log(b)])
