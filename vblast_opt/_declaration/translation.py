"""From a declaration, with its parameters' present values, to the solvers' task; and from their values back."""

from typing import Any

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.parts import parts_of
from .._outage.logarithms import saturating_exp
from .._outage.model import OutageScale
from .._solvers.conic.expressions import dense
from .._solvers.discrete.table_search import Optimum, optimize_on_table
from .._solvers.search import Effort, optimize
from .._solvers.task import MAX_NATS, OutageRows, Point, Quantity, Task
from .._validation import Floats
from .compiled import POWER_SIGN, RATE_SIGN, Compiled, ConvexPart
from .declaration import Declaration
from .outage_terms import OutageTerm, read_bounds, read_objective


class Translation:
    """What `previous` compiled is used again where that is known to be safe."""

    def __init__(self, declaration: Declaration, solver: str, previous: "Translation | None" = None) -> None:
        _check_parameters(declaration)
        self.declaration, self.units = declaration, parts_of(declaration.link).units
        self.convex: ConvexPart = (
            previous.convex if previous and previous.convex.describes(declaration) else ConvexPart(declaration)
        )
        self.compiled: Compiled = (
            previous.compiled if previous and previous.compiled.fits(self.convex) else Compiled(self.convex)
        )
        self.bounds = read_bounds(declaration)
        self.goal: OutageTerm | None = None
        """The outage that is minimised, if one is."""
        if declaration.minimizes_outage:
            self.goal = read_objective(declaration, declaration.sense, declaration.objective)
        self.sign = declaration.sign

        nats = self.units.nats_per_rate
        self.task = Task(
            self.compiled.program(self.convex, self.units),
            declaration.outage_model,
            self._quantity("power", POWER_SIGN, declaration.power, 1 / self.units.power_per_alpha, np.inf),
            self._quantity("rate", RATE_SIGN, declaration.rate, nats, MAX_NATS / nats),
            self._outage_rows(),
            solver,
            logarithmic=declaration.is_throughput,
        )

    @np.errstate(all="ignore")  # a step may overflow on the way; the answer is checked afterwards
    def optimize(self, effort: Effort, warm: Point | None = None, task: Task | None = None) -> Optimum:
        """Solve the task, or a variant of it, on the declaration's rate table if it has one."""
        task, table, recipe = task or self.task, self.declaration.rate_table, self.declaration.recipe
        if recipe and recipe.name == "uniform" and self.declaration.is_plain_standard:
            # Every outage rises with the one common rate, so on any model a KKT point is the optimum.
            outcome = optimize(task, effort._replace(gap=None), warm)
            is_least = outcome.point.polished
            return Optimum(task, outcome._replace(bound=outcome.point.value, unproven=None) if is_least else outcome)
        if table is None:
            return Optimum(task, optimize(task, effort, warm))
        return optimize_on_table(task, table.levels * self.units.nats_per_rate, effort)

    def scale_of(self, term: OutageTerm) -> OutageScale:
        model = self.declaration.outage_model
        return model.system_scale if term.streams is None else model.stream_scale

    def allocation(self, optimum: Optimum) -> tuple[Floats, Floats]:
        """Power and rate in the link's units. What is fixed, or comes from a table, keeps its very digits."""
        declaration, table = self.declaration, self.declaration.rate_table
        alpha, nats = optimum.task.allocation(optimum.outcome.point.x)
        power = alpha * self.units.power_per_alpha if self.task.power.free else declaration.power.value
        rate = nats / self.units.nats_per_rate if self.task.rate.free else declaration.rate.value
        return np.asarray(power, float), np.asarray(rate, float) if table is None else table.levels[optimum.indices]

    def user_objective(self, value: Any) -> Any:
        """The objective as the user reads it, from the solvers' value or an array of them."""
        if self.goal is None:
            return saturating_exp(-value) if self.declaration.is_throughput else self.sign * value
        outage = saturating_exp(self.scale_of(self.goal).log_outage(value))
        return self.sign * (self.goal.factors.max() * outage + self.goal.shifts.max())

    def log_objective_slope(self, value: Any) -> Any:
        """ln |d `user_objective` / d value|."""
        if self.goal is None:
            return -value if self.declaration.is_throughput else np.zeros(np.shape(value))
        return self.scale_of(self.goal).log_derivative(value) + np.log(self.goal.factors.max())

    def log_objective_size(self, value: Any) -> Any:
        """ln |`user_objective`|, right even where an outage underflows."""
        if self.goal is not None and not self.goal.shifts.any():
            return self.scale_of(self.goal).log_outage(value) + np.log(self.goal.factors.max())
        with np.errstate(divide="ignore"):
            return -value if self.declaration.is_throughput else np.log(np.abs(self.user_objective(value)))

    def _quantity(self, name: str, key: str, expression: cp.Expression, factor: float, limit: float) -> Quantity:
        if key in self.convex.free:
            return Quantity(columns=self.compiled.columns[key])
        values = validation.per_stream(name, expression.value, self.declaration.link.tx, high=limit)
        return Quantity(fixed=values * factor)

    def _outage_rows(self) -> OutageRows:
        """The bounds' rows in their order, then the row of `log_success`, then the objective's."""
        count, column = self.declaration.link.tx, self.compiled.hazard_column
        groups = [
            (bound.term.streams, self.scale_of(bound.term).log_sum(bound.probabilities))
            for bound in self.bounds.values()
        ]
        if column is not None:
            groups.append((None, np.zeros(1)))
        bounded = sum(len(log_bounds) for _, log_bounds in groups)
        if self.goal is not None:
            streams = None if self.goal.streams is None else np.unique(self.goal.streams)
            groups.append((streams, np.zeros(1 if streams is None else len(streams))))
        masks = [
            np.ones((len(log_bounds), count), bool) if streams is None else streams[:, None] == np.arange(count)
            for streams, log_bounds in groups
        ]
        log_bounds = np.concatenate([np.empty(0), *(log_bounds for _, log_bounds in groups)])
        row = np.arange(len(log_bounds))
        columns = None if column is None else np.where(row == bounded - 1, column, -1)
        return OutageRows(np.concatenate([np.empty((0, count), bool), *masks]), log_bounds, row >= bounded, columns)


def _check_parameters(declaration: Declaration) -> None:
    declaration.require_parameter_values()
    for parameter in declaration.parameters:
        if np.isnan(dense(parameter.value)).any():
            raise InputError(f"parameter {parameter.name()!r} must hold numbers, but holds NaN")
    for name in ("total_rate", "total_power"):
        if isinstance(given := getattr(declaration.origin, name, None), cp.Expression):
            validation.real(name, np.asarray(given.value).item(), 0)
