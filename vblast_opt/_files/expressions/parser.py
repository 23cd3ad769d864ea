"""Text to a tree. The grammar holds arithmetic, indices, lists and calls by name, and nothing else."""

import warnings
from collections.abc import Callable
from decimal import Decimal

from ..._errors import InputError, VBlastWarning
from .tokens import Token, excerpt, number_value, rate_unit, tokens
from .tree import Node, check_depth

_COMPARISONS = {"<=": "<=", ">=": ">=", "==": "==", "=": "==", "<": "<=", ">": ">="}
_BLANK = Node("blank")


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
        message = f"{excerpt(text)!r} has a strict inequality, and is read with equality allowed (<= or >=)"
        warnings.warn(message, VBlastWarning, stacklevel=2)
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

    def take(self) -> Token:
        self._place += 1
        return self._tokens[self._place - 1]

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
            node = Node("-", (self._signed(),))
        elif self._accept("+"):
            node = self._signed()
        else:
            node = self._primary()
            while self._accept("["):
                node = Node("index", (node, *self._until("]", self._key)))
            if self._accept("^"):
                node = Node("^", (node, self._signed()))
        self._depth -= 1
        return node

    def _primary(self) -> Node:
        if self.next.kind == "number":
            return _number(self.take())
        if self.next.kind == "name":
            name = self.take().text
            return Node("call", self._until(")", self._argument), name) if self._accept("(") else Node("name", (), name)
        if self._accept("["):
            return Node("list", self._until("]", self.sum))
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
        parts = [_BLANK if self.next.text == ":" else self.sum()]
        while len(parts) < 3 and self._accept(":"):
            parts.append(_BLANK if self.next.text in (":", ",", "]") else self.sum())
        return parts[0] if len(parts) == 1 else Node("slice", (*parts, _BLANK)[:3])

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
            "db": "Power is a ratio here: write from_db(3) for 3 dB.",
            "!=": "A constraint with != is not convex.",
            "and": "Give each constraint a name of its own.",
            ",": "Put a list in square brackets, and give each constraint a name of its own.",
            ".": "Functions are called as in sum(power), with no prefix.",
        }
        missing = "Write a product with *." if found.kind != "sign" or found.text == "(" else ""
        hint = hints.get(found.text.lower(), missing)
        where = f"{excerpt(found.text)!r} at character {found.start + 1}"
        return InputError(f"found {where}, where {wanted} should be. {hint}".strip())


def _number(token: Token) -> Node:
    value = number_value(token.text)
    if token.unit == "%":
        # In decimal, so that 0.7 % is the very number 0.007.
        return Node("number", value=number_value(str(Decimal(repr(value)).scaleb(-2))))
    node = Node("number", value=value)
    return Node("unit", (node,), rate_unit(token.unit)) if token.unit else node
