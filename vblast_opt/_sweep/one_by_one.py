"""Points that are declared one at a time, and solved by `Problem.solve` from a neighbour's answer."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._declaration.declaration import Declaration, declaration_of
from .._errors import InputError
from .._link.link import SCALAR_FIELDS, Link
from .._outage.separable import SeparableModel
from .._problem.problem import Problem, Solution, follow
from .._results import channel_check
from .._warnings import held_warnings
from .batches import solve_template
from .grid import CONTINUOUS, Grid, label
from .plan import Plan
from .records import LINK_FIELD, MIXED, Records, of_error, of_solution, unsolved
from .standard_route import is_for_standard_engine
from .template import TOTALS, Template

_SHORTEST_CHAIN, _LONGEST_CHAIN = 8, 50
_FIRST_BOUND = 1.0  # an optimality gap so wide that the proof stops at the bound from the point's own multipliers
_MISSED = "The batched engine found no answer that passes its check; engine='auto' sends such points to cvxpy."
_ONLY_STANDARD = "the batched engine takes only the standard problems from a function: give sweep the Problem itself"


def chains(grid: Grid, done: NDArray[np.bool_]) -> Iterator[list[int]]:
    """The points that are left, in runs within which each is a neighbour of the one before."""
    path = np.arange(grid.size).reshape(-1, grid.shape[-1] if grid.axes else 1)
    path[1::2] = path[1::2, ::-1].copy()
    length = min(max(grid.size // 8, _SHORTEST_CHAIN), _LONGEST_CHAIN)
    left = path.ravel()[~done[path.ravel()]]
    return (left[start : start + length].tolist() for start in range(0, len(left), length))


def solve_chain(plan: Plan, chain: list[int]) -> Iterator[Records]:
    """Only a call shows what a function declares. Where that is a plain standard problem, it joins a batch."""
    walk = _Chain(plan)
    yield from walk.in_turn(chain, may_batch=plan.subject.batched is None and plan.engine != "cvxpy")
    for alike in walk.waiting.values():
        template = Template.of_standard(alike)
        for records in solve_template(plan, template, [template.index.astype(float)]):
            for index in records.index.tolist():
                del alike[index]
            yield walk.marked(records)
        yield from walk.in_turn(sorted(alike), may_batch=False)


class _Chain:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._previous: Problem | None = None
        self._fields: dict[str, str] = {}
        self.waiting: dict[Any, dict[int, tuple[Declaration, list[float]]]] = defaultdict(dict)

    def in_turn(self, chain: list[int], may_batch: bool) -> Iterator[Records]:
        plan = self._plan
        for index in chain:
            if plan.engine == "batched" and not may_batch:
                yield unsolved(index, "failed", "batched", _MISSED)
                continue
            try:
                # A simulation at each point would outlast the solve.
                with held_warnings() as warnings, channel_check.suspended() as targets:
                    declared = plan.problem_at(plan.grid.point(index))
                    self._note_fields(declared.link)
                    if may_batch and isinstance(declared, Problem) and self._waits(index, declared, len(chain)):
                        continue
                    if plan.engine == "batched":
                        raise InputError(_ONLY_STANDARD)
                    records = of_solution(index, self._solved(declared), warnings, targets)
            except MemoryError:
                raise
            except Exception as error:  # one point's trouble must not lose the others
                records = of_error(index, error, "batched" if plan.engine == "batched" else "cvxpy")
            yield self.marked(records)

    def marked(self, records: Records) -> Records:
        """With what the declared links had in each swept field, which shows whether a function ignores its link."""
        return replace(records, units={**records.units, **self._fields})

    def _note_fields(self, link: Link) -> None:
        if self._plan.subject.batched is None:
            for name in self._plan.grid.axes.keys() & SCALAR_FIELDS:
                key, value = LINK_FIELD + name, label(getattr(link, name))
                self._fields[key] = value if self._fields.get(key, value) == value else MIXED

    def _waits(self, index: int, problem: Problem, points: int) -> bool:
        declaration, link = declaration_of(problem), problem.link
        if not (declaration.recipe and is_for_standard_engine(declaration, points)):
            return False
        declaration.require_parameter_values()
        # Read now, since a shared Parameter changes before the batch runs.
        given = [getattr(declaration.recipe, name) for name in TOTALS]
        totals = [np.asarray(getattr(total, "value", total), float).item() for total in given]
        fixed = tuple(getattr(link, each.name) for each in fields(link) if each.name not in CONTINUOUS)
        kind = (declaration.recipe.name, declaration.is_joint, declaration.model, *(total is None for total in given))
        self.waiting[fixed, kind][index] = declaration, totals
        return True

    def _solved(self, declared: Problem | Solution) -> Solution:
        if not isinstance(declared, Problem):
            return declared
        if self._previous is not None and self._previous is not declared:
            follow(declared, self._previous)
        self._previous = declared
        declaration, options = declaration_of(declared), self._plan.solve_options
        is_cheap = isinstance(declaration.outage_model, SeparableModel) and declaration.rate_table is None
        if declaration.is_joint and is_cheap and not self._plan.prove:
            options = options | {"gap": _FIRST_BOUND}
        return declared.solve(**options)
