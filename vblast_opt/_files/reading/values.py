"""Single values as people type them. Each function gives the clean value, or says what is wrong with it."""

import cmath
import math
import os
import re
import reprlib
from collections.abc import Callable, Collection
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from ... import _validation as validation
from ..._errors import InputError
from ..expressions import tree
from ..expressions.parser import parse_constraint, parse_expression
from ..expressions.tokens import NUMBER, number_value, plain_signs
from ..expressions.tree import Node
from ..expressions.units import BIT, EVERY_ENTRY, MEGABIT, MEGAHERTZ, NAT, QUANTITIES, UNITS, WATT, Unit, unit_spelled

_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LINK_UNITS = {BIT: "bit", NAT: "nat", MEGABIT: MEGABIT}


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
    spelled = unit_spelled(text(value))
    if spelled and spelled.name in _LINK_UNITS:
        return _LINK_UNITS[spelled.name]
    return choice(value, ("nat", "bit"))


def path(value: Any) -> str:
    if not text(value).isprintable():
        raise InputError(f"{value!r} holds a control character: in a path, write / for \\")
    return text(value)


def found_from(folder: Path, typed: str) -> Path:
    as_typed = folder / typed
    return as_typed if os.path.exists(as_typed) else folder / typed.replace("\\", "/")  # from Windows


def number(value: Any) -> float:
    if not isinstance(value, str):
        return validation.real("the value", value)
    typed = plain_signs(value)
    if match := re.fullmatch(rf"([-+]?) ?({NUMBER})", typed):
        return number_value(match[2]) * (-1 if match[1] == "-" else 1)
    if re.search(r"\d,\d", typed):
        raise InputError(f"{reprlib.repr(value)} has a decimal comma or a thousands separator; write it as in 1234.5")
    hint = "; a range is a flag of the sweep command" if ":" in typed else ""
    raise InputError(f"must be a plain number, not {reprlib.repr(value)}{hint}")


def whole(value: Any) -> int:
    return validation.whole("the value", number(value))


def fraction(value: Any) -> float:
    """A number, which may be in per cent."""
    is_per_cent = isinstance(value, str) and re.fullmatch(rf"{NUMBER} ?%", plain_signs(value))
    return float(parse_expression(value).value) if is_per_cent else number(value)


def decibels(value: Any) -> float:
    return number(without_db(value))


def _number_or_infinity(value: Any) -> float:
    word = plain_signs(str(value)).lower() if isinstance(value, str | float) else ""
    return float(word) if re.fullmatch("[-+]?inf(inity)?", word) else number(value)


def numbers(value: Any, read: Callable[[Any], float] = number) -> Any:
    """A number, a list of numbers, or a matrix as a list of rows."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        value = _literal(parse_expression(value))
        if not isinstance(value, list):
            raise InputError("must be a list of plain numbers")
    if not isinstance(value, list):
        return read(value)
    entries = [numbers(entry, read) for entry in value]
    if not entries or len({len(entry) if isinstance(entry, list) else None for entry in entries}) > 1:
        raise InputError("must be a list of numbers, or of rows of equal length")
    if any(isinstance(entry, list) and isinstance(entry[0], list) for entry in entries):
        raise InputError("must be a number, a list or a matrix, but has more levels")
    return entries


class Amount(NamedTuple):
    """Numbers in the base of the unit that they were written in, if any: W, Mbit/s or MHz."""

    numbers: Any
    unit: Unit | None = None

    def written(self) -> Any:
        if self.unit is None:
            return written(self.numbers)
        return str(Node("unit", (expression(self.numbers),), self.unit.base))


def amount(value: Any) -> Amount:
    """As `numbers`, but they may be infinite or have a unit, as in "23 dBm" or "[1, 2] MHz"."""
    units: list[Unit | None] = []

    def in_base(node: Node, unit: Unit | None) -> Any:
        if node.op == "unit":
            return in_base(node.args[0], UNITS[node.value])
        if node.op == "list":
            return [in_base(entry, unit) for entry in node.args]
        if node.op == "-" and node.args[0].op == "unit":
            return numbers(in_base(node.args[0], unit), lambda entry: -entry)
        if not isinstance(plain := _literal(node), float):
            raise InputError(f"must be plain numbers, with a unit or none, not {reprlib.repr(value)}")
        if math.isinf(plain):
            return plain
        units.append(unit)
        return unit.in_base(plain) if unit else plain

    may_have_unit = re.search(r"[\d.\]]\s*[^\W\deE_]|%", str(value))  # a letter after a number, but no exponent's
    if not may_have_unit:
        return Amount(numbers(value, _number_or_infinity))
    converted = numbers(in_base(expression(value), None), _number_or_infinity)
    if len({unit and unit.base for unit in units}) > 1:
        raise InputError(f"the entries are not all of one kind. {EVERY_ENTRY}")
    return Amount(converted, max(filter(None, units), key=lambda unit: unit.is_decibel, default=None))


def _single(value: Any, base: str) -> tuple[float, Unit | None]:
    found, unit = amount(value)
    if unit and unit.base != base:
        raise InputError(f"must be {QUANTITIES[base]}, but {reprlib.repr(value)} is {QUANTITIES[unit.base]}")
    return validation.real("the value", found), unit


def power_dbm(value: Any) -> float:
    """In dBm, unless it says another unit of power."""
    if isinstance(value, str) and (level := re.fullmatch("(?i)(.*?)dbm", plain_signs(value))):
        return number(level[1])
    if without_db(value) != value:
        raise InputError(f"must be in dBm, dBW, W or mW, but {reprlib.repr(value)} is a ratio")
    found, unit = _single(value, WATT)
    if unit and found <= 0:
        raise InputError(f"must be above 0 W, not {reprlib.repr(value)}")
    return 10 * math.log10(found) + 30 if unit else found


def hertz(value: Any) -> float:
    """In Hz, unless it says kHz, MHz or GHz."""
    found, unit = _single(value, MEGAHERTZ)
    return float(Decimal(repr(found)).scaleb(6)) if unit else found


def flag_number(key: str, typed: str) -> float:
    """One value of a key or of a parameter, as the plain number that Python would be given for it."""
    if key == "power_dbm":
        return power_dbm(typed)
    if key == "bandwidth_hz":
        return hertz(typed)
    return decibels(typed) if key.endswith("_db") else validation.real("the value", amount(typed).numbers)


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
    return parse_expression(value) if isinstance(value, str) else tree.number(_number_or_infinity(value))


def constraint(value: Any) -> Node:
    if not isinstance(value, str):
        raise InputError(f'must be a comparison in quotes, such as "power <= 1.5", not {reprlib.repr(value)}')
    return parse_constraint(value)


def written(value: Any) -> Any:
    """A clean value in the types of TOML and JSON."""
    if isinstance(value, Node):
        literal = _literal(value)
        return str(value) if literal is None else written(literal)
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    if isinstance(value, dict):
        return {key: written(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [written(inner) for inner in value]
    if isinstance(value, complex):
        return str(value).strip("()") if value.imag else written(value.real)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _literal(node: Node) -> Any:
    """The number or nested list that the node spells out, or None if it does more."""
    if node.op == "name" and node.value.lower() == "inf":
        return math.inf
    if node.op == "-" and isinstance(negated := _literal(node.args[0]), float):
        return -negated
    if node.op == "list":
        entries = [_literal(entry) for entry in node.args]
        return None if None in entries else entries
    return node.value if node.op == "number" else None
