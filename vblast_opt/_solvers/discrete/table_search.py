"""The optimum on a rate table: a chooser picks the levels, and the problem that remains is solved for each pick."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import SolverError, UnboundedError
from ..._validation import Floats
from ..program.cones import Indices
from ..program.scaling import ScaledProgram
from ..proof.certify import AIM, certificate
from ..proof.coupled.branching import BoxSearch, can_search_boxes
from ..proof.gap import cutoff
from ..proof.ranges import typical_sizes
from ..proof.unproven import Unproven
from ..search import Effort, Outcome, optimize
from ..task import OPTIMAL_GAP, Infeasible, OutageRows, Point, Task, Unattained
from .chooser import Chooser, Lesson, Region
from .cut_choice import CutChoice
from .enumeration import TABLE_GAP
from .integer_choice import IntegerChoice
from .level_table import LevelTable, level_table
from .power_scan import PowerScan
from .silence import SMALL_RATE, at_rates, pinched_rows

_ROUNDS_WITHOUT_TIME = 40
_BLIND_PICKS = 4  # with no continuous optimum to learn from, the first picks are too wild to stop at for want of time
_PATIENCE, _SCAN_PATIENCE = 3, 12  # picks without a gain, from a chooser that only estimates and from the scan
_CUT_ROUNDS = 25  # with more than four streams: picks after which the cuts are plainly too weak
_PENALTY = 1e3  # on moving a rate by its own size, over the objective's size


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
    gap = TABLE_GAP if effort.gap in (None, OPTIMAL_GAP) else min(effort.gap or 0.0, 0.5)
    relaxed = _continuous(task, effort)
    search = _TableSearch(task, levels, effort.deadline, relaxed)
    if relaxed is None and not search.is_exact:
        search.pick_at_even_power()
    bound = search.pick_levels(gap)
    if search.optimum is None:
        search.scan_powers()
    if search.optimum is None:
        if bound < np.inf:
            raise SolverError(f"{task.solver} could not solve the problem at any choice of rates")
        raise Infeasible(proven=search.is_exact)
    reason, is_late = Unproven.WEAK_BOUND, False
    if not search.is_exact:
        bound, reason = -np.inf, Unproven.NOT_ASKED if can_search_boxes(task) else Unproven.COUPLED_TABLE
        if effort.gap is not None and can_search_boxes(task) and search.best.value > -np.inf:
            (bound, is_late), reason = BoxSearch(search, AIM * effort.gap, -np.inf, levels).run(), Unproven.WEAK_BOUND
        if is_late or bound == -np.inf:
            search.scan_powers()
    bound, is_late = max(bound, -np.inf if relaxed is None else relaxed.bound), is_late or search.is_late
    bound, unproven = certificate(task, search.best, bound, gap, Unproven.TIME_LIMIT if is_late else reason)
    leaf, outcome, indices, _ = search.optimum
    outcome = Outcome(outcome.point, bound, None, unproven)
    return Optimum(leaf, outcome, indices, None if relaxed is None else min(relaxed.point.value, outcome.point.value))


def _continuous(task: Task, effort: Effort) -> Outcome | None:
    """Raises `Infeasible` if it is proven that even continuous rates fail."""
    now = time.monotonic()
    try:
        with suppress(UnboundedError, SolverError):
            if task.model.has_continuous_rates:
                # The table's own proof does not need this one's, so it is made only where it is quick.
                is_quick = not (task.program.cones.blocks or task.model.is_coupled) and effort.gap is not None
                return optimize(task, Effort(OPTIMAL_GAP if is_quick else None, now + (effort.deadline - now) / 4))
    except Infeasible as failure:
        if failure.proven:
            raise
    return None


class _TableSearch:
    def __init__(self, task: Task, levels: Floats, deadline: float, relaxed: Outcome | None) -> None:
        self.task, self.deadline, self._levels = task, deadline, levels
        self.optimum: Optimum | None = None
        self._best_lesson: Lesson | None = None
        self._seen: dict[bytes, float] = {}
        """The picks that have been solved, each with its own bound."""
        self._grace = _BLIND_PICKS if relaxed is None else 0
        self._floor = -np.inf if relaxed is None else relaxed.bound
        nominal = task.box.clip(np.ones(len(task.model)), np.full(len(task.model), np.median(levels)))
        self._near = task.placed(0 * task.program.cost, *nominal) if relaxed is None else relaxed.point.x
        self._table = level_table(task, levels, task.power.read(self._near))
        self.is_exact, self._estimates = self._table.is_exact, {self.task.power.read(self._near).tobytes(): self._table}
        self._lessons = [] if relaxed is None or relaxed.point.value == -np.inf else [Lesson(task, relaxed.point)]

    @property
    def best(self) -> Point:
        """The best point, with its rates in place."""
        assert self.optimum is not None
        return self._placed(self.optimum.outcome.point, self.optimum.task.rate.fixed)

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def pick_at_even_power(self) -> None:
        """With nothing to learn from, the chooser would judge every stream at its greatest power."""
        region, log_hazards = self._region(), self._table.log_hazards(self.task.power.read(self._near))
        levels = region.levels._replace(log_hazards=np.where(self.task.covered, log_hazards, -np.inf))
        choice = CutChoice(self.task, self._table.nats).choose(replace(region, levels=levels), [], np.inf, np.inf)
        if choice.outcome == "solved":
            self._solve(choice.indices)

    def pick_levels(self, gap: float) -> float:
        """Solve the chooser's picks until none can gain. Returns a bound, which holds if the table `is_exact`."""
        chooser: Chooser = CutChoice(self.task, self._table.nats)
        region = self._region()
        excluded: list[Indices] = []
        settled, remaining = np.inf, self._floor  # bounds on the excluded picks, and on all others
        learnt = late_rounds = vain_rounds = 0
        while True:
            ceiling = np.inf if self.optimum is None else cutoff(self.task, self.best, gap)
            seconds = self.deadline - time.monotonic()
            late_rounds += seconds <= 0
            if self.optimum is not None and (late_rounds > self._grace or remaining >= ceiling):
                break
            if not self.is_exact and vain_rounds > (_PATIENCE if self.optimum else 4 * _SCAN_PATIENCE):
                return np.inf
            if late_rounds > _ROUNDS_WITHOUT_TIME:
                raise SolverError("time ran out before any feasible choice of rates was found: raise time_limit")
            for lesson in self._lessons[learnt:]:
                chooser.learn(lesson, self._table_at(lesson.point.x), region)
            learnt, choice = len(self._lessons), chooser.choose(region, excluded, ceiling, seconds)
            is_weak = len(self.task.model) > 4 and len(self._seen) > _CUT_ROUNDS
            if isinstance(chooser, CutChoice) and (choice.outcome == "failed" or is_weak):
                chooser, learnt = IntegerChoice(self._table_at(self._near), self._near, self._floor, gap / 4), 0
                continue
            if choice.outcome == "infeasible":
                remaining = ceiling
                break
            if choice.outcome == "unbounded":
                raise UnboundedError("the objective improves without end: add a constraint that limits it")
            if choice.outcome != "solved":
                if seconds > 0 and self.is_late:
                    continue
                if self.optimum is None:
                    raise SolverError("HiGHS could not choose the rates; the problem may be ill-scaled")
                break
            remaining = max(remaining, choice.bound) if self.is_exact else remaining
            if choice.bound >= ceiling:
                break
            if choice.indices.tobytes() in self._seen:
                excluded.append(choice.indices)
                settled = min(settled, max(choice.bound, self._seen[choice.indices.tobytes()]))
            elif self._solve(choice.indices):
                vain_rounds, region = 0, self._region()
            else:
                vain_rounds += 1
        return min(settled, remaining)

    def scan_powers(self) -> None:
        """Solve the picks that other powers suggest, until several in a row gain nothing."""
        if self.is_exact or self.is_late:
            return
        scan = PowerScan(self._table, self.task.power.read(self._near), self.deadline)
        learnt = vain_rounds = 0
        while vain_rounds <= _SCAN_PATIENCE and (self.optimum is None or self.best.value > -np.inf):
            for lesson in self._lessons[learnt:]:
                scan.learn(lesson)
            if self._best_lesson is not None and not vain_rounds:
                scan.aim(self.best, self._best_lesson)
            learnt, indices = len(self._lessons), scan.choose([np.frombuffer(key, np.intp) for key in self._seen])
            if indices is None:
                return
            vain_rounds = 0 if self._solve(indices) else vain_rounds + 1

    def _region(self) -> Region:
        is_bounded = self.optimum is not None and self.best.value > -np.inf
        return Region.around(self._table_at(self._near), self.best if is_bounded else None)

    def descend_from(self, x: Floats) -> bool:
        """Solve at the levels nearest to that point's rates. True if that gave a new best point."""
        indices = np.abs(self._levels[:, None] - self.task.rate.read(x)).argmin(axis=0)
        return indices.tobytes() not in self._seen and self._solve(indices)

    def _solve(self, indices: Indices) -> bool:
        """True if this pick is the best so far."""
        task, nats = self.task, self._levels[indices]
        leaf, effort = at_rates(task, nats), Effort(OPTIMAL_GAP if self.is_exact else None, self.deadline)
        try:
            if leaf.program.has_broken_row:
                raise Infeasible
            outcome = optimize(leaf, effort)
        except Unattained as failure:
            raise UnboundedError(str(failure)) from None  # its limit is that of one choice alone
        except (Infeasible, SolverError) as failure:
            self._seen[indices.tobytes()] = np.inf if isinstance(failure, Infeasible) else -np.inf
            if isinstance(failure, Infeasible) and failure.closest is not None:
                self._lessons.append(Lesson(task.least_excess(), self._placed(failure.closest, nats), True))
            else:
                self._lessons += self._nearest(nats)
            return False
        self._seen[indices.tobytes()], point = outcome.bound, self._placed(outcome.point, nats)
        if point.value > -np.inf:
            priced = outcome.point
            if pinched_rows(task, nats).any():
                with suppress(Infeasible, SolverError):
                    priced = optimize(at_rates(task, nats, SMALL_RATE), effort).point
            self._lessons.append(Lesson(task, self._placed(priced, nats)))
        if self.optimum is not None and point.value >= self.best.value:
            return False
        self.optimum, self._near = Optimum(leaf, outcome, indices), point.x
        if point.value > -np.inf:
            self._best_lesson = self._lessons[-1]
        return True

    def _nearest(self, nats: Floats) -> Iterator[Lesson]:
        """Why the constraints other than the outage's refuse these rates, and what the objective loses near them."""
        task = replace(self.task, rows=OutageRows(self.task.rows.masks[:0], np.empty(0), np.empty(0, bool)))
        columns = task.rate.columns
        scale = typical_sizes(task, task.placed(self._near, task.power.read(self._near), 0 * nats + self._levels.max()))
        programs = [task.program.without_cost(), *([task.program] if task.program.cost.any() else [])]
        for program in programs:
            model = ScaledProgram(program, scale)
            unit = model.minimize_cost()
            moves = model.add_variables(len(nats), cost=_PENALTY if program.cost.any() else 1.0)
            for sign in (1.0, -1.0):
                rows = model.add_rows("nonneg", sign * nats / scale[columns])
                model.put(rows, columns, sign)
                model.put(rows, moves, -1.0)
            answer = model.solve(task.solver)
            if answer.outcome == "solved":
                point = Point(answer.x, answer.duals * unit, np.empty(0), 0.0)
                yield Lesson(replace(task, program=program), point, not program.cost.any())

    def _table_at(self, x: Floats) -> LevelTable:
        """If it only estimates, it does so around that point's powers."""
        if self.is_exact:
            return self._table
        if (key := (power := self.task.power.read(x)).tobytes()) not in self._estimates:
            self._estimates[key] = level_table(self.task, self._levels, power)
        return self._estimates[key]

    def _placed(self, point: Point, nats: Floats) -> Point:
        return replace(point, x=self.task.placed(point.x, self.task.power.read(point.x), nats))
