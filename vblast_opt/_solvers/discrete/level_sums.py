"""A task's objective and constraints as tables (..., levels, streams), to be summed over one level for each stream."""

from dataclasses import replace

import numpy as np

from ..._validation import Floats
from ..program.cones import Flags, Indices
from ..program.implied_bounds import linear_consequences
from ..proof.pricing import Lagrangian, lagrangian
from ..proof.ranges import has_constant_bound
from ..proof.tolerances import SAME_SUM
from ..task import Task
from .chooser import Lesson, Region
from .enumeration import LARGEST_ENTRY, hazard_table


def lesson_prices(lesson: Lesson) -> Lagrangian:
    """The Lagrangian at a lesson's multipliers. That of a limit is at most 0 wherever the constraints can be met."""
    task, point = lesson.task, lesson.point
    # The enumeration keeps to the linear rows on the rates alone, so a price on them would only weaken the cut.
    is_kept = np.count_nonzero(np.delete(task.program.matrix, task.rate.columns, axis=1), axis=1) == 0
    is_kept[task.program.cones.linear :] = False
    found = lagrangian(task, replace(point, duals=point.duals * ~is_kept), all_rates=True)
    if lesson.is_limit and found.reference is not None:
        return found._replace(constant=found.constant - np.exp(-found.reference))
    return found


def hazard_sums(task: Task, region: Region, chosen: Flags, log_unit: float) -> list[Floats]:
    """For each of those outage rows, its sum at the greatest powers over its bound."""
    rows = zip(task.rows.masks[chosen], task.rows.log_bounds[chosen], strict=True)
    return [hazard_table(region.levels.log_hazards, bound + log_unit) * mask for mask, bound in rows]


def outage_excesses(task: Task, region: Region) -> list[Floats]:
    """For each outage row with a constant bound, the part of it by which that sum exceeds it."""
    sums = hazard_sums(task, region, has_constant_bound(task.rows), 0.0)
    return [table - (1 + SAME_SUM) / len(task.model) for table in sums]


def linear_excesses(task: Task, nats: Floats, region: Region) -> list[Floats]:
    """`linear_sums` of the constraints that tie variables together. The region holds the others."""
    rows = linear_consequences(task.program)
    return linear_sums(task, nats, region, rows[np.count_nonzero(rows[:, :-1], axis=1) != 1], SAME_SUM)


def linear_sums(task: Task, nats: Floats, region: Region, rows: Floats, tolerance: float) -> list[Floats]:
    """For each row a·x − b that is bounded below in the region, its least value."""
    levels, streams = region.levels, len(task.model)
    others = task.placed(np.ones(len(region.low), bool), np.zeros(streams), np.zeros(streams))
    tables = []
    for row in rows:
        entries, used = row[:-1], others & (row[:-1] != 0)
        terms = np.append(entries[used] * np.where(entries > 0, region.low, region.high)[used], -row[-1])
        table = entries[task.rate.columns] * nats
        with np.errstate(over="ignore", invalid="ignore"):
            if task.power.free:
                prices = entries[task.power.columns]
                table = table + prices * np.where(prices > 0, levels.min_power, levels.max_power)
            table = table - tolerance * np.abs(table) + (terms - tolerance * np.abs(terms)).sum() / streams
        if (table > -LARGEST_ENTRY).all():
            tables.append(table.clip(None, LARGEST_ENTRY))
    return tables


def exclusions(choices: list[Indices], levels: int) -> list[Floats]:
    """For each choice, a table whose sum is positive at that choice alone."""
    return [(np.arange(levels)[:, None] == indices) - 1 + 0.5 / len(indices) for indices in choices]
