"""Many standard problems that share their outage model and differ in SNR and in what they demand.

Rates are in nats, S is the sum of the streams' hazards H, and y = ln x is the gain that a stream needs.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ...._outage.separable import Hazard, SeparableModel
from ...._validation import Floats

Goal = Literal["outage", "power", "rate", "throughput"]
_FAR_BELOW = -600.0  # a y at which every hazard is its leading monomial to rounding


class Streams(NamedTuple):
    """A separable model for arrays with a row for each stream, and the monomials c·x^k that its hazards start as."""

    model: SeparableModel
    diversity: Floats
    log_coefficient: Floats

    @classmethod
    def of(cls, model: SeparableModel) -> Self:
        start = model.hazard(np.full(len(model), _FAR_BELOW))
        return cls(model, start.slope_elasticity, start.log_value - start.slope_elasticity * _FAR_BELOW)

    def only(self, index: Any) -> "Streams":
        return Streams(self.model[index], self.diversity[index], self.log_coefficient[index])

    def hazard(self, y: Floats) -> Hazard:
        return Hazard(*(part.T for part in self.model.hazard(y.T))) if len(y) else Hazard(y, y, y)

    def slopes(self, y: Floats) -> tuple[Floats, ...]:
        return tuple(part.T for part in self.model.slopes(y.T)) if len(y) else (y, y)

    def monomial_threshold(self, log_hazard: Floats) -> Floats:
        """The y at which the leading monomial has that logarithm."""
        return (log_hazard - self.log_coefficient[:, None]) / self.diversity[:, None]


@dataclass(frozen=True, eq=False)
class Batch:
    """`goal` is optimised while the other totals are bounded. What is not free is split evenly."""

    goal: Goal
    free_power: bool
    free_rate: bool
    streams: Streams
    log_snr: Floats
    """What each point adds to the model's ln γ. The next three are also for each point."""
    total_power: Floats
    total_rate: Floats
    log_bound: Floats
    """The bound on ln S."""

    def __len__(self) -> int:
        return len(self.log_snr)

    @property
    def count(self) -> int:
        return len(self.streams.diversity)

    @property
    def is_joint(self) -> bool:
        return self.free_power and self.free_rate

    @property
    def budgets(self) -> tuple[str, ...]:
        """The totals that are bounded or fixed."""
        return (
            ("power",) if self.goal == "throughput" else tuple(n for n in ("outage", "power", "rate") if n != self.goal)
        )

    @property
    def stream_log_snr(self) -> Floats:
        return self.streams.model.log_snr[:, None] + self.log_snr

    def points(self, index: Any) -> "Batch":
        names = ("log_snr", "total_power", "total_rate", "log_bound")
        return replace(self, **{name: getattr(self, name)[index] for name in names})

    def on_streams(self, index: Any) -> "Batch":
        return replace(self, streams=self.streams.only(index))

    def evenly(self, total: Floats) -> Floats:
        return np.broadcast_to(total / self.count, (self.count, len(self)))

    def likely_log_sum(self) -> Floats:
        """About the ln S of the answer, where the rate is what is sought."""
        if self.goal != "throughput":
            return self.log_bound
        return -np.log1p(np.maximum(self.log_snr + self.streams.model.log_snr.max() + np.log(self.total_power), 0.0))


class Allocations(NamedTuple):
    """NaN where nothing was found."""

    power: Floats
    rate: Floats


def log_sum(logs: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the sum over the streams, and each stream's part of that sum."""
    peak = logs.max(axis=0)
    parts = logs - peak
    np.exp(parts, out=parts)
    total = parts.sum(axis=0)
    parts *= 1 / total
    return peak + np.log(total), parts


def dot(first: Floats, second: Floats) -> Floats:
    """The sum over the streams of a product."""
    return np.einsum("ij,ij->j", first, second)
