"""The Lagrangian at any multipliers: a constant, and for each stream a cost w·H + p·α − q·R."""

import math
from typing import NamedTuple

import numpy as np

from ..._outage.separable import Prices
from ..._validation import Floats
from ..local.tolerances import NOISE
from ..task import Point, Task
from .ranges import has_constant_bound, typical_sizes

_INACCURACY = 1e-5  # of all the prices' terms: what a convex solver may leave unanswered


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


def lagrangian(task: Task, point: Point, all_rates: bool = False) -> Lagrangian:
    """The point gives only the multipliers, and the level against which the outage is measured: it need not be good.

    The streams whose outage counts get a cost, and with `all_rates` every rate does. Their bounds are left to a box.
    """
    program, rows, priced_rates = task.program, task.rows, task.covered | all_rates
    boxed = task.stream_bound_rows | (all_rates and task.bound_rows(task.rate, priced_rates))
    total = point.outage_duals[rows.minimized].sum() if task.minimizes_outage else 1.0
    factor = 1 / total if total > 0 else 0.0
    duals, outage_duals = np.where(boxed, 0.0, point.duals) * factor, point.outage_duals * factor
    gradient, gross = program.cost + duals @ program.matrix, program.gross_prices(duals)
    gradient[np.abs(gradient) <= NOISE * gross] = 0.0
    bounded, columns = rows.by_variable
    for column in set(columns):
        # A sum that a variable bounds takes that variable's whole price, which then drops out exactly.
        own = bounded[columns == column]
        parts = outage_duals[own] if outage_duals[own].any() else np.ones(len(own))
        outage_duals[own] = max(gradient[column], 0.0) * parts / parts.sum()
        gradient[column] = min(gradient[column], 0.0)

    zero = np.zeros(len(priced_rates))
    power = gradient[task.power.columns] * task.covered if task.power.free else zero
    rate = -gradient[task.rate.columns] * priced_rates if task.rate.free else zero
    prices = Prices(rows.log_weights(outage_duals, rows.levels(point.value)), power, rate)
    leftover = gradient * task.placed(np.ones(len(gradient)), 1.0 - task.covered, 1.0 - priced_rates)
    terms = [program.offset, -float(duals @ program.limits), -float(outage_duals[has_constant_bound(rows)].sum())]
    size = gross @ np.abs(point.x) + np.abs(duals) @ np.abs(program.limits) + sum(map(abs, terms))
    constant = float(sum(terms) + _least_leftover(task, point.x, leftover, gross) - NOISE * size)
    return Lagrangian(constant, prices, point.value if task.minimizes_outage else None)


def _least_leftover(task: Task, x: Floats, leftover: Floats, gross: Floats) -> float:
    """The other variables drop out at exact multipliers. This is the least that what is left of their cost can be.

    They may be unbounded, so a solver's own inaccuracy is charged over twice their usual size instead.
    """
    if not leftover.any():
        return 0.0
    sizes = typical_sizes(task, x)
    least = leftover * x - 2 * np.abs(leftover) * sizes
    unanswered = np.abs(leftover) * sizes > _INACCURACY * max(float(gross @ sizes), task.minimizes_outage)
    unanswered |= (task.program.cost != 0) & (np.abs(leftover) > gross / 2)  # a cost that no row answers, however small
    if unanswered.any():
        low, high = task.ranges
        least[unanswered] = leftover[unanswered] * np.where(leftover > 0, low, high)[unanswered]
    return float(least.sum())
