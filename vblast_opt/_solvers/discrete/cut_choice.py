"""Choosing the levels by enumeration, under Benders cuts.

At any multipliers the Lagrangian's least value is a sum over the streams of a number for each level. So the multipliers
of each choice that is solved bound every other choice too, whatever cones and variables the problem has.
"""

from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Indices
from ..task import Task
from .chooser import Choice, Lesson, Region
from .enumeration import LARGEST_ENTRY, LOG_LARGEST, best_choices
from .level_sums import exclusions, hazard_sums, lesson_prices, linear_excesses, linear_sums, outage_excesses
from .level_table import LevelTable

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

    def learn(self, lesson: Lesson, table: LevelTable, region: Region) -> None:
        task, point, is_limit = lesson
        constant, prices, reference = lesson_prices(lesson)
        if not table.is_exact and len(task.rows):
            # What a stream's power costs the others is part of its price.
            found, power = task.derivatives(point.x), task.power.read(point.x)
            harm = (
                np.exp(prices.log_weight + found.log_hazard) @ (found.by_power * (1 - np.eye(len(power)))) * (power > 0)
            )
            prices = prices._replace(power=prices.power + harm / np.where(power > 0, power, 1.0))
            constant -= harm.sum()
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
            objectives = hazard_sums(task, region, task.rows.minimized, unit)
            objectives += [(cut.table * np.exp(cut.reference - unit)).clip(None, LARGEST_ENTRY) for cut in near]
            ceiling = 1.0 if ceiling < np.inf else np.inf
        else:
            cost = np.append(task.program.cost, -task.program.offset)[None]
            objectives = [*linear_sums(task, self._nats, region, cost, 0.0), *(cut.table for cut in self._cuts)]

        rows = linear_excesses(task, self._nats, region) + self._limits + outage_excesses(task, region)
        rows += exclusions(excluded, len(possible))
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
