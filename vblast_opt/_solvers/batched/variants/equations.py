"""The KKT equations of a batch, evaluated and linearised at given variables and multipliers.

Each variable is measured against its own size, and each residual against the terms that make it up, so that neither
units nor a stream that is weaker by many orders changes anything.
"""

import numpy as np

from ...._validation import Floats
from ...program.cone_functions import ConeFunction
from ...program.cones import Flags
from .tasks import Bounds, Iterates, TaskBatch, times

_UNPRICED = 1e-6  # the part of the largest term against which a variable that bears no price is measured
_STEEPEST_ENTRY = 600.0  # ln of a silent stream's slope, which keeps it silent and does not overflow
_TINY = np.finfo(float).tiny


class KktEquations:
    """`values`, `magnitudes` and `jacobian` are those of the smooth rows. Derivatives are per `scale`."""

    def __init__(self, batch: TaskBatch, iterates: Iterates, bounds: Bounds) -> None:
        layout, numbers, x = batch.layout, batch.numbers, iterates.x
        self.batch, self.x, self.bounds = batch, x, bounds
        self.multipliers = np.where(layout.is_equality, iterates.multipliers, np.maximum(iterates.multipliers, 0.0))
        self.power, self.nats = batch.allocation(x)
        own = x[: layout.variables]
        self.slack = numbers.limits - times(numbers.matrix, own)
        self.sizes = np.abs(numbers.limits) + times(np.abs(numbers.matrix), np.abs(own)) + _TINY
        self.scale = self._scale()
        self.values, self.magnitudes = np.ones((2, *self.multipliers.shape))
        self.jacobian = np.zeros((len(self.values), *x.shape))
        self._add_program_rows()
        self._add_outage_rows()

        cost = np.zeros(x.shape)
        cost[: layout.variables], cost[layout.variables :] = numbers.cost * self.scale[: layout.variables], 1.0
        self.residual = cost + np.einsum("ip,ijp->jp", self.multipliers, self.jacobian)
        """The Lagrangian's gradient, without the bounds on single variables."""
        gross = np.abs(cost) + np.einsum("ip,ijp->jp", np.abs(self.multipliers), np.abs(self.jacobian))
        if layout.task.model.is_coupled:  # a power that helps one stream harms others, and the two may cancel
            gross[layout.stream_columns] += np.einsum("ip,ikp->kp", self._weights, np.abs(self._slopes))
        self.held = (
            self.barred | ((x <= bounds.low) & (self.residual >= 0)) | ((x >= bounds.high) & (self.residual <= 0))
        )
        self.unit = (gross * (x != 0)).max(axis=0) + _TINY
        self.weight = gross + _UNPRICED * self.unit
        streams = layout.stream_columns
        self.weight[streams] = np.where(gross[streams] > 0, gross[streams], self.weight[streams])

    def _scale(self) -> Floats:
        layout, x = self.batch.layout, self.x
        scale = np.ones(x.shape)
        for columns in (
            layout.task.power.columns,
            layout.task.rate.columns,
            layout.positive[len(layout.stream_columns) :],
        ):
            if len(columns):
                values = x[columns]
                largest = values.max(axis=0)
                scale[columns] = np.where(values > 0, values, np.where(largest > 0, largest, 1.0))
        for column in layout.others:  # as large as its rows make it
            rows = layout.entries[:, column]
            sizes = np.where(self.sizes[rows] > _TINY, self.sizes[rows], np.inf)
            least = (sizes / np.abs(self.batch.numbers.matrix[rows, column])).min(axis=0, initial=np.inf)
            scale[column] = np.where(np.isfinite(least), least, 1.0)
        return scale

    def _add_program_rows(self) -> None:
        layout, matrix = self.batch.layout, self.batch.numbers.matrix
        linear, scale = layout.linear_rows, self.scale[: layout.variables]
        self.values[: len(linear)], self.magnitudes[: len(linear)] = -self.slack[linear], self.sizes[linear]
        np.multiply(matrix[linear], scale, out=self.jacobian[: len(linear), : layout.variables])
        self.cones: list[ConeFunction] = []
        for place, smooth in enumerate(layout.cones, len(layout.linear_rows)):
            self.cones.append(cone := smooth.function(self.slack))
            rows = smooth.block.rows
            self.values[place], self.magnitudes[place] = cone.value, (np.abs(cone.gradient.T) * self.sizes[rows]).sum(0)
            self.jacobian[place, : layout.variables] = -times(matrix[rows].swapaxes(0, 1), cone.gradient.T) * scale

    def _add_outage_rows(self) -> None:
        layout, numbers = self.batch.layout, self.batch.numbers
        task, rows, count = layout.task, layout.task.rows, len(self.power)
        self.derivatives = derivatives = self.batch.model.derivatives(self.power.T, self.nats.T)
        masked = np.where(rows.masks[..., None], derivatives.log_hazard.T, -np.inf)
        peak = np.maximum(masked.max(axis=1), -1 / _TINY)
        parts = np.exp(masked - peak[:, None])
        total = parts.sum(axis=1)
        parts /= np.maximum(total, 1.0)[:, None]
        log_sums, jacobian = peak + np.log(total), self.jacobian[layout.outage]

        self.levels = numbers.log_bounds + np.zeros(log_sums.shape)
        """What each outage row's ln Σ H may reach."""
        for row in np.flatnonzero(layout.sum_columns >= 0):
            self.levels[row] += np.log(self.x[layout.sum_columns[row]])
            jacobian[row, layout.sum_columns[row]] = -1.0
        if task.minimizes_outage:
            self.value = (log_sums - self.levels)[rows.minimized].max(axis=0)
            self.levels[rows.minimized] += self.x[-1] if layout.has_worst else self.value
            if layout.has_worst:
                jacobian[rows.minimized, -1] = -1.0
        else:
            self.value = (numbers.cost * self.x).sum(axis=0) + numbers.offset
        self.values[layout.outage] = np.maximum(log_sums - self.levels, -_STEEPEST_ENTRY)

        self._slopes = np.zeros((count, len(layout.stream_columns), len(self.batch)))  # of each stream's ln H
        if task.power.free:
            self._slopes[:, :count] = derivatives.by_power.transpose(1, 2, 0)
            if task.model.is_coupled:
                self._slopes[:, :count] *= np.where(self.power > 0, 1.0, self.scale[task.power.columns])
        if task.rate.free:
            self._slopes[np.arange(count), np.arange(-count, 0)] = derivatives.by_rate.T
        jacobian[:, layout.stream_columns] = np.einsum("rip,ikp->rkp", parts, self._slopes)
        self._weights = np.einsum("rp,rip->ip", self.multipliers[layout.outage], parts)
        self.barred: Flags = np.zeros(self.x.shape, bool)
        if task.rate.free and (silent := (self.nats <= 0) & task.covered[:, None]).any():
            log_entry = self.batch.model.log_entry_slopes(self.power.T).T
            self.barred[task.rate.columns] = silent & (log_entry == np.inf)
            log_entry = np.where(silent & (log_entry < np.inf), log_entry, -np.inf)
            by_rate = log_entry - np.where(total > 0, log_sums, self.levels)[:, None]
            slopes = np.exp(np.minimum(by_rate, _STEEPEST_ENTRY)) * self.scale[task.rate.columns]
            jacobian[:, task.rate.columns] += slopes * rows.masks[..., None]

    def stationarity(self) -> Floats:
        return (np.abs(self.residual) * ~self.held / self.weight).max(axis=0)

    def misses(self) -> Floats:
        """How far each smooth row is from where it must be, relatively: at 0 if it has a price, or else below."""
        layout, relative = self.batch.layout, self.values / self.magnitudes
        return np.where(layout.is_equality | (self.multipliers > 0), np.abs(relative), np.maximum(relative, 0.0))

    def hessian(self, is_near: Flags) -> Floats:
        """Of the Lagrangian. Far from the answer an outage row counts as Σ H, which is more convex than ln Σ H."""
        layout, count = self.batch.layout, len(self.power)
        task, columns = layout.task, layout.stream_columns
        multipliers, jacobian = self.multipliers[layout.outage], self.jacobian[layout.outage][:, columns]
        free = slice(0 if task.power.free else count, 2 * count if task.rate.free else count)
        block = np.einsum("ikp,ilp->klp", self._slopes * self._weights[:, None], self._slopes)
        block += self.derivatives.curvature(self._weights.T)[:, free, free].transpose(1, 2, 0)
        at_zero, each = self.x[columns] <= 0, np.arange(len(columns))
        jacobian *= ~at_zero
        block -= np.einsum("rkp,rlp->klp", jacobian * (multipliers * is_near)[:, None], jacobian)
        # From logarithms to the variables themselves. One that leaves 0 has no curvature yet, and is given its price.
        block[each, each] += at_zero * self.weight[columns] - np.einsum("rp,rkp->kp", multipliers, jacobian)
        hessian = np.zeros((len(self.x), *self.x.shape))
        hessian[np.ix_(columns, columns)] = block
        for row in np.flatnonzero(layout.sum_columns >= 0):
            hessian[layout.sum_columns[row], layout.sum_columns[row]] += multipliers[row] * is_near
        for place, (cone, smooth) in enumerate(zip(self.cones, layout.cones, strict=True), len(layout.linear_rows)):
            used = np.flatnonzero(layout.entries[smooth.block.rows].any(axis=0))
            part = self.batch.numbers.matrix[smooth.block.rows, used] * self.scale[used]
            curved = np.einsum("pab,bjp->ajp", cone.hessian, part) * self.multipliers[place]
            hessian[np.ix_(used, used)] += np.einsum("aip,ajp->ijp", part, curved)
        return hessian
