"""The one entry to the proof: it picks a method by what the outage model can give, and assumes nothing else."""

import time
from typing import NamedTuple

import numpy as np

from ..._outage.separable import SeparableModel
from ..local.patterns import LocalOptima
from ..task import OPTIMAL_GAP
from .bound import convex_bound
from .branching import prove
from .unproven import Unproven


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
    if len(task.rows) and not isinstance(task.model, SeparableModel):
        return Certificate(-np.inf, Unproven.NO_BOUND)
    if not task.is_joint:
        bound = convex_bound(task, optima.best)
    elif gap is None:
        prove(optima, OPTIMAL_GAP, enough, max_nodes=1)  # the root's mixture finds patterns that no flip leads to
        return Certificate(-np.inf, Unproven.NOT_ASKED)
    else:
        bound = min(prove(optima, gap, enough), optima.best.value)
    if bound >= optima.best.value - optima.margin(OPTIMAL_GAP):
        return Certificate(bound)
    if gap is not None and bound >= optima.best.value - optima.margin(gap):
        return Certificate(bound, Unproven.LOOSE_GAP)
    late = task.is_joint and time.monotonic() > optima.deadline
    return Certificate(bound, Unproven.TIME_LIMIT if late else Unproven.WEAK_BOUND)
