"""What a problem says, frozen: the one description that solving, saving, sweeping and reporting all read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._link.link import Link
from .rate_table import RateTable

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True)
class Recipe:
    """The call that made a standard problem.

    `total_rate` is in the link's unit, also where `multiplexing_gain` set it. It and `max_outage` are numbers, or
    cvxpy expressions of the user's parameters.
    """

    name: str
    total_rate: Any = None
    max_outage: Any = None
    joint: bool = False
    multiplexing_gain: float | None = None

    @property
    def constraint_names(self) -> tuple[str, ...]:
        """The constraints that the call itself declares."""
        return {
            "apa": ("total_power",),
            "ara": ("total_rate",),
            "apra": ("total_power", "total_rate"),
            "min_power": ("max_outage", "total_rate") if self.joint else ("max_outage",),
            "max_rate": ("max_outage", "total_power") if self.joint else ("max_outage",),
        }[self.name]


@dataclass(frozen=True, eq=False)
class Declaration:
    link: Link
    model: str
    power: "cp.Expression"
    """A variable if free, else a constant expression. `rate` likewise."""
    rate: "cp.Expression"
    outage: "cp.Variable"
    """Stands for the system outage in the objective and constraints. `stream_outage` likewise."""
    stream_outage: "cp.Variable"
    sense: str
    """Either "minimize" or "maximize"."""
    objective: "cp.Expression | None"
    constraints: Mapping[str, "cp.Constraint"]
    recipe: Recipe | None = None
    """None unless this is a standard problem with its own objective. It may have further constraints."""
    rate_table: RateTable | None = None
    reopen: "Callable[[Declaration], Any] | None" = None
    """Makes a `Problem` of this again. It is carried here because that class stands above `Solution`."""

    @property
    def parameters(self) -> "list[cp.Parameter]":
        items = [self.power, self.rate, self.objective, *self.constraints.values()]
        return list({p.id: p for item in items if item is not None for p in item.parameters()}.values())

    def require_parameter_values(self) -> None:
        for parameter in self.parameters:
            if parameter.value is None:
                raise InputError(f"parameter {parameter.name()!r} has no value: set its .value first")

    @property
    def is_joint(self) -> bool:
        return not (self.power.is_constant() or self.rate.is_constant())

    @property
    def is_plain_standard(self) -> bool:
        """Whether this is a standard problem with nothing added."""
        if self.recipe is None or self.rate_table is not None:
            return False
        return set(self.constraints) == set(self.recipe.constraint_names)


def dense(value: Any) -> Any:
    """A cvxpy value, which may be a sparse matrix, as an array."""
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)
