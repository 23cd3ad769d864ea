"""A gamma law fitted to the lower tail of a stream's gains, which is the part that sets the outage."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._validation import Floats
from .channel import MAX_SHAPE, Laws

DEFAULT_TAIL = 0.05
FEWEST_IN_TAIL = 50
_LEAST_SHAPE = 0.01


class TailFit(NamedTuple):
    shape: float
    """Within [1, MAX_SHAPE], as the solvers need."""
    log_scale: float
    free_shape: float
    """The shape that fits best, were it allowed below 1."""
    used: int
    """How many gains lie in the fitted tail."""

    @property
    def clearly_below_one(self) -> bool:
        """A square Rayleigh link has a true shape of 1, so half of its fits fall a little short by chance."""
        return self.free_shape < 1 - 3 / math.sqrt(self.used)

    def probability_below(self, gains: Floats) -> Floats:
        return special.gammainc(self.shape, gains * np.exp(-self.log_scale))


def fit_tail(gains: Floats, tail: float) -> TailFit:
    """Maximum likelihood on the lowest `tail` of the positive gains; of the rest, only their number counts.

    With r of n gains g observed, the largest being c, the log likelihood of shape k and scale θ is
    Σ [(k − 1) ln g − g/θ − k ln θ − ln Γ(k)] + (n − r) ln P(Gamma(k) > c/θ).
    """
    from scipy.optimize import minimize_scalar  # slow to import, and plain links never need it

    gains = gains[gains > 0]
    used = min(len(gains), max(FEWEST_IN_TAIL, math.ceil(tail * len(gains))))
    gains.partition(used - 1)
    edge = float(gains[used - 1])
    lowest = np.sort(gains[:used]) / edge  # sorted, so that the sums do not depend on the samples' order
    mean, mean_log, censored = lowest.mean(), np.log(lowest).mean(), len(gains) / used - 1

    def best_scale(shape: float) -> tuple[float, float]:
        """The least cost at this shape, and ln(c/θ) there."""

        def cost(log_edge: float) -> float:
            above = max(special.gammaincc(shape, math.exp(log_edge)), 1e-300)
            density = shape * (mean_log + log_edge) - mean * math.exp(log_edge) - special.gammaln(shape)
            return -density - censored * math.log(above)

        # Without censoring the best c/θ is k/mean, and censoring only lowers it.
        highest = math.log(shape / mean)
        if censored:
            highest = min(highest, math.log(special.gammainccinv(shape, 1e-250)))
        least = highest - 15 - math.log1p(censored) / shape
        found = minimize_scalar(cost, bounds=(least, highest), method="bounded", options={"xatol": 1e-9})
        return found.fun, found.x

    bounds = (math.log(_LEAST_SHAPE), math.log(MAX_SHAPE))
    found = minimize_scalar(lambda log_shape: best_scale(math.exp(log_shape))[0], bounds=bounds, method="bounded")
    free_shape = math.exp(found.x)
    shape = max(free_shape, 1.0)
    return TailFit(shape, math.log(edge) - float(best_scale(shape)[1]), free_shape, used)


def laws_of(fits: Iterable[TailFit]) -> Laws:
    return Laws(*np.array([(fit.shape, fit.log_scale) for fit in fits]).T)
