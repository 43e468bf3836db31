"""What the model has learnt from the world's sequences, and its stored form."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from quakejax.aftershocks.precedents import Precedents
from quakejax.aftershocks.update import Normal
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.kernels.perceptron import Perceptron
from quakejax.times import format_time

FORMAT_VERSION = 1
FILE_NAME = "world_prior.npz"


class Regression(NamedTuple):
    """The prior of a sequence's parameters: normal, with a mean that is linear in its setting and the atlas.

    Attributes:
        covariances: without any history, and with years of it.
    """

    coefficients: Float[np.ndarray, "covariates 6"]
    covariances: Float[np.ndarray, "2 6 6"]

    def at(self, setting: Float[Array, " setting"], atlas: Float[Array, " summary"]) -> Normal:
        mean = jnp.concatenate([jnp.ones(1, setting.dtype), setting, atlas]) @ self.coefficients
        return Normal(mean, (1 - setting[0]) * self.covariances[0] + setting[0] * self.covariances[1])


@dataclass(frozen=True, eq=False, repr=False)
class Prior(Displayed):
    """The trained part of the model.

    Attributes:
        regression: the prior of productivity, decay, detection, b and the background.
        rates: the network that says how those will change.
        magnitudes: the network of the b-values to come.
        places: the network of the weights and widths of the kernels in space.
        atlas: how productive the world's earlier mainshocks were, by place and depth.
        seen_until: no event from this time on was trained on, in days since 1970.
        record: the data that it saw, with their credits and fingerprints.
    """

    regression: Regression
    rates: Perceptron
    magnitudes: Perceptron
    places: Perceptron
    atlas: Precedents
    seen_until: float
    record: Mapping[str, Any]

    def to_bytes(self) -> bytes:
        """The content of an .npz file, which holds no code."""
        arrays: dict[str, Any] = {
            f"{part}.{name}": np.asarray(values, np.float32)
            for part in _PARTS
            for name, values in getattr(self, part)._asdict().items()
        }
        about = {"format_version": FORMAT_VERSION, "seen_until": self.seen_until, "record": self.record}
        np.savez_compressed(file := io.BytesIO(), about=json.dumps(about), **arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Prior":
        """The inverse of `to_bytes`."""
        try:
            with np.load(io.BytesIO(content)) as arrays:
                about = json.loads(str(arrays["about"]))
                if (version := about["format_version"]) != FORMAT_VERSION:
                    raise QuakejaxError(f"This prior has format {version}. Upgrade quakejax to read it.")
                parts = {
                    part: kind(*(arrays[f"{part}.{name}"] for name in kind._fields))
                    for part, kind in _PARTS.items()
                }
        except (ValueError, LookupError, OSError, EOFError, TypeError, zipfile.BadZipFile):
            raise QuakejaxError("This is not a prior of the aftershock model, or it is cut short.") from None
        return cls(**parts, seen_until=about["seen_until"], record=about["record"])

    def _display(self) -> Display:
        facts = {"learnt from events before": format_time(self.seen_until)[:19]}
        facts |= {name: self.record[name] for name in ("sequences", "forecasts") if name in self.record}
        return Display("Prior of the aftershock model", facts)


_PARTS: dict[str, Any] = {
    "regression": Regression,
    "rates": Perceptron,
    "magnitudes": Perceptron,
    "places": Perceptron,
    "atlas": Precedents,
}


@cache
def world_prior() -> Prior:
    """The prior that comes with quakejax. The study `world_aftershocks` rebuilds it.

    Example:
        >>> from quakejax.aftershocks import world_prior
        >>> from quakejax.times import format_time
        >>> format_time(world_prior().seen_until)
        '2019-01-01'
    """
    return Prior.from_bytes(resources.files(__package__).joinpath(FILE_NAME).read_bytes())
