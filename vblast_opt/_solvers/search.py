"""Solving a task with continuous rates: a feasible start, a KKT point, and a bound on the global optimum."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import SolverError, UnboundedError
from .._validation import Floats
from .local.descent import endless_power, refuse_unattained, solve_locally
from .local.horizon import Endless, free_powers, solve_to_horizon
from .local.patterns import LocalOptima
from .local.polish import polish
from .local.start import allowances, first_guess
from .local.tolerances import CANCELLED, NOISE, RESOLVED
from .program.scaling import ScaledProgram
from .proof.certify import certify
from .proof.unproven import Unproven
from .task import FEASIBLE, MAX_POWER, OPTIMAL_GAP, Infeasible, Point, Task

# The search for a feasible start ends when it has this much room under the outage bounds, in logarithms.
_ROOM = -1e-3
_MOST_EXCESS = 50.0  # in logarithms: a start further off than this is no better, and may overflow


class Effort(NamedTuple):
    gap: float | None = OPTIMAL_GAP
    """None skips any proof that needs a search."""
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
    optima, endless = _local_optima(task, effort, warm, enough)
    if endless is not None:
        raise endless_power(*endless)
    refuse_unattained(task, optima.best)
    return _certified(optima, effort, enough)


def feasible_point(task: Task, effort: Effort, enough: float = _ROOM) -> Point:
    """A point that meets every constraint, or `Infeasible`."""
    _refuse_impossible(task)
    if task.rows.minimized.all():
        return _unpriced(task, _inner_point(task), np.inf)
    optima, endless = _local_optima(task.least_excess(), effort, None, enough)
    point = optima.best
    if endless is not None and point.value > 0:
        proven = certify(optima, OPTIMAL_GAP, enough).bound > 0
        raise Infeasible(replace(point, value=endless.limit), proven=proven, floor=True)
    if endless is not None:
        return task.with_loosest_sums(point)
    # Bounds that are met, however narrowly, need no proof that they can be.
    gap = None if point.value <= CANCELLED and enough > -np.inf else effort.gap or OPTIMAL_GAP
    outcome = _by_shortfall(optima, effort) if point.value > CANCELLED else None
    closest, bound, _, unproven = outcome or _certified(optima, Effort(gap, effort.deadline), enough)
    if closest.value <= CANCELLED:
        return task.with_loosest_sums(closest)
    if bound <= 0 and unproven is Unproven.TIME_LIMIT:
        raise SolverError("time ran out before an allocation that meets the outage bound was found: raise time_limit")
    raise Infeasible(closest, proven=bound > 0)


def _by_shortfall(optima: LocalOptima, effort: Effort) -> Outcome | None:
    """`_certified` for a least excess over variables, of which only the bound's sign counts. None if it cannot tell."""
    task, closest = optima.task, optima.best
    if not len(columns := np.unique(task.rows.by_variable[1])):
        return None
    start, shortfall = np.append(closest.x, 0.0), task.least_shortfall()
    start[-1] = (closest.x[columns] * np.expm1(min(closest.value, _MOST_EXCESS))).max()
    start[columns] += start[-1]
    if (first := solve_locally(shortfall, start, _ROOM)) is None:
        return None
    searched = LocalOptima(shortfall, first, effort.deadline)
    searched.search(_ROOM)
    found = _certified(searched, Effort(effort.gap or OPTIMAL_GAP, effort.deadline), _ROOM)
    if found.point.value <= CANCELLED:
        x = found.point.x[:-1].copy()
        x[columns] -= found.point.value
        closest = _unpriced(task, x, min(task.value(x), 0.0))
    return found._replace(point=closest)


def _local_optima(task: Task, effort: Effort, warm: Point | None, enough: float) -> tuple[LocalOptima, Endless | None]:
    """KKT points; and if more power always helps, where that leads."""

    def capped(within: Task) -> Point | None:
        with suppress(Infeasible):
            return _searched(within, effort, None, enough).best
        return None

    if len(streams := free_powers(task)):
        feasible_point(task, effort)
        point, endless = solve_to_horizon(task, streams, capped, enough)
        if point is not None:
            return LocalOptima(task, point, effort.deadline), endless
    return _searched(task, effort, warm, enough), None


def _searched(task: Task, effort: Effort, warm: Point | None, enough: float) -> LocalOptima:
    """A first KKT point, and then those with other streams on. A dear model is searched through its rough version."""
    rough = task.model.rough()
    if rough is not task.model and len(task.rows) and enough == -np.inf and (warm is None or task.has_choice):
        with suppress(Infeasible, SolverError, UnboundedError):  # only the true model may say so
            if optima := _searched(replace(task, model=rough), effort, warm, enough).refined(task):
                return optima
    first = (None if warm is None else _resume(task, warm)) or _first_optimum(task, effort, enough)
    optima = LocalOptima(task, first, effort.deadline)
    optima.search(enough)
    return optima


def _certified(optima: LocalOptima, effort: Effort, enough: float) -> Outcome:
    task, searched = optima.task, optima.best
    if searched.value == -np.inf or searched.value < enough:
        return Outcome(_tidied(task, searched), -np.inf)
    bound, unproven = certify(optima, effort.gap, enough)
    if optima.best is not searched:
        optima.search(enough)
    return Outcome(_tidied(task, optima.best), min(bound, optima.best.value), optima.rival, unproven)


def _safest(task: Task, effort: Effort) -> Outcome:
    """Every feasible point is optimal, so take the one that is furthest inside the outage bounds."""
    bounded = not task.power.free or (task.box.max_power[task.covered] < MAX_POWER).all()
    x = feasible_point(task, effort, -np.inf if bounded and task.rows.columns is None else _ROOM).x
    point = replace(_unpriced(task, x, task.value(x)), polished=True)
    return Outcome(point, point.value)


def _unpriced(task: Task, x: Floats, value: float) -> Point:
    return Point(x, np.zeros(len(task.program.limits)), np.zeros(len(task.rows)), value)


def _resume(task: Task, warm: Point) -> Point | None:
    shapes = (len(task.program.cost), len(task.program.limits), len(task.rows))
    if (len(warm.x), len(warm.duals), len(warm.outage_duals)) != shapes or not warm.polished:
        return None
    point = polish(task, replace(warm, x=task.placed(warm.x, *task.box.clip(*task.allocation(warm.x)))))
    return point if point is not None and task.violation(point.x) <= FEASIBLE else None


def _first_optimum(task: Task, effort: Effort, enough: float) -> Point:
    _refuse_impossible(task)
    if point := _silence(task) or solve_locally(task, first_guess(task), enough):
        return point
    inside = feasible_point(task, effort)
    power, nats = task.allocation(inside.x)
    if task.rate.free and (mute := task.covered & (nats <= 0) & ~task.may_be_silent).any():
        # The least outage is at a rate of 0, where the rate's logarithm has no tangent.
        power = np.where(mute & (power <= 0), task.power.read(first_guess(task)), power)
        nats = np.where(mute, task.model.reachable_rates(power, allowances(task)), nats)
    starved = task.covered & (nats > 0) & (power <= FEASIBLE * power.max())
    # A stream that sends needs some power for its outage to have a tangent.
    power = np.where(starved & (power <= 0), RESOLVED * (power.max() or 1.0), power)
    point = solve_locally(task, task.placed(inside.x, power, nats), enough)
    if point is None and np.isfinite(inside.value):
        # The bounds can only just be met, which leaves the convex steps no interior.
        point = polish(task, _unpriced(task, inside.x, np.inf))
    starved &= task.box.min_nats > 0
    if point is None and starved.any() and inside.value == np.inf:
        raise Infeasible(starved=int(starved.argmax()))
    if point is None:
        raise SolverError(
            f"{task.solver} could not solve any step from a feasible start; the problem may be ill-scaled"
        )
    return point


def _refuse_impossible(task: Task) -> None:
    starved = task.covered & (task.box.max_power <= 0) & (task.box.min_nats > 0)
    if starved.any():
        raise Infeasible(starved=int(starved.argmax()))
    mute = task.box.max_nats <= 0
    if mute.any() and (
        task.box.min_nats[mute].any() or (task.rate.free and not task.program.allows_zeros(task.rate.columns[mute]))
    ):
        raise Infeasible


def _silence(task: Task) -> Point | None:
    """A point of zero outage, if the streams whose outage is minimised may all stay silent."""
    counted = task.rows.minimized @ task.rows.masks
    if not (task.rate.free and counted.any()) or task.box.min_nats[counted].any():
        return None
    if not task.program.allows_zeros(task.rate.columns[counted]):
        return None
    power, nats = task.allocation(first_guess(task))
    point = solve_locally(task, task.placed(0 * task.program.cost, power, np.where(counted, 0.0, nats)), steps=1)
    return point if point is not None and point.value == -np.inf else None


def _inner_point(task: Task) -> Floats:
    """A point inside the constraints other than the outage bounds."""
    scales = (task.scale(first_guess(task)), np.ones(len(task.program.cost)))
    scales[0][task.rate.columns] = scales[0][task.rate.columns].max(initial=0.0)
    outcomes = []
    for scale in scales:
        silenced = task.placed(scale, task.power.read(scale), task.rate.read(scale) * (task.box.max_nats > 0))
        answer = ScaledProgram(task.program, silenced).solve(task.solver)
        outcomes.append(answer.outcome)
        if answer.outcome == "solved":
            x = task.placed(answer.x, *task.box.clip(*task.allocation(answer.x)))
            if task.program.violation(x, scale) < (FEASIBLE if "infeasible" in outcomes else OPTIMAL_GAP):
                return x
    if "infeasible" in outcomes:
        raise Infeasible
    raise SolverError(f"{task.solver} could not tell whether the constraints can be met; they may be ill-scaled")


def _tidied(task: Task, point: Point) -> Point:
    """The same optimum, less each silent stream's power that has no price and that no constraint needs."""
    power, nats = task.allocation(point.x)
    if not task.power.free or not (spare := (nats <= 0) & (power > task.box.min_power)).any():
        return point
    spare &= task.power.read(task.program.gross_prices(point.duals * (point.value > -np.inf))) == 0
    x, allowed = point.x, max(task.violation(point.x), NOISE)
    for streams in [spare, *np.eye(len(power), dtype=bool)[spare]]:
        lowered = task.placed(x, np.where(streams, task.box.min_power, task.power.read(x)), nats)
        if not np.array_equal(lowered, x) and task.violation(lowered) <= allowed:
            x = lowered
    # With its power, a stream loses the slope that the multiplier of its rate's bound stood for.
    unpowered = task.bound_rows(task.rate, spare & (task.power.read(x) <= 0))
    return replace(point, x=x, duals=np.where(unpowered, 0.0, point.duals))
