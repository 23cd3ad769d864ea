"""Trying a given allocation on a problem: which constraints it breaks, and the objective that it reaches."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._errors import SolverError
from .._outage.evaluation import Outages
from .._outage.logarithms import saturating_exp
from .._solvers.conic.backend import solve_quietly
from .._solvers.conic.expressions import holding, substituted
from .._solvers.task import FEASIBLE
from .._validation import Floats
from .user_terms import Assignment, built_in_assignments, cost, is_missed

RATE_TABLE = "the rate table"
_HUGE = 1e300  # stands for an infinite outage of equation 6, since cvxpy compiles only finite numbers


class Appraisal(NamedTuple):
    outages: Outages
    broken: tuple[str, ...]
    objective: float
    """With the user's own variables, the best that they can make it. NaN if no values of theirs are feasible."""


def try_allocation(declaration: Declaration, power: Floats, rate: Floats) -> Appraisal:
    """The problem's own cvxpy variables keep their values."""
    declaration.require_parameter_values()
    outages = declaration.outages(power, rate)
    assignments = built_in_assignments(declaration, power, rate, outages)
    known = {id(variable) for variable, _ in assignments}
    undecided = {
        name: constraint
        for name, constraint in declaration.constraints.items()
        if any(id(variable) not in known for variable in constraint.variables())
    }
    # An outage is judged against its bound alone, however small that is.
    steps = [
        Assignment(variable, np.full(value.shape, FEASIBLE * value.max()))
        for variable, value in assignments
        if variable is declaration.power or variable is declaration.rate
    ]
    with holding(assignments), np.errstate(all="ignore"):
        decided = ((name, c) for name, c in declaration.constraints.items() if name not in undecided)
        broken = [name for name, constraint in decided if is_missed(constraint, FEASIBLE, lambda: steps)]
        least = _least_cost(declaration, assignments, undecided)
    if math.isnan(least):
        broken += undecided
    table = declaration.rate_table
    if table is not None and not np.isclose(rate[:, None], table.levels, rtol=FEASIBLE, atol=0).any(axis=1).all():
        broken.append(RATE_TABLE)
    objective = declaration.sign * least
    if declaration.is_throughput:
        objective = float(saturating_exp(objective))
    return Appraisal(outages, tuple(broken), objective)


def _least_cost(
    declaration: Declaration, assignments: list[Assignment], constraints: Mapping[str, cp.Constraint]
) -> float:
    constants = {id(variable): cp.Constant(np.clip(value, -_HUGE, _HUGE)) for variable, value in assignments}
    assert declaration.objective is not None
    has_own_variables = any(id(variable) not in constants for variable in declaration.objective.variables())
    if not (has_own_variables or constraints):
        return cost(declaration)
    objective = substituted(declaration.objective, constants) if has_own_variables else cp.Constant(0.0)
    aim = cp.Minimize(objective if declaration.sense == "minimize" else -objective)
    found = solve_quietly(cp.Problem(aim, [substituted(c, constants) for c in constraints.values()]), cp.CLARABEL, {})
    if found is None or found.opt_val is None:
        raise SolverError("the problem's own variables could not be solved for at this allocation")
    if found.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return math.nan
    return float(found.opt_val) if has_own_variables else cost(declaration)
