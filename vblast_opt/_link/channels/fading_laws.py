"""Rician fading and receive correlation. Their stage gains are not gamma, so a gamma law is fitted to each.

The lower tail of a gain g near a given outage is set by its Laplace transform E[exp(−s g)] near one s, the saddle
point. Given the later columns a column is Gaussian, so the transform is known in closed form and only those columns
are sampled. That reaches outages which no count could.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._errors import InputError
from ..._validation import Floats
from .channel import MAX_SHAPE, Laws, Order
from .correlation import Correlation, correlation_matrix, is_correlated, reordered_correlation
from .stage_gains import stage_gains

DEFAULT_FIT_OUTAGE = 3e-3
FIT_RANGE = (1e-100, 0.32)  # below a half, where the saddle point passes through 0
MAX_STREAMS = 64
MAX_ENTRIES = 8192
_FEWEST_DRAWS, _MOST_DRAWS = 200, 20_000
_WORK = 30_000_000  # draws × rx × tx³
_MOST_ENTRIES_DRAWN = 2_000_000
_FEWEST_EFFECTIVE = 10  # the effective sample size of the weighted draws
_SPREAD = 1.1  # the transform is matched at s/_SPREAD and s·_SPREAD
_STEP = 0.01  # of ln s, for differences; all three transforms rest on the same draws
_MOST_STEPS = 30
_SHAPES_SOUGHT = (0.5, 1e10)


class Kronecker(NamedTuple):
    """All that the gains' distributions depend on."""

    tx: int
    rx: int
    rician_k: float
    rx_correlation: Correlation | None
    tx_correlation: Correlation | None
    refined: bool
    """Release 0.1.0 matched only the transform, which misses the outage by up to a quarter."""


def fading_laws(fading: Kronecker, outages: tuple[float, ...], order: Order | None) -> Laws:
    """For each stream, the gamma distribution with the level and the slope of its true one at its own outage."""
    laws = [_fitted_gamma(*_decoded_by_number(fading, stream, order), outage) for stream, outage in enumerate(outages)]
    if None in laws:
        rarest = outages[laws.index(None)]
        raise InputError(
            f"fit_outage = {rarest:g} is too rare for this link to be fitted there: raise it or leave it out"
        )
    return Laws(*np.array(laws).T)


def reachable_outages(fading: Kronecker, outages: tuple[float, ...], order: Order | None) -> tuple[float, ...]:
    found = []
    for stream, outage in enumerate(outages):
        while outage < DEFAULT_FIT_OUTAGE and _fitted_gamma(*_decoded_by_number(fading, stream, order), outage) is None:
            outage = 10.0 ** math.ceil(0.7 * math.log10(outage))
        found.append(outage)
    return tuple(found)


def _decoded_by_number(fading: Kronecker, stream: int, order: Order | None) -> tuple[Kronecker, int]:
    """A channel that is decoded by number, and which of its streams has the gain of this one."""
    place = order.index(stream) if order else stream
    if order is None or not is_correlated(fading.tx_correlation):
        return fading, place
    # A stream's gain depends only on which streams come after it, so that many orders have it in common.
    kept = (stream, *sorted(order[place + 1 :]))
    correlation = reordered_correlation(fading.tx_correlation, kept, fading.tx)
    return fading._replace(tx=len(kept), tx_correlation=correlation), 0


@lru_cache(maxsize=4096)
def _fitted_gamma(fading: Kronecker, stream: int, outage: float) -> tuple[float, float] | None:
    """The shape and ln scale of one stream; None if too few of the draws bear on so rare an outage."""
    h, own, mixing, variances, log_gains = _draws(fading)
    known = h[: len(h) if stream < fading.tx - 1 else 1, :, stream:].copy()
    known[:, :, 0] -= own[: len(known), :, stream] * mixing[stream]
    log_volumes = log_gains[: len(known), stream + 1 :].sum(axis=1)
    transform = partial(_log_transforms, known, variances * abs(mixing[stream]) ** 2, log_volumes)
    return _matched_gamma(transform, np.exp(log_gains[:, stream]), outage, fading.refined)


@lru_cache(maxsize=1)
def _draws(fading: Kronecker) -> tuple[NDArray[Any], ...]:
    """Matrices, each column's own part and its weight, the antennas' variances, and the ln of the stage gains."""
    tx, rx, scattered = fading.tx, fading.rx, 1 / (fading.rician_k + 1)
    # In the eigenvectors of the receive correlation, which no gain depends on, the antennas are independent.
    spectrum, basis = np.linalg.eigh(correlation_matrix(fading.rx_correlation or 0.0, rx))
    line_of_sight = math.sqrt(fading.rician_k * scattered) * basis.conj().sum(axis=0)[:, None]
    # Column i mixes the white columns from i on, so that its own is the only part the later ones do not fix.
    mixing = np.linalg.cholesky(correlation_matrix(fading.tx_correlation or 0.0, tx)[::-1, ::-1]).conj().T[::-1, ::-1]
    draws = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _WORK // (rx * tx**3)), _MOST_ENTRIES_DRAWN // (rx * tx))
    white = np.random.default_rng(0).standard_normal((draws, rx, 2 * tx)).view(complex)
    own = white * np.sqrt(spectrum * scattered / 2)[:, None]
    h = line_of_sight + own @ mixing
    return h, own, mixing.diagonal(), spectrum * scattered, np.log(stage_gains(h))


def _log_transforms(known: NDArray[Any], variances: Floats, log_volumes: Floats, s: float) -> Floats:
    """ln E[exp(−s g)] given each draw of `known` = [m, B]: the later columns B, and this column's mean m given them.

    With D = (I + s·diag(variances))⁻¹ the mean is det D · det(BᴴB)/det(BᴴDB) · exp(−s g′), where g′ is the gain
    that √D m keeps beside √D B. `log_volumes` is ln det(BᴴB).
    """
    damping = 1 / (1 + s * variances)
    gains = stage_gains(known * np.sqrt(damping)[:, None])
    return np.log(damping).sum() + log_volumes - np.log(gains[:, 1:]).sum(axis=1) - s * gains[:, 0]


def _matched_gamma(
    transform: Callable[[float], Floats], gains: Floats, outage: float, refined: bool
) -> tuple[float, float] | None:
    """The shape and ln scale whose transform (1 + sθ)^(−k) meets the true one on both sides of the saddle point."""
    shape = max(gains.mean() ** 2 / gains.var(), 1.0)
    scale, s = gains.mean() / shape, 0.0
    for step in range(_MOST_STEPS):
        saddle = (shape / special.gammaincinv(shape, outage) - 1) / scale
        if abs(s / saddle - 1) < _SPREAD - 1:
            break
        s = saddle if step < 4 else math.sqrt(s) * math.sqrt(saddle)  # shorter steps end any overshooting
        terms = np.array([transform(s / _SPREAD), transform(s * _SPREAD)])
        log_sums = special.logsumexp(terms, axis=1)
        shape, scale = _gamma_with_transform(s, _SPREAD, *(math.log(terms.shape[1]) - log_sums))
    effective_draws = 1 / np.exp(2 * (terms[0] - log_sums[0])).sum()
    if effective_draws < min(_FEWEST_EFFECTIVE, terms.shape[1] / 2):
        return None
    if refined:
        shape, scale = _gamma_with_tail(*_saddle_point(transform, s))
    allowed = min(max(shape, 1.0), MAX_SHAPE)
    return allowed, math.log(scale * special.gammaincinv(shape, outage) / special.gammaincinv(allowed, outage))


def _saddle_point(transform: Callable[[float], Floats], s: float) -> tuple[float, float, float]:
    """The gain whose saddle point is s, the ln of the outage there, and its slope against the ln of the gain.

    The gamma distribution with the same transform and derivative at s has the same exponent. The rest of the
    saddle-point approximation (Barndorff-Nielsen's r*) is taken relative to that one's, so a gamma gain is exact.
    """
    terms = np.array([transform(s * math.exp(step)) for step in (-_STEP, 0, _STEP)])
    below, here, above = special.logsumexp(terms, axis=1) - math.log(terms.shape[1])
    mean = (below - above) / (2 * _STEP)  # of s·g, with the draws weighted by exp(−s·g)
    variance = mean + (below - 2 * here + above) / _STEP**2
    shape, scale = _gamma_with_transform(s, math.exp(_STEP), -below, -above)
    depth, spreads = math.sqrt(-2 * (here + mean)), np.sqrt([variance, mean**2 / shape])
    true, gamma = special.log_ndtr(-depth - np.log(spreads / depth) / depth)
    log_outage, slope = _gamma_tail(shape, mean / s / scale)
    return mean / s, log_outage + true - gamma, slope * spreads[1] / spreads[0] * math.exp(gamma - true)


def _gamma_tail(shape: float, x: float) -> tuple[float, float]:
    """ln P(Gamma(shape) < x), and its slope against ln x."""
    log_outage = math.log(special.gammainc(shape, x))
    return log_outage, math.exp(shape * math.log(x) - x - math.lgamma(shape) - log_outage)


def _gamma_with_tail(gain: float, log_outage: float, slope: float) -> tuple[float, float]:
    """The shape and scale with this outage and this slope at this gain."""
    from scipy.optimize import brentq  # slow to import, and plain links never need it

    def excess(shape: float) -> float:
        return _gamma_tail(shape, special.gammaincinv(shape, math.exp(log_outage)))[1] - slope

    least, most = _SHAPES_SOUGHT
    shape = least if excess(least) >= 0 else most if excess(most) <= 0 else brentq(excess, least, most, rtol=1e-9)
    return shape, gain / special.gammaincinv(shape, math.exp(log_outage))


def _gamma_with_transform(s: float, spread: float, low: float, high: float) -> tuple[float, float]:
    """The k and θ for which k·ln(1 + tθ) is `low` at t = s/spread and `high` at t = s·spread."""
    from scipy.optimize import brentq  # slow to import, and plain links never need it

    step = math.log(spread)

    def excess(log_product: float) -> float:
        return np.logaddexp(0, log_product + step) / np.logaddexp(0, log_product - step) - high / low

    log_product = -12.0 if excess(-12.0) <= 0 else brentq(excess, -12.0, 600.0)
    return low / np.logaddexp(0, log_product - step), math.exp(log_product) / s
