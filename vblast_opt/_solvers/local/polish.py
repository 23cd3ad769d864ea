"""Newton's method on the true KKT equations, which takes a convex step's answer to rounding.

It keeps a working set of constraints that hold with equality. One that blocks a step joins the set, and one whose
multiplier turns negative leaves it. Streams enter and leave by the rule in `sending`.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Flags, Indices
from ..program.scaling import cost_unit
from ..task import Point, Task
from .elimination import Echelon, eliminate, newton_step
from .faces import Face, face_at, has_corner, priced_on_face, whole_face
from .sending import entered, silenced, wanted_powers, wanted_rates
from .smooth import Linearization, SmoothRows
from .tolerances import CANCELLED, CONVERGED, NOISE, RESOLVED, ROUNDING, TIGHT

_MOST_STEPS = 40
_MOST_STALLS = 8  # steps in a row that get no nearer: with cones, the sign of an optimum where one has no derivative
_FAR = 0.25  # in the logarithm of a price over a slope: from here on a parabola is a poor fit to a power law
_ORDER = 1.5  # each ratio of two steps is about the square of the last; this leaves a margin
_MOST_FALL = 0.9  # of a power, or of a slack that must stay positive, in one step


class Secants(NamedTuple):
    """The streams that are far from where their prices put them. The secant to there gets them there in one step."""

    columns: Indices
    targets: Floats
    weighted: Floats
    """w·H of each stream, times the secant over the tangent."""


def polish(task: Task, start: Point, deadline: float = np.inf) -> Point | None:
    """The KKT point near `start`, or None if the method does not get there."""
    if has_corner(task, start):
        return None
    with np.errstate(all="ignore"):  # a step that goes wild shows as a value that is not finite, and is refused
        if point := _on_face(task, start, deadline):
            return point
        point = _solved(task, start, whole_face(task), deadline)
        if point is None or point.polished:
            return point
        # A stream that left on the way may have taken a cone to its tip.
        has_left = (task.rate.read(point.x) <= 0) & (task.rate.read(start.x) > 0)
        return _on_face(task, point, deadline) if has_left.any() else None


def _on_face(task: Task, start: Point, deadline: float) -> Point | None:
    face = face_at(task, start.x)
    point = _solved(task, start, face, deadline) if face.frozen.any() else None
    if point is None or not point.polished:
        return None
    scale = task.scale(point.x)
    rows = SmoothRows(task, point.x, scale, whole_face(task)._replace(blocks=()))
    if (at := rows.linearize(point.x, scale)) is None:
        return None
    gradient = task.program.cost + rows.outage_gradient(at, point)[:-1] / scale
    return priced_on_face(task, point, face, gradient, scale * ~at.frozen)


def _solved(task: Task, start: Point, face: Face, deadline: float) -> Point | None:
    """The last point of Newton's method, which is `polished` if it converged."""
    x = np.where(face.frozen, 0.0, start.x)
    scale = task.scale(x)
    rows = SmoothRows(task, x, scale, face)
    at = rows.linearize(x, scale)
    return None if at is None else _Newton(rows, at, start).run(deadline)


class _Newton:
    def __init__(self, rows: SmoothRows, at: Linearization, start: Point) -> None:
        self.task, self.rows, self.at = rows.task, rows, at
        self.unit = cost_unit(self.task.program, at.scale)
        self.multipliers = rows.multipliers(at, start) / self.unit
        weight, room = self.multipliers * at.magnitudes, -at.values / at.magnitudes
        room[rows.first_outage :][weight[rows.first_outage :] > 0] = 0.0  # tight in the convex step's model
        self.working = rows.equality | (weight > (0 if start.polished else room)) | ~(room > TIGHT)
        self.multipliers[~self.working] = 0.0
        self.last_size, self.least_size, self.stalls = np.inf, np.inf, 0

    def run(self, deadline: float) -> Point:
        converged = False
        for _ in range(_MOST_STEPS + len(self.task.model)):
            at = self.at
            # A row whose terms are all 0, such as the bound of a silent stream, is measured against its variables.
            tolerance = TIGHT * at.magnitudes
            own = slice(0, self.rows.first_outage)
            tolerance[own] += ROUNDING * np.abs(at.jacobian[own]).max(axis=1, initial=0.0)
            violated = at.values > tolerance
            if converged and not (violated | (at.values < -tolerance) & self._priced()).any():
                return self.rows.point(at, self._final_multipliers() * self.unit)
            if (self.rows.face.blocks and self.stalls > _MOST_STALLS) or time.monotonic() > deadline:
                break
            self.working = (self.working | (at.values > NOISE * at.magnitudes)) & (at.values > -np.inf)
            x, converged = self._iterate(tolerance)
            moved = None if x is None else at if x is at.x else self.rows.linearize(x, self._rescaled(x))
            if moved is None:
                break
            self.at = moved
        return replace(self.rows.point(self.at, self.multipliers * self.unit), polished=False)

    def _gradient(self) -> Floats:
        cost = self.task.program.cost * self.at.scale * ~self.at.frozen / self.unit
        return np.append(cost, float(self.task.minimizes_outage))

    def _final_multipliers(self) -> Floats:
        """The last step's multipliers belong to the point before it. These meet the equations at the point itself."""
        (order, echelon), multipliers = self.eliminated, self.multipliers.copy()
        kept, miss = echelon.pivots >= 0, self._gradient() + multipliers @ self.at.jacobian
        correction = -miss[echelon.pivots[kept]] @ echelon.transform[kept]
        multipliers[order] += correction * (np.abs(correction) < np.abs(multipliers[order]) / 2)
        return multipliers

    def _priced(self) -> Flags:
        return self.rows.equality | (self.multipliers != 0)

    def _rescaled(self, x: Floats) -> Floats:
        """Measure the streams and their outage against themselves again. The other variables only grow in scale."""
        task, scale = self.task, np.maximum(self.at.scale, np.abs(x))
        sending = task.covered & (task.rate.read(x) > 0)
        for columns in (task.power.columns, task.rate.columns):
            if len(columns):
                scale[columns] = np.where(sending, x[columns], x[columns].max() or self.at.scale[columns].max())
        return scale

    def _iterate(self, tolerance: Floats) -> tuple[Floats | None, bool]:
        """The next point, if there is a way on, and whether it is the last."""
        task, rows, at = self.task, self.rows, self.at
        gradient = self._gradient()
        secants = self._secants(gradient)
        hessian = rows.hessian(at, self.multipliers, secants.weighted)
        order, echelon = self._independent_rows(hessian, tolerance)
        if echelon is None:
            return None, False
        self.eliminated = order, echelon
        residuals = np.where(np.abs(at.values) <= ROUNDING * at.magnitudes, 0.0, at.values)[order]
        step, found = newton_step(hessian, gradient, echelon, residuals)
        if not math.isfinite(step.sum() + found.sum()):
            return None, False
        multipliers = np.zeros(rows.count)
        multipliers[order] = found

        if (dying := self._dying(step, gradient + multipliers @ at.jacobian)) is not None:
            self.stalls, self.least_size = 0, np.inf
            return self._with_bounds(silenced(task, at.x, dying)), False

        # A stream that falls by many orders lands where its prices say, which a sum could not resolve.
        far, ratios = secants.columns, secants.targets / at.x[secants.columns]
        landing = (np.maximum(ratios, 1 + step[far]) < 2 * (1 - _MOST_FALL)) & (ratios > 0)
        step[far[landing]] = ratios[landing] - 1
        length = self._length_in_domain(step, far[landing])
        reach = self._reach(step)
        if task.rate.free and landing.any():
            reach[np.isin(rows.column, far[landing]) & (at.magnitudes <= -at.values)] = np.inf
        blocked = reach.min(initial=np.inf) < length
        if blocked:
            length = reach.min()
            self.working |= reach <= length * (1 + CONVERGED)
            multipliers = self.multipliers + length * (multipliers - self.multipliers)
        x = self._snapped(at.x + length * step[:-1] * at.scale)
        if length == 1:
            x[far[landing]] = secants.targets[landing]

        leaving = (multipliers < 0) & ~rows.equality & (not blocked)
        if leaving.any():
            x, leaving = self._released(x, leaving, gradient, multipliers, length == 1)
            self.working &= ~leaving
        self.multipliers = np.where(rows.equality, multipliers, np.maximum(multipliers, 0.0))
        steepness = max(np.abs(at.local.by_power).max(), 1.0)
        size = np.abs(step[:-1]).max() * math.sqrt(steepness) if length == 1 and not leaving.any() else np.inf
        following = size * min(size / self.last_size, 1.0) ** _ORDER if self.last_size < np.inf else size
        converged = following < CONVERGED or max(size, self.last_size) < RESOLVED
        self.stalls = 0 if size < self.least_size / 2 else self.stalls + (not blocked)
        self.last_size, self.least_size = size or np.inf, min(self.least_size, size or np.inf)
        return x, converged

    def _reach(self, step: Floats) -> Floats:
        """The part of the step at which each row outside the working set starts to bind."""
        at, change = self.at, self.at.jacobian @ step
        approaching = ~self.working & (change > CANCELLED * (np.abs(at.jacobian) @ np.abs(step)))
        return np.where(approaching, np.maximum(-at.values, 0.0) / change, np.inf)

    def _log_weights(self, multipliers: Floats) -> Floats:
        terms = np.log(np.maximum(multipliers[self.rows.first_outage :], 0.0)) - self.at.log_divisors
        return np.logaddexp.reduce(np.where(self.task.rows.masks, terms[:, None], -np.inf), axis=0, initial=-np.inf)

    def _secants(self, gradient: Floats) -> Secants:
        task, at, own = self.task, self.at, slice(0, self.rows.first_outage)
        log_weight = self._log_weights(self.multipliers)
        log_weighted = log_weight + at.local.log_hazard
        weighted = np.exp(log_weighted)
        price = (gradient + self.multipliers[own] @ at.jacobian[own])[:-1] / at.scale
        unpinned = np.ones(len(gradient), bool)
        unpinned[self.rows.column[self.working]] = False
        columns, targets, open_to = np.empty(0, np.intp), np.empty(0), at.sending & (log_weight > -np.inf)
        for quantity in (task.rate, task.power):
            streams = open_to & unpinned[quantity.columns] if quantity.free else np.empty(0, bool)
            if not streams.any():
                continue
            now, open_to = at.x[quantity.columns], open_to & ~streams
            if quantity is task.rate:
                wanted = wanted_rates(at.local, now, log_weight, -price[quantity.columns])
            else:
                harm = np.exp(log_weight + at.local.log_hazard) @ np.maximum(at.local.by_power, 0.0) / now
                wanted = wanted_powers(at.local, now, log_weight, price[quantity.columns] + harm)
            far = streams & (np.abs(wanted.log_ratio) > _FAR)
            if far.any():
                log_miss = np.maximum(wanted.log_ratio, 0.0) + np.log(-np.expm1(-np.abs(wanted.log_ratio)))
                secant = np.exp(log_weighted + log_miss - np.log(wanted.elasticity * np.abs(wanted.value / now - 1)))
                far &= np.isfinite(secant)
                weighted = np.where(far, secant, weighted)
                columns, targets = np.append(columns, quantity.columns[far]), np.append(targets, wanted.value[far])
        return Secants(columns, targets, weighted)

    def _independent_rows(self, hessian: Floats, tolerance: Floats) -> tuple[Indices, Echelon | None]:
        """Eliminate the working set, after settling the rows that repeat or contradict others."""
        at, equality = self.at, self.rows.equality
        moving = np.append(at.x != 0, True)
        for _ in range(self.rows.count + 1):
            order = self.working.nonzero()[0]
            jacobian, weight = at.jacobian[order], np.abs(self.multipliers * at.magnitudes)[order]
            # Short rows go first, so that streams tied only to each other are compared before larger terms drown them.
            ranks = np.lexsort((-weight, ~equality[order], ((jacobian != 0) & moving).sum(axis=1)))
            order, echelon = order[ranks], eliminate(jacobian[ranks], np.abs(hessian.diagonal()))
            dependent = np.flatnonzero(echelon.pivots < 0)
            if not len(dependent):
                return order, echelon
            combinations = echelon.transform[dependent]
            misses = combinations @ at.values[order]
            # Of two inequalities that all but tie, the tighter is the one to keep.
            is_tighter = (misses > 0) & ((combinations < 0) & ~equality[order]).any(axis=1)
            allowed = np.abs(combinations) @ tolerance[order] * np.where(is_tighter, NOISE / TIGHT, 1.0)
            misses[np.abs(misses) <= allowed] = 0.0
            broken = np.flatnonzero((misses > 0) | ((misses < 0) & equality[order[dependent]]))
            if not len(broken):
                self.working[order[dependent]] = (equality | ~at.jacobian.any(axis=1))[order[dependent]]
                return order, echelon
            # The broken row takes the place of the one whose multiplier it would use up first.
            weights = -np.sign(misses[broken[0]]) * combinations[broken[0]]
            able = (weights > 0) & ~equality[order]
            if not able.any():
                break
            leaving = order[np.where(able, self.multipliers[order] / weights, np.inf).argmin()]
            self.working[leaving], self.multipliers[leaving] = False, 0.0
        return order, None

    def _dying(self, step: Floats, slopes: Floats) -> Flags | None:
        """The stream whose power and rate head for 0 together, where the outage has no derivative.

        Its own outage stays the same on the way, so one that gains by shrinking goes on gaining.
        """
        task, at = self.task, self.at
        if not task.is_joint:
            return None
        power, rate = task.power.columns, task.rate.columns
        fall = -np.maximum(step[power], step[rate])
        if fall.max() < _FAR or at.sending.sum() == 1:
            return None
        fall *= self._reach(step).min(initial=1.0)
        gains = slopes[power] + slopes[rate] > _FAR * np.abs(self.multipliers) @ np.abs(at.jacobian[:, rate]) / 2
        fall *= at.sending & task.may_be_silent & (task.box.min_power <= 0) & (gains | (fall > _MOST_FALL))
        return np.arange(len(fall)) == fall.argmax() if fall.max() >= _FAR else None

    def _length_in_domain(self, step: Floats, landing: Indices) -> float:
        """The part of the step that keeps each sending stream's power, and the cones' divisors, above 0."""
        task, program, at, rows = self.task, self.task.program, self.at, self.rows.positive_rows
        falls = -step[:-1]
        falls[landing] = 0.0
        fall = (falls[task.power.columns] * at.sending).max() if task.power.free else 0.0
        if len(rows):
            fall = max(fall, (program.matrix[rows] @ (step[:-1] * at.scale) / program.slack(at.x)[rows]).max())
        return _MOST_FALL / max(fall, _MOST_FALL)

    def _snapped(self, x: Floats) -> Floats:
        """The point exactly on its bounds, so that a silent stream has a rate of exactly 0."""
        task, program, scale = self.task, self.task.program, self.at.scale
        held = np.flatnonzero(self.working & (self.rows.column >= 0))
        if len(held):
            columns = self.rows.column[held]
            bounds = program.limits[held] / program.matrix[held, columns] + 0.0
            near = np.abs(bounds - x[columns]) <= RESOLVED * scale[columns]
            x[columns[near]] = bounds[near]
        for columns in (task.power.columns, task.rate.columns):
            x[columns] *= x[columns] > CANCELLED * scale[columns]
        return x + 0.0

    def _with_bounds(self, x: Floats) -> Floats:
        self.working |= (self.rows.column >= 0) & (x[self.rows.column] == 0) & (self.at.magnitudes <= -self.at.values)
        return x

    def _released(
        self, x: Floats, leaving: Flags, gradient: Floats, multipliers: Floats, arrived: bool
    ) -> tuple[Floats, Flags]:
        """A silent stream's bound lets go only if the stream enters. Returns the point, and the rows that go."""
        task, at, rows = self.task, self.at, self.rows
        if not task.rate.free:
            return x, leaving
        (power, nats), columns = task.allocation(x), task.rate.columns
        bounds = (rows.column[:, None] == columns) & leaving[:, None] & (at.jacobian[:, columns] < 0)
        bounds &= task.covered & (nats <= 0)
        if not bounds.any():
            return x, leaving
        streams = bounds.any(axis=0) & (power > 0)
        if arrived and streams.any():
            others = np.where(bounds.any(axis=1), 0.0, multipliers)[: rows.first_outage]
            price = -(gradient + others @ at.jacobian[: rows.first_outage])[columns] / at.scale[columns]
            x = entered(task, x, streams, self._log_weights(multipliers), price, at.levels)
        return x, leaving & ~(bounds & (x[columns] <= 0)).any(axis=1)
