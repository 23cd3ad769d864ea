"""A lower bound on the optimum from any multipliers: the Lagrangian, minimised stream by stream."""

import math
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..._outage.separable import Prices, SeparableModel
from ..._validation import Floats
from ..local.tolerances import NOISE
from ..task import Point, Task
from .pricing import lagrangian
from .rate_curves import RateCurves


class Bound(NamedTuple):
    value: float
    linear: float
    """`value` before the logarithm is taken: if the outage is minimised, the bound on exp(τ − the point's value)."""
    prices: Prices
    powers: Floats
    rates: Floats
    costs: Floats
    """Each candidate's cost for each stream. `powers` and `rates` have the same shape."""


def lagrangian_bound(task: Task, point: Point, box: Box, curves: RateCurves | None = None) -> Bound:
    """A bound on the objective over the feasible points in `box`, from the point's multipliers.

    A model that is not separable needs `curves`, unless no hazard that counts can move.
    """
    found, model, least = lagrangian(task, point), task.model, None
    if curves is not None:
        rates, least = curves.cheapest(found.prices, box)
        powers = box.max_power + 0 * rates
    elif isinstance(model, SeparableModel):
        powers, rates = model.best_responses(found.prices, box, task.power.free, task.rate.free)
    else:
        assert not (len(task.rows) and (task.power.free or task.rate.free))
        powers, rates = box.min_power[None], box.min_nats[None]
    costs = found.prices.cost(model, powers, rates) if len(task.rows) else np.zeros(powers.shape)
    least = costs.min(axis=0) if least is None else least
    with np.errstate(over="ignore", invalid="ignore"):
        linear = float(found.constant + (least - NOISE * np.abs(least)).sum())
    linear = -math.inf if math.isnan(linear) else linear
    return Bound(found.value(linear), linear, found.prices, powers, rates, costs)


def convex_bound(task: Task, point: Point) -> float:
    """The bound that a convex task's own optimum gives."""
    return min(lagrangian_bound(task, point, task.box).value, point.value)
