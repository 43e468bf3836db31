"""Simulation generation by generation, for models in which an event's children depend on it alone."""

import numpy as np

from quakejax.point_process.simulation.ensemble import TIME
from quakejax.point_process.simulation.sources import Batch, Events, Sources, with_marks


def simulate_by_generation(sources: Sources, batch: Batch) -> Events:
    """The events of a batch of catalogs, in no order."""
    generations: list[Events] = []
    counts = np.zeros(len(batch), int)
    latest = sources.founders(batch)
    while len(latest.catalog):
        generations.append(latest)
        counts += np.bincount(latest.catalog, minlength=len(batch))
        if (too_many := counts > batch.limit).any():
            batch.stop(too_many)
            for index in np.flatnonzero(too_many):
                # Ending the catalog at the first event too many keeps it exact up to that time.
                times = np.concatenate([each.rows[each.catalog == index, TIME] for each in generations])
                batch.end[index] = np.partition(times, batch.limit)[batch.limit]
                counts[index] = np.sum(times < batch.end[index])
            generations = [_before_end(Events.join(generations[:-1]), batch), _before_end(latest, batch)]
        catalog, rows = generations[-1]
        latest = sources.children(
            Events(catalog, with_marks(sources.ensemble, sources.blocks, rows)), rows[:, TIME], batch
        )
    return Events.join(generations)


def _before_end(events: Events, batch: Batch) -> Events:
    return events.where(events.rows[:, TIME] < batch.end[events.catalog])
