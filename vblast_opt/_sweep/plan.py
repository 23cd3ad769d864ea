"""What a sweep is to do, checked before any of it is done."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._errors import InputError
from .._link.link import SCALAR_FIELDS, Link, changed
from .._outage.choice import outage_model
from .._problem.problem import Problem, Solution
from .._results.solving import TIME_LIMIT, checked_effort
from .._solvers.conic.backend import checked_solver
from .._warnings import held_warnings
from .dataset import RESERVED
from .grid import CONTINUOUS, Grid
from .memory import check_memory
from .subject import Subject, subject_of


@dataclass(frozen=True, eq=False)
class Plan:
    subject: Subject
    grid: Grid
    engine: str
    prove: bool
    solve_options: dict[str, Any]

    @classmethod
    def of(
        cls,
        declare: Any,
        link: Link | None,
        values: Mapping[str, Any],
        *,
        engine: str = "auto",
        prove: bool = False,
        time_limit: float | None = TIME_LIMIT,
        solver: str = "CLARABEL",
    ) -> "Plan":
        subject = subject_of(declare, link)
        engine = validation.one_of("engine", engine, ("auto", "batched", "cvxpy"))
        prove = validation.flag("prove", prove)
        checked_effort(None, time_limit)
        checked_solver(solver)
        grid = Grid.of(
            values, [name for name, shape in subject.array_shapes.items() if _has_shape(values.get(name), shape)]
        )
        for name in grid.axes.keys() & RESERVED:
            raise InputError(f"{name} cannot name an axis, because the result has its own {name}: use another keyword")
        subject.check_keywords(list(grid))
        grid = replace(grid, fixed={name: v for name, v in subject.defaults.items() if name not in grid} | grid.fixed)
        check_memory(grid, subject.link.tx)  # before any axis is written out
        grid = grid.batching({*(name for name in CONTINUOUS if name in SCALAR_FIELDS), *(subject.batched or ())})
        options = {"solver": solver, "time_limit": time_limit} | ({} if prove else {"gap": None})
        plan = cls(subject, grid, engine, prove, options)
        with held_warnings():
            plan._check_values()
        check_memory(grid, plan.most_streams)
        return plan

    def link_at(self, point: Mapping[str, Any]) -> Link:
        return changed(self.subject.link, **{name: value for name, value in point.items() if name in SCALAR_FIELDS})

    def problem_at(self, point: Mapping[str, Any]) -> Problem | Solution:
        problem = self.subject.declare(self.link_at(point), **arguments_of(point))
        if not isinstance(problem, Problem | Solution):
            raise InputError(f"declare must return a Problem or a Solution, not {type(problem).__name__}")
        return problem

    def solution_at(self, point: Mapping[str, Any]) -> Solution:
        declared = self.problem_at(point)
        return declared.solve(**self.solve_options) if isinstance(declared, Problem) else declared

    @property
    def most_streams(self) -> int:
        return max(map(int, self.grid.telling_values("tx"))) if "tx" in self.grid else self.subject.link.tx

    def _check_values(self) -> None:
        """Refuse a value that no point can take. A point with rx < tx is only marked."""
        first, is_known = self.grid.point(0), self.subject.batched is not None
        link, arguments = self._roomy_link(first), arguments_of(first)
        if is_known:
            self.subject.declare(link, **arguments)
        for name in self.grid.axes:
            for value in self.grid.telling_values(name):
                if name in SCALAR_FIELDS:
                    other = self._roomy_link(first | {name: value})
                    # A batch is declared only at its first point, so what its others cannot take must show here.
                    if (name == "tx" and self.subject.has_fixed_size) or (is_known and name in self.grid.inner):
                        declaration = declaration_of(self.subject.declare(other, **arguments))
                        if declaration.curves is not None:
                            outage_model(other, declaration.model, declaration.curves)
                elif is_known and not (name in self.grid.inner and value == first[name]):
                    self.subject.declare(link, **arguments | {name: value})

    def _roomy_link(self, point: dict[str, Any]) -> Link:
        """The point's link, with enough receive antennas if that is all that it lacks."""
        link = self.subject.link
        tx, rx = (validation.whole(name, point.get(name, getattr(link, name)), 1) for name in ("tx", "rx"))
        return self.link_at(point | {"rx": tx} if rx < tx and point.keys() & {"tx", "rx", "receiver"} else point)


def arguments_of(point: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in point.items() if name not in SCALAR_FIELDS}


def _has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    try:
        return hasattr(value, "__len__") and len(value) == shape[0] and np.shape(value) == shape
    except ValueError:  # ragged, which the parameter then refuses
        return False
