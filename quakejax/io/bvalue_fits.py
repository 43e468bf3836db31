"""The rest of a map's folder: bvalue.json and bvalue.npz hold its sample and posterior, and the faults.

The precision matrix, which can take gigabytes, is not stored. Reading works it out again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from quakejax.bvalue import BValueMap, MagnitudeSample, MapScore
from quakejax.bvalue.findings import Change, Comparison, Completeness, Era, Findings
from quakejax.bvalue.restoring import restore_posterior
from quakejax.bvalue.sites import Sites
from quakejax.bvalue.surfaces import ModulatedCovariance, Surface, TrendCovariance
from quakejax.errors import QuakejaxError
from quakejax.geometry import Trace
from quakejax.io.components import decode, encode, register_records
from quakejax.io.results import Result, ResultFolder
from quakejax.io.stored import to_plain
from quakejax.kernels.covariance import DirectionField, FaultCovariance, IsotropicCovariance, SumCovariance
from quakejax.magnitudes import BValue, Eras

DESCRIPTION, ARRAYS = "bvalue.json", "bvalue.npz"
_OF_THE_MAP = ("sample", "method", "cell_km", "n_events", "warnings")
_OF_THE_POSTERIOR = ("covariance", "sites", "mean", "level_variance", "alpha", "noise")

register_records(DirectionField, FaultCovariance, IsotropicCovariance, SumCovariance)
register_records(ModulatedCovariance, Surface, TrendCovariance)
register_records(Eras, MagnitudeSample, Sites)


@dataclass(frozen=True)
class WholeMap:
    """A map that can be read at any point, the faults that it follows, and doubts that its checks raised."""

    fit: BValueMap
    faults: Sequence[Trace]
    doubts: tuple[str, ...]


def write_whole_map(folder: ResultFolder, whole: WholeMap) -> None:
    fit, lines = whole.fit, [trace.points for trace in whole.faults]
    tree = {
        "map": {name: getattr(fit, name) for name in _OF_THE_MAP},
        "site": fit._site,
        "offset": fit._offset,
        "posterior": {name: getattr(fit._posterior, name) for name in _OF_THE_POSTERIOR},
        "fault_points": np.concatenate([np.empty((0, 2)), *lines]),
        "fault_ends": np.cumsum([len(line) for line in lines], dtype=int),
        "doubts": whole.doubts,
    }
    arrays: dict[str, np.ndarray] = {}
    folder.write_json(DESCRIPTION, {"fit": encode(tree, arrays, "fit")})
    folder.write_arrays(ARRAYS, arrays)


def read_whole_map(result: Result) -> WholeMap | None:
    """None for a folder that holds only the grid, as those of quakejax 0.1.0 do."""
    if not result.has(DESCRIPTION):
        return None
    content, arrays = result.read_json(DESCRIPTION), result.read_arrays(ARRAYS)
    try:
        tree = decode(content["fit"], arrays)
        posterior = restore_posterior(**tree["posterior"])
        fit = BValueMap(**tree["map"], _posterior=posterior, _site=tree["site"], _offset=tree.get("offset"))
        lines = np.split(tree["fault_points"], tree["fault_ends"])[:-1]
        return WholeMap(fit, [Trace(line) for line in lines], tree["doubts"])
    except (KeyError, TypeError, ValueError) as error:
        raise QuakejaxError(f"The map in {result.path} is damaged: {error!r}.") from None


def write_findings(folder: ResultFolder, findings: Findings) -> None:
    """Add them to summary.json. A check that was not made has no entry."""
    folder.summary |= {name: value for name, value in to_plain(findings).items() if value is not None}


def read_findings(result: Result) -> Findings:
    try:
        found: dict[str, Any] = {field.name: result.summary.get(field.name) for field in fields(Findings)}
        found["regional"] = BValue(**found["regional"])
        eras = [Era(**era) for era in found["completeness"]["eras"]]
        found["completeness"] = Completeness(**found["completeness"] | {"eras": eras})
        if change := found["change"]:
            found["change"] = Change(
                **change | {side: BValue(**change[side]) for side in ("before", "after")}
            )
        if tested := found["comparison"]:
            maps = [_score(entry) for entry in tested["maps"]]
            found["comparison"] = Comparison(
                **tested | {"regional": BValue(**tested["regional"]), "maps": maps}
            )
    except (KeyError, TypeError) as error:
        raise QuakejaxError(f"The summary in {result.path} is damaged: {error!r}.") from None
    return Findings(**found)


def _score(entry: Mapping[str, Any]) -> MapScore:
    """JSON has null for an error that could not be worked out."""
    values: dict[str, Any] = {name: math.nan if value is None else value for name, value in entry.items()}
    values["warnings"] = tuple(values["warnings"])
    return MapScore(**values)
