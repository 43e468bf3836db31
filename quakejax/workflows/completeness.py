"""The eras of completeness that declustering and long-term rates allow for."""

from collections.abc import Mapping

import numpy as np

from quakejax.errors import QuakejaxError
from quakejax.kernels.magnitude import GutenbergRichter
from quakejax.magnitudes import Eras
from quakejax.notices import option
from quakejax.point_process.presets.etas_plus import completeness_steps
from quakejax.point_process.presets.setting import Setting
from quakejax.selection import Selection, account
from quakejax.selection.checks import Kind
from quakejax.times import TimeLike, format_time, to_days

CompletenessTable = Mapping[TimeLike, float]
"""From each time on, the smallest magnitude that is complete."""

_MOST_ERAS_SHOWN = 12


def over_all_eras(events: Selection, given: CompletenessTable | None) -> Selection:
    """Eras are allowed for, so a default start sets aside neither history nor the incomplete years."""
    events = account.from_beginning(events, keep_strays=given is not None)
    account.refuse_gaps(events, "Declustering, with its long-term rates,")
    return account.allowing_for(events, [Kind.INCOMPLETE_ERA])


def completeness_eras(events: Selection, given: CompletenessTable | None) -> Eras:
    """The eras within the period, none below its mc. Without a table they are those that ETAS-plus finds."""
    if given is None:
        law = GutenbergRichter(events.mc, events.bin_width)
        setting = Setting(events.catalog, events.start, events.end, events.region, law)
        if (steps := completeness_steps(events.all_magnitudes, setting)) is None:
            return Eras((events.start,), (events.mc,))
        starts, levels = np.append(-np.inf, steps.changes), np.asarray(steps.levels)
    else:
        starts, levels = _read_table(given, events)
    first = max(int(np.searchsorted(starts, events.start, side="right")) - 1, 0)
    within = slice(first, int(np.searchsorted(starts, events.end)))
    starts, levels = np.maximum(starts[within], events.start), np.maximum(levels[within], events.mc)
    return Eras(tuple(starts.tolist()), tuple(levels.round(6).tolist()))


def eras_text(eras: Eras) -> str:
    """As --completeness takes them, unless there are too many to read."""
    if len(eras.mc) > _MOST_ERAS_SHOWN:
        return f"{len(eras.mc):,} eras, from M {min(eras.mc):g} to {max(eras.mc):g}"
    pairs = zip(eras.starts, eras.mc, strict=True)
    return ",".join(f"{format_time(start)[:10]}={level:g}" for start, level in pairs)


def _read_table(given: CompletenessTable, events: Selection) -> tuple[np.ndarray, np.ndarray]:
    name = option("completeness")
    if not isinstance(given, Mapping) or not given:
        raise QuakejaxError(f'{name} gives each era\'s start its magnitude, as in {{"1932": 4, "1981": 3}}.')
    if any(isinstance(time, int) for time in given):
        raise QuakejaxError(f'Write the years of {name} as text, as in "1981": a number is days since 1970.')
    starts, levels = np.array(sorted((to_days(time), float(level)) for time, level in given.items())).T
    if not np.isfinite(levels).all():
        raise QuakejaxError(f"Each era of {name} needs a magnitude.")
    if starts[0] > events.start:
        raise QuakejaxError(
            f"{name} begins on {format_time(starts[0])}, after the period does, on "
            f"{format_time(events.start)}. Add an earlier era, or begin later with {option('start')}."
        )
    return starts, levels
