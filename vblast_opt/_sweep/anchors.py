"""The few points of a variant that go through cvxpy, and the stretches that an infeasible one rules out."""

from collections.abc import Iterator

import numpy as np

from .._errors import InfeasibleError, VBlastError
from .._link.refitting import follows_answer
from .._results import channel_check
from .._results.solving import checked_effort
from .._solvers.batched.variants.check import start_from
from .._solvers.batched.variants.tasks import Iterates
from .._solvers.program.cones import Flags, Indices
from .._solvers.search import optimize
from .._solvers.task import Infeasible
from .plan import Plan
from .program import Program
from .records import Records, unsolved

_FEWEST, _ONE_IN = 64, 50  # beyond so many, the rest are better solved by the workers, and kept as they finish
_MOST_EXPLAINED = 8  # naming a conflict with an outage bound takes a solve for each constraint


class Anchors:
    """`is_open` marks the points that may yet have an answer, and `records` holds those found infeasible."""

    def __init__(self, plan: Plan, program: Program) -> None:
        self._plan, self._program, self.batch = plan, program, program.batch
        self.is_open = program.is_sound.copy()
        self.records: list[Records] = []
        self._link, self._explained = program.template.declaration.link, 0
        self._left = _FEWEST + len(self.batch) // _ONE_IN

    def solve(self, points: Indices) -> tuple[Indices, Iterates] | None:
        """Those of the points that have an answer, and the answers."""
        found = {point: start for point in self._in_turn(points) if (start := self._solved(point))}
        return (np.array(list(found)), Iterates(*map(np.hstack, zip(*found.values(), strict=True)))) if found else None

    def rule_out(self, points: Indices) -> None:
        """Find which of these are infeasible, for as long as each that is tried is."""
        for point in self._in_turn(points):
            self._rule_out(point, None)
            if self.is_open[point]:
                return

    def _in_turn(self, points: Indices) -> Iterator[int]:
        """In a scattered order, so that each infeasible point rules out about half of those that are left."""
        for point in np.random.default_rng(0).permutation(points).tolist():
            if self.is_open[point] and self._left:
                self._left -= 1
                yield point

    def _solved(self, point: int) -> Iterates | None:
        effort = checked_effort(None, self._plan.solve_options["time_limit"])
        try:
            return start_from(self.batch, optimize(self._program.translation_at(point).task, effort).point)
        except Infeasible as failure:
            is_costly = failure.closest is not None and not follows_answer(self._link)
            self._explained += is_costly
            finding = "No allocation meets" if failure.proven else "No allocation was found that meets"
            in_brief = f"{finding} the outage bounds; solve this point alone to see why."
            self._rule_out(point, in_brief if is_costly and self._explained > _MOST_EXPLAINED else None)
        except VBlastError:
            pass  # it is solved once more on its own, which records why
        return None

    def _rule_out(self, point: int, reason: str | None) -> None:
        """With no `reason`, the point is solved to find whether it is infeasible, and why."""
        grid, index = self._plan.grid, self._program.template.index
        try:
            if reason:
                raise InfeasibleError(reason)
            with channel_check.suspended():
                self._plan.solution_at(grid.point(index[point]))
        except InfeasibleError as error:
            harder = self._no_easier(point, error.conflict) & self.is_open
            self.is_open &= ~harder
            self.is_open[point] = harder[point] = False
            self.records.append(unsolved(index[point], "infeasible", "cvxpy", str(error)))
            if harder.any():
                reason = f"No easier than the point at {grid.where(index[point])}. There: {error}"
                self.records.append(unsolved(index[harder], "infeasible", "batched", reason))
        except VBlastError:
            pass

    def _no_easier(self, point: int, conflict: tuple[str, ...]) -> Flags:
        """The points at which every constraint of the conflict is at least as tight."""
        batch, translation = self.batch, self._program.translation
        numbers, task = batch.numbers, batch.layout.task
        counts, is_outage_row = np.ones(len(numbers.limits), bool), np.ones(len(numbers.log_bounds), bool)
        for name, rows in translation.compiled.rows.items():
            counts[rows] = name in conflict or not conflict
        first = 0
        for name, bound in translation.bounds.items():
            is_outage_row[first : (first := first + len(bound.probabilities))] = name in conflict or not conflict
        is_outage_row &= ~task.rows.minimized
        is_inequality = np.zeros(len(counts), bool)
        is_inequality[task.program.cones.zero : task.program.cones.linear] = True
        # A task is no easier where these are no larger, or the same.
        falling = [numbers.limits[counts & is_inequality], numbers.log_bounds[is_outage_row], -np.sign(numbers.nats)]
        same = [numbers.limits[counts & ~is_inequality], numbers.matrix[counts], np.sign(numbers.power)]
        if is_outage_row.any():
            falling += [-numbers.nats, -batch.log_gap]
            (same if task.model.is_coupled else falling).append(numbers.power)
            # Pilots estimate unequal streams unequally, so that more SNR also changes their ratios.
            (same if self._link.pilots and self._link.gains_db else falling).append(batch.log_snr)
        comparisons = [part <= part[..., [point % part.shape[-1]]] for part in falling]
        comparisons += [part == part[..., [point % part.shape[-1]]] for part in same]
        harder = np.ones(len(batch), bool)
        for holds in comparisons:
            harder &= holds.all(axis=tuple(range(holds.ndim - 1)))
        return harder
