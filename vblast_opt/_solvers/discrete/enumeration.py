"""The best choice of one level for each stream, when the objective and the constraints are sums over the streams.

A table is (points, tables, streams, levels), and its value at a choice is the sum of one entry for each stream. The
choices are listed stream by stream, for all points at once, and a partial choice is dropped as soon as no completion
can stay under a ceiling. The ceiling starts at a Lagrangian bound and rises until some choice is under it.
"""

from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..local.tolerances import NOISE
from ..program.cones import Flags, Indices

TABLE_GAP = 5e-7
"""Sums from a rate table can lie much closer together than the usual gap, so the search tells them apart."""
LARGEST_ENTRY = 1e150
"""Entries are cut down to this, so that a product of two is finite."""
LOG_LARGEST = float(np.log(LARGEST_ENTRY))
_BISECTIONS, _PRICED_ROWS = 15, 3
_SLOW_RISES = 8  # after these the ceiling's step is squared, since there may be no choice at all


class Choices(NamedTuple):
    indices: Indices
    """(points, streams)."""
    values: Floats
    """The greatest of the objectives at that choice; infinite if no choice is under the ceiling."""
    overflowed: Flags
    """Where there were too many partial choices to tell."""


def best_choices(objectives: Floats, rows: Floats, possible: Flags, ceilings: Floats, most_states: int) -> Choices:
    """Minimise the greatest of the `objectives`, with each of the `rows` at most 0, among the `possible` levels."""
    points, streams = possible.shape[:2]
    objectives, rows = (np.where(possible[:, None], part, np.inf) for part in (objectives, rows))
    priced = _lagrangian(objectives[:, -1], np.where(possible[:, None], rows, 0.0))
    tables = np.concatenate([priced[:, None], objectives, rows], axis=1)
    least = tables.min(axis=3)
    index = np.flatnonzero(np.isfinite(least).all(axis=(1, 2)))
    found = Choices(np.zeros((points, streams), np.intp), np.full(points, np.inf), np.zeros(points, bool))
    tables, least, costs = tables[index] - least[index, :, :, None], least[index], 1 + objectives.shape[1]
    floors = least.sum(axis=2) - NOISE * np.abs(least).sum(axis=2)

    highest = np.where(possible[:, None], objectives, -np.inf)[index].max(axis=3).sum(axis=2).max(axis=1)
    highest = np.minimum(highest + NOISE * np.abs(highest), ceilings[index])
    lowest = floors[:, :costs].max(axis=1)
    second = np.sort(np.sort(tables[:, 0], axis=2)[:, :, :2].max(axis=2).clip(None, LARGEST_ENTRY), axis=1)
    step = np.maximum(second[:, streams // 2] / 2, NOISE * np.abs(lowest) + np.finfo(float).tiny)
    going, rise = np.arange(len(index)), 3.0
    for rises in range(2 * _SLOW_RISES + 2):
        top = np.minimum(lowest[going] + step[going], highest[going])
        room = np.where(np.arange(tables.shape[1]) < costs, top[:, None], 0.0) - floors[going]
        point, indices, left, overflowed = _within(tables[going], room, most_states)
        values = top[point] - left[:, 1:costs].min(axis=1)
        order = np.lexsort((-left[:, 0], values, point))
        best = order[np.unique(point[order], return_index=True)[1]]
        best = best[values[best] < ceilings[index[going[point[best]]]]]
        solved = index[going[point[best]]]
        found.indices[solved], found.overflowed[index[going[overflowed]]] = indices[best], True
        chosen = np.take_along_axis(objectives[solved], indices[best][:, None, :, None], axis=3)
        found.values[solved] = chosen.sum(axis=(2, 3)).max(axis=1)
        going = going[(found.values[index[going]] == np.inf) & ~overflowed & (top < highest[going])]
        if not len(going):
            break
        rise = rise if rises < _SLOW_RISES else min(rise**2, LARGEST_ENTRY)
        step = np.minimum(step, LARGEST_ENTRY) * rise
    found.overflowed[index[going]] = True
    return found


def hazard_table(log_hazards: Floats, log_unit: Floats | float) -> Floats:
    return np.exp(np.minimum(log_hazards - log_unit, LOG_LARGEST))


def _lagrangian(objective: Floats, rows: Floats) -> Floats:
    """The objective plus multiples of the rows. Any will do; each is the least that makes its row hold."""
    each, stream = np.arange(len(objective)), np.arange(objective.shape[1])
    for _ in range(_PRICED_ROWS if rows.shape[1] else 0):
        entries = rows[each[:, None], :, stream, objective.argmin(axis=2)]
        misses = entries.sum(axis=1) / (np.abs(entries).sum(axis=1) + np.finfo(float).tiny)
        broken = misses.max(axis=1) > 0
        if not broken.any():
            break
        row = rows[each, misses.argmax(axis=1)] * broken[:, None, None]
        log_multiplier, half = np.zeros(len(row)), LOG_LARGEST
        for _ in range(_BISECTIONS):
            choice = (objective + np.exp(log_multiplier)[:, None, None] * row).argmin(axis=2)
            half /= 2
            log_multiplier += np.where(row[each[:, None], stream, choice].sum(axis=1) > 0, half, -half)
        added = np.exp(log_multiplier - half)[:, None, None] * row
        objective = np.minimum(objective + added - NOISE * np.abs(added), np.maximum(objective, LARGEST_ENTRY))
    return objective


def _within(tables: Floats, room: Floats, most_states: int) -> tuple[Indices, Indices, Floats, Flags]:
    """Every choice whose entries, none negative, fit in the room: its point, its levels and the room that it leaves."""
    point, indices = np.flatnonzero((room >= 0).all(axis=1)), np.zeros((len(room), 0), np.intp)
    indices, left, overflowed = indices[point], room[point], np.zeros(len(room), bool)
    for stream in range(tables.shape[2]):
        overflowed |= np.bincount(point, minlength=len(room)) > most_states
        entries = tables[:, :, stream]
        state, level = np.nonzero((entries[point, 0] <= left[:, :1]) & ~overflowed[point, None])
        for table in range(tables.shape[1] - 1, 0, -1):
            fits = entries[point[state], table, level] <= left[state, table]
            state, level = state[fits], level[fits]
        point, indices = point[state], np.column_stack([indices[state], level])
        left = left[state] - entries[point, :, level]
    return point, indices, left, overflowed
