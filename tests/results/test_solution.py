"""What a solution holds and how it shows."""

import dataclasses
import math
from html.parser import HTMLParser

import cvxpy as cp
import mpmath
import pytest
from scipy.stats import gamma

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._results.stream_table import checked_columns

HOSTILE = "<b>$x_1$ & 50%\\input{x}\x1b[2J"


@pytest.fixture(scope="module")
def solution():
    problem = vb.apra(vb.Link(4, 4, 20, unit="bit"), 11)
    return problem.subject_to(**{HOSTILE: problem.rate[0] >= 0.7}, roomy=problem.power <= 3).solve()


def test_it_cannot_be_changed(solution):
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.outage = 0
    with pytest.raises(ValueError, match="read-only"):
        solution.power[0] = 0
    with pytest.raises(ValueError, match="read-only"):
        solution.multipliers["roomy"][0] = 1
    with pytest.raises(TypeError):
        solution.multipliers["roomy"] = 1


def test_the_table_gives_units_and_ranks_binding_constraints_by_effect(solution):
    text = str(solution)
    assert "rate (bit/s/Hz)" in text
    assert f"{solution.outage:.6e}" in text
    assert solution.ber == solution.outage / 2
    effects = [float(line.split()[-2]) for line in text.splitlines() if line.endswith(" %")]
    assert len(effects) == 3
    assert effects == sorted(effects, reverse=True)
    assert "No gain from loosening: roomy." in text


def test_names_stay_text(solution):
    assert "\x1b" not in str(solution)
    tags, words = set(), []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), words.append
    parser.feed(solution._repr_html_())
    assert "b" not in tags
    assert HOSTILE.replace("\x1b", "\\x1b") in words
    latex = solution.to_latex()
    assert r"\textless{}b\textgreater{}\$x\_1\$ \& 50\%\textbackslash{}input\{x\}" in latex
    assert latex.isascii()


def test_an_outage_below_the_smallest_float_is_printed():
    solution = vb.apa(vb.Link(1, 256, 30), 1).solve()
    printed = repr(solution).split()[-1].rstrip(">")
    assert solution.outage == 0
    assert abs(mpmath.mpf(printed) / mpmath.gammainc(256, 0, math.expm1(1) / 1000, regularized=True) - 1) < 1e-6
    assert printed in str(solution)


def test_the_printed_gap_is_never_below_the_proven_one(solution):
    assert "optimality gap 2e-04" in str(dataclasses.replace(solution, gap=1.2e-4))


def test_silent_streams_show_as_off():
    solution = vb.apra(vb.Link(4, 4, 20), 5).solve()
    assert solution.active.tolist() == (solution.power > 0).tolist()
    assert str(solution).count(" off ") == (~solution.active).sum() > 0


def test_it_says_what_was_asked_and_assumed():
    link = vb.Link(2, 3, 15, gap_db=2, receiver="mmse", pilots=4, codeword_length=200)
    text = str(vb.min_power(link, 2, 1e-3).solve())
    for phrase in (
        "least total power at a total rate of 2 nat/s/Hz and an outage of at most 0.001",
        "MMSE with cancellation, estimated channel",
        "200 symbols long, gap to capacity 2 dB",
        "streams taken as independent",
    ):
        assert phrase in text
    assert "bit error rate" not in text


def test_a_budget_link_shows_dbm_and_mbit():
    link = vb.Link.from_budget(2, 2, power_dbm=20, path_loss_db=100, bandwidth_hz=1e7)
    lines = vb.apa(link, 30).solve().to_text(["rate", "power"]).splitlines()
    assert lines[-5].split("  ") == ["stream", "rate (Mbit/s)", "power (dBm)", "power (W)"]
    assert lines[-1].split() == ["total", "30", "20.00", "0.1"]
    least = vb.min_power(link, 30, 0.01).solve()
    assert f"total power  {10 * math.log10(1000 * least.objective):.3f} dBm" in str(least)


def test_a_variable_for_each_stream_is_a_column_and_names_the_objective():
    problem, sent = vb.Problem(vb.Link(2, 2, 20), rate=1), cp.Variable(2, name="sent")
    problem.minimize(cp.sum(sent)).subject_to(loss=sent >= 2 * problem.power, safe=problem.outage <= 0.01)
    solution = problem.solve()
    assert "minimise total sent" in str(solution)
    shown = [line.split()[1:] for line in solution.to_text(["power", "sent"]).splitlines()[-5:-2]]
    assert [float(sent) / float(power) for power, sent in shown] == pytest.approx([2, 2, 2], rel=1e-5)
    assert checked_columns(declaration_of(problem), None) == checked_columns(solution, None)


def test_a_rate_table_shows_the_modulation_and_what_loosening_buys():
    text = str(vb.max_rate(vb.Link(1, 2, 15, unit="bit"), 1e-2).restrict_rates("nr1").solve())
    # The rates that meet 1 % and 2 % lie just above MCS 15 (16QAM, 616/1024) and MCS 18 (64QAM, 466/1024).
    before, after = (math.log2(1 + 10**1.5 * gamma.ppf(outage, 2)) for outage in (1e-2, 2e-2))
    assert 4 * 616 < 1024 * before < 4 * 658
    assert 6 * 466 < 1024 * after < 6 * 517
    assert "15       16QAM   616/1024" in text
    gain = (6 * 466 - 4 * 616) / 1024
    assert f"max_outage: Doubling the bound raises the total rate by {gain:.2f} bit/s/Hz, using MCS 18." in text
    assert "No gain" not in text


def test_latex_has_a_plain_caption_a_label_and_the_digits_asked_for(solution):
    latex = solution.to_latex(columns=["rate"], digits=2, label="tab:mine")
    assert (
        r"\caption{Least outage at a total rate of 11 bit/s/Hz: 4 $\times$ 4 Rayleigh, SNR 20 dB. The outage" in latex
    )
    assert r"\label{tab:mine}" in latex
    assert r"0 & 0.70 \\" in latex
    assert latex.count(r"\begin{tabular}") == 1
    assert r"\caption{50 \% off}" in solution.to_latex(caption="50 % off")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["powr"]}, "Did you mean 'power'"),
        ({"columns": ["mcs"]}, "must be one of"),
        ({"columns": []}, "at least one"),
        ({"columns": 3}, "a list of names"),
        ({"label": "a}\\input{x"}, "only letters"),
        ({"digits": 0}, "at least 1"),
    ],
)
def test_bad_options_of_a_table_are_refused(solution, options, message):
    with pytest.raises(vb.InputError, match=message):
        solution.to_latex(**options)
