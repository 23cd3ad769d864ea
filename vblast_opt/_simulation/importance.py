"""Importance sampling: draw channels that are likely to fail, and weigh each by the ratio of the Gaussian densities.

A stream's gain depends only on its own column and the later ones. So one drawn matrix serves every stream: keep the
later columns, and shrink the part of the stream's column that survives nulling them. The system outage is the sum,
over the streams, of "this one fails and no later one does", which counts every outage once however many share it.

The shrinking is held as a logarithm and never multiplied into the matrix, so no outage is too small.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._link.channels.stage_gains import squared
from .._validation import Floats
from .intervals import Estimate, Tally, log_sum_of_rows
from .receivers import bounded_exp
from .samplers import Sampler
from .sources import Complexes, GaussianSource, MultipathSource, Source, StageSource, nulling_cost, white_noise

_TUNING_DIMENSIONS = 256
_FEWEST_TUNING_TRIALS = 16
_MILDEST_TILT = 1e3


class ImportanceSampler(Sampler):
    log_ceilings: Floats
    """ln of a weight that each stream's trials cannot exceed."""
    sums_streams = True
    """Whether the system's weight is made up of the streams'."""

    @abstractmethod
    def log_weights(self, generator: Generator, count: int) -> Floats:
        """Shaped (streams + 1, count), the system last; −∞ where there is no outage."""

    def tally(self, generator: Generator, count: int) -> Tally:
        return Tally.of_log_weights(self.log_weights(generator, count))

    def estimates(self, tally: Tally) -> list[Estimate]:
        return tally.weighted(self.log_ceilings, self.sums_streams)


def importance_sampler(source: Source, log_thresholds: Floats, tuning: Generator) -> ImportanceSampler:
    if isinstance(source, MultipathSource):
        return ShrunkTaps(source, log_thresholds)
    if isinstance(source, StageSource):
        return ShrunkColumns(source, source.shapes, log_thresholds)
    assert isinstance(source, GaussianSource)
    if not source.isotropic:
        return TiltedColumns(source, log_thresholds, tuning)
    nulled = np.arange(source.tx, dtype=float)[::-1]
    return ShrunkColumns(source, source.rx - nulled, log_thresholds, source.fresh_amplitudes**2)


def _with_system(log_weights: Floats, gains: Floats, log_thresholds: Floats) -> Floats:
    """Add the system's row, given the gains (streams, count) of the matrices as they were drawn."""
    shares = log_weights.copy()
    later_failed = np.zeros(gains.shape[1], bool)
    for stream in np.flatnonzero(log_thresholds > -np.inf)[::-1]:
        shares[stream, later_failed] = -np.inf
        later_failed |= gains[stream] < bounded_exp(log_thresholds[stream])
    return np.vstack([log_weights, log_sum_of_rows(shares)])


class ShrunkColumns(ImportanceSampler):
    """Rayleigh columns, whose surviving part is white in `dimensions` complex dimensions. Scale its variance by s.

    The ratio of the densities at a part that had the squared length u before scaling is s^dimensions · e^((1 − s)u).
    """

    def __init__(self, source: Source, dimensions: Floats, log_thresholds: Floats, variances: Floats | int = 1) -> None:
        self._source, self._log_thresholds = source, log_thresholds
        self.entries, self.cost = source.entries, source.cost + 0.05 * len(dimensions)
        active = log_thresholds > -np.inf
        log_limits = np.where(active, log_thresholds, 0.0) - np.log(variances)
        log_scales = np.minimum(log_limits - np.log(dimensions), 0.0)  # puts the mean gain on the threshold
        limits = np.where(log_scales < 0, dimensions, bounded_exp(log_limits))
        self._limits = (limits * variances * active)[:, None]
        self._offsets = (dimensions * log_scales)[:, None]
        self._slopes = (-np.expm1(log_scales) / variances)[:, None]
        self.log_ceilings = np.where(active, (self._offsets + self._slopes * self._limits)[:, 0], -np.inf)

    def log_weights(self, generator: Generator, count: int) -> Floats:
        gains = np.ascontiguousarray(self._source.gains(generator, count).T)
        log_weights = np.where(gains < self._limits, self._offsets + self._slopes * gains, -np.inf)
        return _with_system(log_weights, gains, self._log_thresholds)


class _Draw(NamedTuple):
    h: Complexes
    white: Complexes
    spare: Complexes
    """One more white column."""
    basis: Complexes
    """Orthonormal columns, of which the first L span the last L columns of `h`."""
    gains: Floats


class TiltedColumns(ImportanceSampler):
    """Rician or receive-correlated columns. The surviving part z ~ CN(m, S) has its density multiplied by e^(−|z|²/t).

    That is the law of t(t + S)⁻¹(z + Sη/√t), for a white η. The weight is M · e^(|z|²/t), where
    M = t^dimensions · exp(−mᴴ(t + S)⁻¹m) / det(t + S). M varies with the later columns, on large links widely.
    """

    def __init__(self, source: GaussianSource, log_thresholds: Floats, tuning: Generator) -> None:
        self._source, self._log_thresholds = source, log_thresholds
        self.entries = 4 * source.entries
        self.cost = source.tx + nulling_cost(source.tx, source.rx) * (4 if source.equal_rows else 4 + source.tx / 3)
        self._log_tilts = np.full(source.tx, np.inf)
        self.log_ceilings = np.where(log_thresholds > -np.inf, 0.0, -np.inf)
        pilot = self._draw(tuning, max(_FEWEST_TUNING_TRIALS, _TUNING_DIMENSIONS // source.rx))
        for stream in np.flatnonzero(np.isfinite(log_thresholds)).tolist():
            log_tilt = self._log_tilts[stream] = self._tune(pilot, stream)
            if log_tilt < math.inf:
                # S is a section of the rows' covariance, so its eigenvalues are at least the smallest of those.
                smallest = np.sort(self._variances(stream))[: self._dimensions(stream)]
                limit = math.exp(log_thresholds[stream] - log_tilt)
                self.log_ceilings[stream] = limit - np.logaddexp(0, np.log(smallest) - log_tilt).sum()

    def log_weights(self, generator: Generator, count: int) -> Floats:
        draw = self._draw(generator, count)
        log_weights = np.full(draw.gains.shape, -np.inf)
        for stream in np.flatnonzero(self._log_thresholds > -np.inf).tolist():
            log_threshold, log_tilt = self._log_thresholds[stream], self._log_tilts[stream]
            if log_tilt == math.inf:
                log_weights[stream, draw.gains[stream] < bounded_exp(log_threshold)] = 0.0
            else:
                energy, log_mass = self._tilted(draw, stream, log_tilt)
                log_weights[stream] = np.where(energy < math.exp(log_threshold - log_tilt), log_mass + energy, -np.inf)
        return _with_system(log_weights, draw.gains, self._log_thresholds)

    def _draw(self, generator: Generator, count: int) -> _Draw:
        white = white_noise(generator, count, self._source.rx, self._source.tx)
        h = self._source.coloured(white)
        basis, triangle = np.linalg.qr(h[:, :, ::-1])
        gains = squared(triangle.diagonal(axis1=1, axis2=2)).T[::-1]
        return _Draw(h, white, white_noise(generator, count, self._source.rx), basis, gains)

    def _variances(self, stream: int) -> Floats:
        return self._source.row_variances * self._source.fresh_amplitudes[stream] ** 2

    def _dimensions(self, stream: int) -> int:
        return self._source.rx - (self._source.tx - 1 - stream)

    def _tilted(self, draw: _Draw, stream: int, log_tilt: float) -> tuple[Floats, Floats]:
        """|z|²/t of the tilted part, and ln M. (t + S)⁻¹ acts as nulling, with rows divided by √(t + variance)."""
        variances, dimensions = self._variances(stream), self._dimensions(stream)
        root = math.exp(log_tilt / 2)
        scales = 1 / np.sqrt(root**2 + variances)
        later = scaled_later = draw.basis[:, :, : self._source.rx - dimensions]
        if self._source.equal_rows:
            log_determinant = -2 * dimensions * math.log(scales[0])
        else:
            scaled_later, triangle = np.linalg.qr(later * scales[:, None])
            log_volume = np.log(squared(triangle.diagonal(axis1=1, axis2=2))).sum(axis=1)
            log_determinant = log_volume - 2 * np.log(scales).sum()
        column = draw.h[:, :, stream]
        mean = column - np.sqrt(variances) * draw.white[:, :, stream]
        pull = scales * _nulled(scales * (column - root * draw.spare), scaled_later)
        energy = squared(_nulled(draw.spare + root * pull, later)).sum(axis=1)
        distance = squared(_nulled(scales * mean, scaled_later)).sum(axis=1)
        return energy, dimensions * log_tilt - log_determinant - distance

    def _tune(self, pilot: _Draw, stream: int) -> float:
        """The ln t that puts the pilot's mean gain on the threshold; ∞ if it is there without a tilt."""
        from scipy.optimize import brentq

        def excess(log_tilt: float) -> float:
            energy = self._tilted(pilot, stream, log_tilt)[0]
            return log_tilt + math.log(energy.mean()) - self._log_thresholds[stream]

        mildest = math.log(_MILDEST_TILT * self._variances(stream).max())
        low = high = min(self._log_thresholds[stream] - math.log(self._dimensions(stream)), mildest)
        while excess(high) < 0:
            if high >= mildest:
                return math.inf
            low, high = high, high + 1
        while low == high or excess(low) > 0:
            low -= 1
        return brentq(excess, low, high, xtol=1e-3)


def _nulled(columns: Complexes, basis: Complexes) -> Complexes:
    shares = np.einsum("tr,trl->tl", columns.conj(), basis).conj()
    return columns - np.einsum("trl,tl->tr", basis, shares)


class ShrunkTaps(ImportanceSampler):
    """Multipath, where every column holds the same taps. Draw their direction, then shrink them all together.

    Gains grow as the square of the taps, so the direction tells by how much, for each stream and for the system.
    """

    sums_streams = False

    def __init__(self, source: MultipathSource, log_thresholds: Floats) -> None:
        self._source, self._log_thresholds = source, log_thresholds
        self.entries, self.cost = 2 * source.entries, source.cost + 0.1 * source.block
        self.log_ceilings = np.where(log_thresholds > -np.inf, np.inf, -np.inf)
        # In a deep fade all taps are about equally small, whatever their mean powers.
        level = bounded_exp(log_thresholds[np.isfinite(log_thresholds)].max(initial=-np.inf)) / len(source.tap_powers)
        self._variances = np.minimum(source.tap_powers, level) / level

    def log_weights(self, generator: Generator, count: int) -> Floats:
        taps = len(self._variances)
        white = white_noise(generator, count, taps)
        ratios = self._variances / self._source.tap_powers
        energy = squared(white).sum(axis=1)
        log_true_energy = np.log(squared(white) @ ratios)
        gains = self._source.gains_of(white * np.sqrt(self._variances))
        # The taps are in outage if their power is scaled by less than this.
        log_limits = self._log_thresholds[:, None] - np.log(gains.T, order="C")
        log_limits = np.vstack([log_limits, log_limits.max(axis=0)])
        # Both candidates depend on the direction alone, so the scaling's Jacobian is a plain power.
        log_scales = np.log(energy) + np.minimum(log_limits - math.log(taps), -log_true_energy)
        log_ratio = taps * log_scales + np.log(ratios).sum() + energy - np.exp(log_scales + log_true_energy)
        return np.where(log_scales < log_limits, log_ratio, -np.inf)
