"""The user's own objective and constraints, as cvxpy evaluates them at an allocation. No compiled program is read."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._outage.evaluation import Outages
from .._outage.logarithms import log_sum_exp, saturating_exp
from .._solvers.conic.expressions import EQUALITY, assign, cone_margin, dense, holding, is_comparison, sides, value_of
from .._validation import Floats


class Assignment(NamedTuple):
    variable: cp.Variable
    value: Any


Steps = Callable[[], Sequence[Assignment]]
"""Gives how far each variable may be off. It is slow, and seldom needed."""


class Margins(NamedTuple):
    """For each entry of a constraint."""

    slack: Floats
    """The right side less the left."""
    size: Floats
    """Of the smaller side."""


def built_in_assignments(declaration: Declaration, power: Floats, rate: Floats, outages: Outages) -> list[Assignment]:
    """The values of the problem's own variables, and of what stands for its outages."""
    outage = saturating_exp(outages.log_system)
    if declaration.outage_model.system_scale.saturates:
        log_success = -saturating_exp(log_sum_exp(outages.log_hazards))
    else:
        log_success = math.log1p(-outage) if outage < 1 else -math.inf
    pairs = (
        (declaration.power, power),
        (declaration.rate, rate),
        (declaration.outage, outage),
        (declaration.stream_outage, saturating_exp(outages.log_streams)),
        (declaration.log_success, log_success),
    )
    return [Assignment(variable, np.array(value)) for variable, value in pairs if isinstance(variable, cp.Variable)]


def _margins(constraint: cp.Constraint) -> Margins:
    """The variables must hold their values, here and below."""
    if not is_comparison(constraint):
        return Margins(cone_margin(constraint), np.zeros(()))
    left, right = map(value_of, sides(constraint))
    return Margins(np.where(left == right, 0.0, right - left), np.minimum(np.abs(left), np.abs(right)))


def cost(declaration: Declaration) -> float:
    """The objective as it is written, with its sign turned if it is maximised. Of several outages, the worst."""
    assert declaration.objective is not None
    return float((declaration.sign * value_of(declaration.objective)).max())


def is_missed(constraint: cp.Constraint, tolerance: float, steps: Steps, tight: Any = False) -> bool:
    """Whether the constraint fails, or has slack in an entry that must be `tight`.

    It may be off by `tolerance` of its sides, or by as much as moving the variables by `steps` can explain.
    """
    slack, size = _margins(constraint)
    excess = np.where(tight | (type(constraint) is EQUALITY), np.abs(slack), -slack)
    if (excess <= tolerance * size).all():
        return False
    nearby = neighbouring_values(constraint, lambda: _margins(constraint).slack, steps())
    reach = total_change(slack, nearby)
    # Where rounding has left a term's domain, the neighbours decide.
    rescued = np.isnan(slack) & (nearby >= 0).any(axis=(0, 1))
    return not (rescued | (excess <= tolerance * size + reach)).all()


def neighbouring_values(item: Any, read: Callable[[], Any], steps: Sequence[Assignment]) -> Floats:
    """What `read` gives when each entry of a variable in `item` moves by its step: (entries, up or down, ...)."""
    found, used = [], {id(variable) for variable in item.variables()}
    for variable, step in (assignment for assignment in steps if id(assignment.variable) in used):
        value = value_of(variable)
        is_symmetric = value.ndim == 2 and np.array_equal(value, value.T)
        with holding([(variable, value)]):
            for index in np.ndindex(value.shape):
                move = np.zeros(value.shape)
                move[index] = move[index[::-1] if is_symmetric else index] = dense(step)[index]
                pair = []
                for moved in (value + move, value - move):
                    assign(variable, moved)
                    pair.append(read())
                found.append(pair)
    return np.array(found or [[read(), read()]], float)


def total_change(value: Any, nearby: Floats) -> Any:
    """How far the value can move when all the entries do, to first order."""
    changes = np.abs(nearby - value)
    return np.where(np.isfinite(changes), changes, 0.0).max(axis=1).sum(axis=0)
