"""Random channels, with their streams in decoding order and without their path gains."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._link.channels.channel import Channel, Stages
from .._link.channels.correlation import correlation_matrix, is_correlated
from .._link.channels.fading import Fading
from .._link.channels.multipath import Multipath, equalizer_gains
from .._link.channels.ofdm import Ofdm
from .._link.channels.stage_gains import chunks
from .._validation import Floats
from .filters import Complexes, nulled_gains, successive_gains

_LONGEST_DENSE_BLOCK = 16
_MOST_IN_SINGLE_PRECISION = 11  # streams; on more, LAPACK in double precision is faster
_DRAWN_AT_ONCE = 1 << 13  # stays in the cache


def white_noise(generator: Generator, *shape: int, dtype: type = complex) -> Complexes:
    """Independent CN(0, 1) entries, each from its power and its phase, which is twice as fast as from two normals."""
    noise: Complexes = np.empty(math.prod(shape), dtype)
    for start in range(0, len(noise), _DRAWN_AT_ONCE):
        part = noise[start : start + _DRAWN_AT_ONCE]
        # The power is drawn in double precision, which reaches the deepest fades. Seven digits of it are then enough.
        amplitudes = np.sqrt(generator.standard_exponential(len(part)), dtype=np.float32)
        turns = generator.bit_generator.random_raw((len(part) + 1) // 2).view(np.int32)[: len(part)]
        phases = np.multiply(turns, 2 * math.pi / 2**32, dtype=np.float32)
        np.multiply(amplitudes, np.cos(phases), out=part.real)
        np.multiply(amplitudes, np.sin(phases), out=part.imag)
    return noise.reshape(shape)


def with_interferers(h: NDArray[Any], outside: int, generator: Generator, subcarriers: int = 1) -> NDArray[Any]:
    """Matrices (trials × subcarriers, rx, tx) with a column for each outside interferer, whose channel is flat."""
    if not outside:
        return h
    columns = white_noise(generator, len(h) // subcarriers, h.shape[1], outside)
    return np.concatenate([h, np.repeat(columns, subcarriers, axis=0)], axis=2)


def nulling_cost(tx: int, rx: int) -> float:
    """Roughly the microseconds that one matrix takes. It sets the default number of trials, so is never measured."""
    return tx * rx * (0.04 + 0.0006 * tx)


class Source(ABC):
    entries: int
    """The numbers that one trial's gains need, which sets how many trials are drawn at a time."""
    cost: float

    @abstractmethod
    def gains(self, generator: Generator, count: int) -> Floats:
        """What each stream keeps once the later ones are nulled, shaped (tx, count)."""


class MatrixSource(Source):
    def __init__(self, tx: int, rx: int, outside: int = 0, subcarriers: int = 1) -> None:
        self.tx, self.rx, self.outside = tx, rx, outside
        self.entries = self.matrix_entries = (tx + outside) * rx * subcarriers
        self.cost = self.matrix_cost = nulling_cost(tx + outside, rx) * subcarriers

    @abstractmethod
    def matrices(self, generator: Generator, count: int) -> Complexes:
        """Shaped (count × subcarriers, rx, tx + outside interferers)."""

    def gains(self, generator: Generator, count: int) -> Floats:
        parts = chunks(count, 2 * self.entries)
        drawn = (self.matrices(generator, part.stop - part.start) for part in parts)
        return np.hstack([successive_gains(h, np.zeros(self.tx)) for h in drawn])


class GaussianSource(MatrixSource):
    """Rayleigh or Rician matrices with Kronecker correlation.

    No receiver here changes when the receive antennas are rotated, so they are taken in the eigenbasis of their
    correlation, where the rows are independent.
    """

    def __init__(self, channel: Fading, outside: int) -> None:
        super().__init__(channel.tx, channel.rx, outside)
        self.row_variances = np.full(self.rx, 1 / (channel.rician_k + 1))
        self._line_of_sight: NDArray[Any] = np.full(self.rx, math.sqrt(channel.rician_k / (channel.rician_k + 1)))
        self.equal_rows, self._mixes = not is_correlated(channel.rx_correlation), is_correlated(channel.tx_correlation)
        self.isotropic = self.equal_rows and channel.rician_k == 0
        self.has_zero_means = channel.rician_k == 0 and not self._mixes
        """Whether each column has the mean 0, even given the others."""
        if not self.equal_rows:
            eigenvalues, eigenvectors = np.linalg.eigh(correlation_matrix(channel.rx_correlation or 0.0, self.rx))
            self.row_variances *= eigenvalues
            self._line_of_sight = eigenvectors.conj().T @ self._line_of_sight
        # Column i mixes the white columns from i on.
        flipped = np.linalg.cholesky(correlation_matrix(channel.tx_correlation or 0.0, self.tx)[::-1, ::-1])
        self._mixing = flipped[::-1, ::-1].conj().T.astype(complex)

    def gains(self, generator: Generator, count: int) -> Floats:
        if self._mixes or not self.isotropic or self.tx > _MOST_IN_SINGLE_PRECISION:
            return super().gains(generator, count)
        # White entries are drawn to seven digits, so single precision loses none.
        sizes = (part.stop - part.start for part in chunks(count, self.entries))
        drawn = (white_noise(generator, size, self.rx, self.tx, dtype=np.complex64) for size in sizes)
        return np.hstack([nulled_gains(h) for h in drawn])

    def innovations(self, cancel: bool) -> Complexes:
        """Takes white columns to the part of each column that is independent of the later ones, or of all others."""
        if cancel:
            return np.diag(self._mixing.diagonal())
        inverse = np.linalg.inv(self._mixing).conj().T
        return inverse / np.linalg.norm(inverse, axis=0) ** 2

    def coloured(self, white: Complexes) -> Complexes:
        h = (white.reshape(-1, self.tx) @ self._mixing).reshape(white.shape) if self._mixes else white
        return h if self.isotropic else h * np.sqrt(self.row_variances)[:, None] + self._line_of_sight[:, None]

    def matrices(self, generator: Generator, count: int) -> Complexes:
        return with_interferers(self.coloured(white_noise(generator, count, self.rx, self.tx)), self.outside, generator)


class OfdmSource(MatrixSource):
    """The spectra of Rayleigh taps. Outside interferers have the same delay profile."""

    def __init__(self, channel: Ofdm, outside: int) -> None:
        super().__init__(channel.tx, channel.rx, outside, channel.subcarriers)
        powers = 10 ** (np.array(channel.profile_db) / 10)
        self._amplitudes, self._subcarriers = np.sqrt(powers / powers.sum()), channel.subcarriers

    def matrices(self, generator: Generator, count: int) -> Complexes:
        taps = white_noise(generator, self.tx + self.outside, self.rx, count, len(self._amplitudes)) * self._amplitudes
        return np.fft.fft(taps, self._subcarriers).reshape(*taps.shape[:2], -1).T


class MultipathSource(MatrixSource):
    """The convolution matrices of Rayleigh taps."""

    def __init__(self, channel: Multipath) -> None:
        super().__init__(*channel.size)
        self.delays = np.flatnonzero(channel.profile)
        self.tap_powers = np.take(channel.profile, self.delays)
        self.entries = self.tx + self.rx
        self._dense = self.tx <= _LONGEST_DENSE_BLOCK
        self.cost = self.cost if self._dense else 0.004 * self.tx * self.rx

    def matrices(self, generator: Generator, count: int) -> Complexes:
        return self._convolution(self._taps(generator, count))

    def gains(self, generator: Generator, count: int) -> Floats:
        return self.gains_of(self._taps(generator, count))

    def gains_of(self, taps: Complexes) -> Floats:
        """From the taps that have power, shaped (count, taps)."""
        if self._dense:
            parts = chunks(len(taps), self.tx * self.rx)
            return np.hstack([successive_gains(self._convolution(taps[part]), np.zeros(self.tx)) for part in parts])
        # The same nulling, by a recursion that uses the matrix's constant diagonals.
        response = np.zeros((len(taps), self.delays[-1] + 1), complex)
        response[:, self.delays] = taps
        return equalizer_gains(response, self.tx).T

    def _taps(self, generator: Generator, count: int) -> Complexes:
        return white_noise(generator, count, len(self.delays)) * np.sqrt(self.tap_powers)

    def _convolution(self, taps: Complexes) -> Complexes:
        h = np.zeros((len(taps), self.rx, self.tx), complex)
        for symbol in range(self.tx):
            h[:, self.delays + symbol, symbol] = taps
        return h


class StageSource(Source):
    """A link that is defined by the distributions of its gains. It has no matrices, so those are drawn."""

    def __init__(self, channel: Stages) -> None:
        self.shapes = np.array(channel.shapes)
        self.entries, self.cost = len(self.shapes), 0.05 * len(self.shapes)

    def gains(self, generator: Generator, count: int) -> Floats:
        return generator.standard_gamma(self.shapes[:, None], (len(self.shapes), count))


def source_of(channel: Channel, outside: int) -> Source:
    """For any channel but a measured one, with its streams already in decoding order."""
    if isinstance(channel, Multipath):
        return MultipathSource(channel)
    if isinstance(channel, Stages):
        return StageSource(channel)
    if isinstance(channel, Ofdm):
        return OfdmSource(channel, outside)
    assert isinstance(channel, Fading)
    return GaussianSource(channel, outside)
