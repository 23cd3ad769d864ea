"""What each constraint costs, in plain words, found by loosening it and solving again."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._errors import InputError
from .._files.declaring import declare
from .._files.expressions.tree import Node, number
from .._files.stating import state
from .._results.solution import Solution
from .curves import minimises_an_outage, solved

_MOST_SOLVED_AGAIN = 10
_NO_CHANGE = 1e-7


class Remark(NamedTuple):
    name: str
    words: str


class _Step(NamedTuple):
    words: str
    move: Callable[[Node], Node]
    """Moves the right side of the constraint as written out, where the constant is."""


def objective_name(solution: Solution) -> str:
    declaration = solution._declaration
    objective: Any = declaration.objective
    if minimises_an_outage(solution):
        is_worst = isinstance(objective, cp.max) and objective.args[0] is declaration.stream_outage
        return "outage" if objective is declaration.outage else "worst stream's outage" if is_worst else "objective"
    for name in ("power", "rate"):
        if isinstance(objective, cp.Sum) and objective.args[0] is getattr(declaration, name):
            return f"total {name}"
    return "objective"


def remarks_on_constraints(solution: Solution, options: dict[str, Any]) -> list[Remark]:
    """One for each constraint, those with most effect first."""
    declaration = solution._declaration
    statement = state(replace(declaration, recipe=None), solution.parameters)
    weights = {name: _weight(solution, name) for name in declaration.constraints}
    remarks = []
    for rank, name in enumerate(sorted(weights, key=weights.__getitem__, reverse=True)):
        # With a rate table the multipliers hold at fixed rates, so a zero does not mean that nothing can be gained.
        if not any(weights[name]) and declaration.rate_table is None:
            remarks.append(Remark(name, "Loosening it a little gains nothing."))
            continue
        comparison = statement.constraints[name]
        step, looser = _step(solution, declaration.constraints[name], comparison.value[0]), None
        if rank < _MOST_SOLVED_AGAIN:
            moved = replace(comparison, args=(comparison.args[0], step.move(comparison.args[1])))
            changed = statement.model_copy(update={"constraints": statement.constraints | {name: moved}})
            try:
                looser = solved(declare(changed, solution.link, {}), options)
            except InputError:  # an outage bound moved past 1
                looser = None
        # A looser problem cannot have a worse optimum, so such an answer is only a local one.
        if looser and (comparison.value[0] == "==" or _gain(solution, looser) > -_NO_CHANGE):
            remarks.append(Remark(name, f"{step.words} {_outcome(solution, looser)}."))
        else:
            remarks.append(Remark(name, "See its multiplier in the table."))
    return remarks


def _weight(solution: Solution, name: str) -> tuple[float, float]:
    return float(np.abs(solution.effects[name]).sum()), float(np.abs(solution.multipliers[name]).sum())


def _step(solution: Solution, constraint: cp.Constraint, sign: str) -> _Step:
    declaration = solution._declaration
    limited, limit = constraint.args[::-1] if sign == ">=" else constraint.args
    has_limit = limit.is_constant() and not limited.is_constant()
    values = np.asarray(limit.value if has_limit else 0.0)
    subject = limited.variables()[0] if has_limit and len(limited.variables()) == 1 else None
    is_positive, is_linear, falls = bool((values > 0).all()), limited.is_pwl(), sign == ">="
    is_total = isinstance(limited, cp.Sum) and limited.args[0] is subject
    moving = {"<=": "Raising the ceiling", ">=": "Easing the floor", "==": "Raising the target"}[sign]

    def scaled(words: str, factor: float) -> _Step:
        return _Step(words, lambda side: Node("*", (side, number(factor))))

    def shifted(words: str, amount: float) -> _Step:
        return _Step(words, lambda side: Node("+", (side, number(-amount if falls else amount))))

    if is_positive and (subject is declaration.outage or subject is declaration.stream_outage):
        return scaled("Doubling the bound", 2)
    if subject is declaration.power and is_positive and is_linear:
        words = f"1 dB {'less' if falls else 'more'} power" if is_total else f"{moving} by 1 dB"
        return scaled(words, 10 ** (-0.1 if falls else 0.1))
    if subject is declaration.rate and is_positive and is_linear:
        amount = min(10.0 ** math.floor(math.log10(values.min() / 4)), 1.0)
        size = f"{amount:g} {solution.link.unit}/s/Hz"
        return shifted(f"{size} {'less' if falls else 'more'} rate" if is_total else f"{moving} by {size}", amount)
    if is_positive:
        return scaled(f"{moving} by 10 %", 0.9 if falls else 1.1)
    return shifted("Raising its right side by 0.1" if sign == "==" else "Loosening it by 0.1", 0.1)


def _gain(before: Solution, after: Solution) -> float:
    """The relative improvement of the objective; the absolute one if the objective is 0."""
    if before._declaration.objective is before._declaration.outage and math.isfinite(before.log_outage):
        return -math.expm1(min(after.log_outage - before.log_outage, 700))
    fall = (before.objective - after.objective) / (abs(before.objective) or 1.0)
    return fall if before._declaration.sense == "minimize" else -fall


def _outcome(before: Solution, after: Solution) -> str:
    name, gain = objective_name(before), _gain(before, after)
    if abs(gain) <= _NO_CHANGE:
        return f"leaves the {name} as it is"
    verb = "lowers" if (gain > 0) == (before._declaration.sense == "minimize") else "raises"
    change = abs(after.objective - before.objective)
    if minimises_an_outage(before) and gain < 0.9:
        return f"{verb} the {name} by {_two_digits(100 * abs(gain))} %"
    if minimises_an_outage(before):
        orders = (before.log_outage - after.log_outage) / math.log(10) if name == "outage" else math.nan
        if 6 <= orders < math.inf:
            return f"lowers the {name} by {orders:.0f} orders of magnitude"
        return f"lowers the {name} {_two_digits(1 / (1 - gain))}-fold" if gain < 1 else f"takes the {name} to about 0"
    if name == "total power" and min(before.objective, after.objective) > 0:
        return f"{verb} the {name} by {_two_digits(abs(10 * math.log10(after.objective / before.objective)))} dB"
    if name == "total rate":
        return f"{verb} the {name} by {_two_digits(change)} {before.link.unit}/s/Hz"
    return f"{verb} the {name} by {_two_digits(change)}, to {after.objective:.5g}"


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"
