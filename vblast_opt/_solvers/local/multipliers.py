"""Checks on a KKT point's multipliers: how well they meet the equations, and whether they are the only ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.scaling import cost_unit
from ..task import Point, Task
from .elimination import eliminate
from .smooth import Linearization, SmoothRows

_MAX_LINEAR_PROGRAMS = 600


class Audit(NamedTuple):
    feasibility: float
    stationarity: float
    complementarity: float
    point: Point
    """The point, with each inequality's multiplier at the least value that the KKT equations allow."""
    degenerate: bool = False
    """Whether those equations allowed more than one value."""


def audit(task: Task, point: Point) -> Audit:
    """The residuals on the true outage, each relative to the size of the terms in it."""
    scale, feasibility = task.scale(point.x), task.violation(point.x)
    if point.value == -np.inf:  # zero outage, which no loosening improves
        return Audit(feasibility, 0.0, 0.0, replace(point, duals=0 * point.duals, outage_duals=0 * point.outage_duals))
    with np.errstate(all="ignore"):
        rows = SmoothRows(task, point.x, scale, with_cones=point.polished)
        at = rows.linearize(point.x, scale)
        if at is None:
            return Audit(feasibility, np.inf, np.inf, point)
        program, unit, outage = task.program, cost_unit(task.program, scale), slice(rows.first_outage, None)
        objective = np.append(program.cost * scale, float(task.minimizes_outage))
        miss = objective + np.append(point.duals @ program.matrix * scale, 0) + point.outage_duals @ at.jacobian[outage]
        gross = np.append(np.abs(point.duals) @ program.absolute * scale, 0) + np.abs(objective)
        power, nats = task.allocation(point.x)
        # Silence has no derivative without power. Above shape 1 it stands for a rate too small to resolve.
        exempt = (nats <= 0) & ((power <= 0) | (task.model.shapes > 1))
        task.rate.write(miss, np.where(exempt, 0.0, task.rate.read(miss)))
        size = max(gross[np.abs(miss).argmax()], unit)
        products = np.append(
            point.duals @ program.slack(point.x),
            np.where(point.outage_duals > 0, point.outage_duals * at.values[outage], 0),
        )
        complementarity = np.abs(products).sum() / max(np.abs(point.duals) @ program.magnitude(point.x), unit)
        least = _least_multipliers(rows, at, point) if point.polished else None
    return Audit(feasibility, float(np.abs(miss).max() / size), float(complementarity), least or point, bool(least))


def _least_multipliers(rows: SmoothRows, at: Linearization, point: Point) -> Point | None:
    """Where tight constraints repeat one another, loosening one alone gains only the least of its multipliers."""
    task = rows.task
    equality = np.arange(rows.count) < task.program.cones.zero
    tight = np.flatnonzero((equality | (at.values >= -1e-10 * at.magnitudes)) & (at.values > -np.inf))
    power, nats = task.allocation(point.x)
    jacobian = at.jacobian[tight]
    if task.rate.free:
        jacobian[:, task.rate.columns[task.covered & (power <= 0) & (nats <= 0)]] = 0.0
    tight, jacobian = tight[jacobian.any(axis=1)], jacobian[jacobian.any(axis=1)]
    order = np.argsort(np.count_nonzero(jacobian, axis=1), kind="stable")
    tight, echelon = tight[order], eliminate(jacobian[order], np.ones(jacobian.shape[1]))
    freedom = echelon.transform[echelon.pivots < 0].T
    multipliers = rows.multipliers(at, point.duals, point.outage_duals)
    own, involved = multipliers[tight], freedom.any(axis=1)
    if not own[involved].any():
        return None
    signed = involved & ~equality[tight]
    multipliers[tight[signed]] = _lowest(own[signed], freedom[signed])
    return replace(point, duals=rows.duals(at, multipliers), outage_duals=multipliers[rows.first_outage :])


def _lowest(multipliers: Floats, freedom: Floats) -> Floats:
    """For each entry, its least value over all θ with multipliers + freedom·θ ≥ 0."""
    from scipy.optimize import linprog

    lowest, size = multipliers.copy(), np.abs(freedom).max(axis=1, initial=0.0)
    if freedom.shape[1] == 1:
        slope = freedom[:, 0]
        ends = -multipliers / slope
        theta = np.where(slope > 0, ends[slope > 0].max(initial=-np.inf), ends[slope < 0].min(initial=np.inf))
        lowest = multipliers + slope * theta
    else:
        unit = (multipliers / size).max(initial=0.0)
        for index in np.flatnonzero(multipliers > 0)[:_MAX_LINEAR_PROGRAMS]:
            normal = freedom / size[:, None]
            result = linprog(normal[index], A_ub=-normal, b_ub=multipliers / size / unit, bounds=(None, None))
            lowest[index] += result.fun * size[index] * unit if result.success else 0.0
    return np.where(lowest > 1e-9 * multipliers, lowest, 0.0)
