"""The problem in mathematical form."""

from dataclasses import replace

import numpy as np

from .._files.expressions.build import constraint_names
from .._files.expressions.tree import Node
from .._files.reading.statement import Statement
from .._files.stating import state
from .._results.solution import Solution
from .._validation import Floats
from . import markup
from .mathml import OUTAGE, Typesetter, fenced, formula, letter, numeral, of_stream, over_streams, row, sign, tag

_LONGEST_LIST = 12


def formulation(solution: Solution, stated: Statement) -> str:
    """The file's own expressions keep the form that they were typed in; the rest is written out from cvxpy."""
    declaration, link = solution._declaration, solution.link
    full = state(replace(declaration, recipe=None), solution.parameters)
    typed, written = _typesetter(stated, link.tx), _typesetter(full, link.tx)
    own = getattr(stated, declaration.sense)
    aim = typed.formula(own) if own else written.formula(getattr(full, declaration.sense))
    lines = [_line(declaration.sense.replace("z", "s"), aim, "")]
    from_file = {label for name, node in stated.constraints.items() for label in constraint_names(name, node)}
    conditions = [(written.formula(node), name) for name, node in full.constraints.items() if name not in from_file]
    conditions += [(typed.formula(node), name) for name, node in stated.constraints.items()]
    conditions += _domains(solution, stated, typed)
    lines += [_line("" if place else "subject to", body, name) for place, (body, name) in enumerate(conditions)]
    lines += [_line("" if place else "where", body, "") for place, body in enumerate(_definitions(solution, stated))]
    return f'<div class="program">{"".join(lines)}</div>\n{_legend(solution)}'


def _line(keyword: str, body: str, name: str) -> str:
    label = f'<code class="name">{markup.text(name)}</code>' if name else ""
    return f'<b>{keyword}</b><div><span class="scroll">{body}</span>{label}</div>\n'


def _typesetter(statement: Statement, streams: int) -> Typesetter:
    shapes = dict.fromkeys(("power", "rate", "stream_outage"), (streams,)) | dict.fromkeys(("outage", "tx", "rx"), ())
    shapes |= {name: np.shape(value) for name, value in statement.constants.items()}
    shapes |= {name: np.shape(parameter.value) for name, parameter in statement.parameters.items()}
    return Typesetter(shapes | {name: variable.shape(streams) for name, variable in statement.variables.items()})


def _domains(solution: Solution, stated: Statement, typesetter: Typesetter) -> list[tuple[str, str]]:
    """What is fixed, and the signs and the rate table of what is free."""
    declaration, lines = solution._declaration, []
    for name, symbol in (("power", of_stream("α")), ("rate", of_stream("R"))):
        if getattr(declaration, name).is_constant():
            lines.append(_equation(symbol, *_stream_values(getattr(solution, name))))
        elif name == "power" or not (table := declaration.rate_table):
            lines.append(formula(row(symbol, sign("≥"), numeral(0))))
        elif table.name:
            lines.append(formula(symbol + sign("∈"), tag("mtext", f"5G NR table {table.name[-1]}, or 0")))
        else:
            lines.append(formula(symbol + sign("∈") + letter("{"), *_values(table.levels), letter("}")))
    for name, variable in stated.variables.items():
        if variable.nonneg or variable.nonpos:
            sides = (Node("name", value=name), Node("number", value=0))
            lines.append(typesetter.formula(Node("compare", sides, (">=" if variable.nonneg else "<=",))))
    return [(line, "") for line in lines]


def _definitions(solution: Solution, stated: Statement) -> list[str]:
    link, (x, k, share) = solution.link, map(of_stream, "xkP")
    if solution.model == "approx":
        stream, system = tag("mfrac", tag("msup", x, k), row(k, tag("mo", "!"))), over_streams("∑", share)
    else:
        stream = row(letter("Pr"), fenced(row(letter("Gamma"), fenced(k), sign("&lt;"), x), "[", "]"))
        survival = fenced(row(numeral(1), sign("−"), share))
        system = row(numeral(1), sign("−"), over_streams("∏", survival))
        if not link._independent:
            system = row(tag("mo", "−"), over_streams("∑", row(letter("ln"), survival)))
    growth = tag("msup", letter("e") if link.unit == "nat" else numeral(2), of_stream("R"))
    given = stated.constants | {name: parameter.value for name, parameter in stated.parameters.items()}
    used = {node.value.lower() for node in stated.nodes() if node.op == "name"}
    given |= {name: getattr(link, name) for name in ("tx", "rx") if name in used}
    return [
        _equation(OUTAGE, system),
        _equation(share, stream),
        _equation(x, tag("mfrac", row(growth, sign("−"), numeral(1)), row(of_stream("α"), of_stream("γ")))),
        _equation(k, *_stream_values(link.shapes)),
        _equation(of_stream("γ"), *_stream_values(link.stream_snr_db.round(2)), tag("mtext", "&nbsp;dB")),
        *(_equation(letter(name), *_values(value)) for name, value in given.items()),
    ]


def _equation(left: str, *right: str) -> str:
    return formula(left + sign("="), *right)


def _stream_values(values: Floats) -> list[str]:
    return _values(values if np.ptp(values) else values[0])


def _values(values: object) -> list[str]:
    array = np.asarray(values, float)
    if array.ndim == 2:
        return [tag("mtext", "a {} × {} matrix, given in the problem file".format(*array.shape))]
    parts = [numeral(float(f"{value:.6g}")) for value in array.ravel()]
    *leading, last = parts if len(parts) <= _LONGEST_LIST else [*parts[:4], letter("…"), parts[-1]]
    return [*(part + sign(",") for part in leading), last]


def _legend(solution: Solution) -> str:
    link = solution.link
    words = (
        f"Stream i, counted from 0, has the power α and the rate R, in {link.unit}/s/Hz. Its gain follows a gamma law "
        "of shape k, and γ is its SNR at unit power. A silent stream is never in outage."
    )
    if link.gap_db:
        words += f" γ allows for a gap to capacity of {link.gap_db:g} dB."
    if solution.model == "approx":
        words += " This is the approximation for low outages."
    return markup.paragraph(words, "aside")
