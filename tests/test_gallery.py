"""Every file in problems/ runs as a user would run it."""

import math
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import gamma

import vblast_opt as vb

GALLERY = Path(__file__).parents[1] / "problems"
FILES = sorted(path.name for path in GALLERY.iterdir() if path.suffix in (".toml", ".py"))
UNPROVEN = ("urllc.toml", "wideband.toml")


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(GALLERY, tmp_path / "problems")


def test_the_index_lists_every_file():
    index = (GALLERY / "README.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", index)) == FILES


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".toml")])
def test_a_problem_file_solves_with_no_warning_and_saves(run, copy, name):
    done = run("solve --json --time-limit none --save saved.json", copy / name)
    answer, saved = done.json(), vb.load_solution("saved.json")
    assert done.err == ""
    assert answer["status"] == ("locally_optimal" if name in UNPROVEN else "optimal")
    assert answer["residuals"]["feasibility"] < 1e-7
    link, sending = saved.link, saved.rate > 0
    assert saved.power.tolist() == answer["power"]
    if link.receiver == "zf" and link.power_dbm is None:
        base = 2.0 if link.unit == "bit" else math.e
        snr = saved.power[sending] * 10 ** (link.stream_snr_db[sending] / 10)
        expected = gamma.cdf((base ** saved.rate[sending] - 1) / snr, link.shapes[sending])
        assert saved.stream_outage[sending] == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_downlink_users_meet_their_targets_at_the_powers_that_are_shown_as_sent():
    solution = vb.load_problem(GALLERY / "downlink_noma.toml").solve()
    far, near = solution.variables["power sent"]
    gains = np.random.default_rng(0).exponential([[100], [1000]], (2, 10**6))
    misses_far = np.log2(1 + gains * far / (1 + gains * near)) < 1
    failures = [misses_far[0].mean(), (misses_far[1] | (np.log2(1 + gains[1] * near) < 2)).mean()]
    assert failures == pytest.approx([2e-2, 1e-2], rel=0.04)
    assert "power sent" in str(solution)


def test_the_energy_efficiency_is_the_greatest_that_a_direct_search_finds():
    def inefficiency(logarithms):
        watts, rate = np.exp(logarithms).reshape(2, 2)
        snr = watts / 1e10 / (1.380649e-23 * 290 * 20e6 * 10**0.7)
        return -rate.sum() * gamma.sf((2 ** (rate / 20) - 1) / snr, [3, 4]).prod() / (watts.sum() / 0.35 + 0.1)

    best = -minimize(inefficiency, np.log([0.01, 0.01, 40, 40])).fun
    assert runpy.run_path(str(GALLERY / "energy_efficiency.py"))["efficiency"] == pytest.approx(best, rel=1e-3)


def test_the_bler_curves_are_those_that_their_script_makes(copy):
    runpy.run_path(str(copy / "data/make_bler.py"))
    assert (copy / "data/bler.csv").read_text() == (GALLERY / "data/bler.csv").read_text()


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".py")])
def test_a_script_runs_and_prints(copy, capsys, name):
    runpy.run_path(str(copy / name), run_name="__main__")
    assert any(character.isdigit() for character in capsys.readouterr().out)
