"""The gain law of `_model.gain_law`, for many points at once and fast.

For a whole shape k, P(gain > x) = e^(−x) · head(x), where head is the first k terms of the series of e^x. Then
x H′ = x^k/((k − 1)! head), which neither cancels nor needs a special function. Other shapes take the general route.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ..._outage.gamma_law import exact_hazard
from ..._outage.separable import Hazard
from ..._validation import Floats

_LARGEST_WHOLE = 160  # 1/k! must not underflow
_SERIES_BELOW = 0.02  # the stream outage under which H = x − ln(head) would lose digits
_SERIES_ERROR = 1e-15
_NEGLIGIBLE = 1e-17  # a stream outage under which the head is e^x to rounding


class Law:
    """`shapes` must be in rising order. Thresholds y = ln x have a row for each."""

    def __init__(self, shapes: Floats, exact: bool) -> None:
        self.shapes = shapes[:, None]
        self.exact = exact
        self._log_shapes = np.log(self.shapes)
        self._log_gamma = special.gammaln(self.shapes)
        self._whole = bool(len(shapes) and shapes[-1] <= _LARGEST_WHOLE and (shapes % 1 == 0).all())
        if self._whole:
            degree = int(shapes[-1]) - 1
            self._terms = [
                (int(np.searchsorted(shapes, order, "right")), 1 / math.factorial(order))
                for order in range(degree, -1, -1)
            ]
            # Beyond this the head overflows, or the growth k − x + x H′ cancels.
            self._reach = min(math.log(1e6), (680 + math.lgamma(degree + 1)) / max(degree, 1))
            self._certain_below = special.gammaincinv(shapes, _NEGLIGIBLE)
            self._series_reach = special.gammaincinv(self.shapes, _SERIES_BELOW) * (self.shapes > 1)

    def monomial_threshold(self, log_value: Floats) -> Floats:
        """The y at which x^k/k! has this logarithm. The exact share is no larger there."""
        return (log_value + (self._log_gamma + self._log_shapes)) / self.shapes

    def slope(self, y: Floats) -> tuple[Floats, Floats]:
        """`log_slope` and `growth` of `share`, at a fraction of its cost."""
        if self.exact and not self._within_reach(y):
            return self.hazard(y)[1:]
        log_slope = self._monomial_slope(y)
        if not self.exact:
            return log_slope, self.shapes
        x = np.exp(y)
        log_slope -= self._log_head(x)
        growth = np.exp(log_slope)
        growth -= x
        growth += self.shapes
        return log_slope, growth

    def hazard(self, y: Floats) -> Hazard:
        if not self.exact:
            log_slope = self._monomial_slope(y)
            return Hazard(log_slope - self._log_shapes, log_slope, self.shapes)
        if not self._whole:
            return self._general(self.shapes, y)
        if self._within_reach(y):
            return self._whole_share(y)
        share = self._whole_share(np.minimum(y, self._reach))
        far = y > self._reach
        for whole, part in zip(share, self._general(self.shapes[far.nonzero()[0], 0], y[far]), strict=True):
            whole[far] = part
        return share

    def _within_reach(self, y: Floats) -> bool:
        return self._whole and not np.fmax.reduce(y, axis=None, initial=-np.inf) > self._reach

    @staticmethod
    def _general(shapes: Floats, y: Floats) -> Hazard:
        lost = np.isnan(y)
        return Hazard(*(np.where(lost, np.nan, part) for part in exact_hazard(shapes, np.where(lost, 0.0, y))))

    def _monomial_slope(self, y: Floats) -> Floats:
        log_slope = self.shapes * y
        log_slope -= self._log_gamma
        return log_slope

    def _log_head(self, x: Floats) -> Floats:
        """Horner's rule on all streams at once: each joins in at its own degree."""
        if len(self._terms) > 16 and (x.max(axis=1, initial=0.0) < self._certain_below).all():
            return x
        head = np.empty_like(x)
        joined = len(x)
        for first, coefficient in self._terms:
            running = head[joined:]
            running *= x[joined:]
            running += coefficient
            head[first:joined] = coefficient
            joined = first
        return np.log(head, out=head)

    def _whole_share(self, y: Floats) -> Hazard:
        x = np.exp(y)
        log_head = self._log_head(x)
        log_slope = self._monomial_slope(y)
        log_slope -= log_head
        slope = np.exp(log_slope)
        # H = ln(1 + tail/head), and tail/head = x H′ · series.
        series = self._series(np.minimum(x, self._series_reach))
        odds = np.maximum(slope * series, 1e-300)
        series *= np.log1p(odds) / odds
        np.divide(x - log_head, slope, out=series, where=(x > self._series_reach) & (self.shapes > 1))
        series[: np.searchsorted(self.shapes[:, 0], 1, "right")] = 1.0
        return Hazard(log_slope + np.log(series), log_slope, slope - x + self.shapes)

    def _series(self, x: Floats) -> Floats:
        """1/k + x/(k(k + 1)) + ..., to as many terms as the largest x needs."""
        largest = np.fmax.reduce(x, axis=1, keepdims=True, initial=0.0)
        divisors = self.shapes + np.arange(1, 200)
        sizes = np.cumprod(largest / divisors, axis=1).max(axis=0)
        coefficients = np.cumprod(1 / divisors[:, : (sizes > _SERIES_ERROR).sum()], axis=1) / self.shapes
        total = np.zeros_like(x)
        for coefficient in coefficients.T[::-1, :, None]:
            total += coefficient
            total *= x
        total += 1 / self.shapes
        return total


def law_of(shapes: Floats, exact: bool) -> Law:
    return _cached_law(shapes.tobytes(), exact)


@lru_cache(maxsize=1024)
def _cached_law(shapes: bytes, exact: bool) -> Law:
    return Law(np.frombuffer(shapes), exact)
