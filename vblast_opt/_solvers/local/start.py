"""A first guess, which sets the scale of the first convex step. It need not be feasible."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._outage.logarithms import log_expm1, needed_power, rate_elasticity, reachable_nats, saturating_exp
from ..._outage.separable import SeparableModel
from ..._roots import increasing_root
from ..._validation import Floats
from ..program.cones import Flags
from ..task import MAX_POWER, Quantity, Task

# With fewer nats than these a stream seldom repays the power that it takes, or the errors of a short codeword.
_WORTH_ITS_POWER, _WORTH_ITS_CODE = 0.9, 0.1
_FITS = 3
_ENDLESS = 1e6  # as a logarithm
_ROUGHLY = 0.01
_LEAST_DIVERSITY = 0.5  # where an outage levels off, its tangent would ask for any number of orders
_ASYMPTOTIC = -40.0  # the ln x at which a separable model has reached its asymptote
_USUAL_HAZARD = 0.2  # about where throughput is greatest


class _PowerLaw(NamedTuple):
    """ln H = diversity·(ln((e^R − 1)/α) − log_gain)."""

    diversity: Floats
    log_gain: Floats

    def log_gain_at(self, log_hazard: Floats) -> Floats:
        return self.log_gain + log_hazard / self.diversity


def first_guess(task: Task) -> Floats:
    """Equal parts of the outage for all streams, at the level that spends the budget or meets the bound."""
    model, count, box = task.model, len(task.model), task.box
    totals = budget, demand = _total(task, task.power, 1.0), _total(task, task.rate, -1.0)
    on = box.max_nats > 0
    power, nats = box.clip(np.full(count, (budget or count) / count), np.full(count, (demand or count) / count))
    law, fits, worth = _PowerLaw(np.ones(count), np.zeros(count)), _FITS, _WORTH_ITS_POWER * task.is_joint
    if isinstance(model, SeparableModel):
        hazard = model.hazard(np.full(count, _ASYMPTOTIC))
        diversity = np.exp(hazard.log_slope - hazard.log_value)
        law, fits = _PowerLaw(diversity, model.log_snr + _ASYMPTOTIC - hazard.log_value / diversity), 0
    elif task.has_choice and not task.is_joint:
        worth = _WORTH_ITS_CODE
    allowed = allowances(task)
    while True:
        if not isinstance(model, SeparableModel):
            law, fits = _fitted(task, power, nats, law), fits - 1
        power, nats = _equal_parts(task, law, on, allowed, *totals)
        weak = np.flatnonzero(on & (nats < min(worth, nats.max()))) if fits < _FITS - 1 else np.empty(0, np.intp)
        if len(weak):
            weak = weak[(~task.delicate & ((box.min_power <= 0) | (not task.power.free)))[weak]]
        if not len(weak) and fits <= 0:
            break
        weak = weak[np.argsort(nats[weak])][: max(1, len(weak) // 2)]
        on[weak], nats[weak] = False, 0.0
        power = box.clip(power * on, nats)[0]
    if task.minimizes_outage and task.rate.free:
        nats = np.maximum(nats, np.where(task.delicate & (box.min_nats <= 0), 0.1 * nats.mean(), 0.0))
    x = task.placed(np.zeros(len(task.program.cost)), *box.clip(power, nats))
    x[task.rows.by_variable[1]] = _likely_sums(task)
    return x


def _fitted(task: Task, power: Floats, nats: Floats, old: _PowerLaw) -> _PowerLaw:
    """The law that touches each sending stream's outage. The others keep the old one."""
    live = task.covered & (power > 0) & (nats > 0)
    local, nats = task.model.derivatives(power, nats * live), np.where(live, nats, 1.0)
    slope = local.by_rate / rate_elasticity(nats) if task.rate.free else -local.by_power.diagonal()
    diversity = np.maximum(slope, _LEAST_DIVERSITY)
    log_gain = log_expm1(nats) - np.log(np.where(live, power, 1.0)) - local.log_hazard / diversity
    return _PowerLaw(*np.where(live, (diversity, log_gain), old))


def allowances(task: Task) -> Floats:
    """The ln H that each stream may have, if the rows' room is split evenly."""
    rows = task.rows
    levels = np.where(rows.minimized, np.inf, rows.log_bounds)
    levels[rows.by_variable[0]] += np.log(_likely_sums(task))
    return rows.log_allowances(levels, shared=True)


def _likely_sums(task: Task) -> Floats:
    """A value for each variable that bounds a sum of hazards."""
    if not len(columns := task.rows.by_variable[1]):
        return np.empty(0)
    cost = np.abs(task.program.cost)
    others = np.delete(cost, columns).max(initial=0.0) or np.inf
    usual = _USUAL_HAZARD * np.minimum(others / np.maximum(cost[columns], 1 / MAX_POWER), 1.0)
    most = task.ranges[1][columns]
    return np.where(most > 0, np.minimum(usual, most), usual)


def _equal_parts(
    task: Task, law: _PowerLaw, on: Flags, allowed: Floats, budget: float, demand: float
) -> tuple[Floats, Floats]:
    box = task.box
    even_power = np.clip(on * (budget or len(on)) / max(on.sum(), 1), box.min_power, box.max_power)
    max_nats = np.where(on, box.max_nats, 0.0)

    def rates(level: Floats, power: Floats) -> Floats:
        return np.clip(reachable_nats(power, law.log_gain_at(np.minimum(level, allowed))), box.min_nats, max_nats)

    def powers(level: Floats, nats: Floats) -> Floats:
        return np.clip(needed_power(nats, law.log_gain_at(np.minimum(level, allowed))), box.min_power, box.max_power)

    level = np.where(np.isfinite(allowed), allowed, 0.0)
    if not task.rate.free:
        nats = task.rate.fixed
        if task.minimizes_outage and task.power.free:
            level = -_crossing(lambda grid: powers(-grid, nats), budget or len(on))
        return np.where(task.covered, powers(level, nats), even_power), nats
    if task.minimizes_outage:
        level = _crossing(lambda grid: rates(grid, even_power), demand or box.min_nats.sum() or on.sum())
    elif task.power.free and demand:
        power = saturating_exp(_crossing(lambda grid: rates(level, saturating_exp(grid)), demand))
        even_power = np.clip(on * np.clip(power, 1 / MAX_POWER, MAX_POWER), box.min_power, box.max_power)
    return even_power, rates(level, even_power)


def _crossing(parts: Callable[[Floats], Floats], total: float) -> Floats:
    """Roughly where the sum of `parts`, which rises with its argument, reaches `total`, or comes as near as it can."""

    def log_sums(arguments: Floats) -> Floats:
        return np.log(np.clip(parts(arguments[:, None]), 1 / MAX_POWER, MAX_POWER).sum(axis=1))

    def miss(argument: Floats) -> tuple[Floats, Floats]:
        here, ahead = log_sums(argument + np.array([0.0, _ROUGHLY]))
        return np.array([here - target]), np.array([(ahead - here) / _ROUGHLY])

    with np.errstate(invalid="ignore"):
        least, most = log_sums(np.array([-_ENDLESS, _ENDLESS]))
    if not most - least > 2 * _ROUGHLY:
        return np.zeros(1)
    target = min(max(np.log(total), least + _ROUGHLY), most - _ROUGHLY)
    return increasing_root(miss, np.zeros(1), _ROUGHLY / 2)


def _total(task: Task, quantity: Quantity, sign: float) -> float:
    """The sum that a linear row caps (sign 1) or demands (sign -1) of this quantity alone; 0 if none does."""
    program = task.program
    if not quantity.free:
        return 0.0
    rows = program.matrix[: program.cones.linear]
    own, limits = rows[:, quantity.columns], program.limits[: len(rows)]
    signs = np.where(np.arange(len(rows)) < program.cones.zero, np.sign(limits), sign)
    own, limits = own * signs[:, None], limits * signs
    alone = (own != 0).sum(axis=1) == (rows != 0).sum(axis=1)
    whole = alone & (own > 0).all(axis=1) & (limits > 0)
    totals = limits[whole] / own[whole].mean(axis=1)
    return float(sign * (sign * totals).min()) if len(totals) else 0.0
