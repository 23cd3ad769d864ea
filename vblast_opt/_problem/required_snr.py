"""The SNR at which a problem's least outage meets a target."""

import math

import numpy as np

from .. import _validation as validation
from .._declaration.declaration import Declaration, declaration_of
from .._declaration.outage_terms import read_objective
from .._declaration.recipes import on_link
from .._errors import InfeasibleError, InputError
from .._link.link import changed
from .._link.parts import parts_of
from .._link.refitting import first_link, follows_answer
from .._link.units import MAX_DB, NEPERS_PER_DB
from .._results.channel_check import suspended
from .._results.result import Result
from .._results.solving import TIME_LIMIT, Memory, checked_effort, find_result, solve
from .._roots import increasing_root
from .._solvers.task import OPTIMAL_GAP, Infeasible
from .._validation import Floats
from .._warnings import held_warnings, warn
from .problem import Problem, Solution, checked_problem, solution_from

_SETTLED = 1e-8  # in the log outage, or in dB where the outage jumps
_FLOOR_DB, _FLOOR_FALL = 30.0, 1e-6  # the outage is on a floor if that much more SNR lowers it by less than this part
_AMPLE_DB = 200.0  # constraints that fail even here do not fail for lack of SNR
_JUMP = 0.1  # a refitted link's outage may jump by less than this part


@validation.checks_keywords
def required_snr(
    problem: Problem,
    max_outage: float,
    *,
    solver: str = "CLARABEL",
    gap: float | None = OPTIMAL_GAP,
    time_limit: float | None = TIME_LIMIT,
) -> float:
    """The SNR at which a problem's optimised outage equals a target. The problem is left as it is.

    On a budget link the path loss is what varies, so `link.snr_db` less the answer is the link's margin. Where the
    problem's optimum is not proven, the answer is enough but may not be the least.

    Args:
        problem: A problem that minimises an outage, such as `apra` or `uniform`, with any constraints or rate table.
        max_outage: The target for that outage, a probability.
        solver: As for `Problem.solve`.
        gap: As for `Problem.solve`.
        time_limit: Seconds for each of about ten solves; None for no limit.

    Returns:
        The link's `snr_db`, in dB.

    Raises:
        InputError: If the problem does not minimise an outage, or sends nothing.
        InfeasibleError: If no SNR is enough. Its `limit` is the floor that the outage settles on.

    Examples:
        >>> from vblast_opt import Link, apa, uniform
        >>> link = Link(tx=2, rx=2, snr_db=20)
        >>> round(required_snr(uniform(link, total_rate=2), 1e-3), 2), round(required_snr(apa(link, 2), 1e-3), 2)
        (32.35, 29.95)
    """
    return solution_at_required_snr(problem, max_outage, solver=solver, gap=gap, time_limit=time_limit).link.snr_db


def solution_at_required_snr(
    problem: Problem,
    max_outage: float,
    *,
    solver: str = "CLARABEL",
    gap: float | None = OPTIMAL_GAP,
    time_limit: float | None = TIME_LIMIT,
) -> Solution:
    declaration, target = declaration_of(checked_problem(problem)), validation.probability("max_outage", max_outage)
    if not declaration.minimizes_outage:
        raise InputError("required_snr needs a problem that minimises an outage, such as uniform, apa, ara or apra")
    search = _SnrSearch(declaration, target, solver, gap, time_limit)
    with held_warnings(), suspended():
        increasing_root(search.margin, np.array(problem.link.snr_db), _SETTLED)
    snr_db = min(snr_db for snr_db, margin in search.margins.items() if margin > -_SETTLED)
    if search.margins[snr_db] > _JUMP:
        warn(f"At {snr_db:.6g} dB the outage is well below max_outage, but with any less SNR the problem fails it.")
    return solution_from(search.solve(snr_db))


class _SnrSearch:
    def __init__(
        self, declaration: Declaration, target: float, solver: str, gap: float | None, seconds: float | None
    ) -> None:
        declaration.require_parameter_values()
        self._declaration, self._target, self._solver, self._limits = declaration, target, solver, (gap, seconds)
        self._streams = read_objective(declaration, declaration.sense, declaration.objective).streams
        link = first_link(declaration.link, {None: target})
        if follows_answer(link) and parts_of(link).accuracy == "sampled":  # one set of draws, fit for the target
            link = changed(link, draws=parts_of(link).channel.sample_count, fit_outage=None)
        self._link, self._memory = link, Memory()
        self.margins: dict[float, float] = {}
        """ln(target / outage) at each SNR that was tried; −∞ where the constraints fail."""

    def solve(self, snr_db: float, explains: bool = True) -> Result:
        declaration = on_link(self._declaration, changed(self._link, snr_db=snr_db))
        run = solve if explains else find_result
        return run(declaration, self._solver, checked_effort(*self._limits), self._memory)

    def margin(self, point: Floats) -> tuple[Floats, Floats]:
        """With the slope of the secant from the last SNR. The first is that of a diversity order of 1."""
        snr_db, before = float(np.clip(point, -MAX_DB, MAX_DB)), dict(self.margins)
        must_be_feasible = snr_db > _AMPLE_DB and max(before.values(), default=-math.inf) < 0
        try:
            margin = math.log(self._target) - self._log_outage(self.solve(snr_db, explains=must_be_feasible))
        except Infeasible:
            margin = -math.inf
        self.margins[snr_db] = margin
        if max(self.margins.values()) < -_SETTLED:
            self._refuse_floor(snr_db, before)
        last = next(reversed(before), None)
        if last is None:
            return np.array(margin), np.array(NEPERS_PER_DB)
        if abs(snr_db - last) < _SETTLED and max(self.margins.values()) > -_SETTLED:
            return np.array(0.0), np.array(1.0)
        with np.errstate(all="ignore"):
            slope = np.divide(margin - before[last], snr_db - last)
        return np.array(margin), np.array(slope if 0 < slope < np.inf else np.nan)

    def _log_outage(self, result: Result) -> float:
        if not result.rate[slice(None) if self._streams is None else self._streams].any():
            raise InputError("this problem's outage is 0 at every SNR, since nothing has to be sent")
        if self._streams is None:
            return result.log_outage
        return float(declaration_of(result).outages(result.power, result.rate).log_streams[self._streams].max())

    def _refuse_floor(self, snr_db: float, before: dict[float, float]) -> None:
        margin = self.margins[snr_db]
        lower = [found for tried, found in before.items() if tried <= snr_db - _FLOOR_DB and found > -math.inf]
        is_near_one = margin < math.log(self._target) + _FLOOR_FALL
        has_settled = bool(lower) and margin < max(lower) + _FLOOR_FALL and not is_near_one
        if has_settled or snr_db >= MAX_DB:
            floor = self._target * math.exp(-max(self.margins.values()))
            within = f" up to {MAX_DB:g} dB" if snr_db >= MAX_DB else ""
            doubt = "" if self._memory.is_proven else ", and it is not proven that no allocation does better"
            finding = f"no SNR{within} brings the outage down to {self._target:g}; the least found is {floor:.6g}"
            raise InfeasibleError(f"infeasible: {finding}{doubt}", ("max_outage",), floor)
