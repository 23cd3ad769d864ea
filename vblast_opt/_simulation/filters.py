"""The receive filters, on many matrices at once.

A column's gain is hᴴ(I + Σ hⱼhⱼᴴ/νⱼ)⁻¹h over the columns j that interfere with it, where νⱼ is the noise over j's
power. Its SINR is that times its own SNR. Zero forcing is the limit ν = 0, in which the others are nulled.
Matrices are shaped (samples, rx, columns), and gains (columns, samples).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._link.channels.stage_gains import squared
from .._validation import Floats

Complexes = NDArray[np.complex128]
_MOST_WHITENED = 4  # beyond so many columns, it is faster to factor their Gram matrix
_MOST_ACROSS_SAMPLES = 12  # up to here, arithmetic across the samples beats a LAPACK call for each
_ROUNDINGS = 8  # a nulled column that is within this many roundings of 0 depended on the others
_LOADING = 1e-14  # relative; lets the Gram matrix of dependent columns be factored
_LEAST_TRUSTED = 1e-7  # relative; a smaller gain has lost too many digits to the Gram matrix and its loading


def successive_gains(h: NDArray[Any], noise: Floats) -> Floats:
    """Each column meets only the later ones."""
    size = h.shape[2]
    if size <= _MOST_WHITENED:
        return _successive_by_whitening(h, noise)
    h = h.astype(complex, order="C", copy=False)
    gram = (h.conj().swapaxes(1, 2) @ h)[:, ::-1, ::-1]
    lengths = _diagonal(gram).real.T.copy()
    loads = size * _LOADING * lengths + np.maximum(noise[::-1, None], np.finfo(float).tiny)
    gains = (_cholesky_across_samples if size <= _MOST_ACROSS_SAMPLES else _cholesky_of_each)(gram, lengths, loads)
    if (doubtful := (gains <= _LEAST_TRUSTED * lengths).any(axis=0)).any():
        gains[::-1, doubtful] = _successive_by_whitening(h[doubtful], noise)
    return gains[::-1]


def linear_gains(h: NDArray[Any], noise: Floats) -> Floats:
    """Each column meets all the others. Either half is suppressed once for the whole of the other half."""

    def gains_of(columns: Complexes, places: list[int]) -> list[Floats]:
        if len(places) == 1:
            return [_gain(columns[0], floors[places[0]])]
        gains = []
        for kept, turn in ((len(places) // 2, 0), (len(places) - len(places) // 2, len(places) // 2)):
            turned, numbers = np.roll(columns, -turn, axis=0), places[turn:] + places[:turn]
            for last in reversed(range(kept, len(places))):
                _suppress(turned, last, _gain(turned[last], floors[numbers[last]]), noise[numbers[last]])
            gains += gains_of(turned[:kept], numbers[:kept])
        return gains

    columns, floors = _across_samples(h, noise)
    return np.array(gains_of(columns, list(range(len(noise)))))


def least_power_gains(h: NDArray[Any], noise: Floats, noise_per_gain: Floats) -> Floats:
    """`successive_gains`, where each of the first columns has just the power that it needs, and so interferes least."""
    return _successive_by_whitening(h, noise, noise_per_gain)


def best_first_gains(h: NDArray[Any], noise: Floats, thresholds: Floats) -> Floats:
    """Decode first the stream whose gain is furthest above its threshold. Columns that have none only interfere.

    Cancelling a stream never harms another, so this avoids an outage whenever any order does.
    """
    (count, _, size), streams = h.shape, len(thresholds)
    trials, h = np.arange(count), h.astype(complex, copy=False)
    gram = h.conj().swapaxes(1, 2) @ h
    least = _LOADING * _diagonal(gram).real.max(axis=1, keepdims=True)
    inverse = np.linalg.inv(gram + np.maximum(noise, least)[:, None] * np.eye(size))
    gains, waiting = np.empty((count, streams)), np.ones((count, streams), bool)
    for _ in range(streams):
        errors = np.where(waiting, np.abs(_diagonal(inverse)[:, :streams]), 1.0)
        # This is 1/errors − noise, without the cancellation that a weak stream would cause.
        offered = np.maximum(np.einsum("tij,tji->ti", inverse, gram).real[:, :streams] / errors, 0.0)
        margins = np.divide(offered, thresholds, out=np.full(offered.shape, np.inf), where=thresholds > 0)
        best = np.where(waiting, margins, -1.0).argmax(axis=1)
        gains[trials, best], waiting[trials, best] = offered[trials, best], False
        column = inverse[trials, :, best] / inverse[trials, best, best][:, None]
        inverse -= column[:, :, None] * inverse[trials, best][:, None, :]
        inverse[trials, :, best] = 0
    return gains.T


def _cholesky_of_each(gram: Complexes, lengths: Floats, loads: Floats) -> Floats:
    """What the factor of the Gram matrix, with `loads` on its diagonal, leaves of each column's squared length."""
    _diagonal(gram)[:] += loads.T
    factor = np.linalg.cholesky(gram)
    _diagonal(factor)[:] = 0  # which holds gain + noise, and so would lose a weak stream's gain
    return lengths - np.einsum("tij,tij->it", factor.view(float), factor.view(float))


def _cholesky_across_samples(gram: Complexes, lengths: Floats, loads: Floats) -> Floats:
    rows, gains = gram.transpose(1, 2, 0), np.empty_like(lengths)
    factor = np.empty(rows.shape, complex)
    for place in range(len(rows)):
        row = rows[place, place:] - (factor[:place, place:] * factor[:place, place, None].conj()).sum(axis=0)
        gains[place] = row[0].real
        np.multiply(row[1:], 1 / np.sqrt(np.abs(gains[place]) + loads[place]), out=factor[place, place + 1 :])
    return gains


def _successive_by_whitening(h: NDArray[Any], noise: Floats, noise_per_gain: Floats | tuple[()] = ()) -> Floats:
    columns, floors = _across_samples(h, noise)
    gains = np.empty((len(columns), len(h)))
    for last in reversed(range(len(columns))):
        gains[last] = gain = _gain(columns[last], floors[last])
        _suppress(columns, last, gain, gain * noise_per_gain[last] if last < len(noise_per_gain) else noise[last])
    return gains


def _across_samples(h: NDArray[Any], noise: Floats) -> tuple[Complexes, Floats]:
    """A copy shaped (columns, rx, samples), and the gains that zero forcing takes for 0."""
    columns = h.transpose(2, 1, 0).astype(complex, order="C")
    if noise.any():
        return columns, np.zeros(len(columns))
    return columns, (_ROUNDINGS * float(np.finfo(h.dtype).eps)) ** 2 * squared(columns).sum(axis=1)


def _gain(column: Complexes, floor: Floats) -> Floats:
    gain = squared(column).sum(axis=0)
    return gain * (gain > floor)


def _suppress(columns: Complexes, last: int, gain: Floats, noise: Floats | float) -> None:
    """Whiten the columns before `last` against it, by the square root of I − hhᴴ/(gain + noise)."""
    if last:
        total = gain + noise
        scale = np.divide(1.0, total + np.sqrt(noise * total), out=np.zeros(len(gain)), where=gain > 0)
        columns[:last] -= (columns[:last] * (columns[last].conj() * scale)).sum(axis=1, keepdims=True) * columns[last]


def _diagonal(matrices: Complexes) -> Complexes:
    """A view that can be written to."""
    return np.einsum("tii->ti", matrices)
