"""What a problem file states, key by key."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, model_validator

from ..._errors import InputError
from ..._link.bler_files import BlerRows
from ..._link.curves import BlerCurves
from ..._outage.choice import MODELS
from ..expressions.tree import Node
from ..expressions.units import Unit
from . import values
from .link_table import LinkTable
from .section import Section, read_by

VERSION = 1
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
_CUSTOM = "a custom problem (a file with no `problem` key)"
_INSTEAD = {
    "max_outage": " To bound the outage, add a constraint such as outage <= 1e-3.",
    "power": " The power to share out is total_power, or a budget's power_dbm.",
    "rate": " The rate to share out is total_rate.",
}
VALUE_TABLES = ("constants", "parameters")
SYMBOL_TABLES = (*VALUE_TABLES, "variables")
NAMED_TABLES = (*SYMBOL_TABLES, "constraints")
"""The tables whose keys the user chooses. Expressions can name the symbols."""
TERMS = ("power", "rate", "outage", "stream_outage", "log_success")
"""The members of a `Problem` that expressions can name."""


def _size(value: Any) -> Any:
    if isinstance(value, str) and values.plain_word(value) == "tx":
        return "tx"
    sizes = [_size(entry) for entry in value] if isinstance(value, list) else values.whole(value)
    if not all(size == "tx" or size in range(1, 2**18) for size in (sizes if isinstance(sizes, list) else [sizes])):
        raise InputError('must be a positive whole number, "tx", or [rows, columns]')
    return sizes


def _rate_table(value: Any) -> str | Node:
    is_name = isinstance(value, str) and re.match(r"(?i)\s*(5g|[a-z][\w\s-]*+$)", value)
    return value if is_name else values.expression(value)


_Numbers = Annotated[Any, read_by(lambda value: values.amount(value).numbers)]


class VariableEntry(Section):
    size: Annotated[Any, read_by(_size)] = None
    nonneg: Annotated[bool | None, read_by(values.switch)] = None
    nonpos: Annotated[bool | None, read_by(values.switch)] = None
    diag: Annotated[bool | None, read_by(values.switch)] = None
    label: Annotated[str | None, read_by(values.text)] = None

    def shape(self, streams: int) -> tuple[int, ...]:
        if not self.size:
            return ()
        sizes = self.size if isinstance(self.size, list) else [self.size]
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
        foreign = {key for keys in RECIPE_KEYS.values() for key in keys} - set(RECIPE_KEYS[self.problem])
        if key := min(foreign & self.given().keys(), default=None):
            problems = ", ".join(name or _CUSTOM for name, keys in RECIPE_KEYS.items() if key in keys)
            hint = _INSTEAD.get(key, "")
            raise InputError(f"{key} does not apply to {self.problem or _CUSTOM}, only to: {problems}.{hint}")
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
        keys = {name: f"{table}.{name}" for table in SYMBOL_TABLES for name in getattr(self, table)}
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
