"""Taking cvxpy's expressions apart, so that they can be written out.

cvxpy exports few of its atoms' classes and may rename them, so each is learnt by calling its public function.
"""

from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

REARRANGE, SPREAD, UNCHANGED, NONNEGATIVE = "rearrange", "spread", "unchanged", "nonnegative"
_OF_A_VECTOR = (
    "abs cummax cumsum entr exp log log1p log_sum_exp logistic max min sum xexp huber norm1 norm_inf diag geo_mean"
)
_OF_TWO_VECTORS = "kl_div rel_entr maximum minimum"


class Operation(NamedTuple):
    """What an atom does. `name` is cvxpy's function, an operator's sign, one of the words above, or None if unknown."""

    name: str | None
    operands: tuple[cp.Expression, ...]
    settings: tuple[Any, ...] = ()
    """The function's further arguments: numbers, arrays or expressions."""
    axis: Any = None
    keeps_axes: bool = False


@cache
def _names() -> dict[type, str]:
    x, matrix, scalar = cp.Variable(3), cp.Variable((3, 3)), cp.Variable()
    samples: dict[str, list[Any]] = {name: [getattr(cp, name)(x)] for name in _OF_A_VECTOR.split()}
    samples |= {name: [getattr(cp, name)(x, x)] for name in _OF_TWO_VECTORS.split()}
    samples["diag"].append(cp.diag(matrix))
    samples["geo_mean"].append(cp.geo_mean(x, approx=False))
    samples |= {
        "+": [x + x],
        "-": [-x],
        "*": [cp.multiply(x, x)],
        "/": [x / 2],
        "@": [matrix @ x],
        "power": [cp.power(x, 3), cp.power(x, 3, approx=False)],
        "pnorm": [cp.pnorm(x, 3), cp.pnorm(x, 3, approx=False)],
        "sum_largest": [cp.sum_largest(x, 2)],
        "dotsort": [cp.dotsort(x, [1, 2])],
        "quad_form": [cp.quad_form(x, np.eye(3))],
        "quad_over_lin": [cp.quad_over_lin(x, scalar)],
        "hstack": [cp.hstack([x, x])],
        "vstack": [cp.vstack([x, x])],
        REARRANGE: [
            x[:2],
            x[[0, 2]],
            matrix.T,
            cp.vec(matrix, "C"),
            cp.concatenate([x, x]),
            cp.broadcast_to(x, (2, 3)),
        ],
        SPREAD: [cp.promote(scalar, (3,))],
        UNCHANGED: [cp.conj(x), cp.real(x), cp.psd_wrap(matrix), cp.symmetric_wrap(matrix)],
        NONNEGATIVE: [cp.ptp(x)],
    }
    return {type(sample): name for name, listed in samples.items() for sample in listed}


def operation_of(atom: Any) -> Operation:
    name, operands = _names().get(type(atom)), tuple(atom.args)
    settings: tuple[Any, ...] = ()
    match name:
        case "power":
            name, settings = (None, ()) if atom.p.parameters() else (name, (float(atom.p_used),))
        case "pnorm":
            settings = (float(atom.p),)
        case "norm1" | "norm_inf":
            name, settings = "pnorm", (1.0 if name == "norm1" else np.inf,)
        case "geo_mean":
            settings = _weights(atom)
        case "huber":  # the threshold is an operand or a setting, as cvxpy pleases
            operands, settings = operands[:1], (*operands[1:], *(atom.get_data() or ()))[:1]
        case "sum_largest":
            settings = (atom.k,)
        case "diag" if atom.k:
            name = None
    return Operation(name, operands, settings, getattr(atom, "axis", None), bool(getattr(atom, "keepdims", False)))


def _weights(mean: Any) -> tuple[Any, ...]:
    if mean.args[0].size == len(mean.w) and len(set(mean.w)) == 1:
        return ()
    weights = np.zeros(mean.args[0].size)
    weights[getattr(mean, "_keep", slice(None))] = [float(weight) for weight in mean.w]  # it drops zero weights
    return (weights,)


def origins(atom: Any) -> NDArray[np.int_]:
    """For an atom that only moves entries about: where each comes from, counting through its operands row by row."""
    starts = np.cumsum([0] + [arg.size for arg in atom.args])
    numbered = [start + np.arange(arg.size).reshape(arg.shape) for start, arg in zip(starts, atom.args, strict=False)]
    return np.asarray(atom.numeric(numbered)).astype(int).reshape(atom.shape)


def comparison_of(constraint: cp.Constraint) -> tuple[cp.Expression, str, cp.Expression] | None:
    """The left side, the sign and the right side; None for a cone."""
    zero = cp.Constant(0)
    signs = {type(zero <= 0): "<=", type(zero == 0): "==", cp.NonNeg: ">=", cp.NonPos: "<=", cp.Zero: "=="}
    if type(constraint) not in signs:
        return None
    left, right = (*constraint.args, zero)[:2]
    return left, signs[type(constraint)], right


def attributes_of(leaf: cp.Variable | cp.Parameter) -> list[str]:
    """The keywords, such as nonneg, that it was declared with."""
    return [key for key, value in leaf.attributes.items() if value is not None and value is not False]
