"""The convex relaxation of a batch of boxes, each mapped onto the unit cube.

A power that is above 0 is mapped through ln α, and such a rate through ln(e^R − 1), so the hazards' bounds are affine.
A variable is then a convex function of its coordinate. Where a row wants it large, it is replaced by its secant.
"""

from typing import NamedTuple

import numpy as np

from ...._outage.bounds.capability import HazardBounds
from ...._outage.box import Box
from ...._outage.logarithms import log_expm1, masked_log
from ...._validation import Floats
from ...program.cones import Flags
from ...task import Task

_WIDEST = 600.0  # in logarithms; the exponential of a wider interval would overflow
_NARROWEST = 1e-12  # keeps a single point's map from being 0/0
_EXPONENTIAL = 1e-280  # the `bend` at which the map is an exponential, to rounding
_SHIFT = 1e-7  # of a hazard sum's greatest bound: added to it, so that its logarithm is finite
_ABSENT = -1e30  # a finite stand-in for the logarithm of 0


class CubeMap(NamedTuple):
    """A variable is low + (high − low)·ln(1 + bend·(e^(width·s) − 1))/span at the coordinate s."""

    low: Floats
    high: Floats
    curved: Flags
    """Where not, the map is linear. Where so, the variable's logarithm is start + width·s."""
    start: Floats
    width: Floats
    bend: Floats
    span: Floats

    def curve(self, s: Floats) -> tuple[Floats, Floats, Floats]:
        return curve(self.width, self.bend, self.span, s)

    def variables(self, s: Floats) -> Floats:
        return self.low + (self.high - self.low) * self.curve(s)[0].clip(0, 1)


def curve(width: Floats, bend: Floats, span: Floats, s: Floats) -> tuple[Floats, Floats, Floats]:
    """The part of its interval at which each variable is, with two derivatives."""
    grown = bend * np.expm1(width * s)
    steep = (bend + grown) / (1 + grown)
    slope = width * steep / span
    return np.log1p(grown) / span, slope, slope * width * (1 - steep)


class Relaxation(NamedTuple):
    """Minimise the last coordinate with every row at most 0. The first axis of each field runs over the boxes.

    A linear row is rising·curve(s) + falling·s − limits. An outage row is
    weight·(ln Σ exp(members + log_hazards + slopes·s) − levels − level_slopes·s).
    """

    width: Floats
    bend: Floats
    span: Floats
    rising: Floats
    falling: Floats
    limits: Floats
    members: Floats
    log_hazards: Floats
    slopes: Floats
    levels: Floats
    level_slopes: Floats
    weight: Floats

    def of(self, boxes: Flags) -> "Relaxation":
        return Relaxation(*(field[boxes] for field in self))

    def hazards(self, s: Floats) -> Floats:
        return self.log_hazards + times(self.slopes, s)

    def right_sides(self, s: Floats) -> Floats:
        return self.levels + times(self.level_slopes, s)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bij,bj->bi", matrices, vectors)


def box_of(task: Task, low: Floats, high: Floats) -> Box:
    def nats(ends: Floats) -> Floats:
        return ends[:, task.rate.columns] if task.rate.free else np.tile(task.rate.fixed, (len(ends), 1))

    return Box(low[:, task.power.columns], high[:, task.power.columns], nats(low), nats(high))


def cube_map(task: Task, low: Floats, high: Floats) -> CubeMap:
    start, end, bend = np.zeros(low.shape), np.full(low.shape, np.inf), np.full(low.shape, _EXPONENTIAL)
    power, rate = task.power.columns, task.rate.columns
    for ends, logarithms in ((low, start), (high, end)):
        logarithms[:, power] = masked_log(ends[:, power], ends[:, power] > 0)
        logarithms[:, rate] = log_expm1(np.where(ends[:, rate] > 0, ends[:, rate], 1.0))
    curved = (low > 0) & (end - start < _WIDEST)
    bend[:, rate] = -np.expm1(-low[:, rate])
    sums = task.rows.by_variable[1]
    shift, curved[:, sums] = _SHIFT * high[:, sums] + np.finfo(float).tiny, True
    start[:, sums], end[:, sums] = np.log(low[:, sums] + shift), np.log(high[:, sums] + shift)
    width, bend = np.where(curved, np.maximum(end - start, _NARROWEST), 1.0), np.where(curved, bend, 1.0)
    return CubeMap(low, high, curved, start, width, bend, np.log1p(bend * np.expm1(width)))


def relax(task: Task, bounds: HazardBounds, rows: tuple[Floats, Floats], cube: CubeMap) -> tuple[Relaxation, Floats]:
    """The relaxation, and for each box, stream and variable, how loose that interval leaves that stream's bound."""
    power, rate, outage = task.power.columns, task.rate.columns, task.rows
    boxes, size = cube.low.shape
    streams = np.arange(len(task.model))
    bound = bounds.log_affine(box_of(task, np.where(cube.curved, cube.low, 0.0), cube.high))
    slopes, looseness = np.zeros((2, boxes, len(streams), size))
    slopes[:, :, power], looseness[:, :, power] = bound.by_power, bound.power_looseness
    log_hazards = bound.constant
    if task.rate.free:
        slopes[:, streams, rate], looseness[:, streams, rate] = bound.by_rate, bound.rate_looseness
    else:
        log_hazards = log_hazards + bound.by_rate * log_expm1(np.where(task.rate.fixed > 0, task.rate.fixed, 1.0))
    log_hazards = np.maximum(log_hazards + times(slopes, cube.start), _ABSENT)
    slopes *= cube.width[:, None, :]

    levels, level_slopes = np.tile(outage.log_bounds, (boxes, 1)), np.zeros((boxes, len(outage), size))
    levels[:, outage.minimized] += cube.low[:, -1:]
    level_slopes[:, outage.minimized, -1] = (cube.high - cube.low)[:, -1:]
    bounded, sums = outage.by_variable
    levels[:, bounded] += cube.start[:, sums]
    level_slopes[:, bounded, sums] = cube.width[:, sums]
    members = np.tile(np.where(outage.masks, 0.0, 2 * _ABSENT), (boxes, 1, 1))
    middles = members + (log_hazards + slopes.sum(axis=2) / 2)[:, None]
    totals = np.logaddexp.reduce(middles, axis=2)
    swing = np.abs(np.exp(middles - totals[:, :, None]) @ slopes).sum(axis=2) + level_slopes.sum(axis=2)
    weight = 1 / (swing + np.abs(totals - levels) + _NARROWEST)

    matrix, limits = rows
    entries = matrix * (cube.high - cube.low)[:, None, :]
    room = limits - cube.low @ matrix.T + _NARROWEST * (np.abs(limits) + np.abs(cube.low) @ np.abs(matrix.T))
    reach = np.abs(entries).sum(axis=2) + np.abs(room) + np.finfo(float).tiny
    entries /= reach[:, :, None]
    linear = (entries.clip(0), entries.clip(None, 0), room / reach)
    hazards = (members, log_hazards, slopes, levels, level_slopes, weight)
    return Relaxation(cube.width, cube.bend, cube.span, *linear, *hazards), looseness
