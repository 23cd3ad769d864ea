"""Evaluating cvxpy's expression trees at many points at once."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise

from ..._validation import Floats
from .expressions import LOCK, dense, holding, nodes, settings, unspread, value_of

_PROBE = 2.0**200  # a unit step so long that no constant term leaves rounding in the slope
_ENTRYWISE = ("AddExpression", "NegExpression", "DivExpression")
_PRODUCTS = ("MulExpression", "kron", "conv", "convolve", "einsum")


def batch_value(expression: Any, given: Mapping[int, Floats]) -> Floats:
    """The value at each point, along a first axis, where the leaves of these `id`s have those values.

    That axis has one entry if the expression holds none of them.
    """
    if id(expression) in given:
        return given[id(expression)]
    leaves = [node for node in nodes([expression]) if id(node) in given]
    if not leaves:
        return value_of(expression)[None].astype(float)
    count = len(given[id(leaves[0])])
    if _has_leaf_in_settings(expression, given):
        return np.array(
            [_value_at(expression, [(leaf, given[id(leaf)][point]) for leaf in leaves]) for point in range(count)]
        )
    arguments = [batch_value(part, given) for part in expression.args]
    varying = [place for place, values in enumerate(arguments) if len(values) > 1]
    with LOCK, np.errstate(all="ignore"):
        if _acts_on_entries(expression):
            aligned = [
                part.reshape(len(part), *(1,) * (expression.ndim + 1 - part.ndim), *part.shape[1:])
                for part in arguments
            ]
            return np.broadcast_to(expression.numeric(aligned), (count, *expression.shape))
        is_linear = isinstance(expression, AffAtom) and (len(varying) == 1 or not _multiplies(expression))
        if is_linear and sum(arguments[place][0].size for place in varying) < count:
            return _by_slopes(expression, arguments, varying)
        return np.array(
            [_numeric(expression, [part[point % len(part)] for part in arguments]) for point in range(count)]
        )


def _has_leaf_in_settings(expression: Any, leaves: Mapping[int, Any]) -> bool:
    """Whether the node itself holds one of those leaves other than as an argument, as a power does its exponent."""
    return bool(expression.args) and any(id(node) in leaves for node in nodes(list(settings(expression).values())))


def constant_terms(item: Any, leaves: Mapping[int, Any]) -> list[cp.Expression] | None:
    """The largest constant terms that hold those leaves. None if one is held other than as an argument."""
    if not any(id(node) in leaves for node in nodes([item])):
        return []
    if isinstance(item, cp.Expression) and item.is_constant() and unspread(item) is item:
        return [item]
    found = [constant_terms(part, leaves) for part in item.args]
    if not found or _has_leaf_in_settings(item, leaves) or any(terms is None for terms in found):
        return None
    return [term for terms in found for term in terms or ()]


def with_value(parameter: cp.Parameter, value: Floats) -> cp.Parameter:
    """A new parameter like that one. One number stands for all its entries."""
    twin = cp.Parameter(parameter.shape, parameter.name(), **parameter.attributes)
    twin.value = value if value.ndim else np.full(parameter.shape, value)
    return twin


def takes_any_number(parameter: cp.Parameter) -> bool:
    """Whether it is a scalar that takes every value between two that it takes."""
    return not (parameter.shape or parameter.attributes["integer"] or parameter.attributes["boolean"])


def _acts_on_entries(expression: Any) -> bool:
    return isinstance(expression, Elementwise | cp.multiply) or type(expression).__name__ in _ENTRYWISE


def _multiplies(expression: Any) -> bool:
    return type(expression).__name__ in _PRODUCTS


def _numeric(expression: Any, arguments: list[Floats]) -> Floats:
    return np.reshape(dense(expression.numeric(arguments)), expression.shape)


def _value_at(expression: Any, values: list[tuple[Any, Any]]) -> Floats:
    with holding(values):
        return np.reshape(value_of(expression), expression.shape)


def _by_slopes(expression: Any, arguments: list[Floats], varying: list[int]) -> Floats:
    origin = [np.zeros(part.shape[1:]) if place in varying else part[0] for place, part in enumerate(arguments)]
    at_origin = _numeric(expression, origin).ravel()
    total = at_origin[:, None]
    for place in varying:
        steps = _PROBE * np.eye(origin[place].size).reshape(-1, *origin[place].shape)
        reached = np.array(
            [_numeric(expression, [*origin[:place], step, *origin[place + 1 :]]).ravel() for step in steps]
        )
        total = total + ((reached - at_origin) / _PROBE).T @ arguments[place].reshape(len(arguments[place]), -1).T
    return total.T.reshape(-1, *expression.shape)
