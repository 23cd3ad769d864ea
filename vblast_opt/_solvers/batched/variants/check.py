"""Solving a batch from given starts, and checking each answer from scratch at its own point."""

from typing import NamedTuple

import numpy as np

from ...._validation import Floats
from ...program.cones import Flags
from ...task import Point
from ..standard.batch import log_sum
from .equations import KktEquations
from .newton import newton
from .tasks import TIGHT, Iterates, TaskBatch, at_points, put_points

_STATIONARY = 1e-8
_SETTLED = (3e-5, 1e-9)  # most answers pass after a step from the first; the others go on to the second
_DEPENDENT = 1e-7  # the part of a binding row's length, off the span of the others, below which it repeats them
_ROUNDING = 1e-13  # of the value, per unit of the largest term in the Lagrangian


class KktPoints(NamedTuple):
    """Where a point has not `passed`, the rest holds nothing of use."""

    x: Floats
    multipliers: Floats
    sides: np.ndarray
    passed: Flags
    value: Floats
    bound: Floats
    """On the global optimum's `value`; −∞ until a point that is not convex is proven."""
    duals: Floats
    """Of the program's rows, as in `Point`."""
    residuals: Floats
    """Relative, with a row each for feasibility, stationarity and complementarity."""
    log_sum: Floats
    log_hazards: Floats
    power_elasticity: Floats
    """−d ln S / d ln α for each stream, where S is the sum of all hazards. `rate_elasticity` is d ln S / d ln R."""
    rate_elasticity: Floats

    @classmethod
    def unsolved(cls, batch: TaskBatch) -> "KktPoints":
        layout, streams = batch.layout, len(batch.layout.task.model)

        def blank(*rows: int) -> Floats:
            return np.full((*rows, len(batch)), np.nan)

        iterates = (blank(layout.width), blank(layout.outage.stop), np.zeros((layout.width, len(batch)), np.int8))
        per_stream = (blank(streams) for _ in range(3))
        return cls(
            *iterates,
            np.zeros(len(batch), bool),
            blank(),
            blank(),
            blank(len(layout.entries)),
            blank(3),
            blank(),
            *per_stream,
        )

    @property
    def iterates(self) -> Iterates:
        return Iterates(self.x, self.multipliers, self.sides)


def start_from(batch: TaskBatch, point: Point) -> Iterates:
    """The answer of the solvers at the one point of a batch."""
    layout = batch.layout
    cones = [cone.multiplier(point.duals) for cone in layout.cones]
    multipliers = np.concatenate([point.duals[layout.linear_rows], cones, point.outage_duals])[:, None]
    x = np.append(point.x, [point.value] * layout.has_worst)[:, None]
    return Iterates(x, np.where(layout.is_objective, 1.0, multipliers), np.zeros(x.shape, np.int8))


def kkt_points(batch: TaskBatch, start: Iterates) -> KktPoints:
    found = KktPoints.unsolved(batch)
    with np.errstate(all="ignore"):  # a point that goes astray becomes NaN, and fails its check
        left = np.arange(len(batch))
        for settled in _SETTLED:
            for block in batch.points(left).blocks():
                index = left[block]
                part = batch.points(index)
                reached = newton(part, at_points(start, index), part.bounds(), settled)
                if (finite := np.flatnonzero(~np.isnan(reached.x[0]))).size:
                    put_points(found, index[finite], checked(part.points(finite), at_points(reached, finite)))
            left, start = np.flatnonzero(~found.passed & ~np.isnan(found.value)), found.iterates
    return found


def checked(batch: TaskBatch, iterates: Iterates) -> KktPoints:
    layout = batch.layout
    equations = KktEquations(batch, iterates, batch.bounds())
    linear, zero = layout.task.program.cones.linear, layout.task.program.cones.zero
    broken = -equations.slack[:linear] / equations.sizes[:linear]
    broken[:zero] = np.abs(broken[:zero])
    relative = equations.values / equations.magnitudes
    feasibility = np.maximum(broken.max(axis=0, initial=0.0), relative.max(axis=0, initial=0.0))
    slackness = (np.abs(equations.multipliers * equations.values)).sum(axis=0)
    residuals = np.stack([feasibility, equations.stationarity(), slackness / equations.unit])
    passed = np.isfinite(equations.value) & (feasibility <= TIGHT) & (equations.misses() <= TIGHT).all(axis=0)
    passed &= (residuals[1] <= _STATIONARY) & _has_unique_multipliers(equations, relative >= -TIGHT)

    # A convex Lagrangian's slopes grow at least in proportion, so its least value is within each variable's own size.
    loss = slackness + 2 * (np.abs(equations.residual) * ~equations.held).sum(axis=0) + _ROUNDING * equations.unit
    bound = equations.value - 2 * loss if layout.is_convex else np.full(len(batch), -np.inf)
    derivatives, log_hazards = equations.derivatives, equations.derivatives.log_hazard.T
    log_total, parts = log_sum(log_hazards)
    log_total[is_silent := np.isnan(log_total)], parts[:, is_silent] = -np.inf, 0.0
    by_power = -np.einsum("ip,pij->jp", parts, derivatives.by_power) * (equations.power > 0)
    solved = (iterates.x, equations.multipliers, iterates.sides, passed, equations.value, bound, _duals(equations))
    return KktPoints(*solved, residuals, log_total, log_hazards, by_power, parts * derivatives.by_rate.T)


def _has_unique_multipliers(equations: KktEquations, tight: Flags) -> Flags:
    """Whether the rows that hold with equality are independent of one another and of the bounds that do."""
    layout, bounds = equations.batch.layout, equations.bounds
    inside = (equations.x > bounds.low) & (equations.x < bounds.high)
    tight = tight & ~layout.is_objective & equations.jacobian.any(axis=1)
    unique = np.ones(len(equations.batch), bool)
    basis: list[Floats] = []
    for row in np.flatnonzero(tight.any(axis=1)):
        vector = equations.jacobian[row] * inside
        vector /= np.maximum(np.abs(vector).max(axis=0), np.finfo(float).tiny)
        for earlier in basis:
            vector -= earlier * (earlier * vector).sum(axis=0)
        length = np.sqrt((vector**2).sum(axis=0))
        unique &= ~tight[row] | (length > _DEPENDENT)
        basis.append(vector * np.where(tight[row], 1 / length, 0.0))
    return unique


def _duals(equations: KktEquations) -> Floats:
    """Where two rows hold a variable from the same side, loosening one alone gains nothing."""
    batch, layout = equations.batch, equations.batch.layout
    duals, first = np.zeros(equations.slack.shape), len(layout.linear_rows)
    duals[layout.linear_rows] = equations.multipliers[:first]
    for place, (cone, smooth) in enumerate(zip(equations.cones, layout.cones, strict=True), first):
        duals[smooth.block.rows] = -equations.multipliers[place] * cone.gradient.T
    ends, from_below, from_above = batch.bound_ends()
    prices = equations.residual * (equations.held & ~equations.barred) / equations.scale
    for column in np.flatnonzero(prices.any(axis=1)):
        own = np.flatnonzero(layout.bound_columns == column)
        rows, price = layout.bound_rows[own], prices[column]
        holding = np.where(price > 0, from_below[own], from_above[own])
        holding &= np.abs(ends[own] - equations.x[column]) <= TIGHT * np.abs(ends[own])
        paid = holding & ((holding.sum(axis=0) == 1) | (from_below & from_above)[own])
        duals[rows] = np.where(paid, -price / batch.numbers.matrix[rows, column], 0.0)
    return duals
