"""Benchmarking a formula, the paper's or the user's own, against the optimum over a range of SNR."""

import html
import itertools
import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from .. import _validation as validation
from .._declaration.declaration import Declaration
from .._errors import InfeasibleError, InputError
from .._link.link import Link, checked_link
from .._outage.logarithms import saturating_exp
from .._problem.closed_form import checked_recipe, quiet_closed_form
from .._problem.problem import Problem
from .._progress import progress_bar
from .._results.audit import try_allocation
from .._results.solution import Solution
from .._simulation.result import as_text, probability_text
from .._validation import Floats, read_only
from .strategies import Outcome, called, loss_db
from .user_formula import values_of

MAX_POINTS = 10_000
NO_ANSWER = "no answer"
_LARGEST_LOSS_DB = 128.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment:
    """A formula against the optimum. Each array has an entry for each of `snr_db`, and NaN where there is none."""

    snr_db: Floats
    broken: tuple[tuple[str, ...], ...]
    """At each SNR, the constraints that the formula breaks."""
    log_outage: Floats
    optimum_log_outage: Floats
    objective: Floats
    optimum_objective: Floats
    loss_db: Floats
    """The SNR that the formula wastes; NaN where it is infeasible."""
    tolerance_db: float
    notes: tuple[str, ...]
    _aims_at_outage: bool

    @property
    def outage(self) -> Floats:
        return read_only(saturating_exp(self.log_outage))

    @property
    def optimum_outage(self) -> Floats:
        return read_only(saturating_exp(self.optimum_log_outage))

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return read_only([not names for names in self.broken], bool)

    @property
    def safe_snr_db(self) -> tuple[tuple[float, float], ...]:
        """The runs of `snr_db`, as (first, last), over which the formula is feasible and within the tolerance."""
        points = zip(self.snr_db.tolist(), self.loss_db <= self.tolerance_db, strict=True)
        runs = ([snr for snr, _ in run] for safe, run in itertools.groupby(points, lambda point: point[1]) if safe)
        return tuple((run[0], run[-1]) for run in runs)

    def __repr__(self) -> str:
        return f"<Assessment: {self._verdict()}>"

    def __str__(self) -> str:
        columns = {"SNR (dB)": [f"{snr:g}" for snr in self.snr_db]}
        if not self._aims_at_outage:
            columns["objective"] = _cells(self.objective, "{:.5g}".format)
            columns["best objective"] = _cells(self.optimum_objective, "{:.5g}".format)
        columns["outage"] = _cells(self.log_outage, probability_text)
        columns["at the optimum"] = _cells(self.optimum_log_outage, probability_text)
        columns["loss (dB)"] = _cells(self.loss_db, "{:z.3f}".format)
        if not self.feasible.all():
            columns["breaks"] = [", ".join(n if n.isprintable() else repr(n) for n in names) for names in self.broken]
        return as_text([self._verdict()], [list(columns), *map(list, zip(*columns.values(), strict=True))], self.notes)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"

    def _verdict(self) -> str:
        runs = [f"at {low:g} dB" if low == high else f"from {low:g} to {high:g} dB" for low, high in self.safe_snr_db]
        return f"Feasible and within {self.tolerance_db:g} dB of the optimum {' and '.join(runs) or 'at no SNR tried'}"


class _Point(NamedTuple):
    broken: tuple[str, ...]
    log_outage: float = math.nan
    objective: float = math.nan
    loss_db: float = math.nan


def assess(
    declare: Callable[..., Problem],
    link: Link,
    *,
    power: Any = None,
    rate: Any = None,
    snr_db: ArrayLike | None = None,
    tolerance_db: float = 0.5,
    progress: bool = True,
    **arguments: Any,
) -> Assessment:
    """A formula's feasibility, its outage against the optimum, its loss in dB, and the SNRs where it is safe.

    `declare(link, **arguments)` makes the problem, as `apa` does. `power` and `rate` are the formulas for what it
    leaves free; with neither, the paper's closed form is assessed. Each is a function of the link that returns the
    streams' values in its unit, or a SymPy expression in the paper's notation: m, n, i (from 1), k, gamma_0, R and
    alpha, with rates in nats. `snr_db` defaults to the link's ± 20 dB.

    Where the objective is the outage, the loss is how much all the formula's powers must rise to reach the optimum's.
    Otherwise it is the SNR that the optimum can give up and still reach the formula's objective.

    >>> from vblast_opt import apa
    >>> assess(apa, Link(tx=2, rx=2, snr_db=20), power=[1.8, 0.2], snr_db=range(0, 61, 5), total_rate=2).safe_snr_db
    ((20.0, 60.0),)
    """
    if not callable(declare):
        raise InputError(f"declare must be a function of a link, such as apa, not {reprlib.repr(declare)}")
    snrs = _checked_snrs(checked_link(link).snr_db + np.arange(-20, 21, 2) if snr_db is None else snr_db)
    tolerance_db = validation.real("tolerance_db", tolerance_db, 0)

    def problem_on(moved: Link) -> Problem:
        problem = called(declare, moved, arguments)
        if not isinstance(problem, Problem):
            raise InputError(f"declare must return a Problem, not {reprlib.repr(problem)}")
        return problem

    points, optima = [], []
    with progress_bar("Assessing", len(snrs), validation.flag("progress", progress)) as advance:
        for moved in [replace(link, snr_db=snr) for snr in snrs]:
            problem = problem_on(moved)
            optima.append(_solved(problem))
            points.append(_assess_point(problem._declaration, power, rate, optima[-1], problem_on))
            advance(1)
    broken, log_outage, objective, loss = zip(*points, strict=True)
    return Assessment(
        snr_db=read_only(snrs),
        broken=broken,
        log_outage=read_only(log_outage),
        optimum_log_outage=read_only([best.log_outage if best else math.nan for best in optima]),
        objective=read_only(objective),
        optimum_objective=read_only([best.objective if best else math.nan for best in optima]),
        loss_db=read_only(loss),
        tolerance_db=tolerance_db,
        notes=_notes(snrs, optima),
        _aims_at_outage=problem._declaration.objective is problem.outage,
    )


def _checked_snrs(values: Any) -> list[float]:
    listed = list(itertools.islice(values, MAX_POINTS + 1)) if np.iterable(values) else [values]
    if not 1 <= len(listed) <= MAX_POINTS:
        raise InputError(f"snr_db must hold between 1 and {MAX_POINTS} values")
    return sorted({validation.real("snr_db", value) for value in listed})


def _solved(problem: Problem) -> Solution | None:
    try:
        return problem.solve()
    except InfeasibleError:
        return None


def _assess_point(
    declaration: Declaration, power: Any, rate: Any, best: Solution | None, problem_on: Callable[[Link], Problem]
) -> _Point:
    if power is None and rate is None:
        checked_recipe(declaration)
        try:
            closed = quiet_closed_form(declaration)
        except InputError:  # the problem has a closed form, but not at this SNR
            return _Point((NO_ANSWER,))
        powers, rates = closed.power, closed.rate
    else:
        powers, rates = values_of("power", power, declaration), values_of("rate", rate, declaration)
    if not np.isfinite([powers, rates]).all():
        return _Point((NO_ANSWER,))
    if negative := tuple(f"{name} >= 0" for name, values in (("power", powers), ("rate", rates)) if values.min() < 0):
        return _Point(negative)
    trial = try_allocation(declaration, powers, rates)
    point = _Point(trial.broken, trial.outages.log_system, trial.objective)
    if trial.broken or best is None:
        return point
    if declaration.objective is declaration.outage:
        outcome = Outcome(declaration.link, declaration.model, powers, rates, point.log_outage)
        return point._replace(loss_db=loss_db(outcome, best))
    return point._replace(loss_db=_snr_to_spare(best, trial.objective, problem_on))


def _snr_to_spare(best: Solution, objective: float, problem_on: Callable[[Link], Problem]) -> float:
    """The SNR is lowered through the gap, which leaves alone any rate that follows `snr_db`."""
    sign = 1 if best._declaration.sense == "minimize" else -1
    size = max(abs(objective), abs(best.objective))
    if not math.isfinite(objective):
        return math.inf
    if sign * (objective - best.objective) <= 1e-9 * size:
        return 0.0

    def shortfall(spared_db: float) -> float:
        solution = _solved(problem_on(replace(best.link, gap_db=best.link.gap_db + spared_db))) if spared_db else best
        return sign * (solution.objective - objective) / size if solution else 1.0

    near, far = 0.0, 1.0
    while shortfall(far) < 0:
        if far >= _LARGEST_LOSS_DB:
            return math.inf
        near, far = far, 2 * far
    return optimize.brentq(shortfall, near, far, xtol=1e-5)


def _notes(snrs: list[float], optima: list[Solution | None]) -> tuple[str, ...]:
    pairs = list(zip(snrs, optima, strict=True))
    cases = {
        "The problem itself is infeasible": [snr for snr, best in pairs if best is None],
        "The optimum is not proven, so the loss may be larger,": [
            snr for snr, best in pairs if best and best.status != "optimal"
        ],
    }
    return tuple(f"{text} at {', '.join(f'{snr:g}' for snr in found)} dB." for text, found in cases.items() if found)


def _cells(values: Floats, show: Callable[[float], str]) -> list[str]:
    return ["-" if math.isnan(value) else "inf" if value == math.inf else show(value) for value in values]
