"""Solving a declaration: translate it, search, and state the answer or why there is none."""

import time
from dataclasses import dataclass

from .._declaration.compiled import Compiled
from .._declaration.declaration import Declaration
from .._declaration.translation import Translation
from .._results.assembly import assemble
from .._results.conflict import explain
from .._results.solution import Solution
from .._solvers.local.descent import refuse_unattained
from .._solvers.search import Effort
from .._solvers.task import Infeasible, Point


@dataclass
class Memory:
    """What one solve leaves for the next."""

    compiled: Compiled | None = None
    point: Point | None = None


def solve(declaration: Declaration, solver: str, effort: Effort, memory: Memory) -> Solution:
    translation = Translation(declaration, solver, memory.compiled)
    memory.compiled = translation.compiled
    try:
        answer = translation.optimize(effort, memory.point)
    except Infeasible as failure:
        raise explain(translation, failure, effort.deadline) from None
    refuse_unattained(answer.task, answer.outcome.point)
    memory.point = answer.outcome.point if declaration.rate_table is None else None
    searched = translation.task.is_joint or declaration.rate_table is not None
    return assemble(translation, answer, timed_out=searched and time.monotonic() > effort.deadline)
