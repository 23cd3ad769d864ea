"""The Lagrangian bound of separable streams on a box, for many boxes at once. It holds at any multipliers."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...._outage.box import Box
from ...._outage.logarithms import reachable_nats
from ...._outage.separable import Prices, SeparableModel
from ...._validation import Floats
from ...program.cones import Flags, Indices
from ...program.implied_bounds import implied_bounds
from ...task import OPTIMAL_GAP
from .check import KktPoints
from .equations import KktEquations
from .tasks import TIGHT, Iterates, TaskBatch

_ANSWERED = 1e-3  # the most of its price that a variable outside the streams may leave over, to be charged for
_ROUNDING = 1e-13  # of the bound, per unit of the terms in it
_AT_ONCE = 8192  # boxes whose best responses are sought together


@dataclass
class Boxes:
    """Each field has a column for each box."""

    owner: Indices
    """The point of the batch that the box belongs to."""
    sides: Floats
    """The fields of `Box`, for each stream."""
    x: Floats
    """Where the Lagrangian is evaluated, with `multipliers`. It need not lie in the box."""
    multipliers: Floats
    prices: Floats
    """The fields of `Prices`, for each stream."""
    level: Floats
    """The objective at x."""
    loss: Floats
    """How far the Lagrangian at x lies below that, with what is charged for rounding."""
    own: Floats
    """Each stream's cost at x, and that cost's slope by its rate."""
    response: Floats
    """Each stream's best power and rate on the box, and their cost."""
    is_cut: Flags
    """Where a greatest rate comes from a cut."""
    pinned: Flags
    """Where x was found with the rate held."""

    def taken(self, index: Any) -> "Boxes":
        return Boxes(*(getattr(self, each.name)[..., index] for each in fields(self)))

    def joined(self, other: "Boxes") -> "Boxes":
        return Boxes(*(np.concatenate([getattr(b, each.name) for b in (self, other)], -1) for each in fields(self)))

    @property
    def gains(self) -> Floats:
        """What each stream saves by its best response."""
        return self.own[0] - self.response[2] + _ROUNDING * np.abs(self.response[2])


def whole_boxes(batch: TaskBatch, points: KktPoints) -> Boxes:
    """For each point, a box around every allocation that is feasible and at least as good, at its own prices."""
    task, numbers, shape = batch.layout.task, batch.numbers, points.log_hazards.shape
    assert isinstance(batch.model, SeparableModel)
    (low, high), implied = batch.bounds(), _implied_box(batch, points.value)
    levels = numbers.log_bounds + np.where(task.rows.minimized[:, None], points.value, 0.0)
    levels[batch.layout.sum_columns >= 0] = np.inf
    allowed = np.where(task.rows.masks[..., None], levels[:, None], np.inf).min(axis=0)
    log_gain = batch.model.log_gain_at(allowed.T).T + OPTIMAL_GAP
    max_power = np.minimum(high[task.power.columns], implied.max_power[:, None])
    if not task.minimizes_outage and (numbers.cost >= 0).all() and (low[numbers.cost.any(axis=1)] >= 0).all():
        affordable = (1 + OPTIMAL_GAP) * (points.value - numbers.offset) / numbers.cost[task.power.columns]
        max_power = np.fmin(max_power, np.where(affordable > 0, affordable, np.inf))  # no term exceeds the whole cost
    max_nats = np.minimum(high[task.rate.columns], implied.max_nats[:, None])
    max_nats = np.minimum(max_nats, reachable_nats(max_power, log_gain))
    sides = np.array(
        np.broadcast_arrays(low[task.power.columns], max_power, low[task.rate.columns], max_nats, log_gain)
    )
    prices, own, response = (np.empty((rows, *shape)) for rows in (3, 2, 3))
    (level, loss), (is_cut, pinned) = np.empty((2, len(batch))), np.zeros((2, *shape), bool)
    owner = np.arange(len(batch))
    boxes = Boxes(owner, sides, points.x, points.multipliers, prices, level, loss, own, response, is_cut, pinned)
    price(batch, boxes)
    respond(batch, boxes, np.ones(shape, bool))
    return boxes


def _implied_box(batch: TaskBatch, values: Floats) -> Box:
    """That of the loosest point, where the points differ only in inequalities' limits; otherwise no limit at all."""
    task, numbers, cones = batch.layout.task, batch.numbers, batch.layout.task.program.cones
    if (
        numbers.matrix.shape[-1] > 1
        or np.delete(np.ptp(numbers.limits, axis=1), np.s_[cones.zero : cones.linear]).any()
    ):
        return task.box_within(np.zeros(batch.layout.variables), np.full(batch.layout.variables, np.inf))
    limits, cost = numbers.limits.max(axis=1), numbers.cost[:, 0]
    program = replace(task.program, matrix=numbers.matrix[..., 0], limits=limits, cost=cost, offset=0.0)
    worst = (values - numbers.offset).max() if numbers.cost.shape[1] == 1 and not task.minimizes_outage else np.inf
    return task.box_within(*implied_bounds(program, worst + OPTIMAL_GAP * abs(worst)))


def price(batch: TaskBatch, boxes: Boxes) -> None:
    """Fill in what follows from each box's x and multipliers."""
    layout, task, outage = batch.layout, batch.layout.task, batch.layout.outage
    others = np.setdiff1d(np.arange(layout.variables), layout.stream_columns)
    for block in batch.points(boxes.owner).blocks():
        part, x, multipliers = batch.points(boxes.owner[block]), boxes.x[:, block], boxes.multipliers[:, block]
        multipliers = np.where(layout.is_equality, multipliers, np.maximum(multipliers, 0.0))
        if task.minimizes_outage:
            multipliers /= multipliers[outage][task.rows.minimized].sum(axis=0)
        at = KktEquations(part, Iterates(x, multipliers, np.zeros(x.shape, np.int8)), part.bounds())
        linear = np.einsum("ip,ijp->jp", multipliers[: outage.start], at.jacobian[: outage.start]) / at.scale
        linear[: layout.variables] += part.numbers.cost
        log_weights = np.where(task.rows.masks[..., None], (np.log(multipliers[outage]) - at.levels)[:, None], -np.inf)
        prices = Prices(np.logaddexp.reduce(log_weights), linear[task.power.columns], -linear[task.rate.columns])
        costs = (
            np.exp(prices.log_weight + at.derivatives.log_hazard.T) + prices.power * at.power - prices.rate * at.nats
        )
        boxes.prices[..., block], boxes.own[..., block] = prices, (costs, (at.residual / at.scale)[task.rate.columns])

        # The other variables drop out at exact multipliers. What is left of their prices is charged at their size.
        left_over = np.abs(at.residual[others]) * ~at.held[others]
        terms = np.concatenate([at.values[: outage.start], np.expm1(at.values[outage])]) * multipliers
        loss = 2 * left_over.sum(axis=0) - terms.sum(axis=0) + _ROUNDING * (at.unit + np.abs(terms).sum(axis=0))
        boxes.loss[block] = np.where((left_over > _ANSWERED * at.weight[others]).any(axis=0), np.inf, loss)
        boxes.level[block] = x[-1] if layout.has_worst else at.value


def respond(batch: TaskBatch, boxes: Boxes, which: Flags) -> None:
    """Fill in the best responses of those streams in those boxes."""
    for stream, indices in enumerate(map(np.flatnonzero, which)):
        for index in (indices[start : start + _AT_ONCE] for start in range(0, len(indices), _AT_ONCE)):
            whole = batch.points(boxes.owner[index]).model
            assert isinstance(whole, SeparableModel)
            model, prices = whole[[stream]], Prices(*boxes.prices[:, stream].take(index, 1)[..., None])
            powers, rates = model.best_responses(
                prices, Box(*boxes.sides[:, stream].take(index, 1)[..., None]), True, True
            )
            candidates = np.array([powers, rates, prices.cost(model, powers, rates)])[..., 0]
            boxes.response[:, stream, index] = candidates[:, candidates[2].argmin(axis=0), np.arange(len(index))]


def lower_bounds(batch: TaskBatch, boxes: Boxes) -> Floats:
    """The Lagrangian at each box's x, less what the streams save. It is infinite where a linear row cannot hold."""
    layout, task, part = batch.layout, batch.layout.task, batch.points(boxes.owner)
    loss = boxes.loss + boxes.gains.sum(axis=0)
    bound = boxes.level + (np.log1p(-loss) if task.minimizes_outage else -loss)
    low, high = (np.array(np.broadcast_to(end, boxes.x.shape))[: layout.variables] for end in part.bounds())
    low[task.power.columns], high[task.power.columns], low[task.rate.columns], high[task.rate.columns] = boxes.sides[:4]
    bound[np.isnan(bound)] = -np.inf
    for row in layout.linear_rows:
        for sign in (1, -1) if row < task.program.cones.zero else (1,):
            entries, limit = sign * part.numbers.matrix[row], sign * part.numbers.limits[row]
            least = (entries * np.where(entries > 0, low, np.where(entries < 0, high, 0.0))).sum(axis=0)
            bound[least > limit + TIGHT * np.abs(limit)] = np.inf
    return bound
