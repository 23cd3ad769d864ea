"""Every example in the README and in docs/ runs and prints what its page says, and every link leads somewhere."""

import contextlib
import io
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import vblast_opt as vb
from vblast_opt._cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
CLOSED_GAP = re.compile(r"gap (0|1e-04|\de-0[5-9]|\de-1\d)\b(?!\.| dB)")


def comparable(text):
    """Without trailing spaces, and without the size of a closed optimality gap, which differs between machines."""
    return [CLOSED_GAP.sub("gap closed", line).rstrip() for line in text.strip().splitlines()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "example"}, None
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "text", "toml", "sh")
        assert language == "text" or not printed, f"the page does not show this output:\n{printed}"
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(code, str(page), "exec"), namespace)
            printed = output.getvalue()
        elif language == "text" and printed is not None:
            assert comparable(printed) == comparable(code)
        elif language == "toml":
            (tmp_path / "example.toml").write_text(code, encoding="utf-8")
            assert vb.load_problem("example.toml").solve().status == "optimal"
        elif language == "sh":
            for line in code.splitlines():
                # The other commands install, test or benchmark; .ci/run runs the README's.
                assert not line.startswith("vblast-opt") or main(shlex.split(line)[1:]) == 0, line
        printed = printed if language == "python" else None
    assert not page.stem.startswith("tutorial") or (tmp_path / f"{page.stem}.png").exists()


def test_the_notebook_holds_the_tutorials_code():
    cells = json.loads((ROOT / "docs" / "tutorial-paper.ipynb").read_text(encoding="utf-8"))["cells"]
    page = (ROOT / "docs" / "tutorial-paper.md").read_text(encoding="utf-8")
    shown = page.replace(', path="tutorial-paper.png"', "")  # a notebook shows the figure, and writes no file
    blocks = [code.strip() for language, code in BLOCK.findall(shown) if language == "python"]
    assert ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"] == blocks


def anchors(page):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
