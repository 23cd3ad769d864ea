"""Every file in problems/ runs as a user would run it."""

import math
import runpy
import shutil
from pathlib import Path

import pytest
from scipy.stats import gamma

import vblast_opt as vb

GALLERY = Path(__file__).parents[1] / "problems"
FILES = sorted(path.name for path in GALLERY.iterdir() if path.suffix in (".toml", ".py"))


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(GALLERY, tmp_path / "problems")


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".toml")])
def test_a_problem_file_solves_to_a_proven_optimum_and_saves(run, copy, name):
    answer = run("solve --json --time-limit none --save saved.json", copy / name).json()
    assert answer["status"] == "optimal"
    assert answer["residuals"]["feasibility"] < 1e-7
    saved = vb.load_solution("saved.json")
    link, sending = saved.link, saved.rate > 0
    base = 2.0 if link.unit == "bit" else math.e
    thresholds = (base ** saved.rate[sending] - 1) / saved.power[sending] / 10 ** (link.stream_snr_db[sending] / 10)
    if saved.model == "exact":
        assert saved.stream_outage[sending] == pytest.approx(
            gamma.cdf(thresholds, link.shapes[sending]), rel=1e-6, abs=0
        )


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(".py")])
def test_a_script_runs_and_prints(copy, capsys, name):
    runpy.run_path(str(copy / name), run_name="__main__")
    assert any(character.isdigit() for character in capsys.readouterr().out)
