"""The receivers: from a channel to each stream's margin, the SNR that it gets over the SNR that it needs.

Earlier streams are taken as cancelled without error. That leaves the system outage as it is, since an error can
only spread from a stream that is already in outage.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._link.channels.stage_gains import chunks
from .._link.link import NATS_PER_UNIT, Link
from .._outage.logarithms import log_expm1
from .._validation import Floats

_WIDEST_LOG = 300.0  # keeps products and quotients of two such numbers finite
_LEAST_LOADING = 1e-14  # relative; lets a rank-deficient sample be inverted


def bounded_exp(log_values: Any) -> Floats:
    return np.exp(np.clip(log_values, -_WIDEST_LOG, _WIDEST_LOG))


class Receiver:
    """One allocation on one receiver. Every array has the streams in the link's decoding order."""

    def __init__(self, link: Link, power: Floats, rate: Floats, kind: str, ordering: str, allocation: str) -> None:
        self.order = list(link.order or range(link.tx))
        self.kind, self.ordering, self.allocation = kind, ordering, allocation
        power, rate, log_snr = power[self.order], rate[self.order], link._log_path_snr[self.order].astype(float)
        self.active = rate > 0
        log_gap = link.gap_db * math.log(10) / 10
        log_needed_snr = log_expm1(np.where(self.active, rate, 1.0) * NATS_PER_UNIT[link.unit])
        with np.errstate(divide="ignore"):
            log_power = np.log(power)
        if allocation == "instantaneous":
            log_power = np.logaddexp.reduce(log_power)
        self.log_thresholds = np.where(self.active, log_needed_snr - log_power - log_snr, -np.inf)
        """ln of the gain that each stream needs; with instantaneous allocation, if it had all the power."""
        self._thresholds = bounded_exp(self.log_thresholds)
        # The gap is the code's loss, so it raises what a stream needs but does not weaken its interference.
        self._noise = bounded_exp(-log_power - log_snr - log_gap) * (kind == "mmse")
        self._noise_per_gain = bounded_exp(np.where(self.active, -log_needed_snr - log_gap, np.inf))

    @property
    def needs_matrices(self) -> bool:
        """Whether the gains of zero forcing in a fixed order are not enough."""
        return self.kind == "mmse" or self.ordering == "optimal"

    def margins_of_gains(self, gains: Floats) -> Floats:
        """From (trials, streams) to (streams, trials). A silent stream's margin is infinite."""
        margins = np.divide(gains.T, self._thresholds[:, None], order="C")
        margins[~self.active] = np.inf
        if self.allocation == "instantaneous":
            with np.errstate(divide="ignore", over="ignore"):
                margins[self.active] = 1 / (1 / margins).sum(axis=0)
        return margins

    def margins_of_matrices(self, h: NDArray[Any]) -> Floats:
        """From (trials, rx, tx) to (streams, trials)."""
        count, rx, tx = h.shape
        gains = np.empty((count, tx))
        for part in chunks(count, rx * tx):
            some = h[part].astype(complex, copy=False)
            gram = some.conj().swapaxes(1, 2) @ some
            least = _LEAST_LOADING * _diagonal(gram).max(axis=1)
            gains[part] = self._best_first(gram, least) if self.ordering == "optimal" else self._mmse(gram, least)
        return self.margins_of_gains(gains)

    def _mmse(self, gram: NDArray[Any], least: Floats) -> Floats:
        """hᵢᴴ (I + Σ αγ h hᴴ)⁻¹ hᵢ, the sum over the later streams, by eliminating those from the last backwards."""
        gains = np.empty(gram.shape[:2])
        for stream in reversed(range(gram.shape[1])):
            gains[:, stream] = gain = np.maximum(gram[:, stream, stream].real, 0.0)
            # With instantaneous allocation a stream gets just the power that it needs, and so interferes least.
            noise = self._noise[stream] if self.allocation == "average" else gain * self._noise_per_gain[stream]
            column = gram[:, :stream, stream] / (gain + np.maximum(noise, least))[:, None]
            gram[:, :stream, :stream] -= column[:, :, None] * gram[:, None, stream, :stream]
        return gains

    def _best_first(self, gram: NDArray[Any], least: Floats) -> Floats:
        """Decode the stream with the largest margin first.

        Cancelling a stream never harms another, so this avoids an outage whenever any order does.
        """
        count, tx, _ = gram.shape
        trials = np.arange(count)
        inverse = np.linalg.inv(gram + np.maximum(self._noise, least[:, None])[:, None] * np.eye(tx))
        gains, waiting = np.empty((count, tx)), np.ones((count, tx), bool)
        for _ in range(tx):
            errors = np.where(waiting, np.abs(_diagonal(inverse)), 1.0)
            # This is 1/errors − noise, without the cancellation that a weak stream would cause.
            offered = np.maximum(np.einsum("tij,tji->ti", inverse, gram).real / errors, 0.0)
            margins = np.where(self.active, offered / self._thresholds, np.inf)
            best = np.where(waiting, margins, -1.0).argmax(axis=1)
            gains[trials, best], waiting[trials, best] = offered[trials, best], False
            column = inverse[trials, :, best] / inverse[trials, best, best][:, None]
            inverse -= column[:, :, None] * inverse[trials, best][:, None, :]
            inverse[trials, :, best] = 0
        return gains


def _diagonal(matrices: NDArray[Any]) -> Floats:
    return matrices.diagonal(axis1=1, axis2=2).real
