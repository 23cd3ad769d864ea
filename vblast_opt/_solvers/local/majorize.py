"""One convex step: each stream's outage is replaced by a convex model that touches it, and cvxpy's solver solves that.

ln H is taken as linear in the stream's rate, in the logarithm of its power, and in the powers that interfere with it.
Where ln H is concave in the logarithms, as it is without interference, the model is an upper bound. Elsewhere it can
understate the outage, and the step says how far it may be followed.
"""

from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import saturating_exp
from ..._validation import Floats
from ..program.cones import Indices
from ..program.scaling import ScaledProgram
from ..task import MAX_NATS, Point, Task
from .tolerances import DIVERGED, GROWTH_LIMIT, RESOLVED

_MOST_ROOM = 1e3  # in ln H: a bound further off than this cannot bind, and would only spoil the solver's scaling
_TRUSTED_RATIO = 2.0  # of the true outage to the modelled one


class ConvexStep(NamedTuple):
    outcome: str
    point: Point | None = None
    error: float = np.inf
    """How far the model was from the true outage at the answer, from 0 to 1; infinite if the step was cut short."""
    trusted: float = 1.0
    """The part of the way there on which the model does not understate the outage by much."""


class _Tangent(NamedTuple):
    """ln H = constant + slopes·(the scaled variables) − elasticity·ln(the stream's scaled power), for `live`."""

    live: Indices
    constant: Floats
    slopes: Floats
    elasticity: Floats


def convex_step(task: Task, touch: Floats, confined: bool = False) -> ConvexStep:
    """If `confined`, no variable at all may grow by more than `GROWTH_LIMIT`."""
    power, nats = task.allocation(touch)
    sending = task.covered & (nats > 0)
    if (power[sending] <= 0).any():
        return ConvexStep("failed")
    rows, (bounded, columns) = task.rows, task.rows.by_variable
    log_sums = rows.log_sums(task.derivatives(touch).log_hazard) - rows.log_bounds
    if len(bounded):
        touch = touch.copy()
        sums = np.clip(saturating_exp(log_sums[bounded]), RESOLVED * touch[columns], DIVERGED)
        touch[columns] = np.where(rows.minimized[bounded], touch[columns], sums)
    scale = task.scale(touch, anchored=not confined)
    tangent = _tangent(task, touch, scale, np.flatnonzero(sending))
    task.rate.write(scale, task.rate.read(scale) * (sending | ~task.covered))
    log_variables = rows.log_variables(scale)
    reference = float((log_sums - log_variables)[rows.minimized].max(initial=-np.inf))

    model = ScaledProgram(task.program, scale)
    unit = model.minimize_cost()
    tau = model.add_variables(int(reference > -np.inf), cost=1.0)
    used, row_of = _add_outage_rows(model, task, tangent, rows.levels(reference) + log_variables, tau)
    limited = np.flatnonzero(scale) if confined else _unlimited(task, scale)
    for sign in (1, -1)[: 1 + confined]:
        model.put(model.add_rows("nonneg", np.ones(len(limited))), limited, sign / GROWTH_LIMIT)
    answer = model.solve(task.solver, drop_noise=True)
    if answer.outcome != "solved":
        return ConvexStep(answer.outcome)

    new_power, new_nats = task.allocation(answer.x)
    if new_nats.max() < MAX_NATS:  # beyond it, the point must stay as it is to show that there is no limit
        new_power, new_nats = task.box.clip(new_power, new_nats)
    new_power = np.maximum(new_power, np.minimum(RESOLVED * power * sending, task.box.max_power))
    if task.rate.free and (faint := new_nats <= (least := RESOLVED * task.rate.read(scale))).any():
        new_nats = np.where(faint, np.maximum(task.box.min_nats, least * ~task.may_be_silent), new_nats)
    x = task.placed(answer.x, new_power, new_nats)
    if task.rate.free and task.program.cones.blocks and not new_nats.all():  # the solver leaves a little of √0
        x[task.program.zeros_forced_by(task.placed(np.zeros(len(x), bool), False, new_nats <= 0))] = 0.0
    outage_duals = np.zeros(len(rows))
    outage_duals[used] = answer.all_duals[row_of] * unit
    log_weight = rows.log_weights(outage_duals, rows.levels(reference + answer.all_x[tau].sum()) + log_variables)
    if len(bounded):
        x[columns] = np.maximum(x[columns], RESOLVED * scale[columns] * sending.any())
        outage_duals[bounded] *= x[columns] / scale[columns]

    scaled_touch = touch / np.where(scale > 0, scale, 1.0)

    def weighted_sums(part: float) -> tuple[float, float]:
        """The modelled and the true outage, that part of the way to the answer."""
        live, between = tangent.live, x if part == 1 else touch + part * (x - touch)
        linear = (1 - part) * scaled_touch + part * answer.all_x[: len(x)]
        growth = task.power.read(between)[sending] / power[sending]
        modelled = tangent.constant + tangent.slopes @ linear - tangent.elasticity * np.log(growth)
        true = task.derivatives(between).log_hazard[live]
        return saturating_exp(log_weight[live] + modelled).sum(), saturating_exp(log_weight[live] + true).sum()

    modelled, true = weighted_sums(part := 1.0)
    cut_short = (np.abs(answer.all_x[limited]) > GROWTH_LIMIT / 2).any()
    error = np.inf if cut_short else abs(modelled - true) / (max(modelled, true) or 1.0)
    point = Point(x, answer.duals * unit, outage_duals, task.value(x))
    while true > _TRUSTED_RATIO * modelled and part > RESOLVED:
        modelled, true = weighted_sums(part := part / 2)
    return ConvexStep("solved", point, error, part)


def _tangent(task: Task, x: Floats, scale: Floats, live: Indices) -> _Tangent:
    local, slopes = task.derivatives(x), np.zeros((len(live), len(x)))
    each, elasticity = np.arange(len(live)), np.zeros(len(live))
    if task.rate.free:
        slopes[each, task.rate.columns[live]] = local.by_rate[live]
    if task.power.free:
        power, by_power = x[task.power.columns], local.by_power[live]
        elasticity = np.maximum(-by_power[each, live], 0.0)
        by_power[each, live] += elasticity
        units = scale[task.power.columns] / np.where(power > 0, power, 1.0)
        slopes[:, task.power.columns] = by_power * units
    return _Tangent(live, local.log_hazard[live] - slopes @ (x / scale), slopes, elasticity)


def _unlimited(task: Task, scale: Floats) -> Indices:
    """The columns that need the growth limit: sending streams' powers, and what a cone may drive without end."""
    in_cones = task.program.in_cones
    top, watched = np.zeros(len(scale)), np.zeros(len(scale), bool)
    task.power.write(top, task.box.max_power)
    task.rate.write(top, task.box.max_nats)
    if task.power.free:
        watched[task.power.columns] = (task.covered & (task.rate.read(scale) > 0)) | in_cones[task.power.columns]
    if task.rate.free:
        watched[task.rate.columns] = ~task.covered & in_cones[task.rate.columns]
    top[task.rows.by_variable[1]], watched[task.rows.by_variable[1]] = np.inf, True
    return np.flatnonzero(watched & (top / GROWTH_LIMIT > scale))


def _add_outage_rows(
    model: ScaledProgram, task: Task, tangent: _Tangent, levels: Floats, tau: Indices
) -> tuple[Indices, Indices]:
    """Returns which outage rows have a live stream, and the model's row for each."""
    masks, column = task.rows.masks[:, tangent.live], np.full(len(levels), -1)
    column[task.rows.by_variable[0]] = task.rows.by_variable[1]
    counts = masks.sum(axis=1)
    used = np.flatnonzero(counts)
    row, stream = np.nonzero(masks[used])
    constant = column[used] < 0
    alone = ((counts[used] == 1) & constant)[row]
    room = levels[used][row] - tangent.constant[stream]
    room = np.minimum(room, _MOST_ROOM + np.abs(tangent.slopes).sum(axis=1)[stream])

    # A row of one stream is linear in the logarithm. Any other is Σ u ≤ 1, or ≤ its variable, with exp(logarithm) ≤ u.
    limits = 1.0 * constant
    limits[row[alone]] = room[alone]
    sums = model.add_rows("nonneg", limits)
    model.put(sums[~constant], column[used][~constant], -1.0)
    cones = model.add_rows("exp", np.outer(room[~alone], [-1, 0, 0]) + np.array([0, 1, 0]))
    parts = model.add_variables(len(cones))
    model.put(cones[:, 2], parts, -1.0)
    model.put(sums[row[~alone]], parts, 1.0)
    place, sign = sums[row], np.where(alone, 1.0, -1.0)
    place[~alone] = cones[:, 0]

    if len(tau):
        model.put(place, tau, -sign * task.rows.minimized[used][row])
    pair, variable = np.nonzero(tangent.slopes[stream])
    model.put(place[pair], variable, sign[pair] * tangent.slopes[stream[pair], variable])
    if task.power.free:
        log_power, columns = model.add_variables(len(tangent.live)), task.power.columns[tangent.live]
        logarithms = model.add_rows("exp", np.tile([0.0, 1.0, 0.0], (len(columns), 1)))
        model.put(logarithms[:, 0], log_power, -1.0)
        model.put(logarithms[:, 2], columns, -1.0)
        model.put(place, log_power[stream], -sign * tangent.elasticity[stream])
    return used, sums
