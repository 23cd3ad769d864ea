"""What each stream can carry on each channel sample: the mean over the subcarriers of ln(1 + SINR/Γ).

Let tⱼ be the SNR of stream or interferer j, and C = Hᴴ(I + Σ tⱼhⱼhⱼᴴ)⁻¹H, summed over those that interfere with stream
i. An MMSE receiver gives that stream the SINR tᵢ·Cᵢᵢ, where ∂Cᵢᵢ/∂tⱼ = −|Cᵢⱼ|² and ∂²Cᵢᵢ/∂tⱼ∂tₖ = 2·Re(CᵢⱼCⱼₖCₖᵢ).
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._link.channels.stage_gains import chunks, squared, stage_gains
from .._validation import Floats

Indices = NDArray[np.intp]
Triangle = Sequence[NDArray[Any]]
"""The rows of a Hermitian matrix up to its diagonal, with the samples along a last axis."""


class Stage(NamedTuple):
    """One stream's detection, on some samples with their subcarriers laid end to end."""

    stream: int
    gain: Floats
    interferers: Indices = np.empty(0, np.intp)
    coupling: NDArray[Any] = np.empty((0, 1))
    """Cᵢⱼ for each interferer, and `mutual` is Cⱼₖ."""
    mutual: Triangle = ()


class ZeroForcingSamples:
    def __init__(self, samples: NDArray[Any], interference: NDArray[np.bool_]) -> None:
        self.count, self.subcarriers, rx, tx = samples.shape
        self.entries, matrices = self.subcarriers * tx, samples.reshape(-1, rx, tx)
        self._gains = np.empty((tx, self.count, self.subcarriers))
        for columns, first in _eliminations(interference, 0):
            gains = stage_gains(matrices, columns[::-1].tolist())[:, ::-1]
            self._gains[columns[first:]] = gains[:, first:].T.reshape(-1, self.count, self.subcarriers)

    def stages(self, snr: Floats, which: slice | Indices, coupled: bool) -> Iterator[Stage]:
        return (Stage(stream, gains[which].ravel()) for stream, gains in enumerate(self._gains))


class MmseSamples:
    """Outside interferers are further columns of the channel."""

    def __init__(self, samples: NDArray[Any], interference: NDArray[np.bool_], interferers: NDArray[Any]) -> None:
        (self.count, self.subcarriers, rx, tx), outside = samples.shape, interferers.shape[-1]
        self.entries, self._eliminations = self.subcarriers * (tx + outside) ** 2, _eliminations(interference, outside)
        # HᴴH is kept in the first elimination's order, which then reads it with no copy.
        order = self._eliminations[0][0]
        self._places = np.argsort(order)
        self._gram = [np.empty((row + 1, self.count, self.subcarriers), complex) for row in range(tx + outside)]
        for part in chunks(self.count, self.subcarriers * rx * (tx + outside)):
            drawn = np.broadcast_to(interferers[part], (*samples[part].shape[:-1], outside))
            columns = np.concatenate([samples[part], drawn], axis=-1, dtype=complex).transpose(3, 2, 0, 1)[order].copy()
            for row, column in enumerate(columns):
                (column.conj() * columns[: row + 1]).sum(axis=1, out=self._gram[row][:, part])

    def stages(self, snr: Floats, which: slice | Indices, coupled: bool) -> Iterator[Stage]:
        """Without `coupled`, a stage holds just the gain."""
        stored = [(row[:, which] if isinstance(which, slice) else row.take(which, 1)) for row in self._gram]
        stored = [row.reshape(len(row), -1) for row in stored]
        for columns, first in self._eliminations:
            rows = stored if columns is self._eliminations[0][0] else _permuted(stored, self._places[columns])
            for place, column in enumerate(columns):
                own = place if coupled else 0
                gain = np.maximum(rows[own][-1].real, 0.0)
                if place >= first:
                    yield Stage(column, gain, columns[:place], rows[own][:-1], rows[:own])
                if place + 1 < len(columns):
                    rows = _with_interferer(rows, own, snr[column], gain, coupled)


def _with_interferer(rows: Triangle, place: int, snr: float, gain: Floats, coupled: bool) -> Triangle:
    """C after Sherman and Morrison's update. Without `coupled`, the interferer is first, and is dropped."""
    kept = 1 / (1 + snr * gain)
    own = np.concatenate([rows[place], np.conj([row[place] for row in rows[place + 1 :]])])
    scaled, first, updated = own.conj() * (-snr * kept), int(not coupled), []
    for index in range(first, len(rows)):
        if index == place:  # the interferer's own entries only shrink, and a subtraction would lose their digits
            updated.append(rows[place] * kept)
            continue
        row = scaled[index] * own[first : index + 1]
        row += rows[index][first:]
        if coupled and index > place:
            np.multiply(rows[index][place], kept, out=row[place])
        updated.append(row)
    return updated


def _permuted(rows: Triangle, order: Indices) -> Triangle:
    return [
        np.array([rows[i][j] if i >= j else rows[j][i].conj() for j in order[: place + 1]])
        for place, i in enumerate(order)
    ]


def _eliminations(interference: NDArray[np.bool_], outside: int) -> list[tuple[Indices, int]]:
    """Orders in which each column from some place on is a stream that has those before it as its interferers."""
    count, loads = len(interference), interference.sum(axis=1)
    extra = np.arange(count, count + outside)
    if len(set(loads)) == count:
        return [(np.append(extra, np.argsort(loads)), outside)]
    others = [np.flatnonzero(row) for row in interference]
    return [(np.concatenate([extra, row, [stream]]), outside + len(row)) for stream, row in enumerate(others)]


Samples = ZeroForcingSamples | MmseSamples


def capacities(samples: Samples, snr: Floats, gap: float, count: int) -> Floats:
    """(streams, count), on the first `count` samples."""
    found: dict[int, list[Floats]] = {}
    for part in chunks(count, samples.entries):
        for stage in samples.stages(snr, part, coupled=False):
            nats = np.log1p(stage.gain * (snr[stage.stream] / gap))
            found.setdefault(stage.stream, []).append(_mean_by_sample(nats, samples.subcarriers))
    return np.array([np.concatenate(found[stream]) for stream in sorted(found)])


def capacity_derivatives(
    samples: Samples, snr: Floats, steps: Floats, gap: float, weights: Floats, which: Indices
) -> Iterator[tuple[int, Indices, Floats, Floats]]:
    """For each stream and some of the samples `which`: each capacity's gradient, and the weighted sum of the Hessians.

    They are by each ln t. Where t is 0, the gradient is per `steps` of t, which elsewhere equal `snr`.
    """
    for part in chunks(len(which), samples.entries):
        chosen = which[part]
        for stage in samples.stages(snr, chosen, coupled=True):
            others, own = stage.interferers, snr[stage.stream] / gap
            by_gain = own / (1 + own * stage.gain)
            slopes = np.empty((len(others) + 1, len(by_gain)))
            slopes[:-1], slopes[-1] = squared(stage.coupling) * by_gain * -steps[others, None], by_gain * stage.gain
            weight = np.repeat(weights[stage.stream, chosen] / samples.subcarriers, samples.subcarriers)
            total = slopes @ weight
            bend = np.diag(total) - (slopes * weight) @ slopes.T
            bend[-1, :-1] += total[:-1]
            bend[:-1, -1] += total[:-1]
            reach = stage.coupling * snr[others, None]
            conjugate, weighted = reach.conj(), reach * (2 * weight * by_gain)
            for place in range(len(others)):
                terms = ((stage.mutual[place] * conjugate[: place + 1]) @ weighted[place]).real
                bend[place, : place + 1] += terms
                bend[:place, place] += terms[:place]
            variables = np.append(others, stage.stream)
            gradient, hessian = np.zeros((len(snr), len(chosen))), np.zeros((len(snr), len(snr)))
            gradient[variables] = _mean_by_sample(slopes, samples.subcarriers)
            hessian[variables[:, None], variables] = bend
            yield stage.stream, chosen, gradient, hessian


def _mean_by_sample(values: Floats, subcarriers: int) -> Floats:
    return values.reshape(*values.shape[:-1], -1, subcarriers) @ np.full(subcarriers, 1 / subcarriers)
