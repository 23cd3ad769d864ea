"""The distribution of each stream's SINR, which depends on every power through interference and estimation error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._validation import Floats
from .count_law import Exceedance, count_exceedance
from .gamma_law import exact_hazard
from .logarithms import masked_log


class Arrival(NamedTuple):
    """What reaches the receiver at given powers, relative to the thermal noise."""

    log_signal: Floats
    """(..., n): ln αγ(1 − σ²), or −∞ with no power."""
    log_noise: Floats
    """(...): ln N₀, where N₀ = 1 + Σ αγσ²."""
    noise_parts: Floats
    """(..., n): ∂ ln N₀ / ∂ ln α."""

    @property
    def noise_curvature(self) -> Floats:
        """(..., n, n): the second derivatives of ln N₀."""
        return self.noise_parts[..., None] * (np.eye(self.noise_parts.shape[-1]) - self.noise_parts[..., None, :])


@dataclass(frozen=True, eq=False)
class Estimation:
    """Each stream's SNR γ at α = 1, and the part σ² of it that the channel's estimate misses, which counts as noise."""

    log_snr: Floats
    csi_error: float = 0.0
    pilots: float | None = None

    @property
    def is_perfect(self) -> bool:
        return not self.csi_error and self.pilots is None

    @cached_property
    def log_useful(self) -> Floats:
        """ln γ(1 − σ²)."""
        if self.pilots is None:
            return self.log_snr + np.log1p(-self.csi_error)
        return self.log_snr - np.logaddexp(0.0, -np.log(self.pilots) - self.log_snr)

    @cached_property
    def log_leak(self) -> Floats:
        """ln γσ²."""
        if self.pilots is None:
            return self.log_snr + (np.log(self.csi_error) if self.csi_error else -np.inf)
        return -np.logaddexp(-self.log_snr, np.log(self.pilots))

    def shifted(self, log_snr: Floats) -> Self:
        return replace(self, log_snr=self.log_snr + log_snr[:, None])

    def arrival(self, power: Floats) -> Arrival:
        log_power = np.where(power > 0, masked_log(power, power > 0), -np.inf)
        log_signal = log_power + self.log_useful
        if self.is_perfect:
            return Arrival(log_signal, np.zeros(log_signal.shape[:-1]), np.zeros(log_signal.shape))
        log_leaks = log_power + self.log_leak
        log_noise = np.logaddexp.reduce(log_leaks, axis=-1, initial=0.0)
        return Arrival(log_signal, log_noise, np.exp(log_leaks - log_noise[..., None]))


@dataclass(frozen=True, eq=False)
class ZeroForcingSinr:
    """Stream i's SINR is signal/N₀ times a gain of exp(`log_scales`[i]) × Gamma(`diversity`[i])."""

    diversity: Floats
    log_scales: Floats

    @cached_property
    def by_signal(self) -> Floats:
        """(n, variables, n): how each stream's variables, ln x and then each ln w, move with each ln signal."""
        return -np.eye(len(self.diversity))[:, None, :]

    @property
    def interference(self) -> NDArray[np.bool_]:
        return np.zeros((len(self.diversity),) * 2, bool)

    def log_means(self, log_signal: Floats, log_own: Floats, log_noise: Floats) -> Floats:
        """(..., n, variables) at a needed SINR of 1. `log_own` is `log_signal` with no −∞."""
        return (log_noise[..., None] - log_own - self.log_scales)[..., None]

    def exceedance(self, log_means: Floats, order: int) -> Exceedance:
        """`log_means` is (..., n, thresholds, variables)."""
        hazard = exact_hazard(self.diversity[:, None], log_means[..., 0])
        bend = hazard.slope_elasticity - np.exp(np.minimum(hazard.log_slope, 300.0))
        return Exceedance(hazard.log_value, hazard.log_slope, np.ones(log_means.shape), bend[..., None, None])


@dataclass(frozen=True, eq=False)
class MmseSinr:
    """The count law. `interference`[i, j] says that stream j is still there when stream i is decoded.

    Its members mean what they do in `ZeroForcingSinr`.
    """

    rx: int
    interference: NDArray[np.bool_]
    log_outside: Floats
    """ln of each outside interferer's power over the thermal noise."""

    @property
    def diversity(self) -> Floats:
        return np.full(len(self.interference), float(self.rx))

    @cached_property
    def interferers(self) -> NDArray[np.intp]:
        """(n, m): places in the list of the streams, the outside interferers, and one absent interferer to pad with."""
        count, outside = len(self.interference), len(self.log_outside)
        present = np.hstack([self.interference, np.ones((count, outside), bool)])
        return np.sort(np.where(present, np.arange(count + outside), count + outside))[:, : present.sum(axis=1).max()]

    @cached_property
    def by_signal(self) -> Floats:
        count = len(self.interference)
        of_interferers = self.interferers[:, :, None] == np.arange(count)
        return np.concatenate([np.zeros((count, 1, count)), of_interferers], axis=1) - np.eye(count)[:, None, :]

    def log_means(self, log_signal: Floats, log_own: Floats, log_noise: Floats) -> Floats:
        count = len(self.interference)
        arriving = np.empty((*log_signal.shape[:-1], count + len(self.log_outside) + 2))
        arriving[..., :count], arriving[..., count:-2] = log_signal, self.log_outside
        arriving[..., -2], arriving[..., -1] = -np.inf, log_noise
        return arriving[..., np.hstack([np.full((count, 1), -1), self.interferers])] - log_own[..., None]

    def exceedance(self, log_means: Floats, order: int) -> Exceedance:
        return count_exceedance(log_means, self.rx, order)


Sinr = ZeroForcingSinr | MmseSinr
