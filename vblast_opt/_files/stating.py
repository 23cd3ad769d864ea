"""Stating any declared problem in the language of problem files: the inverse of `declaring`."""

import re
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._errors import InputError
from .._reading import located
from .expressions.tree import Node, number
from .expressions.write import Writer
from .reading.statement import RECIPE_KEYS, Parameter, Statement, Variable, is_free_name

_SIGNS = {"nonneg": "nonneg", "pos": "nonneg", "nonpos": "nonpos", "neg": "nonpos"}


def state(declaration: Declaration, parameter_values: Mapping[str, Any]) -> Statement:
    """The problem, less its link, with the values that its parameters had when it was solved."""
    names = _Names(parameter_values)
    writer = Writer(names.of, names.hoist)
    entries: dict[str, Any] = {"model": declaration.model}
    constraints = dict(declaration.constraints)
    if recipe := declaration.recipe:
        entries |= {"problem": recipe.name} | {key: getattr(recipe, key) for key in RECIPE_KEYS[recipe.name]}
        if recipe.multiplexing_gain is not None:
            del entries["total_rate"]
        constraints = {name: c for name, c in constraints.items() if name not in recipe.constraint_names}
    else:
        entries |= {key: fixed for key in ("power", "rate") if (fixed := getattr(declaration, key)).is_constant()}
    for key in ("total_rate", "max_outage", "power", "rate"):
        if entries.get(key) is not None:
            with located(key):
                entries[key] = (
                    writer.node(entries[key]) if isinstance(entries[key], cp.Expression) else number(entries[key])
                )
    names.built_in(declaration)
    if not recipe:
        with located("the objective"):
            entries[declaration.sense] = writer.node(declaration.objective)
    for name, constraint in constraints.items():
        with located(f"the constraint {name!r}"):
            constraints[name] = writer.constraint(constraint)
    if table := declaration.rate_table:
        entries["rate_table"] = table.name or Node("list", tuple(map(number, table.values)))
    return Statement.model_construct(**entries, **names.tables, constraints=constraints)


class _Names:
    """Gives each variable, parameter and long constant a name that the file language can hold."""

    def __init__(self, parameter_values: Mapping[str, Any]) -> None:
        self.tables: dict[str, Any] = {"constants": {}, "parameters": {}, "variables": {}}
        self._parameter_values = parameter_values
        self._by_identity: dict[int, str] = {}
        self._taken: set[str] = set()

    def built_in(self, declaration: Declaration) -> None:
        for name in ("power", "rate", "outage", "stream_outage"):
            self._by_identity.setdefault(id(getattr(declaration, name)), name)

    def of(self, expression: cp.Expression) -> str | None:
        if id(expression) not in self._by_identity and isinstance(expression, cp.Variable | cp.Parameter):
            name = self._by_identity[id(expression)] = self._fresh(expression.name())
            label = None if name == expression.name() else expression.name()
            if isinstance(expression, cp.Variable):
                self.tables["variables"][name] = _variable(expression, label)
            else:
                solved = self._parameter_values  # where a name is shared, all but the first have their id added
                value = np.asarray(
                    solved.get(f"{expression.name()}#{expression.id}", solved.get(expression.name(), expression.value)),
                    float,
                )
                self.tables["parameters"][name] = Parameter.model_construct(value=value.tolist(), label=label)
        return self._by_identity.get(id(expression))

    def hoist(self, value: Any) -> str:
        name = self._fresh("c")
        self.tables["constants"][name] = value
        return name

    def _fresh(self, wanted: str) -> str:
        stem = name = wanted if is_free_name(wanted) else "_".join(["my", *re.findall("[A-Za-z0-9]+", wanted)])
        count = 1
        while name in self._taken:
            count += 1
            name = f"{stem}_{count}"
        self._taken.add(name)
        return name


def _variable(variable: cp.Variable, label: str | None) -> Variable:
    attributes = [key for key, value in variable.attributes.items() if value is not None and value is not False]
    for attribute in attributes:
        if attribute not in _SIGNS:
            raise InputError(
                f"a problem file cannot state `{attribute}` of the variable {variable.name()}; make it a constraint"
            )
    size = list(variable.shape) if variable.ndim > 1 else variable.size if variable.ndim else None
    signs: dict[str, Any] = {_SIGNS[attribute]: True for attribute in attributes}
    return Variable.model_construct(size=size, label=label, **signs)
