"""Newton's method on the true KKT equations, which takes a convex step's answer from 1e-8 to rounding.

It keeps a working set of constraints that hold with equality. One that blocks a step joins the set, and one whose
multiplier turns negative leaves it.
"""

import time

import numpy as np

from ..._validation import Floats
from ..program.cones import Flags, Indices
from ..program.scaling import cost_unit
from ..task import Point, Task
from .elimination import Echelon, eliminate, newton_step
from .secants import Iterate, bend, wanted_rates
from .smooth import Linearization, SmoothRows

_CONVERGED = 1e-10
_NEARLY_CONVERGED = 1e-6  # a step this small leaves one of about its square, or else rounding
_TIGHT = 1e-11
_MAX_STEPS_AT_EDGE = 8  # more means an optimum on the edge of a cone's domain, where there is no derivative


def polish(task: Task, start: Point, deadline: float = np.inf) -> Point | None:
    """The KKT point near `start`, or None if the method does not get there."""
    with np.errstate(all="ignore"):  # a step that goes wild shows as a value that is not finite, and is refused
        return _Newton(task, start).run(deadline)


class _Newton:
    def __init__(self, task: Task, start: Point) -> None:
        self.task, self.start, self.x = task, start, start.x.copy()
        self.scale = task.scale(self.x)
        self.unit = cost_unit(task.program, self.scale)
        self.rows = SmoothRows(task, self.x, self.scale)
        self.equality = np.arange(self.rows.count) < task.program.cones.zero
        self.repriced, self.last_size, self.steps_at_edge = False, np.inf, 0
        self.grazings = np.zeros(self.rows.count, int)
        self.column = np.full(self.rows.count, -1)
        self.column[: self.rows.linear] = task.program.bounded_column[: self.rows.linear]

    def run(self, deadline: float) -> Point | None:
        task = self.task
        at = self.rows.linearize(self.x, self.scale)
        if at is None:
            return None
        self.multipliers = self.rows.multipliers(at, self.start.duals, self.start.outage_duals) / self.unit
        weight, room = self.multipliers * at.magnitudes, -at.values / at.magnitudes
        room[self.rows.first_outage :][weight[self.rows.first_outage :] > 0] = 0.0  # tight in the step's model
        self.working = self.equality | (weight > (0 if self.start.polished else room)) | ~(room > _TIGHT)
        self.multipliers[~self.working] = 0.0
        for _ in range(40 + len(task.model) // 4):
            if at is None or not np.isfinite(at.jacobian).all() or time.monotonic() > deadline:
                return None
            converged = self._iterate(at)
            if converged is None or self.steps_at_edge > _MAX_STEPS_AT_EDGE:
                return None
            self._rescale()
            at = self.rows.linearize(self.x, self.scale)
            if converged and at is not None and not (self._violated(at) | self._loose(at) | self._grazed(at)).any():
                duals = self.rows.duals(at, self.multipliers) * self.unit
                return Point(
                    self.x, duals, self.multipliers[self.rows.first_outage :] * self.unit, task.value(self.x), True
                )
        return None

    def _rescale(self) -> None:
        """Measure the streams against themselves again. The other variables only grow in scale."""
        task, scale = self.task, np.maximum(self.scale, np.abs(self.x))
        sending = task.covered & (task.rate.read(self.x) > 0)
        for quantity in (task.power, task.rate):
            values = quantity.read(self.x)
            quantity.write(scale, np.where(sending, values, values.max() or 1.0))
        self.scale = scale

    def _tolerance(self, at: Linearization) -> Floats:
        # A row whose terms are all 0, such as the bound of a silent stream, is measured against its variables' scale.
        floor = 1e-15 * np.abs(at.jacobian).max(axis=1)
        floor[self.rows.first_outage :] = 0.0
        return _TIGHT * at.magnitudes + floor

    def _violated(self, at: Linearization) -> Flags:
        return at.values > self._tolerance(at)

    def _grazed(self, at: Linearization) -> Flags:
        """The cones broken by just over rounding. One that all but touches a binding row may be the true limit."""
        cones = np.zeros(self.rows.count, bool)
        cones[self.rows.linear : self.rows.first_outage] = True
        return cones & ~self.working & (self.grazings < 3) & (at.values > 5e-16 * at.magnitudes)

    def _loose(self, at: Linearization) -> Flags:
        return (at.values < -self._tolerance(at)) & (self.equality | (self.multipliers != 0))

    def _iterate(self, at: Linearization) -> bool | None:
        """Take one step. True if it was the last one needed; None if there is no way on."""
        task = self.task
        grazed = self._grazed(at)
        self.grazings += grazed
        self.working |= grazed | self._violated(at) | (self._silence_rows() & (at.values == 0))
        self.working &= at.values > -np.inf
        log_weight = task.rows.log_weights(self.multipliers[self.rows.first_outage :], at.levels)
        hessian = self.rows.hessian(at, self.multipliers, log_weight, task.rate.read(self.x))
        now = Iterate(self.rows, at, self.x, self.scale, task.program.cost * self.scale / self.unit)
        far, targets = bend(hessian, now, self.multipliers, self.column[self.working])

        order, echelon = self._independent_rows(at, hessian)
        if echelon is None:
            return None
        gradient = np.append(now.cost, float(task.minimizes_outage))
        residuals = np.where(np.abs(at.values) <= 4e-16 * at.magnitudes, 0.0, at.values)[order]
        step, found, rounding = newton_step(hessian, gradient, echelon, residuals)
        if not np.isfinite(step).all():
            return None
        multipliers = np.zeros(self.rows.count)
        multipliers[order] = np.where(np.abs(found) <= rounding, 0.0, found)

        curved = slice(self.rows.linear, None)
        if not self.repriced and ((self.multipliers[curved] == 0) & (multipliers[curved] > 0)).any():
            # A curved constraint has just been given a price, and the step was taken without its curvature.
            self.multipliers, self.repriced = np.where(self.equality, multipliers, np.maximum(multipliers, 0.0)), True
            return False
        self.repriced = False

        # A stream that falls by many orders lands where its prices say, which a sum could not resolve.
        landing = (targets < 0.1 * self.x[far]) & (step[far] < -0.8) & (targets > 0)
        step[far[landing]] = targets[landing] / self.scale[far[landing]] - 1
        if self._switch_off_dying(step):
            return False
        length = self._safe_length(at, step, far)
        change = at.jacobian @ step
        approaching = ~self.working & (change > 1e-13 * (np.abs(at.jacobian) @ np.maximum(np.abs(step), 1e-2)))
        reach = np.where(approaching, np.maximum(-at.values, 0.0) / change, np.inf)
        blocked = reach.min(initial=np.inf) < length
        if blocked:
            length = reach.min()
            self.working |= reach <= length * (1 + 1e-9)
            multipliers = self.multipliers + length * (multipliers - self.multipliers)
        self.x += length * step[:-1] * self.scale
        if length == 1:
            self.x[far[landing]] = targets[landing]
        self._snap_to_bounds()

        leaving = (multipliers < 0) & ~self.equality & ~self._silence_rows()
        leaving &= ~self._underflow_rows(now, multipliers, leaving)
        self.working &= blocked | ~leaving
        self.multipliers = np.where(self.equality, multipliers, np.maximum(multipliers, 0.0))
        size = np.abs(step[:-1]).max() * np.sqrt(at.elasticity.max())
        settled = length == 1 and not leaving.any()
        done = settled and (size < _CONVERGED or max(size, self.last_size) < _NEARLY_CONVERGED)
        self.last_size = size if settled else np.inf
        return bool(done)

    def _bound_rows(self, streams: Flags) -> Flags:
        """The rows that bound the rate of one of those streams alone."""
        rows = np.zeros(self.rows.count, bool)
        rows[: self.rows.linear] = self.task.bound_rows(self.task.rate, streams)[: self.rows.linear]
        return rows

    def _silence_rows(self) -> Flags:
        """The bounds that keep a stream silent whatever its price, because it has no power."""
        power, nats = self.task.allocation(self.x)
        return self._bound_rows(self.task.covered & (nats <= 0) & (power <= 0))

    def _underflow_rows(self, now: Iterate, multipliers: Floats, leaving: Flags) -> Flags:
        """The bounds that are about to release a silent stream whose best rate is too small for a float."""
        releasing = leaving & self._bound_rows(self.task.covered & (self.task.rate.read(self.x) <= 0))
        if not releasing.any():
            return releasing
        prices = now.prices(np.where(releasing, 0.0, multipliers))
        return releasing & self._bound_rows(wanted_rates(now._replace(x=self.x), prices) == 0)

    def _independent_rows(self, at: Linearization, hessian: Floats) -> tuple[Indices, Echelon | None]:
        """Eliminate the working set, after settling the rows that repeat or contradict others."""
        held = self.equality | self._silence_rows()
        # A variable with next to no curvature is still no freer than its share of the objective allows.
        stiffness = hessian.diagonal() + 1e-6 * np.abs(self.multipliers) @ np.abs(at.jacobian)
        for _ in range(self.rows.count + 1):
            order = np.flatnonzero(self.working)
            weight = np.abs(self.multipliers * at.magnitudes)
            # Short rows go first, so that streams tied only to each other are compared before larger terms drown them.
            order = order[np.lexsort((-weight[order], ~held[order], np.count_nonzero(at.jacobian[order], axis=1)))]
            echelon = eliminate(at.jacobian[order], stiffness)
            dependent = np.flatnonzero(echelon.pivots < 0)
            combinations = echelon.transform[dependent]
            misses = combinations @ at.values[order]
            misses[np.abs(misses) <= np.abs(combinations) @ self._tolerance(at)[order]] = 0.0
            broken = np.flatnonzero((misses > 0) | ((misses < 0) & self.equality[order[dependent]]))
            if not len(broken):
                self.working[order[dependent]] = held[order[dependent]]
                return order, echelon
            # The broken row takes the place of the one whose multiplier it would use up first.
            weights = -np.sign(misses[broken[0]]) * combinations[broken[0]]
            able = (weights > 0) & ~held[order]
            if not able.any():
                break
            leaving = order[np.where(able, self.multipliers[order] / weights, np.inf).argmin()]
            self.working[leaving], self.multipliers[leaving] = False, 0.0
        return order, None

    def _switch_off_dying(self, step: Floats) -> bool:
        """Silence a stream whose power and rate both head for 0, where the outage has no derivative."""
        task = self.task
        if not task.is_joint:
            return False
        power, nats = task.allocation(self.x)
        fall = np.maximum(step[task.power.columns], step[task.rate.columns])
        fall = np.where(task.covered & (nats > 0) & (task.box.min_nats <= 0) & (task.box.min_power <= 0), fall, 0.0)
        if fall.min() > -0.95 or np.count_nonzero(nats) == 1:
            return False
        dying = np.arange(len(nats)) == fall.argmin()
        self.x = task.placed(self.x, np.where(dying, 0.0, power), np.where(dying, 0.0, nats))
        return True

    def _safe_length(self, at: Linearization, step: Floats, far: Indices) -> float:
        """The part of the step that stays in the domain and raises no outage much beyond its quadratic model."""
        task, program, rows = self.task, self.task.program, self.rows.positive_rows
        sending = at.log_slopes > -np.inf
        trusted = step.copy()
        trusted[far] = 0.0
        rise, fall = np.zeros(len(sending)), np.zeros(len(sending))
        if task.power.free:
            rise, fall = -trusted[task.power.columns], -step[task.power.columns]
            fall[np.isin(task.power.columns, far) & (fall <= 1)] = 0.0
        if task.rate.free:
            rise = rise + at.rate_factor * trusted[task.rate.columns]
        weighted = task.rows.masks[self.multipliers[self.rows.first_outage :] > 0].any(axis=0)
        strain = max(
            (at.elasticity * rise)[sending & weighted].max(initial=0.0) / 2, fall[sending].max(initial=0.0) / 0.9
        )
        if len(rows):
            used = program.matrix[rows] @ (step[:-1] * self.scale) / program.slack(self.x)[rows]
            strain = max(strain, used.max() / 0.9)
            self.steps_at_edge += used.max() > 0.9
        return 1 / max(strain, 1.0)

    def _snap_to_bounds(self) -> None:
        """Put variables exactly on their bounds, so that a silent stream has a rate of exactly 0."""
        task, program = self.task, self.task.program
        rows = np.flatnonzero(self.working & (self.column >= 0))
        columns = self.column[rows]
        bounds = program.limits[rows] / program.matrix[rows, columns] + 0.0
        near = np.abs(bounds - self.x[columns]) <= 1e-9 * self.scale[columns]
        self.x[columns[near]] = bounds[near]
        power, nats = task.allocation(self.x)
        idle = (nats <= 0) & (power < 1e-13 * task.power.read(self.scale))
        self.x = task.placed(self.x, np.where(idle, 0.0, np.maximum(power, 0.0)), np.maximum(nats, 0.0))
