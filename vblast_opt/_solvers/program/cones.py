"""A cone program as plain arrays: the form into which cvxpy compiles the user's objective and constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..._validation import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
_Size = TypeVar("_Size")

# The part of its terms that rounding may leave of a row's sum, when that is 0.
SUM_ROUNDING = 1e-13
# A variable is measured against itself, but against no less than this part of its natural size.
LEAST_SCALE = 1e-3
_TINY = np.finfo(float).tiny
# For each kind of cone: if any of the first entries is 0, so are all of the second.
_VANISHING = {
    "soc": (slice(2), slice(2, None)),
    "exp": (slice(2, 3), slice(1, 2)),
    "power": (slice(-1), slice(-1, None)),
    "psd": (slice(0), slice(0)),
}


class Block(NamedTuple):
    """One cone that is not linear, and its rows.

    "soc" is rotated: u·v ≥ ‖w‖² for rows (u, v, w…). "exp" is y·exp(x/y) ≤ z for rows (x, y, z). "power" is
    Π xᵢ^exponentᵢ ≥ |z| for rows (x…, z). "psd" is an upper triangle.
    """

    kind: str
    rows: slice
    exponents: tuple[float, ...] = ()


@dataclass(frozen=True)
class Cones:
    """The sizes of the cones in the order of their rows, under the names that cvxpy gives them."""

    zero: int = 0
    nonneg: int = 0
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    p3d: tuple[float, ...] = ()
    pnd: tuple[tuple[float, ...], ...] = ()

    @property
    def linear(self) -> int:
        return self.zero + self.nonneg

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        sized: list[tuple[str, int, tuple[float, ...]]] = [
            *(("soc", size, ()) for size in self.soc),
            *(("psd", side * (side + 1) // 2, ()) for side in self.psd),
            *(("exp", 3, ()) for _ in range(self.exp)),
            *(("power", 3, (exponent, 1 - exponent)) for exponent in self.p3d),
            *(("power", len(exponents) + 1, exponents) for exponents in self.pnd),
        ]
        blocks, start = [], self.linear
        for kind, size, exponents in sized:
            blocks.append(Block(kind, slice(start, start + size), exponents))
            start += size
        return tuple(blocks)

    def with_only(self, rows: Flags) -> "Cones":
        """Those rows, which take each cone that is not linear whole or not at all."""
        kept = iter([rows[block.rows.start] for block in self.blocks])

        def chosen(sizes: tuple[_Size, ...]) -> tuple[_Size, ...]:
            return tuple(each for each in sizes if next(kept))

        zero, nonneg = int(rows[: self.zero].sum()), int(rows[self.zero : self.linear].sum())
        soc, psd, exp = chosen(self.soc), chosen(self.psd), chosen((3,) * self.exp)
        return Cones(zero, nonneg, soc, psd, len(exp), chosen(self.p3d), chosen(self.pnd))

    def first_rows(self, kind: str) -> Indices:
        return np.array([block.rows.start for block in self.blocks if block.kind == kind], dtype=np.intp)


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise cost·x + offset, with limits − matrix·x in the cones."""

    cost: Floats
    offset: float
    matrix: Floats
    limits: Floats
    cones: Cones

    @cached_property
    def absolute(self) -> Floats:
        return np.abs(self.matrix)

    @cached_property
    def bounded_column(self) -> Indices:
        """For each linear row with one variable in it, that variable; -1 for every other row."""
        single = np.count_nonzero(self.matrix, axis=1) == 1
        single[self.cones.linear :] = False
        return np.where(single, self.absolute.argmax(axis=1), -1)

    @cached_property
    def in_cones(self) -> Flags:
        """The variables that appear in a cone that is not linear."""
        return np.count_nonzero(self.matrix[self.cones.linear :], axis=0) > 0

    @cached_property
    def has_broken_row(self) -> bool:
        """Whether a linear row with no variable in it fails, or a constant 0 is a divisor or under a logarithm."""
        cones, constant = self.cones, np.count_nonzero(self.matrix, axis=1) == 0
        empty = np.flatnonzero(constant[: cones.linear])
        if np.where(empty < cones.zero, self.limits[empty] != 0, self.limits[empty] < 0).any():
            return True
        return bool((self._vanishing_with(constant & (self.limits == 0)) & constant & (self.limits != 0)).any())

    def zeros_forced_by(self, variables: Flags) -> Flags:
        """Those variables, and all that the cones hold at 0 when they are, such as a geometric mean."""
        entries, homogeneous = self.matrix != 0, self.limits == 0
        while True:
            others = entries & ~variables
            counts = others.sum(axis=1)
            forced = others[self._vanishing_with(homogeneous & (counts == 0)) & homogeneous & (counts == 1)]
            if not forced.any():
                return variables
            variables = variables | forced.any(axis=0)

    def _vanishing_with(self, rows: Flags) -> Flags:
        """The rows whose slack must be 0 if that of those rows is."""
        forced = np.zeros(len(rows), bool)
        for block in self.cones.blocks if rows[self.cones.linear :].any() else ():
            factors, bounded = _VANISHING[block.kind]
            forced[block.rows][bounded] = rows[block.rows][factors].any()
        return forced

    def allows_zeros(self, columns: Indices) -> bool:
        """False if holding those variables at 0 plainly breaks a constraint."""
        zeros = np.flatnonzero(self.zeros_forced_by(np.isin(np.arange(len(self.cost)), columns)))
        return not self.with_fixed(zeros, np.zeros(len(zeros))).has_broken_row

    def rows_bounding(self, variables: Flags) -> Flags:
        """The rows that bound one of those variables alone."""
        return (self.bounded_column >= 0) & variables[self.bounded_column]

    def gross_prices(self, duals: Floats) -> Floats:
        """For each variable, the size of the terms in its price, before they cancel."""
        return np.abs(self.cost) + np.abs(duals) @ self.absolute

    def slack(self, x: Floats) -> Floats:
        return self.limits - self.matrix @ x

    def magnitude(self, x: Floats) -> Floats:
        """The size of the terms in each row, against which its rounding and its slack are measured."""
        return np.abs(self.limits) + self.absolute @ np.abs(x)

    def violation(self, x: Floats, scale: Floats) -> float:
        """The worst miss of any row or cone, relative to its terms and to the least that `scale` lets them be."""
        slack, size = self.slack(x), self.magnitude(np.abs(x) + LEAST_SCALE * scale) + _TINY
        misses = -slack / size
        misses[: self.cones.zero] = np.abs(misses[: self.cones.zero])
        cones = (_cone_miss(block, slack[block.rows], size[block.rows]) for block in self.cones.blocks)
        return float(max([misses[: self.cones.linear].max(initial=0.0), *cones]))

    def with_caps(self, columns: Indices, cap: float) -> "ConeProgram":
        """The program with x ≤ cap on those variables, as the last of its linear rows."""
        at, rows = [self.cones.linear] * len(columns), np.eye(len(self.cost))[columns]
        cones = replace(self.cones, nonneg=self.cones.nonneg + len(columns))
        return replace(
            self, matrix=np.insert(self.matrix, at, rows, axis=0), limits=np.insert(self.limits, at, cap), cones=cones
        )

    def with_only(self, rows: Flags) -> "ConeProgram":
        return replace(self, matrix=self.matrix[rows], limits=self.limits[rows], cones=self.cones.with_only(rows))

    def without_cost(self) -> "ConeProgram":
        return replace(self, cost=np.zeros(len(self.cost)), offset=0.0)

    def with_fixed(self, columns: Indices, values: Floats) -> "ConeProgram":
        """The program with those variables moved into its constants. Rows and columns keep their places."""
        part = self.matrix[:, columns]
        limits = self.limits - part @ values
        limits[np.abs(limits) <= SUM_ROUNDING * (np.abs(part) @ np.abs(values))] = 0.0
        matrix, cost = self.matrix.copy(), self.cost.copy()
        matrix[:, columns] = cost[columns] = 0.0
        return replace(
            self, cost=cost, offset=self.offset + float(self.cost[columns] @ values), matrix=matrix, limits=limits
        )


def mix_pairs(values: Floats, first: Indices, factor: float = 1.0) -> Floats:
    """Replace rows (a, b) at `first` by factor·(a + b, a − b): the map between plain and rotated cones."""
    if not len(first):
        return values
    mixed = values.copy()
    mixed[first], mixed[first + 1] = values[first] + values[first + 1], values[first] - values[first + 1]
    mixed[first] *= factor
    mixed[first + 1] *= factor
    return mixed


def triangle_layout(size: int) -> tuple[Indices, Floats]:
    """Where each entry of a symmetric matrix stands in its packed triangle, and the weight that unpacks it."""
    side = int(np.sqrt(2 * size))
    low, high = np.sort(np.indices((side, side)), axis=0)
    return high * (high + 1) // 2 + low, np.where(low == high, 1.0, np.sqrt(0.5))


def _cone_miss(block: Block, slack: Floats, size: Floats) -> float:
    """The least ε, to within a factor of 10, such that moving each row by ε of its size reaches the cone."""
    if block.kind == "psd":
        entries, weights = triangle_layout(len(slack))
        return float(-np.linalg.eigvalsh(slack[entries] * weights)[0] / size.max())
    allowances = np.append(0.0, np.logspace(-16, 0, 17))
    raised = slack + allowances[:, None] * size
    shrunk = np.maximum(np.abs(slack) - allowances[:, None] * size, 0.0)
    with np.errstate(all="ignore"):  # a negative entry gives NaN, which counts as outside
        if block.kind == "soc":
            inside = np.sqrt(raised[:, 0]) * np.sqrt(raised[:, 1]) >= np.linalg.norm(shrunk[:, 2:], axis=1)
        elif block.kind == "exp":
            y, z = raised[:, 1], raised[:, 2]
            inside = slack[0] - allowances * (size[0] + size[1] * (1 + np.abs(np.log(z / y)))) <= y * np.log(z / y)
        else:
            inside = (raised[:, :-1] ** block.exponents).prod(axis=1) >= shrunk[:, -1]
    return float(allowances[inside.argmax()]) if inside.any() else 1.0
