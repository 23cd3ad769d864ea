"""The three writers of a table, and numbers as text."""

import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from vblast_opt._latex import latex_text
from vblast_opt._tables import Sheet, Table

AWKWARD = ["<b>&amp;", "{0} $x_1$ 50% #1 ~^\\input{x}", "a\x1b[2J\nb", "[1] *", "γ ≤ 天 é ð «"]


def test_columns_line_up():
    table = Table.of_columns({"name": ["a", "longer"], "value": ["1.25", "3"]})
    assert table.text().splitlines() == ["name    value", "------  -----", "a        1.25", "longer      3"]
    assert Table(table.header, table.rows, left=()).text(rule=False).splitlines()[1] == "     a   1.25"


def test_a_no_break_or_thin_space_is_a_space_and_a_hidden_sign_is_spelled_out():
    sheet = Sheet(["20\xa0dB"], [Table(["5\u202f%"], [["a\u202eb"]])], ["1\u2009W\xa0in all"])
    for written in (sheet.text(), sheet.html(), sheet.latex("tab:a")):
        assert all(words in written for words in ("20 dB", "5 ", "1 W in all", "u202eb"))


def test_html_holds_the_cells_as_text():
    tags, words, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), words.append
    parser.feed(Sheet(["<i>"], [Table(["<h1>"], [[cell] for cell in AWKWARD])], ["<script>"]).html())
    assert tags == {"div", "p", "strong", "table", "thead", "tbody", "tr", "th", "td"}
    assert words == ["<i>", "<h1>", *AWKWARD[:2], "a\\x1b[2J\\nb", *AWKWARD[3:], "Note: <script>"]


@pytest.mark.parametrize(
    ("text", "typeset"),
    [
        ("6.06e-03", r"$6.06 \times 10^{-3}$"),
        ("at most 1e-06.", "at most $10^{-6}$."),
        ("-3.5 dBm", "$-3.5$ dBm"),
        ("rule_1e-3 and 16-QAM, 3-4", r"rule\_1e-3 and 16-QAM, 3-4"),
    ],
)
def test_latex_sets_numbers_and_leaves_names(text, typeset):
    assert latex_text(text) == typeset


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no pdflatex or pdftotext")
def test_latex_compiles_with_no_package(tmp_path):
    notes = [*AWKWARD, "".join(map(chr, range(0xA1, 0x180))) + "“”‘’–—…"]
    table = Sheet([AWKWARD[1]], [Table(["name", "x"], [[cell, "1e-03"] for cell in AWKWARD])], notes).latex("tab:a")
    source = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True, check=True, input=b""
    )
    printed = subprocess.run(
        ["pdftotext", "paper.pdf", "-"], cwd=tmp_path, capture_output=True, encoding="utf-8"
    ).stdout
    assert "\\input{x}" in printed
    assert "U+5929" in printed
    assert r"\newlabel{tab:a}{{1}" in (tmp_path / "paper.aux").read_text(encoding="utf-8")


def has_ieee_class():
    return shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).stdout


@pytest.mark.skipif(not has_ieee_class(), reason="no IEEEtran")
def test_latex_tables_stay_inside_an_ieee_column_or_span_the_page(tmp_path):
    header = ["stream", "power (dBm)", "rate (Mbit/s)", "MCS", "modulation", "code rate", "outage"]
    cells = ["total", "20.0", "78.0", "22", "256QAM", "666/1024", "6.17e-12"]
    tight, wide = (Sheet(["a"], [Table(header + header[:more], [cells + cells[:more]])]).latex("t") for more in (0, 3))
    assert ("{table*}" in tight, "{table*}" in wide) == (False, True)
    source = rf"\documentclass[conference]{{IEEEtran}}\begin{{document}}{tight}{wide}text\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(["pdflatex", "paper.tex"], cwd=tmp_path, capture_output=True, check=True, input=b"")
    assert b"Overfull" not in done.stdout
