"""A rate of 0 inside a cone. Under a logarithm it is forbidden. Under a root it leaves a solver no interior."""

from dataclasses import replace

import numpy as np

from ..._validation import Floats
from ..program.cones import Flags
from ..task import Task

_NO_RATE = 1e-30  # of the greatest rate: it opens the cone, and does not show in the objective
SMALL_RATE = 1e-10
"""The same, for multipliers: the slope of a root is still moderate there."""


def at_rates(task: Task, nats: Floats, least: float = _NO_RATE) -> Task:
    """The task with its rates fixed. A cone that silent streams would pinch shut sees `least` of the greatest rate."""
    fixed = task.with_rates(nats)
    opened = -task.program.matrix[:, task.rate.columns].sum(axis=1) * least * (nats.max() or 1.0)
    limits = np.where(pinched_rows(task, nats), opened, fixed.program.limits)
    return replace(fixed, program=replace(fixed.program, limits=limits))


def pinched_rows(task: Task, nats: Floats) -> Flags:
    """The rows of cones that are sums of silent streams' rates, but for those that may not be 0."""
    pinched = _silent_rows(task, nats == 0) & ~_positive_rows(task)
    # The R of an entropy R·ln R divides the cone's other rows, so a small one would ruin their scale.
    pinched[task.program.cones.first_rows("exp") + 1] = False
    return pinched


def must_send(task: Task) -> Flags:
    """The streams whose rate is alone under a logarithm or a reciprocal."""
    positive = _positive_rows(task)
    alone = np.eye(len(task.model), dtype=bool) & positive.any()
    return np.array([own.any() and (_silent_rows(task, own) & positive).any() for own in alone])


def _silent_rows(task: Task, silent: Flags) -> Flags:
    program = task.program
    own = np.count_nonzero(program.matrix[:, task.rate.columns[silent]] < 0, axis=1)
    in_cone = np.arange(len(own)) >= program.cones.linear
    return in_cone & (own > 0) & (own == np.count_nonzero(program.matrix, axis=1)) & (program.limits == 0)


def _positive_rows(task: Task) -> Flags:
    """The rows of cones that a constant in the same cone keeps above 0."""
    program = task.program
    is_constant = ~program.matrix.any(axis=1) & (program.limits != 0)
    positive = np.zeros(len(is_constant), bool)
    for kind, rows, _ in program.cones.blocks:
        if kind == "exp":
            positive[rows][2] = is_constant[rows][1]
        elif kind != "psd":
            factors = 2 if kind == "soc" else -1
            positive[rows][:factors] = is_constant[rows][factors:].any()
    return positive
