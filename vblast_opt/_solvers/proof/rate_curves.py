"""With the power fixed, each hazard is a curve in its own rate. Its least cost is bounded cell by cell."""

from typing import NamedTuple

import numpy as np

from ..._outage.bounds.capability import HazardBounds
from ..._outage.box import Box
from ..._outage.logarithms import log_expm1, masked_log, saturating_exp
from ..._outage.model import OutageModel
from ..._outage.separable import Prices
from ..._validation import Floats

_NEAR = 2.0 ** np.arange(-10, 1)  # the first cells' edges, in ln R on either side of the best known rate
_BELOW_TOP = np.array([0, 0.05, 0.15, 0.3, 0.6, 1.2, 2.5, 5, 10, 20])  # and below the greatest rate
_CELLS_A_ROUND, _PARTS = 4, 5
_MOST_ROUNDS, _MOST_CELLS = 12, 2000


class _Cells(NamedTuple):
    """A row for each cell, a column for each stream. On a cell, ln H ≥ `constant` + `slope`·ln(e^R − 1)."""

    low: Floats
    high: Floats
    log_hazard: Floats
    """At `low`."""
    constant: Floats
    slope: Floats


class RateCurves:
    """The cells do not depend on the prices, so each call starts from those that earlier calls have refined."""

    def __init__(self, model: OutageModel, bounds: HazardBounds, box: Box, nats: Floats, tolerance: float) -> None:
        """`box` holds all later ones. `tolerance` is how far below the least total cost its bound may be."""
        self._model, self._bounds, self._power, self._tolerance = model, bounds, box.max_power, tolerance / len(nats)
        top = np.where(box.max_nats > 0, box.max_nats, 1.0)
        centre = np.where(nats > 0, nats, top / 100)
        edges = np.vstack(
            [0 * top, centre * np.exp([[0], *_NEAR[:, None], *-_NEAR[:, None]]), top / np.exp(_BELOW_TOP)[:, None]]
        )
        edges = np.sort(np.clip(edges, box.min_nats, box.max_nats), axis=0)
        self._cells = self._measured(edges[:-1], edges[1:])

    def cheapest(self, prices: Prices, box: Box) -> tuple[Floats, Floats]:
        """Rates to try, one row for each, and a lower bound on each stream's w·H − q·R over its interval."""
        each, ends = np.arange(len(self._power)), np.array([box.min_nats, box.max_nats])
        at_ends = _cost(prices, self._model.log_hazards(self._power + 0 * ends, ends), ends).min(axis=0)
        for rounds in range(_MOST_ROUNDS + 1):
            cells = self._cells
            floors = self._floors(prices, box)
            inside = (box.min_nats <= cells.low) & (cells.low <= box.max_nats)
            costs = np.where(inside, _cost(prices, cells.log_hazard, cells.low), np.inf)
            settled = floors.min(axis=0) >= np.minimum(costs.min(axis=0), at_ends) - self._tolerance
            if settled.all() or rounds == _MOST_ROUNDS or len(floors) > _MOST_CELLS:
                break
            self._split(np.argsort(floors, axis=0)[:_CELLS_A_ROUND])
        return np.clip(np.vstack([ends, cells.low[costs.argmin(axis=0), each]]), *ends), floors.min(axis=0)

    def _floors(self, prices: Prices, box: Box) -> Floats:
        cells = self._cells
        low, high = np.maximum(cells.low, box.min_nats), np.minimum(cells.high, box.max_nats)
        monotone = _cost(prices, cells.log_hazard, np.where(prices.rate > 0, high, low))
        # ln(e^R − 1) is concave, so ln H is above the line between its bounds at the cell's ends.
        sloped = (low > 0) & (high > low) & (cells.slope > 0) & (prices.log_weight > -np.inf) & (prices.rate > 0)
        sloped &= cells.constant > -np.inf
        start, end = (cells.slope * log_expm1(np.where(sloped, edge, 1.0)) for edge in (low, high))
        sloped &= end > start
        width = np.where(sloped, high - low, 1.0)
        steepness, start = np.where(sloped, end - start, 1.0) / width, np.where(sloped, start + cells.constant, 0.0)
        log_price = masked_log(prices.rate / steepness, sloped) - np.where(sloped, prices.log_weight, 0.0)
        step = np.clip((log_price - start) / steepness, 0.0, width)
        floors = np.maximum(monotone, np.where(sloped, _cost(prices, start + steepness * step, low + step), -np.inf))
        return np.where(low <= high, floors, np.inf)

    def _split(self, chosen: np.ndarray) -> None:
        low, high = (np.take_along_axis(edge, chosen, 0) for edge in self._cells[:2])
        steps = np.linspace(0.0, 1.0, _PARTS + 1)[:, None, None]
        edges = high * np.exp(
            np.where(low > 0, masked_log(low, low > 0) - masked_log(high, low > 0), -10.0) * (1 - steps)
        )
        edges[0] = low
        fresh = self._measured(*(part.reshape(-1, len(self._power)) for part in (edges[:-1], edges[1:])))
        for old, new in zip(self._cells, fresh, strict=True):
            np.put_along_axis(old, chosen, new[: len(chosen)], 0)
        self._cells = _Cells(
            *(np.vstack([old, new[len(chosen) :]]) for old, new in zip(self._cells, fresh, strict=True))
        )

    def _measured(self, low: Floats, high: Floats) -> _Cells:
        power = self._power + 0 * low
        bound = self._bounds.log_affine(Box(power, power, low, high))
        constant = bound.constant + bound.by_power @ masked_log(self._power, self._power > 0)
        return _Cells(low.copy(), high.copy(), self._model.log_hazards(power, low), constant, bound.by_rate)


def _cost(prices: Prices, log_hazard: Floats, nats: Floats) -> Floats:
    weighted = prices.log_weight > -np.inf
    return saturating_exp(prices.log_weight + np.where(weighted, log_hazard, 0.0)) - prices.rate * nats
