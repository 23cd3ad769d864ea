"""Why a problem is infeasible: a smallest set of constraints that conflict, and the limit that can be reached."""

import itertools
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._declaration.translation import Translation
from .._errors import InfeasibleError, SolverError, UnboundedError
from .._link.parts import parts_of
from .._outage.logarithms import saturating_exp
from .._solvers.conic.expressions import INEQUALITY, has_limit_on_left, sides
from .._solvers.search import Effort, feasible_point
from .._solvers.task import MAX_POWER, OPTIMAL_GAP, Infeasible, OutageRows, Unattained

_LEAST_SECONDS, _MOST_SECONDS = 1.0, 10.0  # for an explanation, whatever the time limit
_MAX_SUBSETS = 64
_NOISELESS_DB = 150.0  # an SNR at which the outage is its floor to the digits that are shown
_UNPROVEN = "This is not proven: the search was local, so an allocation that it missed may meet the constraints."


class _Limit(NamedTuple):
    words: str
    value: float
    is_floor: bool = False


@np.errstate(all="ignore")  # as in `Translation.optimize`
def explain(translation: Translation, failure: Infeasible, deadline: float) -> InfeasibleError:
    now = time.monotonic()
    deadline = float(np.clip(deadline, now + _LEAST_SECONDS, now + _MOST_SECONDS))
    search = _ConflictSearch(translation, Effort(deadline=deadline))
    conflict = search.smallest_conflict()
    starved = f"stream {failure.starved} must carry a rate but may have no power, so its outage is 1"
    if failure.starved is not None and not conflict:
        return InfeasibleError(f"infeasible: {starved}")
    listed, several = ", ".join(map(repr, conflict)), len(conflict) > 1
    if not conflict:
        message = "no allocation lies in the domain of the objective and its variables"
    elif not failure.proven:
        message = f"no allocation was found that meets the constraint{'s' * several} {listed}"
    else:
        message = f"the constraints {listed} cannot hold together" if several else f"constraint {listed} cannot hold"
    if translation.declaration.rate_table is not None:
        message += " on the rate table"
    limit = search.reachable(conflict) if failure.starved is None else None
    if limit is not None:
        message += f"; {limit.words}"
    elif failure.starved is not None:
        message += f"; {starved}"
    if not failure.proven:
        message += f". {_UNPROVEN}"
    return InfeasibleError(f"infeasible: {message}", conflict, None if limit is None else limit.value)


class _ConflictSearch:
    def __init__(self, translation: Translation, effort: Effort) -> None:
        self._translation, self._declaration, self._effort = translation, translation.declaration, effort

    def _translate(self, names: Iterable[str], **changes: Any) -> Translation:
        constraints = {name: self._declaration.constraints[name] for name in names}
        declaration = replace(self._declaration, constraints=constraints, recipe=None, **changes)
        return Translation(declaration, self._translation.task.solver)

    def _conflicts(self, names: Iterable[str]) -> bool:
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

    def reachable(self, conflict: tuple[str, ...]) -> _Limit | None:
        """The best value of one of the conflict's constraints, under all the other constraints if they allow it."""
        bounds = self._translation.bounds
        demands = sorted(conflict, key=lambda name: (name not in bounds, name != "total_rate"))
        for name in demands[:2]:
            alone = self._limit(name, conflict)
            # A floor needs no limit on the power, so it says more than the best under some budget does.
            has_others = len(conflict) < len(self._declaration.constraints) and not (alone and alone.is_floor)
            if has_others and (found := self._limit(name, self._declaration.constraints)):
                return found._replace(words=f"{found.words} under all the other constraints")
            if alone:
                return alone
        return None

    def _limit(self, name: str, names: Iterable[str]) -> _Limit | None:
        find = self._least_outage if name in self._translation.bounds else self._best_value
        with suppress(Infeasible, SolverError, UnboundedError):
            return find(name, [other for other in names if other != name])
        return None

    def _least_outage(self, name: str, rest: list[str]) -> _Limit | None:
        term, probabilities, *_ = self._translation.bounds[name]
        stand_in = self._declaration.outage if term.streams is None else self._declaration.stream_outage[term.streams]
        translation = self._translate(rest, sense="minimize", objective=stand_in)
        rows, scale = translation.task.rows, translation.scale_of(term)
        unequal = term.streams is not None and np.ptp(probabilities) > 0
        if unequal:  # come as near as possible to each stream's own bound
            own = np.where(rows.masks[rows.minimized][:, term.streams], scale.log_sum(probabilities), np.inf).min(1)
            rows = replace(rows, log_bounds=np.append(rows.log_bounds[~rows.minimized], own))
        try:
            task, outcome, *_ = translation.optimize(self._effort, task=replace(translation.task, rows=rows))
        except UnboundedError as unbounded:
            limit = unbounded.limit if isinstance(unbounded, Unattained) else self._noiseless_optimum(translation, rows)
            floor = float(saturating_exp(scale.log_outage(limit + rows.log_bounds[rows.minimized].min())))
            if floor <= probabilities.min():
                return None
            if (translation.task.box.max_power < MAX_POWER).any():
                return _Limit(f"the least outage that {name!r} can approach is {floor:.6g}", floor)
            words = f"however much power is sent, {self._floor_cause()} an outage floor of {floor:.6g} for {name!r}"
            return _Limit(words, floor, is_floor=True)
        x = outcome.point.x
        worst = np.where(rows.minimized, task.excess(x), -np.inf).argmax()
        least = float(saturating_exp(scale.log_outage((task.excess(x) + rows.log_bounds)[worst])))
        if least <= probabilities.min():  # then the objective's own domain is part of the conflict
            return None
        if unequal:
            stream = rows.masks[worst].argmax()
            words = f"missing each of {name!r} by the least common factor leaves stream {stream} at {least:.6g}"
        elif outcome.point.value - outcome.bound > 2 * OPTIMAL_GAP:
            words = f"the least outage found for {name!r} is {least:.6g}"
        else:
            words = f"the least outage that {name!r} can reach is {least:.6g}"
        return _Limit(words, least)

    def _noiseless_optimum(self, translation: Translation, rows: OutageRows) -> float:
        """The optimum where noise no longer counts. On a rate table each choice has a limit of its own."""
        declaration = translation.declaration
        most = translation.units.power_per_alpha * 10 ** ((_NOISELESS_DB - declaration.link.snr_db) / 10)
        constraints = {**declaration.constraints, "": declaration.power <= most}
        capped = Translation(replace(declaration, constraints=constraints), translation.task.solver)
        return capped.optimize(self._effort, task=replace(capped.task, rows=rows)).outcome.point.value

    def _floor_cause(self) -> str:
        if parts_of(self._declaration.link).receiver.is_estimated:
            return "the estimation error leaves"
        return "the BLER curves leave" if self._declaration.curves else "the streams' interference leaves"

    def _best_value(self, name: str, rest: list[str]) -> _Limit | None:
        constraint = self._declaration.constraints[name]
        if type(constraint) is not INEQUALITY or sum(side.is_constant() for side in sides(constraint)) != 1:
            return None
        left, right = sides(constraint)
        limit_is_left = has_limit_on_left(constraint)
        limit, limited = (left.value, right) if limit_is_left else (right.value, left)
        if np.ptp(limit):
            return None
        sense, worst_of, word = ("maximize", cp.min, "largest") if limit_is_left else ("minimize", cp.max, "least")
        objective = cp.sum(limited) if limited.is_scalar() else worst_of(limited)
        translation = self._translate(rest, sense=sense, objective=objective)
        found = translation.user_objective(translation.optimize(self._effort).outcome.point.value)
        best = float(f"{found:.14g}") + 0.0  # without rounding noise or a negative zero
        if (best >= np.max(limit)) if limit_is_left else (best <= np.min(limit)):
            return None  # it fails only through the outage, which this leaves out
        return _Limit(f"the {word} value that {name!r} can reach is {best:.8g}", best)
