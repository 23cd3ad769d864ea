"""What each stream can carry on each channel sample: the mean over the subcarriers of ln(1 + SINR/Γ).

Let tⱼ be the SNR of stream or interferer j, and C = Hᴴ(I + Σ tⱼhⱼhⱼᴴ)⁻¹H, summed over those that interfere with stream
i. An MMSE receiver gives that stream the SINR tᵢ·Cᵢᵢ, where ∂Cᵢᵢ/∂tⱼ = −|Cᵢⱼ|² and ∂²Cᵢᵢ/∂tⱼ∂tₖ = 2·Re(CᵢⱼCⱼₖCₖᵢ).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._link.channels.stage_gains import chunks, squared, stage_gains
from .._validation import Floats

Indices = NDArray[np.intp]


class Stage(NamedTuple):
    """One stream's detection, on some samples with their subcarriers laid end to end."""

    stream: int
    gain: Floats
    interferers: Indices = np.empty(0, np.intp)
    coupling: NDArray[Any] = np.empty((0, 1))
    """Cᵢⱼ for each interferer, and `mutual` is Cⱼₖ."""
    mutual: NDArray[Any] = np.empty((0, 0, 1))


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
        self._gram = np.empty((tx + outside, tx + outside, self.count, self.subcarriers), complex)
        for part in chunks(self.count, self.subcarriers * rx * (tx + outside)):
            drawn = np.broadcast_to(interferers[part], (*samples[part].shape[:-1], outside))
            columns = np.concatenate([samples[part], drawn], axis=-1, dtype=complex).transpose(3, 2, 0, 1).copy()
            for index, column in enumerate(columns):
                self._gram[index, index:, part] = (column.conj() * columns[index:]).sum(axis=1)
                self._gram[index + 1 :, index, part] = self._gram[index, index + 1 :, part].conj()

    def stages(self, snr: Floats, which: slice | Indices, coupled: bool) -> Iterator[Stage]:
        """Each stage is valid only until the next is asked for. Without `coupled`, it holds just the gain."""
        for columns, first in self._eliminations:
            matrix = self._gram[:, :, which][columns[:, None], columns].reshape(len(columns), len(columns), -1)
            for place, column in enumerate(columns):
                gain = np.maximum(matrix[place, place].real, 0.0)
                if place >= first:
                    yield Stage(column, gain, columns[:place], matrix[place, :place], matrix[:place, :place])
                if place + 1 < len(columns):
                    _add_interferer(matrix, place, snr[column], gain, 0 if coupled else place + 1)


def _add_interferer(matrix: NDArray[Any], place: int, snr: float, gain: Floats, first: int) -> None:
    """Update the lower triangle of C from row and column `first` on, by Sherman and Morrison's formula."""
    kept = 1 / (1 + snr * gain)
    row = np.concatenate([matrix[place, first:place], matrix[max(place, first) :, place].conj()])
    scaled = row.conj() * (snr * kept)
    for index in range(first, len(matrix)):
        if index != place:
            matrix[index, first : index + 1] -= scaled[index - first] * row[: index - first + 1]
    if first <= place:  # the interferer's own entries only shrink, and a subtraction would lose their digits
        matrix[place, : place + 1], matrix[place + 1 :, place] = row[: place + 1] * kept, row[place + 1 :].conj() * kept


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
            weighted = reach * (2 * weight * by_gain)
            for place in range(len(others)):
                terms = ((stage.mutual[place, : place + 1] * reach[: place + 1].conj()) @ weighted[place]).real
                bend[place, : place + 1] += terms
                bend[:place, place] += terms[:place]
            variables = np.append(others, stage.stream)
            gradient, hessian = np.zeros((len(snr), len(chosen))), np.zeros((len(snr), len(snr)))
            gradient[variables] = _mean_by_sample(slopes, samples.subcarriers)
            hessian[variables[:, None], variables] = bend
            yield stage.stream, chosen, gradient, hessian


def _mean_by_sample(values: Floats, subcarriers: int) -> Floats:
    return values.reshape(*values.shape[:-1], -1, subcarriers) @ np.full(subcarriers, 1 / subcarriers)
