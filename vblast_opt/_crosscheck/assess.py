"""Benchmarking a formula, the paper's or the user's own, against the optimum over a range of SNR."""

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
from .._declaration.declaration import Declaration, declaration_of
from .._errors import InfeasibleError, InputError
from .._link.link import Link, changed, checked_link
from .._notes import Note, Status, Topic
from .._outage.logarithms import saturating_exp
from .._problem.closed_form import checked_recipe, quiet_closed_form
from .._problem.problem import Problem, Solution, problem_from
from .._progress import progress_bar
from .._results.appraisal import RATE_TABLE, try_allocation
from .._tables import Sheet, Table
from .._text import probability_text
from .._validation import Floats, read_only
from .._warnings import held_warnings
from .strategies import Performance, called, loss_db
from .user_formula import values_of

MAX_POINTS = 10_000
NO_ANSWER = "no answer"
_LARGEST_LOSS_DB = 128.0
_SAME_OBJECTIVE = 1e-9  # relative; the solver does not tell objectives apart that are closer


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Assessment:
    """What `assess` found. Each array has an entry for each of `snr_db`, and NaN where there is none.

    Examples:
        >>> from vblast_opt import apa
        >>> assessment = assess(apa, Link(tx=2, rx=2, snr_db=20), power=1, snr_db=[10, 40], total_rate=2)
        >>> assessment.loss_db.round(1)
        array([0.7, 2.7])
    """

    snr_db: Floats
    """The SNRs that were tried, rising."""
    broken: tuple[tuple[str, ...], ...]
    """At each SNR, the constraints that the formula breaks."""
    log_outage: Floats
    """The natural logarithm of `outage`."""
    optimum_log_outage: Floats
    """The natural logarithm of `optimum_outage`."""
    objective: Floats
    """The problem's objective at the formula's allocation."""
    optimum_objective: Floats
    """The best objective."""
    loss_db: Floats
    """The SNR that the formula wastes; NaN where it is infeasible."""
    tolerance_db: float
    """The loss up to which the formula counts as safe."""
    notes: tuple[str, ...]
    """What a reader should know before quoting the numbers."""
    _aims_at_outage: bool

    @property
    def outage(self) -> Floats:
        """The outage of the formula's allocation."""
        return read_only(saturating_exp(self.log_outage))

    @property
    def optimum_outage(self) -> Floats:
        """The outage of the best allocation."""
        return read_only(saturating_exp(self.optimum_log_outage))

    @property
    def feasible(self) -> NDArray[np.bool_]:
        """Whether the formula keeps every constraint."""
        return read_only([not names for names in self.broken], bool)

    @property
    def safe_snr_db(self) -> tuple[tuple[float, float], ...]:
        """The runs of `snr_db`, as (first, last), over which the formula is feasible and within the tolerance."""
        points = zip(self.snr_db.tolist(), self.loss_db <= self.tolerance_db, strict=True)
        runs = ([snr for snr, _ in run] for safe, run in itertools.groupby(points, lambda point: point[1]) if safe)
        return tuple((run[0], run[-1]) for run in runs)

    def __repr__(self) -> str:
        return f"<Assessment: {self._headline()}>"

    def __str__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        columns = {"SNR (dB)": [f"{snr:g}" for snr in self.snr_db]}
        if not self._aims_at_outage:
            columns["objective"] = _cells(self.objective, "{:.5g}".format)
            columns["best objective"] = _cells(self.optimum_objective, "{:.5g}".format)
        columns["outage"] = _cells(self.log_outage, probability_text)
        columns["at the optimum"] = _cells(self.optimum_log_outage, probability_text)
        columns["loss (dB)"] = _cells(self.loss_db, "{:z.3f}".format)
        if not self.feasible.all():
            columns["breaks"] = [", ".join(names) for names in self.broken]
        return Sheet([self._headline()], [Table.of_columns(columns, left=())], self.notes)

    def _headline(self) -> str:
        runs = [f"at {low:g} dB" if low == high else f"from {low:g} to {high:g} dB" for low, high in self.safe_snr_db]
        return f"Feasible and within {self.tolerance_db:g} dB of the optimum {' and '.join(runs) or 'at no SNR tried'}"


class _FormulaPoint(NamedTuple):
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

    Where the objective is the outage, the loss is how much all the formula's powers must rise to reach the optimum's.
    Otherwise it is the SNR that the optimum can give up and still reach the formula's objective.

    Args:
        declare: A function that makes the problem from a link and `arguments`, as `apa` does.
        link: The link. Its SNR is set to each of `snr_db`; on a link with a budget, through the path loss.
        power: The formula for the powers, if the problem leaves them free. It is numbers in the link's unit, a
            function of the link that returns them, or a SymPy expression in the paper's notation: m, n, i (from 1),
            k, gamma_0, R (in nat/s/Hz) and alpha (1 is nominal).
        rate: The same for the rates. With neither formula, the paper's closed form is assessed.
        snr_db: The SNRs to try, in dB: by default the link's ± 20 dB, in steps of 2.
        tolerance_db: The loss, in dB, up to which the formula counts as safe.
        progress: Whether to show a bar during a long run.
        **arguments: Further keywords for `declare`.

    Returns:
        The formula and the optimum at each SNR. It prints as a table.

    Raises:
        InputError: If a formula is missing or has the wrong shape, or none is given and the paper has none.

    Examples:
        >>> from vblast_opt import apa
        >>> link = Link(tx=2, rx=2, snr_db=20)
        >>> assess(apa, link, power=[1.8, 0.2], snr_db=range(0, 61, 5), total_rate=2).safe_snr_db
        ((20.0, 60.0),)
    """
    if not callable(declare):
        raise InputError(f"declare must be a function of a link, such as apa, not {reprlib.repr(declare)}")
    snrs = _checked_snrs(checked_link(link).snr_db + np.arange(-20, 21, 2) if snr_db is None else snr_db)
    tolerance_db = validation.real("tolerance_db", tolerance_db, 0)

    points, optima = [], []
    with progress_bar("Assessing", len(snrs), validation.flag("progress", progress)) as advance:
        for moved in [changed(link, snr_db=snr) for snr in snrs]:
            if not isinstance(problem := called(declare, moved, arguments), Problem):
                raise InputError(f"declare must return a Problem, not {reprlib.repr(problem)}")
            optima.append(_solved(problem))
            points.append(_assess_point(declaration_of(problem), power, rate, optima[-1]))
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
        _aims_at_outage=declaration_of(problem).objective is problem.outage,
    )


def _checked_snrs(values: Any) -> list[float]:
    listed = list(itertools.islice(values, MAX_POINTS + 1)) if np.iterable(values) else [values]
    if not 1 <= len(listed) <= MAX_POINTS:
        raise InputError(f"snr_db must hold between 1 and {MAX_POINTS} values")
    return sorted({validation.real("snr_db", value) for value in listed})


def _solved(problem: Problem) -> Solution | None:
    try:
        with held_warnings():  # they are gathered in a note
            return problem.solve()
    except InfeasibleError:
        return None


def _assess_point(declaration: Declaration, power: Any, rate: Any, best: Solution | None) -> _FormulaPoint:
    if power is None and rate is None:
        checked_recipe(declaration)
        try:
            closed = quiet_closed_form(declaration)
        except InputError:  # the problem has a closed form, but not at this SNR
            return _FormulaPoint((NO_ANSWER,))
        powers, rates = closed.power, closed.rate
    else:
        powers, rates = values_of("power", power, declaration), values_of("rate", rate, declaration)
    if not np.isfinite([powers, rates]).all():
        return _FormulaPoint((NO_ANSWER,))
    table = declaration.rate_table
    if declaration.curves and table is not None and not np.isclose(rates[:, None], table.levels).any(axis=1).all():
        return _FormulaPoint((RATE_TABLE,))  # no code has such a rate, so it has no outage
    if negative := tuple(f"{name} >= 0" for name, values in (("power", powers), ("rate", rates)) if values.min() < 0):
        return _FormulaPoint(negative)
    performance = Performance(declaration.link, declaration.model, powers, rates, math.nan, declaration.curves)
    performance = performance.refitted()
    appraisal = try_allocation(replace(declaration, link=performance.link), powers, rates)
    point = _FormulaPoint(appraisal.broken, appraisal.outages.log_system, appraisal.objective)
    if appraisal.broken or best is None:
        return point
    if declaration.objective is declaration.outage:
        return point._replace(loss_db=loss_db(performance, best))
    return point._replace(loss_db=_snr_to_spare(best, appraisal.objective))


def _snr_to_spare(best: Solution, objective: float) -> float:
    """The problem is not declared again, so that a rate which follows `snr_db` stays as it is."""
    declaration = declaration_of(best)
    sign = declaration.sign
    size = max(abs(objective), abs(best.objective))
    if not math.isfinite(objective):
        return math.inf
    if sign * (objective - best.objective) <= _SAME_OBJECTIVE * size:
        return 0.0

    def shortfall(spared_db: float) -> float:
        weaker = changed(declaration.link, snr_db=declaration.link.snr_db - spared_db)
        solution = _solved(problem_from(replace(declaration, link=weaker))) if spared_db else best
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
            snr for snr, best in pairs if best and best.status != Status.OPTIMAL
        ],
    }
    listed = {text: ", ".join(f"{snr:g}" for snr in found) for text, found in cases.items() if found}
    notes = [Note(f"{text} at {where} dB.", Topic.PROOF) for text, where in listed.items()]
    troubles = {snr: note for snr, best in pairs if best for note in best.notes if getattr(note, "is_trouble", False)}
    if troubles:
        where, last = ", ".join(f"{snr:g}" for snr in troubles), max(troubles)
        notes.append(Note(f"The optimum comes with a warning at {where} dB. At {last:g} dB: {troubles[last]}"))
    return tuple(notes)


def _cells(values: Floats, show: Callable[[float], str]) -> list[str]:
    return ["-" if math.isnan(value) else "inf" if value == math.inf else show(value) for value in values]
