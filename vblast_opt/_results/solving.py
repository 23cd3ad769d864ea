"""Solving a declaration: translate it, search, and state the answer or why there is none."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._declaration.declaration import Declaration, declaration_of
from .._declaration.outage_terms import read_bounds, tightest_bounds
from .._declaration.translation import Translation
from .._errors import InputError, SolverError, UnboundedError, VBlastError
from .._link.parts import parts_of
from .._link.refitting import MOST_REFITS, first_link, next_link
from .._notes import Status
from .._progress import working
from .._solvers.conic.backend import checked_solver
from .._solvers.search import Effort
from .._solvers.task import Infeasible, Point, Unattained
from .._warnings import warn_of_trouble
from .assembly import assemble
from .audit import AuditFailure
from .channel_check import Prediction, checked_on_channel, earlier_link
from .conflict import explain
from .result import Result

TIME_LIMIT = 10.0


@dataclass
class Memory:
    """What one solve leaves for the next. It makes that one faster, and must never change its answer."""

    translation: Translation | None = None
    point: Point | None = None
    is_proven: bool = False
    """Whether `point` was proven optimal. If not, another start might have led elsewhere, and it is not used."""
    forces_warm_start: bool = False
    """Whether the next solve starts from `point` even so, as a sweep does from a neighbouring point."""


def checked_effort(gap: Any, time_limit: Any) -> Effort:
    seconds = math.inf if time_limit is None or time_limit == math.inf else validation.real("time_limit", time_limit, 0)
    if gap is not None and not validation.real("gap", gap, 0) > 0:
        raise InputError("gap must be above 0, since the proof is in floating point; 1e-7 is about the least")
    return Effort(None if gap is None else float(gap), time.monotonic() + seconds)


def solve(declaration: Declaration, solver: str, effort: Effort, memory: Memory) -> Result:
    """`find_result`, with the solvers' exceptions turned into the errors that a user knows."""
    try:
        return find_result(declaration, solver, effort, memory)
    except Infeasible as failure:
        assert memory.translation is not None
        raise explain(memory.translation, failure, effort.deadline) from None
    except Unattained as unattained:
        raise UnboundedError(str(unattained)) from None


def find_result(declaration: Declaration, solver: str, effort: Effort, memory: Memory) -> Result:
    """Leaves the solvers' own point in `memory`. `Infeasible` is left unexplained, since that takes many solves."""
    solver, link = checked_solver(solver), declaration.link
    if parts_of(link).accuracy == "exact":
        return _warned(_solve_with_retry(declaration, solver, effort, memory))

    declaration.require_parameter_values()
    bounds = tightest_bounds(read_bounds(declaration))
    with working("Solving on samples", enabled=parts_of(link).accuracy == "sampled"):
        result = _refitted(replace(declaration, link=first_link(link, bounds)), solver, effort, memory)
        earlier = None
        if (shorter := earlier_link(result.link)) is not None:
            start, quick = replace(memory, is_proven=False, forces_warm_start=True), effort._replace(gap=None)
            with suppress(VBlastError, Infeasible):
                earlier = _prediction(_solve_with_retry(replace(declaration, link=shorter), solver, quick, start))
    check = checked_on_channel(_prediction(_warned(result)), bounds, earlier)
    notes = (*result.notes, *check.notes)
    return replace(result, counted_outage=check.counted_outage, counted_interval=check.counted_interval, notes=notes)


def _refitted(declaration: Declaration, solver: str, effort: Effort, memory: Memory) -> Result:
    """Solve until the link's fit, or its number of draws, suits the answer."""
    result = _solve_with_retry(declaration, solver, effort, memory)
    for _ in range(MOST_REFITS):
        if (better := next_link(result.link, _prediction(result).stream_outage)) is None:
            break
        memory.forces_warm_start = True
        result = _solve_with_retry(replace(declaration, link=better), solver, effort, memory)
    return result


def _warned(result: Result) -> Result:
    warn_of_trouble(result.notes)
    return result


def _prediction(result: Result) -> Prediction:
    declaration, stream_outage = declaration_of(result), result.stream_outage
    if result.model != "exact":
        stream_outage = np.exp(declaration.outages(result.power, result.rate, "exact").log_streams)
    return Prediction(result.link, result.power, result.rate, result.exact_outage, stream_outage, declaration.curves)


def _solve_with_retry(declaration: Declaration, solver: str, effort: Effort, memory: Memory) -> Result:
    """Whatever goes wrong with the help of earlier solves is tried once more without it."""
    previous, was_proven = memory.translation, memory.is_proven
    warm = memory.point if was_proven or memory.forces_warm_start else None
    try:
        result = _solve_once(Translation(declaration, solver, previous), effort, warm, memory)
        lost_proof = warm is not None and was_proven and not memory.is_proven
        if not lost_proof or time.monotonic() > effort.deadline:
            return result
    except (SolverError, UnboundedError) as error:
        if previous is None and not isinstance(error, AuditFailure):
            raise
    try:
        return _solve_once(Translation(declaration, solver), effort, None, memory)
    except AuditFailure as failure:
        raise SolverError(f"{failure}, even when solved afresh; the problem may be ill-scaled") from None


def _solve_once(translation: Translation, effort: Effort, warm: Point | None, memory: Memory) -> Result:
    memory.translation = translation
    try:
        optimum = translation.optimize(effort, warm)
        result = assemble(translation, optimum)
    except (Infeasible, SolverError):
        if translation.declaration.is_throughput and (silent := _zero_throughput(translation, effort, memory)):
            return silent
        raise
    memory.point = optimum.outcome.point if translation.declaration.rate_table is None else None
    memory.is_proven, memory.forces_warm_start = result.status == Status.OPTIMAL, False
    return result


def _zero_throughput(translation: Translation, effort: Effort, memory: Memory) -> Result | None:
    """A throughput of 0, if the greatest total rate is 0. The solvers take its logarithm, so cannot reach it."""
    declaration = translation.declaration
    by_rate = replace(declaration, objective=cp.sum(declaration.rate), recipe=None)
    result = _solve_once(Translation(by_rate, translation.task.solver), effort, None, memory)
    memory.translation, memory.point = translation, None
    return None if result.rate.any() else replace(result, _declaration=declaration)
