"""A neural temporal kernel as a table for each draw, since sampling it directly takes thousands of passes."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp

from quakejax.compiling import tuned_jit
from quakejax.kernels.events import take
from quakejax.kernels.lag_table import COARSE_TABLE, LagTable, is_worth_a_table
from quakejax.point_process.model import PointProcess
from quakejax.point_process.parameters import Named, with_parameters

Tables = dict[int, LagTable]
"""Stacked over the draws, by the index of the trigger."""


def tables_of(model: PointProcess, draws: Named) -> Tables:
    chosen = tuple(index for index, trigger in enumerate(model.triggers) if is_worth_a_table(trigger))
    return jax.device_get(_tables(model, draws, chosen)) if chosen else {}


def with_tables(model: PointProcess, tables: Tables, draw: Any) -> PointProcess:
    triggers = list(model.triggers)
    for index, stack in tables.items():
        table = jax.tree.map(jnp.asarray, stack).of_draw(draw)
        triggers[index] = dataclasses.replace(triggers[index], temporal=table)
    return model.replace(triggers=tuple(triggers)) if tables else model


@functools.partial(tuned_jit, static_argnums=2)
def _tables(model: PointProcess, draws: Named, chosen: tuple[int, ...]) -> Tables:
    def of_draw(row: Any) -> Tables:
        triggers = with_parameters(model, take(draws, row)).triggers
        return {index: LagTable.of(triggers[index].temporal, COARSE_TABLE) for index in chosen}

    return jax.lax.map(of_draw, jnp.arange(max([1, *map(len, draws.values())])))
