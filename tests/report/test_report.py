"""The report: its statements against independent solves, and the page itself in a real browser."""

import html
import json
import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gamma

import vblast_opt as vb
from vblast_opt._cli.main import main
from vblast_opt._files.expressions.parser import parse_constraint
from vblast_opt._report import curves, wording
from vblast_opt._report.comparison import compare
from vblast_opt._report.mathml import Typesetter

GALLERY = Path(__file__).parents[2] / "problems"
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
NAME = '<img src=x onerror="document.title=1"> & $x^2$ </pre><b>'
AWKWARD = f"""
title = '</title><script>document.title = 1</script>'
rate = [1, 2, 2.5]
minimize = "sum(power) + price * peak^2 + 0.1 * norm(power - 1) + 0.01 * power[0] + 0.01 * power[1] + 0.01 * power[2]"
[link]
tx = 3
rx = 4
snr_db = 18
gains_db = [0, -2, 1]
[parameters]
price = {{ value = 0.5, label = '<i>price</i>' }}
[variables]
peak = {{ nonneg = true }}
[constraints]
'{NAME}' = "power <= peak"
{"long_" * 30} = "outage <= 1e-4"
"""
MEASURE = """
const frames = [...document.querySelectorAll("iframe")], box = e => e.getBoundingClientRect();
window.onload = () => document.body.textContent = JSON.stringify(frames.map(frame => {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  return {
    title: page.title,
    headings: all("h2").map(e => e.textContent),
    names: all(".name, .remarks dt").map(e => e.textContent),
    injected: all("script, i, img:not([src^='data:']), pre b").length,
    pictures: all("img").map(e => e.naturalWidth > 0 && box(e).width > 300),
    stacked: all("mfrac").map(e => box(e.children[0]).bottom <= box(e.children[1]).top),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    clipped: all(".scroll").filter(e => e.scrollWidth > e.clientWidth + 1).length,
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
  };
}));
"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    (folder / "awkward.toml").write_text(AWKWARD, encoding="utf-8")
    made = {}
    for file in (GALLERY / "apra.toml", folder / "awkward.toml"):
        page = folder / f"{file.stem}.html"
        assert main(["report", str(file), "-o", str(page), "--trials", "20000"]) == 0
        made[file.stem] = page.read_text(encoding="utf-8")
    return made


def words_of(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", page)).replace("\xa0", " ")


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome on PATH")
def test_the_page_in_a_browser_wide_and_narrow(pages, tmp_path):
    frames = [
        f'<iframe width="{w}" srcdoc="{html.escape(page)}"></iframe>' for page in pages.values() for w in (1100, 380)
    ]
    harness = tmp_path / "harness.html"
    harness.write_text(f'<meta charset="utf-8"><body>{"".join(frames)}<script>{MEASURE}</script>', encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --dump-dom" + " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", harness.as_uri()]
    dump = subprocess.run(command, capture_output=True, check=True, timeout=120, encoding="utf-8").stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dump, re.DOTALL)[1]))
    assert [len(view["pictures"]) for view in seen] == [3, 3, 4, 4]
    for view in seen:
        assert len(view["headings"]) == 6
        assert all(view["pictures"])
        assert set(view["stacked"]) == {True}
        assert (view["injected"], view["overflow"], view["clipped"], view["fetched"]) == (0, 0, 0, 0)
    assert seen[-1]["title"] == "</title><script>document.title = 1</script>"
    assert seen[-1]["names"].count(NAME) == 2


def test_the_page_refers_to_nothing_outside_itself(pages):
    for page in pages.values():
        assert set(re.findall(r"""<[^>]*\b(?:src|href)="(\w*)""", page)) == {"data"}
        assert not re.search(r"<script|url\(|@import", page)


def test_the_page_opens_with_the_answer_and_keeps_the_formulas_for_later(pages):
    page = pages["apra"]
    uniform = 1 - gamma.sf(math.expm1(2) / 100, [1, 2, 3, 4]).prod()
    opening = words_of(re.search('<p class="answer">(.*?)</p>', page)[1])
    for phrase in ("least outage is 0.00606", f"by a factor of {uniform / 6.064e-3:.0f}.", "proven optimal"):
        assert phrase in opening
    assert page.index('class="answer"') < page.index("<h2>") < page.rindex("<h2>") < page.index("<math")
    assert "violates “control”" in page
    assert 'class="warning"' not in page


def remarks(problem):
    return wording.costs(problem.solve(), "CLARABEL")


def test_the_sentences_match_a_single_stream_worked_by_hand():
    def outage(power, rate):
        return gamma.cdf(math.expm1(rate) / power / 100, 2)

    link = vb.Link(1, 2, 20)
    problem = vb.apra(link, total_rate=2)
    assert remarks(problem.subject_to(spare=problem.power <= 5)) == {
        "total_rate": f"0.1 nat/s/Hz less rate lowers the outage by {100 - 100 * outage(1, 1.9) / outage(1, 2):.0f} %.",
        "total_power": f"1 dB more power lowers the outage by {100 - 100 * outage(10**0.1, 2) / outage(1, 2):.0f} %.",
        "spare": "Loosening it a little gains nothing.",
    }
    ratio = gamma.ppf(2e-6, 2) / gamma.ppf(1e-6, 2)
    assert remarks(vb.min_power(link, 2, 1e-6)) == {
        "max_outage": f"Doubling the bound lowers the total power by {10 * math.log10(ratio):.1f} dB."
    }
    more = math.log1p(100 * gamma.ppf(2e-3, 2)) - math.log1p(100 * gamma.ppf(1e-3, 2))
    assert remarks(vb.max_rate(link, 1e-3))["max_outage"].endswith(f"raises the total rate by {more:.2g} nat/s/Hz.")


def test_a_sentence_stops_where_another_constraint_takes_over():
    problem = vb.apra(vb.Link(1, 1, 40), total_rate=1)
    # The slope alone would promise 21 % for the whole decibel.
    assert remarks(problem.subject_to(cap=problem.power <= 0.95))["cap"].endswith("1 dB lowers the outage by 5 %.")


def test_the_curves_hold_what_their_labels_say():
    traced = curves.trace_curves(vb.apa(vb.Link(2, 2, 20), 2).solve(), "CLARABEL")
    first = np.linspace(1, 2, 20_001)[:-1, None]
    for offset, point in list(zip(traced.offsets_db, traced.points, strict=True))[::6]:
        threshold = math.expm1(1) / 10 ** ((20 + offset) / 10)
        by_power = 1 - gamma.sf(threshold / np.hstack([first, 2 - first]), [1, 2]).prod(axis=1)
        drawn = {label: math.exp(performance.log_outage) for label, performance in point.items()}
        assert drawn[curves.UNIFORM] == pytest.approx(by_power[0])
        assert drawn[curves.OPTIMISED] == pytest.approx(by_power.min(), rel=1e-6)
        assert drawn[curves.OPTIMISED] <= min(drawn[curves.HELD], drawn[curves.CLOSED_FORM]) * (1 + 1e-12)


def test_dependent_streams_are_held_only_to_what_is_claimed_of_them():
    solution = vb.apa(vb.Link(3, 3, 12, cancel=False), 3).solve()
    comparison = compare(solution, vb.simulate(solution, trials=20_000, seed=0))
    assert (comparison.agreement, comparison.acceptable, comparison.confirms) == ("differs", True, False)
    elsewhere = vb.simulate(replace(solution.link, snr_db=13), solution.power, solution.rate, 20_000, seed=0)
    assert compare(solution, elsewhere).agreement == "contradicted"


def test_a_wrong_prediction_fails_the_simulated_check(run, monkeypatch, tmp_path):
    solution = vb.apa(vb.Link(2, 2, 20), 2).solve()
    elsewhere = vb.simulate(replace(solution.link, snr_db=18), solution.power, solution.rate, 20_000, seed=0)
    assert compare(solution, vb.simulate(solution.link, solution.power, solution.rate, 20_000, seed=0)).acceptable
    monkeypatch.setattr("vblast_opt._crosscheck.simulate.simulate", lambda *_, **__: elsewhere)
    done = run("report apa --tx 2 --rx 2 --snr-db 20 --total-rate 2 --gap none")
    assert done.status == 1
    assert done.err.startswith("check failed: The simulation contradicts the prediction for ")
    assert 'class="warning">The simulation contradicts' in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("apa --tx 1 --rx 1 --total-rate 0", "gains nothing"),
        ("ara --profile 2,1 --block 3 --total-rate 4", "upper bound on this link"),
        ("ara --profile 2,1 --block 3 --total-rate 18", "upper bound on this link"),  # a bound above 1
        ("max_rate --tx 2 --rx 3 --max-outage 1e-3 --rate-table nr1", "5G NR table 1"),
        ("apa --tx 2 --rx 2 --total-rate 2 --receiver mmse --pilots 2 --codeword-length 100", "Gaussian tail"),
        ("uniform --tx 2 --rx 2 --total-rate 40", "nearly every block fails"),
        ("apra --tx 2 --rx 2 --total-rate 3 --model approx --gap none", "Locally optimal"),
        ("apa --tx 2 --rx 2 --total-rate 3 --model approx", "proven optimal on the approximate model"),
    ],
)
def test_other_kinds_of_problem(run, tmp_path, flags, phrase):
    assert run(f"report {flags} --snr-db 20 --trials 5000").status == 0
    words = words_of((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert phrase in words
    assert not re.search(r"\bnan\b", words)


def test_a_page_of_the_users_own_is_not_replaced_unasked(run, write):
    page = write("mine", "apa.html")
    assert run("report", GALLERY / "apa.toml").status == 2
    assert page.read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("0.1 <= POWER <= 1.5", "0.1≤αi≤1.5for alli"),
        ("sum(power - 1) <= 2e-6", "∑i(αi−1)≤2×10−6"),
        ("sum(rate)^2 <= 1 - (rate[3] - 2)", "(∑iRi)2≤1−(R3−2)"),
        ("sum(power * rate[1:]) <= w @ power", "sum(α⊙R1,2,3)≤w⋅α"),
        ("sum(power) * w <= rate", "(∑iαi)⋅wi≤Rifor alli"),
        ("sum(power[0]) <= rate[-1]", "sum(α0)≤R3"),
        ("norm(power, inf) <= -(1 + outage)", "‖α‖∞≤−(1+Pout)"),
    ],
)
def test_the_mathematics_says_what_the_expression_does(text, shown):
    markup = Typesetter({"power": (4,), "rate": (4,), "w": (4,), "outage": ()}).formula(parse_constraint(text))
    assert re.sub("<[^>]*>|&nbsp;", "", markup) == shown
