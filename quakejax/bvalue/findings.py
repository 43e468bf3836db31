"""What a map shows and how it fared in its checks, as records. Their fields are those of summary.json."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
from jaxtyping import Float

from quakejax.bvalue.comparison import MapScore
from quakejax.bvalue.layers import Layers
from quakejax.bvalue.maps import BValueMap, Method
from quakejax.bvalue.samples import LEAST_EVENTS, MagnitudeSample
from quakejax.magnitudes import BValue
from quakejax.magnitudes.estimators import b_from_excess
from quakejax.times import format_time

SURE = 0.95
"""The probability from which a difference counts as found."""


@dataclass(frozen=True)
class Era:
    """A period in which Mc was mapped apart, and the regional b of its events."""

    start: str
    median_threshold: float
    b: float
    sd: float
    n_events: int


@dataclass(frozen=True)
class Completeness:
    """How Mc was found, the number of records that were not mapped by reason, and doubts about it."""

    mc: str
    bin_width: float
    left_out: Mapping[str, int]
    eras: Sequence[Era]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Change:
    """The regional b on each side of a time, and the shares of the area where b surely fell or rose."""

    split: str
    before: BValue
    after: BValue
    area_fell: float
    area_rose: float


@dataclass(frozen=True)
class Comparison:
    """The scores of maps of the events before a time on those after it, whose own b is `regional`."""

    split: str
    n_events: int
    regional: BValue
    maps: Sequence[MapScore]


@dataclass(frozen=True)
class Findings:
    """A map in numbers. Areas are shares of the region, and `warnings` are those of the solve."""

    method: Method
    regional: BValue
    events_used: int
    cells: int
    cell_km: float
    covariance: Mapping[str, float]
    area_surely_below: float
    area_surely_above: float
    warnings: Sequence[str]
    completeness: Completeness
    change: Change | None = None
    comparison: Comparison | None = None


def map_findings(fit: BValueMap, layers: Layers, left_out: Mapping[str, int]) -> Findings:
    """`left_out` counts the records that were set aside before the sample was selected."""
    sample = fit.sample
    counts = {**left_out, **sample.left_out, "in a cell with fewer than 5 events": len(sample) - fit.n_events}
    counts = {reason: count for reason, count in counts.items() if count}
    below, above = _sure_shares(layers["p_below_regional"])
    return Findings(
        method=fit.method,
        regional=fit.regional,
        events_used=fit.n_events,
        cells=fit.n_cells,
        cell_km=fit.cell_km,
        covariance=fit.parameters,
        area_surely_below=below,
        area_surely_above=above,
        warnings=fit.warnings,
        completeness=Completeness(
            sample.mc_source, sample.bin_width, counts, _eras(sample), completeness_warnings(sample)
        ),
    )


def change_findings(sample: MagnitudeSample, layers: Layers, split: float) -> Change:
    before, after = sample.select(end=split).regional, sample.select(start=split).regional
    return Change(format_time(split), before, after, *_sure_shares(layers["p_decrease"]))


def missing_events_warnings(sample: MagnitudeSample, result: str = "series") -> list[str]:
    regional = sample.regional
    lift = sample.bin_width * np.ceil(0.3 / sample.bin_width - 1e-6) if sample.bin_width else 0.3
    larger = sample.excess[sample.excess >= lift - 1e-6] - lift
    if (larger > 1e-6).sum() >= LEAST_EVENTS:
        raised = b_from_excess(larger, sample.bin_width)
        if raised.b - regional.b > 0.05 * regional.b + 2 * raised.sd:
            return [
                f"The regional b rises from {regional.b:.2f} to {raised.b:.2f} when Mc is raised by "
                f"{lift:g}. Small events are probably missing, and then the {result} shows the network. "
                "Raise Mc."
            ]
    return []


def completeness_warnings(sample: MagnitudeSample) -> list[str]:
    """Signs that the map may show the network or the magnitude scale."""
    warnings, eras, regional = missing_events_warnings(sample, "map"), _eras(sample), sample.regional
    if eras:
        low = min(eras, key=lambda era: era.b + 3 * era.sd)
        high = max(eras, key=lambda era: era.b - 3 * era.sd)
        if high.b - low.b > 0.05 * regional.b + 3 * np.hypot(low.sd, high.sd):
            warnings.append(
                f"The regional b is {low.b:.2f} in the era from {low.start} and {high.b:.2f} in "
                f"that from {high.start}. If the magnitude scale changed, places that were active in "
                "only one era show that change, and the intervals do not allow for it."
            )
    return warnings


def _sure_shares(probability: Float[np.ndarray, " cells"]) -> tuple[float, float]:
    """The shares of the region where something is surely so, and surely not."""
    inside = probability[np.isfinite(probability)]
    return float(np.mean(inside > SURE)), float(np.mean(inside < 1 - SURE))


def _eras(sample: MagnitudeSample) -> list[Era]:
    if sample.eras is None:
        return []
    index = sample.eras.index(sample.time)
    parts = [(start, sample[index == era]) for era, start in enumerate(sample.eras.starts)]
    return [
        Era(format_time(start)[:10], float(np.median(part.threshold)), **asdict(part.regional))
        for start, part in parts
        if len(part) >= LEAST_EVENTS and part.excess.any()
    ]
