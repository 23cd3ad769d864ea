"""Splitting an expression into tokens, whichever signs it was typed with."""

import math
import re
from typing import NamedTuple

from ..._errors import InputError
from .units import SPELLING

MAX_LENGTH = 20_000
NUMBER = r"(?:[0-9]++(?:_[0-9]++)*+\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    rf"\s*(?:(?:(?P<number>{NUMBER})|(?P<bracket>\]))(?:\s*(?P<unit>{SPELLING}|%))?"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|[<>=!]=|=[<>]|\S))"
)
_SAME_SIGN = {"**": "^", "=<": "<=", "=>": ">="}
_PLAIN = {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
for _typed, _plain in {"−–—‐‑": "-", "×·⋅∗": "*", "÷∕": "/", "≤⩽≦": "<=", "≥⩾≧": ">=", "≠": "!=", "∞": "inf"}.items():
    _PLAIN |= dict.fromkeys(_typed, _plain)
_PLAIN_SIGNS = str.maketrans(_PLAIN | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", ""))
_SUPERSCRIPTS, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+"


class Token(NamedTuple):
    kind: str
    """One of "number", "bracket" (one that closes a list), "name", "sign" and "end"."""
    text: str
    start: int
    unit: str | None = None


def plain_signs(text: str) -> str:
    """The text with ASCII for typographic signs: ≤, the Unicode minus, 10⁻³ and so on."""
    lowered = str.maketrans(_SUPERSCRIPTS, _LOWERED)
    return re.sub(
        f"[{_SUPERSCRIPTS}]+", lambda run: f"^({run[0].translate(lowered)})", text.translate(_PLAIN_SIGNS)
    ).strip()


def number_value(text: str) -> float:
    """The value of text that matches `NUMBER`, unless floating point would turn it into 0 or infinity."""
    value = float(text)
    if math.isinf(value) or (value == 0 and re.match(r"[^eE]*[1-9]", text)):
        raise InputError(f"the number {excerpt(text)} is too {'large' if value else 'small'} for floating point")
    return value


def excerpt(text: str, length: int = 60) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def tokens(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters, and the limit is {MAX_LENGTH}")
    text, found = plain_signs(text), []
    for match in _TOKEN.finditer(text):
        kind = next(kind for kind in ("number", "bracket", "name", "sign") if match[kind])
        found.append(Token(kind, _SAME_SIGN.get(match[kind], match[kind]), match.start(kind), match["unit"]))
    return [*found, Token("end", "", len(text))]
