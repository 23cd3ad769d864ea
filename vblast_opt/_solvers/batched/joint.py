"""The joint problems: a local optimum for each on/off pattern that could be the best, and the best of those."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import log_expm1
from ..._validation import Floats
from .batch import Allocation, Batch, log_sum
from .convex import solve_convex
from .descent import descend
from .law import law_of
from .patterns import all_patterns, promising_patterns


def solve_joint(batch: Batch) -> Allocation:
    best = _Best(np.full(len(batch), np.inf), *np.full((2, len(batch.shapes), len(batch)), np.nan))
    promising = promising_patterns(batch.shapes, batch.log_gains) or ()
    everywhere = np.arange(len(batch))
    for pattern in promising:
        _try_pattern(batch, pattern, everywhere, best)
    if batch.goal == "outage" and not batch.exact:
        # Once equation 6 exceeds 1, a larger shape can be the worse one.
        beyond = np.flatnonzero(best.cost > 0)
        patterns = all_patterns(len(batch.shapes))
        if patterns is None:
            best.rate[:, beyond[~best.rate[:, beyond].all(axis=0)]] = np.nan
        elif len(beyond):
            for pattern in sorted(set(patterns) - set(promising)):
                _try_pattern(batch, pattern, beyond, best)
    return Allocation(best.power, best.rate)


class _Best(NamedTuple):
    cost: Floats
    power: Floats
    rate: Floats


def _try_pattern(batch: Batch, pattern: tuple[int, ...], points: np.ndarray, best: _Best) -> None:
    active = batch.points(points).streams(list(pattern))
    for power, rate in _local_optima(active):
        _keep_better(active, power, rate, pattern, points, best)


def _local_optima(batch: Batch) -> Iterator[Allocation]:
    if len(batch.shapes) == 1:
        yield solve_convex(replace(batch, free_power=batch.goal != "rate", free_rate=batch.goal == "rate"))
        return
    # Even rates keep the weak streams away from silence.
    yield descend(batch, np.ones(len(batch.shapes)))
    # Where a gain makes up for a small shape, there can be a second optimum, with little on the large shapes.
    if (np.diff(batch.log_gains) < -1e-9).any() and batch.shapes[0] < batch.shapes[-1]:
        yield descend(batch, 1 / batch.shapes)


def _keep_better(
    batch: Batch, power: Floats, rate: Floats, pattern: tuple[int, ...], points: np.ndarray, best: _Best
) -> None:
    found = np.flatnonzero(~np.isnan(rate[0]))
    power, rate, points = power[:, found], rate[:, found], points[found]
    if batch.goal == "outage":
        y = log_expm1(rate) - np.log(power) - batch.points(found).stream_log_snr
        cost = log_sum(law_of(batch.shapes, batch.exact).hazard(y).log_value)[0]
    else:
        cost = power.sum(axis=0) if batch.goal == "power" else -rate.sum(axis=0)
    better = cost < best.cost[points]
    points = points[better]
    best.cost[points] = cost[better]
    for whole, part in ((best.power, power), (best.rate, rate)):
        whole[:, points] = 0.0
        whole[np.ix_(pattern, points)] = part[:, better]
