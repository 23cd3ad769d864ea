"""Starts that differ from a KKT point in which streams send, ranked by what the change costs at its prices."""

from typing import NamedTuple

import numpy as np

from ..._outage.separable import Prices, SeparableModel
from ..._validation import Floats
from ..program.cones import Indices
from ..task import Point, Task
from .sending import allowed_rates, wanted_rates
from .tolerances import LEAST_RATE, ROUNDING

_EACH_KIND = 2
_COUPLED_TRIES = 32  # of each kind, times the number of streams: the prices rank moves poorly under interference
# The powers at which a stream is offered entry, over the greatest. A small one always costs next to nothing, so below
# `_SMALL` only a gain counts.
_OFFERS = np.array([1.0, 0.6, 0.3, 0.1])
_SMALL = 0.3
_REFINEMENTS = 3
_UNPRICED_ROOM = 3.0  # in ln H: with no price to set its rate, a stream enters well below its part of the bound


class _Moves(NamedTuple):
    """One row for each move."""

    power: Floats
    nats: Floats
    leaving: Indices
    entering: Indices
    """A stream, or −1."""


def promising_moves(task: Task, point: Point, margin: float) -> list[Floats]:
    """Of streams switched off, switched on and exchanged, the cheapest few that may come within `margin`."""
    levels, duals = task.levels(point), np.where(task.stream_bound_rows, 0.0, point.duals)
    gradient, zero = task.program.cost + duals @ task.program.matrix, np.zeros(len(task.model))
    log_weight = task.rows.log_weights(point.outage_duals, levels)
    prices = Prices(log_weight, gradient[task.power.columns] if task.power.free else zero, -gradient[task.rate.columns])
    power, nats = task.allocation(point.x)
    if task.power.free and nats.any() and not point.outage_duals.any():  # then the powers are arbitrary, so even them
        power = np.where(nats > 0, power[nats > 0].mean(), power)
    with np.errstate(all="ignore"):  # a move whose cost is not a number is left out
        moves = _candidates(task, power, nats, prices)
        if not len(moves.power):
            return []
        alone, shared = (task.rows.log_allowances(levels, shared) for shared in (False, True))
        moves = _with_best_rates(task, moves, prices, np.where(log_weight > -np.inf, alone, shared - _UNPRICED_ROOM))
        log_hazards = task.model.log_hazards(moves.power, moves.nats * task.covered)
        weighted = np.exp(log_weight + log_hazards)
        # A bound with room has no price, so the prices do not see what a move takes of that room.
        unpriced = np.where(task.rows.masks & (point.outage_duals <= 0)[:, None], log_hazards[:, None], -np.inf)
        overshoot = np.fmax.reduce(np.logaddexp.reduce(unpriced, axis=-1) - levels, axis=1, initial=0.0)
        extra = weighted - np.exp(log_weight + task.log_hazards(point.x)) + prices.power * (moves.power - power)
        extra = (extra - prices.rate * (moves.nats - nats)).sum(axis=1)
    each = np.arange(len(extra))
    small = (moves.entering >= 0) & (moves.leaving < 0) & (moves.power[each, moves.entering] < _SMALL * power.max())
    # Without interference the prices say the least that a move can cost. With it, the others can win all that back.
    limit = np.inf if task.model.is_coupled or not margin else margin
    worthwhile = extra <= np.where(small & task.power.free, 0.0, limit)
    worthwhile &= (extra < 0) | (extra > ROUNDING * margin)  # a cost that the objective cannot show makes no rival
    worthwhile &= (moves.entering < 0) | (moves.nats[each, moves.entering] > 0)

    chosen: dict[tuple[bool, bool], dict[tuple[int, int], int]] = {}
    for move in each[worthwhile][np.lexsort((extra[worthwhile], overshoot[worthwhile]))]:
        streams = moves.leaving[move], moves.entering[move]
        of_kind = chosen.setdefault((streams[0] < 0, streams[1] < 0), {})
        if len(of_kind) < max(_EACH_KIND, _COUPLED_TRIES // len(power) * task.model.is_coupled):
            of_kind.setdefault(streams, move)
    ranked = sorted((move for of_kind in chosen.values() for move in of_kind.values()), key=extra.__getitem__)
    return [task.placed(point.x, moves.power[move], moves.nats[move]) for move in ranked]


def _candidates(task: Task, power: Floats, nats: Floats, prices: Prices) -> _Moves:
    box, model, on = task.box, task.model, nats > 0
    leavers = np.flatnonzero(task.covered & on & task.may_be_silent).tolist()
    entrants = np.flatnonzero(task.covered & ~on & (box.max_nats > 0)).tolist()
    offers = np.outer(_OFFERS, np.full(len(on), power.max() or 1.0))
    if not task.power.free or model.accuracy == "sampled":
        offers = offers[:1]
    elif isinstance(model, SeparableModel) and len(entrants):
        responses = model.best_responses(prices, box, True, True)[0]
        offers = np.minimum(responses, offers[0])
    moves: list[tuple[float, float, float]] = [(leaver, -1, 0.0) for leaver in leavers if on.sum() > 1]
    moves += [(-1, entrant, offer) for entrant in entrants for offer in set(offers[:, entrant]) if offer > 0]
    if not isinstance(model, SeparableModel):  # there an exchange costs the sum of its two halves
        moves += [(leaver, entrant, power[leaver]) for leaver in leavers for entrant in entrants]
    leaving, entering, offered = np.array(moves).reshape(-1, 3).T
    leaves, enters = (streams[:, None] == np.arange(len(on)) for streams in (leaving, entering))
    new_power = np.where(enters, offered[:, None], power * ~leaves)
    new_nats = np.where(enters, nats[on].mean() if on.any() else 1.0, nats * ~leaves)
    return _Moves(*box.clip(new_power, new_nats), leaving.astype(np.intp), entering.astype(np.intp))


def _with_best_rates(task: Task, moves: _Moves, prices: Prices, allowed: Floats) -> _Moves:
    """The moves with each entering stream at the rate that the prices ask for, within its outage bounds."""
    model, rows = task.model, np.flatnonzero(moves.entering >= 0)
    if not len(rows):
        return moves
    power, nats, own = moves.power[rows], moves.nats[rows], (np.arange(len(rows)), moves.entering[rows])
    most = np.minimum(task.box.max_nats[own[1]], 2 * nats.max())
    if isinstance(model, SeparableModel):
        nats[own] = np.minimum(model[own[1]].best_rate(prices.where(own[1]), power[own]), most)
    else:
        for _ in range(1 if model.accuracy == "sampled" else _REFINEMENTS):
            local = model.derivatives(power, nats * task.covered * (power > 0))
            wanted = wanted_rates(local, nats, prices.log_weight, prices.rate).value
            room = allowed_rates(local, nats, allowed)
            nats[own] = np.clip(np.fmin(wanted, room)[own], np.maximum(0.1 * nats[own], LEAST_RATE), most)
    moves.nats[rows] = nats
    return moves
