"""A solution's summary as plain text, HTML and LaTeX."""

from .._tables import Sheet, Table
from .summary import Summary


def _sheet(summary: Summary) -> Sheet:
    tables = [Table((), summary.facts, left=(0, 1)), summary.streams, summary.constraints]
    return Sheet([summary.title], tables, remarks=summary.remarks)


def as_text(summary: Summary) -> str:
    return _sheet(summary).text()


def as_html(summary: Summary) -> str:
    return _sheet(summary).html()


def as_latex(summary: Summary) -> str:
    return _sheet(summary).latex("tab:allocation")
