"""The order in which a block of the grid is solved: its corners first, then ever more points between solved ones."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._solvers.program.cones import Indices
from .._validation import Floats

_CLOSE_ENOUGH = 200  # points, beyond which neighbours are so near that an interval is cut in four, not two
_LOGARITHMIC = 100.0  # the ratio of an axis's ends from which distances along it are taken in logarithms


class Level(NamedTuple):
    points: Indices
    """The new ones."""
    parents: Indices
    """For each, the nearer and the farther of the earlier points on either side of it."""
    weight: Floats
    """Of the farther one."""
    known: Indices
    """All points so far, laid out as they lie in the grid."""

    def neighbours(self) -> tuple[Indices, Indices]:
        """Each pair of known points that lie side by side, both ways round."""
        along = [np.moveaxis(self.known, axis, 0) for axis in range(self.known.ndim)]
        first, second = (np.concatenate([rows[part].ravel() for rows in along]) for part in (np.s_[:-1], np.s_[1:]))
        return np.concatenate([first, second]), np.concatenate([second, first])


def levels(axes: Sequence[Floats]) -> Iterator[Level]:
    """`axes` hold the values along each side of the block, whose points are numbered with the last side innermost."""
    orders = [np.argsort(axis, kind="stable") for axis in axes]
    places = [_places(axis[order]) for axis, order in zip(axes, orders, strict=True)]
    numbers = np.arange(math.prod(map(len, axes))).reshape([len(axis) for axis in axes])[np.ix_(*orders)]
    taken = [np.unique([0, len(axis) - 1]) for axis in axes]
    known = numbers[np.ix_(*taken)]
    yield Level(known.ravel(), np.empty((2, 0), np.intp), np.empty(0), known)
    while known.size < numbers.size:
        side = min((len(old), side) for side, old in enumerate(taken) if len(old) < len(axes[side]))[1]
        old, parts = taken[side], 2 if known.size < _CLOSE_ENOUGH else 4
        new = np.setdiff1d(old[:-1, None] + np.diff(old)[:, None] * np.arange(1, parts) // parts, old)
        after = np.searchsorted(old, new)
        ends, place = np.array([old[after - 1], old[after]]), places[side]
        weight = (place[new] - place[ends[0]]) / np.maximum(place[ends[1]] - place[ends[0]], np.finfo(float).tiny)
        ends = np.where(weight > 0.5, ends[::-1], ends)
        points, *parents = (
            np.moveaxis(numbers[np.ix_(*taken[:side], along, *taken[side + 1 :])], side, -1).ravel()
            for along in (new, *ends)
        )
        taken[side] = np.union1d(old, new)
        known = numbers[np.ix_(*taken)]
        yield Level(points, np.array(parents), np.resize(np.minimum(weight, 1 - weight), len(points)), known)


def _places(values: Floats) -> Floats:
    values = np.clip(values, -1e300, 1e300)  # a bound may be infinite
    return np.log(values) if values[0] > 0 and values[-1] / _LOGARITHMIC > values[0] else values
