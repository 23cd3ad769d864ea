"""Taking from silent streams the power that nothing asks them to have."""

from dataclasses import replace

import numpy as np

from ..._validation import Floats
from ..task import Point, Task
from .majorize import DUST


def without_idle_power(task: Task, x: Floats) -> Floats:
    """A start for Newton's method, which restores any power that turns out to be needed."""
    if not task.power.free:
        return x
    program, (power, nats) = task.program, task.allocation(x)
    columns, cones = program.matrix[:, task.power.columns], program.cones
    rows = np.flatnonzero(~task.stream_bound_rows[: cones.linear])
    wanted = (columns[rows] < 0).any(axis=0) | columns[: cones.zero].any(axis=0) | program.in_cones[task.power.columns]
    idle = (nats <= 0) & ~wanted & (program.cost[task.power.columns] >= 0)
    dust = (nats <= 0) & (power < DUST * power.max())
    return task.placed(x, np.where(idle | dust, task.box.min_power, power), nats)


def tidied(task: Task, point: Point) -> Point:
    """The same optimum, less each silent stream's power that has no price and that no constraint needs."""
    power, nats = task.allocation(point.x)
    idle = (nats <= 0) & (power > task.box.min_power)
    if not (task.power.free and idle.any()):
        return point
    program, duals = task.program, point.duals * (point.value > -np.inf)
    idle &= task.power.read(program.gross_prices(duals)) == 0
    x, allowed = point.x, max(task.violation(point.x), 1e-14)
    for streams in [idle, *np.eye(len(power), dtype=bool)[idle]]:
        lowered = task.placed(x, np.where(streams, task.box.min_power, task.power.read(x)), nats)
        if not np.array_equal(lowered, x) and task.violation(lowered) <= allowed:
            x = lowered
    # With its power, a stream loses the slope that the multiplier of its rate's bound stood for.
    unpowered = task.bound_rows(task.rate, idle & (task.power.read(x) <= 0))
    return replace(point, x=x, duals=np.where(unpowered, 0.0, point.duals))
