"""Multipliers in the user's units, and the paper's robustness measure δ."""

from typing import NamedTuple

import numpy as np

from .._declaration.compiled import RATE_SIGN
from .._declaration.outage_terms import EQUALITY, INEQUALITY
from .._declaration.translation import Translation
from .._outage.choice import outage_model
from .._outage.logarithms import log_sum_exp, saturating_exp
from .._solvers.task import Point
from .._validation import Floats


class Multipliers(NamedTuple):
    absolute: dict[str, Floats]
    relative: dict[str, Floats]


def user_multipliers(translation: Translation, point: Point, objective: float) -> Multipliers:
    """The cvxpy variables must hold the solution's values."""
    log_absolute, log_relative = _log_slopes(translation, point.value, objective)
    constraints, signs, log_duals, sizes = translation.convex.constraints, {}, {}, {}
    for name, dual in translation.compiled.duals(point.duals).items():
        constraint = constraints.get(name)
        if constraint is not None and type(constraint) in (INEQUALITY, EQUALITY):
            left, right = constraint.args
            constant_left = left.is_constant() and not right.is_constant()
            dual = -dual if constant_left and type(constraint) is EQUALITY else dual
            sizes[name] = (left if constant_left else right).value
        signs[name], log_duals[name] = np.sign(dual), _log(np.abs(dual))
    if RATE_SIGN in log_duals:
        log_duals[RATE_SIGN] = _log_silence_duals(translation, point, log_duals[RATE_SIGN])
        signs[RATE_SIGN] = np.ones(len(log_duals[RATE_SIGN]))

    start = 0
    for name, (term, probabilities, shape) in translation.bounds.items():
        rows = slice(start, start := start + len(probabilities))
        log_slope = translation.scale_of(term).log_derivative(translation.task.rows.log_bounds[rows])
        log_dual = _log(point.outage_duals[rows]) - log_slope - np.log(term.factors)
        log_duals[name] = np.reshape(log_sum_exp(log_dual) if term.worst else log_dual, shape)
        signs[name] = np.ones(shape)
        sizes[name] = np.reshape((probabilities * term.factors)[: 1 if term.worst else None], shape)

    names = [*translation.declaration.constraints, *translation.convex.free]
    absolute = {name: signs[name] * saturating_exp(log_duals[name] + log_absolute) + 0.0 for name in names}
    relative = {
        name: signs[name] * saturating_exp(log_duals[name] + _log(np.abs(sizes.get(name, 0.0))) + log_relative) + 0.0
        for name in names
    }
    return Multipliers(absolute, relative)


def robustness(translation: Translation, power: Floats, nats: Floats) -> tuple[Floats, Floats]:
    """δ = |∂ ln P / ∂ ln u| for u each stream's power, and for u its rate (equation 37)."""
    streams, link = translation.task.model, translation.declaration.link
    log_sum, sending = log_sum_exp(streams.log_hazards(power, nats)), nats > 0
    if not np.isfinite(log_sum):
        return np.zeros(len(power)), np.zeros(len(power))
    scale = outage_model(link, translation.declaration.model).system_scale
    nats = np.where(sending, nats, 1.0)
    log_slopes = streams.hazard(streams.log_threshold(np.where(sending, power, 1.0), nats)).log_slope
    log_factor = scale.log_derivative(log_sum) - scale.log_outage(log_sum) - log_sum
    by_power = np.exp(np.where(sending, log_slopes + log_factor, -np.inf))
    return by_power, by_power * nats / -np.expm1(-nats)


def _log_slopes(translation: Translation, value: float, objective: float) -> tuple[float, float]:
    """ln of the change in the objective, and of its relative change, per unit of the solvers' own objective."""
    goal = translation.goal
    log_size = np.log(abs(objective)) if objective else 700.0  # a zero objective has no relative change
    if goal is None:
        return 0.0, -log_size
    if value == -np.inf:
        return -np.inf, -np.inf
    scale, log_factor = translation.scale_of(goal), np.log(goal.factors.max())
    log_slope = float(scale.log_derivative(value) + log_factor)
    return log_slope, log_slope - (log_size if goal.shifts.any() else float(scale.log_outage(value) + log_factor))


def _log_silence_duals(translation: Translation, point: Point, log_duals: Floats) -> Floats:
    """The solvers cap the slope of a silent stream of shape 1 at e²⁰⁰ times the outage. Here it is uncapped."""
    task = translation.task
    power, nats = task.allocation(point.x)
    sloped = (task.model.shapes == 1) & (nats <= 0) & (power > 0) & (log_duals > 100)
    log_weight = task.rows.log_weights(point.outage_duals, task.rows.levels(point.value))
    log_slopes = log_weight - np.log(np.where(sloped, power, 1.0)) - task.model.log_snr
    return np.where(sloped & task.minimizes_outage, log_slopes + np.log(translation.nats_per_unit), log_duals)


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)
