"""One way in for all four families: a recipe, `fit`, and what it returns. Names load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from quakejax.workflows.backtest_league import League, backtest_steps
    from quakejax.workflows.backtest_result import Backtest
    from quakejax.workflows.backtesting import backtest
    from quakejax.workflows.base import Fitted, Recipe
    from quakejax.workflows.bulletin import Bulletin
    from quakejax.workflows.bvalue import BValues, FittedBValues
    from quakejax.workflows.declustering import Declustering, decluster
    from quakejax.workflows.experiment import Experiment
    from quakejax.workflows.geology import Geology
    from quakejax.workflows.in_time import InTime
    from quakejax.workflows.next_event import FittedNextEvent, NextEvent
    from quakejax.workflows.point_process import FittedPointProcess
    from quakejax.workflows.point_process_recipes import Etas, EtasPlus, Holden, OwnModel, PointProcessRecipe
    from quakejax.workflows.rates import LongTermRates, RateScores, Ruptures
    from quakejax.workflows.session import fit, load
    from quakejax.workflows.spacetime import FittedSpacetime
    from quakejax.workflows.spacetime_recipe import Spacetime

_MODULES = {
    "BValues": "bvalue",
    "Backtest": "backtest_result",
    "Bulletin": "bulletin",
    "PointProcessRecipe": "point_process_recipes",
    "Declustering": "declustering",
    "Etas": "point_process_recipes",
    "EtasPlus": "point_process_recipes",
    "Experiment": "experiment",
    "Fitted": "base",
    "FittedBValues": "bvalue",
    "FittedNextEvent": "next_event",
    "FittedPointProcess": "point_process",
    "FittedSpacetime": "spacetime",
    "Geology": "geology",
    "InTime": "in_time",
    "Holden": "point_process_recipes",
    "League": "backtest_league",
    "LongTermRates": "rates",
    "RateScores": "rates",
    "Ruptures": "rates",
    "NextEvent": "next_event",
    "OwnModel": "point_process_recipes",
    "Recipe": "base",
    "Spacetime": "spacetime_recipe",
    "backtest": "backtesting",
    "backtest_steps": "backtest_league",
    "decluster": "declustering",
    "fit": "session",
    "load": "session",
}

__all__ = [
    "BValues",
    "Backtest",
    "Bulletin",
    "Declustering",
    "Etas",
    "EtasPlus",
    "Experiment",
    "Fitted",
    "FittedBValues",
    "FittedNextEvent",
    "FittedPointProcess",
    "FittedSpacetime",
    "Geology",
    "Holden",
    "InTime",
    "League",
    "LongTermRates",
    "NextEvent",
    "OwnModel",
    "PointProcessRecipe",
    "RateScores",
    "Recipe",
    "Ruptures",
    "Spacetime",
    "backtest",
    "backtest_steps",
    "decluster",
    "fit",
    "load",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
