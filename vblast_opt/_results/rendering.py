"""A solution as plain text, HTML and LaTeX."""

import re
import reprlib
from collections.abc import Iterable

from .. import _validation as validation
from .._declaration.declaration import declaration_of
from .._errors import InputError
from .._link.parts import parts_of
from .._notes import Status
from .._tables import Sheet, Table
from .._text import probability_text
from . import summary
from .changes import loosening_in_words
from .loosening import loosenings
from .own_units import allocated_variable
from .quantities import objective_quantity
from .result import Result
from .stream_table import (
    MULTIPLIERS,
    SENSITIVITIES,
    checked_columns,
    constraint_table,
    legend,
    priced_constraints,
    significant,
    stream_table,
)

Columns = Iterable[str] | None
_MOST_DIGITS = 15
_OUTAGE_IS = {
    "exact": "outage is",
    "fit": "fitted outage is",
    "bound": "outage is at most",
    "sampled": "sampled outage is",
}


def as_text(solution: Result, columns: Columns = None) -> str:
    return _sheet(solution, columns).text()


def as_html(solution: Result) -> str:
    return _sheet(solution, None).html()


def as_latex(
    solution: Result,
    *,
    caption: str | None = None,
    label: str = "tab:allocation",
    columns: Columns = None,
    digits: int = 3,
) -> str:
    """By default without the sensitivities, so that the table fits one column."""
    digits = validation.whole("digits", digits, 1, _MOST_DIGITS)
    if not isinstance(caption, str | None):
        raise InputError(f"caption must be text, not {reprlib.repr(caption)}")
    if not isinstance(label, str) or not re.fullmatch(r"[\w:.+/-]+", label, re.ASCII):
        raise InputError(
            f"label may hold only letters, digits and : _ . + / -, as in 'tab:apra', not {reprlib.repr(label)}"
        )
    names = checked_columns(solution, columns)
    if columns is None:
        names = [name for name in names if name not in SENSITIVITIES]
    tables = [stream_table(solution, names, digits)]
    if MULTIPLIERS in names:
        tables.append(constraint_table(solution, digits)[0])
    heading = _caption(solution, digits) if caption is None else caption
    return Sheet([heading], tables, summary.troubles(solution)).latex(label)


def _sheet(solution: Result, columns: Columns) -> Sheet:
    names = checked_columns(solution, columns)
    tables = [Table((), summary.facts(solution), left=(0, 1)), stream_table(solution, names)]
    remarks = [explanation] if (explanation := legend(solution, names)) else []
    if MULTIPLIERS in names:
        constraints, on_constraints = constraint_table(solution)
        tables.append(constraints)
        remarks += on_constraints
        if solution.mcs is not None:  # the multipliers hold the rates fixed, so they cannot say what loosening buys
            priced = priced_constraints(solution)
            found = ((name, looser) for name, looser in loosenings(solution).items() if name in priced)
            remarks += [f"{name}: {loosening_in_words(solution, looser)}" for name, looser in found if looser]
    return Sheet([summary.heading(solution)], tables, solution.notes, remarks)


def _caption(solution: Result, digits: int) -> str:
    declaration, parts = declaration_of(solution), parts_of(solution.link)
    objective, aim = objective_quantity(declaration), declaration.title or summary.asked(solution)
    kind = _OUTAGE_IS[parts.accuracy] if solution.model == "exact" else "approximate outage is"
    is_large = solution.outage >= 0.01
    outage = significant(solution.outage, digits) if is_large else probability_text(solution.log_outage, digits)
    found = f"The {kind} {outage}"
    if declaration.objective is not declaration.outage:
        name = "objective" if objective.is_users and not allocated_variable(declaration) else objective.name
        found += f", and the {name} is {objective.text(solution.objective, digits)}"
    doubt = "" if solution.status == Status.OPTIMAL else " The allocation is not proven optimal."
    return f"{aim[0].upper()}{aim[1:].rstrip('.')}: {summary.setting(solution.link)}. {found}.{doubt}"
