"""A mixed-integer linear program that picks each stream's rate from a table, and bounds what any choice can reach.

Its rows are all implied by the true problem, so its optimum is a lower bound. With the power fixed they are exact.
With the power free, a price π gives the cut H + π·α ≥ Σ chosen·min(H + π·α), one for each stream.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..._outage.logarithms import needed_power, reachable_nats, saturating_exp
from ..._outage.separable import Prices
from ..._validation import Floats
from ..conic import backend
from ..local.smooth import supporting_duals
from ..pricing import allowed_log_gain
from ..program.cones import ConeProgram, Cones, Flags, Indices
from ..program.implied_bounds import linear_consequences
from ..program.scaling import ScaledProgram
from ..proof.bound import contending_box
from ..task import Task

# Larger entries are cut down to this, which keeps the rows true and the solver's tolerances meaningful.
_LARGEST_ENTRY = 1e4
_SOLVER_TOLERANCE = 1e-7
_PRICE_LADDER = np.array([-4.0, -2.5, -1.5, -0.8, -0.3, 0.3, 0.8, 1.5, 2.5, 4.0])


class Choice(NamedTuple):
    outcome: str
    """One of "solved", "infeasible", "unbounded" and "failed"."""
    bound: float = -np.inf
    indices: Indices = np.empty(0, np.intp)
    x: Floats = np.empty(0)


class RateChoice:
    def __init__(self, task: Task, levels: Floats, floor: float) -> None:
        """`floor` is a known lower bound on the objective."""
        self._task, self._levels, self._floor = task, levels, floor
        self._log_prices: list[Floats] = []
        self._cuts = [linear_consequences(task.program)[task.program.cones.linear + task.program.cones.zero :]]
        self._excluded: list[Indices] = []
        self._must_send = np.array(
            [task.program.with_fixed(np.array([column]), np.zeros(1)).has_broken_row for column in task.rate.columns]
        )

    def exclude(self, indices: Indices) -> None:
        self._excluded.append(indices)

    def learn(self, x: Floats, ladder: bool = False) -> None:
        """Add the cuts that are tight at this point; with `ladder`, also those at nearby prices and at every level."""
        task = self._task
        self._support(x)
        for level in self._levels if ladder and task.program.cones.blocks else ():
            self._support(task.placed(x, task.power.read(x), np.full(len(task.model), level)))
        power, nats = task.allocation(x)
        sending = task.covered & (nats > 0) & (power > 0)
        if not (task.power.free and sending.any()):
            return
        streams = task.model[sending]
        own = streams.hazard(streams.log_threshold(power[sending], nats[sending])).log_slope - np.log(power[sending])
        log_prices = np.full(len(power), np.median(own))
        log_prices[sending] = own
        self._log_prices += [log_prices + step for step in (0.0, *(_PRICE_LADDER if ladder else ()))]

    def _support(self, x: Floats) -> None:
        program = self._task.program
        for rows, duals in supporting_duals(program, x, self._task.scale(x)):
            self._cuts.append(np.append(duals @ program.matrix[rows], duals @ program.limits[rows])[None])

    def choose(self, near: Floats, reference: float, best: float, gap: float, seconds: float | None) -> Choice:
        """The best choice that may beat `best`. `near` and `reference` are a point and a value that set the scale.

        With no `seconds`, the first feasible choice will do.
        """
        task, count = self._task, len(self._task.model)
        box = task.box if best == np.inf else contending_box(task, best)
        stream, level = np.nonzero(self._possible(box, best))
        if len(np.unique(stream)) < count:
            return Choice("infeasible")
        nats = self._levels[level]
        scale = task.scale(
            task.placed(near, np.full(count, task.power.read(near).max() or 1.0), np.full(count, nats.max() or 1.0))
        )
        model = ScaledProgram(self._linear_program(), scale)
        unit = model.minimize_cost()
        chosen = model.add_variables(len(stream))
        model.put(model.add_rows("zero", np.ones(count))[stream], chosen, 1.0)
        links = model.add_rows("zero", np.zeros(count))
        model.put(links, task.rate.columns, -1.0)
        model.put(links[stream], chosen, nats / scale[task.rate.columns[stream]])
        for indices in self._excluded:
            model.put(model.add_rows("nonneg", [count - 1.0]), chosen[indices[stream] == level], 1.0)
        self._add_squares(model, stream, nats, chosen)
        if len(task.rows):
            self._add_outage(model, box, task.rows.levels(reference), task.rows.levels(best), stream, nats, chosen)

        cost, matrix, limits, cones, _ = model.assembled()
        outcome, values, bound = backend.run_mixed_integer(cost, matrix, limits, cones.zero, chosen, gap, seconds)
        if outcome != "solved":
            return Choice(outcome)
        bound -= _SOLVER_TOLERANCE
        if task.minimizes_outage:
            bound = reference + np.log(bound) if bound > 0 else -np.inf
        else:
            bound = bound * unit + task.program.offset
        picked = np.zeros((count, len(self._levels)))
        picked[stream, level] = values[chosen]
        return Choice("solved", max(bound, self._floor), picked.argmax(axis=1), values[: len(scale)] * scale)

    def _linear_program(self) -> ConeProgram:
        program = self._task.program
        rows = [np.column_stack([program.matrix, program.limits])[: program.cones.linear], *self._cuts]
        if self._floor > -np.inf and program.cones.blocks and program.cost.any():
            rows.append(np.append(-program.cost, program.offset - self._floor)[None])  # few cuts may leave it unbounded
        stacked = np.vstack(rows)
        cones = Cones(program.cones.zero, len(stacked) - program.cones.zero)
        return replace(program, matrix=stacked[:, :-1], limits=stacked[:, -1], cones=cones)

    def _possible(self, box: Box, best: float) -> Flags:
        """For each stream and level, whether it lies in the box and keeps the stream's own outage low enough."""
        task, levels = self._task, self._levels
        log_gain = allowed_log_gain(task, task.rows.levels(best), shared=False) + 1e-8
        reach = reachable_nats(box.max_power, log_gain)
        low, high = box.min_nats * (1 - 1e-12), np.minimum(box.max_nats, reach) * (1 + 1e-12)
        return (levels >= low[:, None]) & (levels <= high[:, None]) & ~((levels == 0) & self._must_send[:, None])

    def _add_squares(self, model: ScaledProgram, stream: Indices, nats: Floats, chosen: Indices) -> None:
        """A sum of squares whose terms each hold one rate is linear in the choices, so it needs no cuts."""
        program, columns = self._task.program, self._task.rate.columns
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
            model.put(row, chosen, np.minimum(squares / size, _LARGEST_ENTRY))

    def _add_outage(
        self,
        model: ScaledProgram,
        box: Box,
        levels: Floats,
        limits: Floats,
        stream: Indices,
        nats: Floats,
        chosen: Indices,
    ) -> None:
        """Each stream's share is a variable, counted in units of the tightest row that it is in."""
        task, rows = self._task, self._task.rows
        log_unit = np.where(task.covered, rows.log_allowances(levels, shared=False), 0.0)
        shares = model.add_variables(len(log_unit))
        sums = model.add_rows("nonneg", 1.0 * ~rows.minimized)
        row, member = np.nonzero(rows.masks)
        model.put(sums[row], shares[member], np.exp(log_unit[member] - levels[row]))
        if task.minimizes_outage:
            model.put(sums[rows.minimized], model.add_variables(1, cost=1.0), -1.0)

        streams, counted = task.model[stream], task.covered[stream]
        power_scale = task.power.read(model.scale)

        def add_cut(share_weight: Floats, power_weight: Floats, least: Floats) -> None:
            cut = model.add_rows("nonneg", np.zeros(len(shares)))
            model.put(cut, shares, -share_weight)
            if task.power.free:
                model.put(cut, task.power.columns, -power_weight)
            model.put(cut[stream], chosen, np.where(counted, np.minimum(least, _LARGEST_ENTRY), 0.0))

        ones, zeros = np.ones(len(shares)), np.zeros(len(shares))
        add_cut(ones, zeros, saturating_exp(streams.log_hazards(box.max_power[stream], nats) - log_unit[stream]))
        if not task.power.free:
            return
        log_gain = allowed_log_gain(task, limits, shared=False)[stream] + 1e-8
        min_power = np.clip(needed_power(nats, log_gain), box.min_power[stream], box.max_power[stream])
        add_cut(zeros, ones, min_power / power_scale[stream])
        for log_prices in self._log_prices:
            log_ratio = np.clip(log_prices + np.log(power_scale) - log_unit, -12.0, 12.0)
            log_weight, power_weight = -np.maximum(log_ratio, 0.0), np.exp(np.minimum(log_ratio, 0.0))
            prices = Prices(log_weight - log_unit, power_weight / power_scale, zeros).where(stream)
            power = np.clip(streams.best_power(prices, nats), min_power, box.max_power[stream])
            add_cut(np.exp(log_weight), power_weight, prices.cost(streams, power, nats))
