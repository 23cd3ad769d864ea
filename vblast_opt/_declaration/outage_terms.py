"""Reading what an objective or a constraint says about `problem.outage` and `problem.stream_outage`.

Those two are stand-ins: no cvxpy atom gives the outage, so the solvers take these terms apart from the rest.
"""

from collections.abc import Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._solvers.conic.expressions import INEQUALITY, argument_of, dense, holding, mentions, nodes, sides, substituted
from .._solvers.program.cones import Indices
from .._validation import Floats
from .declaration import CONSTANT_ROUNDING, Declaration

_RULE = (
    "outage and stream_outage can only be minimised on their own, or bounded above by a constant, as in "
    "outage <= 1e-6, stream_outage[0] <= 1e-9 or max(stream_outage) <= 1e-3. To weigh the outage against other terms "
    "use log_success, which is ln(1 − outage) and counts as concave"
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
    """The entries of a constraint that do bound an outage: a limit of 1 or infinity does not."""

    term: OutageTerm
    probabilities: Floats
    shape: tuple[int, ...]
    """Of the constraint."""
    entries: Indices
    """Where each stands in the flattened constraint. All are 0 if `term.worst`."""


def read_objective(declaration: Declaration, sense: str, objective: cp.Expression) -> OutageTerm:
    """The term that is to be made small."""
    term = _read(declaration, "the objective", objective if sense == "minimize" else -objective)
    if term.factors.size > 1 and (np.ptp(term.factors) or np.ptp(term.shifts)):
        raise InputError("the objective must weigh every stream's outage alike; bound single streams by constraints")
    return term


def read_bounds(declaration: Declaration) -> dict[str, OutageBound]:
    return {name: read_bound(declaration, name, constraint) for name, constraint in declaration.outage_bounds.items()}


def tightest_bounds(bounds: Mapping[str, OutageBound]) -> dict[int | None, float]:
    """On each stream's outage that has one, and under None on the system's."""
    limits: dict[int | None, float] = {}
    for term, probabilities, *_ in bounds.values():
        streams = [None] * len(probabilities) if term.streams is None else term.streams.tolist()
        for stream, probability in zip(streams, probabilities.tolist(), strict=True):
            limits[stream] = min(probability, limits.get(stream, 1.0))
    return limits


def read_bound(declaration: Declaration, name: str, constraint: cp.Constraint) -> OutageBound:
    owner = f"constraint {name!r}"
    if type(constraint) is not INEQUALITY or not any(side.is_constant() for side in sides(constraint)):
        raise _unsupported(owner)
    left, right = sides(constraint)
    term = _read(declaration, owner, left if right.is_constant() else -right)
    limits = np.asarray(right.value if right.is_constant() else -left.value, float)
    if term.worst and limits.size > 1:
        raise InputError(f"{owner} must bound the greatest outage by one number, not {limits.size}")
    zeros = np.zeros(term.factors.shape if term.worst else constraint.shape, np.intp)
    factors, shifts, limits = ((part + zeros).ravel() for part in (term.factors, term.shifts, limits))
    probabilities = (limits - shifts) / factors
    always_holds = (np.abs(probabilities - 1) <= CONSTANT_ROUNDING) | (probabilities == np.inf)
    kept = np.flatnonzero(~always_holds)
    for value in probabilities[kept].tolist():
        if not 0 < value < 1:
            raise InputError(f"{owner} must bound the outage by a probability above 0 and at most 1, not {value:g}")
    streams = None if term.streams is None else (term.streams + zeros).ravel()[kept]
    term = OutageTerm(streams, factors[kept], shifts[kept], term.worst)
    return OutageBound(term, probabilities[kept], constraint.shape, np.zeros_like(kept) if term.worst else kept)


def _read(declaration: Declaration, owner: str, expression: cp.Expression) -> OutageTerm:
    if expression is declaration.outage or expression is declaration.stream_outage:
        streams = np.arange(expression.size) if expression.ndim else None
        return OutageTerm(streams, np.ones(expression.shape), np.zeros(expression.shape), False)
    for node in nodes([expression]) if expression.is_scalar() else ():
        for atom, sign in ((cp.max, 1), (cp.min, -1)):  # min(x) is −max(−x)
            if (entries := argument_of(node, atom)) is not None and not entries.is_constant():
                greatest = cp.Variable(node.shape)
                _, factor, shift = _rising_affine(owner, substituted(expression, {id(node): sign * greatest}))
                streams, factors, shifts, _ = _read(declaration, owner, entries if sign > 0 else -entries)
                return OutageTerm(streams, factor.item() * factors, factor.item() * shifts + shift.item(), True)
    chosen, factors, shifts = _rising_affine(owner, expression)
    return OutageTerm(chosen if mentions(expression, declaration.stream_outage) else None, factors, shifts, False)


def _rising_affine(owner: str, expression: cp.Expression) -> tuple[Indices, Floats, Floats]:
    """Read each entry as factor·x[chosen] + shift, where x is the only variable and the factor is positive."""
    variables = expression.variables()
    if len(variables) > 1 or not expression.is_affine():
        raise _unsupported(owner)
    (variable,) = variables
    with holding([(variable, np.zeros(variable.shape))]):
        shifts, slopes = np.asarray(expression.value, float), expression.grad[variable]
    slopes = np.reshape(dense(slopes), (variable.size, -1))
    if (np.count_nonzero(slopes, axis=0) != 1).any() or (slopes < 0).any():
        raise _unsupported(owner)
    chosen, factors = (part.reshape(expression.shape, order="F") for part in (slopes.argmax(0), slopes.max(0)))
    return chosen, factors, shifts


def _unsupported(owner: str) -> InputError:
    return InputError(f"{owner} cannot be solved as written: {_RULE}")
