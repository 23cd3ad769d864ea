"""The gain that each stream keeps once the later streams are nulled: |h⊥|² of equation 2."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._validation import Floats

_CHUNK_ENTRIES = 1 << 16
_ROUNDINGS = 8
_FEW_STREAMS = 8  # up to here, arithmetic across the samples beats a LAPACK call for each


def chunks(count: int, entries_each: int) -> Iterator[slice]:
    """Slices of the samples, small enough that the work on one stays in the cache."""
    step = max(1, _CHUNK_ENTRIES // entries_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def stage_gains(h: NDArray[Any], columns: Sequence[int] | None = None) -> Floats:
    """The gains (samples, stages) of matrices (samples, rx, tx) whose `columns` are decoded in that order.

    A column that lies in the span of the later ones, to the precision of `h`, has a gain of exactly 0.

    >>> stage_gains(np.array([[[3.0, 1.0], [2.0, 0.0]]]))
    array([[4., 1.]])
    """
    count, rx, tx = h.shape
    backwards = list(range(tx) if columns is None else columns)[::-1]
    noise = (_ROUNDINGS * float(np.finfo(h.dtype).eps)) ** 2
    project = _gram_schmidt if len(backwards) <= _FEW_STREAMS else _householder
    gains = np.empty((count, len(backwards)))
    for part in chunks(count, rx * tx):
        gains[part, ::-1] = project(h[part][:, :, backwards].astype(complex, copy=False), noise)
    return gains


def squared(values: NDArray[Any]) -> Floats:
    return values.real**2 + values.imag**2


def _gram_schmidt(h: NDArray[Any], noise: float) -> Floats:
    columns = h.transpose(2, 1, 0).copy()
    floors = noise * squared(columns).sum(axis=1)
    gains = np.empty(floors.shape)
    for index, column in enumerate(columns):
        gain = squared(column).sum(axis=0)
        independent = gain > floors[index]
        gains[index] = gain * independent
        dual = column.conj() * (independent / np.where(independent, gain, 1.0))
        rest = columns[index + 1 :]
        rest -= (rest * dual).sum(axis=1, keepdims=True) * column
    return gains.T


def _householder(h: NDArray[Any], noise: float) -> Floats:
    gains = squared(np.diagonal(np.linalg.qr(h, mode="r"), axis1=1, axis2=2))
    # After a dependent column QR nulls an arbitrary direction, which the receiver would not.
    deficient = (gains <= noise * squared(h).sum(axis=1)).any(axis=1)
    if deficient.any():
        gains[deficient] = _gram_schmidt(h[deficient], noise)
    return gains
