"""Sums over trials, and the estimates and confidence intervals that follow from them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._validation import Floats

_FEWEST_TRIALS, _ENOUGH_TRIALS = 30, 300  # effective ones: as many equal weights as would be as informative
_UNSEEN_OVER_SEEN = 3.0
_BATCHES = 50


@dataclass(frozen=True)
class Estimate:
    """The mean of `trials` non-negative weights. A counted outage is the case of weights 0 and 1."""

    trials: float
    total: float
    """The sum of the weights, in units of exp(`log_unit`), which is the largest of them."""
    squares: float
    log_unit: float = 0.0
    log_unseen: float = 0.0
    """ln of the largest weight that the interval allows a further trial to have."""

    @property
    def value(self) -> float:
        return math.exp(self.log_value) if self.log_unit else min(self.total / self.trials, 1.0)

    @property
    def log_value(self) -> float:
        return min(math.log(self.total / self.trials) + self.log_unit, 0.0) if self.total else -math.inf

    @property
    def settled(self) -> bool:
        """Whether no single further trial could double the estimate."""
        return self.log_unseen <= self.log_value + math.log(self.trials)

    def log_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Gaffke's interval, by matching moments. For weights of 0 and 1 it is exactly Clopper and Pearson's.

        Each limit is a quantile of a Dirichlet-weighted mean of the weights and one more: 0 for the lower limit, the
        largest possible for the upper. So it has a width even if every trial came out the same.
        """
        tail = (1 - confidence) / 2
        low = -math.inf
        if self.total:
            low = self.log_unit + _log_quantile(self.total, self.squares, self.trials + 1, tail)
        if math.isinf(self.log_unseen):
            return min(low, self.log_value), min(self.log_unseen, 0.0)
        shrink = math.exp(self.log_unit - self.log_unseen) if self.total else 0.0
        high = _log_quantile(self.total * shrink + 1, self.squares * shrink**2 + 1, self.trials + 1, 1 - tail)
        return min(low, self.log_value), min(max(self.log_unseen + high, self.log_value), 0.0)


NEVER = Estimate(1, 0.0, 0.0, log_unseen=-math.inf)
"""The outage of a silent stream, which is 0 by definition."""


def _log_quantile(total: float, squares: float, count: float, level: float) -> float:
    mean = total / count
    variance = (squares / count - mean**2) / (count + 1)
    if variance <= 0 or mean >= 1:
        return math.log(mean)
    concentration = mean * (1 - mean) / variance - 1
    quantile = special.betaincinv(mean * concentration, (1 - mean) * concentration, level)
    return math.log(quantile) if quantile > 0 else -math.inf


class Tally(NamedTuple):
    """Sums of weights, with an entry for each stream and a last one for the system."""

    trials: int
    totals: Floats
    squares: Floats
    log_units: Floats

    @classmethod
    def of_failures(cls, failed: NDArray[np.bool_]) -> "Tally":
        """From (streams, trials)."""
        counts = np.array([*map(np.count_nonzero, failed), np.count_nonzero(failed.any(axis=0))], float)
        return cls(failed.shape[1], counts, counts, np.zeros(len(counts)))

    @classmethod
    def of_log_weights(cls, log_weights: Floats) -> "Tally":
        """From (streams + 1, trials), with −∞ for a trial that is not in outage."""
        log_units = log_weights.max(axis=1)
        weights = np.exp(log_weights - _finite(log_units)[:, None])
        return cls(weights.shape[1], weights.sum(axis=1), np.square(weights).sum(axis=1), log_units)

    def joined(self, other: "Tally") -> "Tally":
        log_units = np.maximum(self.log_units, other.log_units)
        mine, theirs = (np.exp(tally.log_units - _finite(log_units)) for tally in (self, other))
        totals = self.totals * mine + other.totals * theirs
        return Tally(self.trials + other.trials, totals, self.squares * mine**2 + other.squares * theirs**2, log_units)

    def counted(self) -> list[Estimate]:
        return [Estimate(self.trials, events, events) for events in self.totals.tolist()]

    def weighted(self, log_ceilings: Floats, summed: bool) -> list[Estimate]:
        """`log_ceilings` bound each stream's weight, and `summed` says that the system's is made up of the streams'.

        The fewer trials carry the sum, the larger an unseen weight may be. If very few do, only the bounds are trusted.
        """
        effective = self.totals**2 / np.maximum(self.squares, 1.0)
        trusted = effective >= _FEWEST_TRIALS
        allowance = _UNSEEN_OVER_SEEN * (_ENOUGH_TRIALS / np.clip(effective, _FEWEST_TRIALS, _ENOUGH_TRIALS)) ** 2
        log_ceilings = np.append(log_ceilings, np.logaddexp.reduce(log_ceilings))
        log_unseen = np.minimum(np.where(trusted, self.log_units + np.log(allowance), np.inf), log_ceilings)
        if summed:  # a stream that was poorly sampled may hide more than the whole system showed
            log_unseen[-1] = max(log_unseen[-1], np.logaddexp.reduce(log_unseen[:-1][~trusted[:-1]], initial=-np.inf))
        columns = self.totals, self.squares, self.log_units, np.maximum(log_unseen, self.log_units)
        return [Estimate(self.trials, *row) for row in np.transpose(columns).tolist()]


def log_sum_of_rows(log_weights: Floats) -> Floats:
    peaks = _finite(log_weights.max(axis=0))
    with np.errstate(divide="ignore"):
        return peaks + np.log(np.exp(log_weights - peaks).sum(axis=0))


def _finite(log_values: NDArray[Any]) -> Floats:
    return np.where(np.isneginf(log_values), 0.0, log_values)


def counted_in_batches(margins: Floats) -> Estimate:
    """The fraction of margins below 1, where neighbouring samples may be alike, as subcarriers and packets are.

    The number of samples is divided by how much more the counts in runs of neighbours vary than independent ones
    would. If there are few outages to judge by, the samples that came closest to one are used too.
    """
    samples, events = len(margins), int(np.count_nonzero(margins < 1))
    batches = min(_BATCHES, samples // 2)
    judged = min(max(events, batches), samples - batches)
    worst = margins <= np.partition(margins, judged - 1)[judged - 1]
    fraction, inflation = worst.mean(), 1.0
    if fraction < 1:
        runs = np.array_split(worst, batches)
        spread = sum(len(run) * (run.mean() - fraction) ** 2 for run in runs) / (batches - 1)
        student = special.stdtrit(batches - 1, 0.975) / special.ndtri(0.975)
        inflation = max(float(spread / (fraction * (1 - fraction)) * student**2), 1.0)
    return Estimate(samples / inflation, events / inflation, events / inflation)
