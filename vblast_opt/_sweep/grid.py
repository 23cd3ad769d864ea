"""The keywords of a sweep, sorted into fixed values and axes."""

import contextlib
import itertools
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

SNR_FIELDS = {"snr_db": 1, "path_loss_db": -1, "noise_figure_db": -1}
"""The fields of a link that only move its SNR, and by how many dB for each of theirs."""
CONTINUOUS = ("gap_db", *SNR_FIELDS, "multiplexing_gain", "max_outage", "total_rate", "total_power")
"""The keywords that leave a standard problem's structure alone."""


@dataclass(frozen=True)
class GridBlock:
    """Consecutive points that fill a box of the inner axes."""

    start: int
    shape: tuple[int, ...]

    @property
    def index(self) -> NDArray[np.int64]:
        return np.arange(self.start, self.start + math.prod(self.shape))


@dataclass(frozen=True, eq=False)
class Grid:
    """Points are numbered with the `inner` axes innermost, so that a run of them shares one structure."""

    fixed: dict[str, Any]
    axes: dict[str, Sequence[Any] | NDArray[Any]]
    """In the user's order."""
    inner: frozenset[str] = frozenset()
    """The axes along which a batch can run."""

    @classmethod
    def of(cls, values: Mapping[str, Any], whole: Collection[str] = ()) -> "Grid":
        """The keywords in `whole` are one value, even if that is a sequence."""
        axes = {n: _axis(n, value) for n, value in values.items() if n not in whole and _is_sequence(n, value)}
        return cls({name: _plain(value) for name, value in values.items() if name not in axes}, axes)

    def batching(self, names: Collection[str]) -> "Grid":
        """The grid with those of its axes as the inner ones, where they hold plain numbers."""
        grid = replace(
            self, inner=frozenset(n for n in names if n in self.axes and self.coordinates[n].dtype.kind in "iuf")
        )
        vars(grid)["coordinates"] = self.coordinates
        return grid

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The axes from the outermost to the innermost. Of each kind the longest is the last."""
        return tuple(sorted(self.axes, key=lambda name: (name in self.inner, name in CONTINUOUS, len(self.axes[name]))))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.axes[name]) for name in self.order)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def blocks(self, most: int) -> Iterator[GridBlock]:
        """The whole grid in even boxes of about `most` points or fewer. Their cuts depend on nothing else."""
        sides = self.shape[len(self.shape) - len(self.inner) :] or (1,)
        cut = next(side for side in range(len(sides)) if math.prod(sides[side + 1 :]) <= most)
        whole, layer = sides[cut + 1 :], math.prod(sides[cut + 1 :])
        ends = np.linspace(0, sides[cut], math.ceil(sides[cut] / (most // layer)) + 1).round().astype(int).tolist()
        for first in range(0, self.size, sides[cut] * layer):
            yield from (GridBlock(first + low * layer, (high - low, *whole)) for low, high in itertools.pairwise(ends))

    def sides(self, block: GridBlock) -> list[NDArray[np.float64]]:
        """The values along each side of a block."""
        names, first = self.order[::-1][: len(block.shape)][::-1], np.unravel_index(block.start, self.shape or (1,))
        places = zip(names, first[-len(block.shape) :], block.shape, strict=False)
        return [
            self.coordinates[name][at : at + count].astype(float) for name, at, count in places if name in self.inner
        ] or [np.zeros(1)]

    def columns(self, block: GridBlock) -> dict[str, NDArray[np.float64]]:
        """The value at each point of a block of every axis that it runs along."""
        names = [name for name in self.order[-len(block.shape) :] if name in self.inner]
        return dict(zip(names, map(np.ravel, np.meshgrid(*self.sides(block), indexing="ij")), strict=False))

    def where(self, index: int) -> str:
        point = self.point(index)
        return ", ".join(f"{name} = {label(point[name])}" for name in self.axes) or "the only point"

    def __contains__(self, name: str) -> bool:
        return name in self.fixed or name in self.axes

    def __iter__(self) -> Iterator[str]:
        return iter((*self.fixed, *self.axes))

    def point(self, index: int) -> dict[str, Any]:
        places = np.unravel_index(index, self.shape) if self.axes else ()
        return self.fixed | {name: _plain(self.axes[name][int(i)]) for name, i in zip(self.order, places, strict=True)}

    def telling_values(self, name: str) -> list[Any]:
        """Enough of a keyword's values to check them all: of many numbers, the least and the greatest."""
        if name in self.fixed:
            return [self.fixed[name]]
        labels = self.coordinates[name]
        if name in self.inner:
            return [labels.min().item(), labels.max().item()]  # NaN if any is
        return [_plain(value) for value in self.axes[name]]

    @cached_property
    def coordinates(self) -> dict[str, NDArray[Any]]:
        return {name: _labels(axis) for name, axis in self.axes.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {"fixed": self.fixed, "axes": self.axes, "inner": self.inner}


def _is_sequence(name: str, value: Any) -> bool:
    if isinstance(value, Set):
        raise InputError(f"{name} is a set, which has no order: give a list")
    is_expression = hasattr(value, "is_dcp")
    if is_expression or isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Iterable)


def _axis(name: str, value: Any) -> Sequence[Any] | NDArray[Any]:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries, which have no value to solve for")
    if hasattr(value, "__array__") and not isinstance(value, Sequence):
        value = np.asarray(value)
    elif not isinstance(value, Sequence):
        value = _drained(name, value)
    try:
        count = len(value)
    except OverflowError:
        raise InputError(f"{name} has more values than can be counted") from None
    if not count:
        raise InputError(f"{name} is empty: an axis needs at least one value")
    return value


def _drained(name: str, values: Iterable[Any], most: int = 10**7) -> list[Any]:
    drained = [value for _, value in zip(range(most + 1), values, strict=False)]
    if len(drained) > most:
        raise InputError(f"{name} is an iterator of more than {most:,} values, and may never end: give an array")
    return drained


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "ndim", None) == 0 and hasattr(value, "item") else value


def _labels(axis: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
    """Numbers, switches and texts label themselves. Anything else is labelled by how it prints."""
    if isinstance(axis, np.ndarray) and axis.ndim == 1 and axis.dtype.kind in "biufU":
        return axis.astype(float) if axis.dtype.kind == "f" else axis.copy()
    values = [_plain(value) for value in axis]
    kinds = set(map(type, values))
    if kinds == {bool} or all(issubclass(kind, numbers.Real) and kind is not bool for kind in kinds):
        labels = np.array(values)
        if labels.dtype.kind in "biuf":
            return labels
        with contextlib.suppress(OverflowError):
            return labels.astype(float)
    return np.array([label(value) for value in values])


def label(value: Any) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str | list | tuple | numbers.Number):
        return str(value)
    return getattr(value, "__name__", None) or reprlib.repr(value)
