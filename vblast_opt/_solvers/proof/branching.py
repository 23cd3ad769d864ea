"""Branch and bound on the rates' intervals, where the streams can be priced one at a time.

They can on a separable model, and on any other once the power is fixed.
"""

import heapq
import itertools
import time
from typing import NamedTuple

import numpy as np

from ..._outage.bounds.capability import BoundedModel
from ..._outage.box import Box
from ..._outage.separable import SeparableModel
from ..local.patterns import LocalOptima
from ..program.cones import Indices
from ..task import OPTIMAL_GAP, Point, Task
from .gap import cutoff, objective_size
from .mixing import Mixer, Mixture, Offers
from .ranges import contending_ranges, cut, log_allowances
from .rate_curves import RateCurves
from .symmetry import interchangeable

# While it is cheap the search looks closer than asked: a pattern that is better by less than the gap is still better.
# With other variables than the streams' it is not cheap, since the mixtures' multipliers are then too rough.
_CLOSE_GAP, _CLOSE_NODES = 1e-8, 12
_CURVE_GAP = 0.1  # the part of the gap that the bounds on the rate curves may use up
_NEARLY_FEASIBLE = 1e-3  # the excess of a mean that is worth descending from
_NARROWEST = 1e-9  # of the greatest rate: an interval that is not split again


class _Node(NamedTuple):
    bound: float
    serial: int
    box: Box
    offers: Offers
    parent: Point | None


def prove(optima: LocalOptima, gap: float, enough: float, max_nodes: float = np.inf) -> float:
    """A lower bound on the global optimum, within `gap` of `optima.best` unless time or nodes run out.

    Better points that turn up on the way go into `optima`.
    """
    task, model, serial = optima.task, optima.task.model, itertools.count()
    low, high = contending_ranges(task, optima.best)
    allowances, curves = log_allowances(task, optima.best.value, high), None
    if isinstance(model, SeparableModel):
        max_log_gain = model.log_gain_at(allowances)
        root = cut(task.box_within(low, high), max_log_gain)
    else:
        assert isinstance(model, BoundedModel)
        bounds = model.bounds(allowances)
        max_log_gain = bounds.max_log_gain
        if root := cut(task.box_within(low, high), max_log_gain):
            tolerance = _CURVE_GAP * gap * objective_size(task, optima.best)
            curves = RateCurves(model, bounds, root, task.rate.read(optima.best.x), tolerance)
    if root is None:
        return -np.inf  # the best point is feasible only to its tolerance
    mixer, leaders = Mixer(task, curves, high, optima.deadline), interchangeable(task)
    is_plain = not task.program.cones.blocks and len(low) <= 2 * len(model) + len(task.rows.by_variable[1])
    looks_closer = curves is None and gap <= OPTIMAL_GAP and enough == -np.inf and is_plain
    start = Offers(*(part[None] for part in task.allocation(optima.best.x)))
    queue, closed = [_Node(-np.inf, next(serial), root, start, None)], np.inf
    for visited in itertools.count():
        out_of_time = visited >= max_nodes or (visited > 0 and time.monotonic() > optima.deadline)
        if not queue or out_of_time or optima.best.value < enough or optima.best.value == -np.inf:
            break
        node = heapq.heappop(queue)
        aim = min(gap, _CLOSE_GAP) if looks_closer and visited < _CLOSE_NODES else gap
        top = cutoff(task, optima.best, aim, enough)
        if node.bound >= top:
            closed = min(closed, node.bound)
            continue
        box = cut(node.box, max_log_gain)
        if box is None:
            continue
        relaxed = mixer.relax(box, node.offers, [optima.best, *filter(None, [node.parent])], top)
        bound = max(node.bound, relaxed.bound)
        if relaxed.mixture is not None and not relaxed.mixture.strained:
            _seek_better(optima, relaxed.mixture, top)
        split = relaxed.split or _halving(task, box)
        if bound >= top or split is None:
            closed = min(closed, bound)
            continue
        parent = None if relaxed.mixture is None else relaxed.mixture.point
        for half in _halves(box, leaders, *split):
            heapq.heappush(queue, _Node(bound, next(serial), half, relaxed.offers, parent))
    return min(closed, optima.best.value, *(node.bound for node in queue))


def _seek_better(optima: LocalOptima, mixture: Mixture, top: float) -> None:
    """Descend from a mixture's mean if its pattern is new, or if it is better once its excess outage is paid for."""
    task, mean = optima.task, mixture.point.x
    if optima.has_seen(mean):
        bounded = ~task.rows.minimized
        excess = task.excess(mean)[bounded].clip(0)
        if (
            not (excess < _NEARLY_FEASIBLE).all()
            or task.value(mean) + mixture.point.outage_duals[bounded] @ excess >= top
        ):
            return
    if not optima.descend_from(mean) and not task.minimizes_outage:
        # The mean has more outage than the mixture, and a step from there may silence the stream that it added.
        within = mixture.at_own_hazards(task)
        if task.value(within) < top:
            optima.descend_from(within)


def _halving(task: Task, box: Box) -> tuple[int, float] | None:
    """The middle of the widest interval, for a box whose mixture suggests nothing."""
    widths = np.where(task.covered, box.max_nats - box.min_nats, 0.0)
    stream = int(widths.argmax())
    if widths[stream] <= _NARROWEST * box.max_nats.max():
        return None
    return stream, float(box.min_nats[stream] + widths[stream] / 2)


def _halves(box: Box, leaders: Indices, stream: int, nats: float) -> tuple[Box, Box]:
    """The stream's rate below and above `nats`. Streams that can trade places with it keep their rates in order."""
    place = np.where(leaders == leaders[stream], np.arange(len(leaders)) - stream, np.nan)
    return (
        box._replace(max_nats=np.where(place <= 0, np.minimum(box.max_nats, nats), box.max_nats)),
        box._replace(min_nats=np.where(place >= 0, np.maximum(box.min_nats, nats), box.min_nats)),
    )
