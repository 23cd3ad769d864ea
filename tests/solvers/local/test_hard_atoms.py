"""Atoms that leave Newton's method or the proof no ordinary way. Work is counted in calls, not timed."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._solvers.local import descent, polish
from vblast_opt._solvers.proof import mixing

pytestmark = pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(1) or function(*given, **named))
    return calls


def reliable(size, snr_db):
    problem = vb.Problem(vb.Link(size, size, snr_db))
    return problem.subject_to(reliable=problem.outage <= 0.01)


def test_dotsort_equals_its_worst_permutation():
    """cvxpy's variables for it can grow together, which once hid the constraint and made this look unbounded."""
    weights, found = np.arange(1.0, 5), []
    for cost in (cp.dotsort, lambda power, weights: np.array(list(itertools.permutations(weights))) @ power):
        problem = reliable(4, 10)
        problem.maximize(cp.sum(problem.rate)).subject_to(cost=cost(problem.power, weights) <= 8)
        found.append(problem.solve())
    assert found[0].status == "optimal"
    assert found[0].objective == pytest.approx(found[1].objective, rel=1e-9)


def test_a_stream_worth_next_to_nothing_holds_up_neither_the_steps_nor_the_proof(monkeypatch):
    steps, mixtures = calls_of(monkeypatch, descent, "convex_step"), calls_of(monkeypatch, mixing, "_mix")
    problem = reliable(4, 5)
    problem.maximize(cp.sum(problem.rate**0.7)).subject_to(budget=cp.sum(problem.power) <= 4)
    solution = problem.solve(time_limit=60)
    assert solution.status == "optimal"
    assert solution.residuals["stationarity"] < 1e-6
    assert len(steps) < 20
    assert len(mixtures) < 150


def test_log_det_of_a_diagonal_is_a_sum_of_logarithms_and_wastes_no_newton_steps(monkeypatch):
    def solved(objective):
        problem = reliable(3, 15)
        return problem.maximize(objective(problem.rate + 1)).subject_to(budget=cp.sum(problem.power) <= 3).solve()

    plain = solved(lambda terms: cp.sum(cp.log(terms)))
    steps = calls_of(monkeypatch, polish, "newton_step")
    solution = solved(lambda terms: cp.log_det(cp.diag(terms)))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(plain.objective, rel=1e-7)
    assert not steps


@pytest.mark.parametrize("link", [vb.Link(2, 4, 18), vb.Link(4, 4, 12)])
def test_a_floor_on_throughput_is_met_up_to_the_greatest_and_proven_infeasible_beyond(link):
    greatest = vb.max_throughput(link, joint=True).solve().objective

    def solved(floor):
        problem = vb.apra(link, 1)
        return problem.subject_to(floor=cp.log(cp.sum(problem.rate)) + problem.log_success >= math.log(floor)).solve()

    solution = solved(0.999 * greatest)
    assert solution.rate.sum() * (1 - solution.outage) == pytest.approx(0.999 * greatest, rel=1e-8)
    for factor in (1.001, 1.2):
        with pytest.raises(vb.InfeasibleError, match=r"^infeasible: the constraints .* cannot hold together"):
            solved(factor * greatest)
