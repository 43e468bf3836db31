"""What the world's catalogs say about a region's aftershocks before the region has been seen."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.kernels.component import Prior
from quakejax.kernels.perceptron import Perceptron
from quakejax.times import to_days

FORMAT_VERSION = 1
VINTAGES = ("1987", "2005", "2014")
"""Each prior that ships has seen no event from its year on."""


@dataclass(frozen=True, eq=False)
class RegionalPrior:
    """The networks of a `LearntMarker`, and a prior for each parameter that a region fits.

    Attributes:
        parameters: by name, "Normal" or "LogNormal" with its centre and width.
        seen_until: in days since 1970.
        record: the catalogs that it learnt from, with their credits.
    """

    amounts: Perceptron
    shapes: Perceptron
    parameters: Mapping[str, Prior]
    seen_until: float
    record: Mapping[str, Any]

    def to_json(self) -> str:
        content = {
            "format_version": FORMAT_VERSION,
            "seen_until": self.seen_until,
            "record": self.record,
            "parameters": self.parameters,
        }
        for name in ("amounts", "shapes"):
            arrays = getattr(self, name)._asdict()
            content[name] = {key: np.asarray(each, float).round(5).tolist() for key, each in arrays.items()}
        return json.dumps(content) + "\n"

    @classmethod
    def from_json(cls, text: str) -> "RegionalPrior":
        content = json.loads(text)
        if (version := content["format_version"]) != FORMAT_VERSION:
            raise QuakejaxError(f"This prior has format {version}. Upgrade quakejax to read it.")
        amounts, shapes = (
            Perceptron(**{key: np.array(each, np.float32) for key, each in content[name].items()})
            for name in ("amounts", "shapes")
        )
        parameters = {name: tuple(prior) for name, prior in content["parameters"].items()}
        return cls(amounts, shapes, parameters, content["seen_until"], content["record"])


def prior_before(end: float) -> RegionalPrior:
    """The latest prior that has seen nothing from `end` on, or failing that the earliest."""
    return _shipped(max((year for year in VINTAGES if to_days(year) <= end), default=VINTAGES[0]))


def file_name(year: str) -> str:
    return f"prior_{year}.json"


@cache
def _shipped(year: str) -> RegionalPrior:
    return RegionalPrior.from_json(resources.files(__package__).joinpath(file_name(year)).read_text("utf-8"))
