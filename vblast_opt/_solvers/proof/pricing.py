"""The Lagrangian at any multipliers: a constant, and for each stream a cost w·H + p·α − q·R."""

import math
from typing import NamedTuple

import numpy as np

from ..._outage.separable import Prices
from ..._validation import Floats
from ..program.cones import Flags
from ..program.implied_bounds import implied_bounds
from ..task import Point, Task

ROUNDING = 1e-14
"""The part of its terms that is taken off a bound."""


class Lagrangian(NamedTuple):
    """It is under the objective at every feasible point; if the outage is minimised, under exp(τ − `reference`)."""

    constant: float
    prices: Prices
    reference: float | None

    def value(self, linear: float) -> float:
        """A bound on the Lagrangian, as one on `Point.value`."""
        if self.reference is None:
            return linear
        return self.reference + math.log(linear) if linear > 0 else -math.inf


def lagrangian(task: Task, point: Point, priced: Flags | None = None) -> Lagrangian:
    """The point gives only the multipliers, and the level against which the outage is measured: it need not be good.

    `priced` are the streams that get a cost, by default those whose outage counts. Their own bounds are left to a box.
    """
    program, rows = task.program, task.rows
    boxed = task.stream_bound_rows
    if priced is None:
        priced = task.covered
    else:
        boxed = task.bound_rows(task.power, priced) | task.bound_rows(task.rate, priced)
    total = point.outage_duals[rows.minimized].sum() if task.minimizes_outage else 1.0
    factor = 1 / total if total > 0 else 0.0
    duals, outage_duals = np.where(boxed, 0.0, point.duals) * factor, point.outage_duals * factor
    gradient, gross = program.cost + duals @ program.matrix, program.gross_prices(duals)
    gradient[np.abs(gradient) <= ROUNDING * gross] = 0.0
    constant_rows = ~rows.minimized
    if rows.columns is not None:
        # A sum that a variable bounds takes that variable's whole price, which then drops out exactly.
        for column in np.unique(rows.columns[rows.columns >= 0]):
            own = rows.columns == column
            parts = outage_duals[own] if outage_duals[own].any() else np.ones(own.sum())
            outage_duals[own], constant_rows[own] = max(gradient[column], 0.0) * parts / parts.sum(), False
            gradient[column] = min(gradient[column], 0.0)

    zero = np.zeros(len(priced))
    power, rate = (gradient[part.columns] * priced if part.free else zero for part in (task.power, task.rate))
    prices = Prices(rows.log_weights(outage_duals, rows.levels(point.value)), power, -rate)
    # The other variables drop out at exact multipliers. What rounding leaves of them is charged at their size.
    leftover = gradient * task.placed(np.ones(len(gradient)), 1.0 - priced, 1.0 - priced)
    charge = leftover @ point.x - 2 * np.abs(leftover) @ task.scale(point.x) if leftover.any() else 0.0
    terms = [program.offset, -duals @ program.limits, -outage_duals[constant_rows].sum()]
    rounding = ROUNDING * (gross @ np.abs(point.x) + np.abs(duals) @ np.abs(program.limits) + sum(map(abs, terms)))
    constant = -math.inf if _runs_free(task, leftover) else float(sum(terms) + charge - rounding)
    return Lagrangian(constant, prices, point.value if task.minimizes_outage else None)


def _runs_free(task: Task, leftover: Floats) -> bool:
    """Whether the multipliers leave most of some variable's cost unanswered, in a direction that has no bound."""
    cost = task.program.cost
    unanswered = (cost != 0) & (leftover * np.sign(cost) > np.abs(cost) / 2)
    if not unanswered.any():
        return False
    low, high = implied_bounds(task.program)
    return bool((unanswered & np.isinf(np.where(cost > 0, low, high))).any())
