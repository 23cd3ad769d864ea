"""The ranges within which a better point than the best known must lie."""

import numpy as np

from ..._outage.box import Box
from ..._outage.logarithms import needed_power, reachable_nats
from ..._validation import Floats
from ..program.cones import Flags
from ..program.implied_bounds import implied_bounds
from ..program.scaling import ScaledProgram, inferred_scale
from ..task import MAX_POWER, OutageRows, Point, Task

_ROOM = 1e-8  # added to the logarithm of a limit on the outage, so that a point which meets it to rounding is kept
_CEILING_ROOM = 1e-6  # the same, for the objective
_SOLVER_ROOM = 1.01  # far more than a convex solver's error in a range that it finds


def typical_sizes(task: Task, x: Floats) -> Floats:
    """How large each variable is, or would be if every stream were as large as the largest."""
    largest = (np.full(len(part), part.max() or 1.0) for part in task.allocation(x))
    sizes = task.placed(np.full(len(x), np.nan), *largest)
    return np.maximum(inferred_scale(task.program, sizes) if np.isnan(sizes).any() else sizes, np.abs(x))


def contending_ranges(task: Task, best: Point) -> tuple[Floats, Floats]:
    """Bounds on each variable over the feasible points that are at least as good as `best`."""
    program = task.program
    ceiling = np.inf
    if not task.minimizes_outage:
        ceiling = best.value + _CEILING_ROOM * (np.abs(program.cost) @ np.abs(best.x) + task.logarithmic)
    low, high = implied_bounds(program, ceiling) if ceiling < np.inf else map(np.copy, task.ranges)
    unlimited = task.power.columns[high[task.power.columns] >= MAX_POWER]
    if not len(unlimited) or len(program.cost) == len(task.power.columns) + len(task.rate.columns):
        return low, high

    # Interval arithmetic cannot see through a variable that is free in sign, as in sum_largest. A solver can.
    scale = typical_sizes(task, best.x)
    for columns in (unlimited, *(unlimited[:, None] if len(unlimited) > 1 else ())):
        model = ScaledProgram(program, scale)
        total = model.add_variables(1, cost=-1.0)
        row = model.add_rows("zero", [0.0])
        model.put(row, total, 1.0)
        model.put(row, columns, -1.0)
        if ceiling < np.inf and program.cost.any():
            terms = program.cost * scale
            row = model.add_rows("nonneg", [(ceiling - program.offset) / np.abs(terms).max()])
            model.put(row, np.arange(len(scale)), terms / np.abs(terms).max())
        answer = model.solve(task.solver)
        if answer.outcome == "solved":
            high[columns] = (_SOLVER_ROOM * answer.all_x[total] + _SOLVER_ROOM - 1) * scale[columns]
            if columns is unlimited:
                break
    return implied_bounds(program, ceiling, (low, high))


def has_constant_bound(rows: OutageRows) -> Flags:
    """The outage rows whose right side is a number."""
    return ~rows.minimized if rows.columns is None else ~rows.minimized & (rows.columns < 0)


def log_allowances(task: Task, best: float, high: Floats) -> Floats:
    """The largest ln H that each stream can have at a value of at most `best`, with variables at most `high`."""
    levels = task.rows.levels(best) + task.rows.log_variables(high)
    return task.rows.log_allowances(levels, shared=False) + _ROOM


def cut(box: Box, max_log_gain: Floats) -> Box | None:
    """The box without the points at which some stream's ln((e^R − 1)/α) is too high; None if nothing is left."""
    max_nats = np.minimum(box.max_nats, reachable_nats(box.max_power, max_log_gain))
    min_power = np.maximum(box.min_power, needed_power(box.min_nats, max_log_gain))
    if (max_nats < box.min_nats).any() or (min_power > box.max_power).any():
        return None
    return Box(min_power, box.max_power, box.min_nats, max_nats, max_log_gain)
