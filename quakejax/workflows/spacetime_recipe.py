"""The recipe of the space-time model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

import numpy as np
from numpyro.distributions import Distribution

from quakejax.catalog import MAGNITUDE_TOLERANCE
from quakejax.errors import QuakejaxError
from quakejax.notices import choice, option, say
from quakejax.selection import Selection
from quakejax.selection.account import allowing_for, from_beginning, from_completion, refuse_gaps, require
from quakejax.selection.checks import Kind
from quakejax.spacetime import Gibbs, Hamiltonian, Layout, build_model, fit_spacetime
from quakejax.spacetime.forecasts import check_forecast
from quakejax.spacetime.layout import SAME_TIME, describe_period
from quakejax.spacetime.priors import describe_prior
from quakejax.spacetime.samplers import Sampler
from quakejax.times import TimeLike, format_time, to_days
from quakejax.workflows import spacetime_layout
from quakejax.workflows.base import Job, Recipe
from quakejax.workflows.spacetime import FittedSpacetime

FEWEST_EVENTS = 10
_SAMPLERS = ("hamiltonian", "gibbs", "single-site")
_OF_THE_LAYOUT = ("cell_km", "step_days", "depths", "limits", "reset_magnitude")
_OF_THE_SAMPLER = ("chains", "warmup", "draws", "exact", "antithetic")


@dataclass(frozen=True, kw_only=True)
class Spacetime(Recipe):
    """The gridded space-time model of Holden et al., section 3, for `quakejax.fit`.

    Its data are the largest magnitude in each cell and time step. Events before the selection's start are
    not used. What is None is chosen from the data.

    Attributes:
        cell_km: the side of a cell. Default: about 120 cells in all.
        step_days: the longest time step. Default: about 240 steps in all.
        depths: the boundaries of layers in km, for a 3-D grid, as in (0, 8, 30).
        limits: the detection limit from each time on, as in {"1932": 4.0, "1971": 3.0}. Default: Mc.
        reset_magnitude: the least that releases a cell's strain. Default: the highest limit.
        layout: a `spacetime.Layout` of your own, in place of the five options above.
        magnitude: the least that is forecast and scored. Default: the highest limit.
        second_run_from: fit in two runs, with the first posterior as the second prior.
        link: the law of the largest magnitude. "gumbel" agrees with Gutenberg-Richter.
        cycle_days: add a long-term cycle of this period.
        unbounded: leave the short-term coefficients free, as in the paper, so that forecasts can explode.
        priors: by parameter, a NumPyro distribution, a list such as ["HalfNormal", 0.1], or a fixed value.
        sampler: "hamiltonian", or "gibbs" or "single-site", which mix slowly. A `spacetime.Hamiltonian` or
            `spacetime.Gibbs` of your own takes the place of the five options below.
        chains: by default 2 on a CPU, and 4 on each GPU.
        warmup: the iterations of each chain that are discarded.
        draws: of each chain.
        exact: give the strain a noise term at every step, and not in 48 blocks. Slower.
        antithetic: couple Gibbs chains in mirrored pairs.

    Example:
        >>> import quakejax as qj
        >>> from quakejax.example import example_catalog
        >>> past, later = qj.select(example_catalog(), mc=3.0).split("2015")
        >>> qj.Spacetime(cell_km=50).resolved(past).magnitude
        3.0
        >>> fit = qj.fit(qj.Spacetime(cell_km=50), past)  # doctest: +SKIP
    """

    cell_km: float | None = None
    step_days: float | None = None
    depths: Sequence[float] | None = None
    limits: Mapping[Any, float] | None = None
    reset_magnitude: float | None = None
    layout: Layout | None = None
    magnitude: float | None = None
    second_run_from: TimeLike | None = None
    link: Literal["gaussian", "gumbel"] = "gaussian"
    cycle_days: float | None = None
    unbounded: bool = False
    priors: Mapping[str, Any] | None = None
    sampler: Literal["hamiltonian", "gibbs", "single-site"] | Sampler = "hamiltonian"
    chains: int | None = None
    warmup: int = 150
    draws: int = 2000
    exact: bool = False
    antithetic: bool = False

    def __post_init__(self) -> None:
        spacetime_layout.check_positive(cell_km=self.cell_km, step_days=self.step_days)
        if self.depths is not None:
            object.__setattr__(self, "depths", _read_depths(self.depths))
        self._limits_by_day()
        if not isinstance(self.priors, Mapping | None):
            raise QuakejaxError('priors go by name, as in {"strain_sd": ["HalfNormal", 0.1]}.')
        if self.layout is not None:
            self._refuse_beside("layout", _OF_THE_LAYOUT)
        if isinstance(self.sampler, Sampler):
            self._refuse_beside("sampler", _OF_THE_SAMPLER)
        elif self.sampler not in _SAMPLERS:
            raise QuakejaxError(f"The sampler is one of {', '.join(_SAMPLERS)}, not {self.sampler!r}.")
        elif self.antithetic and self.sampler == "hamiltonian":
            raise QuakejaxError(f"{option('antithetic')} needs {option('sampler')} gibbs or single-site.")

    def _prepared(self, events: Selection) -> Selection:
        if not events.region.frame.on_earth:
            raise QuakejaxError(
                "The space-time model needs epicentres on the Earth, and the catalog has none."
            )
        kinds = [Kind.TIED_TIMES, Kind.ROUNDED_PLACES]
        if self.limits or self.layout is not None:
            events, kinds = from_beginning(events), [*kinds, Kind.INCOMPLETE_ERA, Kind.CHANGE_OF_B]
        events = from_completion(events)
        refuse_gaps(events, "The space-time model")
        return allowing_for(events, kinds)

    def resolved(self, events: Selection) -> Self:
        return replace(self, **self._choices(self._prepared(events)))

    def lay_out(self, events: Selection) -> Layout:
        """The cells and steps that this recipe would fit to these events."""
        events = self._prepared(events)
        recipe, limits = self.resolved(events), self._limits_by_day()
        lowest = min(limits.values(), default=events.mc) if self.layout is None else min(self.layout.eras)
        if lowest < events.mc - MAGNITUDE_TOLERANCE:
            raise QuakejaxError(
                f"The detection limit {lowest:g} is below {option('mc')} {events.mc:g}. Lower {option('mc')}."
            )
        if self.layout is not None:
            return _own_layout(self.layout, events)
        assert recipe.cell_km is not None and recipe.step_days is not None
        return spacetime_layout.lay_out(
            events,
            cell_km=recipe.cell_km,
            step_days=recipe.step_days,
            depths=self.depths,
            limits=limits,
            reset_magnitude=recipe.reset_magnitude,
            second_run_from=self.second_run_from,
        )

    def _announced(self, events: Selection) -> Self:
        """`resolved`, with each choice said."""
        say(*(choice(name, value, from_data=True) for name, value in self._choices(events).items()))
        return self.resolved(events)

    def _fit(self, events: Selection, job: Job) -> FittedSpacetime:
        require(events, FEWEST_EVENTS)
        recipe, layout = self._announced(events), self.lay_out(events)
        assert recipe.magnitude is not None
        check_forecast(layout, layout.edges[-1] + np.array([0, layout.unit_days]), recipe.magnitude)
        model = build_model(
            layout, link=self.link, priors=self.priors, cycle_days=self.cycle_days, bounded=not self.unbounded
        )
        say(f"Fitting {layout.describe_size()}.", *_unused(events, layout))
        with job.timed("sampling"):
            result = fit_spacetime(
                layout,
                events.targets,
                model=model,
                sampler=self._sampler(),
                second_run_from=self.second_run_from,
                seed=job.seed,
                precision=job.precision,
                checkpoints=job.checkpoint,
            )
        settings = {"precision": job.precision, **recipe._settings(), "chains": len(result.parameters.mean)}
        return FittedSpacetime(result=result, events=events, settings=settings, seed=job.seed)

    def _settings(self) -> dict[str, Any]:
        settings = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "layout"}
        settings["limits"] = {format_time(day): m for day, m in self._limits_by_day().items()} or None
        if self.second_run_from is not None:
            settings["second_run_from"] = format_time(to_days(self.second_run_from))
        settings["priors"] = {
            name: describe_prior(prior) if isinstance(prior, Distribution) else prior
            for name, prior in (self.priors or {}).items()
        }
        if isinstance(own := self.sampler, Sampler):
            settings |= {name: getattr(own, name, False) for name in _OF_THE_SAMPLER}
            settings |= {"sampler": own.name, "exact": isinstance(own, Hamiltonian) and own.blocks is None}
        return settings

    def _choices(self, events: Selection) -> dict[str, Any]:
        if self.layout is not None:
            usual = {"magnitude": max(self.layout.eras)}
        else:
            highest = max([events.mc, *self._limits_by_day().values()])
            usual = {
                "cell_km": spacetime_layout.usual_cell_km(events),
                "step_days": spacetime_layout.usual_step_days(events),
                "reset_magnitude": highest,
                "magnitude": highest,
            }
        return {name: value for name, value in usual.items() if getattr(self, name) is None}

    def _sampler(self) -> Sampler:
        if isinstance(self.sampler, Sampler):
            return self.sampler
        lengths: dict[str, Any] = {"chains": self.chains, "warmup": self.warmup, "draws": self.draws}
        if self.sampler != "hamiltonian":
            return Gibbs(**lengths, blocked=self.sampler == "gibbs", antithetic=self.antithetic)
        return Hamiltonian(**lengths, blocks=None) if self.exact else Hamiltonian(**lengths)

    def _limits_by_day(self) -> dict[float, float]:
        # A year written as a number would be read as days since 1970.
        if isinstance(self.limits, Mapping | None) and not any(type(t) is int for t in self.limits or ()):
            limits = sorted((to_days(time), float(limit)) for time, limit in (self.limits or {}).items())
            if all(math.isfinite(day + limit) for day, limit in limits):
                return dict(limits)
        raise QuakejaxError(f'Cannot read limits={self.limits!r}. Write it as {{"1932": 4.0, "1971": 3.0}}.')

    def _refuse_beside(self, own: str, replaced: Sequence[str]) -> None:
        given = [f.name for f in fields(self) if f.name in replaced and getattr(self, f.name) != f.default]
        if given:
            raise QuakejaxError(f"A {own} of your own settles {', '.join(given)}. Set it there.")


def _read_depths(depths: Any) -> tuple[float, ...]:
    try:
        if not isinstance(depths, str):
            return tuple(float(depth) for depth in depths)
    except (TypeError, ValueError):
        pass
    raise QuakejaxError(f"Cannot read depths={depths!r}. Give rising depths in km, as in (0, 8, 30).")


def _own_layout(layout: Layout, events: Selection) -> Layout:
    """Where the selection has no events, the model would take it that none had happened."""
    if layout.edges[0] < events.start - SAME_TIME or layout.edges[-1] > events.end + SAME_TIME:
        raise QuakejaxError(
            f"The layout's steps, {describe_period(layout.edges)}, reach outside the selection's period, "
            f"{describe_period(np.array([events.start, events.end]))}."
        )
    if layout.bin_width != events.bin_width:
        raise QuakejaxError(
            f"The layout has bin_width={layout.bin_width:g}, and the selection {events.bin_width:g}. "
            "Give both the same."
        )
    if math.isfinite(events._choices_seen_until) and layout.seen_until is None:
        layout = replace(layout, seen_until=events.estimated_until)
    if layout.region is None:
        return replace(layout, region=events.region)
    is_covered = events.region.polygon.buffer(1e-6).covers(layout.region.polygon)
    if not is_covered and "region" not in events.from_data:
        raise QuakejaxError(
            f"The layout's region, {layout.region}, reaches outside the selection's, {events.region}."
        )
    return layout


def _unused(events: Selection, layout: Layout) -> list[str]:
    targets = events.targets
    in_steps = targets.select(start=layout.edges[0], end=layout.edges[-1])
    cell = layout.grid.cell_of(in_steps.longitude, in_steps.latitude)
    in_cells = in_steps[(cell >= 0) & layout.covered[cell]]
    limit = layout.step_limits[layout.edges[1:-1].searchsorted(in_cells.time, side="right")]
    counts = {
        "outside the layout's cells or steps": len(targets) - len(in_cells),
        "below the detection limit of their time": (in_cells.magnitude < limit - MAGNITUDE_TOLERANCE).sum(),
    }
    return [f"Not used: {count:,} events {reason}." for reason, count in counts.items() if count]
