"""Following a variant's optimum across a block of the grid, from a few anchors that `solve` answers."""

from collections.abc import Sequence

import numpy as np

from .._solvers.batched.variants.check import KktPoints, kkt_points
from .._solvers.batched.variants.tasks import Iterates, at_points, put_points
from .._solvers.program.cones import Flags, Indices
from .._validation import Floats
from .anchors import Anchors
from .lattice import Level, levels

_SEARCHED = 17  # the first points of a problem that is not convex, at which `solve` looks for other local optima
_JUMP = 0.2  # the part of the power or rate that must move between neighbours for them to be different optima
_BETTER = 1e-9  # the relative gain that tells another optimum from the same one found again


def follow(anchors: Anchors, axes: Sequence[Floats]) -> KktPoints:
    """A KKT point wherever one is found. Where there are several, the best that any neighbour leads to."""
    return _Continuation(anchors).run(axes)


class _Continuation:
    def __init__(self, anchors: Anchors) -> None:
        self._anchors, self._batch = anchors, anchors.batch
        self._found = KktPoints.unsolved(self._batch)

    def run(self, axes: Sequence[Floats]) -> KktPoints:
        is_convex, anchors = self._batch.layout.is_convex, self._anchors
        for level in levels(axes):
            wanted = anchors.is_open[level.points]
            if level.parents.size and (is_convex or level.known.size > _SEARCHED):
                self._from_parents(level, wanted)
                # Between two points that Newton's method cannot take, an anchor would lead nowhere.
                leads = (
                    self._is_solved(level.parents) | ~anchors.is_open[level.parents] | (level.known.size <= _SEARCHED)
                )
                wanted &= ~self._is_solved(level.points) & leads.any(axis=0)
            if solved := anchors.solve(level.points[wanted]):
                self._attempt(*solved)
            if not is_convex:
                self._spread(level)
        return self._found

    def _is_solved(self, points: Indices) -> Flags:
        return ~np.isnan(self._found.value[points])

    def _attempt(self, points: Indices, start: Iterates) -> Indices:
        """Keep what is new or better, and say where that was."""
        reached, before = kkt_points(self._batch.points(points), start), self._found.value[points]
        size = 1.0 if self._batch.layout.task.is_logarithmic else np.abs(before)
        better = np.flatnonzero(~np.isnan(reached.value) & ~(reached.value > before - _BETTER * size))
        if len(better) == len(points) and np.isnan(before).all() and (np.diff(np.sort(points)) > 0).all():
            put_points(self._found, points, reached)
            return points
        better = better[np.lexsort((reached.value[better], points[better]))]
        better = better[np.unique(points[better], return_index=True)[1]]
        put_points(self._found, points[better], tuple(part[..., better] for part in reached))
        return points[better]

    def _from_parents(self, level: Level, wanted: Flags) -> None:
        """From between the two where they are alike, and failing that from each."""
        has = self._is_solved(level.parents)
        between = wanted & has.all(axis=0)
        if not self._batch.layout.is_convex:
            between[between] = ~self._differ(*level.parents[:, between])
        if between.any():
            near, far = (at_points(self._found.iterates, parents[between]) for parents in level.parents)
            self._attempt(level.points[between], _interpolated(near, far, level.weight[between]))
        for parents, is_there in zip(level.parents, has, strict=True):
            if (left := wanted & is_there & ~self._is_solved(level.points)).any():
                self._attempt(level.points[left], at_points(self._found.iterates, parents[left]))

    def _spread(self, level: Level) -> None:
        """Try each optimum at the neighbours that have another, for as long as that improves some."""
        (sources, targets), changed = level.neighbours(), level.points
        while len(changed):
            is_new = np.zeros(len(self._batch), bool)
            is_new[changed] = True
            pairs = np.flatnonzero(
                (is_new[sources] | is_new[targets]) & self._is_solved(sources) & self._is_solved(targets)
            )
            pairs = pairs[self._differ(sources[pairs], targets[pairs])]
            changed = self._attempt(*self._rival_starts(sources[pairs], targets[pairs])) if len(pairs) else pairs

    def _rival_starts(self, sources: Indices, targets: Indices) -> tuple[Indices, Iterates]:
        """The sources' own answers; and where several streams differ, those with one of them silenced."""
        task, x = self._batch.layout.task, self._found.x
        theirs, ours = (x[task.rate.columns][:, points] > 0 for points in (sources, targets))
        streams, pairs = np.nonzero(theirs & ~ours & ((theirs != ours).sum(axis=0) > 1))
        start = Iterates._make(part[:, np.append(sources, sources[pairs])] for part in self._found.iterates)
        for quantity in (task.power, task.rate):
            if quantity.free:
                start.sides[quantity.columns[streams], len(sources) + np.arange(len(pairs))] = -1
        return np.append(targets, targets[pairs]), start

    def _differ(self, first: Indices, second: Indices) -> Flags:
        task, differ = self._batch.layout.task, np.zeros(len(first), bool)
        for quantity in (task.power, task.rate):
            if quantity.free:
                one, other = (self._found.x[np.ix_(quantity.columns, points)] for points in (first, second))
                differ |= ((one > 0) != (other > 0)).any(axis=0)
                differ |= np.abs(one - other).sum(axis=0) > _JUMP * one.sum(axis=0)
        return differ


def _interpolated(near: Iterates, far: Iterates, weight: Floats) -> Iterates:
    """In logarithms where both are positive, since a weak stream's power and rate span many orders."""

    def between(one: Floats, other: Floats) -> Floats:
        with np.errstate(all="ignore"):
            geometric = one * np.exp(weight * np.log(other / one))
        return np.where((one > 0) & (other > 0), geometric, one + weight * (other - one))

    return Iterates(
        between(near.x, far.x), between(near.multipliers, far.multipliers), near.sides * (near.sides == far.sides)
    )
