"""Every kind of multiplier against finite differences of problems solved again."""

import math

import cvxpy as cp
import numpy as np
import pytest
import reference

import vblast_opt as vb

# name: (the problem, its constraint as a function of the constant, the constant, the direction that loosens it)
CASES = {
    "≤": ("apa", lambda p, c: p.power[0] <= c, 1.5, 1),
    "≥": ("ara", lambda p, c: p.rate[0] >= c, 0.7, -1),
    "≥, constant first": ("ara", lambda p, c: c <= p.rate[0], 0.7, -1),
    "==": ("apa", lambda p, c: p.power[1] == c, 1.2, 1),
    "==, number first": ("apa", lambda p, c: c == p.power[1], 1.2, 1),
    "==, Constant first": ("apa", lambda p, c: cp.Constant(c) == p.power[1], 1.2, 1),
    "==, Parameter first": ("ara", lambda p, c: cp.Parameter(value=c) == p.rate[2], 1.2, 1),
    "==, array first": ("ara", lambda p, c: c == p.rate[:2], np.array([0.3, 1.0]), 1),
    "== while maximising": ("max_rate", lambda p, c: p.rate[2] == c, 0.5, 1),
    "==, Constant first, maximising": ("max_rate", lambda p, c: cp.Constant(c) == p.rate[2], 0.5, 1),
    "vector": ("apa", lambda p, c: p.power <= c, np.array([1.3, 0.9, 2.0]), 1),
    "matrix": ("apa", lambda p, c: cp.vstack([p.power, 2 * p.power]) <= c, np.array([[3, 0.9, 3], [2.6, 9, 9]]), 1),
    "≤ while maximising": ("max_rate", lambda p, c: p.rate[1] + p.rate[2] <= c, 2.0, 1),
    "≥ while minimising power": ("min_power", lambda p, c: p.power[2] >= c, 3.0, -1),
    "quadratic": ("apa", lambda p, c: cp.sum_squares(p.power) <= c, 3.5, 1),
    "logarithm": ("ara", lambda p, c: cp.sum(cp.log(p.rate)) >= c, 0.0, -1),
    "joint floor": ("apra", lambda p, c: p.rate[0] >= c, 0.5, -1),
    "joint cap": ("apra", lambda p, c: p.power <= c, np.array([1.2, 1.3, 1.25]), 1),
    "stream outage": ("apa", lambda p, c: p.stream_outage[2] <= c, 1e-6, 1),
    "stream outages": ("min_power", lambda p, c: p.stream_outage <= c, np.array([1e-2, 1e-7, 1e-9]), 1),
    "scaled outage": ("max_rate", lambda p, c: 100 * p.outage <= c, 0.05, 1),
    "reliability": ("max_rate", lambda p, c: 1 - p.outage >= c, 0.9995, -1),
    "worst outage": ("max_rate", lambda p, c: cp.max(p.stream_outage) <= c, 1e-4, 1),
}
ARGUMENTS = {"apa": (4,), "ara": (4,), "apra": (4,), "min_power": (4, 1e-3), "max_rate": (1e-3,)}


@pytest.mark.parametrize(("unit", "model"), [("nat", "exact"), ("bit", "approx")])
@pytest.mark.parametrize("name", CASES)
def test_a_multiplier_is_the_gain_per_unit_of_loosening(name, unit, model):
    kind, constrain, constant, loosening = CASES[name]

    def solve(value):
        problem = getattr(vb, kind)(vb.Link(3, 3, 20, unit=unit), *ARGUMENTS[kind], model=model)
        return problem.subject_to(tested=constrain(problem, value)).solve()

    solution, better = solve(constant), 1 if kind == "max_rate" else -1
    expected = np.zeros(np.shape(constant))
    for index in np.ndindex(expected.shape):
        step = np.zeros(expected.shape)
        step[index] = 1e-4 * min(abs(np.asarray(constant)[index]) or 1, abs(1 - np.asarray(constant)[index]) or 1)
        ahead, behind = (solve(constant + sign * loosening * step[()]).objective for sign in (1, -1))
        expected[index] = better * (ahead - behind) / (2 * step[index])
    assert np.shape(solution.multipliers["tested"]) == expected.shape
    assert np.abs(expected).max() > 0
    assert solution.multipliers["tested"] == pytest.approx(expected, rel=1e-5, abs=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("unit", ["nat", "bit"])
@pytest.mark.parametrize("snr_db", [3, 20, 70])
def test_the_papers_multipliers_and_their_effects(unit, snr_db):
    link = vb.Link(4, 4, snr_db, unit=unit)
    solution = vb.apra(link, 8).solve()
    by_rate = np.diff([vb.apra(link, 8 + step).solve().outage for step in (-1e-4, 1e-4)])[0] / 2e-4
    assert solution.multipliers["total_rate"] == pytest.approx(by_rate, rel=1e-6, abs=0)
    louder = [vb.apra(vb.Link(4, 4, snr_db + step, unit=unit), 8).solve().log_outage for step in (-1e-3, 1e-3)]
    elasticity = -np.diff(louder)[0] / 2e-3 * 10 / math.log(10)
    assert solution.effects["total_power"] == pytest.approx(elasticity, rel=1e-6)
    assert solution.multipliers["total_power"] == pytest.approx(elasticity * solution.outage / 4, rel=1e-6, abs=0)


@pytest.mark.parametrize("unit", ["nat", "bit"])
def test_the_multiplier_of_silence_is_the_cost_of_a_first_bit_of_rate(unit):
    problem = vb.ara(vb.Link(3, 3, 30, unit=unit), 4)
    free = problem.solve()
    forced = problem.subject_to(floor=problem.rate[0] >= 1e-7).solve()
    assert free.multipliers["rate >= 0"] == pytest.approx([(forced.outage - free.outage) / 1e-7, 0, 0], rel=1e-5)


def test_the_multiplier_of_silence_survives_an_outage_below_the_smallest_float():
    solution = vb.ara(vb.Link.from_shapes([1, 200], 30), 1).solve()
    assert solution.outage == 0
    assert solution.multipliers["rate >= 0"][0] == pytest.approx(1e-3, rel=1e-9)
    assert solution.effects["total_rate"] == pytest.approx(200 / -math.expm1(-1), rel=1e-4)


def test_constraints_that_repeat_one_another_report_what_loosening_each_alone_gains():
    def solve(caps, budget=3.0):
        problem = vb.Problem(vb.Link(3, 3, 15), rate=1.0)
        problem.minimize(problem.outage)
        return problem.subject_to(budget=cp.sum(problem.power) <= budget, caps=problem.power <= caps).solve()

    solution = solve(np.ones(3))
    gains = [(solution.outage - solve(1 + 1e-6 * row).outage) / 1e-6 for row in np.eye(3)]
    assert solution.multipliers["caps"] == pytest.approx(gains, rel=1e-4, abs=1e-9)
    assert solution.multipliers["budget"] == 0
    assert any("not unique" in note for note in solution.notes)


def test_one_constraint_under_three_names_gains_nothing_under_any():
    problem = vb.apa(vb.Link(3, 3, 15), 3)
    cap = problem.power[0] <= 1.2
    multipliers = problem.subject_to(first=cap, second=cap, third=2 * problem.power[0] <= 2.4).solve().multipliers
    assert [multipliers[name] for name in ("first", "second", "third")] == [0, 0, 0]
    assert multipliers["total_power"] > 0


@pytest.mark.parametrize("model", ["exact", "approx"])
def test_robustness_is_equation_37(model):
    link = vb.Link(3, 3, 12, unit="bit")
    solution = vb.apra(link, 7, model).solve()
    nudges = np.exp(1e-5 * np.eye(3))
    by_power = np.log(
        reference.outage(link, solution.power / nudges, solution.rate, model)
        / reference.outage(link, solution.power * nudges, solution.rate, model)
    )
    by_rate = np.log(
        reference.outage(link, solution.power, solution.rate * nudges, model)
        / reference.outage(link, solution.power, solution.rate / nudges, model)
    )
    assert solution.power_sensitivity == pytest.approx(by_power / 2e-5, rel=1e-7)
    assert solution.rate_sensitivity == pytest.approx(by_rate / 2e-5, rel=1e-7)
