"""Checks on a KKT point's multipliers: how well they meet the equations, and whether they are the only ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Flags
from ..program.scaling import cost_unit
from ..task import Point, Task
from .elimination import eliminate
from .faces import Face, face_at
from .smooth import Linearization, SmoothRows
from .tolerances import CANCELLED, TIGHT

_MAX_LINEAR_PROGRAMS = 600
_TIE = 10 * TIGHT  # Newton's method may have given a row with less slack a multiplier
_LEAST_PART = 1e-9  # of a multiplier: the linear solver leaves this much of one that can be 0
_TANGENT = _TIE**0.5  # curved rows that tie fix the point, and so their own slopes, only this well
_STILL_STATIONARY = (
    100 * _TANGENT
)  # what such slopes may leave in the equations, once multipliers have moved along them


class Residuals(NamedTuple):
    feasibility: float
    stationarity: float
    complementarity: float
    point: Point
    """The point, with each inequality's multiplier at the least value that the KKT equations allow."""
    degenerate: bool = False
    """Whether those equations allowed more than one value."""
    overpriced: bool = False
    """Whether the least value of some multiplier could not be found, so that it is as Newton's method left it."""


class _Least(NamedTuple):
    point: Point
    degenerate: bool = False
    overpriced: bool = False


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
        counted = np.append(~at.frozen, True)
        if task.rate.free and not at.sending.all():
            # Where the first bit is free, silence stands for a rate too small to resolve.
            free_entry = task.model.log_entry_slopes(task.power.read(point.x)) == -np.inf
            counted[task.rate.columns[task.covered & ~at.sending & free_entry]] = False
        miss[~counted] = 0.0
        size = max(gross[np.abs(miss).argmax()], unit)
        products = np.where(multipliers[outage] > 0, multipliers[outage] * at.values[outage], 0)
        products = np.abs(products).sum() + abs(point.duals @ program.slack(point.x))
        complementarity = products / max(np.abs(point.duals) @ program.magnitude(point.x), unit)
        if point.polished and program.cones.blocks:
            rows = SmoothRows(task, point.x, scale, face_at(task, point.x))
            at = rows.linearize(point.x, scale)
        least = _Least(point)
        if point.polished and at:
            least = _least_multipliers(rows, at, point, objective, counted & np.append(~at.frozen, True))
    return Residuals(feasibility, float(np.abs(miss).max() / size), float(complementarity), *least)


def _least_multipliers(rows: SmoothRows, at: Linearization, point: Point, objective: Floats, counted: Flags) -> _Least:
    """Where tight constraints repeat one another, loosening one alone gains only the least of its multipliers.

    `objective` is its gradient. The KKT equations hold for the `counted` variables.
    """
    binds = (rows.equality | (at.values >= -_TIE * at.magnitudes)) & (at.values > -np.inf)
    tight = np.flatnonzero(binds & at.jacobian.any(axis=1))
    tight = tight[np.lexsort(((at.jacobian[tight] != 0).sum(axis=1), tight >= rows.linear))]
    jacobian, multipliers = at.jacobian[tight], rows.multipliers(at, point)
    echelon = eliminate(jacobian, np.ones(jacobian.shape[1]), np.where(tight >= rows.linear, _TANGENT, CANCELLED))
    freedom = echelon.transform[echelon.pivots < 0].T
    own, involved = multipliers[tight], freedom.any(axis=1)
    if not own[involved].any():
        return _Least(point)
    signed, sizes = involved & ~rows.equality[tight], np.abs(jacobian).max(axis=1)
    jacobian, objective = jacobian[:, counted], objective[counted]

    def terms(prices: Floats) -> Floats:
        return np.abs(prices) @ np.abs(jacobian) + (np.abs(objective).max() or 1.0)

    def misses(prices: Floats) -> Floats:
        return (np.abs(objective + prices @ jacobian) / terms(prices)).max(axis=-1)

    if misses(own) > _TANGENT:  # between rows that touch, Newton's method finds the point but not the multipliers
        own = _fitted(jacobian / terms(own), objective / terms(own), rows.equality[tight])
    lowered = own + _lowering(own[signed], freedom[signed], sizes[signed]) @ freedom.T
    # Where curved constraints touch and leave a single point, no multipliers meet the equations. Huge ones nearly do.
    found = misses(lowered) <= _STILL_STATIONARY
    lowest = np.where(found, lowered[:, signed].diagonal(), own[signed])
    own[signed] = np.where(lowest > _LEAST_PART * own[signed], lowest, 0.0)
    multipliers[tight] = own
    return _Least(rows.point(at, multipliers), True, not found.all())


def _fitted(jacobian: Floats, objective: Floats, equality: Flags) -> Floats:
    """The multipliers of the right signs that come nearest to the KKT equations."""
    from scipy.optimize import lsq_linear

    sizes = np.abs(jacobian).max(axis=1)
    sizes[sizes == 0] = 1.0
    return lsq_linear(jacobian.T / sizes, -objective, (np.where(equality, -np.inf, 0.0), np.inf), "bvls").x / sizes


def _lowering(multipliers: Floats, freedom: Floats, sizes: Floats) -> Floats:
    """For each entry, the θ that makes it least with multipliers + freedom·θ ≥ 0; NaN if that was not found.

    The rows have those `sizes`.
    """
    if freedom.shape[1] == 1:
        slope = freedom[:, 0]
        ends = -multipliers / slope
        return np.where(slope > 0, ends[slope > 0].max(initial=-np.inf), ends[slope < 0].min(initial=np.inf))[:, None]
    from scipy.optimize import linprog

    # In the units of the objective, since the linear solver's tolerances are absolute.
    normal = freedom * sizes[:, None]
    units = np.abs(normal).max(axis=0, initial=0.0)
    units[units == 0] = 1.0
    size = np.abs(normal / units).max(axis=1)
    normal, limits = normal / units / size[:, None], multipliers * sizes / size
    thetas = np.zeros(freedom.shape)
    thetas[multipliers > 0] = np.nan
    for index in np.flatnonzero(multipliers > 0)[:_MAX_LINEAR_PROGRAMS]:
        bounds = np.minimum(limits / limits[index], 1 / TIGHT)
        result = linprog(normal[index], A_ub=-normal, b_ub=bounds, bounds=(None, None))
        if result.success:
            thetas[index] = result.x * limits[index] / units
    return thetas
