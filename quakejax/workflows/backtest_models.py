"""The models of a backtest: whatever the user names or hands over, as something that forecasts a window."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from quakejax.arrays import with_float64
from quakejax.catalog import Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.gridding import gridded_rates
from quakejax.forecast import CatalogForecast, GriddedForecast
from quakejax.geometry import Grid, Region
from quakejax.io.checkpoints import Checkpoint
from quakejax.io.components import decode, encode
from quakejax.io.fits import read_fit
from quakejax.io.results import read_result
from quakejax.io.selections import read_selection
from quakejax.notices import option
from quakejax.point_process import Fit, PointProcess
from quakejax.point_process.forecasting.catalogs import model_and_draws
from quakejax.point_process.forecasting.maps import background_by_cell, gridded_over
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.simulation.catalogs import Simulation
from quakejax.point_process.simulation.outset import Outset
from quakejax.reports.backtest.findings import STACK
from quakejax.selection import Selection
from quakejax.workflows.base import Fitted, Job, Recipe
from quakejax.workflows.point_process import FittedPointProcess
from quakejax.workflows.point_process_recipes import Etas, EtasPlus, Holden, OwnModel, PointProcessRecipe

Forecaster = Callable[..., CatalogForecast]
"""Called as `forecaster(history, start, days, n_catalogs=..., seed=...)`."""

Model = PointProcessRecipe | FittedPointProcess | Fit | PointProcess | Forecaster | str | Path
Models = Mapping[str, Model] | Sequence[Model] | Model

PRESETS = {
    "etas-plus": EtasPlus(),
    "etas": Etas(),
    "holden": Holden(),
    "poisson": Holden(aftershocks=False, strain="none"),
}


@dataclass(frozen=True, eq=False)
class Entrant:
    """A recipe that is yet to be fitted, a fit that stays as it is, or a function.

    Attributes:
        depth: the range of depths that a fit's events were selected from.
    """

    name: str
    model: PointProcessRecipe | Fit | Forecaster
    depth: tuple[float, float] | None = None

    @property
    def is_function(self) -> bool:
        return not isinstance(self.model, PointProcessRecipe | Fit)

    @property
    def rules(self) -> dict[str, Any]:
        """The threshold, bins, region and depths that this model holds for, as far as it has its own."""
        model = self.model.model if isinstance(self.model, Fit | OwnModel) else None
        if not isinstance(model, PointProcess):
            return {}
        law = model.magnitudes
        rules = {"mc": float(law.mc), "bin_width": float(law.bin_width), "region": model.region}
        return rules if self.depth is None else rules | {"depth": self.depth}

    @property
    def settings(self) -> dict[str, Any]:
        """Enough to notice that a resumed run was given another model."""
        model = self.model
        if isinstance(model, PointProcessRecipe):
            own = {"model": _identity(model.model)} if isinstance(model, OwnModel) else {}
            return {"recipe": type(model).__name__, **model._settings(), **own}
        if isinstance(model, Fit):
            return {"fit": model.model.name, "method": model.method, "sha256": _identity(model.model)}
        return {"function": _identity(model)}

    def fitted(self, events: Selection, job: Job, checkpoint: Checkpoint | None) -> "Entrant":
        """This recipe's fit to `events`, from the checkpoint if an earlier attempt got that far."""
        recipe, made = self.model, list[Fit]()
        assert isinstance(recipe, PointProcessRecipe)

        def compute() -> Fit:
            fitted = recipe._fit(events, job)
            made.append(replace(fitted.result, warnings=fitted.warnings, origins=None))
            return made[0]

        try:
            fit = compute() if checkpoint is None else _unpacked(checkpoint.once(lambda: _packed(compute())))
        except QuakejaxError as error:
            if not made:
                raise QuakejaxError(f"Cannot fit {self.name}: {error}") from None
            fit = made[0]  # A component of the user's cannot be stored, so a resumed run fits it again.
        return replace(self, model=fit)


class Issuer:
    """An entrant that needs no more fitting, with what all its windows share worked out once.

    Args:
        catalog: the history of the last window. It may go on beyond that.
        starts: of the first window and of the last.
    """

    @with_float64
    def __init__(
        self, entrant: Entrant, catalog: Catalog, starts: tuple[float, float], grid: Grid, n_catalogs: int
    ) -> None:
        assert not isinstance(entrant.model, PointProcessRecipe)
        self.name, self._model = entrant.name, entrant.model
        self._catalog, self._grid, self._n_catalogs = catalog, grid, n_catalogs
        if isinstance(self._model, Fit):
            process, self._draws = model_and_draws(self._model)
            self._outset = Outset.of(process, self._draws, catalog, starts, n_catalogs)
            self._background = background_by_cell(process, grid)

    def forecast(self, start: float, end: float, *, seed: int, max_events: int | None) -> CatalogForecast:
        """Random numbers depend on the seed and the start alone, as those of `rolling_forecasts` do."""
        model, count, own_seed = self._model, self._n_catalogs, (seed, round(start * 86_400_000) % 2**64)
        if not isinstance(model, Fit):
            one_number = int(np.random.SeedSequence(own_seed).generate_state(1)[0])
            history = self._catalog.select(end=start)
            return model(history, start, end - start, n_catalogs=count, seed=one_number)
        with jax.enable_x64(True):
            simulation = Simulation(model.model, start, end, None, self._draws, own_seed, count, self._outset)
            return simulation.run(count, simulation.usual_limit(max_events, count, may_stop=True))

    def gridded(self, simulated: CatalogForecast) -> GriddedForecast:
        if isinstance(self._model, Fit):
            return gridded_over(self._background, self._model.model, simulated, self._grid)
        return gridded_rates(simulated, self._grid)


def entrants(models: Models, mc: float | None, region: Region | None) -> list[Entrant]:
    """`mc` and `region` are those that the user stated, which files of parameters need."""
    named: list[tuple[str | None, Model]]
    if isinstance(models, Mapping):
        named = [(str(name), model) for name, model in models.items()]
    elif isinstance(models, Sequence) and not isinstance(models, str):
        named = [(None, model) for model in models]
    else:
        named = [(None, models)]
    if not named:
        raise QuakejaxError("A backtest needs at least one model.")
    found = []
    for name, model in named:
        entrant = _entrant(model, mc, region)
        found.append(entrant if name is None else replace(entrant, name=name))
    names = [entrant.name for entrant in found]
    for name in names:
        if names.count(name) > 1 or name in (STACK, ""):
            how = "--model NAME=MODEL" if option("model") != "model" else '{"name": model, ...}'
            raise QuakejaxError(f"The name {name!r} is taken. Give each model its own, as in {how}.")
    return found


def _entrant(model: Any, mc: float | None, region: Region | None) -> Entrant:
    if isinstance(model, str | Path):
        return _named(str(model), mc, region)
    if isinstance(model, type):
        raise QuakejaxError(f"Call the recipe, with its options if any: {model.__name__}().")
    if isinstance(model, PointProcessRecipe):
        names = {EtasPlus: "etas-plus", Etas: "etas", Holden: "holden"}
        return Entrant(names.get(type(model), "own"), model)
    if isinstance(model, FittedPointProcess):
        return Entrant(model.model.name, replace(model.result, warnings=model.warnings), model._depth)
    if isinstance(model, Fit):
        return Entrant(model.model.name, model)
    if isinstance(model, PointProcess):
        return Entrant(model.name, Fit(model=as_arrays(model), start=np.nan, end=np.nan, method="given"))
    if isinstance(model, Recipe | Fitted):
        raise QuakejaxError(
            f"A backtest compares simulated catalogs, which {type(model).__name__} does not give. "
            "quakejax.workflows.backtest_steps takes the step forecasts of any family."
        )
    try:
        inspect.signature(model).bind(None, 0.0, 1.0, n_catalogs=1, seed=0)
    except (TypeError, ValueError):
        raise QuakejaxError(
            f"Cannot backtest this {type(model).__name__}. Give a recipe such as EtasPlus() or "
            "OwnModel(model=...), a fit, its folder, or a function of (history, start, days, n_catalogs, "
            "seed) that returns a CatalogForecast."
        ) from None
    return Entrant(getattr(model, "__name__", "own"), model)


def _named(text: str, mc: float | None, region: Region | None) -> Entrant:
    if text in PRESETS:
        return Entrant(text, PRESETS[text])
    path = Path(text).expanduser()
    if not text or not (path.exists() or Path(str(path).rpartition(":")[0]).is_file()):
        raise QuakejaxError(
            f"The model {text!r} is neither a preset ({', '.join(PRESETS)}), a fit's folder nor a file of "
            "parameters."
        )
    fit = read_fit(path, mc=mc, region=region)
    events = read_selection(read_result(path)) if path.is_dir() else None
    return Entrant(text, fit, None if events is None else events.depth)


def _identity(model: Any) -> str:
    if not isinstance(model, PointProcess):
        return getattr(model, "__qualname__", type(model).__name__)
    numbers = [
        np.asarray(leaf, float) for leaf in jax.tree.leaves(as_arrays(model)) if hasattr(leaf, "dtype")
    ]
    return hashlib.sha256(b"".join(values.tobytes() for values in numbers)).hexdigest()


def _packed(fit: Fit) -> dict[str, Any]:
    arrays: dict[str, np.ndarray] = {}
    content = encode({each.name: getattr(fit, each.name) for each in fields(fit)}, arrays)
    return {"content": np.array(json.dumps(content)), "arrays": arrays}


def _unpacked(stored: Mapping[str, Any]) -> Fit:
    fit = Fit(**decode(json.loads(str(stored["content"])), stored["arrays"]))
    return replace(fit, model=as_arrays(fit.model))
