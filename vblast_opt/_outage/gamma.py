"""Streams whose gains are independent and gamma-distributed: zero-forcing with a perfect estimate and ideal codes."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._link.channels.channel import Accuracy
from .._roots import increasing_root
from .._validation import Floats
from .box import Box
from .gamma_law import approximate_hazard, exact_hazard, exact_slopes, precise_log_hazard
from .logarithms import log_expm1, masked_log, saturating_exp, softplus
from .model import OutageScale, SweptModel
from .separable import Hazard, Prices, SeparableModel

_LOG_THRESHOLD_RANGE = (-5000.0, 700.0)
_UNUSED = -9.0  # a harmless target for an entry whose root is discarded
_SETTLED = 1e-7  # Newton's last step squares this


class GammaModel(SeparableModel, SweptModel):
    """`exact` is equation 4, and otherwise it is equation 6. Every shape is at least 1."""

    def __init__(self, shapes: Floats, log_snr: NDArray[Any], exact: bool = True, accuracy: Accuracy = "exact") -> None:
        self.shapes, self.exact, self.accuracy = shapes, exact, accuracy
        self._precise_log_snr, self.log_snr = log_snr, np.asarray(log_snr, float)
        self.system_scale, self.stream_scale = OutageScale(exact and accuracy != "bound"), OutageScale(exact)

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, streams: Any) -> Self:
        return type(self)(self.shapes[streams], self.log_snr[..., streams], self.exact, self.accuracy)

    def shifted(self, log_snr: Floats, log_gap: Floats) -> Self:
        return type(self)(self.shapes, self.log_snr + (log_snr - log_gap)[:, None], self.exact, self.accuracy)

    def hazard(self, log_threshold: Floats) -> Hazard:
        return (exact_hazard if self.exact else approximate_hazard)(self.shapes, log_threshold)

    def slopes(self, log_threshold: Floats) -> tuple[Floats, Floats]:
        return exact_slopes(self.shapes, log_threshold) if self.exact else super().slopes(log_threshold)

    def reported_log_hazards(self, power: Floats, nats: NDArray[np.longdouble]) -> Floats:
        sent, powered = nats > 0, power > 0
        log_power = np.log(np.where(powered, power, 1.0).astype(np.longdouble))
        log_threshold = log_expm1(np.where(sent, nats, 1.0)) - log_power - self._precise_log_snr
        log_value = precise_log_hazard(self.shapes, log_threshold, self.exact)
        return np.where(sent, np.where(powered, log_value, np.inf), -np.inf)

    def log_entry_slopes(self, power: Floats) -> Floats:
        sloped = np.where(self.shapes == 1, -masked_log(power, power > 0) - self.log_snr, -np.inf)
        return np.where(power > 0, sloped, np.inf)

    def interchangeable(self) -> NDArray[np.bool_]:
        return (self.shapes[:, None] == self.shapes) & (self.log_snr[:, None] == self.log_snr)

    def log_gain_at(self, log_hazard: Floats) -> Floats:
        finite = np.isfinite(log_hazard)
        target = np.where(finite, log_hazard, _UNUSED)
        y = np.minimum((target + special.gammaln(self.shapes + 1)) / self.shapes, _LOG_THRESHOLD_RANGE[1])

        def miss(y: Floats) -> tuple[Floats, Floats]:
            hazard = self.hazard(y)
            return hazard.log_value - target, np.exp(hazard.log_slope - hazard.log_value)

        return np.where(finite, (increasing_root(miss, y, _SETTLED) if self.exact else y) + self.log_snr, log_hazard)

    def best_rate(self, prices: Prices, power: Floats) -> Floats:
        """Where w·xH′·(1 + 1/(αγx)) = q."""
        wanted, weighted = (prices.rate > 0) & (power > 0), prices.log_weight > -np.inf
        log_snr = masked_log(power, wanted) + self.log_snr
        target = masked_log(prices.rate, wanted) - np.where(weighted, prices.log_weight, 0.0)
        linear = self.shapes == 1  # H = x, so the root is explicit, and may be at silence
        curved = wanted & weighted & ~linear
        y = self._balance(np.where(curved, target, _UNUSED), 0.0, np.where(curved, log_snr, np.inf))
        nats = np.where(linear, np.maximum(target + log_snr, 0.0), np.logaddexp(0.0, y + log_snr))
        return np.where(weighted, np.where(wanted, nats, 0.0), np.where(prices.rate > 0, np.inf, 0.0))

    def best_power(self, prices: Prices, nats: Floats) -> Floats:
        """Where w·xH′ = p·α."""
        needed = (nats > 0) & (prices.log_weight > -np.inf)
        balanced = needed & (prices.power > 0)
        log_demand = log_expm1(np.where(balanced, nats, 1.0)) - self.log_snr
        target = np.where(balanced, masked_log(prices.power, balanced) + log_demand - prices.log_weight, _UNUSED)
        power = saturating_exp(log_demand - self._balance(target, 1.0))
        return np.where(balanced, np.maximum(power, 1e-308), np.where(needed | (prices.power < 0), np.inf, 0.0))

    def best_responses(self, prices: Prices, box: Box, free_power: bool, free_rate: bool) -> tuple[Floats, Floats]:
        """With either quantity held, the cost is convex in the other, so each edge of the box has one candidate.

        The cut corner has one more, and inside the box there is at most one local minimum.
        """
        found = []
        powers = np.array([box.min_power, box.max_power][: 1 + free_power])
        rates = np.array([box.min_nats, box.max_nats][: 1 + free_rate])
        if free_rate:
            found.append((powers, np.minimum(self.best_rate(prices, powers), box.fastest(powers))))
        if free_power:
            found.append((self.best_power(prices, rates), rates))
        if free_power and free_rate:
            inner = [self.interior_minimum(prices)]
            inner += [] if box.max_log_gain is None else [_corner_minimum(prices, box, box.max_log_gain)]
            found += [(power[None], nats[None]) for power, nats in inner]
        return box.nearby(*map(np.concatenate, zip(*found, strict=True))) if found else (powers, rates)

    def interior_minimum(self, prices: Prices) -> tuple[Floats, Floats]:
        """The larger root of w·xH′ + p/(γx) = q. Where there is none, some harmless point."""
        usable = (prices.power > 0) & (prices.rate > 0) & (prices.log_weight > -np.inf)
        log_p, log_q = masked_log(prices.power, usable), masked_log(prices.rate, usable)
        log_weight = np.where(usable, prices.log_weight, -_UNUSED) - log_q
        y = self._balance(-log_weight, 0.0)
        for _ in range(60):
            # The left side is convex in ln x, so Newton's method from the right never passes the root. A bracket
            # cannot serve here, since the method must also find out that there is no root.
            log_slope, slope_elasticity = self.slopes(y)
            rising = np.exp(log_weight + log_slope)
            falling = np.exp(np.minimum(log_p - log_q - self.log_snr - y, 1.0))
            slope = rising * slope_elasticity - falling
            usable &= (slope > 0) & (falling < 1)
            step = np.where(usable, (rising + falling - 1) / np.where(usable, slope, 1.0), 0.0)
            if np.abs(step).max() < 1e-11:
                break
            y = np.maximum(y - step, _LOG_THRESHOLD_RANGE[0])
        log_power = np.where(usable, log_weight + log_slope + log_q - log_p, -np.inf)
        return saturating_exp(log_power), np.logaddexp(0.0, log_power + self.log_snr + y)

    def _balance(self, target: Floats, tilt: float, log_snr: Floats | None = None) -> Floats:
        """y = ln x at which ln(xH′) + tilt·y + ln(1 + 1/(snr·x)) = target. The left side rises with y."""

        def miss(y: Floats) -> tuple[Floats, Floats]:
            log_slope, slope_elasticity = self.slopes(y)
            if log_snr is None:
                return log_slope + tilt * y - target, slope_elasticity + tilt
            log_rise = softplus(-y - log_snr)
            return log_slope + tilt * y + log_rise - target, slope_elasticity + tilt + np.expm1(-log_rise)

        goal = target + special.gammaln(self.shapes)
        start = goal / (self.shapes + tilt)
        if log_snr is not None:
            start = np.minimum(start, (goal + log_snr) / np.maximum(self.shapes - 1, 1e-300))
        return increasing_root(miss, start, _SETTLED, *_LOG_THRESHOLD_RANGE)


def _corner_minimum(prices: Prices, box: Box, log_gain: Floats) -> tuple[Floats, Floats]:
    """Along the cut H is constant, and p·(e^R − 1)/g − q·R is least at e^R = q·g/p, or at an end.

    The ends lie on the box's other edges, whose own candidates cover them.
    """
    p, q = prices.power, prices.rate
    ends = box.fastest(np.array([box.min_power, box.max_power]))
    stationary = np.where((p > 0) & (q > 0), masked_log(q, q > 0) - masked_log(p, p > 0) + log_gain, 0.0)
    nats = np.clip(stationary, *ends)
    return box.weakest(nats), nats
