"""How each stream's hazard depends on its own power at each level of a rate table. Arrays are (levels, streams)."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..._outage.logarithms import masked_log, needed_power, saturating_exp
from ..._outage.separable import Prices, SeparableModel
from ..._validation import Floats
from ..program.cones import Flags
from ..proof.tolerances import SAME_SUM
from ..task import Task

_LEAST_SLOPE = 1e-3  # of ln H against ln α, on a floor


class LevelRanges(NamedTuple):
    """Where a better point than the best known may lie."""

    possible: Flags
    min_power: Floats
    max_power: Floats
    log_hazards: Floats
    """At the greatest power."""


class LevelTable(ABC):
    is_exact = True

    def __init__(self, task: Task, levels: Floats) -> None:
        self.task, self.nats = task, np.repeat(levels[:, None], len(task.model), axis=1)

    @abstractmethod
    def log_hazards(self, power: Floats) -> Floats: ...

    @abstractmethod
    def best_power(self, prices: Prices) -> Floats: ...

    @abstractmethod
    def least_power(self, log_allowances: Floats) -> Floats: ...

    def ranges(self, box: Box, log_allowances: Floats) -> LevelRanges:
        max_power = box.max_power + 0 * self.nats
        log_hazards = np.where(self.task.covered, self.log_hazards(max_power), -np.inf)
        possible = (self.nats >= box.min_nats * (1 - SAME_SUM)) & (self.nats <= box.max_nats * (1 + SAME_SUM))
        possible &= (log_hazards <= log_allowances) & (log_hazards < np.inf)
        min_power = np.clip(self.least_power(log_allowances), box.min_power, max_power)
        return LevelRanges(possible, min_power, max_power, log_hazards)

    def costs(self, prices: Prices, ranges: LevelRanges) -> Floats:
        """The least of w·H + p·α − q·R over the range of the power."""
        power = np.clip(self.best_power(prices), ranges.min_power, ranges.max_power)
        return prices.cost_with(self.log_hazards(power), power, self.nats)


class SeparableTable(LevelTable):
    def __init__(self, task: Task, model: SeparableModel, levels: Floats) -> None:
        super().__init__(task, levels)
        self._model = model

    def log_hazards(self, power: Floats) -> Floats:
        return self._model.log_hazards(power, self.nats)

    def best_power(self, prices: Prices) -> Floats:
        return self._model.best_power(prices, self.nats)

    def least_power(self, log_allowances: Floats) -> Floats:
        return needed_power(self.nats, self._model.log_gain_at(log_allowances))


class PowerLawTable(LevelTable):
    """H = H₀·(α/α₀)^−slope with the other powers held at α₀. It is exact only if the power is fixed."""

    def __init__(self, task: Task, levels: Floats, power: Floats) -> None:
        super().__init__(task, levels)
        self.is_exact, self._power = not (task.power.free and len(task.rows)), power
        if self.is_exact:
            self._log_hazards = task.model.log_hazards(power + 0 * self.nats, self.nats)
            self._slopes: Floats = np.ones(self.nats.shape)
            return
        self._power = np.where(power > 0, power, power.sum() / len(power) or 1.0)
        self._log_hazards, self._slopes = self._tangents(self._power, self.nats)
        if not power.all() and power.any():  # a stream that has no power does not interfere
            alone = self._tangents(power, self.nats * (power > 0))
            self._log_hazards, self._slopes = np.where(power > 0, alone, (self._log_hazards, self._slopes))

    def _tangents(self, power: Floats, nats: Floats) -> tuple[Floats, Floats]:
        found = self.task.model.rough().derivatives(power + 0 * nats, nats)
        return found.log_hazard, np.maximum(-np.diagonal(found.by_power, 0, -2, -1), _LEAST_SLOPE)

    def log_hazards(self, power: Floats) -> Floats:
        if self.is_exact:
            return self._log_hazards
        moved = self._log_hazards - self._slopes * masked_log(power / self._power, power > 0)
        return np.where((power <= 0) & (self.nats > 0), np.inf, moved)

    def best_power(self, prices: Prices) -> Floats:
        priced = (prices.power > 0) & (self._power > 0) & (not self.is_exact)
        log_ratio = prices.log_weight + np.where(self._log_hazards < np.inf, self._log_hazards, 0.0)
        log_ratio += np.log(self._slopes) - masked_log(prices.power * self._power, priced)
        return np.where(priced, self._power * np.exp(np.minimum(log_ratio / (1 + self._slopes), 300.0)), np.inf)

    def least_power(self, log_allowances: Floats) -> Floats:
        if self.is_exact:
            return 0 * self.nats
        limited = np.isfinite(log_allowances)
        log_ratio = (self._log_hazards - np.where(limited, log_allowances, 0.0)) / self._slopes
        return np.where(limited, saturating_exp(np.log(self._power) + log_ratio), 0.0)


def level_table(task: Task, levels: Floats, power: Floats) -> LevelTable:
    """An estimate is made around that power."""
    if task.power.free and isinstance(task.model, SeparableModel):
        return SeparableTable(task, task.model, levels)
    return PowerLawTable(task, levels, power)
