"""Models whose streams do not interfere and are convex enough to be priced one at a time."""

from abc import abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._validation import Floats
from .box import Box
from .logarithms import log_expm1, masked_log, rate_elasticity, reachable_nats
from .model import Derivatives, OutageModel


class Hazard(NamedTuple):
    """A stream's hazard H at y = ln x, where x is the gain that it needs."""

    log_value: Floats
    """ln H."""
    log_slope: Floats
    """ln(x H′), where x H′ = dH/dy."""
    slope_elasticity: Floats
    """The derivative of `log_slope` by y. It is at least 1."""


class Prices(NamedTuple):
    """Of a stream's cost w·H + p·α − q·R."""

    log_weight: Floats
    """ln w."""
    power: Floats
    """p."""
    rate: Floats
    """q."""

    def cost(self, model: OutageModel, power: Floats, nats: Floats) -> Floats:
        return self.cost_with(model.log_hazards(power, nats), power, nats)

    def cost_with(self, log_hazards: Floats, power: Floats, nats: Floats) -> Floats:
        log_hazards = np.where(self.log_weight > -np.inf, log_hazards, 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.exp(self.log_weight + log_hazards) + self.power * power - self.rate * nats
        return np.where(np.isnan(total), -np.inf, total)

    def where(self, index: Any) -> "Prices":
        return Prices(*(part[index] for part in self))


class SeparableModel(OutageModel):
    """Each hazard is a function of that stream's own x = (e^R − 1)/(αγ), with ln H concave in ln x.

    H is convex in α at a fixed R, and in R at a fixed α. So with either fixed a KKT point is the optimum.
    """

    is_coupled = False
    log_snr: Floats
    """ln γ of each stream, less the gap to capacity."""

    @abstractmethod
    def __getitem__(self, streams: Any) -> Self:
        """The model of those streams alone."""

    @abstractmethod
    def hazard(self, log_threshold: Floats) -> Hazard: ...

    def slopes(self, log_threshold: Floats) -> tuple[Floats, Floats]:
        """`log_slope` and `slope_elasticity` of `hazard`, which may cost less without its value."""
        return self.hazard(log_threshold)[1:]

    @abstractmethod
    def log_gain_at(self, log_hazard: Floats) -> Floats:
        """ln γx at which ln H has that value, which may be infinite."""

    @abstractmethod
    def best_rate(self, prices: Prices, power: Floats) -> Floats:
        """The R ≥ 0 of least cost at each power."""

    @abstractmethod
    def best_power(self, prices: Prices, nats: Floats) -> Floats:
        """The α ≥ 0 of least cost at each rate."""

    @abstractmethod
    def interior_minimum(self, prices: Prices) -> tuple[Floats, Floats]:
        """The power and rate at the cost's one local minimum other than silence. If it has none, any allocation."""

    @abstractmethod
    def best_responses(self, prices: Prices, box: Box, free_power: bool, free_rate: bool) -> tuple[Floats, Floats]:
        """Powers and rates, one row for each candidate, among which lies every stream's least cost on its box."""

    @abstractmethod
    def interchangeable(self) -> NDArray[np.bool_]:
        """For each pair of streams, whether they can trade their powers and rates with no change of hazard."""

    def log_threshold(self, power: Floats, nats: Floats) -> Floats:
        """ln x, for positive powers and rates."""
        return log_expm1(nats) - np.log(power) - self.log_snr

    def log_hazards(self, power: Floats, nats: Floats) -> Floats:
        sent, powered = nats > 0, power > 0
        log_value = self.hazard(self.log_threshold(np.where(powered, power, 1.0), np.where(sent, nats, 1.0))).log_value
        return np.where(sent, np.where(powered, log_value, np.inf), -np.inf)

    def derivatives(self, power: Floats, nats: Floats) -> Derivatives:
        sent, count = nats > 0, len(self)
        nats, each = np.where(sent, nats, 1.0), np.arange(count)
        hazard = self.hazard(log_expm1(nats) - masked_log(power, sent) - self.log_snr)
        slope, by_rate = np.exp(hazard.log_slope - hazard.log_value) * sent, rate_elasticity(nats)

        def curvature(weights: Floats) -> Floats:
            bend = weights * slope * (hazard.slope_elasticity - slope)
            matrix = np.zeros((*bend.shape[:-1], 2 * count, 2 * count))
            matrix[..., each, each] = bend
            matrix[..., each, each + count] = matrix[..., each + count, each] = -bend * by_rate
            of_rate = weights * slope * by_rate * (1 + nats - by_rate)
            matrix[..., each + count, each + count] = bend * by_rate**2 + of_rate
            return matrix

        by_power = np.zeros((*slope.shape, count))
        by_power[..., each, each] = -slope
        return Derivatives(np.where(sent, hazard.log_value, -np.inf), by_power, slope * by_rate, curvature)

    def reachable_rates(self, power: Floats, log_hazard: Floats) -> Floats:
        return reachable_nats(power, self.log_gain_at(log_hazard))
