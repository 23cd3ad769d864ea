"""A solution's two tables: its streams, and its binding constraints."""

import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .. import _validation as validation
from .._declaration.declaration import Declaration, declaration_of, distinct_names
from .._declaration.nr_tables import modulation_and_code_rate
from .._errors import InputError
from .._link.parts import parts_of
from .._tables import Table
from .._validation import Floats
from .own_units import own_units, own_variables
from .quantities import in_dbm
from .result import Result

SENSITIVITIES = ("power_sensitivity", "rate_sensitivity")
MULTIPLIERS = "multipliers"
_MOST_BINDING = 24
_NEGLIGIBLE = 1e-12  # where one power both helps and interferes, a smaller sensitivity is the rounding of their sum
_SYNONYMS = {"stream_outage": "outage", "effects": MULTIPLIERS}

Column = tuple[str, list[str]]
"""A heading, and a cell for each stream and for the total."""


def stream_variables(source: Result | Declaration) -> list[str]:
    """The user's own variables that have an entry for each stream: a solution's, or those that it may come to have."""
    if isinstance(source, Declaration):
        variables = own_variables(source)
        shapes = {name: variable.shape for name, variable in zip(distinct_names(variables), variables, strict=True)}
    else:
        shapes = {name: np.shape(value) for name, value in source.variables.items()}
    return [name for name, shape in shapes.items() if shape == (source.link.tx,)]


def sensitivities(declaration: Declaration) -> tuple[str, ...]:
    """A code has a BLER curve only at its own rate, which therefore cannot be off by 1 %."""
    return ("power_sensitivity",) if declaration.curves else SENSITIVITIES


def checked_columns(source: Result | Declaration, columns: Any) -> list[str]:
    """By default all that the solution has. With its declaration, they can be checked before it is solved."""
    declaration = source if isinstance(source, Declaration) else declaration_of(source)
    known = ["power", *map(_key, stream_variables(source)), "rate"]
    known += ["mcs"] if declaration.rate_table else []
    known += ["outage", *sensitivities(declaration), MULTIPLIERS]
    if columns is None:
        return known
    if not isinstance(columns, Iterable):
        raise InputError(f"columns must be a list of names, such as ['power', 'rate'], not {reprlib.repr(columns)}")
    names = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else list(columns)
    if not names:
        raise InputError(f"columns must name at least one of {', '.join(known)}")
    # The streams' numbers always come first.
    given = (name if name in known else _SYNONYMS.get(str(name), name) for name in names if name != "stream")
    return list(dict.fromkeys(validation.one_of("each of columns", name, known) for name in given))


def _key(variable: str) -> str:
    is_taken = variable in ("stream", "power", "rate", "mcs", "outage", *SENSITIVITIES, MULTIPLIERS)
    return f"variable {variable}" if is_taken else variable


def stream_table(solution: Result, columns: Sequence[str], digits: int | None = None) -> Table:
    """With `digits`, every number has that many, as in a paper."""
    offered = _columns(solution, digits)
    shown = [column for name in columns if name != MULTIPLIERS for column in offered[name]]
    shown.insert(0, ("stream", [*map(str, range(solution.link.tx)), "total"]))
    rows = list(zip(*(cells for _, cells in shown), strict=True)) if len(shown) > 1 else []
    return Table([heading for heading, _ in shown], [row for row in rows if any(row[1:])])


def _columns(solution: Result, digits: int | None) -> dict[str, list[Column]]:
    units, number = parts_of(solution.link).units, _formatter(digits, ".6g")

    def summed(values: Floats, write: Callable[[float], str]) -> list[str]:
        return [write(value) for value in (*values, values.sum())]

    def while_sending(cells: Iterable[str], silent: str = "-") -> list[str]:
        return [*(cell if sends else silent for cell, sends in zip(cells, solution.active, strict=True)), ""]

    def in_decibels(watts: float) -> str:
        return f"{in_dbm(watts):z.{2 if digits is None else max(digits - 2, 0)}f}" if watts > 0 else "-"

    def probability(value: float) -> str:
        return f"{value:.{(digits or 4) - 1}e}" if value else "< 1e-308"

    def sensitivity(value: float) -> str:
        return f"< {_NEGLIGIBLE:g}" if 0 < value < _NEGLIGIBLE else _formatter(digits, ".3g")(value)

    columns = {"power": [("power", summed(solution.power, number))]}
    if units.has_budget:
        columns["power"] = [("power (dBm)", summed(solution.power, in_decibels))]
        if digits is None:
            columns["power"].append(("power (W)", summed(solution.power, number)))
    unit_of = own_units(declaration_of(solution))
    for name in stream_variables(solution):
        heading = f"{_key(name)} ({unit_of[name]})" if name in unit_of else _key(name)
        columns[_key(name)] = [(heading, summed(solution.variables[name], number))]
    columns["rate"] = [(f"rate ({units.rate_unit})", summed(solution.rate, number))]
    if solution.mcs is not None:
        columns["mcs"] = [("MCS", while_sending(map(str, solution.mcs)))]
        table = declaration_of(solution).rate_table
        if table and table.name:
            schemes = [modulation_and_code_rate(table.name, index or 0) for index in solution.mcs]
            columns["mcs"].append(("modulation", while_sending(modulation for modulation, _ in schemes)))
            columns["mcs"].append(("code rate", while_sending(f"{rate:g}/1024" for _, rate in schemes)))
    columns["outage"] = [("outage", while_sending(map(probability, solution.stream_outage), "off"))]
    for name, heading in zip(SENSITIVITIES, ("δ power", "δ rate"), strict=True):
        columns[name] = [(heading, while_sending(map(sensitivity, getattr(solution, name))))]
    return columns


def legend(solution: Result, columns: Sequence[str]) -> str:
    """What the columns' units and symbols mean."""
    sentences = []
    if "power" in columns and not parts_of(solution.link).units.has_budget:
        sentences.append("A power of 1 gives the link's SNR.")
    if set(columns) & set(SENSITIVITIES):
        sentences.append("δ is the outage's change in % per 1 % change of that value.")
    return " ".join(sentences)


def priced_constraints(solution: Result) -> list[str]:
    """All but the equality of the rates in `uniform`, which is what that baseline means."""
    declaration = declaration_of(solution)
    is_uniform = declaration.origin is not None and declaration.origin.name == "uniform"
    return [name for name in declaration.constraints if not (is_uniform and name == "equal_rates")]


def constraint_table(solution: Result, digits: int | None = None) -> tuple[Table, list[str]]:
    """The binding constraints, most effective first, and remarks on the rest."""
    binding, slack = [], []
    for name in priced_constraints(solution):
        values, effects = np.asarray(solution.multipliers[name]), np.asarray(solution.effects[name])
        entries = [tuple(index) for index in np.argwhere((values != 0) | (effects != 0)).tolist()]
        if not entries:
            slack.append(name)
        for index in entries:
            binding.append((f"{name}{list(index)}" if index else name, float(values[index]), float(effects[index])))
    # Rounded, so that rows which are equal but for rounding keep their order.
    binding.sort(key=lambda row: (-float(f"{abs(row[2]):.9g}"), -float(f"{abs(row[1]):.9g}")))
    price, percentage = _formatter(digits, ".6e"), _formatter(digits, ".3g")
    rows = [(label, price(value), f"{percentage(effect)} %") for label, value, effect in binding]
    remarks = []
    if len(rows) > _MOST_BINDING:
        remarks.append(f"{len(rows) - _MOST_BINDING} more binding rows are in `multipliers`.")
    if rows and parts_of(solution.link).units.has_budget:
        remarks.append("In the multipliers, powers are in W and rates in Mbit/s.")
    if slack and solution.mcs is None:
        remarks.append(f"No gain from loosening: {', '.join(slack)}.")
    label = "multiplier" if solution.mcs is None else "multiplier at fixed rates"
    return Table(("binding constraint", label, "gain per 1 % looser"), rows[:_MOST_BINDING]), remarks


def _formatter(digits: int | None, otherwise: str) -> Callable[[float], str]:
    return lambda value: format(value, otherwise) if digits is None else significant(value, digits)


def significant(value: float, digits: int) -> str:
    """With trailing zeros kept, and an exponent only far from 1."""
    if not value or not np.isfinite(value):
        return f"{value:zg}"
    rounded = f"{value:.{digits - 1}e}"
    exponent = int(rounded.partition("e")[2])
    return f"{float(rounded):.{max(digits - 1 - exponent, 0)}f}" if -3 < exponent < 5 else rounded
