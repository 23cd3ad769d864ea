"""The part of the samples that fail, made smooth so that it has derivatives.

A normal kernel of width h raises a tail that grows as e^(ku) by the factor exp(k²h²/2). So ln H is taken at the widths
h and √2·h and extrapolated to 0, as Terrell and Scott (1980) do for densities, which removes that factor.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._validation import Floats
from .codes import Thresholds
from .logarithms import log_sum_exp
from .model import log_hazard_of

WIDTHS, EXTRAPOLATION = np.sqrt([1.0, 2.0]), np.array([2.0, -1.0])
_WIDTH_BY_SLOPE = 0.6  # k·h. Wider is smoother; at this, a normal tail is 4 % too high at 1e-3
_FEWEST_EVENTS = 10
_NARROWEST = 1e-3  # for a channel that does not fade
_KERNEL_REACH = 8.0  # widths, beyond which lies 6e-16
_NODES_PER_WIDTH = 32  # at which a cubic spline of the kernel errs by about 1e-9
_SAMPLES_PER_NODE = 2


class Count(NamedTuple):
    """At one width. The derivatives are those of the outage P, over H·(1 − P), by each sample's u and by ln R."""

    log_hazard: float
    by_sample: Floats
    by_sample_twice: Floats
    by_sample_and_rate: Floats
    by_rate: float
    by_rate_twice: float


def kernel_width(log_sinr: Floats) -> Floats:
    """For each row of samples, from the slope of the lowest part of its distribution that they resolve."""
    rare = _FEWEST_EVENTS / log_sinr.shape[-1]
    common = min(10 * rare, 0.3)
    low, high = np.quantile(log_sinr, [rare, common], axis=-1)
    return np.maximum(_WIDTH_BY_SLOPE * (high - low) / math.log(common / rare), _NARROWEST)


def merged(thresholds: Thresholds, width: float) -> Thresholds:
    """Fewer thresholds, for a code of fixed rate: in each kernel width, two with the same mean and variance."""
    weight = np.exp(thresholds.log_weight)
    log_sinr, weight = thresholds.log_sinr[weight > 0], weight[weight > 0]
    if not len(weight):
        return thresholds
    bins = np.unique(log_sinr // width, return_inverse=True)[1]
    total = np.bincount(bins, weight)
    mean = np.bincount(bins, weight * log_sinr) / total
    deviation = np.sqrt(np.bincount(bins, weight * (log_sinr - mean[bins]) ** 2) / total)
    nodes, still = np.append(mean - deviation, mean + deviation), np.zeros(2 * len(total))
    return Thresholds(nodes, np.tile(np.log(total / 2), 2), still, still, thresholds.log_floor)


def smoothed_count(log_sinr: Floats, thresholds: Thresholds, width: float) -> Count:
    """Of one stream, whose effective SINR on each sample is e^u."""
    near = log_sinr < max(thresholds.log_sinr.max(), log_sinr.min()) + _KERNEL_REACH * width
    log_failures, log_successes, log_density, *factors = _kernel_at_samples(log_sinr[near], thresholds, width)
    log_count = math.log(len(log_sinr))
    log_outage = np.logaddexp(log_sum_exp(log_failures) - log_count, thresholds.log_floor)
    if log_outage < -math.log(2):
        log_success = math.log1p(-math.exp(log_outage))
    else:
        safe = log_sum_exp(thresholds.log_weight) + math.log(max((~near).sum(), 1)) if not near.all() else -np.inf
        log_success = float(np.logaddexp(log_sum_exp(log_successes), safe)) - log_count
    log_hazard = float(log_hazard_of(log_outage, log_success))
    density = np.exp(log_density - log_count - log_success - log_hazard) / (width * math.sqrt(2 * math.pi))
    by_sample = np.zeros((3, len(log_sinr)))
    by_sample[:, near] = -density, density * factors[0], density * factors[1]
    by_rate, twice = float(density @ factors[2]), float(density @ factors[3])
    return Count(log_hazard, by_sample[0], by_sample[1], by_sample[2], by_rate, twice)


def _kernel_at_samples(log_sinr: Floats, thresholds: Thresholds, width: float) -> Floats:
    """`_kernel`, from a spline where that is cheaper. Its rows are polynomials in the tails, so it holds there too."""
    step = width / _NODES_PER_WIDTH
    first, last = math.floor(log_sinr.min() / step) - 4, math.ceil(log_sinr.max() / step) + 4
    if (last - first) * _SAMPLES_PER_NODE > len(log_sinr) * (len(thresholds.log_sinr) > 1):
        return _kernel(log_sinr, thresholds, width)
    from scipy.interpolate import CubicSpline

    nodes = step * np.arange(first, last + 1)
    return CubicSpline(nodes, _kernel(nodes, thresholds, width), axis=1)(log_sinr)


def _kernel(log_sinr: Floats, thresholds: Thresholds, width: float) -> Floats:
    """Rows: ln of a sample's failure, success and density; then the last four fields of `Count`, over that density."""
    shortfall, log_weight = (thresholds.log_sinr[:, None] - log_sinr) / width, thresholds.log_weight[:, None]
    log_tail = special.log_ndtr(-np.abs(shortfall))
    log_rest, log_terms = np.log1p(-np.exp(log_tail)), log_weight - shortfall**2 / 2
    sides = (np.where(fails, log_rest, log_tail) + log_weight for fails in (shortfall > 0, shortfall <= 0))
    logs = [np.logaddexp.reduce(terms, axis=0) for terms in (*sides, log_terms)]
    parts, slope = np.exp(log_terms - logs[2]), thresholds.slope
    change = -parts * shortfall / width
    factors = change.sum(axis=0), -slope @ change, slope @ parts, slope**2 @ change + thresholds.bend @ parts
    return np.array([*logs, *factors])
