"""Branch and bound on the powers, and on the rates if they are free, with all the boxes of a round in one batch."""

import itertools
import time
from typing import Protocol

import numpy as np

from ...._outage.bounds.capability import BoundedModel
from ...._outage.logarithms import needed_power, reachable_nats, saturating_exp
from ...._validation import Floats
from ...local.tolerances import CANCELLED
from ...program.cones import Indices
from ...task import Point, Task
from ..gap import cutoff
from ..ranges import contending_ranges, has_constant_bound, log_allowances
from ..tolerances import SAME_SUM
from . import interior_point
from .polyhedron import Polyhedron
from .relaxation import CubeMap, Relaxation, box_of, cube_map, relax, times

# The most streams that are searched, and that a proof is promised for: with the rates fixed, and with them free.
_MOST_STREAMS, _PROMISED_STREAMS = {False: 6, True: 4}, {False: 6, True: 3}
_DESCENDANTS = 10  # about the fewest boxes that an open one leads to while their number still grows
_BATCH = 1024
_CHEAP_BATCH = 150  # up to here a round costs about the same whatever its size, so a box may be split several ways
_TOWARDS_ZERO = 1 / 8  # where an interval that starts at 0 is split
_FREE_RANGE = 1e3  # how many times its size an unbounded variable of the user's or cvxpy's may move
_DEEPEST = 40.0  # how far under the best value a logarithmic objective is resolved
_LEAST_MULTIPLIER = 0.01  # lets a row that the relaxation meets with room to spare still steer the splitting
_SHELLS = 0.5 ** np.arange(7)  # in logarithms, around the best point; the last is about as wide as a gap of 1e-4 allows
_CUT_POINTS = 4


def can_search_boxes(task: Task) -> bool:
    return isinstance(task.model, BoundedModel) and len(task.model) <= _MOST_STREAMS[task.rate.free]


class Incumbent(Protocol):
    """The best point so far, and a way to improve it."""

    task: Task
    deadline: float

    @property
    def best(self) -> Point: ...

    def descend_from(self, x: Floats) -> bool:
        """True if that gave a new best point."""


class BoxSearch:
    """A box is its variables' lower and upper ends. The last variable is the objective."""

    def __init__(self, optima: Incumbent, gap: float, enough: float, levels: Floats | None = None) -> None:
        """With `levels`, the rates come from that table."""
        self._levels = None if levels is None else np.unique([-np.inf, *levels, np.inf])
        self._optima, self._task, self._gap, self._enough = optima, optima.task, gap, enough
        task, best = optima.task, optima.best
        assert isinstance(task.model, BoundedModel)
        low, high = contending_ranges(task, best)
        box = task.box_within(low, high)
        low, high = task.placed(low, box.min_power, box.min_nats), task.placed(high, box.max_power, box.max_nats)
        reach = _FREE_RANGE * task.scale(best.x)
        low, high = np.where(low > -np.inf, low, best.x - reach), np.where(high < np.inf, high, best.x + reach)
        terms = task.program.cost * np.where(task.program.cost > 0, low, high)
        self._floor = best.value - _DEEPEST if task.minimizes_outage else task.program.offset + terms.sum()
        self._floor = min(self._floor, self._cutoff() - _DEEPEST * task.minimizes_outage)
        columns = np.concatenate([task.power.columns, task.rate.columns if levels is None else task.rate.columns[:0]])
        self._low, self._high = _shells(np.append(low, self._floor), np.append(high, best.value), best.x, columns)
        self._polyhedron = Polyhedron(task, best.x)
        self._bounds = task.model.bounds(log_allowances(task, best.value, high))
        self._patience = self._waited = 0

    def run(self) -> tuple[float, bool]:
        """A lower bound on the optimum, and whether time was too short. Better points go into the incumbent."""
        optima, began, boxes, is_late = self._optima, time.monotonic(), 0, False
        is_promised = len(self._task.model) <= _PROMISED_STREAMS[self._task.rate.free]
        while len(self._low) and -np.inf < optima.best.value >= self._enough and not is_late:
            chosen = np.zeros(len(self._low), bool)
            chosen[np.argpartition(self._low[:, -1], min(_BATCH, len(chosen) - 1))[:_BATCH]] = True
            boxes += int(chosen.sum())
            low, high = self._round(self._low[chosen], self._high[chosen])
            self._low, self._high = np.vstack([self._low[~chosen], low]), np.vstack([self._high[~chosen], high])
            # Beyond the promise, a search that plainly cannot end in time ends now.
            ahead = _DESCENDANTS * len(self._low) * (len(self._low) > _BATCH and not is_promised)
            now = time.monotonic()
            is_late = now + (now - began) * ahead / boxes > optima.deadline
        least = self._low[:, -1].min(initial=np.inf)
        if optima.best.value == -np.inf or (self._task.minimizes_outage and least <= self._floor):
            return -np.inf, is_late
        return min(least, self._cutoff()), is_late

    def _cutoff(self) -> float:
        return cutoff(self._task, self._optima.best, self._gap, self._enough)

    def _round(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The parts of these boxes that stay open."""
        task, top = self._task, self._cutoff()
        high[:, -1] = top
        low, high = self._narrowed(low, high)
        if not len(low):
            return low, high
        high[:, -1] += np.maximum(
            top - low[:, -1], self._optima.best.value - top
        )  # room for a bound to pass the cutoff
        cube = cube_map(task, low, high)
        relaxation, looseness = relax(task, self._bounds, self._polyhedron.rows, cube)
        span = high[:, -1] - low[:, -1]
        target = (top - low[:, -1]) / span
        solved = interior_point.solve(relaxation, target)
        is_open = solved.bound < target
        if not is_open.any():
            return low[:0], high[:0]
        cube, relaxation = CubeMap._make(field[is_open] for field in cube), relaxation.of(is_open)
        solved, target = interior_point.Solved(*(field[is_open] for field in solved)), target[is_open]

        points = cube.variables(solved.s)
        errors, scores = self._errors(cube, relaxation, solved, looseness[is_open], points)
        order = np.argsort(points[:, -1])
        cuts = order[np.unique(np.linspace(0, len(order) // 2, _CUT_POINTS).astype(int))]
        self._polyhedron.separate(points[cuts], solved.multipliers[:, : relaxation.limits.shape[1]].sum(axis=0))
        estimates = points[:, -1] + 2 * errors * span[is_open]
        if self._levels is not None:
            # Where only the table keeps an answer from being better, its rates must be split whatever the errors.
            choices = (cube.high - cube.low)[:, task.rate.columns]
            between = np.flatnonzero((estimates < top) & choices.any(axis=1))
            scores[between, task.rate.columns[choices[between].argmax(axis=1)]] = scores[between].max(axis=1) * 2
            estimates[between] = np.inf
        self._seek_better(cube, points, estimates, top)

        # The bound's plane passes the cutoff this far from the corner at which it is least.
        with np.errstate(divide="ignore", over="ignore"):
            reach = np.minimum((target - solved.bound)[:, None] / np.abs(solved.gradient), 1.0)
        first, last = np.where(solved.gradient < 0, 1 - reach, 0.0), np.where(solved.gradient > 0, reach, 1.0)
        first[:, -1] = solved.bound.clip(0)
        return _split(cube, first, last, scores)

    def _narrowed(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        task, rows, log_gain = self._task, self._task.rows, self._bounds.max_log_gain
        for _ in range(2):
            box = box_of(task, low, high)
            low[:, task.power.columns] = np.maximum(box.min_power, needed_power(box.min_nats, log_gain))
            if task.rate.free:
                high[:, task.rate.columns] = np.minimum(box.max_nats, reachable_nats(box.max_power, log_gain))
            kept = (low <= high).all(axis=1) & self._polyhedron.narrow(low, high)
            if (levels := self._levels) is not None:
                rate = task.rate.columns
                low[:, rate] = levels[np.searchsorted(levels, low[:, rate] * (1 - SAME_SUM)).clip(1, None)]
                high[:, rate] = levels[np.searchsorted(levels, high[:, rate] * (1 + SAME_SUM), "right") - 1]
                kept &= (low <= high).all(axis=1)
            low, high = low[kept], high[kept]
        if not len(low):
            return low, high
        least = self._bounds.least(box_of(task, low, high))
        excess = np.logaddexp.reduce(np.where(rows.masks, least[:, None], -np.inf), axis=2) - rows.log_bounds
        low[:, -1] = np.maximum(low[:, -1], excess[:, rows.minimized].max(axis=1, initial=-np.inf))
        for row, column in zip(*rows.by_variable, strict=True):
            low[:, column] = np.maximum(low[:, column], saturating_exp(excess[:, row]))
        kept = (low <= high).all(axis=1) & (excess[:, has_constant_bound(rows)] <= 0).all(axis=1)
        return low[kept], high[kept]

    def _errors(
        self, cube: CubeMap, relaxation: Relaxation, solved: interior_point.Solved, looseness: Floats, points: Floats
    ) -> tuple[Floats, Floats]:
        """What each relaxation hides of the objective at its answer, and a score for splitting each interval."""
        task, s, linear = self._task, solved.s, relaxation.limits.shape[1]
        power, _, nats, _, _ = box_of(task, *[np.where(cube.curved, points, 0.0)] * 2)
        true, relaxed = task.model.log_hazards(power, nats), relaxation.hazards(s)
        levels = relaxation.right_sides(s)[:, :, None]
        ratios = [np.exp(np.minimum(relaxation.members + part[:, None] - levels, 5.0)) for part in (true, relaxed)]
        hidden = np.log1p(np.maximum(ratios[0] - ratios[1], 0.0)) * relaxation.weight[:, :, None]
        parts = looseness / np.maximum(looseness.sum(axis=2, keepdims=True), np.finfo(float).tiny)

        # A secant overstates its variable. One whose interval starts at 0 is not in the hazards' bounds at all.
        streams = np.zeros(s.shape[1], bool)
        streams[task.power.columns] = streams[task.rate.columns] = True
        overstated = np.where(cube.curved, s - cube.curve(s)[0], s) * streams

        def by_variable(multipliers: Floats) -> Floats:
            of_streams = np.einsum("br,bri->bi", multipliers[:, linear:], hidden)
            of_secants = -np.einsum("br,brj->bj", multipliers[:, :linear], relaxation.falling) * overstated
            return np.einsum("bi,bij->bj", of_streams, parts) + of_secants

        broken = times(relaxation.rising + relaxation.falling, cube.curve(s)[0]) - relaxation.limits
        errors = by_variable(solved.multipliers).sum(axis=1) + broken.clip(0).sum(axis=1)
        widths = np.where(cube.curved, cube.width, cube.high > cube.low) * streams
        return errors, by_variable(solved.multipliers + _LEAST_MULTIPLIER) + CANCELLED * widths

    def _seek_better(self, cube: CubeMap, points: Floats, estimates: Floats, top: float) -> None:
        """Descend from the most promising answer. Each failure doubles the rounds until the next try."""
        box, self._waited = int(estimates.argmin()), self._waited + 1
        if estimates[box] >= top or self._waited <= self._patience:
            return
        task, x = self._task, points[box, :-1]
        silent = task.placed(x, *task.allocation(np.where(cube.curved[box, :-1], x, 0.0)))
        improved = self._optima.descend_from(np.where(task.placed(0 * x, *[task.covered] * 2) > 0, silent, x))
        self._patience, self._waited = 0 if improved else 2 * self._patience + 1, 0
        if improved:
            self._polyhedron.touch(self._optima.best.x)


def _shells(low: Floats, high: Floats, centre: Floats, columns: Indices) -> tuple[Floats, Floats]:
    """The box cut into slabs that get thinner towards the centre, as halving would take many rounds to do."""
    lows, highs = [low], [high]
    for radius, column in itertools.product(_SHELLS, columns[centre[columns] > 0]):
        for sign, inner, outer in ((-1, lows, highs), (1, highs, lows)):
            edge = centre[column] * np.exp(sign * radius)
            if lows[0][column] < edge < highs[0][column]:
                lows.append(lows[0].copy())
                highs.append(highs[0].copy())
                inner[0][column] = outer[-1][column] = edge
    return np.array(lows), np.array(highs)


def _split(cube: CubeMap, first: Floats, last: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The part of each box between those coordinates, split along its best-scoring variables."""
    low = np.where(first > 0, cube.variables(first), cube.low)
    high = np.where(last < 1, cube.variables(last), cube.high)
    middle = np.where(cube.curved | (low > 0), cube.variables((first + last) / 2), _TOWARDS_ZERO * high)
    middle = np.where(~cube.curved & (low > 0), np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), middle).clip(low, high)
    least_score, parent = scores.max(axis=1) / 4, np.arange(len(low))
    ranked = np.argsort(-scores, axis=1)
    for rank in range(scores.shape[1]):
        variable = ranked[parent, rank]
        split = np.flatnonzero(scores[parent, variable] >= least_score[parent])
        if not len(split) or (rank and len(low) + len(split) > _CHEAP_BATCH):
            break
        variable, upper = variable[split], np.arange(len(split)) + len(low)
        low, high, parent = (np.concatenate([part, part[split]]) for part in (low, high, parent))
        high[split, variable] = low[upper, variable] = middle[parent[split], variable]
    return low, high
