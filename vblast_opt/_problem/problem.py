"""Declaring a problem."""

import math
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import cvxpy as cp
import numpy as np

from .. import _validation as validation
from .._declaration import terms
from .._declaration.compiled import POWER_SIGN, RATE_SIGN
from .._declaration.declaration import Declaration, Recipe
from .._declaration.rate_table import RateTable
from .._errors import InputError
from .._link.link import Link, checked_link
from .._outage.choice import MODELS
from .._results.solution import Solution
from .._solvers.conic.backend import checked_solver
from .._solvers.search import Effort
from .._solvers.task import OPTIMAL_GAP
from .convex_model import convex_model
from .solving import Memory, solve

if TYPE_CHECKING:
    from .closed_form import ClosedForm

TIME_LIMIT = 10.0


class Problem:
    """An allocation problem on a link, stated in cvxpy expressions.

    `power` and `rate` fix that quantity: one number for every stream, one each, or a cvxpy Parameter. What is not
    fixed is free, and never negative. `model` is "exact" (equation 4) or "approx" (equation 6).

    >>> problem = Problem(Link(tx=2, rx=2, snr_db=20), rate=1.0)
    >>> problem = problem.minimize(cp.sum(problem.power)).subject_to(reliable=problem.outage <= 1e-3)
    >>> round(problem.solve().objective, 2)
    19.79
    """

    @validation.checks_keywords
    def __init__(self, link: Link, *, power: Any = None, rate: Any = None, model: str = "exact") -> None:
        self._link, self._model = checked_link(link), validation.one_of("model", model, MODELS)
        self._power, self._rate = self._quantity("power", power), self._quantity("rate", rate)
        self._outage = terms.own_variable("outage", ())
        self._stream_outage = terms.own_variable("stream_outage", (link.tx,))
        self._sense, self._objective = "minimize", None
        self._constraints: dict[str, cp.Constraint] = {}
        self._recipe: Recipe | None = None
        self._rate_table: RateTable | None = None
        self._memory = Memory()

    def _quantity(self, name: str, value: Any) -> cp.Expression:
        count = self._link.tx
        if value is None:
            return terms.own_variable(name, (count,))
        if not isinstance(value, cp.Expression):
            return cp.Constant(validation.per_stream(name, value, count))
        if not value.is_constant() or value.shape not in ((), (1,), (count,)):
            raise InputError(f"{name} must be fixed by numbers or Parameters: one, or one for each of {count} streams")
        return value if value.shape == (count,) else value + np.zeros(count)

    @property
    def link(self) -> Link:
        return self._link

    @property
    def model(self) -> str:
        return self._model

    @property
    def power(self) -> cp.Expression:
        """Each stream's power α, where 1 is the power at which the link has its `snr_db`."""
        return self._power

    @property
    def rate(self) -> cp.Expression:
        """Each stream's rate, in the link's unit."""
        return self._rate

    @property
    def outage(self) -> cp.Expression:
        """The probability that some stream is in outage. It can be minimised, or bounded above."""
        return self._outage

    @property
    def stream_outage(self) -> cp.Expression:
        """Each stream's outage. It, a part of it, or its `cp.max` can be minimised, or bounded above."""
        return self._stream_outage

    @property
    def parameters(self) -> dict[str, cp.Parameter]:
        """The problem's cvxpy Parameters by name, for instance those that a problem file declares."""
        return {parameter.name(): parameter for parameter in self._declaration.parameters}

    def minimize(self, objective: cp.Expression) -> Self:
        """Set the objective: an outage, or a convex expression. Of several streams' outages, the worst counts."""
        return self._aim("minimize", objective)

    def maximize(self, objective: cp.Expression) -> Self:
        """Set the objective: a concave expression."""
        return self._aim("maximize", objective)

    def _aim(self, sense: str, objective: cp.Expression) -> Self:
        terms.check_objective(self._declaration, sense, objective)
        if self._objective is not None and (sense != self._sense or objective is not self._objective):
            self._recipe = None
        self._sense, self._objective = sense, objective
        return self

    def subject_to(self, /, *unnamed: Any, **constraints: cp.Constraint) -> Self:
        """Add constraints. Each one's name is the key to its multiplier."""
        if unnamed:
            raise InputError("every constraint needs a name, as in subject_to(amplifier=problem.power <= 1.5)")
        declaration = self._declaration
        for name, constraint in constraints.items():
            if name in self._constraints or name in (POWER_SIGN, RATE_SIGN):
                raise InputError(f"the problem already has a constraint named {name!r}: choose another name")
            terms.check_constraint(declaration, name, constraint)
        for name, constraint in constraints.items():
            # cvxpy merges a constraint that is given twice, and would lose the second name.
            repeated = any(constraint.id == other.id for other in self._constraints.values())
            self._constraints[name] = terms.duplicate(name, constraint) if repeated else constraint
        return self

    def restrict_rates(self, values: Iterable[float] | str) -> Self:
        """Limit every stream to silence or one of these rates, in the link's unit.

        "nr1", "nr2" and "nr3" name the three 5G NR tables (3GPP TS 38.214, tables 5.1.3.1-1 to -3).
        """
        if self._rate.is_constant():
            raise InputError("restrict_rates needs free rates, but this problem fixes them")
        self._rate_table = RateTable.of(values, self._link.unit)
        return self

    @validation.checks_keywords
    def solve(
        self, solver: str = "CLARABEL", *, gap: float | None = OPTIMAL_GAP, time_limit: float | None = TIME_LIMIT
    ) -> Solution:
        """The optimum, checked against the true outage.

        `solver` is any cvxpy solver that takes exponential cones. Where power and rate are both free, or rates are
        restricted, the search for the global optimum ends at that relative `gap`, or after `time_limit` seconds with
        the best allocation so far. `gap=None` skips the proof, and `time_limit=None` lifts the limit.
        """
        if self._objective is None:
            raise InputError("the problem has no objective: call minimize or maximize first")
        seconds = (
            math.inf if time_limit is None or time_limit == math.inf else validation.real("time_limit", time_limit, 0)
        )
        if gap is not None and not validation.real("gap", gap, 0) > 0:
            raise InputError("gap must be above 0, since the proof is in floating point; 1e-7 is about the least")
        effort = Effort(None if gap is None else float(gap), time.monotonic() + seconds)
        return solve(self._declaration, checked_solver(solver), effort, self._memory)

    def to_cvxpy(self) -> cp.Problem:
        """The convex model at the optimum as a plain cvxpy problem, in this problem's own variables.

        Each outage is replaced by a bound on its logarithm that touches it at the optimum, so the solution is the same.
        """
        return convex_model(self._declaration, self.solve())

    def closed_form(self, *, rule: int = 24) -> "ClosedForm":
        """The paper's allocation for a standard problem, and the outage that it really has.

        `rule` is the equation that picks the number of active streams: 24, 25 or 26.
        """
        from .closed_form import closed_form

        return closed_form(self._declaration, rule=rule)

    def __repr__(self) -> str:
        lines = [f"Problem on {self._link._description} at {self._link.snr_db:g} dB, {self._model} outage"]
        lines.append(f"  {self._sense} {self._objective}" if self._objective is not None else "  no objective yet")
        return "\n".join(lines + [f"  {name}: {constraint}" for name, constraint in self._constraints.items()])

    @property
    def _declaration(self) -> Declaration:
        constraints = dict(self._constraints)
        quantities = (self._power, self._rate, self._outage, self._stream_outage)
        aim = (self._sense, self._objective, constraints)
        return Declaration(self._link, self._model, *quantities, *aim, self._recipe, self._rate_table, Problem._from)

    @classmethod
    def _from(cls, declaration: Declaration) -> Self:
        """A problem that says the same, in the same cvxpy objects."""
        problem = cls(declaration.link, model=declaration.model)
        problem._power, problem._rate = declaration.power, declaration.rate
        problem._outage, problem._stream_outage = declaration.outage, declaration.stream_outage
        problem._sense, problem._objective = declaration.sense, declaration.objective
        problem._constraints = dict(declaration.constraints)
        problem._recipe, problem._rate_table = declaration.recipe, declaration.rate_table
        return problem

    def _follow(self, previous: "Problem") -> None:
        """Start from that problem's last answer, and reuse its compiled program where the structure is the same."""
        self._memory = Memory(previous._memory.compiled, previous._memory.point)
