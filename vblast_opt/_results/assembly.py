"""Checking the solvers' optimum, and giving it as a `Result`."""

import math
from typing import Any

import numpy as np

from .._declaration.declaration import distinct_names
from .._declaration.outage_terms import tightest_bounds
from .._declaration.translation import Translation
from .._errors import SolverError
from .._notes import Note, Status, Topic
from .._outage.logarithms import saturating_exp
from .._solvers.conic.expressions import dense
from .._solvers.discrete.table_search import Optimum
from .._solvers.local.multipliers import kkt_residuals
from .._solvers.proof.gap import objective_size
from .._solvers.task import FEASIBLE, OPTIMAL_GAP
from .audit import audit
from .remarks import multiplier_notes, outage_notes, proof_notes
from .result import LARGEST_EXPONENT, Result
from .sensitivity import robustness, user_multipliers

_STATIONARY = 1e-6  # the KKT residual up to which a point counts as a local optimum


def assemble(translation: Translation, optimum: Optimum) -> Result:
    declaration, task, outcome = translation.declaration, optimum.task, optimum.outcome
    kkt, table = kkt_residuals(task, outcome.point), declaration.rate_table
    if not kkt.feasibility <= FEASIBLE:
        raise SolverError(f"the best allocation found breaks a constraint by {kkt.feasibility:.1e} of its size")
    power, rate = translation.allocation(optimum)
    outages = declaration.outages(power, rate)
    exact = outages if declaration.model == "exact" else declaration.outages(power, rate, "exact")
    duals = translation.compiled.duals(kkt.point.duals)
    audited = audit(translation, optimum, power, rate, outages, duals)
    multipliers = user_multipliers(translation, kkt.point, duals, audited.limits)
    power_sensitivity, rate_sensitivity = robustness(task, outcome.point.x, outages.log_hazards)
    gap, gap_notes = _gap(translation, optimum)
    is_stationary = table is None and max(kkt.stationarity, kkt.complementarity) <= _STATIONARY
    unproven = Status.LOCALLY_OPTIMAL if is_stationary else Status.FEASIBLE
    parameters = declaration.parameters
    continuous = None if optimum.continuous is None else float(translation.user_objective(optimum.continuous))
    result = Result(
        link=declaration.link,
        model=declaration.model,
        power=power,
        rate=rate,
        stream_outage=saturating_exp(outages.log_streams),
        outage=float(saturating_exp(outages.log_system)),
        log_outage=outages.log_system,
        exact_outage=float(saturating_exp(exact.log_system)),
        objective=math.exp(-audited.cost) if declaration.is_throughput else translation.sign * audited.cost + 0.0,
        multipliers=multipliers.absolute,
        effects=multipliers.relative,
        power_sensitivity=power_sensitivity,
        rate_sensitivity=rate_sensitivity,
        status=Status.OPTIMAL if gap <= OPTIMAL_GAP else unproven,
        gap=gap,
        residuals={name: getattr(kkt, name) for name in ("feasibility", "stationarity", "complementarity")},
        variables=_by_name(translation.convex.variables, audited.variables),
        parameters=_by_name(parameters, [parameter.value for parameter in parameters]),
        mcs=None if table is None else table.indices(rate),
        continuous_objective=continuous,
        _declaration=declaration,
    )
    limited = [stream for stream in tightest_bounds(translation.bounds) if stream is not None]
    is_settled = outcome.point.polished and (table is not None or result.status != Status.FEASIBLE)
    vars(result)["notes"] = (  # they are written from the finished numbers
        *multiplier_notes(result, is_settled or outcome.point.value == -np.inf, kkt),
        *gap_notes,
        *proof_notes(translation, outcome, result),
        *outage_notes(result, exact, limited),
    )
    return result


def _gap(translation: Translation, optimum: Optimum) -> tuple[float, list[Note]]:
    task, goal, value, bound = optimum.task, translation.goal, optimum.outcome.point.value, optimum.outcome.bound
    if bound >= value:
        return 0.0, []
    if task.logarithmic or (goal is not None and not goal.shifts.any()):
        log_ratio = abs(translation.log_objective_size(value) - translation.log_objective_size(bound))
        return math.expm1(log_ratio) if log_ratio < LARGEST_EXPONENT else math.inf, []
    objective, limit = float(translation.user_objective(value)), float(translation.user_objective(bound))
    distance, size = abs(objective - limit), min(abs(objective), abs(limit))
    if not math.isfinite(distance) or distance == 0:
        return distance, []
    is_wide = goal is None and distance > OPTIMAL_GAP * size
    if is_wide and (floor := objective_size(task, optimum.outcome.point)) > abs(value):
        note = f"The objective is about 0 against its terms, so the optimality gap is relative to {floor:.3g} instead."
        return distance / floor, [Note(note, Topic.PROOF)]
    return distance / size if objective * limit > 0 else math.inf, []


def _by_name(leaves: list[Any], values: list[Any]) -> dict[str, Any]:
    return dict(zip(distinct_names(leaves), map(dense, values), strict=True))
