"""Why a problem is infeasible: a smallest set of constraints that conflict, and the limit that can be reached."""

import itertools
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._declaration.translation import Translation
from .._errors import InfeasibleError, SolverError, UnboundedError
from .._outage.logarithms import saturating_exp
from .._solvers.conic.expressions import INEQUALITY
from .._solvers.search import Effort, feasible_point
from .._solvers.task import OPTIMAL_GAP, Infeasible

_SECONDS = (1.0, 10.0)  # the least and the most that an explanation gets, whatever the time limit
_MAX_SUBSETS = 64


def explain(translation: Translation, failure: Infeasible, deadline: float) -> InfeasibleError:
    now = time.monotonic()
    inquiry = _Inquiry(translation, Effort(deadline=float(np.clip(deadline, now + _SECONDS[0], now + _SECONDS[1]))))
    conflict = inquiry.smallest_conflict()
    starved = f"stream {failure.starved} must carry a rate but may have no power, so its outage is 1"
    if failure.starved is not None and not conflict:
        return InfeasibleError(f"infeasible: {starved}")
    listed = ", ".join(map(repr, conflict))
    message = (
        f"the constraints {listed} cannot hold together" if len(conflict) > 1 else f"constraint {listed} cannot hold"
    )
    if not conflict:
        message = "no allocation lies in the domain of the objective and its variables"
    if translation.declaration.rate_table is not None:
        message += " on the rate table"
    advice, limit = inquiry.reachable(conflict) if failure.starved is None else (f"; {starved}", None)
    return InfeasibleError(f"infeasible: {message}{advice}", conflict, limit)


class _Inquiry:
    def __init__(self, translation: Translation, effort: Effort) -> None:
        self._translation, self._declaration = translation, translation.declaration
        self._effort = effort

    def _translate(self, names: Any, **changes: Any) -> Translation:
        constraints = {name: self._declaration.constraints[name] for name in names}
        declaration: Declaration = replace(self._declaration, constraints=constraints, recipe=None, **changes)
        return Translation(declaration, self._translation.task.solver)

    def _conflicts(self, names: Any) -> bool:
        # The objective stays, since its domain is a constraint too; but on a table an outage would be optimised.
        on_table = self._declaration.rate_table is not None
        objective = None if on_table and self._translation.goal is not None else self._declaration.objective
        try:
            translation = self._translate(names, objective=objective)
            task = translation.task
            if not on_table:
                feasible_point(task, self._effort)
            else:
                translation.optimize(self._effort, task=replace(task, program=task.program.without_cost()))
        except Infeasible:
            return True
        except (SolverError, UnboundedError):
            pass
        return False

    def smallest_conflict(self) -> tuple[str, ...]:
        """Drop each constraint that the conflict does not need, then try every smaller set if there are few."""
        everything = list(self._declaration.constraints)
        if self._translation.goal is not None and not self._conflicts(everything):
            return ()
        names = everything
        for name in everything:
            rest = [other for other in names if other != name]
            names = rest if self._conflicts(rest) else names
        smaller = (subset for size in range(1, len(names)) for subset in itertools.combinations(everything, size))
        untried = (subset for subset in smaller if not set(subset) <= set(names))
        return next(filter(self._conflicts, itertools.islice(untried, _MAX_SUBSETS)), tuple(names))

    def reachable(self, conflict: tuple[str, ...]) -> tuple[str, float | None]:
        """The best value of one of the conflict's constraints, under all the other constraints if they allow it."""
        bounds = self._translation.bounds
        demands = sorted(conflict, key=lambda name: (name not in bounds, name != "total_rate"))
        for name, others in itertools.product(demands[:2], (self._declaration.constraints, conflict)):
            rest = [other for other in others if other != name]
            with suppress(Infeasible, SolverError, UnboundedError):
                found = self._least_outage(name, rest) if name in bounds else self._best_side(name, rest)
                if found is not None:
                    scope = "" if len(others) == len(conflict) else " under all the other constraints"
                    return f"; {found[0]}{scope}", found[1]
        return "", None

    def _least_outage(self, name: str, rest: list[str]) -> tuple[str, float] | None:
        term, probabilities, *_ = self._translation.bounds[name]
        stand_in = self._declaration.outage if term.streams is None else self._declaration.stream_outage[term.streams]
        translation = self._translate(rest, sense="minimize", objective=stand_in)
        rows, scale = translation.task.rows, translation.scale_of(term)
        unequal = term.streams is not None and np.ptp(probabilities) > 0
        if unequal:  # come as near as possible to each stream's own bound
            own = np.where(rows.masks[rows.minimized][:, term.streams], scale.log_sum(probabilities), np.inf).min(1)
            rows = replace(rows, log_bounds=np.append(rows.log_bounds[~rows.minimized], own))
        task = replace(translation.task, rows=rows)
        task, outcome, *_ = translation.optimize(self._effort, task=task)
        x = outcome.point.x
        worst = np.where(rows.minimized, task.excess(x), -np.inf).argmax()
        least = float(saturating_exp(scale.log_outage((task.excess(x) + rows.log_bounds)[worst])))
        if least <= probabilities.min():
            return None  # the objective's own domain is part of the conflict
        if unequal:
            stream = rows.masks[worst].argmax()
            return f"missing each of {name!r} by the least common factor leaves stream {stream} at {least:.6g}", least
        if outcome.point.value - outcome.bound > 2 * OPTIMAL_GAP:
            return f"the least outage found for {name!r} in the time allowed is {least:.6g}", least
        return f"the least outage that {name!r} can reach is {least:.6g}", least

    def _best_side(self, name: str, rest: list[str]) -> tuple[str, float] | None:
        constraint = self._declaration.constraints[name]
        if type(constraint) is not INEQUALITY or sum(side.is_constant() for side in constraint.args) != 1:
            return None
        left, right = constraint.args
        floor = left.is_constant()
        if np.ptp((left if floor else right).value):
            return None
        sense, objective = ("maximize", cp.min(right)) if floor else ("minimize", cp.max(left))
        objective = cp.sum(objective.args[0]) if objective.args[0].is_scalar() else objective
        value = self._translate(rest, sense=sense, objective=objective).optimize(self._effort).outcome.point.value
        best = float(f"{-value if floor else value:.14g}") + 0.0
        if (best >= np.max(left.value)) if floor else (best <= np.min(right.value)):
            return None  # it fails only through the outage, which this leaves out
        return f"the {'largest' if floor else 'least'} value that {name!r} can reach is {best:.8g}", best
