"""Newton's method on the KKT equations of all points at once. Each point keeps its own set of binding constraints.

A row binds while it has a price or is broken, and a variable is held at a bound while its price pushes it there.
"""

import numpy as np

from ...._validation import Floats
from ...program.cones import Flags
from .equations import KktEquations
from .tasks import TIGHT, Bounds, Iterates, TaskBatch, at_points, put_points, times

_MOST_STEPS = 30
_NEAR = 0.1  # the relative residual within which the second derivatives of the logarithms are trusted
_MOST_FALL, _MOST_RISE = 0.9, 3.0  # of a variable in one step, relative to itself
_MOST_REPRICING = 1e3  # of a multiplier in one step, relative to the terms of the Lagrangian
_PENALTY = 1e4  # on the binding rows, which makes the matrix positive definite at a strict local minimum
_LEAST_PIVOT = 1e-9  # stands in for the curvature of a variable that has none


def newton(batch: TaskBatch, start: Iterates, bounds: Bounds, settled: float) -> Iterates:
    """Stop one step after the residuals fall below `settled`, which about squares them. NaN where they never do."""
    x = np.where(start.sides < 0, bounds.low, np.where(start.sides > 0, bounds.high, start.x))
    is_empty = bounds.low > bounds.high + TIGHT * np.abs(bounds.high)
    now = start._replace(x=np.where(is_empty, np.nan, np.minimum(np.maximum(x, bounds.low), bounds.high)))
    result = Iterates(np.full(x.shape, np.nan), start.multipliers.copy(), start.sides.copy())
    left = np.arange(len(batch))
    for _ in range(_MOST_STEPS):
        equations = KktEquations(batch, now, bounds)
        error = np.maximum(equations.stationarity(), equations.misses().max(axis=0, initial=0.0))
        now, is_plain = _stepped(equations, now.multipliers < 0, error < _NEAR)
        done = (error < settled) & is_plain
        going = ~done & np.isfinite(now.x.sum(axis=0))
        if going.all():
            continue
        put_points(result, left[done], tuple(part[:, done] for part in now))
        if not going.any():
            break
        kept = np.flatnonzero(going)
        batch, now, bounds, left = batch.points(kept), at_points(now, kept), at_points(bounds, kept), left[kept]
    return result


def _stepped(equations: KktEquations, let_go: Flags, is_near: Flags) -> tuple[Iterates, Flags]:
    """The next iterates, and where the step was Newton's own, with no change of the binding set."""
    layout, bounds = equations.batch.layout, equations.bounds
    relative = equations.values / equations.magnitudes
    binding = layout.is_equality | (equations.multipliers > 0) | (relative > np.where(let_go, TIGHT, -TIGHT))
    binding &= ~layout.is_objective
    step, repricing = _direction(equations, binding, is_near)
    moved = equations.x + equations.scale * _shortened(equations, step)
    x = np.minimum(np.maximum(moved, bounds.low), bounds.high)
    multipliers = equations.multipliers + repricing
    is_plain = (x == equations.x + equations.scale * step).all(axis=0)
    is_plain &= ((multipliers >= 0) | layout.is_equality | (equations.multipliers == 0)).all(axis=0)
    return Iterates(x, multipliers, (x >= bounds.high).astype(np.int8) - (x <= bounds.low)), is_plain


def _direction(equations: KktEquations, binding: Flags, is_near: Flags) -> tuple[Floats, Floats]:
    """The steps of the scaled variables and of the multipliers, from the system balanced to entries of about 1."""
    rows, count = np.flatnonzero(binding.any(axis=1)), len(equations.x)
    balance = 1 / np.sqrt(equations.weight)
    free = balance * ~equations.held
    jacobian = equations.jacobian[rows] * free
    norms = np.abs(jacobian).max(axis=1)
    norms = np.where(norms > 0, norms, equations.magnitudes[rows] / np.sqrt(equations.unit))
    factors = np.where(binding[rows] & np.isfinite(1 / norms), 1 / norms, 0.0)  # a row may read 0 = 0
    jacobian *= factors[:, None]
    misses = equations.values[rows] * factors

    system = np.zeros((count + len(rows), count + len(rows) + 1, len(is_near)))
    top, hessian = system[:count, :count], equations.hessian(is_near)
    np.einsum("rip,rjp->ijp", jacobian, _PENALTY * jacobian, out=top)
    hessian *= free
    hessian *= free[:, None]
    top += hessian
    system[:count, count:-1] = jacobian.swapaxes(0, 1)
    system[:count, -1] = -equations.residual * free - _PENALTY * np.einsum("rip,rp->ip", jacobian, misses)
    system[count:, -1] = -misses
    solution = _solved(system, count)
    reach, repricing = _MOST_REPRICING * np.sqrt(equations.unit), np.zeros(binding.shape)
    repricing[rows] = np.minimum(np.maximum(solution[count:], -reach), reach) * factors
    return solution[:count] * free, repricing


def _solved(system: Floats, positive: int) -> Floats:
    """Symmetric elimination, from the upper triangle and the right side in the last column.

    The first pivots are made positive and the rest negative, which turns a step towards a saddle into one downhill.
    """
    size = len(system)
    for row in range(size):
        least = _LEAST_PIVOT if row < positive else _LEAST_PIVOT / _PENALTY
        pivot = np.maximum(np.abs(system[row, row]), least) * (1 if row < positive else -1)
        factors = system[row, row + 1 :] / pivot
        for below in range(row + 1, size):
            system[below, below:] -= system[row, below] * factors[below - row - 1 :]
        system[row, row + 1 :] = factors
    solution = system[:, -1]
    for row in range(size - 1, 0, -1):
        solution[:row] -= system[:row, row] * solution[row]
    return solution


def _shortened(equations: KktEquations, step: Floats) -> Floats:
    """The part of the step that keeps every logarithm and every cone's function defined."""
    batch, task = equations.batch, equations.batch.layout.task
    if not equations.cones and np.abs(step).max() < _MOST_FALL:
        return step
    layout = batch.layout
    step = np.minimum(step, np.where(np.arange(len(step)) < layout.variables, _MOST_RISE, np.inf)[:, None])
    falling = step[layout.positive] < -_MOST_FALL
    may_vanish = np.zeros(step.shape, bool)
    if task.power.free:
        may_vanish[task.power.columns] = (equations.nats <= 0) | ~task.covered[:, None]
    if task.rate.free:  # a rate falls silent if its first nat has a cost, or if the power goes with it
        may_vanish[task.rate.columns] = (-np.inf < batch.model.log_entry_slopes(equations.power.T).T) | ~task.covered[
            :, None
        ]
        may_vanish &= equations.values[layout.outage].max(axis=0, initial=0.0) < _NEAR
    step[layout.positive] = np.where(falling & ~may_vanish[layout.positive], -_MOST_FALL, step[layout.positive])
    if task.power.free and task.rate.free:
        dying = (falling & (equations.bounds.low[layout.positive] <= 0))[: 2 * len(task.model)].reshape(
            2, len(task.model), -1
        )
        dying = np.tile(dying.all(axis=0) & ~dying.all(axis=(0, 1)), (2, 1))
        step[layout.stream_columns] = np.where(dying, -1.0, step[layout.stream_columns])
    if equations.cones:
        moves = np.maximum(step * equations.scale, equations.bounds.low - equations.x)[: layout.variables]
        spent = times(batch.numbers.matrix, moves)
        used = [
            cone.positive @ spent[cone.block.rows] / (cone.positive @ equations.slack[cone.block.rows])
            for cone in layout.cones
        ]
        step /= np.maximum(np.vstack(used).max(axis=0) / _MOST_FALL, 1.0)
    return step
