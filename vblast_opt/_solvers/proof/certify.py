"""The one entry to the proof: it picks a method by what the outage model can give, and assumes nothing else."""

import time
from typing import NamedTuple

import numpy as np

from ..._outage.bounds.capability import BoundedModel
from ..._outage.separable import SeparableModel
from ..local.patterns import LocalOptima
from ..task import OPTIMAL_GAP, Task
from .bound import convex_bound
from .branching import prove
from .coupled.branching import BoxSearch
from .gap import is_within
from .unproven import Unproven

AIM = 0.9
"""The part of the gap that a search aims at, so that rounding cannot carry the reported one past what was asked."""
# The most streams whose coupled powers are searched: with the rates fixed, and with them free.
_MOST_COUPLED = {False: 6, True: 4}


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
    if is_convex(task):
        bound = convex_bound(task, optima.best)
    elif not (separable or isinstance(task.model, BoundedModel)):
        return Certificate(-np.inf, Unproven.NO_BOUND)
    elif not separable and task.power.free and not can_search_boxes(task):
        return Certificate(-np.inf, Unproven.TOO_MANY_STREAMS)
    elif gap is None:
        if separable:
            prove(optima, OPTIMAL_GAP, enough, max_nodes=1)  # the root's mixture finds patterns that no flip leads to
        return Certificate(-np.inf, Unproven.NOT_ASKED)
    elif separable or not task.power.free:
        bound = prove(optima, AIM * gap, enough)
    else:
        bound = BoxSearch(optima, AIM * gap, enough).run()

    bound = min(bound, optima.best.value)
    if is_within(task, optima.best, bound, OPTIMAL_GAP):
        return Certificate(bound)
    if gap is not None and is_within(task, optima.best, bound, gap):
        return Certificate(bound, Unproven.LOOSE_GAP)
    late = not is_convex(task) and time.monotonic() > optima.deadline
    return Certificate(bound, Unproven.TIME_LIMIT if late else Unproven.WEAK_BOUND)


def can_search_boxes(task: Task) -> bool:
    return isinstance(task.model, BoundedModel) and len(task.model) <= _MOST_COUPLED[task.rate.free]


def is_convex(task: Task) -> bool:
    """Whether a KKT point is known to be the optimum."""
    free = task.power.free + task.rate.free
    return not len(task.rows) or free <= isinstance(task.model, SeparableModel)
