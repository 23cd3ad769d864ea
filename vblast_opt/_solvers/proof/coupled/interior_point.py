"""Multipliers for a batch of relaxations, by a primal-dual interior-point method.

The bound does not rest on its convergence. The Lagrangian is convex, so at any point and multipliers its tangent plane
is under it, and the plane's least value on the unit cube is a bound.
"""

from typing import NamedTuple

import numpy as np

from ...._validation import Floats
from ...local.tolerances import CANCELLED
from .relaxation import Relaxation, curve, times

_MOST_STEPS = 24
_TO_BOUNDARY = 0.99
_SETTLED = 0.1  # a box stays open once its bound is known to this part of its distance from the target
_LARGEST_MULTIPLIER = 1e4  # what a broken row may cost: its own multiplier may have yet to grow


class Solved(NamedTuple):
    bound: Floats
    """On the last coordinate; infinite if no point is feasible."""
    gradient: Floats
    """Of the plane that gave `bound`."""
    s: Floats
    multipliers: Floats
    """Of the linear rows, then of the outage rows."""


def solve(relaxation: Relaxation, target: Floats) -> Solved:
    """Each box is left as soon as its bound reaches its `target`, or plainly cannot."""
    boxes, size = relaxation.width.shape
    rows = relaxation.limits.shape[1] + relaxation.levels.shape[1]
    solved = Solved(np.full(boxes, -np.inf), np.zeros((boxes, size)), np.empty((boxes, size)), np.empty((boxes, rows)))
    # Each row's slack, each coordinate and its distance from 1; and the multipliers of all these.
    primal, dual = np.full((boxes, rows + 2 * size), 0.5), np.full((boxes, rows + 2 * size), 1.0)
    index, centring, each = np.arange(boxes), np.full(boxes, 0.2), np.arange(size)
    for step in range(_MOST_STEPS):
        slack, s, multipliers = primal[:, :rows], primal[:, rows : rows + size], dual[:, :rows]
        values, jacobian, hessian = _linearize(relaxation, s, multipliers)
        pull = np.einsum("bi,bij->bj", multipliers, jacobian)
        priced = np.einsum("bi,bi->b", multipliers, values - CANCELLED) - np.einsum("bj,bj->b", pull, s)
        infeasible = priced + np.minimum(pull, 0.0).sum(axis=1) > 0
        pull[:, -1] += 1
        bound = np.where(infeasible, np.inf, priced + np.minimum(pull, 0.0).sum(axis=1))
        better = bound > solved.bound[index]
        solved.bound[index[better]], solved.gradient[index[better]] = bound[better], pull[better]
        solved.s[index], solved.multipliers[index] = s, multipliers

        bound, value = solved.bound[index], s[:, -1] + _LARGEST_MULTIPLIER * values.clip(0).sum(axis=1)
        going = (bound < target[index]) & ~(value - bound < _SETTLED * (target[index] - value))
        going &= np.isfinite(priced)
        if not going.any() or step == _MOST_STEPS - 1:
            break
        if not going.all():
            relaxation = relaxation.of(going)
            index, primal, dual, centring = index[going], primal[going], dual[going], centring[going]
            values, jacobian, hessian, pull = values[going], jacobian[going], hessian[going], pull[going]
            slack, multipliers = primal[:, :rows], dual[:, :rows]

        aim = (centring * np.einsum("bi,bi->b", primal, dual) / primal.shape[1])[:, None] / primal
        stiffness = dual / primal
        hessian += (jacobian * stiffness[:, :rows, None]).transpose(0, 2, 1) @ jacobian
        hessian[:, each, each] += stiffness[:, rows : rows + size] + stiffness[:, rows + size :]
        hessian[:, each, each] *= 1 + CANCELLED
        force = aim[:, rows : rows + size] - aim[:, rows + size :] - pull
        force -= np.einsum("bi,bij->bj", aim[:, :rows] + stiffness[:, :rows] * values, jacobian)
        move = np.linalg.solve(hessian, force[:, :, None])[:, :, 0]
        primal_move = np.hstack([-values - slack - times(jacobian, move), move, -move])
        dual_move = aim - dual - stiffness * primal_move
        lengths = [
            _TO_BOUNDARY / np.maximum((-m / v).max(axis=1), _TO_BOUNDARY)
            for m, v in ((primal_move, primal), (dual_move, dual))
        ]
        primal += lengths[0][:, None] * primal_move
        dual += lengths[1][:, None] * dual_move
        centring = np.clip((1 - np.minimum(*lengths)) ** 2, 0.05, 0.5)
    return solved


def _linearize(relaxation: Relaxation, s: Floats, multipliers: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows' values and slopes, and the Lagrangian's Hessian."""
    part, slope, bend = curve(relaxation.width, relaxation.bend, relaxation.span, s)
    linear, each = relaxation.limits.shape[1], np.arange(s.shape[1])
    terms = relaxation.members + relaxation.hazards(s)[:, None]
    peak = terms.max(axis=2)
    parts = np.exp(terms - peak[:, :, None])
    total = parts.sum(axis=2)
    parts /= total[:, :, None]
    mean = parts @ relaxation.slopes
    values = [
        times(relaxation.rising, part) + times(relaxation.falling, s) - relaxation.limits,
        relaxation.weight * (peak + np.log(total) - relaxation.right_sides(s)),
    ]
    jacobian = [
        relaxation.rising * slope[:, None] + relaxation.falling,
        relaxation.weight[:, :, None] * (mean - relaxation.level_slopes),
    ]
    weights = (multipliers[:, linear:] * relaxation.weight)[:, :, None] * parts
    spread = (relaxation.slopes[:, None] - mean[:, :, None]).reshape(len(s), -1, len(each))
    hessian = (spread * weights.reshape(len(s), -1, 1)).transpose(0, 2, 1) @ spread
    hessian[:, each, each] += np.einsum("bi,bij->bj", multipliers[:, :linear], relaxation.rising) * bend
    return np.hstack(values), np.hstack(jacobian), hessian
