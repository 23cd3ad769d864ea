"""The one entry to the proof: it picks a method by what the outage model can give, and assumes nothing else."""

import time
from typing import NamedTuple

import numpy as np

from ..._outage.bounds.capability import BoundedModel
from ..._outage.separable import SeparableModel
from ..local.patterns import LocalOptima
from ..task import OPTIMAL_GAP, Point, Task
from .bound import convex_bound
from .branching import prove
from .coupled.branching import BoxSearch, can_search_boxes
from .gap import is_within
from .unproven import Unproven

AIM = 0.9
"""The part of the gap that a search aims at, so that rounding cannot carry the reported one past what was asked."""


class Certificate(NamedTuple):
    bound: float
    """A lower bound on `Point.value` over all feasible points."""
    unproven: Unproven | None = None
    """Why the bound is not within `OPTIMAL_GAP` of the best point, if it is not."""


def certify(optima: LocalOptima, gap: float | None, enough: float = -np.inf) -> Certificate:
    """Bound the global optimum. Better points that turn up on the way go into `optima`.

    A `gap` of None skips any proof that needs a search. With a finite `enough` only the optimum's sign is wanted: the
    search ends at a value below `enough`, or at a bound above 0.
    """
    task = optima.task
    separable = isinstance(task.model, SeparableModel)
    if _is_convex(task):
        return certificate(task, optima.best, convex_bound(task, optima.best), gap, Unproven.WEAK_BOUND)
    if not (separable or isinstance(task.model, BoundedModel)):
        return Certificate(-np.inf, Unproven.NO_BOUND)
    if not separable and task.power.free and not can_search_boxes(task):
        return Certificate(-np.inf, Unproven.TOO_MANY_STREAMS)
    if gap is None:
        if separable:
            prove(optima, OPTIMAL_GAP, enough, max_nodes=1)  # the root's mixture finds patterns that no flip leads to
        return Certificate(-np.inf, Unproven.NOT_ASKED)
    if separable or not task.power.free:
        bound = prove(optima, AIM * gap, enough)
        is_late = time.monotonic() > optima.deadline
    else:
        bound, is_late = BoxSearch(optima, AIM * gap, enough).run()
    return certificate(task, optima.best, bound, gap, Unproven.TIME_LIMIT if is_late else Unproven.WEAK_BOUND)


def certificate(task: Task, best: Point, bound: float, gap: float | None, otherwise: Unproven) -> Certificate:
    """`otherwise` is the reason if the bound is not even within the `gap` that was asked for."""
    bound = min(bound, best.value)
    if is_within(task, best, bound, OPTIMAL_GAP):
        return Certificate(bound)
    return Certificate(bound, Unproven.LOOSE_GAP if gap and is_within(task, best, bound, gap) else otherwise)


def _is_convex(task: Task) -> bool:
    """Whether a KKT point is known to be the optimum."""
    free = task.power.free + task.rate.free
    return not len(task.rows) or free <= isinstance(task.model, SeparableModel)
