"""The outage and the objective against SNR: optimised, held fixed, uniform, and from the closed form."""

import math
import time
from dataclasses import dataclass

import numpy as np

from .._declaration.declaration import Declaration, declaration_of
from .._declaration.recipes import on_link
from .._errors import VBlastError
from .._link.link import changed
from .._link.parts import parts_of
from .._link.units import MAX_DB
from .._plots.baselines import SECONDS_EACH, Achieved, closed_form_of, closed_form_performance, uniform_performance
from .._plots.chart import UNIFORM, Route
from .._problem.closed_form import ClosedForm
from .._problem.problem import Solution, problem_from
from .._progress import progress_bar
from .._results.summary import free_quantities, is_uniform
from .._validation import Floats

OPTIMISED, HELD, CLOSED_FORM = "optimum", "this allocation", Route.CLOSED_FORM.value
# Coarse to fine, so that the curves still span their range if the time runs out.
_OFFSETS_DB = (0.0, -5, 5, -10, 10, -15, 15, -2.5, 2.5, -7.5, 7.5, -12.5, 12.5)
_SECONDS_IN_ALL = 30.0


@dataclass(frozen=True)
class SnrCurves:
    offsets_db: Floats
    """From the link's own SNR, rising."""
    points: list[dict[str, Achieved]]
    """At each SNR, those of the four that exist."""
    closed_form: ClosedForm | None
    """At the link's own SNR."""

    @property
    def own(self) -> dict[str, Achieved]:
        return self.points[int(np.flatnonzero(self.offsets_db == 0)[0])]

    def values(self, name: str, quantity: str) -> Floats:
        return np.array([point.get(name, Achieved()).value(quantity) for point in self.points])


def trace_curves(solution: Solution, solver: str) -> SnrCurves:
    declaration = declaration_of(solution)
    points: dict[float, dict[str, Achieved]] = {}
    offsets = [offset for offset in _OFFSETS_DB if abs(solution.link.snr_db + offset) <= MAX_DB]
    deadline = time.monotonic() + _SECONDS_IN_ALL
    with progress_bar("Solving at other SNRs", len(offsets)) as advance:
        for offset in offsets:
            if not points or time.monotonic() < deadline:
                points[offset] = _point(solution, offset, solver)
            advance(1)
    return SnrCurves(
        np.array(sorted(points)), [points[offset] for offset in sorted(points)], closed_form_of(declaration)
    )


def _point(solution: Solution, offset_db: float, solver: str) -> dict[str, Achieved]:
    link = changed(solution.link, snr_db=solution.link.snr_db + offset_db) if offset_db else solution.link
    declaration = on_link(declaration_of(solution), link)
    held = declaration.outages(solution.power, solution.rate).log_system
    found = {HELD: Achieved(held, math.nan, solution.rate.sum())}
    if optimum := _solved(declaration, solver) if offset_db else solution:
        found[OPTIMISED] = Achieved.of(optimum)
        if link.tx > 1 and free_quantities(declaration) and not is_uniform(declaration):
            found[UNIFORM] = uniform_performance(declaration, optimum.power, optimum.rate)
    if closed_form := closed_form_performance(declaration):
        found[CLOSED_FORM] = closed_form
    parts = parts_of(link)
    for name, performance in found.items():
        log_outage = performance.log_outage
        if parts.accuracy == "sampled" and log_outage <= 0 and parts.beyond_reach(math.exp(log_outage)):
            found[name] = performance._replace(log_outage=math.nan)
    return found


def _solved(declaration: Declaration, solver: str) -> Solution | None:
    gap = 1e-3 if declaration.rate_table else None
    try:
        return problem_from(declaration).solve(solver, gap=gap, time_limit=SECONDS_EACH)
    except VBlastError:
        return None
