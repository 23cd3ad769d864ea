"""The outage of an MMSE receiver in Rayleigh fading: Pr[Poisson(x) + Σ Bernoulli(wⱼ/(1 + wⱼ)) ≥ rx].

This is the law of Gao, Smith and Clark (1998), written as a count. The count is first tilted, by multiplying x and
every w by the θ that brings its mean to rx − ½. The probabilities near rx are then near 1 however rare the outage is,
so a short Fourier transform of the generating function gives them, and the derivatives too, to rounding.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from .._roots import increasing_root
from .._validation import Floats
from .logarithms import softplus

_LARGEST_LOG = 300.0  # of x, so that its square is a float
_ALIASED = 1e-15  # the mass that the transform may wrap around
_CENTRED = 0.25  # how far the tilted mean may be from rx − ½
_CACHED_ENTRIES = 1 << 15


class Exceedance(NamedTuple):
    """The probability P that a stream lacks the SINR that it needs, and its derivatives by (ln x, ln w₁, ln w₂, …)."""

    log_hazard: Floats
    """ln(−ln(1 − P))."""
    log_unit: Floats = np.empty(0)
    """The derivatives are in units of exp(`log_unit`)·(1 − P)."""
    gradient: Floats = np.empty(0)
    hessian: Floats = np.empty(0)


def count_exceedance(log_means: Floats, rx: int, order: int) -> Exceedance:
    """`log_means` is (..., 1 + interferers): ln x, then each ln w, which may be −∞. `order` is 0, 1 or 2."""
    size = log_means.shape[-1]
    rows, step = log_means.reshape(-1, size), max(_CACHED_ENTRIES * 8 // (size * _circle(rx)[0]), 1)
    blocks = [_block(rows[start : start + step].T.copy(), rx, order) for start in range(0, len(rows) or 1, step)]
    fields = (np.concatenate(parts) if len(parts) > 1 else parts[0] for parts in zip(*blocks, strict=True))
    return Exceedance(*(field.reshape(log_means.shape[:-1] + field.shape[1:]) for field in fields))


def _block(log_means: Floats, rx: int, order: int) -> tuple[Floats, ...]:
    """Here `log_means` has a row for each variable, and a column for each case."""
    log_x, log_w = np.minimum(log_means[0], _LARGEST_LOG), log_means[1:]
    tilt = _tilt(log_x, log_w, rx)
    rare = tilt > 0  # then the upper tail is summed, and otherwise the lower one
    length, circle, pick = _circle(rx)
    tilted_x, chance = np.exp(log_x + tilt), special.expit(log_w + tilt)
    factors = 1 + chance[:, :, None] * (circle - 1)
    transform = np.exp(tilted_x[:, None] * (circle - 1))
    for factor in factors:
        transform *= factor

    beyond = np.arange(length) - (rx - 0.5)
    distance = np.where(rare[:, None], beyond, -beyond) - 0.5
    weights = np.exp(-np.abs(tilt)[:, None] * np.abs(distance)) * (distance >= 0)
    log_sum = np.log(np.einsum("ij,ij->i", fft.irfft(transform, length), weights))
    log_untilt = tilted_x - np.exp(log_x) + (softplus(log_w + tilt) - softplus(log_w)).sum(axis=0)
    log_side = log_untilt - tilt * (rx - 1 + rare) + log_sum
    outage = np.exp(np.clip(log_side, -700.0, -0.1))
    hazard = np.where(rare, -np.log1p(-outage), -log_side)
    log_hazard = np.where(rare, log_side + np.log(hazard / np.where(rare, outage, hazard)), np.log(hazard))
    excess = log_means[0] - log_x  # H grows as x out there
    if not order:
        return (log_hazard + excess,)

    # A derivative multiplies the generating function by amplitude/factor, and takes its coefficient of rx − 1.
    up, down = np.maximum(tilt, 0.0), np.minimum(tilt, 0.0)
    amplitudes = np.vstack([np.exp(log_x + up), special.expit(log_w + up) * special.expit(-log_w - down)])
    without = np.ones((len(amplitudes), *transform.shape), complex)
    np.divide(1, factors, out=without[1:])
    transform *= pick
    gradient = amplitudes * np.einsum("aij,ij->ai", without.view(float), transform.conj().view(float))
    found = (log_hazard + excess, np.where(rare, log_side + hazard, 0.0) - log_sum + excess, gradient.T)
    if order == 1:
        return found
    transform *= np.exp(down)[:, None] * circle - np.exp(-up)[:, None]
    left, right = (without * transform).conj().view(float), without.view(float)
    hessian = left.transpose(1, 0, 2) @ right.transpose(1, 2, 0) * amplitudes.T[:, :, None] * amplitudes.T[:, None]
    each = np.arange(1, len(amplitudes))
    hessian[:, each, each] = (-np.tanh(log_w / 2) * gradient[1:]).T
    hessian[:, 0, 0] += gradient[0]
    return *found, hessian


def _tilt(log_x: Floats, log_w: Floats, rx: int) -> Floats:
    """ln θ."""

    def excess(tilt: Floats) -> tuple[Floats, Floats]:
        x, chance = np.exp(log_x + tilt), special.expit(log_w + tilt)
        return x + chance.sum(axis=0) - (rx - 0.5), x + (chance * (1 - chance)).sum(axis=0)

    # At the root the k strongest interferers count at most 1 each, and the others at most their w.
    ranked = np.sort(log_w, axis=0)
    weaker = np.logaddexp.accumulate(np.vstack([log_x, ranked]))[::-1][:rx]
    start = (np.log(rx - 0.5 - np.arange(len(weaker)))[:, None] - weaker).max(axis=0)
    return increasing_root(excess, start, _CENTRED, start, np.log(rx) - log_x)


@lru_cache(maxsize=32)
def _circle(rx: int) -> tuple[int, NDArray[Any], NDArray[Any]]:
    """The transform's length, its points on half the unit circle, and the weights that pick the count rx − 1.

    The length is odd, so that no factor 1 + p·(ω − 1) vanishes. No such count has a longer tail than Poisson's.
    """
    length = rx + 1 + rx % 2
    while special.pdtrc(length - 1, rx - 0.5 + _CENTRED) > _ALIASED or fft.next_fast_len(length) != length:
        length += 2
    steps = np.arange(length // 2 + 1)
    pick = np.exp(2j * np.pi * (steps * (rx - 1) % length) / length) * np.where(steps, 2, 1) / length
    return length, np.exp(-2j * np.pi * steps / length), pick
