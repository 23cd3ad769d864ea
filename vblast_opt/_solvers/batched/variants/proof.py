"""Proving joint optima of separable streams, all points at once: the Lagrangian bound, and branching on the rates.

The bound holds at any multipliers. A box takes those of the optimum with some rates pinned inside it, so its bound
tends to the truth as the square of its width.
"""

from dataclasses import replace
from typing import NamedTuple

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
from .newton import newton
from .tasks import TIGHT, Bounds, Iterates, TaskBatch, put_points

_AIM = 0.9 * OPTIMAL_GAP
_MOST_BOXES = 200  # for one point, beyond which `solve` is the quicker
_SETTLED = 1e-2  # the multipliers' error is then about its square, and costs the bound the square of that
# Where the bound is expected to hold to a part t of the way, the cut is a little short of t and the next pin beyond it.
_CUT, _CUT_RANGE, _PIN = 0.8, (0.02, 0.8), 1.5
_ANSWERED = 1e-3  # the most of its price that a variable outside the streams may leave over, to be charged for
_ROUNDING = 1e-13  # of the bound, per unit of the terms in it


class _Boxes(NamedTuple):
    owner: Indices
    min_power: Floats
    max_power: Floats
    min_nats: Floats
    max_nats: Floats
    max_log_gain: Floats
    cutoff: Floats
    is_cut: Flags
    pinned: Flags
    x: Floats
    multipliers: Floats
    sides: np.ndarray

    def taken(self, index: np.ndarray) -> "_Boxes":
        return _Boxes(*(part[..., index] for part in self))


class _Bounded(NamedTuple):
    bound: Floats
    power: Floats
    """Each stream's best response, with `nats`, and `gains` is what that saves."""
    nats: Floats
    gains: Floats
    slopes: Floats
    """Of each stream's cost by its rate, at the box's point."""
    room: Floats
    """How much the streams could gain before the bound fell below the cutoff."""


def global_bounds(batch: TaskBatch, points: KktPoints, branch: bool) -> Floats:
    """A lower bound on each point's optimum: at its own multipliers, or with `branch` within the gap if it can be."""
    with np.errstate(all="ignore"):
        boxes = _roots(batch, points)
        bound, used = points.value.copy(), np.zeros(len(batch), int)
        inherited = np.full(len(batch), -np.inf)
        while len(boxes.owner):
            found = _bounded(batch, boxes)
            lower = np.fmax(found.bound, inherited)
            used += np.bincount(boxes.owner, minlength=len(batch))
            is_open = (lower < boxes.cutoff) & (used[boxes.owner] < _MOST_BOXES) & branch
            np.minimum.at(bound, boxes.owner[~is_open], lower[~is_open])
            kept = np.flatnonzero(is_open)
            if not len(kept):
                break
            boxes = _halves(batch, boxes.taken(kept), _Bounded(*(part[..., kept] for part in found)))
            inherited = np.tile(lower[kept], 2)
    return bound


def _roots(batch: TaskBatch, points: KktPoints) -> _Boxes:
    """For each point, a box around every allocation that is feasible and at least as good."""
    task, numbers, shape = batch.layout.task, batch.numbers, points.log_hazards.shape
    low, high = batch.bounds()
    loosest, cones = numbers.limits.max(axis=1), task.program.cones
    if (
        numbers.matrix.shape[-1] == 1
        and not np.delete(np.ptp(numbers.limits, axis=1), np.s_[cones.zero : cones.linear]).any()
    ):
        program = replace(
            task.program, matrix=numbers.matrix[..., 0], limits=loosest, cost=numbers.cost[:, 0], offset=0.0
        )
        worst = (points.value - numbers.offset).max() if numbers.cost.shape[1] == 1 else np.inf
        ceiling = np.inf if task.minimizes_outage else worst + OPTIMAL_GAP * abs(worst)
        implied = task.box_within(*implied_bounds(program, ceiling))
    else:
        implied = task.box_within(*np.multiply.outer([0.0, 1.0], np.full(len(task.program.cost), np.finfo(float).max)))
    levels = numbers.log_bounds + np.where(task.rows.minimized[:, None], points.value, 0.0)
    levels[batch.layout.sum_columns >= 0] = np.inf
    allowed = np.where(task.rows.masks[..., None], levels[:, None], np.inf).min(axis=0)
    log_gain = _separable(batch).log_gain_at(allowed.T).T + OPTIMAL_GAP
    max_power = np.minimum(high[task.power.columns], implied.max_power[:, None])
    max_nats = np.minimum(
        np.minimum(high[task.rate.columns], implied.max_nats[:, None]), reachable_nats(max_power, log_gain)
    )
    sides = (low[task.power.columns], max_power, low[task.rate.columns], max_nats, log_gain)
    whole = (np.broadcast_to(side, shape) for side in sides)
    cutoff = points.value - _AIM * (1.0 if task.is_logarithmic else np.abs(points.value))
    return _Boxes(np.arange(len(batch)), *whole, cutoff, *np.zeros((2, *shape), bool), *points.iterates)


def _separable(batch: TaskBatch) -> SeparableModel:
    assert isinstance(batch.model, SeparableModel)
    return batch.model


def _bounded(batch: TaskBatch, boxes: _Boxes) -> _Bounded:
    found = _Bounded(np.empty(len(boxes.owner)), *np.empty((4, *boxes.pinned.shape)), np.empty(len(boxes.owner)))
    for block in batch.points(boxes.owner).blocks():
        some = _Boxes(*(part[..., block] for part in boxes))
        put_points(found, block, _lagrangian_bound(batch.points(some.owner), some))
    return found


def _lagrangian_bound(batch: TaskBatch, boxes: _Boxes) -> _Bounded:
    """The Lagrangian at the box's point, less what each stream saves by its best response on the box."""
    layout, model = batch.layout, _separable(batch)
    task, outage, bounds = layout.task, layout.outage, batch.bounds()
    multipliers = np.where(layout.is_equality, boxes.multipliers, np.maximum(boxes.multipliers, 0.0))
    if task.minimizes_outage:
        multipliers /= multipliers[outage][task.rows.minimized].sum(axis=0)
    at = KktEquations(batch, Iterates(boxes.x, multipliers, boxes.sides), bounds)
    program = slice(outage.start)
    terms = np.concatenate([at.values[program], np.expm1(at.values[outage])]) * multipliers
    linear = np.einsum("ip,ijp->jp", multipliers[program], at.jacobian[program]) / at.scale
    linear[: layout.variables] += batch.numbers.cost
    log_weights = np.where(task.rows.masks[..., None], (np.log(multipliers[outage]) - at.levels)[:, None], -np.inf)
    log_weight = np.logaddexp.reduce(log_weights, axis=0)
    prices = Prices(log_weight.T, linear[task.power.columns].T, -linear[task.rate.columns].T)

    powers, rates = model.best_responses(prices, Box(*(side.T for side in boxes[1:6])), True, True)
    costs = prices.cost(model, powers, rates)
    best = costs.argmin(axis=0)[None]
    power, nats, least = (np.take_along_axis(part, best, 0)[0].T for part in (powers, rates, costs))
    gains = prices.cost(model, at.power.T, at.nats.T).T - least

    # The other variables drop out at exact multipliers. What is left of their prices is charged at their size.
    others = np.setdiff1d(np.arange(layout.variables), layout.stream_columns)
    left_over = np.abs(at.residual[others]) * ~at.held[others]
    loss = gains.sum(axis=0) - terms.sum(axis=0) + 2 * left_over.sum(axis=0)
    loss += _ROUNDING * (at.unit + np.abs(least).sum(axis=0))
    loss[(left_over > _ANSWERED * at.weight[others]).any(axis=0)] = np.inf
    if task.minimizes_outage:
        level = boxes.x[-1] if layout.has_worst else at.value
        bound, room = level + np.log1p(-loss), -np.expm1(boxes.cutoff - level)
    else:
        bound, room = at.value - loss, at.value - boxes.cutoff
    bound[np.isnan(bound)] = -np.inf
    bound[_is_empty(batch, boxes, bounds)] = np.inf
    return _Bounded(bound, power, nats, gains, (at.residual / at.scale)[task.rate.columns], room)


def _is_empty(batch: TaskBatch, boxes: _Boxes, bounds: Bounds) -> Flags:
    """Whether some linear row fails all over the box."""
    layout, task = batch.layout, batch.layout.task
    low, high = (np.array(np.broadcast_to(end, boxes.x.shape))[: layout.variables] for end in bounds)
    low[task.power.columns], high[task.power.columns], low[task.rate.columns], high[task.rate.columns] = boxes[1:5]
    matrix, limits = batch.numbers.matrix[layout.linear_rows], batch.numbers.limits[layout.linear_rows]
    ends = np.where(matrix == 0, 0.0, [matrix * low, matrix * high])
    least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
    room = TIGHT * np.abs(limits)
    return ((least > limits + room) | (layout.is_equality[: len(limits)] & (most < limits - room))).any(axis=0)


def _halves(batch: TaskBatch, boxes: _Boxes, found: _Bounded) -> _Boxes:
    """Cut the rate of the stream that gains most, between its own and its response. The far half is priced anew."""
    task, each = batch.layout.task, np.arange(len(boxes.owner))
    own = np.minimum(np.maximum(boxes.x[task.rate.columns], boxes.min_nats), boxes.max_nats)
    stream = np.nan_to_num(found.gains, nan=-np.inf).argmax(axis=0)
    own, wanted, gain, slope, *ends = (
        part[stream, each] for part in (own, found.nats, found.gains, found.slopes, *boxes[3:5])
    )
    # A response at the box's edge shows a cost that is concave there. A parabola then tells how far the bound holds.
    slope, room = slope * (wanted - own), np.maximum(found.room, 0.0)
    holds_to = (slope + np.sqrt(slope**2 + 4 * (gain + slope) * room)) / (2 * (gain + slope))
    is_concave = (own > 0) & (wanted > 0) & ((wanted == ends[0]) | (wanted == ends[1])) & (holds_to > 0)
    to_cut = np.where(is_concave, np.clip(_CUT * holds_to, *_CUT_RANGE), 0.5)
    to_pin = np.where(is_concave, np.minimum(_PIN * to_cut, (1 + to_cut) / 2), 1.0)
    cut = own + to_cut * (wanted - own)
    near, far = (_Boxes(*(np.array(part) for part in boxes)) for _ in range(2))
    for half, is_upper in ((near, own > wanted), (far, own <= wanted)):
        half.min_nats[stream[is_upper], each[is_upper]] = cut[is_upper]
        half.max_nats[stream[~is_upper], each[~is_upper]] = cut[~is_upper]
        half.is_cut[stream[~is_upper], each[~is_upper]] = True
    far.pinned[stream, each] = True
    columns, left = np.array([task.power.columns[stream], task.rate.columns[stream]]), each
    ours, theirs = np.array([boxes.x[columns[0], each], own]), np.array([found.power[stream, each], wanted])
    for part in (to_pin, (1 + to_cut) / 2):  # the response itself may be outside a cone's domain
        x = boxes.x.copy()
        x[columns, each] = theirs + (1 - part) * (ours - theirs)
        left = _repriced(batch, far, x, left)
    return _Boxes(*(np.concatenate(pair, axis=-1) for pair in zip(near, far, strict=True)))


def _repriced(batch: TaskBatch, boxes: _Boxes, x: Floats, which: Indices) -> Indices:
    """Give those boxes the optimum with their pinned rates as in x, and say which have none."""
    rates, missed = batch.layout.task.rate.columns, [which[:0]]
    for block in batch.points(boxes.owner[which]).blocks():
        some, start = boxes.taken(index := which[block]), x[:, index]
        part = batch.points(some.owner)
        low, high = (np.array(np.broadcast_to(end, start.shape)) for end in part.bounds())
        low[rates] = np.where(some.pinned, start[rates], some.min_nats)
        high[rates] = np.where(some.pinned, start[rates], np.where(some.is_cut, some.max_nats, high[rates]))
        reached = newton(part, Iterates(start, some.multipliers, 0 * some.sides), Bounds(low, high), _SETTLED)
        settled = ~np.isnan(reached.x[0])
        put_points((boxes.x, boxes.multipliers), index[settled], tuple(field[:, settled] for field in reached[:2]))
        missed.append(index[~settled])
    return np.concatenate(missed)
