"""The paper's allocations as numbers: Theorems 1 to 3, and through Theorems 4 and 5 their duals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._errors import InputError
from .._validation import Floats
from .catalogue import FORMULAS, value_of
from .formula import in_regime
from .symbols import R, alpha, gamma_0, i, m, m_A, n

RULES = (24, 25, 26)
_LARGEST_LOG = 700.0
_LOG_NEGLIGIBLE = -40.0  # below this, 1 − Π(1 − P) is Σ P to rounding


@dataclass(frozen=True)
class Setting:
    """An i.i.d. Rayleigh link, the outage model, and the rule for the number of active streams."""

    tx: int
    rx: int
    log_snr: float
    exact: bool = True
    rule: int = 24

    def log_outage(self, power: Floats, nats: Floats) -> Floats:
        """Equation 4 or 6, with the streams along the last axis."""
        name = "stream_outage" if self.exact else "approx_stream_outage"
        logs = np.where(nats > 0, value_of(name, _values(self, 0.0) | {alpha: power, R: nats}, log=True), -np.inf)
        log_sum = np.logaddexp.reduce(logs, axis=-1)
        if not self.exact:
            return log_sum
        with np.errstate(divide="ignore"):
            log_success = np.log1p(-np.exp(np.minimum(logs, 0.0))).sum(axis=-1)
            return np.where(log_sum < _LOG_NEGLIGIBLE, log_sum, np.log(-np.expm1(log_success)))


@dataclass(frozen=True)
class PaperAllocation:
    power: Floats
    nats: Floats
    log_predicted_outage: float
    log_power_price: float | None
    """The logarithm of the multiplier λ, where the power is free. `log_rate_price` likewise for ν, per nat."""
    log_rate_price: float | None
    outside_regime: str | None
    """Why the theorem does not cover this case, if it does not."""


def least_outage(strategy: str, setting: Setting, total_nats: float) -> PaperAllocation:
    """The allocation of "apa", "ara" or "apra" for a total power of tx."""
    found = _allocate(strategy, setting, total_nats)
    if found.power[0] < 0 or (found.power[0] == 0 and found.nats[0] > 0):
        raise InputError(
            f"equation 9 has no answer here: it leaves stream 0 a power of {found.power[0]:.3g}, because total_rate is "
            f"too near the capacity for {setting.tx} streams. Lower it, raise snr_db, or use solve()"
        )
    return found


def least_power(strategy: str, setting: Setting, total_nats: float, max_outage: float) -> PaperAllocation:
    """Theorem 4: the allocation of "apa" or "apra" at the total power where it just meets the bound."""

    def scaled(log_scale: float) -> PaperAllocation:
        found = _allocate(strategy, replace(setting, log_snr=setting.log_snr + log_scale), total_nats)
        assert found.log_power_price is not None
        return replace(
            found,
            power=found.power * math.exp(log_scale),
            log_power_price=found.log_power_price - log_scale,
            outside_regime=found.outside_regime and f"{found.outside_regime}, with γ₀ taken at the mean power",
        )

    if total_nats == 0:
        return replace(scaled(0.0), power=np.zeros(setting.tx))
    return _at_the_bound(lambda step: scaled(-step), setting, max_outage, "total power")


def greatest_rate(strategy: str, setting: Setting, max_outage: float) -> PaperAllocation:
    """Theorem 5: the allocation of "ara" or "apra" at the total rate where it just meets the bound."""
    return _at_the_bound(lambda step: _allocate(strategy, setting, math.exp(step)), setting, max_outage, "total rate")


def _allocate(strategy: str, setting: Setting, total_nats: float) -> PaperAllocation:
    if strategy == "apa":
        return _allocate_power(setting, total_nats)
    return _allocate_rate(strategy, setting, total_nats)


def _values(setting: Setting, total_nats: float) -> dict:
    streams = np.arange(1.0, setting.tx + 1)
    return {m: setting.tx, n: setting.rx, i: streams, R: total_nats / setting.tx, gamma_0: setting.log_snr}


def _allocate_power(setting: Setting, total_nats: float) -> PaperAllocation:
    values = _values(setting, total_nats)
    outside = None
    if not in_regime(FORMULAS["apa_outage"], values).all():
        outside = f"Theorem 1 needs R < ln(1 + γ₀), but {_mean_rate_text(setting, total_nats)}"
    return PaperAllocation(
        value_of("apa_power", values),
        np.full(setting.tx, values[R]),
        float(value_of("apa_outage", values, log=True)),
        float(value_of("apa_multiplier", values, log=True)),
        None,
        outside,
    )


def _allocate_rate(strategy: str, setting: Setting, total_nats: float) -> PaperAllocation:
    values, joint = _values(setting, total_nats), strategy == "apra"
    counts, rates = _candidates(strategy, setting, total_nats)
    powers = value_of("apra_power", values | {m_A: counts[:, None]}) if joint else np.ones_like(rates)
    best = int(np.argmin(setting.log_outage(powers, rates)))
    values[m_A], nats = counts[best], rates[best]

    outside = None
    if not in_regime(FORMULAS[f"{strategy}_outage"], values).all():
        outside = f"Theorem 2 needs 1 < R < ln(1 + γ₀), but {_mean_rate_text(setting, total_nats)}"
        if joint:
            outside = (
                f"Theorem 3 needs every active rate between 1 and ln(1 + γ₀) = {np.logaddexp(0, setting.log_snr):.3g} "
                f"nats, but they run from {nats[-int(counts[best]) :].min():.3g} to {nats.max():.3g}"
            )
    return PaperAllocation(
        powers[best],
        nats,
        float(value_of(f"{strategy}_outage", values, log=True)),
        float(value_of("apra_power_multiplier", values, log=True)) if joint else None,
        float(value_of(f"{strategy}_multiplier", values, log=True)),
        outside,
    )


def _candidates(strategy: str, setting: Setting, total_nats: float) -> tuple[Floats, Floats]:
    """The numbers of active streams that the rule leaves open, and a row of rates for each."""
    values, counts = _values(setting, total_nats), np.arange(1.0, setting.tx + 1)
    rates = value_of(f"{strategy}_rate", values | {m_A: counts[:, None]})
    # A lone stream carries the total itself, which equation 23 reaches only through cancelling logarithms.
    rates[0, -1] = total_nats
    # Every rate is looked at, since below 0 dB the first active stream's need not be the lowest.
    usable = np.flatnonzero((np.count_nonzero(rates > 0, axis=1) == counts) | (counts == 1))
    if setting.rule != 24:
        choice = value_of(f"{strategy}_active_by_{'rate' if setting.rule == 25 else 'outage'}", values)
        usable = usable[counts[usable] <= np.max(choice)][-1:]
    return counts[usable], rates[usable]


def _mean_rate_text(setting: Setting, total_nats: float) -> str:
    return f"R = {total_nats / setting.tx:.3g} and ln(1 + γ₀) = {np.logaddexp(0, setting.log_snr):.3g} nats per stream"


def _at_the_bound(
    allocate: Callable[[float], PaperAllocation], setting: Setting, bound: float, total: str
) -> PaperAllocation:
    """The last allocation that meets the bound, of a family whose outage grows with its argument."""

    def excess(step: float) -> float:
        found = allocate(step)
        if found.power.min() < 0:
            return 1.0
        # Capped, because a stream with no power has an infinite approximate outage.
        return min(float(setting.log_outage(found.power, found.nats)) - math.log(bound), 1.0)

    direction = 1.0 if excess(0.0) <= 0 else -1.0
    near, far = 0.0, direction
    while (excess(far) <= 0) == (direction > 0):
        if abs(far) >= _LARGEST_LOG:
            raise InputError(f"the {total} that meets max_outage = {bound:g} is beyond the range of a float")
        near, far = far, direction * min(2 * abs(far), _LARGEST_LOG)
    step = optimize.brentq(excess, near, far, xtol=1e-14, maxiter=500)
    # Step back to the safe side, by more than the rounding of the outage that is reported.
    retreat = 1e-13 * max(1.0, abs(step))
    while excess(step - retreat) > 0:
        retreat *= 4
    return allocate(step - 2 * retreat)
