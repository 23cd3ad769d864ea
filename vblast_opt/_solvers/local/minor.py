"""The streams that a dominant one hides.

Where one stream, held by its own constraints, makes nearly all of the outage, a convex step cannot see the others, and
prices none of their constraints. They form a problem of their own, at their own scale.
"""

from dataclasses import replace

import numpy as np

from ..program.cones import Flags
from ..task import OutageRows, Point, Task

_HIDDEN = 1e-5


def hidden_streams(task: Task, point: Point) -> Flags:
    """The streams whose outage is minimised but neither shows in the objective nor meets any price."""
    program, rows = task.program, task.rows
    if rows.minimized.sum() != 1:
        return np.zeros(len(task.model), bool)
    priced = np.abs(point.duals * ~task.stream_bound_rows) @ program.absolute * task.scale(point.x)
    stake = sum(quantity.read(priced) for quantity in (task.power, task.rate) if quantity.free)
    log_sum = rows.levels(point.value)[rows.minimized][0]
    faint = task.model.log_hazards(*task.allocation(point.x)) < log_sum + np.log(_HIDDEN)
    return rows.masks[rows.minimized][0] & faint & (stake < _HIDDEN) & (task.box.max_nats > 0)


def minor_task(task: Task, point: Point, hidden: Flags) -> Task:
    """The task on the hidden streams, with the others pinned where they are by rows put first."""
    program = task.program
    pinned = np.concatenate([quantity.columns[~hidden] for quantity in (task.power, task.rate) if quantity.free])
    program = replace(
        program,
        matrix=np.vstack([np.eye(len(point.x))[pinned], program.matrix]),
        limits=np.append(point.x[pinned], program.limits),
        cones=replace(program.cones, zero=program.cones.zero + len(pinned)),
    )
    # A row that bounds only pinned streams keeps its place, and is given the hidden ones and no limit.
    masks = task.rows.masks & hidden
    idle = masks.sum(axis=1) == 0
    rows = OutageRows(
        masks | (idle[:, None] & hidden), np.where(idle, 600.0, task.rows.log_bounds), task.rows.minimized
    )
    return replace(task, program=program, rows=rows)


def merged(task: Task, major: Point, minor: Point) -> Point:
    """One point of the whole task, with the minor task's multipliers counted at their true, small weight."""
    weight = np.exp(minor.value - major.value)
    duals = minor.duals[len(minor.duals) - len(major.duals) :]
    outage_duals = np.where(task.rows.minimized, 0.0, weight * minor.outage_duals)
    return Point(minor.x, major.duals + weight * duals, major.outage_duals + outage_duals, task.value(minor.x))
