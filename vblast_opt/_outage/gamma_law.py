"""One stream's share of the outage, as a function of y = ln x, where x is the gain that it needs.

The exact share is H(x) = −ln P(Gamma(k) > x), and the approximate one is x^k/k!. All is in logarithms, so that
nothing underflows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._validation import Floats
from .separable import Hazard

_LARGEST_LOG = 700.0
_SMALLEST_TAIL = 1e-200
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)


def approximate_hazard(shape: Floats, log_threshold: Floats) -> Hazard:
    log_value = shape * log_threshold - special.gammaln(shape + 1)
    return Hazard(log_value, log_value + np.log(shape), shape + np.zeros_like(log_value))


def exact_hazard(shape: Floats, log_threshold: Floats) -> Hazard:
    x = np.exp(np.minimum(log_threshold, _LARGEST_LOG))
    below = x < shape
    log_density = shape * np.minimum(log_threshold, _LARGEST_LOG) - x - special.gammaln(shape)  # of ln x
    ratio = special.hyp1f1(1.0, shape + 1, np.where(below, x, 0.0)) / shape  # P(gain < x) / density
    log_below = log_density + np.log(ratio)
    if below.all():
        log_value, value = _from_lower_tail(log_below)
        return Hazard(log_value, log_density + value, shape - x + np.exp(log_density + value))

    log_value, value = _from_lower_tail(np.where(below, log_below, -1.0))
    above = special.gammaincc(shape, np.where(below, shape, x))
    far = above < _SMALLEST_TAIL
    value = np.where(below, value, -np.log(np.where(far, 0.5, above)))
    log_value = np.where(below, log_value, np.log(np.where(below, 1.0, value)))
    log_slope = np.where(far, 0.0, log_density + value)
    share = Hazard(log_value, log_slope, shape - x + np.exp(log_slope))
    if far.any():
        shape, log_threshold = np.broadcast_arrays(shape, log_threshold)
        for whole, part in zip(share, _far_upper_tail(shape[far], log_threshold[far]), strict=True):
            whole[far] = part
    return share


def precise_log_hazard(shape: Floats, log_threshold: NDArray[np.longdouble], exact: bool) -> Floats:
    """ln H with its large, cancelling terms in extended precision: for reported outages."""
    log_monomial = shape * log_threshold - _log_factorial(shape)
    if not exact:
        return np.minimum(log_monomial, 1e300).astype(float)
    x = np.exp(np.minimum(log_threshold, _LARGEST_LOG))
    below = x < shape
    series = special.hyp1f1(1.0, shape + 1, np.where(below, x, 0.0).astype(float))
    log_below = np.where(below, log_monomial - x + np.log(series), -1.0).astype(float)
    return np.where(below, _from_lower_tail(log_below)[0], exact_hazard(shape, log_threshold.astype(float)).log_value)


def _from_lower_tail(log_below: Floats) -> tuple[Floats, Floats]:
    """ln H and H from ln P, where H = −ln(1 − P)."""
    below = np.exp(np.maximum(log_below, -_LARGEST_LOG))
    value = -np.log1p(-below)
    return log_below + np.log(value / below), value


def _far_upper_tail(shape: Floats, log_threshold: Floats) -> Hazard:
    """Where P(gain > x) underflows: 1/H′ = ∫ (1 + t/x)^(k−1) e^(−t) dt, by Gauss-Laguerre quadrature."""
    y = np.minimum(log_threshold, _LARGEST_LOG)
    x = np.exp(y)
    decay = 1 - (shape - 1) / x
    t = _NODES[:, None] / decay
    terms = _WEIGHTS[:, None] * np.exp((shape - 1) * (np.log1p(t / x) - t / x)) / decay
    integral = terms.sum(axis=0)
    value = x - (shape - 1) * y + special.gammaln(shape) - np.log(integral)
    return Hazard(np.log(value) + log_threshold - y, log_threshold - np.log(integral), (terms * t).sum(0) / integral)


def _log_factorial(shape: Floats) -> NDArray[Any]:
    k = shape.astype(np.longdouble)
    stirling = k * np.log(k) - k + np.log(2 * np.pi * k) / 2 + 1 / (12 * k) - 1 / (360 * k**3) + 1 / (1260 * k**5)
    return np.where(shape < 60, special.gammaln(shape + 1), stirling)
