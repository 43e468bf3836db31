"""Several step forecasts of one target in a result folder, and each one's sum in CSEP's format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import check_same_target
from quakejax.forecast import StepForecast
from quakejax.io.components import decode, encode
from quakejax.io.csep import write_gridded_forecast
from quakejax.io.results import ResultFolder, read_result

__all__ = ["read_step_forecasts"]

_TARGET, _CHANCES = "step_forecasts.json", "step_forecasts.npz"


def write_step_forecasts(folder: ResultFolder, forecasts: Mapping[str, StepForecast]) -> None:
    """Every step's chances, and csep/NAME.dat with the rates summed over the steps, in one magnitude bin."""
    first = next(iter(forecasts.values()))
    arrays: dict[str, np.ndarray] = {}
    for name, forecast in forecasts.items():
        check_same_target(first, forecast)
        whole = forecast.to_gridded()
        edges, rate = whole.magnitude_edges[[0, -1]], whole.rate.sum(axis=1, keepdims=True)
        write_gridded_forecast(
            replace(whole, magnitude_edges=edges, rate=rate), folder.file(f"csep/{name}.dat")
        )
    target = {key: getattr(first, key) for key in ("grid", "edges", "magnitude", "active", "bin_width")}
    chances = {name: forecast.probability.astype(np.float32) for name, forecast in forecasts.items()}
    content = {"target": encode(target, arrays, "target"), "chances": encode(chances, arrays, "probability")}
    folder.write_json(_TARGET, content)
    folder.write_arrays(_CHANCES, arrays)


def read_step_forecasts(folder: str | Path) -> dict[str, StepForecast]:
    """The forecasts of a league's result, by model."""
    result = read_result(folder)
    if not result.has(_TARGET):
        raise QuakejaxError(f"{folder} holds the result of {result.summary.get('kind')}, not step forecasts.")
    content, arrays = result.read_json(_TARGET), result.read_arrays(_CHANCES)
    target, chances = decode(content["target"], arrays), decode(content["chances"], arrays)
    return {name: StepForecast(probability=values, **target) for name, values in chances.items()}
