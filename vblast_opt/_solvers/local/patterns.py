"""The local optima of a joint problem, one for each pattern of streams on and off, and the search among them."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._validation import Floats
from ..proof.bound import Bound, lagrangian_bound, tightened
from ..task import Point, Task
from .descent import solve_locally
from .polish import polish
from .smooth import SmoothRows

NEARLY_AS_GOOD = 0.01
_FLIPS_EACH_WAY = 2
_MAX_STEPS = 20
_SMALL_POWERS = np.logspace(-8, 0, 33)[:, None]
_SMALLER_START = (np.array(1e-2), np.array(1e-4))  # of the power, and of the rate
_SMALL_CHANGE = 0.05


class LocalOptima:
    def __init__(self, task: Task, first: Point, deadline: float = np.inf) -> None:
        self.task, self.best, self.deadline = task, first, deadline
        self._by_pattern = {self.pattern(first.x): first}
        self._explored: set[bytes] = set()
        self._flipped: set[tuple[bytes, bytes, bool]] = set()

    def pattern(self, x: Floats) -> bytes:
        return (self.task.rate.read(x) > 0).tobytes()

    def has_seen(self, x: Floats) -> bool:
        return self.pattern(x) in self._by_pattern or self.pattern(x) in self._explored

    def margin(self, part: float) -> float:
        """That part of the best objective, on the scale of `Point.value`."""
        return float(np.log1p(part)) if self.task.minimizes_outage else abs(self.best.value) * part / (1 + part)

    @property
    def rival(self) -> Point | None:
        """The best verified optimum with other streams on, if it is nearly as good as the best."""
        own, limit = self.pattern(self.best.x), self.best.value + self.margin(NEARLY_AS_GOOD)
        others = [p for key, p in self._by_pattern.items() if key != own and p.polished and p.value <= limit]
        return min(others, key=lambda point: point.value, default=None)

    def descend_from(self, x: Floats) -> bool:
        """Solve locally from there. True if that gave a new best point."""
        self._explored.add(self.pattern(x))
        point = self._nudged(x) or solve_locally(self.task, x, steps=_MAX_STEPS, deadline=self.deadline)
        if point is None:
            return False
        key = self.pattern(point.x)
        if key not in self._by_pattern or point.value < self._by_pattern[key].value:
            self._by_pattern[key] = point
        # A point that Newton's method has not confirmed has rougher multipliers, so it must be clearly better.
        doubt = self.margin(1e-5) * (int(self.best.polished) - int(point.polished))
        if point.value + doubt + self.margin(1e-14) >= self.best.value:
            return False
        self.best = point
        return True

    def _nudged(self, x: Floats) -> Point | None:
        """Newton's method alone, for a start that only adds a small stream, which a convex step would not see."""
        pairs = zip(self.task.allocation(x), self.task.allocation(self.best.x), strict=True)
        if not self.best.polished or any((np.abs(new - old) > _SMALL_CHANGE * old.max()).any() for new, old in pairs):
            return None
        moved = self.task.program.rows_bounding(x != self.best.x)
        point = polish(self.task, replace(self.best, x=x, duals=np.where(moved, 0.0, self.best.duals)), self.deadline)
        return point if point is not None and self.pattern(point.x) == self.pattern(x) else None

    def flip_streams(self, enough: float) -> None:
        """Switch single streams on or off while that helps."""
        while self.best.value > -np.inf and self.best.value >= enough:
            if not any(map(self.descend_from, self._untried_flips())):
                return

    def _untried_flips(self) -> Iterator[Floats]:
        """Each flip once; and once more from a smaller start, if a stream that promised a gain did not stay on."""
        own = self.pattern(self.best.x)
        for x, promising in self._flips():
            for shrunk in (False, True)[: 1 + promising]:
                key = (own, self.pattern(x), shrunk)
                if key not in self._flipped and key[1] not in self._by_pattern and time.monotonic() < self.deadline:
                    self._flipped.add(key)
                    yield self.best.x + (x - self.best.x) * self.task.placed(0 * x, *_SMALLER_START) if shrunk else x

    def _flips(self) -> list[tuple[Floats, bool]]:
        """Starts that differ from the best point in one stream, cheapest first at its prices, and for each
        whether it switches a stream on at a gain.

        A flip costs at least what the prices say, so one that they make dear is left out.
        """
        task, x = self.task, self.best.x
        power, nats = task.allocation(x)
        bound = lagrangian_bound(task, self.best, tightened(task, task.box, self.best.value) or task.box)
        on, each = nats > 0, np.arange(len(nats))
        powers, rates, costs = self._offers(bound)
        choice = costs.argmin(axis=0)
        new_power = np.where(on, task.box.min_power, np.minimum(powers[choice, each], power.max() or 1.0))
        new_nats = np.where(on, 0.0, np.minimum(rates[choice, each], nats.max() or 1.0))
        silent_cost = np.where(task.box.min_nats > 0, np.inf, bound.prices.power * task.box.min_power)
        with np.errstate(invalid="ignore"):
            extra = np.where(on, silent_cost, costs[choice, each]) - bound.prices.cost(task.model, power, nats)
        worthwhile = task.covered & (extra <= self.margin(NEARLY_AS_GOOD)) & ~(on & (on.sum() == 1))
        worthwhile &= np.abs(extra) > self.margin(1e-14)  # less would not show in the objective
        ranked = np.argsort(extra)
        chosen = [stream for side in (on, ~on) for stream in ranked[(worthwhile & side)[ranked]][:_FLIPS_EACH_WAY]]
        return [
            (
                task.placed(x, np.where(each == stream, new_power, power), np.where(each == stream, new_nats, nats)),
                bool(extra[stream] < 0 and not on[stream]),
            )
            for stream in sorted(chosen, key=extra.__getitem__)
        ]

    def _offers(self, bound: Bound) -> tuple[Floats, Floats, Floats]:
        """Ways for each stream to send, and their costs.

        Under a curved limit, such as one on Σ α², the first power is free and the rest is not. The prices miss that,
        so the curvature is added, and small powers are offered too.
        """
        task, powers, rates, costs = self.task, bound.powers, bound.rates, bound.costs
        curvature = self._power_curvature()
        if curvature.any():
            power = task.power.read(self.best.x)
            small = np.clip(_SMALL_POWERS * (power.max() or 1.0), task.box.min_power, task.box.max_power)
            small, slow = task.box.clip(small, task.model.best_rate(bound.prices, small))
            small_costs = bound.prices.cost(task.model, small, slow)
            # Only a gain counts: a small enough stream always costs next to nothing.
            baseline = bound.prices.power * power - curvature * (small - power) ** 2 / 2
            small_costs = np.where(small_costs < baseline, small_costs, np.inf)
            powers, rates, costs = np.vstack([powers, small]), np.vstack([rates, slow]), np.vstack([costs, small_costs])
            costs = costs + curvature * np.minimum(np.abs(powers - power), 1e100) ** 2 / 2
        return powers, rates, np.where(rates > 0, costs, np.inf)

    def _power_curvature(self) -> Floats:
        """What the cones add to the Lagrangian's second derivative in each power."""
        task, best = self.task, self.best
        if not (task.program.cones.blocks and best.polished):
            return np.zeros(len(task.model))
        scale = task.scale(best.x)
        with np.errstate(all="ignore"):
            rows = SmoothRows(task, best.x, scale)
            at = rows.linearize(best.x, scale)
            if at is None:
                return np.zeros(len(task.model))
            hessian = rows.cone_hessian(at, rows.multipliers(at, best.duals, best.outage_duals))
            return np.nan_to_num(task.power.read(hessian.diagonal()[:-1] / scale / scale), posinf=0.0)
