"""From the tables of a file, as they were typed, to a checked `Statement`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ..._errors import InputError
from ..._reading import located
from ..expressions.tokens import NAME, excerpt, plain_signs, tokens
from ..expressions.units import BIT, NAT, Unit, unit_spelled
from . import values
from .link_table import LINK_KEYS, read_link_table
from .section import checked_table, plain_key, plain_keys
from .statement import (
    KEYS,
    NAMED_TABLES,
    SYMBOL_TABLES,
    TERMS,
    VALUE_TABLES,
    VERSION,
    ParameterEntry,
    Statement,
    VariableEntry,
)

MAX_CHARACTERS = 100_000
MAX_NAMED = 4096
_ADDED_LATER = {
    *("log_success", "total_power", "bler", "block_size", "receiver", "cancel", "interferers_db", "csi_error"),
    *("pilots", "codeword_length", "power_dbm", "path_loss_db", "bandwidth_hz", "noise_figure_db", "subcarriers"),
    *("wideband", "draws"),
}
"""Words that release 0.1 left free, so a file may use them for its own constants, parameters and variables."""


def check_version(document: Mapping[str, Any], newest: int) -> None:
    """Refuse a newer format before its unknown keys are taken for mistakes."""
    for key, value in document.items():
        if plain_key(key) == "version":
            with located("version"):
                version = values.whole(value)
            if version > newest:
                raise InputError(f"this file has version {version}, but only {newest} is known here: update vblast-opt")
            if version < 1:
                raise InputError(f"version must be at least 1, not {version}")


def tidied(document: Mapping[str, Any]) -> dict[str, Any]:
    """The document with its keys properly spelled, and each of its tables present."""
    check_version(document, VERSION)
    for key in document:
        if plain_key(key) in LINK_KEYS:
            raise InputError(f"{key} belongs in the [link] table")
    top = plain_keys(document, KEYS, "")
    top.pop("version", None)
    for table in ("link", *NAMED_TABLES):
        top[table] = dict(checked_table(top.get(table, {}), table))
        if len(top[table]) > MAX_NAMED:
            raise InputError(f"[{table}] has {len(top[table])} entries, and the limit is {MAX_NAMED}")
        for key, value in top[table].items():
            if table in ("link", "constraints") and not re.search("[<>=]", plain_signs(str(value))):
                check_place(key, table)
    if sum(len(str(value)) for value in _expressions(top).values()) > MAX_CHARACTERS:
        raise InputError(f"the expressions together have more than {MAX_CHARACTERS} characters")
    top["link"] = plain_keys(top["link"], LINK_KEYS, "link")
    return top


def read_statement(top: Mapping[str, Any], has_link: bool = True) -> Statement:
    """Check a tidied document."""
    parameters = {name: _parameter(entry, f"parameters.{excerpt(name)}") for name, entry in top["parameters"].items()}
    variables = {name: _variable(entry, f"variables.{excerpt(name)}") for name, entry in top["variables"].items()}
    _check_names(top)
    link = read_link_table(top["link"]) if has_link else None
    statement = Statement.of({**top, "parameters": parameters, "variables": variables, "link": link})
    units = {name: values.amount(_value_of(entry)).unit for table in VALUE_TABLES for name, entry in top[table].items()}
    return statement.model_copy(update={"units": {name: unit for name, unit in units.items() if unit}})


def _value_of(entry: Any) -> Any:
    """The value of a constant or a parameter as it was typed, with a label or without."""
    if not isinstance(entry, Mapping):
        return entry
    return next((value for key, value in entry.items() if plain_key(key) == "value"), None)


def unit_of_rates(top: Mapping[str, Any]) -> str | None:
    """The unit that the rates of a tidied document name, as in "8 bit/s/Hz", if any does."""
    key_by_unit: dict[str, str] = {}
    named = {f"{table}.{name}": _value_of(value) for table in VALUE_TABLES for name, value in top[table].items()}
    for key, value in (_expressions(top) | named).items():
        with located(excerpt(key)):
            key_by_unit |= {unit.name[:3]: excerpt(key) for unit in _units_in(value) if unit.name in (BIT, NAT)}
    if len(key_by_unit) > 1:
        raise InputError("the units disagree: {bit} is in bits, and {nat} is in nats".format_map(key_by_unit))
    return next(iter(key_by_unit), None)


def _units_in(value: Any) -> Iterator[Unit]:
    if isinstance(value, str):
        yield from filter(None, (unit_spelled(token.unit) for token in tokens(value) if token.unit))
    elif isinstance(value, list):
        for entry in value:
            yield from _units_in(entry)


def _expressions(top: Mapping[str, Any]) -> dict[str, Any]:
    keys = ("total_rate", "total_power", "max_outage", "power", "rate", "rate_table", "minimize", "maximize")
    constraints = {f"constraints.{name}": value for name, value in top["constraints"].items()}
    return {key: top[key] for key in keys if key in top} | constraints


def _parameter(value: Any, where: str) -> ParameterEntry:
    if isinstance(value, Mapping):
        return ParameterEntry.of(value, where)
    with located(where):
        return ParameterEntry.model_construct(value=values.amount(value).numbers)


def _variable(value: Any, where: str) -> VariableEntry:
    if not isinstance(value, Mapping):
        raise InputError(f'{where} must be {{}} for a single number, or a table such as {{ size = "tx" }}')
    return VariableEntry.of(value, where)


def check_place(key: str, table: str) -> None:
    """Refuse a key that stands in the wrong table."""
    if table == "link" and plain_key(key) == "power":
        raise InputError(f"link.{key}: a budget's power is power_dbm; a fixed power goes above the first [table]")
    advice = "" if table in ("link", "constraints") else ", or give it another name"
    if plain_key(key) in KEYS:
        raise InputError(f"{table}.{key}: move {key} to the top of the file, above the first [table]{advice}")
    if table != "link" and plain_key(key) in LINK_KEYS:
        raise InputError(f"{table}.{key}: move {key} to the [link] table{advice}")


def is_free_name(name: str) -> bool:
    """Whether a constant, a parameter or a variable can be called this."""
    taken = {*TERMS, "inf", *KEYS, *LINK_KEYS} - _ADDED_LATER
    return bool(re.fullmatch(NAME, name)) and plain_signs(name) == name and plain_key(name) not in taken


def _check_names(top: Mapping[str, Any]) -> None:
    table_of: dict[str, str] = {}
    for table in SYMBOL_TABLES:
        for name in top[table]:
            if not is_free_name(name):
                check_place(name, table)
                rule = "a name is a letter followed by letters, digits and _, and is not one of the built-in names"
                raise InputError(f"{table}.{excerpt(name)}: {rule}")
            if table_of.setdefault(name, table) != table:
                raise InputError(f"{name} is declared in both [{table_of[name]}] and [{table}]")
