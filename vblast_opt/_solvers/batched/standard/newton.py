"""Finding the one price at which the streams' demands meet one budget.

At the optimum every stream's marginal, an increasing function of its own state, equals the price, and the budget's
miss, an increasing function of all the states, is zero. Newton's method on the whole system is tried first. The few
points at which it does not settle are solved again by nested root finding within brackets, which cannot diverge.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from ...._roots import increasing_root
from ...._validation import Floats
from .batch import dot

_SETTLED = 1e-6  # Newton's last step squares this
_ROOT_MISS = 1e-8  # likewise, and the inner roots must be closer than the outer
_NEWTON_STEPS = 14
_LONG_BATCH, _STRIDE, _CLOSE = 2048, 16, 0.5  # states further apart than the last are no neighbours


class Linearised(NamedTuple):
    """The equations and their derivatives by the streams' states. All are in logarithms."""

    marginal: Floats
    marginal_slope: Floats
    miss: Floats
    miss_slope: Floats


class Equations(Protocol):
    def start(self) -> Floats: ...

    def linearise(self, state: Floats) -> Linearised: ...

    def confine(self, state: Floats) -> None:
        """Pull states that are known to be too large back, in place."""

    def points(self, index: Any) -> "Equations": ...


def solve_for_price(equations: Equations) -> Floats:
    """The streams' states at the optimum."""
    state = _start(equations)
    result, left = state, np.arange(state.shape[1])
    unsettled = np.ones(len(left), bool)
    for _ in range(_NEWTON_STEPS):
        marginal, marginal_slope, miss, miss_slope = equations.linearise(state)
        miss_slope /= marginal_slope
        price = (dot(miss_slope, marginal) - miss) / miss_slope.sum(axis=0)
        shortfall = np.subtract(price, marginal, out=marginal)
        state += shortfall / marginal_slope
        equations.confine(state)
        unsettled = ~(np.maximum(np.abs(shortfall, out=shortfall).max(axis=0), np.abs(miss)) < _SETTLED)
        if np.count_nonzero(unsettled) <= len(left) // 2:
            if state is not result:
                result[:, left] = state
            kept = np.flatnonzero(unsettled)
            if not len(kept):
                return result
            equations, state, left, unsettled = equations.points(kept), state.take(kept, 1), left[kept], unsettled[kept]
    result[:, left] = state
    result[:, left[unsettled]] = solve_within_brackets(equations.points(unsettled))
    return result


def _start(equations: Equations) -> Floats:
    """A long batch is mostly runs of close neighbours, so a few of its answers give the rest a better start."""
    state = equations.start()
    if state.shape[1] > _LONG_BATCH:
        coarse = solve_for_price(equations.points(slice(None, None, _STRIDE)))
        rise = np.diff(coarse)
        between = (coarse[:, :-1, None] + rise[..., None] * (np.arange(_STRIDE) / _STRIDE)).reshape(len(state), -1)
        np.copyto(state[:, : between.shape[1]], between, where=np.repeat(np.abs(rise).max(axis=0) < _CLOSE, _STRIDE))
    return state


def solve_within_brackets(equations: Equations) -> Floats:
    state = equations.start()

    def miss_at(price: Floats) -> tuple[Floats, Floats]:
        def excess_at(states: Floats) -> tuple[Floats, Floats]:
            linear = equations.linearise(states)
            return linear.marginal - price, linear.marginal_slope

        state[:] = increasing_root(excess_at, state, _ROOT_MISS / 10)
        linear = equations.linearise(state)
        return linear.miss, (linear.miss_slope / linear.marginal_slope).sum(axis=0)

    miss_at(increasing_root(miss_at, equations.linearise(state).marginal.min(axis=0), _ROOT_MISS))
    return state
