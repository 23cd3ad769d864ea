"""Rates, powers and sums, in forms that neither overflow nor cancel."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._validation import Floats

_LEAST = 1e-320  # stands in for 0 under a logarithm whose result is then discarded


def log_expm1(rate: NDArray[Any]) -> NDArray[Any]:
    """ln(e^R − 1) for R > 0, with no overflow."""
    return rate + np.log(-np.expm1(-rate))


def softplus(values: Floats) -> Floats:
    """ln(1 + e^u), on a large array several times faster than `numpy.logaddexp`."""
    return np.maximum(np.log1p(np.exp(np.minimum(values, 700.0))), values)


def rate_elasticity(nats: Floats) -> Floats:
    """d ln(e^R − 1) / d ln R, for R > 0."""
    return nats / -np.expm1(-nats)


def reachable_nats(power: Floats, log_gain: Floats) -> Floats:
    """R = ln(1 + α·g), from ln g. An infinite g sets no limit, even with no power."""
    nats = np.logaddexp(0.0, np.log(np.maximum(power, _LEAST)) + log_gain)
    return np.where((power > 0) | (log_gain == np.inf), nats, 0.0)


def needed_power(nats: Floats, log_gain: Floats) -> Floats:
    """α = (e^R − 1)/g, from ln g."""
    return np.where(nats > 0, saturating_exp(log_expm1(np.maximum(nats, _LEAST)) - log_gain), 0.0)


def log_sum_exp(values: Floats) -> float:
    # SciPy's costs 50 µs a call, which is felt in the solvers' loops.
    peak = float(values.max(initial=-np.inf))
    return peak + math.log(np.exp(values - peak).sum()) if math.isfinite(peak) else peak


def saturating_exp(log_value: Any) -> Any:
    """exp that overflows to infinity without a warning."""
    with np.errstate(over="ignore"):
        return np.exp(log_value)


def masked_log(values: Floats, where: Any) -> Floats:
    """The logarithm where asked, and 0 elsewhere."""
    return np.log(np.where(where, values, 1.0))
