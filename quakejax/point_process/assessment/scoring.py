"""Score a frozen model on events that it sees one by one, as EarthquakeNPP does (Stockman et al.)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from quakejax.arrays import map_in_batches, pad, padded_size, with_float64
from quakejax.catalog import Catalog
from quakejax.compiling import one_thread_jit
from quakejax.display import Display, Displayed
from quakejax.errors import QuakejaxError
from quakejax.hindsight import warn_of_hindsight
from quakejax.kernels.events import Time, cast
from quakejax.point_process.adaptation import factors, footprints
from quakejax.point_process.adaptation.belief import Belief
from quakejax.point_process.adaptation.evidence import LOOKS
from quakejax.point_process.history import detection_state
from quakejax.point_process.likelihood.dataset import Dataset, interval_edges, prepare
from quakejax.point_process.likelihood.exact import (
    SMALLEST_RATE,
    amplitudes_of,
    event_background,
    log_magnitude_probability,
)
from quakejax.point_process.likelihood.pair_sums import (
    PairSum,
    event_rate,
    event_rate_of_any_magnitude,
    regional_rate,
    sum_pairs,
)
from quakejax.point_process.likelihood.timeline import Timeline, nodes_between
from quakejax.point_process.margin import in_region, source_events
from quakejax.point_process.model import PointProcess
from quakejax.point_process.modulated import Pieces, factor_at
from quakejax.point_process.parameters import as_arrays
from quakejax.point_process.strain.path import Intervals, exact_path
from quakejax.times import TimeLike, format_period, format_time, to_days

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Displayed):
    """The scored events, and the terms of each in nats.

    Attributes:
        log_rate: ln of the events per day in the region, just before the event.
        waited: the expected number of events since the one before.
        spatial_terms: ln of the density of the epicentre per km^2 (and per km of depth, if the model has it).
        magnitude_terms: ln of the chance of the event's magnitude bin, given its time and place and that it
            was detected. Magnitudes that are not rounded have a density instead. One that the law rules out
            costs 69 nats. The three terms add up to the event's log-likelihood.
    """

    events: Catalog
    log_rate: Float[np.ndarray, " events"]
    waited: Float[np.ndarray, " events"]
    spatial_terms: Float[np.ndarray, " events"]
    magnitude_terms: Float[np.ndarray, " events"] | float = np.nan

    @property
    def n_events(self) -> int:
        return len(self.events)

    @property
    def temporal_terms(self) -> Float[np.ndarray, " events"]:
        return self.log_rate - self.waited

    @property
    def temporal(self) -> float:
        """The mean temporal term."""
        return float(self.temporal_terms.mean())

    @property
    def spatial(self) -> float:
        """The mean spatial term."""
        return float(self.spatial_terms.mean())

    @property
    def magnitude(self) -> float:
        """The mean magnitude term."""
        return float(np.mean(self.magnitude_terms))

    @property
    def total(self) -> float:
        """The sum of `temporal` and `spatial`, as EarthquakeNPP ranks models. It leaves out `magnitude`."""
        return self.temporal + self.spatial

    def to_dataframe(self) -> "pd.DataFrame":
        """A row an event, with its `temporal`, `spatial` and `magnitude_term`."""
        return self.events.to_dataframe().assign(
            temporal=self.temporal_terms, spatial=self.spatial_terms, magnitude_term=self.magnitude_terms
        )

    @property
    def _shown(self) -> tuple[str, ...]:
        """The scores that mean something. Without places the spatial one is 0."""
        if self.events.frame.has_places:
            return "temporal", "spatial", "total", "magnitude"
        return "temporal", "magnitude"

    def _display(self) -> Display:
        period = format_period(self.events.time[0], self.events.time[-1])
        facts = {name: f"{getattr(self, name):.4f}" for name in self._shown}
        return Display(
            f"Scores of {self.n_events:,} events, {period}, in nats each (higher is better)", facts
        )


@with_float64
def score(
    model: PointProcess, catalog: Catalog, start: TimeLike, end: TimeLike, *, precision: str = "float32"
) -> Scores:
    """Score each event in [start, end) given all earlier ones, summing over every pair.

    A latent productivity is taken at its mean given those earlier events.

    The first event's wait runs from the event before it, or from `start` if there is none. A `start` before
    the model's `seen_until` gives a `HindsightWarning`.

    Example:
        >>> from quakejax import point_process as pp
        >>> from quakejax.example import example_catalog, example_model
        >>> catalog = example_catalog().select(start="2005")
        >>> scores = pp.score(example_model(), catalog, "2015", "2020")
        >>> scores.n_events == len(catalog.select(start="2015"))
        True
        >>> total = scores.temporal + scores.spatial  # Nats per event.
        >>> steep = pp.with_parameters(example_model(), {"b": 3.0})
        >>> pp.score(steep, catalog, "2015", "2020").magnitude < scores.magnitude
        True
    """
    model, start = as_arrays(model), to_days(start)
    warn_of_hindsight(model.seen_until, start)
    kept = source_events(model, catalog, end)
    earlier, scored = (
        np.flatnonzero(in_region(model, kept) & when) for when in (kept.time < start, kept.time >= start)
    )
    before = kept.time[earlier[-1]] if len(scored) and len(earlier) else start
    data = prepare(model, catalog, before, end, precision=precision, lapses=False)
    days = kept.time[scored]
    belief = Belief.of(model, kept, data.events, before)
    rate, expected = regional_counter(model, kept, data, days, belief)(model)
    of_any_magnitude = np.asarray(rate_at_events(model, data))[scored]
    if belief is not None:
        of_any_magnitude = of_any_magnitude + factors.at_events(model, data, belief, scored)
    if model.footprint_in_force is not None:
        of_any_magnitude = of_any_magnitude + footprints.at_events(model, data, belief, scored)
    density = of_any_magnitude / rate.whole
    density /= model.distance.km2_per_unit_area(kept.latitude[scored])
    if not model.region.frame.has_places:
        density = np.ones(len(scored))
    if not (density > 0).all():
        raise QuakejaxError(
            f"The model gives no chance to the event of {format_time(days[~(density > 0)][0])}: its "
            "background is zero there. Fit with a smoothed background."
        )
    magnitude_terms = np.asarray(log_magnitude_probabilities(model, data))[scored] - np.log(rate.detected)
    if any(trigger.smaller_only for trigger in model.triggers):
        allowed = np.asarray(rate_at_own_magnitudes(model, data))[scored]
        magnitude_terms += np.log(np.maximum(allowed / of_any_magnitude, SMALLEST_RATE))
    log_rate, waited = np.log(rate.whole * rate.detected), np.diff(expected, prepend=0.0)
    return Scores(kept[scored], log_rate, waited, np.log(density), magnitude_terms)


@with_float64
def expected_counts(
    model: PointProcess, catalog: Catalog, start: TimeLike, times: Float[np.ndarray, " times"]
) -> Float[np.ndarray, " times"]:
    """The integral of the region's rate from `start` to each time (days since 1970), given the catalog.

    At the events' own times these are the transformed times, a unit Poisson process if the model is right.
    """
    model, times = as_arrays(model), np.asarray(times, dtype=float)
    if times.min() < to_days(start):
        raise QuakejaxError(f"The time {format_time(times.min())} is before the start of the count.")
    end = times.max() + 1e-6
    data = prepare(model, catalog, start, end, pairs=False, lapses=False)
    kept = source_events(model, catalog, end)
    belief = Belief.of(model, kept, data.events, to_days(start))
    return regional_counter(model, kept, data, times, belief)(model)[1]


class _Rate(NamedTuple):
    whole: np.ndarray
    detected: np.ndarray


def regional_counter(
    model: PointProcess,
    kept: Catalog,
    data: Dataset,
    times: Float[np.ndarray, " times"],
    belief: Belief | None = None,
) -> Callable[[PointProcess], tuple[_Rate, Float[np.ndarray, " times"]]]:
    """From the model, at any parameters, to the region's rate just before each time and its integral so far.

    The rate is exact at events. Without a `belief`, any latent factor is taken at its mean, as in a fit.
    """
    edges = np.union1d(interval_edges(model, kept, data.eras.edges[0], times.max()), times)
    if belief is not None:
        edges = np.union1d(edges, np.clip(belief.time[:, None] + LOOKS, edges[0], edges[-1]))
    if model.modulations:
        edges = np.unique(Pieces.through(model, edges).edges)
    nodes, weights = nodes_between(edges)
    days = np.append(edges[0], np.column_stack([nodes, edges[1:]]))
    timeline = Timeline.at(days, kept.time)
    state = [pad(values, padded_size(len(days))) for values in detection_state(model, kept, days)]
    row, edge = np.searchsorted(kept.time, days), np.searchsorted(edges, times)
    at = edge * (nodes.shape[1] + 1)

    def count(model: PointProcess) -> tuple[_Rate, Float[np.ndarray, " times"]]:
        triggered, mean_background, last_background, detected = map(
            np.asarray, _rates(model, data, timeline, *state)
        )
        triggered, detected = triggered[: len(days)], detected[: len(days)]
        if belief is not None:
            triggered = triggered + factors.in_region(model, data, belief, days)
        factor = np.ones(len(days))
        if model.modulations:
            factor = np.asarray(_factor_at(model, Time.from_days(pad(days, len(state[0])))))[: len(days)]
        by_interval = ((triggered + mean_background[row] * factor) * detected)[1:].reshape(
            -1, nodes.shape[1] + 1
        )
        integral = np.append(0.0, np.cumsum(np.sum(by_interval[:, :-1] * weights, axis=1)))
        return _Rate(triggered[at] + last_background[row[at]] * factor[at], detected[at]), integral[edge]

    return count


_factor_at = one_thread_jit(factor_at)


@one_thread_jit
def _rates(
    model: PointProcess, data: Dataset, timeline: Timeline, level: Array, shadow: Array
) -> tuple[Array, ...]:
    path, triggered, detected = exact_path(model, data), jnp.zeros_like(level), jnp.ones_like(level)
    low, events, boundary, state = cast((model, data.events, data.boundary, (level, shadow)), data.precision)
    if model.triggers:
        amplitudes = jax.vmap(amplitudes_of, (None, 0, 0))(low, events, boundary)
        triggered = timeline.rates(Partial(regional_rate, low.triggers), (events, amplitudes), data.precision)
    if (detection := low.detection) is not None:
        detected = map_in_batches(
            lambda at: detection.share(low.magnitudes, *at), state, on_cpu=256, on_gpu=2**18
        )
    mean_background = path.integral / jnp.maximum(Intervals.of(model, data).duration, 1e-30)
    return triggered, mean_background, path.rate, detected


@one_thread_jit
def rate_at_events(model: PointProcess, data: Dataset) -> Float[Array, " events"]:
    """Events of any magnitude, detected or not, per day and unit area at each scored event."""
    return _with_background(Partial(event_rate_of_any_magnitude, model), model, data)


@one_thread_jit
def rate_at_own_magnitudes(model: PointProcess, data: Dataset) -> Float[Array, " events"]:
    """The same from only those sources that allow an event of that size."""
    return _with_background(Partial(event_rate, model.distance, model.triggers), model, data)


def _with_background(from_parent: Partial, model: PointProcess, data: Dataset) -> Float[Array, " events"]:
    rate = event_background(model, data.events, data.targets) * jnp.exp(exact_path(model, data).log_factor)
    if not model.triggers:
        return rate
    events = cast(data.events, data.precision)
    return rate + sum_pairs(PairSum(from_parent, events, events), data.tiles)


@one_thread_jit
def log_magnitude_probabilities(model: PointProcess, data: Dataset) -> Float[Array, " events"]:
    """ln[p(m) q] of each scored event."""
    rows = (data.events, data.targets)
    return map_in_batches(log_magnitude_probability(model), rows, on_cpu=8192, on_gpu=2**18)
