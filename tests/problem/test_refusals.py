"""Bad input, infeasible problems and unbounded ones."""

import math
import re

import cvxpy as cp
import numpy as np
import pytest
import reference

import vblast_opt as vb

LINK = vb.Link(4, 4, 20)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vb.apa(LINK, -1), "total_rate must not be negative"),
        (lambda: vb.ara(LINK, math.nan), "total_rate must be finite"),
        (lambda: vb.ara(LINK, "8"), "total_rate must be a number"),
        (lambda: vb.ara(LINK, 1e9), "total_rate must be at most"),
        (lambda: vb.apra(LINK), "give total_rate or multiplexing_gain"),
        (lambda: vb.apra(LINK, 8, multiplexing_gain=1), "not both"),
        (lambda: vb.apa((4, 4, 20), 8), "link must be a Link"),
        (lambda: vb.apa(LINK, 8, "aprox"), "Did you mean 'approx'"),
        (lambda: vb.apa(LINK, 8, modle="exact"), "Did you mean 'model'"),
        (lambda: vb.max_rate(LINK, max_outgae=1e-3), "Did you mean 'max_outage'"),
        (lambda: vb.Link(4, 4, 20, gain_db=1), "Did you mean 'gains_db'"),
        (lambda: vb.Problem(LINK, rates=1), "Did you mean 'rate'"),
        (lambda: vb.min_power(LINK, 8), "give max_outage"),
        (lambda: vb.min_power(LINK, 8, 0), "max_outage must be a probability"),
        (lambda: vb.max_rate(LINK, 1), "max_outage must be a probability"),
        (lambda: vb.max_rate(LINK, 0.1, joint="no"), "joint must be True or False"),
        (lambda: vb.Problem(LINK, rate=[1, 2]), "rate must be one number, or one for each of the 4"),
        (lambda: vb.Problem(LINK, power=[1, 1, -1, 1]), r"power\[2\] must not be negative"),
        (lambda: vb.Problem(LINK, power=cp.Variable(4)), "power must be fixed"),
        (lambda: vb.Problem(LINK).solve(), "no objective"),
        (lambda: vb.apa(LINK, 8).solve("CLARABLE"), "solver must be one of"),
        (lambda: vb.apa(LINK, 8).solve("HIGHS"), "exponential cones"),
        (lambda: vb.apa(LINK, 8).solve(gap=0), "gap must be above 0"),
        (lambda: vb.apa(LINK, 8).solve(time_limit=-1), "time_limit must not be negative"),
        (lambda: vb.apa(LINK, 8).solve(timelimit=1), "Did you mean 'time_limit'"),
        (lambda: vb.ara(LINK, cp.Parameter(name="total")).solve(), "'total' has no value"),
        (lambda: vb.ara(LINK, cp.Parameter(value=-1)).solve(), "total_rate must not be negative"),
        (
            lambda: vb.max_rate(LINK, cp.Parameter(value=2)).solve(),
            "'max_outage' must bound the outage by a probability",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(vb.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda p: cp.sum_squares(p.power) >= 1, "cannot be shown convex as written"),
        (lambda p: cp.square(p.power[0]) == 1, "both sides affine"),
        (lambda p: p.power[0] * p.rate[0] + 1 <= 2, r"the term power\[0\] . rate\[0\]"),
        (lambda p: p.outage >= 1e-3, "bounded above"),
        (lambda p: p.outage == 1e-3, "bounded above"),
        (lambda p: p.outage <= p.power[0], "bounded above"),
        (lambda p: cp.sum(p.stream_outage) <= 1e-3, "bounded above"),
        (lambda p: cp.log(p.outage) <= -9, "bounded above"),
        (lambda p: p.outage <= 1.5, "above 0 and at most 1"),
        (lambda p: p.stream_outage <= np.array([0.1, 0, 0.1, 0.1]), "above 0 and at most 1"),
        (lambda p: p.power <= math.nan, "NaN"),
        (lambda p: p.power <= cp.Variable(integer=True), "integer variable"),
        (lambda p: vb.apra(LINK, 8).power <= 1, "power of another problem"),
        (lambda p: vb.apra(LINK, 8).outage <= 0.1, "outage of another problem"),
        (lambda p: [p.power <= 1, p.rate <= 3], "its own name"),
        (lambda p: True, "must be a cvxpy constraint"),
    ],
)
def test_a_bad_constraint_is_named_and_adds_nothing(constraint, message):
    problem = vb.apra(LINK, 8)
    with pytest.raises(vb.InputError, match=f"'mine'.*{message}"):
        problem.subject_to(fine=problem.power <= 2, mine=constraint(problem))
    assert "fine" not in repr(problem)


@pytest.mark.parametrize(
    ("aim", "message"),
    [
        (lambda p: p.maximize(p.outage), "can only be minimised"),
        (lambda p: p.minimize(p.outage + cp.sum(p.power)), "on their own"),
        (lambda p: p.minimize(cp.multiply([1, 2, 3, 4], p.stream_outage)), "alike"),
        (lambda p: p.minimize(cp.sum(cp.log(p.power))), "is not convex"),
        (lambda p: p.maximize(cp.sum_squares(p.rate)), "not concave"),
        (lambda p: p.minimize(p.power), "one number"),
        (lambda p: p.minimize("outage"), "cvxpy expression"),
        (lambda p: p.subject_to(total_power=p.power <= 1), "already has a constraint named 'total_power'"),
        (lambda p: p.subject_to(p.power <= 1), "needs a name"),
    ],
)
def test_bad_objectives_and_names(aim, message):
    with pytest.raises(vb.InputError, match=message):
        aim(vb.apra(LINK, 8))


def failure(problem):
    with pytest.raises(vb.InfeasibleError) as error:
        problem.solve()
    return error.value


def test_a_conflict_leaves_out_the_innocent_constraints():
    problem = vb.apra(LINK, 8)
    error = failure(
        problem.subject_to(amplifier=problem.power <= 2, ceiling=problem.rate <= 1.5, some=problem.rate[0] >= 1)
    )
    assert error.conflict == ("total_rate", "ceiling")
    assert error.limit == 6


def test_a_conflict_is_a_smallest_one():
    problem = vb.ara(LINK, 1)
    rate = problem.rate
    problem.subject_to(
        a=rate[0] >= 2, b=rate[0] <= 1, c=rate[1] >= rate[2] + 1, d=rate[2] >= rate[3], e=rate[3] >= rate[1]
    )
    assert failure(problem).conflict == ("a", "b")


def test_an_outage_bound_out_of_reach_gives_the_least_outage():
    problem = vb.min_power(LINK, 8, 1e-6)
    error = failure(problem.subject_to(amplifier=problem.power <= 2, idle=problem.power >= 0.01))
    assert error.conflict == ("max_outage", "amplifier")
    assert error.limit == pytest.approx(reference.outage(LINK, 2, np.full(4, 2)), rel=1e-10)
    assert float(re.search(r"can reach is (\S+)", str(error))[1]) == pytest.approx(error.limit, rel=1e-5)


def test_a_joint_outage_bound_out_of_reach_gives_the_global_least():
    link = vb.Link(2, 2, 15)
    problem = vb.min_power(link, 3, 1e-6, joint=True)
    error = failure(problem.subject_to(budget=cp.sum(problem.power) <= 2))
    assert error.limit == pytest.approx(reference.joint_optimum(link, 3), rel=1e-7)


def test_a_stream_bound_out_of_reach_gives_that_streams_least_outage():
    problem = vb.apa(LINK, 8)
    error = failure(problem.subject_to(urgent=problem.stream_outage[0] <= 1e-9))
    assert error.conflict == ("total_power", "urgent")
    assert error.limit == pytest.approx(-math.expm1(-math.expm1(2) / 400), rel=1e-7)


def test_tied_powers_that_leave_the_bound_out_of_reach_give_the_least_outage():
    link = vb.Link(2, 2, 20)
    problem = vb.min_power(link, 4, 1e-11)
    error = failure(problem.subject_to(tied=problem.power[1] == problem.power[0], held=problem.power[1] == 0.6))
    assert error.limit == pytest.approx(reference.outage(link, 0.6, [2, 2]), rel=1e-9)


def test_a_bound_just_within_reach_is_met():
    least = reference.outage(LINK, 2, np.full(4, 2))
    problem = vb.min_power(LINK, 8, least * (1 + 1e-6))
    assert problem.subject_to(amplifier=problem.power <= 2).solve().outage <= least * (1 + 1.001e-6)


def test_a_fixed_quantity_that_breaks_a_constraint_is_infeasible():
    problem = vb.ara(LINK, 8)
    assert failure(problem.subject_to(cap=problem.power <= 0.5)).conflict == ("cap",)


def test_a_rate_with_no_power_is_infeasible():
    problem = vb.apa(LINK, 8)
    error = failure(problem.subject_to(dead=problem.power[2] == 0))
    assert (error.conflict, "stream 2" in str(error)) == (("dead",), True)
    problem = vb.apra(LINK, 8)
    assert failure(problem.subject_to(dead=problem.power <= 0)).conflict == ("total_rate", "dead")


@pytest.mark.parametrize(
    "declare",
    [
        lambda p: p.maximize(cp.sum(p.rate)),
        lambda p: p.maximize(cp.sum(p.rate)).subject_to(reliable=p.outage <= 1e-3),
        lambda p: p.maximize(cp.sum(p.power)).subject_to(reliable=p.outage <= 1e-3),
        lambda p: p.maximize(cp.sum(cp.log(p.rate))),
        lambda p: p.minimize(p.outage).subject_to(rates=p.rate >= 1),
        lambda p: p.minimize(p.outage).subject_to(rates=p.rate >= 1, some=p.power[:3] <= 1),
        lambda p: p.minimize(cp.Variable()).subject_to(reliable=p.outage <= 1e-3),
    ],
)
def test_unbounded_is_its_own_error(declare):
    with pytest.raises(vb.UnboundedError):
        declare(vb.Problem(LINK)).solve()


def test_a_logarithm_of_unlimited_rates_is_unbounded():
    problem = vb.Problem(LINK, power=1.0)
    with pytest.raises(vb.UnboundedError):
        problem.maximize(cp.sum(cp.log(problem.rate))).solve()


@pytest.mark.parametrize("atom", [cp.sqrt, cp.log])
def test_an_own_variable_that_runs_away_is_unbounded(atom):
    problem = vb.max_rate(LINK, 1e-3)
    with pytest.raises(vb.UnboundedError):
        problem.maximize(cp.sum(problem.rate) + atom(cp.Variable())).solve()


def test_an_endless_gain_too_small_for_the_solver_is_not_called_optimal():
    problem = vb.max_rate(LINK, 1e-3)
    assert problem.maximize(cp.sum(problem.rate) + 1e-12 * cp.Variable()).solve().gap == math.inf


def test_unlimited_power_on_one_stream_has_no_optimum():
    problem = vb.Problem(LINK, rate=1.0)
    with pytest.raises(vb.UnboundedError, match="stream 3") as caught:
        problem.minimize(problem.outage).subject_to(some=problem.power[:3] <= 1).solve()
    assert caught.type is vb.UnboundedError
