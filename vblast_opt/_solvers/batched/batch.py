"""Many standard problems that share their gain laws and differ in SNR and in what they demand.

Throughout this package a per-stream array has one row for each stream and one column for each point, so that NumPy's
inner loops run over the points. Rates are in nats, and S is the sum of the streams' shares of the outage.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._validation import Floats

Quantity = Literal["outage", "power", "rate"]


@dataclass(frozen=True, eq=False)
class Batch:
    """`goal` is optimised while the other two totals are bounded. What is not free is split evenly."""

    goal: Quantity
    free_power: bool
    free_rate: bool
    exact: bool
    shapes: Floats
    log_gains: Floats
    """For each stream, ln γ less `log_snr`."""
    log_snr: Floats
    """For each point, as are the next two."""
    total_rate: Floats
    log_bound: Floats
    """The bound on ln S."""
    total_power: float

    def __len__(self) -> int:
        return len(self.log_snr)

    @property
    def is_joint(self) -> bool:
        return self.free_power and self.free_rate

    @property
    def stream_log_snr(self) -> Floats:
        return self.log_gains[:, None] + self.log_snr

    def points(self, index: Any) -> "Batch":
        return replace(
            self, log_snr=self.log_snr[index], total_rate=self.total_rate[index], log_bound=self.log_bound[index]
        )

    def streams(self, index: Any) -> "Batch":
        return replace(self, shapes=self.shapes[index], log_gains=self.log_gains[index])

    def evenly(self, total: Any) -> Floats:
        """A total for each point, split evenly over the streams."""
        return np.broadcast_to(total / len(self.shapes), (len(self.shapes), len(self)))


class Allocation(NamedTuple):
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


def softplus(values: Floats) -> Floats:
    """ln(1 + e^u), several times faster than `numpy.logaddexp`."""
    result = np.minimum(values, 700.0)
    np.log1p(np.exp(result, out=result), out=result)
    return np.maximum(result, values, out=result)


def dot(first: Floats, second: Floats) -> Floats:
    """The sum over the streams of a product."""
    return np.einsum("ij,ij->j", first, second)
