"""Each cone as one smooth inequality g(slack) ≤ 0, which is how Newton's method takes it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from .cones import Block, ConeProgram, triangle_layout

_LEAST_SPACING = 1e-12  # of two eigenvalues, over the largest: any closer and rounding decides which is least
_INSIDE = 1e-4  # how far inside a cone's domain its supporting plane is taken, so that its slopes stay moderate


class ConeFunction(NamedTuple):
    """g(s), convex and of degree 1, so that −∇g lies in the dual cone."""

    value: Floats
    gradient: Floats
    hessian: Floats


def positive_entries(block: Block) -> slice:
    """The entries of the slack that must be above 0 for `cone_function` to be defined."""
    return {"soc": slice(1, 2), "exp": slice(1, 3), "power": slice(0, -1), "psd": slice(0, 0)}[block.kind]


def cone_function(block: Block, slack: Floats) -> ConeFunction:
    """`slack` is (..., size), but a semidefinite cone takes no batch."""
    if block.kind == "psd":
        return _least_eigenvalue(slack)
    size, one = slack.shape[-1], np.ones_like(slack[..., :1])
    hessian = np.zeros((*slack.shape, size))
    if block.kind == "soc":  # ‖w‖²/v − u
        v = slack[..., 1:2]
        ratio = slack[..., 2:] / v
        square = (ratio**2).sum(-1, keepdims=True)
        hessian[..., 1, 1:] = hessian[..., 1:, 1] = np.concatenate([square, -ratio], -1)
        hessian[..., 2:, 2:] = np.eye(size - 2)
        gradient = np.concatenate([-one, -square, 2 * ratio], -1)
        return ConeFunction((square * v)[..., 0] - slack[..., 0], gradient, 2 * hessian / v[..., None])
    if block.kind == "exp":  # x + y·ln(y/z)
        y = slack[..., 1:2]
        ratio = y / slack[..., 2:]
        hessian[..., 1:, 1:] = _outer(np.concatenate([one, -ratio], -1)) / y[..., None]
        gradient = np.concatenate([one, np.log(ratio) + 1, -ratio], -1)
        return ConeFunction(slack[..., 0] + (y * np.log(ratio))[..., 0], gradient, hessian)
    x = slack[..., :-1]  # |z| − Π x^exponent
    mean, slopes = np.exp(np.log(x) @ block.exponents)[..., None], np.array(block.exponents) / x
    hessian[..., :-1, :-1] = mean[..., None] * ((slopes / x)[..., None] * np.eye(size - 1) - _outer(slopes))
    gradient = np.concatenate([-mean * slopes, np.copysign(one, slack[..., -1:])], -1)
    return ConeFunction(np.abs(slack[..., -1]) - mean[..., 0], gradient, hessian)


def supporting_duals(program: ConeProgram, x: Floats, scale: Floats) -> Iterator[tuple[slice, Floats]]:
    """For each cone, its rows and a z with z·slack ≥ 0 on all of it: the plane that touches it near x."""
    slack, size = program.slack(x), program.magnitude(scale)
    for block in program.cones.blocks:
        order = np.arange(block.rows.stop - block.rows.start)
        own, own_size = slack[block.rows], size[block.rows]
        if block.kind == "soc" and own[0] * own_size[1] > own[1] * own_size[0]:
            order[:2] = 1, 0
        own, positive = own[order], positive_entries(block)
        own[positive] = np.maximum(own[positive], _INSIDE * own_size[order][positive])
        if (own[positive] > 0).all():
            yield block.rows, -cone_function(block, own).gradient[order]


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def _least_eigenvalue(slack: Floats) -> ConeFunction:
    """Its negative, which is smooth while that eigenvalue is simple."""
    entries, weights = triangle_layout(len(slack))
    eigenvalues, vectors = np.linalg.eigh(slack[entries] * weights)
    couplings = np.array(
        [np.bincount(entries.ravel(), (np.outer(v, vectors[:, 0]) * weights).ravel()) for v in vectors.T]
    )
    least_spacing = _LEAST_SPACING * np.abs(eigenvalues).max() + np.finfo(float).tiny
    spacing = np.maximum(eigenvalues[1:] - eigenvalues[0], least_spacing)
    return ConeFunction(-eigenvalues[0], -couplings[0], 2 * (couplings[1:].T / spacing) @ couplings[1:])
