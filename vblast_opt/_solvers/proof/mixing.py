"""Good multipliers for one box, from its convex hull: each stream mixes a few allocations.

The mixture only proposes multipliers and a place to branch. The bound itself is `lagrangian_bound`, which holds
whatever the multipliers are.
"""

import time
from typing import NamedTuple

import numpy as np

from ..._outage.box import Box
from ..._outage.logarithms import log_expm1, rate_elasticity
from ..._validation import Floats
from ..local.tolerances import RESOLVED
from ..program.scaling import ScaledProgram, cost_unit
from ..task import MAX_NATS, Point, Task
from .bound import Bound, lagrangian_bound
from .ranges import has_constant_bound
from .rate_curves import RateCurves
from .tolerances import SOLVER_RANGE

_MOST_ROUNDS = 25
_KEPT_OFFERS = 16
_SOLVER_GAP = 1e-8  # its own accuracy
_FIRST_PENALTY = (10.0, 1e4)  # on breaking a constraint. Where a slope is infinite, the best point's prices say nothing
_SPREAD = (1e-4, 0.3)  # how far, in logarithms, fresh offers lie from the best response
_OFFSETS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]).T[:, :, None]


class Offers(NamedTuple):
    """Allocations: one row for each offer, one column for each stream."""

    powers: Floats
    rates: Floats

    def joined(self, other: "Offers") -> "Offers":
        return Offers(np.vstack([self.powers, other.powers]), np.vstack([self.rates, other.rates]))


class Mixture(NamedTuple):
    point: Point
    """The mean allocation, and the multipliers."""
    value: float
    """The mixture's objective, on the scale of `Bound.linear`."""
    weights: Floats
    strained: bool
    """Whether it had to break a constraint, at a penalty."""
    log_weights: Floats
    """ln of the price of each stream's hazard, with a little on rows that have none."""
    log_hazards: Floats
    """Of each offer."""

    def at_own_hazards(self, task: Task) -> Floats:
        """The mean allocation, with each rate cut back until its true hazard is the mixture's."""
        power, nats = task.allocation(self.point.x)
        with np.errstate(divide="ignore"):
            log_means = np.logaddexp.reduce(np.log(self.weights) + np.where(self.weights > 0, self.log_hazards, 0.0))
        limited = np.isfinite(log_means)
        reach = task.model.reachable_rates(power, np.where(limited, log_means, 0.0))
        return task.placed(self.point.x, *task.box.clip(power, np.where(limited, np.minimum(nats, reach), nats)))


class Relaxed(NamedTuple):
    bound: float
    offers: Offers
    mixture: Mixture | None = None
    split: tuple[int, float] | None = None
    """The stream whose mixture hides the most outage, and a rate between the ones that it mixes."""


class Mixer:
    def __init__(self, task: Task, curves: RateCurves | None, high: Floats, deadline: float) -> None:
        """`high` bounds every variable."""
        self._task, self._curves, self._high, self._deadline = task, curves, high, deadline

    def relax(self, box: Box, offers: Offers, seeds: list[Point], cutoff: float) -> Relaxed:
        """Raise the box's bound until it reaches `cutoff` or plainly cannot. The first seed is the best known point."""
        task, best, bound = self._task, seeds[0], -np.inf
        for seed in seeds:
            found = lagrangian_bound(task, seed, box, self._curves)
            if found.value >= cutoff:
                return Relaxed(found.value, offers)
            bound, offers = max(bound, found.value), offers.joined(_responses(task, found, _SPREAD[1]))
        scale = self._scale(best.x, box)
        unit = cost_unit(task.program, scale)
        top = np.exp(cutoff - best.value) if task.minimizes_outage else cutoff
        gross = task.program.gross_prices(best.duals * ~task.stream_bound_rows)
        penalty = float(np.clip(10 * max((gross * scale).max(), best.outage_duals.max()) / unit, *_FIRST_PENALTY))
        floor, relaxed = -np.inf, Relaxed(bound, offers)
        reach = [SOLVER_RANGE * quantity.read(scale) for quantity in (task.power, task.rate)]
        for _ in range(_MOST_ROUNDS):
            offers = Offers(*box.nearby(*map(np.minimum, offers, reach)))
            mixture = _mix(task, offers, scale, best.value, penalty)
            if mixture is None:
                break
            found = lagrangian_bound(task, mixture.point, box, self._curves)
            bound, floor = max(bound, found.value), max(floor, found.linear)
            if bound >= cutoff:
                return Relaxed(bound, offers)
            split = _split(task, offers, mixture, np.where(box.min_nats > 0, np.inf, found.prices.rate))
            relaxed = Relaxed(bound, _cheapest(offers, mixture, found), mixture, split)
            unsettled = mixture.value - floor
            if unsettled < max(top - mixture.value, _SOLVER_GAP * unit):
                if not mixture.strained:
                    break
                penalty *= 10
            if time.monotonic() > self._deadline:
                break
            spread = float(np.clip(np.sqrt(max(unsettled, 0.0) / unit) / 2, *_SPREAD))
            offers = relaxed.offers.joined(_responses(task, found, spread))
        return relaxed._replace(bound=bound)

    def _scale(self, x: Floats, box: Box) -> Floats:
        """Rates are measured against their intervals, since the bound pays for a price's error over a whole one."""
        task = self._task
        power, nats = task.allocation(x)
        widest = np.where((box.max_nats > 0) & (box.max_nats < MAX_NATS), box.max_nats, nats.max() or 1.0)
        scale = task.scale(task.placed(x, np.full(len(power), power.max() or 1.0), widest))
        sums = task.rows.by_variable[1]
        scale[sums] = np.maximum(scale[sums], np.minimum(self._high[sums], 1.0))
        return scale


def _responses(task: Task, bound: Bound, spread: float) -> Offers:
    """The candidates at these prices, and neighbours of the best sending one in power and in threshold."""
    each, sending = np.arange(len(task.model)), (bound.rates > 0) & (bound.powers > 0)
    best = np.where(sending, bound.costs, np.inf).argmin(axis=0)
    sending, power = sending[best, each], bound.powers[best, each]
    nats = np.where(sending, bound.rates[best, each], 1.0)
    diversity = task.model.derivatives(power, nats * sending).by_rate / rate_elasticity(nats)
    by_power, by_threshold = _OFFSETS[0] * spread * task.power.free, _OFFSETS[1] * spread / np.fmax(diversity, 1.0)
    rates = np.logaddexp(0.0, log_expm1(nats) + by_power + by_threshold)
    return Offers(bound.powers, bound.rates).joined(Offers(power * np.exp(by_power), rates * sending))


def _mix(task: Task, offers: Offers, scale: Floats, reference: float, penalty: float) -> Mixture | None:
    rows, covered = task.rows, np.flatnonzero(task.covered)
    offer, stream = np.nonzero(~_repeated(offers.powers + 1j * offers.rates) & task.covered)
    log_hazards, place = task.model.log_hazards(*offers), np.cumsum(task.covered)[stream] - 1

    model = ScaledProgram(task.program, scale)
    unit = model.minimize_cost()
    weights = model.add_variables(len(stream))
    model.put(model.add_rows("nonneg", np.zeros(len(stream))), weights, -1.0)
    model.put(model.add_rows("zero", np.ones(len(covered)))[place], weights, 1.0)
    outage_rows = model.add_rows("nonneg", has_constant_bound(rows))
    model.put(outage_rows[rows.by_variable[0]], rows.by_variable[1], -1.0)
    levels = rows.levels(reference) + rows.log_variables(scale)
    row, column = np.nonzero(rows.masks[:, stream])
    entries = np.exp(np.minimum(log_hazards[offer, stream][column] - levels[row], np.log(SOLVER_RANGE)))
    model.put(outage_rows[row], weights[column], entries)
    objective = model.add_variables(int(task.minimizes_outage), cost=1.0)
    if task.minimizes_outage:
        model.put(outage_rows[rows.minimized], objective, -1.0)

    soft = [(outage_rows[~rows.minimized], -1.0)]
    for quantity, values in zip((task.power, task.rate), offers, strict=True):
        if quantity.free:
            links = model.add_rows("zero", np.zeros(len(covered)))
            model.put(links, quantity.columns[covered], -1.0)
            model.put(links[place], weights, values[offer, stream] / scale[quantity.columns[stream]])
            soft += [(links, 1.0), (links, -1.0)]
    soft_rows = np.concatenate([part for part, _ in soft])
    strains = model.add_variables(len(soft_rows), cost=penalty)
    model.put(soft_rows, strains, np.concatenate([np.full(len(part), sign) for part, sign in soft]))
    model.put(model.add_rows("nonneg", np.zeros(len(strains))), strains, -1.0)

    answer = model.solve(task.solver)
    if answer.outcome != "solved":
        return None
    mixed = np.zeros(offers.powers.shape)
    mixed[offer, stream] = answer.all_x[weights]
    # A weight at the solver's tolerance is noise, unless its offer is so fast that it moves a rate that counts.
    moves = task.delicate & (mixed * offers.rates > 100 * RESOLVED * np.abs(task.rate.read(answer.x)))
    mixed *= (mixed > RESOLVED) | moves
    strain = answer.all_x[strains].sum()
    value = answer.all_x[objective].sum() + task.program.cost @ answer.x + task.program.offset + penalty * strain * unit
    pairs = zip(offers, task.allocation(answer.x), strict=True)
    means = [np.where(task.covered, (mixed * part).sum(0), own) for part, own in pairs]
    duals = answer.all_duals[outage_rows] * unit
    point = Point(task.placed(answer.x, *means), answer.duals * unit, duals, reference)
    # A bound that the mixture meets with room to spare has no price, but the mean may still break it.
    log_weights = rows.log_weights(duals + (duals.max() / SOLVER_RANGE or 1.0), levels)
    return Mixture(point, value, mixed, strain > RESOLVED, log_weights, log_hazards)


def _split(task: Task, offers: Offers, mixture: Mixture, rate_prices: Floats) -> tuple[int, float] | None:
    used = mixture.weights > 0
    power, nats = task.allocation(mixture.point.x)
    low, high = np.where(used, offers.rates, np.inf).min(0), np.where(used, offers.rates, 0.0).max(0)
    mixing = task.covered & (high > low)
    if not mixing.any():
        return None
    log_weights = np.where(task.covered, mixture.log_weights, 0.0)
    offered, real = (
        np.exp(np.minimum(log_weights + part, 100.0))
        for part in (mixture.log_hazards, task.model.log_hazards(power, nats))
    )
    hidden = real - (mixture.weights * offered).sum(0)
    if mixture.point.outage_duals.any():  # a stream that may fall silent hides no more than its rate is worth
        hidden = np.minimum(hidden, np.abs(rate_prices) * np.where(nats > 0, nats, 1.0))
    stream = int(np.where(mixing, hidden, -np.inf).argmax())
    least, most = float(low[stream]), float(high[stream])
    return stream, float(np.clip(nats[stream], 0.9 * least + 0.1 * most, 0.1 * least + 0.9 * most))


def _cheapest(offers: Offers, mixture: Mixture, bound: Bound) -> Offers:
    """The offers in use, and the distinct ones that come nearest to being used."""
    log_weight, power_price, rate_price = bound.prices
    outage = np.exp(np.minimum(log_weight + np.minimum(mixture.log_hazards, 1e300), 700.0))
    costs = outage + power_price * offers.powers - rate_price * offers.rates
    rank = np.where(mixture.weights > 0, -np.inf, np.where(_repeated(costs), np.inf, costs))
    kept = np.argsort(rank, axis=0)[:_KEPT_OFFERS]
    return Offers(*(np.take_along_axis(part, kept, 0) for part in offers))


def _repeated(keys: np.ndarray) -> np.ndarray:
    """Which entries equal an earlier one of their column."""
    order = np.argsort(keys, axis=0, kind="stable")
    ranked, repeated = np.take_along_axis(keys, order, 0), np.zeros(keys.shape, bool)
    np.put_along_axis(repeated, order[1:], ranked[1:] == ranked[:-1], 0)
    return repeated
