"""One task at many points, which differ in their SNR and in the numbers of their program."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...._outage.model import OutageModel, SweptModel
from ...._outage.separable import SeparableModel
from ...._validation import Floats
from ...program.cone_functions import ConeFunction, cone_function, positive_entries
from ...program.cones import Block, Flags
from ...task import Task

TIGHT = 1e-9
"""The relative miss within which a row holds with equality."""
_WORKING_ENTRIES = 200_000  # of Newton's matrices in one block, which then stays in the processor's cache
_SMALLEST_BLOCK = 64

Columns = TypeVar("Columns", bound=tuple[Any, ...])


def at_points(arrays: Columns, index: Any) -> Columns:
    """Those columns of each array of a named tuple. An array with one column holds for every point."""
    return type(arrays)(*(array if array.shape[-1] == 1 else array[..., index] for array in arrays))


def put_points(arrays: tuple[Any, ...], index: Any, parts: tuple[Any, ...]) -> None:
    for array, part in zip(arrays, parts, strict=True):
        array[..., index] = part


class TaskNumbers(NamedTuple):
    """What may differ from point to point, along a last axis. `power` and `nats` are the fixed ones, or empty."""

    cost: Floats
    offset: Floats
    matrix: Floats
    limits: Floats
    power: Floats
    nats: Floats
    log_bounds: Floats

    @classmethod
    def of(cls, task: Task) -> "TaskNumbers":
        program = task.program
        numbers = (program.cost, program.offset, program.matrix, program.limits, task.power.fixed, task.rate.fixed)
        return cls(*(np.asarray(part, float)[..., None] for part in (*numbers, task.rows.log_bounds)))


class SmoothCone(NamedTuple):
    """A cone whose rows are mixed so that its function divides by what is least likely to reach 0."""

    block: Block
    mixing: Floats

    @classmethod
    def of(cls, block: Block, entries: Flags) -> "SmoothCone":
        mixing = np.eye(len(entries))
        if block.kind == "soc" and not entries[0].any():  # a constant
            mixing[:2] = mixing[1::-1].copy()
        elif block.kind == "soc" and (entries[0] == entries[1]).all():  # the bound on a norm, which is (u + v)/2
            mean, half_difference = (mixing[0] + mixing[1]) / 2, (mixing[0] - mixing[1]) / 2
            mixing = np.vstack([mean, mean, half_difference, mixing[2:]])
        return cls(block, mixing)

    @property
    def positive(self) -> Floats:
        """The mixtures of its rows that must stay above 0."""
        return self.mixing[positive_entries(self.block)]

    def function(self, slack: Floats) -> ConeFunction:
        """From all the program's slacks, with the points first. NaN outside its domain."""
        own = slack[self.block.rows]
        value, gradient, hessian = cone_function(self.block, (self.mixing @ own).T)
        value = np.where((self.positive @ own > 0).all(axis=0), value, np.nan)
        return ConeFunction(value, gradient @ self.mixing, self.mixing.T @ hessian @ self.mixing)

    def multiplier(self, duals: Floats) -> float:
        """Of its function, from the duals of all the program's rows."""
        return float(abs(self.mixing[-1 if self.block.kind == "power" else 0] @ duals[self.block.rows]))


class KktLayout:
    """How the points' task reads as bounds on single variables and smooth rows g ≤ 0: linear, cones, then outage.

    Where the worst of several outages is minimised, the variables end with its logarithm τ.
    """

    def __init__(self, task: Task, entries: Flags) -> None:
        """`entries` marks the places of the matrix that are not 0 at some point."""
        cones, rows = task.program.cones, task.rows
        self.task, self.entries, self.variables = task, entries, entries.shape[1]
        is_bound = entries[: cones.linear].sum(axis=1) == 1
        self.bound_rows, self.linear_rows = np.flatnonzero(is_bound), np.flatnonzero(~is_bound)
        self.bound_columns = entries[self.bound_rows].argmax(axis=1)
        self.cones = [SmoothCone.of(block, entries[block.rows]) for block in cones.blocks]
        self.outage = slice(first := len(self.linear_rows) + len(self.cones), first + len(rows))
        self.has_worst = bool(rows.minimized.sum() > 1)
        self.width = self.variables + self.has_worst
        self.is_equality, self.is_objective = np.zeros((2, self.outage.stop, 1), bool)
        self.is_equality[: len(self.linear_rows), 0] = self.linear_rows < cones.zero
        self.is_objective[self.outage, 0] = rows.minimized & (not self.has_worst)  # its multiplier is always 1
        self.stream_columns = np.concatenate([task.power.columns, task.rate.columns])
        self.sum_columns = np.full(len(rows), -1) if rows.columns is None else rows.columns
        self.positive = np.concatenate([self.stream_columns, self.sum_columns[self.sum_columns >= 0]])
        """The variables that are measured against themselves, since the outage rows hold their logarithms."""
        self.others = np.setdiff1d(np.arange(self.variables), self.positive)
        self.block = max(_WORKING_ENTRIES // (self.width + self.outage.stop) ** 2, _SMALLEST_BLOCK)

    @property
    def is_convex(self) -> bool:
        return isinstance(self.task.model, SeparableModel) and not self.task.is_joint


@dataclass(frozen=True, eq=False)
class TaskBatch:
    layout: KktLayout
    numbers: TaskNumbers
    log_snr: Floats
    """How far each point's SNR is above that of the layout's task, and `log_gap` likewise."""
    log_gap: Floats

    def __len__(self) -> int:
        return len(self.log_snr)

    def points(self, index: Any) -> "TaskBatch":
        numbers = at_points(self.numbers, index)
        return replace(self, numbers=numbers, log_snr=self.log_snr[index], log_gap=self.log_gap[index])

    def with_model(self, model: OutageModel) -> "TaskBatch":
        layout = self.layout
        return (
            self
            if model is layout.task.model
            else replace(self, layout=KktLayout(replace(layout.task, model=model), layout.entries))
        )

    def with_rates(self, nats: Floats) -> "TaskBatch":
        """As `Task.with_rates`, with other rates at each point."""
        numbers, columns = self.numbers, self.layout.task.rate.columns
        part, entries, matrix, cost = (
            numbers.matrix[:, columns],
            self.layout.entries.copy(),
            numbers.matrix.copy(),
            numbers.cost.copy(),
        )
        limits = numbers.limits - times(part, nats)
        limits[np.abs(limits) <= TIGHT * times(np.abs(part), nats)] = 0.0
        offset = numbers.offset + (cost[columns] * nats).sum(axis=0)
        entries[:, columns] = matrix[:, columns] = cost[columns] = 0
        numbers = numbers._replace(cost=cost, offset=offset, matrix=matrix, limits=limits, nats=nats)
        return replace(self, layout=KktLayout(self.layout.task.with_rates(nats[:, 0]), entries), numbers=numbers)

    def blocks(self) -> list[slice]:
        return [slice(start, start + self.layout.block) for start in range(0, len(self), self.layout.block)]

    @cached_property
    def model(self) -> OutageModel:
        model = self.layout.task.model
        assert isinstance(model, SweptModel)
        return model.shifted(self.log_snr, self.log_gap)

    def allocation(self, x: Floats) -> tuple[Floats, Floats]:
        task, shape = self.layout.task, (len(self.layout.task.model), x.shape[1])
        power = x[task.power.columns] if task.power.free else np.broadcast_to(self.numbers.power, shape)
        return power, x[task.rate.columns] if task.rate.free else np.broadcast_to(self.numbers.nats, shape)

    def bound_ends(self) -> tuple[Floats, Flags, Flags]:
        """Where each row on a single variable holds it, and whether from below and from above."""
        layout = self.layout
        factor = self.numbers.matrix[layout.bound_rows, layout.bound_columns]
        is_equality = (layout.bound_rows < layout.task.program.cones.zero)[:, None] & (factor != 0)
        return (
            self.numbers.limits[layout.bound_rows] / factor + 0.0,
            (factor < 0) | is_equality,
            (factor > 0) | is_equality,
        )

    def bounds(self) -> "Bounds":
        ends, from_below, from_above = self.bound_ends()
        low, high = np.full((2, self.layout.width, ends.shape[1]), np.inf) * [[[-1.0]], [[1.0]]]
        for row, column in enumerate(self.layout.bound_columns):
            np.maximum(low[column], ends[row], out=low[column], where=from_below[row])
            np.minimum(high[column], ends[row], out=high[column], where=from_above[row])
        return Bounds(low, high)


class Bounds(NamedTuple):
    low: Floats
    high: Floats


class Iterates(NamedTuple):
    x: Floats
    multipliers: Floats
    """Of the smooth rows. A negative one marks an inequality that is about to be let go."""
    sides: NDArray[np.int8]
    """−1 or 1 where a variable is held at its lower or upper bound, and otherwise 0."""


def times(matrix: Floats, x: Floats) -> Floats:
    """Each point's matrix times its column of x."""
    return matrix[..., 0] @ x if matrix.shape[-1] == 1 else np.einsum("ijp,jp->ip", matrix, x)
