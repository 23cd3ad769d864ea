"""The optimum with rates from a table: a linear program picks the rates, and the convex solver checks each pick."""

import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._errors import SolverError, UnboundedError
from ..._validation import Floats
from ..local.start import first_guess
from ..program.cones import Indices
from ..search import Effort, Outcome, optimize
from ..task import OPTIMAL_GAP, Infeasible, Task
from .rate_choice import RateChoice

# Sums from a rate table can lie much closer together than the usual gap, so the search tells them apart.
_TABLE_GAP = 5e-7
_ROUNDS_WITHOUT_TIME = 40


class Optimum(NamedTuple):
    task: Task
    """The task that remains once the rates are fixed."""
    outcome: Outcome
    """That task's optimum, with a bound over every choice of rates."""
    indices: Indices | None = None
    """Each stream's level; None if rates are continuous."""
    continuous: float | None = None
    """The optimum with continuous rates, if there is one."""


def optimize_on_table(task: Task, levels: Floats, effort: Effort) -> Optimum:
    """`levels` are in nats, and include 0."""
    gap = _TABLE_GAP if effort.gap in (None, OPTIMAL_GAP) else min(effort.gap or 0.0, 0.5)
    relaxed = _continuous(task, effort)
    chooser = RateChoice(task, levels, -np.inf if relaxed is None else relaxed.bound)
    near = first_guess(task) if relaxed is None else relaxed.point.x
    reference = 0.0 if relaxed is None or relaxed.point.value == -np.inf else relaxed.point.value
    chooser.learn(near, ladder=True)

    best: Optimum | None = None
    seen: set[bytes] = set()
    settled, remaining, late_rounds = np.inf, -np.inf, 0  # bounds on the picks already solved, and on all others
    while True:
        value = np.inf if best is None else best.outcome.point.value
        seconds = effort.deadline - time.monotonic()
        late_rounds += seconds <= 0
        if best is not None and (late_rounds or remaining >= value - _margin(task, value, gap) or value == -np.inf):
            break
        if late_rounds > _ROUNDS_WITHOUT_TIME:
            raise SolverError("time ran out before any feasible choice of rates was found: raise time_limit")
        choice = chooser.choose(near, reference, value, gap / 4, seconds if seconds > 0 else None)
        if choice.outcome == "infeasible":
            remaining = np.inf
            break
        if choice.outcome == "unbounded":
            raise UnboundedError("the objective improves without end: add a constraint that limits it")
        if choice.outcome != "solved":
            if time.monotonic() > effort.deadline and seconds > 0:
                continue
            if best is None:
                raise SolverError("HiGHS could not choose the rates; the problem may be ill-scaled")
            break
        remaining = max(remaining, choice.bound)
        if choice.indices.tobytes() in seen:
            chooser.exclude(choice.indices)
            continue
        seen.add(choice.indices.tobytes())

        nats = levels[choice.indices]
        leaf = task.with_rates(nats)
        try:
            outcome = optimize(leaf, effort)
        except (Infeasible, SolverError) as failure:
            settled = min(settled, np.inf if isinstance(failure, Infeasible) else choice.bound)
            closest = getattr(failure, "closest", None)
            chooser.exclude(choice.indices)
            for x in (choice.x, *(() if closest is None else (closest.x,))):
                chooser.learn(task.placed(x, task.power.read(x), nats))
            continue
        settled = min(settled, outcome.bound)
        x = task.placed(outcome.point.x, task.power.read(outcome.point.x), nats)
        # A first pick may be many orders from the continuous optimum, and then its prices are news.
        chooser.learn(x, ladder=abs(outcome.point.value - reference) > 10 * _margin(task, reference, 0.2))
        if outcome.point.value < value:
            best = Optimum(leaf, outcome, choice.indices, None if relaxed is None else relaxed.point.value)
            near, reference = x, outcome.point.value
    if best is None:
        if settled < np.inf:
            raise SolverError(f"{task.solver} could not solve the problem at any choice of rates")
        raise Infeasible
    return best._replace(outcome=Outcome(best.outcome.point, min(settled, remaining, best.outcome.point.value)))


def _continuous(task: Task, effort: Effort) -> Outcome | None:
    """Raises `Infeasible` if even continuous rates fail."""
    now = time.monotonic()
    with suppress(UnboundedError, SolverError):
        return optimize(task, Effort(effort.gap and OPTIMAL_GAP, now + (effort.deadline - now) / 4))
    return None


def _margin(task: Task, value: float, part: float) -> float:
    return part if task.minimizes_outage else part * abs(value)
