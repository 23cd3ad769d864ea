"""Newton's step under equality constraints, for variables whose sizes differ by hundreds of orders.

A factorisation of the whole KKT matrix would drown the small variables in the rounding of the large ones. Eliminating
one variable for each constraint, the one that moves most freely, keeps every variable's own relative accuracy.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._validation import Floats
from ..program.cones import Indices
from .tolerances import CANCELLED, CONVERGED, NOISE, RESOLVED, TIGHT

_FLAT_STEP = 1e3  # long enough to meet any constraint in the way


class Echelon(NamedTuple):
    """`transform` · jacobian = `reduced`, in which row i has a 1 in column `pivots`[i], or is all 0 if that is -1."""

    reduced: Floats
    transform: Floats
    pivots: Indices


class NewtonStep(NamedTuple):
    step: Floats
    multipliers: Floats
    """0 where rounding alone could have made one."""


def eliminate(jacobian: Floats, curvature: Floats, accuracy: Floats | None = None) -> Echelon:
    """Gauss-Jordan elimination in the order of the rows. A row that depends on earlier ones gets no pivot.

    `accuracy` is each row's relative error, if that is more than rounding.
    """
    count, size = jacobian.shape
    looseness = np.where(curvature > 0, curvature, RESOLVED**2) ** -0.5
    rows = np.eye(count, size + count, size)
    rows[:, :size] = jacobian
    pivots = np.full(count, -1, np.intp)
    for index, row in enumerate(rows):
        column = (np.abs(row[:size]) * looseness).argmax()
        if row[column] == 0:
            continue
        pivots[index] = column
        row /= row[column]
        others = rows[:, column].nonzero()[0]
        if len(others) > 1:
            others = others[others != index]
            before = rows[others]
            after = before - before[:, column, None] * row
            cancelled = CANCELLED if accuracy is None else accuracy[others, None]
            rows[others] = after * (np.abs(after) > cancelled * np.abs(before))
    return Echelon(rows[:, :size], rows[:, size:], pivots)


def newton_step(hessian: Floats, gradient: Floats, echelon: Echelon, residuals: Floats) -> NewtonStep:
    """Minimise ½·dᵀ·hessian·d + gradient·d with jacobian·d + residuals = 0 on the independent rows."""
    kept = echelon.pivots >= 0
    basic, transform = echelon.pivots[kept], echelon.transform[kept]
    is_free = np.ones(len(gradient), bool)
    is_free[basic] = False
    free = is_free.nonzero()[0]
    step = np.zeros(len(gradient))
    step[basic] = -transform @ residuals
    if len(free):
        basis = np.zeros((len(gradient), len(free)))
        basis[free, np.arange(len(free))] = 1.0
        basis[basic] = -echelon.reduced[kept][:, free]
        pull = gradient + hessian @ step
        slope = pull @ basis
        slope[np.abs(slope) <= NOISE * (np.abs(pull) @ np.abs(basis))] = 0.0
        gross = np.abs(hessian.diagonal()) @ basis**2
        step += basis @ _descend(basis.T @ hessian @ basis, slope, gross)
    pull = (gradient + hessian @ step)[basic]
    gross = (np.abs(gradient) + np.abs(hessian) @ np.abs(step))[basic]
    multipliers = -pull @ transform
    return NewtonStep(step, multipliers * (np.abs(multipliers) > TIGHT * gross @ np.abs(transform)))


def _descend(hessian: Floats, slope: Floats, gross: Floats) -> Floats:
    """−hessian⁻¹·slope, with the matrix made positive definite. A flat direction runs far, to meet a constraint."""
    flat = gross <= 0
    size = np.sqrt(np.where(flat, np.where(slope == 0, 1.0, np.abs(slope) / _FLAT_STEP), gross))
    scaled = hessian / size[:, None] / size + np.diag(flat * 1.0)
    identity = np.eye(len(slope))
    _, solution, failed = lapack.dposv(scaled + CANCELLED * identity, -slope / size)
    if failed and np.isfinite(scaled).all():
        shift = CONVERGED - 2 * min(np.linalg.eigvalsh(scaled)[0], 0.0)
        _, solution, failed = lapack.dposv(scaled + shift * identity, -slope / size)
    return np.full(len(slope), np.nan) if failed else solution / size
