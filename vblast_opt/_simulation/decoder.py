"""From a channel to each stream's margin: the SINR that it gets over the SINR that it needs.

Earlier streams are taken as cancelled without error. That leaves the system outage as it is, since an error can
only spread from a stream that is already in outage.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .._errors import InputError
from .._link.curves import BlerCurves
from .._link.link import Link
from .._link.parts import parts_of
from .._link.units import NEPERS_PER_DB
from .._outage.logarithms import log_expm1
from .._validation import Floats
from . import filters
from .codes import Codewords
from .options import Options

_WIDEST_LOG = 300.0  # keeps products and quotients of two such numbers finite
_LOUDEST_DB = {"fixed": 240, "optimal": 110}  # beyond this, rounding hides what an overloaded filter leaves


def bounded_exp(log_values: Any) -> Floats:
    return np.exp(np.clip(log_values, -_WIDEST_LOG, _WIDEST_LOG))


class Decoder:
    """One allocation on one receiver. Every array has the streams in decoding order, then any outside interferers."""

    def __init__(
        self, link: Link, power: Floats, rate: Floats, options: Options, curves: BlerCurves | None = None
    ) -> None:
        parts = parts_of(link)
        self.order = list(link.order or range(link.tx))
        self.subcarriers = parts.channel.width
        self.mmse, self.cancel = options.receiver == "mmse", link.cancel or link.tx == 1
        self.best_first, self.instantaneous = options.ordering == "optimal", options.allocation == "instantaneous"
        if curves is not None and (self.best_first or self.instantaneous):
            raise InputError("ordering 'optimal' and allocation 'instantaneous' are not available with BLER curves")
        self.active = rate[self.order] > 0
        self.codewords = Codewords(rate[self.order] * parts.units.nats_per_rate, link.codeword_length, curves)
        log_snr = parts.log_snr[self.order].astype(float)
        with np.errstate(divide="ignore"):
            log_power = np.log(power[self.order]) - math.log(parts.units.power_per_alpha)
            if link.pilots is None:
                log_missed, log_caught = np.log(link.csi_error), np.log1p(-link.csi_error)
            else:
                log_pilots = np.log(link.pilots) + log_snr
                log_missed, log_caught = -np.logaddexp(0, log_pilots), -np.logaddexp(0, -log_pilots)
        log_received = log_snr + (np.logaddexp.reduce(log_power) if self.instantaneous else log_power)
        # The receiver works on its estimate. What that misses is noise, from every stream, cancelled or not.
        log_outside = np.array(link.interferers_db or (), float) * NEPERS_PER_DB
        log_arriving = np.append(log_received + log_caught, log_outside)
        log_arriving -= np.logaddexp.reduce(log_received + log_missed, initial=0.0)
        # The gap to capacity is the code's loss, so it raises what a stream needs but does not weaken its interference.
        self._log_gap = float(parts.log_gap)
        self._log_useful = np.where(self.active, log_arriving[: link.tx] - self._log_gap, 0.0)[:, None]
        self.log_noise = -log_arriving if self.mmse else np.full(link.tx, -np.inf)
        """ln of the noise over each column's power, as the filter takes it."""
        self.noise = bounded_exp(self.log_noise) * self.mmse
        self.typical = self.log_thresholds(self.codewords.log_needed(np.full((link.tx, 1), -math.log(2))))
        """ln of the gain that each stream needs for its median codeword, shaped (streams, 1)."""
        if np.count_nonzero(log_arriving > _LOUDEST_DB[options.ordering] * NEPERS_PER_DB) > link.rx:
            raise InputError(
                f"this link cannot be simulated: more signals than its {link.rx} receive antennas arrive over"
                f" {_LOUDEST_DB[options.ordering]} dB above the noise, which rounding then hides. Lower snr_db"
            )

    @property
    def only_nulls(self) -> bool:
        """Whether this is flat zero forcing with cancellation in a fixed order, whose gains a source can give."""
        return self.cancel and self.subcarriers == 1 and not (self.mmse or self.best_first)

    def log_thresholds(self, log_needed: Floats) -> Floats:
        """ln of the gain that each stream needs; with instantaneous allocation, if it had all the power."""
        return log_needed - self._log_useful

    def gains(self, h: NDArray[Any]) -> Floats:
        """From (trials, rx, columns) to (streams, trials)."""
        streams = len(self.order)
        if self.best_first:
            return filters.best_first_gains(h, self.noise, bounded_exp(self.typical[:, 0]) * self.active)
        if self.instantaneous and self.mmse:
            log_sinr = self.codewords.log_needed(np.zeros((streams, 1)))[:, 0] + self._log_gap
            return filters.least_power_gains(h, self.noise, bounded_exp(-log_sinr))[:streams]
        return (filters.successive_gains if self.cancel else filters.linear_gains)(h, self.noise)[:streams]

    def margins(self, gains: Floats, generator: Generator) -> Floats:
        """From (streams, trials × subcarriers) to (streams, trials). A silent stream's margin is infinite."""
        log_needed = self.codewords.drawn(generator, gains.shape[1] // self.subcarriers)
        if self.subcarriers == 1:
            margins = np.divide(gains, bounded_exp(self.log_thresholds(log_needed)), order="C")
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                rates = np.logaddexp(0, np.log(gains) + self._log_useful).reshape(len(gains), -1, self.subcarriers)
                margins = bounded_exp(log_expm1(rates.mean(axis=2)) - log_needed)
        margins[~self.active] = np.inf
        if self.instantaneous:
            with np.errstate(divide="ignore", over="ignore"):
                margins[self.active] = 1 / (1 / margins).sum(axis=0)
        return margins
