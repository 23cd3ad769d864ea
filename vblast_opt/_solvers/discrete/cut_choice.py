"""Choosing the levels by enumeration, under Benders cuts.

At any multipliers the Lagrangian's least value is a sum over the streams of a number for each level. So the multipliers
of each choice that is solved bound every other choice too, whatever cones and variables the problem has.
"""

from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Indices
from ..program.implied_bounds import linear_consequences
from ..proof.pricing import lagrangian
from ..proof.ranges import has_constant_bound
from ..task import Task
from .chooser import Choice, Lesson, Region
from .enumeration import LARGEST_ENTRY, best_choices

_MOST_STATES = 33_000  # partial choices: four streams on any NR table never have more
_SAME_SUM = 1e-12  # of a row's terms: a sum of levels that misses by no more meets it
_LOG_LARGEST = float(np.log(LARGEST_ENTRY))


class _Cut(NamedTuple):
    table: Floats
    """(levels, streams). If the outage is minimised, it is in units of exp(`reference`)."""
    reference: float = 0.0


class CutChoice:
    def __init__(self, task: Task, nats: Floats) -> None:
        self._task, self._nats = task, nats
        self._cuts: list[_Cut] = []
        self._limits: list[Floats] = []

    def learn(self, lesson: Lesson, region: Region) -> None:
        task, point, table, is_limit = lesson
        constant, prices, reference = lagrangian(task, point, all_rates=True)
        if not table.is_exact and len(task.rows):
            # What a stream's power costs the others is part of its price.
            found, power = task.derivatives(point.x), task.power.read(point.x)
            harm = (
                np.exp(prices.log_weight + found.log_hazard) @ (found.by_power * (1 - np.eye(len(power)))) * (power > 0)
            )
            prices = prices._replace(power=prices.power + harm / np.where(power > 0, power, 1.0))
            constant -= harm.sum()
        if is_limit and reference is not None:
            constant -= np.exp(-reference)
        costs = table.costs(prices, region.levels) + constant / len(task.model)
        if not (costs > -LARGEST_ENTRY).all():
            return
        if is_limit:
            self._limits.append(costs.clip(None, LARGEST_ENTRY))
        else:
            self._cuts.append(_Cut(costs.clip(None, LARGEST_ENTRY), reference or 0.0))

    def choose(self, region: Region, excluded: list[Indices], ceiling: float, seconds: float) -> Choice:
        task, rows, log_hazards = self._task, self._task.rows, region.levels.log_hazards
        possible, streams = region.levels.possible, len(task.model)
        limits = [*self._linear(region, linear_consequences(task.program), _SAME_SUM), *self._limits]
        is_constant = has_constant_bound(rows)
        limits += [
            _sums(log_hazards, mask, bound) - (1 + _SAME_SUM) / streams
            for mask, bound in zip(rows.masks[is_constant], rows.log_bounds[is_constant], strict=True)
        ]
        limits += [(np.arange(len(possible))[:, None] == indices) - (streams - 0.5) / streams for indices in excluded]

        if task.minimizes_outage:
            finite = log_hazards[possible & (log_hazards > -np.inf)]
            unit = (
                ceiling
                if ceiling < np.inf
                else self._cuts[-1].reference
                if self._cuts
                else finite.min() + _LOG_LARGEST / 2
                if len(finite)
                else 0.0
            )
            objectives = [
                _sums(log_hazards, mask, bound + unit)
                for mask, bound in zip(rows.masks[rows.minimized], rows.log_bounds[rows.minimized], strict=True)
            ]
            near = [cut for cut in self._cuts if abs(cut.reference - unit) < _LOG_LARGEST / 2]
            objectives += [(cut.table * np.exp(cut.reference - unit)).clip(None, LARGEST_ENTRY) for cut in near]
            ceiling = 1.0 if ceiling < np.inf else np.inf
        else:
            cost = np.append(task.program.cost, -task.program.offset)[None]
            objectives = [*self._linear(region, cost, 0.0), *(cut.table for cut in self._cuts)]
        tables = (
            np.reshape(part, (-1, *possible.shape)).transpose(0, 2, 1)[None]
            for part in (objectives or [0 * self._nats], limits)
        )
        indices, values, overflowed = best_choices(
            *tables, possible.T[None], np.array([ceiling if objectives else np.inf]), _MOST_STATES
        )
        if overflowed[0] or values[0] == np.inf:
            return Choice("failed" if overflowed[0] else "infeasible")
        bound = float(values[0]) if objectives else -np.inf
        if task.minimizes_outage:
            bound = unit + float(np.log(bound)) if bound > 0 else -np.inf
        return Choice("solved", bound, indices[0])

    def _linear(self, region: Region, rows: Floats, tolerance: float) -> list[Floats]:
        """For each row a·x − b that is bounded below in the region, its least value as a table."""
        task, levels, streams = self._task, region.levels, len(self._task.model)
        others = task.placed(np.ones(len(region.low), bool), np.zeros(streams), np.zeros(streams))
        tables = []
        for row in rows[np.count_nonzero(rows[:, :-1], axis=1) != 1 if tolerance else slice(None)]:
            entries, used = row[:-1], others & (row[:-1] != 0)
            terms = np.append(entries[used] * np.where(entries > 0, region.low, region.high)[used], -row[-1])
            table = entries[task.rate.columns] * self._nats
            with np.errstate(over="ignore", invalid="ignore"):
                if task.power.free:
                    prices = entries[task.power.columns]
                    table = table + prices * np.where(prices > 0, levels.min_power, levels.max_power)
                table = table - tolerance * np.abs(table) + (terms - tolerance * np.abs(terms)).sum() / streams
            if (table > -LARGEST_ENTRY).all():
                tables.append(table.clip(None, LARGEST_ENTRY))
        return tables


def _sums(log_hazards: Floats, mask: np.ndarray, log_unit: float) -> Floats:
    return np.exp(np.minimum(log_hazards - log_unit, _LOG_LARGEST)) * mask
