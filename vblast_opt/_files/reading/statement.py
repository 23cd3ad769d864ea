"""A whole problem file, checked key by key."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, model_validator

from ..._errors import InputError
from ..._link.bler_files import BlerRows
from ..._link.curves import BlerCurves
from ..._outage.choice import MODELS
from ..._reading import located
from ..expressions.tokens import NAME, excerpt, plain_signs, tokens
from ..expressions.tree import Node
from ..expressions.units import BIT, NAT, Unit, unit_spelled
from . import values
from .link_table import LINK_KEYS, LinkTable, read_link_table
from .section import Section, checked_table, plain_key, plain_keys, read_by

VERSION = 1
MAX_CHARACTERS = 100_000
MAX_NAMED = 4096
_RATE_KEYS = ("total_rate", "multiplexing_gain")
RECIPE_KEYS = {
    "apa": (*_RATE_KEYS, "total_power"),
    "ara": (*_RATE_KEYS, "total_power"),
    "apra": (*_RATE_KEYS, "total_power"),
    "uniform": (*_RATE_KEYS, "total_power"),
    "min_power": (*_RATE_KEYS, "max_outage", "joint"),
    "max_rate": ("max_outage", "joint", "total_power"),
    "max_throughput": ("max_outage", "joint", "total_power"),
    None: ("power", "rate"),
}
"""The keys that each standard problem takes, and under None those of a problem stated from scratch."""
NAMED_TABLES = ("constants", "parameters", "variables", "constraints")
TERMS = ("power", "rate", "outage", "stream_outage", "log_success")
"""The members of a `Problem` that expressions can name."""
_ADDED_LATER = {
    *("log_success", "total_power", "bler", "block_size", "receiver", "cancel", "interferers_db", "csi_error"),
    *("pilots", "codeword_length", "power_dbm", "path_loss_db", "bandwidth_hz", "noise_figure_db", "subcarriers"),
    *("wideband", "draws"),
}
"""Words that release 0.1 left free, so a file may use them for its own constants, parameters and variables."""


def _size(value: Any) -> Any:
    if isinstance(value, str) and values.plain_word(value) == "tx":
        return "tx"
    sizes = [_size(entry) for entry in value] if isinstance(value, list) else values.whole(value)
    if not all(size == "tx" or size in range(1, 2**18) for size in (sizes if isinstance(sizes, list) else [sizes])):
        raise InputError('must be a positive whole number, "tx", or [rows, columns]')
    return sizes


def _rate_table(value: Any) -> str | Node:
    return (
        value
        if isinstance(value, str) and re.match(r"(?i)\s*(5g|[a-z][\w\s-]*+$)", value)
        else values.expression(value)
    )


_Numbers = Annotated[Any, read_by(lambda value: values.amount(value).numbers)]


class VariableEntry(Section):
    size: Annotated[Any, read_by(_size)] = None
    nonneg: Annotated[bool | None, read_by(values.switch)] = None
    nonpos: Annotated[bool | None, read_by(values.switch)] = None
    diag: Annotated[bool | None, read_by(values.switch)] = None
    label: Annotated[str | None, read_by(values.text)] = None

    def shape(self, streams: int) -> tuple[int, ...]:
        sizes = self.size if isinstance(self.size, list) else [self.size] if self.size else []
        return tuple(streams if size == "tx" else size for size in sizes)


class ParameterEntry(Section):
    value: _Numbers
    label: Annotated[str | None, read_by(values.text)] = None


Expression = Annotated[Node | None, read_by(values.expression)]


class Statement(Section):
    title: Annotated[str | None, read_by(values.text)] = None
    problem: Annotated[str | None, read_by(partial(values.choice, options=[key for key in RECIPE_KEYS if key]))] = None
    total_rate: Expression = None
    multiplexing_gain: Annotated[float | None, read_by(values.number)] = None
    total_power: Expression = None
    max_outage: Expression = None
    joint: Annotated[bool | None, read_by(values.switch)] = None
    power: Expression = None
    rate: Expression = None
    minimize: Expression = None
    maximize: Expression = None
    model: Annotated[str | None, read_by(partial(values.choice, options=MODELS))] = None
    rate_table: Annotated[str | Node | None, read_by(_rate_table)] = None
    bler: Annotated[str | None, read_by(values.path)] = None
    block_size: Annotated[int | None, read_by(values.whole)] = None
    curves: InstanceOf[BlerRows] | InstanceOf[BlerCurves] | None = None
    """Not a key: what the file named by `bler` holds, or the curves of a saved solution."""
    units: dict[str, InstanceOf[Unit]] = Field(default_factory=dict)
    """Not a key: the unit that each constant or parameter was written in, if any. Its value is in that unit's base."""
    link: InstanceOf[LinkTable] | None = None
    constants: dict[str, _Numbers] = Field(default_factory=dict)
    parameters: dict[str, ParameterEntry] = Field(default_factory=dict)
    variables: dict[str, VariableEntry] = Field(default_factory=dict)
    constraints: dict[str, Annotated[Node, read_by(values.constraint)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        stray = {key for keys in RECIPE_KEYS.values() for key in keys} - set(RECIPE_KEYS[self.problem])
        for key in sorted(stray & self.given().keys()):
            takers = ", ".join(
                name or "a file with no `problem` key" for name, keys in RECIPE_KEYS.items() if key in keys
            )
            hint = " To bound the outage, add a constraint such as outage <= 1e-3." if key == "max_outage" else ""
            subject = self.problem or "a file with no `problem` key"
            raise InputError(f"{key} does not apply to {subject}, only to: {takers}.{hint}")
        if self.minimize and self.maximize:
            raise InputError("give minimize or maximize, not both")
        if not (self.problem or self.minimize or self.maximize):
            raise InputError('there is nothing to solve: give a problem, such as "apra", or minimize or maximize')
        if self.block_size and not self.bler:
            raise InputError("block_size chooses among BLER curves, so it needs bler, the path of their file")
        if self.bler and self.rate_table is None:
            raise InputError('bler needs a rate_table, such as "nr1", to say which rate each curve belongs to')
        return self

    def nodes(self) -> Iterator[Node]:
        for value in (*self.given().values(), *self.constraints.values()):
            if isinstance(value, Node):
                yield from value.walk()

    def unused(self) -> list[str]:
        """The keys of the constants, parameters and variables that no expression mentions."""
        keys = {name: f"{table}.{name}" for table in NAMED_TABLES[:3] for name in getattr(self, table)}
        typed = {node.value for node in self.nodes() if node.op == "name"}
        in_another_case = {name.lower() for name in typed - keys.keys()}
        return [key for name, key in keys.items() if name not in typed and name.lower() not in in_another_case]

    def written(self) -> dict[str, Any]:
        """The statement in the types of TOML and JSON."""

        def with_unit(name: str, numbers: Any) -> Any:
            return values.Amount(numbers, self.units.get(name)).written()

        tables: dict[str, Any] = {
            "link": self.link and self.link.written(),
            "constants": {name: with_unit(name, numbers) for name, numbers in self.constants.items()},
            "parameters": {name: with_unit(name, entry.value) for name, entry in self.parameters.items()},
            "variables": {name: entry.given() for name, entry in self.variables.items()},
        }
        for name, entry in self.parameters.items():
            if entry.label:
                tables["parameters"][name] = {"value": tables["parameters"][name], "label": entry.label}
        entries = {key: tables.get(key, value) for key, value in self.given().items() if key in KEYS}
        return values.written({"version": VERSION} | entries)


KEYS = ("version", *(key for key in Statement.model_fields if key not in ("curves", "units")))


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
    readers: dict[str, Callable[[Any, str], Any]] = {"parameters": _parameter, "variables": _variable}
    tables = {t: {name: read(v, f"{t}.{excerpt(name)}") for name, v in top[t].items()} for t, read in readers.items()}
    _check_names(top)
    link = read_link_table(top["link"]) if has_link else None
    statement = Statement.of({**top, **tables, "link": link})
    units = {
        name: values.amount(value_of(entry)).unit for table in NAMED_TABLES[:2] for name, entry in top[table].items()
    }
    return statement.model_copy(update={"units": {name: unit for name, unit in units.items() if unit}})


def value_of(entry: Any) -> Any:
    """The value of a constant or a parameter as it was typed, with a label or without."""
    is_table = isinstance(entry, Mapping)
    return next((value for key, value in entry.items() if plain_key(key) == "value"), None) if is_table else entry


def unit_of_rates(top: Mapping[str, Any]) -> str | None:
    """The unit that the rates of a tidied document name, as in "8 bit/s/Hz", if any does."""
    namers: dict[str, str] = {}
    named = {f"{table}.{name}": value_of(value) for table in NAMED_TABLES[:2] for name, value in top[table].items()}
    for key, value in (_expressions(top) | named).items():
        with located(excerpt(key)):
            namers |= {unit.name[:3]: excerpt(key) for unit in _units_in(value) if unit.name in (BIT, NAT)}
    if len(namers) > 1:
        raise InputError(f"the units disagree: {namers['bit']} is in bits, and {namers['nat']} is in nats")
    return next(iter(namers), None)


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
    homes: dict[str, str] = {}
    for table in NAMED_TABLES[:3]:
        for name in top[table]:
            if not is_free_name(name):
                check_place(name, table)
                rule = "a name is a letter followed by letters, digits and _, and is not one of the built-in names"
                raise InputError(f"{table}.{excerpt(name)}: {rule}")
            if homes.setdefault(name, table) != table:
                raise InputError(f"{name} is declared in both [{homes[name]}] and [{table}]")
