"""Choosing the levels by enumeration, under Benders cuts.

At any multipliers the Lagrangian's least value is a sum over the streams of a number for each level. So the multipliers
of each choice that is solved bound every other choice too, whatever cones and variables the problem has.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Flags, Indices
from ..program.implied_bounds import linear_consequences
from ..proof.pricing import lagrangian
from ..proof.ranges import has_constant_bound
from ..proof.tolerances import SAME_SUM
from ..task import Task
from .chooser import Choice, Lesson, Region
from .enumeration import LARGEST_ENTRY, LOG_LARGEST, best_choices, hazard_table

_MOST_STATES = 33_000  # partial choices: four streams on any NR table never have more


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
        # The enumeration keeps to the linear rows on the rates alone, so a price on them would only weaken the cut.
        is_kept = np.count_nonzero(np.delete(task.program.matrix, task.rate.columns, axis=1), axis=1) == 0
        is_kept[task.program.cones.linear :] = False
        constant, prices, reference = lagrangian(task, replace(point, duals=point.duals * ~is_kept), all_rates=True)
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
        task, possible = self._task, region.levels.possible
        if task.minimizes_outage:
            unit = self._log_unit(region, ceiling)
            near = (cut for cut in self._cuts if abs(cut.reference - unit) < LOG_LARGEST / 2)
            objectives = self._hazards(region, task.rows.minimized, unit)
            objectives += [(cut.table * np.exp(cut.reference - unit)).clip(None, LARGEST_ENTRY) for cut in near]
            ceiling = 1.0 if ceiling < np.inf else np.inf
        else:
            cost = np.append(task.program.cost, -task.program.offset)[None]
            objectives = [*self._linear(region, cost, 0.0), *(cut.table for cut in self._cuts)]

        streams, linear = len(task.model), linear_consequences(task.program)
        rows = self._linear(region, linear[np.count_nonzero(linear[:, :-1], axis=1) != 1], SAME_SUM) + self._limits
        rows += [sums - (1 + SAME_SUM) / streams for sums in self._hazards(region, has_constant_bound(task.rows), 0.0)]
        rows += [(np.arange(len(possible))[:, None] == indices) - (streams - 0.5) / streams for indices in excluded]
        if not (is_bounded := bool(objectives)):
            objectives, ceiling = [0 * self._nats], np.inf
        tables = (np.reshape(part, (1, -1, *possible.shape)).swapaxes(2, 3) for part in (objectives, rows))
        found = best_choices(next(tables), next(tables), possible.T[None], np.array([ceiling]), _MOST_STATES)
        if found.values[0] == np.inf:
            return Choice("failed" if found.overflowed[0] else "infeasible")
        bound = float(found.values[0]) if is_bounded else -np.inf
        if task.minimizes_outage:
            bound = unit + float(np.log(bound)) if bound > 0 else -np.inf
        return Choice("solved", bound, found.indices[0])

    def _log_unit(self, region: Region, ceiling: float) -> float:
        """The level against which a minimised outage is counted: the best guess of the optimum."""
        if ceiling < np.inf or self._cuts:
            return ceiling if ceiling < np.inf else self._cuts[-1].reference
        log_hazards = region.levels.log_hazards
        return float(log_hazards[region.levels.possible & (log_hazards > -np.inf)].min(initial=0.0) + LOG_LARGEST / 2)

    def _hazards(self, region: Region, chosen: Flags, log_unit: float) -> list[Floats]:
        """For each of those outage rows, its sum at the greatest powers over its bound."""
        rows = zip(self._task.rows.masks[chosen], self._task.rows.log_bounds[chosen], strict=True)
        return [hazard_table(region.levels.log_hazards, bound + log_unit) * mask for mask, bound in rows]

    def _linear(self, region: Region, rows: Floats, tolerance: float) -> list[Floats]:
        """For each row a·x − b that is bounded below in the region, its least value as a table."""
        task, levels, streams = self._task, region.levels, len(self._task.model)
        others = task.placed(np.ones(len(region.low), bool), np.zeros(streams), np.zeros(streams))
        tables = []
        for row in rows:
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
