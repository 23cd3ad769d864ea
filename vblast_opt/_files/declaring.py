"""Turning a checked problem file into a `Problem`."""

import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._link.link import Link, checked_link
from .._problem import standard
from .._problem.problem import Problem
from .._reading import located
from .expressions.build import MAX_ENTRIES, Scope
from .expressions.functions import plain
from .expressions.tokens import excerpt
from .expressions.tree import Node
from .reading import values
from .reading.statement import RECIPE_KEYS, Statement, Variable


def declare(statement: Statement, link: Link, overrides: Mapping[str, Any]) -> Problem:
    """`overrides` holds other values for the statement's parameters, its `model` and its problem's own keys."""
    scope = Scope({"tx": checked_link(link).tx, "rx": link.rx, **statement.constants}, link.unit)
    for name, parameter in statement.parameters.items():
        with located(f"parameters.{name}"):
            scope.names[name] = _parameter(parameter.label or name, overrides.get(name, parameter.value))
    problem = _bare_problem(statement, link, overrides, scope)
    scope.names |= {name: getattr(problem, name) for name in ("power", "rate", "outage", "stream_outage")}
    scope.names |= _variables(statement.variables, link.tx)
    for sense in ("minimize", "maximize"):
        if objective := getattr(statement, sense):
            with located(sense):
                getattr(problem, sense)(scope.expression(objective))
    for name, comparison in statement.constraints.items():
        with located(f"constraints.{excerpt(name)}"):
            problem.subject_to(**scope.constraints(name, comparison))
    if statement.rate_table is not None:
        with located("rate_table"):
            table = statement.rate_table
            problem.restrict_rates(table if isinstance(table, str) else plain("it", scope.value(table)).tolist())
    return problem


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
    return (getattr(standard, statement.problem) if statement.problem else Problem)(link, **arguments)


def _parameter(name: str, value: Any) -> cp.Parameter:
    """Its sign is that of its value, which lets it multiply a convex term."""
    array = np.array(values.numbers(value.tolist() if isinstance(value, np.ndarray | np.generic) else value))
    sign = {"nonneg": True} if (array >= 0).all() else {"nonpos": True} if (array <= 0).all() else {}
    return cp.Parameter(array.shape, name=name, value=array, **sign)


def _variables(declared: Mapping[str, Variable], streams: int) -> dict[str, cp.Variable]:
    variables, entries = {}, 0
    for name, variable in declared.items():
        shape = variable.shape(streams)
        entries += math.prod(shape)
        if len(shape) > 2 or entries > MAX_ENTRIES:
            raise InputError(f"variables.{name}: variables have at most 2 axes each, and {MAX_ENTRIES} entries in all")
        if variable.nonneg and variable.nonpos:
            raise InputError(f"variables.{name}: give nonneg or nonpos, not both")
        sign = {key: True for key in ("nonneg", "nonpos") if getattr(variable, key)}
        variables[name] = cp.Variable(shape, name=variable.label or name, **sign)
    return variables
