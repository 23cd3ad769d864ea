"""MkDocs hooks: the reference page from the docstrings, and mathematics as MathML, which needs no script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import vblast_opt

_FORMULA = re.compile(r'<(span|div) class="arithmatex">(.*?)</\1>', re.DOTALL)


def on_files(files, config):
    entries = "\n\n".join(f"::: vblast_opt.{name}" for name in vblast_opt.__all__ if name != "__version__")
    files.append(File.generated(config, "reference.md", content=f"# API reference\n\n{entries}\n"))
    return files


def on_page_content(page_html, **_):
    def typeset(match):
        formula = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        return f'<{match[1]} class="formula">{formula}</{match[1]}>'

    return _FORMULA.sub(typeset, page_html)
