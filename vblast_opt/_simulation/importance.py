"""Importance sampling: draw channels that are likely to fail, and weigh each by the ratio of the Gaussian densities.

A stream's gain depends only on its own column and those that interfere with it. So one drawn matrix serves every
stream: keep the other columns, and shrink the part of the stream's column that passes its filter. The system outage is
the sum, over the streams, of "this one fails and no later one does", which counts every outage once however many
share it.

The shrinking is held as a logarithm and never multiplied into the matrix, so no outage is too small.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._link.channels.stage_gains import squared
from .._validation import Floats
from .decoder import Decoder, bounded_exp
from .intervals import Estimate, Tally, log_sum_of_rows
from .samplers import Sampler
from .sources import MultipathSource, Source, white_noise


class NeededGains(NamedTuple):
    """ln of the gain that each stream needs, shaped (streams, trials), or (streams, 1) with ideal codes."""

    tilted: Floats
    """For the stream that is made to fail."""
    log_weights: Floats | float
    plain: Floats
    """For the later streams, which must not."""


class ImportanceSampler(Sampler):
    sums_streams = True
    """Whether the system's weight is made up of the streams'."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder

    @abstractmethod
    def log_weights(self, generator: Generator, count: int, thresholds: NeededGains) -> tuple[Floats, Floats]:
        """The streams' (streams, count), and rows whose sum is the system's; −∞ where there is no outage."""

    def log_ceilings(self) -> Floats | float:
        """ln of a weight that each stream's trials cannot exceed, with ideal codes."""
        return math.inf

    def tally(self, generator: Generator, count: int) -> Tally:
        codewords, log_thresholds = self.decoder.codewords, self.decoder.log_thresholds
        tilted, log_weights = codewords.tilted(generator, count)
        thresholds = NeededGains(log_thresholds(tilted), log_weights, log_thresholds(codewords.drawn(generator, count)))
        streams, system = self.log_weights(generator, count, thresholds)
        return Tally.of_log_weights(np.vstack([streams, log_sum_of_rows(system)]))

    def estimates(self, tally: Tally) -> list[Estimate]:
        ceilings = math.inf if self.decoder.codewords.are_random else self.log_ceilings()
        return tally.weighted(np.where(self.decoder.active, ceilings, -np.inf), self.sums_streams)

    def failures(self, gains: Floats, thresholds: NeededGains) -> NDArray[np.bool_]:
        return (gains < bounded_exp(thresholds.plain)) & self.decoder.active[:, None]


def last_to_fail(log_weights: Floats, failed: NDArray[np.bool_]) -> Floats:
    """Each stream's weights, but for the trials in which a later stream has `failed`."""
    kept, later_failed = log_weights.copy(), np.zeros(failed.shape[1], bool)
    for stream in reversed(range(len(failed))):
        kept[stream, later_failed] = -np.inf
        later_failed |= failed[stream]
    return kept


class ShrunkColumns(ImportanceSampler):
    """Nulled Rayleigh columns, whose surviving part is white in `dimensions` dimensions. Scale its variance by s.

    The ratio of the densities at a part that had the squared length u before scaling is s^dimensions · e^((1 − s)u).
    """

    def __init__(self, source: Source, decoder: Decoder, dimensions: Floats, variances: Floats) -> None:
        super().__init__(decoder)
        self._source, self._dimensions, self._variances = source, dimensions[:, None], variances[:, None]
        self.entries, self.cost = source.entries, source.cost + 0.05 * len(dimensions)

    def log_weights(self, generator: Generator, count: int, thresholds: NeededGains) -> tuple[Floats, Floats]:
        gains = self._source.gains(generator, count)
        limits, offsets, slopes = self._shrinking(thresholds.tilted)
        log_weights = np.where(gains < limits, thresholds.log_weights + offsets + slopes * gains, -np.inf)
        return log_weights, last_to_fail(log_weights, self.failures(gains, thresholds))

    def log_ceilings(self) -> Floats:
        limits, offsets, slopes = self._shrinking(self.decoder.typical)
        return (offsets + slopes * limits)[:, 0]

    def _shrinking(self, log_thresholds: Floats) -> tuple[Floats, Floats, Floats]:
        """The drawn gain below which the shrunk one fails, and ln of its weight as a line in that gain."""
        log_limits = log_thresholds - np.log(self._variances)
        log_scales = np.minimum(log_limits - np.log(self._dimensions), 0.0)  # puts the mean gain on the threshold
        limits = np.where(log_scales < 0, self._dimensions, bounded_exp(log_limits))
        return limits * self._variances, self._dimensions * log_scales, -np.expm1(log_scales) / self._variances


class ShrunkTaps(ImportanceSampler):
    """Multipath, where every column holds the same taps. Draw their direction, then shrink them all together.

    Gains grow as the square of the taps, so the direction tells by how much, for each stream and for the system.
    """

    def __init__(self, source: MultipathSource, decoder: Decoder) -> None:
        super().__init__(decoder)
        self._source, self.sums_streams = source, decoder.codewords.are_random
        self.entries, self.cost = 2 * source.entries, source.cost + 0.1 * source.tx
        # In a deep fade all taps are about equally small, whatever their mean powers.
        level = bounded_exp(decoder.typical.max()) / len(source.tap_powers)
        self._variances = np.minimum(source.tap_powers, level) / level

    def log_weights(self, generator: Generator, count: int, thresholds: NeededGains) -> tuple[Floats, Floats]:
        taps = len(self._variances)
        white = white_noise(generator, count, taps)
        ratios = self._variances / self._source.tap_powers
        energy = squared(white).sum(axis=1)
        log_true_energy = np.log(squared(white) @ ratios)
        log_gains = np.log(self._source.gains_of(white * np.sqrt(self._variances)))
        # The taps are in outage if their power is scaled by less than this.
        log_limits = thresholds.tilted - log_gains
        log_limits = np.vstack([log_limits, log_limits.max(axis=0)])
        # Both candidates depend on the direction alone, so the scaling's Jacobian is a plain power.
        log_scales = np.log(energy) + np.minimum(log_limits - math.log(taps), -log_true_energy)
        log_ratio = taps * log_scales + np.log(ratios).sum() + energy - np.exp(log_scales + log_true_energy)
        log_weights = np.where(log_scales < log_limits, log_ratio, -np.inf)
        streams = log_weights[:-1] + thresholds.log_weights
        if not self.sums_streams:
            return streams, log_weights[-1:]
        later = np.vstack([np.maximum.accumulate((thresholds.plain - log_gains)[:0:-1])[::-1], np.full(count, -np.inf)])
        return streams, np.where(log_scales[:-1] < later, -np.inf, streams)
