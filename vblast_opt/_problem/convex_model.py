"""A problem's convex model at its optimum, as a plain cvxpy problem."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from .._declaration.declaration import Declaration
from .._declaration.translation import Translation
from .._errors import VBlastWarning
from .._outage.logarithms import log_sum_exp
from .._results.solution import Solution
from .._solvers.local.majorize import Tangent

# A solver cannot resolve a rate below this part of the largest, so it is held at its optimum.
_RESOLVED = 1e-6
_LARGEST_POWER = 1e8


def convex_model(declaration: Declaration, solution: Solution) -> cp.Problem:
    """If an outage is minimised, the model's objective is ln Σ H, which is the log outage when that is small."""
    translation = Translation(declaration, cp.CLARABEL)
    task, power, rate = translation.task, declaration.power, declaration.rate
    objective: Any = declaration.objective
    constraints = list(translation.convex.constraints.values())
    signed = list(translation.convex.free.values())
    relative_power = None
    if task.power.free and solution.power.max() > _LARGEST_POWER:
        message = (
            f"powers of {solution.power.max():.0e} are beyond a conic solver's range, so this model does not use "
            "problem.power: its variable 'relative_power' is each power over its optimum, and so is its objective"
        )
        warnings.warn(message, VBlastWarning, stacklevel=3)
        signed[0] = relative_power = cp.Variable(power.shape, name="relative_power")
        scaled = {id(power): cp.multiply(np.where(solution.power > 0, solution.power, 1.0), relative_power)}
        objective, *constraints = (item.tree_copy(scaled) for item in (objective, *constraints))
        objective = objective / (abs(solution.objective) or 1.0)
    constraints += [variable >= 0 for variable in signed]
    held = task.covered & (solution.rate <= _RESOLVED * solution.rate.max()) | (declaration.rate_table is not None)
    if task.rate.free and held.any():
        constraints.append(rate[held] == solution.rate[held])

    live = np.flatnonzero(task.covered & (solution.rate > 0))
    tangent = Tangent.at(task.model[live], solution.power[live], solution.rate[live] * translation.nats_per_unit)
    goals = []
    for mask, log_bound, minimized in zip(
        task.rows.masks[:, live], task.rows.log_bounds, task.rows.minimized, strict=True
    ):
        if not mask.any():
            continue
        # Centred on the optimum, so that the solver works with numbers near 0 however small the outage is.
        streams, level = live[mask], log_sum_exp(tangent.log_hazard[mask])
        log_hazards = cp.Constant(tangent.log_hazard[mask] - level)
        if task.power.free:
            ratio = power[streams] / solution.power[streams] if relative_power is None else relative_power[streams]
            log_hazards -= cp.multiply(tangent.elasticity[mask], cp.log(ratio))
        if task.rate.free:
            slopes = np.where(held[streams], 0.0, tangent.rate_slope[mask] / solution.rate[streams])
            log_hazards += cp.multiply(slopes, rate[streams] - solution.rate[streams])
        log_sum = cp.log_sum_exp(log_hazards) if len(streams) > 1 else log_hazards[0]
        if minimized:
            goals.append(log_sum + level)
        else:
            constraints.append(log_sum <= log_bound - level)
    if translation.goal is not None:
        return cp.Problem(cp.Minimize(cp.max(cp.hstack(goals)) if len(goals) > 1 else sum(goals)), constraints)
    sense = cp.Minimize if declaration.sense == "minimize" else cp.Maximize
    return cp.Problem(sense(objective), constraints)
