"""The convex problems, in which only the powers or only the rates are free, each as a market for `newton.clear`."""

from typing import Any

import numpy as np

from ..._outage.logarithms import log_expm1
from ..._validation import Floats
from .batch import Allocation, Batch, log_sum, softplus
from .law import law_of
from .newton import Linear, clear

SMALLEST_RATE = 1e-300
"""A smaller rate is reported as zero."""


def solve_convex(batch: Batch) -> Allocation:
    market = PowerMarket(batch) if batch.free_power else RateMarket(batch)
    return market.allocation(clear(market))


class PowerMarket:
    """The state is −ln α, and the marginal is ln(−dH/dα)."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._law = law_of(batch.shapes, batch.exact)
        self._at_unit_power = (log_expm1(batch.total_rate / len(batch.shapes)) - batch.log_snr) - batch.log_gains[
            :, None
        ]

    def points(self, index: Any) -> "PowerMarket":
        return PowerMarket(self._batch.points(index))

    def start(self) -> Floats:
        if self._batch.goal == "outage":
            return np.zeros_like(self._at_unit_power)
        return (
            self._law.monomial_threshold(self._batch.log_bound - np.log(len(self._at_unit_power))) - self._at_unit_power
        )

    def linearise(self, state: Floats) -> Linear:
        y = state + self._at_unit_power
        if self._batch.goal == "outage":
            log_slope, growth = self._law.slope(y)
            log_total, miss_slope = log_sum(-state)
            miss = np.log(self._batch.total_power) - log_total
        else:
            log_value, log_slope, growth = self._law.hazard(y)
            log_total = log_sum(log_value)[0]
            miss, miss_slope = log_total - self._batch.log_bound, np.exp(log_slope - log_total)
        log_slope += state
        return Linear(log_slope, growth + 1, miss, miss_slope)

    def confine(self, state: Floats) -> None:
        """Nothing to do: the marginals' slopes are at least 2, so no step is wild."""

    def allocation(self, state: Floats) -> Allocation:
        power = np.exp(-state)
        if self._batch.goal == "outage":
            power *= self._batch.total_power / power.sum(axis=0)
        return Allocation(power, self._batch.evenly(self._batch.total_rate))


class RateMarket:
    """The state is ln(e^R − 1), and the marginal is ln(dH/dR) plus a constant.

    A stream of shape 1 has H = x, so its marginal is R − ln γ. It alone can be silent. Its state is R, which
    stands for silence when negative. These streams come first, and are called flat.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._flat = flat = int(np.searchsorted(batch.shapes, 1, "right"))
        self._law = law_of(batch.shapes[flat:], batch.exact)
        self._log_snr = batch.stream_log_snr + np.log(batch.total_power / len(batch.shapes))
        # Prices are counted from where the strongest flat stream comes on, so that its rate can be tiny.
        self._origin = self._log_snr[:flat].max(axis=0) if flat else np.zeros(len(batch))
        self._flat_offset = self._origin - self._log_snr[:flat]
        by_outage = batch.goal == "rate"
        self._flat_limit = softplus(batch.log_bound + self._log_snr[:flat]) if by_outage else batch.total_rate

    def points(self, index: Any) -> "RateMarket":
        return RateMarket(self._batch.points(index))

    def start(self) -> Floats:
        batch, flat = self._batch, self._flat
        state = np.empty_like(self._log_snr)
        if batch.goal == "outage":
            even = batch.total_rate / len(state)
            state[:flat], state[flat:] = even, log_expm1(even)
        else:
            even = batch.log_bound - np.log(len(state))
            state[:flat] = softplus(even + self._log_snr[:flat])
            state[flat:] = self._law.monomial_threshold(even) + self._log_snr[flat:]
        return state

    def linearise(self, state: Floats) -> Linear:
        batch, flat = self._batch, self._flat
        rate = self._rates(state)
        y = state[flat:] - self._log_snr[flat:]
        marginal, marginal_slope, miss_slope = np.empty((3, *state.shape))
        log_rise = state[flat:] - rate[flat:]  # of dR/d(state)
        rise = np.exp(log_rise)
        if batch.goal == "outage":
            log_slope, growth = self._law.slope(y)
            total = rate.sum(axis=0)
            miss = np.log(total / batch.total_rate)
            np.divide(state[:flat] > 0, total, out=miss_slope[:flat])
            np.divide(rise, total, out=miss_slope[flat:])
        else:
            log_value, log_slope, growth = self._law.hazard(y)
            log_total = log_sum(np.vstack([log_expm1(rate[:flat]) - self._log_snr[:flat], log_value]))[0]
            log_total[~rate.any(axis=0)] = -np.inf
            miss = log_total - batch.log_bound
            miss_slope[:flat] = np.where(state[:flat] > 0, np.exp(rate[:flat] - self._log_snr[:flat] - log_total), 0)
            miss_slope[flat:] = np.exp(log_slope - log_total)
        np.add(state[:flat], self._flat_offset, out=marginal[:flat])
        log_slope -= log_rise
        np.add(log_slope, self._origin, out=marginal[flat:])
        marginal_slope[:flat] = 1
        np.add(growth - 1, rise, out=marginal_slope[flat:])
        return Linear(marginal, marginal_slope, miss, miss_slope)

    def confine(self, state: Floats) -> None:
        np.minimum(state[: self._flat], self._flat_limit, out=state[: self._flat])

    def allocation(self, state: Floats) -> Allocation:
        rate = self._rates(state)
        if self._batch.goal == "outage":
            rate *= self._batch.total_rate / rate.sum(axis=0)
        rate *= rate >= SMALLEST_RATE
        return Allocation(self._batch.evenly(self._batch.total_power), rate)

    def _rates(self, state: Floats) -> Floats:
        return np.concatenate([np.maximum(state[: self._flat], 0.0), softplus(state[self._flat :])])
