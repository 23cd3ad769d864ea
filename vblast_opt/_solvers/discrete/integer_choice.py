"""Choosing the levels by a mixed-integer linear program, where there are too many choices to list.

Its rows are all implied by the true problem, so its optimum is a lower bound. With the power fixed they are exact.
With the power free, a price π gives the cut H + π·α ≥ Σ chosen·min(H + π·α), one for each stream.
"""

from dataclasses import replace

import numpy as np

from ..._outage.logarithms import saturating_exp
from ..._outage.separable import Prices
from ..._validation import Floats
from ..conic import backend
from ..program.cone_functions import supporting_duals
from ..program.cones import ConeProgram, Cones, Indices
from ..program.implied_bounds import linear_consequences
from ..program.scaling import ScaledProgram
from ..proof.ranges import has_constant_bound, typical_sizes
from ..proof.tolerances import SOLVER_RANGE
from ..task import Task
from .chooser import Choice, Lesson, Region
from .level_table import LevelTable

_LARGEST_LOG_RATIO = 12.0  # of the two terms in a cut
_SOLVER_TOLERANCE = 1e-7  # taken off HiGHS's bound: ten times its feasibility tolerance
_PRICE_LADDER = np.array([-4.0, -2.5, -1.5, -0.8, -0.3, 0.3, 0.8, 1.5, 2.5, 4.0])


class IntegerChoice:
    def __init__(self, table: LevelTable, near: Floats, floor: float, gap: float) -> None:
        """`near` is a point that sets the scale, and `floor` is a known lower bound on the objective."""
        self._table, self._task, self._near, self._floor, self._gap = table, table.task, near, floor, gap
        program = table.task.program
        self._reference: float | None = None
        self._log_prices: list[Floats] = []
        self._planes = [linear_consequences(program)[program.cones.linear + program.cones.zero :]]
        for nats in table.nats if program.cones.blocks else ():
            self._touch(self._task.placed(near, self._task.power.read(near), nats))

    def learn(self, lesson: Lesson, table: LevelTable, region: Region) -> None:
        """Add the cuts that are tight at the point; and if its prices are news, those at prices nearby."""
        task, x, program = self._task, lesson.point.x, self._task.program
        self._touch(x)
        for block in program.cones.blocks:
            self._add_plane(block.rows, lesson.point.duals[block.rows])
        if len(lesson.task.rows) and not lesson.is_limit and lesson.point.value > -np.inf:
            self._near, self._reference, self._table = x, lesson.point.value, table
        power, nats = task.allocation(x)
        sending = task.covered & (nats > 0) & (power > 0)
        if not (len(lesson.task.rows) and task.power.free and sending.any()):
            return
        found = task.derivatives(x)
        slopes = np.maximum(-np.diagonal(found.by_power)[sending], np.finfo(float).tiny)
        own = found.log_hazard[sending] + np.log(slopes / power[sending])
        log_prices = np.full(len(power), np.median(own))
        log_prices[sending] = own
        is_news = all(abs(np.median(known - log_prices)) > 1 for known in self._log_prices)
        self._log_prices += [log_prices + step for step in (0.0, *(_PRICE_LADDER if is_news else ()))]

    def _touch(self, x: Floats) -> None:
        for rows, duals in supporting_duals(self._task.program, x, self._task.scale(x)):
            self._add_plane(rows, duals)

    def _add_plane(self, rows: slice, duals: Floats) -> None:
        program = self._task.program
        self._planes.append(np.append(duals @ program.matrix[rows], duals @ program.limits[rows])[None])

    def choose(self, region: Region, excluded: list[Indices], ceiling: float, seconds: float) -> Choice:
        task, count = self._task, len(self._task.model)
        level, stream = np.nonzero(region.levels.possible)
        if len(np.unique(stream)) < count:
            return Choice("infeasible")
        nats = self._table.nats[level, stream]
        scale = typical_sizes(task, task.placed(self._near, task.power.read(self._near), np.full(count, nats.max())))
        sums = task.rows.by_variable[1]
        scale[sums] = np.where(region.high[sums] > 0, np.minimum(region.high[sums], 1.0), 1.0)
        model = ScaledProgram(self._linear_program(), scale)
        unit = model.minimize_cost()
        chosen = model.add_variables(len(stream))
        model.put(model.add_rows("zero", np.ones(count))[stream], chosen, 1.0)
        links = model.add_rows("zero", np.zeros(count))
        model.put(links, task.rate.columns, -1.0)
        model.put(links[stream], chosen, nats / scale[task.rate.columns[stream]])
        for indices in excluded:
            model.put(model.add_rows("nonneg", [count - 1.0]), chosen[indices[stream] == level], 1.0)
        _add_squares(task, model, stream, nats, chosen)
        reference = ceiling if ceiling < np.inf else self._reference or 0.0
        if len(task.rows):
            self._add_outage(model, region, task.rows.levels(reference) + task.rows.log_variables(scale), chosen)

        cost, matrix, limits, cones, _ = model.assembled()
        outcome, values, bound = backend.run_mixed_integer(
            cost, matrix, limits, cones.zero, chosen, self._gap, seconds if seconds > 0 else None
        )
        if outcome != "solved":
            return Choice(outcome)
        bound -= _SOLVER_TOLERANCE
        if task.minimizes_outage:
            bound = reference + np.log(bound) if bound > 0 else -np.inf
        else:
            bound = bound * unit + task.program.offset
        picked = np.zeros(self._table.nats.shape)
        picked[level, stream] = values[chosen]
        return Choice("solved", max(bound, self._floor), picked.argmax(axis=0))

    def _linear_program(self) -> ConeProgram:
        program = self._task.program
        rows = [np.column_stack([program.matrix, program.limits])[: program.cones.linear], *self._planes]
        if self._floor > -np.inf and program.cones.blocks and program.cost.any():
            rows.append(np.append(-program.cost, program.offset - self._floor)[None])  # few cuts may leave it unbounded
        stacked = np.vstack(rows)
        cones = Cones(program.cones.zero, len(stacked) - program.cones.zero)
        return replace(program, matrix=stacked[:, :-1], limits=stacked[:, -1], cones=cones)

    def _add_outage(self, model: ScaledProgram, region: Region, levels: Floats, chosen: Indices) -> None:
        """Each stream's hazard is a variable, counted in units of the tightest row that it is in."""
        task, rows, ranges = self._task, self._task.rows, region.levels
        log_unit = np.where(task.covered, rows.log_allowances(levels, shared=False), 0.0)
        hazards, (bounded, columns) = model.add_variables(len(log_unit)), rows.by_variable
        sums = model.add_rows("nonneg", has_constant_bound(rows))
        model.put(sums[bounded], columns, -1.0)
        row, member = np.nonzero(rows.masks)
        model.put(sums[row], hazards[member], np.exp(log_unit[member] - levels[row]))
        if task.minimizes_outage:
            model.put(sums[rows.minimized], model.add_variables(1, cost=1.0), -1.0)

        (level, stream), power_scale = np.nonzero(ranges.possible), task.power.read(model.scale)

        def add_cut(hazard_weight: Floats, power_weight: Floats, least: Floats) -> None:
            cut = model.add_rows("nonneg", np.zeros(len(hazards)))
            model.put(cut, hazards, -hazard_weight)
            if task.power.free:
                model.put(cut, task.power.columns, -power_weight)
            model.put(cut[stream], chosen, np.where(task.covered, least.clip(0, SOLVER_RANGE), 0.0)[level, stream])

        ones, zeros = np.ones(len(hazards)), np.zeros(len(hazards))
        add_cut(ones, zeros, saturating_exp(ranges.log_hazards - log_unit))
        if task.power.free:
            add_cut(zeros, ones, ranges.min_power / power_scale)
        for log_prices in self._log_prices:
            log_ratio = np.clip(log_prices + np.log(power_scale) - log_unit, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
            log_weight, power_weight = -np.maximum(log_ratio, 0.0), np.exp(np.minimum(log_ratio, 0.0))
            prices = Prices(log_weight - log_unit, power_weight / power_scale, zeros)
            add_cut(np.exp(log_weight), power_weight, self._table.costs(prices, ranges))


def _add_squares(task: Task, model: ScaledProgram, stream: Indices, nats: Floats, chosen: Indices) -> None:
    """A sum of squares whose terms each hold one rate is linear in the choices, so it needs no planes."""
    program, columns = task.program, task.rate.columns
    for block in program.cones.blocks:
        matrix, limits = program.matrix[block.rows], program.limits[block.rows]
        entries, constant = np.count_nonzero(matrix, axis=1), ~matrix[:2].any(axis=1) & (limits[:2] > 0)
        of_rates = matrix[2:, columns]
        if block.kind != "soc" or not constant.any() or not ((entries[2:] == 1) & of_rates.any(axis=1)).all():
            continue
        divisor = constant.argmax()
        terms = (limits[2:, None] - of_rates[:, stream] * nats) ** 2 * (of_rates[:, stream] != 0)
        squares, entry = terms.sum(axis=0) / limits[divisor], matrix[1 - divisor] * model.scale
        size = max(np.abs(entry).max(), abs(limits[1 - divisor])) or 1.0
        row = model.add_rows("nonneg", [limits[1 - divisor] / size])
        model.put(row, np.arange(len(entry)), entry / size)
        model.put(row, chosen, np.minimum(squares / size, SOLVER_RANGE))
