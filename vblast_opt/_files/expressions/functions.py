"""The whitelist: every function that an expression may call. Each means what it does in cvxpy."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._errors import InputError

MAX_EXPONENT = 1024
_ANY = 10_000


class Function(NamedTuple):
    """`build` takes from `fewest` to `most` arguments: cvxpy expressions, or arrays where they are plain numbers."""

    build: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    takes_axis: bool = False


def plain(what: str, value: Any) -> Any:
    if isinstance(value, cp.Expression):
        raise InputError(f"{what} must be made of plain numbers, with no variable or parameter")
    return value


def whole(what: str, value: Any) -> Any:
    """An int, or a list of them."""
    if np.abs(plain(what, value)).max() > 2**31 or np.any(value % 1) or np.ndim(value) > 1:
        raise InputError(f"{what} must be a whole number")
    return np.asarray(value).astype(int).tolist()


def _exponent(value: Any) -> float:
    if np.ndim(plain("an exponent", value)) or abs(value) > MAX_EXPONENT:
        raise InputError(f"an exponent must be one number between -{MAX_EXPONENT} and {MAX_EXPONENT}")
    return int(value) if float(value).is_integer() else float(value)


def _unrounded(atom: Callable[..., Any], x: Any, exponent: float, **options: Any) -> Any:
    """cvxpy rounds exponents to fractions unless told not to; the rounded form suits more solvers where it is exact."""
    fraction = Fraction(exponent).limit_denominator(MAX_EXPONENT)
    is_exact = float(fraction) == exponent and abs(fraction.numerator) + fraction.denominator <= MAX_EXPONENT
    return atom(x, exponent, max_denom=MAX_EXPONENT, approx=is_exact, **options)


def raised(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, cp.Expression):
        if isinstance(base, cp.Expression):
            return _unrounded(cp.power, base, _exponent(exponent))
        return np.power(base, exponent)
    if isinstance(base, cp.Expression) or np.any(base <= 0):
        raise InputError("where the exponent holds a variable or a parameter, the base must be a positive number")
    return cp.exp(cp.multiply(np.log(base), exponent))


def _norm(x: Any, p: Any = 2, axis: int | None = None) -> Any:
    if np.array_equal(plain("a norm's order", p), math.inf):
        return cp.norm_inf(x, axis=axis)
    return _unrounded(cp.pnorm, x, _exponent(p), axis=axis)


def _geo_mean(x: Any, weights: Any = None) -> Any:
    if x.size > MAX_EXPONENT:
        raise InputError(f"it takes at most {MAX_EXPONENT} entries")
    # cvxpy's rounded form takes a second to build for 64 entries, and a minute for 256.
    if weights is None:
        return cp.geo_mean(x, approx=x.size <= 8)
    return cp.geo_mean(x, plain("the weights", weights).tolist(), approx=False)


def _extreme(reduction: Callable[..., Any], elementwise: Callable[..., Any]) -> Function:
    def build(*args: Any, **axis: int) -> Any:
        return reduction(*args, **axis) if len(args) == 1 else elementwise(*args, **axis)

    return Function(build, 1, _ANY, True)


def _counted(atom: Callable[..., Any]) -> Function:
    def build(x: Any, count: Any) -> Any:
        if np.ndim(plain("the count", count)) or not 0 < count <= x.size:
            raise InputError(f"the count must be one number above 0 and at most {x.size}")
        return atom(x, _exponent(count))

    return Function(build, 2, 2)


def _reshape(x: Any, shape: Any) -> Any:
    return cp.reshape(x, tuple(np.atleast_1d(whole("the shape", shape)).tolist()), order="C")


_ONE_ARGUMENT = (
    "abs diag entr exp harmonic_mean inv_pos log log1p logistic neg pos ptp sqrt square std transpose var xexp"
)
_ALONG_AN_AXIS = "cummax cumsum diff log_sum_exp mean sum sum_squares"
_TWO_ARGUMENTS = "dotsort kl_div quad_form quad_over_lin rel_entr"

FUNCTIONS: dict[str, Function] = {
    **{name: Function(getattr(cp, name)) for name in _ONE_ARGUMENT.split()},
    **{name: Function(getattr(cp, name), takes_axis=True) for name in _ALONG_AN_AXIS.split()},
    **{name: Function(getattr(cp, name), 2, 2) for name in _TWO_ARGUMENTS.split()},
    "ln": Function(cp.log),
    "log2": Function(lambda x: cp.log(x) / math.log(2)),
    "log10": Function(lambda x: cp.log(x) / math.log(10)),
    "from_db": Function(lambda x: raised(np.float64(10), x / 10)),
    "dbm": Function(lambda x: raised(np.float64(10), x / 10 - 3)),
    "huber": Function(cp.huber, 1, 2),
    "norm": Function(_norm, 1, 2, True),
    "geo_mean": Function(_geo_mean, 1, 2),
    "max": _extreme(cp.max, cp.maximum),
    "min": _extreme(cp.min, cp.minimum),
    "maximum": Function(cp.maximum, 2, _ANY),
    "minimum": Function(cp.minimum, 2, _ANY),
    "sum_largest": _counted(cp.sum_largest),
    "sum_smallest": _counted(cp.sum_smallest),
    "hstack": Function(lambda *parts: cp.hstack(parts), 1, _ANY),
    "vstack": Function(lambda *parts: cp.vstack(parts), 1, _ANY),
    "reshape": Function(_reshape, 2, 2),
}
