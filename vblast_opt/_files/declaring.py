"""Turning a checked problem file into a `Problem`."""

import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._link.link import Link, checked_link
from .._problem import standard
from .._problem.problem import Problem, labelled
from .._reading import located
from .expressions.build import MAX_ENTRIES, Scope
from .expressions.dimensions import Dimensions
from .expressions.functions import plain
from .expressions.tokens import excerpt
from .expressions.tree import Node
from .reading import values
from .reading.statement import RECIPE_KEYS, TERMS, Statement, VariableEntry

_QUANTITY_OF_KEY = {
    **dict.fromkeys(("power", "total_power"), "power"),
    **dict.fromkeys(("rate", "total_rate", "rate_table"), "rate"),
    "max_outage": "outage",
}


def declare(statement: Statement, link: Link, overrides: Mapping[str, Any]) -> Problem:
    """`overrides` holds other values for the statement's parameters, its `model` and its problem's own keys."""
    scope = Scope({"tx": checked_link(link).tx, "rx": link.rx, **statement.constants})
    _check_units(statement, link)
    for name, entry in statement.parameters.items():
        with located(f"parameters.{name}"):
            scope.names[name] = _parameter(entry.label or name, overrides.get(name, entry.value))
    keywords = {key: value for key, value in overrides.items() if key not in statement.parameters}
    problem = _bare_problem(statement, link, keywords, scope)
    scope.names = {name: getattr(problem, name) for name in TERMS} | scope.names
    scope.names |= _variables(statement.variables, link.tx)
    for sense in ("minimize", "maximize"):
        if objective := getattr(statement, sense):
            with located(sense):
                getattr(problem, sense)(scope.expression(objective))
    for name, comparison in statement.constraints.items():
        with located(f"constraints.{excerpt(name)}"):
            problem.subject_to(**scope.constraints(name, comparison))
    if (table := statement.rate_table) is not None:
        with located("rate_table"):
            rates = table if isinstance(table, str) else plain("it", scope.value(table)).tolist()
            problem.restrict_rates(rates, statement.curves)
    labels = {name: entry.label for name, entry in statement.parameters.items() if entry.label}
    return labelled(problem, statement.title, labels)


def _check_units(statement: Statement, link: Link) -> None:
    declared = {name: statement.units.get(name) for name in (*statement.constants, *statement.parameters)}
    dimensions = Dimensions(link, declared)
    constraints = {f"constraints.{excerpt(name)}": node for name, node in statement.constraints.items()}
    for key, node in (statement.given() | constraints).items():
        if isinstance(node, Node):
            with located(key):
                dimensions.check(node, _QUANTITY_OF_KEY.get(key))


def _bare_problem(statement: Statement, link: Link, overrides: Mapping[str, Any], scope: Scope) -> Problem:
    keys = (*RECIPE_KEYS[statement.problem], "model")
    arguments = {key: value for key, value in statement.given().items() if key in keys}
    for key, value in arguments.items():
        if isinstance(value, Node):
            with located(key):
                built = scope.value(value)
            arguments[key] = built if isinstance(built, cp.Expression) else built.tolist()
    if overrides.keys() & {"total_rate", "multiplexing_gain"}:
        arguments |= {"total_rate": None, "multiplexing_gain": None}
    arguments |= {key: value for key, value in overrides.items() if key in keys}
    make = getattr(standard, statement.problem) if statement.problem else Problem
    return make(link, **arguments)


def _parameter(name: str, value: Any) -> cp.Parameter:
    """Its sign is that of its value, which lets it multiply a convex term."""
    if isinstance(value, cp.Parameter):
        return value
    array = np.array(values.amount(value.tolist() if isinstance(value, np.ndarray | np.generic) else value).numbers)
    sign = {"nonneg": True} if (array >= 0).all() else {"nonpos": True} if (array <= 0).all() else {}
    return cp.Parameter(array.shape, name=name, value=array, **sign)


def _variables(declared: Mapping[str, VariableEntry], streams: int) -> dict[str, cp.Variable]:
    variables, entries = {}, 0
    for name, entry in declared.items():
        shape = entry.shape(streams)
        entries += math.prod(shape)
        if len(shape) > 2 or entries > MAX_ENTRIES:
            raise InputError(f"variables.{name}: variables have at most 2 axes each, and {MAX_ENTRIES} entries in all")
        attributes = {key: True for key in ("nonneg", "nonpos", "diag") if getattr(entry, key)}
        if entry.nonneg and entry.nonpos:
            raise InputError(f"variables.{name}: give nonneg or nonpos, not both")
        if entry.diag and not (len(shape) == 2 and shape[0] == shape[1]):
            raise InputError(f'variables.{name}: a diagonal matrix is square, as in size = ["tx", "tx"]')
        variables[name] = cp.Variable(shape, name=entry.label or name, **attributes)
    return variables
