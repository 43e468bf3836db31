"""The recipes of the point process: three models of the library's, and a place for your own."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from quakejax import point_process as pp
from quakejax.catalog import joined
from quakejax.errors import QuakejaxError
from quakejax.io.fits import checkpointed
from quakejax.kernels.component import learnt_until
from quakejax.kernels.neighbours import Count
from quakejax.notices import choice, option, say
from quakejax.point_process import PointProcess
from quakejax.point_process.fitting.estimation import FEWEST_EVENTS, usual_draws
from quakejax.point_process.gaps import with_gaps
from quakejax.point_process.margin import describe_margin
from quakejax.point_process.parameters import hold
from quakejax.point_process.presets.depth import depth_doubts
from quakejax.point_process.presets.setting import require_places, usual_max_magnitude
from quakejax.selection import Selection
from quakejax.selection.account import allowing_for, require
from quakejax.selection.checks import Kind
from quakejax.selection.outside import outside_region, with_outside
from quakejax.workflows.base import Job, Recipe
from quakejax.workflows.geology import Geology
from quakejax.workflows.in_time import InTime
from quakejax.workflows.one_sequence import with_usual_background
from quakejax.workflows.point_process import FittedPointProcess, as_detected, as_modelled

Release = Literal["exponential", "scaled", "none"]


@dataclass(frozen=True, kw_only=True)
class PointProcessRecipe(Recipe):
    """The options of every point-process recipe.

    Attributes:
        method: "mle" for maximum likelihood with standard errors, or "nuts" for the posterior.
        priors: for "nuts", by parameter name, as in {"p": ("Normal", 1.1, 0.2)}.
        chains: for "nuts". Default: 4 on a CPU, and 8 on each GPU.
        draws: for "nuts", kept from each chain. Default: 400, or 1,250 with strain.
        warmup: for "nuts", earlier iterations that tune it. Default: 150.
        fix: parameters to hold, as in {"p": 1.1, "b": 1.0}.
        geology: faults, maps and zones to add to the model.
        in_time: a background or a b-value that changes with time.
        resolution: of the fast likelihood; 2 about halves its error and its speed.
        all_pairs: past 50,000 events, still sum over every pair.
    """

    method: Literal["mle", "nuts"] = "mle"
    priors: Mapping[str, Any] | None = None
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    fix: Mapping[str, float] | None = None
    geology: Geology | None = None
    in_time: InTime | None = None
    resolution: float = 1.0
    all_pairs: bool = False

    def __post_init__(self) -> None:
        if self.method not in ("mle", "nuts"):
            raise QuakejaxError(f"The method must be mle or nuts, not {self.method!r}.")
        if self.method == "mle" and (given := self._sampling()):
            raise QuakejaxError(
                f"{option(next(iter(given)))} needs {option('method')} nuts. "
                "Maximum likelihood would ignore it."
            )

    def build(self, events: Selection) -> PointProcess:
        """The model at its start values, as `fit` would build it. Change a part, and fit it as your own."""
        return self.resolved(events)._build(events)[0]

    @abstractmethod
    def _model(self, events: Selection) -> PointProcess:
        """The model, before geology is added and parameters are held."""

    def _prepared(self, events: Selection) -> Selection:
        # Only the built model tells whether it allows for these, so `_fit` has the last word.
        return allowing_for(events, (Kind.INCOMPLETE_ERA, Kind.B_POSITIVE))

    def _build(self, events: Selection) -> tuple[PointProcess, list[str]]:
        require(events, FEWEST_EVENTS)
        require_places(events)
        model, doubts = self._model(events), list[str]()
        if model.region.frame.has_places and not events.region.frame.has_places:
            raise QuakejaxError(f"The model {model.name} needs epicentres, and the catalog has none.")
        if self.geology is not None and self.geology != Geology():
            if not model.region.frame.on_earth:
                raise QuakejaxError("Geology needs a catalog in longitude and latitude.")
            model, doubts = self.geology._add_to(model, events)
        model = with_gaps(model, events.exclude)
        if self.in_time is not None:
            model, about_series = self.in_time._add_to(model, events)
            doubts += about_series
        if model.depths is not None:
            doubts += depth_doubts(events.catalog)
        return _hold(model, self.fix or {}), doubts

    def _fit(self, events: Selection, job: Job) -> FittedPointProcess:
        recipe, checkpoint = self.resolved(events), job.checkpoint("chains")
        with job.timed("fit"):
            model, doubts = recipe._build(events)
            events = as_detected(as_modelled(events, model), model)
            if self.method == "nuts" and self.draws is None:
                recipe = replace(recipe, draws=usual_draws(model))
            catalog = with_outside(events)
            say(
                *self._choices(recipe),
                *describe_margin(model, catalog),
                f"Fitting {model.name} by {self.method}.",
            )
            result = pp.fit(
                model,
                catalog,
                events.start,
                events.end,
                method=self.method,
                seed=job.seed,
                precision=job.precision,
                resolution=self.resolution,
                all_pairs=self.all_pairs,
                run_sampler=None if checkpoint is None else checkpointed(checkpoint),
                **recipe._sampling(),
            )
        return FittedPointProcess(
            result=replace(result, model=learnt_until(result.model, events.seen_until)),
            events=events,
            settings=recipe._settings() | {"model": model.name, "precision": job.precision},
            seed=job.seed,
            doubts=tuple(doubts),
        )

    def _sampling(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in ("priors", "chains", "draws", "warmup")}
        return {name: value for name, value in given.items() if value is not None}

    def _choices(self, resolved: Self) -> list[str]:
        return []

    def _settings(self) -> dict[str, Any]:
        settings = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "model"}
        if self.priors is not None:  # A numpyro distribution has no form in JSON.
            settings["priors"] = {name: _prior_as_text(prior) for name, prior in self.priors.items()}
        return settings


@dataclass(frozen=True, kw_only=True)
class _Preset(PointProcessRecipe):
    """The options that the library's own models share."""

    max_magnitude: float | None = None
    taper: bool = False
    strain: Release = "none"
    margin: float | None = None
    depth: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.margin is not None and not 0 <= self.margin < math.inf:
            raise QuakejaxError(f"{option('margin')} must be a distance in km, or 0, not {self.margin:g}.")
        if self.margin and self.strain != "none":
            raise QuakejaxError(
                f"A model with strain takes no {option('margin')}: no loading would balance what events "
                "outside the region release."
            )

    def resolved(self, events: Selection) -> Self:
        require(events, FEWEST_EVENTS)
        largest, limit = events.catalog.magnitude.max(), self.max_magnitude
        if limit is None:
            return replace(self, max_magnitude=usual_max_magnitude(largest, events.region))
        if not largest - 1e-6 - (1.0 if self.taper else 0.0) <= limit <= 12:
            raise QuakejaxError(
                f"{option('max_magnitude')} {limit:g} must be between the largest event's magnitude, "
                f"{largest:g}, and 12."
            )
        return self

    def _build(self, events: Selection) -> tuple[PointProcess, list[str]]:
        model, doubts = super()._build(events)
        if "mu" in (*model.fixed, *(self.priors or ())):
            return model, doubts
        model, about_background = with_usual_background(model, events)
        return model, doubts + about_background

    def _choices(self, resolved: Self) -> list[str]:
        return [choice("max_magnitude", resolved.max_magnitude, from_data=self.max_magnitude is None)]

    def _from_preset(
        self, preset: Callable[..., PointProcess], events: Selection, **own: Any
    ) -> PointProcess:
        # The magnitudes below Mc show best how completeness changes.
        catalog = events.all_magnitudes
        if self.margin != 0 and self.strain == "none":
            catalog = joined(catalog, outside_region(events))
        if self.strain != "none" and not events.region.frame.has_places:
            raise QuakejaxError(
                "A model with strain needs epicentres, and the catalog has none. etas and etas-plus without "
                "strain can be fitted in time alone."
            )
        known = (catalog, events.start, events.end)
        rules = {"mc": events.mc, "region": events.region, "bin_width": events.bin_width}
        model = preset(*known, **rules, max_magnitude=self.max_magnitude, tapered=self.taper, **own)
        if self.margin is not None:
            model = model.replace(margin=float(self.margin))
        if self.depth and model.depths is None:
            model = pp.with_depth(model, catalog, events.end, layer=events.depth)
        if self.strain == "none" or model.strain is not None:
            return model
        return pp.with_strain(model, *known, release=self.strain)


@dataclass(frozen=True, kw_only=True)
class Etas(_Preset):
    """The epidemic-type aftershock sequence model with a uniform background: the field's usual baseline.

    It takes the options of every `PointProcessRecipe`, such as `method`, and these.

    Attributes:
        max_magnitude: the upper limit of magnitudes. Default: that of a rupture as long as the region, at
            most 8, but above the largest event.
        taper: taper the magnitude law at `max_magnitude`, in place of a hard limit.
        strain: how events release strain: "exponential", "scaled" or "none".
        margin: in km. An M4 this near the region triggers inside it, and the reach grows tenfold with every
            two units of magnitude. Default: 10, or 0 with strain.
        depth: depth is a third coordinate.

    Example:
        >>> import quakejax as qj
        >>> recipe = qj.Etas(method="nuts", priors={"p": ("Normal", 1.1, 0.2)}, fix={"b": 1.0})
    """

    def _model(self, events: Selection) -> PointProcess:
        return self._from_preset(pp.etas, events)


@dataclass(frozen=True, kw_only=True)
class EtasPlus(_Preset):
    """The default: ETAS with a background map, incompleteness, and kernels that adapt to each sequence.

    It takes the options of `Etas`, and these.

    Attributes:
        location_error: in km, the narrowest kernel. Default: from the distances between epicentres.
        without: parts to leave out: "background", "incompleteness", "sequences", "elongation", "prior" and
            "adaptation".
        counts: marks to add to the usual ones, each a `kernels.Count`.
        effects: the marks that act on each parameter, such as {"temporal.p": ["burst"]}, in place of the
            usual table.

    Example:
        >>> import quakejax as qj
        >>> etas_with_a_map = qj.EtasPlus(without=("incompleteness", "sequences", "elongation"))
    """

    location_error: float | None = None
    without: tuple[str, ...] = ()
    counts: tuple[Count, ...] = ()
    effects: Mapping[str, Sequence[str]] | None = None

    def _model(self, events: Selection) -> PointProcess:
        without = (self.without,) if isinstance(self.without, str) else self.without
        return self._from_preset(
            pp.etas_plus,
            events,
            location_error=self.location_error,
            without=without,
            counts=self.counts,
            effects=self.effects,
        )

    def _settings(self) -> dict[str, Any]:
        counts = {
            count.name: [count.reach, str(count.days), count.weight, count.growth] for count in self.counts
        }
        return super()._settings() | {"counts": counts}


@dataclass(frozen=True, kw_only=True)
class Holden(_Preset):
    """The point process of Holden, Natvig, Sannan and Bungum, with aftershocks and strain.

    It takes the options of `Etas`, with strain on and no margin by default, and these.

    Attributes:
        aftershocks: False leaves out the aftershock term.
        smaller_only: aftershocks are smaller than their parent.
        smoothing: of the background map, in cells. The paper's 0 cannot forecast.

    Example:
        >>> import quakejax as qj
        >>> recipe = qj.Holden(strain="scaled", method="nuts")
    """

    strain: Release = "exponential"
    aftershocks: bool = True
    smaller_only: bool = False
    smoothing: float = 1.0

    def _model(self, events: Selection) -> PointProcess:
        own = {name: getattr(self, name) for name in ("aftershocks", "smaller_only", "depth", "smoothing")}
        return self._from_preset(
            pp.holden, events, strain=None if self.strain == "none" else self.strain, **own
        )


@dataclass(frozen=True, kw_only=True)
class OwnModel(PointProcessRecipe):
    """A point process of your own, with the options of every `PointProcessRecipe`.

    `fit(model, events)` is short for `fit(OwnModel(model=model), events)`.

    Attributes:
        model: a `PointProcess`, or a function that builds one from a `Selection`.

    Example:
        >>> import quakejax as qj
        >>> def whole_plane(events):
        ...     return qj.Etas().build(events).replace(whole_plane=True)
        >>> recipe = qj.OwnModel(model=whole_plane, method="nuts")
    """

    model: PointProcess | Callable[[Selection], PointProcess]

    def resolved(self, events: Selection) -> Self:
        model = self.model(events) if callable(self.model) else self.model
        if not isinstance(model, PointProcess):
            raise QuakejaxError(
                f"Cannot fit a {type(model).__name__}. Give a recipe such as EtasPlus(), a PointProcess, or "
                "a function that builds one from a Selection."
            )
        return replace(self, model=model)

    def _model(self, events: Selection) -> PointProcess:
        assert isinstance(self.model, PointProcess)
        return self.model


def _hold(model: PointProcess, fixed: Mapping[str, float]) -> PointProcess:
    try:
        return hold(model, fixed)
    except QuakejaxError as error:
        raise QuakejaxError(f"{option('fix')}: {error}") from None


def _prior_as_text(prior: Any) -> Any:
    if not hasattr(prior, "arg_constraints"):
        return prior
    arguments = ", ".join(f"{name}={getattr(prior, name)}" for name in prior.arg_constraints)
    return f"{type(prior).__name__}({arguments})"
