"""From a user's array to clean channel samples, with a record of what was done."""

import math
from typing import Any, NamedTuple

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

    @classmethod
    def checked(cls, not_finite: Any, all_zero: Any, real_valued: Any, mean_power_db: Any, normalized: Any) -> Any:
        return cls(
            validation.whole("not_finite", not_finite, 0),
            validation.whole("all_zero", all_zero, 0),
            validation.flag("real_valued", real_valued),
            validation.real("mean_power_db", mean_power_db),
            validation.flag("normalized", normalized),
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
        if self.real_valued:
            found.append(
                "The samples are real-valued and were taken as they are. If they are magnitudes, or real and"
                " imaginary parts stored apart, the result is wrong: nulling needs the complex coefficients."
            )
        return tuple(found)


def screen(h: Any, normalize: bool) -> tuple[NDArray[Any], Screening]:
    """A complex copy (samples, rx, tx) of `h` (..., rx, tx), without the samples that are not finite or all zero."""
    given = _checked_array(h)
    single = given.dtype.newbyteorder("=") in (np.float16, np.float32, np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):
        samples = np.array(given, np.complex64 if single else np.complex128, order="C").reshape(-1, *given.shape[-2:])
    if isinstance(h, np.ma.MaskedArray):
        samples[np.ma.getmaskarray(h).reshape(samples.shape)] = np.nan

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
        raise InputError(f"h must hold at least {FEWEST_SAMPLES} usable samples to fit a law, but has {kept}{lost}")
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
    return samples, Screening(not_finite, all_zero, not is_complex, power_db, normalize)


def _checked_array(h: Any) -> NDArray[Any]:
    if isinstance(h, str | bytes) or hasattr(h, "__fspath__"):
        raise InputError("h must be an array of channel samples; read a file with load_channels(path) first")
    try:
        array = np.asarray(h)
    except (TypeError, ValueError):
        raise InputError("h must be an array shaped (..., rx, tx), but its rows are ragged") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"h must hold numbers, not values of type {array.dtype}")
    if array.ndim < 3:
        raise InputError(
            f"h must be shaped (..., rx, tx), with at least one axis of samples, but has shape {array.shape}"
        )
    rx, tx = array.shape[-2:]
    advice = "If its axes are in another order, move them (np.moveaxis, or axes= when reading a file)"
    if not 1 <= tx <= rx:
        raise InputError(f"h must be shaped (..., rx, tx) with rx ≥ tx ≥ 1, but has shape {array.shape}. {advice}")
    if rx > MAX_RX or tx > MAX_TX:
        raise InputError(f"h may have at most {MAX_RX} rx and {MAX_TX} tx, but has shape {array.shape}. {advice}")
    return array
