"""What the search over a rate table asks of a method that picks the levels."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._validation import Floats
from ..program.cones import Indices
from ..program.implied_bounds import implied_bounds
from ..proof.ranges import contending_ranges, log_allowances
from ..task import Point, Task
from .level_table import LevelRanges, LevelTable
from .silence import must_send


class Choice(NamedTuple):
    outcome: str
    """One of "solved", "infeasible" (nothing can beat the ceiling), "unbounded" and "failed"."""
    bound: float = -np.inf
    indices: Indices = np.empty(0, np.intp)


@dataclass(frozen=True)
class Region:
    """Where a better point than the best known may lie: the ranges of the variables, and of the streams' levels."""

    low: Floats
    high: Floats
    levels: LevelRanges

    @classmethod
    def around(cls, table: LevelTable, best: Point | None, trust: bool = True) -> "Region":
        """Unless the table's outages have `trust`, they rule out no level."""
        task = table.task
        low, high = implied_bounds(task.program) if best is None else contending_ranges(task, best)
        allowances = log_allowances(task, np.inf if best is None else best.value, high)
        levels = table.ranges(task.box_within(low, high), np.where(trust, allowances, np.inf))
        levels.possible[(table.nats == 0) & must_send(task)] = False
        return cls(low, high, levels)


class Lesson(NamedTuple):
    """A point with its multipliers, of the task itself or, if `is_limit`, of one that asks only for feasibility."""

    task: Task
    point: Point
    is_limit: bool = False


class Chooser(Protocol):
    def learn(self, lesson: Lesson, table: LevelTable, region: Region) -> None: ...

    def choose(self, region: Region, excluded: list[Indices], ceiling: float, seconds: float) -> Choice:
        """The choice with the least bound, if that is under the ceiling. With no time left, any feasible one."""
