"""Power that costs nothing and that nothing limits. The optimum may then lie at infinity, perhaps on a floor."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..program.cones import Indices
from ..task import MAX_POWER, Point, Task
from .descent import value_size
from .start import first_guess
from .tolerances import DIVERGED, RESOLVED

_STRIDE = 1e3  # short enough that the last gain above a floor is still far above rounding


class Endless(NamedTuple):
    stream: int
    """One that would still gain from more power."""
    limit: float
    """The value that the gains tend to."""


def free_powers(task: Task) -> Indices:
    """The covered streams whose power meets no cost, no cone and no variable other than the streams' own."""
    program, columns = task.program, task.power.columns
    if not task.power.free or program.cost[columns].all():
        return np.empty(0, np.intp)
    free = task.covered & (task.box.max_power >= MAX_POWER) & (task.box.max_nats > 0)
    if not free.any():
        return np.empty(0, np.intp)
    others = np.ones(len(program.cost), bool)
    others[columns] = others[task.rate.columns] = False
    linked = program.matrix[program.matrix[:, others].any(axis=1)].any(axis=0)
    return np.flatnonzero(free & ~(linked | program.in_cones | (program.cost != 0))[columns])


def solve_to_horizon(
    task: Task, streams: Indices, solve: Callable[[Task], Point | None], enough: float
) -> tuple[Point | None, Endless | None]:
    """Solve under a cap on those powers that recedes until it no longer matters. `solve` gives None if infeasible.

    Returns the last point, and where more power leads if it still helps.
    """
    program, first = task.program, task.power.read(first_guess(task)).max() or 1.0
    caps, cap = program.cones.linear + np.arange(len(streams)), first
    point, gains = None, np.zeros(1)
    while (cap := cap * _STRIDE) < min(first * DIVERGED, MAX_POWER):
        point = solve(replace(task, program=program.with_caps(task.power.columns[streams], cap)))
        if point is None:
            continue
        gains = point.duals[caps] * cap  # what the value falls by as the cap's logarithm rises
        point = replace(point, duals=np.delete(point.duals, caps))
        if point.value < enough or not gains.any():
            return point, None
        if gains.sum() < RESOLVED * value_size(task, point):
            return point, Endless(int(streams[gains.argmax()]), point.value - gains.sum())
    return point, Endless(int(streams[gains.argmax()]), -np.inf)
