"""The convex problems, in which only the powers or only the rates are free, as equations in one price."""

from typing import Any

import numpy as np

from ...._outage.logarithms import log_expm1, softplus
from ...._validation import Floats
from .batch import Allocations, Batch, log_sum
from .newton import Linearised, solve_for_price

SMALLEST_RATE = 1e-300
"""A smaller rate is reported as zero."""


def solve_convex(batch: Batch) -> Allocations:
    equations = PowerEquations(batch) if batch.free_power else RateEquations(batch)
    return equations.allocations(solve_for_price(equations))


class PowerEquations:
    """The state is −ln α, and the marginal is ln(−dH/dα)."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._at_unit_power = log_expm1(batch.total_rate / batch.count) - batch.stream_log_snr

    def points(self, index: Any) -> "PowerEquations":
        return PowerEquations(self._batch.points(index))

    def start(self) -> Floats:
        batch = self._batch
        if batch.goal == "outage":
            # At the mean of the marginals that an even split has, if the hazards were their leading monomials.
            order, even = batch.streams.diversity[:, None], -np.log(batch.total_power / batch.count)
            marginal = order * (self._at_unit_power + even) + (batch.streams.log_coefficient[:, None] + np.log(order))
            state = (marginal.max(axis=0) - marginal) / (order + 1)
            return state + (log_sum(-state)[0] - np.log(batch.total_power))
        return batch.streams.monomial_threshold(batch.log_bound - np.log(batch.count)) - self._at_unit_power

    def linearise(self, state: Floats) -> Linearised:
        batch, y = self._batch, state + self._at_unit_power
        if batch.goal == "outage":
            log_slope, elasticity = batch.streams.slopes(y)
            log_total, miss_slope = log_sum(-state)
            miss = np.log(batch.total_power) - log_total
        else:
            log_value, log_slope, elasticity = batch.streams.hazard(y)
            log_total = log_sum(log_value)[0]
            miss, miss_slope = log_total - batch.log_bound, np.exp(log_slope - log_total)
        log_slope += state
        return Linearised(log_slope, elasticity + 1, miss, miss_slope)

    def confine(self, state: Floats) -> None:
        """Nothing to do: the marginals' slopes are at least 2, so no step is wild."""

    def allocations(self, state: Floats) -> Allocations:
        power = np.exp(-state)
        if self._batch.goal == "outage":
            power *= self._batch.total_power / power.sum(axis=0)
        return Allocations(power, self._batch.evenly(self._batch.total_rate))


class RateEquations:
    """The state is ln(e^R − 1), and the marginal is ln(dH/dR) plus a constant.

    A stream of diversity order 1 has H = x, so its marginal is R − ln γ. It alone can be silent. Its state is R, which
    stands for silence when negative. These streams come first, and are called linear.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._linear = linear = int(np.searchsorted(batch.streams.diversity, 1, "right"))
        self._curved = batch.streams.only(slice(linear, None))
        self._log_snr = batch.stream_log_snr + np.log(batch.total_power / batch.count)
        # Prices are counted from where the strongest linear stream comes on, so that its rate can be tiny.
        self._origin = self._log_snr[:linear].max(axis=0) if linear else np.zeros(len(batch))
        self._offset = self._origin - self._log_snr[:linear]
        most = batch.log_bound if batch.goal == "rate" else 0.0  # at the best throughput, H ≤ R·dH/dR ≤ 1
        self._limit = batch.total_rate if batch.goal == "outage" else softplus(most + self._log_snr[:linear])

    def points(self, index: Any) -> "RateEquations":
        return RateEquations(self._batch.points(index))

    def start(self) -> Floats:
        batch, linear = self._batch, self._linear
        state = np.empty_like(self._log_snr)
        if batch.goal == "outage":
            even = batch.total_rate / batch.count
            state[:linear], state[linear:] = even, log_expm1(even)
        else:
            even = batch.likely_log_sum() - np.log(batch.count)
            state[:linear] = softplus(even + self._log_snr[:linear])
            state[linear:] = self._curved.monomial_threshold(even) + self._log_snr[linear:]
        return state

    def linearise(self, state: Floats) -> Linearised:
        batch, linear = self._batch, self._linear
        rate, sending = self._rates(state), state[:linear] > 0
        y = state[linear:] - self._log_snr[linear:]
        marginal, marginal_slope, miss_slope = np.empty((3, *state.shape))
        log_rise = state[linear:] - rate[linear:]  # of dR/d(state)
        rise = np.exp(log_rise)
        if batch.goal == "rate":
            log_value, log_slope, elasticity = self._curved.hazard(y)
            log_total = log_sum(np.vstack([log_expm1(rate[:linear]) - self._log_snr[:linear], log_value]))[0]
            log_total[~rate.any(axis=0)] = -np.inf
            miss = log_total - batch.log_bound
            miss_slope[:linear] = np.where(sending, np.exp(rate[:linear] - self._log_snr[:linear] - log_total), 0)
            miss_slope[linear:] = np.exp(log_slope - log_total)
        else:
            log_slope, elasticity = self._curved.slopes(y)
            total = rate.sum(axis=0)
            miss = np.log(total / batch.total_rate if batch.goal == "outage" else total)
            np.divide(sending, total, out=miss_slope[:linear])
            np.divide(rise, total, out=miss_slope[linear:])
        np.add(state[:linear], self._offset, out=marginal[:linear])
        np.add(log_slope - log_rise, self._origin, out=marginal[linear:])
        marginal_slope[:linear] = 1
        np.add(elasticity - 1, rise, out=marginal_slope[linear:])
        if batch.goal == "throughput":  # ln ΣR − S is greatest at the price 1/ΣR, which any one marginal stands for
            miss += marginal[-1] - self._origin
            miss_slope[-1] += marginal_slope[-1]
        return Linearised(marginal, marginal_slope, miss, miss_slope)

    def confine(self, state: Floats) -> None:
        np.minimum(state[: self._linear], self._limit, out=state[: self._linear])

    def allocations(self, state: Floats) -> Allocations:
        rate = self._rates(state)
        if self._batch.goal == "outage":
            rate *= self._batch.total_rate / rate.sum(axis=0)
        rate *= rate >= SMALLEST_RATE
        return Allocations(self._batch.evenly(self._batch.total_power), rate)

    def _rates(self, state: Floats) -> Floats:
        return np.concatenate([np.maximum(state[: self._linear], 0.0), softplus(state[self._linear :])])
