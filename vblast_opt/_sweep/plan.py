"""What a sweep is to do, checked before any of it is done."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from .. import _validation as validation
from .._errors import InputError
from .._link.link import Link, checked_link
from .._problem import standard
from .._problem.problem import TIME_LIMIT, Problem
from .._results.solution import Solution
from .._solvers.conic.backend import checked_solver
from .dataset import RESERVED
from .grid import Grid
from .memory import check_memory

LINK_SCALARS = tuple(field.name for field in fields(Link) if field.name not in ("gains_db", "order", "channel"))
_STANDARD = (standard.apa, standard.ara, standard.apra, standard.min_power, standard.max_rate)


@dataclass(frozen=True, eq=False)
class Plan:
    declare: Callable[..., Problem | Solution]
    link: Link
    grid: Grid
    engine: str
    prove: bool
    solve_options: dict[str, Any]

    @classmethod
    def of(
        cls,
        declare: Any,
        link: Link,
        values: Mapping[str, Any],
        *,
        engine: str = "auto",
        prove: bool = False,
        time_limit: float | None = TIME_LIMIT,
        solver: str = "CLARABEL",
    ) -> "Plan":
        if not callable(declare):
            found = "a Problem, which is fixed to one link" if isinstance(declare, Problem) else type(declare).__name__
            raise InputError(f"declare must be a function from a link to a Problem, such as vb.apa, not {found}")
        engine, prove = (
            validation.one_of("engine", engine, ("auto", "batched", "cvxpy")),
            validation.flag("prove", prove),
        )
        if time_limit is not None and time_limit != math.inf:
            validation.real("time_limit", time_limit, 0)
        checked_solver(solver)
        grid = Grid.of(values)
        if type(declare) is functools.partial and not declare.args and _is_standard(declare.func):
            declare, grid = declare.func, Grid(_unless_given(declare.keywords, grid) | grid.fixed, grid.axes)
        options = {"solver": solver, "time_limit": time_limit} | ({} if prove else {"gap": None})
        plan = cls(declare, checked_link(link), grid, engine, prove, options)
        plan._check_keywords()
        check_memory(grid, link.tx)  # before any axis is written out
        plan._check_links()
        check_memory(grid, plan.most_streams)
        if plan.is_standard:
            plan._check_arguments()
        return plan

    @functools.cached_property
    def is_standard(self) -> bool:
        """Whether `declare` is one of the five standard functions, and no argument hides in a Parameter."""
        others = (self.grid.telling_values(name) for name in self.grid if name not in LINK_SCALARS)
        return _is_standard(self.declare) and not any(hasattr(v, "is_dcp") for values in others for v in values)

    def link_at(self, point: Mapping[str, Any]) -> Link:
        changes = {name: value for name, value in point.items() if name in LINK_SCALARS}
        return replace(self.link, **changes) if changes else self.link

    def problem_at(self, point: Mapping[str, Any]) -> Problem | Solution:
        problem = self.declare(self.link_at(point), **_arguments(point))
        if not isinstance(problem, Problem | Solution):
            raise InputError(f"declare must return a Problem or a Solution, not {type(problem).__name__}")
        return problem

    def _check_keywords(self) -> None:
        for name in self.grid.axes.keys() & RESERVED:
            raise InputError(f"{name} cannot name an axis, because the result has its own {name}: use another keyword")
        try:
            signature = inspect.signature(self.declare)
        except (TypeError, ValueError):
            return
        given, parameters = [name for name in self.grid if name not in LINK_SCALARS], signature.parameters
        owner = getattr(self.declare, "__name__", "declare")
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            for name in {"gains_db", "order"}.intersection(given).difference(parameters):
                raise InputError(f"{name} has one value for each stream, so it cannot be swept: set it on the link")
            validation.known_keys(f"a sweep of {owner}", given, [*list(parameters)[1:], *LINK_SCALARS])
        try:
            signature.bind(self.link, **dict.fromkeys(given))
        except TypeError as error:
            raise InputError(f"{owner} cannot be called with a link and these keywords: {error}") from None

    @property
    def most_streams(self) -> int:
        return max(map(int, self.grid.telling_values("tx"))) if "tx" in self.grid else self.link.tx

    def _check_links(self) -> None:
        """Refuse a bad value of a link's field. A point with rx < tx is only marked."""
        first = self.grid.point(0)
        for name in self.grid:
            if name in LINK_SCALARS:
                for value in self.grid.telling_values(name):
                    self._roomy_link(first | {name: value})

    def _check_arguments(self) -> None:
        first = self.grid.point(0)
        link, arguments = self._roomy_link(first), _arguments(first)
        self.declare(link, **arguments)
        for name in arguments.keys() & self.grid.axes.keys():
            for value in self.grid.telling_values(name):
                self.declare(link, **arguments | {name: value})

    def _roomy_link(self, point: dict[str, Any]) -> Link:
        """The point's link, with enough receive antennas if that is all that it lacks."""
        tx, rx = (validation.whole(name, point.get(name, getattr(self.link, name)), 1) for name in ("tx", "rx"))
        return self.link_at(point | {"rx": max(tx, rx)} if self.link.channel is None else point)


def _arguments(point: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in point.items() if name not in LINK_SCALARS}


def _is_standard(function: Any) -> bool:
    return any(function is known for known in _STANDARD)


def _unless_given(keywords: Mapping[str, Any], grid: Grid) -> dict[str, Any]:
    for name in keywords.keys() & LINK_SCALARS:
        raise InputError(f"{name} is a field of the link: give it to sweep, not to functools.partial")
    return {name: value for name, value in keywords.items() if name not in grid}
