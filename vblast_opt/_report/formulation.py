"""The problem in mathematical form."""

from dataclasses import replace

import numpy as np
from markupsafe import Markup

from .._declaration.declaration import declaration_of
from .._files.expressions.build import constraint_names
from .._files.expressions.tree import Node
from .._files.reading.statement import Statement
from .._files.writing import statement_of
from .._results.result import Result
from .._results.summary import verb
from .mathml import (
    SUCCESS,
    Typesetter,
    equation,
    formula,
    letter,
    listed_values,
    numeral,
    of_stream,
    over_streams,
    row,
    sign,
    stream_values,
    tag,
)
from .model_formulas import definitions

_SCALARS = ("outage", "log_success", "tx", "rx")


def program(solution: Result, stated: Statement) -> dict[str, list[tuple[Markup, str]]]:
    """Under each keyword, its formulas with their names.

    The file's own expressions keep the form that they were typed in; the rest is written out from cvxpy.
    """
    declaration, link = declaration_of(solution), solution.link
    full = statement_of(replace(declaration, recipe=None), solution.parameters)
    typed, written = _typesetter(stated, link.tx), _typesetter(full, link.tx)
    own = getattr(stated, declaration.sense)
    objective = typed.formula(own) if own else written.formula(getattr(full, declaration.sense))
    if declaration.is_throughput:
        objective = formula(row(SUCCESS, over_streams("∑", of_stream("R"))))
    from_file = {label for name, node in stated.constraints.items() for label in constraint_names(name, node)}
    conditions = [(written.formula(node), name) for name, node in full.constraints.items() if name not in from_file]
    conditions += [(typed.formula(node), name) for name, node in stated.constraints.items()]
    conditions += [(line, "") for line in _domains(solution, stated, typed)]
    given = stated.constants | {name: parameter.value for name, parameter in stated.parameters.items()}
    used = {node.value.lower() for node in stated.nodes() if node.op == "name"}
    given |= {name: getattr(link, name) for name in ("tx", "rx") if name in used}
    values = [equation(letter(name), *listed_values(value)) for name, value in given.items()]
    lines = {
        verb(declaration): [(objective, "")],
        "subject to": conditions,
        "where": [(line, "") for line in (*definitions(solution), *values)],
    }
    return {keyword: [(Markup(body), name) for body, name in entries] for keyword, entries in lines.items()}


def _typesetter(statement: Statement, streams: int) -> Typesetter:
    shapes = dict.fromkeys(("power", "rate", "stream_outage"), (streams,)) | dict.fromkeys(_SCALARS, ())
    shapes |= {name: np.shape(value) for name, value in statement.constants.items()}
    shapes |= {name: np.shape(parameter.value) for name, parameter in statement.parameters.items()}
    return Typesetter(shapes | {name: variable.shape(streams) for name, variable in statement.variables.items()})


def _domains(solution: Result, stated: Statement, typesetter: Typesetter) -> list[str]:
    """What is fixed, and the signs and the rate table of what is free."""
    declaration, lines = declaration_of(solution), []
    for name, symbol in (("power", of_stream("α")), ("rate", of_stream("R"))):
        if getattr(declaration, name).is_constant():
            lines.append(equation(symbol, *stream_values(getattr(solution, name))))
        elif name == "power" or not (table := declaration.rate_table):
            lines.append(formula(row(symbol, sign("≥"), numeral(0))))
        elif table.name:
            lines.append(formula(symbol + sign("∈"), tag("mtext", f"5G NR table {table.name[-1]}, or 0")))
        else:
            lines.append(formula(symbol + sign("∈") + letter("{"), *listed_values(table.levels), letter("}")))
    for name, variable in stated.variables.items():
        if variable.nonneg or variable.nonpos:
            sides = (Node("name", value=name), Node("number", value=0))
            lines.append(typesetter.formula(Node("compare", sides, (">=" if variable.nonneg else "<=",))))
    return lines
