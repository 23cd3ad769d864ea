"""What loosening a constraint by a practical step really buys, found by solving again."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration, declaration_of
from .._declaration.outage_terms import read_bound
from .._errors import VBlastError
from .._link.parts import parts_of
from .._solvers.conic.expressions import EQUALITY, argument_of, dense, has_limit_on_left, is_comparison, sides
from .._solvers.task import OPTIMAL_GAP, Infeasible
from .._warnings import held_warnings
from .channel_check import suspended
from .own_units import unit_of
from .result import LARGEST_EXPONENT, Result, as_solved
from .solving import Memory, checked_effort, find_result

_MOST_SOLVED_AGAIN = 10
_SECONDS = 2.0  # for each constraint: printing a solution must not take as long as the search did
NO_CHANGE = 1e-7
"""A relative change of the objective that two solves cannot tell from none."""
_KEPT = "loosenings"


class Loosening(NamedTuple):
    step: str
    """What was changed, as the subject of a sentence: "1 dB more power"."""
    gain: float
    """The objective's relative improvement; its absolute one if it was 0. Exactly 0 if nothing changed."""
    result: Result
    """Of the looser problem. Unless its status is optimal, the gain may be greater."""


def loosenings(
    result: Result, solver: str = cp.CLARABEL, time_limit: float | None = _SECONDS
) -> Mapping[str, Loosening | None]:
    """For every constraint that might hold the objective back, those of most effect first. None if it is not known.

    They are found on first use, and then kept with the result.
    """
    if _KEPT not in vars(result):
        declaration = declaration_of(result)
        weights = {
            name: (np.abs(result.effects[name]).sum(), np.abs(result.multipliers[name]).sum())
            for name in declaration.constraints
        }
        # With a rate table the multipliers hold at fixed rates, so a zero does not mean that nothing can be gained.
        names = [name for name in weights if any(weights[name]) or declaration.rate_table is not None]
        names.sort(key=weights.__getitem__, reverse=True)
        found = {name: _loosen(result, name, solver, time_limit) for name in names[:_MOST_SOLVED_AGAIN]}
        vars(result)[_KEPT] = dict.fromkeys(names) | found
    return vars(result)[_KEPT]


def _loosen(result: Result, name: str, solver: str, time_limit: float | None) -> Loosening | None:
    """None for a cone, or if the looser problem has no answer that is at least as good."""
    declaration = as_solved(result)
    constraint = declaration.constraints[name]
    if not is_comparison(constraint):
        return None
    left, right = sides(constraint)
    is_equality, limit_is_left = type(constraint) is EQUALITY, has_limit_on_left(constraint)
    find_step = _outage_step if declaration.speaks_of_outage(constraint) else _step
    step, amount = find_step(declaration, name)
    if is_equality:
        moved = left + amount == right if limit_is_left else left == right + amount
    else:
        moved = left - amount <= right if limit_is_left else left <= right + amount
    looser = replace(declaration, constraints={**declaration.constraints, name: moved})
    try:
        with held_warnings(), suspended():
            after = find_result(looser, solver, checked_effort(OPTIMAL_GAP, time_limit), Memory())
    except (VBlastError, Infeasible):
        return None
    gain = _gain(result, after)
    if gain < -NO_CHANGE and not is_equality:  # a looser problem has no worse optimum, so this one is only local
        return None
    return Loosening(step, gain if abs(gain) > NO_CHANGE else 0.0, after)


def _outage_step(declaration: Declaration, name: str) -> tuple[str, Any]:
    """The step in words, and the amount by which the bound moves."""
    term, probabilities, shape, entries = read_bound(declaration, name, declaration.constraints[name])
    amount = np.zeros(shape)
    amount.reshape(-1)[entries] = term.factors * np.minimum(probabilities, (1 - probabilities) / 2)
    return "Doubling the bound" if (probabilities <= 1 / 3).all() else "Raising the bound", amount


def _step(declaration: Declaration, name: str) -> tuple[str, Any]:
    """The same for any other comparison."""
    constraint, units = declaration.constraints[name], parts_of(declaration.link).units
    is_equality, limit_is_left = type(constraint) is EQUALITY, has_limit_on_left(constraint)
    left, right = sides(constraint)
    limit, limited = (left, right) if limit_is_left else (right, left)
    limits = dense(limit.value) if limit.is_constant() else np.zeros(())
    if not (limits > 0).all() or not np.isfinite(limits).any():  # the limit gives no scale, so the link must
        unit = unit_of(declaration, limited) or unit_of(declaration, limit)
        nominal = {"W": units.power_per_alpha, "Mbit/s": math.log(2) / units.nats_per_rate}.get(unit, 1.0)
        size = float(f"{0.1 * nominal:.1g}")
        text = f"{size:g} {unit}".rstrip()
        return f"Raising its right side by {text}" if is_equality else f"Loosening it by {text}", size

    least, limits = limits.min(), np.where(np.isfinite(limits), limits, 0.0)
    if is_equality:
        moving, direction, decibels = "Raising the target", "more", 1
    elif limit_is_left:
        moving, direction, decibels = "Lowering the floor", "less", -1
    else:
        moving, direction, decibels = "Raising the ceiling", "more", 1
    variables = limited.variables()
    subject = variables[0] if len(variables) == 1 and limited.is_pwl() else None
    is_total = argument_of(limited, cp.sum) is subject
    if subject is declaration.power:
        words = f"1 dB {direction} power" if is_total else f"{moving} by 1 dB"
        return words, limits * abs(10 ** (decibels / 10) - 1)
    if subject is declaration.rate:
        size = min(10.0 ** math.floor(math.log10(least / 4)), math.inf if units.has_budget else 1.0)
        text = f"{size:g} {units.rate_unit}"
        return f"{text} {direction} rate" if is_total else f"{moving} by {text}", size
    return f"{moving} by 10 %", 0.1 * limits


def _gain(before: Result, after: Result) -> float:
    declaration = declaration_of(before)
    if declaration.objective is declaration.outage and math.isfinite(before.log_outage):
        return -math.expm1(min(after.log_outage - before.log_outage, LARGEST_EXPONENT))
    return declaration.sign * (before.objective - after.objective) / (abs(before.objective) or 1.0)
