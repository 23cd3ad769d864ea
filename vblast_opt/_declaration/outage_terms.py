"""Reading what an objective or a constraint says about `problem.outage` and `problem.stream_outage`.

Those two are stand-ins: no cvxpy atom gives the outage, so the solvers take these terms apart from the rest.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._solvers.program.cones import Indices
from .._validation import Floats
from .declaration import dense

# cvxpy does not export these two classes at its top level.
INEQUALITY, EQUALITY = type(cp.Constant(0) <= 0), type(cp.Constant(0) == 0)
_RULE = (
    "outage and stream_outage can only be minimised on their own, or bounded above by a constant, as in "
    "outage <= 1e-6, stream_outage[0] <= 1e-9 or max(stream_outage) <= 1e-3"
)


class OutageTerm(NamedTuple):
    """For each entry of an expression: factor·(an outage) + shift, with factor > 0."""

    streams: Indices | None
    """Whose outage each entry is; None for the system's."""
    factors: Floats
    shifts: Floats
    worst: bool
    """Whether the expression is the greatest of the entries."""


class OutageBound(NamedTuple):
    term: OutageTerm
    probabilities: Floats
    shape: tuple[int, ...]


def mentions(item: cp.Expression | cp.Constraint, *variables: cp.Variable) -> bool:
    ids = {variable.id for variable in variables}
    return any(variable.id in ids for variable in item.variables())


def read_objective(expression: cp.Expression, sense: str, outage: cp.Variable, streams: cp.Variable) -> OutageTerm:
    """The term that is to be made small."""
    term = _read("the objective", expression if sense == "minimize" else -expression, outage, streams)
    if np.ptp(term.factors) or np.ptp(term.shifts):
        raise InputError("the objective must weigh every stream's outage alike; bound single streams by constraints")
    return term


def read_bound(name: str, constraint: cp.Constraint, outage: cp.Variable, streams: cp.Variable) -> OutageBound:
    owner = f"constraint {name!r}"
    sides = constraint.args
    if type(constraint) is not INEQUALITY or not any(side.is_constant() for side in sides):
        raise InputError(f"{owner} is not convex as written: {_RULE}")
    left, right = sides
    term = _read(owner, left if right.is_constant() else -right, outage, streams)
    limits = np.asarray(right.value if right.is_constant() else -left.value, float)
    if term.worst and limits.size > 1:
        raise InputError(f"{owner} must bound the greatest outage by one number, not {limits.size}")
    shape = term.factors.shape if term.worst else constraint.shape
    factors, shifts, limits = (np.broadcast_to(part, shape).ravel() for part in (term.factors, term.shifts, limits))
    probabilities = (limits - shifts) / factors
    for value in probabilities[~((probabilities > 0) & (probabilities < 1))]:
        raise InputError(f"{owner} must bound the outage by a probability strictly between 0 and 1, not {value:g}")
    term = OutageTerm(
        None if term.streams is None else np.broadcast_to(term.streams, shape).ravel(), factors, shifts, term.worst
    )
    return OutageBound(term, probabilities, constraint.shape)


def _read(owner: str, expression: cp.Expression, outage: cp.Variable, streams: cp.Variable) -> OutageTerm:
    worst = isinstance(expression, cp.max) and expression.is_scalar()
    expression = expression.args[0] if worst else expression
    if expression is outage:
        return OutageTerm(None, np.ones(()), np.zeros(()), worst)
    variables = expression.variables()
    if len(variables) > 1 or not expression.is_affine():
        raise InputError(f"{owner} is not convex as written: {_RULE}")
    (variable,) = variables
    kept, variable.value = variable.value, np.zeros(variable.shape)
    shifts = np.asarray(expression.value, float)
    slopes = expression.grad[variable]
    variable.value = kept
    slopes = np.reshape(dense(slopes), (variable.size, -1))
    if (np.count_nonzero(slopes, axis=0) != 1).any() or (slopes < 0).any():
        raise InputError(f"{owner} is not convex as written: {_RULE}")
    chosen, factors = (part.reshape(expression.shape, order="F") for part in (slopes.argmax(0), slopes.max(0)))
    return OutageTerm(chosen if variable is streams else None, factors, shifts, worst)
