"""Importance sampling on any Gaussian channel, for zero forcing and MMSE, with cancellation or without.

MMSE is zero forcing on longer columns: each interferer gets a row of its own, which holds √(noise over its power). So
given the other columns, a stream's gain is |z|², where z ~ CN(m, S) is what nulling leaves of its column. The density
of z is multiplied by e^(−|z|²/t). That is the distribution of t(t + S)⁻¹(z + Sη/√t), for a white η, and the weight is
M · e^(|z|²/t), where M = exp(−mᴴ(t + S)⁻¹m) / det(I + S/t). M varies with the other columns, on large Rician links
widely. Columns are shaped (columns, rows, trials).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._link.channels.stage_gains import squared
from .._validation import Floats
from .decoder import Decoder, bounded_exp
from .filters import FEW_COLUMNS, Complexes
from .importance import ImportanceSampler, NeededGains, last_to_fail
from .sources import GaussianSource, nulling_cost, white_noise, with_interferers

LOWEST_LINEAR_GAIN = 1e-24
"""Without cancellation the tilted column is formed, since the other streams meet it. Rounding hides a lower gain."""
_TUNING_DIMENSIONS = 256
_FEWEST_TUNING_TRIALS = 16
_TUNED_LEVELS = -np.array([0.01, 0.7, 3, 10, 30, 100, 300])  # ln u of the codewords for which t is tuned
_LOG_NO_TILT = 35.0  # ln t over the mean gain: so large a t changes nothing, to rounding
_LOG_MILDEST_TILT = 7.0  # likewise; a milder tilt is not worth finding


class _Span(NamedTuple):
    basis: Complexes
    """Orthonormal, and its first columns span the first ones given."""
    log_gains: Floats
    """ln of the squared length that each given column adds."""


class _Draw(NamedTuple):
    h: Complexes
    means: Complexes
    """Of each stream's column, given those that interfere with it."""
    spare: Complexes
    """One more white column, with a row for each interferer too."""
    span: _Span | None
    """With cancellation, that of the columns from the last backwards."""


class TiltedColumns(ImportanceSampler):
    def __init__(self, source: GaussianSource, decoder: Decoder, tuning: Generator) -> None:
        super().__init__(decoder)
        self._source = source
        self._innovations = source.innovations(decoder.cancel)
        self._variances = np.outer(squared(self._innovations).sum(axis=0), source.row_variances)[:, :, None]
        self._interfering = np.flatnonzero(decoder.log_noise < np.inf)[::-1]
        size = source.tx + source.outside
        self._rows = source.rx + size * decoder.mmse
        self._one_span = source.equal_rows and not decoder.mmse  # scaling the rows leaves the span as it is
        passes = 4 if not decoder.cancel else 0 if self._one_span else 1 / 3
        self.entries = 4 * size * self._rows
        self.cost = source.tx + nulling_cost(size, self._rows) * (4 + passes * source.tx)
        pilot = self._draw(tuning, max(_FEWEST_TUNING_TRIALS, _TUNING_DIMENSIONS // source.rx))
        self._log_mean_gains = np.log(decoder.gains(pilot.h.T).mean(axis=1))
        levels = np.tile(_TUNED_LEVELS, (source.tx, 1))
        log_thresholds = decoder.log_thresholds(decoder.codewords.log_needed(levels))
        self._tunings = {
            stream: self._tune(pilot, stream, log_thresholds[stream])
            for stream in np.flatnonzero(decoder.active).tolist()
        }

    def log_weights(self, generator: Generator, count: int, thresholds: NeededGains) -> tuple[Floats, Floats]:
        draw, decoder = self._draw(generator, count), self.decoder
        log_weights, spoiled = np.full((self._source.tx, count), -np.inf), np.zeros((self._source.tx, count), bool)
        for stream in self._tunings:
            log_tilt = self._log_tilt(stream, thresholds.tilted[stream])
            energy, log_mass, column = self._tilted(draw, stream, log_tilt)
            fails = energy < bounded_exp(thresholds.tilted[stream] - log_tilt)
            log_weights[stream] = np.where(fails, log_mass + energy, -np.inf)
            if not decoder.cancel:
                h = draw.h.copy()
                h[stream] = column
                spoiled[stream] = self.failures(decoder.gains(h.T), thresholds)[stream + 1 :].any(axis=0)
        log_weights += thresholds.log_weights
        if decoder.cancel:
            return log_weights, last_to_fail(log_weights, self.failures(decoder.gains(draw.h.T), thresholds))
        return log_weights, np.where(spoiled, -np.inf, log_weights)

    def log_ceilings(self) -> Floats:
        # S is at least a section of the rows' covariance, so its eigenvalues are at least the smallest of those.
        ceilings = np.zeros(self._source.tx)
        for stream in self._tunings:
            log_tilt = self._log_tilt(stream, self.decoder.typical[stream]).item()
            if log_tilt < self._log_mean_gains[stream] + _LOG_NO_TILT:
                smallest = np.sort(self._variances[stream, :, 0])[: max(self._source.rx - len(self._others(stream)), 0)]
                limit = math.exp(self.decoder.typical[stream, 0] - log_tilt)
                ceilings[stream] = limit - np.logaddexp(0, np.log(smallest) - log_tilt).sum()
        return ceilings

    def _others(self, stream: int) -> NDArray[np.intp]:
        """The columns that interfere with a stream, from the last backwards."""
        return self._interfering[self._interfering > stream if self.decoder.cancel else self._interfering != stream]

    def _draw(self, generator: Generator, count: int) -> _Draw:
        source = self._source
        white = white_noise(generator, count, source.rx, source.tx)
        h = np.ascontiguousarray(with_interferers(source.coloured(white), source.outside, generator).T)
        own = (white.reshape(-1, source.tx) @ self._innovations).reshape(white.shape).T
        means = h[: source.tx] - own * np.sqrt(source.row_variances)[:, None]
        others = self._others(0)
        span = self._span(h[others], self.decoder.log_noise[others, None]) if self.decoder.cancel else None
        return _Draw(h, means, white_noise(generator, self._rows, count), span)

    def _span(self, columns: Complexes, log_noise: Floats) -> _Span:
        """Of the columns, each with the row that MMSE gives it."""
        size, rx, count = columns.shape
        if not self.decoder.mmse:
            return _orthonormal(columns)
        log_units = np.maximum(log_noise, 0.0)  # so that nothing overflows
        longer = np.zeros((size, rx + size, count), complex)
        longer[:, :rx] = columns * np.exp(-log_units / 2)[:, None]
        longer[range(size), range(rx, rx + size)] = np.exp((log_noise - log_units) / 2)
        basis, log_gains = _orthonormal(longer)
        return _Span(basis, log_gains + log_units)

    def _tilted(self, draw: _Draw, stream: int, log_tilt: Floats) -> tuple[Floats, Floats, Complexes]:
        """|z|²/t, ln M and the column, all tilted. (t + S)⁻¹ acts as nulling, with rows divided by √(t + variance)."""
        others, rx, root = self._others(stream), self._source.rx, np.exp(log_tilt / 2)
        size, log_noise = len(others), self.decoder.log_noise[others, None]
        rows = rx + size * self.decoder.mmse
        whole = draw.span or self._span(draw.h[others], log_noise)
        span = _Span(whole.basis[:size, :rows], whole.log_gains[:size])
        scales = 1 / np.sqrt(root**2 + self._variances[stream])
        if self._one_span:
            scaled = _Span(span.basis, span.log_gains + 2 * np.log(scales[0]))
        else:
            scaled = self._span(draw.h[others] * scales, log_noise - log_tilt)
        spare = draw.spare[:rows]
        pull = _nulled(np.vstack([scales * (draw.h[stream] - root * spare[:rx]), -spare[rx:]]), scaled.basis)
        column = draw.h[stream] - self._variances[stream] * scales * pull[:rx]
        pull[:rx] *= root * scales
        energy = squared(_nulled(spare + pull, span.basis)).sum(axis=0)
        log_mass = (rx - size) * log_tilt + 2 * np.log(scales).sum(axis=0) - (scaled.log_gains - span.log_gains).sum(0)
        if not self._source.has_zero_means:
            mean = np.vstack([scales * draw.means[stream], np.zeros_like(spare[rx:])])
            log_mass -= squared(_nulled(mean, scaled.basis)).sum(axis=0)
        return energy, log_mass, column

    def _log_tilt(self, stream: int, log_thresholds: Floats) -> Floats:
        limits = np.interp(log_thresholds, *self._tunings[stream])
        with np.errstate(divide="ignore"):
            return np.minimum(log_thresholds - np.log(limits), self._log_mean_gains[stream] + _LOG_NO_TILT)

    def _tune(self, pilot: _Draw, stream: int, log_thresholds: Floats) -> tuple[list[float], list[float]]:
        """Rising values of ln(threshold), and threshold/t for the t that puts the pilot's mean gain on each."""
        from scipy.optimize import brentq

        def excess(log_tilt: float, log_threshold: float = 0.0) -> float:
            return log_tilt + math.log(self._tilted(pilot, stream, np.array([log_tilt]))[0].mean()) - log_threshold

        mildest = _LOG_MILDEST_TILT + self._log_mean_gains[stream]
        untilted = excess(mildest)
        knots, limits = np.unique(log_thresholds[log_thresholds < untilted]).tolist(), []
        for knot in knots:
            low = high = min(knot - math.log(self._source.rx), mildest)
            while excess(high, knot) < 0:
                low, high = high, min(high + 2, mildest)
            while low == high or excess(low, knot) > 0:
                low -= 2
            limits.append(math.exp(knot - brentq(excess, low, high, (knot,), xtol=1e-2)))
        return [*knots, untilted], [*limits, 0.0]


def _orthonormal(columns: Complexes) -> _Span:
    if len(columns) > FEW_COLUMNS:
        basis, triangle = np.linalg.qr(columns.T)
        return _Span(np.ascontiguousarray(basis.T), np.log(squared(triangle.diagonal(axis1=1, axis2=2))).T)
    basis, gains = np.empty_like(columns), np.empty(columns.shape[::2])
    for place, column in enumerate(columns):
        # Twice, because with more columns than antennas what is left can be as small as the first pass's rounding.
        rest = _nulled(_nulled(column, basis[:place]), basis[:place]) if place else column
        gains[place] = squared(rest).sum(axis=0)
        basis[place] = rest * gains[place] ** -0.5
    return _Span(basis, np.log(gains))


def _nulled(column: Complexes, basis: Complexes) -> Complexes:
    along = np.einsum("lrt,rt->lt", basis, column.conj()).conj()
    return column - np.einsum("lrt,lt->rt", basis, along)
