"""Random channels, with their streams in decoding order and without their path gains."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._link.channels.channel import Stages
from .._link.channels.correlation import correlation_matrix, is_correlated
from .._link.channels.multipath import Multipath, equalizer_gains
from .._link.channels.stage_gains import chunks, stage_gains
from .._link.link import Link
from .._validation import Floats

Complexes = NDArray[np.complex128]
_LONGEST_DENSE_BLOCK = 16


def white_noise(generator: Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) entries."""
    parts = generator.standard_normal((*shape[:-1], 2 * shape[-1]))
    parts *= math.sqrt(0.5)
    return parts.view(complex)


def nulling_cost(tx: int, rx: int) -> float:
    """Roughly the microseconds that one matrix takes. It sets the default number of trials, so is never measured."""
    return tx * rx * (0.04 + 0.0006 * tx)


class Source(ABC):
    entries: int
    """The numbers that one trial's gains need, which sets how many trials are drawn at a time."""
    cost: float

    @abstractmethod
    def gains(self, generator: Generator, count: int) -> Floats:
        """What each stream keeps once the later ones are nulled, shaped (count, tx)."""


class MatrixSource(Source):
    @abstractmethod
    def matrices(self, generator: Generator, count: int) -> Complexes:
        """Shaped (count, rx, tx)."""

    def gains(self, generator: Generator, count: int) -> Floats:
        return stage_gains(self.matrices(generator, count))


class GaussianSource(MatrixSource):
    """Rayleigh or Rician matrices with Kronecker correlation.

    No receiver here changes when the receive antennas are rotated, so they are taken in the eigenbasis of their
    correlation, where the rows are independent.
    """

    def __init__(self, link: Link) -> None:
        self.tx, self.rx = link.tx, link.rx
        self.entries, self.cost = link.tx * link.rx, nulling_cost(link.tx, link.rx)
        self.row_variances = np.full(link.rx, 1 / (link.rician_k + 1))
        self.line_of_sight: NDArray[Any] = np.full(link.rx, math.sqrt(link.rician_k / (link.rician_k + 1)))
        self.equal_rows = not is_correlated(link.rx_correlation)
        self.isotropic = self.equal_rows and link.rician_k == 0
        if not self.equal_rows:
            eigenvalues, eigenvectors = np.linalg.eigh(correlation_matrix(link.rx_correlation, link.rx))
            self.row_variances *= eigenvalues
            self.line_of_sight = eigenvectors.conj().T @ self.line_of_sight
        self._mixing = None
        self.fresh_amplitudes = np.ones(link.tx)
        """The size of the part of each column that is independent of the later columns."""
        if is_correlated(link.tx_correlation):
            flipped = np.linalg.cholesky(correlation_matrix(link.tx_correlation, link.tx)[::-1, ::-1])
            self._mixing = flipped[::-1, ::-1].conj().T.astype(complex)
            self.fresh_amplitudes = self._mixing.diagonal().real

    def coloured(self, white: Complexes) -> Complexes:
        h = white if self._mixing is None else (white.reshape(-1, self.tx) @ self._mixing).reshape(white.shape)
        return h if self.isotropic else h * np.sqrt(self.row_variances)[:, None] + self.line_of_sight[:, None]

    def matrices(self, generator: Generator, count: int) -> Complexes:
        return self.coloured(white_noise(generator, count, self.rx, self.tx))


class MultipathSource(MatrixSource):
    """The convolution matrices of Rayleigh taps."""

    def __init__(self, channel: Multipath) -> None:
        self.block, self.rows = channel.size
        self.delays = np.flatnonzero(channel.profile)
        self.tap_powers = np.take(channel.profile, self.delays)
        self.entries = self.block + self.rows
        self._dense = self.block <= _LONGEST_DENSE_BLOCK
        self.cost = nulling_cost(self.block, self.rows) if self._dense else 0.004 * self.block * self.rows

    def matrices(self, generator: Generator, count: int) -> Complexes:
        return self._convolution(self._taps(generator, count))

    def gains(self, generator: Generator, count: int) -> Floats:
        return self.gains_of(self._taps(generator, count))

    def gains_of(self, taps: Complexes) -> Floats:
        """From the taps that have power, shaped (count, taps)."""
        if self._dense:
            parts = chunks(len(taps), self.block * self.rows)
            return np.concatenate([stage_gains(self._convolution(taps[part])) for part in parts])
        # The same nulling, by a recursion that uses the matrix's constant diagonals.
        response = np.zeros((len(taps), self.delays[-1] + 1), complex)
        response[:, self.delays] = taps
        return equalizer_gains(response, self.block)

    def _taps(self, generator: Generator, count: int) -> Complexes:
        return white_noise(generator, count, len(self.delays)) * np.sqrt(self.tap_powers)

    def _convolution(self, taps: Complexes) -> Complexes:
        h = np.zeros((len(taps), self.rows, self.block), complex)
        for symbol in range(self.block):
            h[:, self.delays + symbol, symbol] = taps
        return h


class StageSource(Source):
    """A link that is defined by its gain laws. It has no matrices, so here alone the laws themselves are drawn."""

    def __init__(self, channel: Stages) -> None:
        self.shapes = np.array(channel.shapes)
        self.entries, self.cost = len(self.shapes), 0.05 * len(self.shapes)

    def gains(self, generator: Generator, count: int) -> Floats:
        return generator.standard_gamma(self.shapes, (count, len(self.shapes)))


def source_of(link: Link) -> Source:
    """For any link but a measured one."""
    if isinstance(link.channel, Multipath):
        return MultipathSource(link.channel)
    if isinstance(link.channel, Stages):
        return StageSource(link.channel)
    return GaussianSource(link._in_decoding_order())
