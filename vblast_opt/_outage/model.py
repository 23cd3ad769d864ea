"""The one interface through which everything else learns the outage.

A stream with outage P has the cumulative hazard H = −ln(1 − P), so that the hazards of independent streams add up.
Stream i's hazard may depend on every power, but on no rate other than its own, with which it rises. Powers are α, rates
are in nats, and the last axis of an array runs over the streams. Any axes before it make a batch.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._link.channels.channel import Accuracy
from .._roots import increasing_root
from .._validation import Floats

HOPELESS = 18.0  # ln H beyond which its curvature is lost in rounding
_LINEAR_BELOW = -40.0  # where 1 − exp(−S) equals S to rounding
_LOG_RATE_RANGE = (-690.0, 11.5)  # from the least float to about 10⁵ nats


@dataclass(frozen=True)
class OutageScale:
    """Converts between an outage P and S, a sum of hazards, which is what the solvers bound.

    P = 1 − exp(−S) if `saturates`, as in equation 4. Otherwise P = S: equation 6, or on the exact model an upper
    bound that holds however the streams' gains depend on one another.
    """

    saturates: bool

    def log_outage(self, log_sum: Any) -> Any:
        if not self.saturates:
            return log_sum
        total = np.exp(np.clip(log_sum, _LINEAR_BELOW, 700.0))
        near_one = np.log1p(-np.exp(-np.maximum(total, 0.5)))
        return np.where(log_sum < _LINEAR_BELOW, log_sum, np.where(total > 0.5, near_one, np.log(-np.expm1(-total))))

    def log_sum(self, outage: Any) -> Any:
        return np.log(-np.log1p(-outage) if self.saturates else outage)

    def log_derivative(self, log_sum: Any) -> Any:
        """ln(dP / d ln S)."""
        return log_sum - np.exp(np.minimum(log_sum, 700.0)) if self.saturates else log_sum


def log_hazard_of(log_outage: Any, log_success: Any) -> Any:
    """ln H from ln P and ln(1 − P), each used where it is the smaller, and so the more precise."""
    outage = np.exp(np.clip(log_outage, _LINEAR_BELOW, -0.1))
    from_outage = log_outage + np.log(-np.log1p(-outage) / outage)
    return np.where(log_outage < log_success, from_outage, np.log(np.maximum(-log_success, 0.1)))


class Derivatives(NamedTuple):
    """Of each stream's ln H, by the logarithms of the powers and the rates. All are 0 for a silent stream."""

    log_hazard: Floats
    """(..., n)."""
    by_power: Floats
    """(..., n, n), of stream i by ln αⱼ. Where αⱼ = 0, it is by αⱼ itself."""
    by_rate: Floats
    """(..., n), of each stream by its own ln R."""
    curvature: Callable[[Floats], Floats]
    """From weights (..., n) to Σ weightᵢ·∇² ln Hᵢ, (..., 2n, 2n): by each ln α, then each ln R. It is 0 at α = 0."""


class OutageModel(ABC):
    """What every model gives. What only some can give is in the subclasses, which the solvers test for."""

    accuracy: Accuracy = "exact"
    system_scale = OutageScale(saturates=True)
    """How the hazards of all streams make the system's outage. `stream_scale` is for one stream's own."""
    stream_scale = OutageScale(saturates=True)
    is_coupled = True
    """Whether a stream's hazard may depend on another's power."""
    has_continuous_rates = True
    """Whether it is defined at every rate, and not only at a table's."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of streams."""

    @abstractmethod
    def log_hazards(self, power: Floats, nats: Floats) -> Floats:
        """ln H of each stream: −∞ if it is silent, and +∞ if it has a rate but no power."""

    @abstractmethod
    def derivatives(self, power: Floats, nats: Floats) -> Derivatives:
        """Every stream that has a rate must have power."""

    def reported_log_hazards(self, power: Floats, nats: NDArray[np.longdouble]) -> Floats:
        """`log_hazards` of one allocation, as precisely as the model can give them, whatever that costs."""
        return self.log_hazards(power, nats.astype(float))

    @abstractmethod
    def log_entry_slopes(self, power: Floats) -> Floats:
        """ln dH/dR at R = 0 for each stream: −∞ if its first rate is free, and +∞ if H jumps there or α = 0."""

    def reachable_rates(self, power: Floats, log_hazard: Floats) -> Floats:
        """The greatest rate at which each stream has at most that finite ln H; 0 if there is none."""
        power, log_hazard = np.broadcast_arrays(power, log_hazard)
        least, powered = _LOG_RATE_RANGE[0], power > 0
        able = powered & (self.log_hazards(power, np.exp(least) * powered) <= log_hazard)

        def excess(log_rate: Floats) -> tuple[Floats, Floats]:
            value, slope = self._rate_slopes(power, np.exp(log_rate) * able)
            return np.where(able, value - log_hazard, 0.0), np.where(able, slope, 1.0)

        return np.exp(increasing_root(excess, np.zeros(power.shape), 1e-7, *_LOG_RATE_RANGE)) * able

    def rough(self) -> "OutageModel":
        """A cheaper model with about the same optimum, on which to search before the last steps; or this one."""
        return self

    def _rate_slopes(self, power: Floats, nats: Floats) -> tuple[Floats, Floats]:
        found = self.derivatives(power, nats)
        return found.log_hazard, found.by_rate


class SweptModel(OutageModel):
    """A model that can stand for its link at many SNRs at once, one for each point of a batch."""

    @abstractmethod
    def shifted(self, log_snr: Floats, log_gap: Floats) -> Self:
        """The model with its SNR and its gap to capacity raised by these, (points,), for allocations (points, n)."""
