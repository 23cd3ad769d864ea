"""A curved constraint that only touches a budget: the least power that reaches what that budget can at best."""

import math

import cvxpy as cp
import pytest

import vblast_opt as vb
from vblast_opt._results import assembly

pytestmark = pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
STEP = 1e-5


def at_best_throughput(link):
    best = math.log(vb.max_throughput(link, joint=True).solve().objective)

    def declare(loosened=0.0):
        problem = vb.Problem(link)
        return problem.subject_to(target=cp.log(cp.sum(problem.rate)) + problem.log_success >= best - loosened)

    return declare


def at_best_outage(link):
    best = vb.apra(link, 3).solve().outage

    def declare(loosened=0.0):
        problem = vb.Problem(link)
        return problem.subject_to(target=cp.sum(problem.rate) >= 3 - loosened, reliable=problem.outage <= best)

    return declare


@pytest.mark.parametrize("tie", [at_best_throughput, at_best_outage])
@pytest.mark.parametrize("link", [vb.Link(2, 4, 10), vb.Link(3, 3, 20), vb.Link(2, 2, 15, receiver="mmse")])
def test_each_multiplier_is_what_loosening_alone_gains(tie, link):
    def least_power(problem):
        return problem.minimize(cp.sum(problem.power)).subject_to(budget=cp.sum(problem.power) <= link.tx).solve()

    declare = tie(link)
    solution = least_power(declare())
    gain = (solution.objective - least_power(declare(STEP)).objective) / STEP
    assert solution.multipliers["target"] == pytest.approx(gain, rel=1e-3)
    assert solution.multipliers["budget"] == 0
    assert any("not unique" in note for note in solution.notes)


def test_a_single_feasible_point_has_no_least_multipliers(monkeypatch):
    """Loosening gains as its square root there, so no finite multiplier is right."""
    found, residuals = [], assembly.kkt_residuals
    problem = at_best_throughput(vb.Link(2, 4, 10))()
    monkeypatch.setattr(assembly, "kkt_residuals", lambda *given: found.append(residuals(*given)) or found[-1])
    solution = problem.minimize(problem.power[0]).subject_to(budget=cp.sum(problem.power) <= 2).solve()
    assert found[-1].overpriced
    assert any("the least could not be found" in note for note in solution.notes)


@pytest.mark.parametrize(("snr_db", "is_tie"), [(45, False), (58.7, True)])
def test_the_tighter_of_two_limits_has_the_multiplier_until_they_tie(snr_db, is_tie):
    """Σ α² ≤ 2 implies Σ α ≤ 2, which at 45 dB is slack by 5e-10, and at 58.7 dB by 9e-13."""

    def fastest(heat):
        problem = vb.max_rate(vb.Link(2, 3, snr_db), 0.03, joint=True)
        return problem.subject_to(heat=cp.sum_squares(problem.power) <= heat).solve()

    solution = fastest(2)
    gain = (fastest(2 + 1e-9).objective - solution.objective) / 1e-9
    assert (gain < 0.01) == is_tie
    assert solution.multipliers["heat"] == (0 if is_tie else pytest.approx(gain, rel=1e-4))
    assert solution.multipliers["total_power"] == 0
