"""Reading, copying and evaluating cvxpy's expression trees."""

import copy
import operator
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.promote import Promote
from cvxpy.constraints import Equality, Inequality
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.canonical import Canonical
from scipy import special

from ..._errors import InputError

Copied = TypeVar("Copied")

INEQUALITY, EQUALITY = Inequality, Equality
LOCK = threading.RLock()
"""Held while cvxpy compiles, copies or evaluates, all of which write to objects that threads may share."""

_NUMBERS = ("id", "constr_id")
_DERIVED = ("args", "dual_variables", "_expr", "_eta")  # compiling a support function leaves the last behind


class ConcaveVariable(cp.Variable):
    """Stands for a concave function that is never positive, so that cvxpy's rules judge how it is used."""

    def is_convex(self) -> bool:
        return False

    def is_nonpos(self) -> bool:
        return True


def dense(value: Any) -> Any:
    """A cvxpy value, which may be a sparse matrix, as an array."""
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)


def is_comparison(constraint: cp.Constraint) -> bool:
    """Whether it was written with <=, >= or ==."""
    return type(constraint) in (INEQUALITY, EQUALITY)


def is_repeat(constraint: cp.Constraint, others: Iterable[cp.Constraint]) -> bool:
    """Whether it is a cone that cvxpy would merge with one of the others."""
    return not is_comparison(constraint) and any(constraint.id == other.id for other in others)


def sides(constraint: cp.Constraint) -> list[cp.Expression]:
    """A comparison's left and right sides, with >= turned round to <=; or a cone's arguments."""
    return constraint.args


def has_limit_on_left(comparison: cp.Constraint) -> bool:
    """Whether only its left side is constant, as in `rate >= 1`, which `sides` turns round."""
    left, right = sides(comparison)
    return bool(left.is_constant() and not right.is_constant())


def argument_of(expression: cp.Expression, atom: Any) -> cp.Expression | None:
    """What `cp.sum` or `cp.max` was applied to, if the expression is that atom and is one number."""
    kind = cp.Sum if atom is cp.sum else atom
    return expression.args[0] if isinstance(expression, kind) and expression.is_scalar() else None


def mentions(item: cp.Expression | cp.Constraint, *variables: cp.Expression) -> bool:
    return any(found is variable for found in item.variables() for variable in variables)


def settings(node: Any) -> dict[str, Any]:
    """All that an atom or a constraint holds besides its arguments. `get_data` leaves some of it out."""
    return {key: value for key, value in vars(node).items() if _is_setting(key)}


def nodes(items: Iterable[Any]) -> list[Any]:
    """Every node of these trees once, parents first, with those that atoms such as `perspective` hold on the side."""
    found: dict[int, Any] = {}
    waiting = list(items)[::-1]
    while waiting:
        node = waiting.pop()
        if isinstance(node, list | tuple):
            waiting += node[::-1]
        elif isinstance(node, cp.suppfunc):
            waiting += [node.x, node.constraints]
        elif isinstance(node, Canonical) and id(node) not in found:
            found[id(node)] = node
            if isinstance(node, cp.Variable):
                waiting.append(node.attributes["bounds"])
            elif node.args:
                waiting += [*settings(node).values(), node.args]
    return list(found.values())


def is_partial_problem(node: Any) -> bool:
    return isinstance(node, PartialProblem)


def substituted(item: Any, replacements: Mapping[int, cp.Expression]) -> Any:
    """The tree with other expressions in place of the nodes of these `id`s. Branches without one are not copied."""
    if not replacements or id(item) in replacements:
        return replacements.get(id(item), item)
    parts = [substituted(part, replacements) for part in item.args]
    if all(map(operator.is_, parts, item.args)):
        return item
    if isinstance(item, cp.perspective):
        raise InputError("perspective cannot be taken of the problem's own terms here: tie a variable of yours to them")
    changed = item.copy(parts)
    if isinstance(changed, cp.Constraint):
        changed.id = get_id()  # cvxpy takes constraints of one number for the same one
    return changed


def private_copy(item: Copied, shared: Iterable[object], replacements: Mapping[int, Any] | None = None) -> Copied:
    """A deep copy, but for the `shared` objects, with other leaves in place of those of these `id`s."""
    with LOCK:
        return copy.deepcopy(item, {id(part): part for part in shared} | dict(replacements or {}))


def renumber(items: Iterable[Any]) -> None:
    """Make trees that were copied or unpickled fit for use.

    Their numbers may belong to other objects in this process, and their caches still hold the old ones.
    """
    found = nodes(items)
    found = nodes([found, [vars(node).get("_expr") for node in found]])  # a comparison's left side less its right
    found += [dual for node in found for dual in vars(node).get("dual_variables", ())]
    for node in found:
        state = vars(node)
        for key in list(filter(_is_cache, state)):
            del state[key]
        state.update({key: get_id() for key in _NUMBERS if key in state})


def assign(variable: cp.Variable, value: Any) -> None:
    """As a solver does: unlike `.value =`, this takes a value that misses the variable's sign by rounding."""
    variable.save_value(value, sparse_path=hasattr(value, "toarray"))


@contextmanager
def holding(values: Iterable[tuple[cp.Variable, Any]]) -> Iterator[None]:
    """Give variables these values for a while, during which no other thread evaluates anything."""
    with LOCK:
        pairs = list(values)
        before = [variable._value for variable, _ in pairs]
        try:
            for variable, value in pairs:
                assign(variable, value)
            yield
        finally:
            for (variable, _), value in zip(pairs, before, strict=True):
                variable._value = value


def value_of(expression: cp.Expression) -> Any:
    return dense(expression.value)


def cone_margin(cone: cp.Constraint) -> Any:
    """How far inside its cone a constraint is at the variables' values: negative outside, and 0 or more inside."""
    values = [value_of(part) for part in cone.args]
    # For these three cvxpy would solve a problem, less accurately than the margin must be known.
    if isinstance(cone, cp.ExpCone):
        x, y, z = values
        return np.minimum(y, -special.rel_entr(np.maximum(y, 0), z) - x)
    if isinstance(cone, cp.PowCone3D):
        x, y, z = (np.ravel(value, order="F") for value in values)
        exponent = np.ravel(cone.alpha.value, order="F")
        return x**exponent * y ** (1 - exponent) - np.abs(z)
    if isinstance(cone, cp.PowConeND):
        return np.prod(values[0] ** cone.alpha.value, axis=cone.axis) - np.abs(values[1])
    return -np.asarray(cone.violation())


def unspread(expression: cp.Expression) -> cp.Expression:
    """The expression as the user wrote it, before cvxpy broadcast it to a larger shape."""
    return unspread(expression.args[0]) if isinstance(expression, Promote | broadcast_to) else expression


@cache
def _is_setting(key: str) -> bool:
    return key not in (*_NUMBERS, *_DERIVED) and not _is_cache(key)


def _is_cache(key: str) -> bool:
    return key.startswith("_lazy_") or key.endswith("__cache__")
