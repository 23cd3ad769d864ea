"""What a solution holds and how it shows."""

import dataclasses
import math
from html.parser import HTMLParser

import mpmath
import pytest

import vblast_opt as vb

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
