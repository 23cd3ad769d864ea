"""An expression as a tree, and that tree as clean text."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..._errors import InputError

MAX_DEPTH = 50
COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)
_PRECEDENCE = {"compare": COMPARISON, "+": SUM, "*": PRODUCT, "/": PRODUCT, "@": PRODUCT, "unit": PRODUCT}
_PRECEDENCE |= {"-": SIGN, "^": POWER}


@dataclass(frozen=True)
class Node:
    """One operation.

    | op              | args                      | value                    |
    | number, name    |                           | the number, the name     |
    | unit            | a number or a list        | the unit's name          |
    | +               | any number of terms       |                          |
    | -               | what is negated           |                          |
    | *, /, @, ^      | left, right               |                          |
    | list            | the entries               |                          |
    | call            | the arguments             | the function's name      |
    | axis            | the value of axis=        |                          |
    | index           | what is indexed, the keys |                          |
    | slice           | start, stop, step         | (op "blank" if left out) |
    | compare         | two or three sides        | the signs between them   |
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))
        check_depth(self.depth)

    @property
    def precedence(self) -> int:
        """How tightly this node holds together: it needs brackets where a tighter one is expected."""
        return _PRECEDENCE.get(self.op, ATOM)

    def walk(self) -> Iterator["Node"]:
        yield self
        for arg in self.args:
            yield from arg.walk()

    def __str__(self) -> str:
        args = self.args
        match self.op:
            case "number":
                return number_text(self.value)
            case "unit":
                return f"{args[0]} {self.value}"
            case "+":
                return _bracketed(args[0], PRODUCT) + "".join(
                    f" - {_bracketed(term.args[0], PRODUCT)}" if term.op == "-" else f" + {_bracketed(term, PRODUCT)}"
                    for term in args[1:]
                )
            case "-":
                return f"-{_bracketed(args[0], POWER)}"
            case "*" | "/" | "@":
                return f"{_bracketed(args[0], PRODUCT)} {self.op} {_bracketed(args[1], SIGN)}"
            case "^":
                return f"{_bracketed(args[0], ATOM)}^{_bracketed(args[1], SIGN)}"
            case "list":
                return f"[{_listed(args)}]"
            case "call":
                return f"{self.value}({_listed(args)})"
            case "axis":
                return f"axis={args[0]}"
            case "index":
                return f"{_bracketed(args[0], ATOM)}[{_listed(args[1:])}]"
            case "slice":
                return ":".join(map(str, args[:2] if args[2].op == "blank" else args))
            case "compare":
                return str(args[0]) + "".join(f" {s} {side}" for s, side in zip(self.value, args[1:], strict=True))
        return self.value or ""


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"the expression is nested more than {MAX_DEPTH} levels deep")


BLANK, INFINITY = Node("blank"), Node("name", value="inf")


def number(value: float) -> Node:
    if value == math.inf:
        return INFINITY
    return Node("-", (number(-value),)) if value < 0 else Node("number", value=abs(float(value)))


def number_text(value: float) -> str:
    """The shortest text that reads back as this very number."""
    return repr(float(value)).removesuffix(".0").replace("e-0", "e-").replace("e+", "e")


def _bracketed(node: Node, precedence: int) -> str:
    return str(node) if node.precedence >= precedence else f"({node})"


def _listed(nodes: tuple[Node, ...]) -> str:
    return ", ".join(map(str, nodes))
