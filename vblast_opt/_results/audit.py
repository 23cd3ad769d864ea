"""The last check of an answer: against what the user wrote, not against the program that was compiled from it."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._declaration.translation import Translation
from .._errors import SolverError
from .._outage.evaluation import Outages
from .._outage.logarithms import log_sum_exp
from .._solvers.conic.expressions import (
    INEQUALITY,
    LOCK,
    assign,
    dense,
    has_limit_on_left,
    is_comparison,
    sides,
    value_of,
)
from .._solvers.discrete.table_search import Optimum
from .._solvers.task import FEASIBLE, OPTIMAL_GAP
from .._validation import Floats
from .user_terms import Assignment, Steps, built_in_assignments, cost, is_missed, neighbouring_values, total_change

# One of the user's terms spans several of the program's rows, each of which may be off by FEASIBLE.
_TOLERANCE = 10 * FEASIBLE
_FLOOR = 1e-3  # a variable near 0 is measured against this part of its scale, as the solvers measure it


class AuditFailure(SolverError):
    """The solvers' answer is not an answer to the user's problem."""


class Audited(NamedTuple):
    cost: float
    """As `user_terms.cost` gives it."""
    variables: list[Any]
    """The values of the user's own."""
    limits: dict[str, Floats]
    """Each comparison's constant side, or else its right one."""


def audit(
    translation: Translation,
    optimum: Optimum,
    power: Floats,
    rate: Floats,
    outages: Outages,
    duals: Mapping[str, Floats],
) -> Audited:
    """Leaves the answer in the user's cvxpy variables, as a solver would."""
    declaration, point, variables = translation.declaration, optimum.outcome.point, translation.convex.variables
    values = translation.compiled.variable_values(point.x)
    built_in = built_in_assignments(declaration, power, rate, outages)
    assignments = [*built_in, *map(Assignment, variables, values)]

    @cache
    def steps() -> list[Assignment]:
        sizes = [np.abs(value).max() for _, value in built_in]
        sizes += translation.compiled.variable_values(optimum.task.scale(point.x))
        return [
            Assignment(variable, _TOLERANCE * (np.abs(dense(value)) + _FLOOR * np.abs(dense(size))))
            for (variable, value), size in zip(assignments, sizes, strict=True)
            if variable is not declaration.outage and variable is not declaration.stream_outage
        ]

    limits, magnitudes = {}, optimum.task.program.magnitude(point.x)
    with LOCK, np.errstate(all="ignore"):
        for variable, value in assignments:
            assign(variable, value)
        found = cost(declaration)
        if math.isnan(found):
            raise AuditFailure("the objective is not defined at the best allocation found")
        size = 1.0 if optimum.task.is_logarithmic else abs(found)
        for name, constraint in declaration.constraints.items():
            priced: Any = False
            if name in duals and is_comparison(constraint):
                left, right = sides(constraint)
                limits[name] = value_of(left if has_limit_on_left(constraint) else right)
                # A program that is tighter than the user's shows as a price on a constraint that has room to spare.
                if point.polished and type(constraint) is INEQUALITY:
                    priced = duals[name] * magnitudes[translation.compiled.rows[name]] > OPTIMAL_GAP * size
            if is_missed(constraint, _TOLERANCE, steps, priced):
                is_broken = is_missed(constraint, _TOLERANCE, steps)
                finding = "breaks" if is_broken else "is held back by a wrong version of"
                raise AuditFailure(f"the best allocation found {finding} constraint {name!r}")
        _check_objective(translation, optimum, outages, found, steps)
    if not ((power >= 0).all() and (rate >= 0).all()):
        raise AuditFailure("the best allocation found has a negative power or rate")
    return Audited(found, values, limits)


def _check_objective(translation: Translation, optimum: Optimum, outages: Outages, found: float, steps: Steps) -> None:
    """The user's objective must lie between the solvers' value and their bound."""
    goal, outcome, declaration = translation.goal, optimum.outcome, translation.declaration
    if goal is not None:  # in logarithms, since the outage may underflow
        found = log_sum_exp(outages.log_hazards) if goal.streams is None else outages.log_hazards[goal.streams].max()
    if outcome.bound <= found <= outcome.point.value:
        return
    excess = max(found - outcome.point.value, outcome.bound - found)
    size = abs(found) + (1.0 if optimum.task.is_logarithmic else 0.0)
    if math.isfinite(size) and excess <= _TOLERANCE * size:
        return
    if goal is None:
        nearby = neighbouring_values(declaration.objective, lambda: cost(declaration), steps())
        if excess <= total_change(found, nearby):
            return
    raise AuditFailure("the objective at the best allocation found is not the one that was optimised")
