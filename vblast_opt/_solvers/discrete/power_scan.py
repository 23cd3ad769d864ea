"""Choices of levels that may win once the power is split in another way.

A chooser's estimates hold only near the powers at which they were made. Here each set of sending streams gets tangents
of its own, in all the powers, and the best choice is listed at many splits around them. None of it is a bound.
"""

import heapq
import itertools
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import masked_log
from ..._validation import Floats
from ..program.cones import Flags, Indices
from ..program.implied_bounds import linear_consequences
from ..proof.gap import cutoff, objective_size
from ..proof.pricing import Lagrangian
from ..task import Point, Task
from .chooser import Lesson, Region
from .enumeration import LARGEST_ENTRY, TABLE_GAP, best_choices, hazard_table
from .level_sums import exclusions, hazard_sums, lesson_prices, linear_excesses, outage_excesses
from .level_table import LevelRanges, LevelTable

_NEAREST_SETS = 32  # of sending streams, around the best point's: on five streams that is all of them
_SPLITS = 64
_SPREADS = (0.1, 2.0)  # of ln α around the tangents' powers
_PROMISING = 0.5  # a listed split is not its choice's best, so it may look this much worse than the best point
_LATEST_CUTS = 8
_MOST_STATES = 2000  # partial choices at one split


class _Tangents(NamedTuple):
    power: Floats
    log_hazards: Floats
    """(levels, streams)."""
    slopes: Floats
    """(levels, streams, streams), by each ln α."""


class _Prospect(NamedTuple):
    excess: float
    """The greatest part by which it seems to miss the best value or an outage bound."""
    indices: Indices


class PowerScan:
    def __init__(self, table: LevelTable, power: Floats, deadline: float) -> None:
        """`power` gives the scale until there is a best point."""
        self._table, self._task, self._power, self._deadline = table, table.task, power, deadline
        self._model, self._region = self._task.model.rough(), Region.around(table, None, trust=False)
        self._best: tuple[Point, Lagrangian] | None = None
        self._cuts: list[Lagrangian] = []
        self._budgets = _budgets(self._task)
        # An excess only rises as the search learns, so an old one is a fair place in the queue.
        self._queue: list[tuple[float, int, Flags | _Tangents]] = []
        self._queued: set[bytes] = set()
        self._order = itertools.count()
        spreads = np.append(0.0, np.geomspace(*_SPREADS, _SPLITS - 1))[:, None]
        self._steps = np.exp(spreads * np.random.default_rng(0).uniform(-1, 1, (_SPLITS, len(power))))

    def learn(self, lesson: Lesson) -> None:
        """Only a cost needs cuts. The tangents give the outage itself."""
        if not (lesson.is_limit or self._task.minimizes_outage):
            self._cuts.append(lesson_prices(lesson))

    def aim(self, best: Point, lesson: Lesson) -> None:
        """Look around that best point, which taught that lesson, from now on."""
        priced = lesson_prices(lesson)
        self._best, self._region = (best, priced), Region.around(self._table, best, trust=False)
        self._power, nats = self._task.allocation(best.x)
        # At their prices, the best point's powers cost all that cones and the objective allow.
        spent = priced.prices.power @ self._power
        self._budgets = np.vstack([_budgets(self._task), *([priced.prices.power / spent] if spent > 0 else [])])
        self._push(-np.inf, self._tangents(self._power))
        self._queue_sets(nats)

    def choose(self, solved: list[Indices]) -> Indices | None:
        """The most promising choice among the rest, if one is left."""
        if not self._queued:
            self._queue_sets(np.ones(len(self._power)))
        while self._queue and self._queue[0][0] <= _PROMISING and time.monotonic() < self._deadline:
            tangents = heapq.heappop(self._queue)[2]
            if not isinstance(tangents, _Tangents):
                tangents = self._tangents(self._filled(tangents * (self._power.max() or 1.0)))
            if (found := self._best_split(tangents, solved)) is None:
                continue
            is_first = not self._queue or found.excess <= max(self._queue[0][0], 0.0)
            self._push(found.excess, tangents)
            if is_first and found.excess <= _PROMISING:
                return found.indices
        return None

    def _queue_sets(self, nats: Floats) -> None:
        """The sets of sending streams nearest to that of these rates."""
        flips = (itertools.combinations(np.argsort(nats), size) for size in range(len(nats) + 1))
        for flipped in itertools.islice(itertools.chain(*flips), _NEAREST_SETS):
            sending = (nats > 0) ^ np.isin(np.arange(len(nats)), flipped)
            is_allowed = sending.any() and self._region.levels.possible[0, ~sending].all()
            if is_allowed and sending.tobytes() not in self._queued:
                self._queued.add(sending.tobytes())
                self._push(0.0, sending)

    def _push(self, excess: float, place: Flags | _Tangents) -> None:
        heapq.heappush(self._queue, (excess, next(self._order), place))

    def _tangents(self, power: Floats) -> _Tangents:
        nats = self._table.nats * self._task.covered
        found = self._model.derivatives(power + 0 * nats, nats * (power > 0))
        return _Tangents(power, np.where((nats > 0) & (power <= 0), np.inf, found.log_hazard), found.by_power)

    def _filled(self, power: Floats) -> Floats:
        """Those powers, scaled to spend the tightest budget."""
        box = self._task.box
        power = np.clip(power, box.min_power, box.max_power)
        used = (power @ self._budgets.T).max(axis=-1, keepdims=True, initial=0.0)
        return np.clip(power / np.where(used > 0, used, 1.0), box.min_power, box.max_power)

    def _best_split(self, tangents: _Tangents, solved: list[Indices]) -> _Prospect | None:
        task, nats, power = self._task, self._table.nats, self._filled(tangents.power * self._steps)
        sending = tangents.power > 0
        steps = masked_log(power, sending) - masked_log(tangents.power, sending)
        moved = np.einsum("lij,pj->pli", tangents.slopes, steps)
        possible = self._region.levels.possible & (tangents.log_hazards < np.inf)
        # A silent stream with power to spare belongs to another set.
        possible[0] &= (tangents.power <= task.box.min_power) | (task.box.min_power > 0) | ~possible[1:].any(axis=0)
        log_hazards = np.where(possible, tangents.log_hazards + moved, -np.inf)
        region = replace(self._region, levels=LevelRanges(possible, power[:, None], power[:, None], log_hazards))
        excesses, rows = self._excesses(region)
        rows += exclusions([each for each in solved if possible[each, np.arange(len(each))].all()], len(nats))
        spread = np.zeros(log_hazards.shape)
        tables = [
            np.reshape([table + spread for table in part], (-1, *spread.shape)).transpose(1, 0, 3, 2)
            for part in (excesses or [spread], rows)
        ]
        possible = np.repeat(possible.T[None], _SPLITS, axis=0)
        found = best_choices(tables[0], tables[1], possible, np.full(_SPLITS, np.inf), _MOST_STATES)
        best = found.values.argmin()
        return _Prospect(found.values[best], found.indices[best]) if found.values[best] < np.inf else None

    def _excesses(self, region: Region) -> tuple[list[Floats], list[Floats]]:
        """Tables whose sums are at most 0 at a better point: those that move with the outage, and the others."""
        task, nats, streams = self._task, self._table.nats, len(self._power)
        excesses, rows = outage_excesses(task, region), linear_excesses(task, nats, region)
        if self._best is None:
            return excesses, rows
        best, own_cut = self._best
        ceiling = cutoff(task, best, TABLE_GAP)
        if task.minimizes_outage:
            sums = hazard_sums(task, region, task.rows.minimized, ceiling)
            return excesses + [table - 1 / streams for table in sums], rows
        size = objective_size(task, best) or 1.0
        for constant, prices, _ in [own_cut, *self._cuts[-_LATEST_CUTS:]]:
            table = hazard_table(region.levels.log_hazards, -prices.log_weight) - prices.rate * nats
            table += prices.power * region.levels.max_power + (constant - ceiling) / streams
            weighs_outage = (prices.log_weight > -np.inf).any()
            (excesses if weighs_outage else rows).append((table / size).clip(-LARGEST_ENTRY, LARGEST_ENTRY))
        return excesses, rows


def _budgets(task: Task) -> Floats:
    """The rows a·α ≤ 1 that follow from the constraints."""
    rows = linear_consequences(task.program)
    on_power = rows[:, task.power.columns]
    is_budget = (np.count_nonzero(rows[:, :-1], axis=1) == np.count_nonzero(on_power, axis=1)) & (rows[:, -1] > 0)
    return on_power[is_budget] / rows[is_budget, -1:]
