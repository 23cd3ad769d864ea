"""A lower bound on the optimum from any multipliers: the Lagrangian, minimised stream by stream."""

import math
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..._outage.logarithms import needed_power, reachable_nats
from ..._outage.separable import Prices
from ..._validation import Floats
from ..pricing import allowed_log_gain, stream_prices
from ..program.implied_bounds import implied_bounds
from ..task import Point, Task

_ROUNDING = 1e-14


class Bound(NamedTuple):
    value: float
    linear: float
    """`value` before the logarithm is taken: if the outage is minimised, the bound on exp(τ − the point's value)."""
    prices: Prices
    powers: Floats
    rates: Floats
    costs: Floats
    """Each candidate's cost for each stream. `powers` and `rates` have the same shape."""


def lagrangian_bound(task: Task, point: Point, box: Box) -> Bound:
    """A bound on the objective over the feasible points in `box`, from the point's multipliers.

    `point.value` is only the level against which the outage is measured: the point need not be feasible or good.
    """
    program, rows = task.program, task.rows
    total = point.outage_duals[rows.minimized].sum() if task.minimizes_outage else 1.0
    share = 1 / total if total > 0 else 0.0
    # The box holds the bounds on single streams exactly, which is at least as good as pricing them.
    duals, outage_duals = np.where(task.stream_bound_rows, 0.0, point.duals) * share, point.outage_duals * share
    gradient = program.cost + duals @ program.matrix
    gross = program.gross_prices(duals)
    gradient[np.abs(gradient) <= _ROUNDING * gross] = 0.0
    prices = stream_prices(task, gradient, rows.log_weights(outage_duals, rows.levels(point.value)))
    prices = Prices(prices.log_weight, prices.power * task.covered, prices.rate * task.covered)
    powers, rates = task.model.best_responses(prices, box, task.power.free, task.rate.free)
    costs = prices.cost(task.model, powers, rates)

    # The other variables drop out at exact multipliers. What rounding leaves of them is charged at their size.
    other = np.ones(len(gradient))
    task.power.write(other, 1.0 - task.covered)
    task.rate.write(other, 1.0 - task.covered)
    leftover = gradient * other
    charge = leftover @ point.x - 2 * np.abs(leftover) @ task.scale(point.x) if leftover.any() else 0.0
    if _runs_free(task, leftover):
        charge = -math.inf
    with np.errstate(over="ignore"):
        terms = [program.offset, -duals @ program.limits, -outage_duals[~rows.minimized].sum(), costs.min(0).sum()]
    rounding = _ROUNDING * (
        gross @ np.abs(point.x) + np.abs(duals) @ np.abs(program.limits) + np.abs(np.array(terms)).sum()
    )
    linear = float(sum(terms) + charge - rounding)
    linear = -math.inf if math.isnan(linear) else linear
    if not task.minimizes_outage:
        return Bound(linear, linear, prices, powers, rates, costs)
    return Bound(point.value + math.log(linear) if linear > 0 else -math.inf, linear, prices, powers, rates, costs)


def _runs_free(task: Task, leftover: Floats) -> bool:
    """Whether the multipliers leave most of some variable's cost unanswered, in a direction that has no bound."""
    cost = task.program.cost
    unanswered = (cost != 0) & (leftover * np.sign(cost) > np.abs(cost) / 2)
    if not unanswered.any():
        return False
    low, high = implied_bounds(task.program)
    return bool((unanswered & np.isinf(np.where(cost > 0, low, high))).any())


def convex_bound(task: Task, point: Point) -> float:
    """The bound that a convex task's own optimum gives."""
    bound = lagrangian_bound(task, point, task.box).value
    if point.value - bound > 1e-9 * (1.0 if task.minimizes_outage else abs(point.value)):
        # Rounding in a price, times an interval that is far too wide, has spoilt it.
        box = tightened(task, contending_box(task, point.value), point.value)
        bound = bound if box is None else max(bound, lagrangian_bound(task, point, box).value)
    return min(bound, point.value)


def contending_box(task: Task, best: float) -> Box:
    """A box around every feasible point that is at least as good as `best`."""
    if task.minimizes_outage:
        return task.box
    return task.box_within(*implied_bounds(task.program, best + 1e-6 * abs(best)))


def tightened(task: Task, box: Box, best: float) -> Box | None:
    """The box without the points at which one stream alone has too much outage; None if nothing is left."""
    log_gain = allowed_log_gain(task, task.rows.levels(best), shared=False) + 1e-8
    reach = reachable_nats(box.max_power, log_gain)
    max_nats, min_power = (
        np.minimum(box.max_nats, reach),
        np.maximum(box.min_power, needed_power(box.min_nats, log_gain)),
    )
    if (max_nats < box.min_nats).any() or (min_power > box.max_power).any():
        return None
    return box._replace(min_power=min_power, max_nats=max_nats, max_log_gain=log_gain)
