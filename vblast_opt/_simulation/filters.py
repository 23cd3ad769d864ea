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
FEW_COLUMNS = 7  # up to here, arithmetic across the samples beats a LAPACK call for each
_ROUNDINGS = 8  # a nulled column that is within this many roundings of 0 depended on the others
_LOADING = 1e-14  # relative; lets the Gram matrix of dependent columns be factored
_LEAST_TRUSTED = 1e-7  # relative; a smaller gain has lost too many digits to the Gram matrix and its loading


def successive_gains(h: NDArray[Any], noise: Floats) -> Floats:
    """Each column meets only the later ones."""
    if h.shape[2] <= FEW_COLUMNS:
        return _successive_by_whitening(h, noise)
    matrices = np.ascontiguousarray(h, complex)
    gram = (matrices.conj().swapaxes(1, 2) @ matrices)[:, ::-1, ::-1]
    lengths = _diagonal(gram).real.copy()
    _diagonal(gram)[:] += h.shape[2] * _LOADING * lengths + np.maximum(noise[::-1], np.finfo(float).tiny)
    factor = np.linalg.cholesky(gram)
    _diagonal(factor)[:] = 0  # which holds gain + noise, and so would lose a weak stream's gain
    gains = lengths - np.einsum("tij,tij->ti", factor.view(float), factor.view(float))
    if (doubtful := (gains <= _LEAST_TRUSTED * lengths).any(axis=1)).any():
        gains[doubtful] = _successive_by_whitening(h[doubtful], noise).T[:, ::-1]
    return gains.T[::-1]


def nulled_gains(h: NDArray[Any]) -> Floats:
    """`successive_gains` of zero forcing on independent columns, in the precision of `h`.

    Modified Gram-Schmidt is backward stable: the gains are exact for a matrix within a few roundings of `h`.
    """
    columns, gains = h.T.copy(), np.empty(h.shape[::-2])
    products = np.empty_like(columns)
    for last in reversed(range(len(columns))):
        np.multiply(columns[: last + 1], columns[last].conj(), out=products[: last + 1])
        # NumPy adds reals faster than the same numbers as complex ones.
        along = products[: last + 1].view(h.real.dtype).sum(axis=1, keepdims=True).view(h.dtype)
        gains[last] = gain = along[last, 0].real
        if last:
            columns[:last] -= np.multiply(along[:last], columns[last] * (1 / gain).astype(h.dtype), out=products[:last])
    return gains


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
