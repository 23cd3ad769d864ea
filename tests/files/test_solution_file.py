"""Saved solutions come back whole, with a problem that solves to the same answer."""

import dataclasses
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats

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


def with_a_diagonal_variable():
    problem = vb.min_power(LINK, 4, 1e-3)
    problem.subject_to(huber=cp.sum(cp.huber(problem.power, 2)) <= 50, caps=problem.power <= [np.inf, 9, np.inf])
    return problem.subject_to(tie=problem.power == cp.diag(cp.Variable((3, 3), diag=True, name="matrix")))


def with_the_outage_as_a_term():
    problem = vb.Problem(LINK, power=1)
    return problem.maximize(cp.sum(cp.log(problem.rate)) + 3 * problem.log_success)


BUDGET = vb.Link.from_budget(2, 3, power_dbm=23, path_loss_db=[100, 103], bandwidth_hz=20e6, noise_figure_db=7)
CURVES = {"mcs": [4, 4, 12, 12], "snr_db": [-3, 0, 3, 6], "bler": [1, 1e-4, 0.9, 1e-3]}
PROBLEMS = {
    "diagonal, huber, infinity": with_a_diagonal_variable,
    "log_success": with_the_outage_as_a_term,
    "budget": lambda: vb.apa(BUDGET, 60, total_power=0.1),
    "uniform": lambda: vb.uniform(BUDGET, 60).restrict_rates("nr2"),
    "throughput": lambda: vb.max_throughput(BUDGET, True, 0.1, total_power=cp.Parameter(name="supply", value=0.3)),
    "BLER curves": lambda: vb.max_throughput(BUDGET).restrict_rates("nr1", bler=CURVES),
    "receiver": lambda: vb.apa(vb.Link(3, 2, 15, receiver="mmse", cancel=False, interferers_db=[0], pilots=8), 1),
    "short codewords": lambda: vb.apa(vb.Link(2, 2, 20, csi_error=0.01, codeword_length=100), 2),
    "OFDM": lambda: vb.apa(vb.Link.ofdm(2, 2, 10, profile_db=[0, -3], subcarriers=4, draws=2000), 3),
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
    assert list(map(vars, loaded.notes)) == list(map(vars, solution.notes))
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
    problem.subject_to(odd=cp.sum(cp.convolve([1, 2], problem.power)) <= 7.5)
    old = write("old", "saved.json")
    with pytest.raises(vb.InputError, match=r"cannot save .* the constraint 'odd'.* atom convolve"):
        vb.save_solution(problem.solve(), old)
    assert old.read_text() == "old"


def test_files_of_version_1_keep_loading():
    saved = vb.load_solution(DATA / "solution_v1.json")
    for problem in (saved.problem, vb.load_problem(DATA / "problem_v1.toml")):
        solution = problem.solve()
        assert solution.objective == pytest.approx(saved.objective, rel=1e-6)
        assert solution.power == pytest.approx(saved.power, rel=1e-4)


def test_a_file_of_version_1_is_saved_again_as_version_2_with_nothing_lost(tmp_path):
    old = json.loads((DATA / "solution_v1.json").read_text())
    vb.save_solution(vb.load_solution(DATA / "solution_v1.json"), tmp_path / "saved.json")
    new = json.loads((tmp_path / "saved.json").read_text())
    assert (old["version"], new["version"]) == (1, 2)
    for part in ("link", "solution"):
        assert {key: new[part][key] for key in old[part]} == old[part]
    assert vb.load_solution(tmp_path / "saved.json").problem.solve().objective == pytest.approx(
        old["solution"]["objective"], rel=1e-6
    )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data.update(version=3, more=1), "version 3.*update vblast-opt"),
        (lambda data: data.update(version=2), "bler is missing"),
        (lambda data: data.update(bler={"mcs": []}), "bler: the BLER curves must be"),
        (lambda data: data["problem"].update(bler="/curves.csv"), "problem: must be a JSON object"),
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


def test_text_in_an_unknown_code_page_is_not_loaded_garbled(write):
    data = json.loads((DATA / "solution_v1.json").read_text())
    data["solution"]["notes"] = ["Größe"]
    text = json.dumps(data, ensure_ascii=False)
    assert vb.load_solution(write(text.encode(), "saved.json")).notes == ("Größe",)
    with pytest.raises(vb.InputError, match="line 1 holds characters of an unknown code page"):
        vb.load_solution(write(text.encode("cp1252"), "saved.json"))


def test_an_outage_from_the_first_releases_fit_loads_unchanged_beside_the_true_one():
    old = json.loads((DATA / "rician_v1.json").read_text())["solution"]
    snr = 100 * old["power"][0] / (2 * 3 + 2)  # 1 × 4 at 20 dB with K = 3, whose gain is noncentral chi-squared
    true = stats.ncx2.cdf(np.expm1(old["rate"][0]) / snr, 2 * 4, 2 * 4 * 3)
    with pytest.warns(vb.VBlastWarning, match="coarser fit of release 0.1") as caught:
        loaded = vb.load_solution(DATA / "rician_v1.json")
    assert (loaded.outage, loaded.rate.tolist()) == (old["outage"], old["rate"])
    assert float(re.search(r"gives (\S+)", str(caught[0].message))[1]) == pytest.approx(true, rel=0.1, abs=0)


def test_the_first_releases_fit_is_still_warned_of_once_saved_again(tmp_path):
    path = tmp_path / "again.json"
    with pytest.warns(vb.VBlastWarning) as first:
        vb.save_solution(vb.load_solution(DATA / "rician_v1.json"), path)
    with pytest.warns(vb.VBlastWarning, match="coarser fit of release 0.1") as second:
        loaded = vb.load_solution(path)
    assert [str(each.message) for each in second] == [str(each.message) for each in first]

    vb.save_solution(loaded.problem.solve(), path)
    with warnings.catch_warnings(action="error"):
        vb.load_solution(path)
