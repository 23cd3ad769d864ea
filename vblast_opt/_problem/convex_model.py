"""A problem's convex model at its optimum, as a plain cvxpy problem."""

from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.declaration import declaration_of
from .._declaration.recipes import on_link
from .._declaration.translation import Translation
from .._outage.logarithms import log_sum_exp
from .._outage.separable import SeparableModel
from .._results.result import Result
from .._solvers.conic.expressions import substituted
from .._validation import Floats
from .._warnings import warn

# A solver cannot resolve a rate below this part of the largest, so it is held at its optimum.
_RESOLVED = 1e-6
_LARGEST_POWER = 1e8


def convex_model(result: Result) -> cp.Problem:
    """If an outage is minimised, the model's objective is ln Σ H, which is the log outage when that is small."""
    translation = Translation(on_link(declaration_of(result), result.link), cp.CLARABEL)
    declaration, task = translation.declaration, translation.task
    if len(task.rows) and not isinstance(task.model, SeparableModel):
        warn(
            "On this link the convex model only touches the outage at the optimum, and is not a bound on it: if you"
            " change the model, check its answer with vb.outage."
        )
    power, rate, replacements = declaration.power, declaration.rate, {}
    sizes = np.where(result.power > 0, result.power, translation.units.power_per_alpha)
    relative_power, free = power / sizes, list(translation.convex.free.values())
    is_huge = task.power.free and result.power.max() > _LARGEST_POWER
    if is_huge:
        warn(
            f"powers of {result.power.max():.0e} are beyond a conic solver's range, so this model does not use "
            "problem.power: its variable 'relative_power' is each power over its optimum, and so is its objective"
        )
        free[0] = relative_power = cp.Variable(power.shape, name="relative_power")
        replacements[id(power)] = cp.multiply(sizes, relative_power)
    constraints = [variable >= 0 for variable in free]
    is_unresolved = task.covered & (result.rate <= _RESOLVED * result.rate.max())
    held = is_unresolved | (declaration.rate_table is not None)
    if task.rate.free and held.any():
        constraints.append(rate[held] == result.rate[held])

    log_hazards, changes = _tangent(translation, result, relative_power, held)
    rows, goals = task.rows, []
    for row, (mask, log_bound) in enumerate(zip(rows.masks & (result.rate > 0), rows.log_bounds, strict=True)):
        # Centred on the optimum, so that the solver works with numbers near 0 however small the outage is.
        level = log_sum_exp(log_hazards[mask])
        log_sum = cp.log_sum_exp(log_hazards[mask] - level + changes[mask]) if level > -np.inf else None
        if rows.columns is not None and rows.columns[row] >= 0:
            total = cp.Constant(0.0) if log_sum is None else np.exp(level) * cp.exp(log_sum)
            replacements[id(declaration.log_success)] = -total if translation.convex.saturates else cp.log(1 - total)
        elif log_sum is not None and rows.minimized[row]:
            goals.append(log_sum + level)
        elif log_sum is not None:
            constraints.append(log_sum <= log_bound - level)
    constraints = [substituted(own, replacements) for own in translation.convex.constraints.values()] + constraints
    if translation.goal is not None:
        return cp.Problem(cp.Minimize(cp.max(cp.hstack(goals)) if len(goals) > 1 else sum(goals)), constraints)
    objective = substituted(declaration.objective, replacements)
    objective = objective / (abs(result.objective) or 1.0) if is_huge and not task.logarithmic else objective
    return cp.Problem((cp.Minimize if declaration.sense == "minimize" else cp.Maximize)(objective), constraints)


def _tangent(translation: Translation, result: Result, relative_power: Any, held: Any) -> tuple[Floats, cp.Expression]:
    """Each stream's ln H at the optimum, and a convex expression for its change that is right to first order."""
    task, units = translation.task, translation.units
    sending = task.covered & (result.rate > 0)
    found = task.model.derivatives(result.power / units.power_per_alpha, result.rate * units.nats_per_rate * sending)
    changes = cp.Constant(np.zeros(len(sending)))
    if task.power.free:
        # More of a power that helps enters by its logarithm, and more of one that interferes enters linearly.
        powered = result.power > 0
        helping = np.minimum(found.by_power, 0.0) * powered
        if (used := helping.any(axis=0)).any():
            changes += helping[:, used] @ cp.log(relative_power[used])
        if (harming := found.by_power - helping).any():
            changes += harming @ (relative_power - powered)
    if task.rate.free:
        slopes = np.divide(found.by_rate, result.rate, out=np.zeros(len(sending)), where=sending & ~held)
        changes += cp.multiply(slopes, translation.declaration.rate - result.rate)
    return found.log_hazard, changes
