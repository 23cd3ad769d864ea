"""Evaluating a SymPy expression on arrays, with its powers and factorials in logarithms.

`sympy.lambdify` would form γ₀^128 and 127! before dividing them, and cannot sum to a limit that is an array.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from .._outage.logarithms import log_expm1
from .symbols import ArgMin, Elementary, Length, beta, gamma_0

Values = Mapping[sp.Symbol, Any]
"""An array for each symbol. γ₀ is given by its natural logarithm, and β by `one_list`."""

_ELEMENTWISE: dict[type, Callable[..., Any]] = {
    sp.Add: lambda *terms: sum(terms),
    sp.Pow: np.power,
    Length: lambda entries: len(entries.item()),
    sp.Max: lambda *terms: reduce(np.maximum, terms),
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
}


def evaluate(expression: sp.Basic, values: Values, *, log: bool = False) -> Any:
    """The expression's value, or its natural logarithm."""
    # The branches of a Piecewise and the padding of a sum are computed also where they are not used.
    with np.errstate(all="ignore"):
        return (_log_value if log else _value)(expression, values)


def one_list(entries: Any) -> Any:
    """An array whose single entry is the whole list, so that it does not broadcast."""
    holder = np.empty((), object)
    holder[()] = np.asarray(entries, float).ravel()
    return holder


def _value(node: Any, values: Values) -> Any:
    if node is sp.true or node is sp.false:
        return bool(node)
    if node.is_Number:
        return float(node)
    if _is_huge_or_tiny(node):
        return np.exp(_log_value(node, values))
    if node.is_Symbol:
        return values[node]
    if node.is_Mul:
        logs = sum(_log_value(factor, values) for factor in node.args if _is_huge_or_tiny(factor))
        return np.exp(logs) * math.prod(_value(factor, values) for factor in node.args if not _is_huge_or_tiny(factor))
    if isinstance(node, sp.LambertW):
        return special.wrightomega(_log_value(node.args[0], values))
    if isinstance(node, sp.log):
        return _log_value(node.args[0], values)
    if isinstance(node, sp.Piecewise):
        return _select(node, values, _value)
    if isinstance(node, sp.Sum):
        return _along_index(node, values, _value, 0.0)[1].sum(axis=-1)
    if isinstance(node, ArgMin):
        index, terms = _along_index(node, values, _value, np.inf)
        return index[terms.argmin(axis=-1)]
    return _ELEMENTWISE[node.func](*(_value(argument, values) for argument in node.args))


def _log_value(node: Any, values: Values) -> Any:
    if node == gamma_0:
        return values[gamma_0]
    if node == 1 + gamma_0:
        return np.logaddexp(0.0, values[gamma_0])
    if _is_expm1(node):
        return log_expm1(_value(node.args[1].args[0], values))
    if node.is_Mul and not node.could_extract_minus_sign():
        return sum(_log_value(factor, values) for factor in node.args)
    if node.is_Pow:
        exponent = _value(node.exp, values)
        return np.where(exponent == 0, 0.0, exponent * _log_value(node.base, values))
    if isinstance(node, sp.exp):
        return _value(node.args[0], values)
    if isinstance(node, sp.factorial):
        return special.gammaln(_value(node.args[0], values) + 1)
    if isinstance(node, sp.lowergamma):
        return _log_lower_gamma(_value(node.args[0], values), _log_value(node.args[1], values))
    if isinstance(node, sp.erfc):
        return math.log(2) + special.log_ndtr(-math.sqrt(2) * _value(node.args[0], values))
    if isinstance(node, Elementary):
        return _log_elementary(values[beta].item())[_value(node.args[0], values).astype(int)]
    if isinstance(node, sp.Piecewise):
        return _select(node, values, _log_value)
    if isinstance(node, sp.Sum) and node.function.has(gamma_0, beta):
        return special.logsumexp(_along_index(node, values, _log_value, -np.inf)[1], axis=-1)
    return np.log(_value(node, values))


@cache
def _is_huge_or_tiny(node: Any) -> bool:
    """Whether this is a positive factor that may leave the range of a float."""
    if node.is_Pow:
        return not node.exp.is_Number or _is_huge_or_tiny(node.base)
    if isinstance(node, sp.Sum):
        return bool(node.has(beta))
    return node == gamma_0 or _is_expm1(node) or isinstance(node, sp.exp | sp.factorial | sp.lowergamma | sp.erfc)


def _is_expm1(node: Any) -> bool:
    return node.is_Add and len(node.args) == 2 and node.args[0] == -1 and isinstance(node.args[1], sp.exp)


def _select(node: sp.Piecewise, values: Values, compute: Callable[[Any, Values], Any]) -> Any:
    result: Any = np.nan
    for branch, condition in reversed(node.args):
        result = np.where(_value(condition, values), compute(branch, values), result)
    return result


def _along_index(node: Any, values: Values, compute: Callable[[Any, Values], Any], padding: float) -> tuple[Any, Any]:
    """The index's range and, along a new last axis, the terms, padded beyond each upper limit."""
    symbol, low, high = node.limits[0]
    last = np.asarray(_value(high, values))[..., None]
    index = np.arange(float(low), last.max(initial=float(low)) + 1)
    inner = {name: np.asarray(value)[..., None] for name, value in values.items()} | {symbol: index}
    return index, np.where(index <= last, compute(node.function, inner), padding)


def _log_elementary(entries: Any) -> Any:
    """Of every degree from 0: the coefficients of Π(1 + t·entry)."""
    logs = np.append(0.0, np.full(len(entries), -np.inf))
    for log_entry in np.log(entries):
        logs[1:] = np.logaddexp(logs[1:], logs[:-1] + log_entry)
    return logs


def _log_lower_gamma(shape: Any, log_x: Any) -> Any:
    x = np.exp(log_x)
    series = shape * log_x - x + np.log(special.hyp1f1(1.0, shape + 1, np.minimum(x, shape)) / shape)
    return np.where(x < shape, series, special.gammaln(shape) + np.log(special.gammainc(shape, x)))
