"""Saved solutions come back whole, with a problem that solves to the same answer."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import vblast_opt as vb

DATA = Path(__file__).parent / "data"
LINK = vb.Link(3, 4, 18, unit="bit", gains_db=[0, -2, 1])


def with_own_terms():
    problem = vb.Problem(LINK, rate=cp.Parameter(3, name="rate", value=[1, 2, 2.5]))
    price, peak = cp.Parameter(nonneg=True, name="price, in €", value=0.3), cp.Variable(name="peak")
    mixing = np.random.default_rng(0).random((12, 3))
    problem.minimize(cp.sum(problem.power) + price * cp.square(peak))
    return problem.subject_to(
        **{"<peak> “α”": problem.power <= peak, "model": problem.outage <= 1e-3},
        emission=cp.norm(mixing @ problem.power) <= 40,
        twins=problem.power[1] == problem.power[2],
        urgent=problem.stream_outage[[0, 2]] <= np.array([5e-4, 1e-5]),
    )


def with_a_parameter_for_its_rate():
    problem = vb.ara(LINK, cp.Parameter(nonneg=True, value=7.0), model="approx")
    return problem.subject_to(ceiling=problem.rate <= 3)


def worst_stream():
    problem = vb.apa(LINK, total_rate=5)
    return problem.minimize(cp.max(problem.stream_outage))


def measured():
    h = np.random.default_rng(0).standard_normal((3000, 3, 4)).view(complex)
    return vb.ara(vb.Link.from_channels(h, 10, order=[1, 0]), total_rate=3)


PROBLEMS = {
    "own terms": with_own_terms,
    "parameter": with_a_parameter_for_its_rate,
    "worst stream": worst_stream,
    "measured": measured,
    "joint dual": lambda: vb.min_power(LINK, multiplexing_gain=1, max_outage=1e-4, joint=True),
    "rate list": lambda: vb.max_rate(LINK, 1e-3).restrict_rates([0.5, 1, 2, 4]),
    "NR table": lambda: vb.ara(LINK, 6).restrict_rates("nr3"),
    "no rate": lambda: vb.apa(LINK, 0),
    "underflow": lambda: vb.apa(vb.Link(2, 256, 120, tx_correlation=[[1, 0.5j], [-0.5j, 1]]), 2),
    "equaliser": lambda: vb.apa(vb.Link.equalizer([2, 1], 3, 15), 3),
}


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
@pytest.mark.parametrize("declare", PROBLEMS.values(), ids=PROBLEMS)
def test_a_solution_comes_back_whole_and_solves_again(tmp_path, declare):
    solution = declare().solve(gap=None)
    vb.save_solution(solution, tmp_path / "saved.json")
    loaded = vb.load_solution(tmp_path / "saved.json")
    for name in (field.name for field in dataclasses.fields(solution) if field.name[0] != "_"):
        before, after = getattr(solution, name), getattr(loaded, name)
        assert isinstance(after, type(before)) or isinstance(before, float), name
        np.testing.assert_equal(*(dict(v) if isinstance(v, Mapping) else v for v in (after, before)), err_msg=name)
    assert str(loaded) == str(solution)
    again = loaded.problem.solve(gap=None)
    assert (again.objective, again.log_outage) == pytest.approx((solution.objective, solution.log_outage), rel=1e-7)
    assert (again.parameters.keys(), again.variables.keys()) == (solution.parameters.keys(), solution.variables.keys())
    for name, multiplier in solution.multipliers.items():
        assert again.multipliers[name] == pytest.approx(multiplier, rel=1e-4, abs=1e-9)


def test_a_parameter_is_saved_as_it_was_when_solved(tmp_path):
    total = cp.Parameter(name="total", value=4.0)
    solution = vb.apa(LINK, total).solve()
    total.value = 9.0
    vb.save_solution(solution, tmp_path / "saved.json")
    assert vb.load_solution(tmp_path / "saved.json").problem.solve().rate.sum() == pytest.approx(4)


def test_what_cannot_be_stated_is_named_and_the_old_file_is_kept(write):
    problem = vb.apa(LINK, 4)
    problem.subject_to(odd=cp.sum(cp.diag(problem.power)) <= 2.5)
    old = write("old", "saved.json")
    with pytest.raises(vb.InputError, match=r"cannot save .* the constraint 'odd'.* atom diag"):
        vb.save_solution(problem.solve(), old)
    assert old.read_text() == "old"


def test_files_of_version_1_keep_loading():
    saved = vb.load_solution(DATA / "solution_v1.json")
    for problem in (saved.problem, vb.load_problem(DATA / "problem_v1.toml")):
        solution = problem.solve()
        assert solution.objective == pytest.approx(saved.objective, rel=1e-6)
        assert solution.power == pytest.approx(saved.power, rel=1e-4)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data.update(version=2, more=1), "version 2.*update vblast-opt"),
        (lambda data: data.pop("format"), "not a saved solution"),
        (lambda data: data.pop("problem"), "problem is missing"),
        (lambda data: data.update(problem=[]), "problem: must be a JSON object"),
        (lambda data: data["problem"].update(minimize="__import__('os')"), "problem: minimize: found"),
        (lambda data: data["solution"].pop("gap"), "solution.gap is missing"),
        (lambda data: data["solution"].update(gapp=0), "Did you mean 'gap'"),
        (lambda data: data["solution"].update(power=[1]), "solution.power has 1 entries"),
        (lambda data: data["solution"].update(outage="low"), "solution.outage: .*number"),
        (lambda data: data["solution"].update(outage=1e-9), "the file was changed"),
        (lambda data: data["solution"]["multipliers"].update(a=[[1], [1, 2]]), "rows differ"),
        (lambda data: data["link"].update(snr_db=30), "the file was changed"),
    ],
)
def test_a_damaged_file_is_refused(write, damage, cause):
    data = json.loads((DATA / "solution_v1.json").read_text())
    damage(data)
    with pytest.raises(vb.InputError, match=f"saved.json: .*{cause}"):
        vb.load_solution(write(json.dumps(data), "saved.json"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"format": ', "cut short"), ("[" * 100_000, "nested"), ('{"a": 1, "a": 2}', "twice")],
    ids=range(3),
)
def test_what_is_not_json_is_refused(write, text, cause):
    with pytest.raises(vb.InputError, match=cause):
        vb.load_solution(write(text, "saved.json"))


def test_a_file_saved_again_by_a_windows_editor_loads(write):
    text = (DATA / "solution_v1.json").read_text()
    loaded = vb.load_solution(write(text.replace("\n", "\r\n").encode("utf-16"), "saved.json"))
    assert loaded.power.tolist() == json.loads(text)["solution"]["power"]
