"""The outage and the objective against SNR: optimised, held fixed, uniform, and from the closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._declaration.outage_terms import mentions
from .._errors import InputError, VBlastError
from .._link.link import MAX_DB, Link
from .._outage.evaluation import evaluate
from .._problem.closed_form import ClosedForm, quiet_closed_form
from .._problem.problem import Problem
from .._progress import progress_bar
from .._results.solution import Solution
from .._validation import Floats

OPTIMISED, HELD, UNIFORM, CLOSED_FORM = "optimised at each SNR", "this allocation", "uniform", "closed form"
SECONDS_EACH = 2.0
"""The time limit of each further solve that a report makes."""
_OFFSETS_DB = np.arange(-15, 15.1, 2.5)


@dataclass(frozen=True)
class Curves:
    """NaN marks an SNR with no answer. `objective` is empty where the objective is itself an outage."""

    snr_db: Floats
    log_outage: dict[str, Floats]
    objective: dict[str, Floats]
    design: int
    """The place in `snr_db` of the problem's own SNR."""
    closed_form: ClosedForm | str
    """The closed form at that SNR, or why there is none."""


def minimises_an_outage(solution: Solution) -> bool:
    declaration = solution._declaration
    return mentions(declaration.objective, declaration.outage, declaration.stream_outage)


def trace_curves(solution: Solution, declare: Callable[[Link], Problem], options: dict[str, Any]) -> Curves:
    offsets = _OFFSETS_DB[np.abs(solution.link.snr_db + _OFFSETS_DB) <= MAX_DB]
    design = int(np.flatnonzero(offsets == 0)[0])
    links = [replace(solution.link, snr_db=solution.link.snr_db + offset) for offset in offsets]
    problems = [declare(link) for link in links]
    optima: list[Solution | None] = []
    with progress_bar("Solving at other SNRs", len(links)) as advance:
        for place, problem in enumerate(problems):
            problem._follow(problems[max(place - 1, 0)])
            optima.append(solution if place == design else solved(problem, options))
            advance(1)
    closed = [_closed_form(problem) for problem in problems]

    def values(results: list[Any], field: str) -> Floats:
        return np.array([getattr(result, field, math.nan) for result in results])

    def held(power: Floats, rate: Floats) -> Floats:
        return np.array([evaluate(link, power, rate, solution.model).log_system for link in links])

    objective = {}
    if minimises_an_outage(solution):
        outages = {OPTIMISED: values(optima, "log_outage"), CLOSED_FORM: values(closed, "log_outage")}
        outages[UNIFORM] = np.array([_uniform_outage(optimum) if optimum else math.nan for optimum in optima])
    else:
        objective = {OPTIMISED: values(optima, "objective"), CLOSED_FORM: values(closed, "objective")}
        outages = {UNIFORM: held(*_uniform(solution))}
        if isinstance(paper := closed[design], ClosedForm):
            outages[CLOSED_FORM] = held(paper.power, paper.rate)
    outages[HELD] = held(solution.power, solution.rate)
    return Curves(solution.link.snr_db + offsets, _drawable(outages), _drawable(objective), design, closed[design])


def solved(problem: Problem, options: dict[str, Any]) -> Solution | None:
    try:
        return problem.solve(**options)
    except VBlastError:
        return None


def _closed_form(problem: Problem) -> ClosedForm | str:
    try:
        return quiet_closed_form(problem._declaration)
    except InputError as error:
        return str(error)


def _uniform(solution: Solution) -> list[Floats]:
    """The same totals, with whatever is free spread evenly."""
    declaration = solution._declaration
    pairs = ((solution.power, declaration.power), (solution.rate, declaration.rate))
    return [value if quantity.is_constant() else np.full(len(value), value.mean()) for value, quantity in pairs]


def _uniform_outage(solution: Solution) -> float:
    power, rate = _uniform(solution)
    return evaluate(solution.link, power, rate, solution.model).log_system


def _drawable(curves: dict[str, Floats]) -> dict[str, Floats]:
    return {label: values for label, values in curves.items() if np.isfinite(values).any()}
