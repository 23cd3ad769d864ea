"""Solving a batch, and checking every point of it."""

from dataclasses import replace

import numpy as np

from .batch import Batch
from .check import PER_STREAM, StandardAnswers, checked, silent_answers
from .convex import solve_convex
from .joint import solve_joint

BLOCK = 49152
"""Streams × points in a batch whose working arrays stay in the processor's cache."""

_MARGIN = 1e-11  # aim just inside an outage bound, so that rounding does not leave the answer outside


def solve_batch(batch: Batch) -> StandardAnswers:
    """Every point's answer. Those that have not `passed` hold nothing of use."""
    sending = batch.total_rate != 0
    if sending.all():
        return _solve_sending(batch)
    answers = StandardAnswers._make(np.array(field) for field in silent_answers(batch))
    if sending.any():
        for whole, part in zip(answers, _solve_sending(batch.points(sending)), strict=True):
            whole[..., sending] = part
    return answers


def _solve_sending(batch: Batch) -> StandardAnswers:
    order = np.argsort(batch.streams.diversity, kind="stable")
    batch = batch.on_streams(order)
    with np.errstate(all="ignore"):  # a point that goes astray becomes NaN, and fails its check
        solve = solve_joint if batch.is_joint else solve_convex
        answers = checked(batch, solve(replace(batch, log_bound=batch.log_bound - _MARGIN)))
    if (np.diff(order) > 0).all():
        return answers
    places = np.argsort(order)
    return answers._replace(**{name: getattr(answers, name)[places] for name in PER_STREAM})
