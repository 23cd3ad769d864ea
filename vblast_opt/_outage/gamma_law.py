"""The hazard of a gamma-distributed gain, as a function of y = ln x, where x is the gain that the stream needs.

The exact hazard is H(x) = −ln P(Gamma(k) > x), and the approximate one is x^k/k!. All is in logarithms, so that
nothing underflows.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._validation import Floats
from .separable import Hazard

_LARGEST_LOG = 700.0
_SMALLEST_TAIL = 1e-200
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(24)
_LARGE_BATCH = 400  # entries, from which the polynomial form repays its many NumPy calls
_LARGEST_WHOLE = 160  # 1/k! must not underflow
_SERIES_BELOW = 0.02  # the stream outage under which H = x − ln(head) would lose digits
_SERIES_ERROR = 1e-15
_NEGLIGIBLE = 1e-17  # a stream outage under which the head is e^x to rounding


def approximate_hazard(shape: Floats, log_threshold: Floats) -> Hazard:
    log_value = shape * log_threshold - special.gammaln(shape + 1)
    return Hazard(log_value, log_value + np.log(shape), shape + np.zeros_like(log_value))


def exact_hazard(shape: Floats, log_threshold: Floats) -> Hazard:
    """A large batch is quickest as the transpose of a (streams, points) array, and comes back as one."""
    whole = _whole_shapes(shape, log_threshold)
    return _any_shape(shape, log_threshold) if whole is None else Hazard(*whole.evaluate(log_threshold, True))


def exact_slopes(shape: Floats, log_threshold: Floats) -> tuple[Floats, Floats]:
    """`log_slope` and `slope_elasticity` of `exact_hazard`, for a large batch at a third of its cost."""
    whole = _whole_shapes(shape, log_threshold)
    *_, log_slope, slope_elasticity = (
        whole.evaluate(log_threshold, False) if whole else _any_shape(shape, log_threshold)
    )
    return log_slope, slope_elasticity


def _any_shape(shape: Floats, log_threshold: Floats) -> Hazard:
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
    hazard = Hazard(log_value, log_slope, shape - x + np.exp(log_slope))
    if far.any():
        shape, log_threshold = np.broadcast_arrays(shape, log_threshold)
        for whole, part in zip(hazard, _far_upper_tail(shape[far], log_threshold[far]), strict=True):
            whole[far] = part
    return hazard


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


class _WholeShapes:
    """For a whole shape k, P(gain > x) = e^(−x)·head(x), where head is the first k terms of the series of e^x.

    Then x H′ = x^k/((k − 1)!·head), which neither cancels nor needs a special function. Inside, arrays have a row for
    each stream in rising order of shape, so that NumPy's inner loops run over the points.
    """

    def __init__(self, shape: Floats) -> None:
        order = np.argsort(shape, kind="stable")
        self._order: NDArray[np.intp] | slice
        self._back: NDArray[np.intp] | slice
        self._order, self._back = (order, order.argsort()) if (np.diff(shape) < 0).any() else (slice(None),) * 2
        shape, degree = shape[order], int(shape.max()) - 1
        self._shapes, self._log_gamma = shape[:, None], special.gammaln(shape[:, None])
        self._terms = [(int((shape <= power).sum()), 1 / math.factorial(power)) for power in range(degree, -1, -1)]
        # Beyond this the head overflows, or the elasticity k − x + x H′ cancels.
        self._reach = min(math.log(1e6), (680 + math.lgamma(degree + 1)) / max(degree, 1))
        self._certain_below = special.gammaincinv(shape, _NEGLIGIBLE)
        self._series_reach = special.gammaincinv(self._shapes, _SERIES_BELOW) * (self._shapes > 1)

    def evaluate(self, log_threshold: Floats, with_value: bool) -> list[Floats]:
        """The fields of `Hazard`, the first only if asked."""
        y = np.ascontiguousarray(log_threshold.reshape(-1, len(self._shapes)).T[self._order])
        has_far = np.fmax.reduce(y, axis=None) > self._reach
        near = np.minimum(y, self._reach) if has_far else y
        x = np.exp(near)
        log_head = self._log_head(x)
        log_slope = self._shapes * near
        log_slope -= self._log_gamma
        log_slope -= log_head
        slope = np.exp(log_slope)
        parts = [log_slope + np.log(self._value_per_slope(x, log_head, slope))] if with_value else []
        slope -= x
        slope += self._shapes
        parts += [log_slope, slope]
        if has_far:
            far = y > self._reach
            for whole, part in zip(
                parts[::-1], _any_shape(self._shapes[far.nonzero()[0], 0], y[far])[::-1], strict=False
            ):
                whole[far] = part
        return [part[self._back].T.reshape(log_threshold.shape) for part in parts]

    def _log_head(self, x: Floats) -> Floats:
        """Horner's rule on all streams at once: each joins in at its own degree."""
        if len(self._terms) > 16 and (x.max(axis=1) < self._certain_below).all():
            return x
        head, joined = np.empty_like(x), len(x)
        for first, coefficient in self._terms:
            running = head[joined:]
            running *= x[joined:]
            running += coefficient
            head[first:joined], joined = coefficient, first
        return np.log(head, out=head)

    def _value_per_slope(self, x: Floats, log_head: Floats, slope: Floats) -> Floats:
        """H = ln(1 + tail/head), and tail/head = x H′·(1/k + x/(k(k + 1)) + ...), to as many terms as x needs."""
        small = np.minimum(x, self._series_reach)
        divisors = self._shapes + np.arange(1, 200)
        sizes = np.cumprod(np.fmax.reduce(small, axis=1, keepdims=True, initial=0.0) / divisors, axis=1).max(axis=0)
        coefficients = np.cumprod(1 / divisors[:, : (sizes > _SERIES_ERROR).sum()], axis=1) / self._shapes
        series = np.zeros_like(x)
        for coefficient in coefficients.T[::-1, :, None]:
            series += coefficient
            series *= small
        series += 1 / self._shapes
        odds = np.maximum(slope * series, 1e-300)
        series *= np.log1p(odds) / odds
        np.divide(x - log_head, slope, out=series, where=(x > self._series_reach) & (self._shapes > 1))
        series[self._shapes[:, 0] == 1] = 1.0
        return series


def _whole_shapes(shape: Floats, log_threshold: Floats) -> _WholeShapes | None:
    """The polynomial form, where it applies and pays."""
    is_batch = np.ndim(log_threshold) > 1 and np.shape(shape) == log_threshold.shape[-1:]
    return _cached_whole(tuple(shape)) if is_batch and log_threshold.size >= _LARGE_BATCH else None


@lru_cache(maxsize=1024)
def _cached_whole(shapes: tuple[float, ...]) -> _WholeShapes | None:
    is_whole = all(shape % 1 == 0 and shape <= _LARGEST_WHOLE for shape in shapes)
    return _WholeShapes(np.array(shapes, float)) if is_whole else None
