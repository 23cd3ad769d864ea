"""Solving a task with continuous rates: a feasible start, a KKT point, and a bound on the global optimum."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import SolverError
from .._validation import Floats
from .local.descent import solve_locally
from .local.idle import tidied
from .local.patterns import LocalOptima
from .local.polish import polish
from .local.start import first_guess
from .program.scaling import ScaledProgram
from .proof.bound import convex_bound
from .proof.branching import prove
from .proof.unproven import Unproven
from .task import MAX_POWER, OPTIMAL_GAP, Infeasible, Point, Task

# The search for a feasible start ends when it has this much room under the outage bounds, in logarithms.
_ROOM = -1e-3


class Effort(NamedTuple):
    gap: float | None = OPTIMAL_GAP
    """None skips the proof for a joint problem."""
    deadline: float = np.inf


class Outcome(NamedTuple):
    point: Point
    bound: float
    """A lower bound on `Point.value` over all feasible points."""
    rival: Point | None = None
    """A local optimum with other streams on that is nearly as good."""
    unproven: Unproven | None = None
    """Why the optimality gap stayed open."""


def optimize(task: Task, effort: Effort, warm: Point | None = None, enough: float = -np.inf) -> Outcome:
    """`warm` is the answer to a similar task. The search may stop at any value below `enough`."""
    if len(task.rows) and not task.minimizes_outage and not task.program.cost.any():
        return _safest(task, effort)
    point = None if warm is None else _resume(task, warm)
    point = point or _first_optimum(task, effort, enough)
    if point.value == -np.inf or point.value < enough:
        return Outcome(tidied(task, point), -np.inf)
    if not task.is_joint:
        return Outcome(tidied(task, point), convex_bound(task, point))

    optima = LocalOptima(task, point, effort.deadline)
    optima.flip_streams(enough)
    before_proof = optima.best
    gap = OPTIMAL_GAP if effort.gap is None else effort.gap
    # Without a proof, the root's mixture still finds patterns that no single flip leads to.
    bound = prove(optima, gap, enough, max_nodes=1 if effort.gap is None else np.inf)
    if optima.best is not before_proof:
        optima.flip_streams(enough)
    bound = -np.inf if effort.gap is None else min(bound, optima.best.value)
    return Outcome(tidied(task, optima.best), bound, optima.rival)


def feasible_point(task: Task, effort: Effort, enough: float = _ROOM) -> Point:
    """A point that meets every constraint, or `Infeasible`."""
    _refuse_starved(task)
    if task.rows.minimized.all():
        return _unpriced(task, _inner_point(task), np.inf)
    closest, bound, *_ = optimize(task.least_excess(), Effort(effort.gap or OPTIMAL_GAP, effort.deadline), None, enough)
    if closest.value <= 1e-12:
        return closest
    if bound <= 0 and task.is_joint and time.monotonic() > effort.deadline:
        raise SolverError("time ran out before an allocation that meets the outage bound was found: raise time_limit")
    raise Infeasible(closest)


def _safest(task: Task, effort: Effort) -> Outcome:
    """Every feasible point is optimal, so take the one that is furthest inside the outage bounds."""
    bounded = not task.power.free or (task.box.max_power[task.covered] < MAX_POWER).all()
    x = feasible_point(task, effort, -np.inf if bounded else _ROOM).x
    point = replace(_unpriced(task, x, task.value(x)), polished=True)
    return Outcome(point, point.value)


def _unpriced(task: Task, x: Floats, value: float) -> Point:
    return Point(x, np.zeros(len(task.program.limits)), np.zeros(len(task.rows)), value)


def _resume(task: Task, warm: Point) -> Point | None:
    shapes = (len(task.program.cost), len(task.program.limits), len(task.rows))
    if (len(warm.x), len(warm.duals), len(warm.outage_duals)) != shapes or not warm.polished:
        return None
    return polish(task, replace(warm, x=task.placed(warm.x, *task.box.clip(*task.allocation(warm.x)))))


def _first_optimum(task: Task, effort: Effort, enough: float) -> Point:
    _refuse_starved(task)
    if point := _silence(task) or solve_locally(task, first_guess(task), enough):
        return point
    inside = feasible_point(task, effort)
    point = solve_locally(task, _sendable(task, inside.x), enough)
    if point is None and np.isfinite(inside.value):
        # The bounds can only just be met, which leaves the convex steps no interior.
        point = polish(task, _unpriced(task, inside.x, np.inf))
    power = task.power.read(inside.x)
    starved = task.covered & (task.box.min_nats > 0) & (power <= 1e-7 * power.max())
    if point is None and starved.any() and inside.value == np.inf:
        raise Infeasible(starved=int(starved.argmax()))
    if point is None:
        raise SolverError(
            f"{task.solver} could not solve any step from a feasible start; the problem may be ill-scaled"
        )
    return point


def _refuse_starved(task: Task) -> None:
    starved = task.covered & (task.box.max_power <= 0) & (task.box.min_nats > 0)
    if starved.any():
        raise Infeasible(starved=int(starved.argmax()))


def _silence(task: Task) -> Point | None:
    """A point of zero outage, if the streams whose outage is minimised may all stay silent."""
    counted = task.rows.masks[task.rows.minimized].any(axis=0)
    if not (task.rate.free and counted.any()) or task.box.min_nats[counted].any():
        return None
    program = task.program.with_fixed(task.rate.columns[counted], np.zeros(counted.sum()))
    if program.has_broken_row:
        return None
    power, nats = task.allocation(first_guess(task))
    point = solve_locally(task, task.placed(0 * program.cost, power, np.where(counted, 0.0, nats)), steps=1)
    return point if point is not None and point.value == -np.inf else None


def _inner_point(task: Task) -> Floats:
    """A point inside the constraints other than the outage bounds."""
    scales = (task.scale(first_guess(task)), np.ones(len(task.program.cost)))
    scales[0][task.rate.columns] = scales[0][task.rate.columns].max(initial=0.0)
    answers = []
    for scale in scales:
        silenced = task.placed(scale, task.power.read(scale), task.rate.read(scale) * (task.box.max_nats > 0))
        answers.append(ScaledProgram(task.program, silenced).solve(task.solver))
        if answers[-1].outcome == "solved":
            x = task.placed(answers[-1].x, *task.box.clip(*task.allocation(answers[-1].x)))
            if task.program.violation(x, scale) < 1e-4:
                return x
    if any(answer.outcome == "infeasible" for answer in answers):
        raise Infeasible
    raise SolverError(f"{task.solver} could not tell whether the constraints can be met; they may be ill-scaled")


def _sendable(task: Task, x: Floats) -> Floats:
    """The point with some power on every stream that sends, so that its outage has a tangent."""
    power, nats = task.allocation(x)
    return task.placed(x, np.where((nats > 0) & (power <= 0), 1e-9 * (power.max() or 1.0), power), nats)
