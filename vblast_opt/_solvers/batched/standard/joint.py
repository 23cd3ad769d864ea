"""The joint problems: a local optimum for each set of sending streams that could be the best, and the best of those."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...._outage.logarithms import rate_elasticity
from ...._validation import Floats
from .batch import Allocations, Batch, Streams, log_sum
from .convex import solve_convex
from .descent import descend

MOST_PATTERNS = 512
_SAME_GAIN = 1e-12

Pattern = frozenset[int]


def promising_patterns(streams: Streams) -> tuple[Pattern, ...] | None:
    """The sets that leave out no stream that is at least as good as one they hold; None if there are too many.

    A stream with no less diversity and no smaller gain carries the same rate on the same power at no larger outage.
    On a plain link that leaves the last stream, the last two, and so on. Larger sets come first.
    """
    return _closed_sets(tuple(streams.diversity), tuple(streams.model.log_snr))


@lru_cache(maxsize=64)
def _closed_sets(diversity: tuple[float, ...], log_gains: tuple[float, ...]) -> tuple[Pattern, ...] | None:
    best_first = [int(stream) for stream in np.lexsort((log_gains, diversity))[::-1]]
    found: list[Pattern] = [frozenset()]
    for place, stream in enumerate(best_first):
        better = {other for other in best_first[:place] if log_gains[other] >= log_gains[stream] - _SAME_GAIN}
        found += [pattern | {stream} for pattern in found if better <= pattern]
        if len(found) > MOST_PATTERNS + 1:
            return None
    return tuple(sorted(found[1:], key=len, reverse=True))


def solve_joint(batch: Batch) -> Allocations:
    search, promising = _PatternSearch(batch), promising_patterns(batch.streams) or ()
    for pattern in promising:
        search.attempt(pattern, np.ones(len(batch), bool))
    if batch.goal == "outage" and not batch.streams.model.stream_scale.saturates and (beyond := search.cost > 0).any():
        # Once equation 6 exceeds 1, a stream of more diversity can be the worse one.
        if 2**batch.count > MOST_PATTERNS:
            search.best.rate[:, beyond & ~search.best.rate.all(axis=0)] = np.nan
            return search.best
        for size in range(batch.count, 0, -1):
            for pattern in map(frozenset, itertools.combinations(range(batch.count), size)):
                search.attempt(pattern, beyond & (pattern not in promising))
    return search.best


class _PatternSearch:
    def __init__(self, batch: Batch) -> None:
        self._batch, self.cost = batch, np.full(len(batch), np.inf)
        self.best = Allocations(*np.full((2, batch.count, len(batch)), np.nan))
        self._settled: list[tuple[Pattern, NDArray[np.intp]]] = []  # sets, and the points where no subset beats them

    def attempt(self, pattern: Pattern, wanted: NDArray[np.bool_]) -> None:
        for larger, settled in self._settled:
            if pattern <= larger:
                wanted[settled] = False
        if not wanted.any():
            return
        streams, points = sorted(pattern), np.flatnonzero(wanted)
        part = self._batch.points(points).on_streams(streams)
        for power, rate in _local_optima(part):
            found = np.flatnonzero(~np.isnan(rate[0]))
            power, rate = power.take(found, 1), rate.take(found, 1)
            hazard = part.streams.hazard(part.streams.model.log_threshold(power.T, rate.T).T - part.log_snr[found])
            # At the prices, a stream earns H′x·(d ln x/d ln R − 1) − H. If none loses, silencing some cannot help.
            earns = np.exp(hazard.log_value - hazard.log_slope) <= rate_elasticity(rate) - 1
            self._settled.append((pattern, points[found[earns.all(axis=0)]]))
            cost = _cost(part, power, rate, log_sum(hazard.log_value)[0])
            better = cost < self.cost[points[found]]
            improved = points[found[better]]
            self.cost[improved] = cost[better]
            for whole, values in zip(self.best, (power, rate), strict=True):
                whole[:, improved] = 0.0
                whole[np.ix_(np.array(streams), improved)] = values[:, better]


def _local_optima(batch: Batch) -> Iterator[Allocations]:
    if batch.count == 1:
        yield solve_convex(replace(batch, free_power="rate" in batch.budgets, free_rate="rate" not in batch.budgets))
        return
    # Even rates keep the weak streams away from silence.
    yield descend(batch, np.ones(batch.count))
    # Where a gain makes up for little diversity, there can be a second optimum, with little on the other streams.
    diversity = batch.streams.diversity
    if (np.diff(batch.streams.model.log_snr) < -_SAME_GAIN).any() and diversity[0] < diversity[-1]:
        yield descend(batch, 1 / diversity)


def _cost(batch: Batch, power: Floats, rate: Floats, log_total: Floats) -> Floats:
    if batch.goal == "throughput":
        return np.exp(log_total) - np.log(rate.sum(axis=0))
    return log_total if batch.goal == "outage" else power.sum(axis=0) if batch.goal == "power" else -rate.sum(axis=0)
