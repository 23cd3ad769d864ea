"""Streams that can trade places. Some optimum has their rates in rising order, so a search may assume that."""

import numpy as np

from ..._outage.separable import SeparableModel
from ..._validation import Floats
from ..program.cones import Indices
from ..task import Task


def interchangeable(task: Task) -> Indices:
    """For each stream of a joint task, the first stream that it can be swapped with, which may be itself."""
    streams, program, rows = task.model, task.program, task.rows
    leaders = np.arange(len(streams))
    if program.cones.blocks or not isinstance(streams, SeparableModel):
        return leaders
    alike = streams.interchangeable()
    if alike.sum() == len(streams):
        return leaders

    # Every row as [entries, limit, kind]: the constraints, the objective, then the outage rows.
    kinds = np.concatenate([np.arange(len(program.limits)) < program.cones.zero, [2], 3 + rows.minimized])
    masks = np.zeros((len(rows), len(program.cost)))
    masks[:, task.rate.columns] = rows.masks
    masks[rows.by_variable] = -1.0
    limits = np.concatenate([program.limits, [0.0], rows.log_bounds])
    table = np.column_stack([np.vstack([program.matrix, program.cost, masks]), limits, kinds]) + 0.0
    columns = np.array([task.power.columns, task.rate.columns])
    for stream, first in enumerate(alike.argmax(axis=1)):
        if first != stream and _unchanged_by_swap(table, columns[:, first], columns[:, stream]):
            leaders[stream] = first
    return leaders


def _unchanged_by_swap(table: Floats, one: Indices, other: Indices) -> bool:
    touched = table[np.count_nonzero(table[:, one] != table[:, other], axis=1) > 0]
    swapped = touched.copy()
    swapped[:, one], swapped[:, other] = touched[:, other], touched[:, one]
    return {row.tobytes() for row in touched} == {row.tobytes() for row in swapped}
