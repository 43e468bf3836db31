"""What a backtest found, as numbers and as sentences for the console, the report and summary.json."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from quakejax.catalog import MAGNITUDE_TOLERANCE, Catalog
from quakejax.errors import QuakejaxError
from quakejax.evaluation.scores import Estimate, block_bootstrap, brier_score
from quakejax.evaluation.track_record import TESTS, TrackRecord, Windows
from quakejax.geometry import Grid
from quakejax.notices import option
from quakejax.point_process import Fit
from quakejax.times import format_time, to_datetime64

STACK = "stack"
PARTS = ("number", "spatial", "magnitude")
TEST_TITLES = [test.replace("_", "-").capitalize() for test in TESTS]

_FEWEST_BLOCKS = 10
_MOST_UNREACHED = 0.1
_DOMINANT_SHARE = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """Every model's record over the same windows. The first is the reference, and the last may be the stack.

    Attributes:
        weights: of the models in the stack.
        fits: each model's fits in order of time; none for a function.
        events: those that were scored.
        active: the windows that followed more than `active_above` events in as long a time.
        magnitudes: those whose chances were checked.
        source: the catalog's files.
        doubts: the warnings that were given along the way.
    """

    records: Mapping[str, TrackRecord]
    weights: Float[np.ndarray, "windows models"]
    fits: Mapping[str, Sequence[Fit]]
    starts: Float[np.ndarray, " windows"]
    ends: Float[np.ndarray, " windows"]
    events: Catalog
    active: Bool[np.ndarray, " windows"]
    active_above: int
    magnitudes: Sequence[float]
    mc: float
    grid: Grid
    n_catalogs: int
    block_days: float
    seed: int
    source: str
    doubts: tuple[str, ...]

    @property
    def reference(self) -> str:
        return next(iter(self.records))

    @property
    def observed(self) -> np.ndarray:
        return self.records[self.reference].observed

    @cached_property
    def subsets(self) -> dict[str, Windows]:
        return {"all": np.ones_like(self.active), "quiet": ~self.active, "active": self.active}

    @cached_property
    def struck(self) -> Bool[np.ndarray, "windows magnitudes"]:
        """Whether each window had an event of each large magnitude."""
        largest = np.full(len(self.starts), -np.inf)
        np.maximum.at(largest, self.records[self.reference].window, self.events.magnitude)
        return largest[:, None] >= np.array(self.magnitudes) - MAGNITUDE_TOLERANCE

    def gains(self, name: str, over: str | None = None, part: str = "total") -> Float[np.ndarray, " windows"]:
        """In nats for each window."""
        ours, theirs = (pick(self.records, each, "model").scores() for each in (name, over or self.reference))
        return pick(ours, part, "part") - theirs[part]

    def gain(self, name: str, over: str | None = None, part: str = "total", windows: str = "all") -> Estimate:
        """In nats per event. NaN if those windows had no event."""
        chosen, gains = pick(self.subsets, windows, "windows"), self.gains(name, over, part)
        if not self.observed[chosen].any():
            return Estimate(np.nan, np.nan, np.nan)
        if name == (over or self.reference):
            return Estimate(0.0, 0.0, 0.0)
        return block_bootstrap(
            gains[chosen],
            self._blocks[chosen],
            block_days=1.0,
            counts=self.observed[chosen],
            seed=self.seed,
        )

    def passed(self, name: str, windows: str = "all") -> dict[str, float]:
        """The share of tested windows that passed each test. NaN if none could be tested."""
        passes = pick(self.records, name, "model").passes(pick(self.subsets, windows, "windows"))
        return {test: passed / tested if tested else np.nan for test, (passed, tested) in passes.items()}

    @cached_property
    def measures(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By subset of the windows, then by model."""
        return {
            windows: {name: self._measures(name, windows) for name in self.records}
            for windows in self.subsets
        }

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found, count = list(self.doubts), len(self.events)
        blocks = len(np.unique(self._blocks[self.observed > 0]))
        if len(self.records) > 1 and blocks < _FEWEST_BLOCKS:
            found.append(
                f"The events fall in too few blocks of {self.block_days:g} days, {blocks}, for the intervals "
                "to be trusted. Test a longer period."
            )
        elif (
            len(self.records) > 1 and np.bincount(self._blocks, self.observed).max() > _DOMINANT_SHARE * count
        ):
            found.append(
                f"One block of {self.block_days:g} days holds most of the events, so the gains tell mainly "
                "of one sequence. See the quiet and the active windows apart."
            )
        for name in self.fits:
            if (stopped := self.records[name].stopped).any():
                found.append(
                    f"{name}: {stopped.sum():,} of {self.n_catalogs * len(stopped):,} catalogs ran away and "
                    "were cut short. They inflate its expected counts, on which the Poisson gain and the "
                    "pseudo-likelihood test rest."
                )
        unreached = {name: int(self.records[name].unreached.sum()) for name in self.fits}
        if max(unreached.values()) > _MOST_UNREACHED * count:
            by_model = ", ".join(f"{number:,} for {name}" for name, number in unreached.items())
            found.append(
                f"Of {count:,} events, many fell in cells that no catalog reached: {by_model}. As in pyCSEP, "
                "the spatial and pseudo-likelihood tests leave them out, which flatters a model. The gains "
                f"count them. Simulate more catalogs, or raise {option('cell_size')}."
            )
        return tuple(found)

    @property
    def headline(self) -> str:
        return (
            f"{len(self.starts):,} windows from {format_time(self.starts[0])[:16]} to "
            f"{format_time(self.ends[-1])[:16]}, with {len(self.events):,} events of M >= {self.mc:g}"
        )

    def verdicts(self) -> list[str]:
        """A sentence on each model against the first."""
        lines = []
        for name in list(self.records)[1:]:
            gain, subject = self.gain(name), "The stack" if name == STACK else name
            if gain.low > 0:
                outcome = f"forecast better than {self.reference}"
            elif gain.high < 0:
                outcome = f"forecast worse than {self.reference}"
            else:
                outcome = f"cannot be told from {self.reference}"
            lines.append(f"{subject} {outcome}: {gain_text(gain)} nats per event.")
        return lines

    def table(self, windows: str = "all") -> tuple[list[str], list[list[Any]]]:
        """Each model's gain and pass rates."""
        rows = []
        for name, record in self.records.items():
            found = self.measures[windows][name]
            gain = gain_text(Estimate(found["gain"], *found["gain_interval"]))
            passes = [share_text(*counts) for counts in record.passes(self.subsets[windows]).values()]
            rows.append([name, None if name == self.reference else gain, *passes])
        return ["Model", f"Gain over {self.reference} (95%)", *TEST_TITLES], rows

    def summary(self) -> dict[str, Any]:
        def entry(name: str) -> dict[str, Any]:
            return self.measures["all"][name] | {
                windows: self.measures[windows][name] for windows in ("quiet", "active")
            }

        models = {
            name: entry(name) | {"fits": [_fit_summary(fit) for fit in fits]}
            for name, fits in self.fits.items()
        }
        stack = None
        if STACK in self.records:
            stack = entry(STACK) | {"weights": dict(zip(self.fits, self.weights[-1].tolist(), strict=True))}
        return {
            "reference": self.reference,
            "n_windows": len(self.starts),
            "n_events": len(self.events),
            "active_above": self.active_above,
            "models": models,
            "stack": stack,
            "warnings": self.warnings,
        }

    def columns(self) -> dict[str, np.ndarray]:
        """A row for each model and window."""
        parts = []
        for name, record in self.records.items():
            part = {
                "model": np.full(len(self.starts), name, dtype=object),
                "start": self.starts,
                "end": self.ends,
                "active": self.active,
                "observed": record.observed,
                "expected": record.expected,
                **dict(zip(("low", "median", "high"), record.quantiles.T, strict=True)),
                "gain": self.gains(name),
                "unreached": record.unreached,
                "stopped": record.stopped,
            }
            for index, test in enumerate(TESTS):
                part[f"{test}_p"] = record.p_value[:, index]
                part[f"{test}_delta1"] = record.at_least[:, index]
                part[f"{test}_delta2"] = record.at_most[:, index]
            for index, size in enumerate(self.magnitudes):
                part[f"chance_m{size:g}"] = record.chance[:, index]
            parts.append(part)
        return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}

    def table_of_windows(self) -> dict[str, np.ndarray]:
        """The `columns`, with dates, for a file."""
        columns = self.columns()
        return columns | {name: to_datetime64(columns[name]) for name in ("start", "end")}

    @cached_property
    def _blocks(self) -> np.ndarray:
        """Each window's block. A start on a block's edge must not slip into the one before by rounding."""
        return ((self.starts - self.starts[0] + 1e-7) // self.block_days).astype(int)

    def _measures(self, name: str, windows: str) -> dict[str, Any]:
        record, chosen = self.records[name], self.subsets[windows]
        gain, molchan, count = self.gain(name, windows=windows), record.molchan(chosen), self.observed[chosen]
        low, _, high = record.quantiles[chosen].T
        large = {}
        for index, size in enumerate(self.magnitudes):
            chance, struck = record.chance[chosen, index], self.struck[chosen, index]
            brier = float(brier_score(chance, struck).mean()) if chosen.any() else np.nan
            large[f"{size:g}"] = {
                "expected": float(chance.sum()),
                "observed": int(struck.sum()),
                "brier": brier,
            }
        events = count.sum() or np.nan
        return {
            "gain": gain.value,
            "gain_interval": [gain.low, gain.high],
            "gain_parts": {part: float(self.gains(name, part=part)[chosen].sum() / events) for part in PARTS},
            "poisson_gain": float(self.gains(name, part="poisson")[chosen].sum() / events),
            "passed": self.passed(name, windows),
            "tested": {test: tested for test, (_, tested) in record.passes(chosen).items()},
            "windows": int(chosen.sum()),
            "observed": int(count.sum()),
            "expected": float(record.expected[chosen].sum()),
            "coverage": float(np.mean((low <= count) & (count <= high))) if chosen.any() else np.nan,
            "large_events": large,
            "area_skill": np.nan if molchan is None else molchan.area_skill,
            "unreached": int(record.unreached[chosen].sum()),
        }


def pick(choices: Mapping[str, Any], name: str, what: str) -> Any:
    if name not in choices:
        raise QuakejaxError(f"The {what} must be one of {', '.join(choices)}, not {name!r}.")
    return choices[name]


def gain_text(gain: Estimate) -> str:
    if np.isnan(gain.value):
        return "no events"
    if np.isinf(gain.low):
        return f"{gain.value:+.3f} (no interval)"
    return f"{gain.value:+.3f} ({gain.low:+.3f} to {gain.high:+.3f})"


def share_text(passed: int, tested: int) -> str | None:
    return f"{passed / tested:.1%} of {tested:,}" if tested else None


def _fit_summary(fit: Fit) -> dict[str, Any]:
    return {
        "method": fit.method,
        "end": format_time(fit.end) if np.isfinite(fit.end) else None,
        "n_events": fit.n_events,
        "converged": fit.converged,
        "branching_ratio": fit.branching_ratio,
        "parameters": {name: row["estimate"] for name, row in fit.table().items()},
    }
