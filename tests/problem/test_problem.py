"""Declaring problems: variables, parameters, edge cases, and the convex model."""

import math
import pickle

import cvxpy as cp
import numpy as np
import pytest
import reference

import vblast_opt as vb
from vblast_opt._declaration import compiled
from vblast_opt._problem.problem import follow

LINK = vb.Link(4, 4, 20)


@pytest.fixture
def compilations(monkeypatch):
    """The cvxpy problems that get built for compiling."""
    built, original = [], compiled.Compiled.__init__
    monkeypatch.setattr(compiled.Compiled, "__init__", lambda *arguments: built.append(original(*arguments)))
    return built


def test_multiplexing_gain_is_that_many_times_the_capacity_of_one_stream():
    for unit, capacity in (("nat", math.log(101)), ("bit", math.log2(101))):
        solution = vb.ara(vb.Link(4, 4, 20, unit=unit), multiplexing_gain=1.5).solve()
        assert solution.rate.sum() == pytest.approx(1.5 * capacity, rel=1e-13)


def test_changed_parameters_give_the_fresh_answer_with_one_compilation(compilations):
    def declare(total, cap, weights, bound):
        problem = vb.min_power(LINK, total, bound)
        return problem.minimize(weights @ problem.power).subject_to(cap=problem.power[1] <= cap)

    settings = [(4, 3.0, [1, 1, 1, 1], 1e-2), (6, 1e9, [1, 2, 3, 4], 1e-9), (1, 0.1, [4, 1, 1, 2], 1e-3)]
    expected = [declare(total, cap, np.array(weights), bound).solve() for total, cap, weights, bound in settings]
    compilations.clear()
    parameters = [cp.Parameter(name="total"), cp.Parameter(), cp.Parameter(4), cp.Parameter()]
    problem = declare(*parameters)
    for values, fresh in zip(settings, expected, strict=True):
        for parameter, value in zip(parameters, values, strict=True):
            parameter.value = np.array(value, float)
        solution = problem.solve()
        assert solution.power == pytest.approx(fresh.power, rel=1e-9)
        assert solution.multipliers["cap"] == pytest.approx(fresh.multipliers["cap"], rel=1e-7)
        assert solution.parameters["total"] == values[0]
    assert len(compilations) == 1
    assert problem.parameters["total"] is parameters[0]


@pytest.mark.parametrize("relation", ["__le__", "__ge__", "__eq__"])
def test_a_following_problem_reuses_the_compilation_for_other_constants(compilations, relation):
    def declare(snr_db, total, value):
        problem = vb.apra(vb.Link(3, 3, snr_db), total)
        return problem.subject_to(own=getattr(problem.rate[1] + 0.25, relation)(value))

    fresh = declare(25, 6, 1.9).solve()
    compilations.clear()
    first, second = declare(20, 5, 1.2), declare(25, 6, 1.9)
    first.solve()
    follow(second, first)
    solution = second.solve()
    assert solution.rate == pytest.approx(fresh.rate, rel=1e-9)
    assert solution.multipliers["own"] == pytest.approx(fresh.multipliers["own"], rel=1e-7)
    assert len(compilations) == 1


def test_a_following_problem_with_other_coefficients_is_compiled_anew():
    def declare(factor):
        problem = vb.apa(LINK, 6)
        return problem.subject_to(ratio=problem.power[0] <= factor * problem.power[3])

    first, second = declare(2), declare(3)
    first.solve()
    follow(second, first)
    power = second.solve().power
    assert power[0] / power[3] == pytest.approx(3, rel=1e-12)


def test_the_users_own_variables_come_back_by_name():
    problem, level = vb.Problem(LINK, power=1.0), cp.Variable(name="level", nonneg=True)
    problem.maximize(level).subject_to(floor=problem.rate >= level, reliable=problem.outage <= 1e-3)
    solution = problem.solve()
    assert reference.outage(LINK, 1, np.full(4, solution.variables["level"])) == pytest.approx(1e-3, rel=1e-10)
    assert level.value == solution.objective
    assert solution.multipliers["floor"].sum() == pytest.approx(1, rel=1e-9)


def test_adding_a_constraint_after_solving_takes_effect():
    problem = vb.apa(LINK, 8)
    before = problem.solve()
    after = problem.subject_to(cap=problem.power <= 1.5).solve()
    assert before.power.max() > 1.5 == after.power.max()
    assert list(before.multipliers) == ["total_power", "power >= 0"]
    assert before.problem.solve().outage == pytest.approx(before.outage, rel=1e-12)


@pytest.mark.parametrize("declare", [vb.apa, vb.ara, vb.apra])
def test_zero_total_rate_has_zero_outage(declare):
    solution = declare(LINK, 0).solve()
    assert (solution.outage, solution.log_outage, solution.status, solution.gap) == (0, -math.inf, "optimal", 0)
    assert not solution.rate.any()
    assert declare is vb.ara or not solution.power.any()
    assert not any(np.any(value) for value in solution.multipliers.values())


@pytest.mark.parametrize("joint", [False, True])
def test_zero_total_rate_needs_no_power(joint):
    solution = vb.min_power(LINK, 0, 1e-6, joint).solve()
    assert (solution.objective, solution.status) == (0, "optimal")


def test_a_slack_budget_has_no_multiplier():
    problem = vb.apa(LINK, 8)
    solution = problem.subject_to(cap=problem.power <= 0.5).solve()
    assert solution.power.tolist() == [0.5] * 4
    assert solution.multipliers["total_power"] == 0


@pytest.mark.parametrize("declare", [vb.apa, vb.ara, vb.apra])
@pytest.mark.parametrize("total_rate", [20, 28, 200])
def test_an_outage_near_one(declare, total_rate):
    solution = declare(LINK, total_rate).solve()
    assert solution.status == "optimal"
    assert 0.8 < solution.outage <= reference.outage(LINK, 1, np.full(4, total_rate / 4))
    assert solution.outage == pytest.approx(reference.outage(LINK, solution.power, solution.rate), rel=1e-12)


@pytest.mark.parametrize("declare", [vb.apa, vb.ara, vb.apra])
def test_one_stream(declare):
    assert declare(vb.Link(1, 1, 20), 2).solve().outage == pytest.approx(-math.expm1(-math.expm1(2) / 100), rel=1e-13)


def test_nothing_free_just_evaluates():
    problem = vb.Problem(LINK, power=1.0, rate=[0, 1, 2, 3])
    solution = problem.minimize(problem.outage).subject_to(holds=cp.sum(problem.power) <= 4).solve()
    assert solution.outage == pytest.approx(reference.outage(LINK, 1, [0, 1, 2, 3]), rel=1e-12)
    assert solution.status == "optimal"


def test_a_stream_with_no_power_is_silent():
    problem = vb.Problem(LINK, power=[1, 1, 0, 1])
    solution = problem.minimize(problem.outage).subject_to(total=cp.sum(problem.rate) >= 6).solve()
    assert solution.rate[2] == 0
    assert solution.outage == pytest.approx(vb.ara(vb.Link.from_shapes([1, 2, 4], 20), 6).solve().outage, rel=1e-11)


def test_maximising_reliability_is_minimising_outage():
    problem = vb.apa(LINK, 8)
    plain, reliable = problem.solve(), problem.maximize(1 - problem.outage).solve()
    assert reliable.objective == pytest.approx(1 - plain.outage, rel=1e-14)
    assert reliable.multipliers["total_power"] == pytest.approx(plain.multipliers["total_power"], rel=1e-9)


def test_the_approximate_model_says_when_it_is_far_off():
    far, near = (vb.apa(vb.Link(4, 4, snr_db), 8, "approx").solve() for snr_db in (10, 30))
    assert far.outage > 1.1 * reference.outage(far.link, far.power, far.rate)
    assert far.exact_outage == pytest.approx(reference.outage(far.link, far.power, far.rate), rel=1e-12)
    assert any("more than 10 %" in note for note in far.notes)
    assert not near.notes


def constrained_apra():
    problem = vb.apra(LINK, 8)
    return problem.subject_to(amplifier=problem.power <= 1.5, control=problem.rate[0] >= 0.5)


def worst_stream():
    problem = vb.apa(LINK, 6)
    return problem.minimize(cp.max(problem.stream_outage))


@pytest.mark.parametrize(
    "declare",
    [
        constrained_apra,
        worst_stream,
        lambda: vb.apa(vb.Link(4, 8, 50), 8),
        lambda: vb.ara(vb.Link(4, 4, 50, unit="bit"), 12, "approx"),
        lambda: vb.apra(LINK, 5),
        lambda: vb.min_power(vb.Link(4, 6, 50), 8, 1e-12),
        lambda: vb.max_rate(vb.Link(4, 6, 50), 1e-12, joint=True),
        lambda: vb.apra(LINK, 8).restrict_rates([1, 2, 3, 4]),
    ],
)
def test_the_convex_model_has_the_same_solution(declare):
    problem = declare()
    solution, model = problem.solve(), problem.to_cvxpy()
    assert type(model) is cp.Problem
    assert model.is_dcp()
    for variable in model.variables():
        variable.value = None
    model.solve("CLARABEL")
    assert problem.power.value == pytest.approx(solution.power, abs=2e-4 * solution.power.sum())
    assert problem.rate.value == pytest.approx(solution.rate, abs=2e-4 * solution.rate.sum())


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_convex_model_of_huge_powers_is_relative_and_says_so():
    problem = vb.min_power(LINK, 8, 1e-12)
    assert problem.subject_to(cap=problem.power[1] <= 1e6).solve().power[1] == 1e6
    with pytest.warns(vb.VBlastWarning, match="relative_power"):
        model = problem.to_cvxpy()
    assert model.solve("CLARABEL") == pytest.approx(1, rel=1e-6)
    assert model.var_dict["relative_power"].value[:2] == pytest.approx(1, rel=1e-3)


def test_problems_and_solutions_pickle():
    problem = constrained_apra()
    solution = problem.solve()
    assert str(pickle.loads(pickle.dumps(solution))) == str(solution)
    assert pickle.loads(pickle.dumps(problem)).solve().outage == pytest.approx(solution.outage, rel=1e-12)
