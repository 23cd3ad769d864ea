"""Cutting a sweep into tasks, and doing one. The cuts depend on the grid alone, never on the number of workers."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InfeasibleError, InputError, SolverError, UnboundedError
from .._link.link import NATS_PER_UNIT
from .._outage.choice import outage_model
from .._outage.gamma import GammaModel
from .._problem.problem import Problem
from .._problem.standard import StandardProblem
from .._results import channel_check
from .._results.solution import Solution
from .._solvers.batched.standard.engine import BLOCK
from .batched_route import NEPERS_PER_DB, Family, Job, solve_job
from .plan import Plan
from .records import Records, of_solution, unsolved

_SHORTEST_CHAIN, _LONGEST_CHAIN = 8, 50
_STATUS_OF = {InfeasibleError: "infeasible", UnboundedError: "unbounded", InputError: "invalid", SolverError: "failed"}
_MISSED = "The batched.standard.engine found no answer that passes its check; engine='auto' sends such points to cvxpy."


def standard_jobs(plan: Plan, done: NDArray[np.bool_]) -> Iterator[Job | Records]:
    """For a plan that `is_standard`: the batches that are left, and the records of links that cannot exist."""
    grid, name = plan.grid, plan.declare.__name__
    for first in range(0, grid.size, grid.run):
        point = grid.point(first)
        try:
            link = plan.link_at(point)
        except InputError as error:
            yield unsolved(np.arange(first, first + grid.run), "invalid", "batched", str(error))
            continue
        family = Family.of(name, point.get("joint", False), point.get("model", "exact"), link)
        if not (_is_for_batching(plan, family) and (plan.engine == "batched" or family.is_quicker_batched(grid.run))):
            continue
        length = max(BLOCK // link.tx, 1)
        for start in range(first, first + grid.run, length):
            stop = min(start + length, first + grid.run)
            if not done[start:stop].any():
                yield _job(plan, family, point, start, stop)


def _job(plan: Plan, family: Family, point: dict[str, Any], start: int, stop: int) -> Job:
    def column(name: str, default: float = np.nan) -> NDArray[np.float64]:
        given = point.get(name) is not None
        return plan.grid.column(name, start, stop) if given else np.full(stop - start, default)

    snr_db, total_rate = column("snr_db", plan.link.snr_db), column("total_rate")
    if point.get("multiplexing_gain") is not None:
        capacity = np.logaddexp(0, snr_db * NEPERS_PER_DB) / NATS_PER_UNIT[family.link.unit]
        total_rate = column("multiplexing_gain") * capacity
    net_snr_db = snr_db - column("gap_db", plan.link.gap_db)
    return Job(family, np.arange(start, stop), net_snr_db, total_rate, column("max_outage"))


def _is_for_batching(plan: Plan, family: Family) -> bool:
    if type(outage_model(family.link, family.model)) is not GammaModel:
        return False
    needs_proof = plan.prove and family.joint
    if needs_proof and plan.engine == "batched":
        raise InputError("the batched.standard.engine cannot prove a joint optimum: leave out prove, or engine")
    return not needs_proof


def do_job(job: Job | Records) -> list[Records]:
    records = job if isinstance(job, Records) else solve_job(job)
    return [] if records is None else [records]


def chains(plan: Plan, done: NDArray[np.bool_]) -> Iterator[list[int]]:
    """The points that are left, in runs within which each is a neighbour of the one before."""
    path = np.arange(plan.grid.size).reshape(-1, plan.grid.shape[-1] if plan.grid.axes else 1)
    path[1::2] = path[1::2, ::-1].copy()
    length = min(max(plan.grid.size // 8, _SHORTEST_CHAIN), _LONGEST_CHAIN)
    left = path.ravel()[~done[path.ravel()]]
    return (left[start : start + length].tolist() for start in range(0, len(left), length))


def walk(plan: Plan, chain: list[int]) -> Iterator[Records]:
    """Declare each point's problem. A plain standard one joins a batch, and cvxpy solves the others in turn."""
    if plan.engine == "batched" and plan.is_standard:
        yield unsolved(np.sort(chain), "failed", "batched", _MISSED)
        return
    batches: dict[Family, list[tuple[int, float, float, float]]] = defaultdict(list)
    yield from _in_turn(plan, chain, None if plan.engine == "cvxpy" or plan.is_standard else batches)
    for family, rows in batches.items():
        index, *columns = map(np.array, zip(*sorted(rows), strict=True))
        worthwhile = plan.engine == "batched" or family.is_quicker_batched(len(index))
        records = solve_job(Job(family, index, *columns)) if worthwhile else None
        if records is not None:
            yield records
            index = np.setdiff1d(index, records.index)
        if len(index) and plan.engine == "batched":
            yield unsolved(index, "failed", "batched", _MISSED)
        else:
            yield from _in_turn(plan, index.tolist(), None)


def walk_whole(plan: Plan, chain: list[int]) -> list[Records]:
    return list(walk(plan, chain))


def _in_turn(plan: Plan, chain: list[int], batches: dict[Family, list[Any]] | None) -> Iterator[Records]:
    previous: Problem | None = None
    for index in chain:
        try:
            with channel_check.suspended() as stream_targets:  # a simulation at each point would outlast the solve
                declared = plan.problem_at(plan.grid.point(index))
                plain = None if batches is None else _as_plain_standard(declared)
                if batches is not None and plain and _is_for_batching(plan, plain[0]):
                    batches[plain[0]].append((index, *plain[1:]))
                    continue
                if plan.engine == "batched":
                    raise InputError("the batched.standard.engine takes only the standard problems, with nothing added")
                if isinstance(declared, Problem):
                    if previous is not None and previous is not declared:
                        declared._follow(previous)
                    previous, declared = declared, declared.solve(**plan.solve_options)
                records = of_solution(index, declared, stream_targets)
        except MemoryError:
            raise
        except Exception as error:  # one point's trouble must not lose the others
            status = next((word for kind, word in _STATUS_OF.items() if isinstance(error, kind)), None)
            reason = str(error) if status else f"{type(error).__name__}: {error}"
            records = unsolved(index, status or "failed", "batched" if plan.engine == "batched" else "cvxpy", reason)
        yield records


def _as_plain_standard(problem: Problem | Solution) -> tuple[Family, float, float, float] | None:
    """The family, the net SNR, the total rate and the outage bound, if nothing was added to a standard problem."""
    declaration, link = problem._declaration, problem.link
    if type(problem) is not StandardProblem or not declaration.is_plain_standard or declaration.recipe is None:
        return None
    recipe = declaration.recipe
    total_rate, max_outage = (_value(given) for given in (recipe.total_rate, recipe.max_outage))
    rate_is_sound = recipe.total_rate is None or 0 <= total_rate < np.inf
    if not (rate_is_sound and (recipe.max_outage is None or 0 < max_outage < 1)):
        return None  # a Parameter holds what a number could not
    family = Family.of(recipe.name, recipe.joint, declaration.model, link)
    return family, link.snr_db - link.gap_db, total_rate, max_outage


def _value(given: Any) -> float:
    value = getattr(given, "value", given)
    return np.nan if value is None else float(np.asarray(value).item())
