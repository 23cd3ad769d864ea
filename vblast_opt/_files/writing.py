"""Writing any declared problem in the language of problem files: the inverse of `declaring`."""

import re
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration, distinct_names
from .._errors import InputError
from .._reading import located
from .._solvers.conic.atoms import attributes_of
from .._solvers.conic.expressions import dense
from .expressions.tree import Node, number
from .expressions.write import Writer
from .reading.document import is_free_name
from .reading.statement import RECIPE_KEYS, TERMS, ParameterEntry, Statement, VariableEntry

_ATTRIBUTES = {"nonneg": "nonneg", "pos": "nonneg", "nonpos": "nonpos", "neg": "nonpos", "diag": "diag"}


def statement_of(declaration: Declaration, parameter_values: Mapping[str, Any]) -> Statement:
    """The problem, less its link, with the values that its parameters had when it was solved."""
    names = _Names(declaration, parameter_values)
    writer = Writer(names.of, names.of_constant)
    entries: dict[str, Any] = {"title": declaration.title, "model": declaration.model}
    constraints = dict(declaration.constraints)
    if recipe := declaration.recipe:
        entries |= {"problem": recipe.name} | {key: getattr(recipe, key) for key in RECIPE_KEYS[recipe.name]}
        if recipe.multiplexing_gain is not None:
            del entries["total_rate"]
        constraints = {name: c for name, c in constraints.items() if name not in recipe.constraint_names}
    else:
        entries |= {key: fixed for key in ("power", "rate") if (fixed := getattr(declaration, key)).is_constant()}
    for key in ("total_rate", "total_power", "max_outage", "power", "rate"):
        if entries.get(key) is not None:
            with located(key):
                entries[key] = writer.node(entries[key])
    names.add_terms(declaration)
    if not recipe:
        with located("the objective"):
            entries[declaration.sense] = writer.node(declaration.objective)
    for name, constraint in constraints.items():
        with located(f"the constraint {name!r}"):
            constraints[name] = writer.constraint(constraint)
    if table := declaration.rate_table:
        entries["rate_table"] = table.name or Node("list", tuple(map(number, table.values)))
        entries["curves"] = table.curves
    return Statement.model_construct(**entries, **names.tables, constraints=constraints)


class _Names:
    """Gives each variable, parameter and long constant a name that the file language can hold."""

    def __init__(self, declaration: Declaration, parameter_values: Mapping[str, Any]) -> None:
        self.tables: dict[str, Any] = {"constants": {}, "parameters": {}, "variables": {}}
        keyed = zip(distinct_names(declaration.parameters), declaration.parameters, strict=True)
        self._values = {id(parameter): parameter_values.get(key, parameter.value) for key, parameter in keyed}
        self._names_in_file = {label: name for name, label in declaration.parameter_keys.items()}
        self._by_identity: dict[int, str] = {}
        self._taken = set(TERMS)

    def add_terms(self, declaration: Declaration) -> None:
        for name in TERMS:
            self._by_identity.setdefault(id(getattr(declaration, name)), name)

    def of(self, leaf: cp.Expression) -> str | None:
        if id(leaf) not in self._by_identity and isinstance(leaf, cp.Variable | cp.Parameter):
            name = self._by_identity[id(leaf)] = self._fresh(self._names_in_file.get(leaf.name(), leaf.name()))
            label = None if name == leaf.name() else leaf.name()
            if isinstance(leaf, cp.Variable):
                self.tables["variables"][name] = _variable(leaf, label)
            else:
                value = np.asarray(dense(self._values.get(id(leaf), leaf.value)), float).tolist()
                self.tables["parameters"][name] = ParameterEntry.model_construct(value=value, label=label)
        return self._by_identity.get(id(leaf))

    def of_constant(self, value: Any) -> str:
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


def _variable(variable: cp.Variable, label: str | None) -> VariableEntry:
    attributes = attributes_of(variable)
    for attribute in attributes:
        if attribute not in _ATTRIBUTES:
            raise InputError(
                f"a problem file cannot state `{attribute}` of the variable {variable.name()}; make it a constraint"
            )
    size = variable.size if variable.ndim == 1 else list(variable.shape) or None
    switches: dict[str, Any] = {_ATTRIBUTES[attribute]: True for attribute in attributes}
    return VariableEntry.model_construct(size=size, label=label, **switches)
