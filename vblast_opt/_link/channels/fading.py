"""Flat Gaussian fading: Rayleigh, and with a line of sight or receive correlation."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .channel import Drawn, Laws, Matrices, Order, size_in_words, white
from .correlation import Correlation, correlation_matrix, is_correlated, log_nulling_losses, reordered_correlation
from .fading_laws import DEFAULT_FIT_OUTAGE, FIT_RANGE, Kronecker, fading_laws, reachable_outages

_TRUSTED = 100  # how far from its outage a fit is used without a caution


@dataclass(frozen=True)
class Fading(Drawn):
    """H = √(K/(K + 1)) · ones + √(1/(K + 1)) · A W Bᴴ, with W white, A Aᴴ and B Bᴴ the rx and tx correlations."""

    tx: int
    rx: int
    tx_correlation: Correlation | None = None
    rx_correlation: Correlation | None = None
    rician_k: float = 0.0

    @property
    def size(self) -> tuple[int, int]:
        return self.tx, self.rx

    @property
    def description(self) -> str:
        kind = f"Rician, K = {self.rician_k:g}" if self.rician_k else "Rayleigh"
        words = [f"{size_in_words(self.tx, self.rx)} {kind}"]
        for side, value in (("tx", self.tx_correlation), ("rx", self.rx_correlation)):
            if is_correlated(value):
                words.append(f"{side} correlation " + ("matrix" if isinstance(value, tuple) else f"{value:g}"))
        return ", ".join(words)

    def reordered(self, order: Order) -> Self:
        return replace(self, tx_correlation=reordered_correlation(self.tx_correlation, order, self.tx))

    def draw(self, rng: np.random.Generator, count: int) -> Matrices:
        h = white(rng, count, 1, self.rx, self.tx)
        if self.rx_correlation:
            h = np.linalg.cholesky(correlation_matrix(self.rx_correlation, self.rx)) @ h
        if self.tx_correlation:
            h = h @ np.linalg.cholesky(correlation_matrix(self.tx_correlation, self.tx)).conj().T
        return (math.sqrt(self.rician_k) + h) / math.sqrt(self.rician_k + 1)


@dataclass(frozen=True)
class Rayleigh(Fading):
    """No line of sight and no receive correlation: the stage gains are gamma, and independent."""

    accuracy = "exact"

    def laws(self, order: Order | None) -> Laws:
        if order is not None:
            return Laws(*(values[np.argsort(order)] for values in self.reordered(order).laws(None)))
        shapes = np.arange(self.rx - self.tx + 1.0, self.rx + 1)
        if self.tx_correlation is None:
            return Laws(shapes, np.zeros(self.tx))
        return Laws(shapes, log_nulling_losses(self.tx_correlation, self.tx))

    def linear_laws(self) -> Laws:
        inverse = np.linalg.inv(correlation_matrix(self.tx_correlation or 0.0, self.tx))
        return Laws(np.full(self.tx, self.rx - self.tx + 1.0), -np.log(inverse.diagonal().real) + 0.0)


@dataclass(frozen=True)
class Rician(Fading):
    """With a line of sight or receive correlation. Each stage gain is fitted where its outage is `fit_outage`."""

    fit_outage: float | tuple[float, ...] = DEFAULT_FIT_OUTAGE
    refined: bool = True
    unreached: float = 0.0
    """The greatest `fit_outage` that was raised, because its stream could not be fitted where it was wanted."""
    accuracy = "fit"

    @property
    def fit_outages(self) -> tuple[float, ...]:
        return self.fit_outage if isinstance(self.fit_outage, tuple) else (self.fit_outage,) * self.tx

    def laws(self, order: Order | None) -> Laws:
        return fading_laws(self._kronecker, self.fit_outages, order)

    def within_reach(self, order: Order | None) -> Self:
        """With each stream's `fit_outage` raised as far as it must be for the fit to be found."""
        levels = reachable_outages(self._kronecker, self.fit_outages, order)
        raised = [level for level, wanted in zip(levels, self.fit_outages, strict=True) if level > _TRUSTED * wanted]
        return replace(self, fit_outage=levels, unreached=max(raised, default=0.0))

    def beyond_fit(self, outage: float) -> str | None:
        least, most = min(self.fit_outages), max(self.fit_outages)
        if outage < self.unreached:
            level, advice = self.unreached, "This link cannot be fitted at so rare an outage."
        elif not least / _TRUSTED <= min(outage, FIT_RANGE[1]) <= most * _TRUSTED:
            level, advice = least if outage < least else most, "Without a fit_outage, the fit follows the answer."
            advice = advice if outage > FIT_RANGE[0] else "No fit goes so low."
        else:
            return None
        return f"An outage of {outage:.2g} is extrapolated from distributions fitted near {level:.2g}. {advice}"

    @property
    def _kronecker(self) -> Kronecker:
        return Kronecker(self.tx, self.rx, self.rician_k, self.rx_correlation, self.tx_correlation, self.refined)
