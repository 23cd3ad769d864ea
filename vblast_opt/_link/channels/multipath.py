"""A block zero-forcing decision-feedback equaliser over Rayleigh multipath.

Write the L taps that have power as √p · w, with w white. A stage gain is |w|² q, where |w|² is Gamma(L) and q depends
only on the direction of w. P(Gamma(L) < t^(1/L)) is concave in t, so by Jensen's inequality the gain falls below any x
no more often than θ × Gamma(L) does, where θ^(−L) = E[q^(−L)]; as x → 0 the two agree. A change of variables gives
E[q^(−L)] = V / Π p, where V is the same mean for taps of unit power.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ... import _validation as validation
from ..._errors import InputError
from ..._validation import Floats
from .channel import MAX_TX, Channel, Laws, Order, checked_numbers
from .stage_gains import chunks, squared

MAX_DELAY = 256
_MOST_DIRECTIONS = 1 << 16
_DEEPEST_SAMPLED = 32
_WORK = 30_000_000
_STANDARD_ERRORS = 4
_LOOSEST_ERROR = 0.03


@dataclass(frozen=True)
class Multipath(Channel):
    """`block` symbols and a guard of zeros, sent through independent CN(0, profile[l]) taps a symbol apart.

    The channel matrix is H[i + l, i] = tap l, of size (block + len(profile) − 1) × block. The profile sums to 1.
    """

    profile: tuple[float, ...]
    block: int
    kind = "equalizer"
    accuracy = "bound"
    has_matrix = False

    def __post_init__(self) -> None:
        powers = checked_numbers("profile", self.profile, MAX_DELAY, -math.inf, 1e300)
        if min(powers) < 0 or max(powers) == 0:
            raise InputError("profile must hold no negative power, and some above 0; for decibels, use profile_db")
        total = math.fsum(powers)
        # A profile that is already normalised stays as it is, so that a saved link comes back equal.
        object.__setattr__(self, "profile", powers if abs(total - 1) < 1e-12 else tuple(p / total for p in powers))
        object.__setattr__(self, "block", validation.whole("block", self.block, 1, MAX_TX))

    @property
    def size(self) -> tuple[int, int]:
        return self.block, self.block + len(self.profile) - 1

    @property
    def description(self) -> str:
        taps = np.count_nonzero(self.profile)
        return f"ZF-DFE, block of {self.block}, {taps} Rayleigh tap{'s' * int(taps > 1)}"

    def laws(self, order: Order | None) -> Laws:
        # A sum over the streams counts the early symbols' common failure many times, so its optimum overloads the last
        # ones: on a long block, to more true outage than even rates have. Crediting those with only a part of their
        # advantage mends that, and a lower scale is still a bound. The part is from simulations of 2 to 32 symbols.
        shapes, log_scales = self.closest_laws()
        return Laws(shapes, log_scales.min() + (log_scales - log_scales.min()) / math.sqrt(self.block))

    def closest_laws(self) -> Laws:
        """For each stream, the bound that its true law meets as the outage goes to 0."""
        delays = np.flatnonzero(self.profile)
        log_volumes = _log_volumes(tuple((delays - delays[0]).tolist()), self.block)
        log_scales = (np.log(np.take(self.profile, delays)).sum() - log_volumes) / len(delays)
        return Laws(np.full(self.block, float(len(delays))), log_scales)

    def nested_bound(self, needed: Floats) -> float:
        """A bound on the system outage, closer than the sum over the streams, given the gain that each needs.

        No symbol's gain is below an earlier one's, so a run of symbols can fail only if its first has less than the
        most that any of them needs. This is the least sum over all ways to cut the block into runs.
        """
        shapes, log_scales = self.closest_laws()
        from_here = np.zeros(self.block + 1)
        for first in reversed(range(self.block)):
            runs = special.gammainc(shapes[first], np.maximum.accumulate(needed[first:]) / np.exp(log_scales[first]))
            from_here[first] = (runs + from_here[first + 1 :]).min()
        return float(from_here[0])

    def to_data(self) -> dict[str, Any]:
        return {"profile": list(self.profile), "block": self.block}


def equalizer_gains(taps: NDArray[Any], block: int) -> Floats:
    """The stage gains (samples, block) of the convolution matrices of taps (samples, L).

    A lattice filter finds them without the matrices: `forward` is a column less its projection on the columns
    before it, `backward` on those after it, and a shift turns one column into the next.
    """
    count, length = taps.shape
    gains = np.empty((block, count))
    for part in chunks(count, (length + block) // 2):
        forward = np.zeros((length + block, part.stop - part.start), complex)
        backward = np.zeros_like(forward)
        forward[block:] = backward[:length] = taps[part].T
        gains[-1, part] = gain = squared(backward[:length]).sum(axis=0)
        for nulled in range(1, block):
            later, first = forward[block - nulled :], backward[: length + nulled]
            reflection = np.einsum("ij,ij->j", later.conj(), first) / gain
            update = reflection * later
            later -= reflection.conj() * first
            first -= update
            gains[-1 - nulled, part] = gain = gain * (1 - squared(reflection))
    return gains.T


@lru_cache(maxsize=64)
def _log_volumes(delays: tuple[int, ...], block: int) -> Floats:
    """An upper limit on ln V for each stream.

    V grows with the number of later symbols, from 1 towards L^L/L!, where the gain is the squared Mahler measure of
    the taps' polynomial (Chern and Vaaler's volume). That limit is a theorem for taps without gaps; with gaps, V was
    smaller in every pattern sampled. It is used wherever sampling does not pin V down to something lower.
    """
    count, span, depth = len(delays), delays[-1] + 1, min(block, _DEEPEST_SAMPLED)
    directions = min(_MOST_DIRECTIONS, _WORK // (depth * (span + depth)))
    white = np.random.default_rng(0).standard_normal((directions, 2 * count)).view(complex)
    taps = np.zeros((directions, span), complex)
    taps[:, delays] = white / np.linalg.norm(white, axis=1, keepdims=True)
    log_terms = -count * np.log(equalizer_gains(taps, depth))
    peaks = log_terms.max(axis=0)
    terms = np.exp(log_terms - peaks)
    mean, error = terms.mean(axis=0), terms.std(axis=0) / math.sqrt(directions)
    # With many taps a few directions carry the mean, and neither it nor its error can be trusted.
    sampled = np.where(error < _LOOSEST_ERROR * mean, peaks + np.log(mean + _STANDARD_ERRORS * error), np.inf)
    limit = count * math.log(count) - math.lgamma(count + 1)
    return np.minimum(np.concatenate([np.full(block - depth, np.inf), sampled]), limit)
