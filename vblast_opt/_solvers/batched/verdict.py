"""Checking allocations from scratch: their outage, their prices, their KKT residual and a bound on their gap.

The bound. In a convex problem S lies above its tangent at the allocation found. The same problem on that tangent is
a linear program whose optimum gives the whole budget to the stream with the best marginal, and no allocation can beat
it. So the gap follows from the best marginal, the mean marginal and the slack in the budget.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._validation import Floats
from .batch import Allocation, Batch, dot, log_sum
from .convex import SMALLEST_RATE
from .law import law_of

STATIONARITY_LIMIT = 1e-7
FEASIBILITY_LIMIT = 1e-9
_ROUNDING = 1e-14  # of a logarithm of a share, per unit of the terms that make it up


class Verdict(NamedTuple):
    power: Floats
    rate: Floats
    log_hazards: Floats
    log_sum: Floats
    log_exact_sum: Floats
    """ln S on the exact model."""
    power_elasticity: Floats
    """−d ln S / d ln α for each stream, and `rate_elasticity` is d ln S / d ln R."""
    rate_elasticity: Floats
    log_rate_marginal: Floats
    """ln(dS/dR) for each stream."""
    log_power_price: Floats
    """ln(−dS / d total power), and `log_rate_price` is ln(dS / d total rate)."""
    log_rate_price: Floats
    residuals: Floats
    """Relative, with a row each for feasibility, stationarity and complementarity."""
    gap: Floats
    passed: NDArray[np.bool_]


PER_STREAM = ("power", "rate", "log_hazards", "power_elasticity", "rate_elasticity", "log_rate_marginal")


def judge(batch: Batch, allocation: Allocation) -> Verdict:
    power, rate = allocation
    sent = rate > 0
    # A silent stream is judged at a vanishing rate, where its marginal says whether it is right to be silent.
    least_rate = np.maximum(rate, SMALLEST_RATE)
    log_power = np.log(np.where(sent, power, 1.0) if batch.is_joint else power)
    rise = -np.expm1(-least_rate)
    log_rise = np.log(rise)
    y = least_rate + log_rise
    y -= log_power
    y -= batch.stream_log_snr
    log_hazards, log_slope, _ = law_of(batch.shapes, batch.exact).hazard(y)
    np.copyto(log_hazards, -np.inf, where=~sent)
    log_total = log_exact = log_sum(log_hazards)[0]
    if not batch.exact:
        log_exact = log_sum(np.where(sent, law_of(batch.shapes, True).hazard(y).log_value, -np.inf))[0]

    by_power = np.exp(np.where(sent, log_slope - log_total, -np.inf))
    by_rate = by_power * (least_rate / rise)
    totals = {"power": power.sum(axis=0), "rate": rate.sum(axis=0)}
    elasticity = {"power": by_power.sum(axis=0), "rate": by_rate.sum(axis=0)}
    log_price = {name: log_total + np.log(elasticity[name] / totals[name]) for name in totals}
    log_rate_marginal = log_slope - log_rise

    # Each is the logarithm of a ratio that should be 1. `advantage` is that of the best marginal to the mean one.
    excess = {
        "outage": log_total - batch.log_bound,
        "power": np.log(totals["power"] / batch.total_power),
        "rate": np.log(batch.total_rate / totals["rate"]),
    }
    del excess[batch.goal]
    slack = np.maximum(*map(np.abs, excess.values()))  # at an optimum both budgets are used up
    advantage = np.zeros(len(batch))
    stationarity = np.zeros(len(batch))
    for name, free, marginal in (
        ("power", batch.free_power, log_power - log_slope),
        ("rate", batch.free_rate, log_rate_marginal),
    ):
        if free:
            cost = marginal + log_price[name] if name == "power" else marginal - log_price[name]
            if batch.is_joint:
                cost = np.where(sent, cost, 0.0)
            advantage = np.maximum(advantage, -cost.min(axis=0))
            stationarity = np.maximum(stationarity, np.maximum(advantage, (cost * sent).max(axis=0)))

    if batch.is_joint and len(batch.shapes) > 1:
        gap = np.full(len(batch), np.inf)
    else:
        size = np.abs(log_total) + dot(by_power, least_rate + np.abs(log_power)) + batch.shapes[-1] * 8
        size += elasticity["power"] * (np.abs(batch.log_snr) + np.abs(batch.log_gains).max())
        gap = _gap(batch, elasticity, advantage + slack + _ROUNDING * size)
    passed = (stationarity <= STATIONARITY_LIMIT) & (slack <= FEASIBILITY_LIMIT)
    passed &= ~(sent & (rate < SMALLEST_RATE)).any(axis=0)
    residuals = np.stack([np.maximum(np.maximum(*excess.values()), 0.0), stationarity, slack])
    return Verdict(
        power, rate, log_hazards, log_total, log_exact, by_power, by_rate, log_rate_marginal,
        log_price["power"], log_price["rate"], residuals, gap, passed,
    )  # fmt: skip


def silent_verdict(batch: Batch) -> Verdict:
    """The answer for a total rate of zero: nothing is sent, so nothing is lost and nothing has a price."""
    nothing, never = np.zeros((len(batch.shapes), len(batch))), np.full(len(batch), -np.inf)
    power = nothing if batch.goal == "power" else batch.evenly(batch.total_power)
    return Verdict(
        power, nothing, nothing + never, never, never, nothing, nothing, nothing + never,
        never, never, np.zeros((3, len(batch))), nothing[0], np.ones(len(batch), bool),
    )  # fmt: skip


def _gap(batch: Batch, elasticity: dict[str, Floats], error: Floats) -> Floats:
    """The tangent's bound, with the best marginal and each budget moved by the relative `error` against it.

    The factor 2 covers the terms of second order, and the choice of which value the distance is relative to.
    """
    if batch.goal == "outage":
        first_order = error * (1 + elasticity["power"] * batch.free_power + elasticity["rate"] * batch.free_rate)
    else:
        first_order = error * (1 + (1 + elasticity["rate"] * batch.is_joint) / elasticity[batch.goal])
    return np.where(first_order < 0.1, 2 * first_order, np.inf)
