"""Streams that are far from where their prices put them.

A power of x is a poor fit to a parabola over many orders, so Newton's method would creep. The secant from where a
stream is to where its prices put it gets there in one step.
"""

from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import reachable_nats
from ..._outage.separable import Prices
from ..._validation import Floats
from ..pricing import allowed_log_gain, stream_prices
from ..program.cones import Flags, Indices
from .smooth import Linearization, SmoothRows

SMALLEST_RATE = 1e-150
_FAR = 0.3
_MAX_GROWTH = 1e2


class Iterate(NamedTuple):
    rows: SmoothRows
    at: Linearization
    x: Floats
    scale: Floats
    cost: Floats
    """The objective's gradient in the scaled variables."""

    def linear_part(self, multipliers: Floats) -> Floats:
        """The Lagrangian's scaled gradient, less the outage rows."""
        own = slice(0, self.rows.first_outage)
        return self.cost + multipliers[own] @ self.at.jacobian[own, :-1]

    def prices(self, multipliers: Floats) -> Prices:
        task = self.rows.task
        log_weight = task.rows.log_weights(multipliers[self.rows.first_outage :], self.at.levels)
        return stream_prices(task, self.linear_part(multipliers) / self.scale, log_weight)


def wanted_rates(now: Iterate, prices: Prices) -> Floats:
    """Each stream's best rate at its present power. A silent one starts no higher than there is room for."""
    task = now.rows.task
    power, nats = task.allocation(now.x)
    wanted = task.model.best_rate(prices, power)
    if (nats <= 0).any():
        room = np.minimum(reachable_nats(power, allowed_log_gain(task, now.at.levels)), nats.max() or np.inf)
        wanted = np.where(nats <= 0, np.minimum(wanted, room), wanted)
    return np.where(wanted < SMALLEST_RATE, 0.0, wanted)


def bend(hessian: Floats, now: Iterate, multipliers: Floats, pinned: Indices) -> tuple[Indices, Floats]:
    """Put the far streams' secants into `hessian`. Returns their columns, and the values that their prices ask for."""
    task, outage = now.rows.task, slice(now.rows.first_outage, None)
    columns = (task.rate if task.rate.free else task.power).columns
    if not len(columns):
        return columns, np.empty(0)
    prices, linear = now.prices(multipliers), now.linear_part(multipliers)[columns]
    slope = (multipliers[outage] @ now.at.jacobian[outage])[columns]
    gross = (np.abs(now.cost) + np.abs(multipliers[: outage.start]) @ np.abs(now.at.jacobian[: outage.start, :-1]))[
        columns
    ]
    # A price that is all but cancelled says nothing of where a sending stream belongs.
    priced = (np.abs(linear) >= 1e-9 * gross) | (task.rate.read(now.x) <= 0)
    far = _far(now, prices, slope, linear) & priced & ~(task.rate.free & np.isin(columns, pinned))
    if not far.any():
        return columns[far], np.empty(0)

    power, nats = task.allocation(now.x)
    if task.rate.free:
        targets = wanted_rates(now, prices)
    else:
        targets = np.minimum(task.model.best_power(prices, nats), _MAX_GROWTH * power)
    secant = -(slope + linear) / (targets - now.x[columns]) * now.scale[columns]
    far &= np.isfinite(secant) & (secant > 0)
    columns = columns[far]
    if task.is_joint:
        hessian[columns, task.power.columns[far]] = hessian[task.power.columns[far], columns] = 0.0
    of_cones = now.rows.cone_hessian(now.at, multipliers).diagonal()[columns]
    hessian[columns, columns] = secant[far] + of_cones
    return columns, targets[far]


def _far(now: Iterate, prices: Prices, slope: Floats, linear: Floats) -> Flags:
    task = now.rows.task
    power, nats = task.allocation(now.x)
    miss, silent = slope + linear, nats <= 0
    far = (prices.log_weight > -np.inf) & ~silent & (np.abs(miss) > _FAR * np.minimum(np.abs(slope), np.abs(linear)))
    if task.is_joint:
        far &= np.abs(slope) < 1e-4  # a stream that counts must move its power and its rate together
    return far | (task.rate.free & task.covered & silent & (power > 0) & (miss < 0))
