"""Tables as plain text, HTML and LaTeX. Callers pass plain strings, and every writer escapes them."""

import html
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ._latex import latex_text
from ._text import printable_line

_WIDTH = 100
_COLUMN_POINTS = 252  # of IEEEtran
_LEAST_PADDING, _USUAL_PADDING = 2, 6  # points
_UNIT, _EXPONENT = re.compile(r" \([^()]+\)$"), re.compile(r"\de[+-]\d")


@dataclass(frozen=True)
class Table:
    """Rows of text under a header, which may be empty. Columns align right, but for those in `left`."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Collection[int] = (0,)

    @classmethod
    def of_columns(cls, columns: Mapping[str, Iterable[str]], left: Collection[int] = (0,)) -> Self:
        return cls(tuple(columns), list(zip(*columns.values(), strict=True)), left)

    def lines(self, rule: bool = True) -> Iterator[str]:
        """Plain text. `rule` underlines the header."""
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        if rule and self.header:
            cells.insert(1, ["-" * width for width in widths])
        pattern = "  ".join(f"{{:{'<' if place in self.left else '>'}{width}}}" for place, width in enumerate(widths))
        return (pattern.format(*row).rstrip() for row in cells)

    def text(self, rule: bool = True) -> str:
        return "\n".join(self.lines(rule))

    def html(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            openings = (tag + ' style="text-align:left"' * (place in self.left) for place in range(len(cells)))
            tagged = (f"<{opening}>{html.escape(cell)}</{tag}>" for opening, cell in zip(openings, cells, strict=True))
            return f"<tr>{''.join(tagged)}</tr>"

        cells = self._cells()
        head = f"<thead>{line(cells.pop(0), 'th')}</thead>" if self.header else ""
        return f"<table>{head}<tbody>{''.join(line(row, 'td') for row in cells)}</tbody></table>"

    def latex(self) -> str:
        """A `tabular`, which needs no package. The header's units get a row of their own, to save width."""
        cells = self._latex_cells()
        sides = "".join("l" if place in self.left else "r" for place in range(len(cells[0])))
        rows = [" & ".join(map(latex_text, row)) + r" \\" for row in cells]
        if self.header:
            rows.insert(len(rows) - len(self.rows), r"\hline")
        return "\n".join([rf"\begin{{tabular}}{{{sides}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"])

    def latex_padding(self) -> float:
        """The points to each side of a cell with which the table would just fill a column of an IEEE paper."""
        columns = list(zip(*self._latex_cells(), strict=True))
        return (_COLUMN_POINTS - sum(max(map(_points, column)) for column in columns)) / (2 * len(columns))

    def _latex_cells(self) -> list[list[str]]:
        cells = self._cells()
        if self.header:
            names = [_UNIT.sub("", heading) for heading in cells[0]]
            units = [heading.removeprefix(name).strip() for heading, name in zip(cells[0], names, strict=True)]
            cells[:1] = [names, units] if any(units) else [names]
        return cells

    def _cells(self) -> list[list[str]]:
        return [list(map(printable_line, row)) for row in (self.header, *self.rows) if row]


@dataclass(frozen=True)
class Sheet:
    """What a result prints: lines of heading, tables, and notes to read before quoting the numbers."""

    heading: Sequence[str]
    tables: Sequence[Table]
    notes: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """Sentences that belong to the tables. Unlike the notes, they are not marked."""

    def text(self, rule: bool = True) -> str:
        heading = [printable_line(line) for line in self.heading]
        tables = [table for table in self.tables if table.rows]
        if tables and not tables[0].header:  # a list of facts carries the heading on
            heading += tables.pop(0).lines()
        closing = [
            textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) for line in self._closing()
        ]
        blocks = [heading, *(list(table.lines(rule)) for table in tables), closing]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def html(self) -> str:
        parts = [f"<p><strong>{html.escape(printable_line(line))}</strong></p>" for line in self.heading]
        parts += [table.html() for table in self.tables if table.rows]
        parts += [f"<p>{html.escape(line)}</p>" for line in self._closing()]
        # The classes keep a notebook's MathJax from reading a dollar sign in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def latex(self, label: str) -> str:
        """A `table` with the heading as its caption. One that cannot be squeezed into a column spans the page."""
        tables = [table for table in self.tables if table.rows]
        padding = int(min([_USUAL_PADDING, *(table.latex_padding() for table in tables)]))
        kind = "table" if padding >= _LEAST_PADDING else "table*"
        spacing = r"\centering\renewcommand{\arraystretch}{1.2}"  # or exponents touch the rules
        if _LEAST_PADDING <= padding < _USUAL_PADDING:
            spacing += rf"\setlength{{\tabcolsep}}{{{padding}pt}}"
        lines = [rf"\begin{{{kind}}}", rf"\caption{{{latex_text(' '.join(self.heading))}}}", rf"\label{{{label}}}"]
        lines += [spacing, "\n\\par\\medskip\n".join(table.latex() for table in tables)]
        lines += [rf"\par\smallskip{{\footnotesize\raggedright {latex_text(line)}\par}}" for line in self._closing()]
        return "\n".join([*lines, rf"\end{{{kind}}}", ""])

    def _closing(self) -> list[str]:
        return [printable_line(line) for line in (*self.remarks, *(f"Note: {note}" for note in self.notes))]


def _points(cell: str) -> float:
    """About its width in the 8 pt Times of IEEEtran's tables."""
    typeset = _EXPONENT.sub("0 × 10−0", cell)
    return sum(5.6 if letter.isupper() else 4 if letter.isdigit() else 3.6 for letter in typeset)
