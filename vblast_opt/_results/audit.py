"""Trying a given allocation on a problem: which constraints it breaks, and the objective that it reaches."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._declaration.outage_terms import EQUALITY, INEQUALITY
from .._errors import SolverError
from .._outage.evaluation import Outages, evaluate
from .._outage.logarithms import saturating_exp
from .._validation import Floats

RATE_TABLE = "the rate table"
_ROUNDING = 1e-7


class Trial(NamedTuple):
    outages: Outages
    broken: tuple[str, ...]
    objective: float
    """With the user's own variables, the best that they can make it. NaN if no values of theirs are feasible."""


def try_allocation(declaration: Declaration, power: Floats, rate: Floats) -> Trial:
    """The problem's own cvxpy variables keep their values."""
    assert declaration.objective is not None
    declaration.require_parameter_values()
    outages = evaluate(declaration.link, power, rate, declaration.model)
    known = (
        (declaration.power, power),
        (declaration.rate, rate),
        (declaration.outage, saturating_exp(min(outages.log_system, 700.0))),
        (declaration.stream_outage, saturating_exp(np.minimum(outages.log_streams, 700.0))),
    )
    constants = {id(variable): cp.Constant(value) for variable, value in known if isinstance(variable, cp.Variable)}
    filled = {name: _filled(constraint, constants) for name, constraint in declaration.constraints.items()}
    undecided = {name: constraint for name, constraint in filled.items() if constraint.variables()}

    broken = []
    with np.errstate(all="ignore"):
        for name, constraint in declaration.constraints.items():
            # An outage is judged against its bound alone, however small that is.
            used = {id(variable) for variable in constraint.variables()}
            sizes = [value.max() for variable, value in known[:2] if id(variable) in used]
            if name not in undecided and not _holds(filled[name], max(sizes, default=0.0)):
                broken.append(name)
        objective = _best_objective(declaration.sense, _filled(declaration.objective, constants), undecided)
    if math.isnan(objective):
        broken += undecided
    table = declaration.rate_table
    if table is not None and not np.isclose(rate[:, None], table.levels, rtol=_ROUNDING, atol=0).any(axis=1).all():
        broken.append(RATE_TABLE)
    return Trial(outages, tuple(broken), objective)


def _filled(item: Any, constants: Mapping[int, cp.Constant]) -> Any:
    if not item.args:
        return constants.get(id(item), item)
    return item.copy([_filled(part, constants) for part in item.args])


def _holds(constraint: cp.Constraint, size: float) -> bool:
    if type(constraint) not in (INEQUALITY, EQUALITY):
        return bool(np.all(constraint.violation() <= _ROUNDING * size))
    left, right = (np.asarray(side.value, float) for side in constraint.args)
    excess = left - right if type(constraint) is INEQUALITY else np.abs(left - right)
    return bool(np.all(excess <= _ROUNDING * np.maximum(np.minimum(np.abs(left), np.abs(right)), size)))


def _best_objective(sense: str, objective: cp.Expression, constraints: Mapping[str, cp.Constraint]) -> float:
    is_open = bool(objective.variables())
    if is_open or constraints:
        aim = (cp.Minimize if sense == "minimize" else cp.Maximize)(objective if is_open else 0)
        rest = cp.Problem(aim, list(constraints.values()))
        before = [(variable, variable.value) for variable in rest.variables()]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                rest.solve(cp.CLARABEL)
        except (cp.SolverError, ValueError) as error:
            raise SolverError("the problem's own variables could not be solved for at this allocation") from error
        finally:
            for variable, value in before:
                variable.save_value(value)
        if rest.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return math.nan
        if is_open:
            return float(rest.value)
    return float((np.max if sense == "minimize" else np.min)(objective.value))
