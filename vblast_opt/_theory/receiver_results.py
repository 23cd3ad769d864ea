"""Results from beyond the paper: the MMSE receiver, throughput and short codewords."""

from sympy import Eq, Ge, LambertW, Piecewise, Sum, Symbol, erfc, exp, factorial, log, lowergamma, sqrt

from .formula import define
from .power_results import x
from .symbols import Elementary, Length, N, R, alpha, beta, gamma_0, m, n

c = Symbol("c", nonnegative=True, integer=True)
# The chance that exactly c interferers each use up an antenna is in proportion to this.
_odds = ((exp(R) - 1) / alpha) ** c * Elementary(c, beta)
_every_count = (c, 0, Length(beta))
_noise_uses_the_rest = Piecewise((1, Ge(c, n)), (lowergamma(n - c, x / alpha) / factorial(n - c - 1), True))
define(
    "mmse_stream_outage",
    "Gao, Smith and Clark (1998)",
    "a stream's outage at an MMSE receiver, beside interferers of the powers beta",
    "P^MMSE",
    Sum(_odds * _noise_uses_the_rest, _every_count) / Sum(_odds, _every_count),
)

define(
    "throughput_rate",
    "Lambert's W function",
    "the rate that gives one Rayleigh stream its greatest throughput",
    "R^T",
    LambertW(gamma_0),
    Eq(m, 1),
    Eq(n, 1),
)

V = define("dispersion", "the normal approximation", "the channel dispersion", "V", 1 - (1 + gamma_0) ** -2)
define(
    "block_error",
    "the normal approximation",
    "the block error rate of a short codeword on a channel that does not fade",
    "epsilon",
    erfc(sqrt(N / (2 * V)) * (log(1 + gamma_0) - R)) / 2,
)
