"""The rates from a table that give the greatest throughput at a fixed power, at all the points of a sweep at once.

The cost is Σ H − ln Σ R. Under a tangent to the logarithm it is a sum over the streams, so the best choice under a few
tangents bounds every other. Each pick adds the tangent at its own total, until a pick meets its bound.
"""

from dataclasses import replace

import numpy as np

from ..._outage.model import OutageModel
from ..._validation import Floats
from ..discrete.batched import TableAnswers, rate_rows
from ..discrete.enumeration import TABLE_GAP, best_choices, hazard_table
from ..proof.tolerances import SAME_SUM
from ..task import Task

_MOST_TANGENTS = 12
_MOST_STATES = 2000  # partial choices at one point; with more, the point is left to the general search
_CHUNK = 256  # points listed together, which bounds the memory


def best_throughput(
    task: Task, model: OutageModel, levels: Floats, limits: Floats, log_bounds: Floats
) -> TableAnswers | None:
    """As `best_levels`, for a task whose objective is the throughput. None unless all else is linear in the rates."""
    program, rows, rates = task.program, task.rows, task.rate.columns
    others, linear = np.setdiff1d(np.arange(len(program.cost)), rates), program.cones.linear
    # All that is not the user's own: the two terms of the cost, the logarithm's cone, and the sign of Σ H.
    counts = len(others), len(program.cones.blocks), np.count_nonzero(program.matrix[:linear, others])
    if counts != (2, 1, 1) or rows.columns is None or np.count_nonzero(is_sum := rows.columns >= 0) != 1:
        return None
    on_rates = replace(task, program=replace(program, matrix=program.matrix[:linear]))
    power = np.broadcast_to(task.power.fixed, (len(limits), len(rates)))
    log_hazards = np.stack([model.log_hazards(power, np.full(power.shape, level)) for level in levels], axis=2)
    indices, solved = np.zeros(power.shape, np.intp), np.zeros(len(limits), bool)
    for part in (slice(start, start + _CHUNK) for start in range(0, len(limits), _CHUNK)):
        tables, possible = rate_rows(on_rates, levels, limits[part, :linear])
        sums = hazard_table(log_hazards[part, None], log_bounds[part, :, None, None]) * rows.masks[:, :, None]
        tables = np.concatenate([tables, sums[:, ~is_sum] - (1 + SAME_SUM) / len(rates)], axis=1)
        possible &= log_hazards[part] < np.inf
        indices[part], solved[part] = _best(levels, hazard_table(log_hazards[part], 0.0), tables, possible)

    hazard_sum = hazard_table(np.take_along_axis(log_hazards, indices[..., None], 2), 0.0).sum(axis=(1, 2))
    x = np.zeros((len(limits), len(program.cost)))
    x[:, rates], x[:, rows.columns[is_sum]] = levels[indices], hazard_sum[:, None]
    x[:, program.cost.argmin()] = np.log(-x @ program.matrix[-1])
    value = x @ program.cost + program.offset
    outage_duals = hazard_sum[:, None] * is_sum
    return TableAnswers(solved, indices, x, np.zeros(limits.shape), outage_duals, value, value - TABLE_GAP)


def _best(levels: Floats, hazards: Floats, rows: Floats, possible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's levels, and whether they are proven. Some stream must send."""
    points, streams = hazards.shape[:2]
    sending = np.broadcast_to(1 / streams - (levels > 0) * (1 + SAME_SUM), (points, 1, *hazards.shape[1:]))
    rows, tangents = np.concatenate([rows, sending], axis=1), np.empty((points, 0, *hazards.shape[1:]))
    alone = levels[np.where(possible, np.exp(-streams * hazards) * levels, -1.0).argmax(axis=2)]
    total = np.maximum(alone.sum(axis=1), levels[levels > 0].min())
    indices, solved, going = np.zeros((points, streams), np.intp), np.zeros(points, bool), np.arange(points)
    for _ in range(_MOST_TANGENTS):
        at = total[:, None, None]
        tangent = hazards[going] - levels / at + (1 - np.log(at)) / streams
        tangents = np.concatenate([tangents, tangent[:, None]], axis=1)
        found = best_choices(tangents, rows[going], possible[going], np.full(len(going), np.inf), _MOST_STATES)
        indices[going], total = found.indices, levels[found.indices].sum(axis=1)
        cost = np.take_along_axis(hazards[going], found.indices[..., None], 2).sum(axis=(1, 2)) - np.log(total)
        has_pick = found.values < np.inf
        solved[going] = has_pick & (cost <= found.values + TABLE_GAP)
        is_open = has_pick & ~solved[going]
        going, tangents, total = going[is_open], tangents[is_open], total[is_open]
        if not len(going):
            break
    return indices, solved
