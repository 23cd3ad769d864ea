"""The search for the best decoding order.

An order changes only which gain law each user gets. So one problem serves for all orders, and its constraints,
multipliers and allocation keep the users' own numbers.
"""

import copy
import itertools
import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _validation as validation
from .._errors import InfeasibleError, InputError, SolverError, VBlastWarning
from .._link.channels.channel import Order
from .._progress import progress_bar
from .._results import channel_check
from .._results.solution import Solution
from .._solvers.task import OPTIMAL_GAP
from .problem import TIME_LIMIT, Problem
from .solving import Memory

_MOST_EXACT = 9
_HEURISTIC_SOLVES = 720
_SCREENING_GAP = 0.02  # enough to rule out most orders; the close ones are solved again
_TIE = 1e-9


class _Trial(NamedTuple):
    """An order's objective, with its sign turned so that less is better."""

    order: Order
    cost: float = math.inf
    least_cost: float = math.inf
    """A proven lower bound."""
    log_outage: float = 0.0
    error: InfeasibleError | SolverError | None = None

    def beats(self, other: "_Trial") -> bool:
        if self.cost == other.cost == 0:  # outages that underflow
            return self.log_outage < other.log_outage - _TIE
        return self.cost + _TIE * abs(self.cost) < other.cost


def best_order(
    problem: Problem,
    *,
    exact_up_to: int = 6,
    solver: str = "CLARABEL",
    gap: float | None = OPTIMAL_GAP,
    time_limit: float | None = TIME_LIMIT,
    progress: bool = True,
) -> Solution:
    """The problem's solution in its best decoding order, which is `solution.link.order` (None: by number).

    With at most `exact_up_to` users every order is solved, and the solution's `gap` and `status` hold over all of
    them. With more, a local search is a heuristic: the gap is infinite, and the notes say so. `solver`, `gap` and
    `time_limit` go to each order's `solve`. The problem is left as it is.

    >>> from vblast_opt import Link, apa
    >>> best_order(apa(Link(tx=3, rx=3, snr_db=20, gains_db=[-10, 0, -5]), total_rate=3)).link.order
    (1, 2, 0)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a Problem, such as apa(link, total_rate=4), not {type(problem).__name__}")
    link = problem.link
    if link.channel is not None and not link.channel.can_reorder:
        raise InputError(f"this link ({link._description}) has no decoding order to choose")
    exact = link.tx <= validation.whole("exact_up_to", exact_up_to, 1, _MOST_EXACT)
    gap = None if gap is None else validation.real("gap", gap, 0)
    total = math.factorial(link.tx) if exact else _HEURISTIC_SOLVES
    with (
        channel_check.suspended(),
        warnings.catch_warnings(),
        progress_bar("Trying orders", total, validation.flag("progress", progress)) as advance,
    ):
        warnings.simplefilter("ignore", VBlastWarning)  # the final solve repeats those that matter
        search = _Search(problem, {"solver": solver, "time_limit": time_limit}, gap, advance)
        if exact:
            search.try_all()
        else:
            search.climb()
        search.settle()
    if search.best.error is not None:
        raise _failure(search, exact)
    return _labelled(search.solve(search.best.order, gap), search, exact)


class _Search:
    def __init__(self, problem: Problem, options: Any, gap: float | None, advance: Callable[[int], None]) -> None:
        self._problem, self._options, self._gap, self._advance = copy.copy(problem), options, gap, advance
        declaration = problem._declaration
        self.sign = 1 if declaration.sense == "minimize" else -1
        self._treats_users_alike = declaration.is_plain_standard
        self.trials: dict[Hashable, _Trial] = {}
        self.best = self._trial(problem.link.order or tuple(range(problem.link.tx)))

    def solve(self, order: Order, gap: float | None) -> Solution:
        self._problem._link = replace(self._problem.link, order=order)
        self._problem._memory = Memory(self._problem._memory.compiled)  # another order's optimum is a poor start
        return self._problem.solve(gap=gap, **self._options)

    def try_all(self) -> None:
        for order in itertools.permutations(range(self._problem.link.tx)):
            self._improves(order)

    def climb(self) -> None:
        """From the better of strongest-first and weakest-first, move one user at a time while that helps."""
        link = self._problem.link
        strongest_first = tuple(np.argsort(-link._log_path_snr, kind="stable").tolist())
        self._improves(strongest_first)
        self._improves(strongest_first[::-1])
        while any(map(self._improves, itertools.takewhile(self._may_go_on, _neighbours(self.best.order)))):
            pass

    def settle(self) -> None:
        """Solve again, to the gap that was asked for, every order that might yet be the best."""
        if self._gap is None or self._gap >= _SCREENING_GAP:
            return
        for key, trial in sorted(self.trials.items(), key=lambda entry: entry[1].cost):
            if trial.error is None and _relative_gap(self.best.cost, trial.least_cost) > self._gap:
                again = self._solved(trial.order, self._gap)
                self.trials[key] = trial if again.error else again
                if again.beats(self.best):
                    self.best = again

    def _may_go_on(self, _: Order) -> bool:
        return len(self.trials) < _HEURISTIC_SOLVES

    def _improves(self, order: Order) -> bool:
        trial = self._trial(order)
        better = trial.beats(self.best)
        if better:
            self.best = trial
        return better

    def _trial(self, order: Order) -> _Trial:
        key: Hashable = order
        if self._treats_users_alike:
            link = replace(self._problem.link, order=order)
            key = tuple(sorted(zip(link.shapes.tolist(), link.stream_snr_db.tolist(), strict=True)))
        if key not in self.trials:
            self.trials[key] = self._solved(order, self._gap and max(self._gap, _SCREENING_GAP))
            self._advance(1)
        return self.trials[key]

    def _solved(self, order: Order, gap: float | None) -> _Trial:
        try:
            solution = self.solve(order, gap)
        except InfeasibleError as error:
            return _Trial(order, error=error.with_traceback(None))
        except SolverError as error:
            return _Trial(order, least_cost=-math.inf, error=error.with_traceback(None))
        cost = self.sign * solution.objective
        # A relative gap leaves no trace on an outage that underflows to 0, so a wide one counts as no bound.
        is_bounded = math.isfinite(solution.gap) and (cost != 0 or solution.gap <= OPTIMAL_GAP)
        least = cost - solution.gap * abs(cost) if is_bounded else -math.inf
        return _Trial(order, cost, least, solution.log_outage)


def _neighbours(order: Order) -> Iterator[Order]:
    """The orders with two users swapped or one moved, the shortest moves first."""
    for distance in range(1, len(order)):
        for first in range(len(order) - distance):
            last = first + distance
            before, between, after = order[:first], order[first + 1 : last], order[last + 1 :]
            yield (*before, order[last], *between, order[first], *after)
            yield (*before, *between, order[last], order[first], *after)
            yield (*before, order[last], order[first], *between, *after)


def _relative_gap(cost: float, least_cost: float) -> float:
    if least_cost >= cost:
        return 0.0
    same_sign = math.isfinite(least_cost) and (least_cost > 0 or cost < 0)
    return (cost - least_cost) / min(abs(cost), abs(least_cost)) if same_sign else math.inf


def _failure(search: _Search, exact: bool) -> InfeasibleError | SolverError:
    unsolved = [trial for trial in search.trials.values() if isinstance(trial.error, SolverError)]
    trial = unsolved[0] if unsolved else search.best
    example = f"In the order {_spelled(trial.order)}: {trial.error}"
    if unsolved or not isinstance(trial.error, InfeasibleError):
        return SolverError(f"no decoding order could be solved. {example}")
    searched = "no decoding order" if exact else "no decoding order that the heuristic search tried"
    return InfeasibleError(f"{searched} meets the constraints. {example}", trial.error.conflict)


def _labelled(solution: Solution, search: _Search, exact: bool) -> Solution:
    """The solution with a gap and a status that hold over all orders."""
    order, users = _spelled(search.best.order), solution.link.tx
    if exact:
        least = min(
            (trial.least_cost for trial in search.trials.values() if trial is not search.best), default=math.inf
        )
        gap = max(solution.gap, _relative_gap(search.sign * solution.objective, least))
        verdict = "is the best of" if gap <= OPTIMAL_GAP else "gave the best answer among"
        notes = [f"The decoding order {order} {verdict} all {math.factorial(users):,}; the gap holds over them."]
    else:
        gap = math.inf
        notes = [
            f"The decoding order {order} comes from a heuristic search of {len(search.trials):,} of the {users}!"
            f" orders, so a better one may exist. Within this order the gap is {solution.gap:.1g}."
        ]
    if unsolved := sum(isinstance(trial.error, SolverError) for trial in search.trials.values()):
        notes.append(f"{unsolved:,} of the orders could not be solved, and one of them may be better.")
    status = "locally_optimal" if solution.status == "optimal" and gap > OPTIMAL_GAP else solution.status
    return replace(solution, gap=gap, status=status, notes=(*notes, *solution.notes))


def _spelled(order: Order) -> str:
    return " ".join(map(str, order))
