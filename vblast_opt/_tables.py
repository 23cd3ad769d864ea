"""Tables as plain text, HTML and LaTeX. Callers pass plain strings, and every writer escapes them."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ._text import printable_line

_WIDTH = 100
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_SIGNS = "times le ge approx pm infty"
_LATEX_ESCAPES = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "−": "$-$",
    "²": "$^2$",
    **{
        sign: f"$\\{name}$" for sign, name in zip("×≤≥≈±∞", ["times", "le", "ge", "approx", "pm", "infty"], strict=True)
    },
    **{letter: f"$\\{name}$" for letter, name in zip("αβγδεζηθικλμνξπρστφχψω", _GREEK.split(), strict=True)},
    **{letter: f"$\\{name}$" for letter, name in zip("ΓΔΣΩ", ("Gamma", "Delta", "Sigma", "Omega"), strict=True)},
}
# With no package, pdflatex stops at any other letter beyond ASCII.
_ACCENTED = (chr(code) for code in range(0xC0, 0x17F) if len(unicodedata.normalize("NFD", chr(code))) == 2)
_LATEX_KNOWS = {*_ACCENTED, *"ßæÆøØłŁœŒ°µ“”‘’–—…"} - {*"ĄąĘęĮįŲų"}
_NUMBER = re.compile(r"(?<![\w.-])(-?\d+(?:\.\d+)?)(?:e([+-]\d+))?(?!\w)")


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
        """A `tabular`, which needs no package."""
        cells = self._cells()
        sides = "".join("l" if place in self.left else "r" for place in range(len(cells[0])))
        rows = [" & ".join(map(latex_text, row)) + r" \\" for row in cells]
        if self.header:
            rows.insert(1, r"\hline")
        return "\n".join([rf"\begin{{tabular}}{{{sides}}}", r"\hline", *rows, r"\hline", r"\end{tabular}"])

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
        """A `table` with the heading as its caption."""
        lines = [r"\begin{table}", rf"\caption{{{latex_text(' '.join(self.heading))}}}", rf"\label{{{label}}}"]
        lines += [r"\centering", "\n\\par\\medskip\n".join(table.latex() for table in self.tables if table.rows)]
        lines += [rf"\par\smallskip{{\footnotesize\raggedright {latex_text(line)}\par}}" for line in self._closing()]
        return "\n".join([*lines, r"\end{table}", ""])

    def _closing(self) -> list[str]:
        return [printable_line(line) for line in (*self.remarks, *(f"Note: {note}" for note in self.notes))]


def latex_text(text: str) -> str:
    """The text for pdflatex with no package: nothing in it is a command, and 1.2e-03 becomes a power of ten."""

    def escaped(letter: str) -> str:
        return _LATEX_ESCAPES.get(letter) or (
            letter if letter.isascii() or letter in _LATEX_KNOWS else f"U+{ord(letter):04X}"
        )

    def typeset(number: re.Match[str]) -> str:
        digits, exponent = number.groups()
        if exponent is None:
            return f"${digits}$" if digits.startswith("-") else digits
        factor = "" if digits == "1" else rf"{digits} \times "
        return f"${factor}10^{{{int(exponent)}}}$"

    return _NUMBER.sub(typeset, "".join(map(escaped, printable_line(text))))
