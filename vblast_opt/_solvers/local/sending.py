"""Which streams send, and where its prices put each one.

A stream sends if its rate is above 0. One rule moves it in and out: it takes the rate at which its outage rises as
fast as the rate is worth, which is 0 if even the first bit costs more, or if that rate is below `LEAST_RATE`. A stream
whose outage jumps at 0, for want of power or through its code, cannot enter by degrees: `patterns` decides on those.

The outage is close to a power law, so these rates and powers are found in ln R and ln α, any number of orders away.
"""

from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import log_expm1, masked_log, rate_elasticity
from ..._outage.model import Derivatives
from ..._validation import Floats
from ..program.cones import Flags
from ..task import Task
from .tolerances import GROWTH_LIMIT, LEAST_RATE

_PROBE = 1e-3  # a silent stream's power law is read at this part of the greatest rate


class Wanted(NamedTuple):
    """A rate or a power for each stream, the others held."""

    value: Floats
    log_ratio: Floats
    """ln of the price over the outage's slope, which is 0 where the stream is in balance."""
    elasticity: Floats
    """Of that slope, in absolute value."""


def wanted_rates(local: Derivatives, nats: Floats, log_weight: Floats, price: Floats) -> Wanted:
    """Where w·dH/dR meets the price of rate, from the derivatives at the positive rates `nats`."""
    own = rate_elasticity(nats)
    elasticity = np.maximum(local.by_rate - own, 0.0) + nats
    log_slope = log_weight + local.log_hazard + np.log(local.by_rate / nats)
    log_ratio = np.where(price > 0, masked_log(price, price > 0) - log_slope, -np.inf)
    change = log_ratio / elasticity
    # Each form stops short of the balance, on the side where its own convexity says so.
    higher = np.minimum(np.logaddexp(0.0, log_expm1(nats) + own * change), nats + log_ratio)
    rates = np.where(change > 0, higher, nats * np.exp(np.minimum(change, 0.0)))
    return Wanted(np.where(rates >= LEAST_RATE, rates, 0.0), log_ratio, elasticity)


def wanted_powers(local: Derivatives, power: Floats, log_weight: Floats, price: Floats) -> Wanted:
    """Where −w·dH/dα meets the price of power, in which the harm to other streams must be counted."""
    own = -local.by_power.diagonal()
    log_slope = log_weight + local.log_hazard + np.log(own / power)
    log_ratio = np.where(price > 0, masked_log(price, price > 0) - log_slope, -np.inf)
    return Wanted(power * np.minimum(np.exp(-log_ratio / (1 + own)), np.sqrt(GROWTH_LIMIT)), log_ratio, 1 + own)


def allowed_rates(local: Derivatives, nats: Floats, log_hazard: Floats) -> Floats:
    """The rates at which the power law reaches that ln H."""
    change = (log_hazard - local.log_hazard) / local.by_rate * rate_elasticity(nats)
    return np.logaddexp(0.0, log_expm1(nats) + change)


def entered(task: Task, x: Floats, streams: Flags, log_weight: Floats, price: Floats, levels: Floats) -> Floats:
    """The point with each of those silent streams at its wanted rate, but no higher than there is room for."""
    power, nats = task.allocation(x)
    greatest = nats.max() or 1.0
    probe = np.where(streams, _PROBE * greatest, nats)
    with np.errstate(all="ignore"):  # the other streams' entries are not used
        local = task.model.derivatives(power, probe * task.covered)
        room = allowed_rates(local, probe, task.rows.log_allowances(levels, shared=True))
        rates = np.fmin(wanted_rates(local, probe, log_weight, price).value, np.fmin(room, greatest))
    rates = np.where(rates >= LEAST_RATE, np.minimum(rates, task.box.max_nats), 0.0)
    return task.placed(x, power, np.where(streams, rates, nats))


def silenced(task: Task, x: Floats, streams: Flags) -> Floats:
    """The point with those streams off. They give up their power too, unless a cone's domain may need it."""
    power, nats = task.allocation(x)
    if task.power.free:
        power = np.where(streams & ~task.program.in_cones[task.power.columns], task.box.min_power, power)
    return task.placed(x, power, np.where(streams, 0.0, nats))
