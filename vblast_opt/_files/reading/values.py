"""Single values as people type them. Each function gives the clean value, or says what is wrong with it."""

import cmath
import re
import reprlib
from collections.abc import Collection
from typing import Any

from ... import _validation as validation
from ..._errors import InputError
from ..expressions import tree
from ..expressions.parser import parse_constraint, parse_expression
from ..expressions.tokens import NUMBER, RATE_UNIT, number_value, plain_signs, rate_unit
from ..expressions.tree import Node

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def plain_word(text: str) -> str:
    """A key or a choice, whatever its letter case and separators."""
    return re.sub(r"[\s_-]+", "_", plain_signs(text).lower())


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"must be text in quotes, not {reprlib.repr(value)}")
    return value.strip()


def choice(value: Any, options: Collection[str]) -> str:
    word = plain_word(value) if isinstance(value, str) else value
    return validation.one_of("the value", word if isinstance(word, str) and word in options else value, options)


def switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in _SWITCHES:
        raise InputError(f"must be true or false, not {reprlib.repr(value)}")
    return _SWITCHES[word]


def unit(value: Any) -> str:
    return rate_unit(value.strip()) if re.fullmatch(RATE_UNIT, text(value)) else choice(value, ("nat", "bit"))


def number(value: Any) -> float:
    if not isinstance(value, str):
        return validation.real("the value", value)
    typed = plain_signs(value)
    if match := re.fullmatch(rf"([-+]?) ?({NUMBER})", typed):
        return number_value(match[2]) * (-1 if match[1] == "-" else 1)
    if re.search(r"\d,\d", typed):
        raise InputError(f"{reprlib.repr(value)} has a decimal comma or a thousands separator; write it as in 1234.5")
    raise InputError(f"must be a plain number, not {reprlib.repr(value)}")


def whole(value: Any) -> int:
    return validation.whole("the value", number(value))


def numbers(value: Any) -> Any:
    """A number, a list of numbers, or a matrix as a list of rows."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        value = _literal(parse_expression(value))
        if not isinstance(value, list):
            raise InputError("must be a list of plain numbers")
    if not isinstance(value, list):
        return number(value)
    entries = [numbers(entry) for entry in value]
    if not entries or len({len(entry) if isinstance(entry, list) else None for entry in entries}) > 1:
        raise InputError("must be a list of numbers, or of rows of equal length")
    if any(isinstance(entry, list) and isinstance(entry[0], list) for entry in entries):
        raise InputError("must be a number, a list or a matrix, but has more levels")
    return entries


def without_db(value: Any) -> Any:
    """The value with the optional "dB" taken off its numbers."""
    if isinstance(value, list):
        return [without_db(entry) for entry in value]
    return re.sub(r"(?i)(?<=[\d.])\s*+db\b", "", value) if isinstance(value, str) else value


def correlation(value: Any) -> Any:
    """A coefficient or a matrix, whose complex entries are text such as "0.5+0.2j"."""
    if isinstance(value, list):
        return [correlation(entry) for entry in value]
    if not (isinstance(value, str) and value.rstrip(" )").endswith(("i", "j"))):
        return numbers(value)
    try:
        entry = complex(plain_signs(value).replace(" ", "").replace("i", "j"))
    except ValueError:
        entry = cmath.nan
    if not cmath.isfinite(entry):
        raise InputError(f'must be a number such as 0.5 or "0.5+0.2j", not {reprlib.repr(value)}')
    return entry


def expression(value: Any) -> Node:
    """A number, a list or the text of an expression."""
    if isinstance(value, list) and value:
        return Node("list", tuple(map(expression, value)))
    return parse_expression(value) if isinstance(value, str) else tree.number(number(value))


def constraint(value: Any) -> Node:
    if not isinstance(value, str):
        raise InputError(f'must be a comparison in quotes, such as "power <= 1.5", not {reprlib.repr(value)}')
    return parse_constraint(value)


def written(value: Any) -> Any:
    """A clean value in the types of TOML and JSON."""
    if isinstance(value, Node):
        literal = _literal(value)
        return str(value) if literal is None else written(literal)
    if isinstance(value, dict):
        return {key: written(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [written(inner) for inner in value]
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else written(value.real)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _literal(node: Node) -> Any:
    """The number or nested list that the node spells out, or None if it does more."""
    if node.op == "-" and node.args[0].op == "number":
        return -node.args[0].value
    if node.op == "list":
        entries = [_literal(entry) for entry in node.args]
        return None if None in entries else entries
    return node.value if node.op == "number" else None
