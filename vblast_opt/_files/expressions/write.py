"""cvxpy to a tree, so that a problem declared in Python can be saved and shown."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ..._errors import InputError
from ..._solvers.conic import atoms
from ..._solvers.conic.expressions import dense
from .functions import FUNCTIONS
from .tree import BLANK, Node, check_depth, number

_MAX_ATOMS = 100_000
_LONGEST_INLINE = 32


class Writer:
    """Writes expressions as trees. `name_of` names a variable or a parameter, `name_constant` a long constant."""

    def __init__(self, name_of: Callable[[cp.Expression], str | None], name_constant: Callable[[Any], str]) -> None:
        self._name_of = name_of
        self._name_constant = name_constant
        self._atoms = 0
        self._depth = 0

    def constraint(self, constraint: cp.Constraint) -> Node:
        if not (comparison := atoms.comparison_of(constraint)):
            kind = type(constraint).__name__
            raise InputError(f"a problem file cannot state a {kind} constraint, only <=, >= and ==")
        left, sign, right = comparison
        if sign == "<=" and left.is_constant():
            left, sign, right = right, ">=", left
        return Node("compare", self._broadcast((left, right), constraint.shape), (sign,))

    def node(self, value: Any) -> Node:
        """`value` is a cvxpy expression, or plain numbers."""
        self._atoms += 1
        if self._atoms > _MAX_ATOMS:
            raise InputError(f"the expressions together have more than {_MAX_ATOMS} terms")
        if not isinstance(value, cp.Expression):
            return self._constant(value)
        if name := self._name_of(value):
            return Node("name", value=name)
        if value.ndim > 2 or value.is_complex():
            raise InputError("a problem file cannot state complex values, or arrays of more than two axes")
        self._depth += 1
        check_depth(self._depth // 4)  # atoms that leave no trace in the tree count here too
        is_plain = value.is_constant() and not (value.parameters() or value.variables())
        node = self._constant(value.value) if is_plain else self._atom(value)
        self._depth -= 1
        return node

    def _constant(self, value: Any) -> Node:
        array = np.asarray(dense(value), float)
        if np.isnan(array).any():
            raise InputError("a problem file cannot state NaN")
        if array.size > _LONGEST_INLINE:
            return Node("name", value=self._name_constant(array.tolist()))
        return Node("list", tuple(map(self._constant, array))) if array.ndim else number(float(array))

    def _atom(self, atom: cp.Expression) -> Node:
        name, operands, settings, axis, keeps_axes = atoms.operation_of(atom)
        match name:
            case None:
                raise InputError(f"a problem file cannot state the cvxpy atom {type(atom).__name__} as it is used here")
            case atoms.REARRANGE | atoms.SPREAD:
                return self._rearranged(operands, atoms.origins(atom))
            case atoms.NONNEGATIVE if atom.is_convex():
                return _call("pos", self.node(operands[0]))
            case atoms.NONNEGATIVE | atoms.UNCHANGED:
                return self.node(operands[0])
            case "+" | "-" | "*" | "/":
                return Node(name, self._broadcast(operands, atom.shape))
            case "@":
                return Node(name, tuple(map(self.node, operands)))
            case "maximum" | "minimum" | "kl_div" | "rel_entr":
                return _call(name, *self._broadcast(operands, atom.shape))
            case "hstack" if atom.ndim == 1:
                return _call(name, *(self.node(_single(part) if part.size == 1 else part) for part in operands))
        args = tuple(map(self.node, (*operands, *settings)))
        if name == "power":
            special = {0.5: "sqrt", -1.0: "inv_pos"}.get(settings[0])
            return _call(special, args[0]) if special else Node("^", args)
        if name == "pnorm":
            name, args = "norm", args[:1] if settings[0] == 2 else args
        elif name == "quad_over_lin" and args[1] == number(1):
            name, args = "sum_squares", args[:1]
        if axis is not None and operands[0].ndim > 1:
            if not FUNCTIONS[name].takes_axis or not isinstance(axis, int | np.integer):
                raise InputError(f"a problem file cannot state {name} along an axis")
            args = (*args, Node("axis", (number(int(axis)),)))
        return _shaped(_call(name, *args), atom.shape) if keeps_axes else _call(name, *args)

    def _broadcast(self, operands: Sequence[cp.Expression], shape: tuple[int, ...]) -> tuple[Node, ...]:
        """The operands, without the spreading of single numbers that reading them does again."""
        bare = [_single(operand) for operand in operands]
        return tuple(map(self.node, bare if any(operand.shape == shape for operand in bare) else operands))

    def _rearranged(self, operands: Sequence[cp.Expression], places: Any) -> Node:
        """Entries moved about. `places` says where each comes from."""
        parts, count = list(map(self.node, operands)), sum(operand.size for operand in operands)
        if len(parts) == 1:
            unmoved = np.arange(count).reshape(operands[0].shape)
            if np.array_equal(places, unmoved):
                return parts[0]
            if unmoved.ndim == 2 and np.array_equal(places, unmoved.T):
                return _call("transpose", parts[0])
            if unmoved.ndim == 2 and not places.ndim:
                return Node("index", (parts[0], *map(number, divmod(int(places), unmoved.shape[1]))))
        flat = [p if arg.ndim == 1 else _shaped(p, (arg.size,)) for p, arg in zip(parts, operands, strict=True)]
        node = flat[0] if len(flat) == 1 else _call("hstack", *flat)
        if not np.array_equal(places.ravel() if places.ndim else places, np.arange(count)):
            node = Node("index", (node, self._key(places, count)))
        return _shaped(node, places.shape) if places.ndim == 2 else node

    def _key(self, places: Any, length: int) -> Node:
        first, last = int(places.flat[0]), int(places.flat[-1])
        if not places.ndim:
            return number(first)
        if not np.array_equal(places.ravel(), np.arange(first, last + 1)):
            return self._constant(places.ravel())
        return Node(
            "slice", (number(first) if first else BLANK, number(last + 1) if last + 1 < length else BLANK, BLANK)
        )


def _call(name: str, *args: Node) -> Node:
    return Node("call", args, name)


def _shaped(node: Node, shape: tuple[int, ...]) -> Node:
    return _call("reshape", node, Node("list", tuple(map(number, shape)))) if shape else node


def _single(expression: cp.Expression) -> cp.Expression:
    """The single number that the expression only spreads or reshapes, or else the expression."""
    name, operands, *_ = atoms.operation_of(expression)
    is_spread = name in (atoms.SPREAD, atoms.REARRANGE) and len(operands) == 1 and not operands[0].shape
    return operands[0] if is_spread else expression
