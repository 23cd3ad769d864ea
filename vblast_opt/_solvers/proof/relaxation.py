"""Good multipliers for one box of a joint problem, from its convex hull: each stream mixes a few allocations.

The mixture only proposes multipliers and a place to branch. The bound itself is `lagrangian_bound`, which holds
whatever the multipliers are.
"""

import time
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..._outage.logarithms import log_expm1, reachable_nats, saturating_exp
from ..._validation import Floats
from ..program.scaling import ScaledProgram, cost_unit
from ..task import MAX_NATS, Point, Task
from .bound import Bound, lagrangian_bound

_MAX_ROUNDS = 25
_KEPT_COLUMNS = 16
_LARGEST_ENTRY = 1e4
_OFFSETS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]).T[:, :, None]


class Columns(NamedTuple):
    """The allocations on offer: one row for each offer, one column for each stream."""

    powers: Floats
    rates: Floats

    def joined(self, other: "Columns") -> "Columns":
        return Columns(np.vstack([self.powers, other.powers]), np.vstack([self.rates, other.rates]))


class Mixture(NamedTuple):
    point: Point
    """The mean allocation, and the multipliers."""
    value: float
    """The mixture's objective, on the scale of `Bound.linear`."""
    weights: Floats
    strained: bool
    """Whether it had to break a constraint, at a penalty."""
    log_hazards: Floats
    """ln of each stream's mean H."""

    def slowed(self, task: Task) -> Floats:
        """The mean allocation, with each rate cut back until its true outage is the mixture's."""
        power, nats = task.allocation(self.point.x)
        reach = reachable_nats(power, task.model.log_gain_at(np.where(task.covered, self.log_hazards, np.inf)))
        return task.placed(self.point.x, *task.box.clip(power, np.minimum(nats, reach)))


class Relaxed(NamedTuple):
    bound: float
    columns: Columns
    mixture: Mixture | None = None
    split: tuple[int, float] | None = None
    """The stream whose mixture hides the most outage, and a rate between the ones that it mixes."""
    hidden: float = 0.0
    """That outage, as a part of the objective."""


def relax(task: Task, box: Box, columns: Columns, seeds: list[Point], cutoff: float, deadline: float) -> Relaxed:
    """Raise the box's bound until it reaches `cutoff` or plainly cannot. The first seed is the best known point."""
    incumbent = seeds[0]
    best = None
    for seed in seeds:
        found = lagrangian_bound(task, seed, box)
        best = found if best is None or found.value > best.value else best
        if found.value >= cutoff:
            return Relaxed(found.value, columns)
        columns = columns.joined(_offers(task, found, box, 0.3))
    assert best is not None
    scale = _master_scale(task, incumbent.x, box)
    unit = cost_unit(task.program, scale)
    top = np.exp(cutoff - incumbent.value) if task.minimizes_outage else cutoff
    gross = task.program.gross_prices(incumbent.duals * ~task.stream_bound_rows)
    penalty = 10 * max(1.0, (gross * scale).max() / unit, incumbent.outage_duals.max() / unit)
    bound, floor, relaxed = best.value, -np.inf, Relaxed(best.value, columns)
    for _ in range(_MAX_ROUNDS):
        columns = _tidy(task, columns, box, scale)
        mixture = _mix(task, columns, scale, incumbent.value, penalty)
        if mixture is None:
            break
        found = lagrangian_bound(task, mixture.point, box)
        bound, floor = max(bound, found.value), max(floor, found.linear)
        if bound >= cutoff:
            return Relaxed(bound, columns)
        split, hidden = _worst_mixer(task, columns, mixture)
        relaxed = Relaxed(bound, _cheapest(task, columns, mixture, found), mixture, split, hidden / unit)
        unsettled = mixture.value - floor
        if unsettled < max(top - mixture.value, 1e-8 * unit):
            if not mixture.strained:
                break
            penalty *= 10
        if time.monotonic() > deadline:
            break
        spread = float(np.clip(np.sqrt(max(unsettled, 0.0) / unit) / 2, 1e-4, 0.5))
        columns = relaxed.columns.joined(_offers(task, found, box, spread))
    return relaxed._replace(bound=bound)


def _master_scale(task: Task, x: Floats, box: Box) -> Floats:
    """Rates are measured against their intervals, since the bound pays for a price's error over the whole of one."""
    power, nats = task.allocation(x)
    widest = np.where((box.max_nats > 0) & (box.max_nats < MAX_NATS), box.max_nats, nats.max() or 1.0)
    return task.scale(task.placed(x, np.full(len(power), power.max() or 1.0), widest))


def _offers(task: Task, bound: Bound, box: Box, spread: float) -> Columns:
    """The candidates at these prices, and neighbours of the best sending one in power and in threshold."""
    streams, each = task.model, np.arange(len(task.model))
    sending = (bound.rates > 0) & (bound.powers > 0)
    best = np.where(sending, bound.costs, np.inf).argmin(axis=0)
    power, nats = bound.powers[best, each], np.maximum(bound.rates[best, each], 1e-300)
    by_power, by_threshold = _OFFSETS[0] * spread, _OFFSETS[1] * spread / streams.shapes
    powers = power * np.exp(by_power)
    rates = np.logaddexp(0.0, log_expm1(nats) + by_power + by_threshold)
    neighbours = Columns(powers, np.where(sending[best, each], rates, 0.0))
    return Columns(bound.powers, bound.rates).joined(neighbours)


def _tidy(task: Task, columns: Columns, box: Box, scale: Floats) -> Columns:
    """Bring the offers into the box, and within the range that the solver can weigh."""
    reach = [_LARGEST_ENTRY * quantity.read(scale) for quantity in (task.power, task.rate)]
    return Columns(*box.nearby(np.minimum(columns.powers, reach[0]), np.minimum(columns.rates, reach[1])))


def _mix(task: Task, columns: Columns, scale: Floats, reference: float, penalty: float) -> Mixture | None:
    rows, count = task.rows, len(task.model)
    key = columns.powers + 1j * columns.rates
    order = np.argsort(key, axis=0, kind="stable")
    fresh = np.ones(key.shape, bool)
    np.put_along_axis(fresh, order[1:], np.diff(np.take_along_axis(key, order, 0), axis=0) != 0, 0)
    offer, stream = np.nonzero(fresh & task.covered)
    power, nats = columns.powers[offer, stream], columns.rates[offer, stream]
    log_hazards = task.model[stream].log_hazards(power, nats)

    model = ScaledProgram(task.program, scale)
    unit = model.minimize_cost()
    weights = model.add_variables(len(stream))
    model.put(model.add_rows("nonneg", np.zeros(len(stream))), weights, -1.0)
    place = np.cumsum(task.covered) - 1
    covered = np.flatnonzero(task.covered)
    model.put(model.add_rows("zero", np.ones(len(covered)))[place[stream]], weights, 1.0)
    outage_rows = model.add_rows("nonneg", 1.0 * ~rows.minimized)
    levels = rows.levels(reference)
    row, column = np.nonzero(rows.masks[:, stream])
    entries = np.exp(np.minimum(log_hazards[column] - levels[row], np.log(_LARGEST_ENTRY)))
    model.put(outage_rows[row], weights[column], entries)
    objective = model.add_variables(int(task.minimizes_outage), cost=1.0)
    if task.minimizes_outage:
        model.put(outage_rows[rows.minimized], objective, -1.0)

    soft = [(outage_rows[~rows.minimized], -1.0)]
    for quantity, values in ((task.power, power), (task.rate, nats)):
        links = model.add_rows("zero", np.zeros(len(covered)))
        model.put(links, quantity.columns[covered], -1.0)
        model.put(links[place[stream]], weights, values / scale[quantity.columns[stream]])
        soft += [(links, 1.0), (links, -1.0)]
    soft_rows = np.concatenate([part for part, _ in soft])
    strains = model.add_variables(len(soft_rows), cost=penalty)
    model.put(soft_rows, strains, np.concatenate([np.full(len(part), sign) for part, sign in soft]))
    model.put(model.add_rows("nonneg", np.zeros(len(strains))), strains, -1.0)

    answer = model.solve(task.solver)
    if answer.outcome != "solved":
        return None
    mixed = np.zeros((len(columns.powers), count))
    # A weight at the solver's tolerance is noise, unless its offer is so fast that it moves a rate that counts.
    share, mean = answer.all_x[weights], task.rate.read(answer.x)[stream]
    counts = (share > 1e-6) | (task.delicate[stream] & (share * nats > 1e-4 * np.abs(mean)))
    mixed[offer, stream] = np.where(counts, share, 0.0)
    strain = answer.all_x[strains].sum()
    value = answer.all_x[objective].sum() + task.program.cost @ answer.x + task.program.offset + penalty * strain * unit
    means = [
        np.where(task.covered, (mixed * part).sum(0), own)
        for part, own in zip(columns, task.allocation(answer.x), strict=True)
    ]
    point = Point(task.placed(answer.x, *means), answer.duals * unit, answer.all_duals[outage_rows] * unit, reference)
    log_means = np.full(count, -np.inf)
    np.logaddexp.at(log_means, stream[counts], np.log(share[counts]) + log_hazards[counts])
    return Mixture(point, value, mixed, strain > 1e-6, log_means)


def _worst_mixer(task: Task, columns: Columns, mixture: Mixture) -> tuple[tuple[int, float] | None, float]:
    used = mixture.weights > 0
    power, nats = task.allocation(mixture.point.x)
    low, high = np.where(used, columns.rates, np.inf).min(0), np.where(used, columns.rates, 0.0).max(0)
    mixing = task.covered & (high > low)
    if not mixing.any():
        return None, 0.0
    # A bound that the mixture meets with room to spare has no price, but the mean may still break it.
    duals = mixture.point.outage_duals
    log_weight = task.rows.log_weights(duals + (1e-3 * duals.max() or 1.0), task.rows.levels(mixture.point.value))
    log_weight = np.where(task.covered, log_weight, 0.0)
    offered = np.where(used, np.minimum(log_weight + task.model.log_hazards(*columns), 100.0), -np.inf)
    real = saturating_exp(np.minimum(log_weight + task.model.log_hazards(power, nats), 100.0))
    hidden = np.where(mixing, real - (mixture.weights * np.exp(offered)).sum(0), -np.inf)
    stream = int(hidden.argmax())
    least, most = float(low[stream]), float(high[stream])
    margin = 0.1 * (most - least)
    rate = np.clip(nats[stream], least + margin, most - margin)
    if 0 < least < 1e-2 * most and nats[stream] < rate:
        rate = np.sqrt(least * most)  # the offers are orders apart
    return (stream, float(rate)), float(hidden[stream])


def _cheapest(task: Task, columns: Columns, mixture: Mixture, bound: Bound) -> Columns:
    """The offers in use, and the distinct ones that come nearest to being used."""
    costs = bound.prices.cost(task.model, *columns)
    order = np.argsort(costs, axis=0)
    repeated = np.zeros(costs.shape, bool)
    ranked = np.take_along_axis(costs, order, 0)
    np.put_along_axis(repeated, order[1:], ranked[1:] == ranked[:-1], 0)
    rank = np.where(mixture.weights > 0, -np.inf, np.where(repeated, np.inf, costs))
    kept = np.argsort(rank, axis=0)[:_KEPT_COLUMNS]
    return Columns(np.take_along_axis(columns.powers, kept, 0), np.take_along_axis(columns.rates, kept, 0))
