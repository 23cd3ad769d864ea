"""Finding the one price at which the streams' demands meet one budget.

At the optimum every stream's marginal, an increasing function of its own state, equals the price, and the budget's
miss, an increasing function of all the states, is zero. Newton's method on the whole system is tried first. The few
points at which it does not settle are solved again by nested root finding within brackets, which cannot diverge.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._validation import Floats
from .batch import dot

_SETTLED = 1e-6  # Newton's last step squares this
_NEWTON_STEPS = 14
_BRACKETED_STEPS = 150


class Linear(NamedTuple):
    """The equations and their derivatives by the streams' states. All are in logarithms."""

    marginal: Floats
    marginal_slope: Floats
    miss: Floats
    miss_slope: Floats


class Market(Protocol):
    def start(self) -> Floats: ...

    def linearise(self, state: Floats) -> Linear: ...

    def confine(self, state: Floats) -> None:
        """Pull states that are known to be too large back, in place."""

    def points(self, index: Any) -> "Market": ...


def clear(market: Market) -> Floats:
    """The streams' states at the optimum."""
    state = market.start()
    result, left = state, np.arange(state.shape[1])
    unsettled = np.ones(len(left), bool)
    for _ in range(_NEWTON_STEPS):
        marginal, marginal_slope, miss, miss_slope = market.linearise(state)
        miss_slope /= marginal_slope
        price = (dot(miss_slope, marginal) - miss) / miss_slope.sum(axis=0)
        shortfall = np.subtract(price, marginal, out=marginal)
        state += shortfall / marginal_slope
        market.confine(state)
        unsettled = ~(np.maximum(np.abs(shortfall, out=shortfall).max(axis=0), np.abs(miss)) < _SETTLED)
        if np.count_nonzero(unsettled) <= len(left) // 2:
            if state is not result:
                result[:, left] = state
            kept = np.flatnonzero(unsettled)
            if not len(kept):
                return result
            market, state, left, unsettled = market.points(kept), state.take(kept, 1), left[kept], unsettled[kept]
    result[:, left] = state
    result[:, left[unsettled]] = clear_within_brackets(market.points(unsettled))
    return result


def clear_within_brackets(market: Market) -> Floats:
    state = market.start()

    def miss_at(price: Floats) -> tuple[Floats, Floats]:
        def excess_at(trial: Floats) -> tuple[Floats, Floats]:
            linear = market.linearise(trial)
            return linear.marginal - price, linear.marginal_slope

        state[:] = _increasing_root(excess_at, state, 1e-9)
        linear = market.linearise(state)
        return linear.miss, (linear.miss_slope / linear.marginal_slope).sum(axis=0)

    miss_at(_increasing_root(miss_at, market.linearise(state).marginal.min(axis=0), 1e-8))
    return state


def _increasing_root(function: Callable[[Floats], tuple[Floats, Floats]], start: Floats, tolerance: float) -> Floats:
    """Elementwise Newton's method. It bisects when a step leaves the bracket or fails to halve the one before."""
    point = start.copy()
    low, high = np.full_like(point, -np.inf), np.full_like(point, np.inf)
    last_step, reach = high.copy(), 4.0
    done = np.zeros(point.shape, bool)
    for _ in range(_BRACKETED_STEPS):
        value, slope = function(point)
        low, high = np.where(value < 0, point, low), np.where(value < 0, high, point)
        step = -value / slope
        close = np.abs(value) < tolerance
        bracketed = np.isfinite(high - low)
        inside = (point + step > low) & (point + step < high)
        trusted = inside & (np.abs(step) <= np.where(bracketed, np.abs(last_step) / 2, reach))
        cautious = np.where(bracketed, (low + high) / 2 - point, np.where(value < 0, reach, -reach))
        last_step = np.where(done, 0.0, np.where(close | trusted, step, cautious))
        done |= close | np.isnan(value) | (point + last_step == point)
        point += last_step
        reach *= 2
        if done.all():
            break
    return point
