"""The cones that a silent stream leaves with no derivative, as in its rate's entropy or its power's part of a norm.

Newton's method holds their variables at 0 and leaves those cones out. A convex solver then prices them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Block, Flags, triangle_layout
from ..program.scaling import ScaledProgram, cost_unit
from ..task import FEASIBLE, Point, Task
from .tolerances import RESOLVED

# What a convex solver leaves of a variable that should be 0, if only its cube has a price.
_FAINT = RESOLVED ** (1 / 3)


class Face(NamedTuple):
    blocks: tuple[Block, ...]
    """The cones that are smooth here."""
    frozen: Flags
    """The variables that are held at 0."""


def whole_face(task: Task) -> Face:
    return Face(task.program.cones.blocks, np.zeros(len(task.program.cost), bool))


def face_at(task: Task, x: Floats) -> Face:
    program, (power, nats), whole = task.program, task.allocation(x), whole_face(task)
    if not whole.blocks or nats.all():
        return whole
    entries, auxiliary = program.matrix != 0, task.placed(~whole.frozen, False, False)
    auxiliary[task.rows.by_variable[1]] = False
    silent = task.placed(whole.frozen, (nats <= 0) & (power <= _FAINT * power.max()), nats <= 0)
    zero = silent | auxiliary & (np.abs(x) <= _FAINT * task.scale(x * ~auxiliary))

    def vanishing(block: Block, variables: Flags) -> Flags:
        """Of the entries that the cone's function divides by, or takes the logarithm of."""
        rows = (program.limits[block.rows] == 0) & ~entries[block.rows][:, ~variables].any(axis=1)
        return rows[{"soc": slice(0, 2), "exp": slice(1, 2), "power": slice(0, -1), "psd": slice(0, 0)}[block.kind]]

    # u·v ≥ w² is smooth while one factor is positive, but has no multiplier if a silent stream holds the other at 0.
    if not any(
        vanishing(block, silent).any() or vanishing(block, zero).sum() > (block.kind == "soc") for block in whole.blocks
    ):
        return whole
    zero = program.zeros_forced_by(zero) & (auxiliary | silent)
    edges = [block for block in whole.blocks if vanishing(block, zero).any()]
    on_edges = np.any([entries[block.rows].any(axis=0) for block in edges], axis=0)
    return Face(tuple(block for block in whole.blocks if block not in edges), zero & on_edges)


def has_corner(task: Task, point: Point) -> bool:
    """Whether a semidefinite cone is priced in two directions, as under `log_det`: its least eigenvalue is multiple."""
    for block in task.program.cones.blocks:
        if block.kind == "psd":
            entries, weights = triangle_layout(len(duals := point.duals[block.rows]))
            prices = np.linalg.eigvalsh(duals[entries] * weights)
            size = task.program.magnitude(point.x)[block.rows].max()
            if (prices * size > _FAINT * max(prices[-1] * size, cost_unit(task.program, point.x))).sum() > 1:
                return True
    return False


def priced_on_face(task: Task, point: Point, face: Face, gradient: Floats, scale: Floats) -> Point | None:
    """The point with duals for what the face left out; None if it breaks that, or would gain by leaving the face.

    `gradient` is that of the objective and the priced outage. A variable whose `scale` is 0 cannot move.
    """
    if task.violation(point.x) > FEASIBLE:
        return None
    program, moving = task.program, face.frozen & (scale > 0)
    left_out = (program.absolute @ face.frozen > 0) & (program.absolute @ ~face.frozen == 0)
    for block in program.cones.blocks:
        left_out[block.rows] = block not in face.blocks
    duals = np.where(left_out, 0.0, point.duals)
    gradient = gradient + duals @ program.matrix
    size = max(float(np.abs(gradient * scale)[moving].max(initial=0.0)), cost_unit(program, scale))
    part = replace(program, cost=gradient).with_fixed(np.flatnonzero(~moving), point.x[~moving]).with_only(left_out)
    linearized, columns = ScaledProgram(part, scale * moving), np.flatnonzero(moving)
    unit = linearized.minimize_cost()
    for sign in (1, -1):
        linearized.put(linearized.add_rows("nonneg", np.ones(len(columns))), columns, sign)
    answer = linearized.solve(task.solver)
    if answer.outcome != "solved" or gradient @ answer.x < -RESOLVED * size:
        return None
    duals[left_out] = answer.duals * unit
    return replace(point, duals=duals)
