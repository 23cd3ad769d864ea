"""Text to a tree. The grammar holds arithmetic, indices, lists and calls by name, and nothing else."""

import re
from collections.abc import Callable
from decimal import Decimal

from ..._errors import InputError
from ..._warnings import warn
from .tokens import Token, excerpt, number_value, tokens
from .tree import BLANK, INFINITY, Node, check_depth
from .units import UNITS, unit_spelled

_COMPARISONS = {"<=": "<=", ">=": ">=", "==": "==", "=": "==", "<": "<=", ">": ">="}


def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.sum()
    if parser.next.text in _COMPARISONS:
        raise InputError(f"{excerpt(text)!r} is a comparison, but a value is needed here")
    parser.finish()
    return node


def parse_constraint(text: str) -> Node:
    """One comparison, or a chain of two such as `0.1 <= power <= 1.5`."""
    parser = _Parser(text)
    sides, typed = [parser.sum()], []
    while parser.next.text in _COMPARISONS:
        typed.append(parser.take().text)
        sides.append(parser.sum())
    parser.finish()
    signs = tuple(_COMPARISONS[sign] for sign in typed)
    if not signs:
        raise InputError(f"{excerpt(text)!r} compares nothing: a constraint needs <=, >= or ==")
    if len(signs) > 1 and signs not in (("<=", "<="), (">=", ">=")):
        raise InputError("a chain has three sides and runs one way, as in 0.1 <= power <= 1.5")
    if {"<", ">"} & set(typed):
        warn(f"{excerpt(text)!r} has a strict inequality, and is read with equality allowed (<= or >=)")
    return Node("compare", tuple(sides), signs)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = tokens(text)
        self._place = 0
        self._depth = 0
        if self.next.kind == "end":
            raise InputError("the expression is empty")

    @property
    def next(self) -> Token:
        return self._tokens[self._place]

    @property
    def _last(self) -> Token:
        return self._tokens[self._place - 1]

    def take(self) -> Token:
        self._place += 1
        return self._last

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self._unexpected("an operator")

    def sum(self) -> Node:
        terms = [self._product()]
        while self.next.text in ("+", "-"):
            terms.append(Node("-", (self._product(),)) if self.take().text == "-" else self._product())
        return terms[0] if len(terms) == 1 else Node("+", tuple(terms))

    def _product(self) -> Node:
        node = self._signed()
        while self.next.text in ("*", "/", "@"):
            node = Node(self.take().text, (node, self._signed()))
        return node

    def _signed(self) -> Node:
        # Every route to a deeper level passes through here.
        self._depth += 1
        check_depth(self._depth)
        if self._accept("-"):
            is_bare, node = self.next.text != "(", self._signed()
            # -10 dBm is a small power, not a negative one.
            is_level = is_bare and node.op == "unit" and UNITS[node.value].is_decibel
            node = Node("unit", (Node("-", node.args),), node.value) if is_level else Node("-", (node,))
        elif self._accept("+"):
            node = self._signed()
        else:
            node = self._primary()
            while self._accept("["):
                node = Node("index", (node, *self._until("]", self._key)))
                if self._last.unit:
                    raise InputError(f"a unit follows a number or a list of them, not {excerpt(str(node))}")
            if self._accept("^"):
                node = Node("^", (node, self._signed()))
        self._depth -= 1
        return node

    def _primary(self) -> Node:
        if self.next.kind == "number":
            return _with_unit(Node("number", value=number_value(self.take().text)), self._last.unit)
        if self.next.kind == "name":
            name = self.take().text
            return Node("call", self._until(")", self._argument), name) if self._accept("(") else Node("name", (), name)
        if self._accept("["):
            return _with_unit(Node("list", self._until("]", self.sum)), self._last.unit)
        if not self._accept("("):
            raise self._unexpected("a number, a name or a bracket")
        node = self.sum()
        self._expect(")")
        return node

    def _argument(self) -> Node:
        if self.next.kind == "name" and self._tokens[self._place + 1].text == "=":
            keyword, _ = self.take(), self.take()
            if keyword.text.lower() != "axis":
                raise InputError(f"the only argument given by name is axis=, not {excerpt(keyword.text)}=")
            return Node("axis", (self.sum(),))
        node = self.sum()
        self._refuse_decimal_comma()
        return node

    def _key(self) -> Node:
        parts = [BLANK if self.next.text == ":" else self.sum()]
        while len(parts) < 3 and self._accept(":"):
            parts.append(BLANK if self.next.text in (":", ",", "]") else self.sum())
        return parts[0] if len(parts) == 1 else Node("slice", (*parts, BLANK)[:3])

    def _until(self, closing: str, item: Callable[[], Node]) -> tuple[Node, ...]:
        items = [item()]
        while self._accept(",") and self.next.text != closing:
            items.append(item())
        self._expect(closing)
        return tuple(items)

    def _accept(self, sign: str) -> bool:
        return self.next.text == sign and bool(self.take())

    def _expect(self, sign: str) -> None:
        if not self._accept(sign):
            raise self._unexpected(repr(sign))

    def _refuse_decimal_comma(self) -> None:
        if self.next.text == "," and self._place > 0:
            before, _, after = self._tokens[self._place - 1 : self._place + 2]
            if before.kind == after.kind == "number" and after.start == before.start + len(before.text) + 1:
                raise InputError(
                    f"{excerpt(before.text)},{excerpt(after.text)} looks like a decimal comma or a thousands "
                    "separator: write decimals with a point, and put a space after a comma that separates"
                )

    def _unexpected(self, wanted: str) -> InputError:
        self._refuse_decimal_comma()
        found = self.next
        if found.kind == "end":
            return InputError(f"the expression ends where {wanted} should follow")
        hints = {
            "db": "Write from_db(3) for a ratio of 3 dB, or dBm for a power.",
            "!=": "A constraint with != is not convex.",
            "and": "Give each constraint a name of its own.",
            ",": "Put a list in square brackets, and give each constraint a name of its own.",
            ".": "Functions are called as in sum(power), with no prefix.",
        }
        missing = "Write a product with *." if found.kind != "sign" or found.text == "(" else ""
        if unit_spelled(found.text):
            missing = "A unit follows a number, as in 23 dBm; for a name, write dbm(level) or width * 1 MHz."
        elif re.fullmatch("(?i)[kmg]?(?:b|bits?|bps|w|nats?)", found.text):
            missing = "If that is a unit, write one such as mW, W, dBm, MHz, Mbit/s or bit/s/Hz."
        hint = hints.get(found.text.lower(), missing)
        where = f"{excerpt(found.text)!r} at character {found.start + 1}"
        return InputError(f"found {where}, where {wanted} should be. {hint}".strip())


def _with_unit(node: Node, spelling: str | None) -> Node:
    if spelling is None:
        return node
    if any(part.op not in ("number", "list", "-") and part != INFINITY for part in node.walk()):
        raise InputError(f"a unit follows a number or a list of them, not {excerpt(str(node))}")
    unit = unit_spelled(spelling)
    return Node("unit", (node,), unit.name) if unit else _per_cent(node)


def _per_cent(node: Node) -> Node:
    if node.op != "number":
        return Node(node.op, tuple(map(_per_cent, node.args)), node.value)
    # In decimal, so that 0.7 % is the very number 0.007.
    return Node("number", value=number_value(str(Decimal(repr(node.value)).scaleb(-2))))
