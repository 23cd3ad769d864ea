"""The search for the best decoding order.

An order changes only the outage model. So one problem serves for all orders, and its constraints,
multipliers and allocation keep the users' own numbers.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._errors import InfeasibleError, InputError, SolverError
from .._link.channels.channel import Order
from .._link.channels.correlation import is_correlated
from .._link.channels.fading import Rayleigh
from .._link.link import changed
from .._link.parts import parts_of
from .._notes import Note, Status, Topic
from .._progress import progress_bar
from .._results import channel_check
from .._results.result import Result
from .._results.solving import TIME_LIMIT, Memory, checked_effort, find_result, solve
from .._solvers.task import OPTIMAL_GAP, Infeasible
from .._warnings import held_warnings
from .problem import Problem, Solution, checked_problem, solution_from

_MOST_EXACT = 9
_HEURISTIC_SOLVES = 720
_SCREENING_GAP = 0.02  # enough to rule out most orders; the close ones are solved again
_TIE = 1e-9  # objectives this close are equal but for rounding, and the earlier order is kept


class _Candidate(NamedTuple):
    """An order's objective, with its sign turned so that less is better."""

    order: Order
    cost: float = math.inf
    least_cost: float = math.inf
    """A proven lower bound."""
    log_outage: float = 0.0
    error: Infeasible | SolverError | None = None

    def beats(self, other: "_Candidate") -> bool:
        if self.cost == other.cost == 0:  # outages that underflow
            return self.log_outage < other.log_outage - _TIE
        return self.cost + _TIE * abs(self.cost) < other.cost


@validation.checks_keywords
def best_order(
    problem: Problem,
    *,
    exact_up_to: int = 6,
    solver: str = "CLARABEL",
    gap: float | None = OPTIMAL_GAP,
    time_limit: float | None = TIME_LIMIT,
    progress: bool = True,
) -> Solution:
    """Solve a problem in its best decoding order. The problem is left as it is.

    Args:
        problem: Any problem on a link whose receiver cancels.
        exact_up_to: With at most this many users every order is solved, and the solution's `gap` and `status` hold
            over all of them. With more, a local search is a heuristic: the optimality gap is infinite, and the notes
            say so.
        solver: As for `Problem.solve`.
        gap: As for `Problem.solve`.
        time_limit: Seconds for each order's solve; None for no limit.
        progress: Whether a long search shows a progress bar.

    Returns:
        The solution. Its order is `solution.link.order`, where None means by number.

    Raises:
        InputError: If the link has no decoding order to choose.
        InfeasibleError: If no order that was tried meets the constraints. Its `limit` is that of the nearest order.
        SolverError: If no order could be solved.

    Examples:
        >>> from vblast_opt import Link, apa
        >>> best_order(apa(Link(tx=3, rx=3, snr_db=20, gains_db=[-10, 0, -5]), total_rate=3)).link.order
        (1, 2, 0)
    """
    link = checked_problem(problem).link
    declaration_of(problem).require_objective()
    if not parts_of(link).can_reorder:
        raise InputError(f"this link ({parts_of(link).description}) has no decoding order to choose")
    exact = link.tx <= validation.whole("exact_up_to", exact_up_to, 1, _MOST_EXACT)
    gap = None if gap is None else validation.real("gap", gap, 0)
    total = math.factorial(link.tx) if exact else _HEURISTIC_SOLVES
    with (
        channel_check.suspended(),
        held_warnings(),  # the final solve repeats those that matter
        progress_bar("Trying orders", total, validation.flag("progress", progress)) as advance,
    ):
        search = _OrderSearch(problem, solver, gap, time_limit, advance)
        if exact:
            search.try_all()
        else:
            search.local_search()
        search.refine()
    if search.best.error is not None:
        _refuse(search, exact)
    return solution_from(_over_all_orders(search.solve(search.best.order, gap), search, exact))


class _OrderSearch:
    def __init__(
        self, problem: Problem, solver: str, gap: float | None, seconds: float | None, advance: Callable[[int], None]
    ) -> None:
        self._declaration, self._link, self._memory = declaration_of(problem), problem.link, Memory()
        self._solver, self._gap, self._seconds, self._advance = solver, gap, seconds, advance
        self.sign = self._declaration.sign
        channel = parts_of(self._link).channel
        is_exchangeable = isinstance(channel, Rayleigh) and not is_correlated(channel.tx_correlation)
        self._only_gains_differ = is_exchangeable and self._declaration.has_only_its_recipe
        self.candidates: dict[Hashable, _Candidate] = {}
        self.best = self._candidate(self._link.order or tuple(range(self._link.tx)))

    def solve(self, order: Order, gap: float | None, explains: bool = True) -> Result:
        self._memory.point = None  # another order's optimum is a poor start
        declaration = replace(self._declaration, link=changed(self._link, order=order))
        run = solve if explains else find_result
        return run(declaration, self._solver, checked_effort(gap, self._seconds), self._memory)

    def try_all(self) -> None:
        for order in itertools.permutations(range(self._link.tx)):
            self._improves(order)

    def local_search(self) -> None:
        """From the better of strongest-first and weakest-first, move one user at a time while that helps."""
        strongest_first = tuple(np.argsort(-parts_of(self._link).log_snr, kind="stable").tolist())
        self._improves(strongest_first)
        self._improves(strongest_first[::-1])
        while self._moves_to_a_neighbour():
            pass

    def refine(self) -> None:
        """Solve again, to the gap that was asked for, every order that might yet be the best."""
        if self._gap is None or self._gap >= _SCREENING_GAP:
            return
        for key, candidate in sorted(self.candidates.items(), key=lambda entry: entry[1].cost):
            if candidate.error is None and _relative_gap(self.best.cost, candidate.least_cost) > self._gap:
                again = self._solved(candidate.order, self._gap)
                self.candidates[key] = candidate if again.error else again
                if again.beats(self.best):
                    self.best = again

    def _moves_to_a_neighbour(self) -> bool:
        for order in _neighbours(self.best.order):
            if len(self.candidates) >= _HEURISTIC_SOLVES:
                break
            if self._improves(order):
                return True
        return False

    def _improves(self, order: Order) -> bool:
        candidate = self._candidate(order)
        better = candidate.beats(self.best)
        if better:
            self.best = candidate
        return better

    def _candidate(self, order: Order) -> _Candidate:
        # Users of equal path gain can then trade names, on any receiver, so their orders are one problem.
        gains = parts_of(self._link).gains_db
        key = tuple(gains[user] for user in order) if self._only_gains_differ else order
        if key not in self.candidates:
            self.candidates[key] = self._solved(order, self._gap and max(self._gap, _SCREENING_GAP))
            self._advance(1)
        return self.candidates[key]

    def _solved(self, order: Order, gap: float | None) -> _Candidate:
        try:
            solution = self.solve(order, gap, explains=False)
        except Infeasible as error:
            return _Candidate(order, error=error.with_traceback(None))
        except SolverError as error:
            return _Candidate(order, least_cost=-math.inf, error=error.with_traceback(None))
        cost = self.sign * solution.objective
        # A relative gap leaves no trace on an outage that underflows to 0, so a wide one counts as no bound.
        is_bounded = math.isfinite(solution.gap) and (cost != 0 or solution.gap <= OPTIMAL_GAP)
        least = cost - solution.gap * abs(cost) if is_bounded else -math.inf
        return _Candidate(order, cost, least, solution.log_outage)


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


def _refuse(search: _OrderSearch, exact: bool) -> NoReturn:
    """Say why no order has an answer, by the one that comes nearest to the outage bounds."""
    failures = {}
    for order, *_, error in search.candidates.values():
        if not isinstance(error, Infeasible):
            raise SolverError(f"no decoding order could be solved. In the order {_order_text(order)}: {error}")
        failures[order] = error
    excess = {order: failure.closest.value for order, failure in failures.items() if failure.closest is not None}
    nearest = min(excess, key=excess.__getitem__, default=search.best.order)
    try:
        search.solve(nearest, OPTIMAL_GAP)
    except InfeasibleError as error:
        if exact and all(failure.proven for failure in failures.values()):
            finding = "no decoding order meets the constraints"
        else:
            finding = "no decoding order was found that meets the constraints, but it is not proven that none does"
        example = f"In the {'nearest ' * bool(excess)}order, {_order_text(nearest)}: {error}"
        raise InfeasibleError(f"{finding}. {example}", error.conflict, error.limit if excess else None) from None
    raise SolverError(f"the order {_order_text(nearest)} failed in the search, but not by itself: raise time_limit")


def _over_all_orders(solution: Result, search: _OrderSearch, exact: bool) -> Result:
    """The solution with a gap and a status that hold over all orders."""
    order, users = _order_text(search.best.order), solution.link.tx
    if exact:
        others = [candidate for candidate in search.candidates.values() if candidate is not search.best]
        least = min((candidate.least_cost for candidate in others), default=math.inf)
        gap = max(solution.gap, _relative_gap(search.sign * solution.objective, least))
        finding = "is the best of" if gap <= OPTIMAL_GAP else "gave the best answer among"
        notes = [
            f"The decoding order {order} {finding} all {math.factorial(users):,}; the optimality gap holds over them."
        ]
    else:
        gap = math.inf
        notes = [
            f"The decoding order {order} comes from a heuristic search of {len(search.candidates):,} of the {users}!"
            f" orders, so a better one may exist. Within this order the optimality gap is {solution.gap:.1g}."
        ]
    if unsolved := sum(isinstance(candidate.error, SolverError) for candidate in search.candidates.values()):
        notes.append(f"{unsolved:,} of the orders could not be solved, and one of them may be better.")
    status = Status.LOCALLY_OPTIMAL if solution.status == Status.OPTIMAL and gap > OPTIMAL_GAP else solution.status
    return replace(
        solution, gap=gap, status=status, notes=(*(Note(note, Topic.PROOF) for note in notes), *solution.notes)
    )


def _order_text(order: Order) -> str:
    return " ".join(map(str, order))
