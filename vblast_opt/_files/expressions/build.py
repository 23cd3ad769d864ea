"""A tree to cvxpy, within limits on the size of what is built."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ... import _validation as validation
from ..._errors import InputError
from ..._solvers.conic.expressions import dense
from .functions import FUNCTIONS, raised, whole
from .tokens import excerpt
from .tree import Node
from .units import UNITS

MAX_ENTRIES = 512 * 512
MAX_TOTAL_ENTRIES = 20 * MAX_ENTRIES
_COMPARE = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


class Scope:
    """The names that expressions may use: cvxpy expressions, or arrays where they are plain numbers."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        self.names = {name: v if isinstance(v, cp.Expression) else np.asarray(v, float) for name, v in names.items()}
        self._entries = 0

    def value(self, node: Node) -> Any:
        """A cvxpy expression, or an array if no variable or parameter is involved."""
        match node.op:
            case "number":
                return np.float64(node.value)
            case "name":
                return self._named(node.value)
            case "unit":
                return np.vectorize(UNITS[node.value].in_base, otypes=[float])(self.value(node.args[0]))
            case "call":
                return self._call(node)
            case "index":
                return self._index(node)
        return self._built(node, _OPERATORS[node.op], [self.value(arg) for arg in node.args])

    def expression(self, node: Node) -> cp.Expression:
        value = self.value(node)
        return value if isinstance(value, cp.Expression) else cp.Constant(value)

    def constraints(self, name: str, node: Node) -> dict[str, cp.Constraint]:
        """The constraint by name; a chain gives two, NAME_lower and NAME_upper."""
        sides = [self.expression(side) for side in node.args]
        built = {}
        for place, (label, sign) in enumerate(zip(constraint_names(name, node), node.value, strict=True)):
            self._count_entries(math.prod(_common_shape(sides[place : place + 2])))
            built[label] = _COMPARE[sign](*sides[place : place + 2])
        return built

    def _named(self, name: str) -> Any:
        alike = [name] if name in self.names else [known for known in self.names if known.lower() == name.lower()]
        if len(alike) == 1:
            return self.names[alike[0]]
        if name.lower() == "inf":
            return np.float64(math.inf)
        if name.lower() in FUNCTIONS and not alike:
            raise InputError(f"{name} is a function: write {name.lower()}(...)")
        hint = validation.suggestion(name, self.names) or f" The names here are: {excerpt(', '.join(self.names), 200)}."
        raise InputError(f"unknown name {excerpt(name)!r}.{hint}")

    def _call(self, node: Node) -> Any:
        name = node.value.lower()
        if name not in FUNCTIONS:
            if name in map(str.lower, self.names):
                raise InputError(f"{name} is not a function: write {name}[0] for its first entry, and x^2 for a power")
            hint = validation.suggestion(name, FUNCTIONS) or f" The functions are: {', '.join(sorted(FUNCTIONS))}."
            raise InputError(f"unknown function {excerpt(node.value)!r}.{hint}")
        function = FUNCTIONS[name]
        given, options = list(node.args), {}
        if given[-1].op == "axis" and function.takes_axis:
            options["axis"] = whole("axis", self.value(given.pop().args[0]))
        if any(arg.op == "axis" for arg in given):
            raise InputError(f"{name} takes {'axis= once, at the end' if function.takes_axis else 'no axis='}")
        if not function.fewest <= len(given) <= function.most:
            bound = f"at least {function.fewest}" if len(given) < function.fewest else f"at most {function.most}"
            raise InputError(f"{name} takes {bound} argument(s), but {excerpt(str(node))} gives it {len(given)}")
        args = [self.value(arg) for arg in given]
        if options and options["axis"] not in range(-args[0].ndim, args[0].ndim):
            raise InputError(f"in {excerpt(str(node))}: {_described(args[0].shape)} has no such axis")
        if name == "diag" and args[0].ndim < 2:
            _check_shape((args[0].size,) * 2)
        if len(args) > 1 and name in ("max", "min", "maximum", "minimum", "kl_div", "rel_entr"):
            self._count_entries(len(args) * math.prod(_common_shape(args)))
        return self._built(node, lambda *values: function.build(*values, **options), args)

    def _index(self, node: Node) -> Any:
        indexed = self.value(node.args[0])
        shape, name = indexed.shape, excerpt(str(node.args[0]))
        if len(node.args) - 1 > len(shape):
            raise InputError(f"{excerpt(str(node))} has too many indices: {name} is {_described(shape)}")
        keys = []
        for key, length in zip(node.args[1:], shape, strict=False):
            picked, reach = self._key(key)
            if not all(-length <= place < length for place in reach):
                raise InputError(
                    f"{excerpt(str(node))} is out of range: indices start at 0, so the {length} entries of {name} "
                    f"are numbered 0 to {length - 1}"
                )
            keys.append(picked)
        if len(keys) == 2 and isinstance(keys[0], list):
            self._count_entries(len(keys[0]) * shape[1])
        if len(keys) == 2 and isinstance(keys[1], list):
            self._count_entries(len(keys[1]) * shape[0])
        return self._built(node, lambda value: _picked(value, keys), [indexed])

    def _key(self, key: Node) -> tuple[Any, list[int]]:
        """An int, a list or a slice, and the places that it reaches for."""
        if key.op != "slice":
            picked = whole("an index", self.value(key))
            return picked, picked if isinstance(picked, list) else [picked]
        start, stop, step = (None if p.op == "blank" else whole("an index", self.value(p)) for p in key.args)
        if any(isinstance(part, list) for part in (start, stop, step)) or step == 0:
            raise InputError(f"the range {excerpt(str(key))} needs single numbers, and a step other than 0")
        last = stop - 1 if stop and stop > 0 else stop
        return slice(start, stop, step), [start or 0, last or 0]

    def _built(self, node: Node, operation: Callable[..., Any], args: list[Any]) -> Any:
        self._count_entries(sum(arg.size for arg in args))
        try:
            with np.errstate(all="ignore"):
                result = operation(*args)
                if not any(isinstance(arg, cp.Expression) for arg in args):
                    result = np.asarray(dense(result.value) if isinstance(result, cp.Expression) else result, float)
        except Exception as error:  # cvxpy refuses arguments with errors of many types, bare Exception among them
            raise InputError(f"in {excerpt(str(node))}: {error}") from None
        if not isinstance(result, cp.Expression) and _is_undefined(result, args):
            raise InputError(f"{excerpt(str(node))} is too large or undefined")
        try:
            _check_shape(result.shape)
        except InputError as error:
            raise InputError(f"in {excerpt(str(node))}: {error}") from None
        self._count_entries(result.size)
        return result

    def _count_entries(self, entries: int) -> None:
        self._entries += entries
        if self._entries > MAX_TOTAL_ENTRIES:
            raise InputError(f"the expressions together build more than {MAX_TOTAL_ENTRIES} entries")


def constraint_names(name: str, node: Node) -> tuple[str, ...]:
    if len(node.value) == 1:
        return (name,)
    lower, upper = f"{name}_lower", f"{name}_upper"
    return (lower, upper) if node.value[0] == "<=" else (upper, lower)


def _is_undefined(result: Any, args: list[Any]) -> bool:
    """Infinity means no bound where it was written, but not where a number overflowed."""
    return bool(np.isnan(result).any() or (np.isinf(result).any() and all(np.isfinite(arg).all() for arg in args)))


def _described(shape: tuple[int, ...]) -> str:
    return ("a single number", f"a list of {math.prod(shape)}", f"a {' × '.join(map(str, shape))} matrix")[len(shape)]


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 2 or not 0 < math.prod(shape) <= MAX_ENTRIES:
        raise InputError(f"the result must be a number, a list or a matrix of 1 to {MAX_ENTRIES} entries, not {shape}")


def _common_shape(values: Any) -> tuple[int, ...]:
    shapes = list(dict.fromkeys(value.shape for value in values))
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"the sizes do not match: {' and '.join(map(_described, shapes[:4]))}") from None
    _check_shape(shape)
    return shape


def _picked(value: Any, keys: list[Any]) -> Any:
    if not np.broadcast_to(0, value.shape)[tuple(keys)].size:
        raise InputError("the range is empty; it stops before its second number")
    return value[keys[0] if len(keys) == 1 else tuple(keys)]


def _add(*terms: Any) -> Any:
    if len(terms) * math.prod(_common_shape(terms)) > MAX_TOTAL_ENTRIES:
        raise InputError("the sum is too large")
    while len(terms) > 1:
        # In pairs, since cvxpy copies all the terms of a sum each time that it grows.
        terms = tuple(sum(terms[i + 1 : i + 2], terms[i]) for i in range(0, len(terms), 2))
    return terms[0]


def _multiply(left: Any, right: Any) -> Any:
    _common_shape([left, right])
    return cp.multiply(left, right) if any(isinstance(v, cp.Expression) for v in (left, right)) else left * right


def _divide(left: Any, right: Any) -> Any:
    _common_shape([left, right])
    if isinstance(right, cp.Expression) and not right.is_constant():
        raise InputError("dividing by a variable is not convex as written; for 1/x with x > 0, write inv_pos(x)")
    if not np.all(right.value if isinstance(right, cp.Expression) else right):
        raise InputError("division by zero")
    return left / right


def _raise(base: Any, exponent: Any) -> Any:
    _common_shape([base, exponent])
    return raised(base, exponent)


def _matrix_product(left: Any, right: Any) -> Any:
    if not (left.shape and right.shape and left.shape[-1] == right.shape[0]):
        raise InputError(f"@ cannot multiply {_described(left.shape)} by {_described(right.shape)}")
    _check_shape(left.shape[:-1] + right.shape[1:])
    return left @ right


def _list(*entries: Any) -> Any:
    if len({entry.shape for entry in entries}) > 1 or entries[0].ndim > 1:
        raise InputError("a list holds single numbers, or rows of equal length; join lists with hstack(a, b)")
    if not any(isinstance(entry, cp.Expression) for entry in entries):
        return np.array(entries)
    return cp.vstack(entries) if entries[0].ndim else cp.hstack(entries)


_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": _add,
    "-": operator.neg,
    "*": _multiply,
    "/": _divide,
    "@": _matrix_product,
    "^": _raise,
    "list": _list,
}
