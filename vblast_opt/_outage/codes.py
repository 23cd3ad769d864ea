"""A code is the distribution of the SINR that it needs: one threshold if it is ideal, and otherwise many, weighted."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._link.curves import BlerCurves
from .._link.units import NEPERS_PER_DB
from .._roots import increasing_root
from .._validation import Floats
from .logarithms import log_expm1, rate_elasticity

_LEAST_RATE = 1e-30  # below it a short codeword's error is that of its limit at 0
_NORMAL_REACH = 7.5  # standard deviations, beyond which lies 3e-14
_FINEST_STEP = 0.04
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(5)
_WIDEST_PANEL = 1.5  # in ln of the outage, over which five nodes err by 2e-11


class Thresholds(NamedTuple):
    """For rates (..., n), arrays that broadcast to (..., n, thresholds). The gap to capacity is left out."""

    log_sinr: Floats
    log_weight: Floats
    slope: Floats
    """d `log_sinr` / d ln R, and `bend` is the second derivative."""
    bend: Floats
    log_floor: Floats | float = -np.inf
    """(..., n): ln of the weight that is left, with which no SINR is enough."""


class IdealCode:
    is_ideal = True

    def thresholds(self, nats: Floats, diversity: float) -> Thresholds:
        """`diversity` is the steepest that the outage rises with the threshold, which sets how many are needed.

        A rate of 0 gets some harmless ones.
        """
        nats = np.where(nats > 0, nats, 1.0)
        slope = rate_elasticity(nats)[..., None]
        return Thresholds(log_expm1(nats)[..., None], np.zeros(1), slope, slope * (1 + nats[..., None] - slope))


@dataclass(frozen=True)
class ShortCode:
    """The normal approximation: a codeword fails if ln(1 + s) < R + g·√(V/n), for a standard normal g."""

    length: float
    is_ideal = False

    def thresholds(self, nats: Floats, diversity: float) -> Thresholds:
        rate = np.where(nats > 0, np.maximum(nats, _LEAST_RATE), 1.0)[..., None]
        normal, step = self._trapezoid(float(rate.min(initial=1e3)), diversity)
        capacity = self._capacity(rate, normal / math.sqrt(self.length))
        odds = np.exp(-2 * capacity) / -np.expm1(-2 * capacity)  # V′/2V
        rise = 1 / (1 - (capacity - rate) * odds)  # dC/dR
        second = rise**2 * odds * (rise - 1 - 2 * (capacity - rate) * (1 + odds) * rise)
        by_capacity = 1 / -np.expm1(-capacity)
        slope = rate * rise * by_capacity
        bend = slope + rate**2 * by_capacity * (second + rise**2 * (1 - by_capacity))
        return Thresholds(log_expm1(capacity), math.log(step / math.sqrt(2 * math.pi)) - normal**2 / 2, slope, bend)

    def _trapezoid(self, rate: float, diversity: float) -> tuple[Floats, float]:
        """Values of g that resolve the fading's own spread, and the branch points at ±i√(2nR), to about 1e-11."""
        carried = self.length * rate
        step = min(0.6 / math.sqrt(1 + 2 * diversity / max(carried, 2)), 0.25 * math.sqrt(2 * carried))
        step = max(step, min(_FINEST_STEP, 0.6 / math.sqrt(1 + diversity)))
        # A rare outage comes mostly from codewords that need more than usual.
        likeliest = diversity / math.sqrt(self.length) + math.sqrt(2 * diversity * min(1, diversity / carried))
        return step * np.arange(-int(_NORMAL_REACH / step), (likeliest + _NORMAL_REACH) / step), step

    @staticmethod
    def _capacity(rate: Floats, deviation: Floats) -> Floats:
        """The C at which C − R = deviation·√V, where V = 1 − e^(−2C)."""

        def miss(log_capacity: Floats) -> tuple[Floats, Floats]:
            capacity = np.exp(log_capacity)
            dispersion = -np.expm1(-2 * capacity)
            scale = np.sqrt(dispersion) * np.abs(deviation) + capacity
            value = (capacity - rate - deviation * np.sqrt(dispersion)) / scale
            return value, capacity * (1 - deviation * (1 - dispersion) / np.sqrt(dispersion)) / scale

        # V is at most 2C and at most 1, and each gives the root in closed form.
        root = (np.abs(deviation) + np.sqrt(deviation**2 + 2 * rate)) ** 2 / 2
        start = np.where(
            deviation > 0, np.minimum(root, rate + deviation), np.maximum(rate**2 / root, rate + deviation)
        )
        return np.exp(increasing_root(miss, np.log(start), 1e-8))


@dataclass(frozen=True)
class MeasuredCode:
    """BLER curves: linear against decibels between their points, 1 before the first, and level after the last."""

    curves: BlerCurves
    is_ideal = False

    def thresholds(self, nats: Floats, diversity: float) -> Thresholds:
        rates, places = np.unique(nats, return_inverse=True)
        levels = np.array([self.curves.index(rate) if rate else 0 for rate in rates], int)[places]
        log_sinr, log_weight, log_floor = (part[levels] for part in _tabulated(self.curves, diversity))
        return Thresholds(log_sinr, log_weight, np.zeros(1), np.zeros(1), log_floor)


@lru_cache(maxsize=16)
def _tabulated(curves: BlerCurves, diversity: float) -> tuple[Floats, Floats, Floats]:
    """Each level's thresholds and their weights, padded to one length, and its floor."""
    found = []
    for snr_db, bler in zip(curves.snr_db, curves.bler, strict=True):
        points = np.array(snr_db) * NEPERS_PER_DB
        nodes, weights = [points[:1]], [1 - np.array(bler[:1])]
        for low, high, drop in zip(points, points[1:], -np.diff(bler), strict=False):
            panels = math.ceil((high - low) * diversity / _WIDEST_PANEL) * (drop > 0)
            for panel in range(panels):
                nodes.append(low + (high - low) * (panel + (1 + _LEGENDRE_NODES) / 2) / panels)
                weights.append(drop * _LEGENDRE_WEIGHTS / 2 / panels)
        found.append(np.array([np.concatenate(nodes), np.concatenate(weights)]))
    longest = max(level.shape[1] for level in found)
    table = np.array([np.pad(level, ((0, 0), (0, longest - level.shape[1]))) for level in found])
    with np.errstate(divide="ignore"):
        return table[:, 0], np.log(table[:, 1]), np.log([bler[-1] for bler in curves.bler])


AnyCode = IdealCode | ShortCode | MeasuredCode
