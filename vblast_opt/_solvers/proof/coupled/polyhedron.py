"""Linear rows that hold at every feasible point, and what they imply for a batch of boxes."""

import numpy as np

from ...._validation import Floats
from ...local.tolerances import CANCELLED
from ...program.cone_functions import supporting_duals
from ...program.cones import Flags
from ...program.implied_bounds import linear_consequences
from ...task import MAX_POWER, Task

_PLANES_A_CONE = 8
_WORTHWHILE_CUT = 1e-7  # of a plane's terms
_MEMORY = 0.5  # the part of a plane's usefulness that lasts from one round to the next


class Polyhedron:
    """`matrix`·v ≤ `limits`, where v is the program's variables and then the objective. Cones become planes."""

    def __init__(self, task: Task, best: Floats) -> None:
        self._task, self._scale, program = task, task.scale(best), task.program
        rows = linear_consequences(program)
        rows = np.insert(rows[np.count_nonzero(rows[:, :-1], axis=1) > 1], -1, 0.0, axis=1)
        if not task.minimizes_outage:
            rows = np.vstack([rows, [*program.cost, -1.0, -program.offset]])
        self._lasting, self._planes, self._usefulness = rows, rows[:0], np.empty(0)
        self._limiting = _limiting_rows(task)
        self.touch(best)

    @property
    def rows(self) -> tuple[Floats, Floats]:
        rows = np.vstack([self._lasting, self._planes])
        return rows[:, :-1], rows[:, -1]

    def touch(self, x: Floats) -> None:
        """Add, for good, the planes that touch the cones at a feasible point."""
        self._lasting = np.vstack([self._lasting, self._planes_at(x)])

    def separate(self, points: Floats, multipliers: Floats) -> None:
        """Add planes that cut those points off, in place of planes whose `multipliers` have lately been small."""
        cones = len(self._task.program.cones.blocks)
        if not cones:
            return
        self._usefulness = _MEMORY * self._usefulness + multipliers[len(multipliers) - len(self._planes) :]
        kept = np.argsort(-self._usefulness)[: _PLANES_A_CONE * cones]
        planes, self._usefulness = self._planes[kept], self._usefulness[kept]
        for point in points:
            fresh, v = self._planes_at(point[:-1]), np.append(point, -1.0)
            planes = np.vstack([planes, fresh[fresh @ v > _WORTHWHILE_CUT * (np.abs(fresh) @ np.abs(v))]])
        self._planes, self._usefulness = planes, np.pad(self._usefulness, (0, len(planes) - len(kept)))

    def _planes_at(self, x: Floats) -> Floats:
        program = self._task.program
        planes = [
            [*(duals @ program.matrix[rows]), 0.0, duals @ program.limits[rows]]
            for rows, duals in supporting_duals(program, x, self._scale)
        ]
        return np.array(planes, float).reshape(-1, len(x) + 2)

    def narrow(self, low: Floats, high: Floats) -> Flags:
        """Narrow the boxes in place by interval arithmetic. Returns which may still hold an optimum."""
        for row, limit in zip(*self.rows, strict=True):
            _narrow(row, limit, low, high)
        if self._limiting is None:
            return np.all(low <= high, axis=1)
        # Raising all powers together raises no hazard, so some optimum has a row that stops them.
        matrix, limits = self._limiting[:, :-1], self._limiting[:, -1]
        with np.errstate(over="ignore", invalid="ignore"):
            most = high @ matrix.clip(0).T + low @ matrix.clip(None, 0).T
        can_bind = ~(most < limits - CANCELLED * np.abs(limits))
        alone = can_bind.sum(axis=1) == 1
        for index in np.flatnonzero(can_bind[alone].any(axis=0)):
            own = alone & can_bind[:, index]
            own_low, own_high = low[own], high[own]
            _narrow(-matrix[index], -limits[index], own_low, own_high)
            low[own], high[own] = own_low, own_high
        return can_bind.any(axis=1) & (low <= high).all(axis=1)


def _narrow(row: Floats, limit: float, low: Floats, high: Floats) -> None:
    columns = np.flatnonzero(row)
    entries = row[columns]
    rising = entries > 0
    with np.errstate(over="ignore", invalid="ignore"):
        least = entries * np.where(rising, low[:, columns], high[:, columns])
        room = limit - least.sum(axis=1) + CANCELLED * (np.abs(least).sum(axis=1) + abs(limit))
        bound = (room[:, None] + least) / entries
    high[:, columns[rising]] = np.fmin(high[:, columns[rising]], bound[:, rising])
    low[:, columns[~rising]] = np.fmax(low[:, columns[~rising]], bound[:, ~rising])


def _limiting_rows(task: Task) -> Floats | None:
    """The rows that can stop all powers from rising together; None if the cost or a cone can too."""
    program, power = task.program, task.power.columns
    if (program.cost[power] > 0).any() or program.in_cones[power].any():
        return None
    linear = np.column_stack([program.matrix, np.zeros(len(program.limits)), program.limits])[: program.cones.linear]
    rows = np.vstack([linear, -linear[: program.cones.zero]])
    of_ratios = np.count_nonzero(rows, axis=1) == np.count_nonzero(rows[:, power], axis=1)
    rows = rows[(rows[:, power] > 0).any(axis=1) & ~of_ratios]
    tops = np.eye(rows.shape[1])[power[task.box.max_power >= MAX_POWER]]
    tops[:, -1] = MAX_POWER
    return np.vstack([rows, tops])
