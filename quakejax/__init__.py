"""Bayesian earthquake forecasting in JAX. Importing this package changes no JAX setting.

Names load on first use, so that the command's help answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quakejax.catalog import Catalog
    from quakejax.errors import HindsightWarning, QuakejaxError, QuakejaxWarning
    from quakejax.geometry import Grid, Region
    from quakejax.io import read_catalog
    from quakejax.selection import Selection, select
    from quakejax.workflows import (
        BValues,
        Etas,
        EtasPlus,
        Fitted,
        Geology,
        Holden,
        InTime,
        NextEvent,
        OwnModel,
        Spacetime,
        backtest,
        decluster,
        fit,
        load,
    )

__version__ = "0.1.0"
__all__ = [
    "BValues",
    "Catalog",
    "Etas",
    "EtasPlus",
    "Fitted",
    "Geology",
    "Grid",
    "HindsightWarning",
    "Holden",
    "InTime",
    "NextEvent",
    "OwnModel",
    "QuakejaxError",
    "QuakejaxWarning",
    "Region",
    "Selection",
    "Spacetime",
    "backtest",
    "decluster",
    "fit",
    "load",
    "read_catalog",
    "select",
]

_MODULES = dict.fromkeys(__all__, "workflows") | {
    "Catalog": "catalog",
    "Grid": "geometry",
    "HindsightWarning": "errors",
    "QuakejaxError": "errors",
    "QuakejaxWarning": "errors",
    "Region": "geometry",
    "Selection": "selection",
    "read_catalog": "io",
    "select": "selection",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
