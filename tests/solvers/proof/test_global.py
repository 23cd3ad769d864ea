"""The joint problems and their proof, against brute force."""

import math

import cvxpy as cp
import numpy as np
import pytest
import reference
from scipy import optimize

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._declaration.translation import Translation
from vblast_opt._outage.box import Box
from vblast_opt._outage.separable import Prices
from vblast_opt._solvers.local.descent import solve_locally
from vblast_opt._solvers.local.patterns import LocalOptima
from vblast_opt._solvers.proof.bound import lagrangian_bound
from vblast_opt._solvers.proof.branching import prove
from vblast_opt._solvers.task import Point


def task_of(problem):
    return Translation(declaration_of(problem), "CLARABEL").task


def check_against_brute_force(solution, brute):
    assert solution.status == "optimal"
    assert solution.outage / (1 + solution.gap) <= brute * (1 + 1e-12), "the bound is above a feasible point"
    assert solution.outage == pytest.approx(brute, rel=1e-4, abs=0)


@pytest.mark.parametrize("seed", range(16))
def test_apra_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    tx, model = 2 + (seed % 4 == 0), ["exact", "approx"][seed % 3 == 0]
    link = vb.Link(tx, tx + int(rng.integers(2)), rng.uniform(10, 50), gains_db=rng.uniform(-10, 10, tx))
    total, cap = tx * rng.uniform(0.2, 0.7) * link.snr_db / 4.4, rng.choice([np.inf, rng.uniform(1.1, 1.8)])
    problem = vb.apra(link, total, model)
    if cap < np.inf:
        problem.subject_to(cap=problem.power <= cap)
    check_against_brute_force(problem.solve(), reference.joint_optimum(link, total, model, cap))


@pytest.fixture(scope="module")
def threshold_db():
    """Where 2 × 2 APRA at multiplexing gain 1 switches its second stream on."""

    def both_on(snr_db):
        return vb.apra(vb.Link(2, 2, snr_db), multiplexing_gain=1).solve(gap=1e-6).active.all() - 0.5

    return optimize.bisect(both_on, 14, 17, xtol=1e-4)


@pytest.mark.parametrize("offset", [-0.5, -0.02, -0.001, 0.001, 0.02, 0.5])
def test_the_bound_holds_around_a_switching_threshold(threshold_db, offset):
    assert 15 < threshold_db < 16
    link = vb.Link(2, 2, threshold_db + offset)
    total = math.log1p(10 ** (link.snr_db / 10))
    solution = vb.apra(link, total).solve()
    check_against_brute_force(solution, reference.joint_optimum(link, total))
    assert solution.active.all() == (offset > 0)
    assert any("nearly as good" in note for note in solution.notes) == (abs(offset) < 0.1)


def test_with_gains_the_streams_that_are_on_need_not_be_the_last():
    link = vb.Link(3, 3, 15, gains_db=[25, -20, 0])
    solution = vb.apra(link, 7).solve()
    assert solution.active.tolist() == [True, False, True]
    check_against_brute_force(solution, reference.joint_optimum(link, 7))


class FrozenOptima(LocalOptima):
    """Keeps its first point, whatever the search turns up."""

    def descend_from(self, x):
        return False


@pytest.mark.parametrize("snr_db", [16, 20, 30])
def test_a_poor_incumbent_is_not_certified(snr_db):
    link = vb.Link(2, 2, snr_db)
    total = math.log1p(10 ** (snr_db / 10))
    task = task_of(vb.apra(link, total))
    poor = solve_locally(task, task.placed(np.zeros(4), np.array([0.0, 2.0]), np.array([0.0, total])))
    best = math.log(-math.log1p(-reference.joint_optimum(link, total)))
    assert poor.polished
    assert poor.value > best + 1e-3, "a true KKT point, but not the optimum"
    assert prove(FrozenOptima(task, poor), 1e-4, -np.inf, max_nodes=30) <= best + 1e-9

    free = LocalOptima(task, poor)
    prove(free, 1e-4, -np.inf)
    assert free.best.value == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_any_multipliers_give_a_valid_bound(seed):
    rng = np.random.default_rng(seed)
    link, total = vb.Link(2, 2, rng.uniform(10, 30)), rng.uniform(1, 5)
    task, best = task_of(vb.apra(link, total)), math.log(-math.log1p(-reference.joint_optimum(link, total)))
    bounds = [
        lagrangian_bound(
            task, Point(np.ones(4), rng.exponential(size=6), np.ones(1), best + rng.normal()), task.box
        ).value
        for _ in range(150)
    ]
    assert best - 1 < max(bounds) <= best + 1e-9


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("cut", [False, True])
def test_a_streams_least_cost_is_among_its_candidates(exact, cut):
    rng, count = np.random.default_rng(exact), 150
    shapes = rng.choice([1, 1.2, 2, 3, 8], count)
    link = vb.Link.from_shapes(shapes, 10, gains_db=rng.uniform(-10, 10, count))
    model = "exact" if exact else "approx"
    task = task_of(vb.apra(link, 1, model))
    signs = np.where(rng.random((2, count)) < 0.1, -1, 1)
    prices = Prices(rng.uniform(-1, 6, count), *(signs * rng.exponential(size=(2, count))))
    low = rng.uniform(0, 1, (2, count)) * (rng.random((2, count)) < 0.5)
    high = low + rng.uniform(0.1, 5, (2, count))
    # The cut passes through the box, and leaves its corner of most power and least rate.
    log_gain = np.log(np.expm1(low[1] + rng.uniform(0.2, 1, count) * (high[1] - low[1])) / high[0])
    if cut:
        low[0] = np.maximum(low[0], np.expm1(low[1]) / np.exp(log_gain))
        high[1] = np.minimum(high[1], np.log1p(high[0] * np.exp(log_gain)))
    box = Box(low[0], high[0], low[1], high[1], log_gain if cut else None)
    powers, rates = task.model.best_responses(prices, box, task.power.free, task.rate.free)
    assert ((low[0] <= powers) & (powers <= high[0]) & (low[1] <= rates) & (rates <= high[1])).all()
    assert not cut or (np.expm1(rates) <= powers * np.exp(log_gain) * (1 + 1e-12)).all()
    least = prices.cost(task.model, powers, rates).min(axis=0)

    steps = np.linspace(0, 1, 70)
    power = low[0] + steps[:, None, None] * (high[0] - low[0])
    top = np.minimum(high[1], np.log1p(power * np.exp(log_gain))) if cut else high[1]
    rate = low[1] + steps[None, :, None] * (top - low[1])
    grid = (
        np.exp(prices.log_weight) * reference.shares(link, power, rate, model)
        + prices.power * power
        - prices.rate * rate
    )
    grid = grid.min(axis=(0, 1))
    assert (least <= grid + 1e-11).all()


def test_with_no_time_the_answer_comes_back_with_an_honest_gap(threshold_db):
    link = vb.Link(2, 2, threshold_db + 0.3)
    total = math.log1p(10 ** (link.snr_db / 10))
    solution = vb.apra(link, total).solve(time_limit=0)
    assert solution.status == "locally_optimal"
    assert 1e-4 < solution.gap < math.inf
    assert solution.outage / (1 + solution.gap) <= reference.joint_optimum(link, total)
    assert any("time limit" in note for note in solution.notes)


def test_the_gap_can_be_tightened_or_the_proof_skipped():
    link = vb.Link(4, 4, 20)
    tight, unproven = vb.apra(link, 8).solve(gap=1e-7), vb.apra(link, 8).solve(gap=None)
    assert tight.gap <= 1e-7
    assert (unproven.status, unproven.gap) == ("locally_optimal", math.inf)
    assert unproven.outage == pytest.approx(tight.outage, rel=1e-12)


@pytest.mark.parametrize("floor", [0.0, 0.6])
def test_identical_streams_equal_brute_force_whichever_is_singled_out(floor):
    link, outages = vb.Link.from_shapes([2, 2, 2], 10), []
    for stream in range(3):
        problem = vb.apra(link, 2.3)
        outages.append(problem.subject_to(floor=problem.rate[stream] >= floor).solve(gap=1e-6).outage)
    assert outages == pytest.approx([reference.joint_optimum(link, 2.3)] * 3, rel=1e-6)


def test_many_identical_streams_are_proven_without_trying_every_subset():
    link = vb.Link.from_shapes([2] * 16, 10)
    solution = vb.apra(link, 14).solve(time_limit=None)
    even = [reference.outage(link, 16 / on, np.where(np.arange(16) < on, 14 / on, 0)) for on in range(1, 17)]
    check_against_brute_force(solution, min(even))


def test_streams_hidden_by_a_dominant_one_still_get_their_own_optimum():
    link = vb.Link(16, 16, 30)
    problem = vb.apra(link, 20.3)
    solution = problem.subject_to(cap=problem.power[0] <= 2, control=problem.rate[0] >= 0.3).solve()
    rest = vb.Problem(vb.Link(15, 16, 30))
    rest.minimize(rest.outage).subject_to(power=cp.sum(rest.power) <= 14, rate=cp.sum(rest.rate) >= 20)
    expected = rest.solve()
    assert expected.outage < 1e-30 * solution.outage
    assert solution.multipliers["total_rate"] == pytest.approx(expected.multipliers["rate"], rel=0.2, abs=0)
    assert solution.stream_outage[1:].sum() == pytest.approx(expected.outage, rel=0.2, abs=0)


def test_under_a_quadratic_limit_a_weak_stream_gets_its_small_share():
    link = vb.Link(2, 4, 30, gains_db=[-6, 0])
    problem = vb.apra(link, 2, "approx")
    solution = problem.subject_to(heat=cp.sum_squares(problem.power) <= 1).solve()

    def log_outage(logs):
        power, rate = np.exp(logs)
        return math.log(reference.outage(link, np.array([power, math.sqrt(1 - power**2)]), [rate, 2 - rate], "approx"))

    best = optimize.minimize(log_outage, [-3, -8], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-15})
    assert 0 < solution.power[0] < 0.05
    assert (solution.power[0], solution.rate[0]) == pytest.approx(np.exp(best.x), rel=1e-3, abs=0)
    assert solution.log_outage == pytest.approx(best.fun, abs=1e-12)


def test_a_silent_stream_has_no_power_where_the_budgets_are_slack():
    problem = vb.apra(vb.Link(2, 2, 9.5), 0.837, "approx")
    solution = problem.subject_to(heat=cp.sum_squares(problem.power) <= 2.01, cap=problem.power <= 1.088).solve()
    assert (solution.rate[0], solution.power.tolist()) == (0, [0, 1.088])


def test_a_pattern_that_is_better_by_less_than_the_gap_is_found():
    link, total = vb.Link(4, 6, 4, unit="bit"), 1.867343042492794
    shares = np.linspace(0.15, 0.17, 41)[:, None] * [0, 0, 1, -1] + [0, 0, 0, 1]
    both, one = (
        reference.least_powers(link, rates * total, 4e-7).sum(axis=1).min() for rates in (shares, np.eye(4)[3:])
    )
    assert one * (1 - 1e-4) < both < one
    assert vb.min_power(link, total, 4e-7, joint=True).solve().objective <= both


def test_max_min_rate_is_proven_at_a_tiny_outage():
    link = vb.Link(4, 4, 20)
    problem = vb.max_rate(link, 1e-9, joint=True)
    solution = problem.maximize(cp.min(problem.rate)).solve(time_limit=None)
    rates = np.full((1, 4), solution.objective)
    assert reference.outage(link, reference.best_powers(link, rates, 4), rates)[0] == pytest.approx(
        1e-9, rel=1e-8, abs=0
    )
    assert solution.status == "optimal"


def test_power_left_over_by_a_capped_stream_goes_to_another():
    link = vb.Link(4, 6, -5.785180447387695)
    problem = vb.max_rate(link, 7e-4, joint=True, model="approx")
    assert reference.outage(link, np.array([0, 0, 1.39e-3, 3.99861]), [0, 0, 4.7e-5, 0.6634], "approx") <= 7e-4
    assert problem.subject_to(ceiling=problem.rate <= 0.6634).solve().objective >= 0.6634 + 4.7e-5


def test_sixteen_streams_with_gains_are_proven():
    link = vb.Link(16, 16, 20, gains_db=np.random.default_rng(0).uniform(-15, 5, 16))
    solution = vb.apra(link, 25).solve(time_limit=None)
    assert solution.status == "optimal"
    assert solution.outage < vb.ara(link, 25).solve().outage


def test_without_the_proof_a_pattern_that_no_flip_leads_to_is_still_found():
    problem = vb.apra(vb.Link(6, 6, 11, gains_db=[1, -13, -3, 0, -11, -14]), 2.81)
    assert problem.solve(gap=None).outage == pytest.approx(vb.apra(problem.link, 2.81).solve().outage, rel=1e-8)
