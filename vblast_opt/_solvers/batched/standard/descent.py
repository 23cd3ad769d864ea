"""A local optimum of a joint problem with every stream on.

With y = ln x and q = 1 − e^(−R), the KKT equations say that each stream's power marginal, ln(x H′/α), is ln λ and
its rate marginal, ln(x H′/q), is ln ν. At the best power, the rate marginal first falls and then rises with R, and an
optimum may have streams on the falling side. So the rates take Newton's step wherever the problem as a whole curves
upward, and a step downhill elsewhere. After each, the powers are fitted to the new rates, which is a convex problem.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._outage.logarithms import log_expm1, softplus
from ...._validation import Floats
from .batch import Allocations, Batch, dot, log_sum

_SETTLED = 1e-7  # Newton's last step squares this
_STEPS = 60
_COLLAPSES = 3


def descend(batch: Batch, split: Floats) -> Allocations:
    """Start with the rates in proportion to `split`. NaN where the descent switches a stream off."""
    rate, y = _start(batch, split[:, None] / split.sum())
    found = Allocations(*np.full((2, *rate.shape), np.nan))
    left, collapses = np.arange(len(batch)), np.zeros(len(batch), int)
    log_snr = batch.stream_log_snr
    rise = -np.expm1(-rate)
    log_power = rate + np.log(rise) - y - log_snr
    for count in range(_STEPS):
        equations = _JointEquations(batch, rate, rise, log_power, y)
        step, convex = equations.rate_step()
        shrinking = (-step / rate).max(axis=0)
        if count:  # the first step only fits the powers
            rate = rate + step / np.maximum(2 * shrinking, 1.0)  # no rate loses more than half of itself
            collapses += ~convex & (shrinking > 0.5)
        rise = -np.expm1(-rate)
        at_unit_power = rate + np.log(rise) - log_snr
        y = y + equations.threshold_step(at_unit_power - log_power - y)
        log_power = at_unit_power - y

        settled = (equations.error < _SETTLED) & (count > 0)
        going = ~settled & (collapses < _COLLAPSES) & np.isfinite(equations.error)
        if going.all():
            continue
        found.rate[:, left[settled]] = rate[:, settled]
        found.power[:, left[settled]] = np.exp(log_power[:, settled])
        kept = np.flatnonzero(going)
        if not len(kept):
            break
        batch, left, collapses = batch.points(kept), left[kept], collapses[kept]
        rate, rise, y, log_power, log_snr = (array.take(kept, 1) for array in (rate, rise, y, log_power, log_snr))
    return found


def _start(batch: Batch, split: Floats) -> tuple[Floats, Floats]:
    """Rates, and thresholds that about meet another budget."""
    streams, total_rate = batch.count, batch.total_rate
    log_snr = batch.stream_log_snr + np.log(batch.total_power / streams)
    if batch.goal != "outage":
        y = batch.streams.monomial_threshold(batch.likely_log_sum() - np.log(streams))
        if batch.goal == "power":
            return split * total_rate, y
        total_rate = softplus(y + log_snr).sum(axis=0)
    return split * total_rate, log_expm1(split * total_rate) - log_snr


class _Budget(NamedTuple):
    """A budget to first order, with the powers fitted: by_gain·d ln(e^R − 1) + by_price·ln λ + own·ln ν = need."""

    by_gain: Floats
    by_price: Floats
    need: Floats
    own: float = 0.0


class _JointEquations:
    """The KKT equations, linearised at one allocation."""

    def __init__(self, batch: Batch, rate: Floats, rise: Floats, log_power: Floats, y: Floats) -> None:
        if "outage" in batch.budgets:
            log_value, log_slope, elasticity = batch.streams.hazard(y)
        else:
            log_slope, elasticity = batch.streams.slopes(y)
        self._rise = rise
        self._response = response = 1 / (elasticity + 1)  # of y to the price of power
        # Prices are counted from the mean marginals, so that small residuals keep their digits.
        self._power_marginal, self._rate_marginal = log_slope - log_power, log_slope - np.log(rise)
        log_rate_price = self._rate_marginal.mean(axis=0)
        self._power_marginal -= self._power_marginal.mean(axis=0)
        self._rate_marginal -= log_rate_price
        self._budgets: list[_Budget] = []
        misses = [np.abs(self._power_marginal).max(axis=0), np.abs(self._rate_marginal).max(axis=0)]
        if "power" in batch.budgets:
            log_total, parts = log_sum(log_power)
            misses.append(np.log(batch.total_power) - log_total)
            weighted = parts * response
            self._budgets.append(
                _Budget(parts - weighted, -weighted.sum(0), misses[-1] - dot(weighted, self._power_marginal))
            )
        if "outage" in batch.budgets:
            log_total = log_sum(log_value)[0]
            misses.append(batch.log_bound - log_total)
            weighted = np.exp(log_slope - log_total) * response
            self._budgets.append(_Budget(weighted, weighted.sum(0), misses[-1] + dot(weighted, self._power_marginal)))
        if "rate" in batch.budgets:
            misses.append(1 - rate.sum(axis=0) / batch.total_rate)
            self._budgets.append(_Budget(rise / batch.total_rate, np.zeros(len(batch)), misses[-1]))
        if batch.goal == "throughput":  # ν·ΣR = 1
            total = rate.sum(axis=0)
            misses.append(-np.log(total) - log_rate_price)
            self._budgets.append(_Budget(rise / total, np.zeros(len(batch)), misses[-1], 1.0))
        self._far = (misses[1] > 0.1) & ("rate" in batch.budgets)  # where the total is fixed, a step is an exchange
        self.error = np.abs(misses).max(axis=0)

    def threshold_step(self, gain_step: Floats) -> Floats:
        """The change in y that fits the powers to a change in ln(e^R − 1)."""
        by_gain, by_price, need, _ = self._budgets[0]
        power_price = (need - dot(by_gain, gain_step)) / by_price
        return (power_price - self._power_marginal + gain_step) * self._response

    def rate_step(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The step, and whether the problem curves upward along its budgets."""
        rise, response = self._rise, self._response
        slope = 1 - response / rise
        convex = _curves_upward(rise, response, slope)
        # Elsewhere Newton's step leads to a saddle, and a positive slope makes it a step downhill.
        give = 1 / np.where(convex, slope, np.maximum(np.abs(slope), 0.2))
        # d ln(e^R − 1) = by_rate_price · ln ν − by_power_price · ln λ − fixed: two equations in the prices remain.
        by_rate_price = give / rise
        by_power_price = by_rate_price * (1 - response)
        fixed = by_rate_price * self._rate_marginal - by_power_price * self._power_marginal
        (a, b, e), (c, d, f) = (
            (own + dot(by_gain, by_rate_price), by_price - dot(by_gain, by_power_price), need + dot(by_gain, fixed))
            for by_gain, by_price, need, own in self._budgets
        )
        rate_price, power_price = (e * d - b * f) / (a * d - b * c), (a * f - e * c) / (a * d - b * c)
        step = rise * (by_rate_price * rate_price - by_power_price * power_price - fixed)
        # The test of curvature holds near a KKT point. Far from one, a falling marginal can still lead uphill.
        uphill = convex & (slope.min(axis=0) < 0) & self._far & (dot(self._rate_marginal, step) > 0)
        return step * (1 - 2 * uphill), convex & ~uphill


def _curves_upward(rise: Floats, response: Floats, slope: Floats) -> NDArray[np.bool_]:
    """Whether the Lagrangian's Hessian is positive definite along the two budgets.

    Each stream with a falling rate marginal adds a negative eigenvalue. The budgets take them all up just when their
    2 × 2 Schur complement has as many.
    """
    give = 1 / slope
    weighted = give * response
    first = dot(rise, weighted)
    determinant = first * give.sum(axis=0) - weighted.sum(axis=0) ** 2
    return (slope < 0).sum(axis=0) == np.where(determinant < 0, 1, np.where(first < 0, 2, 0))
