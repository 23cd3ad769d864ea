"""cvxpy to a tree, so that a problem declared in Python can be saved and shown."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ..._declaration.declaration import dense
from ..._errors import InputError
from .functions import FUNCTIONS
from .tree import Node, check_depth, number

_MAX_ATOMS = 100_000
_LONGEST_INLINE = 32
_BLANK = Node("blank")
# Atoms are told apart by their class's name, since cvxpy exports few of the classes.
_OPERATORS = {"NegExpression": "-", "DivExpression": "/", "MulExpression": "@", "multiply": "*"}
_CALLS = {"Sum": "sum", "QuadForm": "quad_form", "Vstack": "vstack", "Hstack": "hstack"}
_REARRANGING = ("index", "special_index", "reshape", "transpose", "Concatenate", "Promote", "broadcast_to")


class Writer:
    """Writes expressions as trees. `name_of` names a variable or a parameter, `hoist` a long constant."""

    def __init__(self, name_of: Callable[[cp.Expression], str | None], hoist: Callable[[Any], str]) -> None:
        self._name_of = name_of
        self._hoist = hoist
        self._atoms = 0
        self._depth = 0

    def constraint(self, constraint: cp.Constraint) -> Node:
        kind = type(constraint).__name__
        against_zero = {"NonNeg": ">=", "NonPos": "<=", "Zero": "=="}
        if kind in against_zero:
            return Node("compare", (self.node(constraint.args[0]), number(0)), (against_zero[kind],))
        if kind not in ("Inequality", "Equality"):
            raise InputError(f"a problem file cannot state a {kind} constraint, only <=, >= and ==")
        left, right = self._broadcast(constraint)
        if kind == "Inequality" and constraint.args[0].is_constant():
            return Node("compare", (right, left), (">=",))
        return Node("compare", (left, right), ("<=" if kind == "Inequality" else "==",))

    def node(self, expression: cp.Expression) -> Node:
        self._atoms += 1
        if self._atoms > _MAX_ATOMS:
            raise InputError(f"the expressions together have more than {_MAX_ATOMS} terms")
        if name := self._name_of(expression):
            return Node("name", value=name)
        if expression.ndim > 2 or expression.is_complex():
            raise InputError("a problem file cannot state complex values, or arrays of more than two axes")
        self._depth += 1
        check_depth(self._depth // 4)  # atoms that leave no trace in the tree count here too
        is_plain = expression.is_constant() and not (expression.parameters() or expression.variables())
        node = self._constant(expression.value) if is_plain else self._atom(expression)
        self._depth -= 1
        return node

    def _constant(self, value: Any) -> Node:
        array = np.asarray(dense(value), float)
        if not np.isfinite(array).all():
            raise InputError("a problem file cannot state an infinite value")
        if array.size > _LONGEST_INLINE:
            return Node("name", value=self._hoist(array.tolist()))
        return Node("list", tuple(map(self._constant, array))) if array.ndim else number(float(array))

    def _atom(self, atom: cp.Expression) -> Node:
        kind = type(atom).__name__.removesuffix("Approx")
        if kind in _REARRANGING:
            return self._rearranged(atom)
        if kind == "nonneg_wrap":
            return _call("pos", self.node(atom.args[0])) if atom.is_convex() else self.node(atom.args[0])
        if kind in ("conj", "real", "psd_wrap", "symmetric_wrap"):
            return self.node(atom.args[0])
        if kind == "AddExpression":
            return Node("+", self._broadcast(atom))
        if kind in _OPERATORS:
            return Node(_OPERATORS[kind], self._broadcast(atom))
        if kind == "Power" and not atom.p.parameters():
            exponent = float(atom.p_used)
            base = self.node(atom.args[0])
            name = {0.5: "sqrt", -1.0: "inv_pos"}.get(exponent)
            return _call(name, base) if name else Node("^", (base, number(exponent)))
        name, args = self._function(kind, atom)
        axis = getattr(atom, "axis", None)
        if axis is not None and atom.args[0].ndim > 1:
            if not FUNCTIONS[name].takes_axis or not isinstance(axis, int | np.integer):
                raise InputError(f"a problem file cannot state {name} along an axis")
            args = (*args, Node("axis", (number(int(axis)),)))
        return _shaped(_call(name, *args), atom.shape) if getattr(atom, "keepdims", False) else _call(name, *args)

    def _function(self, kind: str, atom: Any) -> tuple[str, tuple[Node, ...]]:
        name = _CALLS.get(kind, kind)
        if name in ("maximum", "minimum", "kl_div", "rel_entr"):
            return name, self._broadcast(atom)
        if name not in (*FUNCTIONS, "norm1", "norm_inf", "Pnorm", "GeoMean"):
            raise InputError(f"a problem file cannot state the cvxpy atom {kind} as it is used here")
        if name == "hstack" and atom.ndim == 1:
            return name, tuple(self.node(_unspread(part, "reshape")) for part in atom.args)
        args = tuple(map(self.node, atom.args))
        match name:
            case "norm1" | "Pnorm":
                order = float(getattr(atom, "p", 1))
                return "norm", args if order == 2 else (*args, number(order))
            case "norm_inf":
                return "norm", (*args, Node("name", value="inf"))
            case "GeoMean":
                return "geo_mean", self._weighted(atom, args[0])
            case "quad_over_lin" if args[1] == number(1):
                return "sum_squares", args[:1]
            case "sum_largest":
                return name, (*args, number(atom.k))
            case "huber":
                return name, (*args, self.node(atom.M))
        return name, args

    def _weighted(self, mean: Any, argument: Node) -> tuple[Node, ...]:
        if mean.args[0].size == len(mean.w) and len(set(mean.w)) == 1:
            return (argument,)
        weights = np.zeros(mean.args[0].size)
        weights[getattr(mean, "_keep", slice(None))] = [float(weight) for weight in mean.w]  # it drops zero weights
        return argument, self._constant(weights)

    def _broadcast(self, operation: Any) -> tuple[Node, ...]:
        """The arguments, without the spreading of single numbers that reading them does again."""
        args = [_unspread(arg, "Promote") for arg in operation.args]
        if type(operation).__name__ == "MulExpression" or all(arg.shape != operation.shape for arg in args):
            args = operation.args
        return tuple(map(self.node, args))

    def _rearranged(self, atom: Any) -> Node:
        """An atom that only moves entries about: see where it takes each one's number."""
        starts = np.cumsum([0] + [arg.size for arg in atom.args])
        numbered = [
            start + np.arange(arg.size).reshape(arg.shape) for start, arg in zip(starts, atom.args, strict=False)
        ]
        places = np.asarray(atom.numeric(numbered)).astype(int).reshape(atom.shape)
        parts = [self.node(arg) for arg in atom.args]
        if len(parts) == 1 and np.array_equal(places, numbered[0]):
            return parts[0]
        if len(parts) == 1 and atom.args[0].ndim == 2:
            if np.array_equal(places, numbered[0].T):
                return _call("transpose", parts[0])
            if not places.ndim:
                return Node("index", (parts[0], *map(number, divmod(int(places), atom.args[0].shape[1]))))
        flat = [p if arg.ndim == 1 else _shaped(p, (arg.size,)) for p, arg in zip(parts, atom.args, strict=True)]
        node = flat[0] if len(flat) == 1 else _call("hstack", *flat)
        if not np.array_equal(places.ravel() if places.ndim else places, np.arange(starts[-1])):
            node = Node("index", (node, self._key(places, starts[-1])))
        return _shaped(node, atom.shape) if atom.ndim == 2 else node

    def _key(self, places: Any, length: int) -> Node:
        first, last = int(places.flat[0]), int(places.flat[-1])
        if not places.ndim:
            return number(first)
        if not np.array_equal(places.ravel(), np.arange(first, last + 1)):
            return self._constant(places.ravel())
        return Node(
            "slice", (number(first) if first else _BLANK, number(last + 1) if last + 1 < length else _BLANK, _BLANK)
        )


def _call(name: str, *args: Node) -> Node:
    return Node("call", args, name)


def _shaped(node: Node, shape: tuple[int, ...]) -> Node:
    return _call("reshape", node, Node("list", tuple(map(number, shape)))) if shape else node


def _unspread(expression: Any, kind: str) -> Any:
    return expression.args[0] if type(expression).__name__ == kind and not expression.args[0].shape else expression
