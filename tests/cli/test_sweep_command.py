"""`vblast-opt sweep`: axes, files, plots and resuming."""

import csv
import json
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import mpmath
import numpy as np
import pytest
import xarray as xr
from scipy import io, special

import vblast_opt as vb
from vblast_opt._cli.main import main
from vblast_opt._cli.sweeping.axes import split_axes
from vblast_opt._files.sweep_journal import Journal
from vblast_opt._sweep.records import unsolved

LINK = vb.Link(tx=2, rx=3, snr_db=20)
FLAGS = "--tx 2 --rx 3 --total-rate 4"
PLAIN = 'problem = "ara"\ntotal_rate = 4\n[link]\ntx = 2\nrx = 3\nsnr_db = 20\n'
CAPPED = PLAIN.replace("ara", "apa") + '[parameters]\ncap = 1.2\n[constraints]\namplifier = "0.5 <= power <= cap"\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plain.toml").write_text(PLAIN)
    Path("capped.toml").write_text(CAPPED)


def sweep(line):
    return main(["sweep", *line.split()])


def swept(line, status=0):
    assert sweep(f"{line} --out result.nc") == status
    return xr.load_dataset("result.nc", engine="h5netcdf")


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("-10:-8:1", [-10, -9, -8]),
        ("−2:0", [-2, -1, 0]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0:10:4", [0, 4, 8]),
        ("10:0:-5", [10, 5, 0]),
        ("1e-9:1e-7:x10", [1e-9, 1e-8, 1e-7]),
        ("1:0.25:x0.5", [1, 0.5, 0.25]),
        ("5:5:1", [5]),
        ("3, -1,", [3, -1]),
        ("0dB:10 dB:10", [0, 10]),
    ],
)
def test_axes_as_they_are_typed(typed, expected):
    assert list(split_axes({"snr_db": typed})[0].values["snr_db"]) == expected


def test_the_three_formats_hold_the_same_numbers_and_the_problem():
    saved = swept("plain.toml --snr-db -10:30:20 --total-rate 0,4 --out a.csv --out a.mat --plot a.png")
    expected = vb.sweep(vb.ara, LINK, snr_db=[-10.0, 10.0, 30.0], total_rate=[0.0, 4.0])
    xr.testing.assert_equal(saved, expected)
    assert (saved.engine == "batched").all()

    table = rows("a.csv")
    assert [float(row["snr_db"]) for row in table] == [-10, -10, 10, 10, 30, 30]
    assert [float(row["rate_1"]) for row in table] == expected.rate.sel(stream=1).values.ravel().tolist()
    assert [float(row["log_outage"]) for row in table] == expected.log_outage.values.ravel().tolist()
    assert float(table[3]["multipliers_total_rate"]) == expected.multipliers.sel(constraint="total_rate")[1, 1]

    matlab = io.loadmat("a.mat", simplify_cells=True)
    np.testing.assert_array_equal(matlab["rate"], expected.rate)
    assert list(matlab["dimensions"]["rate"]) == ["snr_db", "total_rate", "stream"]
    assert (matlab["status_names"][matlab["status"] - 1] == "optimal").all()
    assert matlab["units"]["rate"] == saved.rate.units == "nat/s/Hz"

    for about in (saved.attrs, json.loads(table[0]["about"]), matlab["about"]):
        assert (about["vblast_opt_version"], about["format_version"]) == (vb.__version__, 2)
        assert tomllib.loads(about["problem_file"])["problem"] == "ara"
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert not list(Path().glob("*.resume"))


def test_with_no_output_a_table_is_printed(capsys):
    assert sweep("apa --tx 1 --rx 1 --total-rate 1 --snr-db 0,10") == 0
    header, _, second, summary = capsys.readouterr().out.splitlines()
    assert dict(zip(header.split(), second.split(), strict=True))["outage"] == f"{-np.expm1(-np.expm1(1) / 10):.4e}"
    assert summary.startswith("2 points: 2 optimal")


def test_several_problems_share_one_result_and_one_plot():
    result = swept(f"uniform capped.toml apa apra {FLAGS} --snr-db 10:20:5 --out all.csv --out all.mat")
    assert result.problem.values.tolist() == ["uniform", "capped", "apa", "apra"]
    assert (result.outage.diff("problem") < 0).all()
    assert result.outage.sel(problem="uniform", snr_db=20).item() == pytest.approx(vb.outage(LINK, 1, 2))
    assert "amplifier" in result.attrs["problem_file_1"]
    assert [text.get_text() for text in vb.plot(result).get_legend().texts] == ["uniform", "capped", "APA", "APRA"]


def test_problems_of_different_sizes_are_padded():
    Path("large.toml").write_text(PLAIN.replace("tx = 2", "tx = 3"))
    result = swept("plain.toml large.toml --snr-db 10,20 --out sizes.mat")
    assert result.active.dtype == bool
    assert (result.active == (result.rate > 0)).all()
    assert result.power.count("stream").values.tolist() == [[2, 2], [3, 3]]


def test_a_parameter_is_an_axis_and_infeasible_points_are_marked():
    result = swept("capped.toml --set cap=0.4,0.8,1.1 --plot cap.svg --y multipliers")
    assert result.status.values.tolist() == ["infeasible", "optimal", "optimal"]
    np.testing.assert_allclose(result.power.max("stream"), [np.nan, 0.8, 1.1])
    assert (swept("capped.toml --set cap=0.1,0.2 --out a.csv --out a.mat --plot a.pdf", 1).status == "infeasible").all()


@pytest.mark.parametrize(
    ("stated", "flags", "totals"),
    [
        ('total_rate = "2 * tx"', "--tx 1:3", [2, 4, 6]),
        ("multiplexing_gain = 2", "--snr-db 0,10", 2 * np.log([2, 11])),
        ("multiplexing_gain = 2", "--total-rate 1,3", [1, 3]),
        ("total_rate = 4", "--multiplexing-gain 1,2", np.log(101) * np.array([1, 2])),
        ('total_rate = "2 * each"\nparameters = {each = 1}', "--set each=1,3", [2, 6]),
    ],
)
def test_a_files_total_rate_follows_the_axes(stated, flags, totals):
    Path("plain.toml").write_text(PLAIN.replace("total_rate = 4", stated))
    result = swept(f"plain.toml {flags}")
    np.testing.assert_allclose(result.rate.sum("stream"), totals)
    assert (result.engine == "batched").all()


def test_the_best_order_is_searched_at_each_point():
    result = swept(f"apa {FLAGS} --gains-db -10,0 --order best --snr-db 20,30")
    assert result.decoding_order.values.tolist() == [[1, 0], [1, 0]]


def test_octave_reads_texts_that_are_not_ascii():
    title = "Größe ≤ 2 · 信号 😀"
    Path("named.toml").write_text(f'title = "{title}"\n' + CAPPED.replace("amplifier", '"Verstärker"'), "utf-8")
    assert sweep("named.toml --snr-db 10,20 --out a.mat") == 0
    assert io.loadmat("a.mat", simplify_cells=True)["about"]["title"] == title
    if not shutil.which("octave"):
        pytest.skip("needs Octave")
    script = 's = load("a.mat"); disp(s.about.title); disp(s.constraint{2})'
    printed = subprocess.run(["octave", "-q", "--eval", script], capture_output=True, check=True).stdout.decode()
    assert printed.splitlines() == [title, "Verstärker_lower[0]"]


def test_columns_are_chosen_for_the_table_and_the_csv(capsys):
    line = "capped.toml --snr-db 10,20 --columns power_0,multipliers_amplifier_upper"
    expected = ["snr_db", "power_0", "multipliers_amplifier_upper[0]", "multipliers_amplifier_upper[1]"]
    assert sweep(line) == 0
    assert capsys.readouterr().out.split()[:6] == [*expected, "10", "1.2"]
    assert sweep(f"{line} --out a.csv") == 0
    assert list(rows("a.csv")[0]) == [*expected, "vblast_opt_version", "about"]


def test_uniform_beside_a_file_takes_its_link_and_total_but_not_its_constraints():
    result = swept("uniform capped.toml --set cap=0.8 --snr-db 10,20").sel(snr_db=20)
    np.testing.assert_allclose(result.power, [[1, 1], [0.8, 0.8]])
    success = np.prod(special.gammaincc([2, 3], np.expm1(2) / 100))
    assert result.outage[0].item() == pytest.approx(1 - success, rel=1e-10)


def test_every_power_is_printed_in_dbm(capsys):
    budget = "--power-dbm 23 --path-loss-db 100 --bandwidth-hz 20MHz"
    assert sweep(f"apa --tx 1 --rx 2 {budget} --total-rate 40 --total-power 10,100mW --columns power") == 0
    assert capsys.readouterr().out.split()[:6] == ["total_power", "power_0", "10", "10", "20", "20"]


def test_switch_points_are_printed_for_every_choice(capsys):
    Path("table.toml").write_text('problem = "max_rate"\nmax_outage = 0.01\nrate_table = [1, 2]\n')
    assert sweep("table.toml --tx 1 --rx 1 --snr-db 15:35:20 --switch-points --out a.csv") == 0
    printed = np.loadtxt(capsys.readouterr().out.splitlines()[2:4])
    np.testing.assert_allclose(printed[:, 0], 10 * np.log10(np.expm1([1, 2]) / -np.log(0.99)), atol=0.01)
    assert printed[:, 1].tolist() == [0, 1]
    assert rows("a.csv")[1]["mcs_0"] == "1.0"


def test_the_summary_counts_unproven_and_approximate_points(capsys):
    line = "apra --tx 4 --rx 4 --total-rate 8 --snr-db 10:40:1 --model approx"
    result, summary = swept(line), capsys.readouterr().out
    assert f"{(result.status != 'optimal').sum().item()} are not proven" in summary
    assert "--prove" in summary
    assert f"10 % off at {(result.notes != '').sum().item()} of them" in summary
    assert (swept(f"{line} --prove").status == "optimal").all()


def test_a_warning_of_the_file_is_given_once(capsys):
    Path("nr.toml").write_text('rate_table = "nr1"\n' + PLAIN)
    assert (swept("nr.toml --snr-db 10:20").engine == "batched").all()
    assert capsys.readouterr().err.count("states no unit") == 1


def test_names_stay_text():
    Path("=cmd$^$.toml").write_text(CAPPED.replace("amplifier =", '"_$x^$,\\"/" ='))
    result = swept("=cmd$^$.toml plain.toml --snr-db 10,20 --out a.csv --out a.mat --plot a.svg --y multipliers")
    assert any(label.startswith('_$x^$,"/') for label in result.constraint.values)
    assert rows("a.csv")[0]["problem"] == "'=cmd$^$"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--snr-db 0:1:40", "the order is START:STOP:STEP"),
        ("--snr-db 40:0:1", "lead away"),
        ("--snr-db 0:40:0", "must not be 0"),
        ("--snr-db 0:40:x2", "positive start"),
        ("--snr-db 0:1:0,5", "a point for decimals"),
        ("--snr-db 0:forty", "must be a plain number"),
        ("--snr-db 1,1", "twice"),
        ("--snr-db 0:40:1e-11 --out a.csv", "4,000,000,000,001 points"),
        ("--snr-db 0:40:1e-300", "more than any memory"),
        ("--snr-db 0:40:1e-4", "too many to print"),
        ("--tx 1:2:0.5", "whole number"),
        ("--total-rate 1:-1:-1", "total_rate must not be negative"),
        ("--set cap=1,2", "cap"),
        ("--snr-db 0,1 --out a.xlsx", "must end in one of .csv, .nc, .mat"),
        ("--snr-db 0,1 --plot a.gif", "must end in one of"),
        ("--snr-db 0,1 --out missing/a.csv", "does not exist"),
        ("--snr-db 0,1 --out a.csv --out a.csv", "already reads or writes"),
        ("--snr-db 0,1 --columns outtage", "Did you mean 'outage'"),
        ("--snr-db 0,1 --switch-points", "has none"),
        ("--total-rate 1,2 --rate-table nr1 --switch-points", "an axis that moves the SNR"),
        ("--total-rate 1,2bit/s/Hz", "the link's own unit"),
        ("--total-rate 1kbit/s,2Mbit/s", "in one unit"),
        ("--total-rate 1,2Mbit/s", "needs a link with a budget"),
        ("--plot a.png", "needs an axis"),
        ("--snr-db 0:99 --total-rate 1:50 --plot a.png", "50 curves"),
        ("--snr-db 0,1 --plot a.png --y outtage", "Did you mean 'outage'"),
        ("--snr-db 0,1 --y power", "no --plot"),
        ("plain.toml --snr-db 0,1", "named twice"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(line, message, capsys):
    assert sweep(f"plain.toml {line}") == 2
    assert message in capsys.readouterr().err
    assert len(list(Path().iterdir())) == 2


def test_rates_in_two_units_are_not_mixed(capsys):
    Path("bits.toml").write_text(PLAIN + 'unit = "bit"\n')
    assert sweep("plain.toml bits.toml --snr-db 0,1") == 2
    assert "one unit" in capsys.readouterr().err


@pytest.fixture
def solves(monkeypatch):
    """The SNRs solved through cvxpy. The first attempt at 16 dB is interrupted."""
    seen, solve = [], vb.Problem.solve

    def interrupted_once(problem, **options):
        seen.append(problem.link.snr_db)
        if seen[-1] == 16 and seen.count(16) == 1:
            raise KeyboardInterrupt
        return solve(problem, **options)

    monkeypatch.setattr(vb.Problem, "solve", interrupted_once)
    return seen


def test_an_interrupted_sweep_resumes_where_it_stopped(solves, capsys):
    line = "capped.toml --snr-db 10:20:1 --engine cvxpy"
    Path("result.nc").write_text("an earlier result")
    assert sweep(f"{line} --out result.nc") == 130
    assert "6 of 11 points are kept" in capsys.readouterr().err
    assert Path("result.nc").read_text() == "an earlier result"

    assert sweep(f"{line} --total-rate 5 --out result.nc") == 2
    assert "--restart" in capsys.readouterr().err

    resumed = swept(line)
    assert solves == [*range(10, 17), *range(16, 21)]
    assert not Path("result.nc.resume").exists()
    names = ["power", "rate", "outage", "multipliers", "status", "engine"]
    xr.testing.assert_allclose(resumed[names], swept(line)[names], rtol=1e-7, atol=1e-12)


def test_restart_discards_the_kept_points(solves):
    assert sweep("capped.toml --snr-db 14:17 --out result.nc") == 130
    swept("capped.toml --snr-db 14:17 --restart")
    assert solves == [14, 15, 16, 14, 15, 16, 17]


def test_a_sweep_that_release_0_1_0_began_is_finished(solves, capsys):
    shutil.copy(Path(__file__).with_name("begun_by_0.1.0.resume"), "result.nc.resume")
    line = "capped.toml --snr-db 14:18 --engine cvxpy"
    solves.append(16)  # the interruption is behind it
    resumed = swept(line)
    assert "Resuming: 2 of 5" in capsys.readouterr().err
    assert solves[1:] == [16, 17, 18]
    names = ["power", "outage", "multipliers", "status"]
    xr.testing.assert_allclose(resumed[names], swept(line)[names], rtol=1e-7, atol=1e-12)


def test_a_killed_sweep_resumes(capsys):
    line = "capped.toml --snr-db 10:40:1 --engine cvxpy"
    process = subprocess.Popen([sys.executable, "-m", "vblast_opt", "sweep", *line.split(), "--out", "result.nc"])
    journal = Path("result.nc.resume")
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 5000):
        time.sleep(0.02)
    process.kill()
    assert process.wait() != 0
    assert (swept(line).status == "optimal").all()
    assert "Resuming" in capsys.readouterr().err


def test_a_resume_file_cut_or_damaged_anywhere_keeps_only_sound_entries():
    path = Path("a.resume")

    def write_two():
        with Journal(path, ["sweep"], False) as journal:
            for index in (3, 4):
                journal.keep(0, unsolved(index, "infeasible", "cvxpy", "why"))
                ends.append(path.stat().st_size)
            raise KeyboardInterrupt

    ends = []
    with pytest.raises(KeyboardInterrupt):
        write_two()
    whole = path.read_bytes()
    for place in range(whole.index(b"\n") + 1, len(whole)):
        for spoiled in (whole[:place], whole[:place] + bytes([whole[place] ^ 255]) + whole[place + 1 :]):
            path.write_bytes(spoiled)
            with Journal(path, ["sweep"], False) as journal:
                assert [records.index.tolist() for records in journal.records(0)] == [[3]] * (place >= ends[0])


def test_a_file_in_the_way_is_left_alone(capsys):
    Path("a.csv.resume").write_text("my notes")
    assert sweep("plain.toml --snr-db 0,1 --out a.csv --restart") == 2
    assert "in the way" in capsys.readouterr().err
    assert Path("a.csv.resume").read_text() == "my notes"


@pytest.mark.skipif(sys.platform == "win32", reason="no advisory locks")
def test_two_sweeps_do_not_share_a_resume_file(capsys):
    with Journal(Path("a.csv.resume"), ["another"], False):
        assert sweep("plain.toml --snr-db 0,1 --out a.csv --restart") == 2
    assert "another sweep is writing" in capsys.readouterr().err


def test_an_outage_below_the_smallest_float_is_printed(capsys):
    assert sweep("apa --tx 1 --rx 256 --total-rate 1 --snr-db 30,31") == 0
    mantissa, exponent = capsys.readouterr().out.splitlines()[1].split()[1].split("e")
    expected = mpmath.gammainc(256, 0, mpmath.expm1(1) / 1000, regularized=True)
    assert float(mpmath.mpf(f"{mantissa}e{exponent}") / expected) == pytest.approx(1, abs=1e-4)


def test_bounds_and_fits_are_not_shown_as_exact(capsys):
    Path("taps.toml").write_text(PLAIN.replace("tx = 2\nrx = 3", "profile = [2, 1]\nblock = 2"))
    for line, label, note in [
        ("plain.toml", "Outage probability", None),
        ("taps.toml", "Outage probability (upper bound)", "The outages are upper bounds"),
        ("plain.toml --rician-k 1,2", "Outage probability (fitted)", "The outages are fitted"),
        ("plain.toml --rician-k 0,2", "Outage probability (in part bounded or fitted)", "sampled at some points"),
        ("plain.toml taps.toml", "Outage probability (in part bounded or fitted)", "outages of taps are upper"),
    ]:
        result = swept(f"{line} --snr-db 15,20")
        assert vb.plot(result, "snr_db").get_ylabel().split() == label.split()
        out = capsys.readouterr().out
        assert note in out if note else "Note" not in out


@pytest.mark.parametrize(("typed", "warned"), [("10,100,1000", True), ("10,100dB", False), ("100:120:10", False)])
def test_only_a_bare_list_of_snrs_can_look_linear(capsys, typed, warned):
    assert sweep(f"plain.toml --snr-db {typed}") == 0
    assert ("looks like a linear ratio" in capsys.readouterr().err) == warned
