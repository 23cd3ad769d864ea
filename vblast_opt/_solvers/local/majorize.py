"""One convex step: each stream's outage is replaced by a bound that touches it, and cvxpy solves the result.

At the touching point (α₀, R₀), ln H ≤ ln H₀ + e·ρ·(R/R₀ − 1) − e·ln(α/α₀), where e = xH′/H and ρ = R₀/(1 − e^−R₀).
"""

from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import needed_power, reachable_nats, saturating_exp
from ..._outage.separable import Prices, SeparableModel
from ..._validation import Floats
from ..pricing import allowed_log_gain, stream_prices
from ..program.cones import Flags, Indices
from ..program.scaling import ScaledProgram
from ..task import Point, Task

# A power may grow this much in a step. Without a limit, a problem with no optimum gives the solver no clear sign.
GROWTH_LIMIT = 1e4
# Below this part of the whole, the solver's tolerance hides a stream, and its prices place it better.
_UNRESOLVED = 1e-6
_NEGLIGIBLE_RATE = 1e-7
# A power that ought to be 0 comes back as large as this part of the greatest, where its cost is quadratic.
DUST = 1e-3


class Tangent(NamedTuple):
    log_hazard: Floats
    elasticity: Floats
    """e, the slope against −ln α."""
    rate_slope: Floats
    """e·ρ, the slope against R/R₀."""

    @classmethod
    def at(cls, streams: SeparableModel, power: Floats, nats: Floats) -> "Tangent":
        share = streams.hazard(streams.log_threshold(power, nats))
        elasticity = np.exp(share.log_slope - share.log_value)
        return cls(share.log_value, elasticity, elasticity * nats / -np.expm1(-nats))


class Step(NamedTuple):
    outcome: str
    point: Point | None = None
    following: Floats = np.empty(0)
    """Where the next step should touch."""
    error: float = np.inf
    """How far the bound was above the true outage at the answer, from 0 to 1; infinite if the step was cut short."""


def convex_step(task: Task, touch: Floats) -> Step:
    power, nats = task.allocation(touch)
    silent = task.covered & (nats <= np.where(task.delicate, 0.0, _NEGLIGIBLE_RATE * nats.max()))
    silent &= ~_leads_objective(task, nats)
    live = np.flatnonzero(task.covered & ~silent)
    if (power[live] <= 0).any():
        return Step("failed")
    scale = task.scale(task.placed(touch, power, np.where(silent, 0.0, nats)))
    task.rate.write(scale, np.where(silent, 0.0, task.rate.read(scale)))
    tangent = Tangent.at(task.model[live], power[live], nats[live])
    log_hazards = np.full(len(nats), -np.inf)
    log_hazards[live] = tangent.log_hazard
    excess = task.rows.log_sums(log_hazards) - task.rows.log_bounds
    reference = float(excess[task.rows.minimized].max(initial=-np.inf))

    model = ScaledProgram(task.program, scale)
    unit = model.minimize_cost()
    tau = model.add_variables(int(reference > -np.inf), cost=1.0)
    used, row_of = _add_outage_rows(model, task, live, tangent, task.rows.levels(reference), tau)
    unlimited = _unlimited(task, scale)
    model.put(model.add_rows("nonneg", np.ones(len(unlimited))), unlimited, 1 / GROWTH_LIMIT)
    answer = model.solve(task.solver, drop_noise=True)
    if answer.outcome != "solved":
        return Step(answer.outcome)

    outage_duals = np.zeros(len(task.rows))
    outage_duals[used] = answer.all_duals[row_of] * unit
    new_power, new_nats = task.box.clip(*task.allocation(answer.x))
    floored = task.covered & (new_nats <= 1e-5 * nats) & (task.box.min_nats <= 0)
    new_power[live] = np.maximum(new_power[live], np.minimum(_UNRESOLVED * power[live], task.box.max_power[live]))
    x_nats = np.where(task.rate.free & (new_nats <= 1e-7 * task.rate.read(scale)), task.box.min_nats, new_nats)
    x = task.placed(answer.x, new_power, x_nats)
    point = Point(x, answer.duals * unit, outage_duals, task.value(x))

    levels = task.rows.levels(reference + answer.all_x[tau].sum())
    log_weight = task.rows.log_weights(outage_duals, levels)
    duals = np.where(task.stream_bound_rows, 0.0, point.duals)
    prices = stream_prices(task, task.program.cost + duals @ task.program.matrix, log_weight)
    gross = stream_prices(task, task.program.gross_prices(duals) * x, log_weight)
    growth = new_power[live] / power[live]
    log_hazards[live] += tangent.rate_slope * (new_nats[live] / nats[live] - 1) - tangent.elasticity * np.log(growth)
    modelled = saturating_exp(log_weight + log_hazards)
    unresolved = task.covered & (modelled + gross.power - gross.rate < _UNRESOLVED * unit)
    following = _retouch(task, x, prices, levels, silent, floored & ~silent, unresolved, nats, np.log(1e-16 * unit))

    true = saturating_exp(log_weight[live] + task.model[live].log_hazards(new_power[live], x_nats[live]))
    limited = (answer.all_x[unlimited] > 0.9 * GROWTH_LIMIT).any() or (growth > GROWTH_LIMIT / 2).any()
    cut_short = limited or (growth < 2 * _UNRESOLVED)[~unresolved[live]].any()
    error = float(1 - true.sum() / modelled.sum()) if modelled.any() else 0.0
    return Step("solved", point, following, np.inf if cut_short else error)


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
    return np.flatnonzero(watched & (top / GROWTH_LIMIT > scale))


def _leads_objective(task: Task, nats: Floats) -> Flags:
    """The fastest of the streams whose outage is minimised: however small its rate, it sets the objective."""
    own = np.where(task.rows.masks[task.rows.minimized].any(axis=0), nats, 0.0)
    return (own > 0) & (own == own.max())


def _add_outage_rows(
    model: ScaledProgram, task: Task, live: Indices, tangent: Tangent, levels: Floats, tau: Indices
) -> tuple[Indices, Indices]:
    """Returns which outage rows have a live stream, and the model's row for each."""
    masks = task.rows.masks[:, live]
    counts = masks.sum(axis=1)
    used = np.flatnonzero(counts)
    row, stream = np.nonzero(masks[used])
    alone = counts[used][row] == 1
    room = np.minimum(levels[used][row] - tangent.log_hazard[stream], 1e3)
    room += tangent.rate_slope[stream] if task.rate.free else 0.0

    # A row of one stream is linear in the logarithm. Any other is Σ u ≤ 1 with exp(logarithm) ≤ u.
    limits = np.ones(len(used))
    limits[row[alone]] = room[alone]
    sums = model.add_rows("nonneg", limits)
    cones = model.add_rows("exp", np.outer(room[~alone], [-1, 0, 0]) + np.array([0, 1, 0]))
    parts = model.add_variables(len(cones))
    model.put(cones[:, 2], parts, -1.0)
    model.put(sums[row[~alone]], parts, 1.0)
    place, sign = sums[row], np.where(alone, 1.0, -1.0)
    place[~alone] = cones[:, 0]

    if len(tau):
        model.put(place, tau, -sign * task.rows.minimized[used][row])
    if task.rate.free:
        model.put(place, task.rate.columns[live][stream], sign * tangent.rate_slope[stream])
    if task.power.free:
        log_power, columns = model.add_variables(len(live)), task.power.columns[live]
        logarithms = model.add_rows("exp", np.tile([0.0, 1.0, 0.0], (len(live), 1)))
        model.put(logarithms[:, 0], log_power, -1.0)
        model.put(logarithms[:, 2], columns, -1.0)
        model.put(place, log_power[stream], -sign * tangent.elasticity[stream])
    return used, sums


def _retouch(
    task: Task,
    x: Floats,
    prices: Prices,
    levels: Floats,
    silent: Flags,
    floored: Flags,
    unresolved: Flags,
    old_nats: Floats,
    log_negligible: float,
) -> Floats:
    """The answer, with the streams that the solver could not place put where their prices put them."""
    power, nats = task.allocation(x)
    if not (silent | floored | unresolved).any():
        return x
    log_gain = allowed_log_gain(task, levels)
    if task.rate.free:
        wanted = task.model.best_rate(prices, power)
        wanted = np.minimum(wanted, np.minimum(reachable_nats(power, log_gain), nats.max() or np.inf))
        moved = silent | floored | (unresolved & ((prices.log_weight > -np.inf) | (prices.rate != 0)))
        wanted = np.where(floored, np.minimum(wanted, old_nats / 2), wanted)
        if task.power.free:
            # Only power that would lie idle is worth a small rate.
            idle = (power > DUST * power.max()) & ~floored
            wanted, moved = np.where(idle, wanted, 0.0), moved & (silent | floored | idle)
        wanted = np.where(floored, wanted, np.maximum(wanted, _lowest_alone(task, x, task.rate.columns)))
        nats = np.where(moved, wanted, nats)
    elif task.power.free:
        # Power that costs nothing grows until the stream's outage no longer shows in the sum.
        shows = task.model.log_hazards(power, nats) > log_negligible - prices.log_weight
        wanted = np.minimum(task.model.best_power(prices, nats), np.where(shows, GROWTH_LIMIT, 1.0) * power)
        wanted = np.maximum(wanted, needed_power(nats, log_gain))
        moved = unresolved & (nats > 0) & ((prices.log_weight > -np.inf) | (prices.power != 0))
        power = np.where(moved, np.maximum(wanted, _lowest_alone(task, x, task.power.columns)), power)
    return task.placed(x, *task.box.clip(power, nats))


def _lowest_alone(task: Task, x: Floats, columns: Indices) -> Floats:
    """How far each variable can fall, the others held, before it plainly breaks a row. In a cone it may only halve."""
    program = task.program
    rows = slice(program.cones.zero, program.cones.linear)
    entries = program.matrix[rows, columns]
    room = np.maximum(program.slack(x)[rows], 0.0) + 10 * _UNRESOLVED * program.magnitude(x)[rows]
    fall = np.divide(room[:, None], -entries, out=np.full(entries.shape, np.inf), where=entries < 0)
    return np.maximum(x[columns] - fall.min(axis=0, initial=np.inf), program.in_cones[columns] * x[columns] / 2)
