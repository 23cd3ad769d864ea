"""A solution's summary as plain text, HTML and LaTeX. Users' text is escaped in each."""

import html
import re
import textwrap

from .summary import Summary, Table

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
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "−": "$-$",
    **{letter: f"$\\{name}$" for letter, name in zip("αγδρ", ("alpha", "gamma", "delta", "rho"), strict=True)},
}


def as_text(summary: Summary) -> str:
    width = max(len(label) for label, _ in summary.facts)
    parts = ["\n".join([summary.title, *(f"{label:<{width}}  {value}" for label, value in summary.facts)])]
    parts += [_text_table(table) for table in (summary.streams, summary.constraints) if table.rows]
    remarks = [textwrap.fill(remark, 100, subsequent_indent="  ") for remark in summary.remarks]
    return "\n\n".join(parts + (["\n".join(remarks)] if remarks else []))


def as_html(summary: Summary) -> str:
    tables = [Table((), list(summary.facts)), summary.streams, summary.constraints]
    body = [f"<p><strong>{html.escape(summary.title)}</strong></p>", *(_html_table(t) for t in tables if t.rows)]
    body += [f"<p>{html.escape(remark)}</p>" for remark in summary.remarks]
    # The classes keep a notebook's MathJax from reading a dollar sign in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(body)}</div>'


def as_latex(summary: Summary) -> str:
    facts = "; ".join(f"{_latex(label)}: {_latex_numbers(_latex(value))}" for label, value in summary.facts)
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{_latex(summary.title)}. {facts[0].upper()}{facts[1:]}.}}"]
    for table in (summary.streams, summary.constraints):
        if table.rows:
            lines += [rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}", r"\hline"]
            lines += [" & ".join(map(_latex, table.header)) + r" \\", r"\hline"]
            for label, *cells in table.rows:
                lines.append(" & ".join([_latex(label), *(_latex_numbers(_latex(cell)) for cell in cells)]) + r" \\")
            lines += [r"\hline", r"\end{tabular}", r"\par\smallskip"]
    lines += [rf"{{\footnotesize {_latex(remark)}\par}}" for remark in summary.remarks]
    return "\n".join([*lines, r"\end{table}", ""])


def _text_table(table: Table) -> str:
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    rule = tuple("-" * width for width in widths)
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in (table.header, rule, *table.rows)
    )


def _html_table(table: Table) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        sides = ["left"] + ["right" if table.header else "left"] * (len(cells) - 1)
        tagged = (
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    return f"<table>{head}<tbody>{''.join(row(cells, 'td') for cells in table.rows)}</tbody></table>"


def _latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(letter, letter) for letter in text)


def _latex_numbers(text: str) -> str:
    return re.sub(r"(-?\d[\d.]*)e([+-]\d+)", lambda match: rf"${match[1]} \times 10^{{{int(match[2])}}}$", text)
