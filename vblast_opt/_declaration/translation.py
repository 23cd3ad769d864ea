"""From a declaration, with its parameters' present values, to the solvers' task."""

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._errors import InputError
from .._link.link import NATS_PER_UNIT
from .._outage.choice import outage_model
from .._outage.model import OutageScale
from .._solvers.discrete.table_search import Optimum, optimize_on_table
from .._solvers.search import Effort, optimize
from .._solvers.task import MAX_NATS, OutageRows, Point, Quantity, Task
from .compiled import POWER_SIGN, RATE_SIGN, Compiled, Convex
from .declaration import Declaration
from .outage_terms import OutageTerm, mentions, read_bound, read_objective


class Translation:
    def __init__(self, declaration: Declaration, solver: str, compiled: Compiled | None = None) -> None:
        self.declaration = declaration
        self.parameters = _checked_parameters(declaration)
        self.convex = Convex(declaration)
        self.compiled = compiled if compiled is not None and compiled.fits(self.convex) else Compiled(self.convex)
        stand_ins = (declaration.outage, declaration.stream_outage)
        self.bounds = {
            name: read_bound(name, constraint, *stand_ins)
            for name, constraint in declaration.constraints.items()
            if name not in self.convex.constraints
        }
        self.goal: OutageTerm | None = None
        """The outage that is minimised, if one is."""
        if declaration.objective is not None and mentions(declaration.objective, *stand_ins):
            self.goal = read_objective(declaration.objective, declaration.sense, *stand_ins)

        program, link = self.compiled.program(self.convex), declaration.link
        self.nats_per_unit = NATS_PER_UNIT[link.unit]
        power = self._quantity("power", POWER_SIGN, declaration.power, 1.0, np.inf)
        rate = self._quantity("rate", RATE_SIGN, declaration.rate, self.nats_per_unit, MAX_NATS)
        self.task = Task(program, outage_model(link, declaration.model), power, rate, self._outage_rows(), solver)

    def optimize(self, effort: Effort, warm: Point | None = None, task: Task | None = None) -> Optimum:
        """Solve the task, or a variant of it, on the declaration's rate table if it has one."""
        task, table = task or self.task, self.declaration.rate_table
        if table is None:
            return Optimum(task, optimize(task, effort, warm))
        return optimize_on_table(task, table.levels * self.nats_per_unit, effort)

    def scale_of(self, term: OutageTerm) -> OutageScale:
        link, model = self.declaration.link, self.declaration.model
        return (
            outage_model(link, model).system_scale if term.streams is None else outage_model(link, model).stream_scale
        )

    def _quantity(self, name: str, key: str, expression: cp.Expression, factor: float, limit: float) -> Quantity:
        if key in self.convex.free:
            return Quantity(columns=self.compiled.columns[key])
        values = validation.per_stream(name, expression.value, self.declaration.link.tx, high=limit)
        return Quantity(fixed=values * factor)

    def _outage_rows(self) -> OutageRows:
        """The bounds' rows in their order, then the objective's."""
        count = self.declaration.link.tx
        parts = [(b.term, self.scale_of(b.term).log_sum(b.probabilities)) for b in self.bounds.values()]
        if self.goal is not None:
            streams = None if self.goal.streams is None else np.unique(self.goal.streams)
            parts.append((self.goal._replace(streams=streams), np.zeros(1 if streams is None else len(streams))))
        masks = [
            np.ones((len(bounds), count), bool) if term.streams is None else term.streams[:, None] == np.arange(count)
            for term, bounds in parts
        ]
        log_bounds = np.concatenate([np.empty(0), *(bounds for _, bounds in parts)])
        minimized = np.arange(len(log_bounds)) >= sum(len(bound.probabilities) for bound in self.bounds.values())
        return OutageRows(np.vstack([np.empty((0, count), bool), *masks]), log_bounds, minimized)


def _checked_parameters(declaration: Declaration) -> list[cp.Parameter]:
    declaration.require_parameter_values()
    parameters = declaration.parameters
    for parameter in parameters:
        if isinstance(parameter.value, np.ndarray | float) and not np.isfinite(parameter.value).all():
            raise InputError(f"parameter {parameter.name()!r} must be finite, but holds NaN or infinity")
    recipe = declaration.recipe
    if recipe is not None and isinstance(recipe.total_rate, cp.Expression):
        validation.real("total_rate", np.asarray(recipe.total_rate.value).item(), 0)
    return parameters
