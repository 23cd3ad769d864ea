"""From a guess to a KKT point: convex steps until the answer is near, then Newton's method."""

import time
from dataclasses import replace

import numpy as np

from ..._errors import UnboundedError
from ..._validation import Floats
from ..program.cones import Flags
from ..task import FEASIBLE, MAX_NATS, MAX_POWER, Point, Task, Unattained
from .majorize import convex_step
from .polish import polish
from .sending import silenced
from .tolerances import CONVERGED, DIVERGED, DOUBT, RESOLVED

_NEAR = 0.6  # a convex model that is off by less gives multipliers that Newton's method can start from
_STALLS = 3


def solve_locally(
    task: Task, start: Floats, enough: float = -np.inf, steps: int = 80, deadline: float = np.inf
) -> Point | None:
    """A KKT point, or the best point that the steps reach; None if no step is feasible from this start.

    It stops early at a value below `enough`.
    """
    touch, least, next_polish, stalls = start, np.inf, 0, 0
    reached: list[Point] = []
    for count in range(steps):
        step = convex_step(task, touch)
        if step.outcome == "unbounded":  # the solver's word is not enough: follow that direction, and see
            step = convex_step(task, touch, confined=True)
        if (point := step.point) is None:
            break
        if (point.value < enough or point.value == -np.inf) and task.violation(point.x) <= FEASIBLE:
            return point
        reached.append(point)
        if enough == -np.inf:
            _refuse_divergence(task, reached)
        if step.trusted < 1 and time.monotonic() < deadline:
            touch = touch + step.trusted * (point.x - touch)
            continue
        size = value_size(task, point)
        stalls = stalls + 1 if point.value > least - CONVERGED * size else 0
        least = min(least, point.value) if step.error < np.inf else np.inf
        if time.monotonic() > deadline:
            break
        touch = silenced(task, point.x, task.covered & (task.rate.read(point.x) <= 0))
        if (step.error < _NEAR and count >= next_polish) or stalls == _STALLS:
            polished = polish(task, replace(point, x=touch), deadline)
            if polished is None and (negligible := _negligible(task, point, size)).any():
                polished = polish(task, replace(point, x=silenced(task, touch, negligible)), deadline)
            # Newton's method may run to a worse KKT point, which the steps have passed.
            if polished is not None and (
                polished.value <= point.value + DOUBT * size or task.violation(point.x) > RESOLVED
            ):
                return polished
            next_polish = 2 * count + 1
        if stalls >= _STALLS and step.error < np.inf:
            break
    return _best_reached(task, reached)


def value_size(task: Task, point: Point) -> float:
    """What a change in the value is measured against."""
    return 1.0 if task.is_logarithmic else float(abs(point.value) + np.abs(task.program.cost) @ np.abs(point.x))


def endless_power(stream: int, limit: float = -np.inf) -> Unattained:
    return Unattained(f"there is no optimum: more power on stream {stream} always helps, and nothing limits it", limit)


def refuse_unattained(task: Task, point: Point) -> None:
    """Raise if a stream's outage counts but its power is free and unlimited, so that the optimum is never reached."""
    if point.polished or not task.power.free or point.value == -np.inf:
        return
    program, columns = task.program, task.power.columns
    weighted = task.rows.masks[point.outage_duals > 0].any(axis=0) & (task.rate.read(point.x) > 0)
    price = (program.cost + point.duals @ program.matrix)[columns]
    endless = np.flatnonzero(weighted & (task.box.max_power >= MAX_POWER) & (price * point.x[columns] <= 0))
    if len(endless):
        raise endless_power(endless[0], point.value)


def _negligible(task: Task, point: Point, size: float) -> Flags:
    """The sending streams that are worth too little for a convex solver to place, or to price for Newton's method."""
    nats = task.rate.read(point.x)
    if not task.is_joint:
        return np.zeros(len(nats), bool)
    worth = task.rate.read(task.program.gross_prices(point.duals)) * nats
    return task.covered & task.may_be_silent & (nats > 0) & (worth <= RESOLVED * size)


def _best_reached(task: Task, reached: list[Point]) -> Point | None:
    """The last feasible point among those that tie for the best, since it has the best multipliers."""
    feasible = [point for point in reached[::-1] if task.violation(point.x) <= FEASIBLE]
    least = min((point.value for point in feasible), default=np.inf)
    return next((point for point in feasible if point.value <= least + FEASIBLE * value_size(task, point)), None)


def _refuse_divergence(task: Task, reached: list[Point]) -> None:
    """Raise if the steps have run off without end. That is checked: the last point is feasible, and the best."""
    first, last = np.abs(reached[0].x), np.abs(reached[-1].x)
    power, nats = task.allocation(last)
    endless = (power / DIVERGED > task.power.read(first).max()) & (task.box.max_power >= MAX_POWER)
    too_fast = task.rate.free and nats.max() >= MAX_NATS
    # A variable of cvxpy's own may stand for the square of a power.
    runaway = np.sqrt(last.max() / DIVERGED) > max(np.sqrt(first.max()), power.max(), nats.max())
    if not (endless.any() or too_fast or runaway) or reached[-1].value > min(point.value for point in reached):
        return
    if task.violation(reached[-1].x) > RESOLVED:
        return
    if endless.any() and not too_fast:
        raise endless_power(int(endless.argmax()))
    growing = "the rates grow: add a constraint that limits them" if too_fast else _GROWS
    raise UnboundedError(f"the objective improves without end as {growing}")


_GROWS = "a variable grows: add a constraint that limits it"
