"""The pieces of the page. Every function here takes plain text, unless it says that it takes HTML."""

import base64
import html
from collections.abc import Iterable, Sequence

from .._text import printable_line


def text(plain: str) -> str:
    return html.escape(printable_line(plain))


def paragraph(plain: str, kind: str = "") -> str:
    return f'<p class="{kind}">{text(plain)}</p>' if kind else f"<p>{text(plain)}</p>"


def section(heading: str, *html_parts: str) -> str:
    return "\n".join([f"<section><h2>{text(heading)}</h2>", *filter(None, html_parts), "</section>"])


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        # On a narrow page an interval may break at its "to", but never inside a number.
        held = (" to ".join(f"<span>{text(part)}</span>" for part in cell.split(" to ")) for cell in cells)
        return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in held)}</tr>"

    body = "\n".join(row(cells, "td") for cells in rows)
    return f'<div class="scroll"><table><thead>{row(header, "th")}</thead><tbody>{body}</tbody></table></div>'


def definitions(entries: Iterable[tuple[str, str]], kind: str) -> str:
    """Each entry is a term in plain text, and its definition in HTML."""
    items = "\n".join(f"<div><dt>{text(term)}</dt><dd>{body}</dd></div>" for term, body in entries)
    return f'<dl class="{kind}">{items}</dl>'


def figures(*charts: tuple[str | None, str]) -> str:
    """Each chart is its SVG, or None to leave it out, and its description."""
    images = [
        f'<img alt="{text(description)}" src="data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}">'
        for svg, description in charts
        if svg
    ]
    return f'<div class="figures">{"".join(images)}</div>'


def folded(summary: str, html_body: str) -> str:
    return f"<details><summary>{text(summary)}</summary>{html_body}</details>"


def long_table(header: Sequence[str], rows: Sequence[Sequence[str]], total: Sequence[str]) -> str:
    """A table of streams, folded away under its total if there are many."""
    whole = table(header, [*rows, total])
    return whole if len(rows) <= 16 else table(header, [total]) + folded("Each stream", whole)
