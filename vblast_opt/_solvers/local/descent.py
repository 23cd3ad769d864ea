"""From a guess to a KKT point: convex steps until the answer is near, then Newton's method."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._errors import UnboundedError
from ..._validation import Floats
from ..task import FEASIBLE, MAX_NATS, MAX_POWER, Point, Task
from .idle import without_idle_power
from .majorize import Step, convex_step
from .minor import hidden_streams, merged, minor_task
from .polish import polish

_NEAR = 0.6
_DIVERGED = 1e40


def solve_locally(
    task: Task, start: Floats, enough: float = -np.inf, steps: int = 80, deadline: float = np.inf
) -> Point | None:
    """A KKT point, or the best point that the steps reach; None if no step is feasible from this start.

    It stops early at a value below `enough`.
    """
    touch, last_value, next_polish, stalls = start, np.inf, 0, 0
    reached: list[Point] = []
    first_power = task.power.read(start).max() or 1.0
    # With many streams near switching, Newton's method needs a closer start than on a convex problem.
    near = min(_NEAR, 2 / len(task.model)) if task.is_joint else _NEAR
    for count in range(steps):
        step = convex_step(task, touch)
        if step.point is None and reached:
            step = convex_step(task, _cautious(task, reached[-1].x))
        if enough == -np.inf:
            _refuse_divergence(task, step, first_power)
            _refuse_runaway(task, step, reached)
        if step.point is None:
            break
        point, touch = step.point, step.following
        if (point.value < enough or point.value == -np.inf) and task.violation(point.x) <= FEASIBLE:
            return point
        size = 1.0 if task.minimizes_outage else abs(point.value) + np.abs(task.program.cost) @ np.abs(point.x)
        stalls = stalls + 1 if point.value > last_value - 1e-10 * size else 0
        last_value = min(last_value, point.value) if step.error < np.inf else np.inf
        reached.append(point)
        if time.monotonic() > deadline:
            break
        if (step.error < near and count >= next_polish) or stalls == 3:
            for guess in _newton_starts(task, point, touch, start, deadline):
                polished = polish(task, guess, deadline)
                # On a joint problem Newton's method may run to a worse KKT point, which the steps have passed.
                if polished is not None and polished.value <= point.value + 1e-5 * size:
                    return polished
            next_polish = 2 * count + 1
        if stalls >= 3 and step.error < np.inf:
            break
    return _best_reached(task, reached)


def _newton_starts(task: Task, point: Point, following: Floats, start: Floats, deadline: float) -> Iterator[Point]:
    """Where to start Newton's method, the likeliest first."""
    priced = replace(point, x=without_idle_power(task, following))
    if not task.is_joint:
        yield priced
    hidden = hidden_streams(task, point)
    if hidden.any() and (task.power.free or task.rate.free):
        guess = (np.where(hidden, *pair) for pair in zip(task.allocation(start), task.allocation(point.x), strict=True))
        with suppress(UnboundedError):
            minor = solve_locally(
                minor_task(task, point, hidden), task.placed(point.x, *guess), steps=10, deadline=deadline
            )
            if minor is not None and minor.value < point.value:
                yield merged(task, point, minor)
    if task.is_joint:
        yield priced
    if not np.array_equal(priced.x, point.x):
        yield point


def _best_reached(task: Task, reached: list[Point]) -> Point | None:
    """The last feasible point among those that tie for the best, since it has the best multipliers."""
    feasible = [point for point in reached[::-1] if task.violation(point.x) <= FEASIBLE]
    least = min((point.value for point in feasible), default=np.inf)
    tie = 1e-7 * (1.0 if task.minimizes_outage else abs(least))
    return next((point for point in feasible if point.value <= least + tie), None)


def _refuse_divergence(task: Task, step: Step, first_power: float) -> None:
    if step.outcome == "unbounded":
        raise UnboundedError("the objective improves without end: add a constraint that limits it")
    if step.point is not None and task.rate.free and task.rate.read(step.point.x).max() >= MAX_NATS:
        raise UnboundedError("the objective improves without end as the rates grow: add a constraint that limits them")
    if step.point is not None and task.power.free:
        power = task.power.read(step.following)
        endless = np.flatnonzero((power / _DIVERGED > first_power) & (task.box.max_power >= MAX_POWER))
        if len(endless):
            raise _endless_power(endless[0])


def _refuse_runaway(task: Task, step: Step, reached: list[Point]) -> None:
    """Raise if one of the user's own variables has grown without end while the objective kept improving."""
    if step.point is None or not reached or step.point.value >= reached[-1].value:
        return
    first, now = (np.abs(point.x) for point in (reached[0], step.point))
    streams = max(part.max() for part in task.allocation(now))
    if now.max() / _DIVERGED > max(first.max(), min(streams, 1e150) ** 2):
        raise UnboundedError("the objective improves without end as a variable grows: add a constraint that limits it")


def refuse_unattained(task: Task, point: Point) -> None:
    """Raise if a stream's outage counts but its power is free and unlimited, so that the optimum is never reached."""
    if point.polished or not task.power.free or point.value == -np.inf:
        return
    program, columns = task.program, task.power.columns
    weighted = task.rows.masks[point.outage_duals > 0].any(axis=0) & (task.rate.read(point.x) > 0)
    price = (program.cost + point.duals @ program.matrix)[columns]
    endless = np.flatnonzero(weighted & (task.box.max_power >= MAX_POWER) & (price * point.x[columns] <= 0))
    if len(endless):
        raise _endless_power(endless[0])


def _endless_power(stream: int) -> UnboundedError:
    return UnboundedError(f"there is no optimum: more power on stream {stream} always helps, and nothing limits it")


def _cautious(task: Task, x: Floats) -> Floats:
    """The last feasible point, with no stream taken for silent on account of a rate that was merely small."""
    power, nats = task.allocation(x)
    return task.placed(x, *task.box.clip(power, np.where(nats > 0, np.maximum(nats, 1e-6 * nats.max()), 0.0)))
