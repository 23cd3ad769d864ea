"""Checking allocations from scratch: their outage, their prices, their KKT residual and a bound on their gap.

In a convex problem S lies above its tangent at the allocation found. The same problem on that tangent is a linear
program whose optimum gives the whole budget to the stream with the best marginal, and no allocation can beat it. So the
gap follows from the best marginal, the mean marginal and the slack in the budget. A joint problem adds what its streams
could gain, at its own prices, by falling silent or by starting to send: that is the Lagrangian bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._outage.separable import Prices
from ...._validation import Floats
from .batch import Allocations, Batch, dot, log_sum
from .convex import SMALLEST_RATE

STATIONARITY_LIMIT = 1e-7
FEASIBILITY_LIMIT = 1e-9
_ROUNDING = 1e-14  # of the logarithm of a hazard, per unit of the terms that make it up
_FIRST_ORDER = 0.1  # the relative gap up to which twice its first-order estimate covers it


class StandardAnswers(NamedTuple):
    power: Floats
    rate: Floats
    log_hazards: Floats
    power_elasticity: Floats
    """−d ln S / d ln α for each stream, and `rate_elasticity` is d ln S / d ln R."""
    rate_elasticity: Floats
    log_rate_marginal: Floats
    """ln(dS/dR) for each stream."""
    log_sum: Floats
    log_power_price: Floats
    """ln(−dS / d total power), and `log_rate_price` is ln(dS / d total rate)."""
    log_rate_price: Floats
    residuals: Floats
    """Relative, with a row each for feasibility, stationarity and complementarity."""
    gap: Floats
    passed: NDArray[np.bool_]


PER_STREAM = StandardAnswers._fields[:6]


def checked(batch: Batch, allocations: Allocations) -> StandardAnswers:
    power, rate = allocations
    sent = rate > 0
    # A silent stream is judged at a vanishing rate, where its marginal says whether it is right to be silent.
    least_rate, least_power = np.maximum(rate, SMALLEST_RATE), np.where(sent, power, 1.0) if batch.is_joint else power
    y = batch.streams.model.log_threshold(least_power.T, least_rate.T).T - batch.log_snr
    log_hazards, log_slope, _ = batch.streams.hazard(y)
    np.copyto(log_hazards, -np.inf, where=~sent)
    log_total, parts = log_sum(log_hazards)

    log_power, rise = np.log(least_power), -np.expm1(-least_rate)
    by_power = np.exp(np.where(sent, log_slope - log_total, -np.inf))
    by_rate = by_power * (least_rate / rise)
    totals = {"power": power.sum(axis=0), "rate": rate.sum(axis=0)}
    elasticity = {"power": by_power.sum(axis=0), "rate": by_rate.sum(axis=0)}
    log_price = {name: log_total + np.log(elasticity[name] / totals[name]) for name in totals}
    log_rate_marginal = log_slope - np.log(rise)

    # Each is the logarithm of a ratio that should be 1. `advantage` is that of the best marginal to the mean one.
    excess = {
        "outage": log_total - batch.log_bound,
        "power": np.log(totals["power"] / batch.total_power),
        "rate": np.log(batch.total_rate / totals["rate"]),
    }
    misses = np.array([excess[name] for name in batch.budgets])
    slack, advantage = np.abs(misses).max(axis=0), np.zeros(len(batch))  # at an optimum every budget is used up
    if batch.goal == "throughput":
        advantage = np.abs(log_total + np.log(elasticity["rate"]))
    stationarity = advantage
    for name, free in (("power", batch.free_power), ("rate", batch.free_rate)):
        if free:
            cost = log_power - log_slope + log_price[name] if name == "power" else log_rate_marginal - log_price[name]
            if batch.is_joint:
                cost = np.where(sent, cost, 0.0)
            advantage = np.maximum(advantage, -cost.min(axis=0))
            stationarity = np.maximum(stationarity, np.maximum(advantage, (cost * sent).max(axis=0)))
    passed = (stationarity <= STATIONARITY_LIMIT) & (slack <= FEASIBILITY_LIMIT)
    passed &= ~(sent & (rate < SMALLEST_RATE)).any(axis=0)

    size = np.abs(log_total) + dot(by_power, least_rate + np.abs(log_power)) + batch.streams.diversity.max() * 8
    size += elasticity["power"] * (np.abs(batch.log_snr) + np.abs(batch.streams.model.log_snr).max())
    # The tangent's bound, with the best marginal and each budget moved against it, as a part of S and then of the goal.
    loss = 1 + elasticity["power"] * batch.free_power + elasticity["rate"] * batch.free_rate
    loss *= (stationarity if batch.is_joint else advantage) + slack + _ROUNDING * size
    if batch.is_joint and batch.count > 1:
        prices = Prices(-log_total, *(elasticity[name] / totals[name] for name in ("power", "rate")))
        costs = parts + by_power - by_rate  # a sending stream whose cost is negative is at its cost's one minimum
        loss += np.maximum(costs, 0.0).sum(axis=0) + _entry_gains(batch, prices, passed & (costs >= 0))
    if batch.goal != "outage":
        loss /= elasticity["power" if batch.goal == "power" else "rate"]
    gap = np.where(loss < _FIRST_ORDER, 2 * loss, np.inf)
    residuals = np.stack([misses.max(axis=0, initial=0.0), stationarity, slack])
    per_stream = (power, rate, log_hazards, by_power, by_rate, log_rate_marginal)
    return StandardAnswers(*per_stream, log_total, log_price["power"], log_price["rate"], residuals, gap, passed)


def _entry_gains(batch: Batch, prices: Prices, streams: NDArray[np.bool_]) -> Floats:
    """The most that those streams could earn by sending at these prices, as a part of S."""
    gains = np.zeros(len(batch))
    for stream, points in enumerate(map(np.flatnonzero, streams)):
        if len(points):
            model, here = batch.streams.model[[stream]], prices.where((points, None))
            here = here._replace(power=here.power * np.exp(-batch.log_snr[points, None]))  # SNR is power
            gains[points] += np.maximum(-here.cost(model, *model.interior_minimum(here))[:, 0], 0.0)
    return gains


def silent_answers(batch: Batch) -> StandardAnswers:
    """The answers for a total rate of zero: nothing is sent, so nothing is lost and nothing has a price."""
    nothing, never = np.zeros((batch.count, len(batch))), np.full(len(batch), -np.inf)
    power = nothing if batch.goal == "power" else batch.evenly(batch.total_power)
    per_stream = (power, nothing, nothing + never, nothing, nothing, nothing + never)
    return StandardAnswers(*per_stream, never, never, never, np.zeros((3, len(batch))), nothing[0], never < 0)
