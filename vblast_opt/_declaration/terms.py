"""Checking an objective or a constraint as it is added, so that an error names the user's own term."""

import reprlib
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .declaration import Declaration
from .outage_terms import EQUALITY, INEQUALITY, mentions, read_bound, read_objective

_OWNED = "_belongs_to_a_problem"


def own_variable(name: str, shape: tuple[int, ...]) -> cp.Variable:
    variable = cp.Variable(shape, name=name)
    setattr(variable, _OWNED, True)
    return variable


def check_objective(declaration: Declaration, sense: str, objective: Any) -> None:
    if not isinstance(objective, cp.Expression):
        raise InputError(
            f"the objective must be a cvxpy expression, such as problem.outage, not {reprlib.repr(objective)}"
        )
    _check_leaves(declaration, "the objective", objective)
    if mentions(objective, declaration.outage, declaration.stream_outage):
        if not objective.parameters():
            read_objective(objective, sense, declaration.outage, declaration.stream_outage)
    elif not objective.is_scalar():
        raise InputError(f"the objective must be one number, but has shape {objective.shape}: take its cp.sum")
    elif not (objective.is_convex() if sense == "minimize" else objective.is_concave()):
        needed = "convex" if sense == "minimize" else "concave"
        raise InputError(f"the objective is not {needed}, so it cannot be {sense[:-2]}sed{_culprit(objective)}")


def check_constraint(declaration: Declaration, name: str, constraint: Any) -> None:
    owner = f"constraint {name!r}"
    if not isinstance(constraint, cp.Constraint):
        hint = "; give each of several its own name" if isinstance(constraint, list | tuple) else ""
        raise InputError(
            f"{owner} must be a cvxpy constraint, such as problem.power <= 1.5, not {reprlib.repr(constraint)}{hint}"
        )
    _check_leaves(declaration, owner, constraint)
    if mentions(constraint, declaration.outage, declaration.stream_outage):
        if not constraint.parameters():
            read_bound(name, constraint, declaration.outage, declaration.stream_outage)
    elif not constraint.is_dcp():
        rule = (
            "an equality needs both sides affine" if type(constraint) is EQUALITY else "it must read convex <= concave"
        )
        raise InputError(f"{owner} is not convex: {rule}, but it is {_shown(constraint)}{_culprit(constraint)}")
    elif isinstance(constraint, cp.FiniteSet):
        raise InputError(f"{owner} is not convex: for a set of rates use restrict_rates")
    elif any(side.is_complex() for side in constraint.args):
        raise InputError(f"{owner} must be real, but is complex")


def duplicate(name: str, constraint: cp.Constraint) -> cp.Constraint:
    if type(constraint) not in (INEQUALITY, EQUALITY):
        raise InputError(f"constraint {name!r} is already in the problem under another name")
    return type(constraint)(*constraint.args)


def _check_leaves(declaration: Declaration, owner: str, item: Any) -> None:
    own = (declaration.power, declaration.rate, declaration.outage, declaration.stream_outage)
    for variable in item.variables():
        if getattr(variable, _OWNED, False) and not any(variable is mine for mine in own):
            raise InputError(f"{owner} uses the {variable.name()} of another problem")
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(
                f"{owner} is not convex: {variable.name()} is an integer variable; for a rate table use restrict_rates"
            )
    for constant in item.constants():
        value = constant.value
        if not np.isfinite(value.data if hasattr(value, "toarray") else value).all():
            raise InputError(f"{owner} must hold finite numbers, but holds NaN or infinity")


def _culprit(item: Any) -> str:
    """The smallest term whose curvature cvxpy cannot tell."""
    for part in item.args:
        if not part.is_dcp():
            return _culprit(part)
    unknown = isinstance(item, cp.Expression) and not item.is_dcp()
    return f"; the term {_shown(item)} breaks cvxpy's rules" if unknown else ""


def _shown(item: Any) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= 120 else text[:117] + "..."
