"""The best powers at given rates for a batch of points, where one price of power settles them all.

That is so on a separable model with one outage row over all streams, and either one budget or a cost on the powers.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._outage.logarithms import log_expm1, masked_log, saturating_exp
from ..._outage.separable import Prices, SeparableModel
from ..._roots import increasing_root
from ..._validation import Floats
from ..program.cones import Flags
from ..proof.tolerances import SAME_SUM
from ..task import MAX_POWER, Task
from .enumeration import LARGEST_ENTRY, hazard_table

_LOG_PRICES = (-600.0, 600.0)  # keeps every product a float
_SETTLED = 1e-8  # Newton's last step squares this
_MET = 1e-10  # how far a root may leave its constraint


class Split(NamedTuple):
    log_price: Floats
    """ln π, where each power is the least of H + π·weight·α."""
    power: Floats
    value: Floats
    """As `Point.value`; infinite if the constraints cannot be met."""


@dataclass(frozen=True)
class PowerSplit:
    """The arrays have a row for each point."""

    task: Task
    model: SeparableModel
    weights: Floats
    """Of the powers, in the budget or the cost."""
    gain: Floats
    """Each stream's SNR over that in `model`."""
    min_power: Floats
    max_power: Floats
    budget: Floats
    log_bound: Floats

    @staticmethod
    def fits(task: Task) -> bool:
        program, power = task.program, task.power.columns
        on_power, budgets = np.any(program.matrix[:, power], axis=1), _budget_rows(task)
        weights = np.vstack(
            [program.matrix[budgets][:, power], *([program.cost[power]] if program.cost[power].any() else [])]
        )
        is_mixed = (on_power & program.matrix[:, task.rate.columns].any(axis=1)).any() or (
            program.cost[power].any() and program.cost[task.rate.columns].any()
        )
        is_plain = not is_mixed and not on_power[: program.cones.zero].any()
        has_one_price = len(weights) == 1 and (weights > 0).all()
        return bool(is_plain and has_one_price and len(task.rows) == 1 and task.covered.all())

    @classmethod
    def of(cls, task: Task, model: SeparableModel, limits: Floats, log_bound: Floats) -> "PowerSplit":
        assert isinstance(task.model, SeparableModel)
        program, power, budgets = task.program, task.power.columns, _budget_rows(task)
        weights = program.matrix[budgets][0, power] if budgets.any() else program.cost[power]
        budget = limits[:, budgets][:, 0] if budgets.any() else np.full(len(limits), np.inf)
        entries, ends = _own_bounds(task, limits)
        low = np.where(entries < 0, ends, 0.0).max(axis=1)
        high = np.minimum(np.where(entries > 0, ends, MAX_POWER).min(axis=1), budget[:, None] / weights)
        gain = np.broadcast_to(np.exp(model.log_snr - task.model.log_snr), low.shape)
        return cls(task, task.model, weights, gain, low, high, budget, log_bound)

    def at(self, points: Any) -> "PowerSplit":
        names = ("gain", "min_power", "max_power", "budget", "log_bound")
        return replace(self, **{name: getattr(self, name)[points] for name in names})

    @property
    def has_budget(self) -> bool:
        return not self.task.program.cost[self.task.power.columns].any()

    @property
    def even_power(self) -> Floats:
        even = self.budget[:, None] / self.weights.sum() if self.has_budget else 1.0
        return np.clip(even, self.min_power, self.max_power)

    def log_hazards(self, power: Floats, nats: Floats) -> Floats:
        return self.model.log_hazards(np.minimum(power, MAX_POWER / np.maximum(self.gain, 1.0)) * self.gain, nats)

    def solve(self, nats: Floats) -> Split:
        """The powers that spend the budget, or else that just meet the outage bound."""

        def miss(log_price: Floats) -> tuple[Floats, Floats]:
            power = self._response(log_price, nats)
            log_hazards, log_slopes, elasticities = self._hazards(power, nats)
            falls = ((power > self.min_power) & (power < self.max_power)) / (1 + elasticities)  # −d ln α / d ln π
            if self.has_budget:
                spent = power @ self.weights
                return np.log(self.budget / spent), (power * falls) @ self.weights / spent
            total = np.logaddexp.reduce(log_hazards, axis=1)
            return total - self.log_bound, (np.exp(log_slopes - total[:, None]) * falls).sum(axis=1)

        start = np.logaddexp.reduce(self._hazards(self.even_power, nats)[1], axis=1) - np.log(
            self.even_power @ self.weights
        )
        log_price = increasing_root(miss, np.nan_to_num(start), _SETTLED, *_LOG_PRICES)
        power, program = self._response(log_price, nats), self.task.program
        excess = np.logaddexp.reduce(self.log_hazards(power, nats), axis=1) - self.log_bound
        met = (power @ self.weights <= self.budget * (1 + _MET)) & (self.min_power <= self.max_power).all(axis=1)
        if self.task.minimizes_outage:
            return Split(log_price, power, np.where(met, excess, np.inf))
        value = power @ program.cost[self.task.power.columns] + nats @ program.cost[self.task.rate.columns]
        return Split(log_price, power, np.where(met & (excess <= _MET), value + program.offset, np.inf))

    def cut(self, log_price: Floats, nats: Floats, log_unit: Floats) -> Floats:
        """From Σ H + π·Σ weight·α ≥ Σ of its least at each level, a table (points, streams, levels).

        It is under a minimised outage, in units of exp(`log_unit`), or under a cost on the powers. Otherwise it is at
        most 0 wherever the outage bound and the budget can both be met.
        """
        power, streams = self._response(log_price, nats), len(self.weights)
        log_hazards = self.log_hazards(power, nats)
        if self.has_budget:
            log_scale = (self.log_bound + log_unit)[:, None]
            spent = (power * self.weights - (1 + SAME_SUM) * self.budget[:, None] / streams) / self.budget[:, None]
            price = hazard_table((log_price + np.log(self.budget))[:, None], log_scale)
            table = hazard_table(log_hazards, log_scale) + price * spent
            table -= (not self.task.minimizes_outage) * (1 + _MET) / streams
        else:
            allowed = hazard_table(self.log_bound, log_price)[:, None]
            table = hazard_table(log_hazards, log_price[:, None]) + power * self.weights
            table += (self.task.program.offset - allowed) / streams
        return table.clip(None, LARGEST_ENTRY).transpose(1, 2, 0)

    def multipliers(self, split: Split, nats: Floats, limits: Floats, solved: Flags) -> tuple[Floats, Floats]:
        """Of the program's rows and the outage row. A cost on the rates alone leaves them all 0."""
        task, duals, outage_duals = self.task, np.zeros(limits.shape), np.zeros((len(limits), 1))
        if task.program.cost[task.rate.columns].any():
            return duals, outage_duals
        own, power, log_price = self.at(solved), split.power[solved], split.log_price[solved]
        log_hazards, log_slopes, _ = own._hazards(power, nats[solved])
        total = np.logaddexp.reduce(log_hazards, axis=1)
        if self.has_budget:
            binds = power @ self.weights >= own.budget * (1 - _MET)
            log_weight, price = -total, saturating_exp(log_price - total) * binds
        else:
            log_weight, price = np.where(total >= own.log_bound - _MET, -log_price, -np.inf), np.ones(len(power))
        gains = np.exp(log_weight[:, None] + log_slopes - masked_log(power, power > 0))
        # A lone stream that spends the whole budget is at its greatest power, and sets the price itself.
        lone = power * self.weights >= own.budget[:, None] * (1 - _MET)
        price = np.where(lone.any(axis=1), (gains * lone / self.weights).sum(axis=1), price)
        entries, ends = _own_bounds(task, limits[solved])
        wanted = np.where(
            ends == power[:, None], (gains - price[:, None] * self.weights)[:, None] * np.sign(entries), 0.0
        )
        wanted *= np.cumsum(wanted > 0, axis=1) == 1
        found = (wanted.clip(0) / np.where(entries, np.abs(entries), 1.0)).sum(axis=2)
        found[:, _budget_rows(task)] = price[:, None]
        duals[solved], outage_duals[solved, 0] = found, np.exp(log_weight + total)
        return duals, outage_duals

    def _response(self, log_price: Floats, nats: Floats) -> Floats:
        prices = Prices(-log_price[:, None], self.weights / self.gain, np.zeros(1))
        return np.clip(self.model.best_power(prices, nats) / self.gain, self.min_power, self.max_power)

    def _hazards(self, power: Floats, nats: Floats) -> tuple[Floats, Floats, Floats]:
        sent = (nats > 0) & (power > 0)
        log_threshold = log_expm1(np.where(sent, nats, 1.0)) - masked_log(power * self.gain, sent) - self.model.log_snr
        log_value, log_slope, elasticity = self.model.hazard(log_threshold)
        return np.where(sent, log_value, -np.inf), np.where(sent, log_slope, -np.inf), elasticity


def _budget_rows(task: Task) -> Flags:
    return np.count_nonzero(task.program.matrix[:, task.power.columns], axis=1) > 1


def _own_bounds(task: Task, limits: Floats) -> tuple[Floats, Floats]:
    """Each row's entries if it bounds one power, (rows, streams); and those bounds, (points, rows, streams)."""
    entries = task.program.matrix[:, task.power.columns] * ~_budget_rows(task)[:, None]
    return entries, limits[:, :, None] / np.where(entries, entries, np.nan)
