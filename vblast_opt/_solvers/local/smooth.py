"""A task as smooth rows g(x) ≤ 0, for Newton's method: its linear rows, one row for each cone, then the outage rows.

Each sending stream's power and rate is scaled by itself, so that a step in it is a step in its logarithm.
"""

from typing import NamedTuple

import numpy as np

from ..._outage.model import Derivatives
from ..._validation import Floats
from ..program.cone_functions import cone_function, positive_entries
from ..program.cones import Block, Flags, Indices
from ..task import Point, Task
from .faces import Face

_LOG_STEEPEST = 200.0  # a silent stream's slope may be any number of orders above the outage, and must stay a float


class Linearization(NamedTuple):
    """Derivatives are by the scaled variables, then by τ."""

    x: Floats
    scale: Floats
    values: Floats
    magnitudes: Floats
    jacobian: Floats
    cone_gradients: list[Floats]
    cone_hessians: list[Floats]
    local: Derivatives
    sending: Flags
    frozen: Flags
    """The variables that stay at 0: the rate of a stream that cannot enter by degrees, and the face's."""
    levels: Floats
    log_divisors: Floats
    """An outage row's gradient is that of Σ H over this."""


class SmoothRows:
    """A row under a variable is Σ H − t, since t may be any number of orders from where it belongs. The others are
    logarithms."""

    def __init__(self, task: Task, x: Floats, scale: Floats, face: Face) -> None:
        self.task, self.face, program = task, face, task.program
        self.linear, blocks = program.cones.linear, face.blocks
        self.first_outage = self.linear + len(blocks)
        self.count = self.first_outage + len(task.rows)
        self.equality = np.arange(self.count) < program.cones.zero
        self.column = np.full(self.count, -1)
        """The variable that each row bounds alone, or −1."""
        self.column[: self.linear] = program.bounded_column[: self.linear]
        self._matrix = program.matrix[: self.linear]
        self._blocks = [(block, *self._arranged(block, x, scale)) for block in blocks]
        positive = [rows[positive_entries(block)] for block, rows, _ in self._blocks]
        self.positive_rows = np.concatenate([np.empty(0, np.intp), *positive])
        """The program's rows whose slack must stay above 0 for the cones' functions to be defined."""
        self._columns = np.concatenate([task.power.columns, task.rate.columns])
        count = len(task.model)
        self._free = slice(0 if task.power.free else count, 2 * count if task.rate.free else count)

    def _arranged(self, block: Block, x: Floats, scale: Floats) -> tuple[Indices, Indices]:
        """The block's rows, and the columns in them. Of a rotated cone's u and v, the safer divisor comes second."""
        program = self.task.program
        rows = np.arange(block.rows.start, block.rows.stop)
        if block.kind == "soc":
            slack, varying = program.limits[rows[:2]] - program.matrix[rows[:2]] @ x, program.absolute[rows[:2]] @ scale
            if slack[0] * varying[1] > slack[1] * varying[0] or not varying[0]:
                rows[:2] = rows[1], rows[0]
        return rows, np.flatnonzero(program.matrix[rows].any(axis=0))

    def linearize(self, x: Floats, scale: Floats) -> Linearization | None:
        """None outside the domain."""
        task, program, linear = self.task, self.task.program, self.linear
        slack, magnitude = program.slack(x), program.magnitude(x)
        power, nats = task.allocation(x)
        sending = task.covered & (nats > 0)
        if (sending & (power <= 0)).any() or (self._blocks and (slack[self.positive_rows] <= 0).any()):
            return None
        values, magnitudes = np.empty(self.count), np.empty(self.count)
        jacobian = np.zeros((self.count, len(x) + 1))
        values[:linear], magnitudes[:linear] = -slack[:linear], magnitude[:linear]
        jacobian[:linear, :-1] = self._matrix * scale
        gradients, hessians = [], []
        for index, (block, own, columns) in enumerate(self._blocks, linear):
            cone = cone_function(block, slack[own])
            part = program.matrix[own[:, None], columns] * scale[columns]
            values[index], magnitudes[index] = cone.value, np.abs(cone.gradient) @ magnitude[own]
            jacobian[index, columns] = -cone.gradient @ part
            gradients.append(cone.gradient)
            hessians.append(part.T @ cone.hessian @ part)

        rows, local, outage = task.rows, task.derivatives(x), slice(self.first_outage, None)
        log_hazards = np.where(rows.masks, local.log_hazard, -np.inf)
        log_sums = np.logaddexp.reduce(log_hazards, axis=1)
        levels = rows.log_bounds + rows.log_variables(x)
        if task.minimizes_outage:
            tau = (log_sums - levels)[rows.minimized].max()
            if tau == -np.inf:
                return None
            levels = levels + tau * rows.minimized
        values[outage], magnitudes[outage] = log_sums - levels, 1 + np.abs(levels)
        log_divisors = np.where(log_sums > -np.inf, log_sums, levels)
        jacobian[outage, -1] = -1.0 * rows.minimized
        bounded, columns = rows.by_variable
        if len(bounded):
            log_divisors[bounded] = (levels - rows.log_variables(x))[bounded]
            sums, place = np.exp(log_sums - log_divisors)[bounded], self.first_outage + bounded
            values[place], magnitudes[place] = sums - x[columns], (sums + x[columns]) * magnitudes[place]
            jacobian[place, columns], jacobian[place, -1] = -scale[columns], jacobian[place, -1] * sums
        parts = np.exp(log_hazards - log_divisors[:, None])
        if task.power.free:
            jacobian[outage, task.power.columns] = parts @ local.by_power * self._power_units(x, scale)
        frozen = self.face.frozen.copy()
        if task.rate.free:
            by_rate, silent = parts * local.by_rate, task.covered ^ sending
            if silent.any():
                log_slopes = task.model.log_entry_slopes(power) + np.log(scale[task.rate.columns])
                entry = np.exp(np.minimum(log_slopes - log_divisors[:, None], _LOG_STEEPEST))
                by_rate = np.where(rows.masks & silent, entry, by_rate)
                frozen[task.rate.columns] |= silent & (log_slopes == np.inf)
            jacobian[outage, task.rate.columns] = by_rate
        if frozen.any():
            jacobian[:, :-1][:, frozen] = 0.0
        return Linearization(
            x, scale, values, magnitudes, jacobian, gradients, hessians, local, sending, frozen, levels, log_divisors
        )

    def _power_units(self, x: Floats, scale: Floats) -> Floats:
        """From the model's derivatives by ln α, or by α where that is 0, to the scaled ones."""
        power = x[self.task.power.columns]
        return scale[self.task.power.columns] / np.where(power > 0, power, 1.0)

    def cone_hessian(self, at: Linearization, multipliers: Floats) -> Floats:
        """The cones' part of the Lagrangian's Hessian."""
        hessian = np.zeros((at.jacobian.shape[1],) * 2)
        for index, (_, _, columns) in enumerate(self._blocks):
            hessian[columns[:, None], columns] += multipliers[self.linear + index] * at.cone_hessians[index]
        return hessian

    def hessian(self, at: Linearization, multipliers: Floats, weighted: Floats) -> Floats:
        """Of the Lagrangian, in which each H counts for `weighted`. Σ H is more convex than its logarithm."""
        task, local, count = self.task, at.local, len(weighted)
        slopes = np.concatenate([local.by_power, np.diag(local.by_rate)], axis=1)
        own = local.curvature(weighted) + slopes.T @ (weighted[:, None] * slopes)
        first = weighted @ slopes
        if task.power.free and not at.sending.all():
            first[:count] *= at.x[task.power.columns] > 0
            units = np.append(self._power_units(at.x, at.scale) * (at.x[task.power.columns] > 0), np.ones(count))
            own, first = own * units * units[:, None], first * units**2
        own.flat[:: 2 * count + 1] -= first
        hessian = self.cone_hessian(at, multipliers)
        hessian[self._columns[:, None], self._columns] += own[self._free, self._free]
        if at.frozen.any():
            hessian[:-1][at.frozen] = hessian[:, :-1][:, at.frozen] = 0.0
        return hessian

    def multipliers(self, at: Linearization, point: Point) -> Floats:
        """One multiplier for each smooth row, from the point's duals."""
        duals = point.duals
        cones = [
            abs(duals[rows] @ gradient) / (gradient @ gradient)
            if block.kind == "psd"
            else abs(duals[rows[-1 if block.kind == "power" else 0]])
            for (block, rows, _), gradient in zip(self._blocks, at.cone_gradients, strict=True)
        ]
        outage = point.outage_duals / np.exp(self.task.rows.log_variables(point.x))
        return np.concatenate([duals[: self.linear], cones, outage])

    def outage_gradient(self, at: Linearization, point: Point) -> Floats:
        """Of the outage rows at the point's prices, by the scaled variables and τ."""
        return self.multipliers(at, point)[self.first_outage :] @ at.jacobian[self.first_outage :]

    def point(self, at: Linearization, multipliers: Floats) -> Point:
        """The reverse, at a point that Newton's method has confirmed."""
        task, duals = self.task, np.zeros(len(self.task.program.limits))
        duals[: self.linear] = multipliers[: self.linear]
        for index, (_, rows, _) in enumerate(self._blocks):
            duals[rows] = -multipliers[self.linear + index] * at.cone_gradients[index]
        outage = multipliers[self.first_outage :] * np.exp(task.rows.log_variables(at.x))
        return Point(at.x, duals, outage, task.value(at.x), polished=True)
