"""Handing one convex step to a solver through cvxpy."""

from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ... import _validation as validation
from ..._errors import InputError
from ..._validation import Floats
from ..program.cones import Cones, Indices, triangle_layout
from .compilation import problem_data

_CLARABEL_OUTCOMES = {
    "Solved": "solved",
    "AlmostSolved": "solved",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
_CVXPY_OUTCOMES = {
    cp.OPTIMAL: "solved",
    cp.OPTIMAL_INACCURATE: "solved",
    cp.INFEASIBLE: "infeasible",
    cp.INFEASIBLE_INACCURATE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    cp.UNBOUNDED_INACCURATE: "unbounded",
}
# The second try takes shorter steps, which gets Clarabel past most of its stalls on exponential cones.
_CLARABEL_TRIES = ({"max_threads": 1}, {"max_threads": 1, "max_step_fraction": 0.8, "equilibrate_enable": False})
_OTHER_OPTIONS = {"SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 20_000}}
_HIGHS_OPTIONS = {"mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-8, "primal_feasibility_tolerance": 1e-8}
_OBJECTIVE_SCALE = 100.0  # HiGHS's tolerances are absolute


class Reply(NamedTuple):
    """What the solver claims. Nothing in it is passed on to the user unchecked."""

    outcome: str
    """One of "solved", "infeasible", "unbounded" and "failed"."""
    x: Floats = np.empty(0)
    duals: Floats = np.empty(0)
    slack: Floats = np.empty(0)


def checked_solver(name: object) -> str:
    if isinstance(name, str) and name.upper() == cp.CLARABEL:
        return cp.CLARABEL
    if isinstance(name, str) and name.upper() in set(cp.settings.SOLVERS) - set(_installed_solvers()):
        able = _able_solvers("exponential")
        raise InputError(f"solver {name.upper()} is not installed; install it, or use one of {able}")
    solver = validation.one_of("solver", name.upper() if isinstance(name, str) else name, _installed_solvers())
    if not _takes(solver, "exponential"):
        able = _able_solvers("exponential")
        raise InputError(f"solver {solver} cannot take the exponential cones that model the outage; use one of {able}")
    return solver


def solve_quietly(problem: cp.Problem, solver: str, options: dict[str, Any]) -> Any:
    """cvxpy's own record of the solution, or None if the solver fails. No variable is set and no warning given."""
    data, chain, inverse = problem_data(problem, solver, solver_opts=dict(options))
    try:
        return chain.invert(chain.solve_via_data(problem, data, solver_opts=dict(options)), inverse)
    except Exception as error:  # commercial solvers raise errors of their own
        if "licen" in str(error).lower():
            raise InputError(f"solver {solver} has no licence for this problem: {error}") from error
        if isinstance(error, cp.SolverError):
            return None
        raise


def run(solver: str, cost: Floats, matrix: sparse.csc_array, limits: Floats, cones: Cones) -> Reply:
    """Minimise cost·x with limits − matrix·x in the cones, whose second-order ones are not rotated."""
    if not (np.isfinite(cost).all() and np.isfinite(matrix.data).all() and np.isfinite(limits).all()):
        return Reply("failed")
    if solver != cp.CLARABEL:
        return _run_other(solver, cost, matrix, limits, cones)
    carrier, chain = _clarabel_chain()
    for options in _CLARABEL_TRIES:
        data = {"c": cost, "A": matrix, "b": limits, "dims": cones}
        raw = chain.solve_via_data(carrier, data, warm_start=False, solver_opts=options)
        if outcome := _CLARABEL_OUTCOMES.get(str(raw.status)):
            return Reply(outcome, np.array(raw.x), np.array(raw.z), np.array(raw.s))
    return Reply("failed")


def run_mixed_integer(
    cost: Floats,
    matrix: sparse.csc_array,
    limits: Floats,
    equalities: int,
    binary: Indices,
    gap: float,
    seconds: float | None,
) -> tuple[str, Floats, float]:
    """The outcome, the best point and HiGHS's bound. With no `seconds`, it stops at the first feasible point."""
    x, rows = cp.Variable(len(cost), boolean=(binary,)), matrix.tocsr()
    constraints = [rows[:equalities] @ x == limits[:equalities], rows[equalities:] @ x <= limits[equalities:]]
    problem = cp.Problem(cp.Minimize(_OBJECTIVE_SCALE * cost @ x), constraints)
    stop = {"mip_max_improving_sols": 1} if seconds is None else {"time_limit": min(seconds, 1e9)}
    found = solve_quietly(problem, cp.HIGHS, {**_HIGHS_OPTIONS, **stop, "mip_rel_gap": gap})
    if found is None:
        return "failed", np.empty(0), -np.inf
    if found.status == "infeasible_or_unbounded" and cost.any():
        outcome = run_mixed_integer(0 * cost, matrix, limits, equalities, binary, gap, seconds)[0]
        return "unbounded" if outcome == "solved" else outcome, np.empty(0), -np.inf
    outcome = _CVXPY_OUTCOMES.get(found.status, "solved" if found.status == cp.USER_LIMIT else "failed")
    if outcome != "solved":
        return outcome, np.empty(0), -np.inf
    details = found.attr[cp.settings.EXTRA_STATS]
    if x.id not in found.primal_vars or not np.isfinite(details.objective_function_value):
        return "failed", np.empty(0), -np.inf
    return outcome, found.primal_vars[x.id], details.mip_dual_bound / _OBJECTIVE_SCALE


@cache
def _installed_solvers() -> tuple[str, ...]:
    return tuple(cp.installed_solvers())


@cache
def _takes(solver: str, cone: str) -> bool:
    x = cp.Variable(3)
    members = {
        "exponential": cp.ExpCone(x[0], x[1], x[2]),
        "semidefinite": cp.diag(x) >> 0,
        "power": cp.PowConeND(x[:2], x[2], np.array([0.25, 0.75])),
    }
    try:
        problem_data(cp.Problem(cp.Minimize(0), [members[cone]]), solver)
    except (cp.SolverError, ValueError):
        return False
    return True


def _able_solvers(cone: str) -> str:
    return ", ".join(name for name in _installed_solvers() if _takes(name, "exponential") and _takes(name, cone))


@cache
def _clarabel_chain() -> tuple[cp.Problem, Any]:
    """cvxpy's route from arrays to Clarabel. Steps are built as arrays, so none has to be compiled."""
    x = cp.Variable()
    carrier = cp.Problem(cp.Minimize(x), [x >= 0])
    return carrier, problem_data(carrier, cp.CLARABEL)[1]


def _run_other(solver: str, cost: Floats, matrix: sparse.csc_array, limits: Floats, cones: Cones) -> Reply:
    for cone, is_used in (("semidefinite", cones.psd), ("power", cones.p3d or cones.pnd)):
        if is_used and not _takes(solver, cone):
            raise InputError(
                f"solver {solver} cannot take the {cone} cones of this problem; use one of {_able_solvers(cone)}"
            )
    x, slack = cp.Variable(len(cost)), cp.Variable(len(limits))
    rows = matrix @ x + slack == limits
    problem = cp.Problem(cp.Minimize(cost @ x), [rows, *_memberships(slack, cones)])
    found = solve_quietly(problem, solver, _OTHER_OPTIONS.get(solver, {}))
    outcome = "failed" if found is None else _CVXPY_OUTCOMES.get(found.status, "failed")
    if outcome != "solved":
        return Reply(outcome)
    if rows.id not in (found.dual_vars or {}):
        return Reply("failed")
    values = (found.primal_vars[x.id], found.dual_vars[rows.id], found.primal_vars[slack.id])
    return Reply(outcome, *(np.array(value, float, ndmin=1) for value in values))


def _memberships(slack: cp.Variable, cones: Cones) -> list[cp.Constraint]:
    constraints = [slack[: cones.zero] == 0] if cones.zero else []
    constraints += [slack[cones.zero : cones.linear] >= 0] if cones.nonneg else []
    if cones.exp:
        first = cones.first_rows("exp")
        constraints.append(cp.ExpCone(slack[first], slack[first + 1], slack[first + 2]))
    for block in cones.blocks:
        part = slack[block.rows]
        if block.kind == "soc":
            constraints.append(cp.SOC(part[0], part[1:]))
        elif block.kind == "power":
            constraints.append(cp.PowConeND(part[:-1], part[-1], np.array(block.exponents)))
        elif block.kind == "psd":
            entries, weights = triangle_layout(part.size)
            constraints.append(cp.multiply(weights, part[entries]) >> 0)
    return constraints
