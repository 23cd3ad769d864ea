"""The command, as a user runs it."""

import dataclasses
import math
import os
import re
import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
from scipy.special import lambertw

import vblast_opt as vb
from vblast_opt._files import problem_file
from vblast_opt._files.reading.link_table import LINK_KEYS
from vblast_opt._files.reading.statement import KEYS, NAMED_TABLES

LINK = "--tx 4 --rx 4 --snr-db 20"
ARA = f"solve ara {LINK} --total-rate 8"


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], check=False, **options)


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from vblast_opt._cli.main import main\n"
        "assert main(['--help']) == main(['solve', '--help']) == main(['--version']) == 0\n"
        "print({'cvxpy', 'sympy', 'matplotlib', 'xarray'} & set(sys.modules))"
    )
    out = python("-c", script, capture_output=True, text=True).stdout
    assert out.endswith(f"vblast-opt {vb.__version__}\nset()\n")
    assert "--snr-db" in out


def test_an_ascii_terminal_gets_spelled_out_signs():
    arguments = ["-m", "vblast_opt", "solve", "γ ≤ 1"]
    done = python(*arguments, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 2
    assert done.stderr.startswith(b"error: 'gamma <= 1' is neither a file")


def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = python("-m", "vblast_opt", "--version", stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_is_quiet(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(problem_file, "open_problem", interrupt)
    status, out, err = run(ARA)
    assert (status, out, err.strip()) == (130, "", "")


def test_flags_and_file_give_the_known_optimum(run, gallery):
    constraints = ["--constraint", "amplifier: power <= 1.5", "--constraint", "control: rate[0] >= 0.5"]
    from_flags = run(f"solve apra {LINK} --total-rate 8 --json", *constraints).json()
    for answer in (from_flags, run("solve --json", gallery / "apra.toml").json()):
        # Reference values, computed independently of this package.
        assert answer["outage"] == pytest.approx(6.064253e-3, rel=1e-6)
        assert answer["multipliers"]["control"] == pytest.approx(9.08168e-3, rel=1e-5)
        assert answer["status"] == "optimal"
    assert {field.name for field in dataclasses.fields(vb.Solution) if field.name[0] != "_"} <= set(from_flags)


def test_json_has_null_for_what_is_not_finite(run):
    answer = run(f"solve apra {LINK} --total-rate 8 --gap none --json").json()
    assert (answer["gap"], answer["status"]) == (None, "locally_optimal")
    answer = run(f"solve apa {LINK} --total-rate 0 --json").json()
    assert (answer["outage"], answer["log_outage"]) == (0, None)


def test_a_time_limit_gives_an_honest_gap(run):
    answer = run("solve apra --tx 8 --rx 8 --snr-db 20 --total-rate 12 --time-limit 0 --json").json()
    assert answer["status"] != "optimal"
    assert answer["gap"] is None or answer["gap"] > 1e-4


def test_a_custom_problem_from_flags_has_its_analytic_answer(run):
    words = (
        "solve custom --shapes 1,1 --snr-db 10 --gains-db 0,-10 --rate 1,2 --minimize sum(power) --set p=0.01 --json"
    )
    answer = run(words, "--constraint", "stream_outage[0:] <= p").json()
    assert answer["power"] == pytest.approx(np.expm1([1, 2]) / [10, 1] / -math.log(0.99), rel=1e-6)
    assert "constraint_1" in answer["multipliers"]


def test_flags_override_the_file(run, gallery):
    answer = run("solve --json --set cap=1.1 --snr-db 30 --multiplexing-gain 1", gallery / "amplifier_caps.toml").json()
    assert max(answer["power"]) == pytest.approx(1.1)
    assert (answer["link"]["snr_db"], sum(answer["rate"])) == (30, pytest.approx(math.log(1001)))


def test_a_flag_keeps_the_unit_that_the_file_gave_with_its_rate(run, write):
    file = write('problem = "ara"\ntotal_rate = "8 bit/s/Hz"\n[link]\ntx = 2\nrx = 2\nsnr_db = 20')
    assert run("solve --json --total-rate 4", file).json()["link"]["unit"] == "bit"


@pytest.mark.parametrize(("table", "step"), [("1,2,3", 1), ("2", 2), ("5G NR 1", math.log(2) / 512)])
def test_rates_come_from_the_table(run, table, step):
    answer = run(f"{ARA} --json --rate-table", table).json()
    steps = np.array(answer["rate"]) / step
    assert steps == pytest.approx(steps.round())
    assert [index is None for index in answer["mcs"]] == [rate == 0 for rate in answer["rate"]]


def test_the_best_order_beats_every_other(run, write):
    words = "solve apa --tx 2 --rx 2 --snr-db 25 --total-rate 2 --gains-db=-10,0 --minimize max(stream_outage) --json"
    best, *fixed = (run(words, "--order", order).json() for order in ("best", "0,1", "1,0"))
    assert best["link"]["order"] == [1, 0]
    assert best["objective"] == pytest.approx(max(best["stream_outage"]))
    assert fixed[0]["objective"] > best["objective"] == pytest.approx(fixed[1]["objective"])
    file = write(
        "problem = 'apa'\ntotal_rate = 2\n[link]\ntx = 2\nrx = 2\nsnr_db = 25\ngains_db = [-10, 0]\norder = 'Best'"
    )
    assert vb.load_problem(file).link.order == (1, 0)


def test_a_channel_flag_is_found_from_the_working_folder(run, write):
    np.save("h.npy", np.random.default_rng(0).standard_normal((5000, 3, 4)).view(complex))
    file = write("problem = 'ara'\ntotal_rate = 4\n[link]\nchannels = 'other.npy'\nsnr_db = 12", "study/problem.toml")
    answer = run("solve --json --channels h.npy --axes ...,rx,tx", file).json()
    assert answer["counted_outage"] == pytest.approx(answer["outage"], rel=0.5)
    assert len(str(answer["link"])) < 2000  # the samples are left out


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (f"{ARA} --constraint cap:rate<=1", 1, "error: .*cap"),
        (f"solve custom {LINK} --power 1 --maximize sum(rate)", 1, "error: "),
        (f"solve arra {LINK}", 2, "Did you mean 'ara'"),
        (f"solve arpa {LINK}", 2, "Did you mean 'apra'"),
        (f"{ARA} --constraint power<=23dBm", 2, "needs a link with a budget.*--power-dbm"),
        (f"{ARA} --gap 0.5dB", 2, "--gap-db"),
        (f"{ARA} --trials 100", 2, "--simulate"),
        (f"{ARA} --columns powr", 2, "Did you mean 'power'"),
        ("solve missing.toml", 2, "missing.toml: cannot be read"),
        ("solve script.py", 2, "run a Python script with python"),
        (f"solve ara {LINK}", 2, "give total_rate"),
        ("solve ara --tx 4 --rx 4 --total-rate 8", 2, "snr_db is missing"),
        (f"{ARA} --snr-db 20,5", 2, "decimal comma"),
        (f"{ARA} --joint", 2, "joint does not apply to ara"),
        (f"{ARA} --constraint a:rate<=3 --constraint a:rate>=0", 2, "'a' is given twice"),
        (f"{ARA} --set cap=1", 2, "no expression uses the parameter 'cap'"),
        (f"{ARA} --set cap", 2, "NAME=VALUE"),
        (f"{ARA} --gap tight", 2, "--gap: must be a plain number"),
        (f"{ARA} --time-limit -1", 2, "time_limit must not be negative"),
        (f"{ARA} --solver none", 2, "solver"),
        (f"{ARA} --save no/such.json", 2, "folder no does not exist"),
        (f"{ARA} --save a --latex a", 2, "already reads or writes"),
        (f"{ARA} --snr", 2, "No such option"),
    ],
)
def test_a_failure_is_a_message_and_a_status(run, words, status, message):
    done = run(words)
    assert (done.status, done.out) == (status, "")
    assert re.search(message, done.err)


@pytest.mark.parametrize("name", ["CAP", "capp"])
def test_a_misspelt_parameter_is_not_ignored(run, gallery, name):
    done = run(f"solve --set {name}=3", gallery / "amplifier_caps.toml")
    assert done.status == 2
    assert "Did you mean 'cap'" in done.err


def test_a_flag_cannot_change_the_unit_of_a_files_rates(run, gallery):
    done = run("solve --total-rate 8bit/s/Hz", gallery / "apra.toml")
    assert done.status == 2
    assert "disagrees with the link's unit" in done.err


def test_a_warning_is_one_plain_line_on_standard_error(run):
    done = run(f"{ARA} --snr-db 100 --json")
    assert done.json()["link"]["snr_db"] == 100
    assert re.fullmatch("warning: snr_db = 100 looks like a linear ratio.*\n", done.err)


def test_names_stay_text_on_the_terminal(run):
    solved = run(ARA, "--constraint", "[bold]\x1bccap: rate <= 3")
    refused = run(ARA, "--constraint", "\x1bc: rate[9] <= 3")
    assert (solved.status, refused.status) == (0, 2)
    assert "[bold]" in solved.out
    assert "\x1b" not in solved.out + refused.err


def test_solve_writes_files_but_never_over_its_input(run, write, gallery, tmp_path):
    file = write((gallery / "apa.toml").read_text())
    assert run("solve --save problem.toml", file).status == 2
    answer = run("solve --json --save a.json --latex a.tex --label tab:mine --digits 3", file).json()
    assert vb.load_solution("a.json").power.tolist() == answer["power"]
    assert r"\label{tab:mine}" in (tmp_path / "a.tex").read_text(encoding="utf-8")


def test_new_writes_a_file_that_solves_and_keeps_an_old_one(run, tmp_path):
    assert run("new uplink").status == 0
    assert run("solve uplink.toml --json").json()["status"] == "optimal"
    assert "Did you mean uplink.toml" in run("solve uplink").err
    (tmp_path / "uplink.toml").write_text("mine")
    assert run("new uplink.toml").status == run("new .").status == 2
    assert (tmp_path / "uplink.toml").read_text() == "mine"
    assert run("new uplink --force").status == 0
    assert (tmp_path / "uplink.toml").read_text() != "mine"


def test_every_option_in_the_template_can_be_switched_on(write):
    template = resources.files("vblast_opt._cli").joinpath("template.toml").read_text()
    options = re.findall(r"(?m)^# (\w+ = .*)", template)
    plain = problem_file.read_problem_file(write(template)).text
    assert len(options) > 8
    for option in options:
        source = problem_file.read_problem_file(write(template.replace(f"# {option}", option)))
        assert source.text != plain
        assert source.searches_order or source.declare(source.link).link == source.link


def test_a_gap_in_decibels_is_not_taken_for_the_gap_to_prove(run):
    done = run("solve apa --tx 2 --rx 2 --snr-db 20 --total-rate 2 --gap 3")
    assert (done.status, done.out) == (2, "")
    assert "--gap-db" in done.err


def test_a_loose_gap_is_doubted(run):
    done = run("solve apa --tx 2 --rx 2 --snr-db 20 --total-rate 2 --gap 0.5")
    assert done.status == 0
    assert re.fullmatch("warning: .*--gap-db\n", done.err)


def test_help_groups_the_flags_and_cites_no_equation(run):
    out = run("solve --help").out
    sections = dict(re.findall(r"(?m)^(\w[^\n]*):\n((?:  .*\n)+)", out))
    assert "--pilots" in sections["The receiver"]
    assert "--time-limit" in sections["Solving"]
    assert max(len(re.findall("(?m)^  -", body)) for body in sections.values()) <= 12
    assert "equation" not in out


def test_every_key_of_a_file_and_keyword_of_a_link_is_a_flag(run):
    flags = {flag.replace("-", "_") for flag in re.findall(r"(?m)^  --([\w-]+)", run("solve --help").out)}
    assert {*LINK_KEYS, *KEYS} - flags == {"version", "problem", "link", *NAMED_TABLES}
    assert {field.name for field in dataclasses.fields(vb.Link)} - flags == {"channel"}


def test_an_nr_table_with_no_unit_is_warned_of(run):
    assert re.match("warning: .*unit", run(f"{ARA} --rate-table nr1").err)
    assert run(f"{ARA} --rate-table nr1 --unit bit").err == ""


def test_one_rayleigh_stream_in_physical_units_has_lamberts_best_rate(run):
    budget = "--power-dbm 100mW --path-loss-db 100 --bandwidth-hz 10MHz --noise-figure-db 5"
    answer = run(f"solve max_throughput --tx 1 --rx 1 {budget} --json").json()
    snr = 0.1 / 1e10 / (1.380649e-23 * 290 * 1e7 * 10**0.5)
    nats = lambertw(snr).real
    assert (answer["power_unit"], answer["rate_unit"], answer["power"]) == ("W", "Mbit/s", [pytest.approx(0.1)])
    assert answer["rate"] == [pytest.approx(10 * nats / math.log(2), rel=1e-6)]
    assert answer["throughput"] == pytest.approx(answer["rate"][0] * math.exp(-math.expm1(nats) / snr), rel=1e-7)


def test_an_snr_given_over_a_budget_moves_the_path_loss(run, gallery):
    before, after = (run(f"solve --json {flag}", gallery / "urllc.toml").json()["link"] for flag in ("", "--snr-db 9"))
    assert after["snr_db"] == pytest.approx(9)
    assert after["path_loss_db"] == pytest.approx(before["path_loss_db"] + before["snr_db"] - 9)


def test_solve_draws_each_plot_and_prints_the_chosen_columns(run, tmp_path):
    done = run(f"{ARA} --columns rate --plot a.svg --plot b.png")
    assert done.status == 0
    assert re.search(r"(?m)^ *stream +rate[^\n]{0,12}$", done.out)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.svg", "b.png"]


def test_solve_shows_a_simulation_beside_its_own_outage(run):
    words = "solve apa --tx 3 --rx 3 --snr-db 10 --total-rate 2 --receiver mmse --no-cancel --simulate --trials 4e4"
    answer = run(f"{words} --json").json()
    simulation = answer["simulation"]
    assert max(answer["stream_outage"]) < simulation["interval"][0] < sum(answer["stream_outage"])
    assert f"{simulation['outage']:.3e}" in run(words).out


def test_a_fit_outage_with_nothing_to_fit_is_not_ignored_silently(run):
    done = run("solve apa --tx 2 --rx 2 --snr-db 20 --total-rate 2 --fit-outage 1e-6")
    assert done.status == 0
    assert "fit_outage has no effect" in done.err


BUDGET = "solve apa --tx 2 --rx 4 --total-rate 20 --power-dbm 23 --bandwidth-hz 20MHz --json --path-loss-db"
PAIR = "solve custom --tx 2 --rx 4 --snr-db 20 --minimize outage"


@pytest.mark.parametrize(
    ("words", "typed", "decimal"),
    [
        (BUDGET, "100,5", "100.5"),
        (BUDGET, "100,25 dB", "100.25"),
        (f"{PAIR} --power 1 --rate", "2,5", "2.5"),
        (f"{PAIR} --rate 1 --power", "1,5", "1.5"),
        (f"{PAIR} --rate 1 --power 1 --gains-db", "-3,5", "-3.5"),
        (f"{PAIR} --rate 1 --power 1 --receiver mmse --interferers-db", "3,5", "3.5"),
    ],
)
def test_a_list_that_could_be_one_number_with_a_decimal_comma_is_warned_of(run, words, typed, decimal):
    doubted, spaced = run(words, typed), run(words, typed.replace(",", ", "))
    assert "is read as two values" in doubted.err
    assert f"write {decimal};" in doubted.err
    assert spaced == (0, doubted.out, "")


@pytest.mark.parametrize("typed", ["100,103", "[100,5]", "100.0,95", "100.5", "100 --order 1,0"])
def test_a_list_that_is_plainly_one_is_not_warned_of(run, typed):
    status, _, err = run(f"{BUDGET} {typed}")
    assert (status, err) == (0, "")


@pytest.mark.parametrize("y", ["nosuch", "mcs"])
def test_a_quantity_that_cannot_be_plotted_is_refused_before_solving(run, monkeypatch, tmp_path, y):
    monkeypatch.setattr(problem_file.ProblemFile, "solve", lambda *_, **__: pytest.fail("it was solved"))
    status, out, err = run(f"{ARA} --save design.json --plot a.png --y {y}")
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert err.startswith("error: --y must be one of")
