"""Laying the command line's flags over a problem file. Both are tidied documents."""

from collections.abc import Mapping
from typing import Any

from ..._errors import InputError
from ..._reading import located
from ..._warnings import warn
from . import values
from .statement import NAMED_TABLES

_ALTERNATIVES = {"total_rate": "multiplexing_gain", "minimize": "maximize", "csi_error": "pilots"}
_ALTERNATIVES |= {second: first for first, second in _ALTERNATIVES.items()}


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    if repeated := base["constraints"].keys() & changes["constraints"].keys():
        raise InputError(f"there is already a constraint named {min(repeated)!r}")
    tables = {table: base[table] | changes[table] for table in NAMED_TABLES}
    for name in base["parameters"].keys() & changes["parameters"].keys():
        with located(f"parameters.{name}"):
            tables["parameters"][name] = _with_value(name, base["parameters"][name], changes["parameters"][name])
    return _overridden(base, changes) | tables | {"link": _overridden(base["link"], changes["link"])}


def _overridden(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A key also replaces its alternative, as maximize does minimize."""
    return {key: value for key, value in base.items() if _ALTERNATIVES.get(key) not in changes} | changes


def _with_value(name: str, entry: Any, value: Any) -> dict[str, Any]:
    """A parameter with another value. It keeps its label."""
    entry = {values.plain_word(key): v for key, v in entry.items()} if isinstance(entry, Mapping) else {"value": entry}
    unit = values.amount(entry.get("value", value)).unit
    if unit and unit.name != unit.base and not values.amount(value).unit:
        warn(f"the file gives {name} in {unit.name}, but a number with no unit, such as {value}, is in {unit.base}")
    return entry | {"value": value}
