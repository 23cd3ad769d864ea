"""Rescaling a cone program so that its variables and rows are all near 1, and adding a step's own rows to it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._validation import Floats
from ..conic import backend
from .cones import ConeProgram, Cones, Flags, Indices, mix_pairs

_ORDER = {"zero": 0, "nonneg": 1, "soc": 2, "psd": 3, "exp": 4, "power": 5}
# A solver leaves dual × slack at about 1e-8 on every row. A dual that is small, and far below its slack, is only that.
_NOISE_PER_SLACK, _MOST_NOISE = 1e-3, 1e-6


class Answer(NamedTuple):
    outcome: str
    x: Floats = np.empty(0)
    """The program's own variables, in its units."""
    duals: Floats = np.empty(0)
    """The duals of the program's own rows, in its units, per unit of the scaled objective."""
    all_x: Floats = np.empty(0)
    """Every variable, scaled, at the index that `add_variables` gave it."""
    all_duals: Floats = np.empty(0)
    """Every row's dual, scaled, at the index that `add_rows` gave it."""


class ScaledProgram:
    """A program in the variables x / `scale`. A scale of 0 holds that variable at 0."""

    def __init__(self, program: ConeProgram, scale: Floats) -> None:
        self._program, self.scale = program, scale
        cones = program.cones
        self._row_scale, self._shifts = _row_scales(program, scale)
        rows = np.column_stack([program.matrix * scale, program.limits]) * self._row_scale[:, None]
        self._exp_rows, self._soc_rows = cones.first_rows("exp"), cones.first_rows("soc")
        rows[self._exp_rows] += self._shifts[:, None] * rows[self._exp_rows + 1]
        rows = mix_pairs(rows, self._soc_rows, 0.5)
        self._matrix, limits = rows[:, :-1], rows[:, -1]

        self._empty = np.flatnonzero(~self._matrix[: cones.linear].any(axis=1))
        equality = self._empty < cones.zero
        broken = np.where(equality, limits[self._empty] != 0, limits[self._empty] < 0)
        self._broken = broken.any() or program.has_broken_row
        limits[self._empty[~broken]] = ~equality[~broken]  # leaves the solver an interior

        order = np.ones(len(limits), dtype=np.intp)
        order[: cones.zero] = 0
        for block in cones.blocks:
            order[block.rows] = _ORDER[block.kind]
        at = np.nonzero(self._matrix)
        self._entries = [(*at, self._matrix[at])]
        self._limits, self._order, self._cones = [limits], [order], cones
        self._row_count, self._costs = len(limits), [np.zeros(len(scale))]

    def minimize_cost(self) -> float:
        """Take the program's own objective, and return the unit in which it is now counted."""
        unit = cost_unit(self._program, self.scale)
        self._costs[0] = self._program.cost * self.scale / unit
        return unit

    def add_variables(self, count: int, cost: Any = 0.0) -> Indices:
        start = sum(map(len, self._costs))
        self._costs.append(np.zeros(count) + cost)
        return np.arange(start, start + count)

    def add_rows(self, kind: str, limits: Any) -> Indices:
        """Rows whose slack, limits − Σ entries·variables, is "zero", "nonneg" or (three at a time) "exp"."""
        limits = np.asarray(limits, float)
        grown = getattr(self._cones, kind) + (limits.size // 3 if kind == "exp" else limits.size)
        self._cones = replace(self._cones, **{kind: grown})
        self._limits.append(limits.ravel())
        self._order.append(np.full(limits.size, _ORDER[kind]))
        self._row_count += limits.size
        return np.arange(self._row_count - limits.size, self._row_count).reshape(limits.shape)

    def put(self, rows: Any, columns: Any, values: Any) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        self._entries.append((rows.ravel(), columns.ravel(), values.ravel()))

    def assembled(self) -> tuple[Floats, sparse.csc_array, Floats, Cones, Indices]:
        """The cost, matrix, limits and cones, with the rows sorted by cone; and where each row went."""
        order = np.argsort(np.concatenate(self._order), kind="stable")
        place = np.argsort(order)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        cost = np.concatenate(self._costs)
        matrix = sparse.csc_array((values, (place[rows], columns)), shape=(len(order), len(cost)), dtype=float)
        return cost, matrix, np.concatenate(self._limits)[order], self._cones, place

    def solve(self, solver: str, drop_noise: bool = False) -> Answer:
        """With `drop_noise`, the small duals that an interior-point solver leaves on slack rows become 0."""
        if self._broken:
            return Answer("infeasible")
        cost, matrix, limits, cones, place = self.assembled()
        reply = backend.run(solver, cost, matrix, limits, cones)
        if reply.outcome != "solved":
            return Answer(reply.outcome)

        inequalities = slice(self._cones.zero, self._cones.linear)
        noise = _NOISE_PER_SLACK * reply.slack[inequalities] if drop_noise else 0.0
        reply.duals[inequalities] *= reply.duals[inequalities] > np.clip(noise, 0, _MOST_NOISE)
        all_duals = reply.duals[place]
        duals = mix_pairs(all_duals[: len(self._row_scale)].copy(), self._soc_rows, 0.5)
        duals[self._exp_rows + 1] += self._shifts * duals[self._exp_rows]
        duals[self._empty] = 0.0
        x = reply.x[: len(self.scale)] * self.scale
        return Answer("solved", x, duals * self._row_scale, reply.x, all_duals)


def cost_unit(program: ConeProgram, scale: Floats) -> float:
    return float(np.abs(program.cost * scale).max()) or 1.0


def _row_scales(program: ConeProgram, scale: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows that map each cone onto itself, and the shift that each exponential cone then needs."""
    size = np.maximum(np.abs(program.limits), (program.absolute * scale).max(axis=1))
    size[size == 0] = 1.0
    shifts = []
    for kind, rows, exponents in program.cones.blocks:
        part = size[rows]
        if kind == "soc":
            part[2:] = np.sqrt(part[0]) * np.sqrt(part[1])
        elif kind == "exp":
            part[0] = part[1]
            shifts.append(np.log(part[1] / part[2]))
        elif kind == "power":
            part[-1] = np.exp(np.log(part[:-1]) @ exponents)
        else:
            part[:] = part.max()
    return 1 / size, np.array(shifts)


def inferred_scale(program: ConeProgram, scale: Floats) -> Floats:
    """Fill the NaNs in `scale` with the sizes that those variables need to balance the rows that they are in."""
    scale, row = scale.copy(), np.arange(len(program.limits))
    inequality = (row >= program.cones.zero) & (row < program.cones.linear)
    while (unknown := np.isnan(scale)).any():
        size = program.magnitude(np.where(unknown, 0.0, scale))
        for kind, rows, exponents in program.cones.blocks:
            _balance(kind, size[rows], np.array(exponents))
        entries = program.absolute[:, unknown]
        sizes = np.divide(size[:, None], entries, out=np.zeros_like(entries), where=entries > 0)
        # A variable is as large as the largest term that it must exceed, and no larger than any that caps it.
        caps = inequality[:, None] & (program.matrix[:, unknown] > 0) & (sizes > 0)
        floor, cap = (
            np.where(caps, 0.0, sizes).max(0, initial=0.0),
            np.where(caps, sizes, np.inf).min(0, initial=np.inf),
        )
        needed = np.where(cap < np.inf, np.where(floor > 0, np.minimum(floor, cap), cap), floor)
        scale[unknown] = np.where(needed > 0, needed, np.nan)
        if not (needed > 0).any():
            scale[unknown] = _balanced_together(program, size, unknown)
    return scale


def _balanced_together(program: ConeProgram, size: Floats, unknown: Flags) -> Floats:
    """The sizes that balance all rows and cones at once, in logarithms; 1 where no row says anything.

    cvxpy writes a geometric mean or a fractional power as cones that refer to each other in a circle.
    """
    entries, equations = program.absolute[:, unknown], []
    # Each row's log size: a constant, and a 1 for the unknown variable that it holds.
    logs = np.column_stack([np.eye(unknown.sum())[entries.argmax(axis=1)] * (size == 0)[:, None], size])
    logs[:, -1] = np.log(np.where(size > 0, size, np.where(entries.any(axis=1), entries.max(axis=1), 1.0)))
    for kind, rows, exponents in program.cones.blocks:
        weights = np.append(exponents if kind == "power" else (0.5, 0.5), -1.0)
        if kind in ("soc", "power") and len(weights) <= rows.stop - rows.start:
            equations.append(weights @ logs[rows][: len(weights)])
    for row in entries[: program.cones.linear][size[: program.cones.linear] == 0]:  # its terms are of one size
        terms = np.column_stack([np.eye(len(row))[row > 0], np.log(row[row > 0])])
        equations += list(np.diff(terms, axis=0))
    system = np.reshape(equations, (-1, logs.shape[1]))
    return np.exp(np.linalg.lstsq(system[:, :-1], -system[:, -1])[0])


def _balance(kind: str, size: Floats, exponents: Floats) -> None:
    """Give a cone's rows of unknown size, which are 0, the size that puts the cone near its boundary."""
    if kind == "soc" and len(size) > 2:
        u, v, w = size[0], size[1], size[2:].max()
        size[0], size[1] = u or (w * (w / v) if v else w), v or (w * (w / u) if u else w)
        size[2:] = w or np.sqrt(u) * np.sqrt(v)
    elif kind == "exp" and size[1]:
        x, y, z = size
        size[0] = x or (y * (1 + abs(np.log(z / y))) if z else 0.0)
        size[2] = z or (y * np.exp(min(x / y, 10.0)) if x else 0.0)
    elif kind == "power" and np.count_nonzero(size) == len(size) - 1:
        weights, known = np.append(exponents, -1.0), size > 0
        size[~known] = np.exp(-(weights[known] @ np.log(size[known])) / weights[~known])
    else:
        size[size == 0] = size.max()
