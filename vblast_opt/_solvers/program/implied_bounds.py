"""Bounds on single variables that follow from a cone program, by interval arithmetic on its rows."""

import numpy as np

from ..._validation import Floats
from .cones import SUM_ROUNDING, ConeProgram

_ROUNDS = 6
_SETTLED = 1e-3  # bounds that move by less in a round are not worth another


def implied_bounds(
    program: ConeProgram, ceiling: float = np.inf, known: tuple[Floats, Floats] | None = None
) -> tuple[Floats, Floats]:
    """Bounds that hold at every feasible point whose objective is at most `ceiling`, within the `known` ones."""
    rows = linear_consequences(program, ceiling)
    row, column = np.nonzero(rows[:, :-1])
    entry, limit = rows[row, column], rows[row, -1]
    rising, count = entry > 0, len(rows)
    low, high = known or (np.full(len(program.cost), -np.inf), np.full(len(program.cost), np.inf))
    for _ in range(_ROUNDS):
        before = np.concatenate([low, high])
        with np.errstate(over="ignore", invalid="ignore"):
            least = entry * np.where(rising, low[column], high[column])
            open_ended = ~np.isfinite(least)
            least[open_ended] = 0.0
            others = np.bincount(row, least, count)[row] - least
            rounding = SUM_ROUNDING * (np.bincount(row, np.abs(least), count)[row]) * (others != 0)
            bound = (limit - others + rounding) / entry
        usable = np.bincount(row, open_ended, count)[row] == open_ended
        np.fmin.at(high, column[usable & rising], bound[usable & rising])
        np.fmax.at(low, column[usable & ~rising], bound[usable & ~rising])
        after = np.concatenate([low, high])
        moved = after != before
        if (np.abs(after[moved] - before[moved]) <= _SETTLED * np.abs(after[moved])).all():
            break
    return low + 0.0, np.maximum(high, low) + 0.0


def linear_consequences(program: ConeProgram, ceiling: float = np.inf) -> Floats:
    """Rows [a, b], each meaning a·x ≤ b: the linear rows, the equalities reversed, then what the cones imply."""
    rows, cones = np.column_stack([program.matrix, program.limits]), program.cones
    found = [rows[: cones.linear], -rows[: cones.zero]]
    if ceiling < np.inf:
        found.append(np.append(program.cost, ceiling - program.offset)[None])
    for block in cones.blocks:
        part = rows[block.rows]
        if block.kind == "soc":
            mean = (part[0] + part[1]) / 2
            found += [part[:2], mean + part[2:], mean - part[2:]]
        elif block.kind == "exp":
            found += [part[1:], (part[2] - part[1] - part[0])[None]]
        elif block.kind == "power":
            mean = np.array(block.exponents) @ part[:-1]
            found += [part[:-1], mean + part[-1:], mean - part[-1:]]
    return np.vstack(found)
