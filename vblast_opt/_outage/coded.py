"""Any receiver with any code: the distribution of the SINR, averaged over the threshold that the code needs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from .._link.channels.channel import Accuracy
from .._validation import Floats
from .codes import AnyCode, MeasuredCode, Thresholds
from .logarithms import saturating_exp
from .model import HOPELESS, Derivatives, OutageScale, SweptModel, log_hazard_of
from .sinr import Arrival, Estimation, MmseSinr, Sinr


@dataclass(frozen=True, eq=False)
class CodedModel(SweptModel):
    estimation: Estimation
    sinr: Sinr
    code: AnyCode
    log_gap: Floats | float = 0.0
    accuracy: Accuracy = "exact"

    def __post_init__(self) -> None:
        is_coupled = isinstance(self.sinr, MmseSinr) or not self.estimation.is_perfect
        vars(self).update(is_coupled=is_coupled, system_scale=OutageScale(self.accuracy != "bound"))
        vars(self).update(has_continuous_rates=not isinstance(self.code, MeasuredCode))

    def __len__(self) -> int:
        return len(self.sinr.diversity)

    def shifted(self, log_snr: Floats, log_gap: Floats) -> Self:
        return replace(self, estimation=self.estimation.shifted(log_snr), log_gap=self.log_gap + log_gap[:, None])

    def log_hazards(self, power: Floats, nats: Floats) -> Floats:
        thresholds, log_means = self._needs(self.estimation.arrival(power), nats)
        log_hazard = _averaged(self.sinr.exceedance(log_means, 0).log_hazard, thresholds)[0]
        return np.where(nats > 0, np.where(power > 0, log_hazard, np.inf), -np.inf)

    def derivatives(self, power: Floats, nats: Floats) -> Derivatives:
        arrival, count = self.estimation.arrival(power), len(self)
        thresholds, log_means = self._needs(arrival, nats)
        found = self.sinr.exceedance(log_means, 2)
        log_hazard, log_parts = _averaged(found.log_hazard, thresholds)
        parts = np.exp(log_parts + found.log_unit - log_hazard[..., None]) * (nats > 0)[..., None]
        gradient = np.einsum("...k,...ka->...a", parts, found.gradient)
        by_threshold, by_noise = found.gradient.sum(axis=-1), gradient[..., 0]
        by_rate = (parts * thresholds.slope * by_threshold).sum(axis=-1)
        jacobian = self.sinr.by_signal
        if not self.estimation.is_perfect:
            jacobian = jacobian + np.eye(gradient.shape[-1], 1) * arrival.noise_parts[..., None, None, :]
        by_log_power = np.einsum("...a,...aj->...j", gradient, jacobian)

        def curvature(weights: Floats) -> Floats:
            weights = np.where(log_hazard < HOPELESS, weights, 0.0)
            weighted, each = weights[..., None] * parts, np.arange(count)
            matrix = np.zeros((*weighted.shape[:-2], 2 * count, 2 * count))
            hessian = np.einsum("...k,...kab->...ab", weighted, found.hessian)
            matrix[..., :count, :count] = (jacobian.swapaxes(-1, -2) @ hessian @ jacobian).sum(axis=-3)
            along = found.hessian.sum(axis=-1)
            mixed = np.einsum("...k,...ka->...a", weighted * thresholds.slope, along)
            matrix[..., count:, :count] = np.einsum("...a,...aj->...j", mixed, jacobian)
            matrix[..., :count, count:] = matrix[..., count:, :count].swapaxes(-1, -2)
            own = thresholds.slope**2 * along.sum(axis=-1) + thresholds.bend * by_threshold
            matrix[..., each + count, each + count] = (weighted * own).sum(axis=-1)
            matrix[..., :count, :count] += (weights * by_noise).sum(axis=-1)[..., None, None] * arrival.noise_curvature
            # So far these are P's own derivatives. The rest comes of taking ln(−ln(1 − P)).
            slopes = np.concatenate([by_log_power, by_rate[..., None] * np.eye(count)], axis=-1)
            bent = weights * np.expm1(np.minimum(log_hazard, HOPELESS))
            return matrix + slopes.swapaxes(-1, -2) @ (bent[..., None] * slopes)

        by_power = by_log_power
        if (power <= 0).any():
            by_power = np.where(power[..., None, :] > 0, by_log_power, by_noise[..., None] * self._first_power(arrival))
        return Derivatives(np.where(nats > 0, log_hazard, -np.inf), by_power, by_rate, curvature)

    def log_entry_slopes(self, power: Floats) -> Floats:
        if not self.code.is_ideal:
            return np.full(np.shape(power), np.inf)
        # With one degree of diversity, the outage at a small threshold is x + Σ w.
        log_slopes = special.logsumexp(self._log_means(self.estimation.arrival(power)), axis=-1)
        return np.where(power > 0, np.where(self.sinr.diversity == 1, log_slopes, -np.inf), np.inf)

    def _first_power(self, arrival: Arrival) -> Floats:
        """How much a first unit of stream j's power raises the noise of stream i: a weak interferer is just noise."""
        useful, leak = (
            part - arrival.log_noise[..., None] for part in (self.estimation.log_useful, self.estimation.log_leak)
        )
        return self.sinr.interference * saturating_exp(useful)[..., None, :] + saturating_exp(leak)[..., None, :]

    def _log_means(self, arrival: Arrival) -> Floats:
        log_own = np.where(arrival.log_signal > -np.inf, arrival.log_signal, 0.0) - self.log_gap
        return self.sinr.log_means(arrival.log_signal, log_own, arrival.log_noise)

    def _needs(self, arrival: Arrival, nats: Floats) -> tuple[Thresholds, Floats]:
        thresholds = self.code.thresholds(nats, float(self.sinr.diversity.max()))
        return thresholds, self._log_means(arrival)[..., None, :] + thresholds.log_sinr[..., None]


def _averaged(log_hazards: Floats, thresholds: Thresholds) -> tuple[Floats, Floats]:
    """ln H of the mean outage over the thresholds, and ln of each one's part in the probability of success."""
    if log_hazards.shape[-1] == 1 and np.ndim(thresholds.log_floor) == 0:
        return log_hazards[..., 0], np.zeros(1)
    log_successes = thresholds.log_weight - np.exp(np.minimum(log_hazards, 700.0))
    log_failures = thresholds.log_weight + OutageScale(saturates=True).log_outage(log_hazards)
    log_success = np.maximum(np.logaddexp.reduce(log_successes, axis=-1), -1e305)
    log_outage = np.logaddexp(np.logaddexp.reduce(log_failures, axis=-1), thresholds.log_floor)
    return log_hazard_of(log_outage, log_success), log_successes - log_success[..., None]
