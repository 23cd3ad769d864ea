"""The outage on a fixed set of channel samples, where no formula gives the distribution."""

import copy
from functools import cached_property

import numpy as np

from .._progress import pulse
from .._validation import Floats
from .codes import AnyCode, MeasuredCode, Thresholds
from .logarithms import log_expm1, saturating_exp
from .model import HOPELESS, Derivatives, OutageModel
from .sample_capacity import Samples, capacities, capacity_derivatives
from .sinr import Estimation
from .smoothed_count import EXTRAPOLATION, WIDTHS, Count, kernel_width, merged, smoothed_count

_PROBED_SAMPLES = 2000
_ROUGH_PART = 10
_PROBED_POWERS = (0.01, 0.1, 1.0, 10.0)  # the kernel must be narrow enough wherever a solver may take the powers
_NEGLIGIBLE = 1e-11  # of the greatest weight: such samples are left out of the derivatives
_LEAST_CAPACITY = 1e-300
_MOST_SNR = 1e30


class SampledModel(OutageModel):
    accuracy = "sampled"

    def __init__(self, samples: Samples, estimation: Estimation, log_outside: Floats, code: AnyCode, log_gap: float):
        self._samples, self._estimation, self._log_outside, self._code = samples, estimation, log_outside, code
        self._gap, self._count = float(np.exp(log_gap)), samples.count
        self.has_continuous_rates = not isinstance(code, MeasuredCode)
        self._last: tuple[bytes, Floats] = (b"", np.empty(0))
        self._last_derivatives: tuple[bytes, tuple[Floats, ...]] = (b"", ())

    def __len__(self) -> int:
        return len(self._estimation.log_snr)

    def log_hazards(self, power: Floats, nats: Floats) -> Floats:
        power, nats = np.broadcast_arrays(power, nats)
        found = np.where(nats > 0, np.inf, -np.inf)
        for point in np.ndindex(power.shape[:-1]):
            for stream, counts in self._counts(power[point], nats[point]).items():
                found[*point, stream] = EXTRAPOLATION @ [count.log_hazard for count in counts]
        return found

    def derivatives(self, power: Floats, nats: Floats) -> Derivatives:
        power, nats = np.broadcast_arrays(power, nats)
        points = [self._remembered_derivatives(power[point], nats[point]) for point in np.ndindex(power.shape[:-1])]
        log_hazard, by_power, by_rate, hessians = (
            np.reshape(field, power.shape[:-1] + field[0].shape) for field in zip(*points, strict=True)
        )
        return Derivatives(
            log_hazard, by_power, by_rate, lambda weights: np.einsum("...i,...iab->...ab", weights, hessians)
        )

    def log_entry_slopes(self, power: Floats) -> Floats:
        """The kernel's tail falls faster than any power of the rate."""
        return np.where((power > 0) & self._code.is_ideal, -np.inf, np.inf)

    def rough(self) -> OutageModel:
        if self._count < 2 * _PROBED_SAMPLES:
            return self
        rough = copy.copy(self)
        rough._count, rough._widths = max(self._count // _ROUGH_PART, _PROBED_SAMPLES), self._widths
        rough._last, rough._last_derivatives = (b"", np.empty(0)), (b"", ())
        return rough

    def _rate_slopes(self, power: Floats, nats: Floats) -> tuple[Floats, Floats]:
        found = np.zeros((2, *power.shape))
        for point in np.ndindex(power.shape[:-1]):
            for stream, counts in self._counts(power[point], nats[point]).items():
                found[:, *point, stream] = EXTRAPOLATION @ [(count.log_hazard, count.by_rate) for count in counts]
        return found[0], found[1]

    def _snr(self, power: Floats) -> tuple[Floats, Floats]:
        """t of the streams and the outside interferers, and the same with a power of 1 where it is 0."""
        log_noise = self._estimation.arrival(power).log_noise
        unit = saturating_exp(np.append(self._estimation.log_useful, self._log_outside) - log_noise)
        power = np.append(power, np.ones(len(self._log_outside)))
        steps = np.minimum(np.where(power > 0, power, 1.0), _MOST_SNR / unit) * unit
        return steps * (power > 0), steps

    def _log_sinr(self, power: Floats, count: int) -> Floats:
        """u: ln of the one SINR that carries as much as a sample's subcarriers do, less the gap."""
        return log_expm1(np.maximum(capacities(self._samples, self._snr(power)[0], self._gap, count), _LEAST_CAPACITY))

    def _all_log_sinr(self, power: Floats) -> Floats:
        last = self._last
        if last[0] != power.tobytes():
            pulse()
            last = self._last = (power.tobytes(), self._log_sinr(power, self._count))
        return last[1]

    @cached_property
    def _widths(self) -> Floats:
        count = min(self._samples.count, _PROBED_SAMPLES)
        return np.min([kernel_width(self._log_sinr(np.full(len(self), level), count)) for level in _PROBED_POWERS], 0)

    def _counts(self, power: Floats, nats: Floats) -> dict[int, list[Count]]:
        """For each stream that has a rate and a power, its count at each width."""
        found = {}
        for stream in np.flatnonzero((nats > 0) & (power > 0)).tolist():
            width = self._widths[stream]
            *arrays, log_floor = self._code.thresholds(nats[stream, None], min(1 / width, 64.0))
            nodes, log_weight, slope, bend = (part[0] for part in np.broadcast_arrays(*arrays))
            thresholds = Thresholds(nodes, log_weight, slope, bend, float(np.max(log_floor)))
            thresholds = thresholds if self.has_continuous_rates else merged(thresholds, width)
            log_sinr = self._all_log_sinr(power)[stream]
            found[stream] = [smoothed_count(log_sinr, thresholds, width * factor) for factor in WIDTHS]
        return found

    def _remembered_derivatives(self, power: Floats, nats: Floats) -> tuple[Floats, ...]:
        last, key = self._last_derivatives, power.tobytes() + nats.tobytes()
        if last[0] != key:
            last = self._last_derivatives = (key, self._derivatives_at(power, nats))
        return last[1]

    def _derivatives_at(self, power: Floats, nats: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        counts, size, (snr, steps) = self._counts(power, nats), len(self), self._snr(power)
        by_capacity = 1 + np.exp(-self._all_log_sinr(power))  # du/dC
        weights = np.zeros(by_capacity.shape)
        for stream, pair in counts.items():
            weights[stream] = EXTRAPOLATION @ [count.by_sample for count in pair]
        which = np.flatnonzero((np.abs(weights) > _NEGLIGIBLE * np.abs(weights).max(axis=1, keepdims=True)).any(axis=0))

        # First by each ln t, and last by the stream's own ln R.
        gradients, hessians = np.zeros((size, len(WIDTHS), len(snr) + 1)), np.zeros((size, len(snr) + 1, len(snr) + 1))
        parts = capacity_derivatives(self._samples, snr, steps, self._gap, weights * by_capacity, which)
        for stream, chosen, gradient, hessian in parts:
            if stream in counts:
                gradient *= by_capacity[stream, chosen]
                by_width = [(each.by_sample, each.by_sample_twice, each.by_sample_and_rate) for each in counts[stream]]
                first, twice, mixed = np.stack([[field[chosen] for field in fields] for fields in by_width], axis=1)
                twice = EXTRAPOLATION @ twice + weights[stream, chosen] * (1 / by_capacity[stream, chosen] - 1)
                gradients[stream, :, :-1] += first @ gradient.T
                hessians[stream, :-1, :-1] += hessian + (gradient * twice) @ gradient.T
                hessians[stream, -1, :-1] += gradient @ (EXTRAPOLATION @ mixed)
        log_hazard = np.full(size, -np.inf)
        for stream, pair in counts.items():
            logs, gradients[stream, :, -1] = np.transpose([(count.log_hazard, count.by_rate) for count in pair])
            log_hazard[stream] = EXTRAPOLATION @ logs
            hessians[stream, :-1, -1] = hessians[stream, -1, :-1]
            hessians[stream, -1, -1] = EXTRAPOLATION @ [count.by_rate_twice for count in pair]
            hessians[stream] += (
                gradients[stream].T * EXTRAPOLATION * np.expm1(np.minimum(logs, HOPELESS))
            ) @ gradients[stream]
            hessians[stream] *= logs.max() < HOPELESS
        return log_hazard, *self._by_allocation(power, snr, EXTRAPOLATION @ gradients, hessians)

    def _by_allocation(
        self, power: Floats, snr: Floats, gradients: Floats, hessians: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """From ln t to ln α. Every t falls as the estimation error raises the noise."""
        size, arrival = len(self), self._estimation.arrival(power)
        jacobian = np.zeros((size, len(snr) + 1, 2 * size))
        jacobian[:, :-1, :size] = (np.eye(len(snr), size) - arrival.noise_parts) * (snr > 0)[:, None]
        jacobian[:, -1, size:] = np.eye(size)
        by_noise = -gradients[:, :-1] @ (snr > 0)
        hessians = jacobian.swapaxes(1, 2) @ hessians @ jacobian
        hessians[:, :size, :size] += by_noise[:, None, None] * arrival.noise_curvature
        first_power = gradients[:, :size] + by_noise[:, None] * np.exp(self._estimation.log_leak - arrival.log_noise)
        by_power = np.where(power > 0, gradients @ jacobian[0, :, :size], first_power)
        return by_power, gradients[:, -1], hessians
