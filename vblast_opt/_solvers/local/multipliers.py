"""Checks on a KKT point's multipliers: how well they meet the equations, and whether they are the only ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.scaling import cost_unit
from ..task import Point, Task
from .elimination import eliminate
from .faces import Face, face_at
from .smooth import Linearization, SmoothRows
from .tolerances import TIGHT

_MAX_LINEAR_PROGRAMS = 600
_TIE = 10 * TIGHT  # Newton's method may have given a row with less slack a multiplier
_LEAST_PART = 1e-9  # of a multiplier: the linear solver leaves this much of one that can be 0


class Residuals(NamedTuple):
    feasibility: float
    stationarity: float
    complementarity: float
    point: Point
    """The point, with each inequality's multiplier at the least value that the KKT equations allow."""
    degenerate: bool = False
    """Whether those equations allowed more than one value."""


def kkt_residuals(task: Task, point: Point) -> Residuals:
    """The residuals on the true outage, each relative to the size of the terms in it."""
    scale, feasibility = task.scale(point.x), task.violation(point.x)
    if point.value == -np.inf:  # zero outage, which no loosening improves
        unpriced = replace(point, duals=0 * point.duals, outage_duals=0 * point.outage_duals)
        return Residuals(feasibility, 0.0, 0.0, unpriced)
    with np.errstate(all="ignore"):
        rows = SmoothRows(task, point.x, scale, Face((), np.zeros(len(scale), bool)))
        at = rows.linearize(point.x, scale)
        if at is None:
            return Residuals(feasibility, np.inf, np.inf, point)
        program, unit, outage = task.program, cost_unit(task.program, scale), slice(rows.first_outage, None)
        multipliers = rows.multipliers(at, point)
        objective = np.append(program.cost * scale, float(task.minimizes_outage))
        miss = objective + np.append(point.duals @ program.matrix * scale, 0) + rows.outage_gradient(at, point)
        gross = np.append(np.abs(point.duals) @ program.absolute * scale, 0) + np.abs(objective)
        miss[:-1][at.frozen] = 0.0
        if task.rate.free and not at.sending.all():
            # Where the first bit is free, silence stands for a rate too small to resolve.
            free_entry = task.model.log_entry_slopes(task.power.read(point.x)) == -np.inf
            miss[task.rate.columns[task.covered & ~at.sending & free_entry]] = 0.0
        size = max(gross[np.abs(miss).argmax()], unit)
        products = np.where(multipliers[outage] > 0, multipliers[outage] * at.values[outage], 0)
        products = np.abs(products).sum() + abs(point.duals @ program.slack(point.x))
        complementarity = products / max(np.abs(point.duals) @ program.magnitude(point.x), unit)
        if point.polished and program.cones.blocks:
            rows = SmoothRows(task, point.x, scale, face_at(task, point.x))
            at = rows.linearize(point.x, scale)
        least = _least_multipliers(rows, at, rows.multipliers(at, point)) if point.polished and at else None
    stationarity = float(np.abs(miss).max() / size)
    return Residuals(feasibility, stationarity, float(complementarity), least or point, bool(least))


def _least_multipliers(rows: SmoothRows, at: Linearization, multipliers: Floats) -> Point | None:
    """Where tight constraints repeat one another, loosening one alone gains only the least of its multipliers."""
    binds = (rows.equality | (at.values >= -_TIE * at.magnitudes)) & (at.values > -np.inf)
    tight = np.flatnonzero(binds & at.jacobian.any(axis=1))
    tight = tight[np.argsort((at.jacobian[tight] != 0).sum(axis=1), kind="stable")]
    echelon = eliminate(at.jacobian[tight], np.ones(at.jacobian.shape[1]))
    freedom = echelon.transform[echelon.pivots < 0].T
    own, involved = multipliers[tight], freedom.any(axis=1)
    if not own[involved].any():
        return None
    signed = involved & ~rows.equality[tight]
    multipliers[tight[signed]] = _lowest(own[signed], freedom[signed], np.abs(at.jacobian[tight[signed]]).max(axis=1))
    return rows.point(at, multipliers)


def _lowest(multipliers: Floats, freedom: Floats, sizes: Floats) -> Floats:
    """For each entry, its least value over all θ with multipliers + freedom·θ ≥ 0. The rows have those `sizes`."""
    from scipy.optimize import linprog

    lowest = multipliers.copy()
    if freedom.shape[1] == 1:
        slope = freedom[:, 0]
        ends = -multipliers / slope
        theta = np.where(slope > 0, ends[slope > 0].max(initial=-np.inf), ends[slope < 0].min(initial=np.inf))
        lowest = multipliers + slope * theta
    elif len(multipliers):
        # In the units of the objective, since the linear solver's tolerances are absolute.
        normal = freedom * sizes[:, None]
        normal /= np.abs(normal).max(axis=0) + np.finfo(float).tiny
        size = np.abs(normal).max(axis=1)
        normal, limits = normal / size[:, None], multipliers * sizes / size
        for index in np.flatnonzero(multipliers > 0)[:_MAX_LINEAR_PROGRAMS]:
            bounds = np.minimum(limits / limits[index], 1 / TIGHT)
            result = linprog(normal[index], A_ub=-normal, b_ub=bounds, bounds=(None, None))
            lowest[index] *= 1 + result.fun if result.success else 1.0
    return np.where(lowest > _LEAST_PART * multipliers, lowest, 0.0)
