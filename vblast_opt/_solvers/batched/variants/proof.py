"""Proving joint optima of separable streams, all points at once, by branching on the rates.

A box takes the multipliers of the optimum with some rates pinned inside it, so that its bound tends to the truth as the
square of its width.
"""

import numpy as np

from ...._validation import Floats
from ...program.cones import Indices
from ...task import OPTIMAL_GAP
from .bound import Boxes, lower_bounds, price, respond, whole_boxes
from .check import KktPoints
from .newton import newton
from .tasks import Bounds, Iterates, TaskBatch, put_points

_AIM = 0.9 * OPTIMAL_GAP
_MOST_BOXES = 200  # for one point, beyond which `solve` is the quicker
_SETTLED = 1e-2  # the multipliers' error is then about its square, and costs the bound the square of that
_SETTLED_WITH_OTHERS = 1e-4  # a variable outside the streams is charged that error itself
# Where the bound is expected to hold for a part t of the way, the cut is a little short of t, and the next pin beyond.
_CUT, _CUT_RANGE, _PIN = 0.8, (0.02, 0.8), 1.5
_KEPT = 0.05  # the least part of its rate that a stream keeps when another is pinned: silenced, it could not come back


def global_bounds(batch: TaskBatch, points: KktPoints, branch: bool) -> Floats:
    """A lower bound on each point's optimum: at its own multipliers, or with `branch` within the gap if it can be."""
    bound, used = points.value.copy(), np.zeros(len(batch), int)
    cutoff = bound - _AIM * (1.0 if batch.layout.task.is_logarithmic else np.abs(bound))
    with np.errstate(all="ignore"):
        boxes, inherited = whole_boxes(batch, points), np.full(len(batch), -np.inf)
        while True:
            lower = np.maximum(lower_bounds(batch, boxes), inherited)
            used += np.bincount(boxes.owner, minlength=len(batch))
            is_open = (lower < cutoff[boxes.owner]) & (used[boxes.owner] < _MOST_BOXES) & branch
            np.minimum.at(bound, boxes.owner[~is_open], lower[~is_open])
            if not len(kept := np.flatnonzero(is_open)):
                return bound
            boxes, inherited = _halves(batch, boxes.taken(kept), cutoff[boxes.owner[kept]]), np.tile(lower[kept], 2)


def _halves(batch: TaskBatch, near: Boxes, cutoff: Floats) -> Boxes:
    """Cut the rate of the stream that gains most, between its own and its response. The far half is priced anew."""
    task, each = batch.layout.task, np.arange(len(near.owner))
    stream = np.nan_to_num(near.gains, nan=-np.inf).argmax(axis=0)
    columns, ends = np.array([task.power.columns[stream], task.rate.columns[stream]]), near.sides[2:4, stream, each]
    ours, theirs = near.x[columns, each], near.response[:2, stream, each]
    own = ours[1] = np.clip(ours[1], *ends)
    wanted = theirs[1]

    # A response at the box's edge shows a cost that is concave there. A parabola then tells how far the bound holds.
    room = np.maximum(-np.expm1(cutoff - near.level) if task.minimizes_outage else near.level - cutoff, 0.0)
    slope = near.own[1, stream, each] * (wanted - own)
    bend = near.gains[stream, each] + slope
    holds_to = (slope + np.sqrt(slope**2 + 4 * bend * room)) / (2 * bend)
    is_concave = (own > 0) & (wanted > 0) & (wanted == ends).any(axis=0) & (holds_to > 0)
    to_cut = np.where(is_concave, np.clip(_CUT * holds_to, *_CUT_RANGE), 0.5)
    to_middle = (1 + to_cut) / 2

    far, is_chosen = near.taken(each), np.arange(len(task.model))[:, None] == stream
    for half, is_lower in ((near, own <= wanted), (far, own > wanted)):
        half.sides[2 + is_lower, stream, each] = own + to_cut * (wanted - own)
        half.is_cut |= is_chosen & is_lower
    far.pinned |= is_chosen
    x = near.x.copy()
    x[columns, each] = theirs + (1 - np.where(is_concave, np.minimum(_PIN * to_cut, to_middle), 1.0)) * (ours - theirs)
    left = _solved_pinned(batch, far, x, each)
    # The response may lie outside a cone's domain, or leave a rate that only the silent streams can take up.
    x[columns, each] = theirs + (1 - to_middle) * (ours - theirs)
    left = _solved_pinned(batch, far, x, left)
    is_woken = (x[task.rate.columns] <= 0) & ~far.pinned
    nats = np.minimum(np.abs(own - x[columns[1], each]) / is_woken.sum(axis=0), far.sides[3])
    for quantity, start in ((task.rate, nats), (task.power, np.expm1(nats) * np.exp(-far.sides[4]))):
        x[quantity.columns] = np.where(is_woken, start, x[quantity.columns])
    _solved_pinned(batch, far, x, left[is_woken[:, left].any(axis=0)])
    price(batch, far)
    respond(batch, halves := near.joined(far), np.hstack([is_chosen, np.ones_like(is_chosen)]))
    return halves


def _solved_pinned(batch: TaskBatch, boxes: Boxes, x: Floats, which: Indices) -> Indices:
    """Give those boxes the optimum with their pinned rates as in x, and say which have none."""
    rates, missed = batch.layout.task.rate.columns, [which[:0]]
    for block in batch.points(boxes.owner[which]).blocks():
        index = which[block]
        part, start, pinned = batch.points(boxes.owner[index]), x[:, index], boxes.pinned[:, index]
        low, high = (np.array(np.broadcast_to(end, start.shape)) for end in part.bounds())
        least, most = boxes.sides[2:4, :, index]
        low[rates] = np.where(pinned, start[rates], np.maximum(least, _KEPT * start[rates]))
        high[rates] = np.where(pinned, start[rates], np.where(boxes.is_cut[:, index], most, high[rates]))
        iterates = Iterates(start, boxes.multipliers[:, index], np.zeros(start.shape, np.int8))
        reached = newton(
            part, iterates, Bounds(low, high), _SETTLED_WITH_OTHERS if len(batch.layout.others) else _SETTLED
        )
        settled = ~np.isnan(reached.x[0])
        put_points((boxes.x, boxes.multipliers), index[settled], tuple(field[:, settled] for field in reached[:2]))
        missed.append(index[~settled])
    return np.concatenate(missed)
