"""Block errors, drawn as the SINR that each codeword happens to need.

A code that fails with probability ε(s) at the SINR s needs ε⁻¹(u), for a uniform u. Every SINR here is over the gap
to capacity.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from .._link.curves import BlerCurves
from .._link.units import NEPERS_PER_DB
from .._outage.logarithms import log_expm1
from .._roots import increasing_root
from .._validation import Floats

_TAIL_SCALE = 5.0  # half of the tilted draws of −ln u lie beyond this
_NATS_RANGE = 1e-100, 1e4  # no link tells a short codeword's rate outside this from one at its ends
_ROOT_TOLERANCE = 1e-5  # in the argument of Q; one more Newton step follows


class Codewords:
    """The codes of streams whose rates are `nats`: ideal ones, unless a `length` or `curves` is given."""

    def __init__(self, nats: Floats, length: float | None = None, curves: BlerCurves | None = None) -> None:
        self._nats, self._length = nats, length
        self._sending = np.flatnonzero(nats > 0)
        self._curves = None if curves is None else [curves.points[curves.index(rate)] for rate in nats[self._sending]]
        self.are_random = bool(len(self._sending)) and not (length is None and curves is None)

    def log_needed(self, log_levels: Floats) -> Floats:
        """ln ε⁻¹(u) from ln u, both shaped (streams, trials). A silent stream needs nothing."""
        needed, levels = np.full(log_levels.shape, -np.inf), log_levels[self._sending]
        nats = self._nats[self._sending, None]
        if self._curves is not None:
            for stream, level, points in zip(self._sending, levels, self._curves, strict=True):
                snr_db, bler = np.transpose(points)
                chance = np.maximum(np.exp(level), np.finfo(float).tiny)
                needed[stream] = np.interp(-chance, -bler, snr_db, right=np.inf) * NEPERS_PER_DB
        elif self._length is not None:
            deviations = -special.ndtri_exp(np.minimum(levels, -np.finfo(float).tiny)) / math.sqrt(self._length)
            tolerance = _ROOT_TOLERANCE / math.sqrt(self._length)
            needed[self._sending] = log_expm1(_capacity_needed(np.clip(nats, *_NATS_RANGE), deviations, tolerance))
        else:
            needed[self._sending] = log_expm1(nats)
        return needed

    def drawn(self, generator: Generator, count: int) -> Floats:
        """`log_needed` of fresh codewords. Ideal codes all need the same, so they get a single column."""
        if not self.are_random:
            return self.log_needed(np.zeros((len(self._nats), 1)))
        return self.log_needed(-generator.standard_exponential((len(self._nats), count)))

    def tilted(self, generator: Generator, count: int) -> tuple[Floats, Floats | float]:
        """The same with ln of each one's weight, where half of the codewords are made to need more.

        Their −ln u has the density c/(c − ln u)², which reaches every depth. No weight exceeds 2.
        """
        if not self.are_random:
            return self.drawn(generator, count), 0.0
        depths = generator.standard_exponential((len(self._nats), count))
        depths = np.where(generator.random(depths.shape) < 0.5, _TAIL_SCALE * np.expm1(depths), depths)
        log_ratios = depths + math.log(_TAIL_SCALE) - 2 * np.log(_TAIL_SCALE + depths)
        return self.log_needed(-depths), math.log(2) - np.logaddexp(0, log_ratios)


def _capacity_needed(nats: Floats, deviations: Floats, tolerance: float) -> Floats:
    """The C = ln(1 + SINR) at which (C − R)/√V is `deviations`, where V = 1 − e^(−2C)."""

    def excess(log_capacity: Floats) -> tuple[Floats, Floats]:
        capacity = np.exp(log_capacity)
        dispersion = -np.expm1(-2 * capacity)
        margin = (capacity - nats) / np.sqrt(dispersion)
        return margin - deviations, capacity * (1 / np.sqrt(dispersion) - margin * (1 / dispersion - 1))

    # Start from the nearer of the solutions for V = 1 and for V = 2C.
    root = (np.sqrt(deviations**2 + 2 * nats) + np.abs(deviations)) / math.sqrt(2)
    start = np.where(
        deviations > 0, np.minimum(nats + deviations, root**2), np.maximum(nats + deviations, (nats / root) ** 2)
    )
    return np.exp(increasing_root(excess, np.log(start), tolerance))
