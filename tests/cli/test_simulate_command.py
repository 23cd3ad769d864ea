import json
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._cli.main import main
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._report import comparison

APA = "apa --tx 2 --rx 2 --total-rate 2 --trials 5e4"
EQUALISER = "apa --profile 2,1 --block 3 --snr-db 20 --total-rate 3 --trials 2e4"


@pytest.fixture
def run(capsys):
    def run(words, *more):
        return main(["simulate", *words.split(), *map(str, more)]), *capsys.readouterr()

    return run


def shift_prediction(monkeypatch, streams, system):
    def shifted(solution):
        def outages(*arguments):
            right = declaration_of(solution).outages(*arguments)
            return right._replace(log_streams=right.log_streams + streams, log_system=right.log_system + system)

        return SimpleNamespace(outages=outages)

    monkeypatch.setattr(comparison, "declaration_of", shifted)


def test_a_file_is_solved_and_simulated(run, tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text('problem = "ara"\ntotal_rate = 4\n[link]\ntx = 3\nrx = 3\nsnr_db = 40\n')
    status, out, err = run("--trials 20000", path)
    assert (status, err) == (0, "")
    assert "Importance sampling, seed 0: 20,000 trials" in out
    assert f"{vb.load_problem(path).solve().outage:.3e}" in next(row for row in out.splitlines() if "system " in row)
    assert "silent" in out


def test_json_holds_the_simulation_the_prediction_and_the_solution(run):
    status, out, _ = run(f"{APA} --snr-db 120 --seed 3 --json --model approx")
    data = json.loads(out, parse_constant=pytest.fail)
    expected = vb.simulate(vb.Link(2, 2, 120), data["solution"]["power"], 1, 50_000, 3)
    assert (status, data["version"], data["verdict"]) == (0, 1, "consistent")
    assert (data["outage"], tuple(data["interval"])) == (expected.outage, expected.interval)
    assert data["predicted"]["outage"] == pytest.approx(math.expm1(1) / 2e12, rel=1e-3, abs=0)


def test_json_is_strict_when_nothing_is_seen(run):
    status, out, _ = run(f"{APA} --snr-db 120 --method plain --json")
    data = json.loads(out, parse_constant=pytest.fail)
    assert (status, data["events"], data["log_outage"]) == (0, 0, None)


def test_the_approximate_model_is_not_blamed_for_its_error(run):
    assert run(f"{APA} --snr-db 5 --model approx")[0] == 0


@pytest.mark.parametrize(("streams", "system", "named"), [(0, 0.05, "the system"), ([0, -0.05], 0, "stream 1")])
def test_a_wrong_exact_prediction_fails(run, monkeypatch, streams, system, named):
    shift_prediction(monkeypatch, np.array(streams), system)
    status, out, _ = run(f"{APA} --snr-db 40")
    assert status == 1
    assert f"contradicts the prediction for {named}." in out
    status, out, err = run(f"{APA} --snr-db 40 --json")
    assert (status, json.loads(out)["verdict"]) == (1, "contradicted")
    assert named in err


def test_a_bound_fails_only_if_it_is_exceeded(run, monkeypatch):
    status, out, _ = run(EQUALISER)
    assert status == 0
    assert "upper bound" in out
    shift_prediction(monkeypatch, 0, -3)
    assert run(EQUALISER)[0] == 1


def test_a_fit_that_is_off_is_reported_but_does_not_fail(run, monkeypatch):
    shift_prediction(monkeypatch, 0, -1)
    status, out, _ = run(f"{APA} --snr-db 20 --rician-k 3")
    assert status == 0
    assert re.search(r"The fitted system outage is a factor of 2\.[5-9]\d* below", out)


def test_another_receiver_is_not_held_to_the_prediction(run):
    status, out, _ = run(f"{APA} --snr-db 10 --receiver MMSE --ordering optimal --json")
    data = json.loads(out)
    assert (status, data["verdict"]) == (0, "not_comparable")
    assert data["interval"][1] < data["predicted"]["outage"]


def test_the_links_own_receiver_is_solved_for_and_held_to_its_prediction(run):
    for words in (f"{APA} --solve-for mmse", f"{APA} --rx 1 --receiver mmse"):
        status, out, _ = run(f"{words} --snr-db 10 --json")
        data = json.loads(out)
        assert (status, data["receiver"], data["solution"]["link"]["receiver"]) == (0, "mmse", "mmse")
        assert data["stream_outage"] == pytest.approx(data["predicted"]["stream_outage"], rel=0.1)


@pytest.mark.parametrize("name", ["design.json", "design"])
def test_a_saved_solution_is_simulated_without_solving(run, monkeypatch, tmp_path, name):
    solution = vb.apa(vb.Link(2, 2, 15), 2).solve()
    vb.save_solution(solution, tmp_path / name)
    monkeypatch.setattr(vb.Problem, "solve", pytest.fail)
    status, out, _ = run("--trials 2e4 --json", tmp_path / name)
    assert (status, json.loads(out)["outage"]) == (0, vb.simulate(solution.link, solution.power, 1, 20_000, 0).outage)
    status, _, err = run("--snr-db 20", tmp_path / name)
    assert status == 2
    assert "--snr-db does not apply" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trials many", "--trials"),
        ("--trials 0", "trials must be at least 1"),
        ("--seed -1", "seed must not be negative"),
        ("--n-jobs 0", "n_jobs must not be 0"),
        ("--receiver ml", "receiver must be one of"),
        ("--method importance --ordering optimal", "needs plain sampling"),
    ],
)
def test_bad_options_are_refused_before_solving(run, monkeypatch, flags, message):
    monkeypatch.setattr(vb.Problem, "solve", pytest.fail)
    status, out, err = run(f"{APA} --snr-db 10 {flags}")
    assert (status, out) == (2, "")
    assert message in err
