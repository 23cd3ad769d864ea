"""The best rates from a table at all the points of a sweep at once, for problems whose constraints are linear."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._outage.model import OutageModel
from ..._outage.separable import SeparableModel
from ..._validation import Floats
from ..program.cones import Flags, Indices
from ..proof.tolerances import SAME_SUM
from ..task import Task
from .enumeration import LARGEST_ENTRY, LOG_LARGEST, TABLE_GAP, Choices, best_choices, hazard_table
from .power_split import PowerSplit, Split

_CHUNK = 256  # points listed together, which bounds the memory
_MOST_STATES = 2000  # partial choices at one point; with more, the point is left to the general search
_MOST_ROUNDS = 12


class TableAnswers(NamedTuple):
    """For each point, the `Point` of the task that remains once its rates are fixed, and a bound over all choices."""

    solved: Flags
    """Where not, the point is infeasible or too hard, and the other fields mean nothing."""
    indices: Indices
    x: Floats
    duals: Floats
    outage_duals: Floats
    value: Floats
    bound: Floats


def best_levels(
    task: Task, model: OutageModel, levels: Floats, limits: Floats, log_bounds: Floats
) -> TableAnswers | None:
    """None if the task is not of a kind that is batched.

    `task` gives what the points have in common. `model` takes allocations (points, streams). `limits` and `log_bounds`
    are those of the program's rows and the outage rows, with a row for each point.
    """
    program, rows, streams = task.program, task.rows, len(task.model)
    has_others = len(program.cost) > len(task.power.columns) + streams
    if program.cones.blocks or has_others or not len(rows) or not (task.minimizes_outage or program.cost.any()):
        return None
    if not task.power.free:
        power = np.broadcast_to(task.power.fixed, (len(limits), streams))
        table = np.stack([model.log_hazards(power, np.full(power.shape, level)) for level in levels], axis=2)
        return _in_chunks(len(limits), lambda part: _fixed(task, levels, limits[part], log_bounds[part], table[part]))
    if not (isinstance(model, SeparableModel) and PowerSplit.fits(task)):
        return None
    split = PowerSplit.of(task, model, limits, log_bounds[:, 0])
    return _in_chunks(len(limits), lambda part: _free(task, levels, limits[part], split.at(part)))


def _in_chunks(points: int, solve: Callable[[slice], TableAnswers]) -> TableAnswers:
    parts = [solve(slice(start, start + _CHUNK)) for start in range(0, points, _CHUNK)]
    return TableAnswers(*map(np.concatenate, zip(*parts, strict=True)))


def _fixed(task: Task, levels: Floats, limits: Floats, log_bounds: Floats, log_hazards: Floats) -> TableAnswers:
    rows, points = task.rows, np.arange(len(limits))
    found = _choose(task, levels, limits, log_bounds, log_hazards, task.minimizes_outage)
    chosen = np.take_along_axis(log_hazards, found.indices[:, :, None], axis=2)[:, None, :, 0]
    x, outage_duals = np.empty((len(limits), len(task.model))), np.zeros(log_bounds.shape)
    x[:, task.rate.columns] = levels[found.indices]
    value, solved = x @ task.program.cost + task.program.offset, found.values < LARGEST_ENTRY
    if task.minimizes_outage:
        excess = np.logaddexp.reduce(np.where(rows.masks, chosen, -np.inf), axis=2) - log_bounds
        worst = np.where(rows.minimized, excess, -np.inf).argmax(axis=1)
        value, outage_duals[points, worst] = excess[points, worst], 1.0
        solved &= value > -np.inf
    return TableAnswers(solved, found.indices, x, np.zeros(limits.shape), outage_duals, value, value)


def _choose(
    task: Task, levels: Floats, limits: Floats, log_bounds: Floats, log_hazards: Floats, by_outage: bool
) -> Choices:
    """The best levels at given hazards. `by_outage` minimises the outage rows that are minimised, or else all."""
    rows = task.rows
    minimized = rows.minimized if task.minimizes_outage or not by_outage else ~rows.minimized
    least = np.where(log_hazards > -np.inf, log_hazards, 0.0).min(axis=(1, 2))[:, None]
    units = log_bounds + np.where(minimized, least - log_bounds[:, -1:] + LOG_LARGEST / 2, 0.0)
    sums = hazard_table(log_hazards[:, None], units[:, :, None, None]) * rows.masks[:, :, None]
    tables, possible = rate_rows(task, levels, limits)
    tables = np.concatenate([tables, sums[:, ~minimized] - (1 + SAME_SUM) / len(task.model)], axis=1)
    objectives = sums[:, minimized] if by_outage else _rate_costs(task, levels, len(limits))
    return best_choices(
        objectives, tables, possible & (log_hazards < np.inf), np.full(len(limits), np.inf), _MOST_STATES
    )


def _free(task: Task, levels: Floats, limits: Floats, split: PowerSplit) -> TableAnswers:
    """Benders' method: the price of power that suits each pick bounds the outage of every other."""
    points, streams = len(limits), len(task.model)
    by_rate = bool(task.program.cost[task.rate.columns].any())
    nats = np.broadcast_to(levels[:, None, None], (len(levels), points, streams))
    even, most = (split.log_hazards(power, nats).transpose(1, 2, 0) for power in (split.even_power, split.max_power))
    found = _choose(task, levels, limits, split.log_bound[:, None], even, not by_rate)
    rows, possible = rate_rows(task, levels, limits)
    if not task.minimizes_outage:
        sums = hazard_table(most, split.log_bound[:, None, None]) - (1 + SAME_SUM) / streams
        rows = np.concatenate([rows, sums[:, None]], axis=1)
    objectives = _rate_costs(task, levels, points)[:, : int(by_rate)]

    indices, best = found.indices.copy(), Split(np.zeros(points), np.zeros((points, streams)), np.full(points, np.inf))
    going, picks = np.flatnonzero(found.values < np.inf), found.indices[found.values < np.inf]
    rows, objectives, possible = rows[going], objectives[going], (possible & (most < np.inf))[going]
    solved, log_units = np.zeros(points, bool), np.zeros(points)
    for count in range(_MOST_ROUNDS):
        if not len(going):
            break
        own = split.at(going)
        leaf = own.solve(levels[picks])
        better = leaf.value < best.value[going]
        indices[going[better]] = picks[better]
        for whole, part in zip(best, leaf, strict=True):
            whole[going[better]] = part[better]
        log_units[going] = leaf.value if task.minimizes_outage and not count else log_units[going]
        cut = own.cut(leaf.log_price, nats[:, going], np.nan_to_num(log_units[going], posinf=0.0, neginf=0.0))
        if by_rate:
            rows = np.concatenate([rows, cut[:, None]], axis=1)
        else:
            objectives = np.concatenate([objectives, cut[:, None]], axis=1)
        ceilings = _cutoff(task, best.value[going])
        if task.minimizes_outage:
            ceilings = hazard_table(ceilings, np.nan_to_num(log_units[going], posinf=0.0, neginf=0.0))
        found = best_choices(objectives, rows, possible, ceilings, _MOST_STATES)
        is_open = found.values < np.inf
        solved[going] = ~is_open & ~found.overflowed & np.isfinite(best.value[going])
        going, picks = going[is_open], found.indices[is_open]
        rows, objectives, possible = rows[is_open], objectives[is_open], possible[is_open]

    x = np.empty((points, 2 * streams))
    x[:, task.power.columns], x[:, task.rate.columns] = best.power, levels[indices]
    duals, outage_duals = split.multipliers(best, levels[indices], limits, solved)
    return TableAnswers(solved, indices, x, duals, outage_duals, best.value, _cutoff(task, best.value))


def _cutoff(task: Task, values: Floats) -> Floats:
    return values - TABLE_GAP * (1.0 if task.minimizes_outage else np.where(values < np.inf, np.abs(values), 0.0))


def _rate_costs(task: Task, levels: Floats, points: int) -> Floats:
    table = task.program.cost[task.rate.columns, None] * levels + task.program.offset / len(task.model)
    return np.broadcast_to(table, (points, 1, *table.shape))


def rate_rows(task: Task, levels: Floats, limits: Floats) -> tuple[Floats, Flags]:
    """The rows on several rates, as tables; and the levels that the rows on one rate, or on nothing, leave."""
    program, zero = task.program, task.program.cones.zero
    matrix, limits = np.vstack([program.matrix, -program.matrix[:zero]]), np.hstack([limits, -limits[:, :zero]])
    own = ~matrix[:, task.power.columns].any(axis=1)
    entries, limits = matrix[own][:, task.rate.columns], limits[:, own] + SAME_SUM * np.abs(limits[:, own])
    tables = entries[:, :, None] * levels
    tables -= SAME_SUM * np.abs(tables)
    several = np.count_nonzero(entries, axis=1) > 1
    applies = (entries[~several] != 0) | ~entries[~several].any(axis=1, keepdims=True)
    broken = (tables[~several] > limits[:, ~several, None, None]) & applies[:, :, None]
    return tables[several] - limits[:, several, None, None] / len(task.model), ~broken.any(axis=1)
