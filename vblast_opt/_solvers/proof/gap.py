"""What the optimality gap is measured against, and so how high a bound must be to close it."""

import numpy as np

from ..task import Point, Task
from .ranges import typical_sizes

_CANCELLED = 1e-3  # an objective below this part of its terms counts as about 0
_CLEARLY_POSITIVE = 1e-9  # a least excess above this is no rounding


def objective_size(task: Task, point: Point) -> float:
    """The objective's magnitude; but where its terms all but cancel, a thousandth of theirs."""
    if task.is_logarithmic:
        return 1.0
    terms = np.abs(task.program.cost) @ typical_sizes(task, point.x) + abs(task.program.offset)
    return max(abs(point.value), _CANCELLED * float(terms))


def cutoff(task: Task, point: Point, gap: float, enough: float = -np.inf) -> float:
    """The bound that proves the point to be within `gap`. With a finite `enough`, any bound above 0 will do."""
    value, model = point.value, task.model
    if value == -np.inf:
        return value
    if not task.is_logarithmic:
        closing = value - objective_size(task, point) * gap / (1 + gap)
    elif task.minimizes_outage and value > 0 and model.system_scale.saturates and model.stream_scale.saturates:
        # An outage near 1 hardly moves with the hazard.
        closing = float(np.log(-np.log1p(np.expm1(-np.exp(min(value, 700.0))) / (1 + gap))))
        closing = value - float(np.log1p(gap)) if task.rows.log_bounds[task.rows.minimized].any() else closing
    else:
        closing = value - float(np.log1p(gap))
    if enough == -np.inf:
        return closing
    return _CLEARLY_POSITIVE if value > 2 * _CLEARLY_POSITIVE else closing


def is_within(task: Task, point: Point, bound: float, gap: float) -> bool:
    plain = gap / (1 + gap) * (1.0 if task.is_logarithmic else abs(point.value))
    return bound >= point.value - plain or bound >= cutoff(task, point, gap)
