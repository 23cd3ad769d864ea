"""The proof that a joint optimum is global: branch and bound on the streams' rate intervals."""

import heapq
import itertools
import time
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..local.patterns import NEARLY_AS_GOOD, LocalOptima
from ..program.cones import Indices
from ..task import OPTIMAL_GAP, Point, Task
from .bound import contending_box, tightened
from .relaxation import Columns, Mixture, relax
from .symmetry import interchangeable

_CLOSE_GAP = 1e-8
_CLOSE_NODES = 12


class Node(NamedTuple):
    bound: float
    serial: int
    box: Box
    columns: Columns
    parent: Point | None


def prove(optima: LocalOptima, gap: float, enough: float, max_nodes: float = np.inf) -> float:
    """A lower bound on the global optimum, within `gap` of `optima.best` unless time or nodes run out.

    Better points that turn up on the way go into `optima`.
    """
    task, deadline, serial = optima.task, optima.deadline, itertools.count()
    root = contending_box(task, optima.best.value)
    leaders = interchangeable(task)
    start = Columns(*(part[None] for part in task.allocation(optima.best.x)))
    queue, closed = [Node(-np.inf, next(serial), root, start, None)], optima.best.value
    for visited in itertools.count():
        out_of_time = visited >= max_nodes or (visited > 0 and time.monotonic() > deadline)
        if not queue or out_of_time or optima.best.value < enough or optima.best.value == -np.inf:
            break
        node = heapq.heappop(queue)
        # While it is cheap, look closer than asked: a pattern that is better by less than the gap is still better.
        aim = min(0.9 * gap, _CLOSE_GAP) if visited < _CLOSE_NODES and gap <= OPTIMAL_GAP else 0.9 * gap
        cutoff = _cutoff(optima, aim, enough)
        if node.bound >= cutoff:
            closed = min(closed, node.bound)
            continue
        box = tightened(task, node.box, optima.best.value)
        if box is None:
            continue
        seeds = [optima.best] if node.parent is None else [optima.best, node.parent]
        relaxed = relax(task, box, node.columns, seeds, cutoff, deadline)
        bound = max(node.bound, relaxed.bound)
        if relaxed.mixture is not None and not relaxed.mixture.strained:
            _seek_better(optima, relaxed.mixture, cutoff)
        elif visited < _CLOSE_NODES and bound < optima.best.value + optima.margin(NEARLY_AS_GOOD):
            _seek_rival(optima, box)
        split = relaxed.split or _halving(task, box)
        if bound >= _cutoff(optima, aim, enough) or split is None:
            closed = min(closed, bound)
            continue
        parent = None if relaxed.mixture is None else relaxed.mixture.point
        for half in _halves(box, leaders, *split):
            heapq.heappush(queue, Node(bound, next(serial), half, relaxed.columns, parent))
    return min(closed, optima.best.value, *(node.bound for node in queue))


def _cutoff(optima: LocalOptima, gap: float, enough: float) -> float:
    """The bound that closes a box. In a search for any point under the outage bounds, only its sign matters."""
    cutoff = optima.best.value - optima.margin(gap)
    return cutoff if enough == -np.inf else min(cutoff, 1e-9)


def _seek_better(optima: LocalOptima, mixture: Mixture, cutoff: float) -> None:
    """Descend from a mixture's mean if its pattern is new, or if it is already about feasible and better."""
    task, mean = optima.task, mixture.point.x
    promising = task.value(mean) < cutoff and (task.excess(mean)[~task.rows.minimized] < 1e-3).all()
    if (promising or not optima.has_seen(mean)) and not optima.descend_from(mean) and not task.minimizes_outage:
        # The mean has more outage than the mixture, and a step from there may silence the stream that it added.
        slowed = mixture.slowed(task)
        if task.value(slowed) < cutoff:
            optima.descend_from(slowed)


def _seek_rival(optima: LocalOptima, box: Box) -> None:
    """Descend from the best point moved into a box that is nearly as good, if that switches a stream on."""
    task, x = optima.task, optima.best.x
    power, nats = task.allocation(x)
    start = task.placed(x, *box.nearby(power, np.maximum(nats, box.min_nats)))
    if not optima.has_seen(start):
        optima.descend_from(start)


def _halving(task: Task, box: Box) -> tuple[int, float] | None:
    """The middle of the widest interval, for a box whose mixture suggests nothing."""
    widths = np.where(task.covered, box.max_nats - box.min_nats, 0.0)
    stream = int(widths.argmax())
    if widths[stream] <= 1e-9 * box.max_nats.max():
        return None
    return stream, float(box.min_nats[stream] + widths[stream] / 2)


def _halves(box: Box, leaders: Indices, stream: int, nats: float) -> tuple[Box, Box]:
    """The stream's rate below and above `nats`. Streams that can trade places with it keep their rates in order."""
    place = np.where(leaders == leaders[stream], np.arange(len(leaders)) - stream, np.nan)
    return (
        box._replace(max_nats=np.where(place <= 0, np.minimum(box.max_nats, nats), box.max_nats)),
        box._replace(min_nats=np.where(place >= 0, np.maximum(box.min_nats, nats), box.min_nats)),
    )
