"""A local optimum of a joint problem with every stream on.

With y = ln x and q = 1 − e^(−R), the KKT equations say that each stream's power marginal, ln(x H′/α), is ln λ and
its rate marginal, ln(x H′/q), is ln ν. At the best power, the rate marginal first falls and then rises with R, and an
optimum may have streams on the falling side. So the rates take Newton's step wherever the problem as a whole curves
upward, and a step downhill elsewhere. After each, the powers are fitted to the new rates, which is a convex problem.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._outage.logarithms import log_expm1
from ..._validation import Floats
from .batch import Allocation, Batch, dot, log_sum, softplus
from .law import law_of

_SETTLED = 1e-7  # Newton's last step squares this
_STEPS = 60
_COLLAPSES = 3


def descend(batch: Batch, split: Floats) -> Allocation:
    """Start with the rates in proportion to `split`. NaN where the descent switches a stream off."""
    rate, y = _start(batch, split[:, None] / split.sum())
    found = Allocation(*np.full((2, *rate.shape), np.nan))
    left, collapses = np.arange(len(batch)), np.zeros(len(batch), int)
    log_snr = batch.stream_log_snr
    rise = -np.expm1(-rate)
    log_power = rate + np.log(rise) - y - log_snr
    for count in range(_STEPS):
        local = _Local(batch, rate, rise, log_power, y)
        step, convex = local.rate_step()
        shrinking = (-step / rate).max(axis=0)
        if count:  # the first step only fits the powers
            rate = rate + step / np.maximum(2 * shrinking, 1.0)  # no rate loses more than half of itself
            collapses += ~convex & (shrinking > 0.5)
        rise = -np.expm1(-rate)
        at_unit_power = rate + np.log(rise) - log_snr
        y = y + local.threshold_step(at_unit_power - log_power - y)
        log_power = at_unit_power - y

        settled = (local.error < _SETTLED) & (count > 0)
        going = ~settled & (collapses < _COLLAPSES) & np.isfinite(local.error)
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
    streams, total_rate = len(batch.shapes), batch.total_rate
    log_snr = batch.stream_log_snr + np.log(batch.total_power / streams)
    if batch.goal != "outage":
        y = law_of(batch.shapes, batch.exact).monomial_threshold(batch.log_bound - np.log(streams))
        if batch.goal == "power":
            return split * total_rate, y
        total_rate = softplus(y + log_snr).sum(axis=0)
    return split * total_rate, log_expm1(split * total_rate) - log_snr


class _Budget(NamedTuple):
    """A budget to first order, with the powers fitted: by_gain · d ln(e^R − 1) + by_price · ln λ = need."""

    by_gain: Floats
    by_price: Floats
    need: Floats


class _Local:
    """The KKT equations, linearised at one allocation."""

    def __init__(self, batch: Batch, rate: Floats, rise: Floats, log_power: Floats, y: Floats) -> None:
        law = law_of(batch.shapes, batch.exact)
        if batch.goal == "outage":
            log_slope, growth = law.slope(y)
        else:
            log_value, log_slope, growth = law.hazard(y)
        self._rise = rise
        self._ease = ease = 1 / (growth + 1)
        # Prices are counted from the mean marginals, so that small residuals keep their digits.
        self._power_marginal, self._rate_marginal = (
            marginal - marginal.mean(axis=0) for marginal in (log_slope - log_power, log_slope - np.log(rise))
        )
        self._budgets: list[_Budget] = []
        misses = [np.abs(self._power_marginal).max(axis=0), np.abs(self._rate_marginal).max(axis=0)]
        if batch.goal != "power":
            log_total, parts = log_sum(log_power)
            misses.append(np.log(batch.total_power) - log_total)
            eased = parts * ease
            self._budgets.append(_Budget(parts - eased, -eased.sum(0), misses[-1] - dot(eased, self._power_marginal)))
        if batch.goal != "outage":
            log_total = log_sum(log_value)[0]
            misses.append(batch.log_bound - log_total)
            eased = np.exp(log_slope - log_total) * ease
            self._budgets.append(_Budget(eased, eased.sum(0), misses[-1] + dot(eased, self._power_marginal)))
        if batch.goal != "rate":
            misses.append(1 - rate.sum(axis=0) / batch.total_rate)
            self._budgets.append(_Budget(rise / batch.total_rate, np.zeros(len(batch)), misses[-1]))
        self._far = (misses[1] > 0.1) & (batch.goal != "rate")  # where the total is fixed, a step is an exchange
        self.error = np.abs(misses).max(axis=0)

    def threshold_step(self, gain_step: Floats) -> Floats:
        """The change in y that fits the powers to a change in ln(e^R − 1)."""
        by_gain, by_price, need = self._budgets[0]
        power_price = (need - dot(by_gain, gain_step)) / by_price
        return (power_price - self._power_marginal + gain_step) * self._ease

    def rate_step(self) -> tuple[Floats, NDArray[np.bool_]]:
        """The step, and whether the problem curves upward along its budgets."""
        rise, ease = self._rise, self._ease
        slope = 1 - ease / rise
        convex = _curves_upward(rise, ease, slope)
        # Elsewhere Newton's step leads to a saddle, and a positive slope makes it a step downhill.
        give = 1 / np.where(convex, slope, np.maximum(np.abs(slope), 0.2))
        # d ln(e^R − 1) = by_rate_price · ln ν − by_power_price · ln λ − fixed: two equations in the prices remain.
        by_rate_price = give / rise
        by_power_price = by_rate_price * (1 - ease)
        fixed = by_rate_price * self._rate_marginal - by_power_price * self._power_marginal
        (a, b, e), (c, d, f) = (
            (dot(by_gain, by_rate_price), by_price - dot(by_gain, by_power_price), need + dot(by_gain, fixed))
            for by_gain, by_price, need in self._budgets
        )
        rate_price, power_price = (e * d - b * f) / (a * d - b * c), (a * f - e * c) / (a * d - b * c)
        step = rise * (by_rate_price * rate_price - by_power_price * power_price - fixed)
        # The test of curvature holds near a KKT point. Far from one, a falling marginal can still lead uphill.
        uphill = convex & (slope.min(axis=0) < 0) & self._far & (dot(self._rate_marginal, step) > 0)
        return step * (1 - 2 * uphill), convex & ~uphill


def _curves_upward(rise: Floats, ease: Floats, slope: Floats) -> NDArray[np.bool_]:
    """Whether the Lagrangian's Hessian is positive definite along the two budgets.

    Each stream with a falling rate marginal adds a negative eigenvalue. The budgets take them all up just when their
    2 × 2 Schur complement has as many.
    """
    give = 1 / slope
    eased = give * ease
    first = dot(rise, eased)
    determinant = first * give.sum(axis=0) - eased.sum(axis=0) ** 2
    return (slope < 0).sum(axis=0) == np.where(determinant < 0, 1, np.where(first < 0, 2, 0))
