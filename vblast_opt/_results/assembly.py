"""Checking a solver's point, and stating it as a `Solution`."""

import math
from typing import Any

import numpy as np

from .._declaration.declaration import dense
from .._declaration.translation import Translation
from .._errors import SolverError
from .._outage.evaluation import evaluate
from .._outage.logarithms import saturating_exp
from .._solvers.discrete.table_search import Optimum
from .._solvers.local.multipliers import Audit, audit
from .._solvers.search import Outcome
from .._solvers.task import FEASIBLE, OPTIMAL_GAP, Task
from .._validation import Floats
from .channel_check import check_on_channel
from .sensitivity import robustness, user_multipliers
from .solution import Solution

_STATIONARY = 1e-6
_MODELS_DIFFER = 0.1
_TIGHT = 1e-6


def assemble(translation: Translation, optimum: Optimum, timed_out: bool) -> Solution:
    declaration, link = translation.declaration, translation.declaration.link
    task, outcome, table = optimum.task, optimum.outcome, declaration.rate_table
    checked = audit(task, outcome.point)
    if not checked.feasibility <= FEASIBLE:
        raise SolverError(f"the best allocation found breaks a constraint by {checked.feasibility:.1e} of its size")
    power, nats = task.allocation(outcome.point.x)
    rate = declaration.rate.value if declaration.rate.is_constant() else nats / translation.nats_per_unit
    rate = rate if table is None else table.levels[optimum.indices]
    outages = evaluate(link, power, rate, declaration.model)
    exact = outages if declaration.model == "exact" else evaluate(link, power, rate, "exact")
    log_exact = exact.log_system
    outage, stream_outage = float(saturating_exp(outages.log_system)), saturating_exp(outages.log_streams)

    values = translation.compiled.variable_values(outcome.point.x)
    named = [(declaration.power, power), (declaration.rate, rate), (declaration.outage, outage)]
    named += [(declaration.stream_outage, stream_outage), *zip(translation.convex.variables, values, strict=True)]
    for variable, value in named:
        if not variable.is_constant():
            variable.save_value(np.array(value))
    objective = _objective(translation)
    multipliers = user_multipliers(translation, checked.point, objective)
    continuous = None if optimum.continuous is None else _user_objective(translation, optimum.continuous)
    notes = [] if table is None else [_table_note(objective, continuous)]
    gap = _gap(translation, task, outcome, objective, notes)
    if timed_out and gap > _TIGHT:
        notes.append("The time limit ended the search; a longer time_limit may narrow the gap or find a better point.")
    stationary = table is None and max(checked.stationarity, checked.complementarity) <= _STATIONARY
    own_bound = task.rows.masks[~task.rows.minimized & (task.rows.masks.sum(axis=1) == 1)].any(axis=0)
    limited = {int(stream): math.exp(exact.log_streams[stream]) for stream in np.flatnonzero(own_bound)}
    channel = check_on_channel(link, power, rate, float(saturating_exp(log_exact)), limited)
    notes += _accuracy_notes(checked, outcome.point.polished or outcome.point.value == -np.inf)
    notes += _outage_notes(declaration.model, outages.log_system, log_exact, power, rate)
    if outcome.rival is not None:
        notes.append(_rival_note(translation, outcome, objective))
    power_sensitivity, rate_sensitivity = robustness(translation, power, nats)
    return Solution(
        link=link,
        model=declaration.model,
        power=power,
        rate=rate,
        stream_outage=stream_outage,
        outage=outage,
        log_outage=outages.log_system,
        exact_outage=float(saturating_exp(log_exact)),
        objective=objective,
        multipliers=multipliers.absolute,
        effects=multipliers.relative,
        power_sensitivity=power_sensitivity,
        rate_sensitivity=rate_sensitivity,
        status="optimal" if gap <= OPTIMAL_GAP else "locally_optimal" if stationary else "feasible",
        gap=gap,
        residuals={name: getattr(checked, name) for name in ("feasibility", "stationarity", "complementarity")},
        variables=_by_name(translation.convex.variables),
        parameters=_by_name(translation.parameters),
        mcs=None if table is None else table.indices(rate),
        continuous_objective=continuous,
        counted_outage=channel.counted_outage,
        counted_interval=channel.counted_interval,
        notes=(*notes, *channel.notes),
        _declaration=declaration,
    )


def _user_objective(translation: Translation, value: float) -> float:
    """The objective as the user wrote it, from the solvers' own."""
    goal, sign = translation.goal, 1 if translation.declaration.sense == "minimize" else -1
    if goal is None:
        return sign * value
    outage = saturating_exp(translation.scale_of(goal).log_outage(value))
    return sign * float(goal.factors.max() * outage + goal.shifts.max())


def _objective(translation: Translation) -> float:
    """Evaluated by cvxpy on the user's own expression."""
    objective = translation.declaration.objective
    assert objective is not None
    with np.errstate(all="ignore"):
        values = np.asarray(objective.value, float)
    if np.isnan(values).any():
        raise SolverError("the objective is not defined at the best allocation found")
    return float(values.max() if translation.declaration.sense == "minimize" else values.min())


def _gap(translation: Translation, task: Task, outcome: Outcome, objective: float, notes: list[str]) -> float:
    goal, value = translation.goal, outcome.point.value
    if value == -np.inf:
        return 0.0
    if goal is not None and not goal.shifts.any():
        scale = translation.scale_of(goal)
        return max(float(saturating_exp(scale.log_outage(value) - scale.log_outage(outcome.bound))) - 1, 0.0)
    bound = _user_objective(translation, outcome.bound)
    distance, size = abs(objective - bound), min(abs(objective), abs(bound))
    if not math.isfinite(distance) or distance == 0:
        return distance
    terms = float(np.abs(task.program.cost) @ task.scale(outcome.point.x) + abs(task.program.offset))
    if abs(objective) <= 1e-6 * terms and distance > 1e-6 * size:
        notes.append(f"The objective is about 0, so the gap is relative to the size of its terms, {terms:.3g}.")
        return distance / terms
    return distance / size if objective * bound > 0 else math.inf


def _accuracy_notes(checked: Audit, polished: bool) -> list[str]:
    notes = []
    if not polished:
        notes.append(
            "The optimum lies where a constraint has no derivative, or Newton's method did not settle. The allocation "
            f"and the multipliers are as the convex solver left them, with a stationarity residual of "
            f"{checked.stationarity:.0e}."
        )
    if checked.degenerate:
        notes.append(
            "Some binding constraints repeat one another, so their multipliers are not unique. An inequality's is what "
            "loosening it alone gains; tightening it, or moving an equality, can cost more."
        )
    return notes


def _outage_notes(model: str, log_outage: float, log_exact: float, power: Floats, rate: Floats) -> list[str]:
    notes = []
    if starved := np.flatnonzero((rate > 0) & (power <= 0)).tolist():
        notes.append(f"Stream {starved[0]} carries a rate with no power, so it is always in outage.")
    elif model == "approx" and log_outage > log_exact + math.log1p(_MODELS_DIFFER):
        ratio = float(saturating_exp(log_outage - log_exact))
        notes.append(
            f"The approximate model is more than 10 % off here: it gives {ratio:.3g} times this allocation's exact "
            f'outage, {math.exp(log_exact):.4g}. Use model="exact".'
        )
    return notes


def _table_note(objective: float, continuous: float | None) -> str:
    note = "The multipliers are those of the problem that remains once these rates are fixed."
    if not continuous:
        return note
    cost = 100 * abs(objective / continuous - 1)
    return f"{note} Against continuous rates, the table costs {cost:.3g} % of the objective."


def _rival_note(translation: Translation, outcome: Outcome, objective: float) -> str:
    assert outcome.rival is not None
    best, rival = outcome.point, outcome.rival
    task = translation.task
    now, other = task.rate.read(best.x) > 0, task.rate.read(rival.x) > 0
    changes = [
        f"stream{'s' * (len(streams) > 1)} {', '.join(map(str, streams))} {state}"
        for state, streams in (("on", np.flatnonzero(other & ~now)), ("off", np.flatnonzero(now & ~other)))
        if len(streams)
    ]
    if translation.goal is None:
        loss = (rival.value - best.value) / (abs(objective) or 1.0)
    else:
        scale = translation.scale_of(translation.goal)
        loss = math.expm1(scale.log_outage(rival.value) - scale.log_outage(best.value))
    return (
        f"Another on/off pattern is nearly as good: with {' and '.join(changes)}, the objective is "
        f"{100 * max(loss, 0.0):.2g} % worse. The allocation and the multipliers jump where the two change places."
    )


def _by_name(leaves: list[Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for leaf in leaves:
        values[f"{leaf.name()}#{leaf.id}" if leaf.name() in values else leaf.name()] = dense(leaf.value)
    return values
