"""Multipliers in the user's units, and the paper's robustness measure δ."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._declaration.compiled import RATE_SIGN
from .._declaration.translation import Translation
from .._outage.logarithms import log_sum_exp
from .._solvers.conic.expressions import EQUALITY, has_limit_on_left
from .._solvers.task import Point, Task
from .._validation import Floats

_CAPPED = 1e43  # a dual above this comes from the solvers' cap on a silent stream's slope


class Multipliers(NamedTuple):
    absolute: dict[str, Floats]
    relative: dict[str, Floats]


def user_multipliers(
    translation: Translation, point: Point, duals: Mapping[str, Floats], limits: Mapping[str, Floats]
) -> Multipliers:
    """From the compiled constraints' `duals` and the `limits` that they are measured against."""
    uncapped = {}
    if RATE_SIGN in duals and duals[RATE_SIGN].max() > _CAPPED:
        uncapped[RATE_SIGN] = _log_silence_duals(translation, point, duals[RATE_SIGN])
    log_bounds = translation.task.rows.log_bounds
    return stated_multipliers(translation, point.value, point.outage_duals, log_bounds, duals, limits, uncapped)


def stated_multipliers(
    translation: Translation,
    value: Any,
    outage_duals: Floats,
    log_bounds: Floats,
    duals: Mapping[str, Floats],
    limits: Mapping[str, Floats],
    known_log_duals: Mapping[str, Floats] | None = None,
) -> Multipliers:
    """If `value` is an array of points, every other array ends with that axis too."""
    batch_shape, signs, log_duals, sizes = np.shape(value), {}, {}, dict(limits)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for name, dual in duals.items():
            constraint = translation.convex.constraints.get(name)
            if type(constraint) is EQUALITY and has_limit_on_left(constraint):
                dual = -dual
            signs[name], log_duals[name] = np.sign(dual), np.log(np.abs(dual))
        log_duals |= known_log_duals or {}

        start = 0
        for name, (term, probabilities, shape, entries) in translation.bounds.items():
            rows, scale = slice(start, start + len(probabilities)), translation.scale_of(term)
            start = rows.stop
            factors, shape = term.factors.reshape(-1, *(1,) * len(batch_shape)), shape + batch_shape
            signs[name], log_duals[name], sizes[name] = np.ones(shape), np.full(shape, -np.inf), np.zeros(shape)
            log_dual = np.log(outage_duals[rows] / factors) - scale.log_derivative(log_bounds[rows])
            np.logaddexp.at(log_duals[name].reshape(-1, *batch_shape), entries, log_dual)
            sizes[name].reshape(-1, *batch_shape)[entries] = np.exp(scale.log_outage(log_bounds[rows])) * factors

        log_slope = translation.log_objective_slope(value)
        log_size = translation.log_objective_size(value)
        log_elasticity = np.where(log_size > -np.inf, log_slope - log_size, -np.inf)  # 0 has no relative change
        absolute, relative = {}, {}
        for name in (*translation.declaration.constraints, *translation.convex.free):
            absolute[name] = signs[name] * np.exp(log_duals[name] + log_slope) + 0.0
            log_effect = log_duals[name] + np.log(np.abs(sizes.get(name, 0.0))) + log_elasticity
            relative[name] = signs[name] * np.exp(np.fmax(log_effect, -np.inf)) + 0.0  # no price on an infinite limit
    return Multipliers(absolute, relative)


def robustness(task: Task, x: Floats, log_hazards: Floats) -> tuple[Floats, Floats]:
    """δ = |∂ ln P / ∂ ln u| for u each stream's power, and for u its rate (equation 37)."""
    log_sum, scale, (power, nats) = log_sum_exp(log_hazards), task.model.system_scale, task.allocation(x)
    if not np.isfinite(log_sum):
        return np.zeros(len(power)), np.zeros(len(power))
    weights = np.exp(log_hazards - log_sum + (scale.log_derivative(log_sum) - scale.log_outage(log_sum)))
    found = task.derivatives(x) if task.covered.all() else task.model.derivatives(power, nats)  # the task has a cache
    return np.abs(weights @ found.by_power) * (power > 0), weights * found.by_rate


def _log_silence_duals(translation: Translation, point: Point, duals: Floats) -> Floats:
    """The solvers cap the slope of a silent stream's first rate at e²⁰⁰ times the outage. Here it is uncapped."""
    task = translation.task
    power, nats = task.allocation(point.x)
    log_weight = task.rows.log_weights(point.outage_duals, task.rows.levels(point.value))
    with np.errstate(divide="ignore", invalid="ignore"):
        log_slopes = log_weight + task.model.log_entry_slopes(power) + np.log(translation.units.nats_per_rate)
        capped = task.minimizes_outage & (nats <= 0) & np.isfinite(log_slopes) & (duals > _CAPPED)
        return np.where(capped, log_slopes, np.log(np.abs(duals)))
