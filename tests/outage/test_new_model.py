"""The model of docs/architecture.md, plugged in with no change to any solver: solved, swept and differentiated."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import vblast_opt as vb
from vblast_opt._outage import choice

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


@pytest.fixture(autouse=True)
def crosstalk(monkeypatch):
    namespace = {}
    exec(re.search(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)[1], namespace)
    monkeypatch.setattr(choice, "model_for", lambda link, *_: namespace["Crosstalk"](link))


def link(snr_db=20):
    return vb.Link(2, 2, snr_db, gains_db=[0, -4])


def outage(power, rate, snr_db=20):
    arriving = np.multiply(power, 10 ** ((snr_db + np.array([0, -4])) / 10))
    return -np.expm1(-np.sum(np.multiply(rate, (1 + 0.01 * arriving[::-1]) / arriving) ** 2))


def least(function, high):
    return minimize_scalar(function, bounds=(0, high), method="bounded", options={"xatol": 1e-10})


def best_power(budget=2, snr_db=20):
    return least(lambda first: outage([first, budget - first], 2, snr_db), budget)


def test_it_is_solved_and_not_called_proven():
    solution = vb.apa(link(), 4).solve()
    assert solution.outage == pytest.approx(best_power().fun, rel=1e-10)
    assert solution.power[0] == pytest.approx(best_power().x, rel=1e-6)
    assert (solution.status, solution.gap) == ("locally_optimal", np.inf)


def test_power_and_rate_together():
    best = least(lambda rate: least(lambda first: outage([first, 2 - first], [rate, 4 - rate]), 2).fun, 4).fun
    alone = outage([2, 1e-200], [4, 0])
    assert vb.apra(link(), 4).solve().outage == pytest.approx(min(best, alone), rel=1e-8)


def test_it_is_differentiated():
    solution, step = vb.apa(link(), 4).solve(), 1e-5
    gain = (best_power(2 - step).fun - best_power(2 + step).fun) / (2 * step)
    assert solution.multipliers["total_power"] == pytest.approx(gain, rel=1e-6)
    up, down = (np.log(outage(solution.power * [np.exp(sign * step), 1], 2)) for sign in (1, -1))
    assert solution.power_sensitivity[0] == pytest.approx(abs(up - down) / (2 * step), rel=1e-6)


def test_it_is_swept():
    snr_db = np.linspace(15, 30, 40)
    curve = vb.sweep(vb.apa, link(), total_rate=4, snr_db=snr_db)
    assert curve.outage.values == pytest.approx([best_power(2, value).fun for value in snr_db], rel=1e-8)


def test_it_takes_a_rate_table():
    levels = [0, 1, 1.5, 2.5, 3]
    best = min(outage(1, [a, b]) for a in levels for b in levels if a + b >= 4)
    assert vb.ara(link(), 4).restrict_rates(levels).solve().outage == pytest.approx(best, rel=1e-10)
