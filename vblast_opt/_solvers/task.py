"""A problem as the solvers see it: a cone program, the streams, and the rows that bound or minimise their outage."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import UnboundedError
from .._outage.box import Box
from .._outage.model import Derivatives, OutageModel
from .._validation import Floats
from .program.cones import LEAST_SCALE, ConeProgram, Flags, Indices
from .program.implied_bounds import implied_bounds
from .program.scaling import inferred_scale

# Beyond these a float overflows in the products that the solvers form.
MAX_POWER = 1e300
MAX_NATS = 1e5
# The largest relative violation that an answer may have. Newton's method leaves about 1e-15.
FEASIBLE = 1e-7
# The widest proven gap at which an answer is called optimal.
OPTIMAL_GAP = 1e-4
_TINY = np.finfo(float).tiny


class Quantity(NamedTuple):
    """Power, or rate in nats: free in `columns` of the program, or else `fixed`."""

    columns: Indices = np.empty(0, np.intp)
    fixed: Floats = np.empty(0)

    @property
    def free(self) -> bool:
        return len(self.columns) > 0

    def read(self, x: Floats) -> Floats:
        return x[self.columns] if self.free else self.fixed

    def write(self, x: NDArray[Any], values: ArrayLike) -> None:
        if self.free:
            x[self.columns] = values


@dataclass(frozen=True, eq=False)
class OutageRows:
    """Row j says ln Σ H ≤ `log_bounds`[j], over the streams in `masks`[j].

    Where `minimized`, τ is added to the right side, and τ is the objective.
    """

    masks: Flags
    log_bounds: Floats
    minimized: Flags
    columns: Indices | None = None
    """Where one is not −1, that row's right side gains ln x[column]: the sum is bounded by a variable."""

    def __len__(self) -> int:
        return len(self.log_bounds)

    @cached_property
    def by_variable(self) -> tuple[Indices, Indices]:
        """The rows that a variable bounds, and that variable's column for each."""
        columns = np.full(len(self), -1) if self.columns is None else self.columns
        return np.flatnonzero(columns >= 0), columns[columns >= 0]

    def log_variables(self, x: Floats) -> Floats:
        """What the variables add to the right sides. One that has underflowed counts as the least float."""
        added, (rows, columns) = np.zeros(len(self)), self.by_variable
        if len(rows):
            added[rows] = np.log(np.maximum(x[columns], _TINY))
        return added

    def log_sums(self, log_hazards: Floats) -> Floats:
        return np.logaddexp.reduce(np.where(self.masks, log_hazards, -np.inf), axis=1)

    def levels(self, value: float) -> Floats:
        """The right sides where the objective has that value, less what variables add."""
        return self.log_bounds + np.where(self.minimized, value, 0.0)

    def log_weights(self, multipliers: Floats, levels: Floats) -> Floats:
        """ln w for each stream, where w·H is its term in the Lagrangian."""
        priced = (multipliers > 0) & (levels > -np.inf)
        terms = np.log(multipliers[priced]) - levels[priced]
        return np.logaddexp.reduce(np.where(self.masks[priced], terms[:, None], -np.inf), axis=0, initial=-np.inf)

    def log_allowances(self, levels: Floats, shared: bool) -> Floats:
        """The largest ln H that each stream may have: on its own, or if each row's room is `shared` evenly."""
        room = levels - np.log(self.masks.sum(axis=1)) if shared else levels
        return np.where(self.masks, room[:, None], np.inf).min(axis=0, initial=np.inf)


@dataclass(frozen=True, eq=False)
class Task:
    program: ConeProgram
    model: OutageModel
    power: Quantity
    rate: Quantity
    rows: OutageRows
    solver: str
    logarithmic: bool = False
    """Whether the program's cost is the logarithm of what the user sees."""

    @cached_property
    def minimizes_outage(self) -> bool:
        return bool(self.rows.minimized.any())

    @property
    def is_logarithmic(self) -> bool:
        """Whether a difference of two values is already a relative one."""
        return self.logarithmic or self.minimizes_outage

    @cached_property
    def covered(self) -> Flags:
        """The streams whose outage is bounded or minimised."""
        return np.logical_or.reduce(self.rows.masks)

    @property
    def is_joint(self) -> bool:
        return self.power.free and self.rate.free and len(self.rows) > 0

    @cached_property
    def has_choice(self) -> bool:
        """Whether the set of sending streams is a choice, each set with a local optimum of its own."""
        if self.power.free or not (self.rate.free and len(self.rows)):
            return self.is_joint
        jumps = self.model.log_entry_slopes(self.power.fixed) == np.inf
        return bool((jumps & self.covered & (self.power.fixed > 0)).any())

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that the constraints leave each variable."""
        return implied_bounds(self.program)

    @cached_property
    def box(self) -> Box:
        return self.box_within(*self.ranges)

    @cached_property
    def stream_bound_rows(self) -> Flags:
        """The rows that bound one covered stream's power or rate alone, and so are part of `box`."""
        return self.bound_rows(self.power, self.covered) | self.bound_rows(self.rate, self.covered)

    @cached_property
    def delicate(self) -> Flags:
        """The streams whose rate counts however small it is: it has a floor, or feeds a term such as its logarithm."""
        program, delicate = self.program, self.box.min_nats > 0
        if self.rate.free:
            others = np.ones(len(program.cost), bool)
            others[self.rate.columns] = others[self.power.columns] = False
            feeding = np.count_nonzero(program.matrix[:, others], axis=1) > 0
            feeding[program.cones.linear :] = True
            delicate = delicate | program.matrix[feeding][:, self.rate.columns].any(axis=0)
        return delicate

    @cached_property
    def may_be_silent(self) -> Flags:
        """A floor on a stream's rate forbids that, and so do its logarithm and a bound on a geometric mean."""
        allowed, columns = self.box.min_nats <= 0, self.rate.columns
        for stream in np.flatnonzero(self.program.in_cones[columns]):
            allowed[stream] &= self.program.allows_zeros(columns[[stream]])
        return allowed

    def bound_rows(self, quantity: Quantity, streams: Flags) -> Flags:
        """The rows that bound that quantity of one of those streams alone."""
        variables = np.zeros(len(self.program.cost), bool)
        quantity.write(variables, streams)
        return self.program.rows_bounding(variables)

    def box_within(self, low: Floats, high: Floats) -> Box:
        max_power = np.minimum(self.power.read(high), MAX_POWER)
        min_nats = self.rate.read(low)
        max_nats = np.where(self.covered & (max_power <= 0), min_nats, np.minimum(self.rate.read(high), MAX_NATS))
        bounded, columns = self.rows.by_variable
        max_nats[self.rows.masks[bounded[high[columns] <= 0]].any(axis=0)] = 0.0
        return Box(self.power.read(low), max_power, min_nats, max_nats)

    def allocation(self, x: Floats) -> tuple[Floats, Floats]:
        return self.power.read(x), self.rate.read(x)

    def placed(self, x: NDArray[Any], power: ArrayLike, nats: ArrayLike) -> NDArray[Any]:
        x = x.copy()
        self.power.write(x, power)
        self.rate.write(x, nats)
        return x

    @cached_property
    def _latest(self) -> dict[str, tuple[bytes, Any]]:
        """The last answers. The steps and their checks ask about one point, and samples are dear."""
        return {"values": (b"", None), "derivatives": (b"", None), "violation": (b"", None)}

    def log_hazards(self, x: Floats) -> Floats:
        """ln H of the covered streams."""
        power, nats = self.allocation(x)
        key = power.tobytes() + nats.tobytes()
        if self._latest["values"][0] != key:
            self._latest["values"] = key, self.model.log_hazards(power, nats * self.covered)
        return self._latest["values"][1]

    def derivatives(self, x: Floats) -> Derivatives:
        """Of the covered streams, each of which must have power if it has a rate."""
        power, nats = self.allocation(x)
        key = power.tobytes() + nats.tobytes()
        if self._latest["derivatives"][0] != key:
            found = self.model.derivatives(power.copy(), nats * self.covered)
            self._latest.update(values=(key, found.log_hazard), derivatives=(key, found))
        return self._latest["derivatives"][1]

    def levels(self, point: "Point") -> Floats:
        """The outage rows' right sides at that point."""
        return self.rows.levels(point.value) + self.rows.log_variables(point.x)

    def excess(self, x: Floats) -> Floats:
        """ln Σ H − its bound, for each outage row."""
        if not len(self.rows):
            return np.empty(0)
        return self.rows.log_sums(self.log_hazards(x)) - self.rows.log_bounds - self.rows.log_variables(x)

    def violation(self, x: Floats) -> float:
        """The worst relative miss of any constraint, on the true outage."""
        if self._latest["violation"][0] != (key := x.tobytes()):
            excess = self.excess(x)[~self.rows.minimized].max(initial=0.0)
            self._latest["violation"] = key, max(self.program.violation(x, self.scale(x)), float(excess)) + 0.0
        return self._latest["violation"][1]

    def value(self, x: Floats) -> float:
        if self.minimizes_outage:
            return float(self.excess(x)[self.rows.minimized].max())
        return float(self.program.cost @ x + self.program.offset)

    def scale(self, x: Floats, anchored: bool = False) -> Floats:
        """A positive size for every variable. A stream that is sending is measured against itself.

        Some of cvxpy's variables can grow together and cancel, as in `dotsort`. Steps that followed them would lose
        their rows in rounding, so if `anchored`, no variable outside the cones is taken as larger than its rows need.
        """
        sending = self.covered & (self.rate.read(x) > 0)
        scale = np.full(len(x), np.nan)
        for quantity in (self.power, self.rate):
            values = quantity.read(x)
            quantity.write(scale, np.where(sending & (values > 0), values, values.max() or 1.0))
        if len(columns := self.rows.by_variable[1]):
            scale[columns] = np.where(x[columns] > 0, x[columns], np.nan)
        other = np.isnan(scale)
        if other.any():
            inferred = inferred_scale(self.program, scale)
            scale = np.where(other & (x != 0), np.maximum(np.abs(x), LEAST_SCALE * inferred), inferred)
            if anchored:
                scale = np.where(self.program.in_cones, scale, np.minimum(scale, inferred))
        return scale

    def least_excess(self) -> "Task":
        """The task of coming as near as possible to the outage bounds. They can be met if its optimum is ≤ 0."""
        bounds = ~self.rows.minimized
        log_bounds, columns = self.rows.log_bounds.copy(), np.full(len(bounds), -1)
        for row, column in zip(*self.rows.by_variable, strict=True):
            if column in self._capped_sums:
                log_bounds[row] += np.log(self.ranges[1][column])
            else:
                columns[row] = column
        rows = OutageRows(self.rows.masks[bounds], log_bounds[bounds], bounds[bounds], columns[bounds])
        return replace(self, program=self.program.without_cost(), rows=rows, logarithmic=False)

    def least_shortfall(self) -> "Task":
        """Of a `least_excess` task: the least amount, as a last variable, that the variables above its sums lack.

        It has the same sign as the least excess. That is a ratio of two unknowns, which multipliers cannot bound.
        """
        program, columns = self.program, np.unique(self.rows.by_variable[1])
        matrix = np.column_stack([program.matrix, -program.matrix[:, columns].sum(axis=1)])
        program = replace(program, cost=np.append(program.cost, 1.0), matrix=matrix)
        return replace(self, program=program, rows=replace(self.rows, minimized=~self.rows.minimized))

    def with_loosest_sums(self, point: "Point") -> "Point":
        """A point of `least_excess` as one of this task."""
        x = point.x.copy()
        x[self._capped_sums] = self.ranges[1][self._capped_sums]
        return replace(point, x=x)

    @property
    def _capped_sums(self) -> Indices:
        """The variables above a sum of hazards that meet only constants, and so are outage bounds like any other."""
        columns, program = self.rows.by_variable[1], self.program
        alone = ~program.matrix[program.bounded_column < 0][:, columns].any(axis=0)
        return columns[alone & (self.ranges[1][columns] > 0) & (self.ranges[1][columns] < np.inf)]

    def with_rates(self, nats: Floats) -> "Task":
        return replace(self, program=self.program.with_fixed(self.rate.columns, nats), rate=Quantity(fixed=nats))


@dataclass(frozen=True, eq=False)
class Point:
    """Variables and multipliers. `value` is τ if the outage is minimised, and the multipliers are per unit of it."""

    x: Floats
    duals: Floats
    outage_duals: Floats
    value: float
    polished: bool = False
    """Whether Newton's method has met the KKT equations to rounding."""


class Infeasible(Exception):
    """No point meets the constraints. `closest` is the best point of `Task.least_excess`, if there is one.

    `starved` is a stream that must carry a rate but may have no power. Unless `proven`, `closest` is only the best
    that was found. If `floor`, it is the limit as the power grows without end.
    """

    def __init__(
        self, closest: Point | None = None, starved: int | None = None, proven: bool = True, floor: bool = False
    ) -> None:
        self.closest, self.starved, self.proven, self.floor = closest, starved, proven, floor


class Unattained(UnboundedError):
    """More power always helps, and nothing limits it. `limit` is the `Point.value` that it tends to, if finite."""

    def __init__(self, message: str, limit: float = -np.inf) -> None:
        super().__init__(message)
        self.limit = limit
