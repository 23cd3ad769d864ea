"""From a user's array to clean channel samples, with a record of what was done."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ... import _validation as validation
from ..._errors import InputError
from .channel import MAX_RX, MAX_TX
from .stage_gains import chunks

FEWEST_SAMPLES = 100
_WIDEST_DB = 1000.0  # beyond this, squares of the entries leave the range of a float


class Screening(NamedTuple):
    not_finite: int
    all_zero: int
    real_valued: bool
    mean_power_db: float
    """The mean of |h|² over the samples that were kept, as they were given."""
    normalized: bool
    empty_subcarriers: int = 0

    @classmethod
    def checked(
        cls,
        not_finite: Any,
        all_zero: Any,
        real_valued: Any,
        mean_power_db: Any,
        normalized: Any,
        empty_subcarriers: Any = 0,
    ) -> Self:
        return cls(
            validation.whole("not_finite", not_finite, 0),
            validation.whole("all_zero", all_zero, 0),
            validation.flag("real_valued", real_valued),
            validation.real("mean_power_db", mean_power_db),
            validation.flag("normalized", normalized),
            validation.whole("empty_subcarriers", empty_subcarriers, 0),
        )

    @property
    def scaling(self) -> str:
        power = f"{round(self.mean_power_db, 2) + 0.0:.2f} dB"
        if self.normalized:
            return f"The samples were normalised from a mean power of {power} to 0 dB."
        return f"The samples were not normalised: their mean power of {power} adds to the SNR."

    def cautions(self, kept: int) -> tuple[str, ...]:
        given = kept + self.not_finite + self.all_zero
        found = []
        if self.not_finite:
            found.append(f"{self.not_finite:,} of the {given:,} samples hold NaN or infinity and were left out.")
        if self.all_zero:
            found.append(
                f"{self.all_zero:,} of the {given:,} samples are all zero and were left out as missing. If they are"
                f" real blockages, they add {self.all_zero / (kept + self.all_zero):.2g} to every outage."
            )
        if self.empty_subcarriers:
            found.append(
                f"Subcarriers that are zero or NaN in every sample were left out as guards: {self.empty_subcarriers:,}"
                " of them. Rates are per subcarrier that is used."
            )
        if self.real_valued:
            found.append(
                "The samples are real-valued and were taken as they are. If they are magnitudes, or real and"
                " imaginary parts stored apart, the result is wrong: nulling needs the complex coefficients."
            )
        return tuple(found)


def screen(given: NDArray[Any], normalize: bool, wideband: bool) -> tuple[NDArray[Any], Screening]:
    """A complex copy of (..., [subcarrier,] rx, tx) with one axis of samples, less those not finite or all zero."""
    each = given.shape[-3 if wideband else -2 :]
    if not (all(each) and each[-2] <= MAX_RX and each[-1] <= MAX_TX):
        raise InputError(
            f"h may have 1 to {MAX_RX} rx and 1 to {MAX_TX} tx antennas, but was read as {each[-2]} rx and {each[-1]}"
            ' tx. If its axes are in another order, name them, as in axes="rx,tx,..."'
        )
    single = given.dtype.newbyteorder("=") in (np.float16, np.float32, np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.array(given, np.complex64 if single else np.complex128, order="C").reshape(-1, *each)
    if wideband:
        samples = _without_empty_subcarriers(samples)

    count, entries = len(samples), math.prod(samples.shape[1:])
    kept = not_finite = 0
    log_energy, is_complex = -math.inf, False
    for part in chunks(count, entries):
        parts = samples[part].reshape(-1, entries).view(samples.real.dtype)
        peaks = np.abs(parts).max(axis=1)
        finite = np.isfinite(peaks)
        usable = finite & (peaks != 0)
        not_finite += int((~finite).sum())
        good = samples[part][usable]
        if len(good):
            peak = float(peaks[usable].max())
            energy = np.square(parts[usable].astype(float) / peak).sum()
            log_energy = float(np.logaddexp(log_energy, math.log(energy) + 2 * math.log(peak)))
            is_complex = is_complex or bool(good.imag.any())
        samples[kept : kept + len(good)] = good  # in place, so that no second copy is ever held
        kept += len(good)

    all_zero = count - kept - not_finite
    if kept < FEWEST_SAMPLES:
        lost = f" ({not_finite:,} more hold NaN or infinity, and {all_zero:,} are all zero)" if kept < count else ""
        raise InputError(f"h must hold at least {FEWEST_SAMPLES} usable samples, but has {kept}{lost}")
    samples = samples[:kept]
    log_power = log_energy - math.log(kept * entries)
    power_db = log_power * 10 / math.log(10)
    if normalize:
        parts = samples.view(samples.real.dtype)
        root = np.exp(-log_power / 4)  # applied twice, because the whole factor can overflow
        for part in chunks(kept, entries):
            parts[part] = parts[part] * root * root
    elif abs(power_db) > _WIDEST_DB:
        raise InputError(f"h has a mean power of {power_db:.0f} dB, too extreme to use without normalising it")
    empty = each[0] - samples.shape[1]
    return samples, Screening(not_finite, all_zero, not is_complex, power_db, normalize, empty)


def _without_empty_subcarriers(samples: NDArray[Any]) -> NDArray[Any]:
    """Guard bands are stored as zeros or NaN, and no codeword is sent on them."""
    used = np.zeros(samples.shape[1], bool)
    for part in chunks(len(samples), math.prod(samples.shape[1:])):
        used |= (np.isfinite(samples[part]) & (samples[part] != 0)).any(axis=(0, 2, 3))
        if used.all():
            return samples
    return np.compress(used, samples, axis=1) if used.any() else samples
