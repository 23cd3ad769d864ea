"""Checking an objective or a constraint as it is added, so that an error names the user's own term."""

import reprlib
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._solvers.conic import describing, expressions
from .._solvers.conic.atoms import attributes_of
from .._solvers.conic.expressions import EQUALITY, is_comparison, mentions, sides
from .._warnings import warn
from .declaration import Declaration
from .outage_terms import read_bound, read_objective

_LONGEST_SHOWN = 120
_REWRITES = {
    "logarithm": "Undo a logarithm that is bounded above: log(x) <= c is x <= exp(c), and 10*log10(x) <= c is"
    " x <= 10**(c/10).",
    "ratio": "Multiply a ratio out: x / y <= c is x <= c * y for a positive y, and 1 / y is inv_pos(y).",
    "root": "Undo a root that is bounded above: sqrt(x) <= c is x <= c**2, and a root of a sum of squares is a norm.",
    "product": "A product that should be large is a geo_mean, or a sum of logarithms.",
}
_LOG_SUCCESS = (
    "log_success counts as concave: it can be maximised, or bounded below by a convex expression. For the total rate"
    " times 1 − outage, maximise log(sum(rate)) + log_success."
)


def check_objective(declaration: Declaration, sense: str, objective: Any) -> None:
    if not isinstance(objective, cp.Expression):
        raise InputError(
            f"the objective must be a cvxpy expression, such as problem.outage, not {reprlib.repr(objective)}"
        )
    _check_nodes(declaration, "the objective", objective)
    if declaration.speaks_of_outage(objective):
        if not objective.parameters():
            read_objective(declaration, sense, objective)
    elif not objective.is_scalar():
        raise InputError(f"the objective must be one number, but has shape {objective.shape}: take its cp.sum")
    elif not (objective.is_convex() if sense == "minimize" else objective.is_concave()):
        needed, verb = ("convex", "minimised") if sense == "minimize" else ("concave", "maximised")
        finding = f"is not {needed}" if objective.is_dcp() else f"cannot be shown {needed} as written"
        advice = _advice(declaration, objective, rewrites=not objective.is_dcp())
        raise InputError(f"the objective {finding}, so it cannot be {verb}{advice}")


def check_constraint(declaration: Declaration, name: str, constraint: Any) -> None:
    owner = f"constraint {name!r}"
    if not isinstance(constraint, cp.Constraint):
        hint = "; give each of several its own name" if isinstance(constraint, list | tuple) else ""
        raise InputError(
            f"{owner} must be a cvxpy constraint, such as problem.power <= 1.5, not {reprlib.repr(constraint)}{hint}"
        )
    _check_nodes(declaration, owner, constraint)
    if declaration.speaks_of_outage(constraint):
        if not constraint.parameters():
            read_bound(declaration, name, constraint)
    elif not constraint.is_dcp():
        is_equality = type(constraint) is EQUALITY
        rule = "an equality needs both sides affine" if is_equality else "it must read convex <= concave"
        raise InputError(
            f"{owner} cannot be shown convex as written: {rule}, but it is {_shown(constraint)}"
            + _advice(declaration, constraint, rewrites=True)
        )
    elif isinstance(constraint, cp.FiniteSet):
        raise InputError(f"{owner} is not convex: for a set of rates use restrict_rates")
    elif any(side.is_complex() for side in sides(constraint)):
        raise InputError(f"{owner} must be real, but is complex")
    if is_comparison(constraint):
        left, right = map(expressions.unspread, sides(constraint))
        if constraint.size > max(left.size, right.size):
            warn(
                f"Constraint {name!r} compares the shapes {left.shape} and {right.shape}, which broadcast to"
                f" {constraint.shape}: every entry of one side is held against every entry of the other. To compare"
                " them entry by entry, give both one shape."
            )


def _check_nodes(declaration: Declaration, owner: str, item: Any) -> None:
    for node in expressions.nodes([item]):
        if isinstance(node, cp.Variable):
            if declaration.is_foreign(node):
                raise InputError(f"{owner} uses the {node.name()} of another problem")
            if {"integer", "boolean"}.intersection(attributes_of(node)):
                raise InputError(
                    f"{owner} is not convex: {node.name()} is an integer variable; for a rate table use restrict_rates"
                )
        elif isinstance(node, cp.Constant):
            if np.isnan(node.value.data if hasattr(node.value, "toarray") else node.value).any():
                raise InputError(f"{owner} must hold numbers, but holds NaN")
        elif expressions.is_partial_problem(node):
            raise InputError(
                f"{owner} uses partial_optimize, which is not supported: use the inner problem's objective in its"
                " place, and add the inner constraints with subject_to"
            )
        elif isinstance(node, cp.perspective) and mentions(node, declaration.log_success):
            raise InputError(f"{owner} uses log_success inside perspective: bound a variable of your own by it instead")


def _advice(declaration: Declaration, item: Any, rewrites: bool) -> str:
    term = describing.smallest_term_beyond_dcp(item)
    found = describing.operations(item if term is None else term) if rewrites else set()
    culprit = "" if term is None else f"; the term {_shown(term)} breaks cvxpy's rules"
    if mentions(item, declaration.log_success):
        return f"{culprit}. {_LOG_SUCCESS}"
    hints = [rewrite for operation, rewrite in _REWRITES.items() if operation in found][:2]
    return f"{culprit}. {' '.join(hints)}" if hints else culprit


def _shown(item: Any) -> str:
    text = describing.shown(item)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."
