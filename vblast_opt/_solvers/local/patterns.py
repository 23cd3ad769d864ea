"""The local optima of a task, one for each set of sending streams, and the search among them."""

import time
from dataclasses import replace

import numpy as np

from ..._validation import Floats
from ..task import Point, Task
from .descent import solve_locally
from .moves import promising_moves
from .polish import polish
from .tolerances import DOUBT, NOISE, RESOLVED

NEARLY_AS_GOOD = 0.01
_MOST_STEPS = 20
_ROUGH_ERROR = 0.25  # in ln H: about how far a tenth of the samples can misjudge one pattern against another


class LocalOptima:
    def __init__(self, task: Task, first: Point, deadline: float = np.inf) -> None:
        self.task, self.best, self.deadline = task, first, deadline
        self._by_pattern = {self.pattern(first.x): first}
        self._explored: set[bytes] = set()

    def pattern(self, x: Floats) -> bytes:
        return (self.task.rate.read(x) > 0).tobytes()

    def has_seen(self, x: Floats) -> bool:
        return self.pattern(x) in self._by_pattern or self.pattern(x) in self._explored

    def margin(self, part: float) -> float:
        """That part of the best objective, on the scale of `Point.value`."""
        return float(np.log1p(part)) if self.task.is_logarithmic else abs(self.best.value) * part / (1 + part)

    @property
    def rival(self) -> Point | None:
        """The best verified optimum with other streams on, if it is nearly as good as the best."""
        own, limit = self.pattern(self.best.x), self.best.value + self.margin(NEARLY_AS_GOOD)
        others = [p for key, p in self._by_pattern.items() if key != own and p.polished and p.value <= limit]
        return min(others, key=lambda point: point.value, default=None)

    def descend_from(self, x: Floats, priced: Point | None = None) -> bool:
        """Solve locally from there, at first with the prices of `priced` or of the best point. True if it is better."""
        self._explored.add(self.pattern(x))
        point = self._by_newton(x, priced or self.best)
        point = point or solve_locally(self.task, x, steps=_MOST_STEPS, deadline=self.deadline)
        if point is None:
            return False
        key = self.pattern(point.x)
        if key not in self._by_pattern or point.value < self._by_pattern[key].value:
            self._by_pattern[key] = point
        if self._is_better(point):
            self.best = point
            self._explored.clear()  # a pattern that one start slid out of may hold from here
        return self.best is point

    def _is_better(self, point: Point) -> bool:
        # A point that Newton's method has not confirmed has rougher multipliers, so it must be clearly better.
        doubt = self.margin(DOUBT) * (int(self.best.polished) - int(point.polished))
        gain = self.best.value - point.value - doubt
        if abs(gain) > self.margin(NOISE) or not self.task.minimizes_outage:
            return gain > self.margin(NOISE)
        # One stream's outage may hide all the others'. Those that differ then decide.
        ours, theirs = self.task.log_hazards(point.x), self.task.log_hazards(self.best.x)
        differ = ~np.isclose(ours, theirs, rtol=0, atol=RESOLVED)
        return bool(np.logaddexp.reduce(ours[differ]) < np.logaddexp.reduce(theirs[differ]) - RESOLVED)

    def _by_newton(self, x: Floats, priced: Point) -> Point | None:
        """Newton's method alone. Unlike a convex step, it sees a small stream."""
        if not priced.polished:
            return None
        moved = self.task.program.rows_bounding(x != priced.x)
        point = polish(self.task, replace(priced, x=x, duals=np.where(moved, 0.0, priced.duals)), self.deadline)
        return point if point is not None and self.pattern(point.x) == self.pattern(x) else None

    def refined(self, task: Task) -> "LocalOptima | None":
        """These optima of a rough model, solved again on the true one: the best, and any that the error may hide."""
        first = polish(task, self.best) or solve_locally(task, self.best.x)
        if first is None:
            return None
        optima, prices = LocalOptima(task, first, self.deadline), self.best.outage_duals
        doubt = _ROUGH_ERROR * prices.sum() + 3 * abs(first.value - self.best.value)
        for point in sorted(self._by_pattern.values(), key=lambda point: point.value):
            if point.value <= self.best.value + doubt and not optima.has_seen(point.x):
                optima.descend_from(point.x, point)
        return optima

    def search(self, enough: float = -np.inf) -> None:
        """Switch streams on and off while that helps."""
        while self.task.has_choice and -np.inf < self.best.value >= enough:
            moves = promising_moves(self.task, self.best, self.margin(NEARLY_AS_GOOD))
            if not any(
                self.descend_from(x) for x in moves if not self.has_seen(x) and time.monotonic() < self.deadline
            ):
                return
