"""What a problem says, frozen: the one description that solving, saving, sweeping and reporting all read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Protocol, Self

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.curves import BlerCurves
from .._link.link import Link
from .._outage.choice import outage_model
from .._outage.evaluation import Outages, evaluate
from .._outage.model import OutageModel
from .._solvers.conic.expressions import ConcaveVariable, mentions, nodes, private_copy, renumber
from .._validation import Floats
from .rate_table import RateTable

CONSTANT_ROUNDING = 1e-13
"""Within this, two of the user's constants are equal: an even split of a budget adds up to the budget."""
_OWNED = "belongs_to_a_problem"


@dataclass(frozen=True)
class Recipe:
    """The call that made a standard problem.

    `total_rate` is in the link's unit, also where `multiplexing_gain` set it. It, `max_outage` and `total_power` are
    numbers, or cvxpy expressions of the user's parameters. A `total_power` of None is the link's own budget.
    """

    name: str
    total_rate: Any = None
    max_outage: Any = None
    joint: bool = False
    multiplexing_gain: float | None = None
    total_power: Any = None

    @property
    def frees_power(self) -> bool:
        return self.joint or self.name in ("apa", "apra", "min_power")

    @property
    def frees_rate(self) -> bool:
        return self.joint or self.name not in ("apa", "min_power")

    @property
    def constraint_names(self) -> tuple[str, ...]:
        """The constraints that the call itself declares."""
        declared = {
            "max_outage": self.max_outage is not None,
            "total_power": self.frees_power and self.name != "min_power",
            "total_rate": self.frees_rate and not self.name.startswith("max_"),
            "equal_rates": self.name == "uniform",
        }
        return tuple(name for name, is_declared in declared.items() if is_declared)


@dataclass(frozen=True, eq=False)
class Declaration:
    link: Link
    model: str
    power: cp.Expression
    """A variable if free, else a constant expression. `rate` likewise."""
    rate: cp.Expression
    outage: cp.Variable
    """Stands for the system outage in the objective and constraints. `stream_outage` and `log_success` likewise."""
    stream_outage: cp.Variable
    log_success: cp.Variable
    sense: str = "minimize"
    """Or "maximize"."""
    objective: cp.Expression | None = None
    constraints: Mapping[str, cp.Constraint] = field(default_factory=dict)
    recipe: Recipe | None = None
    """None unless this is a standard problem with its own objective. It may have further constraints."""
    rate_table: RateTable | None = None
    origin: Recipe | None = None
    """The standard problem that this began as, whatever its objective is now."""
    title: str | None = None
    """A problem file's."""
    parameter_keys: Mapping[str, str] = field(default_factory=dict)
    """From a parameter's key in a problem file to its cvxpy name, which is its label if it has one."""

    @classmethod
    def blank(cls, link: Link, model: str, power: Any, rate: Any) -> Self:
        """With no objective and no constraints. A `power` or `rate` of None is free."""
        quantities = [
            _owned(cp.Variable(link.tx, name)) if value is None else fixed_quantity(name, value, link.tx)
            for name, value in (("power", power), ("rate", rate))
        ]
        outages = cp.Variable((), "outage"), cp.Variable(link.tx, "stream_outage"), ConcaveVariable((), "log_success")
        return cls(link, model, *quantities, *map(_owned, outages))

    @cached_property
    def outage_model(self) -> OutageModel:
        return outage_model(self.link, self.model, self.curves)

    @property
    def curves(self) -> BlerCurves | None:
        return None if self.rate_table is None else self.rate_table.curves

    def outages(self, power: Floats, rate: Floats, model: str | None = None) -> Outages:
        """Of an allocation in the link's units."""
        return evaluate(self.link, power, rate, model or self.model, self.curves)

    @cached_property
    def parameters(self) -> list[cp.Parameter]:
        return [node for node in nodes(self._trees) if isinstance(node, cp.Parameter)]

    def require_objective(self) -> None:
        if self.objective is None:
            raise InputError("the problem has no objective: call minimize or maximize first")

    def require_parameter_values(self) -> None:
        for parameter in self.parameters:
            if parameter.value is None:
                raise InputError(f"parameter {parameter.name()!r} has no value: set its .value first")

    @property
    def sign(self) -> int:
        """What turns the objective into a cost to be minimised, and back."""
        return 1 if self.sense == "minimize" else -1

    @property
    def built_in(self) -> tuple[cp.Expression, ...]:
        """What every problem has, as against the user's own variables."""
        return self.power, self.rate, self.outage, self.stream_outage, self.log_success

    @property
    def is_joint(self) -> bool:
        return not (self.power.is_constant() or self.rate.is_constant())

    @property
    def is_plain_standard(self) -> bool:
        """Whether this is a standard problem with nothing added."""
        return self.rate_table is None and self.has_only_its_recipe

    @property
    def has_only_its_recipe(self) -> bool:
        """Whether this is a standard problem with nothing added, but perhaps a rate table."""
        return self.recipe is not None and set(self.constraints) == set(self.recipe.constraint_names)

    @cached_property
    def outage_bounds(self) -> dict[str, cp.Constraint]:
        return {name: constraint for name, constraint in self.constraints.items() if self.speaks_of_outage(constraint)}

    @cached_property
    def minimizes_outage(self) -> bool:
        return self.objective is not None and self.speaks_of_outage(self.objective)

    @property
    def is_throughput(self) -> bool:
        """Whether `objective` is the logarithm of the throughput, and results are stated for the throughput itself."""
        return self.recipe is not None and self.recipe.name == "max_throughput"

    def speaks_of_outage(self, item: cp.Expression | cp.Constraint) -> bool:
        """Whether it holds `outage` or `stream_outage`, which cvxpy cannot compile."""
        return mentions(item, self.outage, self.stream_outage)

    def is_foreign(self, variable: cp.Variable) -> bool:
        """Whether that is the power, the rate or an outage of another problem."""
        return getattr(variable, _OWNED, False) and not any(variable is own for own in self.built_in)

    @property
    def _trees(self) -> list[Any]:
        return [*self.built_in, self.objective, *self.constraints.values()]

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        renumber(self._trees)

    def __copy__(self) -> Self:
        return self  # `__setstate__` must not renumber trees that are in use


class Declared(Protocol):
    @property
    def _declaration(self) -> Declaration: ...


def declaration_of(problem_or_solution: Declared) -> Declaration:
    return problem_or_solution._declaration


def with_parameters(declaration: Declaration, values: Mapping[cp.Parameter, Any]) -> Declaration:
    """A copy with variables and parameters of its own, and those parameters at these values."""
    twin = private_copy(declaration, shared=(declaration.link, declaration.rate_table))
    for original, parameter in zip(declaration.parameters, twin.parameters, strict=True):
        if original in values and not isinstance(original, cp.CallbackParam):
            try:
                parameter.value = values[original]
            except ValueError as error:
                raise InputError(f"parameter {parameter.name()!r} cannot take that value: {error}") from None
    return twin


def distinct_names(leaves: Sequence[cp.Variable | cp.Parameter]) -> list[str]:
    """The keys of `Solution.variables` and `Solution.parameters`. A second "cap" is "cap#2"."""
    seen: Counter[str] = Counter()
    names = []
    for name in (leaf.name() for leaf in leaves):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def fixed_quantity(name: str, value: Any, count: int) -> cp.Expression:
    if not isinstance(value, cp.Expression):
        return cp.Constant(validation.per_stream(name, value, count))
    if not value.is_constant() or value.shape not in ((), (1,), (count,)):
        raise InputError(f"{name} must be fixed by numbers or Parameters: one, or one for each of {count} streams")
    return value if value.shape == (count,) else value + np.zeros(count)


def _owned(variable: cp.Variable) -> cp.Variable:
    setattr(variable, _OWNED, True)
    return variable
