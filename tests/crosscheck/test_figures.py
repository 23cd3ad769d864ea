import numpy as np
import pandas as pd
import pytest

from vblast_opt._cli.main import main

NAMES = ("figure1", "figure2", "figure3", "figure4", "tradeoff", "sensitivity", "outage")
pytestmark = pytest.mark.xdist_group("figures")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures") / "new"
    assert main(["figures", str(folder)]) == 0
    return folder


def curves(folder, name):
    return pd.read_csv(folder / f"{name}.csv").pivot(index=["panel", "series", "x"], columns="route", values="y")


def test_each_figure_comes_in_three_formats(folder):
    assert {path.name for path in folder.iterdir()} == {f"{n}.{kind}" for n in NAMES for kind in ("png", "pdf", "csv")}
    assert (folder / "figure1.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "figure1.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["figure1", "figure2", "figure3", "outage"])
def test_the_three_routes_agree_on_the_outage(folder, name):
    table = curves(folder, name).query("panel != '(b) Rates'")
    simulated = table.dropna(subset="simulation")
    np.testing.assert_allclose(simulated["simulation"], simulated["optimum"].fillna(simulated["equation 4"]), rtol=0.06)
    closed = table.dropna(subset="closed form")
    assert (closed["closed form"] >= closed["optimum"] * (1 - 1e-9)).all()
    assert (closed["closed form"] / closed["optimum"]).median() < 1.1


def test_known_points(folder):
    low_rate = curves(folder, "figure1").loc["R = 0.1 nat/s/Hz a stream"]
    assert low_rate["equation 4"]["uniform", 40] / low_rate["optimum"]["APA", 40] == pytest.approx(2, rel=0.03)
    first_power = curves(folder, "figure4").loc["(b) Powers under APRA", "stream 0"]["optimum"]
    assert first_power[15] == 0 < first_power[16]
    slopes = curves(folder, "tradeoff").loc["2 x 2", "ARA", 1.0]
    assert slopes.tolist() == pytest.approx([2 / 3] * 3, abs=0.01)
    sensitivities = curves(folder, "sensitivity").dropna(subset="simulation")
    np.testing.assert_allclose(sensitivities["simulation"], sensitivities["optimum"], atol=0.05)


def test_bad_input_writes_nothing(tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert main(["figures", str(tmp_path / "file")]) == 2
    assert main(["figures", str(tmp_path / "new"), "--only", "figure5"]) == 2
    assert "it is a file" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
