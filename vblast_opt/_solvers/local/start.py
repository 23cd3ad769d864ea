"""A first guess, which sets the scale of the first convex step. It need not be feasible."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._outage.box import Box
from ..._outage.logarithms import needed_power, reachable_nats, saturating_exp
from ..._validation import Floats
from ..program.cones import Flags
from ..program.implied_bounds import implied_bounds
from ..proof.bound import tightened
from ..task import Quantity, Task

# With less than about a nat a stream seldom repays the power that it takes.
_WORTHWHILE_NATS = 0.9
_GRID = np.linspace(0.0, 1.0, 33)[:, None]


def first_guess(task: Task) -> Floats:
    """Equal shares of the outage for all streams, at the level that spends the budget or meets the bound."""
    box = _likely_box(task)
    on = box.max_nats > 0
    while True:
        power, nats = _equal_shares(task, box, on)
        weak = np.flatnonzero(on & ~task.delicate & (box.min_power <= 0) & (nats < min(_WORTHWHILE_NATS, nats.max())))
        if not (task.is_joint and len(weak)):
            break
        on[weak[np.argsort(nats[weak])][: max(1, len(weak) // 2)]] = False
    if task.minimizes_outage:
        nats = np.maximum(nats, np.where(task.delicate & (box.min_nats <= 0), 0.1 * nats.mean(), 0.0))
    return task.placed(np.zeros(len(task.program.cost)), *box.clip(power, nats))


def _likely_box(task: Task) -> Box:
    """The box, with what the outage bounds ask of one stream passed on to the streams that are tied to it."""
    program = task.program
    if task.rows.minimized.all() or task.is_joint or (program.bounded_column >= 0).all():
        return task.box
    box = tightened(task, task.box, np.inf)
    if box is None:
        return task.box
    free = np.full(len(program.cost), np.inf)
    known = task.placed(-free, box.min_power, box.min_nats), task.placed(free, box.max_power, box.max_nats)
    likely = task.box_within(*implied_bounds(program, known=known))
    (min_power, max_power), (min_nats, max_nats) = task.box.clip(np.array(likely[:2]), np.array(likely[2:4]))
    return Box(min_power, max_power, min_nats, max_nats)


def _equal_shares(task: Task, box: Box, on: Flags) -> tuple[Floats, Floats]:
    streams, rows = task.model, task.rows
    budget, demand = _total(task, task.power, 1.0), _total(task, task.rate, -1.0)
    even_power = np.clip(np.where(on, (budget or len(streams)) / max(on.sum(), 1), 0.0), box.min_power, box.max_power)
    max_nats = np.where(on, box.max_nats, 0.0)
    allowed = rows.log_allowances(np.where(rows.minimized, np.inf, rows.log_bounds), shared=True)

    def log_gain(level: Floats) -> Floats:
        """ln γx for a share of that level, on equation 6."""
        return (np.minimum(level, allowed) + special.gammaln(streams.shapes + 1)) / streams.shapes + streams.log_snr

    def rates(level: Floats, power: Floats) -> Floats:
        return np.clip(reachable_nats(power, log_gain(level)), box.min_nats, max_nats)

    def powers(level: Floats, nats: Floats) -> Floats:
        return np.clip(needed_power(nats, log_gain(level)), box.min_power, box.max_power)

    level = np.where(np.isfinite(allowed), allowed, 0.0)
    if not task.rate.free:
        nats = task.rate.fixed
        if task.minimizes_outage and task.power.free:
            level = -_crossing(lambda grid: powers(-grid, nats), budget or len(streams))
        return np.where(task.covered, powers(level, nats), even_power), nats
    if task.minimizes_outage:
        level = _crossing(lambda grid: rates(grid, even_power), demand or box.min_nats.sum() or on.sum())
    elif task.power.free and demand:
        log_power = _crossing(lambda grid: rates(level, saturating_exp(np.minimum(grid, 690.0))), demand)
        even_power = np.clip(np.where(on, np.exp(np.clip(log_power, -690, 690)), 0.0), box.min_power, box.max_power)
    return even_power, rates(level, even_power)


def _crossing(parts: Callable[[Floats], Floats], total: float) -> Floats:
    """Roughly where the sum of `parts`, which rises with its argument, reaches `total`."""
    low, high = -15.0, 15.0  # in asinh, to span ±10⁶ with fine steps near 0
    for _ in range(3):
        grid = low + (high - low) * _GRID
        sums = np.minimum(parts(np.sinh(grid)), 1e300).sum(axis=1)
        # Where the total is out of reach, the first point that comes as near as any.
        reached = np.clip(total, sums[0] * (1 + 1e-3), sums[-1] * (1 - 1e-3))
        index = int(np.clip(np.searchsorted(sums, reached), 1, len(grid) - 1))
        low, high = grid[index - 1, 0], grid[index, 0]
    return np.sinh(np.array([high]))


def _total(task: Task, quantity: Quantity, sign: float) -> float:
    """The sum that a linear row caps (sign 1) or demands (sign -1) of this quantity alone; 0 if none does."""
    program = task.program
    if not quantity.free:
        return 0.0
    rows = program.matrix[: program.cones.linear]
    own, limits = rows[:, quantity.columns], program.limits[: len(rows)]
    signs = np.where(np.arange(len(rows)) < program.cones.zero, np.sign(limits), sign)
    own, limits = own * signs[:, None], limits * signs
    alone = np.count_nonzero(own, axis=1) == np.count_nonzero(rows, axis=1)
    whole = alone & (own > 0).all(axis=1) & (limits > 0)
    totals = limits[whole] / own[whole].mean(axis=1)
    return float(sign * (sign * totals).min()) if len(totals) else 0.0
